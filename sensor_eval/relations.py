"""A relation estimates one sensor from a few others. Six tests judge each day's differences from it.

Everything here is in standard deviations of the development data.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from sensor_eval.hours import Floats, Hours, Ints, Mask, median

TESTS = ("offset", "step", "drift", "part_day", "spike", "noise")
OFFSET, STEP, DRIFT, PART_DAY, SPIKE, NOISE = range(len(TESTS))
# Each test's least limit, in tolerances.
FLOORS = np.array([1, 1, 0.75, 2.5, 4, 1])
BASELINE_DAYS = 9
DRIFT_DAYS = 7
_LEAST_BASELINE_DAYS = 3
_LEAST_NOISE_PAIRS = 6
# Limits widen by this many standard errors of the estimate, where that is less sure than it was in development.
_DOUBT_ERRORS = 4
# For each standard deviation that a day lies beyond all development days, as in a new season, the limits on
# its level widen by this many times their scatter; but never so fast that an offset could hide behind itself.
_NOVELTY_SCATTERS, _MOST_NOVELTY = 4, 0.6
# Under a budget, for each standard deviation that a predictor lies beyond them, all limits grow by this many
# times their own size. A faulty sensor gains nothing by that, since its own predictors are sound.
_EXTRAPOLATION = 2
# A predictor counts in full for that if a standard deviation of it moves the estimate by this much.
_FULL_WEIGHT = 0.5
# Under a budget, a level of this share of the drift's limit is far enough out for a step back to be a repair.
_FAR = 0.7


@dataclass(frozen=True)
class Relation:
    """`sensor` and `predictors` are positions among the submodel's columns.

    The first line of `weights` gives the estimate. Each other line gives its change when one part of the
    development data is left out, scaled so that their squares sum to its variance (the jackknife).
    `scatter` and `limits` have a value for each of TESTS. `transient` is the range of a healthy sensor's
    difference from the estimate in starts and stops.
    """

    sensor: int
    predictors: tuple[int, ...]
    degree: int
    weights: Floats
    usual_variance: float
    scatter: Floats
    limits: Floats
    transient: tuple[float, float] = (0.0, 0.0)

    def estimate(self, columns: Floats) -> Floats:
        """`columns` has a line for each of the submodel's columns."""
        return np.tensordot(self.weights[0], terms(columns[list(self.predictors)], self.degree), 1)

    @property
    def error(self) -> float:
        """The usual error of one hour's estimate: that of its day, and about half the range within a day."""
        return float(np.hypot(self.scatter[OFFSET], self.scatter[PART_DAY] / 2))

    @property
    def widening(self) -> float:
        return min(_NOVELTY_SCATTERS * float(self.scatter[OFFSET]), _MOST_NOVELTY)


@cache
def factors(predictors: int, degree: int) -> tuple[Ints, Ints]:
    """Each term is the product of two factors: 0 stands for the constant, and n for the nth predictor."""
    first, second = np.triu_indices(predictors + 1)
    return (first, second) if degree == 2 else (first[: predictors + 1], second[: predictors + 1])


def terms(predictors: Floats, degree: int) -> Floats:
    with_one = np.concatenate([np.ones((1, *predictors.shape[1:])), predictors])
    if degree == 1:
        return with_one
    return np.concatenate([with_one[line] * with_one[line:] for line in range(len(with_one))])


@dataclass(frozen=True)
class Comparison:
    """One relation over a record. `statistics` and `limits` are indexed by day and test, `residuals` by day and hour.

    `baseline` is the level of the residuals on the days before each day, or NaN. On a `repaired` day the sensor has
    stepped back from a level that was well off its estimate.
    """

    residuals: Floats
    baseline: Floats
    hours: Floats
    measured: Floats
    expected: Floats
    expected_range: Floats
    statistics: Floats
    limits: Floats
    repaired: Mask


def compare(relation: Relation, hours: Hours, novelty: Floats, weighed: bool) -> Comparison:
    """`novelty` has, for each sensor and day, how far its mean lies beyond those of the development days."""
    parts, measured = terms(hours.means[list(relation.predictors)], relation.degree), hours.means[relation.sensor]
    expected = np.tensordot(relation.weights[0], parts, 1)
    lacking = np.isnan(measured - expected) | (hours.weights == 0)
    weights = np.where(lacking, 0, hours.weights)
    covered = weights.sum(axis=1).round(9)
    shares = weights / np.where(covered > 0, covered, np.nan)[:, None]
    parts[:, lacking] = 0
    fits = relation.weights @ np.einsum("tdh,dh->td", parts, shares)

    residuals = np.where(lacking, np.nan, measured - expected)
    # A start or a stop counts only for as much as it lies beyond the healthy ones.
    allowed = np.where(hours.brief[:, None], residuals.clip(*relation.transient), 0)
    residuals -= allowed
    found, baseline = statistics(residuals, weights, hours)
    found[hours.brief, STEP:] = np.nan
    unusual = np.maximum((fits[1:] ** 2).sum(axis=0) - relation.usual_variance, 0)
    squares = relation.limits**2 + _DOUBT_ERRORS**2 * unusual[:, None]
    # The mean of a short day is less sure.
    shortness = np.maximum(1 / np.maximum(covered, 0.5) - 1 / 24, 0)
    if np.isfinite(relation.limits[PART_DAY]):
        squares[:, [OFFSET, STEP]] += relation.limits[PART_DAY] ** 2 * shortness[:, None]
    limits = np.sqrt(squares)
    beyond = novelty[[one for one in (relation.sensor, *relation.predictors) if one < len(novelty)]].max(axis=0)
    limits[:, [OFFSET, DRIFT]] += relation.widening * beyond[:, None]
    if weighed:
        sensors = [one for one in relation.predictors if one < len(novelty)]
        pull = (np.abs(relation.weights[0, 1 : len(sensors) + 1]) / _FULL_WEIGHT).clip(max=1)
        reach = (novelty[sensors] * pull[:, None]).max(axis=0, initial=0)
        limits += np.where(np.isfinite(relation.limits), relation.limits, 0) * _EXTRAPOLATION * reach[:, None]
    # A sensor that was far out, and steps back towards its estimate, has been repaired.
    far = min(0.8 * relation.limits[STEP], _FAR * relation.limits[DRIFT] if weighed else np.inf)
    back = (np.abs(found[:, OFFSET]) < np.abs(baseline)) & (np.abs(baseline) > far)
    repaired = back & (np.abs(found[:, OFFSET]) < np.abs(baseline) / 2) & (np.abs(found[:, STEP]) > far)
    found[back, STEP] = 0
    expected[lacking] = np.nan
    spread = np.fmax.reduce(expected, axis=1) - np.fmin.reduce(expected, axis=1)
    mean = fits[0] + found[:, OFFSET] + np.nansum(allowed * shares, axis=1)
    return Comparison(residuals, baseline, covered, mean, fits[0], spread, np.nan_to_num(found), limits, repaired)


def statistics(residuals: Floats, weights: Floats, hours: Hours) -> tuple[Floats, Floats]:
    """Each day's TESTS, NaN where one cannot be made, and the level of the days before it."""
    residuals = np.where(weights > 0, residuals, np.nan)
    covered = weights.sum(axis=1).round(9)
    mean = np.nansum(residuals * weights, axis=1) / np.where(covered > 0, covered, np.nan)
    before = hours.earlier(np.where((covered >= 1) & ~hours.brief, mean, np.nan), BASELINE_DAYS)
    baseline = _baseline(before)

    week = np.column_stack([mean, before[:, : DRIFT_DAYS - 1]])
    level = np.where((~np.isnan(week)).sum(axis=1) > DRIFT_DAYS / 2, median(week), np.nan)
    # The day itself must still show the drift, so that a repair ends the alarm at once.
    drift = np.sign(level) * np.clip(1.5 * mean * np.sign(level), 0, np.abs(level))

    # An hour counts for as much of it as was seen, and for half beside a stop, of which it may hold a part.
    stopped = np.pad(weights == 0, ((0, 0), (1, 1)))
    shares = np.minimum(weights, 1) * np.where(stopped[:, :-2] | stopped[:, 2:], 0.5, 1)
    strays = (residuals - median(residuals)[:, None]) * shares
    changes = np.abs(np.diff(strays, axis=1))
    noise = np.where((~np.isnan(changes)).sum(axis=1) >= _LEAST_NOISE_PAIRS, median(changes), np.nan)
    strays = np.nan_to_num(strays)
    part_day = np.ptp(strays[:, :-2] + strays[:, 1:-1] + strays[:, 2:], axis=1) / 3
    return np.column_stack([mean, mean - baseline, drift, part_day, np.abs(strays).max(axis=1), noise]), baseline


def _baseline(before: Floats) -> Floats:
    """The mean of the two thirds of earlier days that lie nearest their median, so that faulty days do not count."""
    count = (~np.isnan(before)).sum(axis=1)
    distance = np.abs(before - median(before)[:, None]).round(9)
    farthest = np.sort(distance, axis=1)[np.arange(len(before)), np.maximum(2 * count - 1, 0) // 3]
    weights = (distance <= farthest[:, None]) / np.arange(2, BASELINE_DAYS + 2)
    total = np.where(count >= _LEAST_BASELINE_DAYS, weights.sum(axis=1), np.nan)
    return np.nansum(before * weights, axis=1) / total
