"""What all the families of one target start from: the recipe, the physical factor, the drift and the rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from pems.base.arrays import Floats
from pems.development.training.learners.kernel import KernelFit, fit_kernel
from pems.development.training.learners.prior import Factor, Prior
from pems.development.training.learners.rows import HALF_LIFE_HOURS, Rows, Sample, Scale
from pems.settings.model import ModelSettings

REGRESSIONS = ("linear", "polynomial")
VALIDATION_ROWS, FINAL_ROWS = 4_000, 24_000
# In less time than this, drift cannot be told from the weather.
_DRIFT_SHOWS_HOURS = 1_000


@dataclass(frozen=True)
class Recipe:
    """How a target is learned. `signs` has, for each column, 1 or -1 if it may only rise or only fall with it, else 0.

    `shares` weight the blend's members.
    """

    settings: ModelSettings
    signs: Floats
    prior: Prior
    log: bool
    drifting: bool
    shares: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def usual(cls, settings: ModelSettings, signs: Floats, prior: Prior, rows: Rows) -> "Recipe":
        drifting = rows.hours >= _DRIFT_SHOWS_HOURS if settings.drift is None else settings.drift
        prior = Prior() if settings.family in REGRESSIONS else prior
        return cls(settings, signs, prior, settings.log_target is not False, drifting)

    def on(self, rows: Rows, most: int = VALIDATION_ROWS) -> "Basis":
        return Basis(self, rows, self.prior.fitted(rows, drifting=self.drifting, seed=self.settings.seed), most)


@dataclass(frozen=True)
class Basis:
    """The flexible families learn what the physical `factor` leaves, from at `most` so many of the `rows`."""

    recipe: Recipe
    rows: Rows
    factor: Factor | None
    most: int

    @cached_property
    def _left(self) -> Floats:
        return self.rows.y / self.factor.predict(self.rows.x) if self.factor else self.rows.y

    @cached_property
    def scale(self) -> Scale:
        return Scale.of(self._left, self.recipe.log)

    @cached_property
    def scaled(self) -> Rows:
        return replace(self.rows, y=self.scale.forward(self._left))

    @cached_property
    def kernel(self) -> KernelFit:
        """It is quick, and tells the others the drift and how much each input matters."""
        return fit_kernel(self.scaled, drifting=self.recipe.drifting, most=self.most, seed=self.seed)

    @property
    def seed(self) -> int:
        return self.recipe.settings.seed

    @property
    def half_life(self) -> float | None:
        return HALF_LIFE_HOURS if self.recipe.drifting else None

    @cached_property
    def steady(self) -> Sample:
        """A sample with the drift taken out."""
        sample = self.scaled.sample(self.most, self.half_life, self.seed)
        return replace(sample, y=sample.y - self.kernel.drift_at(sample.ages))

    @property
    def weights(self) -> Floats:
        """Of the rows, in a regression."""
        return self.rows.recency(HALF_LIFE_HOURS if self.recipe.settings.drift else None)
