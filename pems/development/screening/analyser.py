"""Screening an analyser against a rough model of the process: its calibrations and its lag."""

import numpy as np
import pandas as pd

from pems.base.arrays import Floats, Ints, Mask
from pems.development.screening.signals import HOUR, brief, covering, gross_outliers, stretches

_MINUTE = HOUR // 60
_LONGEST_LAG = 30 * _MINUTE
_LONGEST_CALIBRATION = 2 * HOUR
_MOST_ROWS = 20_000


def rough_estimate(inputs: Floats, rows: Ints, readings: Floats, passes: int = 6) -> Floats:
    """The emission at every row of `inputs`, by a quadratic fit to `readings` at `rows` that resists outliers."""
    standard = (inputs - inputs.mean(axis=0)) / np.maximum(inputs.std(axis=0), 1e-300)
    every = -(-len(rows) // _MOST_ROWS)
    terms, y = _terms(standard[rows[::every]]), readings[::every]
    scale = np.abs(y - np.median(y)).mean() or 1.0
    weights, coefficients = np.ones(len(y)), np.zeros(terms.shape[1])
    for _ in range(passes):
        weighted = terms * weights[:, None]
        coefficients = np.linalg.solve(
            weighted.T @ terms + 1e-3 * weights.sum() * np.eye(terms.shape[1]), weighted.T @ y
        )
        weights = 1 / np.maximum(np.abs(y - terms @ coefficients), 0.05 * scale)
    blocks = np.array_split(standard, -(-len(standard) // 50_000))
    return np.concatenate([_terms(block) @ coefficients for block in blocks])


def _terms(standard: Floats) -> Floats:
    with_one = np.column_stack([np.ones(len(standard)), standard])
    if standard.shape[1] > 12:
        return np.column_stack([with_one, standard**2])
    first, second = np.triu_indices(with_one.shape[1])
    return with_one[:, first] * with_one[:, second]


def zeros_are_real(gas: str | None, times: Ints, inputs: Floats, rows: Ints, zero: Mask) -> bool:
    """Whether the process explains the zero readings, time and again, as it does for CO at full load."""
    firsts, stops = stretches(zero)
    # A flame always leaves O2 and CO2, and no day passes without NOx. Else a season would excuse an idle analyser.
    for_days = (stops - firsts)[times[stops - 1] - times[firsts] > 24 * HOUR].sum() > zero.sum() / 2
    if gas in ("O2", "CO2") or (gas == "NOx" and for_days):
        return False
    if zero.mean() < 0.05 or zero.all() or (stops - firsts >= 3).sum() < 5:
        return False
    every = -(-len(rows) // _MOST_ROWS)
    sample, zero = inputs[rows[::every]], zero[::every]
    score = rough_estimate(sample, np.arange(len(sample)), zero.astype(float), passes=1)
    return bool(zero.any() and not zero.all() and score[zero].mean() - score[~zero].mean() > 0.5)


def outliers(readings: Floats, expected: Floats, transient: Mask) -> Mask:
    """Readings far beyond all others of their mode, unless the process accounts for much of the distance."""
    wild, steady = np.zeros(len(readings), dtype=bool), readings[~transient]
    wild[~transient] = gross_outliers(steady, gap=1) | brief(gross_outliers(steady, gap=3, tail=0.05))
    wild[transient] = gross_outliers(readings[transient], gap=3) & gross_outliers(readings, gap=3)[transient]
    if not wild.any():
        return wild
    return np.asarray(wild & (np.abs(readings - expected) > np.abs(readings - np.median(readings)) * 2 / 3))


def calibrations(times: Ints, readings: Floats, expected: Floats, zero: Mask, transient: Mask) -> Mask:
    """Short departures from the process that touch a zero reading, or that recur at one time of day or one level.

    A real emission spike does neither, and stays in the data. A startup's does both, so one in a `transient` row
    counts only if it peaks at the level of the other calibrations.
    """
    residual = pd.Series(np.where(zero, np.nan, readings - expected))
    step = max(int(np.median(np.diff(times))), 1)
    local = residual.rolling(int(np.clip(4 * HOUR // step, 11, 2001)), center=True, min_periods=1).median()
    departure = np.abs(residual - local).to_numpy()
    if not readings[~zero].any():
        return np.zeros(len(times), dtype=bool)
    noise, level = 1.48 * np.nanmedian(departure), np.median(np.abs(readings[~zero & (readings != 0)]))
    large = departure > max(8 * noise, 0.25 * level)
    # An episode takes in the readings on the way up and back down.
    firsts, stops = stretches(zero | (departure > max(4 * noise, 0.03 * level)))
    counts = [np.r_[0, np.cumsum(mask)] for mask in (large, zero)]
    has_large, has_zero = (total[stops] > total[firsts] for total in counts)
    short = times[stops - 1] - times[firsts] <= _LONGEST_CALIBRATION
    firsts, stops, has_zero = (column[has_large & short] for column in (firsts, stops, has_zero))
    if not len(firsts):
        return np.zeros(len(times), dtype=bool)
    peaks = np.array([readings[first:stop].max() for first, stop in zip(firsts, stops, strict=True)])
    in_transit = np.r_[0, np.cumsum(transient)]
    steady = in_transit[stops] == in_transit[firsts]
    high = peaks > np.quantile(readings[~zero], 0.9)
    chosen = steady & has_zero
    # More than a few a day is the process's own habit, which the rough model has missed.
    if steady.sum() <= 6 * (1 + (times[-1] - times[0]) / (24 * HOUR)):
        at_one_time = _crowded((times[firsts[steady]] % (24 * HOUR)).astype(float), 20 * _MINUTE, 0.25)
        at_one_level = _crowded(np.log(np.maximum(peaks[steady], 1e-12)), 0.02, 0.3) & high[steady]
        chosen[steady] |= at_one_time | at_one_level
    if chosen.any():
        chosen |= ~steady & np.isclose(peaks, np.median(peaks[chosen]), rtol=0.02)
    return covering(firsts[chosen], stops[chosen], len(times)) & ~zero


def _crowded(values: Floats, within: float, share: float) -> Mask:
    """The values that have at least this share of all of them, and at least three, close by."""
    ordered = np.sort(values)
    near = np.searchsorted(ordered, values + within, side="right") - np.searchsorted(ordered, values - within)
    return np.asarray(near >= max(3, share * len(values)))


def nearest(times: Ints, wanted: Ints, within: float) -> Ints:
    """The position in `times` nearest to each wanted time, or -1 where none is that close."""
    after = np.searchsorted(times, wanted).clip(0, len(times) - 1)
    before = (after - 1).clip(0)
    best = np.where(wanted - times[before] < times[after] - wanted, before, after)
    return np.where(np.abs(times[best] - wanted) <= within, best, -1)


def best_lag(times: Ints, expected: Floats, step: int, read_at: Ints, readings: Floats) -> int:
    """The delay, in whole steps of the process data, at which the analyser's changes best follow the process's.

    Changes are compared and not levels, so that the rough model's slow errors do not count.
    """
    read_at, readings = read_at[-200_000:], readings[-200_000:]
    span = 5 if np.median(np.diff(read_at)) <= 2 * _MINUTE else 1

    def misfit(lag: int) -> Floats:
        rows = nearest(times, read_at - lag * step, step / 2)
        error = np.where(rows >= 0, readings - expected[rows], np.nan)
        return np.asarray(np.abs(error[span:] - error[:-span]))

    at_zero = misfit(0)
    if np.isfinite(at_zero).sum() < 50:
        return 0
    cap = np.nanquantile(at_zero, 0.995)

    def gain(lag: int) -> float:
        """The fall in squared misfit, on the rows that both lags can pair; nothing unless it is beyond chance."""
        falls = np.minimum(at_zero, cap) ** 2 - np.minimum(misfit(lag), cap) ** 2
        falls = falls[np.isfinite(falls)]
        return float(falls.mean()) if len(falls) >= 50 and falls.mean() > 3 * falls.std() / np.sqrt(len(falls)) else 0.0

    most = max(_LONGEST_LAG // step, 2)
    stride = -(-most // 10)
    # One logger on summer time and the other not puts a whole hour between them.
    hours = [sign * HOUR // step + near for sign in (1, -1) for near in (0, stride)] if step < HOUR else []
    coarse = max([0, *range(stride, most + 1, stride), *range(-stride, -most - 1, -stride), *hours], key=gain)
    fine = -(-stride // 10)
    return step * max([0, *range(coarse - stride + fine, coarse + stride, fine)], key=gain)
