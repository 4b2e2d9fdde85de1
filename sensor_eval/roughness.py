"""What a sensor's own rows show and hourly means hide: lone spikes, noise and leaps."""

import numpy as np

from sensor_eval.hours import MICROSECONDS_AN_HOUR, Floats, Mask, Rows

_LEAST_ROUGH_ROWS = 8
# A jump is this many times a sensor's largest healthy change, apart from one change in _ODD_MOVE.
_JUMP_MARGIN, _ODD_MOVE, _LEAST_MOVES = 2, 20_000, 300
# A sensor is smooth if its largest change is no more than this many times its mean change.
_SMOOTH = 15
_HELD_ROWS = 2


def spike_heights(values: Floats) -> Floats:
    """For each row but the first and last, how far it stands above both neighbours, or (negative) below both."""
    before, own, after = values[:-2], values[1:-1], values[2:]
    return own - own.clip(np.minimum(before, after), np.maximum(before, after))


def whole_triples(rows: Rows, settled: Mask) -> Mask:
    """For each row but the first and last: it and its two neighbours follow each other within one day."""
    follows = (
        (np.diff(rows.time) <= 1.5 * rows.step_hours * MICROSECONDS_AN_HOUR) & (np.diff(rows.day) == 0) & settled[:-1]
    )
    return follows[1:] & follows[:-1]


def roughness(rows: Rows, values: Floats, triples: Mask) -> Floats:
    """For each day, the highest lone spike and the mean height of all of them, counting a smooth row as 0.

    A row's spike is how far it stands beyond both neighbours, so a step or a ramp has none.
    """
    found = np.full((len(rows.days), 2), np.nan)
    if not triples.any():
        return found
    height = np.abs(spike_heights(values))
    seen = triples & ~np.isnan(height)
    height = np.where(seen, height, 0)
    day = rows.day[1:-1]
    firsts = np.r_[0, np.flatnonzero(day[1:] != day[:-1]) + 1]
    counts, days = np.add.reduceat(seen, firsts, dtype=np.int64), day[firsts]
    highest = np.maximum.reduceat(height, firsts)
    mean = (np.add.reduceat(height, firsts) - highest) / np.maximum(counts - 1, 1)
    found[days[counts > 0], 0] = highest[counts > 0]
    found[days[counts >= _LEAST_ROUGH_ROWS], 1] = mean[counts >= _LEAST_ROUGH_ROWS]
    return found


def changes(rows: Rows, values: Floats, settled: Mask) -> Floats:
    """For each row, the change from the one just before it; 0 where either is unsettled or has no value."""
    follows = (np.diff(rows.time) <= 1.5 * rows.step_hours * MICROSECONDS_AN_HOUR) & settled[:-1] & settled[1:]
    return np.r_[0, np.nan_to_num(np.diff(values)) * follows][: len(values)]


def learn_jumping(moves: Floats, scale: float) -> float:
    """The change from one row to the next that a sensor never makes. One that is moved in steps has no such limit."""
    sizes = np.sort(np.abs(moves[moves != 0]))
    if len(sizes) < _LEAST_MOVES:
        return np.inf
    largest = float(sizes[-1 - len(sizes) // _ODD_MOVE])
    return max(_JUMP_MARGIN * largest, scale / 2) if largest <= _SMOOTH * sizes.mean() else np.inf


def jumps(moves: Floats, limits: Floats, watched: Mask) -> list[Floats]:
    """For each sensor and row, the change if it is past the limit of a `watched` sensor, and otherwise 0.

    A true upset of the process shows in another sensor too, in that row or the one before.
    """
    found = [np.zeros(moves.shape[1])] * len(moves)
    for sensor in np.flatnonzero(watched).tolist():
        if not len(rows := np.flatnonzero(np.abs(moves[sensor]) > limits[sensor])):
            continue
        # A value that had been held, by a historian or a hung gateway, rightly leaps as it catches up.
        rows = rows[moves[sensor, (rows[:, None] - np.arange(1, _HELD_ROWS + 1)).clip(0)].any(axis=1)]
        near = (rows[:, None] - np.arange(2)).clip(0)
        others = np.delete(np.abs(moves[:, near]).max(axis=2) / limits[:, None], sensor, axis=0)
        alone = rows[others.max(axis=0, initial=0) <= 1 / _JUMP_MARGIN]
        found[sensor] = np.zeros(moves.shape[1])
        found[sensor][alone] = moves[sensor, alone]
    return found
