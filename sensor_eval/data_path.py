"""Faults that show in single rows, and what they cost: dead readings, late ones, and excursions (3.3)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sensor_eval.consequence import Emissions
from sensor_eval.hours import MICROSECONDS_AN_HOUR, Floats, Ints, Rows, latest
from sensor_eval.liveness import Liveness, by_day, changes, five_minutes, smallest_steps

# The checks that show a reading to be no measurement at all, with their words.
DEAD = {
    "frozen": "frozen",
    "clipped": "clipped at one value",
    "straight_line": "on a straight line",
    "repeated": "repeating its earlier readings",
    "copy": "a copy of another tag",
}
_WORDS = DEAD | {"frozen": "unchanged", "late": "later than the other sensors", "excursion": "apart from the others"}
CHECKS = tuple(_WORDS)
STALE = "all or most inputs are stale together"
_ROWS_TRIED = 192
# The sensor, its rows, and its error in them, in standard deviations.
_Errors = Iterator[tuple[int, Ints, Floats]]


@dataclass(frozen=True)
class Fault:
    """One sensor's rows of one day that are no measurement. `void` are those that are lost: none, if it is harmless.

    `effect` is the largest share by which an emission may be moved, and `limit` the hours that the sensor may stand.
    `began` is the fault's first row, which may be on an earlier day that could not know of it yet.
    `error` is that of an excursion's last row, in standard deviations.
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
    began: int
    error: float = 0.0


def faults(live: Liveness, rows: Rows, names: Sequence[str], emissions: Emissions | None, budget: float) -> list[Fault]:
    """A day's faults depend on the `replay_days` and one more before it, and on no later day."""
    if len(rows.time) < 2:
        return []
    judge, found = _Judge(live, rows, names, emissions, budget), list[Fault]()
    checks, began = np.full(rows.values.shape, -1, dtype=np.int8), dict[tuple[int, int], int]()
    smallest, residuals = smallest_steps(rows), live.residuals(rows.values)
    for check, sensors, own, proven in live.stretches(rows, smallest):
        if check == "frozen" and len(sensors) == 1 and (one := sensors[0]) < live.inputs and own[0] > 1:
            # A tag that leapt to the value at which it then stuck was wrong from that row on.
            leap = abs(residuals[one, own[0] - 1] - residuals[one, own[0] - 2])
            own = np.r_[own[0] - 1, own] if leap > live.limits.leap_margin * live.leap[one] else own
        checks[np.ix_(sensors, own[rows.day[own] >= rows.day[proven]])] = CHECKS.index(check)
        for key in ((sensor, rows.day[proven]) for sensor in sensors):
            began[key] = min(began.get(key, own[0]), own[0])
    checks[np.isnan(rows.values)] = -1
    for day in np.unique(rows.day[(checks >= 0).any(axis=0)]).tolist():
        dead = judge.dead(day, checks[:, rows.of(day)])
        found += (replace(one, began=int(min(one.began, began.get((one.sensor, day), one.began)))) for one in dead)
    for fault in found:
        residuals[:, fault.void] = np.nan
    # What rounding or a deadband adds to the variance of each residual on each day.
    bands = np.nan_to_num(smallest / live.scale[:, None]).clip(max=live.limits.deadband * 2)[: live.inputs]
    grain = live.slopes**2 @ bands**2
    for check, search in (("late", _late), ("excursion", _excursions)):
        errors: dict[tuple[int, int], dict[int, float]] = {}
        for sensor, own, error in search(live, rows, residuals, grain):
            errors.setdefault((sensor, int(rows.day[own[0]])), {}).update(
                zip(own.tolist(), error.tolist(), strict=True)
            )
        for (sensor, day), known in errors.items():
            own = np.array(sorted(known))
            error = live.scale[sensor] * np.array([known[row] for row in own.tolist()])
            fault = judge.fault(sensor, day, check, own, judge.effect(own, {sensor: rows.values[sensor, own] - error}))
            if fault.effect > budget:
                # A late reading is right while the process is steady.
                fault = replace(fault, void=own[2 * fault.effect * np.abs(error) >= budget * np.abs(error).max()])
            found.append(replace(fault, error=float(known[own[-1]])) if check == "excursion" else fault)
            residuals[:, fault.void] = np.nan
    return sorted(found, key=lambda fault: (fault.day, fault.sensor))


def _late(live: Liveness, rows: Rows, residuals: Floats, grain: Floats) -> _Errors:
    """The stretch of a day in which an input's changes fit the others' far better some rows later."""
    stride, limits, rates = five_minutes(rows), live.limits, rows.step_hours / live.step_hours
    every, settled = max(stride // 5, 1), rows.settled(limits.startup_hours + limits.late_hours / 2)
    misfits = list(changes(rows, residuals, stride, settled))
    usual = live.jitter[:, None] * max(rates, min(1 / rates, stride)) + 2 * grain + 1e-6
    # Five minutes of changes are one piece of evidence, however many rows they have.
    least = limits.late_gain * usual * stride
    excess = (
        np.array([by_day(np.add, rows, line**2) for line in misfits]) - usual * rows.running / 2 / limits.late_misfit
    )
    lags = np.arange(every, max(round(limits.late_hours / rows.step_hours), 3) + 1, every)
    for day in np.flatnonzero((excess > least).any(axis=0)).tolist():
        own, found = rows.of(day)[::every], []
        then = (own - lags[:, None]).clip(0)
        follows = rows.time[own] - rows.time[then] <= (lags[:, None] + 0.5) * rows.step_hours * MICROSECONDS_AN_HOUR
        for sensor in np.flatnonzero((excess > least)[:, day] & (live.from_others[1] < limits.vouching)).tolist():
            read, misfit = rows.values[sensor], misfits[sensor]
            moved = [(read[at] - read[(at - stride).clip(0)]) / live.scale[sensor] for at in (own, then)]
            before, after = misfit[own] ** 2, (moved[0] - moved[1] + misfit[then]) ** 2
            after = np.where(follows & (before > 0) & (misfit[then] != 0), after, before)
            gains = np.c_[np.zeros(len(lags)), (before - after).cumsum(axis=1)]
            rises = gains - np.minimum.accumulate(gains, axis=1)
            lag, stop = np.unravel_index(rises.argmax(), rises.shape)
            part = slice(gains[lag, : stop + 1].argmin(), stop)
            gain = rises[lag, stop] * every / least[sensor, day]
            if gain > 1 and after[lag, part].sum() < limits.late_misfit * before[part].sum():
                found.append((gain, sensor, lags[lag], own[part]))
        if found:
            _, sensor, lag, best = max(found)
            late = rows.of(day)[(rows.of(day) >= best[0] - lag) & (rows.of(day) <= best[-1] + lag)]
            read, residual = rows.values[sensor], residuals[sensor]
            now, earlier = (read[at] / live.scale[sensor] - residual[at] for at in (late, (late - lag).clip(0)))
            # The delay must also explain the level of the residual, or this is an offset, or a swing of the process.
            errors, levels = np.nan_to_num(earlier - now), np.nan_to_num(residual[late])
            if np.sum((levels - errors) ** 2) < limits.late_misfit * np.sum(levels**2):
                yield sensor, late, errors


def _excursions(live: Liveness, rows: Rows, residuals: Floats, grain: Floats) -> _Errors:
    """An input leaps away from its estimate, or back to it. Hourly means may miss that if it is brief or small."""
    limits, errors, rates = live.limits, live.from_others[1], rows.step_hours / live.step_hours
    reach = max(round(limits.excursion_hours / rows.step_hours), 1)
    # The process moves further between slower rows, and faster ones have more noise.
    least = live.leap * limits.leap_margin * np.sqrt(max(rates, min(1 / rates, five_minutes(rows))))
    least = np.where(errors < limits.vouching, np.maximum(least, errors), np.inf)[:, None] + 2 * np.sqrt(grain)
    leaping = np.zeros(len(rows.time), dtype=bool)
    for line, limit in zip(changes(rows, residuals, 1, rows.under_way(limits.startup_hours)), least, strict=True):
        large = np.flatnonzero(np.abs(line) > limit.min())
        leaping[large[np.abs(line[large]) > limit[rows.day[large]]]] = True
    for row in np.flatnonzero(leaping).tolist():
        # The residuals of its neighbours leap too. The sensor at fault is the one that has itself moved so.
        moved = np.diff(live.standard(rows.values[: live.inputs, row - 1 : row + 1]))[:, 0]
        leap, day = residuals[:, row] - residuals[:, row - 1], rows.of(rows.day[row])
        sensor = int((np.abs(leap) / errors * (1 + (moved * leap > leap**2 / 2))).argmax())
        line = residuals[sensor]
        level = np.nanmedian(line[day])
        onward = abs(line[row] - level) > abs(line[row - 1] - level)
        sound, ahead = (line[row - 1], day[day >= row]) if onward else (line[row], day[day < row][::-1])
        ahead = ahead[
            np.abs(rows.time[ahead] - rows.time[row]) <= (reach + 1.5) * rows.step_hours * MICROSECONDS_AN_HOUR
        ]
        own = ahead[np.logical_and.accumulate(~(np.abs(line[ahead] - sound) < abs(leap[sensor]) / 2))]
        if errors[sensor] >= limits.vouching:
            continue
        brief, half = 0 < len(own) <= reach, abs(leap[sensor]) / 2
        leaps_back = brief and (len(own) == len(ahead) or abs(line[ahead[len(own)]] - line[own[-1]]) > half)
        alone = abs(moved[sensor] - leap[sensor]) < half and rows.step_hours < 1
        if alone and not leaps_back and len((lasting := _after_leap(line, row, day))[0]) > reach:
            yield sensor, *lasting
        elif brief:
            yield sensor, own, np.nan_to_num(line[own] - sound)


def _after_leap(residuals: Floats, row: int, day: Ints) -> tuple[Ints, Floats]:
    """The day's rows on the side of a leap that is plainly the further off, and their errors.

    A healthy residual wanders, so they last until it leaps back, or their mean has lost half of the leap.
    """
    before, after = residuals[row - 1 : row + 1]
    sound, side = (before, day[day >= row]) if abs(after) > abs(before) else (after, day[day < row][::-1])
    if not len(side) or abs(abs(after) - abs(before)) < abs(after - before) / 2:
        return side[:0], np.zeros(0)
    errors = residuals[side] - sound
    known = latest(~np.isnan(errors))
    shares = errors[known] / errors[0]
    back = (shares < 1 / 2) & (np.diff(shares, prepend=1) < -1 / 3)
    lasts = np.logical_and.accumulate(~back & (shares.cumsum() > np.arange(1, len(side) + 1) / 2))
    return side[lasts], errors[known][lasts]


@dataclass(frozen=True)
class _Judge:
    """A fault voids its rows if it may move an emission by more than the budget, or if that cannot be worked out."""

    live: Liveness
    rows: Rows
    names: Sequence[str]
    emissions: Emissions | None
    budget: float

    def dead(self, day: int, checks: np.ndarray) -> Iterator[Fault]:
        live, rows, own = self.live, self.rows, self.rows.of(day)
        values, dead = rows.values[:, own], checks >= 0
        unsound, true, errors = dead | rows.outside[:, own], values.copy(), np.zeros(values.shape)
        for sensor in np.flatnonzero(dead.any(axis=1)).tolist():
            # A unit at minimum fire, or held at whole megawatts, rightly stands if the live sensors agree.
            may_stand = (checks[sensor] <= CHECKS.index("clipped")) & live.vouched(sensor, values, unsound)
            estimate, error = live.estimate(sensor, values, unsound)
            moved = np.std(estimate[dead[sensor]]) * live.scale[sensor]
            rounded = live.coarse[sensor] and moved <= live.limits.margin * live.resolution[sensor]
            if (may_stand & (rounded | (live.zones(sensor, values[sensor]) == 0)))[dead[sensor]].all():
                dead[sensor] = False
                continue
            # The estimate starts from the last live reading, and forgets it with time.
            last = latest(~(dead[sensor] | np.roll(dead[sensor], -1)))
            anchor = live.estimate(sensor, values[:, last], unsound)[0]
            hours = (rows.time[own] - rows.time[own[last]]) / MICROSECONDS_AN_HOUR
            kept = np.exp(-hours / live.limits.error_hours) * ~dead[sensor, last]
            estimate += kept * np.nan_to_num(live.standard(values)[sensor, last] - anchor)
            true[sensor] = np.where(dead[sensor], live.centre[sensor] + live.scale[sensor] * estimate, values[sensor])
            errors[sensor] = live.scale[sensor] * error * np.sqrt(1 - kept**2)
        stale = dead[: live.inputs].sum(axis=0) >= live.most
        effects = {
            one: np.max([self.effect(own[at], {one: (true + sign * errors)[one, at]}) for sign in (1, -1)])
            for one in range(live.inputs)
            if (at := dead[one] & ~stale).any()
        }
        if len(effects) > 1 and np.max([*effects.values()]) <= self.budget:
            at = dead[: live.inputs].any(axis=0) & ~stale
            if (joint := self.effect(own[at], {one: true[one, at] for one in effects})) > self.budget:
                effects = dict.fromkeys(effects, joint)
        for sensor in np.flatnonzero(dead.any(axis=1)).tolist():
            at, effect = dead[sensor], effects.get(sensor, np.nan if sensor < live.inputs else 0.0)
            fault = self.fault(sensor, day, CHECKS[np.bincount(checks[sensor, at]).argmax()], own[at], effect)
            if sensor < live.inputs and (at & stale).any():
                fault = replace(fault, void=np.union1d(fault.void, own[at & stale]), detail=f"{fault.detail}; {STALE}")
            yield fault

    def effect(self, own: Ints, true: Mapping[int, Floats]) -> float:
        """The largest share by which these `true` values move an emission; NaN if that cannot be worked out."""
        # Rows outside the envelope are lost already, and the model says little about them.
        inputs, rows = slice(self.live.inputs), self.rows
        tried = np.flatnonzero(~(rows.outside[inputs, own] | np.isnan(rows.values[inputs, own])).any(axis=0))
        if not len(tried) or self.emissions is None:
            return np.nan
        apart = np.sum([np.abs(line - rows.values[one, own]) / self.live.scale[one] for one, line in true.items()], 0)
        worst = tried[np.argsort(apart[tried].round(9), kind="stable")[-_ROWS_TRIED // 4 :]]
        tried = np.union1d(worst, tried[:: len(tried) // _ROWS_TRIED + 1])
        instead = {self.names[sensor]: line[tried] for sensor, line in true.items()}
        read, right = (self.emissions.predict(rows.position[own[tried]], one) for one in ({}, instead))
        level = np.maximum(np.minimum(read, right), self.emissions.floors[:, None]).clip(1e-30)
        return round(float(np.fmax.reduce((np.abs(read - right) / level).ravel())), 5)

    def fault(self, sensor: int, day: int, check: str, own: Ints, effect: float) -> Fault:
        hours, void = round(len(own) * self.rows.step_hours, 6), own[:0] if effect <= self.budget else own
        limit = float(self.live.frozen_hours[sensor]) if check == "frozen" else np.nan
        detail = f"{_WORDS[check]} for {hours:.3g} h"
        return Fault(sensor, day, check, own, void, float(effect), hours, limit, detail, int(own[0]))
