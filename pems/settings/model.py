"""The [targets], [model] and [envelope] tables of `unit.toml`."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from certification.units import canonical_units
from pems.settings.values import Duration, Positive, Section, Words


class Target(Section):
    units: Annotated[str, Field(min_length=1), AfterValidator(canonical_units)] | None = None
    pollutant: str | None = None
    span: Positive | None = None
    standard: Positive | None = None
    lag: Duration | None = None


class ModelSettings(Section):
    inputs: Words = ()
    ambient: Words | None = None
    family: Literal["auto", "linear", "polynomial", "boosting"] = "auto"
    degree: Annotated[int, Field(ge=2, le=3)] = 2
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
    few_inputs_approval: str | None = None


class StatedRange(Section):
    """An end that is left out comes from the development data."""

    low: float | None = None
    high: float | None = None
    basis: Literal["vendor", "engineering", "certification"] | None = None
    reference: str = ""

    @model_validator(mode="after")
    def _low_first(self) -> Self:
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError(f"low ({self.low:g}) is above high ({self.high:g})")
        return self


class EnvelopeSettings(Section):
    ranges: dict[str, StatedRange] = Field(default_factory=dict)
    conditions: dict[str, Words] = Field(default_factory=dict)


class Derived(Section):
    pass


class Tracking(Section):
    pass
