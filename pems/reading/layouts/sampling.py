"""Irregular and report-by-exception data: holding values for a limited time, and averaging onto a grid."""

import numpy as np

from pems.base.arrays import Floats, Ints
from pems.base.errors import InputError
from pems.reading.formats.grid import MOST_CELLS


def held(times: Ints, values: Floats, limit: int) -> Floats:
    """Each row without a reading takes the last one, if that was good and at most `limit` earlier."""
    last = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
    return np.where(times - times[last] <= limit, values[last], np.nan)


def grid(times: Ints, step: int, offset: int, columns: int) -> Ints:
    """The starts of the intervals that cover `times`, aligned to a clock that is `offset` ahead of them."""
    first = (int(times[0]) + offset) // step * step - offset
    rows = (int(times[-1]) - first) // step + 1
    if rows * max(columns, 10) > MOST_CELLS:
        raise InputError(f"Resampling would make {rows:,} rows. Give a longer --resample, or look for a wrong date.")
    return first + step * np.arange(rows)


def mean_of_readings(times: Ints, values: Floats, starts: Ints, step: int) -> Floats:
    good = np.isfinite(values)
    bins = (times[good] - starts[0]) // step
    return _weighted(bins, values[good], np.ones(len(bins)), len(starts), least=1)


def mean_of_held(times: Ints, values: Floats, starts: Ints, step: int, limit: int) -> Floats:
    """The time-weighted mean of the held signal, where it is known for at least half of the interval."""
    read = ~np.isnan(values)
    times, values = times[read], values[read]
    if not len(times):
        return np.full(len(starts), np.nan)
    # Cut time at each reading, each expiry and each interval's edge: the signal is constant between cuts.
    cuts = np.unique(np.concatenate([times, times + limit, starts, starts[-1:] + step]))
    cuts = cuts[(cuts >= times[0]) & (cuts <= starts[-1] + step)]
    begins, lengths = cuts[:-1], np.diff(cuts)
    last = np.searchsorted(times, begins, side="right") - 1
    known = np.isfinite(values[last]) & (begins - times[last] < limit)
    bins = (begins[known] - starts[0]) // step
    return _weighted(bins, values[last[known]], lengths[known] / step, len(starts), least=min(0.5, limit / step))


def _weighted(bins: Ints, values: Floats, weights: Floats, size: int, least: float) -> Floats:
    # Averaging the departures from each bin's first value leaves a steady signal exactly steady.
    base = np.full(size, np.nan)
    base[bins[::-1]] = values[::-1]
    total = np.bincount(bins, weights, size)
    departure = np.bincount(bins, (values - base[bins]) * weights, size)
    return np.where(total >= least - 1e-9, base + departure / np.maximum(total, 1e-12), np.nan)


def last_word(times: Ints, codes: Floats, starts: Ints, step: int, limit: int | None) -> Floats:
    """A fuel or mode cannot be averaged: an interval has the one in force at its end."""
    read = ~np.isnan(codes)
    times, codes = times[read], codes[read]
    if not len(times):
        return np.full(len(starts), np.nan)
    last = np.searchsorted(times, starts + step, side="left") - 1
    return np.where((last >= 0) & (times[last] + (limit or 1) > starts), codes[last], np.nan)
