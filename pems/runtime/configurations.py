"""Which model, certificates and settings hold at each time. The database keeps a copy of each."""

import json
from bisect import bisect_right
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from operator import itemgetter
from typing import Any

from pems.base.errors import InputError, some
from pems.base.json_values import to_plain
from pems.modelfile import Model
from pems.monitoring import Monitor
from pems.monitoring.averages import limits_in_force
from pems.monitoring.batch import model_units
from pems.plant_db.alarms import Alarms
from pems.plant_db.ledger import Ledger, Writing, compact
from pems.plant_db.queries import Queries
from pems.plant_db.timeline import Period, ends_of, periods_of, record_periods
from pems.plant_db.times import HOUR, NEVER
from pems.records.certificate import parse_certificate
from pems.records.history import Entry, History, load_history
from pems.records.idle_hours import Seen
from pems.runtime.backdating import backdated
from pems.runtime.entries.spot_checks import as_stated, with_checks
from pems.runtime.intake import Intake
from pems.settings import Settings
from pems.settings.sensors import SpotCheck

_PARTS = {"model": "model_sha256", "certificates": "certificates", "history": "history_sha256", "settings": "settings"}
_MOST_KEPT_OPEN = 4


@dataclass(frozen=True)
class Setup:
    """`monitor` is the `stated` one with the spot checks that were entered in the database."""

    seq: int
    monitor: Monitor
    intake: Intake
    stated: Monitor
    # What `recorded_data` has read, by day.
    paced_days: dict[int, Any] = field(default_factory=dict, compare=False)

    @property
    def interval(self) -> timedelta:
        """The step at which samples are expected."""
        return interval_of(self.monitor)

    @cached_property
    def memories(self) -> tuple[timedelta, timedelta]:
        """How far back a value depends on earlier samples, and how far back a day's evaluation does."""
        return self.monitor.model.memory, self.monitor.memory


def interval_of(monitor: Monitor) -> timedelta:
    service = monitor.settings.service
    polled = any(s.inputs for s in service.opcua.values()) or any(d.inputs for d in service.modbus.values())
    return service.interval or (timedelta(minutes=1) if polled else monitor.model.manifest.development.interval)


class Setups:
    """A later setup replaces earlier ones from its own start on, so a late sample meets the model of its time."""

    current: Setup

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._open: dict[int, Setup] = {}
        self.seen = Seen()
        self.history: History | None = None
        self._periods: list[Period] = []
        self._checks: list[SpotCheck] = []
        self._last_entry = 0

    def install(self, writing: Writing, monitor: Monitor, alarms: Alarms, *, restored: bool = False) -> list[str]:
        """Gives the parts that changed. If none did, nothing is recorded.

        They hold from the next sample. But a `restored` backup cannot tell when they changed, so it asks.
        """
        queries = Queries(writing.connection)
        history = load_history(monitor.settings.qa.history) if monitor.settings.qa.history else None
        body, periods = _described(monitor, history, writing), periods_of(queries)
        last = periods[-1].body if periods else {}
        _check(queries, body, last)
        misdated = _misdated(periods, queries.clock.now())
        if changed := _differing(body, last) or body["interval"] != last["interval"] or misdated:
            body["changed"] = _differing(body, last)
            record_periods(writing, _extended(queries, periods, monitor, body, restored))
        self.take_over(writing, monitor, alarms)
        writing.once_durable.append(lambda: setattr(self, "history", history))
        return body["changed"] if changed else []

    def take_over(self, writing: Writing, monitor: Monitor, alarms: Alarms) -> None:
        """Adopts the recorded timeline, whose last setup is this monitor's."""
        queries = Queries(writing.connection)
        plant, periods, message = queries.clock, periods_of(queries), None
        if doubted := [period for period in periods if period.body.get("unconfirmed")]:
            message = (
                f"This database is a backup that ends at {plant.show(doubted[0].start - 1)}, and the model, "
                "certificates or settings have changed since. The days in between keep the earlier ones, and stay "
                "provisional until `pems db confirm-change` says when the change was made."
            )
        alarms.set(writing, "change_unconfirmed", message, plant.now())

        checks, last_entry = [as_stated(r, plant) for r in queries.in_force("spot_check")], _last_entry(queries)

        def adopt() -> None:
            self._checks, self._last_entry = checks, last_entry
            monitor.assurance.know(self.seen)
            self._periods, self._open = periods, {}
            self.current = self._setup(periods[-1].seq, monitor)

        writing.once_durable.append(adopt)

    def _setup(self, seq: int, monitor: Monitor) -> Setup:
        return Setup(seq, with_checks(monitor, self._checks), Intake(monitor), monitor)

    def is_behind(self, queries: Queries) -> bool:
        """Another process can alter the timeline, or withdraw a spot check."""
        return _last_entry(queries) > self._last_entry

    def misdated(self, now: int) -> bool:
        """Whether the last change was dated by a clock that was ahead. Installing it again puts that right."""
        return _misdated(self._periods, now)

    def seq_at(self, time: int) -> int:
        return self._periods[bisect_right(self._periods, time, key=itemgetter(0)) - 1].seq

    def within(self, first: int, stop: int) -> list[tuple[int, int, int]]:
        """The parts of [first, stop), each with the `seq` of its setup."""
        periods = self._periods
        parts = [(max(p.start, first), min(end, stop), p.seq) for p, end in zip(periods, ends_of(periods), strict=True)]
        return [part for part in parts if part[0] < part[1]]

    def is_confirmed(self, first: int, stop: int) -> bool:
        doubted = {period.seq for period in self._periods if period.body.get("unconfirmed")}
        return not doubted or doubted.isdisjoint(seq for _, _, seq in self.within(first, stop))

    def get(self, seq: int) -> Setup:
        with self._ledger.lock:
            if seq == self.current.seq:
                return self.current
            if seq not in self._open:
                if len(self._open) >= _MOST_KEPT_OPEN:
                    self._open.clear()
                self._open[seq] = self._reopen(seq)
            return self._open[seq]

    def know(self, seen: Seen) -> None:
        with self._ledger.lock:
            self.seen = seen
            for setup in (self.current, *self._open.values()):
                setup.monitor.assurance.know(seen)

    def _reopen(self, seq: int) -> Setup:
        """With today's QA history, which tells of earlier times too."""
        queries, name = Queries(self._ledger.connection), f"stored in {self._ledger.path} (record {seq})"
        body = json.loads(queries.execute("SELECT body FROM records WHERE seq = ?", (seq,)).fetchone()[0])
        model = Model(queries.file(body["model_sha256"]), f"The model {name}")
        certificates = [
            parse_certificate(queries.file(c["file"]), f"A certificate {name}") for c in body["certificates"]
        ]
        # A setup of format 1 does not say which audit options it had.
        today = self.current.monitor.settings.qa
        qa = body["qa"] | {"history": today.history} if "qa" in body else today
        settings = Settings.model_validate(body["settings"] | {"qa": qa})
        settings = settings if "sensors" in body else _without_entered_checks(settings, queries)
        monitor = Monitor(model, certificates, settings)
        monitor.assurance.know(self.seen)
        return self._setup(seq, monitor)


def _last_entry(queries: Queries) -> int:
    query = "SELECT max(seq) FROM records WHERE kind IN ('setup', 'spot_check', 'withdrawal')"
    return int(queries.execute(query).fetchone()[0] or 0)


def _without_entered_checks(settings: Settings, queries: Queries) -> Settings:
    """Before version 3 a setup had a copy of each, which a withdrawal would not reach."""
    entered = [as_stated(record, queries.clock) for record in queries.records("spot_check")]
    kept = tuple(check for check in settings.sensors.spot_checks if check not in entered)
    return settings.model_copy(update={"sensors": settings.sensors.model_copy(update={"spot_checks": kept})})


def _misdated(periods: list[Period], now: int) -> bool:
    return bool(periods) and periods[-1].start > now + HOUR


def _differing(body: dict[str, Any], other: dict[str, Any]) -> list[str]:
    def held(setup: dict[str, Any], key: str) -> object:
        # Another release may write the same certificate as another file.
        return [c["sha256"] or c["file"] for c in setup[key]] if key == "certificates" else setup[key]

    parts = [part for part, key in _PARTS.items() if held(body, key) != (held(other, key) if key in other else None)]
    return parts if "settings" in parts or body["qa"] == other.get("qa", {}) else [*parts, "settings"]


def _extended(
    queries: Queries, periods: list[Period], monitor: Monitor, body: dict[str, Any], restored: bool
) -> list[Period]:
    """The timeline with this setup at its end."""
    now = queries.clock.now()
    # A change that was made while the clock was ahead must not put off this one until then.
    begun = min(periods[-1].start, now + 1) if periods else -NEVER
    start = max(min(queries.span[1], now) + 1 if queries.span else -NEVER, begun)
    if start == -NEVER:
        return [Period(start, body)]
    periods = backdated(queries, periods, monitor, body)
    last = periods[-1]
    differing = set(_differing(body, last.body)) - {"history"}
    if not last.seq and last.start <= start and not differing and body["interval"] == last.body["interval"]:
        return [*periods[:-1], Period(last.start, body)]
    if restored and differing and start < now:
        doubted = [period for period in periods if period.start > start]
        doubted.insert(0, Period(start, periods[-len(doubted) - 1].body))
        periods = [period for period in periods if period.start < start]
        periods += [Period(p.start, p.body | {"unconfirmed": True, "changed": []}) for p in doubted if p.start < now]
        start = now
    return [*(period for period in periods if period.start < start), Period(start, body)]


def _described(monitor: Monitor, history: History | None, writing: Writing) -> dict[str, Any]:
    model, settings = monitor.model, monitor.settings
    certificates = [
        {"sha256": c.sha256, "target": c.target, "verdict": c.verdict, "file": writing.file(c.to_json().encode())}
        for c in monitor.assurance.certificates
    ]
    body = {
        "model_sha256": writing.file(model.content),
        "certificates": sorted(certificates, key=lambda certificate: certificate["sha256"] or ""),
        "history_sha256": history.sha256 if history else None,
        "adverse_entries": _adverse_entries(history) if history else [],
        "qa": settings.qa.model_dump(mode="json", exclude={"history", "notice"}, exclude_defaults=True),
        # These three tables may hold secrets, or paths that mean nothing on another computer.
        "settings": settings.model_dump(mode="json", exclude={"service", "tracking", "qa"}, exclude_defaults=True),
        "site": to_plain(model.manifest.site) | settings.site.model_dump(exclude_defaults=True),
        "outputs": model.outputs,
        "limits": limits_in_force(settings, model.outputs, model_units(model), monitor.envelope),
        "units": {**settings.data.units, **model_units(model)},
        "sensors": model.required_columns,
        "interval": interval_of(monitor).total_seconds(),
        "memory": monitor.memory.total_seconds(),
    }
    return json.loads(compact(body))


def _adverse_entries(history: History) -> list[str]:
    """Those whose loss could make void values good: all but passed tests and outages."""

    def named(entry: Entry) -> str:
        if entry.withdraws:
            return f"the withdrawal of {named(history.entries[entry.withdraws - 1])}"
        return f"the {entry.kind}{f' of {entry.target}' if entry.target else ''} of {entry.start:%Y-%m-%d %H:%M}"

    entries = [entry for entry in history.entries if entry.kind not in ("outage", "readings")]
    return [
        f"{named(entry)}{', which failed' if entry.test else ''}"
        for entry in entries
        if not entry.test or entry.test.verdict == "fail"
    ]


def _check(queries: Queries, body: dict[str, Any], last: dict[str, Any]) -> None:
    for name, output in body["outputs"].items():
        if (units := queries.outputs.get(name, output)["units"]) != output["units"]:
            raise InputError(
                f"The database has {name} in {units}, and this model gives it in {output['units']}. Averages would "
                "mix the two: give the output another name, or start another database."
            )
    if last.get("history_sha256") is not None and body["history_sha256"] is None:
        raise InputError(
            "The database is kept under a QA history. Give that history (the setting qa.history), so that its audits "
            "still count."
        )
    if lost := [entry for entry in last.get("adverse_entries", ()) if entry not in body["adverse_entries"]]:
        raise InputError(
            f"The QA history lacks {some(lost)}, so it is an older copy or another unit's. Give the right one, or "
            "record that again. A mistaken entry is withdrawn, not removed."
        )
