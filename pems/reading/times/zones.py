"""From wall-clock readings to instants, through both clock changes."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from pems.base import clock
from pems.base.arrays import Ints
from pems.base.errors import InputError
from pems.reading.formats.table import Table
from pems.reading.times.dates import DAY, HOUR
from pems.reading.times.declared import STANDARD, standard_offset
from pems.reading.times.numbered_hours import counted_instants
from pems.reading.times.wall_clock import NONE, Stamps
from pems.settings import DataSettings


def as_index(micros: Ints, zone: tzinfo | None = None) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(micros.view("datetime64[us]"), name="timestamp")
    return index if zone is None else index.tz_localize("UTC").tz_convert(zone)


def _shown(micros: int) -> str:
    return clock.show(pd.Timestamp(int(micros), unit="us"))


def stated_zone(settings: DataSettings) -> str | None:
    return settings.timezone or settings.clock


def instants(
    table: Table, position: int, stamps: Stamps, rows: Ints, settings: DataSettings
) -> tuple[Ints, tzinfo | None]:
    """Microseconds since 1970 in UTC, with the stamps' zone; or, with no zone known, wall-clock readings.

    `stamps` are those of one series in the file's order, and `rows` their rows in the table.
    """
    name = stated_zone(settings) or (stamps.zone if stamps.offset is None else None)
    mark_ends = settings.stamps == "end"
    if stamps.offset is None and name is None:
        counted_instants(table, position, stamps, rows, None, mark_ends)
        if stamps.declared and stamps.declared[0] != STANDARD:
            table.grid.how["stated zone"], who = stamps.declared
            table.note("declared_clock", f"{who}. Times are as written; --timezone puts them on the plant's clock.")
        return stamps.wall, None
    bare = np.ones(len(rows), dtype=bool) if stamps.offset is None else stamps.offset == NONE
    result = stamps.wall if stamps.offset is None else stamps.wall - np.where(bare, 0, stamps.offset)
    if name is None:
        if bare.any():
            row = rows[bare.argmax()]
            raise InputError(
                f"{table.at(row, position)}: {table.cell(row, position)!r} has no time zone, though other rows "
                "have one. State the plant's with --timezone."
            )
        assert stamps.offset is not None
        # Where offsets change with the season, the smallest is standard time.
        own = clock.zone(stamps.zone) if stamps.zone else timezone(timedelta(microseconds=int(stamps.offset.min())))
        return result, own
    if bare.any():
        result = result.copy()
        own_zone = stamps.zone or (
            _declared(table, stamps.wall[bare], stamps.declared, name) if stamps.declared else name
        )
        result[bare] = counted_instants(table, position, stamps.take(bare), rows[bare], clock.zone(own_zone), mark_ends)
        bare &= result == NONE
        result[bare] = _localized(table, position, stamps.wall[bare], rows[bare], own_zone)
    return result, clock.zone(name)


def _declared(table: Table, wall: Ints, declared: tuple[str, str], stated: str) -> str:
    """The zone that the file declares, unless its own rows show the stated zone's change of clocks."""
    (name, who), zone = declared, clock.zone(stated)
    index = as_index(np.unique(wall // HOUR * HOUR))
    standard = standard_offset(zone, index[0].year)
    name = standard if name == STANDARD else name
    as_stated, as_declared = (
        index.tz_localize(z, ambiguous="NaT", nonexistent="NaT") for z in (zone, clock.zone(name))
    )
    if name == "UTC":
        table.note("heading_utc", f"{who}, so its times were taken as UTC.")
    elif not np.array_equal(as_stated.asi8, as_declared.asi8):
        # Hourly rows that lack just the hour which the clocks skip are in daylight time, whatever the file says.
        alone = index[1:][np.diff(index.asi8) == 2 * HOUR] - pd.Timedelta(hours=1)
        skipped = alone.tz_localize(zone, ambiguous=np.ones(len(alone), bool), nonexistent="NaT").isna()
        if skipped.any() and len(alone) < len(index) / 100 + 2:
            message = (
                f"{who}, but its rows skip the hour that the clocks of {stated} skip, so they were read in that zone."
            )
            table.note("declared_clock", message, "warning")
            return stated
        message = f"{who}, so its times were read at {name}, and not as the clocks of {stated} show them."
        table.note("declared_clock", message, "warning")
    return name


def require_halves_of_day(table: Table, position: int, wall: Ints, rows: Ints) -> None:
    """Refuses a 12-hour clock that has lost its AM and PM, whose afternoons would be sorted among the mornings."""
    hours = wall[:5_000] % DAY // HOUR
    if len(hours) < 4 or hours.min() < 1 or hours.max() > 12:
        return
    steps = np.diff(wall[:5_000])
    usual = np.median(steps[steps != 0]) if steps.any() else 0
    if len(at := np.flatnonzero((steps == usual - np.sign(usual) * DAY / 2) & (abs(np.diff(hours)) == 11))):
        raise InputError(
            f"{table.at(rows[at[0] + 1], position)}: the hours run from 12 on to 1, and nothing says AM or PM. "
            "Export the times on a 24-hour clock, or with AM and PM."
        )


def require_one_date_order(table: Table, position: int, wall: Ints, rows: Ints) -> None:
    """Refuses dates in which a spreadsheet has exchanged day and month wherever it could, up to the 12th."""
    if len(wall) < 3 or (steps := np.diff(wall)).min() > -20 * DAY or steps.max() <= 0:
        return
    firsts = np.flatnonzero(np.r_[True, np.diff(wall // DAY) != 0])
    days = as_index(wall[firsts]).normalize()
    if len(days) < 4 or len(days) > 20_000 or not (early := days.day <= 12).any() or early.all():
        return
    exchanged = [day.replace(month=day.day, day=day.month) if day.day <= 12 else day for day in days]
    apart = np.diff(pd.DatetimeIndex(exchanged).as_unit("us").asi8) // DAY
    if ((apart > 0).all() or (apart < 0).all()) and np.abs(apart).max() < 20 and len(set(days.month[early])) > 1:
        first = int(np.flatnonzero(days != pd.DatetimeIndex(exchanged))[0])
        raise InputError(
            f"{table.at(rows[firsts[first]], position)}: the dates jump between months, and would run on if this one "
            f"were {exchanged[first]:%Y-%m-%d}. A spreadsheet may have exchanged day and month up to the 12th. Export "
            "the file again, with dates like 2025-05-12."
        )


def with_closing_midnights(table: Table, stamps: Stamps, rows: Ints) -> Stamps:
    """A report may end each day with 00:00 under that day's date, meaning 24:00."""
    if len(stamps.wall) < 3 or not len(zeros := np.flatnonzero(stamps.wall % DAY == 0)):
        return stamps
    steps = np.diff(stamps.wall)
    forward = 1 if (steps > 0).sum() >= (steps < 0).sum() else -1
    before = stamps.wall[(zeros - forward).clip(0, len(steps))] - stamps.wall[zeros]
    zeros, before = zeros[(before > 0) & (before < DAY)], before[(before > 0) & (before < DAY)]
    if not len(zeros) or (forward * steps < 0).sum() > 2 * len(zeros) + len(steps) / 20:
        return stamps
    after = stamps.wall[(zeros + forward).clip(0, len(steps))] - stamps.wall[zeros]
    usual = np.median(np.abs(steps[steps != 0]))
    closing = zeros[(DAY - before <= max(3 * usual, HOUR)) & ((after >= DAY) | (after == 0))]
    if not len(closing):
        return stamps
    wall = stamps.wall.copy()
    first = 0 if forward > 0 else -1
    if wall[first] % DAY == 0 and DAY < wall[first + forward] - wall[first] <= DAY + usual:
        closing = np.sort(np.r_[closing, first % len(wall)])
    wall[closing] += DAY
    if not any(finding.code == "closing_midnight" for finding in table.findings):
        message = (
            f"{table.row_list(rows[closing])}: 00:00 closes the day whose date it bears, so it was moved to the next "
            "date. If each time marks the end of its interval, state --stamps end."
        )
        table.note("closing_midnight", message, "warning")
    return replace(stamps, wall=wall, midnight=None)


def _localized(table: Table, position: int, wall: Ints, rows: Ints, name: str) -> Ints:
    zone, index = clock.zone(name), as_index(wall)
    result: Ints = np.array(index.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").asi8)
    odd = np.flatnonzero(result == NONE)
    both = [
        index[odd].tz_localize(zone, ambiguous=np.full(len(odd), dst), nonexistent="NaT").asi8 for dst in (True, False)
    ]
    first, second = np.minimum(*both), np.maximum(*both)
    if (first == NONE).any():
        at = odd[(first == NONE).argmax()]
        raise InputError(
            f"{table.at(rows[at], position)}: {_shown(wall[at])} does not exist in {name}; the clocks went forward. "
            "If the file keeps standard time all year, give its offset: "
            f"--timezone={standard_offset(zone, index[at].year)}."
        )
    newest_first = len(wall) > 1 and np.sign(np.diff(wall)).sum() < 0 and wall[0] > wall[-1]
    days = wall[odd] // (24 * HOUR)
    for day in np.unique(days):
        which = np.flatnonzero(days == day)[:: -1 if newest_first else 1]
        later = _second_pass(wall[odd[which]])
        if later is None:
            message = (
                f"{_shown(wall[odd[which[0]]])} falls in the hour that the clock change repeats, and the file "
                "does not show which pass is meant. The first (daylight time) was taken."
            )
            table.note("clock_change", message, "warning")
        result[odd[which]] = first[which] if later is None else np.where(later, second[which], first[which])
    return result


def _second_pass(wall: Ints) -> np.ndarray | None:
    """Which readings of a repeated hour belong to its second pass, or None where nothing tells."""
    backward = np.flatnonzero(np.diff(wall) < 0)
    if len(backward) == 1:
        return np.arange(len(wall)) > backward[0]
    repeats = pd.Series(wall).groupby(wall)
    sizes = repeats.transform("size").to_numpy()
    return None if sizes.max() == 1 else np.asarray(repeats.cumcount().to_numpy() >= sizes / 2)


def note_clock_changes(table: Table, wall: Ints) -> None:
    """For stamps without a zone: say where they look as if the clocks changed."""
    order = np.sort(wall) if (np.diff(wall) < 0).any() else wall
    steps, step = np.diff(order), clock.usual_step(order)
    usual = step // timedelta(microseconds=1) if step else 0
    for at, months, change in (
        (order[1:][steps == 0], (4, 10, 11), "the hour from {} is repeated, as when the clocks go back"),
        (
            order[:-1][steps == HOUR + usual] + usual,
            (3, 4, 9, 10),
            "the hour from {} is absent, as when the clocks go forward",
        ),
    ):
        times = as_index(at[: 10**6])
        night = (times.day_of_week == 6) & times.month.isin(months) & (times.hour >= 1) & (times.hour <= 3)
        if night.any() and (len(months) == 4 or night.mean() > 0.2):
            message = (
                f"{change.format(clock.show(times[night][0]))}. No row was lost or merged, but only a time zone "
                "places rows rightly across a daylight-saving clock change: state it with --timezone."
            )
            table.note("clock_change", message, "warning")


def plant_clock(zones: Sequence[tuple[Table, tzinfo | None]], settings: DataSettings) -> tzinfo | None:
    """The stated clock, else the stated zone, else that of the files, which must all have one or all lack one."""
    if name := settings.clock or settings.timezone:
        return clock.zone(name)
    declared = {
        clock.zone(name): (table.name, name) for table, _ in zones if (name := table.grid.how.get("stated zone"))
    }
    if len(declared) > 1:
        (one, its), (other, others), *_ = declared.values()
        raise InputError(
            f"The times in {one} are at {its}, and those in {other} at {others}. State the plant's with --timezone."
        )
    by_zone = {zone: table.name for table, zone in zones}
    aware = [zone for zone in by_zone if zone is not None]
    if aware and None in by_zone:
        raise InputError(
            f"The times in {by_zone[aware[0]]} have a time zone and those in {by_zone[None]} do not. "
            "State the plant's with --timezone."
        )
    # A named zone has no one offset; among offsets, the one furthest from UTC is the plant's standard time.
    fixed = [zone for zone in aware if zone.utcoffset(None)]
    named = [zone for zone in aware if zone.utcoffset(None) is None]
    return next(iter(named or sorted(fixed, key=lambda zone: zone.utcoffset(None) or timedelta(0)) or aware), None)
