"""The [data], [operation] and [screening] tables of `unit.toml`."""

from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from pems.settings.values import (
    Condition,
    Day,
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
    """How to read plant files. What is not stated is worked out from each file.

    A model remembers `aliases`, `timezone`, `clock` and `missing_values`, which describe the plant. Give the others
    again for each export.

    Attributes:
        encoding: The text encoding, such as "cp1252".
        separator: The character between columns, or the word "tab" or "space".
        decimal: The decimal mark, "." or ",".
        sheet: A workbook's sheets, by name or number; "*" joins them all. A path may also end in `::NAME`. Left out, it
            is the one visible table, with the sheets that continue it.
        header_row: The number of the row that names the columns, from 1.
        time_column: The time column, or a date column and a time column.
        date_order: Which comes first in a date such as 03/04/2025. Left out, the whole column decides, and dotted dates
            are day first. Failing that, a serial column, the heading, or the order in which rows run on across midnight
            decides; otherwise the file is refused.
        stamps: Whether a time marks the "start" of its interval, as is assumed, or the "end", which moves it back one
            step. Hours numbered 1 to 24 always move back one hour, and a 00:00 that closes its day moves to the next
            date.
        timezone: The zone of times that carry none, such as "America/Chicago" or "-06:00". An offset or abbreviation in
            the cell wins over it (CST is US Central). So does one in the heading or preamble, with a warning if they
            conflict.
        clock: The zone that defines a day and an hour, if it is not `timezone`.
        interval: The time between rows, for data with no times. With dates only, it spaces each day's rows from
            midnight.
        start: The time of the first row, for data with no times, or with only elapsed or clock times. Left out, it is
            the date in the preamble, or for untimed rows 2000-01-01, with a warning.
        hold: The longest that a value stays valid where only changes are logged. A bad reading ends the hold.
        resample: Average the rows to this interval. With `hold`, the mean is weighted by time, and needs a value for
            half the interval (or the whole hold, if that is shorter).
        tag_column: The column of tag names in a long export.
        value_column: The column of values in a long export.
        quality_column: The column of quality codes in a long export.
        good_quality: The quality codes that mean good. Left out, they are words such as Good, 192 to 255 (OPC DA) and
            the good OPC UA statuses. Systems disagree on 0 and 1, so the good one is that which alone has non-zero
            values.
        missing_values: Further words or numbers that mean missing.
        where: Read only the rows that meet these conditions, such as "Unit ID == 1".
        first_day: The first day to use, on the plant clock. The flag is `--from`. A process history is read whole.
        last_day: The last day to use, to its end. The flag is `--to`.
        skip_bad_rows: Leave out, and count, the rows that cannot be read.
        overlap: Which file wins, "first" or "last", where two give different values for one time. Left out, such files
            are refused.
        aliases: Short names for tags, such as `{ Load = "U1.GEN.MW.PV" }`.
        units: The units of columns whose file states none, such as `{ Ambient = "degC" }`. The flag is
            `--column-units`.
    """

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
    first_day: Day | None = None
    last_day: Day | None = None
    skip_bad_rows: bool = False
    overlap: Literal["first", "last"] | None = None
    aliases: dict[str, str] = Field(default_factory=dict)
    units: Annotated[dict[str, str], BeforeValidator(_by_name)] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _days_in_order(self) -> Self:
        if self.first_day and self.last_day and self.first_day > self.last_day:
            raise ValueError(f"the first day, {self.first_day}, is after the last, {self.last_day}. Swap them")
        return self

    def for_every_day(self) -> Self:
        """The same way of reading, with no first or last day."""
        return type(self)(**{key: getattr(self, key) for key in self.model_fields_set - {"first_day", "last_day"}})

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A version 1 file has no such keys, and must be written as it was."""
        return {
            key: value for key, value in dump(self).items() if value or key not in ("units", "first_day", "last_day")
        }


class Operation(Section):
    """When the unit runs.

    Attributes:
        when: A column, one of `>` `>=` `<` `<=` `==` `!=`, and a value, such as "Gas > 5". The flag is `--operating`.
        load: The column that shows the operating level.
        startup: How long after a stop the mode is startup. It is at least one row, unless it is "0s".
        shutdown: How long before a stop the mode is shutdown, likewise.
    """

    when: Condition | None = None
    load: str | None = None
    startup: Duration = timedelta(minutes=30)
    shutdown: Duration = timedelta(minutes=15)


class Period(Section):
    """A period to leave out of training, on the plant clock.

    Attributes:
        start: Its first moment.
        end: The first moment after it.
        reason: Why it is left out.
    """

    start: Time
    end: Time
    reason: str = ""

    @model_validator(mode="after")
    def _start_first(self) -> Self:
        if self.end.replace(tzinfo=None) <= self.start.replace(tzinfo=None):
            raise ValueError("end must come after start; the period is [start, end)")
        return self


class Screening(Section):
    """What is left out of the training data.

    Attributes:
        exclude: Periods to leave out.
        analyser_ok: A condition under which the analyser's readings are valid, such as "CEMS_Status == 0".
        keep: The checks to switch off: "unit_off" (the search for stops), "input_frozen", "analyser_zero",
            "analyser_frozen", "calibration" and "outlier" (of inputs and target).
    """

    exclude: tuple[Period, ...] = ()
    analyser_ok: Condition | None = None
    keep: tuple[
        Literal["unit_off", "input_frozen", "analyser_zero", "analyser_frozen", "calibration", "outlier"], ...
    ] = ()
