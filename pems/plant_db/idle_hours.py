"""When the unit ran and when it did not, by the plant database. Audits fall due by operating hours."""

from collections.abc import Sequence

import numpy as np

from pems.plant_db.entries import Sample
from pems.plant_db.queries import Queries
from pems.plant_db.times import HOUR, PlantClock
from pems.records.idle_hours import Seen


def operation_of(samples: Sequence[Sample], day: int, plant: PlantClock) -> dict[str, list[int]]:
    """The day's idle and running hours, numbered from 0."""
    times = plant.index(np.array([sample.time for sample in samples], dtype=np.int64))
    seen = Seen.in_rows(times, np.array([sample.status == "unit_off" for sample in samples], dtype=bool))
    start = plant.day_start(day)
    return {"idle": ((seen.idle - start) // HOUR).tolist(), "running": ((seen.running - start) // HOUR).tolist()}


def seen_in(queries: Queries, *, pending: bool) -> Seen:
    """From the evaluated days and the corrections; with `pending`, from the other days too."""
    plant = queries.clock
    days = {record.at: record.body for record in queries.records("operation")}
    for day in queries.pending() if pending else ():
        days[day] = operation_of(queries.as_first_given(plant.day_start(day), plant.day_start(day + 1)), day, plant)
    starts = {day: plant.day_start(day) for day in days}
    idle, running = (
        np.array([starts[day] + hour * HOUR for day in sorted(days) for hour in days[day][kind]], dtype=np.int64)
        for kind in ("idle", "running")
    )
    stated = [(c.body["start"], c.at) for c in queries.corrections() if c.body["kind"] == "unit_off"]
    outages = [(plant.time(start), plant.time(end)) for start, end in stated]
    return Seen(idle, running) | Seen.in_outages(outages, plant.zone)
