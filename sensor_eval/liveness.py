"""Is a signal a live measurement? One that is cannot be told exactly from its own past, or from another tag.

Each exact match is evidence, in nats, of minus the logarithm of its chance. docs/sensors.md has the equations.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from sensor_eval.consequence import Emissions
from sensor_eval.hours import MICROSECONDS_AN_HOUR, Floats, Ints, Mask, Rows, latest

_WORDS = {
    "frozen": "unchanged",
    "clipped": "clipped at one value",
    "straight_line": "on a straight line",
    "repeated": "repeating its earlier readings",
    "copy": "a copy of another tag",
    "late": "later than the other sensors",
    "excursion": "apart from the other sensors",
}
CHECKS = tuple(_WORDS)
_FROZEN, _CLIPPED, _LINE, _REPEATED, _COPY, _LATE, _EXCURSION = range(len(CHECKS))
_LIVE = -1
_MIX = np.uint64(0x9E3779B97F4A7C15)
_ROWS_TRIED = 192


@dataclass(frozen=True)
class Limits:
    """The thresholds, which the model file stores."""

    rarity: float = 10.0  # the evidence that the longest healthy run is taken to give
    margin: float = 3.0  # a fault gives this many times the evidence of anything healthy
    deadband: float = 0.02  # the widest that a historian may use, as a share of the span
    compressed: float = 1 / 3  # a tag is compressed if this share of its new values begin a run
    habit_days: int = 3  # the days that show whether it is
    set_point_hours: float = 24.0  # a healthy run of this length makes a tag a set point
    low_end: float = 0.25  # a unit may rest below this share of the span, as at minimum fire,
    high_end: float = 0.95  # or above this one, as at saturation
    vouching: float = 0.5  # other sensors vouch for one if they estimate it to this many standard deviations
    replay_days: int = 8  # how far back a repeated stretch is sought
    late_hours: float = 1.0  # the longest delay that is sought
    late_misfit: float = 0.3  # a delay must cut the squared misfit to this share
    excursion_hours: float = 2.0  # a longer excursion is left to the relations
    error_hours: float = 6.0  # the time constant of an estimate's error

    @property
    def evidence(self) -> float:
        return self.margin * self.rarity


@dataclass(frozen=True)
class Fault:
    """One sensor's rows of one day that are no measurement. `void` are those that are lost, and none if it is harmless.

    `effect` is the largest share by which an emission may be moved, and `limit` the hours that a sensor may stand.
    """

    sensor: int
    day: int
    check: str
    rows: Ints
    void: Ints
    effect: float
    hours: float
    limit: float
    detail: str


@dataclass(frozen=True)
class Liveness:
    """What healthy signals do. Arrays have a line for each sensor, and the first `inputs` of them are the model's.

    `longest` is the longest run, in rows: of one value at the low end, in the middle and at the high end of the span,
    and of a straight line. `stay` is the longest within a deadband. `echo` is the most evidence that a sensor gave of
    repeating itself (on the diagonal) or another. `covariance` is that of the standardised readings and their squares.
    `leap` is the largest change of a residual from row to row, and `jitter` its mean square over five minutes.
    """

    limits: Limits
    inputs: int
    step_hours: float
    centre: Floats
    scale: Floats
    span: Floats
    resolution: Floats
    longest: Floats
    stay: Floats
    echo: Floats
    covariance: Floats
    leap: Floats
    jitter: Floats

    @classmethod
    def learn(cls, rows: Rows, inputs: int, set_points: Collection[int] = (), limits: Limits | None = None) -> "Liveness":
        limits, values, sensors = limits or Limits(), _filled(rows.values), len(rows.values)
        span = np.nanquantile(values, [0.001, 0.999], axis=1).T
        centre, scale = np.nanmean(values, axis=1), np.nanstd(values, axis=1)
        scale = np.where(scale > 1e-12 * np.abs(centre), scale, 1.0)
        standard = np.nan_to_num((values - centre[:, None]) / scale[:, None])
        terms = np.vstack([standard, standard**2 - 1])
        resolution = np.array([_resolution(line) for line in values])
        longest, stay, none = np.zeros((sensors, 4)), np.zeros(sensors), np.zeros(inputs)
        ranges = centre, scale, span, resolution, longest, stay, np.zeros((sensors, sensors))
        live = cls(limits, inputs, rows.step_hours, *ranges, terms @ terms.T / terms.shape[1], none, none)
        for sensor, line in enumerate(values):
            firsts, stops = _runs(_held(line))
            lengths, zones = stops - firsts, live.zones(sensor, line[firsts])
            # The middle also sets the least for the ends, which the data may hardly have visited.
            longest[sensor, :3] = [_largest(lengths[np.isin(zones, (1, zone))], len(line)) for zone in range(3)]
            firsts, stops = _lines(line, resolution[sensor])
            longest[sensor, 3] = _largest(stops - firsts, len(line))
            stay[sensor] = _stay(line, limits.deadband * np.ptp(span[sensor]), limits.set_point_hours / rows.step_hours)
        longest[longest * rows.step_hours >= limits.set_point_hours] = longest[list(set_points)] = np.inf
        for sensor, other, _, evidence in _echoes(rows, values, limits):
            live.echo[sensor, other] = live.echo[other, sensor] = max(live.echo[sensor, other], evidence[-1])
        residuals = live.residuals(rows.values)
        leaps, slow = np.abs(_changes(rows, residuals, 1)), _changes(rows, residuals, _stride(rows))
        leap = np.array([_largest(line, len(line)) for line in leaps])
        return replace(live, leap=leap, jitter=(slow**2).mean(axis=1))

    def to_plain(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        plain = {"limits": asdict(self.limits), "inputs": self.inputs, "step_hours": self.step_hours}
        return plain, {f"live_{one.name}": getattr(self, one.name) for one in fields(self) if one.name not in plain}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any], arrays: Mapping[str, Floats]) -> "Liveness":
        stored = {one.name: arrays[f"live_{one.name}"] for one in fields(cls) if one.name not in plain}
        return cls(Limits(**plain["limits"]), plain["inputs"], plain["step_hours"], **stored)

    @property
    def most(self) -> int:
        """So many inputs that they can only fail together through the data path."""
        return min(max(3, self.inputs // 2 + 1), self.inputs)

    def zones(self, sensor: int, readings: Floats) -> Ints:
        """0 at the low end of the span, 2 at its high end, and otherwise 1, also far beyond either."""
        low, high = self.span[sensor]
        share, ends = (readings - low) / (high - low or 1), (self.limits.low_end, self.limits.high_end)
        return np.where(np.abs(share - 0.5) > 0.5 + ends[0], 1, np.digitize(share, ends))

    def frozen_hours(self, sensor: int, reading: float, step_hours: float) -> float:
        """How long a tag that is not compressed may stand at this reading; infinite for a set point."""
        longest = self.longest[sensor, self.zones(sensor, np.array([reading]))[0]]
        return float(self.limits.margin * (longest + 1) * max(step_hours, self.step_hours))

    def regression(self, sensor: int, others: Ints) -> tuple[Floats, float]:
        """The weights of all terms in a sensor's estimate from `others`, and its error, in standard deviations."""
        used, weights = np.r_[others, others + len(self.centre)], np.zeros(len(self.covariance))
        shared = self.covariance[used, sensor]
        weights[used] = np.linalg.solve(self.covariance[np.ix_(used, used)] + 1e-4 * np.eye(len(used)), shared)
        return weights, float(np.sqrt(max(self.covariance[sensor, sensor] - shared @ weights[used], 0)))

    @cached_property
    def from_others(self) -> tuple[Floats, Floats]:
        """Each input's `regression` on all the other inputs."""
        inputs = np.arange(self.inputs)
        weights, errors = zip(*(self.regression(one, np.delete(inputs, one)) for one in inputs), strict=True)
        return np.array(weights), np.array(errors)

    def standard(self, values: Floats) -> Floats:
        sensors = slice(len(values))
        return ((values - self.centre[sensors, None]) / self.scale[sensors, None]).clip(-1e6, 1e6)

    def residuals(self, values: Floats) -> Floats:
        standard, (linear, square) = self.standard(values[: self.inputs]), np.hsplit(self.from_others[0], 2)
        inputs = slice(self.inputs)
        return np.asarray((np.eye(self.inputs) - linear[:, inputs]) @ standard - square[:, inputs] @ (standard**2 - 1))


def faults(live: Liveness, rows: Rows, names: Sequence[str], emissions: Emissions, budget: float) -> list[Fault]:
    """A day's faults depend on the `replay_days` and one more before it, and on no later day."""
    if len(rows.time) < 2:
        return []
    checks, found = dead_readings(live, rows), list[Fault]()
    judge = _Judge(live, rows, names, emissions, budget)
    for day in np.unique(rows.day[(checks != _LIVE).any(axis=0)]).tolist():
        found += judge.dead(day, checks)
    residuals = live.residuals(rows.values)
    for fault in found:
        residuals[:, fault.void] = np.nan
    doubts = [*_late(live, rows, residuals), *_excursions(live, rows, residuals)]
    shifts: dict[tuple[int, int], tuple[int, dict[int, float]]] = {}
    for check, sensor, own, shift in doubts:
        known = shifts.setdefault((sensor, int(rows.day[own[0]])), (check, {}))[1]
        known |= dict(zip(own.tolist(), shift.tolist(), strict=True)) | known
    for (sensor, day), (check, known) in shifts.items():
        own = np.array(sorted(known))
        true = rows.values[sensor, own] - live.scale[sensor] * np.array([known[row] for row in own.tolist()])
        found.append(judge.fault(sensor, day, check, own, judge.effect(own, {sensor: true})))
    return sorted(found, key=lambda fault: (fault.day, fault.sensor))


def dead_readings(live: Liveness, rows: Rows) -> Ints:
    """For each sensor and row, a position in CHECKS if the reading is no measurement, or -1."""
    values, limit = _filled(rows.values), live.limits.evidence
    checks = np.full(values.shape, _LIVE, dtype=np.int8)

    def mark(check: int, sensors: Any, own: Ints, evidence: Floats, least: float = limit) -> None:
        """From the start of the day on which the evidence suffices, since a closed day cannot know of later ones."""
        if evidence[-1] >= least:
            checks[np.ix_(sensors, own[rows.day[own] >= rows.day[own[np.argmax(evidence >= least)]]])] = check

    for sensor, other, own, evidence in _echoes(rows, values, live.limits):
        # The search tries many delays and pairs, so chance has more ways to match.
        least = max(limit + live.limits.rarity, live.limits.margin * live.echo[sensor, other])
        if sensor == other:
            mark(_REPEATED, [sensor], own, evidence, least)
        else:
            apart = np.abs(live.standard(values[:, own])[[sensor, other]] - _estimates(live, values[:, own], [sensor, other])[0])
            mark(_COPY, [(sensor, other)[int(np.nanmean(apart, axis=1).argmax())]], own, evidence, least)
    for check in (_LINE, _FROZEN):
        runs = [Runs.of(live, rows, sensor, line, check == _LINE) for sensor, line in enumerate(values)]
        for sensor, one in enumerate(runs):
            for run in np.flatnonzero((one.stops - one.firsts) * one.weights >= limit).tolist():
                own = np.arange(one.firsts[run], one.stops[run])
                mark(check, [sensor], own, one.weights[run] * np.cumsum(~np.isnan(rows.values[sensor, own])))
        for sensors, own, weight in together(live, runs[: live.inputs], len(rows.time), limit):
            mark(check, sensors, own, weight * np.cumsum(~np.isnan(rows.values[np.ix_(sensors, own)]).all(axis=0)))
    for sensor, one in enumerate(runs):
        checks[sensor, _clipped(live, rows, sensor, values[sensor], one)] = _CLIPPED
    checks[np.isnan(rows.values)] = _LIVE
    return checks  # type: ignore[return-value]


@dataclass(frozen=True)
class Runs:
    """The rows [first, stop) in which a tag holds its value, or keeps to a line, and the evidence that each row gives."""

    firsts: Ints
    stops: Ints
    weights: Floats
    compressed: Mask

    @classmethod
    def of(cls, live: Liveness, rows: Rows, sensor: int, values: Floats, lines: bool = False) -> "Runs":
        limits, resolution = live.limits, live.resolution[sensor]
        firsts, stops = _lines(values, resolution) if lines else _runs(_held(values))
        day, begins = rows.day[firsts], np.searchsorted(rows.day, np.arange(len(rows.days) + 1))
        # A deadband, coarse rounding or slow scanning makes many runs, and a fault one long one.
        fresh = np.diff(begins) - np.diff(np.interp(begins, np.c_[firsts, stops].ravel(), _totals(stops - firsts))) if len(day) else 0
        counts = np.bincount(day, minlength=len(rows.days))
        others = [np.maximum(counts - 1, 0), np.maximum(_recent(rows, counts, limits.habit_days) - 1, 0)]
        news = [fresh + 0 * counts, _recent(rows, fresh + 0 * counts, limits.habit_days)]
        chance = np.max([n / (new + 2) for n, new in zip(others, news, strict=True)], axis=0)
        compressed = chance > limits.compressed
        if not lines and len(day):
            # In a ramp a deadband lets every row through, but it never lets a small step through.
            steps = _by_day(np.fmin, rows, _steps(values))
            inner = (values[firsts] > _by_day(np.fmin, rows, values)[day]) & (values[firsts] < _by_day(np.fmax, rows, values)[day])
            compressed |= (steps > 1.5 * resolution) & (np.bincount(day[inner], minlength=len(steps)) >= limits.margin)
        longest = live.longest[sensor, 3 if lines else live.zones(sensor, values[firsts])]
        longest = np.where(compressed[day], np.maximum(longest, live.stay[sensor]), longest)
        weights = limits.rarity / (longest + 1) * min(1, rows.step_hours / live.step_hours)
        return cls(firsts, stops, np.minimum(weights, -np.log(chance.clip(1e-9, 0.9))[day]), compressed[day])


def together(live: Liveness, runs: Sequence[Runs], rows: int, limit: float) -> Iterator[tuple[list[int], Ints, float]]:
    """The stretches in which most inputs have a run: those inputs, the rows, and the evidence of each row.

    Live tags have noise of their own, so their evidence adds up. Compressed tags stand because the process does.
    """
    edges = [np.bincount(np.concatenate([getattr(one, end) for one in runs]), minlength=rows + 1) for end in ("firsts", "stops")]
    firsts, stops = _runs(np.cumsum(edges[0] - edges[1])[:-1] >= live.most)
    inside, added, largest = np.zeros((len(runs), len(firsts)), dtype=bool), np.zeros(len(firsts)), np.zeros(len(firsts))
    for sensor, one in enumerate(runs):
        if len(one.firsts):
            # Chance matches of other tags lengthen a stretch at either end, so each tag is asked at its middle.
            middle = (firsts + stops) // 2
            run = (np.searchsorted(one.firsts, middle, "right") - 1).clip(0)
            shared = np.minimum(one.stops[run], stops) - np.maximum(one.firsts[run], firsts)
            inside[sensor] = 2 * shared > stops - firsts
            # A tag that has long been dead says nothing of the others.
            weight = one.weights[run] * (inside[sensor] & (firsts - one.firsts[run] <= 2 * (stops - firsts)))
            added += weight * ~one.compressed[run]
            largest = np.maximum(largest, weight * one.compressed[run])
    for n in np.flatnonzero(((added + largest) * (stops - firsts) >= limit) & (inside.sum(axis=0) >= live.most)).tolist():
        sensors, middle = np.flatnonzero(inside[:, n]).tolist(), (firsts[n] + stops[n]) // 2
        own = [(runs[one], max(np.searchsorted(runs[one].firsts, middle, "right") - 1, 0)) for one in sensors]
        first = max(firsts[n], sorted(one.firsts[run] for one, run in own)[live.most - 1])
        stop = min(stops[n], sorted(one.stops[run] for one, run in own)[-live.most])
        if first < stop:
            yield sensors, np.arange(first, stop), float(added[n] + largest[n])


def _clipped(live: Liveness, rows: Rows, sensor: int, values: Floats, runs: Runs) -> Mask:
    """A tag that keeps coming back to one highest or lowest value of the day, in the middle of its span."""
    day, level, found = rows.day[runs.firsts], values[runs.firsts], np.zeros(len(values), dtype=bool)
    for reduce in (np.fmin, np.fmax):
        ends = _by_day(reduce, rows, values)
        there = np.flatnonzero(level == ends[day])
        there = there[live.zones(sensor, level[there]) == 1]
        lengths = np.minimum(runs.stops[there], np.searchsorted(rows.day, day[there], "right")) - runs.firsts[there]
        evidence = np.bincount(day[there], lengths * runs.weights[there], len(ends))
        days = (evidence >= live.limits.evidence) & (np.bincount(day[there], minlength=len(ends)) > 1)
        if days.any():
            found |= days[rows.day] & (values == ends[rows.day])
    return found


def _echoes(rows: Rows, values: Floats, limits: Limits) -> Iterator[tuple[int, int, Ints, Floats]]:
    """Stretches that equal an earlier one or another tag: the sensor, the other, the rows and the evidence so far."""
    least, smallest = limits.rarity, np.array([_by_day(np.fmin, rows, _steps(line)) for line in values])

    def evidence(sensors: Any, own: Ints) -> Floats:
        """A reading tells the more, the further it lies from both a hold and a line, in the day's smallest steps."""
        now, before, earlier = (values[np.ix_(sensors, (own - back).clip(0))] for back in range(3))
        news = np.minimum(np.abs(now - before), np.abs(now - 2 * before + earlier)) / smallest[np.ix_(sensors, rows.day[own])]
        return np.asarray(np.log1p(np.nan_to_num(news)).clip(max=limits.rarity / 2).sum(axis=0).cumsum())

    keys = np.ascontiguousarray(values + 0.0).view(np.uint64)
    whole = np.zeros(len(rows.time), dtype=np.uint64)
    for line in keys:
        whole = (whole ^ line ^ (line >> np.uint64(32))) * _MIX
    seen = np.zeros(values.shape, dtype=bool)
    for number, (line, window, fewest) in enumerate([(whole, 2, 2), *((line, 4, 8) for line in keys)]):
        for own, lag in _repeats(line, window, fewest):
            own = own[rows.time[own] - rows.time[own - lag] <= limits.replay_days * 24 * MICROSECONDS_AN_HOUR]
            if len(own) and not (number and seen[number - 1, own].all()):
                sensors = np.flatnonzero((values[:, own] == values[:, own - lag]).all(axis=1))
                if (total := evidence(sensors, own))[-1] >= least:
                    seen[np.ix_(sensors, own)] = True
                    yield from ((sensor, sensor, own, total) for sensor in sensors.tolist())
    for sensor, other in zip(*np.triu_indices(len(values), 1), strict=True):
        if (same := values[sensor] == values[other]).any():
            firsts, stops = _runs(same)
            for run in np.flatnonzero(stops - firsts > 2).tolist():
                own = np.arange(firsts[run], stops[run])
                yield int(sensor), int(other), own, evidence([sensor], own)


def _repeats(keys: Any, window: int, fewest: int) -> Iterator[tuple[Ints, int]]:
    """Runs of at least `fewest` changes that last occurred one same number of rows before, and that number."""
    moves = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
    hashed, width = keys[moves], 1
    while width < window:
        hashed = (hashed ^ (hashed >> np.uint64(32))) * _MIX
        hashed, width = hashed[:-width] * _MIX + hashed[width:], 2 * width
    # With its position in the low bits, one sort puts each window beside its last occurrence.
    bits = np.uint64(max(len(keys), 2**24).bit_length())
    ordered = np.sort(hashed >> bits << bits | np.arange(len(hashed), dtype=np.uint64))
    again = np.flatnonzero((ordered[1:] ^ ordered[:-1]) >> bits == 0)
    now, then = ((ordered[again + n] & ((np.uint64(1) << bits) - np.uint64(1))).astype(np.int64) for n in (1, 0))
    order = np.argsort(now)
    now, lags = now[order], (moves[now + window - 1] - moves[then + window - 1])[order]
    firsts = np.flatnonzero(np.r_[True, (np.diff(now) != 1) | (np.diff(lags) != 0)][: len(now)])
    lasts = np.r_[firsts[1:], len(now)][: len(firsts)] - 1
    for run in np.flatnonzero(lasts - firsts + window >= fewest).tolist():
        lag, after = int(lags[firsts[run]]), now[lasts[run]] + window
        own = np.arange(max(moves[now[firsts[run]]], lag), moves[after] if after < len(moves) else len(keys))
        yield own[keys[own] == keys[own - lag]], lag


def _late(live: Liveness, rows: Rows, residuals: Floats) -> Iterator[tuple[int, int, Ints, Floats]]:
    """Stretches in which an input's changes fit the others' far better some rows later. Each has the input's errors."""
    stride, limits = _stride(rows), live.limits
    every, misfits = max(stride // 5, 1), _changes(rows, residuals, stride)
    usual = live.jitter * max(1, rows.step_hours / live.step_hours) + 1e-6
    # Five minutes of changes are one piece of evidence, however many rows they have.
    least = limits.evidence * limits.rarity * usual * stride
    excess = np.array([_by_day(np.add, rows, line**2) for line in misfits]) - usual[:, None] * rows.running
    lags = np.arange(every, max(round(limits.late_hours / rows.step_hours), 3) + 1, every)
    for day in np.flatnonzero((excess > least[:, None]).any(axis=0)).tolist():
        own, best = rows.of(day)[::every], (limits.late_misfit, 0, np.zeros(0, dtype=np.int64), np.zeros(0))
        then = (own - lags[:, None]).clip(0)
        follows = rows.time[own] - rows.time[then] <= (lags[:, None] + 0.5) * rows.step_hours * MICROSECONDS_AN_HOUR
        for sensor in np.flatnonzero(excess[:, day] > least).tolist():
            read = rows.values[sensor]
            moved = [(read[at] - read[(at - stride).clip(0)]) / live.scale[sensor] for at in (own, then)]
            before = misfits[sensor, own] ** 2
            after = (moved[0] - moved[1] + misfits[sensor, then]) ** 2
            after = np.where(follows & (before > 0) & (misfits[sensor, then] != 0), after, before)
            gains = np.pad((before - after).cumsum(axis=1), ((0, 0), (1, 0)))
            rises = gains - np.minimum.accumulate(gains, axis=1)
            lag, stop = np.unravel_index(rises.argmax(), rises.shape)
            part = slice(gains[lag, : stop + 1].argmin(), stop)
            if rises[lag, stop] * every > least[sensor] and (share := after[lag, part].sum() / before[part].sum()) < best[0]:
                late = np.arange(own[part][0], own[part][-1] + 1)
                expected = [read[at] / live.scale[sensor] - residuals[sensor, at] for at in (late, (late - lags[lag]).clip(0))]
                best = share, sensor, late, np.nan_to_num(expected[1] - expected[0])
        if len(best[2]):
            yield _LATE, *best[1:]


def _excursions(live: Liveness, rows: Rows, residuals: Floats) -> Iterator[tuple[int, int, Ints, Floats]]:
    """An input leaps away from its estimate, or back to it, and the stretch is too short for hourly means to show."""
    limits, reach = live.limits, max(round(live.limits.excursion_hours / rows.step_hours), 1)
    least = np.maximum(live.leap * np.sqrt(max(1, rows.step_hours / live.step_hours)), live.from_others[1]) * limits.margin / 2
    least = np.maximum(least, limits.margin * live.from_others[1]) + 1e-6
    leaps = _changes(rows, residuals, 1)
    for row in np.flatnonzero((np.abs(leaps) > least[:, None]).any(axis=0)).tolist():
        # The residuals of its neighbours leap too, but the sensor itself must have done so.
        moved = (rows.values[: live.inputs, row] - rows.values[: live.inputs, row - 1]) / live.scale[: live.inputs]
        sizes = np.abs(leaps[:, row]) / (live.from_others[1] + 1e-6) * (np.abs(leaps[:, row]) > least)
        sensor, day = int((sizes * (1 + (moved * leaps[:, row] > leaps[:, row] ** 2 / 2))).argmax()), rows.of(rows.day[row])
        line = residuals[sensor]
        level = np.nanmedian(line[day])
        onward = abs(line[row] - level) > abs(line[row - 1] - level)
        sound, ahead = (line[row - 1], day[day >= row]) if onward else (line[row], day[day < row][::-1])
        ahead = ahead[np.abs(rows.time[ahead] - rows.time[row]) <= (reach + 1.5) * rows.step_hours * MICROSECONDS_AN_HOUR]
        own = ahead[np.logical_and.accumulate(~(np.abs(line[ahead] - sound) < abs(leaps[sensor, row]) / 2))]
        if 0 < len(own) <= reach:
            yield _EXCURSION, sensor, own, np.nan_to_num(line[own] - sound)


def _estimates(live: Liveness, values: Floats, sensors: Sequence[int], dead: Mask | None = None) -> tuple[Floats, Floats]:
    """These sensors' estimates from the others that are live in each row, and the errors, in standard deviations."""
    lacking = np.isnan(values) if dead is None else np.isnan(values) | dead
    lacking[list(sensors)] = True
    standard = np.nan_to_num(live.standard(values))
    terms, found = np.vstack([standard, standard**2 - 1]), np.zeros((2, len(sensors), values.shape[1]))
    patterns, which = np.unique(lacking, axis=1, return_inverse=True)
    for number, pattern in enumerate(patterns.T):
        own = which.ravel() == number
        for line, sensor in enumerate(sensors):
            weights, found[1, line, own] = live.regression(sensor, np.flatnonzero(~pattern))
            found[0, line, own] = weights @ terms[:, own]
    return found[0], found[1]


@dataclass(frozen=True)
class _Judge:
    """3.3: a fault voids data if it may move an emission by more than the budget."""

    live: Liveness
    rows: Rows
    names: Sequence[str]
    emissions: Emissions
    budget: float

    def dead(self, day: int, checks: Ints) -> Iterator[Fault]:
        live, rows, own = self.live, self.rows, self.rows.of(day)
        values, dead = rows.values[:, own], checks[:, own] != _LIVE
        sensors, standard = np.flatnonzero(dead.any(axis=1)).tolist(), live.standard(values)
        true, errors, resting = values.copy(), np.zeros(values.shape), np.zeros(dead.shape, dtype=bool)
        for sensor in sensors:
            (estimate,), (error,) = _estimates(live, values, [sensor], dead | rows.outside[:, own])
            # At minimum fire the tags of the load rightly stand, and those that still move agree with them.
            resting[sensor] = (checks[sensor, own] == _FROZEN) & (live.zones(sensor, values[sensor]) == 0)
            resting[sensor] &= (error < live.limits.vouching) & (np.abs(estimate - standard[sensor]) < 2 * error)
            # The estimate starts from the last live reading, and forgets it with time.
            last = latest(~(dead[sensor] | np.roll(dead[sensor], -1)))
            (anchor,), _ = _estimates(live, values[:, last], [sensor], dead | rows.outside[:, own])
            hours = (rows.time[own] - rows.time[own[last]]) / MICROSECONDS_AN_HOUR
            kept = np.exp(-hours / live.limits.error_hours) * ~dead[sensor, last]
            estimate += kept * np.nan_to_num(standard[sensor, last] - anchor)
            moved = dead[sensor] & ~resting[sensor]
            true[sensor, moved] = live.centre[sensor] + live.scale[sensor] * estimate[moved]
            errors[sensor] = live.scale[sensor] * error * np.sqrt(1 - kept**2)
        dead &= ~resting
        lost = dead[: live.inputs].sum(axis=0) >= live.most
        inputs = [sensor for sensor in sensors if sensor < live.inputs]
        effects = {
            one: np.max([self.effect(own[at], {one: (true + sign * errors)[one, at]}) for sign in (1, -1)])
            for one in inputs
            if (at := dead[one] & ~lost).any()
        }
        if len(effects) > 1 and max(effects.values()) <= self.budget:
            at = dead[inputs].any(axis=0) & ~lost
            effects = dict.fromkeys(effects, max(*effects.values(), self.effect(own[at], {one: true[one, at] for one in effects})))
        for sensor in (sensor for sensor in sensors if dead[sensor].any()):
            at, effect = dead[sensor], effects.get(sensor, np.nan if sensor < live.inputs else 0.0)
            fault = self.fault(sensor, day, int(np.bincount(checks[sensor, own[at]]).argmax()), own[at], effect)
            if sensor < live.inputs and (at & lost).any():
                detail = f"{fault.detail}; all or most inputs are stale together"
                fault = replace(fault, void=np.union1d(fault.void, own[at & lost]), detail=detail)
            yield fault

    def effect(self, own: Ints, true: Mapping[int, Floats]) -> float:
        """The largest share by which these `true` values move an emission; NaN if that cannot be worked out."""
        # Rows outside the envelope are lost already, and the model says little about them.
        inputs = slice(self.live.inputs)
        tried = np.flatnonzero(~(self.rows.outside[inputs, own] | np.isnan(self.rows.values[inputs, own])).any(axis=0))
        if not len(tried):
            return np.nan
        apart = sum(np.abs(line - self.rows.values[one, own]) / self.live.scale[one] for one, line in true.items())
        worst = tried[np.argsort(np.asarray(apart)[tried].round(9), kind="stable")[-_ROWS_TRIED // 4 :]]
        tried = np.union1d(worst, tried[:: len(tried) // _ROWS_TRIED + 1])
        changes = {self.names[sensor]: line[tried] for sensor, line in true.items()}
        read, right = (self.emissions.predict(self.rows.position[own[tried]], one) for one in ({}, changes))
        level = np.maximum(np.minimum(read, right), self.emissions.floors[:, None]).clip(1e-30)
        return round(float(np.fmax.reduce((np.abs(read - right) / level).ravel())), 5)

    def fault(self, sensor: int, day: int, check: int, own: Ints, effect: float) -> Fault:
        rows, name = self.rows, CHECKS[check]
        hours = round(len(own) * rows.step_hours, 6)
        limit = self.live.frozen_hours(sensor, rows.values[sensor, own[0]], rows.step_hours) if check == _FROZEN else np.nan
        void = own[:0] if effect <= self.budget else own
        return Fault(sensor, day, name, own, void, float(effect), hours, limit, f"{_WORDS[name]} for {hours:.3g} h")


def _filled(values: Floats) -> Floats:
    """Each tag keeps its last value while it is missing: one that drops out and comes back has not moved."""
    if not (missing := np.isnan(values)).any():
        return values
    return np.array([line[latest(~lacks)] for line, lacks in zip(values, missing, strict=True)])


def _runs(marked: Mask) -> tuple[Ints, Ints]:
    """The first row of each run of True, and the row after its last."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return edges[::2], edges[1::2]


def _held(values: Floats) -> Mask:
    return np.r_[False, values[1:] == values[:-1]]


def _lines(values: Floats, resolution: float) -> tuple[Ints, Ints]:
    """The runs of rows that lie between their neighbours, to within rounding, and that lead somewhere."""
    tolerance = 1.01 * resolution + 5e-7 * np.abs(values[1:-1])
    firsts, stops = _runs(np.r_[False, np.abs(np.diff(values, 2)) <= tolerance])
    sloping = np.abs(values[stops] - values[firsts - 1]) > 2 * tolerance[firsts - 1]
    return firsts[sloping], stops[sloping]


def _steps(values: Floats) -> Floats:
    steps = np.abs(np.diff(values, prepend=np.nan))
    steps[steps == 0] = np.nan
    return steps


def _resolution(values: Floats) -> float:
    """The usual distance between neighbouring readings in the thick of the data, which a few odd ones do not change."""
    gaps = np.diff(np.unique(values[~np.isnan(values)]))
    return float(np.quantile(gaps, 0.1, method="lower")) if len(gaps) else 0.0


def _largest(sizes: Any, rows: int) -> float:
    """The largest, apart from one for every 5,000 rows, since development data have faults too."""
    return float(np.sort(sizes)[-1 - rows // 5_000]) if len(sizes) > rows // 5_000 else 0.0


def _stay(values: Floats, band: float, most: float) -> float:
    """Roughly the most rows for which a tag stays within `band` either way."""
    high, low, width = values, values, 1
    while width < min(most, len(high)):
        more = min(max(width // 3, 1), len(high) - 1)
        high, low = np.maximum(high[more:], high[:-more or None]), np.minimum(low[more:], low[:-more or None])
        if not (high - low <= 2 * band).any():
            break
        width += max(more, 1)
    return float(min(width, most))


def _by_day(reduce: np.ufunc, rows: Rows, values: Floats) -> Floats:
    found, running = np.full(len(rows.days), np.nan), rows.running > 0
    found[running] = reduce.reduceat(values, (rows.running.cumsum() - rows.running)[running])
    return found


def _recent(rows: Rows, by_day: Any, days: int) -> Floats:
    """For each day, the sum over it and the days just before."""
    totals = np.r_[0, np.cumsum(by_day)]
    return np.asarray(totals[1:] - totals[np.searchsorted(rows.days, rows.days - days, "right")])


def _totals(lengths: Ints) -> Ints:
    """The rows in runs before each one's first row, and before its stop."""
    totals = np.cumsum(lengths)
    return np.c_[totals - lengths, totals].ravel()


def _stride(rows: Rows) -> int:
    return max(round(1 / 12 / rows.step_hours), 1)


def _changes(rows: Rows, lines: Floats, stride: int) -> Floats:
    """Each row's change over `stride` rows; 0 across a stop or a gap, and where a value is missing."""
    changes = np.zeros(lines.shape)
    np.subtract(lines[:, stride:], lines[:, :-stride], out=changes[:, stride:])
    apart = rows.time[stride:] - rows.time[:-stride] > (stride + 0.5) * rows.step_hours * MICROSECONDS_AN_HOUR
    changes[:, stride + np.flatnonzero(apart)] = 0
    changes[np.isnan(changes)] = 0
    return changes
