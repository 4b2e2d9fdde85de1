"""Adding to a unit's QA history."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from certification import Finding
from certification.qa.events import NAMES
from certification.qa.waiver import with_correlation
from certification.units import gas_named_in
from pems.base import clock, names
from pems.base.errors import InputError, Problems, did_you_mean
from pems.base.files import PathLike
from pems.compliance.qa.operating_hours import observe, plant_zone
from pems.reading import DataLike
from pems.records.certificate import Certificate, load_certificate, period_of
from pems.records.history import Entry, History, append, load_history
from pems.records.idle_hours import Seen
from pems.records.qa_calendar import calendar_of, certification_entry, operation_from, targets_in
from pems.settings import Settings
from pems.settings.values import parse_time

if TYPE_CHECKING:
    from pems.compliance.ps16.stack_test import StackTest
    from pems.modelfile import Model

Change = Literal["sensor_replacement", "process_change", "retraining", "outage"]


def history_path(settings: Settings) -> Path:
    if settings.qa.history is None:
        raise InputError("No QA history is named. Give --history FILE, or set history under [qa] in unit.toml.")
    return settings.qa.history


def _so_far(settings: Settings) -> History:
    path = history_path(settings)
    return load_history(path) if path.exists() else History()


def _target_of(test: "StackTest[Any]", known: Sequence[str]) -> str | None:
    """The name under which the history knows what was tested."""
    gas = test.result.options.pollutant
    alike = [name for name in known if not gas or gas_named_in(name) == gas]
    if test.target is None and len(alike) > 1:
        raise InputError(f"The history has several targets ({', '.join(alike)}). Say which was tested with --target.")
    return test.target or next(iter(alike), gas)


def record_test(test: "StackTest[Any]") -> "StackTest[Any]":
    """Records a test whatever its verdict. A RATA first gets the correlation analysis, if that has fallen due."""
    settings, result, entries = test.settings, test.result, _so_far(test.settings).standing
    known = [target for target in targets_in(entries) if target]
    target = _target_of(test, known)
    start, end = period_of(result.runs)
    if result.test == "certification":
        entry = replace(certification_entry(test.certificate), target=target)
    else:
        if result.test == "rata":
            operation = operation_from(entries, Seen(), start.tzinfo)
            if calendar_of(target, entries, operation, start, settings).correlation_due:
                result = with_correlation(result)
        sha256 = test.model.sha256 if test.model else None
        entry = Entry(kind=result.test, start=start, end=end, target=target, model_sha256=sha256, result=result)
    number = append(history_path(settings), [entry])[0].number
    notices = [Finding("recorded", f"This is entry {number} in {history_path(settings)}.", severity="note")]
    if target and known and not names.find(target, known):
        message = (
            f"The history had no test of {target!r} before, so it is followed apart. {did_you_mean(target, known)}"
        )
        notices.append(Finding("new_target", message, severity="note" if result.test == "certification" else "warning"))
    if again := [
        e.number for e in entries if (e.kind, e.end, e.target) == (entry.kind, end, target) and e.number != number
    ]:
        message = (
            f"Entry {again[0]} is of the same {NAMES[entry.kind]}. Where the two differ a failure stands; "
            "take back a mistaken one with `pems record withdrawal`."
        )
        notices.append(Finding("test_recorded_twice", message))
    if result.test != "certification" and result.verdict == "fail":
        message = "Values are uncertified from the end of this audit until the PEMS is recertified."
        notices.append(Finding("recertify", message, "PS-16 8.5"))
    return replace(test, result=result, notices=(*test.notices, *notices))


def record_certificate(certificate: Certificate | PathLike, settings: Settings) -> Entry:
    """For a certification that was evaluated before the history was begun."""
    return append(history_path(settings), [certification_entry(load_certificate(certificate))])[0]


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
) -> Entry:
    """What no command evaluates. Without a `target` it concerns them all. An outage lasts from `at` up to `until`."""
    problems, known = Problems(), [name for name in targets_in(_so_far(settings).standing) if name]
    times = []
    for given in (at, until or at):
        try:
            times.append(parse_time(given))
        except ValueError as error:
            problems.add(f"{error}.")
    if (kind == "outage") != (until is not None):
        problems.add("An outage, and nothing else, needs its end (--to).")
    if target and known and not names.find(target, known):
        problems.add(f"The history has no test of {target!r}. {did_you_mean(target, known)}")
    problems.raise_any()
    zone = plant_zone(settings) or next((time.tzinfo for time in times if time.tzinfo), None)
    start, end = (clock.plain(clock.on_clock(time, zone)) for time in times)
    if kind == "outage" and end <= start:
        raise InputError(
            f"The outage ends ({clock.show(end)}) before it starts ({clock.show(start)}). Correct the times."
        )
    if kind == "outage" and end.replace(tzinfo=end.tzinfo or UTC) > datetime.now(UTC) + timedelta(days=1):
        raise InputError(
            f"The outage ends in the future ({clock.show(end)}). Record it up to today, and the rest later."
        )
    sha256 = None
    if model is not None:
        from pems.modelfile import load_model

        sha256 = load_model(model).sha256
    details: dict[str, Any] = {"note": note, "target": target, "sensor": sensor, "like_for_like": like_for_like}
    return append(history_path(settings), [Entry(kind=kind, start=start, end=end, model_sha256=sha256, **details)])[0]


def record_outages(data: DataLike, settings: Settings, *, model: "Model | PathLike | None" = None) -> list[Entry]:
    """Each stretch of whole clock hours in which plant data show the unit off."""
    seen, zone = observe(data, model, settings)
    found = [Entry(kind="outage", start=start, end=end, note="from plant data") for start, end in seen.outages(zone)]
    return append(history_path(settings), found)


def withdraw(number: int, reason: str, settings: Settings) -> Entry:
    """Takes back an entry made in error. It stays in the history, and in reports, with the reason."""
    history = load_history(history_path(settings))
    if not reason.strip():
        raise InputError("A withdrawal needs its reason. Give it with --note.")
    if not (entry := next((entry for entry in history.standing if entry.number == number), None)):
        raise InputError(
            f"{history_path(settings)} has no entry {number} that still counts. `pems status --entries` lists them."
        )
    withdrawal = Entry(kind="withdrawal", start=entry.start, end=entry.end, withdraws=number, note=reason)
    return append(history_path(settings), [withdrawal])[0]
