"""How far healthy residuals stray, and the critical values that give a stated share of false alarms."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sensor_eval.estimation import Window
from sensor_eval.hours import Floats, Hours
from sensor_eval.relations import Relation
from sensor_eval.thresholds import Thresholds

# The least limits on a lone spike and on a day's jitter, in tolerances.
LEAST_ROUGHNESS = (6, 0.25)
_LAGS = np.array([1, 2, 3, 4, 6, 9, 12, 18, 24, 36, 48, 72, 96, 144, 216])
_LEAST_PAIRS = 10
# One value in this many may be a true upset of the plant, and counts as no worse than the next.
_ODD_ONE = 150
# A trip leaves a few hours far from all others, which would hide a gross error if they counted as noise. They are
# beyond this size, and beyond this many times the size that this share of the hours stay within.
_LEAST_UPSET, _UPSET, _USUAL_HOURS = 0.5, 4, 0.9
# A week's days may agree by chance, so its level is in doubt by as much as its hours scatter. After two weeks, scatter
# that averages out within a day adds no more doubt than this.
_MOST_FROM_QUICK, _CHANCE_DAYS = 0.06, (7, 14)
# Days that follow each other are too alike to count the false alarms of a drift or a level. So a drift's critical
# value is a multiple of a step's, and a level's is fixed.
_DRIFT, _LEVEL = 1.4, 4.0
# The variance of a residual's level is taken as this many times what a short record shows, or a long one. Beyond
# the range that it learned from, a relation from a short record also strays faster.
_UNSEEN, _SEASON_DOUBT = (3.0, 1.2), (2.4, 1.2)
# The weather is tied to the unit only through its season: this many days show half of the variance of that tie.
_WEATHER_DAYS = 240
# A residual of this size has a life of its own, as a filter or the weather has, and makes steps of
# many times that size.
_VAGUE, _FEW_DAYS, _MARGIN = (0.18, 0.3), (60, 240), (8, 6)
# The share of that variance that may come within weeks.
_SEASON_SHARE = 0.1
# The critical values for a test that was never tried. After this many days, what it showed counts for half.
_UNTRIED, _HALF_TRUSTED_DAYS = np.array([12.0, 12.0, 6.0]), 30
# The tail of the test's daily maxima is drawn through those that are exceeded on these shares of days.
_TAIL = np.array([0.2, 0.025])
_MOST_DAYS_COUNTED = 500
# The share of the false alarms for each kind of stretch.
_SHARES = np.array([0.15, 0.15, 0.7])


def _size(values: Floats, power: int) -> float:
    """The root mean power about zero, without the odd ones."""
    sizes = np.sort(np.abs(values[~np.isnan(values)]))
    return (
        float((sizes.clip(max=sizes[-1 - len(sizes) // _ODD_ONE]) ** power).mean() ** (1 / power))
        if len(sizes)
        else 0.0
    )


def thresholds_for(days: int) -> Thresholds:
    return Thresholds(season_doubt=round(float(np.interp(days, _FEW_DAYS, _SEASON_DOUBT)), 3))


def _short(hours: Hours, weather: bool) -> bool:
    """A long record shows how often upsets come, and the weather's odd hours are a first sight of its seasons."""
    return not weather and len(hours.days) < _FEW_DAYS[1]


def without_upsets(residuals: Floats, hours: Hours, weather: bool) -> Floats:
    """The first line of `residuals` decides for all."""
    sizes = np.abs(residuals[0])
    upset = sizes > max(_LEAST_UPSET, _UPSET * np.nanquantile(sizes, _USUAL_HOURS))
    return np.where(upset & _short(hours, weather), np.nan, residuals)


def noise(
    residuals: Floats, forward: Floats, hours: Hours, thresholds: Thresholds, weather: bool
) -> tuple[Floats, float]:
    """`Relation.noise`, by least squares on the variogram, and widened for the seasons that the record lacks."""
    from scipy.optimize import nnls  # slow to import, and only training needs it

    # Days far apart need no grid between them.
    place = np.diff(hours.days, prepend=hours.days[0]).clip(max=_LAGS[-1] // 24 + 2).cumsum()
    series = np.full((place[-1] + 1, 24), np.nan)
    series[place] = residuals
    changes = [series.ravel()[lag:] - series.ravel()[:-lag] for lag in _LAGS]
    known = [np.count_nonzero(~np.isnan(one)) >= _LEAST_PAIRS for one in changes]
    variogram = np.array([_size(one, 4) ** 2 / np.sqrt(12) + 1e-12 for one in changes])[known]
    parts = 1 - np.exp(-_LAGS[known, None] / np.array([1e-9, *thresholds.time_constants]))
    whole = _size(residuals, 2) ** 2
    variances = (
        nnls(parts / variogram[:, None], np.ones(len(parts)))[0] if any(known) else np.full(parts.shape[1], whole)
    )
    # A sum of a few parts is no exact model, so none of them is taken to be absent.
    variances = np.maximum(variances, variances.sum() / 100)

    counts = (~np.isnan(forward)).sum(axis=1)
    means = np.nansum(forward[counts > 0], axis=1) / counts[counts > 0]
    quick = _short(hours, weather) * whole / 2 * variances[:2].sum() / (variances.sum() or 1)
    averaged_out = max(quick - _MOST_FROM_QUICK**2, 0) * np.interp(len(means), _CHANCE_DAYS, (0, 1))
    level = max(_size(means, 4) ** 2 / np.sqrt(3), whole / 2 - averaged_out)
    least = float(
        np.sqrt(level)
        * max(np.interp(np.sqrt(level), _VAGUE, (0, _MARGIN[0])), np.interp(len(means), _FEW_DAYS, (_MARGIN[1], 0)))
    )
    level *= 1 + _WEATHER_DAYS / len(means) if weather else np.interp(len(means), _FEW_DAYS, _UNSEEN)
    variances[-1] = max(variances[-1], _SEASON_SHARE * level)
    return np.sqrt([*variances, max(level - variances[-2:].sum(), 0)]), least


def with_critical_values(
    relations: Sequence[Relation], residuals: Sequence[Floats], hours: Hours, thresholds: Thresholds, rate: float
) -> tuple[list[Relation], int, int]:
    """Also the number of days on which the test was tried, and of those that would have raised an alarm.

    Each sensor's critical values are one common multiple of the usual daily maxima of the test of its best relation.
    """
    best: dict[int, int] = {}
    for number, relation in enumerate(relations[:-1]):
        if relations[number + 1].sensor == relation.sensor:
            best.setdefault(relation.sensor, number)
    seen = ~np.isnan(residuals[0]).all(axis=1) if relations else np.zeros(0, dtype=bool)
    windows = hours.windows(thresholds.window_days)[np.flatnonzero(seen)[-_MOST_DAYS_COUNTED:]]
    maxima = np.zeros((len(windows), len(best), 3))
    for line, number in enumerate(best.values()):
        values = np.vstack([residuals[number], np.full(24, np.nan)])
        weights = ~np.isnan(values) * np.pad(hours.weights.clip(max=1), ((0, 1), (0, 0)))
        values, none = np.nan_to_num(values), np.zeros((thresholds.window_days, 24))
        for day, own in enumerate(windows):
            if weights[own[-1]].any():
                maxima[day, line] = Window(
                    relations[number], thresholds, values[own], weights[own], none, none
                ).largest()
    chances = rate * _SHARES / max(len(best), 1)
    critical = dict(zip(best, (_critical(own, chances) for own in maxima.swapaxes(0, 1)), strict=True))
    each = (critical.get(one.sensor, _UNTRIED) for one in relations)
    found = [
        replace(one, critical=np.r_[own, _DRIFT * own[-1], _LEVEL]) for one, own in zip(relations, each, strict=True)
    ]
    return found, len(windows), int((maxima > np.reshape(list(critical.values()), (-1, 3))).any(axis=(1, 2)).sum())


def _critical(maxima: Floats, chances: Floats) -> Floats:
    """What the daily maxima exceed with these chances, if their tail is exponential. Rare upsets change nothing."""
    low, high = np.quantile(maxima, 1 - _TAIL, axis=0)
    learned = low + (high - low) * np.log(_TAIL[0] / chances) / np.log(_TAIL[0] / _TAIL[1])
    trust = len(maxima) / (len(maxima) + _HALF_TRUSTED_DAYS)
    # Days of one or two rows have no longer stretch to try.
    return np.where(
        low > 0, np.maximum(learned, trust * learned + (1 - trust) * _UNTRIED), np.maximum(learned, _UNTRIED)
    )


def rough_limits(by_day: Floats) -> Floats:
    """For a lone spike and for a day's jitter, by Student's t. A test that was made on under two days never fires."""
    from scipy.special import stdtrit

    days = (~np.isnan(by_day)).sum(axis=0)
    sizes = np.array([_size(own, 4) for own in by_day.T]) / 3**0.25
    return np.where(days >= 2, -stdtrit(days.clip(5, 40), 1e-6) * sizes + 1e-12, np.inf)
