"""From a history's entries to the rule's calendar for each target."""

from collections.abc import Iterable, Sequence
from datetime import datetime, tzinfo

from certification.qa import Calendar, Event, Operation, follow
from pems.base import clock
from pems.base.names import key
from pems.records.certificate import Certificate, period_of
from pems.records.history import Entry
from pems.records.idle_hours import Seen
from pems.settings import Settings

DUE_NAMES = {
    "certification": "Certification test",
    "recertification": "Recertification",
    "rata": "RATA",
    "raa": "RAA",
    "mid_year_raa": "Mid-year RAA",
}


def certification_entry(certificate: Certificate) -> Entry:
    start, end = period_of(certificate.result.runs)
    sha256, target = certificate.model_sha256, certificate.target
    return Entry(
        kind="certification", start=start, end=end, target=target, model_sha256=sha256, certificate=certificate
    )


def targets_in(entries: Iterable[Entry]) -> list[str | None]:
    """Those that tests name, each in its first spelling; or the one that none names."""
    named: dict[str, str | None] = {}
    for entry in entries:
        if entry.target and entry.test:
            named.setdefault(key(entry.target), entry.target)
    return list(named.values()) or [None]


def concerns(entry: Entry, target: str | None, targets: int) -> bool:
    """A test that names none of several targets can fail them all, but cannot vouch for any."""
    if entry.target:
        return key(entry.target) == key(target or "")
    return not entry.test or targets == 1 or entry.test.verdict != "pass"


def operation_from(entries: Iterable[Entry], seen: Seen, zone: tzinfo | None) -> Operation:
    outages = [(entry.start, entry.end) for entry in entries if entry.kind == "outage"]
    return (seen | Seen.in_outages(outages, zone)).operation(zone)


def calendar_of(
    target: str | None, entries: Sequence[Entry], operation: Operation, until: datetime, settings: Settings
) -> Calendar:
    def here(time: datetime) -> datetime:
        return clock.plain(clock.on_clock(time, operation.zone))

    targets = len(targets_in(entries))
    events = [
        Event(
            kind=entry.kind,
            start=here(entry.start),
            end=here(entry.end),
            model=entry.model_sha256,
            result=entry.test,
            like_for_like=entry.like_for_like,
        )
        for entry in entries
        if entry.kind != "outage" and entry.kind != "withdrawal" and concerns(entry, target, targets)
    ]
    return follow(events, operation, here(until), settings.qa.mid_year_option)
