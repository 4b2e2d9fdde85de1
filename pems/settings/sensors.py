"""The [sensors] table of `unit.toml`."""

from typing import Annotated, Self

from pydantic import Field, StringConstraints, model_validator

from pems.settings.values import Positive, Section, Time, Words


class RedundantPair(Section):
    sensors: Annotated[Words, Field(min_length=2, max_length=2)]
    tolerance: Positive

    @model_validator(mode="after")
    def _two_sensors(self) -> Self:
        if self.sensors[0] == self.sensors[1]:
            raise ValueError("name two different sensors")
        return self


class SpotCheck(Section):
    day: Time
    sensor: str
    reading: float
    reference: float
    tolerance: Positive


class SensorSettings(Section):
    """Training freezes all but the last two in the model. Those come about later, so they are read when it runs."""

    budget: Annotated[float, Field(ge=0, le=0.1)] = 0.03
    false_alarm_rate: Annotated[float, Field(ge=1e-4, le=0.2)] = 0.01
    witnesses: Annotated[Words, Field(max_length=50)] = ()
    redundant: tuple[RedundantPair, ...] = ()
    tolerances: dict[str, Positive] = Field(default_factory=dict)
    set_points: Words = ()
    spot_checks: tuple[SpotCheck, ...] = ()
    reconciliation_approval: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)] | None = None


FROZEN_KEYS = {"budget", "false_alarm_rate", "witnesses", "redundant", "tolerances", "set_points"}
