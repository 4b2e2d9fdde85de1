"""Filling the record's gaps from what OPC UA servers have stored (Part 11)."""

import asyncio
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from operator import itemgetter

from pems.base.clock import MICROSECOND
from pems.base.errors import count, some
from pems.monitoring.batch import model_units
from pems.plant_db.logbook.amendments import Reason
from pems.plant_db.queries import Queries, parsed
from pems.plant_db.times import HOUR, NEVER, host_clock, utc
from pems.runtime.feeds.peers import Bad, Historian, Peer, Reading, Stored
from pems.runtime.feeds.readings import Translator
from pems.runtime.intake import Values
from pems.runtime.service import Service
from pems.settings.operation import is_false

SOURCE = "history"
_READ_AT_ONCE, _MOST_STEPS = 6 * HOUR, 2000
_LIVE = ("polled", SOURCE)


def held_values(
    history: Mapping[str, Stored], live: Mapping[str, Reading], times: Sequence[int], step: int, longest: int
) -> dict[int, dict[str, Reading]]:
    """Each input's last stored value at each time, where the history shows that it still held.

    A server stores only changes, and nothing while it is down. So a time counts only if some input was stored in the
    `step` before it. A value does not hold for more than `longest` on trust: not across a silence of all inputs, and
    not beyond the end of its own history, unless the next stored or the `live` value is the same.
    """
    stamps = sorted({time for stored in history.values() for time, _ in stored})
    resumed = [after for before, after in pairwise(stamps) if after - before > longest]
    held: dict[int, dict[str, Reading]] = {}
    for time in times:
        if not (seen := bisect_right(stamps, time)) or stamps[seen - 1] <= time - step:
            continue
        held[time], silence = {}, bisect_right(resumed, time)
        for name, stored in history.items():
            if not (position := bisect_right(stored, time, key=itemgetter(0))):
                continue
            (since, value), is_last = stored[position - 1], position == len(stored)
            doubtful = time - since > longest and (is_last or (silence and since < resumed[silence - 1]))
            if not doubtful or value == (live.get(name) if is_last else stored[position][1]):
                held[time][name] = value
    return held


class GapFiller:
    """It adds the samples that were not taken, and completes those that were taken while one server was lost."""

    def __init__(self, service: Service, peers: Sequence[Historian], translator: Callable[[Peer], Translator]) -> None:
        self._service, self._peers, self._translator = service, peers, translator

    async def fill(self, since: int, until: int, live: Mapping[str, Reading]) -> int:
        """Times are in UTC. `live` are the latest readings, as the peers gave them. Gives the number recorded."""
        service, filled = self._service, []
        step = service.setups.current.interval // MICROSECOND
        since = max(since, until - max(peer.settings.history for peer in self._peers) // MICROSECOND)
        wanting = await asyncio.to_thread(self._wanting, since, until, step)
        for times in _batches(sorted(wanting)):
            found: dict[int, Values] = {}
            for peer in self._peers:
                own = [time for time in times if time >= until - peer.settings.history // MICROSECOND]
                translator = self._translator(peer)
                for time, readings in (await self._read(peer, own, step, live)).items():
                    usable = translator.usable(readings).items()
                    good = {translator.names[name]: value for name, value in usable if not isinstance(value, Bad)}
                    found[time] = found.get(time, {}) | good
            filled += await asyncio.to_thread(self._record, found, wanting)
        if filled:
            await asyncio.to_thread(self._tell, filled, step)
        return len(filled)

    async def _read(
        self, peer: Historian, times: Sequence[int], step: int, live: Mapping[str, Reading]
    ) -> dict[int, dict[str, Reading]]:
        if not times:
            return {}
        longest = max(peer.settings.stale_after // MICROSECOND, 2 * step)
        period = times[0] - longest, min(times[-1] + longest, host_clock.now())
        history = {name: await peer.stored(name, *period) for name in peer.settings.inputs}
        return await asyncio.to_thread(held_values, history, live, times, step, longest)

    def _wanting(self, since: int, until: int, step: int) -> dict[int, Values | None]:
        """The times that lack a sample, and those whose sample, which is given, lacks a lost server's inputs."""
        setups, wanting = self._service.setups, dict[int, Values | None]()
        with self._service.database.reading() as queries:
            first, stop = (queries.clock.micros(utc(time)) for time in (since, until))
            # A clock with no zone may be set to summer time, so that its times cannot be placed in UTC.
            if queries.clock.zone is None:
                return {}
            wanting |= dict.fromkeys(_unrecorded(queries, first, stop, step))
            for peer in self._peers:
                names = self._translator(peer).names.values()
                wanting |= {t: v for t, v in _while_lost(queries, peer.name, first, stop) if v.keys().isdisjoint(names)}
            # What someone has withdrawn must not come back.
            for record in queries.records("samples_withdrawn", first + 1):
                wanting = {t: v for t, v in wanting.items() if not record.body["start"] <= t < record.at}
        units = model_units(setups.current.monitor.model)
        alike = set(map(setups.seq_at, wanting))
        alike = {seq for seq in alike if model_units(setups.get(seq).monitor.model).items() <= units.items()}
        return {time: values for time, values in wanting.items() if setups.seq_at(time) in alike}

    def _record(self, found: Mapping[int, Values], wanting: Mapping[int, Values | None]) -> list[int]:
        """Only what is of use. An incomplete sample would take the time from a backfill that has it all."""
        service, setup = self._service, self._service.setups.current
        times = sorted(time for time, values in found.items() if values)
        rows = [found[time] | (wanting[time] or {}) for time in times]
        if not rows:
            return []
        columns = setup.intake.columns(rows, setup.intake.required)
        off = is_false(setup.monitor.model.manifest.operation.when, columns)
        servers = some([peer.name for peer in self._peers])
        reason = Reason(f"Completed from the history of {servers}.", "pems serve")
        with service.ledger.lock:
            # Whatever has been sent since the gaps were found stays.
            now = dict(zip(*Queries(service.ledger.connection).inputs(times[0], times[-1] + 1), strict=True))
            chosen = {
                time: row
                for time, row, is_off in zip(times, rows, off, strict=True)
                if (is_off or row.keys() >= set(setup.intake.required)) and now.get(time) == wanting[time] != row
            }
            samples = [{"timestamp": utc(time), "values": row} for time, row in chosen.items()]
            service.record(samples, SOURCE, supersede=reason)
        return list(chosen)

    def _tell(self, filled: Sequence[int], step: int) -> None:
        plant, servers = self._service.recorder.clock, some([peer.name for peer in self._peers])
        message = (
            f"Filled {count(len(filled), 'sample')} from the history of {servers}, from {plant.show(filled[0])} on."
        )
        with self._service.writing() as writing:
            self._service.alarms.past(writing, "history_filled", message, filled[0], filled[-1] + step)


def _unrecorded(queries: Queries, first: int, stop: int, step: int) -> Iterator[int]:
    """The steps between two samples that lie further apart than was usual then."""
    intervals = {setup.seq: int(setup.body["interval"] * 10**6) for setup in queries.setups}
    gaps = queries.execute(
        "SELECT * FROM (SELECT time, lead(time) OVER (ORDER BY time) AS following, setup FROM samples WHERE time <= ?2 "
        "AND time >= coalesce((SELECT max(time) FROM samples WHERE time < ?1), ?1)) WHERE following - time > 1.5 * ?3",
        (first, stop, step),
    )
    for before, after, setup in gaps.fetchall():
        if after - before > 1.5 * intervals[setup]:
            yield from range(-(-max(before + step // 2, first) // step) * step, after - step // 2, step)


def _while_lost(queries: Queries, peer: str, first: int, stop: int) -> Iterator[tuple[int, Values]]:
    found = queries.execute(
        "SELECT time, inputs FROM alarms JOIN samples ON time >= max(started, ?) AND time < min(coalesce(ended, ?), ?) "
        f"WHERE key = ? AND source IN {_LIVE}",
        (first, NEVER, stop, f"source_lost:{peer}"),
    ).fetchall()
    return zip((time for time, _ in found), parsed([text for _, text in found]), strict=True)


def _batches(times: Sequence[int]) -> Iterator[Sequence[int]]:
    start = 0
    while start < len(times):
        stop = min(bisect_right(times, times[start] + _READ_AT_ONCE), start + _MOST_STEPS)
        yield times[start:stop]
        start = stop
