"""When in the day a fault began and ended, where its hourly differences show that clearly."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sensor_eval.hours import Floats, Mask

# The faulty hours must stand this many times the hourly noise away from the sound ones.
_CLEAR = 4
# A rival beginning or end is kept in the fault unless it fits worse by this many times the noise, squared.
_RIVAL = 9
_LEAST_HOURS = 3
_MOST_STRAYS = 0.25


@dataclass(frozen=True)
class Extent:
    """`hours` marks those of the 24 that are faulty or that no sound hour vouches for. `level` is that of the rest.

    `spill` has, for each sound hour, the share of it that may be faulty too if it adjoins a faulty one.
    """

    hours: Mask
    level: float
    spill: Floats

    def rows(self, clock: Floats, step_hours: float) -> Mask:
        """The faulty ones among rows at these times of day."""
        hour, into = clock.astype(int), clock % 1
        if step_hours >= 1:
            return self.hours[hour]
        around, spill = np.pad(self.hours, 1), self.spill[hour]
        return self.hours[hour] | (around[hour + 2] & (into + step_hours > 1 - spill)) | (around[hour] & (into < spill))


def extent(residuals: Floats, noise: float, sound: Callable[[Floats], Mask]) -> Extent | None:
    """One stretch of the day, or a few lone hours; None if the fault may hold all day.

    `residuals` has each hour's difference or NaN, `noise` is their healthy jitter, and `sound` says which of
    some levels a healthy sensor may have.
    """
    seen = np.flatnonzero(~np.isnan(residuals))
    if len(seen) < _LEAST_HOURS:
        return None
    values = residuals[seen].round(9)
    for faulty in (_strays(values), _stretch(values, noise, sound)):
        if faulty is None or faulty.all():
            continue
        rest, level = values[~faulty], float(values[~faulty].mean())
        jitter, size = max(float(rest.std()), noise), float(np.abs(values[faulty] - level).mean())
        if size > _CLEAR * jitter and np.abs(rest - level).max() < size / 2 and sound(np.array(level)):
            # An hour that was not compared is sound only if the compared hours on both sides of it are.
            hours = np.interp(np.arange(24), seen, faulty) > 0
            return Extent(hours, level, (np.nan_to_num(np.abs(residuals - level)) + 2 * jitter) / size)
    return None


def _strays(values: Floats) -> Mask | None:
    away = np.abs(values - np.median(values))
    strays = away > away.max() / 3
    lone = strays.any() and strays.mean() <= _MOST_STRAYS and away[strays].min() > 2 * away[~strays].max()
    return strays if lone else None


def _stretch(values: Floats, noise: float, sound: Callable[[Floats], Mask]) -> Mask | None:
    """All the stretches that, at one level of their own, fit about as well as the best."""
    count, sums = len(values), np.r_[0, values.cumsum()]
    first, stop = (ends[np.arange(len(ends)) != count - 1] for ends in np.triu_indices(count + 1, 1))
    length, within = stop - first, sums[stop] - sums[first]
    inner, outer = within / length, (sums[-1] - within) / (count - length)
    misfit = ((values**2).sum() - length * inner**2 - (count - length) * outer**2).round(9)
    misfit[~sound(outer) | (np.abs(outer) >= np.abs(inner))] = np.inf
    if np.isinf(misfit.min()):
        return None
    close = misfit <= misfit.min() + _RIVAL * max(misfit.min() / (count - 2), noise**2)
    return (np.arange(count) >= first[close].min()) & (np.arange(count) < stop[close].max())
