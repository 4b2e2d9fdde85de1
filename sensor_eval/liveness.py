"""Is a signal a live measurement? One that is cannot be told exactly from its own past, or from another tag.

Each exact match is evidence, in nats, of minus the logarithm of its chance. docs/sensors.md has the equations.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sensor_eval import matches
from sensor_eval.hours import MICROSECONDS_AN_HOUR, Floats, Ints, Mask, Rows

# So many rows fit the processor's cache.
_BLOCK = 4_096


@dataclass(frozen=True)
class Limits:
    """The thresholds, which the model file stores."""

    rarity: float = 10.0  # the evidence that the longest healthy run is taken to give
    margin: float = 2.0  # a fault gives this many times the evidence of anything healthy
    rows_per_oddity: int = 5_000  # development data have faults too: one run in so many rows is not learned
    odd_holds: int = 3  # and nor are this many of the longest, where a record must show its own habit
    set_point_hours: float = 24.0  # a healthy hold of this length makes a tag a set point
    low_end: float = 0.25  # a unit may rest below this share of a tag's span, as at minimum fire,
    high_end: float = 0.95  # or above this one, as at saturation
    deadband: float = 0.02  # the widest that a historian may use, as a share of the span
    compressed: float = 1 / 3  # a tag is compressed if this share of its new values begin a run
    fine_share: float = 0.1  # or if it holds twice, with no step as small as this share of healthy ones
    coarse: float = 0.002  # a tag is coarse if it is rounded to this share of its span
    habit_days: int = 6  # the days that show whether it is compressed
    replay_days: int = 8  # how far back a repeated stretch is sought
    lost_rows: int = 6  # a straight line is followed across so many rows that the data lack
    live_repeats: int = 3  # a value is called stale as it arrives only after so many repeats, and as many minutes
    vouching: float = 0.5  # other sensors vouch for one if they estimate it to this many standard deviations
    error_hours: float = 6.0  # the time constant of an estimate's error
    startup_hours: float = 0.5  # sensors warm up at their own pace for this long after a start
    leap_margin: float = 1.5  # an excursion begins or ends with this many times the largest healthy leap
    late_hours: float = 1.0  # the longest delay that is sought
    late_misfit: float = 0.4  # a delay must cut the squared misfit to this share
    late_gain: float = 100.0  # and by this many times its usual size
    excursion_hours: float = 2.0  # a longer excursion is left to the relations

    @property
    def evidence(self) -> float:
        return self.margin * self.rarity


class Stretch(NamedTuple):
    """Rows in which these sensors are no measurement. That is known from the row `proven` on."""

    check: str
    sensors: Sequence[int]
    rows: Ints
    proven: int


class _Runs(NamedTuple):
    """The rows [first, stop) in which a tag holds or keeps to a line, and the evidence that each such row gives."""

    firsts: Ints
    stops: Ints
    weights: Floats
    compressed: Mask


@dataclass(frozen=True)
class Liveness:
    """What healthy signals do. Arrays have a line for each sensor, and the first `inputs` of them are the model's.

    `longest` is the longest run, in rows: of one value at the low end, in the middle and at the high end of the span,
    of a straight line, and within a deadband. `echo` is the most evidence that a sensor gave of repeating itself (on
    the diagonal) or another. `covariance` is that of the standardised readings and their squares. `leap` is the
    largest change of an input's residual from row to row, and `jitter` its mean square change over five minutes.
    """

    limits: Limits
    inputs: int
    step_hours: float
    centre: Floats
    scale: Floats
    span: Floats
    resolution: Floats
    fine_step: Floats
    longest: Floats
    echo: Floats
    covariance: Floats
    leap: Floats
    jitter: Floats

    @classmethod
    def learn(cls, rows: Rows, inputs: int, set_points: Collection[int] = ()) -> "Liveness":
        limits, values, sensors = Limits(), matches.filled(rows.values), len(rows.values)
        known = [line[~np.isnan(line)] if not np.isnan(line).all() else np.zeros(1) for line in values]
        centre, scale = (np.array([figure(line) for line in known]) for figure in (np.mean, np.std))
        scale = np.where(scale > 1e-12 * np.abs(centre), scale, 1.0)
        standard = np.nan_to_num((values - centre[:, None]) / scale[:, None])
        terms, none = np.vstack([standard, standard**2 - 1]), np.zeros(inputs)
        span = np.array([np.quantile(line, [0.001, 0.999]) for line in known])
        rounding = np.array([matches.resolution(line) for line in known])
        sizes = np.array([np.nanquantile(np.r_[matches.steps(line), 0], limits.fine_share) for line in known])
        longest, echo = np.zeros((sensors, 5)), np.zeros((sensors, sensors))
        learned = centre, scale, span, rounding, sizes, longest, echo, terms @ terms.T / terms.shape[1]
        live = cls(limits, inputs, rows.step_hours, *learned, none, none)

        def largest(among: Floats | Ints) -> float:
            odd = len(rows.time) // limits.rows_per_oddity
            return float(np.sort(among)[-1 - odd]) if len(among) > odd else 0.0

        most = limits.set_point_hours / rows.step_hours
        for sensor, line in enumerate(known):
            firsts, stops = matches.holds(line)
            zones = live.zones(sensor, line[firsts])
            # The middle also sets the least for the ends, which the data may hardly have visited.
            held = np.array([largest((stops - firsts)[np.isin(zones, (1, zone))]) for zone in range(3)])
            if (stops - firsts).sum() > limits.high_end * len(line):
                held[:] = held.max()  # a tag that hardly ever moves may stand anywhere
            firsts, stops, straight = matches.lines(line, rounding[sensor])
            stay = matches.longest_stay(line, 2 * limits.deadband * np.ptp(span[sensor]), 3 * most)
            longest[sensor] = *np.where(held < most, held, np.inf), largest((stops - firsts)[straight]), stay
        longest[list(set_points)] = np.inf
        for sensor, other, _, evidence in _echoes(rows, values, limits, smallest_steps(rows)):
            echo[sensor, other] = max(echo[sensor, other], evidence[-1])
        residuals, steady = live.residuals(rows.values), rows.under_way(limits.startup_hours)
        leap = [largest(np.abs(line)) for line in changes(rows, residuals, 1, steady)]
        jitter = [np.mean(line**2) for line in changes(rows, residuals, five_minutes(rows), np.ones_like(steady))]
        return replace(live, leap=np.array(leap), jitter=np.array(jitter))

    def to_plain(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        plain = {"limits": asdict(self.limits), "inputs": self.inputs, "step_hours": self.step_hours}
        return plain, {f"live_{one.name}": getattr(self, one.name) for one in fields(self) if one.name not in plain}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any], arrays: Mapping[str, Floats]) -> "Liveness":
        stored = {one.name: arrays[f"live_{one.name}"] for one in fields(cls)[3:]}
        return cls(Limits(**plain["limits"]), plain["inputs"], plain["step_hours"], **stored)

    @property
    def most(self) -> int:
        return most_of(self.inputs)

    @property
    def frozen_hours(self) -> Floats:
        """How long each tag may stand in the middle of its span if it is not compressed; infinite for a set point."""
        return self.limits.margin * (self.longest[:, 1] + 1) * self.step_hours

    @property
    def coarse(self) -> Mask:
        return np.asarray(self.resolution >= self.limits.coarse * np.ptp(self.span, axis=1))

    def zones(self, sensor: int, readings: Floats) -> Ints:
        """0 at the low end of the span, 2 at its high end, and otherwise 1, also far beyond either."""
        low, high = self.span[sensor]
        share, ends = (readings - low) / (high - low or 1), (self.limits.low_end, self.limits.high_end)
        return np.where(np.abs(share - 0.5) > 0.5 + ends[0], 1, np.digitize(share, ends))

    def standard(self, values: Floats) -> Floats:
        sensors = slice(len(values))
        return ((values - self.centre[sensors, None]) / self.scale[sensors, None]).clip(-1e6, 1e6)

    def regression(self, sensor: int, others: Ints) -> tuple[Floats, float]:
        """The weights of all terms in a sensor's estimate from `others`, and its error, in standard deviations."""
        used, weights = np.r_[others, others + len(self.centre)], np.zeros(len(self.covariance))
        shared = self.covariance[used, sensor]
        weights[used] = np.linalg.solve(self.covariance[np.ix_(used, used)] + 1e-4 * np.eye(len(used)), shared)
        return weights, float(np.sqrt(max(self.covariance[sensor, sensor] - shared @ weights[used], 1e-12)))

    @cached_property
    def from_others(self) -> tuple[Floats, Floats]:
        """Each input's `regression` on all the other inputs."""
        inputs = np.arange(self.inputs)
        weights, errors = zip(*(self.regression(n, np.delete(inputs, n)) for n in range(self.inputs)), strict=True)
        return np.array(weights), np.array(errors)

    def residuals(self, values: Floats) -> Floats:
        found, slopes = np.empty((self.inputs, values.shape[1])), self.slopes
        bends = self.from_others[0][:, len(self.centre) :][:, : self.inputs]
        for first in range(0, values.shape[1], _BLOCK):
            standard = self.standard(values[: self.inputs, first : first + _BLOCK])
            found[:, first : first + _BLOCK] = slopes @ standard - bends @ (standard**2 - 1)
        return found

    @property
    def slopes(self) -> Floats:
        """How far each input's residual moves with each input."""
        return np.asarray(np.eye(self.inputs) - self.from_others[0][:, : self.inputs])

    def estimate(self, sensor: int, values: Floats, unsound: Mask) -> tuple[Floats, Floats]:
        """A sensor's estimate from the others that are sound in each row, and its error, in standard deviations."""
        lacking = np.isnan(values) | unsound
        lacking[sensor] = True
        standard = np.nan_to_num(self.standard(values))
        terms, found = np.vstack([standard, standard**2 - 1]), np.zeros((2, values.shape[1]))
        alike = np.flatnonzero(np.r_[True, (lacking[:, 1:] != lacking[:, :-1]).any(axis=0), True])
        for first, stop in pairwise(alike):
            weights, found[1, first:stop] = self.regression(sensor, np.flatnonzero(~lacking[:, first]))
            found[0, first:stop] = weights @ terms[:, first:stop]
        return found[0], found[1]

    def stretches(self, rows: Rows, smallest: Floats) -> Iterator[Stretch]:
        """Every stretch that is no measurement. Where two overlap, the later names the fault better."""
        values, limit = matches.filled(rows.values), self.limits.evidence

        def proof(check: str, sensors: Sequence[int], own: Ints, evidence: Floats, least: float) -> list[Stretch]:
            return [Stretch(check, sensors, own, own[np.argmax(evidence >= least)])] if evidence[-1] >= least else []

        for sensor, other, own, evidence in _echoes(rows, values, self.limits, smallest):
            # The search tries many lags and pairs, so chance has more ways to match.
            tried = np.log1p(24 * self.limits.replay_days / rows.step_hours)
            least = max(limit + self.limits.margin * tried, self.limits.margin * self.echo[sensor, other])
            if sensor != other and evidence[-1] >= least:
                part, pair = values[:, own], np.isin(np.arange(len(values)), (sensor, other))[:, None]
                apart = [
                    np.abs(self.standard(part)[n] - self.estimate(n, part, pair)[0]).sum() for n in (sensor, other)
                ]
                yield from proof("copy", [sensor if apart[0] > apart[1] else other], own, evidence, least)
            elif sensor == other:
                yield from proof("repeated", [sensor], own, evidence, least)
        lines, drawn = zip(*(self._lines(rows, sensor, line) for sensor, line in enumerate(values)), strict=True)
        holds = [self._holds(rows, sensor, line, smallest[sensor], drawn[sensor]) for sensor, line in enumerate(values)]
        for check, runs in (("straight_line", lines), ("frozen", holds)):
            for sensors, own, weight in (*_alone(runs, limit), *self._together(runs, len(rows.time))):
                present = np.mean(~np.isnan(rows.values[np.ix_(np.array(sensors), own)]), axis=0)
                yield from proof(check, sensors, own, weight * present.cumsum(), limit)
        for sensor, one in enumerate(holds):
            yield from self._clipped(rows, sensor, values[sensor], one)

    def hung(self, rows: Rows) -> Mask:
        """The rows in which most inputs stand, by what came before each. Part of a long standstill may be left out."""
        values, found = matches.filled(rows.values), np.zeros(len(rows.time), dtype=bool)
        # The rows are too few to be parted into days.
        rows, fewest = replace(rows, days=rows.days[:1], day=np.zeros_like(rows.day)), self.limits.live_repeats
        runs, smallest = [], smallest_steps(rows)
        for sensor, line in enumerate(values):
            one = self._holds(rows, sensor, line, smallest[sensor])
            # So few rows cannot show a habit, so a tag counts as live only if it moved in the last of them.
            moves = np.r_[0, np.cumsum(matches.steps(line) > 0)]
            still = moves[one.firsts] - moves[(one.firsts - 2 * fewest).clip(0)] < fewest
            slow = self.limits.rarity / (self.longest[sensor, 4] + 1) * min(1, rows.step_hours / self.step_hours)
            weights = np.where(still, np.minimum(one.weights, slow), one.weights)
            runs.append(one._replace(weights=weights, compressed=one.compressed | still))
        for sensors, own, weight in self._together(runs, len(found), least=0):
            hours = (rows.time[own] - rows.time[own[0] - 1]) / MICROSECONDS_AN_HOUR
            lasting = (own - own[0] + 1 >= fewest) & (hours >= fewest / 60)
            resting = len(sensors) < self.inputs and self.at_rest(sensors, values[:, own])
            found[own] = (weight * hours / rows.step_hours >= self.limits.evidence) & lasting & np.logical_not(resting)
        return found

    def at_rest(self, sensors: Sequence[int], values: Floats) -> Mask:
        """The rows in which these tags stand at the low end, as at minimum fire, and the others bear that out."""
        dead = np.isin(np.arange(len(self.centre)), sensors)[:, None]
        values = np.vstack([values, np.full((len(dead) - len(values), values.shape[1]), np.nan)])
        low = [(self.zones(one, values[one]) == 0) & self.vouched(one, values, dead) for one in sensors]
        return np.asarray(np.all(low, axis=0))

    def vouched(self, sensor: int, values: Floats, unsound: Mask) -> Mask:
        """The rows in which the sound sensors estimate this one well, and agree with it."""
        estimate, error = self.estimate(sensor, values, unsound)
        return np.asarray(
            (error < self.limits.vouching) & (np.abs(estimate - self.standard(values)[sensor]) < 3 * error)
        )

    def _holds(self, rows: Rows, sensor: int, values: Floats, smallest: Floats, drawn: Mask | bool = False) -> _Runs:
        firsts, stops = matches.holds(values)
        day, level, limits = rows.day[firsts], values[firsts], self.limits
        # Clipping makes many holds too, but all at the day's highest or lowest value.
        lowest, highest = (by_day(extreme, rows, values)[day] for extreme in (np.fmin, np.fmax))
        chance = self._chance(rows, firsts, stops, (level > lowest) & (level < highest))
        compressed = (chance > limits.compressed) | drawn
        for days in (1, limits.habit_days):
            # In a ramp a deadband lets every row through, but it never lets a small step through.
            coarse = ~(
                _recent(np.fmin, rows, smallest, days) <= max(1.5 * self.resolution[sensor], self.fine_step[sensor])
            )
            compressed |= coarse & (_recent(np.add, rows, np.bincount(day, minlength=len(chance)), days) > 1)
        longest = self.longest[sensor, self.zones(sensor, level)]
        return self._weighed(rows, sensor, _Runs(firsts, stops, chance[day], compressed[day]), longest)

    def _lines(self, rows: Rows, sensor: int, values: Floats) -> tuple[_Runs, Mask]:
        """And the days on which a historian draws the tag as lines throughout, of which some are level."""
        strides = np.rint(np.diff(rows.time) / (rows.step_hours * MICROSECONDS_AN_HOUR))
        strides[(strides < 1) | (strides > self.limits.lost_rows + 1)] = 1
        rounding = self._rounding(rows, sensor, values)
        firsts, stops, straight = matches.lines(values, rounding[rows.day], strides)
        daily, day = self._chance(rows, firsts, stops, slice(None)), rows.day[firsts[straight]]
        # The healthy runs were learned with finer digits, and say nothing of a tag that has lost some.
        compressed = (daily > self.limits.compressed) | (rounding > self.resolution[sensor])
        runs = _Runs(firsts[straight], stops[straight], daily[day], compressed[day])
        return self._weighed(rows, sensor, runs, self.longest[sensor, 3]), daily > 2 * self.limits.compressed

    def _rounding(self, rows: Rows, sensor: int, values: Floats) -> Floats:
        """For each day. A plant may record fewer decimals than the development data had."""
        found = np.full(len(rows.days), self.resolution[sensor])
        widest = np.floor(np.log10(max(self.limits.coarse * np.ptp(self.span[sensor]), 1e-30)))
        for digit in 10.0 ** np.arange(widest - 3, widest + 1):
            if digit > 2 * self.resolution[sensor]:
                whole = by_day(np.fmax, rows, np.abs(values / digit - np.rint(values / digit))) < 0.05
                if not whole.any():
                    break
                found[whole] = digit
        return found

    def _chance(self, rows: Rows, firsts: Ints, stops: Ints, counted: Mask | slice) -> Floats:
        """For each day, the share of new values that begin a run. Compression makes many runs, and a fault one."""
        ends, before = rows.running.cumsum(), np.r_[0, np.cumsum(stops - firsts)]
        begun = firsts.searchsorted(ends)
        in_runs = before[begun] - (np.r_[0, stops][begun] - ends).clip(0)
        counts = np.bincount(rows.day[firsts[counted]], minlength=len(ends)), np.diff(ends - in_runs, prepend=0)
        spans = ([_recent(np.add, rows, count, days) for count in counts] for days in (1, self.limits.habit_days))
        return np.asarray(np.max([(runs - 1) / (new + 2) for runs, new in spans], axis=0))

    def _weighed(self, rows: Rows, sensor: int, chances: _Runs, longest: Floats) -> _Runs:
        """The evidence of a row is the less of what the healthy data and the recent days make it."""
        longest = np.where(chances.compressed, np.maximum(longest, self.longest[sensor, 4]), longest)
        # Rows that come faster than they were learned tell no more in a minute, nor in a compressed tag's own step.
        rate = (rows.step_hours / np.where(chances.compressed, self.step_hours, min(self.step_hours, 1 / 60))).clip(
            0, 1
        )
        recent = -np.log(chances.weights.clip(1e-9, 0.9))
        return chances._replace(weights=np.minimum(self.limits.rarity / (longest + 1) * rate, recent))

    def _together(
        self, runs: Sequence[_Runs], rows: int, least: float | None = None
    ) -> Iterator[tuple[list[int], Ints, float]]:
        """The stretches in which most inputs have a run: those inputs, the rows, and the evidence of each row.

        Live tags have noise of their own, so their evidence adds up. Compressed tags stand because the process does.
        """
        edges = np.zeros(rows + 1, dtype=np.int16)
        for one in runs[: self.inputs]:
            edges[one.firsts] += 1
            edges[one.stops] -= 1
        firsts, stops = matches.runs(edges[:-1].cumsum(dtype=np.int16) >= self.most)
        lengths, inside = stops - firsts, np.zeros((self.inputs, len(firsts)), dtype=bool)
        added, largest = np.zeros((2, len(firsts)))
        for sensor, one in enumerate(runs[: self.inputs]):
            if len(one.firsts):
                run = (one.firsts.searchsorted(firsts + lengths // 2, "right") - 1).clip(0)
                inside[sensor] = 2 * (np.minimum(one.stops[run], stops) - np.maximum(one.firsts[run], firsts)) > lengths
                # A tag that has long been dead says nothing of the others.
                weight = one.weights[run] * (inside[sensor] & (firsts - one.firsts[run] <= 2 * lengths))
                added += weight * ~one.compressed[run]
                largest = np.maximum(largest, weight * one.compressed[run])
        enough = (added + largest) * lengths >= (self.limits.evidence if least is None else least)
        for n in np.flatnonzero(enough & (inside.sum(axis=0) >= self.most)).tolist():
            yield np.flatnonzero(inside[:, n]).tolist(), np.arange(firsts[n], stops[n]), float(added[n] + largest[n])

    def _clipped(self, rows: Rows, sensor: int, values: Floats, runs: _Runs) -> Iterator[Stretch]:
        """A tag that keeps coming back to one highest or lowest value of the day, in the middle of its span."""
        day, level = rows.day[runs.firsts], values[runs.firsts]
        for ends in (by_day(np.fmin, rows, values), by_day(np.fmax, rows, values)):
            there = np.flatnonzero(level == ends[day])
            there = there[self.zones(sensor, level[there]) == 1]
            lengths = np.minimum(runs.stops[there], rows.day.searchsorted(day[there], "right")) - runs.firsts[there]
            evidence = np.bincount(day[there], lengths * runs.weights[there], len(ends))
            visits = np.bincount(day[there], minlength=len(ends))
            # What the day before showed of the same level still counts.
            same = np.r_[False, (ends[1:] == ends[:-1]) & (np.diff(rows.days) == 1)]
            evidence, visits = (own + same * np.roll(own, 1) for own in (evidence, visits))
            for one in np.flatnonzero((evidence >= self.limits.evidence) & (visits > 1)).tolist():
                own = rows.of(one)[values[rows.of(one)] == ends[one]]
                if len(own) < rows.running[one]:
                    yield Stretch("clipped", [sensor], own, own[0])


def most_of(inputs: int) -> int:
    """So many inputs that they can only fail together through the data path."""
    return min(max(3, inputs // 2 + 1), inputs)


def standstills(values: Floats) -> tuple[Ints, Ints]:
    """The same test of a frozen signal where nothing is learned yet: the rows [first, stop) of each standstill.

    The signal's own other holds show its habit. A controlled value that is coarsely rounded stands as it should.
    """
    limits, (firsts, stops) = Limits(), matches.holds(values)
    if not len(firsts):
        return firsts, stops
    lengths, rounding = stops - firsts, matches.resolution(values)
    chance = np.clip(len(lengths) / (len(values) - lengths.sum() + 1), np.exp(-limits.rarity / 3), 0.9)
    # A set point's few holds are all its habit. Of a lively signal's, the longest few may be faults.
    odd = len(lengths) // 100 + (0 if chance > limits.compressed else limits.odd_holds)
    usual = np.sort(lengths)[-1 - odd] if odd < len(lengths) / 2 else 0
    long = (lengths * -np.log(chance) >= limits.evidence + limits.rarity) & (lengths > 2 * limits.margin * usual)
    habitual = 2 * (lengths.sum() - lengths) > len(values) - lengths
    long &= ~(habitual & (rounding >= limits.deadband / 2 * np.abs(values[firsts])))
    return firsts[long] - 1, stops[long]


def _alone(runs: Sequence[_Runs], limit: float) -> Iterator[tuple[list[int], Ints, float]]:
    for sensor, (firsts, stops, weights, _) in enumerate(runs):
        for run in np.flatnonzero((stops - firsts) * weights >= limit).tolist():
            yield [sensor], np.arange(firsts[run], stops[run]), weights[run]


def _echoes(rows: Rows, values: Floats, limits: Limits, smallest: Floats) -> Iterator[tuple[int, int, Ints, Floats]]:
    """Stretches that equal an earlier one or another tag: the sensor, the other, the rows and the evidence so far."""
    unit = np.array([_recent(np.fmin, rows, line, 2) for line in smallest])

    def evidence(sensors: Sequence[int], own: Ints) -> Floats:
        """A reading tells the more, the further it lies from both a hold and a line, in the smallest recent steps."""
        now, before, earlier = (values[np.ix_(np.array(sensors), (own - back).clip(0))] for back in range(3))
        news = (
            np.minimum(np.abs(now - before), np.abs(now - 2 * before + earlier))
            / unit[np.ix_(np.array(sensors), rows.day[own])]
        )
        return np.asarray(np.log1p(np.nan_to_num(news)).clip(max=limits.rarity / 2).sum(axis=0).cumsum())

    # A historian may give back in single precision what it was sent in double.
    single = np.ascontiguousarray(values.clip(-1e38, 1e38), dtype=np.float32)
    keys, seen = single.view(np.uint32).astype(np.uint64), np.zeros(values.shape, dtype=bool)
    whole = reduce(lambda hashed, line: matches.mixed(hashed) + line, keys)
    for number, (line, window, fewest) in enumerate([(whole, 1, 2), *((line, 4, 8) for line in keys)], start=-1):
        for own, lag in matches.repeats(line, window, fewest, 24 * limits.replay_days / rows.step_hours):
            own = own[rows.time[own] - rows.time[own - lag] <= limits.replay_days * 24 * MICROSECONDS_AN_HOUR]
            if len(own) and (number < 0 or not seen[number, own].all()):
                sensors = np.flatnonzero((single[:, own] == single[:, own - lag]).all(axis=1)).tolist()
                if sensors and (total := evidence(sensors, own))[-1] >= limits.rarity:
                    seen[np.ix_(np.array(sensors), own)] = True
                    yield from ((sensor, sensor, own, total) for sensor in sensors)
    for sensor, other in np.transpose(np.triu_indices(len(values), 1)).tolist():
        if np.count_nonzero(same := single[sensor] == single[other]) > 2:
            firsts, stops = matches.runs(same)
            for run in np.flatnonzero(stops - firsts > 2).tolist():
                own = np.arange(firsts[run], stops[run])
                yield sensor, other, own, evidence([sensor], own)


def by_day(combine: np.ufunc, rows: Rows, values: Floats) -> Floats:
    """NaN for a day on which the unit did not run."""
    found, running = np.full(len(rows.days), np.nan), rows.running > 0
    found[running] = combine.reduceat(values, (rows.running.cumsum() - rows.running)[running])
    return found


def smallest_steps(rows: Rows) -> Floats:
    """For each sensor and day. Rounding or a deadband lets no smaller step through."""
    return np.array([by_day(np.fmin, rows, matches.steps(line)) for line in matches.filled(rows.values)])


def _recent(combine: np.ufunc, rows: Rows, daily: Floats | Ints, days: int) -> Floats:
    """For each day, its figure combined with those of the days just before."""
    found = daily.astype(float)
    for back in range(1, min(days, len(daily))):
        near = back + np.flatnonzero(rows.days[back:] - rows.days[:-back] < days)
        found[near] = combine(found[near], daily[near - back])
    return found


def five_minutes(rows: Rows) -> int:
    return max(round(1 / 12 / rows.step_hours), 1)


def changes(rows: Rows, lines: Iterable[Floats], stride: int, among: Mask) -> Iterator[Floats]:
    """Each row's change over `stride` rows, `among` these; 0 across a stop or a gap, and where a value is missing."""
    follows = rows.time[stride:] - rows.time[:-stride] <= (stride + 0.5) * rows.step_hours * MICROSECONDS_AN_HOUR
    left_out = stride + np.flatnonzero(~(follows & among[stride:]))
    for line in lines:
        found = np.zeros(len(line))
        np.subtract(line[stride:], line[:-stride], out=found[stride:])
        found[left_out] = found[np.isnan(found)] = 0
        yield found
