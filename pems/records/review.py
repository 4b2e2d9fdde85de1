"""Stored tests under today's checks: the passes that would now be refused, and runs that were used twice."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from certification import Finding, ps16
from certification.ps16.runs import counted, period_of
from certification.ps16.sound_runs import counts_as_failed
from certification.qa import credit
from certification.qa.events import NAMES
from pems.base.names import key
from pems.records.history import Entry, History

REFUSED_TODAY = "refused_today"
RULES: dict[str, Callable[..., Any]] = {"certification": ps16.certify, "rata": ps16.rata, "raa": ps16.raa}
Test = ps16.Result | ps16.AuditResult


def refusal(stored: Test, today: Test | None = None, name: str = "") -> Iterator[Finding]:
    """Why a stored pass would not pass now. `today` is the test judged again, where more than its runs is at hand."""
    if stored.verdict != "pass":
        return
    # Format version 1 let a test pass on a day with a defective sensor, and only warned of it.
    voided = [f for f in stored.findings if f.code == "sensor_fault_during_test" and f.severity == "warning"]
    causes = [] if today else voided
    today = today or RULES[stored.test](stored.runs, stored.options)
    if today.verdict != "pass":
        errors = [f for f in today.findings if f.severity == "error"]
        causes += errors or [f for f in today.findings if f.code.endswith(("_refused", "_failed"))]
    if causes or today.verdict != "pass":
        name = name or f"The {NAMES[stored.test]} of {period_of(stored.runs)[1].date()}"
        why = " ".join(cause.message for cause in causes[:3])
        message = f"{name} is stored as a pass, but today's checks would refuse it. {why}"
        yield Finding(REFUSED_TODAY, message, causes[0].clause if causes else "PS-16")


def refusals(entries: Sequence[Entry]) -> Iterator[Finding]:
    for entry in entries:
        if entry.test:
            day = period_of(entry.test.runs)[1].date()
            yield from refusal(entry.test, name=f"Entry {entry.number}, the {NAMES[entry.kind]} of {day},")


def judged_before(entry: Entry, history: History) -> str | None:
    """PS-16 8.1: why a certification's runs cannot serve, if they judged another model in an earlier entry.

    Withdrawing a failure does not free its runs for a model that the history did not yet know.
    """
    if not (test := entry.test) or test.test != "certification":
        return None
    known, withdrawn = False, history.withdrawn
    for earlier in history.entries:
        if earlier.number == entry.number:
            break
        known = known or (entry.model_sha256 is not None and earlier.model_sha256 == entry.model_sha256)
        if (
            not earlier.test
            or not _same_quantity(entry, earlier)
            or not (pairs := credit.runs_in_both(test, earlier.test))
        ):
            continue
        both_named = bool(entry.model_sha256 and earlier.model_sha256)
        if earlier.number in withdrawn and (known or not both_named or not counts_as_failed(earlier.test)):
            continue
        if entry.model_sha256 != earlier.model_sha256 if both_named else credit.values_differ(pairs):
            other = f"model {earlier.model_sha256[:12]}" if earlier.model_sha256 else "a PEMS with other values"
            return (
                f"its runs have already judged {other}, in entry {earlier.number}, and training must be complete "
                "before a test begins"
            )
        if {run for run, _ in pairs} == set(counted(test.runs)):
            break  # they judged this model first
    return None


def _same_quantity(entry: Entry, other: Entry) -> bool:
    assert entry.test and other.test
    one, two = entry.test.options, other.test.options
    apart = entry.target and other.target and key(entry.target) != key(other.target)
    gases_named = one.pollutant and two.pollutant
    return credit.same_gas(one, two) and credit.same_units(one, two) and bool(gases_named or not apart)
