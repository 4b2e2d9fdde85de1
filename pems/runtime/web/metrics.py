"""Prometheus metrics. The gauges are read from the database at each scrape."""

import shutil
from collections.abc import Iterator, Mapping

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from pems.monitoring.statuses import STATUSES
from pems.plant_db import alarms
from pems.plant_db.times import SECOND
from pems.runtime.feeds.poller import Poller
from pems.runtime.outlook import Outlook, Quarter, latest_sample
from pems.runtime.service import Service

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 5)


class Metrics(Collector):
    def __init__(self, service: Service, poller: Poller, outlook: Outlook) -> None:
        self._outlook = outlook
        self._service, self._poller, self._registry = service, poller, CollectorRegistry()
        self.refusals = Counter("pems_requests_refused", "Requests refused.", ["code"], registry=self._registry)
        self.recording = Histogram(
            "pems_record_seconds", "Time to record a request's samples.", buckets=_BUCKETS, registry=self._registry
        )
        ProcessCollector(registry=self._registry)
        self._registry.register(self)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def families(self) -> list[Metric]:
        """The unit's own, without those of the process."""
        return [family for family in self._registry.collect() if family.name.startswith("pems_")]

    def collect(self) -> Iterator[Metric]:
        service = self._service
        samples = CounterMetricFamily("pems_samples", "Samples recorded, by provisional status.", labels=["status"])
        for status in STATUSES:
            samples.add_metric([status], service.recorder.counts[status])
        yield samples
        with service.database.reading() as queries:
            plant, latest, active = queries.clock, latest_sample(queries), alarms.active(queries)
            pending = len(queries.pending(stop=plant.day(plant.now())))
            unsent = queries.execute("SELECT count(*) FROM outbox").fetchone()[0]
            quarter = self._outlook.quarter(queries) if latest else None
        if quarter:
            yield from _of_quarter(quarter)
        if latest:
            values = {name: latest.predictions.get(name) for name in service.monitor.model.outputs}
            yield _labelled("pems_value", "The latest value, which is provisional.", "output", values)
            yield _labelled(
                "pems_status", "1 for the latest status.", "status", {s: s == latest.status for s in STATUSES}
            )
            age = (plant.now() - latest.time) / SECOND
            yield GaugeMetricFamily("pems_sample_age_seconds", "The age of the latest sample.", age)
        connected = {peer.name: up for peer, up in self._poller.connected.items()}
        yield _labelled("pems_peer_connected", "1 if connected.", "peer", connected)
        yield _labelled("pems_model_info", "The model in force.", "sha256", {service.monitor.model.sha256: 1})
        for name, text, value in (
            ("alarms_active", "Alarms that have not ended.", len(active) + bool(service.storage_alarm)),
            ("days_pending", "Days that are over and not yet evaluated.", pending),
            ("webhook_unsent", "Notices that the webhook has not taken.", unsent),
            ("storage_ok", "0 while nothing can be recorded.", not service.storage_alarm),
            ("disk_free_bytes", "Free on the database's disk.", shutil.disk_usage(service.path.resolve().parent).free),
        ):
            yield GaugeMetricFamily(f"pems_{name}", text, float(value))


def _of_quarter(quarter: Quarter) -> Iterator[Metric]:
    for name, field, text in (
        ("operating_hours", "operating_hours", "Operating time"),
        ("downtime_hours", "downtime_hours", "Monitor downtime"),
        ("downtime_percent", "percent", "Downtime as a share of operating time"),
        ("availability_percent", "availability", "Valid hours as a share of operating hours"),
    ):
        values = {output: getattr(own, field) for output, own in quarter.outputs.items()}
        yield _labelled(f"pems_quarter_{name}", f"{text}, in this quarter's whole hours.", "output", values)


def _labelled(name: str, text: str, label: str, values: Mapping[str, float | None]) -> Metric:
    gauge = GaugeMetricFamily(name, text, labels=[label])
    for key, value in values.items():
        if value is not None:
            gauge.add_metric([key], float(value))
    return gauge
