"""Choosing among models by rolling-origin validation: each period is predicted from the rows before it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pems.base import progress
from pems.base.arrays import Floats
from pems.development.training.learners.basis import REGRESSIONS, Basis, Recipe
from pems.development.training.learners.families import FAMILIES, MEMBERS, blend_of
from pems.development.training.learners.regression import term_count
from pems.development.training.learners.rows import LONG_HOURS, QUARTER_HOURS, Fitted, Rows, Scaled

FOLDS = 4
_FOLD_SHARE = 0.13
_SCORED_ROWS = 3_000
# An equation must be within this share of the best error, and its errors' signs no more alike than this.
_TIE, _NOISE_LIKENESS = 0.03, 0.15
# A member's weight is its error to the minus this power. One under the least share is not worth its time.
_SHARPNESS, _LEAST_SHARE = 6, 0.04
# Folds within one season cannot show how much better the curve carries into the others.
_CURVE_ODDS = 4


@dataclass(frozen=True)
class Choice:
    """`errors` has each candidate's in each fold, and `fitted` the chosen family as each fold had it."""

    family: str
    recipe: Recipe
    errors: dict[str, Floats]
    fitted: list[Scaled]


def fold_edges(rows: Rows) -> list[int]:
    """The bounds of the last periods, a quarter each if the data allow. The very last is held out of every choice."""
    length = max(1, int(min(_FOLD_SHARE * len(rows), QUARTER_HOURS / rows.step)))
    return [len(rows) - length * number for number in range(FOLDS + 1, -1, -1)]


def fold_error(model: Fitted, rows: Rows, start: int, stop: int) -> float:
    scored = slice(start, stop, -(-(stop - start) // _SCORED_ROWS))
    return float(np.abs(model.predict(rows.x[scored]).clip(0) - rows.y[scored]).mean())


def constant_errors(y: Floats, edges: Sequence[int]) -> Floats:
    """In each fold, of always giving the median of the earlier readings."""
    return np.array([np.abs(y[a:b] - np.median(y[: a or b])).mean() for a, b in pairwise(edges)])


def worst_case(errors: Floats, rival: Floats) -> float:
    """By what share the errors may exceed the rival's: their mean excess plus two standard errors."""
    floor = 1e-9 * max(float(rival.max()), float(errors.max()), 1e-290)
    excess = (errors - rival) / (rival.mean() + floor)
    return float(excess.mean() + 2 * excess.std(ddof=1) / np.sqrt(len(excess)))


def shares_for(errors: Mapping[str, Floats]) -> dict[str, float]:
    """By geometric means over the folds, so that one upset does not rank the members."""
    # A coarse analyser can stand at the constant for a whole fold, and that error of zero must not decide.
    floor = 0.5 * float(np.median([own.mean() for own in errors.values()])) + 1e-300
    means = {name: float(np.exp(np.log(own + floor).mean())) for name, own in errors.items()}
    weights = {name: (min(means.values()) / mean) ** _SHARPNESS for name, mean in means.items()}
    weights = {name: weight * (_CURVE_ODDS if name == "curve" else 1) for name, weight in weights.items()}
    kept = {name: weight for name, weight in weights.items() if weight >= _LEAST_SHARE * sum(weights.values())}
    return {name: weight / sum(kept.values()) for name, weight in kept.items()}


def _members(recipe: Recipe, rows: Rows) -> tuple[str, ...]:
    one_season = rows.hours < LONG_HOURS and recipe.prior.gas == "NOx" and recipe.prior.weather_columns.any()
    return ("curve", *MEMBERS) if one_season else MEMBERS


def _candidates(recipe: Recipe, rows: Rows) -> list[str]:
    """The last is chosen, unless an equation will do."""
    family = recipe.settings.family
    if family != "auto":
        return [*_members(recipe, rows), family] if family == "blend" else [family]
    if recipe.signs.any():
        return ["linear", "boosting"]
    room = term_count(len(recipe.signs), recipe.settings.degree) <= min(len(rows) / 12, 300)
    return [*REGRESSIONS[: 1 + room], *_members(recipe, rows), "blend"]


def choose(target: str, rows: Rows, edges: Sequence[int], recipe: Recipe) -> Choice:
    """`edges` bound the folds; no row after the last is looked at."""
    folds, families = list(pairwise(edges)), _candidates(recipe, rows)

    def errors_of(fits: Sequence[Scaled]) -> Floats:
        return np.array([fold_error(fit, rows, *fold) for fit, fold in zip(fits, folds, strict=True)])

    def fitted(family: str, bases: Sequence[Basis]) -> list[Scaled]:
        return [FAMILIES[family].fit(basis) for basis in bases]

    bases = [recipe.on(rows.before(start)) for start, _ in folds]
    if recipe.settings.log_target is None and families[-1] not in REGRESSIONS:
        # The kernel is quick, so it tries this for all. The logarithm gives way only to what is clearly better.
        plain = [replace(basis, recipe=replace(recipe, log=False)) for basis in bases]
        if worst_case(errors_of(fitted("kernel", plain)), errors_of(fitted("kernel", bases))) < 0:
            bases, recipe = plain, plain[0].recipe
    fits, errors = dict[str, list[Scaled]](), dict[str, Floats]()
    for done, name in enumerate(families):
        progress.report(f"Validating models of {target}", done / len(families))
        if name == "blend":
            recipe = replace(recipe, shares=shares_for({member: errors[member] for member in _members(recipe, rows)}))
            fits[name] = [
                blend_of({m: fits[m][fold] for m in recipe.shares}, recipe.shares) for fold in range(len(folds))
            ]
        else:
            fits[name] = fitted(name, bases)
        errors[name] = errors_of(fits[name])
    # Within one season an equation can tie with a model that knows the others.
    equations = () if bases[-1].factor else (name for name in REGRESSIONS if name in fits)
    laws = (name for name in equations if _is_the_law(fits[name][-1], errors[name], errors, rows.before(edges[-1])))
    family = next(laws, families[-1])
    return Choice(family, recipe, errors, fits[family])


def _is_the_law(equation: Scaled, errors: Floats, rivals: Mapping[str, Floats], rows: Rows) -> bool:
    """Least squares is not held back beyond the data, so it must be as good as any, and leave nothing but noise."""
    exact = 1e-6 * float(np.abs(rows.y).mean())
    signs = np.sign(rows.y[-_SCORED_ROWS:] - equation.predict(rows.x[-_SCORED_ROWS:]))
    tied = errors.mean() <= (1 + _TIE) * min(own.mean() for own in rivals.values())
    return bool(errors.mean() <= exact or (tied and abs((signs[1:] * signs[:-1]).mean()) < _NOISE_LIKENESS))
