"""A record of plant data, measured in every way that the daily evaluation needs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import tzinfo
from functools import cached_property

import numpy as np
import pandas as pd

from sensor_eval import data_path, roughness
from sensor_eval.estimation import Window
from sensor_eval.hours import Floats, Ints, Mask, Rows, indicator_columns, standard_hours
from sensor_eval.relations import Relation
from sensor_eval.submodel import Redundant, Submodel

# Faults of the data path that, like an offset, show only against the other sensors.
MISFITS = ("late", "excursion")


class Record:
    """Arrays are indexed by sensor and day, or by day; `values`, `comparable`, `triples` and `jumps` by row.

    `values` lack the readings that are no measurement, which `dead` lists by day. `suspended` marks, by sensor, day
    and hour, where a fault has been found, so that no later test leans on those hours. Its last day is a spare one.
    """

    def __init__(
        self,
        submodel: Submodel,
        data: pd.DataFrame,
        rows: Rows,
        outside: Mapping[str, Mask],
        dead: Sequence[data_path.Fault] = (),
    ) -> None:
        design = submodel.design
        self.submodel, self.rows, self.thresholds, self.zone = submodel, rows, design.thresholds, data.index.tz
        self.operating, self.day_hours = rows.hours(rows.running), _day_hours(rows.days, self.zone)
        lacking = np.isnan(rows.values)
        self.missing = np.array([rows.count(line) for line in lacking])
        self.outside = np.array([rows.count(line) for line in rows.outside])
        # Rows that lack every input are a gap in the record, and no sensor's fault.
        self.blank = rows.count(np.logical_and.reduce(lacking[: len(design.inputs)]))
        self.values, self.dead = rows.values.copy() if dead else rows.values, dict[int, list[data_path.Fault]]()
        for fault in dead:
            if fault.check not in MISFITS:
                self.values[fault.sensor, fault.rows] = np.nan
            self.dead.setdefault(fault.day, []).append(fault)

        # Relations hold neither in a startup nor on a fuel or in a mode that is not allowed.
        allowed = np.ones(len(rows.time), dtype=bool)
        for name in outside.keys() - set(submodel.sensors):
            allowed &= ~outside[name][rows.position]
        self.comparable = allowed & rows.under_way(design.startup_hours)
        brief = rows.hours(rows.count(self.comparable)) < np.minimum(1, self.operating / 2)
        # Rows outside the envelope are lost already, and say nothing of the rest. But where they are most of
        # the day they are the best evidence, for an offset may have put them there.
        mostly = 2 * self.outside > rows.running - self.missing
        judged = [
            np.where(beyond & ~days[rows.day], np.nan, line) if beyond.any() else line
            for line, beyond, days in zip(self.values, rows.outside, mostly, strict=True)
        ]
        self.indicators = indicator_columns(data, rows, design.indicators)
        used = self.comparable | (allowed & brief[rows.day])
        hours = standard_hours(rows, judged + self.indicators, used, submodel.centre, submodel.scale)
        self.hours, self.windows = replace(hours, brief=brief), hours.windows(self.thresholds.window_days)
        self.suspended = np.zeros((len(judged), len(rows.days) + 1, 24), dtype=bool)
        self._residuals, self._day_means = dict[int, Floats](), dict[int, Floats]()
        # Roughness depends on the sampling rate, so it is judged only at the rate that was learned.
        self._same_rate = self.comparable & np.isclose(rows.step_hours, design.step_hours, rtol=0.05)

    @cached_property
    def triples(self) -> Mask:
        return roughness.whole_triples(self.rows, self._same_rate)

    @cached_property
    def rough(self) -> Floats:
        """By sensor and day, the highest lone spike and the jitter, each over its limit."""
        pairs = zip(self.values, self.rows.outside, strict=True)
        inside = (np.where(beyond, np.nan, line) if beyond.any() else line for line, beyond in pairs)
        found = np.nan_to_num([roughness.roughness(self.rows, line, self.triples) for line in inside])
        return np.asarray(found / self.submodel.rough_limits[:, None])

    @cached_property
    def jumps(self) -> list[Floats]:
        limits, watched = self.submodel.jump_limits, self.submodel.watched_for_leaps
        if not watched.any():
            return [np.zeros(len(self.rows.time))] * len(self.values)
        moves = np.array([roughness.changes(self.rows, line, self._same_rate) for line in self.values])
        return roughness.jumps(moves, limits, watched)

    @cached_property
    def _novelty(self) -> tuple[Floats, Floats]:
        """By column, day and hour, how far each lies beyond the range that was learned; and as far as a season may.

        A new season shows in several sensors. One that is beyond all others may be faulty, and must not blind them.
        """
        beyond, sensors = np.zeros(self.hours.means.shape), self.hours.means[: len(self.values)]
        beyond[: len(sensors)] = np.nan_to_num(sensors - sensors.clip(*self.submodel.hour_range.T[:, :, None, None]))
        most = 2 * np.sort(np.abs(beyond), axis=0)[-2:][0]
        return beyond, beyond.clip(-most, most)

    def _doubt(self, relation: Relation, expected: Floats, jackknife: Floats) -> Floats:
        """The standard error that extrapolation adds to each hour's estimate (equation 2)."""
        thresholds, (beyond, seasonal) = self.thresholds, self._novelty
        squares = (np.square(jackknife).sum(axis=0) - relation.usual_variance).clip(0)
        if beyond.any():
            pull = thresholds.season_doubt * np.linalg.norm(relation.noise[-2:])
            # The sensor's own distance counts for little, or an offset could hide behind itself.
            own = min(pull, thresholds.own_doubt) * np.abs(beyond[relation.sensor])
            squares += (
                np.maximum(own, pull * np.abs(np.delete(seasonal, relation.sensor, axis=0)).max(axis=0, initial=0)) ** 2
            )
            squares += (thresholds.slope_doubt * (expected - relation.estimate(self.hours.means - seasonal))) ** 2
        return np.asarray(np.sqrt(squares))

    def _compared(self, relation: Relation) -> Floats:
        """The four arrays that a `Window` takes, for every day and the spare one."""
        if id(relation) in self._residuals:
            return self._residuals[id(relation)]
        hours, fits = self.hours, np.tensordot(relation.weights, relation.terms(self.hours.means), 1)
        residuals, (low, high) = hours.means[relation.sensor] - fits[0], relation.transient
        # A start or a stop counts only for as much as it lies beyond the healthy ones.
        residuals -= residuals.clip(low, high) * hours.brief[:, None]
        variance = np.outer(hours.brief, np.full(24, ((high - low) / 8) ** 2))
        found = np.array([residuals, hours.weights.clip(max=1), self._doubt(relation, fits[0], fits[1:]), variance])
        found[:, np.isnan(residuals)] = 0
        return self._residuals.setdefault(id(relation), np.pad(found.round(9), ((0, 0), (0, 1), (0, 0))))

    @cached_property
    def calm(self) -> Mask:
        """By sensor and day, whether its best relation has all of its hours and is plainly within its limits.

        The hours and days that are lacking are filled with their means, so that one matrix tests every day.
        """
        calm = np.ones(self.missing.shape, dtype=bool)
        for sensor, best in ((own[0].sensor, own[0]) for own in self.submodel.relations if len(own) > 1):
            (residuals, weights), means = self._compared(best)[:2], self.day_means(best)
            filled = np.where(weights > 0, residuals, means[2, :, None])[self.windows]
            seen = ~np.isnan(earlier := means[2, self.windows[:, :-1]])
            usual = (np.nansum(earlier, axis=1) + 1e-9 * np.nan_to_num(means[2, :-1])) / (seen.sum(axis=1) + 1e-9)
            filled = np.where(np.isnan(filled), usual[:, None, None], filled)
            nearest = Window.whole(best, self.thresholds).nearest_to_limit(filled, self.submodel.tolerance[sensor])
            calm[sensor] = (nearest < self.thresholds.screen) & (2 * means[0, :-1] > self.hours.covered[sensor])
        return calm

    def day_means(self, relation: Relation) -> Floats:
        """For every day, the hours that the relation compares, and the mean of its sensor and its residual in them."""
        if id(relation) not in self._day_means:
            residuals, seen = self._compared(relation)[:2]
            weights, measured = (
                np.pad(a, ((0, 1), (0, 0))) for a in (self.hours.weights, self.hours.means[relation.sensor])
            )
            hours = (weights := weights * (seen > 0)).sum(axis=1).round(9)
            sums = [np.nansum(line * weights, axis=1) for line in (measured, residuals)]
            self._day_means[id(relation)] = np.array([hours, *(sums / np.where(hours > 0, hours, np.nan))])
        return self._day_means[id(relation)]

    def window(self, relation: Relation, day: int, trusted: Collection[int] = ()) -> Window:
        """Without the hours in which one of its sensors is suspended, unless that one is `trusted`."""
        days = self.windows[day]
        residuals, weights, doubt, variance = self._compared(relation)[:, days]
        sensors = [one for one in (relation.sensor, *self.submodel.partners(relation)) if one not in trusted]
        weights *= ~self.suspended[:, days][sensors].any(axis=0)
        return Window(relation, self.thresholds, residuals, weights, doubt, variance)

    def estimates(self, relation: Relation, rows: Ints) -> Floats:
        """A sensor's estimate, in its own units, in each of these rows."""
        centre, scale = self.submodel.centre, self.submodel.scale
        standard = ((self.values[:, rows] - centre[:, None]) / scale[:, None]).clip(-1e6, 1e6)
        columns = np.vstack([standard, *(indicator[rows] for indicator in self.indicators)])
        return centre[relation.sensor] + relation.estimate(columns) * scale[relation.sensor]

    def rounded(self, sensor: int | Ints, values: Floats) -> Floats:
        """To six digits of the sensor's scale, which hides the last bits: they differ with the length of the record."""
        power = 10.0 ** (5 - np.floor(np.log10(self.submodel.scale[sensor])))
        return np.asarray(np.round(values * power) / power + 0.0)

    def apart(self, pair: Redundant, day: int) -> float:
        """The largest mean difference of two redundant sensors over three hours of the clock."""
        submodel = self.submodel
        first, second = (
            self.hours.means[one, day] * submodel.scale[one] + submodel.centre[one]
            for one in map(submodel.sensors.index, (pair.first, pair.second))
        )
        weights = np.where(np.isnan(first - second), 0, self.hours.weights[day])
        sums, seen = (
            np.convolve(part, np.ones(3), "valid") for part in (np.nan_to_num(first - second) * weights, weights)
        )
        return round(float(np.abs(sums / np.maximum(seen, 1)).max()), 9)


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
