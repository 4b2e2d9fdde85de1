"""The [sensors] table of `unit.toml`."""

from typing import Annotated, Self

from pydantic import Field, StringConstraints, model_validator

from pems.settings.values import Positive, Section, Time, Words


class RedundantPair(Section):
    """Two sensors of one quantity. If the other sensors cannot say which of them is wrong, both are accused.

    Attributes:
        sensors: Their two columns. One that is no input becomes a witness.
        tolerance: The most by which their means over three hours may differ, in their units.
    """

    sensors: Annotated[Words, Field(min_length=2, max_length=2)]
    tolerance: Positive

    @model_validator(mode="after")
    def _two_sensors(self) -> Self:
        if self.sensors[0] == self.sensors[1]:
            raise ValueError("name two different sensors")
        return self


class SpotCheck(Section):
    """A reading held against a reference value (PS-16 6.1.8).

    A failed check voids its day, and all until one passes. A passed check ends an open fault at its time, and clears
    nothing before it. Of checks with the same time, the last listed stands.

    Attributes:
        day: The time of the check, like 2025-06-02T14:30. A pass with only a date counts from the end of that day.
        sensor: The column of an input or a witness.
        reading: What the sensor read, in its units.
        reference: What it should have read.
        tolerance: The largest difference that passes.
    """

    day: Time
    sensor: str
    reading: float
    reference: float
    tolerance: Positive


class SensorSettings(Section):
    """Training freezes all but the last two in the model. Those come about later, so they are read when it runs.

    Attributes:
        budget: The share by which a sensor's disagreement may move an emission before it voids data; a smaller one
            is an advisory. At 0, every disagreement that has any effect voids data.
        false_alarm_rate: The share of healthy days on which any test of any sensor may fire.
        witnesses: Sensors that help the checks but are no inputs. Each needs a value in half of the development
            rows, may be absent later, and never voids data itself.
        redundant: Pairs of sensors that measure the same thing.
        tolerances: For any sensor, the offset in its units that is too small to be a fault however plainly it
            shows. The default is 0.08 standard deviations.
        set_points: Sensors that are never called frozen.
        spot_checks: Readings against reference values.
        reconciliation_approval: The Administrator's approval of reconciled data (PS-16 3.9), in words. With it,
            a twin or an estimate stands in for a failed input, or else the plausible reading that gives the highest
            emission.
    """

    budget: Annotated[float, Field(ge=0, le=0.1)] = 0.03
    false_alarm_rate: Annotated[float, Field(ge=1e-4, le=0.2)] = 0.01
    witnesses: Annotated[Words, Field(max_length=50)] = ()
    redundant: tuple[RedundantPair, ...] = ()
    tolerances: dict[str, Positive] = Field(default_factory=dict)
    set_points: Words = ()
    spot_checks: tuple[SpotCheck, ...] = ()
    reconciliation_approval: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)] | None = None


FROZEN_KEYS = {"budget", "false_alarm_rate", "witnesses", "redundant", "tolerances", "set_points"}
