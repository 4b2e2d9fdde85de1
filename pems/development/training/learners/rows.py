"""The rows that one model learns from, and what all the families share."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Protocol

import numpy as np

from pems.base.arrays import Floats, Mask, Positions

QUARTER_HOURS = 2_190.0
HALF_LIFE_HOURS = 1_800.0
# A record this long shows the seasons, and needs fewer guards against chance.
LONG_HOURS = 4_000.0
# Old rows never stop counting, since they may be all that shows a season.
_LEAST_WEIGHT = 0.02
_RARE_SHARE = 0.04
# A share of each column's range.
_MARGIN = 0.35


class Fitted(Protocol):
    def predict(self, x: Floats) -> Floats:
        """A value for each row. Given a `Tensor`, it adds the same calculation to that tensor's graph."""


@dataclass(frozen=True)
class Sample:
    """Some of the rows, in time order, with the target as it is learned. `ages` are in hours of operation."""

    x: Floats
    y: Floats
    weights: Floats
    ages: Floats


@dataclass(frozen=True)
class Rows:
    """In time order, each `step` hours of operation long. `groups` numbers each row's kind: its mode and fuel."""

    x: Floats
    y: Floats
    groups: Positions
    step: float

    def __len__(self) -> int:
        return len(self.y)

    def before(self, stop: int) -> "Rows":
        return replace(self, x=self.x[:stop], y=self.y[:stop], groups=self.groups[:stop])

    @property
    def hours(self) -> float:
        return len(self) * self.step

    def recency(self, half_life: float | None) -> Floats:
        if half_life is None:
            return np.ones(len(self))
        return 0.5 ** (np.arange(len(self))[::-1] * self.step / half_life) + _LEAST_WEIGHT

    def sample(self, most: int, half_life: float | None, seed: int) -> Sample:
        """At most about this many rows, drawn by recency, with the weights that they still need.

        A rare kind of row, such as a startup or a standby fuel, keeps a share however old it is.
        """
        wanted = self.recency(half_life)
        totals, sizes = np.bincount(self.groups, wanted), np.bincount(self.groups)
        least = np.minimum(min(_RARE_SHARE, 0.3 / np.count_nonzero(sizes)) * totals.sum(), sizes)
        wanted *= np.maximum(least / totals.clip(1e-9), 1)[self.groups]
        if len(self) <= most:
            return self._at(np.arange(len(self)), wanted)
        # One draw from each equal slice of the weight: even, yet not in step with any cycle in the data.
        marks = (np.arange(most) + np.random.default_rng(seed).random(most)) / most * wanted.sum()
        positions, times = np.unique(wanted.cumsum().searchsorted(marks).clip(max=len(self) - 1), return_counts=True)
        return self._at(positions, times.astype(float))

    def resample(self, most: int, half_life: float | None, seed: int) -> Sample:
        """As `sample`, with rows repeated in place of weights."""
        drawn = self.sample(most, half_life, seed)
        kept = np.arange(len(drawn.y)).repeat(np.diff(np.floor(drawn.weights.cumsum() + 0.5), prepend=0).astype(int))
        return Sample(drawn.x[kept], drawn.y[kept], np.ones(len(kept)), drawn.ages[kept])

    def _at(self, positions: Positions, weights: Floats) -> Sample:
        ages = (len(self) - 1 - positions) * self.step
        return Sample(self.x[positions], self.y[positions], weights / weights.mean(), ages.astype(float))


@dataclass(frozen=True)
class Scale:
    """The target as it is learned: standardised, after a logarithm of (value + `offset`) if there is an offset."""

    offset: float | None
    centre: float
    spread: float
    ceiling: float

    @classmethod
    def of(cls, y: Floats, log: bool) -> "Scale":
        # The offset keeps readings near zero, which are mostly noise, from ruling the fit.
        offset = float(f"{0.25 * (np.median(np.abs(y)) or np.abs(y).mean() or 1):.2g}") if log else None
        plain = cls(offset, 0.0, 1.0, np.inf)
        values = plain.forward(y)
        # An exponential must not overflow, however wild an input is.
        ceiling = float(values.max() + np.log(10)) if log else np.inf
        return cls(offset, float(values.mean()), float(values.std()) if np.ptp(values) else 1.0, ceiling)

    def forward(self, y: Floats) -> Floats:
        return ((y if self.offset is None else np.log(y.clip(0) + self.offset)) - self.centre) / self.spread

    def back(self, values: Floats) -> Floats:
        values = values * self.spread + self.centre
        return values if self.offset is None else np.exp(np.minimum(values, self.ceiling)) - self.offset


@dataclass(frozen=True)
class Reach:
    """How far a model follows each column. Beyond `low` and `high` the value stays as it is there."""

    low: Floats
    high: Floats

    @classmethod
    def of(cls, x: Floats) -> "Reach":
        low, high = x.min(axis=0), x.max(axis=0)
        return cls(low - _MARGIN * (high - low), high + _MARGIN * (high - low))

    def tamed(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.low), self.high)


@dataclass(frozen=True)
class Sum:
    """A weighted sum of models."""

    members: tuple[tuple[float, Fitted], ...]

    def predict(self, x: Floats) -> Floats:
        return reduce(add, (weight * member.predict(x) for weight, member in self.members))


@dataclass(frozen=True)
class Scaled:
    """A model of the scaled target, brought back to the target's units, times the physical `factor` if there is one."""

    model: Fitted
    scale: Scale
    reach: Reach | None = None
    factor: Fitted | None = None

    def predict(self, x: Floats) -> Floats:
        values = self.scale.back(self.model.predict(self.reach.tamed(x) if self.reach else x))
        return values * self.factor.predict(x) if self.factor else values


def switches(x: Floats) -> Mask:
    """The columns that hold only 0 and 1."""
    return np.asarray(((x == 0) | (x == 1)).all(axis=0))


def standardising(x: Floats) -> tuple[Floats, Floats]:
    """Each column's centre and scale. A switch keeps its step of one, however rare; a constant counts for nothing."""
    return x.mean(axis=0), np.where(np.ptp(x, axis=0) == 0, np.inf, np.where(switches(x), 0.4, x.std(axis=0)))
