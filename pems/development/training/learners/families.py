"""The model families, simplest first, and how each is fitted and described."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pems.base.arrays import Floats
from pems.development.training.learners import boosting, network
from pems.development.training.learners.kernel import KernelFit, fit_even_kernel, fit_kernel
from pems.development.training.learners.regression import Polynomial, coefficient_table, fit_polynomial, term_count
from pems.development.training.learners.relevance import shortlist
from pems.development.training.learners.ridge import Line, fit_line, fit_ridge
from pems.development.training.learners.rows import HALF_LIFE_HOURS, LONG_HOURS, Fitted, Reach, Rows, Scale, Scaled, Sum
from pems.modelfile.manifest import Regression
from pems.settings.model import ModelSettings

REGRESSIONS = ("linear", "polynomial")
MONOTONIC = ("linear", "boosting")
# Each member's weight in the blend, before validation has its say.
MEMBERS = {"ridge": 0.4, "sparse": 0.3, "kernel": 2.0, "forest": 1.1, "boosting": 1.1, "network": 1.6}
_LEAST_SHARE = 0.04
VALIDATION_ROWS, _FINAL_ROWS = 4_000, 12_000
_LONG_FINAL_ROWS = 24_000
# The share of a second kernel that weights the likely inputs alike, in case their relevance was misjudged.
_EVEN_SHARE = 0.35
_NAMES = {
    "constant": "the median",
    "ridge": "ridge regression",
    "sparse": "ridge regression that favours a few inputs",
    "kernel": "kernel ridge regression with a linear trend",
    "forest": f"{boosting.FOREST_TREES} extremely randomised trees on a linear trend",
    "boosting": "gradient-boosted regression trees on a linear trend",
    "network": f"the mean of {network.NETWORKS} neural networks of {network.UNITS} hidden units",
}


@dataclass(frozen=True)
class Recipe:
    """How the flexible families learn. `shares` weight the blend's members."""

    log: bool
    drifting: bool
    shares: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Trainer:
    """`signs` has, for each column, 1 or -1 if the target may only rise or only fall with it, else 0."""

    settings: ModelSettings
    signs: Floats
    recipe: Recipe

    def candidates(self, rows: Rows) -> list[str]:
        family = self.settings.family
        if family != "auto":
            return ["constant", *MEMBERS, "blend"] if family == "blend" else ["constant", family]
        if self.signs.any():
            return ["constant", *MONOTONIC]
        room = term_count(len(self.signs), self.settings.degree) <= min(len(rows) / 12, 300)
        return ["constant", *REGRESSIONS[: 1 + room], *MEMBERS, "blend"]

    def _scaled(self, rows: Rows) -> tuple[Rows, Scale, Reach]:
        scale = Scale.of(rows.y, self.recipe.log)
        return replace(rows, y=scale.forward(rows.y)), scale, Reach.of(rows.x)

    def kernel(self, rows: Rows, most: int = VALIDATION_ROWS) -> tuple[Scaled, KernelFit]:
        """The quickest of the flexible models, which stands in for them all wherever there is a choice to make."""
        rows, scale, reach = self._scaled(rows)
        fit = fit_kernel(rows, drifting=self.recipe.drifting, most=most, seed=self.settings.seed)
        return Scaled(fit.model, scale, reach), fit

    def fit(
        self, rows: Rows, families: Sequence[str], *, final: bool = False, kernel: KernelFit | None = None
    ) -> dict[str, Scaled]:
        """Validation fits on fewer rows than the `final` fit does. `kernel` saves fitting that again."""
        fitted = {name: self._regression(rows, name, final) for name in families if name in REGRESSIONS}
        blended = self.recipe.shares if "blend" in families else ()
        wanted = [name for name in ("constant", *MEMBERS) if name in families or name in blended]
        if not wanted:
            return fitted
        most = (_LONG_FINAL_ROWS if rows.hours >= LONG_HOURS else _FINAL_ROWS) if final else VALIDATION_ROWS
        scaled, scale, reach = self._scaled(rows)
        members: dict[str, Fitted] = {}
        for name in wanted:
            if name == "constant":
                members[name] = Line(rows.x[0], np.zeros(rows.x.shape[1]), float(np.median(scaled.y)))
            else:
                kernel = kernel or self.kernel(rows, most)[1]
                members[name] = self._member(name, scaled, kernel, most)
        fitted |= {name: Scaled(member, scale, reach) for name, member in members.items()}
        return fitted | ({"blend": self.blend(fitted)} if "blend" in families else {})

    def _member(self, name: str, rows: Rows, kernel: KernelFit, most: int) -> Fitted:
        drifting, seed = self.recipe.drifting, self.settings.seed
        if name == "kernel":
            even = fit_even_kernel(rows, shortlist(rows.x, kernel.relevance), drifting=drifting, most=most, seed=seed)
            return Sum(((1 - _EVEN_SHARE, kernel.model), (_EVEN_SHARE, even.model)))
        if name == "forest":
            return boosting.fit_forest(rows, kernel, drifting=drifting, most=most, seed=seed)
        if name == "boosting":
            return boosting.fit_boosting(rows, kernel, drifting=drifting, signs=self.signs, most=most, seed=seed)
        if name == "network":
            return network.fit_network(rows, kernel, drifting=drifting, seed=seed)
        sample = rows.sample(most, HALF_LIFE_HOURS if drifting else None, seed)
        return (fit_ridge if name == "ridge" else fit_line)(replace(sample, y=sample.y - kernel.drift_at(sample.ages)))

    def blend(self, fitted: Mapping[str, Scaled]) -> Scaled:
        shares = self.recipe.shares
        members = tuple((share, fitted[name].model) for name, share in shares.items())
        return replace(fitted[next(iter(shares))], model=Sum(members))

    def _weights(self, rows: Rows) -> Floats:
        return rows.recency(HALF_LIFE_HOURS if self.settings.drift else None)

    def _regression(self, rows: Rows, family: str, final: bool) -> Scaled:
        """Ordinary least squares on the target itself, unless the settings say otherwise: anyone can repeat it."""
        scale = replace(Scale.of(rows.y, bool(self.settings.log_target)), centre=0.0, spread=1.0)
        degree = 1 if family == "linear" else self.settings.degree
        equation = fit_polynomial(
            rows.x, scale.forward(rows.y), self._weights(rows), degree, self.signs, quick=not final
        )
        return Scaled(equation, scale)

    def table(self, fitted: Scaled, rows: Rows, names: Sequence[str]) -> Regression:
        equation, scale = fitted.model, fitted.scale
        assert isinstance(equation, Polynomial)
        return coefficient_table(equation, rows.x, scale.forward(rows.y), self._weights(rows), names, scale.offset)

    def method(self, family: str, fitted: Scaled, target: str) -> str:
        """In words that complete "the target is predicted by"."""
        if family in REGRESSIONS:
            kind = (
                "linear regression" if family == "linear" else f"polynomial regression of degree {self.settings.degree}"
            )
            text = f"{kind} by least squares" + (", with recent rows weighted more" if self.settings.drift else "")
        else:
            parts = "; ".join(f"{_NAMES[name]}, weighted {share:.2f}" for name, share in self.recipe.shares.items())
            text = f"a blend ({parts})" if family == "blend" else _NAMES[family]
            text += ", allowing for slow drift and with recent rows weighted more" if self.recipe.drifting else ""
        text += "" if fitted.scale.offset is None else f", fitted to ln({target} + {fitted.scale.offset:g})"
        return text + (", under monotonic constraints" if self.signs.any() else "")


def _typical(errors: Mapping[str, Floats]) -> dict[str, float]:
    """Geometric means over the folds, so that one upset does not rank the models."""
    floor = 0.05 * float(np.median(list(errors.values()))) + 1e-300
    return {name: float(np.exp(np.log(own + floor).mean())) for name, own in errors.items()}


def shares_for(errors: Mapping[str, Floats], hours: float = 0.0) -> dict[str, float]:
    """From each member's error in each fold: near the usual weights, since four folds cannot rank them well."""
    means = _typical(errors)
    # Given seasons to learn from, boosting leaves the forest little to add, and it is slow to run.
    usual = MEMBERS | ({"forest": 0.2, "boosting": 1.6} if hours >= LONG_HOURS else {})
    weights = {name: usual[name] * (min(means.values()) / mean) ** 6 for name, mean in means.items()}
    kept = {name: weight for name, weight in weights.items() if weight >= _LEAST_SHARE * sum(weights.values())}
    return {name: weight / sum(kept.values()) for name, weight in kept.items()}


def with_constant(shares: Mapping[str, float], blend: Floats, constant: Floats) -> dict[str, float]:
    """Draws a blend towards the median, the less it beats that in the folds.

    The median never has more than half: in a steady record it wins only because nothing happened.
    """
    means = _typical({"blend": blend, "constant": constant})
    weight = min(1.0, means["blend"] / means["constant"]) ** 10
    if weight < _LEAST_SHARE:
        return dict(shares)
    return {name: own / (1 + weight) for name, own in ({"constant": weight} | dict(shares)).items()}
