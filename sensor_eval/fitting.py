"""`fit`: learn how healthy sensors relate to each other, and how far they stray."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from sensor_eval import signals
from sensor_eval.hours import HOUR, Floats, Hours, Mask, Rows, hourly, running_rows
from sensor_eval.limits import Trial, learn_limits, scatter
from sensor_eval.relations import DRIFT, FLOORS, OFFSET, PART_DAY, TESTS, Relation, statistics
from sensor_eval.selection import FOLDS, Candidate, Development, candidates
from sensor_eval.submodel import Design, Redundant, Submodel, by_sensor

LEAST_DAYS, LEAST_HOURS = 3, 40
MOST_INDICATORS = 6
# In standard deviations: a smaller offset is within what instruments are allowed, however plainly it shows.
TOLERANCE = 0.08
# The claim of each of TESTS on the false alarms.
_SHARES = np.array([0.1, 1, 0.1, 0.05, 0.02, 0.02])
_ROUGH_FLOORS, _ROUGH_SHARES = np.array([6, 0.25]), np.array([0.002, 0.002])
# A sensor whose estimate scatters this much has a life of its own, as a filter or the weather has. Its past
# says little of its future, so its least limits rise to many times its scatter.
_VAGUE, _VAGUE_MARGIN = (0.15, 0.3), 8
# The days that set the limits may miss a season that the first days had. So no limit is under this many times
# the scatter of all days; the more, the fewer the days, which have also shown few of the steps that a plant makes.
_ALL_SEASONS, _FEW_SEASONS, _FEW_DAYS = 3.5, 6.0, (60, 240)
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
    false_alarm_rate: float = 0.01,
    startup: timedelta = timedelta(minutes=30),
    budget: float | None = None,
) -> Submodel:
    """`healthy` has rows of operation with sound sensors, indexed by time in order.

    Each column is an input, unless it is named as a witness or as a condition (a fuel or mode, as text).
    `false_alarm_rate` is the share of healthy days on which any test of any sensor may fire. `tolerances`
    are offsets, in a sensor's units, too small to be called a fault. `set_points` are never called frozen.
    With a `budget`, a disagreement voids only the rows in which it may move an emission by more than that share,
    and `evaluate` needs the emission model. Without one, any disagreement voids its day.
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

    indicators = _indicators(healthy, conditions)
    settled = rows.settled(startup_hours) if budget is None else rows.under_way(startup_hours)
    columns = [*rows.values, *indicator_columns(healthy, rows, indicators)]
    hours = standard_hours(rows, columns, settled, centre, scale)
    found, trials = _relations(hours, len(inputs), tolerance, budget is not None)
    triples = signals.whole_triples(rows, settled)
    for values, size, least in zip(rows.values, scale, tolerance, strict=True):
        trials.append(
            Trial(signals.roughness(rows, values, triples) / size, least * _ROUGH_FLOORS, _ROUGH_SHARES, True)
        )
    judged = ~np.isnan(trials[0].statistics[:, 0])
    limits, alarm_days = learn_limits(trials, judged, false_alarm_rate)

    relations = []
    for (sensor, one), trial, own in zip(found, trials, limits, strict=False):
        # Weeks are few in the development data, so their scatter alone would promise too much.
        own[DRIFT] = max(own[DRIFT], FLOORS[DRIFT] * own[OFFSET])
        tested = own if min(one.predictors, default=len(sensors)) < len(sensors) else np.full(len(TESTS), np.inf)
        relations.append(
            Relation(
                sensor, one.predictors, one.degree, one.weights, one.usual_variance, scatter(trial.statistics), tested
            )
        )
    if budget is not None:
        edges = standard_hours(rows, columns, ~settled, centre, scale)
        relations = [replace(one, transient=_transient(one, edges.means[:, edges.weights > 0])) for one in relations]
    judged_days = int(judged.sum()) if found else 0
    freezing = (signals.learn_freezing(rows, values, budget is not None) for values in rows.values)
    frozen, resolution, rests = zip(*freezing, strict=True)
    frozen_hours = np.where([name in set_points for name in sensors], np.inf, frozen)
    moves = (signals.changes(rows, values, settled) for values in rows.values)
    jumping = list(map(signals.learn_jumping, moves, scale))
    return Submodel(
        Design(
            inputs,
            tuple(witnesses),
            indicators,
            tuple(redundant),
            rows.step_hours,
            startup_hours,
            false_alarm_rate,
            judged_days,
            alarm_days,
            budget,
        ),
        by_sensor(relations, len(sensors)),
        centre,
        scale,
        tolerance,
        np.column_stack(
            [reduce(hours.day_means[: len(sensors)], axis=1) for reduce in (np.fmin.reduce, np.fmax.reduce)]
        ),
        frozen_hours,
        np.array(resolution),
        np.array([[*own, np.nan, np.nan][:2] for own in rests]),
        np.array(limits[len(found) :]) * scale[:, None],
        np.where(np.isinf(frozen_hours) | (budget is None), np.inf, jumping),
    )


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


def indicator_columns(data: pd.DataFrame, rows: Rows, indicators: Sequence[tuple[str, str]]) -> list[Floats]:
    columns = []
    for name, value in indicators:
        codes, seen = pd.factorize(data[name])
        # The last entry serves code -1, a missing value.
        columns.append(np.array([*(str(other) == value for other in seen), np.nan])[codes[rows.position]])
    return columns


def standard_hours(rows: Rows, columns: Sequence[Floats], used: Mask, centre: Floats, scale: Floats) -> Hours:
    hours = hourly(rows, columns, used)
    sensors = hours.means[: len(centre)]
    # The bound keeps the powers of an absurd reading finite.
    sensors[:] = ((sensors - centre[:, None, None]) / scale[:, None, None]).clip(-1e6, 1e6)
    return hours


def _statistics(of_complete: Floats, complete: Mask, hours: Hours) -> Floats:
    """Each day's tests, from the residuals of the complete hours. A day of under half the usual length has none."""
    residuals = np.full(complete.shape, np.nan)
    residuals[complete] = of_complete
    weights = np.where(np.isnan(residuals), 0, hours.weights)
    seen, covered = statistics(residuals, weights, hours)[0], weights.sum(axis=1)
    seen[(covered == 0) | (covered < np.median(covered[covered > 0] if covered.any() else 0) / 2)] = np.nan
    return seen


def _relations(
    hours: Hours, inputs: int, tolerance: Floats, all_seasons: bool
) -> tuple[list[tuple[int, Candidate]], list[Trial]]:
    complete = np.asarray(~np.isnan(hours.means).any(axis=0))
    day, sensors = np.nonzero(complete)[0], len(tolerance)
    days, order = np.unique(day, return_inverse=True)
    if len(days) < LEAST_DAYS or len(day) < LEAST_HOURS:
        return [], []
    fold = order * min(FOLDS, len(days)) // len(days)
    development = Development(hours.means[:, complete], np.minimum(hours.weights[complete], 1), day, fold, sensors)
    found, trials = [], []
    for sensor in range(sensors):
        own = candidates(development, sensor, range(inputs, sensors))
        for number, candidate in enumerate(own):
            seen = _statistics(candidate.later, complete, hours)
            floors, spread = tolerance[sensor] * FLOORS, scatter(seen)
            if all_seasons:
                whole = scatter(_statistics(candidate.every, complete, hours))
                floors, spread = np.maximum(floors, _ALL_SEASONS * whole), np.maximum(spread, whole)
                level = np.interp(len(days), _FEW_DAYS, (_FEW_SEASONS, 0)) * np.nan_to_num(whole[OFFSET], posinf=0)
                floors[:PART_DAY] = np.maximum(floors[:PART_DAY], level)
            if margin := np.interp(spread[OFFSET], _VAGUE, (0, _VAGUE_MARGIN)):
                floors = np.maximum(floors, margin * np.maximum(spread, spread[OFFSET]))
            found.append((sensor, candidate))
            trials.append(Trial(seen, floors, _SHARES, number == 0 and len(own) > 1))
    return found, trials
