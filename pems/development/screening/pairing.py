"""Pairing analyser readings with process rows, at whatever rate each was logged."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from pems.base.arrays import Floats, Ints, Mask
from pems.development.screening.signals import covering

_LEAST_COVERED = 0.75


@dataclass(frozen=True)
class Pairs:
    """What one emission model learns from, in time order. `excluded` counts the process rows lost, by reason."""

    inputs: pd.DataFrame
    readings: Floats
    modes: pd.Categorical
    lag: timedelta
    excluded: dict[str, int]


def window_means(times: Ints, values: Floats, starts: Ints, length: int) -> tuple[Floats, Ints, Ints]:
    """The mean of the values in each [start, start + length), with the positions that bound it."""
    firsts, stops = np.searchsorted(times, starts), np.searchsorted(times, starts + length)
    centre = values.mean(axis=0)
    totals = np.concatenate([np.zeros_like(values[:1]), np.cumsum(values - centre, axis=0)])
    counts = (stops - firsts).reshape(-1, *[1] * (values.ndim - 1))
    means = (totals[stops] - totals[firsts]) / np.maximum(counts, 1) + centre
    return np.where(counts == 1, values[firsts.clip(max=len(times) - 1)], means), firsts, stops


def pair_with_faster(times: Ints, step: int, read_at: Ints, readings: Floats, read_step: int) -> tuple[Ints, Floats]:
    """For an analyser at the process rate or faster: the process rows that have readings, and their mean."""
    means, firsts, stops = window_means(read_at, readings, times - min(step, read_step) // 2, step)
    rows = np.flatnonzero(stops - firsts >= max(1, int(_LEAST_COVERED * step / read_step)))
    return rows, means[rows]


def pair_with_slower(
    times: Ints, inputs: Floats, step: int, read_at: Ints, window: int
) -> tuple[Ints, Mask, Floats, Mask]:
    """For a slower analyser: the inputs averaged over each reading's window.

    Gives each window's first process row, which readings have a window, the means, and the process rows in any.
    """
    means, firsts, stops = window_means(times, inputs, read_at - step // 2, window)
    full = stops - firsts >= max(1, _LEAST_COVERED * window / step)
    return firsts[full], full, means[full], covering(firsts[full], stops[full], len(times))
