"""What a sensor's own rows show, without the others: freezing, lone spikes, noise and jumps."""

import numpy as np

from sensor_eval.hours import MICROSECONDS_AN_HOUR, Floats, Ints, Mask, Rows, latest

_SHORTEST_FROZEN_HOURS, FROZEN_ROWS, _SHORTEST_IF_COARSE = 3.0, 4, 12.0
DEAD_HOURS = 3.0
_LEAST_ROUGH_ROWS = 8
# A jump is this many times a sensor's largest healthy change, apart from one change in _ODD_MOVE.
_JUMP_MARGIN, _ODD_MOVE, _LEAST_MOVES = 2, 20_000, 300
# A sensor is smooth if its largest change is no more than this many times its mean change.
_SMOOTH = 15
_HELD_ROWS = 2


def steady_hours(rows: Rows, values: Floats) -> Floats:
    """For each row, the hours of operation for which the value has stood."""
    since = np.maximum(latest(values != np.roll(values, 1)), rows.recent)
    return rows.hours(np.arange(len(values)) - since + 1)


def learn_freezing(rows: Rows, values: Floats, lenient: bool) -> tuple[float, float, list[float]]:
    """The hours after which a sensor is frozen, its resolution if it is coarse, and the values it may rest at.

    A valve rests shut or wide open, and humidity at saturation. A set point is never frozen. If `lenient`, a
    sensor that often repeats and has stood for an hour keeps its resolution too, as whole megawatts do.
    """
    steady = steady_hours(rows, values)
    ends = {float(np.nanmin(values)), float(np.nanmax(values))}
    rests = sorted(end for end in ends if (steady[values == end] >= max(1.0, 2 * rows.step_hours)).any())
    free = ~np.isin(values, rests) & ~np.isnan(values)
    if not free.any():
        return np.inf, 0.0, rests
    longest = float(steady[free].max())
    changes = np.abs(np.diff(values[free]))
    repeats = (changes == 0).mean() if len(changes) else 1.0
    coarse, stands = repeats > 0.5, lenient and repeats > 0.05 and longest >= 1
    resolution = float(changes[changes > 0].min()) if (coarse or stands) and changes.any() else 0.0
    limit = max(3 * longest, _SHORTEST_IF_COARSE if coarse else _SHORTEST_FROZEN_HOURS)
    return (np.inf if longest >= 24 else limit), resolution, rests


def frozen_hours(rows: Rows, values: Floats, limit: float, rests: Floats) -> Floats:
    """For each row, the hours for which its value stands by the end of its day, or 0 if that is within the limit."""
    limit = max(limit, FROZEN_ROWS * rows.step_hours)
    if np.isinf(limit) or rows.hours(_run_lengths(values)).max() < limit:
        return np.zeros(len(values))
    firsts = np.flatnonzero((values != np.roll(values, 1)) | (np.diff(rows.day, prepend=-1) != 0))
    longest = np.maximum.reduceat(steady_hours(rows, values), firsts)
    longest[(longest < limit) | np.isin(values[firsts], rests)] = 0
    return np.repeat(longest, np.diff(firsts, append=len(values)))


def _run_lengths(values: Floats) -> Ints:
    return np.diff(np.flatnonzero(np.r_[True, values[1:] != values[:-1], True]))


def dead_hours(rows: Rows, sensor: int, may_stand: bool) -> Floats:
    """As `frozen_hours`, for a value that stands outside its envelope. One that `may_stand` is dead only at 0."""
    values, beyond = rows.values[sensor], rows.outside[sensor]
    if may_stand:
        beyond = beyond & (values == 0)
    if not beyond.any():
        return np.zeros(len(values))
    return frozen_hours(rows, np.where(beyond, values, np.nan), DEAD_HOURS, np.array([]))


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
