"""Which model, certificates and settings hold at each time. The database keeps a copy of each."""

import json
from bisect import bisect_right
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from pems.base import clock
from pems.base.errors import InputError
from pems.base.json_values import to_plain
from pems.modelfile import Model
from pems.monitoring import Monitor
from pems.monitoring.averages import limits_in_force
from pems.plant_db.entries import Record
from pems.plant_db.ledger import Ledger, Writing, compact
from pems.plant_db.queries import Queries
from pems.plant_db.times import NEVER
from pems.records.certificate import parse_certificate
from pems.records.history import load_history
from pems.records.idle_hours import Seen
from pems.runtime.intake import Intake
from pems.settings import Settings

_PARTS = {"model": "model_sha256", "certificates": "certificates", "history": "history_sha256", "settings": "settings"}
_MOST_KEPT_OPEN = 4


@dataclass(frozen=True)
class Setup:
    seq: int
    monitor: Monitor
    intake: Intake

    @property
    def interval(self) -> timedelta:
        """The step at which samples are expected."""
        return interval_of(self.monitor)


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
        self.timeline: list[tuple[int, int]] = []

    def install(self, writing: Writing, monitor: Monitor) -> list[str]:
        """Gives the parts that changed. If none did, nothing is recorded."""
        queries, body = Queries(writing.connection), _described(monitor, writing)
        records = list(queries.setups)
        last = records[-1].body if records else {}
        _check(queries, body, last)
        changed = [part for part, key in _PARTS.items() if body[key] != last.get(key)]
        if changed or body["interval"] != last["interval"]:
            start = _start(queries, monitor, body) if records else -NEVER
            records.append(Record(writing.record("setup", start, body | {"changed": changed}), start, 0, body))
            if queries.span and start <= queries.span[1]:
                first = queries.clock.day(max(start, queries.span[0]))
                writing.execute("UPDATE days SET pending = 1, changed = ? WHERE day >= ?", (writing.seq, first))

        def take_over() -> None:
            monitor.assurance.know(self.seen)
            self.timeline = [(record.at, record.seq) for record in _in_force(records)]
            self.current = Setup(records[-1].seq, monitor, Intake(monitor))
            self._open = {}

        writing.once_durable.append(take_over)
        return changed

    def seq_at(self, time: int) -> int:
        return self.timeline[bisect_right(self.timeline, (time, NEVER)) - 1][1]

    def within(self, first: int, stop: int) -> list[tuple[int, int, int]]:
        """The parts of [first, stop), each with the `seq` of its setup."""
        ends = [*(start for start, _ in self.timeline[1:]), NEVER]
        parts = [
            (max(start, first), min(end, stop), seq) for (start, seq), end in zip(self.timeline, ends, strict=True)
        ]
        return [part for part in parts if part[0] < part[1]]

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
        execute = self._ledger.connection.execute
        body = json.loads(execute("SELECT body FROM records WHERE seq = ?", (seq,)).fetchone()[0])

        def stored(sha256: str) -> bytes:
            return (execute("SELECT content FROM files WHERE sha256 = ?", (sha256,)).fetchone() or [b""])[0]

        name = f"stored in {self._ledger.path} (record {seq})"
        model = Model(stored(body["model_sha256"]), f"The model {name}")
        certificates = [parse_certificate(stored(c["file"]), f"A certificate {name}") for c in body["certificates"]]
        settings = Settings.model_validate(body["settings"] | {"qa": self.current.monitor.settings.qa})
        monitor = Monitor(model, certificates, settings)
        monitor.assurance.know(self.seen)
        return Setup(seq, monitor, Intake(monitor))


def _in_force(records: list[Record]) -> list[Record]:
    kept: list[Record] = []
    for record in records:
        kept = [*(earlier for earlier in kept if earlier.at < record.at), record]
    return kept


def _described(monitor: Monitor, writing: Writing) -> dict[str, Any]:
    model, settings = monitor.model, monitor.settings
    certificates = [
        {"sha256": c.sha256, "target": c.target, "verdict": c.verdict, "file": writing.file(c.to_json().encode())}
        for c in monitor.assurance.certificates
    ]
    body = {
        "model_sha256": writing.file(model.content),
        "certificates": sorted(certificates, key=lambda certificate: certificate["sha256"] or ""),
        "history_sha256": load_history(settings.qa.history).sha256 if settings.qa.history else None,
        # These three tables may hold secrets, or paths that mean nothing on another computer.
        "settings": settings.model_dump(mode="json", exclude={"service", "tracking", "qa"}, exclude_defaults=True),
        "site": to_plain(model.manifest.site) | settings.site.model_dump(exclude_defaults=True),
        "outputs": model.outputs,
        "limits": limits_in_force(settings, model.outputs),
        "interval": interval_of(monitor).total_seconds(),
    }
    return json.loads(compact(body))


def _check(queries: Queries, body: dict[str, Any], last: dict[str, Any]) -> None:
    for name, output in body["outputs"].items():
        if (units := queries.outputs.get(name, output)["units"]) != output["units"]:
            raise InputError(
                f"The database has {name} in {units}, and this model gives it in {output['units']}. Averages would "
                "mix the two: give the output another name, or start another database."
            )
    if last.get("history_sha256") is not None and body["history_sha256"] is None:
        raise InputError("The database is kept under a QA history. Give --history, so that its audits still count.")


def _start(queries: Queries, monitor: Monitor, body: dict[str, Any]) -> int:
    """A new model holds from the next sample. A new certificate or spot check holds from its own date."""
    if not queries.span:
        return -NEVER
    plant, last = queries.clock, queries.setups[-1].body
    start = min(queries.span[1], plant.now()) + 1
    if body["model_sha256"] != last["model_sha256"]:
        return start
    earlier = last["settings"].get("sensors", {}).get("spot_checks", [])
    for check in monitor.settings.sensors.spot_checks:
        if check.model_dump(mode="json", exclude_defaults=True) not in earlier:
            start = min(start, plant.day_start(plant.day(plant.micros(check.day))))
    known = [certificate["sha256"] for certificate in last["certificates"]]
    for certificate in monitor.assurance.certificates:
        if certificate.sha256 not in known:
            start = min(start, clock.on_clock(certificate.effective_from, plant.zone).value // 1000)
    since = start
    for record in reversed(_in_force(queries.setups)):
        if record.body["model_sha256"] != body["model_sha256"]:
            break
        since = record.at
    return max(start, since)
