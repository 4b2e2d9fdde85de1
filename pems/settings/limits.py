"""The [limits] and [substitution] tables of `unit.toml`. docs/averages.md explains them."""

from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pems.settings.operation import columns_of
from pems.settings.values import Condition, Duration, Positive, Section

POUNDS = {"lb": 1.0, "tons": 2000.0, "kg": 1 / 0.45359237, "tonnes": 1000 / 0.45359237}
# The units of an output that can be totalled: its unit of mass, and whether it needs the heat input too.
MASS_RATES = {"lb/h": ("lb", False), "kg/h": ("kg", False), "lb/mmBtu": ("lb", True)}
# Each subpart's windows, the usual one first, and the share of a window's operating hours that must be valid.
_SUBPARTS: dict[str, tuple[tuple[tuple[str, int], ...], int]] = {
    "Db": ((("days", 30),), 0),  # 60.49b(g)(3)
    "KKKK": ((("hours", 4), ("days", 30)), 75),  # 60.4380(b)(1)
}
_LENGTHS = ("hours", "days", "months")
Conditions = Annotated[
    tuple[Condition, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
]


class LimitCase(Section):
    """Another value for the limit while all of the conditions hold.

    Attributes:
        when: One or more conditions, such as "Load < 75".
        value: The limit meanwhile.
    """

    when: Annotated[Conditions, Field(min_length=1)]
    value: Positive


class EmissionLimit(Section):
    """The most that an average or a total of one output may be.

    Attributes:
        value: The limit, in the output's units or in those of `total`.
        output: The output that is limited. Left out, it is the one with the table's own name.
        subpart: "Db" is 30 operating days with no least share of valid hours (60.49b(g)(3)); a finding says when the
            minimum data of 60.48b(f) are not met. "KKKK" is 4 operating hours, or `days = 30`, with 75 % valid
            (60.4380(b)).
        hours: The window's length in hours. With no length stated, it is one hour.
        days: Its length in days.
        months: Its length in months.
        block: Windows follow the clock or the calendar and do not overlap. Otherwise they roll.
        counting: An "operating" window passes over a shutdown, and a "clock" window does not. Months and totals count
            by the clock unless told otherwise.
        least_valid_percent: A window with a smaller share of valid hours has no average. With no subpart the default is
            our own choice, so set what the permit says.
        least_operating_minutes: Hours with less operation are left out, as some subparts allow.
        decimals: The figure is rounded, half away from zero, before it is compared. A figure equal to the limit is no
            excess.
        heat_input: A column of the heat input rate. Each hour is weighted by that rate times its operating time.
        total: The limit is on mass, in "lb", "tons", "kg" or "tonnes". The output must be in lb/h or kg/h, or in
            lb/mmBtu with a `heat_input` in mmBtu/h.
        output_units: The units in which `value` expects the output. A model that gives others is refused.
        heat_input_units: The units of `heat_input`, where the data state none.
        cases: Other values of the limit. The first case that holds applies.
        exclude: Rows are left out while any of these conditions holds.
        exclude_startup: Rows are left out for this long after a start.
    """

    value: Positive
    output: str | None = None
    subpart: Literal["Db", "KKKK"] | None = None
    hours: Annotated[int, Field(ge=1, le=8784)] | None = None
    days: Annotated[int, Field(ge=1, le=366)] | None = None
    months: Annotated[int, Field(ge=1, le=12)] | None = None
    block: bool = False
    counting: Literal["operating", "clock"] = "operating"
    least_valid_percent: Annotated[float, Field(ge=0, le=100)] = 75
    least_operating_minutes: Annotated[float, Field(ge=0, le=60)] = 0
    decimals: Annotated[int, Field(ge=0, le=9)] | None = None
    heat_input: str | None = None
    total: Literal["lb", "tons", "kg", "tonnes"] | None = None
    output_units: str | None = None
    heat_input_units: str | None = None
    cases: tuple[LimitCase, ...] = ()
    exclude: Conditions = ()
    exclude_startup: Annotated[Duration, Field(le=timedelta(days=1))] = timedelta(0)

    @model_validator(mode="before")
    @classmethod
    def _with_defaults_of_its_kind(cls, stated: Any) -> Any:
        if not isinstance(stated, dict):
            return stated
        if stated.get("total") or stated.get("months"):
            stated = {"counting": "clock"} | stated
        if isinstance(subpart := stated.get("subpart"), str):
            subpart = next((name for name in _SUBPARTS if name.lower() == subpart.lower()), subpart)
            if subpart in _SUBPARTS:
                windows, least = _SUBPARTS[subpart]
                usual = {} if any(map(stated.get, _LENGTHS)) else dict(windows[:1])
                stated = {"least_valid_percent": least} | stated | usual | {"subpart": subpart}
        return stated

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(bool(getattr(self, key)) for key in _LENGTHS) > 1:
            raise ValueError("give hours or days or months, not two of them")
        if self.block and {"hour": 24, "day": 1, "month": 12}[self.unit] % self.length:
            raise ValueError("a block is hours that divide a day, one day, or months that divide a year")
        if self.total and self.cases:
            raise ValueError("a total has one value; leave out its cases")
        if self.subpart:
            windows = _SUBPARTS[self.subpart][0]
            if self.block or self.total or self.counting == "clock" or (f"{self.unit}s", self.length) not in windows:
                allowed = " or ".join(f"{key} = {length}" for key, length in windows)
                raise ValueError(
                    f"Subpart {self.subpart} has a rolling average with {allowed}. Leave out subpart for any other"
                )
        return self

    @property
    def unit(self) -> str:
        return "month" if self.months else "day" if self.days else "hour"

    @property
    def length(self) -> int:
        return self.months or self.days or self.hours or 1

    @property
    def step(self) -> timedelta:
        """The longest that one hour, day or month of the window lasts."""
        return timedelta(days=31) if self.months else timedelta(days=1) if self.days else timedelta(hours=1)

    @property
    def period(self) -> str:
        """In words, such as '30-day rolling'."""
        return f"{self.length}-{self.unit}{'' if self.length == 1 else ' block' if self.block else ' rolling'}"

    @property
    def measure(self) -> str:
        """In words, such as '30-day rolling average'."""
        return f"{self.period} {'total' if self.total else 'weighted average' if self.heat_input else 'average'}"

    @property
    def values(self) -> list[float]:
        """Each that the limit may take, the usual one first."""
        return list(dict.fromkeys([self.value, *(case.value for case in self.cases)]))

    @property
    def conditions(self) -> list[str]:
        return [*self.exclude, *(condition for case in self.cases for condition in case.when)]

    @property
    def process_columns(self) -> list[str]:
        return [*filter(None, [self.heat_input]), *columns_of(*self.conditions)]


class Substitution(Section):
    """Missing-data substitution by 40 CFR 75.31 to 75.33, for the output with the table's name.

    Attributes:
        load: The column of the unit's load.
        max_load: The maximum load, which is divided into ten equal ranges.
        maximum: The output's maximum potential value.
    """

    load: str
    max_load: Positive
    maximum: Positive
