"""The data recorder: a sample gets its provisional value, and is acknowledged once the disk has both."""

import json
import math
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from datetime import datetime, tzinfo
from itertools import chain, groupby, islice, pairwise
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from pems.base import clock
from pems.base.errors import InputError, some
from pems.plant_db.alarms import Alarms, active
from pems.plant_db.entries import Sample
from pems.plant_db.ledger import Ledger, Writing
from pems.plant_db.logbook.amendments import Reason, reopen_days, set_aside, withdrawn_before
from pems.plant_db.logbook.annotations import comment_draft, enter
from pems.plant_db.queries import Queries
from pems.plant_db.times import DAY, MICROSECOND, PlantClock
from pems.runtime.alarms.triggers import StatusWatch
from pems.runtime.configurations import Setup, Setups
from pems.runtime.intake import MOST_DAYS_APART, Values, refuse_strays, sample_times
from pems.runtime.interleaving import Conflict, refuse_second_stream
from sensor_eval.liveness import most_of

_MOST_CONFLICTS = 20
_FEW_SAMPLES = 20
_EXTENT = (
    "SELECT (SELECT min(time) FROM samples), (SELECT max(time) FROM samples), "
    "(SELECT max(at) FROM records WHERE kind = 'samples_withdrawn')"
)


class Recorder:
    """`doubts` are reasons, by their alarm's key, for which no value may now be `ok`."""

    def __init__(
        self, ledger: Ledger, setups: Setups, alarms: Alarms, watch: StatusWatch, naive: tzinfo | None
    ) -> None:
        self._ledger, self._setups, self._watch, self._naive = ledger, setups, watch, naive
        self._alarms = alarms
        self.doubts: dict[str, str] = {}
        self.counts: Counter[str] = Counter()
        self.arrived = -math.inf
        self._standstills = _Standstill(partial=False), _Standstill(partial=True)
        with ledger.lock:
            queries = Queries(ledger.connection)
            self.clock, self._has_clock = queries.clock, bool(queries.of("clock", 0))
            self.second_stream = "clock_stepped_back" in active(queries)
            query = "SELECT max(time) FROM samples WHERE time <= ?"
            watch.reached = queries.execute(query, (self.clock.now(),)).fetchone()[0] or watch.reached

    def record(self, samples: object, source: str, backfill: bool, supersede: Reason | None) -> list[Sample]:
        """All of the samples or none. The results are in the order given."""
        arrived = self._setups.current.intake.read(samples)
        if not arrived:
            return []
        with self._ledger.writing() as writing:
            plant = self.clock if self._has_clock else self.fix_clock(writing, _offset(arrived[0][0]))
            ahead = self._setups.current.monitor.settings.service.most_ahead
            times = sample_times([time for time, _ in arrived], plant, self._naive or plant.zone, ahead)
            begins, ends, withdrawn_until = writing.execute(_EXTENT).fetchone()
            is_live = ends is not None and min(times) > ends
            recorded = {} if is_live else _recorded_at(writing, times)
            new, repeated = _sorted_out(writing, times, [values for _, values in arrived], recorded, plant, supersede)
            results: dict[int, Sample] = {}
            if new and withdrawn_until is not None and min(new) < withdrawn_until:
                results = self._kept_out(writing, new, plant, supersede)
                new = {moment: values for moment, values in new.items() if moment not in results}
            if new and not backfill and not is_live:
                refuse_strays(sorted(new), begins, plant)
                if ends is not None and not supersede:
                    refuse_second_stream(Queries(writing.connection), self._setups.current, new, ends)
            if new and is_live and self.second_stream:
                self._alarms.set(writing, "clock_stepped_back", None, plant.now())
                writing.once_durable.append(lambda: setattr(self, "second_stream", False))
            if new:
                results |= self._record_new(writing, new, source, plant)
            if new and is_live and not backfill and min(times) - ends > MOST_DAYS_APART * DAY:
                # A stray date cannot be refused if it comes first.
                message = (
                    f"No sample is recorded between {plant.show(ends)} and {plant.show(min(times))}, and that time "
                    "counts as downtime. Withdraw any sample whose date is wrong, or record that the unit was off."
                )
                self._alarms.past(writing, "long_gap", message, ends, min(times))
            if repeated:
                queries = Queries(writing.connection)
                for first, last in _clusters(sorted(repeated), 60 * 60 * 10**6):
                    results |= {sample.time: sample for sample in queries.samples(first, last + 1)}
        return [results[time] for time in times]

    def _kept_out(
        self, writing: Writing, new: dict[int, Values], plant: PlantClock, supersede: Reason | None
    ) -> dict[int, Sample]:
        """A sender that tries again must neither undo a withdrawal nor be held up by it. `supersede` undoes one."""
        withdrawn = withdrawn_before(writing, {moment: _json(values) for moment, values in new.items()})
        if withdrawn and supersede:
            period, text = (plant.time(min(withdrawn)), plant.time(max(withdrawn) + 1)), supersede.text[:9_000]
            said = f"Withdrawn samples were put back: {text}", supersede.author
            enter(writing, comment_draft(Queries(writing.connection), *period, *said), confirm=True)
            return {}
        setup, nothing = self._setups.current, dict[str, Any]()
        for name in setup.monitor.model.outputs:
            nothing |= dict.fromkeys((name, f"{name}_low", f"{name}_high")) | {f"{name}_status": "missing_input"}
        why = 'these values were withdrawn by {0.author} ({0.text:.200}); to put them back, add "supersede"'
        return {
            moment: Sample(moment, nothing, "missing_input", why.format(reason), False, setup.seq)
            for moment, reason in withdrawn.items()
        }

    def fix_clock(self, writing: Writing, zone: str | None) -> PlantClock:
        """Once for a database, since its days and hours rest on it."""
        plant = PlantClock(clock.zone(zone) if zone else None)
        writing.record("clock", 0, {"zone": zone})

        def take() -> None:
            self.clock, self._has_clock = plant, True

        writing.once_durable.append(take)
        return plant

    def _record_new(
        self, writing: Writing, new: dict[int, Values], source: str, plant: PlantClock
    ) -> dict[int, Sample]:
        times, samples, reach = sorted(new), [], self._setups.current.memories[1]
        for seq, own in groupby(times, self._setups.seq_at):
            setup = self._setups.get(seq)
            samples += self._provisional(writing, setup, list(own), new, plant)
            reach = max(reach, setup.memories[1])
        writing.samples(
            (s.time, writing.now, s.setup, source, _json(new[s.time]), _json(s.predictions), s.status, s.reason)
            for s in samples
        )
        reopen_days(writing, plant.days(times), reach)
        self._watch.see(writing, samples, list(self._setups.current.monitor.model.outputs), plant.now())

        def count() -> None:
            self.arrived = time.monotonic()
            self.counts.update(sample.status for sample in samples)

        writing.once_durable.append(count)
        return {sample.time: sample for sample in samples}

    def _provisional(
        self, writing: Writing, setup: Setup, times: list[int], new: dict[int, Values], plant: PlantClock
    ) -> list[Sample]:
        rows, queries = {time: new[time] for time in times}, Queries(writing.connection)
        for standstill in self._standstills:
            rows |= standstill.earlier_rows(queries, setup, times, rows)
        if memory := setup.memories[0] // MICROSECOND:
            for first, last in _clusters(times, memory):
                rows.update(zip(*queries.inputs(first - memory, last), strict=True))
        order = sorted(rows)
        columns = setup.intake.columns([rows[time] for time in order], setup.intake.required)
        given = setup.monitor.provisional(columns, np.array(order, dtype=np.int64), plant.zone)
        names, doubt = list(given.predictions), "; ".join(self.doubts.values())
        samples = []
        for moment, status, reason, *values in zip(
            order, given.status, given.reason, *given.predictions.values(), strict=True
        ):
            if moment in new:
                predictions = dict(zip(names, values, strict=True))
                if doubt:
                    predictions = {name: "uncertified" if v == "ok" else v for name, v in predictions.items()}
                    status, reason = ("uncertified", doubt) if status == "ok" else (status, reason)
                samples.append(Sample(moment, predictions, status, reason, True, setup.seq))
        return samples


class _Standstill:
    """The monitor can tell that inputs are stale only if it sees since when they have stood still.

    The beginning of the last standstill is kept, so that a long one costs no more than a short one. In a `partial`
    one, most inputs stand.
    """

    def __init__(self, *, partial: bool) -> None:
        self._partial = partial
        self._beginning: dict[int, Values] = {}
        # The setup, and the time and `seq` of the last sample that is known to belong to it.
        self._reaches = (0, 0, 0)

    def earlier_rows(
        self, queries: Queries, setup: Setup, times: Sequence[int], new: dict[int, Values]
    ) -> dict[int, Values]:
        """What the monitor needs from before these times, which is nothing unless a sample repeats another."""
        monitor, names = setup.monitor, setup.monitor.model.inputs
        may_move = len(names) - most_of(len(names)) if self._partial else 0
        if times[0] <= self._reaches[1]:
            self._reaches = (0, 0, 0)
        query = "SELECT time, seq, inputs FROM samples WHERE time < ? ORDER BY time DESC"
        with closing(queries.execute(query, (times[0],))) as found:
            earlier = ((time, seq, from_json(text)) for time, seq, text in found)
            if not (last := next(earlier, None)):
                return {}

            def lacks(values: Values, name: str) -> bool:
                return not isinstance(value := values.get(name), float) or setup.intake.is_sentinel(name, value)

            def same(first: Values, second: Values) -> bool:
                moved = (
                    n for n in names if first.get(n) != second.get(n) and not (lacks(first, n) or lacks(second, n))
                )
                return next(islice(moved, may_move, None), None) is None

            # For a large batch, reading a few earlier rows costs less than looking for a repeat.
            few = len(times) <= _FEW_SAMPLES
            if few and not any(same(*pair) for pair in pairwise([last[2], *(new[time] for time in times)])):
                return {}
            rows, horizon = {}, times[0] - monitor.live_memory // MICROSECOND
            for moment, seq, values in chain([last], earlier):
                rows[moment] = values
                if not same(values, last[2]) or moment < horizon:
                    rows |= {time: values for time, _, values in islice(earlier, monitor.live_rows)}
                    break
                if (setup.seq, moment, seq) == self._reaches:
                    rows |= self._beginning
                    break
        self._beginning = dict(sorted(rows.items())[: 2 * monitor.live_rows])
        self._reaches = setup.seq, last[0], last[1]
        return self._beginning | {last[0]: last[2]}


def _json(values: object) -> str:
    return to_json(values).decode()


def _offset(time: datetime) -> str | None:
    """With no clock stated, the first sample's offset becomes the plant's, as the first in a file does."""
    if not time.tzinfo:
        return None
    offset = time.strftime("%z")
    try:
        clock.zone(name := f"{offset[:3]}:{offset[3:]}")
    except ValueError:
        raise InputError(f"Sample 1: no place has the offset {offset}. Check the sender's clock.") from None
    return name


def _recorded_at(writing: Writing, times: Sequence[int]) -> dict[int, Values]:
    query = "SELECT time, inputs FROM samples WHERE time IN (SELECT value FROM json_each(?))"
    return {time: json.loads(inputs) for time, inputs in writing.execute(query, (_json(times),))}


def _sorted_out(
    writing: Writing,
    times: Sequence[int],
    rows: Sequence[Values],
    recorded: dict[int, Values],
    plant: PlantClock,
    supersede: Reason | None,
) -> tuple[dict[int, Values], set[int]]:
    """The samples that are new, and the times of those that are recorded already. Superseded ones are set aside."""
    sent: dict[int, Values] = {}
    conflicts: list[str] = []
    for moment, values in zip(times, rows, strict=True):
        is_recorded = moment in recorded and not supersede
        earlier = recorded[moment] if is_recorded else sent.setdefault(moment, values)
        if earlier is not values and earlier != values and len(conflicts) < _MOST_CONFLICTS:
            differing = sorted(name for name in earlier | values if earlier.get(name) != values.get(name))
            remedy = (
                'leave that sample out, or add "supersede" with a text and an author' if is_recorded else "send one"
            )
            conflicts.append(
                f"{plant.text(moment)} {'is recorded already' if is_recorded else 'is sent twice'}, with other values "
                f"of {some(differing)}. Nothing of this request was recorded: {remedy}."
            )
    if conflicts:
        raise Conflict(*conflicts)
    new = {moment: values for moment, values in sent.items() if values != recorded.get(moment)}
    if supersede and (replaced := sorted(new.keys() & recorded.keys())):
        set_aside(writing, replaced, "samples_superseded", supersede)
    return new, recorded.keys() - new.keys()


def _clusters(times: Sequence[int], gap: int) -> list[list[int]]:
    """The first and last of each run of times that are no more than `gap` apart."""
    clusters = [[times[0], times[0]]]
    for moment in times:
        if moment - clusters[-1][1] > gap:
            clusters.append([moment, moment])
        clusters[-1][1] = moment
    return clusters
