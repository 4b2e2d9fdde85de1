"""The ways in which a sensor fails, for putting into healthy data."""

import numpy as np

from sensor_eval.hours import Floats, Mask

FAULTS = ("offset", "gain", "drift", "mid_day", "frozen", "spikes", "noise", "dropout")


def inject(values: Floats, rows: Mask, fault: str, size: float = 0.0) -> Floats:
    """A copy of one sensor's values with a fault in the marked rows. `size` is in the sensor's units.

    A gain error moves the mean by `size`, a drift grows evenly to it, and `mid_day` is an offset in the later
    half of the rows. There are three spikes, and a dropout takes every third row.

    >>> inject(np.array([1.0, 2.0, 3.0, 4.0]), np.array([False, True, True, True]), "drift", 3.0)
    array([1., 3., 5., 7.])
    """
    own = np.array(values[rows], dtype=float)
    if not len(own):
        raise ValueError("No row is marked for the fault.")
    match fault:
        case "offset":
            own += size
        case "gain":
            own += size * own / (np.nanmean(np.abs(own)) or 1.0)
        case "drift":
            own += size * np.arange(1, len(own) + 1) / len(own)
        case "mid_day":
            own[len(own) // 2 :] += size
        case "frozen":
            own[:] = own[np.isnan(own).argmin()]
        case "spikes":
            own[[len(own) * quarter // 4 for quarter in (1, 2, 3)]] += size
        case "noise":
            own += size * np.random.default_rng(0).normal(size=len(own))
        case "dropout":
            own[::3] = np.nan
        case _:
            raise ValueError(f"{fault!r} is not a fault; they are {', '.join(FAULTS)}.")
    faulty = np.array(values, dtype=float)
    faulty[rows] = own
    return faulty
