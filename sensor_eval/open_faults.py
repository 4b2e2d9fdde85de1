"""What one day hands to the next: a fault stays open until it is seen to end, and a brief day leans on a full one."""

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from sensor_eval.consequence import Emissions
from sensor_eval.diagnosis import Diagnosis, Testimony
from sensor_eval.hours import Floats, Mask
from sensor_eval.record import Record
from sensor_eval.relations import BASELINE_DAYS, DRIFT, DRIFT_DAYS, OFFSET, STEP
from sensor_eval.submodel import NEIGHBOUR_DAYS
from sensor_eval.verdicts import SpotCheck, Verdict
from sensor_eval.weighing import WeighedDay

FAULT_COLUMNS = ("fault_since", "fault_ended", "fault_size", "sound_offset")
# A fault has ended when no more than this share of it is left.
_LEFT = 1 / 3
# A sensor that is named for its neighbours' disagreement stays so if its own step is this share of its limit.
_CLEAR_STEP = 0.8
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True)
class OpenFault:
    """On `since`, a sensor's offset from its estimate moved by `size` from `sound`. Both are in its own units.

    Without this memory, a few days would turn the faulty level into the one that later days are held against. For
    the same reason a fault is remembered for some days after it has `ended`, or its repair would look like a fault.
    """

    since: date
    size: float
    sound: float
    ended: date | None = None

    def left_in(self, offset: Any) -> Any:
        """The share of the fault that an offset from the estimate, or each of many, still holds."""
        return np.round((offset - self.sound) / self.size, 6)

    def has_ended(self, offset: float, before: float) -> bool:
        """`before` is the offset on the days before, or NaN. One day's dip from it is no end, but a step back is."""
        now, earlier = self.left_in(offset), self.left_in(before)
        return bool(earlier - now > 1 - _LEFT or (now <= _LEFT and not earlier > _LEFT))


@dataclass(frozen=True)
class OpenFaults:
    """The faults that were open as `day` ended, by sensor. With them, later days need no data from when they began."""

    day: date
    faults: Mapping[str, OpenFault]

    @classmethod
    def from_rows(cls, day: date, rows: Iterable[Mapping[str, Any]]) -> "OpenFaults":
        """From that day's rows of an evaluation's table."""
        faults = {}
        for row in rows:
            since, ended, size, sound = (row.get(column) for column in FAULT_COLUMNS)
            if first := _date(since):
                faults[row["sensor"]] = OpenFault(first, float(size or 0), float(sound or 0), _date(ended))
        return cls(day, faults)


def _date(cell: object) -> date | None:
    return date.fromisoformat(cell) if isinstance(cell, str) and cell else None


@dataclass
class Memory:
    """`judged` is the last day that could be judged alone, and `verdicts` its faults that mattered as it ended.

    `levels` has the last day on which each sensor's own offset voided data, and that offset in its units.
    """

    judged: date = date.min
    verdicts: Mapping[int, Verdict] = field(default_factory=dict)
    open: dict[int, OpenFault] = field(default_factory=dict)
    levels: dict[int, tuple[date, float]] = field(default_factory=dict)

    def cells(self, sensor: int) -> tuple[str, str, float, float]:
        """For FAULT_COLUMNS."""
        if not (fault := self.open.get(sensor)):
            return "", "", np.nan, np.nan
        return str(fault.since), str(fault.ended or ""), fault.size, fault.sound


class FollowingDay(WeighedDay):
    """A day in the light of those before it. `verdicts` brings the `memory` up to date."""

    def __init__(
        self,
        record: Record,
        day: int,
        when: date,
        spot_checks: Sequence[SpotCheck],
        reconcile: bool,
        emissions: Emissions,
        memory: Memory,
    ) -> None:
        super().__init__(record, day, when, spot_checks, reconcile, emissions)
        self._when, self._memory = when, memory
        self._brief = bool(record.hours.brief[day] or record.operating[day] <= 1)

    def verdicts(self) -> dict[int, Verdict]:
        memory = self._memory
        lasting = {sensor: found for sensor in sorted(memory.open) if (found := self._follow(sensor))}
        if not self._running:
            return {sensor: self._short_day(sensor) for sensor in self._sensors}
        for sensor in self._sensors:
            if (own := self._evidence.best(sensor, self._day, set())) and own.compared.repaired[self._day]:
                self._evidence.forget_baseline(sensor, self._day)
        verdicts, diagnosis, doubted = self._by_today()
        if self._brief:
            verdicts = {sensor: self._by_neighbour(sensor, verdict) for sensor, verdict in verdicts.items()}
        else:
            memory.judged = self._when
            memory.verdicts = {s: v for s, v in verdicts.items() if v.voids_day and (v.rows is None or v.rows[-1])}
            for sensor in range(self._inputs):
                if found := self._by_level(sensor, verdicts[sensor], doubted):
                    verdicts[sensor] = _joined(verdicts[sensor], found)
                    doubted.add(sensor)
        for sensor in (one for one in range(self._inputs) if one not in self._vouched):
            if found := lasting.get(sensor) or self._by_jump(sensor, doubted):
                verdicts[sensor] = _joined(verdicts[sensor], found)
                doubted.add(sensor)
        if self._brief:
            return verdicts
        self._open_steps(verdicts, diagnosis, doubted)
        return verdicts | self._replaced(verdicts, diagnosis, doubted) if self._reconcile else verdicts

    def _by_neighbour(self, sensor: int, verdict: Verdict) -> Verdict:
        """A brief day can show a gross fault, but cannot clear one that the last full check found."""
        if verdict.voids_day and verdict.check != "too_little_data":
            return verdict
        judged = self._memory.judged
        near = (self._when - judged).days <= NEIGHBOUR_DAYS
        if near and (fault := self._memory.verdicts.get(sensor)) and not self._cleared_after(sensor, judged):
            detail = f"the day is too brief to clear the fault of {judged}, when {fault.detail}"
            return Verdict(fault.status, fault.check, detail, True, effect=fault.effect)
        if self._record.operating[self._day] > 1 or verdict.status == "advisory":
            return verdict
        alone = self._short_day(sensor)
        if alone.voids_day and near and not verdict.voids_day:
            return replace(alone, detail=f"{alone.detail}; it was sound on {judged}", voids_day=False)
        return alone

    def _by_level(self, sensor: int, today: Verdict, doubted: Set[int]) -> Verdict | None:
        """A drift has no step to keep it open. Limits that widen on a short or unusual day must not end it."""
        levels = self._memory.levels
        if not (sensor in levels or today.voids_day):
            return None
        if not (found := self._evidence.best(sensor, self._day, doubted - {sensor})):
            return None
        offset, (when, earlier) = self._offsets(found)[1], levels.get(sensor, (date.min, np.nan))
        lasts = (self._when - when).days <= DRIFT_DAYS and not self._cleared_after(sensor, when)
        if not (lasts := lasts and round(offset / earlier, 6) > 1 - _LEFT):
            levels.pop(sensor, None)
        if sensor in self._memory.verdicts and today.status == "defective" and today.test in (OFFSET, DRIFT) and offset:
            levels[sensor] = self._when, offset
        limit = float(found.relation.limits[OFFSET] * self._submodel.scale[sensor])
        if not lasts or abs(offset) <= limit or (today.voids_day and (today.rows is None or today.rows[0])):
            return None
        detail = f"it still reads {abs(offset):.3g} {'high' if offset > 0 else 'low'}, as it did on {when}"
        verdict = Verdict("defective", "drift", detail, True, found, OFFSET, (offset, limit))
        return self._off_by(sensor, offset, self._all, verdict)

    def _cleared_after(self, sensor: int, day: date) -> bool:
        return bool((spot := self._spots.get(sensor)) and spot.passed and spot.day > day)

    def _testimony(self, sensor: int, doubted: Set[int]) -> Testimony | None:
        """A sensor that nothing predicts is held against its own usual level."""
        if len(relations := self._submodel.relations[sensor]) == 1:
            return found if (found := self._evidence.alone(sensor)).usable[self._day] else None
        return self._evidence.best(sensor, self._day, doubted - {sensor}) if relations else None

    def _offsets(self, found: Testimony) -> tuple[Floats, float, float]:
        """In the sensor's units: each hour's offset from its estimate, the day's, and that of the days before."""
        day, compared, scale = self._day, found.compared, float(self._submodel.scale[found.relation.sensor])
        return compared.residuals[day] * scale, compared.statistics[day, OFFSET] * scale, compared.baseline[day] * scale

    def _follow(self, sensor: int) -> Verdict | None:
        """Ends, reopens or forgets the sensor's fault, and gives the verdict on any rows that still have it."""
        faults, fault = self._memory.open, self._memory.open[sensor]
        if cleared := self._cleared_after(sensor, fault.since - timedelta(days=1)):
            fault = faults[sensor] = replace(fault, ended=fault.ended or self._spots[sensor].day)
        if fault.ended and (self._when - fault.ended).days > BASELINE_DAYS:
            del faults[sensor]
            return None
        if cleared:
            self._evidence.forget_baseline(sensor, self._day)
            return None
        if not self._running:
            return None
        unsound = {one for one in self._sensors if self._record.frozen[one, self._day]}
        found = self._testimony(sensor, unsound | {one for one in faults if not faults[one].ended})
        found = found or self._testimony(sensor, unsound)
        # A day that cannot be compared ends no fault.
        hourly, offset, before = self._offsets(found) if found and not self._brief else (np.zeros(24), np.nan, np.nan)
        back = np.flatnonzero(self._record.jumps[sensor][self._rows] / fault.size < -1 / 2)
        error, faulty = fault.size, self._all
        if fault.ended and not (fault.left_in(offset) > 1 - _LEFT and fault.left_in(before) > _LEFT):
            faulty = ~self._all
        elif len(back):
            faulty = np.arange(self._running) < back[0]
        elif found and not np.isnan(offset) and fault.has_ended(offset, before) and not self._still_off(found, fault):
            if fault.left_in(before) > _LEFT:
                # The sound level may have wandered since the fault began.
                fault = replace(fault, sound=self._kept(sensor, before - fault.size))
            evidence = np.r_[0, np.nan_to_num(fault.left_in(hourly) - 1 / 2).cumsum()]
            faulty = self._record.rows.hour[self._rows] < min(evidence.round(6).argmax(), 23)
        elif not np.isnan(offset) and not self._submodel.weak[sensor]:
            error = fault.size * max(fault.left_in(offset), _LEFT)
        ended = None if faulty[-1] else fault.ended or self._when
        faults[sensor] = replace(fault, ended=ended)
        if ended and (fault.left_in(before) > _LEFT or 2 * (ended - fault.since).days > BASELINE_DAYS):
            self._evidence.forget_baseline(sensor, self._day, repaired_today=bool(faulty.any()))
        if not faulty.any():
            return None
        detail = (
            f"since {fault.since} it has read about {abs(error):.3g} {'high' if error > 0 else 'low'}; a repair or a "
            "passed spot check ends that"
        )
        return self._off_by(sensor, error, faulty, Verdict("defective", "step", detail, True, found, OFFSET))

    def _still_off(self, found: Testimony, fault: OpenFault) -> bool:
        """Whether the day's own tests find the sensor off in the fault's direction."""
        offset = found.compared.statistics[self._day, OFFSET]
        return bool(found.ratios[self._day, [OFFSET, DRIFT]].max() > 1 and offset * fault.size > 0)

    def _by_jump(self, sensor: int, doubted: Set[int]) -> Verdict | None:
        """A smooth signal that nothing else checks well is off by as much as it leapt, until it leaps back."""
        jumps = self._record.jumps[sensor][self._rows]
        if not jumps.any() or self._by_itself(sensor):
            return None
        first, last = int(np.flatnonzero(jumps)[0]), self._memory.open.get(sensor)
        if last and last.ended and (self._when - last.ended).days <= 1 and jumps[first] / last.size < 0:
            if len(again := np.flatnonzero(jumps / last.size > 0)) == 0:
                return None
            first = int(again[0])
        size, position = float(jumps[first]), np.arange(self._running)
        back = np.flatnonzero((jumps / size < -1 / 2) & (position > first))
        faulty = position >= first
        if len(back) and not jumps[back[0] + 1 :].any():
            faulty &= position < back[0]
        elif not len(back) and (found := self._testimony(sensor, doubted)):
            hourly, _, before = self._offsets(found)
            before, later = float(np.nan_to_num(before)), hourly[self._record.rows.hour[self._rows[first]] :]
            after = before + size if np.isnan(later).all() else float(np.nanmean(later))
            # A leap that falls short of the level of the days before ends a fault that was not seen to begin.
            if (after - before) / size < 0:
                return None
            self._open(sensor, size, before, after)
        limit = float(self._submodel.jump_limits[sensor])
        detail = f"it leapt by {size:.3g} from one row to the next, and no other sensor did; the limit is {limit:.3g}"
        return self._off_by(sensor, size, faulty, Verdict("defective", "jump", detail, True, figures=(size, limit)))

    def _off_by(self, sensor: int, error: float, faulty: Mask, verdict: Verdict) -> Verdict:
        true = self._record.rows.values[sensor, self._rows] - error
        return self._weighed(sensor, verdict, self._sensitivity.consequence(sensor, true, faulty), Diagnosis())

    def _open_steps(self, verdicts: Mapping[int, Verdict], diagnosis: Diagnosis, doubted: Set[int]) -> None:
        """Where a disagreement matters: for the sensors that are named, and failing those for a rival that matters."""
        to_the_end = {s for s, one in verdicts.items() if one.voids_day and (one.rows is None or one.rows[-1])}
        rivals = [sensor for sensor in diagnosis.rivals if sensor in to_the_end]
        named = [sensor for sensor in diagnosis.blamed if sensor < self._inputs and (rivals or sensor in to_the_end)]
        for sensor in named if to_the_end.intersection(named) else [*named, *rivals]:
            found = self._evidence.best(sensor, self._day, doubted - {sensor})
            if not found or ((fault := self._memory.open.get(sensor)) and not fault.ended):
                continue
            hourly, offset, before = self._offsets(found)
            # A few odd hours are no step. One that came late in the day will be seen again tomorrow.
            size = min(abs(offset - before), abs(float(np.nanmedian(hourly)) - before))
            least = _CLEAR_STEP * found.compared.limits[self._day, STEP] * self._submodel.scale[sensor]
            if size > least and not self._excused(sensor, found):
                self._open(sensor, offset - before, before, offset)

    def _excused(self, sensor: int, found: Testimony) -> bool:
        """Whether the sensor passed a spot check after the step, which was then one of the process."""
        if not (spot := self._spots.get(sensor)) or not spot.passed or (self._when - spot.day).days > BASELINE_DAYS:
            return False
        ago = (spot.day - _EPOCH).days - self._record.rows.days
        seen = np.flatnonzero(found.usable & (ago >= 0) & (ago < BASELINE_DAYS))
        steps = found.compared.statistics[:, OFFSET] - found.compared.baseline[self._day]
        return bool(len(seen) and steps[seen[-1]] / steps[self._day] > _LEFT)

    def _open(self, sensor: int, size: float, sound: float, offset: float) -> None:
        """A step that takes the sensor much nearer to its estimate is more likely a repair than a fault."""
        if abs(offset) > abs(sound) - abs(size) / 2 and self._kept(sensor, size):
            self._memory.open[sensor] = OpenFault(self._when, self._kept(sensor, size), self._kept(sensor, sound))

    def _kept(self, sensor: int, offset: float) -> float:
        """Without the last bits, which differ with the length of the record."""
        scale = float(self._submodel.scale[sensor])
        return float(f"{round(float(offset) / scale, 4) * scale:.6g}")


def _joined(today: Verdict, other: Verdict) -> Verdict:
    """The day's own words stand if they accuse the sensor as gravely. What either voids is void."""
    if not today.voids_day:
        return other if other.voids_day or today.status != "advisory" else today
    if not other.voids_day:
        return today
    rows = None if today.rows is None or other.rows is None else today.rows | other.rows
    return replace(today if today.status == "defective" else other, rows=rows)
