"""`fit`: learn how healthy sensors relate to each other, and how far they stray."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from sensor_eval import calibration, roughness
from sensor_eval.hours import HOUR, Floats, Hours, indicator_columns, running_rows, standard_hours
from sensor_eval.liveness import Liveness
from sensor_eval.relations import Relation
from sensor_eval.selection import FOLDS, Development, candidates
from sensor_eval.submodel import Design, Redundant, Submodel, by_sensor
from sensor_eval.thresholds import Thresholds

LEAST_DAYS, LEAST_HOURS = 3, 40
MOST_INDICATORS = 6
# In standard deviations: a smaller offset is within what instruments are allowed, however plainly it shows.
TOLERANCE = 0.08
# With fewer hours of starts and stops than this, a standard deviation either way is allowed in them.
_LEAST_TRANSIENTS = 6


def fit(
    healthy: pd.DataFrame,
    interval: timedelta,
    *,
    witnesses: Sequence[str] = (),
    conditions: Sequence[str] = (),
    redundant: Sequence[Redundant] = (),
    tolerances: Mapping[str, float] | None = None,
    set_points: Collection[str] = (),
    weather: Collection[str] = (),
    false_alarm_rate: float = 0.01,
    startup: timedelta = timedelta(minutes=30),
    budget: float | None = None,
) -> Submodel:
    """`healthy` has rows of operation with sound sensors, indexed by time in order.

    Each column is an input, unless it is named as a witness or as a condition (a fuel or mode, as text).
    `false_alarm_rate` is the share of healthy days on which any test of any sensor may fire. `tolerances`
    are offsets, in a sensor's units, too small to be called a fault. `set_points` are never called frozen,
    and the level of the `weather` is checked only as far as the data have shown its seasons.
    With a `budget`, a fault voids only the rows in which it may move an emission by more than that share, and
    `evaluate` needs the emission model. Without one, it voids all the rows that have it.
    """
    inputs = tuple(name for name in healthy.columns if name not in (*witnesses, *conditions))
    sensors = (*inputs, *witnesses)
    if empty := [name for name in sensors if not np.isfinite(healthy[name].to_numpy(dtype=float)).any()]:
        raise ValueError(f"The healthy data hold no value of {', '.join(empty)}.")
    if not 0 < false_alarm_rate < 1:
        raise ValueError(f"The false-alarm rate is a share of days, between 0 and 1; it is {false_alarm_rate}.")
    if budget is not None and not 0 <= budget < 1:
        raise ValueError(f"The budget is a share of an emission, from 0 to under 1; it is {budget}.")
    rows, startup_hours = running_rows(healthy, sensors, interval), min(startup / HOUR, 12.0)
    centre, scale = np.nanmean(rows.values, axis=1), np.nanstd(rows.values, axis=1)
    scale = np.where(scale > 1e-12 * np.abs(centre), scale, np.maximum(np.abs(centre) / 100, 1e-6))
    stated = np.array([(tolerances or {}).get(name, np.nan) for name in sensors])
    tolerance = np.where(np.isnan(stated), TOLERANCE, stated / scale)

    indicators, thresholds = _indicators(healthy, conditions), calibration.thresholds_for(len(rows.days))
    settled, columns = rows.under_way(startup_hours), [*rows.values, *indicator_columns(healthy, rows, indicators)]
    hours, edges = (standard_hours(rows, columns, used, centre, scale) for used in (settled, ~settled))
    found, residuals = _relations(hours, len(inputs), [name in weather for name in sensors], thresholds)
    found, judged, alarms = calibration.with_critical_values(found, residuals, hours, thresholds, false_alarm_rate)
    relations = [replace(one, transient=_transient(one, edges.means[:, edges.weights > 0])) for one in found]

    liveness = Liveness.learn(rows, len(inputs), [sensors.index(name) for name in set_points if name in sensors])
    triples = roughness.whole_triples(rows, settled)
    rough = [calibration.rough_limits(roughness.roughness(rows, values, triples)) for values in rows.values]
    jumping = map(roughness.learn_jumping, (roughness.changes(rows, values, settled) for values in rows.values), scale)
    figures = rows.step_hours, startup_hours, false_alarm_rate, judged, alarms, budget or 0.0
    return Submodel(
        Design(inputs, tuple(witnesses), indicators, tuple(redundant), *figures, thresholds),
        by_sensor(relations, len(sensors)),
        centre,
        scale,
        tolerance,
        _ranges(hours.day_means[: len(sensors)]),
        liveness.frozen_hours,
        liveness.resolution,
        np.full((len(sensors), 2), np.nan),
        np.maximum(rough, np.outer(tolerance * scale, calibration.LEAST_ROUGHNESS)),
        np.where(np.isinf(liveness.frozen_hours), np.inf, list(jumping)),
        _ranges(hours.means[: len(sensors)].reshape(len(sensors), -1)),
        liveness,
    )


def _ranges(lines: Floats) -> Floats:
    """Without the last half of a per cent at each end, which teaches a relation little."""
    seen = [line[~np.isnan(line)] for line in lines]
    return np.array([np.quantile(line, [0.005, 0.995]) if len(line) else [0.0, 0.0] for line in seen])


def _transient(relation: Relation, columns: Floats) -> tuple[float, float]:
    residuals = columns[relation.sensor] - relation.estimate(columns)
    if np.count_nonzero(~np.isnan(residuals)) < _LEAST_TRANSIENTS:
        return -1.0, 1.0
    low, high = np.nanquantile(residuals, [0.01, 0.99]).tolist()
    return min(low, 0.0), max(high, 0.0)


def _indicators(healthy: pd.DataFrame, conditions: Sequence[str]) -> tuple[tuple[str, str], ...]:
    """Every value of each condition but its commonest; if they are many, the commonest of them."""
    counted = [
        (-rows, name, str(value))
        for name in conditions
        for value, rows in healthy[name].value_counts().iloc[1:].items()
        if rows
    ]
    return tuple((name, value) for _, name, value in sorted(counted)[:MOST_INDICATORS])


def _relations(
    hours: Hours, inputs: int, weather: Sequence[bool], thresholds: Thresholds
) -> tuple[list[Relation], list[Floats]]:
    """Each relation, and its residuals by day and hour, from fits that had not seen them."""
    complete = np.asarray(~np.isnan(hours.means).any(axis=0))
    day, sensors = np.nonzero(complete)[0], len(weather)
    days, order = np.unique(day, return_inverse=True)
    if len(days) < LEAST_DAYS or len(day) < LEAST_HOURS:
        return [], []
    fold = order * min(FOLDS, len(days)) // len(days)
    development = Development(hours.means[:, complete], np.minimum(hours.weights[complete], 1), day, fold, sensors)
    relations, residuals = [], []
    for sensor in range(sensors):
        for one in candidates(development, sensor, range(inputs, sensors)):
            unseen = np.full((2, *complete.shape), np.nan)
            unseen[:, complete] = one.residuals
            unseen = calibration.without_upsets(unseen, hours, weather[sensor])
            noise, least = calibration.noise(unseen[0], unseen[1], hours, thresholds, weather[sensor])
            relations.append(
                Relation(sensor, one.predictors, one.degree, one.weights, one.usual_variance, noise, noise[:0], least)
            )
            residuals.append(unseen[0])
    return relations, residuals
