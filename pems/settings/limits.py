"""The [limits] and [substitution] tables of `unit.toml`. docs/averages.md explains them."""

from collections.abc import Iterator
from datetime import timedelta
from decimal import Decimal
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
    "GG": ((("hours", 4),), 0),  # 60.334(j)(1)(iii)(A)
    "KKKK": ((("hours", 4), ("days", 30)), 75),  # 60.4380(b)(1)
}
# Where each subpart counts every period of operation, starts and malfunctions too.
_AT_ALL_TIMES = {"Db": "60.44b(h)", "GG": "60.334(j)", "KKKK": "60.4375(a)"}
_LENGTHS = ("hours", "days", "months")
_ONE_OR_MORE = BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
Conditions = Annotated[tuple[Condition, ...], _ONE_OR_MORE]


class LimitCase(Section):
    """Another value for the limit while all of the conditions hold.

    Attributes:
        when: One or more conditions, such as "Load < 75".
        value: The limit meanwhile.
    """

    when: Annotated[Conditions, Field(min_length=1)]
    value: Positive


class Iso(Section):
    """The correction of a turbine's NOx to ISO conditions (60.335(b)(1)): three columns, or `worst_case`.

    Attributes:
        temperature: The column of the ambient temperature.
        humidity: That of the relative humidity, the dew point, or the water in the air by mass. Its units say which.
        pressure: That of the barometric pressure.
        worst_case: One factor for every hour, from the site's worst weather (60.334(b)(3)(ii)).
    """

    temperature: str | None = None
    humidity: str | None = None
    pressure: str | None = None
    worst_case: Annotated[float, Field(ge=1, le=3)] | None = None

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.temperature, self.humidity, self.pressure) if name]

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if len(self.columns) != (0 if self.worst_case else 3):
            raise ValueError("give the columns temperature, humidity and pressure, or else worst_case")
        return self


class Parameter(Section):
    """A parameter of a turbine's monitoring plan (60.4355). With neither end stated, it has the model's envelope.

    Attributes:
        name: Its column.
        low: The least that its average may be.
        high: The most.
    """

    name: str
    low: float | None = None
    high: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, stated: Any) -> Any:
        return {"name": stated} if isinstance(stated, str) else stated

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError("low is above high")
        return self


class EmissionLimit(Section):
    """The most that an average or a total of one output may be.

    Attributes:
        value: The limit, in the output's units, or in those of `total`, or with `power` in lb/MWh.
        output: The output that is limited. Left out, it is the one with the table's own name.
        subpart: "Db" is 30 operating days with no least share of valid hours (60.49b(g)(3)); a finding says when the
            minimum data of 60.48b(f) are not met. "KKKK" is 4 operating hours, or `days = 30`, with 75 % valid
            (60.4380(b)). "GG" is 4 operating hours (60.334(j)). A limit that departs from its subpart, as by excusing
            starts, is not reported under that name.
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
        heat_input: A column of the heat input rate. Each hour is weighted by that rate times its operating time,
            unless `power` is stated.
        total: The limit is on mass, in "lb", "tons", "kg" or "tonnes". The output must be in lb/h or kg/h, or in
            lb/mmBtu with a `heat_input` in mmBtu/h.
        output_units: The units in which `value` expects the output. A model that gives others is refused.
        heat_input_units: The units of `heat_input`, where the data state none.
        cases: Other values of the limit. The first case that holds applies.
        exclude: Rows are left out while any of these conditions holds.
        exclude_startup: Rows are left out for this long after a start.
        power: The column of the gross output, or several to be added. The limit is then in lb/MWh (60.4350(f)). The
            output must be in lb/h, or in lb/mmBtu with a `heat_input`.
        iso: Each hour is corrected to ISO conditions.
        parameters: For parameter monitoring (60.4380(c)): an average of any of these outside its range is an excess
            too, and an hour outside the model's envelope is no downtime.
        departures: How the limit departs from the subpart that it named. This is filled in when it is read.
    """

    value: Positive
    output: str | None = None
    subpart: Literal["Db", "GG", "KKKK"] | None = None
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
    power: Annotated[tuple[str, ...], _ONE_OR_MORE] = ()
    iso: Iso | None = None
    parameters: Annotated[tuple[Parameter, ...], _ONE_OR_MORE] = ()
    departures: tuple[str, ...] = ()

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
        if self.total and (self.power or self.iso):
            raise ValueError("a total is a mass; leave out power and iso")
        if self.parameters and (self.unit != "hour" or self.total or self.block):
            raise ValueError("parameters are judged on a rolling average of hours, 4 in the turbines' subparts")
        if len({parameter.name for parameter in self.parameters}) < len(self.parameters):
            raise ValueError("a parameter is listed twice")
        if self.subpart:
            windows = _SUBPARTS[self.subpart][0]
            if self.block or self.total or self.counting == "clock" or (f"{self.unit}s", self.length) not in windows:
                allowed = " or ".join(f"{key} = {length}" for key, length in windows)
                raise ValueError(
                    f"Subpart {self.subpart} has a rolling average with {allowed}. Leave out subpart for any other"
                )
            if departures := tuple(self._departures_from(self.subpart)):
                # The limit stands, since a permit may well set it. Only the subpart's name is taken from it.
                self.__dict__.update(subpart=None, departures=departures)
                self.model_fields_set.add("departures")
        return self

    def _departures_from(self, subpart: str) -> Iterator[str]:
        least, at_all_times = _SUBPARTS[subpart][1], _AT_ALL_TIMES[subpart]
        if self.exclude or self.exclude_startup or self.least_operating_minutes:
            yield f"leaves out some operation, where {at_all_times} counts all of it"
        if self.least_valid_percent != least:
            yield f"needs {self.least_valid_percent:g} % of a window's hours to be valid, in place of {least} %"
        if self.weighted:
            yield "weights the hours by heat input, in place of their arithmetic mean"
        places = max(-int(Decimal(repr(value)).normalize().as_tuple().exponent) for value in self.values)
        if self.decimals is not None and self.decimals < places:
            yield "rounds to fewer digits than the limit has, which 60.13(h)(3) does not allow"
        if subpart == "Db" and self.cases:
            yield "gives an hour its highest case, where 60.44b(b) prorates the fuels' limits by heat input"
        if subpart == "Db" and (self.power or self.iso):
            yield "converts the hours as a turbine's limit does"

    @property
    def weighted(self) -> bool:
        return bool(self.heat_input and not self.power)

    @property
    def converts(self) -> bool:
        """Whether each hour is multiplied by a factor of its own before it is averaged."""
        return bool(self.power or self.iso)

    @property
    def factor_columns(self) -> list[str]:
        """Those from which that factor comes."""
        heat_input = [self.heat_input] if self.power and self.heat_input else []
        return [*heat_input, *self.power, *(self.iso.columns if self.iso else ())]

    def units_given(self, output_units: str) -> str:
        """The units of `value`, for an output in these."""
        return self.total or ("lb/MWh" if self.power else f"{output_units} (ISO)" if self.iso else output_units)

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
        return f"{self.period} {'total' if self.total else 'weighted average' if self.weighted else 'average'}"

    @property
    def values(self) -> list[float]:
        """Each that the limit may take, the usual one first."""
        return list(dict.fromkeys([self.value, *(case.value for case in self.cases)]))

    @property
    def conditions(self) -> list[str]:
        return [*self.exclude, *(condition for case in self.cases for condition in case.when)]

    @property
    def process_columns(self) -> list[str]:
        named = [self.heat_input, *self.factor_columns, *(parameter.name for parameter in self.parameters)]
        return list(dict.fromkeys([*filter(None, named), *columns_of(*self.conditions)]))


class Substitution(Section):
    """Missing-data substitution by 40 CFR 75.31 to 75.36, for the output with the table's name and by its gas.

    Attributes:
        load: For NOx, the column of the unit's load.
        max_load: For NOx, the maximum load, which is divided into ten equal ranges.
        maximum: The output's maximum potential value.
        minimum: For O2, its minimum potential value instead.
    """

    load: str | None = None
    max_load: Positive | None = None
    maximum: Positive | None = None
    minimum: Annotated[float, Field(ge=0, le=21)] | None = None
