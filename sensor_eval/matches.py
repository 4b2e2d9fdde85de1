"""Where a signal can be told exactly from its own past: it holds, keeps to a line, or repeats an earlier stretch."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sensor_eval.hours import Floats, Ints, Mask, latest

Keys = NDArray[np.uint64]
_MIX, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)
_SINGLE_PRECISION = 5e-7


def runs(marked: Mask) -> tuple[Ints, Ints]:
    """The first row of each run of True, and the row after its last."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return edges[::2], edges[1::2]


def filled(values: Floats) -> Floats:
    """Each tag keeps its last value while it is missing: one that drops out and comes back has not moved."""
    if not (missing := np.isnan(values)).any():
        return values
    return np.array([line[latest(~lacks)] for line, lacks in zip(values, missing, strict=True)])


def resolution(values: Floats) -> float:
    """The distance between neighbouring readings in the thick of the data, which a few odd ones do not change."""
    gaps = np.diff(np.unique(values[~np.isnan(values)]))
    return float(np.quantile(gaps, 0.1, method="lower")) if len(gaps) else 0.0


def steps(values: Floats) -> Floats:
    """The size of each row's change, and NaN for none."""
    sizes = np.abs(np.diff(values, prepend=np.nan))
    sizes[sizes == 0] = np.nan
    return sizes


def holds(values: Floats) -> tuple[Ints, Ints]:
    """The runs of rows that equal the row before."""
    return runs(np.r_[False, values[1:] == values[:-1]])


def lines(values: Floats, rounding: Floats | float, strides: Floats | float = 1.0) -> tuple[Ints, Ints, Mask]:
    """The runs of rows that lie in line with their neighbours, to within rounding, and which are sloping lines.

    `strides` are the steps of time from each row to the next, which are more than one where rows were lost.

    >>> lines(np.array([5, 1, 4, 8, 11, 14, 2, 2, 2.0]), rounding=1)
    (array([2, 7]), array([5, 8]), array([ True, False]))
    """
    tolerance = 1.01 * rounding + _SINGLE_PRECISION * np.abs(values)
    slopes = np.diff(values) / strides
    firsts, stops = runs(np.r_[False, np.abs(np.diff(slopes)) <= tolerance[1:-1]])
    straight = np.abs(values[stops] - values[firsts - 1]) > 2 * tolerance[firsts]
    # A gentle curve passes row by row. Chance adds rows to a line at either end, so its middle half is asked.
    if len(long := np.flatnonzero(straight & (stops - firsts > 3))):
        quarter = (stops - firsts)[long] // 4
        middles = np.c_[firsts[long] + quarter - 1, stops[long] - quarter].ravel()
        bends = (np.maximum.reduceat(slopes, middles) - np.minimum.reduceat(slopes, middles))[::2]
        allowed = 2 * np.maximum(tolerance[firsts[long]], tolerance[stops[long]])
        allowed -= np.broadcast_to(rounding, len(values))[firsts[long]]
        straight[long] = (bends <= allowed) & (np.abs(np.diff(values[middles]))[::2] > allowed)
    return firsts, stops, straight


def longest_stay(values: Floats, width: float, most: float) -> float:
    """Roughly the most rows for which a signal stays in a band of this width; infinite from `most` on."""
    high, low, rows = values, values, 1
    while rows < most and len(high) > (more := max(rows // 3, 1)):
        high, low = np.maximum(high[more:], high[:-more]), np.minimum(low[more:], low[:-more])
        if not (high - low <= width).any():
            break
        rows += more
    return rows if rows < most else np.inf


def mixed(keys: Keys) -> Keys:
    return (keys ^ (keys >> _HALF)) * _MIX


def repeats(keys: Keys, window: int, fewest: int, furthest: float) -> Iterator[tuple[Ints, int]]:
    """The rows of each run of `fewest` changes or more that last occurred one same number of rows before, and that lag.

    Each `window` of changes, a power of 2, is looked up as a whole. None is sought over `furthest` changes back.
    """
    moves = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
    hashed, width = mixed(keys[moves]), 1
    while width < window:
        hashed, width = mixed(mixed(hashed[:-width]) + hashed[width:]), 2 * width
    # With its position in the low bits, one sort puts each window beside its last occurrence.
    low = np.uint64(2 ** max(len(keys).bit_length(), 24) - 1)
    ordered = np.sort(hashed & ~low | np.arange(len(hashed), dtype=np.uint64))
    again = np.flatnonzero(ordered[1:] ^ ordered[:-1] <= low)
    now, then = ((ordered[again + n] & low).astype(np.int64) for n in (1, 0))
    near = np.flatnonzero(now - then <= furthest)
    now, then = (one[near[np.argsort(now[near])]] for one in (now, then))
    lags = moves[now + window - 1] - moves[then + window - 1]
    firsts, lasts = runs((np.diff(now) == 1) & (np.diff(lags) == 0))
    for run in np.flatnonzero(lasts - firsts + window >= fewest).tolist():
        lag, after = int(lags[firsts[run]]), now[lasts[run]] + window
        own = np.arange(max(moves[now[firsts[run]]], lag), moves[after] if after < len(moves) else len(keys))
        yield own[keys[own] == keys[own - lag]], lag
