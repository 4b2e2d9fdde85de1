"""What entries would change, if they were added to a QA history."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import groupby

from certification import Finding
from pems.base import clock
from pems.base.errors import some
from pems.compliance.qa.operating_hours import plant_zone
from pems.records.history import Entry, History
from pems.records.timeline import Timeline
from pems.settings import Settings


def effects(entries: Sequence[Entry], history: History, settings: Settings) -> Iterator[Finding]:
    """The times, up to now, whose values would lose or gain their certification."""
    numbered = (replace(entry, number=number) for number, entry in enumerate(entries, len(history.entries) + 1))
    zone = plant_zone(settings) or next((entry.end.tzinfo for entry in entries), None)
    before, after = (
        Timeline(each, settings, zone=zone, until=datetime.now(zone))
        for each in (history, History((*history.entries, *numbered)))
    )
    changed: dict[tuple[bool, str], list[str]] = {}
    for output in dict.fromkeys([*before.outputs, *after.outputs]):
        for gained in (False, True):
            if times := list(_times_changed(output, *((after, before) if gained else (before, after)))):
                changed.setdefault((gained, some(times)), []).append(output)
    for (gained, times_told), outputs in changed.items():
        what = "become certified" if gained else "of the model then in service become uncertified"
        message = f"{', '.join(outputs)}: values {what} {times_told}."
        yield Finding(
            "values_certified" if gained else "values_uncertified", message, severity="note" if gained else "warning"
        )
    yield from (finding for finding in after.waiting() if finding not in before.waiting())


def _times_changed(output: str, one: Timeline, other: Timeline) -> Iterator[str]:
    """When a model is certified by the one timeline, and is not by the other."""

    def differs(time: datetime) -> bool:
        first, second = one.at(output, time), other.at(output, time)
        return first.reason is None and (second.reason is not None or second.model != first.model)

    starts = sorted({period.start for each in (one, other) for period in each.periods(output) if period.start})
    turns = [(next(times), differing) for differing, times in groupby(starts, differs)]
    for (start, differing), end in zip(turns, [*(time for time, _ in turns[1:]), None], strict=False):
        if differing:
            yield f"from {clock.show(start)} {f'to {clock.show(end)}' if end else 'on'}"
