"""What vouches for a model's values at each time: its certificates, and the unit's QA history."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from certification import Finding
from certification.ps16.runs import period_of
from certification.ps16.sound_runs import counts_as_failed
from certification.qa import Due, Operation, Quarter
from envelopes import Envelope
from pems.base import clock
from pems.base.arrays import Mask, Micros
from pems.base.errors import InputError, Problems
from pems.base.files import PathLike
from pems.modelfile import Model
from pems.reading.times.zones import as_index
from pems.records.certificate import Certificate, load_certificate
from pems.records.history import Entry, History, load_history
from pems.records.idle_hours import Seen
from pems.records.qa_calendar import calendar_of, certification_entry, dates_of, operation_from
from pems.records.review import refusal
from pems.settings import Settings

Certificates = Certificate | PathLike | Iterable[Certificate | PathLike] | None

_FOR_EVER = datetime(2200, 1, 1)
_HOUR = clock.HOUR // timedelta(microseconds=1)


@dataclass(frozen=True)
class Standing:
    """From `start` on, values are multiplied by `factor`; they are uncertified if there is a `reason`."""

    start: datetime | None
    factor: float
    reason: str | None
    failed: bool = False


@dataclass(frozen=True)
class RowStanding:
    """Each row's bias factor, and why it is uncertified: a position in `reasons`, or -1 if it is certified."""

    factor: NDArray[np.float64]
    cause: NDArray[np.intp]
    reasons: Sequence[str]


class Assurance:
    """Without a history, a passed certification stands until another test replaces it."""

    def __init__(self, model: Model, certificates: Certificates, settings: Settings) -> None:
        given = [certificates] if isinstance(certificates, Certificate | str | os.PathLike) else certificates
        self._model, self._settings, self._seen = model, settings, Seen()
        self.certificates = certificates_of(model, given or [])
        self._entries: list[Entry] | None = None
        self._history = History()
        if settings.qa.history:
            history = load_history(settings.qa.history)
            recorded = [entry.certificate for entry in history.entries if entry.certificate]
            new = [certificate for certificate in self.certificates if certificate not in recorded]
            self._history = History((*history.entries, *map(certification_entry, new)))
            self._entries = self._history.standing
            own = (entry.certificate for entry in self._entries if entry.model_sha256 == model.sha256)
            self.certificates = [certificate for certificate in own if certificate]
        self.envelope = envelope_under(model, self.certificates)
        self._timelines: dict[tzinfo | None, dict[str, tuple[Micros, RowStanding]]] = {}

    def know(self, seen: Seen) -> None:
        """Takes in when the unit ran and when it did not, from records beyond the rows at hand."""
        self._seen, self._timelines = seen, {}

    def at(self, times: Micros, zone: tzinfo | None, running: Mask) -> dict[str, RowStanding]:
        """The standing of each output at these times."""
        if self._entries is not None and len(times) and times[-1] - times[0] >= _HOUR:
            timelines = self._timelines_under(self._seen | Seen.in_rows(as_index(times, zone), ~running), zone)
        elif not (timelines := self._timelines.get(zone, {})):
            timelines = self._timelines[zone] = self._timelines_under(self._seen, zone)
        standings = {}
        for output, (starts, each) in timelines.items():
            which = starts.searchsorted(times, side="right")
            standings[output] = RowStanding(each.factor[which], each.cause[which], each.reasons)
        return standings

    def due(self, now: datetime, zone: tzinfo | None) -> dict[str, tuple[Due, ...]]:
        """What each output that has been tested must pass next, soonest first. Empty without a history."""
        if self._entries is None:
            return {}
        operation = operation_from(self._entries, self._seen, zone)
        tested = [name for name in self._model.outputs if any(c.target == name for c in self.certificates)]
        return {name: calendar_of(name, self._history, operation, now, self._settings).due for name in tested}

    def lacking(self) -> Iterator[Finding]:
        """Why no row will be `ok`, where that is so from the start; and each certificate that would be refused now."""
        for certificate in self.certificates:
            yield from refusal(certificate.result)
        certified = {certificate.target for certificate in self.certificates if certificate.verdict == "pass"}
        if lacking := [name for name in self._model.outputs if name not in certified]:
            others = " Each output's own status is in its NAME_status column." if certified else ""
            message = f"No passing certificate was given for {', '.join(lacking)}, so no row's status is ok.{others}"
            yield Finding("not_certified", message, "PS-16 1.1.1", "note")

    def findings(self, last: datetime) -> Iterator[Finding]:
        """A warning where values up to this time rest on audits that nothing here has checked."""
        passed = [period_of(c.result.runs)[1] for c in self.certificates if c.verdict == "pass"]
        if (
            self._entries is None
            and passed
            and last.date() > (due := Quarter.of(min(end.date() for end in passed)) + 1).last_day
        ):
            message = (
                f"An audit fell due in {due}, and with no QA history none was checked: values are ok on the "
                "certificate alone. Record the audits, and give --history."
            )
            yield Finding("audits_not_checked", message, "PS-16 9.3")

    def _timelines_under(self, seen: Seen, zone: tzinfo | None) -> dict[str, tuple[Micros, RowStanding]]:
        operation = operation_from(self._entries or (), seen, zone)
        return {output: self._timeline(output, operation) for output in self._model.outputs}

    def _timeline(self, output: str, operation: Operation) -> tuple[Micros, RowStanding]:
        """A derived output needs its diluent certified too (1.1), and falls with the pollutant that it comes from."""
        zone, derived = operation.zone, self._model.outputs[output]
        parts = {
            name: list(self._standings(name, operation)) for name in (output, derived.diluent, derived.source) if name
        }
        begins = {name: _micros([period.start for period in own if period.start], zone) for name, own in parts.items()}
        starts, factors, reasons = np.unique(np.concatenate(list(begins.values()))), [], []
        for start in (np.iinfo(np.int64).min, *starts):
            now = {name: own[begins[name].searchsorted(start, side="right")] for name, own in parts.items()}
            needed = [standing for name, standing in now.items() if name != derived.source or standing.failed]
            factors.append(now[output].factor)
            reasons.append(next((standing.reason for standing in needed if standing.reason), ""))
        causes = np.array([number if reason else -1 for number, reason in enumerate(reasons)])
        return starts, RowStanding(np.array(factors), causes, reasons)

    def _standings(self, output: str, operation: Operation) -> Iterator[Standing]:
        if self._entries is None:
            yield from standings(output, self.certificates, operation.zone)
            return
        for period in calendar_of(output, self._history, operation, _FOR_EVER, self._settings).periods:
            reason, certified, factor = period.reason, period.certification, 1.0
            if certified and certified.model != self._model.sha256:
                reason = f"{certified} certified another model than this one"
            elif certified:
                factor = certified.bias_factor
            yield Standing(period.start, factor, reason and f"{output}: {reason}", period.failed)


def _micros(times: Iterable[datetime], zone: tzinfo | None) -> Micros:
    return np.array([clock.on_clock(time, zone).value // 1000 for time in times], dtype=np.int64)


def certificates_of(model: Model, given: Iterable[Certificate | PathLike]) -> list[Certificate]:
    """Loads each, and refuses any that is not for this very model."""
    problems, certificates = Problems(), []
    for item in given:
        name = "The certificate" if isinstance(item, Certificate) else str(item)
        with problems.gathering():
            certificate = load_certificate(item)
            if certificate.model_sha256 is None:
                raise InputError(
                    f"{name} is of a runs file alone, and is bound to no model. Certify with --model and --data."
                )
            if certificate.model_sha256 != model.sha256 or certificate.target not in model.outputs:
                raise InputError(
                    f"{name} is for another model (SHA-256 {certificate.model_sha256[:12]}; this one is "
                    f"{model.sha256[:12]}). Use the model that was certified, or certify this one."
                )
            certificates.append(certificate)
    problems.raise_any()
    return certificates


def envelope_under(model: Model, certificates: Iterable[Certificate]) -> Envelope:
    envelope = model.envelope
    try:
        for certificate in certificates:
            envelope = envelope.limited_to(certificate.envelope)
    except ValueError:
        raise InputError(
            "The certificates limit an input to ranges that do not meet. Give only those in force."
        ) from None
    return envelope


def standings(target: str, certificates: Iterable[Certificate], zone: tzinfo | None) -> Iterator[Standing]:
    """In time order. A later test replaces an earlier one.

    An invalid test decides nothing unless its sound runs fail.
    """
    own = [certificate for certificate in certificates if certificate.target == target]
    dated = [
        (clock.on_clock(_decides_from(c), zone), c) for c in own if c.verdict == "pass" or counts_as_failed(c.result)
    ]
    # Of two verdicts on one test, the failure stands; and of two passes, the larger factor.
    dated.sort(key=lambda each: (each[0], each[1].verdict != "pass", each[1].bias_factor))
    valid = [(start, c) for number, (start, c) in enumerate(dated) if _counts(c, [e for _, e in dated[:number]], zone)]
    failed = f"the certification test of {target} failed"
    if first := next((start for start, certificate in valid if certificate.verdict == "pass"), None):
        yield Standing(None, 1.0, f"{target} is certified only from {clock.show(first)}")
    elif own:
        yield Standing(None, 1.0, failed if valid else f"the certification test of {target} was invalid")
    else:
        yield Standing(None, 1.0, f"no certificate for {target}")
    for start, certificate in valid:
        passed = certificate.verdict == "pass"
        yield Standing(start, certificate.bias_factor, None) if passed else Standing(start, 1.0, failed, True)


def _counts(certificate: Certificate, earlier: Sequence[Certificate], zone: tzinfo | None) -> bool:
    """A pass puts right only what came before its first run, and only for its own purpose."""
    if certificate.verdict != "pass":
        return True
    if certificate.result.options.purpose == "excess" and any(c.result.options.purpose != "excess" for c in earlier):
        return False
    began = clock.on_clock(period_of(certificate.result.runs)[0], zone)
    failures = (dates_of(certification_entry(c))[1] for c in earlier if c.verdict != "pass")
    return all(clock.on_clock(end, zone) <= began for end in failures)


def _decides_from(certificate: Certificate) -> datetime:
    if certificate.verdict == "pass":
        return certificate.effective_from
    return clock.next_clock_hour(dates_of(certification_entry(certificate))[1])
