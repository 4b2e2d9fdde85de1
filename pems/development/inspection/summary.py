"""`inspect`: how plant files were read, and each column's range, gaps, frozen stretches and bad values."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from certification import Finding
from pems.base import clock, progress
from pems.base.arrays import Ints, Mask
from pems.base.errors import count, some
from pems.base.results import Shown
from pems.development.screening import signals
from pems.development.screening.operating_condition import find_stops
from pems.reading import Data, DataLike
from pems.reading.series import read_columns
from pems.roles import with_roles
from pems.settings import Settings, Site
from pems.settings.operation import columns_of, is_false

_MOST_LISTED = 20


@dataclass(frozen=True)
class Stretch:
    """The period [start, end)."""

    start: datetime
    end: datetime
    length: timedelta


@dataclass(frozen=True)
class Stretches:
    """How many there are, their length together, and the longest twenty, longest first."""

    count: int = 0
    total: timedelta = timedelta(0)
    longest: tuple[Stretch, ...] = ()


@dataclass(frozen=True)
class Column:
    """`missing` counts the rows without a value, and `bad` those of them that held something else, by kind.

    A column of words has `words`, the commonest twenty with their counts, and no range.
    """

    name: str
    units: str | None
    readings: int
    missing: int
    bad: dict[str, int]
    gaps: Stretches
    minimum: float | None = None
    median: float | None = None
    maximum: float | None = None
    outliers: int = 0
    frozen: Stretches = field(default_factory=Stretches)
    words: dict[str, int] | None = None


@dataclass(frozen=True)
class Inspection(Shown):
    """`gaps` are the periods with no row at all. `data.frame` is the clean table."""

    data: Data
    columns: tuple[Column, ...]
    gaps: Stretches
    findings: tuple[Finding, ...]
    site: Site


def inspect(data: DataLike, settings: Settings | None = None) -> Inspection:
    """Read plant files as every command would, and describe what was found.

    Args:
        data: Plant files, or a table.
        settings: The unit's settings. `[data]` says how to read the files. Frozen stretches and outliers are sought
            only while the unit runs, as `[operation]` states or the data suggest.

    Returns:
        Each column's range, bad values, gaps, frozen stretches and outliers. `data.frame` is the table as it was read.
    """
    settings = settings or Settings()
    read = read_columns(data, settings.data, either=columns_of(settings.operation.when), everything=True)
    frame = read.frame
    # A sensor that rests while the unit is off is not frozen.
    condition = settings.operation.when or find_stops(
        frame, list(settings.targets), with_roles(frame, settings, read.units)
    )
    running = ~is_false(condition, frame)
    columns = []
    for done, name in enumerate(frame.columns):
        progress.report(f"Inspecting {name}", done / frame.shape[1])
        columns.append(_column(read, name, running))
    gaps = _gaps(frame.index.asi8, frame.index)
    findings = [*read.findings, *_findings(columns, gaps)]
    if not running.all():
        message = (
            f"The unit {'is' if settings.operation.when else 'seems to be'} off in "
            f"{count(int((~running).sum()), 'row')}, where {condition} does not hold. Frozen stretches and outliers "
            "were looked for in the others."
        )
        findings.append(Finding("unit_off", message, severity="note"))
    return Inspection(read, tuple(columns), gaps, tuple(findings), settings.site)


def _column(read: Data, name: str, running: Mask) -> Column:
    column, index = read.frame[name], read.frame.index
    present = column.notna().to_numpy()
    readings = int(present.sum())
    gaps = _gaps(index.asi8[present], index)
    common = (name, read.units.get(name), readings, len(column) - readings, read.bad.get(name, {}), gaps)
    if not pd.api.types.is_numeric_dtype(column):
        return Column(*common, words={str(w): int(n) for w, n in column.value_counts().head(_MOST_LISTED).items() if n})
    if not readings:
        return Column(*common)
    low, middle, high = np.quantile(column.to_numpy()[present], [0, 0.5, 1]).tolist()
    times, values = index.asi8[present & running], column.to_numpy()[present & running]
    firsts, stops = signals.frozen_stretches(times, values)
    frozen = _stretches(times[firsts], times[stops - 1] + _step(times), index)
    return Column(*common, low, middle, high, int(signals.gross_outliers(values).sum()), frozen)


def _step(times: Ints) -> int:
    return (clock.usual_step(times) or timedelta(0)) // clock.MICROSECOND


def _gaps(times: Ints, index: pd.DatetimeIndex) -> Stretches:
    """Where readings are absent, judged by the signal's own rate. Irregular ones must be far later than usual."""
    if not len(times):
        return Stretches()
    step = _step(times) or _step(index.asi8)
    # The data's first and last rows bound a column that starts late or ends early.
    edges = np.r_[index.asi8[0] - step, times, index.asi8[-1] + _step(index.asi8)]
    steps = np.diff(edges)
    moving = steps[steps > 0]
    regular = not len(moving) or (np.abs(moving - step) <= step / 10).mean() >= 0.6
    before = np.flatnonzero(steps > (1.5 if regular else 20) * step)
    return _stretches(edges[before] + step, edges[before + 1], index)


def _stretches(starts: Ints, ends: Ints, index: pd.DatetimeIndex) -> Stretches:
    def time(micros: int) -> datetime:
        return clock.plain(pd.Timestamp(int(micros), unit="us", tz=index.tz))

    lengths = ends - starts
    longest = [
        Stretch(time(starts[n]), time(ends[n]), int(lengths[n]) * clock.MICROSECOND)
        for n in np.argsort(-lengths, kind="stable")[:_MOST_LISTED]
    ]
    return Stretches(len(lengths), int(lengths.sum()) * clock.MICROSECOND, tuple(longest))


def _findings(columns: list[Column], gaps: Stretches) -> Iterator[Finding]:
    def longest(stretches: Stretches) -> str:
        return (
            f"the longest is {clock.roughly(stretches.longest[0].length)} from {clock.show(stretches.longest[0].start)}"
        )

    if gaps.count:
        yield Finding("gaps", f"The rows have {count(gaps.count, 'gap')} in time; {longest(gaps)}.", severity="note")
    if empty := [column.name for column in columns if not column.readings]:
        yield Finding("empty_columns", f"There is no reading at all of {some(empty, 20)}.")
    if constant := [c.name for c in columns if c.readings > 1 and c.minimum is not None and c.minimum == c.maximum]:
        yield Finding("constant_columns", f"The value never changes in {some(constant, 20)}.", severity="note")
    for column in columns:
        if column.frozen.count:
            message = f"{column.name} is frozen in {count(column.frozen.count, 'period')}; {longest(column.frozen)}."
            yield Finding("frozen", message)
        if column.outliers:
            message = f"{column.name} has {count(column.outliers, 'reading')} far outside the range of all the others."
            yield Finding("outliers", message)
