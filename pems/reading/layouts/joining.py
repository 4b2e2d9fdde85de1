"""Putting blocks in time order and joining them, in time or side by side."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from certification import Finding
from pems.base import clock
from pems.base.arrays import Floats, Ints
from pems.base.clock import MICROSECOND
from pems.base.errors import InputError, count, some
from pems.reading.formats.grid import MOST_CELLS
from pems.reading.formats.table import Table
from pems.reading.layouts.blocks import Block
from pems.reading.times.dates import HOUR
from pems.reading.times.declared import elapsed_scale
from pems.reading.times.time_columns import could_be_time
from pems.reading.times.zones import as_index, stated_zone
from pems.settings import DataSettings

DEFAULT_START = datetime(2000, 1, 1)
_MINUTE = 60_000_000
_MOST_REPEATS = 1024


def number_rows(blocks: Sequence[Block], settings: DataSettings, findings: list[Finding]) -> None:
    """Gives times to the files that have none: one series in the order given, or side by side."""
    untimed = [block for block in blocks if block.times is None]
    if not untimed:
        if settings.interval and not [block for block in blocks if _number_within_days(block, settings.interval)]:
            message = (
                "The data have their own times, so --interval and --start were not used. To average them, use "
                "--resample."
            )
            findings.append(Finding("interval_unused", message, severity="note"))
        return
    if settings.interval is None:
        raise _no_time_column(untimed[0].table)
    if settings.start is None:
        message = f"No --start was given, so the first row is dated {DEFAULT_START:%Y-%m-%d}."
        findings.append(Finding("start_assumed", message))
    start, name = settings.start or DEFAULT_START, stated_zone(settings)
    zone = clock.zone(name) if name else start.tzinfo
    first, step = (clock.on_clock(start, zone).as_unit("us").asm8.astype(np.int64), settings.interval // MICROSECOND)
    filled: dict[str, int] = {}
    for block in untimed:
        before = max(filled.get(name, 0) for name in block.columns)
        if (before + len(block)) * settings.interval.total_seconds() > 150 * 365 * 86400:
            raise InputError(f"{block.table.name}: at this --interval the rows span over 150 years. Correct it.")
        block.times, block.zone = first + step * np.arange(before, before + len(block)), zone
        filled |= dict.fromkeys(block.columns, before + len(block))


def _no_time_column(table: Table) -> InputError:
    """Offers --time-column only where some column could be one."""
    spaced = "if the rows are evenly spaced, give --interval (such as 1h) and --start."
    for position, heading in table.headings.items():
        if elapsed_scale(heading, table.units.get(position)):
            return InputError(
                f"{table.name}, column {heading!r} counts time from a start that the file does not give. State it "
                'with --start, such as --start "2025-05-12 07:30".'
            )
    said = f"{table.name} has no time column that could be recognised."
    if any(could_be_time(table, position) for position in table.headings):
        return InputError(f"{said} Name it with --time-column, or, {spaced}")
    return InputError(f"{said} Add one, or, {spaced}")


def _number_within_days(block: Block, interval: timedelta) -> bool:
    """Where a file has dates but no clock times, each day's rows follow from midnight at the stated interval."""
    assert block.times is not None
    times, step = block.times, interval // MICROSECOND
    steps, later = np.diff(times), occurrences(times) * step
    if not later.any() or ((steps != 0) & (steps < 23 * HOUR)).any() or later.max() >= 25 * HOUR:
        return False
    if as_index(times[:1], block.zone)[0].time() != datetime.min.time():
        return False
    if any(finding.code == "bad_rows_skipped" for finding in block.table.findings):
        raise InputError(
            f"{block.table.name} has only dates, so a row's place in its day is its time, and leaving one out would "
            "move those after it. Correct the bad rows, and do without --skip-bad-rows."
        )
    block.times = times + later
    block.table.note(
        "times_numbered", f"there are only dates; each day's rows were taken as {clock.spell(interval)} apart."
    )
    return True


def put_in_order(block: Block, settings: DataSettings) -> None:
    """Sorts a block's rows, and deals with stamps that repeat or that mark an interval's end."""
    assert block.times is not None
    times, table = block.times, block.table
    steps = np.diff(times)
    if (steps < 0).any():
        backward = slice(None, None, -1 if (steps < 0).sum() > (steps > 0).sum() else 1)
        order = np.arange(len(times))[backward][np.argsort(times[backward], kind="stable")]
        times = times[order]
        for name, values in block.columns.items():
            block.columns[name] = values[order]
        table.note("unsorted_rows", "the rows were not in time order, and were sorted.")
    if (repeats := occurrences(times)).any():
        times = _with_repeats(block, times, repeats)
    if settings.stamps == "end" and (step := clock.usual_step(times)):
        times = times - step // MICROSECOND
    block.times = times


def occurrences(times: Ints) -> Ints:
    """For times in order: 0 for the first row with a stamp, 1 for the second, and so on."""
    position = np.arange(len(times))
    return position - np.maximum.accumulate(np.where(np.r_[True, times[1:] != times[:-1]], position, 0))


def _with_repeats(block: Block, times: Ints, repeats: Ints) -> Ints:
    table, again = block.table, np.flatnonzero(repeats)
    minutes, sizes = np.unique(times, return_counts=True)
    first = clock.show(as_index(times[again[:1]], block.zone)[0])
    if sizes.max() > _MOST_REPEATS:
        raise InputError(f"{table.name}: over {_MOST_REPEATS:,} rows share one time. Check --time-column.")
    identical = all(np.array_equal(v[again], v[again - 1], equal_nan=True) for v in block.columns.values())
    step = clock.usual_step(minutes)
    lost_seconds = not (minutes % _MINUTE).any() and step == timedelta(minutes=1) and (sizes > 1).mean() > 0.5
    fell_back = any(finding.code == "clock_change" and "go back" in finding.message for finding in table.findings)
    several = bool(table.series)
    headed_again = any(finding.code == "repeated_header_rows" for finding in table.findings)
    if headed_again and not (identical or several) and 3 * len(again) > len(times):
        raise InputError(
            f"{table.name} has several tables, one under another, with different values for the same times (first at "
            f"{first}). Save each as a file of its own, and head each column with its tag."
        )
    if lost_seconds and not (identical or fell_back or several):
        usual = int(np.bincount(sizes)[::-1].argmax() * -1 + sizes.max())
        slots = np.repeat(np.maximum(sizes, usual), sizes)
        # A first minute that is short of rows began part-way through.
        repeats[: sizes[0]] += slots[0] - sizes[0]
        message = (
            f"most minutes have {usual} rows with one stamp, as when a spreadsheet drops the seconds. They were "
            "spread evenly over each minute, in the file's order."
        )
        table.note("seconds_restored", message, "warning")
        return times + repeats * _MINUTE // slots
    values = "the same values" if identical else "different values"
    message = (
        f"{count(len(again), 'row')} with the time of the row before and {values} (first at {first}). All are kept."
    )
    if table.series and not identical:
        message += (
            f" The column {table.series.partition(' == ')[0]!r} tells them apart, so the file seems to hold several "
            f'units. Choose one, as with --where "{table.series}".'
        )
    table.note("repeated_times", message, "warning")
    return times


def share_labels(blocks: Sequence[Block]) -> dict[str, list[str]]:
    """Recodes columns of words so that a code means the same word in every block."""
    shared: dict[str, dict[str, int]] = {name: {} for block in blocks for name in block.labels}
    for block in blocks:
        for name in shared.keys() & block.columns.keys():
            values = block.columns[name]
            known = np.isfinite(values)
            if name in block.labels:
                labels, codes = block.labels[name], values[known].astype(int)
            else:
                numbers, codes = np.unique(values[known], return_inverse=True)
                labels = [f"{number:.12g}" for number in numbers]
                if len(labels) > 100:
                    worded = next(other.table.name for other in blocks if name in other.labels)
                    raise InputError(
                        f"{name!r} holds numbers in {block.table.name} and words in {worded}. Correct one."
                    )
            values[known] = np.array([shared[name].setdefault(label, len(shared[name])) for label in labels])[codes]
    return {name: list(labels) for name, labels in shared.items()}


def join(blocks: Sequence[Block], settings: DataSettings, findings: list[Finding]) -> tuple[Ints, dict[str, Floats]]:
    """A row for each time in any block. A stamp that a block repeats gets a row for each repeat."""
    own = [block.times for block in blocks if block.times is not None]
    if len(blocks) == 1:
        return own[0], blocks[0].columns
    keys = [times * _MOST_REPEATS + occurrences(times) for times in own]
    same = all(np.array_equal(key, keys[0]) for key in keys)
    union = keys[0] if same else _distinct(np.concatenate(keys))
    tags = list(dict.fromkeys(name for block in blocks for name in block.columns))
    if len(union) * len(tags) > MOST_CELLS:
        raise InputError(f"Joined, the data would have over {MOST_CELLS:,} cells. Give fewer tags or a shorter period.")
    places = [np.searchsorted(union, key) for key in keys]
    columns, merged = {}, np.zeros(len(union), dtype=bool)
    for name in tags:
        joined = columns[name] = np.full(len(union), np.nan)
        having = [(block, rows) for block, rows in zip(blocks, places, strict=True) if name in block.columns]
        for block, rows in having:
            new, old = block.columns.pop(name), joined[rows]
            both = np.isfinite(old) & np.isfinite(new)
            merged[rows[both]] = True
            if both.any() and not settings.overlap and (clash := both & ~np.isclose(old, new, rtol=1e-9, atol=0)).any():
                row = rows[clash.argmax()]
                other = next(earlier for earlier, its in having if row in its)
                when = clock.show(as_index(union[[row]] // _MOST_REPEATS, block.zone)[0])
                raise InputError(
                    f"{other.table.name} and {block.table.name} give different values of {name!r} for "
                    f"{count(int(clash.sum()), 'time')}, first at {when}. If they are of one unit, choose which "
                    "file wins with --overlap first or --overlap last."
                )
            keep_old = np.where(both, settings.overlap != "last", np.isfinite(old) | np.isnan(new))
            joined[rows] = np.where(keep_old, old, new)
    if merged.any():
        files = some(list(dict.fromkeys(block.table.name for block in blocks)))
        rule = (
            f"; where they differ, the {settings.overlap} file wins" if settings.overlap else ", with the same values"
        )
        message = f"{count(int(merged.sum()), 'time')} in more than one of {files}{rule}. Each became one row."
        findings.append(Finding("files_overlap", message, severity="note"))
    return union // _MOST_REPEATS, columns


def _distinct(keys: Ints) -> Ints:
    keys.sort(kind="stable")  # merges the sorted runs in linear time
    return keys[np.r_[True, keys[1:] != keys[:-1]]]
