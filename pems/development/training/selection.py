"""Choosing among models by rolling-origin validation: each period is predicted from the rows before it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pems.base import progress
from pems.base.arrays import Floats
from pems.development.training.learners.families import (
    MEMBERS,
    REGRESSIONS,
    Recipe,
    Trainer,
    shares_for,
    with_constant,
)
from pems.development.training.learners.kernel import KernelFit
from pems.development.training.learners.rows import QUARTER_HOURS, Fitted, Rows, Scaled
from pems.settings.model import ModelSettings

FOLDS = 4
_FOLD_SHARE = 0.13
_SCORED_ROWS = 3_000
# A simpler family is kept if it is shown to be within this much of the more complex one.
_TIE, _NOISE_LIKENESS = 0.03, 0.15
_ROWS_FOR_A_SLOPE, _MOST_SLOPES, _CLEAR_LEAD = 30, 12, 0.9
# In less time than this, drift cannot be told from the weather.
_DRIFT_SHOWS_HOURS, _DRIFT_MAY_SHOW_HOURS = 1_000, 300


@dataclass(frozen=True)
class Choice:
    """`errors` has each candidate's in each fold, and `fitted` the chosen family as each fold had it."""

    family: str
    trainer: Trainer
    errors: dict[str, Floats]
    fitted: list[Scaled]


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
    folds, families = list(pairwise(edges)), trainer.candidates(rows)
    alone = [name for name in families if name != "blend"]
    kernels: Sequence[KernelFit | None] = [None] * len(folds)
    if set(families) - {"constant", *REGRESSIONS}:
        progress.report(f"Tuning the model of {target}")
        trial = _tuned(rows, edges, trainer)
        trainer, kernels = trial.trainer, trial.kernels
    fits = []
    for done, ((start, _), kernel) in enumerate(zip(folds, kernels, strict=True)):
        progress.report(f"Validating models of {target}", done / len(folds))
        fits.append(trainer.fit(rows.before(start), alone, kernel=kernel))

    def errors_of(name: str) -> Floats:
        return np.array([fold_error(fit[name], rows, *fold) for fit, fold in zip(fits, folds, strict=True)])

    errors = {name: errors_of(name) for name in alone}
    if "blend" in families:

        def blended(shares: Mapping[str, float]) -> Trainer:
            own = replace(trainer, recipe=replace(trainer.recipe, shares=shares))
            for fit in fits:
                fit["blend"] = own.blend(fit)
            errors["blend"] = errors_of("blend")
            return own

        shares = blended(shares_for({name: errors[name] for name in MEMBERS}, rows.hours)).recipe.shares
        trainer = blended(with_constant(shares, errors["blend"], errors["constant"]))
    family: str = trainer.settings.family
    if family == "auto":
        family = _chosen(errors, fits[-1], rows.before(edges[-1]))
    return Choice(family, trainer, errors, [fit[family] for fit in fits])


def _chosen(errors: dict[str, Floats], fits: Mapping[str, Scaled], rows: Rows) -> str:
    """The last candidate, unless an equation will do.

    The members are there to be blended: alone, the best of them in four periods is seldom the best in the next. Least
    squares is not held back beyond the data, so a line needs many rows for each input, and a polynomial a clear lead.
    """
    exact, last = 1e-6 * float(np.abs(rows.y).mean()), list(errors)[-1]

    for name in (name for name in REGRESSIONS if name in errors):
        # Errors that are mere noise from row to row show that the equation is the law, and leave no room for luck.
        signs = np.sign(rows.y[-_SCORED_ROWS:] - fits[name].predict(rows.x[-_SCORED_ROWS:]))
        tied = errors[name].mean() <= (1 + _TIE) * min(own.mean() for own in errors.values()) + exact
        if tied and abs((signs[1:] * signs[:-1]).mean()) < _NOISE_LIKENESS:
            return name

    def is_safe(name: str) -> bool:
        if name == "linear" and len(rows) >= _ROWS_FOR_A_SLOPE * rows.x.shape[1] and rows.x.shape[1] <= _MOST_SLOPES:
            return True
        return bool((errors[name] <= np.maximum(_CLEAR_LEAD * errors[last], exact)).all())

    rivals = [name for name in REGRESSIONS if name in errors and is_safe(name)]
    return simplest_that_ties({name: errors[name] for name in (*rivals, last)}, exact)


@dataclass(frozen=True)
class _Trial:
    """A quick kernel model's fit and error in each fold."""

    trainer: Trainer
    kernels: list[KernelFit]
    errors: Floats


def _tried(trainer: Trainer, rows: Rows, edges: Sequence[int]) -> _Trial:
    fits = [trainer.kernel(rows.before(start)) for start in edges[:-1]]
    errors = [fold_error(model, rows, *fold) for (model, _), fold in zip(fits, pairwise(edges), strict=True)]
    return _Trial(trainer, [kernel for _, kernel in fits], np.array(errors))


def usual_recipe(settings: ModelSettings, rows: Rows) -> Recipe:
    drifting = rows.hours >= _DRIFT_SHOWS_HOURS if settings.drift is None else settings.drift
    return Recipe(settings.log_target is not False, drifting)


def _tuned(rows: Rows, edges: Sequence[int], trainer: Trainer) -> _Trial:
    """The kernel is quick, so it tries the recipes for all. A default gives way only to what is clearly better."""
    stated = trainer.settings
    best = _tried(replace(trainer, recipe=usual_recipe(stated, rows)), rows, edges)

    def unless_beaten_by(recipe: Recipe) -> _Trial:
        other = _tried(replace(trainer, recipe=recipe), rows, edges)
        return other if worst_case(other.errors, best.errors) < 0 else best

    if stated.drift is None and rows.hours >= _DRIFT_MAY_SHOW_HOURS:
        best = unless_beaten_by(replace(best.trainer.recipe, drifting=not best.trainer.recipe.drifting))
    if stated.log_target is None:
        best = unless_beaten_by(replace(best.trainer.recipe, log=not best.trainer.recipe.log))
    return best
