"""A spot check or certificate may be dated in the past. It alone goes back, onto each period's own setup."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any

from pems.base import clock
from pems.base.errors import InputError
from pems.modelfile import Model
from pems.monitoring import Monitor
from pems.plant_db.queries import Queries
from pems.plant_db.timeline import Period, ends_of
from pems.records.certificate import Certificate, parse_certificate

Body = dict[str, Any]
# Gives a period's setup with the entry added, or None if the entry does not bear on it.
Addition = Callable[[Body], Body | None]


def backdated(queries: Queries, periods: Sequence[Period], monitor: Monitor, body: Body) -> list[Period]:
    """The timeline with the entries that `body`, which describes `monitor`, has and the last period lacks."""
    timeline = list(periods)
    for since, add in sorted(_new_entries(queries, periods[-1].body, monitor, body), key=lambda entry: entry[0]):
        changed = []
        for period, end in zip(timeline, ends_of(timeline), strict=True):
            added = add(period.body) if end > since else None
            if not added or period.start < since:
                changed.append(period)
            if added:
                changed.append(Period(max(since, period.start), added))
        timeline = changed
    return timeline


def _new_entries(queries: Queries, last: Body, monitor: Monitor, body: Body) -> Iterator[tuple[int, Addition]]:
    plant = queries.clock

    @cache
    def sensors_of(sha256: str) -> Sequence[str]:
        """A stored model that is damaged must not stop the service. Its days fail their evaluation, and say why."""
        if sha256 != monitor.model.sha256:
            with suppress(InputError):
                return Model(queries.file(sha256), "A stored model").sensor_submodel.sensors
        return monitor.model.sensor_submodel.sensors

    for check, plain in zip(monitor.settings.sensors.spot_checks, _spot_checks(body), strict=True):
        if plain not in _spot_checks(last):
            yield plant.day_start(plant.day(plant.micros(check.day))), partial(_with_spot_check, plain, sensors_of)
    described, known = {c["sha256"]: c for c in body["certificates"]}, [c["sha256"] for c in last["certificates"]]
    for certificate in monitor.assurance.certificates:
        if certificate.sha256 not in known:
            yield _start(queries, certificate), partial(_with_certificate, queries, certificate, described)


def _spot_checks(body: Body) -> list[dict[str, Any]]:
    return list(body["settings"].get("sensors", {}).get("spot_checks", []))


def _with_spot_check(check: dict[str, Any], sensors_of: Callable[[str], Sequence[str]], body: Body) -> Body | None:
    """A sensor is the same sensor under any model that reads it."""
    if check in _spot_checks(body) or check["sensor"] not in sensors_of(body["model_sha256"]):
        return None
    sensors = body["settings"].get("sensors", {}) | {"spot_checks": [*_spot_checks(body), check]}
    return body | {"settings": body["settings"] | {"sensors": sensors}, "changed": ["settings"]}


def _with_certificate(queries: Queries, new: Certificate, given: dict[str, Body], body: Body) -> Body | None:
    """One that is no longer given stays, unless the new one replaces it: a failure cannot be deleted."""
    if body["model_sha256"] != new.model_sha256 or new.sha256 in [c["sha256"] for c in body["certificates"]]:
        return None

    def is_replaced(old: Body) -> bool:
        if old["sha256"] in given or old["target"] != new.target or new.verdict == "invalid":
            return False
        earlier = parse_certificate(queries.file(old["file"]), "A stored certificate")
        return _start(queries, earlier) < _start(queries, new)

    certificates = [*(old for old in body["certificates"] if not is_replaced(old)), given[new.sha256 or ""]]
    return body | {"certificates": sorted(certificates, key=lambda c: c["sha256"] or ""), "changed": ["certificates"]}


def _start(queries: Queries, certificate: Certificate) -> int:
    return int(clock.on_clock(certificate.effective_from, queries.clock.zone).value // 1000)
