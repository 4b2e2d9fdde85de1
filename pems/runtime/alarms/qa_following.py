"""Keeping the database's digest of the QA history, and the alarms of the tests that failed."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from pems.base.errors import InputError
from pems.plant_db import alarms
from pems.plant_db.alarms import Alarms
from pems.plant_db.ledger import Writing, compact
from pems.plant_db.logbook.qa_digest import digest_of
from pems.plant_db.queries import Queries
from pems.plant_db.times import DAY, NEVER, SECOND
from pems.runtime.configurations import Setups

_MINUTE = 60 * SECOND


def follow_history(writing: Writing, setups: Setups, raising: Alarms) -> None:
    queries = Queries(writing.connection)
    if not queries.of("clock", 0):
        return
    entries = digest_of(setups.history, queries.clock) if setups.history else []
    for kind, body, stored in (("qa", entries, queries.qa), ("lapses", _lapses(queries, setups), queries.lapses)):
        if json.loads(compact(body)) != stored.body:
            writing.record(kind, 0, body)
    _follow_failures(writing, queries, entries, raising)


def _lapses(queries: Queries, setups: Setups) -> dict[str, list[list[Any]]]:
    """For the last two days with samples, if they are open. Any earlier day is evaluated again at once."""
    plant, latest, lapses = queries.clock, queries.latest_time, dict[str, list[list[Any]]]()
    if latest is None or not (days := queries.pending(plant.day(latest - DAY), plant.day(latest) + 1)):
        return lapses
    for first, stop, seq in setups.within(plant.day_start(min(days)), plant.day_start(max(days) + 1)):
        times = np.arange(first, stop, _MINUTE)
        try:
            standings = setups.get(seq).monitor.assurance.at(times, plant.zone, np.ones(len(times), dtype=bool))
        except InputError:  # a stored model that is damaged fails its day's evaluation, which says why
            continue
        for output, standing in standings.items():
            edges = [0, *(np.flatnonzero(np.diff(standing.cause)) + 1).tolist()]
            for begin, end in zip(edges, [*times[edges[1:]].tolist(), stop], strict=True):
                if (cause := standing.cause[begin]) >= 0 and _has_valid_samples(queries, int(times[begin]), end):
                    lapses.setdefault(output, []).append([int(times[begin]), end, standing.reasons[cause]])
    return lapses


def _has_valid_samples(queries: Queries, first: int, stop: int) -> bool:
    query = "SELECT 1 FROM samples WHERE time >= ? AND time < ? AND status IN ('ok', 'uncertified') LIMIT 1"
    return bool(queries.execute(query, (first, stop)).fetchone())


def _follow_failures(writing: Writing, queries: Queries, entries: Sequence[dict[str, Any]], raising: Alarms) -> None:
    """A failed audit is an event from its end until a later test of its output passes, or it is withdrawn."""
    now, active = queries.clock.now(), alarms.active(writing)
    tests = sorted((e for e in entries if e["verdict"] and not e["withdrawn"]), key=lambda entry: entry["end"])
    going_on = set()
    for failure in (test for test in tests if test["failed"] and test["kind"] != "certification"):
        key, began = f"audit_failed:{failure['target'] or 'PEMS'}", min(failure["end"], now)
        later = (t for t in tests if t["target"] == failure["target"] and t["start"] >= failure["end"])
        ended = next((test["end"] for test in later if test["verdict"] == "pass"), NEVER)
        message = f"{failure['text']}. Its values are not quality-assured until a test passes: see `pems status`."
        if ended == NEVER:
            going_on.add(key)
            raising.set(writing, key, message, began)
        elif key in active and active[key][1] <= began:
            raising.set(writing, key, None, min(ended, now))
        elif queries.span and ended > queries.span[0]:
            raising.past(writing, key, message, began, ended)
    for subject in alarms.subjects(alarms.active(writing), "audit_failed"):
        if (key := f"audit_failed:{subject}") not in going_on:
            raising.set(writing, key, None, now)
