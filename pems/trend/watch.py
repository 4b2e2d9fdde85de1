"""What a unit's timeline gives warning of: the trend of each output, and what its tests warned of."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime

from certification import Finding
from certification.qa.events import NAMES
from pems.records.history import Entry
from pems.records.timeline import Timeline
from pems.trend import references
from pems.trend.outlook import Trend, trend_findings, trend_of
from pems.trend.references import wall

# A test answers the warnings of earlier ones of its own rank or a lower one.
_RANK = {"raa": 1, "rata": 2, "certification": 2}
# These repeat the verdict, which the timeline acts on.
_OF_THE_VERDICT = ("_failed", "_refused")


def watch(timeline: Timeline, output: str, now: datetime) -> tuple[Trend | None, list[Finding]]:
    """The trend of the model that was last certified, and the findings on it. There is none before a certification."""
    calendar, period = timeline.calendar(output), timeline.at(output, now)
    if not calendar or not period.certification or not period.certification.result:
        return None, []
    certification, options = timeline.entry(period.certification), period.certification.result.options
    entries = list(_up_to(timeline.entries(output), wall(now)))
    own = {entry.number for entry in entries if _is_of(certification, entry)}
    measured = references.in_units(entries, options)
    trend = trend_of(
        [entry for entry in measured if entry.number in own],
        options,
        wall(now),
        calendar.due,
        list(references.changes_in(entries)),
        [entry for entry in measured if entry.number not in own],
    )
    tests = [entry for entry in timeline.tests(output) if entry.number in own]
    return trend, [*(trend_findings(trend) if trend else ()), *_unanswered(tests)]


def _up_to(entries: Sequence[Entry], now: datetime) -> Iterator[Entry]:
    """One file of readings may hold visits both before a time and after it."""
    for entry in entries:
        if entry.readings:
            runs = tuple(run for run in entry.readings.runs if wall(run.end) <= now)
            yield replace(entry, readings=replace(entry.readings, runs=runs))
        elif wall(entry.end) <= now:
            yield entry


def _is_of(certification: Entry, entry: Entry) -> bool:
    """Where either names no model, an entry is of the PEMS that was certified before it."""
    if entry.model_sha256 and certification.model_sha256:
        return entry.model_sha256 == certification.model_sha256
    if entry.certificate:
        return entry.number == certification.number
    return wall(entry.start) >= wall(certification.start)


def _unanswered(tests: Sequence[Entry]) -> Iterator[Finding]:
    """The warnings of valid tests, in time order, until a later valid test of at least that rank has been made."""
    valid = [(entry, entry.test) for entry in tests if entry.test and entry.test.verdict != "invalid"]
    told = set()
    for number, (entry, test) in reversed(list(enumerate(valid))):
        if all(_RANK[later.kind] < _RANK[entry.kind] for later, _ in valid[number + 1 :]):
            name = f"The {NAMES[entry.kind]} of {entry.end.date()} warned, and no later test has answered it: "
            warnings = [f for f in test.findings if f.severity == "warning" and not f.code.endswith(_OF_THE_VERDICT)]
            yield from (replace(f, message=name + f.message) for f in warnings if f.code not in told)
            told |= {finding.code for finding in warnings}
