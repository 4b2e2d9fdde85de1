"""What a user should know about a model that has just been trained."""

from collections.abc import Iterator, Mapping
from statistics import fmean

from certification import Finding
from pems.base.errors import some
from pems.development.training.columns import LEAST_INPUTS
from pems.modelfile.derived import Derivation
from pems.modelfile.manifest import Development, TargetModel
from pems.settings import Settings

_LEAST_CORRELATION = 0.8
# Errors, as shares of a constant's.
_SKILL, _CLEAR_SKILL = 0.95, 0.7


def model_findings(
    models: Mapping[str, TargetModel],
    derivations: Mapping[str, Derivation],
    development: Development,
    inputs: int,
    settings: Settings,
) -> Iterator[Finding]:
    if inputs < LEAST_INPUTS:
        yield Finding("few_inputs", "The model has fewer than three inputs, under a declared approval.", "PS-16 6.1.1")
    for name, model in models.items():
        yield from _target_findings(name, model, settings)
    if changes := development.input_changes:
        dates: dict[str, list[str]] = {}
        for change in changes:
            dates.setdefault(change.column, []).append(f"{change.at:%Y-%m}")
        moved = some([f"{name} ({some(own, 3)})" for name, own in dates.items()], 8)
        message = f"Within the training data these inputs made lasting steps against the others: {moved}."
        yield Finding("input_regime_change", message, "PS-16 6.1.5", "note")
    for name, how in derivations.items():
        if how.diluent and how.diluent not in models:
            message = (
                f"{name} is derived with the measured {how.diluent}. That monitor needs a certification of its own, "
                "which no test of this model gives."
            )
            yield Finding("diluent_measured", message, "PS-16 1.1")


def _skill_findings(name: str, model: TargetModel) -> Iterator[Finding]:
    """A steady held-out period flatters a constant, so it counts alone only if the other periods leave doubt."""
    checked = model.validation
    ours = [*(fold.errors[model.family] for fold in checked.folds), checked.holdout.mae]
    constant = [*(fold.errors["constant"] for fold in checked.folds), checked.holdout_constant or 0.0]
    wins = sum(own < _SKILL * rival for own, rival in zip(ours, constant, strict=True))

    def against(where: str, own: float, rival: float) -> str:
        return f"{where} its mean error is {own:.3g} {model.units}, and the earlier readings' median has {rival:.3g}"

    if sum(ours) >= _SKILL * sum(constant):
        evidence = against(f"Over its {len(ours)} validation periods", fmean(ours), fmean(constant))
    elif 2 * wins < len(ours):
        evidence = f"It is clearly better than the earlier readings' median in only {wins} of {len(ours)} periods"
    elif ours[-1] >= constant[-1] and sum(ours) >= _CLEAR_SKILL * sum(constant):
        evidence = against("On its held-out period", ours[-1], constant[-1])
    else:
        return
    message = (
        f"The {name} model shows no skill: it does not clearly beat a constant. {evidence}. Do not rely on it. Add "
        "the inputs that drive the emissions, or collect data over more loads and conditions."
    )
    yield Finding("no_skill", message, "PS-16 6.1.5")


def _target_findings(name: str, model: TargetModel, settings: Settings) -> Iterator[Finding]:
    yield from _skill_findings(name, model)
    if (r := model.validation.holdout.r) is None or r < _LEAST_CORRELATION:
        message = (
            f"On its held-out period the {name} model's correlation with the analyser is "
            f"{'undefined' if r is None else f'{r:.2f}'}; PS-16 asks for {_LEAST_CORRELATION} in the stack test."
        )
        yield Finding("weak_validation", message, "PS-16 13.4")
    if model.changes:
        steps = some([f"{change.size:+.3g} {model.units} near {change.at:%Y-%m-%d}" for change in model.changes], 8)
        message = (
            f"At the same inputs, {name} made a lasting step within the training data: {steps}. If the unit was "
            "modified, consider excluding the time before."
        )
        yield Finding("regime_change", message, "PS-16 6.1.5", "note")
    if model.family == "onnx" and not settings.targets[name].trained_until:
        message = (
            f"The {name} model was trained elsewhere, perhaps on these very rows, so its stated errors and its "
            "interval may be too small. State trained_until, and give data after it."
        )
        yield Finding("own_model_unvalidated", message, "PS-16 6.1.5")
