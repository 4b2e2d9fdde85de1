"""A history's entries as the rule's calendar needs them: whose they are, and their dates."""

from collections.abc import Iterable, Sequence
from datetime import datetime, tzinfo

from certification.ps16 import Options
from certification.ps16.claims import is_drawn_out
from certification.ps16.runs import period_of
from certification.ps16.sound_runs import counts_as_failed, failed_at
from certification.qa import Operation, credit
from pems.base.names import key
from pems.records.certificate import Certificate
from pems.records.history import Entry
from pems.records.idle_hours import Seen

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


def entries_by_target(entries: Sequence[Entry]) -> dict[str | None, list[Entry]]:
    """Each target that tests name, in its first spelling, with the entries that concern it.

    A test that names none belongs to the only target of its gas. Of several it can fail all, but vouch for none.
    Where no target has its gas, it is followed under None.
    """
    named: dict[str, tuple[str, Options]] = {}
    for entry in entries:
        if entry.target and entry.test:
            named.setdefault(key(entry.target), (entry.target, entry.test.options))

    def concerned(entry: Entry) -> Sequence[str | None] | None:
        if entry.target:
            return [named[key(entry.target)][0]] if key(entry.target) in named else []
        if not entry.test:
            return None
        fitting = [name for name, options in named.values() if credit.same_gas(options, entry.test.options)]
        return [] if len(fitting) > 1 and entry.test.verdict == "pass" else fitting or [None]

    whose = [concerned(entry) for entry in entries]
    targets: list[str | None] = [name for name, _ in named.values()]
    targets += [None] if not named or [None] in whose else []
    return {name: [e for e, own in zip(entries, whose, strict=True) if own is None or name in own] for name in targets}


def targets_in(entries: Sequence[Entry]) -> list[str | None]:
    return list(entries_by_target(entries))


def dates_of(entry: Entry) -> tuple[datetime, datetime]:
    """Only used runs date a test, and no late run puts off a failure."""
    if not (test := entry.test):
        return entry.start, entry.end
    start, end = period_of(test.runs)
    if (test.verdict == "invalid" or is_drawn_out(test.test, test.runs)) and counts_as_failed(test):
        end = failed_at(test)
    return start, end


def operation_from(entries: Iterable[Entry], seen: Seen, zone: tzinfo | None) -> Operation:
    outages = [(entry.start, entry.end) for entry in entries if entry.kind == "outage"]
    return (seen | Seen.in_outages(outages, zone)).operation(zone)
