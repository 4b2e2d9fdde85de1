"""Limits for a stated share of false alarms, from days that came after the data behind each estimate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sensor_eval.hours import Floats, Mask

_FREEDOM = (5, 40)
_LEAST_DAYS = 2
# One day in this many may be a true upset of the plant, and counts as no worse than the next.
_ODD_DAY = 150


@dataclass(frozen=True)
class Trial:
    """Some tests of one sensor on healthy days: `statistics` is indexed by day and test, with NaN for none.

    `floors` are their least limits, and `shares` their claims on the false alarms. Those `in_use` are made daily.
    """

    statistics: Floats
    floors: Floats
    shares: Floats
    in_use: bool


def scatter(statistics: Floats) -> Floats:
    """Each test's standard deviation about zero, from the fourth moment, which heeds a heavy tail.

    A test that was made on too few days has no known scatter, and can never fire.
    """
    days = (~np.isnan(statistics)).sum(axis=0)
    sizes = np.nan_to_num(np.abs(statistics))
    cap = -np.sort(-sizes, axis=0)[days // _ODD_DAY, np.arange(len(days))]
    moment = (np.minimum(sizes, cap) ** 4).sum(axis=0) / np.maximum(days, 1)
    return np.where(days >= _LEAST_DAYS, np.maximum((moment / 3) ** 0.25, 1e-6), np.inf)


def learn_limits(trials: Sequence[Trial], judged: Mask, rate: float) -> tuple[list[Floats], int]:
    """Each trial's limits, and the number of the `judged` days that would have raised an alarm.

    The limits are the tightest at which Student's t, summed over the tests, keeps within `rate`, and the count
    of days within a standard error of it. Tests held at their floors use none of it, which leaves more for the rest.
    """
    from scipy.special import stdtr, stdtrit  # slow to import, and only training needs it

    sizes = [len(trial.floors) for trial in trials]
    found = np.hstack([trial.statistics for trial in trials])
    floors, shares = np.hstack([trial.floors for trial in trials]), np.hstack([trial.shares for trial in trials])
    freedom = np.hstack([_freedom(trial.statistics) for trial in trials])
    scale, daily = scatter(found), np.repeat([trial.in_use for trial in trials], sizes)
    allowed = rate * judged.sum() + np.sqrt(rate * judged.sum())
    known = daily & np.isfinite(scale)

    def limits_at(chance: float, tests: np.ndarray | slice) -> Floats:
        return np.maximum(-stdtrit(freedom[tests], chance * shares[tests] / 2) * scale[tests], floors[tests])

    def alarms(limits: Floats) -> int:
        return int((np.abs(found[judged][:, known]) > limits).any(axis=1).sum())

    for chance in rate * 0.8 ** np.arange(60):
        limits = limits_at(chance, known)
        if 2 * stdtr(freedom[known], -limits / scale[known]).sum() <= rate and alarms(limits) <= allowed:
            break
    return np.split(limits_at(chance, slice(None)), np.cumsum(sizes)[:-1]), alarms(limits)


def _freedom(statistics: Floats) -> Floats:
    """Days that resemble the day before count for less."""
    filled, days = np.nan_to_num(statistics), (~np.isnan(statistics)).sum(axis=0)
    centred = np.where(np.isnan(statistics), 0, filled - filled.sum(axis=0) / np.maximum(days, 1))
    alike = (centred[1:] * centred[:-1]).sum(axis=0) / np.maximum((centred**2).sum(axis=0), 1e-30)
    alike = alike.clip(0, 1)
    return (days * (1 - alike) / (1 + alike)).clip(*_FREEDOM)
