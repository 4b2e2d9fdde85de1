"""Adding to a unit's QA history."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from certification import Finding
from certification.ps16.runs import period_of
from certification.ps16.scrutiny import with_findings
from certification.ps16.sound_runs import counts_as_failed
from certification.qa.events import NAMES
from certification.qa.waiver import with_correlation
from pems.base import clock, names
from pems.base.errors import InputError, Problems, did_you_mean
from pems.base.files import PathLike
from pems.compliance.ps16.claims import is_future
from pems.compliance.ps16.joint_test import as_one
from pems.compliance.qa import history_checks as checks
from pems.compliance.qa.operating_hours import observe, plant_zone
from pems.reading import DataLike
from pems.reading.run_headings import Quantity
from pems.records.certificate import Certificate, Certificates, load_certificates
from pems.records.history import Entry, History, append, load_history
from pems.records.qa_calendar import certification_entry, targets_in
from pems.records.timeline import UNNAMED, Timeline
from pems.settings import Settings
from pems.settings.values import parse_time

if TYPE_CHECKING:
    from pems.compliance.ps16.stack_test import StackTest
    from pems.modelfile import Model

Change = Literal["sensor_replacement", "process_change", "retraining", "outage", "retirement"]
_TOLD_BY_THE_TEST = ("test_invalid", "invalid_test_failed", "rata_correlation")


def history_path(settings: Settings) -> Path:
    if settings.qa.history is None:
        raise InputError("No QA history is named. Give --history FILE, or set history under [qa] in unit.toml.")
    return settings.qa.history


def history_so_far(settings: Settings) -> History:
    path = history_path(settings)
    return load_history(path) if path.exists() else History()


def _timeline(history: History, until: datetime, settings: Settings) -> Timeline:
    return Timeline(history, settings, zone=until.tzinfo, until=until)


def _certificate_in_force(test: "StackTest[Any]", target: str | None, history: History) -> Certificate | None:
    """The one under which the tested model's values were reported when the test began."""
    timeline = _timeline(history, period_of(test.result.runs)[0], test.settings)
    period = timeline.periods(target)[-1]
    return None if test.model and period.model not in (None, test.model.sha256) else timeline.certificate(period)


def known_outputs(settings: Settings) -> list[Quantity]:
    """Each as it was last certified, or else as it was first tested."""
    timeline, known = Timeline(history_so_far(settings), settings), []
    for name in (name for name in timeline.outputs if name != UNNAMED):
        certified = timeline.periods(name)[-1].certification
        if test := certified.result if certified else timeline.tests(name)[0].test:
            known.append(Quantity(name, test.options.pollutant, test.options.units))
    return known


def ranges_broken(test: "StackTest[Any]") -> dict[str, tuple[float, float]]:
    """6.1.2: the ranges to which the certificate in force limits inputs, if an audit's runs went beyond them."""
    if test.result.test == "certification" or not (test.paired and test.model):
        return {}
    history, inputs = history_so_far(test.settings), test.paired.inputs
    held = _certificate_in_force(test, test.target, history)
    ranges = held.envelope if held and held.model_sha256 else {}
    return ranges if any(((inputs[n] < low) | (inputs[n] > high)).any() for n, (low, high) in ranges.items()) else {}


def _entry_of(test: "StackTest[Any]", target: str | None) -> Entry:
    if test.result.test == "certification":
        return replace(certification_entry(test.certificate), target=target)
    (start, end), sha256 = period_of(test.result.runs), test.model.sha256 if test.model else None
    return Entry(kind=test.result.test, start=start, end=end, target=target, model_sha256=sha256, result=test.result)


def _held_against(history: History, test: "StackTest[Any]", target: str | None) -> "StackTest[Any]":
    """The test with all that the history shows of it. A RATA gets the correlation analysis, if that has fallen due."""
    result, settings, adjusted = test.result, test.settings, None
    held = _certificate_in_force(test, target, history)
    calendar = _timeline(history, period_of(result.runs)[0], settings).calendar(target)
    if result.test == "rata" and calendar and calendar.correlation_due:
        result = with_correlation(result)
    found = list(checks.findings_from(_entry_of(test, target), history, held.result if held else None, settings))
    if held and held.bias_factor != 1 and result.test != "certification" and result.verdict != "invalid":
        adjusted = checks.with_bias_factor(result, held.bias_factor)
        found.append(checks.bias_finding(test.result, adjusted))
    return replace(test, result=with_findings(result, found), adjusted=adjusted)


def record_test(whole: "StackTest[Any]") -> "StackTest[Any]":
    """Holds each output's test against the history, and records them all at once whatever their verdicts."""
    tests = list(whole.outputs.values())
    settings, before, held, entries = tests[0].settings, history_so_far(tests[0].settings), [], []
    for test in tests:
        checks.refuse_future(test.result)
        target = checks.target_of(test.result, test.target, before.standing)
        held.append(_held_against(before, test, target))
        entries.append(_entry_of(held[-1], target))
    entries = append(history_path(settings), entries)
    numbers, end = ", ".join(str(entry.number) for entry in entries), max(entry.end for entry in entries)
    recorded = f"{'These are entries' if entries[1:] else 'This is entry'} {numbers} in {history_path(settings)}."
    earlier, now = (_timeline(history, end + clock.HOUR, settings) for history in (before, history_so_far(settings)))
    told = [
        replace(test, notices=(*test.notices, *_consequences(entry, before, earlier, now)))
        for test, entry in zip(held, entries, strict=True)
    ]
    notices = [*whole.notices] if tests[1:] else []
    return as_one(
        told, [*notices, Finding("recorded", recorded, severity="note"), *_succession(entries[0], earlier, now)]
    )


def _succession(entry: Entry, earlier: Timeline, now: Timeline) -> Iterator[Finding]:
    """Nobody should learn from void data that the model in service has changed, or that it has not."""
    yield from now.waiting(entry.model_sha256) if entry.kind == "certification" else ()
    changed = {
        name: (old, new)
        for name in now.outputs
        if (old := earlier.periods(name)[-1]).model
        and (new := now.periods(name)[-1]).certification
        and new.model != old.model
    }
    for old, new in list(changed.values())[:1]:
        message = (
            f"From {clock.show(new.start or entry.end)} the PEMS tested replaces model {(old.model or '')[:12]} for "
            f"{', '.join(changed)}. The old model's values are uncertified from then: put the new one in service."
        )
        yield Finding("model_takes_over", message, "PS-16 8.1")


def _consequences(entry: Entry, before: History, then: Timeline, since: Timeline) -> Iterator[Finding]:
    target, known = entry.target, [name for name in targets_in(before.standing) if name]
    if target and known and not names.find(target, known):
        message = (
            f"The history had no test of {target!r} before, so it is followed apart. {did_you_mean(target, known)}"
        )
        yield Finding("new_target", message, severity="note" if entry.kind == "certification" else "warning")
    same = (entry.kind, entry.end, target)
    alike = [e for e in before.standing if (e.kind, e.end, e.target) == same and e.number != entry.number]
    if again := [e.number for e in alike if len({e.model_sha256, entry.model_sha256} - {None}) < 2]:
        message = (
            f"Entry {again[0]} is of the same {NAMES[entry.kind]}. Where the two differ a failure stands; "
            "take back a mistaken one with `pems record withdrawal`."
        )
        yield Finding("test_recorded_twice", message)
    earlier, now = then.calendar(target), since.calendar(target)
    if not now:
        return
    yield from (f for f in now.findings if not (earlier and f in earlier.findings) and f.code not in _TOLD_BY_THE_TEST)
    if entry.kind == "certification" or not (entry.test and counts_as_failed(entry.test)):
        return
    fallen = [name for name in since.outputs if since.periods(name)[-1].failed and not then.periods(name)[-1].failed]
    if fallen and not now.periods[-1].certification:
        message = f"The values of {', '.join(fallen)} are uncertified from the end of this audit until recertified."
        yield Finding("recertify", message, "PS-16 8.5")
    elif now.periods[-1].failed:
        derived = [
            name
            for name in fallen
            if (own := since.calendar(name)) and not any(d.test == "recertification" for d in own.due)
        ]
        also = f" So are those of {', '.join(derived)}, by derivation." if derived else ""
        message = f"Values are uncertified from the end of this audit until the PEMS is recertified.{also}"
        yield Finding("recertify", message, "PS-16 8.5")


def record_certificate(certificate: Certificate | PathLike, settings: Settings) -> Entry:
    """Enter a certification that was evaluated without the QA history.

    Args:
        certificate: The certificate or its file.
        settings: The unit's settings, which must name the QA history.

    Returns:
        The entry, with its number. A certificate of several outputs makes one for each, and this is the last.
    """
    return append(history_path(settings), certificate_entries(certificate, settings))[-1]


def certificate_entries(certificates: Certificates, settings: Settings) -> list[Entry]:
    """An entry for each output."""
    history, entries = history_so_far(settings), []
    for held in load_certificates(certificates):
        checks.refuse_future(held.result)
        target = checks.target_of(held.result, held.target, history.standing)
        entries.append(replace(certification_entry(held), target=target))
    return entries


def record_change(
    kind: Change,
    at: datetime | str,
    settings: Settings,
    *,
    until: datetime | str | None = None,
    note: str | None = None,
    target: str | None = None,
    sensor: str | None = None,
    like_for_like: bool = False,
    model: "Model | PathLike | None" = None,
    author: str | None = None,
) -> Entry:
    """Enter in the QA history an event that no command evaluates.

    Args:
        kind: "sensor_replacement", "process_change", "retraining", "outage", or the "retirement" of a target
            that the unit no longer reports.
        at: When it happened, or when the outage began, on the plant clock.
        settings: The unit's settings, which must name the QA history.
        until: The end of an outage, which is outside it.
        note: Text for the reports.
        target: The one target concerned. By default it is all of them.
        sensor: The sensor that was replaced.
        like_for_like: The new sensor has the old one's output and scaling, or is of no critical parameter.
        model: The model that a retraining made. Without it, the PEMS in use is taken to have changed.
        author: Who enters it.

    Returns:
        The entry, with its number.
    """
    details: dict[str, Any] = {"note": note, "sensor": sensor, "like_for_like": like_for_like, "author": author}
    entry = change_entry(kind, at, settings, until=until, target=target, model=model)
    return append(history_path(settings), [replace(entry, **details)])[0]


def change_entry(
    kind: Change,
    at: datetime | str,
    settings: Settings,
    *,
    until: datetime | str | None = None,
    target: str | None = None,
    model: "Model | PathLike | None" = None,
) -> Entry:
    """Checked, and not yet entered."""
    problems, known = Problems(), [name for name in targets_in(history_so_far(settings).standing) if name]
    times = []
    for given in (at, until or at):
        try:
            times.append(parse_time(given))
        except ValueError as error:
            problems.add(f"{error}.")
    if (kind == "outage") != (until is not None):
        problems.add("An outage, and nothing else, needs its end (--to).")
    if kind == "retirement" and not target:
        problems.add("A retirement needs the target that the unit no longer reports.")
    if target and (known or kind == "retirement") and not names.find(target, known):
        problems.add(f"The history has no test of {target!r}. {did_you_mean(target, known)}")
    problems.raise_any()
    zone = plant_zone(settings) or next((time.tzinfo for time in times if time.tzinfo), None)
    start, end = (clock.plain(clock.on_clock(time, zone)) for time in times)
    if kind == "outage" and end <= start:
        raise InputError(
            f"The outage ends ({clock.show(end)}) before it starts ({clock.show(start)}). Correct the times."
        )
    if kind == "outage" and is_future(end):
        raise InputError(
            f"The outage ends in the future ({clock.show(end)}). Record it up to today, and the rest later."
        )
    if is_future(start):
        # Until that date, a mistyped year would leave the data quality-assured.
        raise InputError(f"{clock.show(start)} is in the future. Correct it, or record the change once it is made.")
    sha256 = None
    if model is not None:
        from pems.modelfile import load_model

        sha256 = load_model(model).sha256
    return Entry(kind=kind, start=start, end=end, model_sha256=sha256, target=target)


def record_outages(data: DataLike, settings: Settings, *, model: "Model | PathLike | None" = None) -> list[Entry]:
    """Enter as an outage each stretch of whole clock hours in which plant data show the unit off.

    Args:
        data: The plant data.
        settings: The unit's settings, which must name the QA history.
        model: The model whose operating condition applies, in place of the one in the settings.

    Returns:
        The entries, with their numbers.
    """
    return append(history_path(settings), outage_entries(data, settings, model))


def outage_entries(data: DataLike, settings: Settings, model: "Model | PathLike | None") -> list[Entry]:
    seen, zone = observe(data, model, settings)
    return [Entry(kind="outage", start=start, end=end, note="from plant data") for start, end in seen.outages(zone)]


def withdraw(number: int, reason: str, settings: Settings, *, author: str | None = None) -> Entry:
    """Take back an entry made in error. It stays in the history, and in reports, with the reason.

    Args:
        number: The entry's number, as `pems status --entries` lists it.
        reason: Why it is withdrawn.
        settings: The unit's settings, which must name the QA history.
        author: Who withdraws it.

    Returns:
        The withdrawal's own entry.
    """
    return append(history_path(settings), [replace(withdrawal_entry(number, reason, settings), author=author)])[0]


def withdrawal_entry(number: int, reason: str, settings: Settings) -> Entry:
    history = load_history(history_path(settings))
    if not reason.strip():
        raise InputError("A withdrawal needs its reason. Give it with --note.")
    if not (entry := next((entry for entry in history.standing if entry.number == number), None)):
        raise InputError(
            f"{history_path(settings)} has no entry {number} that still counts. `pems status --entries` lists them."
        )
    return Entry(kind="withdrawal", start=entry.start, end=entry.end, withdraws=number, note=reason)
