"""The [fuel_use] table of `unit.toml`. docs/subparts.md explains it."""

from typing import Annotated

from pydantic import Field

from pems.settings.operation import columns_of
from pems.settings.values import Condition, Positive, Section


class Fuel(Section):
    """How much of one fuel is burned: `[fuel_use.fuels.NAME]`.

    Attributes:
        flow: The column of its flow.
        units: The units of `flow`, as an amount for each hour, such as "kscf/h" or "gal/h".
        heating_value: The mmBtu in one such amount, at the higher heating value.
        when: Where fuels share a meter, the condition under which it measures this one, such as "Fuel == oil".
        most_percent: The annual capacity factor that the permit allows this fuel.
    """

    flow: str
    units: Annotated[str, Field(pattern=r"^\S.*/(h|hr)$")]
    heating_value: Positive
    when: Condition | None = None
    most_percent: Annotated[float, Field(gt=0, le=100)] | None = None

    @property
    def amount_units(self) -> str:
        return self.units.rpartition("/")[0].strip()


class FuelUse(Section):
    """The record of fuel and the annual capacity factors of 40 CFR 60.49b(d).

    Attributes:
        capacity: The maximum steady design heat input, in mmBtu/h.
        fuels: Each fuel, by its name.
    """

    capacity: Positive
    fuels: Annotated[dict[str, Fuel], Field(min_length=1)]

    @property
    def process_columns(self) -> list[str]:
        return [name for fuel in self.fuels.values() for name in (fuel.flow, *columns_of(fuel.when))]
