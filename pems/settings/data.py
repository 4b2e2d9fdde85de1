"""The [data], [operation] and [screening] tables of `unit.toml`."""

from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pems.settings.values import (
    Condition,
    Duration,
    Encoding,
    Section,
    Separator,
    Step,
    Time,
    Words,
    Zone,
    parse_condition,
)


def _conditions(texts: tuple[str, ...]) -> tuple[str, ...]:
    for text in texts:
        parse_condition(text)
    return texts


def _by_name(value: Any) -> Any:
    """A flag gives a list of NAME=UNITS where the file has a table."""
    if not isinstance(value, list | tuple):
        return value
    pairs = [[part.strip() for part in str(text).rsplit("=", 1)] for text in value]
    if any(len(pair) < 2 or not all(pair) for pair in pairs):
        raise ValueError("write each like Ambient=degC")
    return dict(pairs)


class DataSettings(Section):
    """How to read plant files. What is not stated is worked out from each file."""

    encoding: Encoding | None = None
    separator: Separator | None = None
    decimal: Literal[".", ","] | None = None
    sheet: Words = ()
    header_row: Annotated[int, Field(ge=1)] | None = None
    time_column: Words = ()
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    stamps: Literal["start", "end"] | None = None
    timezone: Zone | None = None
    clock: Zone | None = None
    interval: Step | None = None
    start: Time | None = None
    hold: Step | None = None
    resample: Step | None = None
    tag_column: str | None = None
    value_column: str | None = None
    quality_column: str | None = None
    good_quality: Words = ()
    missing_values: Words = ()
    where: Annotated[Words, AfterValidator(_conditions)] = ()
    skip_bad_rows: bool = False
    overlap: Literal["first", "last"] | None = None
    aliases: dict[str, str] = Field(default_factory=dict)
    units: Annotated[dict[str, str], BeforeValidator(_by_name)] = Field(
        default_factory=dict, exclude_if=lambda v: not v
    )


class Operation(Section):
    when: Condition | None = None
    load: str | None = None
    startup: Duration = timedelta(minutes=30)
    shutdown: Duration = timedelta(minutes=15)


class Period(Section):
    start: Time
    end: Time
    reason: str = ""

    @model_validator(mode="after")
    def _start_first(self) -> Self:
        if self.end.replace(tzinfo=None) <= self.start.replace(tzinfo=None):
            raise ValueError("end must come after start; the period is [start, end)")
        return self


class Screening(Section):
    exclude: tuple[Period, ...] = ()
    analyser_ok: Condition | None = None
    keep: tuple[
        Literal["unit_off", "input_frozen", "analyser_zero", "analyser_frozen", "calibration", "outlier"], ...
    ] = ()
