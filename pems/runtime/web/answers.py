"""What the HTTP routes answer, as plain values."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pems.base.json_values import to_plain
from pems.plant_db import alarms, hour_table
from pems.plant_db.entries import Sample
from pems.plant_db.queries import Queries
from pems.plant_db.times import HOUR, NEVER, PlantClock
from pems.runtime.outlook import Outlook, latest_sample
from pems.runtime.service import Service
from pems.runtime.web.bodies import Acknowledgements
from pems.settings.limits import EmissionLimit

# How long a reader waits for days that are over to be evaluated, before it is given them as provisional.
_PATIENCE_SECONDS = 10
_ACKNOWLEDGED_TOGETHER = 200


def results(samples: Iterable[Sample], plant: PlantClock) -> list[dict[str, Any]]:
    answered = []
    for sample in samples:
        own = sample.predictions
        outputs = [name for name in own if f"{name}_low" in own]
        result = {
            "timestamp": plant.text(sample.time),
            "predictions": {name: own[name] for name in outputs},
            "status": sample.status,
            "reason": sample.reason,
            "provisional": sample.provisional,
            "quality_assured": sample.quality_assured,
            "intervals": {name: (own[f"{name}_low"], own[f"{name}_high"]) for name in outputs},
        }
        if len(outputs) > 1:
            result["statuses"] = {name: own[f"{name}_status"] for name in outputs}
        if sample.correction:
            result["correction"] = sample.correction
        if "reconciled" in own:
            result["reconciled"] = own["reconciled"]
        answered.append(result)
    return answered


def samples_page(service: Service, start: str | None, end: str | None, limit: int, inputs: bool) -> dict[str, Any]:
    service.catch_up(_PATIENCE_SECONDS)
    with service.database.reading() as queries:
        plant = queries.clock
        samples = queries.samples(*plant.period(start, end), limit + 1)
        page, more = results(samples[:limit], plant), samples[limit:]
        if inputs and page:
            rows = queries.inputs(samples[0].time, samples[len(page) - 1].time + 1)[1]
            page = [result | {"values": values} for result, values in zip(page, rows, strict=True)]
    return {"results": page, "next": plant.text(more[0].time) if more else None}


def hours_page(service: Service, start: str | None, end: str | None, limit: int) -> dict[str, Any]:
    """From the table of hours."""
    service.catch_up(_PATIENCE_SECONDS)
    with service.database.reading() as queries:
        plant, (first, stop) = queries.clock, hour_table.judged(queries, *queries.clock.period(start, end))
        begins = queries.span and plant.text(queries.span[0])
        if first == stop:
            return {"hours": [], "next": None, "availability": {}, "excess": [], "short": [], "record_begins": begins}
        cut, outputs = min(stop, first + limit * HOUR), list(queries.outputs)
        averages = hour_table.read_table(queries, first, cut, service.database.remembered)
    rows = [
        {
            "timestamp": row["timestamp"],
            "averages": {name: row[name] for name in outputs},
            **{key: row[key] for key in ("valid", "status", "provisional", "operating_minutes", "unrecorded_minutes")},
            **{key: row[key] or None for key in ("cause", "sensor", "reason")},
            "points": {name: row[f"{name}_points"] for name in outputs},
            "statuses": {name: row[f"{name}_status"] for name in outputs},
            "limits": {name: _window(row, name, limit) for name, limit in averages.limits.items()},
        }
        for row in averages.table.reset_index().to_dict("records")
    ]
    page = {"hours": rows, "next": plant.text(cut) if cut < stop else None, "availability": averages.availability}
    page["record_begins"] = begins
    return to_plain(page | {"excess": averages.excess.to_dict("records"), "short": averages.short.to_dict("records")})


def _window(hour: Mapping[Any, Any], name: str, limit: EmissionLimit) -> dict[str, Any]:
    """The limit's window that ends with this hour."""
    return {
        "average": hour.get(f"{name}_average"),
        **({"total": hour[f"{name}_total"]} if limit.total else {}),
        "exceeds": hour[f"{name}_exceeds"],
        "limit": hour.get(f"{name}_window_limit", limit.value),
        "short": hour.get(f"{name}_short", False),
        "indicative": hour.get(f"{name}_window_indicative"),
    }


def alarm_list(service: Service, queries: Queries, only_open: bool, before: int, limit: int) -> list[Any]:
    unrecorded = [service.storage_alarm] if service.storage_alarm else []
    return to_plain([*unrecorded, *alarms.read_alarms(queries, only_open=only_open, before=before, limit=limit)])


def unrecorded_group(service: Service) -> list[alarms.AlarmGroup]:
    return [alarms.AlarmGroup.of(service.storage_alarm)] if service.storage_alarm else []


def chosen_alarms(service: Service, given: Acknowledgements) -> list[int]:
    """Where someone else has just acknowledged a whole group, a note goes on its latest alarm, and is not lost."""
    with service.database.reading() as queries:
        if given.ids is not None:
            return [alarms.read_alarm(queries, alarm).id for alarm in dict.fromkeys(given.ids)]
        chosen = alarms.unacknowledged(queries, given.through or 0, given.groups)
        latest = alarms.latest_of(queries, given.through or 0, given.groups or ()) if given.comment else []
        return sorted({*chosen, *latest})


def acknowledge_many(service: Service, chosen: Sequence[int], note: alarms.Note) -> dict[str, list[int]]:
    """Samples are recorded between one batch and the next."""
    with service.database.reading() as queries:
        for alarm in chosen if note.cause else ():  # so that a cause that does not fit one of them is given to none
            alarms.note_draft(queries, alarm, note)
    done: list[int] = []
    for first in range(0, len(chosen), _ACKNOWLEDGED_TOGETHER):
        with service.writing() as writing:
            batch = chosen[first : first + _ACKNOWLEDGED_TOGETHER]
            done += [alarm for alarm in batch if service.alarms.acknowledge(writing, alarm, note)]
    return {"acknowledged": done}


def outlook(service: Service, ahead: Outlook) -> dict[str, Any]:
    with service.database.reading() as queries:
        if not (latest := latest_sample(queries)):
            return {"timestamp": None, "hour": None, "limits": {}, "quarter": None}
        return to_plain(ahead.forecast(queries, latest)) | {"quarter": to_plain(ahead.quarter(queries))}


def status(service: Service, queries: Queries) -> dict[str, Any]:
    waiting = len(alarms.unacknowledged(queries, NEVER))
    return state(service, queries, latest_sample(queries)) | {"alarms_unacknowledged": waiting}


def state(service: Service, queries: Queries, latest: Sample | None) -> dict[str, Any]:
    plant, setup = queries.clock, queries.setups[-1].body
    now, checked = plant.time(plant.now()), queries.latest("known_answers")
    return to_plain(
        {
            "now": now,
            "site": {key: setup["site"].get(key) for key in ("facility", "unit", "simulated")},
            "model_sha256": setup["model_sha256"],
            "certificates": [{k: c[k] for k in ("sha256", "target", "verdict")} for c in setup["certificates"]],
            "head": queries.execute("SELECT lower(hex(hash)) FROM head").fetchone()[0],
            "latest": latest and results([latest], plant)[0],
            "current": bool(latest and now - plant.time(latest.time) <= service.silent_after),
            "days_pending": len(queries.pending(stop=plant.day(plant.now()))),
            "alarms_active": len(alarms.active(queries)) + bool(service.storage_alarm),
            "known_answers_passed": checked and checked.body["passed"],
            "due": service.monitor.assurance.due(now, plant.zone),
        }
    )
