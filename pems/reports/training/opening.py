"""The training report's first page: how good the model is, a picture, and what to do next."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pems.base.figures import figure, fixed, share, when
from pems.development.lost_hours import NEEDED
from pems.modelfile import Model
from pems.modelfile.manifest import Score
from pems.reports.render.document import Banner, Block, Heading, Paragraph, Plot, Table, Tone
from pems.reports.training.plot_data import paired_data
from pems.reports.training.plots import draw_held_out

# The findings that call for something to be done before a stack test, the most pressing first.
_STEPS = {
    "no_skill": "The model does no better than a constant. Add inputs that act on the emissions, or a longer record.",
    "target_in_disguise": "Take out the input that repeats the analyser, and train again.",
    "few_effective_inputs": "Add an input that has an effect, or get approval for fewer than three.",
    "weak_validation": "The model follows the analyser loosely. Look for a missing input or a change in the unit.",
    "stops_found": "State when the unit runs, with --operating.",
    "range_beyond_evidence": "Narrow the ranges that go beyond their evidence.",
    "range_unsupported": "Give a basis and a reference for each range that is wider than the data.",
    "history_outside_envelope": "Collect analyser data where the process history leaves the envelope.",
    "envelope_narrow": "Widen the envelope: pems init proposes ranges, with evidence.",
    "low_expected_availability": "Run pems backtest to see what costs the most hours.",
    "idle_input": "Take out the inputs that have no effect.",
}
_MOST_STEPS = 3


def scored(score: Score) -> list[str]:
    return [figure(score.mae, 3), figure(score.rmse, 3), figure(score.bias, 3), fixed(score.r, 3)]


def opening_blocks(model: Model) -> list[Block]:
    name = model.targets[0]
    trained = model.manifest.targets[name]
    caption = f"{name} in the held-out period, from {when(trained.validation.holdout_start)}."
    return [
        _banner(model, name),
        Plot(partial(draw_held_out, paired_data(model, name), trained, name), caption, 2.3),
        _summary(model),
        Heading("What to do next"),
        *(Paragraph(f"{number}. {step}") for number, step in enumerate(_next_steps(model), start=1)),
    ]


def _banner(model: Model, name: str) -> Banner:
    trained, development = model.manifest.targets[name], model.manifest.development
    error, mean = trained.validation.holdout.mae, float(np.abs(paired_data(model, name).measured).mean())
    codes, availability = {finding.code for finding in development.findings}, development.outlook.availability
    text = f"is the mean error of {name} on held-out data"
    text += f", or {share(error / mean)} of its mean reading." if mean else "."
    if "no_skill" in codes:
        text += " A model here does no better than a constant."
    if availability is not None:
        text += (
            f" Expect about {share(availability, 0)} of operating hours to be valid; a plant needs {share(NEEDED, 0)}."
        )
    tone: Tone = "bad" if "no_skill" in codes else "warn" if codes & (_STEPS.keys() - {"idle_input"}) else "good"
    return Banner(f"{figure(error, 3)} {trained.units}", text, tone)


def _summary(model: Model) -> Table:
    manifest = model.manifest
    rows = [[name, t.units, t.family, *scored(t.validation.holdout)] for name, t in manifest.targets.items()]
    rows += [[name, own.units, "derived", *scored(own.holdout)] for name, own in manifest.derived.items()]
    caption = (
        "Errors on the last period of the data, which played no part in choosing or fitting the model that predicted "
        "it. MAE is the mean absolute error; bias is analyser − model."
    )
    codes = {finding.code for finding in manifest.development.findings}
    if "own_model_unvalidated" in codes:
        caption = "Errors on the last period of the data, which a model trained elsewhere may have seen."
    elif "inputs_selected" in codes or any(own.below or own.above for own in model.envelope.evidence.values()):
        caption += " Inputs that the toolkit chose were chosen on all the data, which may flatter these a little."
    header = ["Output", "Units", "Model", "MAE", "RMSE", "Bias", "r"]
    for name, trained in manifest.targets.items():
        if (constant := (errors := trained.validation.candidates).get("constant")) and trained.family in errors:
            caption += (
                f" In the earlier periods the MAE of {name} was {figure(errors[trained.family], 3)}, against "
                f"{figure(constant, 3)} for a constant."
            )
    return Table(header, rows, "lllrrrr", caption)


def _next_steps(model: Model) -> Iterator[str]:
    codes = {finding.code for finding in model.manifest.development.findings}
    yield from [step for code, step in _STEPS.items() if code in codes][:_MOST_STEPS]
    yield "Run pems rehearse for the chance of passing PS-16."
    yield "Hold the stack test, and run pems certify. No value is quality-assured until this model has passed."
