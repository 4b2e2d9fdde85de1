"""What entries would do to the table of hours, worked out before they are saved. Nothing is written."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import groupby
from typing import Any

import pandas as pd

from pems.base import clock
from pems.base.errors import count
from pems.base.figures import fixed
from pems.compliance.periodic.summary import summarise_limit
from pems.monitoring.averages import hourly_averages
from pems.plant_db import hour_table, hours
from pems.plant_db.entries import Record, Sample
from pems.plant_db.ledger import compact
from pems.plant_db.logbook.annotations import Draft, entry_numbered, period_of
from pems.plant_db.logbook.comments import read_comments
from pems.plant_db.queries import Queries
from pems.plant_db.times import DAY, NEVER
from pems.runtime.configurations import Setups
from pems.runtime.day_evaluation import open_faults
from pems.runtime.entries.spot_checks import as_stated, with_checks
from pems.runtime.recorded_data import recorded_data

# A spot check bears on every later day. Its effect is followed this far, or for this many samples if they are fewer.
_MOST_DAYS_FOLLOWED, _MOST_SAMPLES_FOLLOWED = 31, 200_000
_MOST_LINES = 8


@dataclass(frozen=True)
class Change:
    """A run of hours that go from one status and cause to another."""

    start: datetime
    end: datetime
    hours: int
    before: str
    after: str


@dataclass(frozen=True)
class Effect:
    """`lost` valid hours become invalid, and `regained` invalid ones valid or off. `lines` say it all in words."""

    lost: int
    regained: int
    changes: tuple[Change, ...]
    lines: tuple[str, ...]
    warnings: tuple[str, ...] = ()


class _Supposing(Queries):
    """The database as it would be with these drafts entered."""

    def __init__(self, queries: Queries, drafts: Sequence[Draft]) -> None:
        self.execute = queries.execute
        self._drafts = [
            (draft.kind, Record(NEVER + number, draft.at, 0, json.loads(compact(draft.body))))
            for number, draft in enumerate(drafts)
        ]
        self._gone = [(draft.body["start"], draft.at) for draft in drafts if draft.kind == "samples_withdrawn"]

    def records(self, kind: str, first: int = -NEVER, stop: int = NEVER) -> list[Record]:
        supposed = [record for own, record in self._drafts if own == kind and first <= record.at < stop]
        return super().records(kind, first, stop) + supposed

    def latest(self, kind: str, first: int = -NEVER, stop: int = NEVER) -> Record | None:
        return (
            next(reversed(self.records(kind, first, stop)), None)
            if kind == "withdrawal"
            else super().latest(kind, first, stop)
        )

    def as_first_given(self, first: int, stop: int, limit: int = -1) -> list[Sample]:
        samples = super().as_first_given(first, stop, limit)
        return [s for s in samples if not any(a <= s.time < b for a, b in self._gone)] if self._gone else samples

    def pending(self, first: int = -NEVER, stop: int = NEVER) -> dict[int, int]:
        days = (day for a, b in self._gone for day in range(self.clock.day(a), self.clock.day(b - 1) + 1))
        return super().pending(first, stop) | {day: 0 for day in days if first <= day < stop}


def effect_of(
    queries: Queries, drafts: Sequence[Draft], remembered: hours.Remembered, setups: Setups | None = None
) -> Effect:
    """Without the service's `setups`, it cannot tell what a spot check does."""
    supposing, warnings = _Supposing(queries, drafts), tuple(text for draft in drafts for text in draft.warnings)
    entries = [entry_numbered(queries, d.at) if d.kind == "withdrawal" else (d.kind, d) for d in drafts]
    periods = [period_of(queries, kind, entry) for kind, entry in entries]
    if not periods:
        return Effect(0, 0, (), ("No hour changes.",), warnings)
    first, stop, kinds = min(periods)[0], max(end for _, end in periods), {kind for kind, _ in entries}
    if "spot_check" in kinds:
        if not setups:
            return Effect(0, 0, (), ("The service will evaluate the days from that of the check again.",), warnings)
        effect = _of_spot_check(queries, supposing, setups, first)
        later = ("A failed check voids each later hour too, until one passes.",) * (
            drafts[0].body.get("passed") is False
        )
        return replace(effect, lines=(*effect.lines, *later), warnings=warnings)
    if "samples_withdrawn" in kinds and drafts[0].kind == "withdrawal":
        line = f"The {count(entries[0][1].body['count'], 'sample')} are put back, and their days evaluated again."
        return Effect(0, 0, (), (line,), warnings)
    # An excess is booked at the end of its window, which may lie after the entry's period.
    reach = max(
        (limit.length * limit.step // clock.MICROSECOND for limit in hours.limits_of(queries).values()), default=0
    )
    before, after = (
        hour_table.read_table(own, first, stop + reach, kept)
        for own, kept in ((queries, remembered), (supposing, {} if "samples_withdrawn" in kinds else dict(remembered)))
    )
    effect = _compared(*(_states(own.hours) for own in (before, after)))
    excess = list(_excess_lines(*(_excess_hours(own, table) for own, table in ((queries, before), (supposing, after)))))
    lines = (*effect.lines, *excess) if effect.changes or not excess else tuple(excess)
    cause = drafts[0].body.get("cause") if drafts[0].kind == "comment" and "status" not in drafts[0].body else None
    if stop > hour_table.judged(queries, stop=NEVER - 1)[1]:
        lines += ("It also bears on time that is not yet judged.",)
    elif cause and not effect.changes and not excess and cause not in set(before.hours["cause"]):
        warnings += (f'The cause "{_words(cause)}" fits no excess or downtime in that period.',)
    return replace(effect, lines=lines, warnings=warnings)


def _states(table: pd.DataFrame) -> pd.Series:
    """Each hour in words."""
    causes = table["cause"] if "cause" in table else [""] * len(table)
    named = ({"ok": "valid", "unit_off": "off"}.get(status, _words(status)) for status in table["status"])
    states = [f"{name} ({_words(cause)})" if cause else name for name, cause in zip(named, causes, strict=True)]
    return pd.Series(states, table.index, dtype=object)


def _words(name: str) -> str:
    return name.replace("_", " ")


def _compared(before: pd.Series, after: pd.Series) -> Effect:
    changes, after = [], after.reindex(before.index, fill_value="no data")
    for (was, becomes), run in groupby(zip(before.index, before, after, strict=True), lambda hour: hour[1:]):
        if was != becomes:
            times = [clock.plain(hour[0]) for hour in run]
            changes.append(Change(times[0], times[-1] + clock.HOUR, len(times), was, becomes))
    fine = ("valid", "off")
    lost = sum(change.hours for change in changes if change.before in fine and change.after not in fine)
    regained = sum(change.hours for change in changes if change.before not in fine and change.after in fine)
    lines = [f"{count(lost, 'more hour')} lost."] if lost else []
    lines += [f"{count(regained, 'hour')} no longer lost."] if regained else []
    for change in changes[:_MOST_LINES]:
        start, end = (clock.show(time.replace(tzinfo=None)) for time in (change.start, change.end))
        lines.append(f"{start} to {end}: {change.hours:,} h, {change.before} → {change.after}.")
    if len(changes) > _MOST_LINES:
        lines.append(f"And {count(len(changes) - _MOST_LINES, 'more period')}.")
    return Effect(lost, regained, tuple(changes), tuple(lines or ["No hour changes its status or its cause."]))


def _excess_hours(queries: Queries, averages: Any) -> dict[str, dict[str, float]]:
    comments = read_comments(queries)
    return {name: summarise_limit(name, averages, "", comments).excess.by_cause for name in averages.limits}


def _excess_lines(before: dict[str, dict[str, float]], after: dict[str, dict[str, float]]) -> Iterator[str]:
    for name, causes in before.items():
        for cause, was in causes.items():
            if (becomes := after[name][cause]) != was:
                yield f"Excess over the limit {name} ({_words(cause)}): {fixed(was, 1)} h → {fixed(becomes, 1)} h."


def _of_spot_check(queries: Queries, supposing: Queries, setups: Setups, time: int) -> Effect:
    """The sensors are evaluated without the entry and with it, as if each day ended now."""
    plant = queries.clock
    first, end = hour_table.judged(queries, plant.day_start(plant.day(time)))
    query = "SELECT time FROM samples WHERE time >= ? ORDER BY time LIMIT 1 OFFSET ?"
    most = queries.execute(query, (first, _MOST_SAMPLES_FOLLOWED)).fetchone()
    stop = min(end, plant.day_start(plant.day(most[0] if most else first + (_MOST_DAYS_FOLLOWED - 1) * DAY) + 1))
    tables: list[list[pd.DataFrame]] = [[], []]
    for begin, finish, seq in setups.within(first, stop):
        if not queries.as_first_given(begin, finish, 1):
            continue
        setup = setups.get(seq)
        data, earlier = (
            recorded_data(queries, setup, begin, finish),
            open_faults(queries, setups, setup, plant.day(begin)),
        )
        for own, found in zip((queries, supposing), tables, strict=True):
            checks = [as_stated(record, plant) for record in own.in_force("spot_check")]
            values = with_checks(setup.stated, checks).run(data, earlier).values
            found.append(values[(values.index.asi8 >= begin) & (values.index.asi8 < finish)])
    if not tables[0]:
        return Effect(0, 0, (), ("No whole hour is recorded from the check's day on.",))
    stated = [hours.correction_of(record, plant) for record in hours.stated_periods(queries, first, stop)]
    period: dict[str, Any] = {"start": plant.time(first), "end": plant.time(stop), "corrections": stated}
    before, after = (hourly_averages(pd.concat(found), **period) for found in tables)
    effect = _compared(_states(before), _states(after))
    if stop < end:
        return replace(effect, lines=(*effect.lines, f"Days from {plant.show(stop)[:10]} on were not looked at."))
    return effect
