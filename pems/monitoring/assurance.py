"""What vouches for a model's values in each row, by the unit's timeline of certification."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from certification import Finding
from certification.qa import Due
from envelopes import Envelope
from pems.base import clock
from pems.base.arrays import Mask, Micros
from pems.base.errors import InputError, Problems
from pems.modelfile import Model
from pems.reading.times.zones import as_index
from pems.records.certificate import Certificate, Certificates as Certificates, each_of, load_certificate
from pems.records.history import load_history
from pems.records.idle_hours import Seen
from pems.records.review import refusal
from pems.records.timeline import Timeline, with_certificates
from pems.settings import Settings

_HOUR = clock.HOUR // timedelta(microseconds=1)


@dataclass(frozen=True)
class RowStanding:
    """Each row's bias factor, and why it is uncertified: a position in `reasons`, or -1 if it is certified."""

    factor: NDArray[np.float64]
    cause: NDArray[np.intp]
    reasons: Sequence[str]


class Assurance:
    """One model's view of the unit's timeline. `others` are certificates of the unit's other models."""

    def __init__(
        self, model: Model, certificates: Certificates, settings: Settings, others: Iterable[Certificate] = ()
    ) -> None:
        self._model, self._settings, self._seen = model, settings, Seen()
        self._history = load_history(settings.qa.history) if settings.qa.history else None
        self._given = [*certificates_of([model], certificates), *others]
        entries = with_certificates(self._history, self._given).standing
        self.certificates = [e.certificate for e in entries if e.certificate and e.model_sha256 == model.sha256]
        self.envelope = envelope_under(model, self.certificates)
        self._rows: dict[tzinfo | None, dict[str, tuple[Micros, RowStanding]]] = {}

    def know(self, seen: Seen) -> None:
        """Takes in when the unit ran and when it did not, from records beyond the rows at hand."""
        self._seen, self._rows = seen, {}

    def timeline(self, zone: tzinfo | None, until: datetime | None = None, seen: Seen | None = None) -> Timeline:
        seen = self._seen | seen if seen else self._seen
        return Timeline(
            self._history, self._settings, self._given, seen=seen, zone=zone, until=until, models=[self._model]
        )

    def at(self, times: Micros, zone: tzinfo | None, running: Mask) -> dict[str, RowStanding]:
        """The standing of each output at these times."""
        if self._history is not None and len(times) and times[-1] - times[0] >= _HOUR:
            rows = self._by_period(self.timeline(zone, seen=Seen.in_rows(as_index(times, zone), ~running)))
        elif not (rows := self._rows.get(zone, {})):
            rows = self._rows[zone] = self._by_period(self.timeline(zone))
        standings = {}
        for output, (starts, each) in rows.items():
            which = starts.searchsorted(times, side="right")
            standings[output] = RowStanding(each.factor[which], each.cause[which], each.reasons)
        return standings

    def due(self, now: datetime, zone: tzinfo | None) -> dict[str, tuple[Due, ...]]:
        """What each output that has been tested must pass next, soonest first. Empty without a history."""
        if self._history is None:
            return {}
        timeline = self.timeline(zone, now)
        tested = [name for name in self._model.outputs if any(c.target == name for c in self.certificates)]
        return {name: calendar.due for name in tested if (calendar := timeline.calendar(name))}

    def lacking(self, zone: tzinfo | None = None) -> Iterator[Finding]:
        """Why no row will be `ok`, where that is so from the start; and each certificate that would be refused now."""
        for certificate in self.certificates:
            yield from refusal(certificate.result)
        timeline, sha256 = self.timeline(zone), self._model.sha256
        lacking = [name for name in self._model.outputs if all(p.reason for p in timeline.periods(name, sha256))]
        if lacking:
            others = (
                "" if len(lacking) == len(self._model.outputs) else " Each output's own is in its NAME_status column."
            )
            message = f"This model is at no time certified for {', '.join(lacking)}, so no row's status is ok.{others}"
            yield Finding("not_certified", message, "PS-16 1.1.1", "note")
        for calendar in filter(None, map(timeline.calendar, lacking)):
            yield from calendar.findings
        yield from timeline.waiting(sha256)

    def findings(self, last: datetime) -> Iterator[Finding]:
        if self._history is None and self.certificates:
            yield from self.timeline(last.tzinfo).unchecked_audits(last)

    def _by_period(self, timeline: Timeline) -> dict[str, tuple[Micros, RowStanding]]:
        rows = {}
        for output in self._model.outputs:
            periods = timeline.periods(output, self._model.sha256)
            starts = _micros([period.start for period in periods if period.start], timeline.operation.zone)
            causes = np.array([number if period.reason else -1 for number, period in enumerate(periods)])
            reasons = [f"{output}: {period.reason}" if period.reason else "" for period in periods]
            rows[output] = starts, RowStanding(np.array([period.bias_factor for period in periods]), causes, reasons)
        return rows


def _micros(times: Iterable[datetime], zone: tzinfo | None) -> Micros:
    return np.array([clock.on_clock(time, zone).value // 1000 for time in times], dtype=np.int64)


def certificates_of(models: Sequence[Model], given: Certificates) -> list[Certificate]:
    """Loads each, and refuses any that is for none of these very models."""
    certificates: list[Certificate] = []
    problems, outputs = Problems(), {model.sha256: model.outputs for model in models}
    for item in each_of(given):
        name = "The certificate" if isinstance(item, Certificate) else str(item)
        with problems.gathering():
            certificate = load_certificate(item)
            if certificate.model_sha256 is None:
                raise InputError(
                    f"{name} is of a runs file alone, and is bound to no model. Certify with --model and --data."
                )
            if any(part.target not in outputs.get(part.model_sha256 or "", ()) for part in certificate.parts):
                raise InputError(
                    f"{name} is for another model (SHA-256 {certificate.model_sha256[:12]}; this one is "
                    f"{' or '.join(sha256[:12] for sha256 in outputs)}). Use the model that was certified, or certify "
                    "this one."
                )
            certificates += certificate.parts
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
