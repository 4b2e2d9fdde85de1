"""Choosing among models by rolling-origin validation: each period is predicted from the rows before it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pems.base import progress
from pems.base.arrays import Floats
from pems.development.training.learners.families import MEMBERS, REGRESSIONS, Recipe, Trainer, shares_for
from pems.development.training.learners.kernel import KernelFit
from pems.development.training.learners.relevance import MOST_KEPT
from pems.development.training.learners.rows import QUARTER_HOURS, Blend, Fitted, Rows, Scale

FOLDS = 4
_FOLD_SHARE = 0.13
_SCORED_ROWS = 3_000
# A simpler family is kept if it is shown to be within this much of the more complex one.
_TIE = 0.03
_KEPT = (3, 6, MOST_KEPT)
_STIFFNESS = (1.0, 10.0, 0.1, 0.01)
# In less time than this, drift cannot be told from the weather.
_DRIFT_SHOWS_HOURS = 1_000


@dataclass(frozen=True)
class Choice:
    """`errors` has each candidate's in each fold, and `fitted` the chosen family as each fold had it."""

    family: str
    trainer: Trainer
    errors: dict[str, Floats]
    fitted: list[Blend]


def fold_edges(rows: Rows) -> list[int]:
    """The bounds of the last periods, a quarter each if the data allow. The very last is held out of every choice."""
    length = max(1, int(min(_FOLD_SHARE * len(rows), QUARTER_HOURS / rows.step)))
    return [len(rows) - length * number for number in range(FOLDS + 1, -1, -1)]


def fold_error(model: Fitted, rows: Rows, start: int, stop: int) -> float:
    scored = slice(start, stop, -(-(stop - start) // _SCORED_ROWS))
    return float(np.abs(model.predict(rows.x[scored]).clip(0) - rows.y[scored]).mean())


def worst_case(errors: Floats, rival: Floats) -> float:
    """By what share the errors may exceed the rival's: their mean excess plus two standard errors."""
    floor = 1e-9 * max(float(rival.max()), float(errors.max()), 1e-290)
    excess = (errors - rival) / (rival.mean() + floor)
    return float(excess.mean() + 2 * excess.std(ddof=1) / np.sqrt(len(excess)))


def simplest_that_ties(errors: dict[str, Floats], exact: float = 0.0) -> str:
    """The candidates are in order, simplest first. Errors under `exact` are as good as none.

    A unit's drift moves every error, so a lower mean is often luck; a simpler model must hold up fold by fold.
    """
    floored = {name: np.maximum(own, exact) for name, own in errors.items()}
    standing: list[str] = []
    for name in reversed(floored):
        if all(worst_case(floored[name], floored[other]) <= _TIE for other in standing):
            standing.append(name)
    return standing[-1]


def choose(target: str, rows: Rows, edges: Sequence[int], trainer: Trainer) -> Choice:
    """`edges` bound the folds; no row after the last is looked at."""
    folds, families = list(pairwise(edges)), trainer.candidates(edges[0])
    kernels: Sequence[KernelFit | None] = [None] * len(folds)
    if set(families) - set(REGRESSIONS):
        progress.report(f"Tuning the model of {target}")
        trainer, kernels = _tuned(rows, folds, trainer)
    fits = []
    for done, ((start, _), kernel) in enumerate(zip(folds, kernels, strict=True)):
        progress.report(f"Validating models of {target}", done / len(folds))
        fits.append(trainer.fit(rows.before(start), families, kernel=kernel))

    def errors_of(name: str) -> Floats:
        return np.array([fold_error(fit[name], rows, *fold) for fit, fold in zip(fits, folds, strict=True)])

    errors = {name: errors_of(name) for name in families if name != "blend"}
    if "blend" in families:
        shares = shares_for([float(errors[name].mean()) for name in MEMBERS])
        trainer = replace(trainer, recipe=replace(trainer.recipe, shares=shares))
        fits = [fit | {"blend": trainer.blend(fit)} for fit in fits]
        errors["blend"] = errors_of("blend")
    family: str = trainer.settings.family
    if family == "auto":
        family = simplest_that_ties(errors, 1e-6 * float(np.abs(rows.y[: edges[-1]]).mean()))
    return Choice(family, trainer, errors, [fit[family] for fit in fits])


@dataclass(frozen=True)
class _Trial:
    trainer: Trainer
    kernels: list[KernelFit]
    errors: Floats


def _tuned(rows: Rows, folds: Sequence[tuple[int, int]], trainer: Trainer) -> tuple[Trainer, list[KernelFit]]:
    """The kernel is quick, so it tries the recipes for all. A default gives way only to what is clearly better."""
    stated = trainer.settings

    def tried(recipe: Recipe) -> _Trial:
        own = replace(trainer, recipe=recipe)
        fits = [own.kernels(rows.before(start), _STIFFNESS) for start, _ in folds]
        scales = [Scale.of(rows.y[:start], recipe.log) for start, _ in folds]
        trials = []
        for stiffness, kernels in zip(_STIFFNESS, zip(*fits, strict=True), strict=True):
            models = (Blend(((1.0, kernel.model),), scale) for kernel, scale in zip(kernels, scales, strict=True))
            errors = np.array([fold_error(model, rows, *fold) for model, fold in zip(models, folds, strict=True)])
            trials.append(_Trial(replace(own, recipe=replace(own.recipe, stiffness=stiffness)), list(kernels), errors))
        return _unless_beaten(*trials)

    log = stated.log_target is not False
    drifting = rows.hours >= _DRIFT_SHOWS_HOURS if stated.drift is None else stated.drift
    counts = (*_KEPT, None) if rows.x.shape[1] > MOST_KEPT else (None,)
    best = min((tried(Recipe(log, drifting, kept=kept)) for kept in counts), key=lambda trial: trial.errors.mean())
    if stated.drift is None:
        best = _unless_beaten(best, tried(replace(best.trainer.recipe, drifting=not drifting)))
    if stated.log_target is None:
        best = _unless_beaten(best, tried(replace(best.trainer.recipe, log=not log)))
    return best.trainer, best.kernels


def _unless_beaten(default: _Trial, *others: _Trial) -> _Trial:
    better = (other for other in others if worst_case(other.errors, default.errors) < 0)
    return min(better, key=lambda trial: float(trial.errors.mean()), default=default)
