"""`read`: plant files in, one table in time order out."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta, tzinfo
from functools import partial
from io import IOBase
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from certification import Finding
from pems.base import clock, names
from pems.base.arrays import Floats, Ints
from pems.base.clock import MICROSECOND
from pems.base.errors import InputError, Problems, did_you_mean, some
from pems.base.files import PathLike
from pems.base.table_files import TableLike, is_table
from pems.reading.column_units import Units
from pems.reading.data import Data, Source
from pems.reading.formats.grid import Grid
from pems.reading.formats.opening import open_grids
from pems.reading.formats.table import Table, find_table
from pems.reading.layouts import sampling
from pems.reading.layouts.blocks import Block, Reading
from pems.reading.layouts.joining import join, number_rows, put_in_order, share_labels
from pems.reading.layouts.long import long_blocks, long_layouts
from pems.reading.layouts.naming import Naming
from pems.reading.layouts.sheets import continues, holds_data
from pems.reading.layouts.wide import wide_blocks
from pems.reading.times.time_columns import find_time_columns
from pems.reading.times.zones import as_index, plant_clock
from pems.reading.values.numbers import Values
from pems.settings import DataSettings, Settings
from pems.settings.operation import columns_of

DataLike: TypeAlias = PathLike | TableLike | Data | Sequence[PathLike | TableLike]


def read(data: DataLike, settings: Settings | None = None) -> Data:
    """Read plant files or tables as one series in time order.

    Args:
        data: A path, a pandas, Polars or Arrow table, or a list of them. They are joined by time and column name.
        settings: Only the `[data]` table is used. What it does not state is worked out from each file.

    Returns:
        The table as `frame`, the units that the files state, and a finding for all that was left out or changed.

    Raises:
        InputError: A file cannot be read, or could be read in two ways. The message names the option that settles it.
    """
    return read_columns(data, (settings or Settings()).data)


def read_columns(
    data: DataLike,
    settings: DataSettings,
    *,
    numbers: Collection[str] = (),
    words: Collection[str] = (),
    either: Collection[str] = (),
    optional: Collection[str] = (),
    everything: bool = False,
    known_units: Mapping[str, str] | None = None,
) -> Data:
    """The named columns, which must be there unless `optional`; all if none is named or `everything` is set."""
    if isinstance(data, Data):
        # Its units are already known by name, and take the place of any that its headings give.
        keys = {"aliases", "timezone", "clock", "units", "user", "needs", "first_day", "last_day"}
        again = read_columns(
            data.frame,
            type(settings)(**{key: value for key, value in settings if key in keys}),
            numbers=numbers,
            words=words,
            either=either,
            optional=optional,
            everything=everything,
            known_units=data.units,
        )
        converted = [finding for finding in again.findings if finding.code in ("units_converted", "days_chosen")]
        return replace(data, frame=again.frame, units=again.units, findings=(*data.findings, *converted))
    required = list(dict.fromkeys([*numbers, *words, *either]))
    wanted, numbers = list(dict.fromkeys([*required, *optional])), [*numbers, *optional]
    items = _items(data)
    if not items:
        raise InputError("No data were given. Name at least one file.")
    naming = Naming(settings.aliases, wanted, everything or not wanted)
    reading = Reading(settings, naming, numbers, words, Units(settings), known_units or {})
    problems, tables, blocks = Problems(), [], []
    for item in items:
        with problems.gathering():
            for grid in _grids(item, settings):
                tables.append(find_table(grid, settings.header_row))
                blocks += _blocks(tables[-1], reading)
    problems.raise_any()
    where = tables[0].name if len(tables) == 1 else f"The data ({some([table.name for table in tables], 3)})"
    found = {name for block in blocks for name in block.columns}
    problems.add(*(reading.naming.not_found(name, where) for name in required if name not in found))
    for condition in (condition for condition in settings.where if condition not in reading.conditions_used):
        name, headings = columns_of(condition)[0], [name for table in tables for name in table.headings.values()]
        problems.add(f"{where} has no column {name!r}, which --where names. {did_you_mean(name, headings)}")
    problems.raise_any()
    if not blocks:
        raise InputError(f"{where} has no column but its time. Check the export, or state --separator.")

    findings: list[Finding] = []
    untimed = {id(block.table) for block in blocks if block.times is None}
    number_rows(blocks, settings, findings)
    zone = plant_clock([(block.table, block.zone) for block in blocks], settings)
    for block in blocks:
        put_in_order(block, settings)
    sources = tuple(
        _source(table, own, zone, id(table) not in untimed)
        for table in tables
        if (own := [b for b in blocks if b.table is table])
    )
    labels = share_labels(blocks)
    times, columns = join(blocks, settings, findings)
    # Resampling alone makes no hour's average of readings that are hours apart.
    step = clock.usual_step(times) if settings.resample and not settings.hold else None
    resampled = max(step, settings.resample or step) if step and step >= 1.5 * clock.HOUR else settings.resample
    times = _sample(times, columns, labels, settings, zone, findings)
    index = as_index(times, zone)
    interval = resampled or (settings.interval if untimed else None) or clock.usual_step(times)
    pa.default_memory_pool().release_unused()
    findings = [*dict.fromkeys(finding for table in tables for finding in table.findings), *findings]
    findings += dict.fromkeys(reading.units.findings)
    bad = {name: dict(kinds) for name, kinds in reading.bad.items()}
    finished = {name: Values(values, labels.get(name)).finished() for name, values in columns.items()}
    frame = _chosen_days(pd.DataFrame(finished, index=index, copy=False), settings, findings)
    return Data(frame, interval, reading.units.of, bad, sources, tuple(findings))


def _chosen_days(frame: pd.DataFrame, settings: DataSettings, findings: list[Finding]) -> pd.DataFrame:
    """The rows from --from to --to. They are cut last, so that a value held from an earlier day still counts."""
    first, last = settings.first_day, settings.last_day
    if not (first or last):
        return frame
    days = frame.index.tz_localize(None).normalize()
    kept = (days >= pd.Timestamp(first or days.min())) & (days <= pd.Timestamp(last or days.max()))
    asked = " ".join(f"{word} {day}" for word, day in (("from", first), ("up to", last)) if day)
    if not kept.any():
        raise InputError(
            f"The data run from {clock.show(frame.index[0])} to {clock.show(frame.index[-1])}, and have no row "
            f"{asked}. Correct --from or --to; if the files have no times, check --start."
        )
    if kept.all():
        return frame
    message = f"Only the days {asked} were used: {kept.sum():,} of {len(frame):,} rows."
    findings.append(Finding("days_chosen", message, severity="note"))
    return frame[kept]


def _items(data: Any) -> list[Any]:
    several = isinstance(data, Iterable) and not (isinstance(data, str | bytes | Mapping | IOBase) or is_table(data))
    return list(data) if several else [data]


def column_names(lists: Sequence[str], data: Sequence[PathLike], settings: DataSettings) -> list[str]:
    """The names in comma-separated lists, where a heading in the data may itself hold a comma."""
    known = list(settings.aliases)
    for item in data[:1]:
        with suppress(InputError):  # reading the data will report it
            for grid in _grids(item, settings):
                known += [cell for row in grid.head for cell in row if "," in cell]
    return names.split_list(lists, known)


def _blocks(table: Table, reading: Reading) -> list[Block]:
    if not any(table.sample(position) for position in table.headings):
        raise InputError(f"{table.name} has no rows of data under its header. Check the export.")
    groups = find_time_columns(table, reading.settings)
    if groups:
        table.grid.how["time column"] = ", ".join(" + ".join(table.headings[p] for p in group) for group in groups)
    layouts = long_layouts(table, groups, reading.settings)
    table.grid.how["layout"] = "long" if layouts else "wide"
    blocks = [block for layout in layouts for block in long_blocks(table, layout, reading)]
    blocks += () if layouts else wide_blocks(table, groups, reading)
    table.release()
    return blocks


def _grids(item: PathLike | TableLike, settings: DataSettings) -> list[Grid]:
    return open_grids(item, settings, partial(holds_data, settings=settings), partial(continues, settings=settings))


def _source(table: Table, blocks: Sequence[Block], zone: tzinfo | None, timed: bool) -> Source:
    times = [block.times for block in blocks if block.times is not None]
    start, end = as_index(np.array([min(t[0] for t in times), max(t[-1] for t in times)]), zone)
    rows = (sum if table.grid.how["layout"] == "long" else max)(map(len, times))
    path = table.grid.path
    return Source(
        table.name, str(path) if path else None, rows, clock.plain(start), clock.plain(end), timed, table.grid.how
    )


def _sample(
    times: Ints,
    columns: dict[str, Floats],
    labels: Collection[str],
    settings: DataSettings,
    zone: tzinfo | None,
    findings: list[Finding],
) -> Ints:
    """Applies --hold and --resample to `columns` in place, and gives the rows' times."""
    limit = settings.hold // MICROSECOND if settings.hold else None
    holding = f"each value held for at most {clock.spell(settings.hold)}" if settings.hold else "no value held"
    if settings.resample:
        step = settings.resample // MICROSECOND
        offset = (as_index(times[:1], zone)[0].utcoffset() or timedelta(0)) // MICROSECOND
        starts = sampling.grid(times, step, offset, len(columns))
        for name, values in columns.items():
            if name in labels:
                columns[name] = sampling.last_word(times, values, starts, step, limit)
            elif limit:
                columns[name] = sampling.mean_of_held(times, values, starts, step, limit)
            else:
                columns[name] = sampling.mean_of_readings(times, values, starts, step)
        message = (
            f"{len(times):,} rows were averaged to {len(starts):,} of {clock.spell(settings.resample)}, with {holding}."
        )
        findings.append(Finding("resampled", message, severity="note"))
        return starts
    if limit:
        filled = 0
        for name, values in columns.items():
            columns[name] = sampling.held(times, values, limit)
            filled += int(np.isfinite(columns[name]).sum() - np.isfinite(values).sum())
        findings.append(Finding("values_held", f"{filled:,} empty cells were filled, with {holding}.", severity="note"))
    elif sparse := [name for name, values in columns.items() if _logged_on_change(times, values)]:
        message = (
            f"Most rows have no reading of {some(sparse)}. If the historian stores a value only when it changes, "
            "say how long one stays valid with --hold (such as 15min), and even the rows out with --resample."
        )
        findings.append(Finding("sparse_columns", message, severity="note"))
    return times


def _logged_on_change(times: Ints, values: Floats) -> bool:
    """Few readings, at no steady rate; an analyser that is merely slower needs no hold."""
    read = ~np.isnan(values)
    if not 0 < read.mean() < 0.5:
        return False
    steps = np.diff(times[read])
    return len(steps) < 3 or bool((steps == np.median(steps)).mean() < 0.8)
