"""A record of plant data, measured in every way that the daily evaluation needs."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta, tzinfo

import numpy as np
import pandas as pd

from sensor_eval import signals
from sensor_eval.diagnosis import Evidence
from sensor_eval.fitting import indicator_columns, standard_hours
from sensor_eval.hours import Floats, Ints, Mask, running_rows
from sensor_eval.relations import Relation
from sensor_eval.submodel import Redundant, Submodel


class Record:
    """Arrays are indexed by sensor and day, or by day; `comparable`, `triples`, `stuck` and `jumps` by row."""

    def __init__(
        self, submodel: Submodel, data: pd.DataFrame, interval: timedelta, off: Mask | None, outside: Mapping[str, Mask]
    ) -> None:
        design, sensors = submodel.design, range(len(submodel.sensors))
        self.submodel = submodel
        self.rows = rows = running_rows(data, submodel.sensors, interval, off, outside)
        self.operating = rows.hours(rows.running)
        self.day_hours = _day_hours(rows.days, data.index.tz)
        lacking, inputs = np.isnan(rows.values), len(design.inputs)
        self.missing = np.array([rows.count(line) for line in lacking])
        self.outside = np.array([rows.count(line) for line in rows.outside])
        # Rows that lack every input are a gap in the record, and no sensor's fault.
        self.blank = rows.count(np.logical_and.reduce(lacking[:inputs]))

        # Relations hold neither in a startup nor on a fuel or in a mode that is not allowed.
        weighed, allowed = design.budget is not None, np.ones(len(rows.time), dtype=bool)
        for name in outside.keys() - set(submodel.sensors):
            allowed &= ~outside[name][rows.position]
        self.comparable = allowed & (rows.under_way if weighed else rows.settled)(design.startup_hours)
        self.least = np.minimum(1, self.operating / 2)
        brief = weighed & (rows.hours(rows.count(self.comparable)) < self.least)
        inside = [rows.inside(sensor) for sensor in sensors]
        # Rows outside the envelope are lost already, and say nothing of the rest. But where they are most of
        # the day they are the best evidence, for an offset may have put them there.
        mostly = 2 * self.outside > rows.running - self.missing
        judged = [
            np.where(mostly[sensor][rows.day], rows.values[sensor], inside[sensor]) if mostly[sensor].any() else values
            for sensor, values in enumerate(inside)
        ]
        self.frozen, self.stuck = np.zeros(self.missing.shape), list[Mask]()
        for sensor, limit in enumerate(submodel.frozen_hours):
            stood = signals.frozen_hours(rows, inside[sensor], limit, submodel.rests[sensor])
            # A coarse sensor may be right to stand, which only a comparison can show.
            unusable = np.zeros(len(stood)) if submodel.resolution[sensor] else stood
            if weighed:
                dead = signals.dead_hours(rows, sensor, np.isinf(limit))
                stood, unusable = np.maximum(stood, dead), np.maximum(unusable, dead)
                judged[sensor] = np.where(unusable > 0, np.nan, judged[sensor]) if unusable.any() else judged[sensor]
            self.stuck.append(stuck := stood > 0)
            np.maximum.at(self.frozen[sensor], rows.day[stuck], stood[stuck])

        self.indicators = indicator_columns(data, rows, design.indicators)
        used = self.comparable | (allowed & brief[rows.day])
        hours = standard_hours(rows, judged + self.indicators, used, submodel.centre, submodel.scale)
        self.hours = replace(hours, brief=brief)
        self.evidence = Evidence(
            submodel, self.hours, np.maximum(self.least, self.hours.covered[:inputs].min(axis=0) / 2)
        )

        # Roughness depends on the sampling rate, so it is judged only at the rate that was learned.
        same_rate = np.isclose(rows.step_hours, design.step_hours, rtol=0.05)
        self.triples = signals.whole_triples(rows, self.comparable & same_rate)
        self.rough = np.nan_to_num([signals.roughness(rows, values, self.triples) for values in inside])
        self.rough_ratio = self.rough / submodel.rough_limits[:, None]
        self.jumps = [np.zeros(len(rows.time))] * len(sensors)
        if weighed and same_rate and (watched := np.isfinite(submodel.jump_limits) & submodel.weak).any():
            moves = np.array([signals.changes(rows, values, self.comparable) for values in rows.values])
            self.jumps = signals.jumps(moves, submodel.jump_limits, watched)
        self.apart = [self._apart(pair) for pair in design.redundant]

    def estimates(self, relation: Relation, rows: Ints) -> Floats:
        """A sensor's estimate, in its own units, in each of these rows."""
        centre, scale = self.submodel.centre, self.submodel.scale
        standard = ((self.rows.values[:, rows] - centre[:, None]) / scale[:, None]).clip(-1e6, 1e6)
        columns = np.vstack([standard, *(indicator[rows] for indicator in self.indicators)])
        return centre[relation.sensor] + relation.estimate(columns) * scale[relation.sensor]

    def stand_ins(self, relation: Relation, rows: Ints) -> Floats:
        """3.9: the estimates, with NaN in a start or stop and where a sensor behind them is not to be trusted."""
        unsound = ~self.comparable[rows]
        for partner in self.submodel.partners(relation):
            unsound |= self.rows.outside[partner, rows]
        return np.where(unsound, np.nan, self.estimates(relation, rows))

    def _apart(self, pair: Redundant) -> Floats:
        """For each day, the largest mean difference of two redundant sensors over three hours of the clock."""
        submodel = self.submodel
        first, second = (
            self.hours.means[one] * submodel.scale[one] + submodel.centre[one]
            for one in map(submodel.sensors.index, (pair.first, pair.second))
        )
        weights = np.where(np.isnan(first - second), 0, self.hours.weights)
        sums, seen = (
            part[:, :-2] + part[:, 1:-1] + part[:, 2:] for part in (np.nan_to_num(first - second) * weights, weights)
        )
        return np.abs(sums / np.maximum(seen, 1)).max(axis=1).round(9)


def _day_hours(days: Ints, zone: tzinfo | None) -> Floats:
    """24, but for the days on which the clock changes."""
    first, second = (
        pd.DatetimeIndex(numbers.astype("datetime64[D]"))
        .as_unit("s")
        .tz_localize(zone, ambiguous=np.ones(len(days), dtype=bool), nonexistent="shift_forward")
        .asi8
        for numbers in (days, days + 1)
    )
    return (second - first) / 3600
