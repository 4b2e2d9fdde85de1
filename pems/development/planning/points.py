"""Choosing operating points that cover how a unit runs. Each is a state that the unit has held before."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pems.base.arrays import Floats, Ints, Mask
from pems.development.planning.operation import Running, Space

WANTED = 0.99
MOST_POINTS = 40
# A row is near a point within these shares of the load's range and of each lever's.
LOAD_REACH, LEVER_REACH = 0.125, 0.375
_CANDIDATES = 1_200
_PAIRED_MINUTES = 30
_BLOCK = 100


@dataclass(frozen=True)
class Seen:
    """Of the history's rows: those near enough to what was held, and the range of each setting that was."""

    near: Mask
    low: Floats
    high: Floats

    def covered(self, values: Floats) -> Mask:
        return self.near & ((values >= self.low) & (values <= self.high)).all(axis=1)


class Cover:
    """A row is covered if its load and levers lie within the ranges held, and near a point with its fuel or mode."""

    def __init__(self, running: Running, space: Space) -> None:
        self._running, self._space = running, space
        self.values = running.rows[space.settable].to_numpy(dtype=float)
        self._reach = np.array([LOAD_REACH, *[LEVER_REACH] * len(space.levers)])
        self._places, self._modes = self._scaled(running.rows), space.modes(running.rows)
        self._holdable = ~running.changing

    def _scaled(self, rows: pd.DataFrame) -> np.ndarray:
        return (self._space.places(rows) / self._reach).astype(np.float32)

    def _distances(self, places: np.ndarray, modes: np.ndarray) -> np.ndarray:
        """From each of these to each row, in reaches."""
        distances = np.zeros((len(places), len(self._places)), dtype=np.float32)
        for axis in range(places.shape[1]):
            np.maximum(distances, np.abs(places[:, axis, None] - self._places[:, axis]), out=distances)
        for mode in set(modes.tolist()) if self._space.conditions else ():
            distances[np.ix_(modes == mode, self._modes != mode)] = np.inf
        return distances

    def _near(self, places: np.ndarray, modes: np.ndarray) -> Mask:
        blocks = (slice(first, first + _BLOCK) for first in range(0, len(places), _BLOCK))
        return np.vstack([self._distances(places[block], modes[block]) <= 1 for block in blocks])

    def nothing(self) -> Seen:
        ends = np.full(self.values.shape[1], np.inf)
        return Seen(np.zeros(len(self.values), dtype=bool), ends, -ends)

    def seen_in(self, paired: Running) -> Seen:
        """A row has been seen if half an hour of the pairs lies near it."""
        if paired.rows.empty:
            return self.nothing()
        every = -(-len(paired.rows) // _CANDIDATES)
        rows, values = paired.rows.iloc[::every], paired.rows[self._space.settable].to_numpy(dtype=float)
        minutes = self._near(self._scaled(rows), self._space.modes(rows)).sum(axis=0) * 60 * every * paired.hours_each
        return Seen(minutes >= _PAIRED_MINUTES - 1e-6, values.min(axis=0), values.max(axis=0))

    def with_points(self, seen: Seen, points: Ints) -> Seen:
        if not len(points):
            return seen
        near, values = self._near(self._places[points], self._modes[points]).any(axis=0), self.values[points]
        return Seen(
            seen.near | near, np.minimum(seen.low, values.min(axis=0)), np.maximum(seen.high, values.max(axis=0))
        )

    def share(self, seen: Seen, *, with_starts: bool) -> float:
        """Of all the operating time. Starts and stops are covered by making some with the analyser running."""
        return float((seen.covered(self.values) | (with_starts & ~self._holdable)).mean())

    def points(self, seen: Seen, *, with_starts: bool) -> Ints:
        """Positions among the rows: the ends of the ranges, and then each time the point that covers most."""
        if self.share(seen, with_starts=with_starts) >= WANTED:
            return np.empty(0, dtype=np.int64)
        chosen = self._ends(seen)
        steady = np.flatnonzero(self._running.steady)
        candidates = steady[:: -(-len(steady) // _CANDIDATES)]
        seen, near = self.with_points(seen, np.array(chosen, dtype=np.int64)), None
        while self.share(seen, with_starts=with_starts) < WANTED and len(chosen) < MOST_POINTS:
            near = self._near(self._places[candidates], self._modes[candidates]) if near is None else near
            lacking = ~seen.near & self._holdable & ((self.values >= seen.low) & (self.values <= seen.high)).all(axis=1)
            gains = np.count_nonzero(near[:, lacking], axis=1)
            if not gains.any():
                break
            chosen.append(int(candidates[gains.argmax()]))
            seen = self.with_points(seen, np.array(chosen[-1:]))
        return np.array(sorted(chosen, key=lambda row: (self._modes[row], *self.values[row])), dtype=np.int64)

    def _ends(self, seen: Seen) -> list[int]:
        """Rows that stretch each range far enough to leave out a part of what the plan may miss."""
        tail = 0.6 * (1 - WANTED) / (2 * self.values.shape[1])
        ends = np.quantile(self.values[self._holdable], (tail, 1 - tail), axis=0, method="nearest")
        chosen: list[int] = []
        for axis, values in enumerate(self.values.T):
            for sign, end, reached in ((-1, ends[0, axis], seen.low[axis]), (1, ends[1, axis], seen.high[axis])):
                if sign * end <= max([sign * reached, *(sign * values[row] for row in chosen)]):
                    continue
                beyond = sign * (values - end)
                # A state that was only passed through serves if none as far out was held.
                for usable in (self._running.steady, self._holdable):
                    if len(rows := np.flatnonzero(usable & (beyond >= 0))):
                        chosen.append(int(rows[beyond[rows].argmin()]))
                        break
        return chosen

    def nearest(self, points: Ints) -> Ints:
        """For each row, the position among `points` of the one that it is near, or -1."""
        distances = self._distances(self._places[points], self._modes[points])
        return np.where((distances.min(axis=0) <= 1) & self._holdable, distances.argmin(axis=0), -1)
