"""A unit's PEMS as a whole: which model serves each output, and what a derived output owes to its sources."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from certification.qa.calendar import OutputState
from certification.qa.events import UNTESTED, Calendar, Candidate, Event, Period, Sources, period_at
from certification.qa.operation import Operation


@dataclass(frozen=True)
class Design:
    """A model's outputs. Unless they are `stated`, they are only those that it was tested for."""

    outputs: Mapping[str, Sources]
    stated: bool = True


def follow_unit(
    events: Mapping[str, Sequence[Event]],
    designs: Mapping[str, Design],
    operation: Operation,
    until: datetime,
    mid_year_option: bool = True,
    for_compliance: bool = False,
    audits_known: bool = True,
) -> tuple[dict[str, Calendar], tuple[Candidate, ...]]:
    """Each output's calendar, and the models that wait to take over.

    `events` are by output, in any order; those after `until` are not yet known. `designs` are by model. A PEMS is one
    for compliance if the site says so, or from its first test for that purpose. Unless `audits_known`, none is overdue.
    """
    events = _with_changes_to_sources(events, designs)
    names = dict.fromkeys([*events, *(name for design in designs.values() for name in design.outputs)])
    states = {name: OutputState(operation, mid_year_option, for_compliance, audits_known) for name in names}
    unit = _Unit(states, events, designs)
    # Of two verdicts on one test, the failure stands; and of two passes, the larger bias factor.
    dated = [(name, event) for name, own in events.items() for event in own if event.end <= until]
    for name, event in sorted(dated, key=lambda each: (each[1].end, each[1].failed, each[1].bias_factor)):
        unit.take(name, event)
    own = {name: state.calendar(until) for name, state in unit.states.items()}
    whole = {name: replace(own[name], periods=tuple(_with_sources(name, own, designs))) for name in own}
    return whole, tuple(unit.candidates(until))


def _with_changes_to_sources(
    events: Mapping[str, Sequence[Event]], designs: Mapping[str, Design]
) -> dict[str, list[Event]]:
    """A retraining, a new sensor or a process change that concerns a pollutant concerns what is derived from it."""
    whole = {name: list(own) for name, own in events.items()}
    derived = {(name, each.source) for design in designs.values() for name, each in design.outputs.items()}
    for name, source in derived:
        changes = [e for e in events.get(source or "", ()) if source and not e.result and e.kind != "retirement"]
        if name in whole:
            whole[name] += [change for change in changes if change not in whole[name]]
    return whole


def follow(
    events: Iterable[Event],
    operation: Operation,
    until: datetime,
    mid_year_option: bool = True,
    for_compliance: bool = False,
) -> Calendar:
    """The calendar of a PEMS with one output."""
    return follow_unit({"": list(events)}, {}, operation, until, mid_year_option, for_compliance)[0][""]


class _Unit:
    """The tests of a model that would replace another are held back until it can replace it for every output."""

    def __init__(
        self, states: dict[str, OutputState], events: Mapping[str, Sequence[Event]], designs: Mapping[str, Design]
    ) -> None:
        self.states, self.designs = states, designs
        self.failures = {name: [event for event in events.get(name, ()) if event.failed] for name in states}
        self.held: dict[str | None, dict[str, list[Event]]] = {}

    def take(self, name: str, event: Event) -> None:
        state, model = self.states[name], event.model
        state.reach(event.end - timedelta(microseconds=1))
        is_audit = event.kind in ("rata", "raa")
        of_candidate = (
            event.result is not None
            and not (state.certified and state.certified.model == model)
            and bool(self._to_replace(model, [name]))
        )
        if of_candidate and state.would_certify(event):
            self.held.setdefault(model, {}).setdefault(name, []).append(event)
        elif of_candidate and model is not None and not event.certifies:
            self.held.setdefault(model, {}).setdefault(name, []).append(event)
            if state.certified:
                state.take(event)
        elif is_audit and event.failed and not state.certified and (derived := self._derived_from(name, model)):
            # The source has no certificate of its own to lose, so the failure is that of what is reported from it.
            state.tested = True
            for own in derived:
                own.reach(event.end - timedelta(microseconds=1))
                own.take(event)
        elif is_audit and event.verdict == "pass" and not state.certified and self._in_service(model):
            # An audit of all of a model's outputs may take in one that the unit does not report.
            tested = state.tested
            state.take(event)
            state.tested = tested
        else:
            state.take(event)
            if state.certified is event:
                self._enter_service(model, event.end)
        for candidate in list(self.held):
            if candidate in self.held:
                self._try_out(candidate, event.end)

    def _outputs(self, model: str | None) -> Mapping[str, Sources]:
        return self.designs[model].outputs if model and model in self.designs else {}

    def _in_service(self, model: str | None) -> dict[str, str | None]:
        """The outputs that this model serves, each with its model. Runs alone may be of any that is in service."""
        served = {name: state.certified.model for name, state in self.states.items() if state.certified}
        return {name: own for name, own in served.items() if model in (None, own)}

    def _derived_from(self, source: str, model: str | None) -> list[OutputState]:
        served = self._in_service(model).items()
        return [self.states[n] for n, own in served if self._outputs(own).get(n, Sources()).source == source]

    def _to_replace(self, model: str | None, tested: Iterable[str]) -> list[str]:
        """The outputs that other models serve and this one has, with all else that those models serve.

        A model with none of another's outputs serves beside it.
        """
        served = {
            name: state.certified.model
            for name, state in self.states.items()
            if state.certified and not state.retired and state.certified.model != model
        }
        own = {*tested, *self._outputs(model)}
        unstated = model is not None and model in self.designs and not self.designs[model].stated
        rivals = set() if unstated else {served[name] for name in own if name in served} - {None}
        return [name for name, rival in served.items() if name in own or rival in rivals]

    def _trial(self, model: str | None, now: datetime) -> dict[str, OutputState]:
        """Each output's state if the model took over now."""
        states = dict(self.states)
        for name, events in self.held[model].items():
            state = states[name] = self.states[name].copy()
            state.reach(now - timedelta(microseconds=1))
            for event in events:
                if not state.certified or state.certified.model == model or event.certifies:
                    state.take(event, now)
        return states

    def _lacking(self, model: str | None, trial: Mapping[str, OutputState], now: datetime) -> list[str]:
        def passed(name: str) -> bool:
            certified = trial[name].certified
            return bool(certified and certified.model == model and not trial[name].reason() and not failed(name))

        def failed(name: str) -> bool:
            """A failure that had begun by now counts, though its last run ends later."""
            certified = trial[name].certified
            since = certified.start if certified and certified.model == model else None
            own = (event for event in self.failures[name] if event.model == model and event.start < now)
            return any(since is None or event.end > since for event in own)

        needed = self._to_replace(model, self.held[model])
        sources = [self._outputs(model).get(name, Sources()) for name in needed]
        needed += [each.diluent for each in sources if each.diluent]
        failing = [each.source for each in sources if each.source and failed(each.source)]
        return list(dict.fromkeys([*(name for name in needed if not passed(name)), *failing]))

    def _try_out(self, model: str | None, now: datetime) -> None:
        if self._passes(model) and not self._lacking(model, trial := self._trial(model, now), now):
            del self.held[model]
            self.states = trial
            self._enter_service(model, now)
            # A test from before this takeover cannot bring about another.
            served = self._served_by(model)
            self.held = {other: held for other, held in self.held.items() if held.keys().isdisjoint(served)}

    def _passes(self, model: str | None) -> list[Event]:
        return [event for events in self.held[model].values() for event in events if event.certifies]

    def _enter_service(self, model: str | None, now: datetime) -> None:
        for name in self._outputs(model):
            self.states[name].forget_failures_of_others(model, now)

    def _served_by(self, model: str | None) -> list[str]:
        return [name for name, state in self.states.items() if state.certified and state.certified.model == model]

    def candidates(self, now: datetime) -> Iterator[Candidate]:
        for model, held in self.held.items():
            if lacking := self._lacking(model, self._trial(model, now), now):
                passed = [name for name in held if name not in lacking and any(e.certifies for e in held[name])]
                absent = [name for name in lacking if model in self.designs and name not in self._outputs(model)]
                yield from [Candidate(model, tuple(passed), tuple(lacking), tuple(absent))] if passed else []


def _with_sources(name: str, calendars: Mapping[str, Calendar], designs: Mapping[str, Design]) -> Iterator[Period]:
    """1.1: a derived output needs its predicted diluent certified too. It falls when its source fails a test."""
    own = calendars[name].periods
    sources: dict[str | None, Sources] = {model: each.outputs.get(name, Sources()) for model, each in designs.items()}
    others = {other for each in sources.values() for other in (each.source, each.diluent) if other}
    starts = sorted({period.start for each in (name, *others) for period in calendars[each].periods if period.start})
    last = own[0]
    yield last
    for start in starts:
        period = replace(period_at(own, start), start=start)
        if period.reason is None and (derived := sources.get(period.model)):
            period = _following(
                period, derived, {other: period_at(calendars[other].periods, start) for other in others}
            )
        if replace(period, start=last.start) != last:
            yield (last := period)


def _following(period: Period, derived: Sources, others: Mapping[str, Period]) -> Period:
    if derived.source and (source := others[derived.source]).failed and source.model in (None, period.model):
        return replace(period, reason=f"it is derived from {derived.source}, for which {source.reason}", failed=True)
    if derived.diluent:
        diluent = others[derived.diluent]
        if reason := diluent.reason or (UNTESTED if diluent.model != period.model else None):
            return replace(
                period, reason=f"it is derived with {derived.diluent}, for which {reason}", failed=diluent.failed
            )
    return period
