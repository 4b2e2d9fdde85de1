"""Which model was certified for which output, and when. Every view of a unit takes its answer from here."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime, tzinfo
from typing import TYPE_CHECKING, get_args

from certification import Finding
from certification.ps16.runs import period_of
from certification.ps16.sound_runs import counts_as_failed
from certification.qa import Calendar, Design, Event, Period, Quarter, Sources, follow_unit
from certification.qa.events import UNTESTED, Kind, period_at
from pems.base import clock, names
from pems.records.certificate import Certificate, sources_of
from pems.records.history import Entry, History, load_history
from pems.records.idle_hours import Seen
from pems.records.qa_calendar import certification_entry, dates_of, entries_by_target, operation_from
from pems.records.review import judged_before
from pems.settings import Settings

if TYPE_CHECKING:
    from pems.modelfile import Model

FOR_EVER = datetime(2200, 1, 1)
# The output of a history whose tests name none.
UNNAMED = "PEMS"


def with_certificates(history: History | None, certificates: Iterable[Certificate]) -> History:
    """The history as if these were entered in it too. One that it has withdrawn stays withdrawn."""
    entries = list(history.entries if history else ())
    for certificate in certificates:
        if all(entry.certificate != certificate for entry in entries):
            entries.append(replace(certification_entry(certificate), number=len(entries) + 1))
    return History(tuple(entries), history.links if history else ())


class Timeline:
    """A unit's tests and changes, followed up to `until`.

    Without a history the certificates are all that is known, so no audit is taken to be overdue. `models` say how
    their outputs are derived, which a certificate of format 1 or 2 does not.
    """

    def __init__(
        self,
        history: History | None,
        settings: Settings,
        certificates: Iterable[Certificate] = (),
        *,
        seen: Seen | None = None,
        zone: tzinfo | None = None,
        until: datetime | None = None,
        models: Iterable["Model"] = (),
    ) -> None:
        self.audits_known, self.history = history is not None, with_certificates(history, certificates)
        self.operation = operation_from(self.history.standing, seen or Seen(), zone)
        self._entries = {name or UNNAMED: own for name, own in entries_by_target(self.history.standing).items()}
        events = {name: list(self._events(own)) for name, own in self._entries.items()}
        self.calendars, self.candidates = follow_unit(
            events,
            self._designs(settings, models),
            self.operation,
            self._here(until or FOR_EVER),
            settings.qa.mid_year_option,
            settings.certification.purpose == "compliance",
            self.audits_known,
        )

    @classmethod
    def of(
        cls,
        settings: Settings,
        certificates: Iterable[Certificate] = (),
        *,
        history: History | None = None,
        seen: Seen | None = None,
        zone: tzinfo | None = None,
        until: datetime | None = None,
        models: Iterable["Model"] = (),
    ) -> "Timeline":
        """With the history that the settings name, if any, unless one is given."""
        history = history or (load_history(settings.qa.history) if settings.qa.history else None)
        return cls(history, settings, certificates, seen=seen, zone=zone, until=until, models=models)

    @property
    def outputs(self) -> list[str]:
        """Those that the unit reports: not one that is retired, nor one that only a waiting model was tested for."""
        return [name for name in self._entries if self.calendars[name].reported] or list(self._entries)

    def calendar(self, output: str | None) -> Calendar | None:
        """None for an output of which nothing is known."""
        return self.calendars.get(names.find(output or UNNAMED, self.calendars) or "")

    def periods(self, output: str | None, model: str | None = None) -> tuple[Period, ...]:
        """In time order, from the beginning. With a model's hash, they say whether that model's values count."""
        calendar = self.calendar(output)
        periods = calendar.periods if calendar else (Period(None, None, UNTESTED),)
        if model is None:
            return periods
        return tuple(
            Period(period.start, None, f"{period.certification} certified another model than this one")
            if period.certification and period.model != model
            else period
            for period in periods
        )

    def at(self, output: str | None, time: datetime, model: str | None = None) -> Period:
        return period_at(self.periods(output, model), self._here(time))

    def entries(self, output: str | None) -> list[Entry]:
        """All that concern the output and are not withdrawn, in the order recorded."""
        return self._entries.get(names.find(output or UNNAMED, self._entries) or "", [])

    def tests(self, output: str | None) -> list[Entry]:
        """Every test of the output that is not withdrawn, of any model and verdict, in time order."""
        return sorted((entry for entry in self.entries(output) if entry.test), key=self._order)

    def entry(self, test: Event) -> Entry:
        return next(entry for entry in self.history.entries if entry.test is test.result)

    def certificate(self, period: Period) -> Certificate | None:
        return self.entry(period.certification).certificate if period.certification else None

    def waiting(self, model: str | None = None) -> Iterator[Finding]:
        """What each model that has passed for only some outputs, or just this one, still lacks."""
        for candidate in (each for each in self.candidates if model in (None, each.model)):
            name = f"Model {candidate.model[:12]}" if candidate.model else "The PEMS that was tested from runs alone"
            message = (
                f"{name} has passed for {', '.join(candidate.passed)}, but a PEMS is replaced as a whole: the model in "
                f"service stays until the new one passes for {', '.join(candidate.lacking)} too."
            )
            if candidate.absent:
                message += (
                    f" It does not predict {', '.join(candidate.absent)}. If the unit no longer reports an output, "
                    f"enter that, as in `pems record retirement {candidate.absent[0]} --at DATE`."
                )
            yield Finding("candidate_waits", message, "PS-16 8.1")

    def left_out(self) -> Iterator[Finding]:
        """The outputs of the models in service that the unit does not report, and a status therefore does not list."""
        held = (self.certificate(self.periods(name)[-1]) for name in self.outputs)
        predicted = dict.fromkeys(name for certificate in held if certificate for name in certificate.outputs)
        if left := [name for name in predicted if not names.find(name, self.outputs)]:
            message = (
                f"The model also predicts {', '.join(left)}, for which it is not certified. Go by each output's own "
                "status, since a row's is ok only if all are."
            )
            yield Finding("output_not_certified", message, "PS-16 1.1.1")

    def unchecked_audits(self, last: datetime) -> Iterator[Finding]:
        """A warning where values up to this time rest on audits that nothing here has checked."""
        certified = (self.at(name, last).certification for name in self.calendars)
        days = [period_of(event.result.runs)[1].date() for event in certified if event and event.result]
        if not self.audits_known and days and last.date() > (due := Quarter.of(min(days)) + 1).last_day:
            message = (
                f"An audit fell due in {due}, and with no QA history none was checked: values are ok on the "
                "certificate alone. Record the audits, and give --history."
            )
            yield Finding("audits_not_checked", message, "PS-16 9.3")

    def _order(self, entry: Entry) -> tuple[datetime, bool]:
        """Of two verdicts on one test, the failure stands."""
        return self._here(dates_of(entry)[1]), bool(entry.test and counts_as_failed(entry.test))

    def _here(self, time: datetime) -> datetime:
        return clock.plain(clock.on_clock(time, self.operation.zone))

    def _events(self, entries: Iterable[Entry]) -> Iterator[Event]:
        for entry in entries:
            for kind in (kind for kind in get_args(Kind) if kind == entry.kind):
                start, end = map(self._here, dates_of(entry))
                yield Event(
                    kind=kind,
                    start=start,
                    end=end,
                    model=entry.model_sha256,
                    result=entry.test,
                    like_for_like=entry.like_for_like,
                    barred=judged_before(entry, self.history),
                )

    def _designs(self, settings: Settings, models: Iterable["Model"]) -> dict[str, Design]:
        tested: dict[str, dict[str, Certificate]] = {}
        for name, entries in self._entries.items():
            for entry in entries:
                if entry.certificate and entry.model_sha256:
                    tested.setdefault(entry.model_sha256, {})[name] = entry.certificate
        at_hand, designs = {model.sha256: sources_of(model) for model in models}, {}
        spellings: dict[str, str] = {}

        def spelt(name: str) -> str:
            return spellings.setdefault(names.key(name), names.find(name, self._entries) or name)

        for model, certificates in tested.items():
            stated = next((each.outputs for each in certificates.values() if each.outputs), None)
            known = at_hand.get(model, {})
            outputs = stated or {
                name: known.get(each.target or "") or _presumed_sources(name, certificates, settings)
                for name, each in certificates.items()
            }
            sources = {
                spelt(name): Sources(each.source and spelt(each.source), each.diluent and spelt(each.diluent))
                for name, each in outputs.items()
            }
            needed = {name: Sources() for each in sources.values() for name in (each.source, each.diluent) if name}
            designs[model] = Design(needed | sources, bool(stated))
        return designs


def _presumed_sources(name: str, certificates: Mapping[str, Certificate], settings: Settings) -> Sources:
    """For a certificate of format 1 or 2, with its model not at hand.

    A finding names a predicted diluent. A rate, or a value with such a diluent, is taken to come from the model's
    concentration of the same gas.
    """

    def diluent_of(certificate: Certificate) -> str | None:
        told = (finding.message for finding in certificate.findings if finding.code == "diluent_must_be_tested")
        return next((text.partition("the predicted ")[2].partition(", which must")[0] for text in told), None)

    def is_derived(certificate: Certificate) -> bool:
        options = certificate.result.options
        return bool(diluent_of(certificate)) or not (options.one_ppm or options.diluent)

    own = certificates[name]
    if derived := settings.derived.get(name):
        return Sources(derived.source, diluent_of(own))
    gas = own.result.options.pollutant
    alike = (
        other for other, each in certificates.items() if each.result.options.pollutant == gas and not is_derived(each)
    )
    return Sources(next(alike, None), diluent_of(own)) if gas and is_derived(own) else Sources()
