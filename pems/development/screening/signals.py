"""What can be told from one signal alone: frozen stretches, zero readings and gross outliers."""

import numpy as np

from pems.base.arrays import Floats, Ints, Mask
from sensor_eval.liveness import standstills

HOUR = 3_600_000_000


def stretches(mask: Mask) -> tuple[Ints, Ints]:
    """The first row of each run of True, and the row after its last."""
    edges = np.flatnonzero(np.diff(np.r_[False, mask, False]))
    return edges[::2], edges[1::2]


def covering(firsts: Ints, stops: Ints, rows: int) -> Mask:
    """The rows that lie in any of the ranges [first, stop)."""
    return np.asarray(
        np.cumsum(np.bincount(firsts, minlength=rows + 1) - np.bincount(stops, minlength=rows + 1))[:rows] > 0
    )


def brief(mask: Mask) -> Mask:
    """The runs of True that last one row or two."""
    firsts, stops = stretches(mask)
    short = stops - firsts <= 2
    return covering(firsts[short], stops[short], len(mask))


def frozen(times: Ints, values: Floats) -> Mask:
    return covering(*frozen_stretches(times, values), len(values))


def frozen_stretches(times: Ints, values: Floats) -> tuple[Ints, Ints]:
    """The standstills that last an hour or more."""
    firsts, stops = standstills(values)
    long = times[stops - 1] - times[firsts] >= HOUR
    return firsts[long], stops[long]


def reads_zero(values: Floats) -> Mask:
    """Readings at or near zero, where the signal otherwise stays well clear of it."""
    positive = values[values > 0]
    if not len(positive):
        return np.ones(len(values), dtype=bool)
    # An analyser that is dead for most of a record may rest just above zero.
    typical = max(np.quantile(positive, 0.75), np.quantile(positive, 0.95) / 10)
    near = values <= 0.03 * typical
    clear_of_zero = ((values > 0.03 * typical) & (values < 0.1 * typical)).sum() < 0.2 * near.sum()
    if clear_of_zero:
        return np.asarray(near)
    # CO is often truly near zero, and noise then takes it just below.
    return (
        np.asarray((values == 0) | (values < -0.1 * typical))
        if (values < 0).mean() < 0.01
        else np.asarray(values < -typical)
    )


def gross_outliers(values: Floats, gap: float = 0.5, tail: float = 0.005) -> Mask:
    """The values, at most `tail` of them at each end, beyond an empty stretch of `gap` times the range of the rest."""
    ordered = np.sort(values)
    few = max(1, int(len(values) * tail))
    if len(values) < 20 or (width := ordered[-1 - few] - ordered[few]) == 0:
        return np.zeros(len(values), dtype=bool)
    upper, lower = ordered[-1 - few :], ordered[few::-1]
    high = upper[1:][np.diff(upper) > gap * width].min(initial=np.inf)
    low = lower[1:][-np.diff(lower) > gap * width].max(initial=-np.inf)
    return np.asarray((values >= high) | (values <= low))


def lone_spikes(values: Floats) -> Mask:
    """Single readings that leave the range of all their fellows, and jump there and back as no others do."""
    spikes = np.zeros(len(values), dtype=bool)
    if len(values) < 100:
        return spikes
    rise, fall = values[1:-1] - values[:-2], values[1:-1] - values[2:]
    height = np.where(rise * fall > 0, np.minimum(np.abs(rise), np.abs(fall)), 0)
    spikes[1:-1] = height > 5 * np.quantile(np.abs(np.diff(values)), 0.99)
    rest = values[~spikes]
    margin = 0.05 * np.ptp(rest)
    return np.asarray(spikes & ((values > rest.max() + margin) | (values < rest.min() - margin)) & (margin > 0))
