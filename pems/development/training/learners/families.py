"""The model families, simplest first. Each is fitted from a `Basis`, which holds what they share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pems.development.training.learners.basis import VALIDATION_ROWS, Basis
from pems.development.training.learners.boosting import fit_boosting, fit_forest
from pems.development.training.learners.kernel import fit_even_kernel
from pems.development.training.learners.network import fit_network
from pems.development.training.learners.regression import fit_polynomial
from pems.development.training.learners.relevance import shortlist
from pems.development.training.learners.ridge import Line, fit_line, fit_ridge
from pems.development.training.learners.rows import Fitted, Reach, Scale, Scaled, Sum


@dataclass(frozen=True)
class Family:
    """`words` complete "the target is predicted by"."""

    words: str
    fit: Callable[[Basis], Scaled]


def _flexible(words: str, fit: Callable[[Basis], Fitted]) -> Family:
    return Family(words, lambda basis: Scaled(fit(basis), basis.scale, Reach.of(basis.rows.x), basis.factor))


def _regression(basis: Basis, degree: int | None = None) -> Scaled:
    """Ordinary least squares on the target itself, unless the settings say otherwise: anyone can repeat it."""
    rows, settings = basis.rows, basis.recipe.settings
    scale = replace(Scale.of(rows.y, bool(settings.log_target)), centre=0.0, spread=1.0)
    y, degree, quick = scale.forward(rows.y), degree or settings.degree, basis.most <= VALIDATION_ROWS
    return Scaled(fit_polynomial(rows.x, y, basis.weights, degree, basis.recipe.signs, quick=quick), scale)


def _level(basis: Basis) -> Line:
    x = basis.rows.x
    return Line(x[0], np.zeros(x.shape[1]), float(np.median(basis.scaled.y)))


def _curve(basis: Basis) -> Fitted:
    """It leaves the weather to the physical factor, so it cannot carry one season's accidents into the next."""
    recipe = basis.recipe
    used = shortlist(basis.rows.x, basis.kernel.relevance) & ~recipe.prior.weather_columns
    return fit_even_kernel(basis.scaled, used, drifting=recipe.drifting, most=basis.most, seed=basis.seed).model


def blend_of(members: Mapping[str, Scaled], shares: Mapping[str, float]) -> Scaled:
    weighted = tuple((share, members[name].model) for name, share in shares.items())
    return replace(members[next(iter(shares))], model=Sum(weighted))


def _blend(basis: Basis) -> Scaled:
    return blend_of({name: FAMILIES[name].fit(basis) for name in basis.recipe.shares}, basis.recipe.shares)


FAMILIES = {
    "linear": Family("linear regression by least squares", partial(_regression, degree=1)),
    "polynomial": Family("polynomial regression by least squares", _regression),
    "level": _flexible("a constant", _level),
    "curve": _flexible("a smooth curve in all inputs but the weather", _curve),
    "ridge": _flexible("ridge regression", lambda basis: fit_ridge(basis.steady)),
    "sparse": _flexible("ridge regression that favours a few inputs", lambda basis: fit_line(basis.steady)),
    "kernel": _flexible("kernel ridge regression with a linear trend", lambda basis: basis.kernel.model),
    "forest": _flexible("extremely randomised trees on a linear trend", fit_forest),
    "boosting": _flexible("gradient-boosted regression trees on a linear trend", fit_boosting),
    "network": _flexible("the mean of three small neural networks", fit_network),
    "blend": Family("a blend", _blend),
}
MEMBERS = ("level", "ridge", "kernel", "boosting", "network")


def method(family: str, basis: Basis, fitted: Scaled, target: str) -> str:
    """In words that complete "the target is predicted by"."""
    recipe, text = basis.recipe, FAMILIES[family].words
    if family == "blend":
        text += f" ({'; '.join(f'{FAMILIES[n].words}, weighted {share:.2f}' for n, share in recipe.shares.items())})"
    text += f" of degree {recipe.settings.degree}" if family == "polynomial" else ""
    if recipe.drifting if fitted.reach else recipe.settings.drift:
        text += f", {'allowing for slow drift and ' if fitted.reach else ''}with recent rows weighted more"
    learned = f"{target} / the factor" if fitted.factor else target
    text = f"a physical factor times {text}" if fitted.factor else text
    text += "" if fitted.scale.offset is None else f", fitted to ln({learned} + {fitted.scale.offset:g})"
    return text + (", under monotonic constraints" if recipe.signs.any() else "")
