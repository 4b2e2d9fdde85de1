"""The model families, simplest first, and how each is fitted and described."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pems.base.arrays import Floats
from pems.development.training.learners import boosting, network
from pems.development.training.learners.kernel import KernelFit, fit_kernels
from pems.development.training.learners.regression import Polynomial, coefficient_table, fit_polynomial, term_count
from pems.development.training.learners.relevance import ranked_columns
from pems.development.training.learners.rows import HALF_LIFE_HOURS, Blend, Fitted, Rows, Scale
from pems.modelfile.manifest import Regression
from pems.settings.model import ModelSettings

REGRESSIONS = ("linear", "polynomial")
MEMBERS = ("kernel", "boosting", "network")
MONOTONIC = ("linear", "boosting")
VALIDATION_ROWS, _FINAL_ROWS = 6_000, 24_000
_NAMES = {
    "kernel": "kernel ridge regression with a linear trend",
    "boosting": f"{boosting.TREES} gradient-boosted regression trees on a linear trend",
    "network": f"the mean of {network.NETWORKS} neural networks of {network.UNITS} hidden units",
}


@dataclass(frozen=True)
class Recipe:
    """How the flexible families learn. `stiffness` multiplies their penalties; `shares` weight the blend.

    With `kept`, they use only that many of the most useful columns, and any that are 0 or 1.
    """

    log: bool
    drifting: bool
    stiffness: float = 1.0
    kept: int | None = None
    shares: tuple[float, ...] = (1 / len(MEMBERS),) * len(MEMBERS)


@dataclass(frozen=True)
class Trainer:
    """`signs` has, for each column, 1 or -1 if the target may only rise or only fall with it, else 0."""

    settings: ModelSettings
    signs: Floats
    recipe: Recipe
    _rankings: dict[int, list[int]] = field(default_factory=dict)

    def candidates(self, rows: int) -> list[str]:
        if self.settings.family != "auto":
            return [*MEMBERS, "blend"] if self.settings.family == "blend" else [self.settings.family]
        if self.signs.any():
            return list(MONOTONIC)
        room = term_count(len(self.signs), self.settings.degree) <= min(rows / 5, 300)
        return [*REGRESSIONS[: 1 + room], *MEMBERS, "blend"]

    def _focused(self, rows: Rows) -> Rows:
        """A column is ignored by making it constant. Each fold ranks the columns from its own past."""
        if self.recipe.kept is None:
            return rows
        if len(rows) not in self._rankings:
            self._rankings[len(rows)] = ranked_columns(rows, self.settings.seed)
        used = ((rows.x == 0) | (rows.x == 1)).all(axis=0)
        used[self._rankings[len(rows)][: self.recipe.kept]] = True
        return replace(rows, x=np.where(used, rows.x, 0.0))

    def kernels(self, rows: Rows, stiffness: Sequence[float], most: int = VALIDATION_ROWS) -> list[KernelFit]:
        rows, y = self._focused(rows), Scale.of(rows.y, self.recipe.log).forward(rows.y)
        return fit_kernels(
            rows, y, drifting=self.recipe.drifting, stiffness=stiffness, most=most, seed=self.settings.seed
        )

    def fit(
        self, rows: Rows, families: Sequence[str], *, final: bool = False, kernel: KernelFit | None = None
    ) -> dict[str, Blend]:
        """Validation fits on fewer rows than the `final` fit does. `kernel` saves fitting that again."""
        fitted = {name: self._regression(rows, name, final) for name in families if name in REGRESSIONS}
        wanted = [name for name in MEMBERS if name in families or "blend" in families]
        if not wanted:
            return fitted
        scale, most = Scale.of(rows.y, self.recipe.log), _FINAL_ROWS if final else VALIDATION_ROWS
        kernel = kernel or self.kernels(rows, [self.recipe.stiffness], most)[0]
        rows = self._focused(rows)
        y, drifting, seed = scale.forward(rows.y), self.recipe.drifting, self.settings.seed
        members: dict[str, Fitted] = {"kernel": kernel.model}
        if "boosting" in wanted:
            members["boosting"] = boosting.fit_boosting(
                rows, y, kernel, drifting=drifting, signs=self.signs, most=most, seed=seed
            )
        if "network" in wanted:
            members["network"] = network.fit_network(rows, y, kernel, drifting=drifting, seed=seed)
        fitted |= {name: Blend(((1.0, members[name]),), scale) for name in wanted}
        return fitted | ({"blend": self.blend(fitted)} if "blend" in families else {})

    def blend(self, fitted: Mapping[str, Blend]) -> Blend:
        members = zip(self.recipe.shares, (fitted[name].members[0][1] for name in MEMBERS), strict=True)
        return Blend(tuple((share, member) for share, member in members if share), fitted["kernel"].scale)

    def _weights(self, rows: Rows) -> Floats:
        return rows.recency(HALF_LIFE_HOURS if self.settings.drift else None)

    def _regression(self, rows: Rows, family: str, final: bool) -> Blend:
        """Ordinary least squares on the target itself, unless the settings say otherwise: anyone can repeat it."""
        scale = replace(Scale.of(rows.y, bool(self.settings.log_target)), centre=0.0, spread=1.0)
        degree = 1 if family == "linear" else self.settings.degree
        equation = fit_polynomial(
            rows.x, scale.forward(rows.y), self._weights(rows), degree, self.signs, quick=not final
        )
        return Blend(((1.0, equation),), scale)

    def table(self, fitted: Blend, rows: Rows, names: Sequence[str]) -> Regression:
        equation, scale = fitted.members[0][1], fitted.scale
        assert isinstance(equation, Polynomial)
        return coefficient_table(equation, rows.x, scale.forward(rows.y), self._weights(rows), names, scale.offset)

    def method(self, family: str, fitted: Blend, target: str) -> str:
        """In words that complete "the target is predicted by"."""
        if family in REGRESSIONS:
            kind = (
                "linear regression" if family == "linear" else f"polynomial regression of degree {self.settings.degree}"
            )
            text = f"{kind} by least squares" + (", with recent rows weighted more" if self.settings.drift else "")
        else:
            shares = zip(self.recipe.shares, MEMBERS, strict=True)
            parts = "; ".join(f"{_NAMES[name]}, weighted {share:.2f}" for share, name in shares if share)
            text = f"a blend ({parts})" if family == "blend" else _NAMES[family]
            text += f", on the {self.recipe.kept} most useful inputs" if self.recipe.kept else ""
            text += ", allowing for slow drift and with recent rows weighted more" if self.recipe.drifting else ""
        text += "" if fitted.scale.offset is None else f", fitted to ln({target} + {fitted.scale.offset:g})"
        return text + (", under monotonic constraints" if self.signs.any() else "")


def shares_for(errors: Sequence[float]) -> tuple[float, ...]:
    """Near equal for members that validate alike, since a few periods cannot rank them; nothing for a poor one."""
    weights = (np.maximum(errors, 1e-300) / max(min(errors), 1e-300)) ** -6.0
    weights[weights < 0.1] = 0
    return tuple((weights / weights.sum()).tolist())
