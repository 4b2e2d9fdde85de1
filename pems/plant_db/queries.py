"""Reading samples and records, in the database's own units."""

import json
import sqlite3
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from pydantic_core import from_json

from pems.base import clock
from pems.plant_db.entries import Record, Sample
from pems.plant_db.times import HOUR, NEVER, PlantClock

AMENDMENTS = ("samples_withdrawn", "samples_superseded")
_MOST_AHEAD = HOUR // 12


def parsed(texts: Sequence[str]) -> list[Any]:
    return from_json(f"[{','.join(texts)}]")


class Queries:
    """Good for one transaction, since it keeps what it has read."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.execute = connection.execute

    def records(self, kind: str, first: int = -NEVER, stop: int = NEVER) -> list[Record]:
        """Those whose `at` is in [first, stop), in the order recorded."""
        rows = self.execute(
            "SELECT seq, at, recorded, body FROM records WHERE kind = ? AND at >= ? AND at < ?", (kind, first, stop)
        )
        return [Record(seq, at, recorded, json.loads(body)) for seq, at, recorded, body in sorted(rows)]

    def latest(self, kind: str, first: int = -NEVER, stop: int = NEVER) -> Record | None:
        """The last recorded of those with the greatest `at` in [first, stop)."""
        row = self.execute(
            "SELECT seq, at, recorded, body FROM records WHERE kind = ? AND at >= ? AND at < ? "
            "ORDER BY at DESC, seq DESC LIMIT 1",
            (kind, first, stop),
        ).fetchone()
        return Record(row[0], row[1], row[2], json.loads(row[3])) if row else None

    def of(self, kind: str, at: int) -> Any:
        record = self.latest(kind, at, at + 1)
        return record.body if record else None

    @cached_property
    def clock(self) -> PlantClock:
        name = (self.of("clock", 0) or {}).get("zone")
        return PlantClock(clock.zone(name) if name else None)

    @cached_property
    def setups(self) -> list[Record]:
        return self.records("setup")

    @cached_property
    def outputs(self) -> dict[str, dict[str, Any]]:
        return {name: output for setup in self.setups for name, output in setup.body["outputs"].items()}

    @cached_property
    def span(self) -> tuple[int, int] | None:
        """The times of the first and last samples."""
        row = self.execute("SELECT (SELECT min(time) FROM samples), (SELECT max(time) FROM samples)").fetchone()
        return None if row[0] is None else (row[0], row[1])

    @cached_property
    def latest_time(self) -> int | None:
        """That of the latest sample. One whose time is well in the future does not hide the present."""
        query = "SELECT max(time) FROM samples WHERE time <= ?"
        return self.span and (self.execute(query, (self.clock.now() + _MOST_AHEAD,)).fetchone()[0] or self.span[1])

    @cached_property
    def qa(self) -> Record:
        """The digest of the QA history, which is empty if there is none."""
        return self.latest("qa") or Record(0, 0, 0, [])

    @cached_property
    def lapses(self) -> Record:
        return self.latest("lapses") or Record(0, 0, 0, {})

    def in_force(self, kind: str, first: int = -NEVER, stop: int = NEVER) -> list[Record]:
        """As `records`, without the entries that were withdrawn."""
        found = self.records(kind, first, stop)
        return [record for record in found if not self.of("withdrawal", record.body.get("acknowledgement", record.seq))]

    def last_written(self) -> int | None:
        """In UTC. Only what the service writes counts, and not a comment added while it was stopped."""
        sample = self.execute("SELECT received FROM samples ORDER BY seq DESC LIMIT 1").fetchone() or ()
        records = filter(None, map(self.latest, ("started", "stopped", "known_answers")))
        return max([*sample, *(record.recorded for record in records)], default=None)

    def file(self, sha256: str) -> bytes:
        """A stored model or certificate, or nothing if it is gone."""
        return bytes((self.execute("SELECT content FROM files WHERE sha256 = ?", (sha256,)).fetchone() or [b""])[0])

    def pending(self, first: int = -NEVER, stop: int = NEVER) -> dict[int, int]:
        """The days in [first, stop) that await evaluation, each with the `seq` of its last change."""
        query = "SELECT day, changed FROM days WHERE pending AND day >= ? AND day < ? ORDER BY day"
        return dict(self.execute(query, (first, stop)))

    def corrections(self, first: int = -NEVER, stop: int = NEVER) -> list[Record]:
        """Those in force that overlap [first, stop). A correction's `at` is its end."""
        return [record for record in self.in_force("correction", first + 1) if record.body["start"] < stop]

    def amendments(self, first: int = -NEVER, stop: int = NEVER) -> list[Record]:
        """The withdrawals and replacements of samples that overlap [first, stop). The `at` of each is its end."""
        found = [record for kind in AMENDMENTS for record in self.records(kind, first + 1)]
        return sorted(record for record in found if record.body["start"] < stop)

    def inputs(
        self, first: int, stop: int, *, limit: int = -1, slot: int = 1
    ) -> tuple[list[int], list[dict[str, Any]]]:
        """With a `slot`, only the first sample in each stretch of that length."""
        chosen = "time >= ?1 AND time < ?2"
        if slot > 1:
            chosen = f"time IN (SELECT min(time) FROM samples WHERE {chosen} GROUP BY time / {slot:d})"
        rows = self.execute(
            f"SELECT time, inputs FROM samples WHERE {chosen} ORDER BY time LIMIT ?3", (first, stop, limit)
        ).fetchall()
        return [row[0] for row in rows], parsed([row[1] for row in rows])

    def as_first_given(self, first: int, stop: int, limit: int = -1) -> list[Sample]:
        rows = self.execute(
            "SELECT time, predictions, status, reason, setup FROM samples WHERE time >= ? AND time < ? "
            "ORDER BY time LIMIT ?",
            (first, stop, limit),
        ).fetchall()
        predictions = parsed([row[1] for row in rows])
        return [Sample(row[0], own, row[2], row[3], True, row[4]) for row, own in zip(rows, predictions, strict=True)]

    def samples(self, first: int, stop: int, limit: int = -1) -> list[Sample]:
        """Those in [first, stop), with what the daily evaluation and the corrections have since said of them."""
        samples = self.as_first_given(first, stop, limit)
        times = [sample.time for sample in samples]
        for day in self.clock.days(times):
            rows = slice(*(bisect_left(times, self.clock.day_start(each)) for each in (day, day + 1)))
            samples[rows] = self._evaluated(day, samples[rows])
        for output, lapses in self.lapses.body.items():
            for begin, end, reason in lapses:
                rows = slice(bisect_left(times, begin), bisect_left(times, end))
                samples[rows] = [_lapsed(sample, output, reason) for sample in samples[rows]]
        for record in self.corrections(times[0], times[-1] + 1) if times else ():
            if (kind := record.body["kind"]) != "unit_off":
                for row in range(bisect_left(times, record.body["start"]), bisect_left(times, record.at)):
                    samples[row] = samples[row]._replace(correction=kind)
        return samples

    def _evaluated(self, day: int, samples: list[Sample]) -> list[Sample]:
        if not (evaluation := self.of("evaluation", day)) or not evaluation["rows"]:
            return samples
        # A day that is open again keeps its last evaluation's statuses until the next, but not as final.
        provisional, (starts, setups) = bool(self.pending(day, day + 1)), zip(*evaluation["setups"], strict=True)
        revised = {row[0]: row[1:] for row in self.of("revision", day) or ()}
        evaluated = []
        for sample in samples:
            predictions, status, reason = revised.get(sample.time) or sample[1:4]
            setup = setups[max(bisect_right(starts, sample.time) - 1, 0)]
            evaluated.append(Sample(sample.time, predictions, status, reason, provisional, setup))
        return evaluated


def _lapsed(sample: Sample, output: str, reason: str) -> Sample:
    """A failure that is recorded late counts at once, and not only when the sample's day is evaluated."""
    if not sample.provisional or sample.predictions.get(column := f"{output}_status", sample.status) != "ok":
        return sample
    if column in sample.predictions:
        sample = sample._replace(predictions=sample.predictions | {column: "uncertified"})
    return sample._replace(status="uncertified", reason=reason) if sample.status == "ok" else sample


@contextmanager
def snapshot(connection: sqlite3.Connection) -> Iterator[Queries]:
    """The database as it is at one moment, whatever is written meanwhile."""
    connection.execute("BEGIN")
    try:
        yield Queries(connection)
    finally:
        connection.rollback()
