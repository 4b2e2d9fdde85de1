"""What the page's charts draw, by column. Times are seconds since 1970, with the plant clock's offsets beside them."""

from collections.abc import Sequence
from datetime import timedelta
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from pems.monitoring.averages import Averages
from pems.plant_db.causes import of_output
from pems.plant_db.entries import Sample
from pems.plant_db.hours import stated_periods
from pems.plant_db.queries import Queries
from pems.plant_db.times import HOUR, MICROSECOND, SECOND, PlantClock, date_of
from pems.runtime.configurations import Setups
from pems.runtime.recorded_data import recorded_data

_POINTS = 480
_INPUT_POINTS = 720
_MINUTE = 60 * SECOND


def _axis(plant: PlantClock, times: Sequence[int], first: int, stop: int, step: int) -> dict[str, Any]:
    index = plant.index(np.array([first, *times], dtype=np.int64))
    offsets = (index.tz_localize(None).asi8 - index.asi8) // SECOND
    changes = np.flatnonzero(np.diff(offsets, prepend=offsets[0] - 1))
    return {
        "t": [time // SECOND for time in times],
        "first": first // SECOND,
        "last": stop // SECOND,
        "step": step // SECOND,
        "offsets": np.column_stack([index.asi8 // SECOND, offsets])[changes].tolist(),
    }


def sample_trend(queries: Queries, first: int, stop: int, outputs: Sequence[str]) -> dict[str, Any]:
    """Each point stands for a few minutes: their highest value, and any status that is not `ok`."""
    samples, width = queries.samples(first, stop), max(round((stop - first) / _POINTS / _MINUTE), 1) * _MINUTE
    usual = int(np.median(np.diff([sample.time for sample in samples]))) if len(samples) > 1 else width
    step = max(width, min(usual, round(SECOND * queries.setups[-1].body["interval"])))
    times: list[int] = []
    provisional: list[bool] = []
    columns: dict[str, dict[str, list[Any]]] = {name: {"value": [], "status": []} for name in outputs}

    def add(time: int, own: Sequence[Sample] = (), without: str = "no_data") -> None:
        times.append(time)
        provisional.append(bool(own) and own[-1].provisional)
        for name, column in columns.items():
            value, status = _worst(own, name) if own else (None, without)
            column["value"].append(value)
            column["status"].append(status)

    def add_gap(begin: int, end: int) -> None:
        """Time with no samples is lost, but for any in which the unit is stated to have been off."""
        edges = sorted({begin, *(edge for period in off for edge in period if begin < edge < end)})
        for edge in edges if end - begin > 1.5 * step else ():
            add(edge, without="unit_off" if any(a <= edge < b for a, b in off) else "no_data")

    off = [(c.body["start"], c.at) for c in stated_periods(queries, first, stop) if c.body["kind"] == "unit_off"]
    reached, end = max(first, queries.span[0] if queries.span else stop), min(stop, queries.clock.now())
    for number, group in groupby(samples, lambda sample: sample.time // width):
        add_gap(reached, number * width)
        add(number * width, list(group))
        reached = number * width + step
    add_gap(reached, end)
    if times and end - times[-1] > step:
        add(end, without=columns[outputs[0]]["status"][-1] if reached < end - 1.5 * step else "ok")
    axis = _axis(queries.clock, times, first, stop, step)
    return axis | {"provisional": provisional, "outputs": columns, "windows": {}}


def _worst(samples: Sequence[Sample], output: str) -> tuple[float | None, str]:
    statuses = [s.correction or s.predictions.get(f"{output}_status", s.status) for s in samples]
    values = [s.predictions.get(output) for s in samples if s.status != "unit_off"]
    highest = max((value for value in values if value is not None), default=None)
    return highest, next((status for status in statuses if status != "ok"), "ok")


def sample_points(queries: Queries, first: int, stop: int, outputs: Sequence[str]) -> list[dict[str, Any]]:
    """As `sample_trend`, but a list of points, each with its last sample's time."""
    width = (stop - first) // _POINTS
    groups = (list(own) for _, own in groupby(queries.samples(first, stop), lambda sample: sample.time // width))
    return [
        {
            "time": queries.clock.text(own[-1].time),
            "provisional": own[-1].provisional,
            "outputs": {name: _worst(own, name) for name in outputs},
        }
        for own in groups
    ]


def hour_points(plant: PlantClock, averages: Averages, first: int, stop: int) -> list[dict[str, Any]]:
    """As `hour_trend`, but a list of points."""
    trend = hour_trend(plant, averages, first, stop)
    return [
        {
            "time": plant.text(time * SECOND),
            "provisional": trend["provisional"][row],
            "outputs": {name: (own["value"][row], own["status"][row]) for name, own in trend["outputs"].items()},
        }
        for row, time in enumerate(trend["t"])
    ]


def hour_trend(plant: PlantClock, averages: Averages, first: int, stop: int) -> dict[str, Any]:
    """The hours from `first` on. An invalid hour has the mean of whatever values it had."""
    table = averages.hours[averages.hours.index.asi8 >= first]
    outputs = {
        name: {
            "value": table[name].fillna(table[f"{name}_indicative"]).tolist(),
            "status": table[f"{name}_status"].tolist(),
            **{column: of_output(table, name, column).tolist() for column in ("cause", "sensor")},
        }
        for name in averages.availability
    }
    return _axis(plant, table.index.asi8.tolist(), first, stop, HOUR) | {
        "provisional": table["provisional"].tolist(),
        "operating_minutes": table["operating_minutes"].tolist(),
        "outputs": outputs,
        "windows": {name: _windows(rolling, table.index) for name, rolling in averages.rolling.items()},
    }


def _windows(rolling: pd.DataFrame, hours: pd.DatetimeIndex) -> dict[str, list[Any]]:
    """For each hour, the window that ends with it, or with its day or block."""
    steps = pd.IntervalIndex.from_arrays(rolling.index, pd.DatetimeIndex(rolling["end"]), closed="left")
    shown = rolling.assign(indicative=rolling["indicative"].where(rolling["short"])).reset_index(drop=True)
    rows = shown.reindex(steps.get_indexer(hours) if len(steps) else np.full(len(hours), -1))
    flags = {name: rows[name].eq(True).tolist() for name in ("exceeds", "short")}
    return flags | {name: rows[name].tolist() for name in ("average", "limit", "indicative")}


def sensor_grid(queries: Queries, days: range, so_far: tuple[int, list[dict[str, Any]]] | None) -> dict[str, Any]:
    """For each sensor, its evaluation on each of these days. A day that is open has its evaluation `so_far`."""
    found: dict[str, dict[int, Any]] = {}
    for record in queries.records("evaluation", days.start, days.stop):
        for row in record.body["sensors"]:
            cell = {key: row.get(key) for key in ("status", "check", "voids_day", "detail")}
            found.setdefault(row["sensor"], {})[record.at] = cell
    today, rows = so_far or (0, [])
    for row in rows if today in days and queries.pending(today, today + 1) else ():
        status = {"fault": "warning", "advisory": "advisory"}.get(
            row["warning"], "ok" if row["status"] == "ok" else None
        )
        detail = f"so far today{row['detail'] and ', '}{row['detail']}"
        found.setdefault(row["sensor"], {})[today] = status and {"status": status, "detail": detail}
    grid = {sensor: [own.get(day) for day in days] for sensor, own in found.items()}
    return {"days": [date_of(day).isoformat() for day in days], "rows": grid}


def input_trend(queries: Queries, setups: Setups, first: int, stop: int) -> dict[str, Any]:
    """Means of each input and of its estimate from the others, by the model that was in force at the time."""
    step, readings, estimates = max(-(-(stop - first) // _INPUT_POINTS // _MINUTE), 1) * _MINUTE, [], []
    for begin, end, seq in setups.within(first, stop):
        if not queries.as_first_given(begin, end, 1):
            continue
        monitor = (setup := setups.get(seq)).monitor
        data = recorded_data(queries, setup, begin, end, every_row=False)
        step = max(step, (data.interval or timedelta(0)) // MICROSECOND)
        own = (data.frame.index.asi8 >= begin) & (data.frame.index.asi8 < end)
        estimates.append(monitor.estimates(data)[own])
        readings.append(data.frame[own].select_dtypes("number").filter(monitor.model.inputs))
    if not readings:
        return _axis(queries.clock, [], first, stop, step) | {"inputs": []}
    points = range(first // step, (stop - 1) // step + 1)
    rows = pd.concat(readings)
    estimated = pd.concat(estimates).reindex(columns=rows.columns)
    reading, estimate, difference = (
        table.groupby(table.index.asi8 // step).mean().reindex(points) for table in (rows, estimated, rows - estimated)
    )
    inputs = [
        {
            "name": name,
            "units": monitor.model.manifest.input_units.get(name),
            "reading": reading[name].tolist(),
            "estimate": estimate[name].tolist(),
            "difference": difference[name].tolist(),
            "low": (limits := monitor.envelope.ranges.get(name)) and limits.low,
            "high": limits and limits.high,
        }
        for name in reading
    ]
    return _axis(queries.clock, [point * step for point in points], first, stop, step) | {"inputs": inputs}
