"""Numbers that a logger writes in place of a reading, known by what they are and by how far they lie from the rest."""

from collections.abc import Iterator

import numpy as np

from certification.fault_codes import is_code
from pems.base.arrays import Floats

LARGEST = 1e19
_MOST_CODES = 8
_SAMPLE = 2_000
_FEWEST_LEVELS = 8


def extremes(numbers: Floats) -> tuple[float, float]:
    """The lowest and highest values that are not NaN."""
    if (lowest := numbers.min(initial=np.inf)) == lowest:  # several times quicker, where there is no NaN
        return lowest, numbers.max(initial=-np.inf)
    return np.fmin.reduce(numbers, initial=np.inf), np.fmax.reduce(numbers, initial=-np.inf)


def find_codes(numbers: Floats, lowest: float, highest: float) -> tuple[list[float], dict[float, int]]:
    """The values that are surely fault codes, and those that may be, each with its count.

    Only a column's outermost values can be either; `lowest` and `highest` are its `extremes`. NaN is no value.
    """
    if lowest > highest:
        return [], {}
    levels = np.unique(numbers[:: max(1, len(numbers) // _SAMPLE)])
    levels = levels[~np.isnan(levels)]
    if len(levels) >= 50:
        # Most columns end here, without a second look at their values.
        low, high = levels[len(levels) // 10], levels[-len(levels) // 10]
        close = max(low - lowest, highest - high) <= 3 * (high - low) and not (lowest <= -1 and low >= 0)
        if close and not (is_code(lowest) or is_code(highest)):
            return [], {}
        tails = numbers[(numbers <= levels[len(levels) // 5]) | (numbers >= levels[-len(levels) // 5])]
    else:
        tails = numbers[~np.isnan(numbers)]
    values, counts = np.unique(tails, return_counts=True)
    codes = {value for value in {*values[:_MOST_CODES].tolist(), *values[-_MOST_CODES:].tolist()} if is_code(value)}
    others = ~np.isin(values, list(codes))
    apart = dict(_apart(values[others], counts[others]))
    rest = values[others & ~np.isin(values, list(apart))]
    low, high = (rest[0], rest[-1]) if len(rest) else (0, 0)
    # A usual code is one unless the other values come within half of it. Any other number must dwarf them.
    sure = [code for code in codes if not min(low, 0) <= code / 2 <= max(high, 0)]
    # A reading may well be 327.67 by chance, though hardly twice.
    sure = [code for code in sure if not 0 < code < 1_000 or counts[values == code][0] > 1]
    sure += [v for v, n in apart.items() if n > 1 and abs(v) > 100 * max(-low, high) and (v < -900 or v > 9_000)]
    outermost = {v: int(counts[values == v][0]) for v in codes if not low <= v <= high}
    doubtful = {v: n for v, n in (apart | outermost).items() if n > 2 or (n == 2 and v < 0 and v % 1 == 0)}
    return sure, {v: n for v, n in doubtful.items() if v not in sure and v != 0}


def _apart(values: Floats, counts: np.ndarray) -> Iterator[tuple[float, int]]:
    """The repeated values among the few at either end that a wide gap parts from the rest. `values` are in order."""
    most = min(_MOST_CODES, (len(values) - _FEWEST_LEVELS + 1) // 2)
    if most < 1:
        # So few values may be the states of a switch or of a mode, which are neither negative nor far apart.
        if len(values) > 3 and counts[0] > 1 and values[0] < -10 * max(abs(values[1]), abs(values[-1])):
            yield float(values[0]), int(counts[0])
        return
    spread = values[-most - 1] - values[most]
    for ordered, times in ((values, counts), (values[::-1], counts[::-1])):
        for n in range(most, 0, -1):
            outer, inner = ordered[n - 1], ordered[n]
            gap = abs(outer - inner)
            far = gap > 3 * spread and gap > abs(inner) / 2 and (outer < 0 or outer > inner)
            # A whole negative number where every reading is positive.
            negative = outer <= -1 and inner >= 0 and outer % 1 == 0 and gap > 10 * abs(ordered[n + 1] - inner)
            if far or (negative and gap >= 5):
                yield from ((v, k) for v, k in zip(ordered[:n].tolist(), times[:n].tolist(), strict=True) if k > 1)
                break
