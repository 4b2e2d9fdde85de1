"""A verdict on one sensor and day, and the checks that need no estimate of its error."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from sensor_eval import roughness
from sensor_eval.blame import Tests
from sensor_eval.consequence import Sensitivity
from sensor_eval.hours import Floats, Ints
from sensor_eval.open_faults import OpenFaults, SpotCheck
from sensor_eval.record import MISFITS, Record
from sensor_eval.relations import Relation


@dataclass(frozen=True)
class Verdict:
    """`void` are the rows that are lost, and `effect` is the share by which an emission may be moved.

    `figures` are a statistic and its limit. `stand_ins` are some rows, and the readings that replace theirs.
    """

    status: str
    check: str = ""
    detail: str = ""
    void: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    effect: float = np.nan
    figures: tuple[float, float] = (np.nan, np.nan)
    relation: Relation | None = None
    stand_ins: tuple[Ints, Floats] | None = None

    def weighed(self, effect: float, void: Ints, budget: float) -> "Verdict":
        """A fault that loses no row is an advisory."""
        detail = self.detail
        if not np.isnan(effect):
            by = f"{effect:.1%}" if effect > budget or not len(void) else "more than the budget at times"
            detail += f"; it may move the emissions by {by} (the budget is {100 * budget:g}%)"
        status = self.status if len(void) or self.check == "suspect" else "advisory"
        return replace(self, status=status, detail=detail, void=void, effect=effect)


def joined(verdicts: Sequence[Verdict]) -> Verdict:
    """The words of the first of the gravest stand. What any of them voids is void."""
    if len(verdicts) == 1:
        return verdicts[0]
    gravest = min(
        verdicts, key=lambda one: (not len(one.void), ("defective", "advisory", one.status).index(one.status))
    )
    stand_ins = next((one.stand_ins for one in verdicts if one.stand_ins), None)
    return replace(gravest, stand_ins=stand_ins, void=np.unique(np.concatenate([one.void for one in verdicts])))


def listed(names: Sequence[str], sensors: Iterable[int], word: str = "and") -> str:
    *first, last = [names[sensor] for sensor in sensors] or [""]
    return f"{', '.join(first)} {word} {last}" if first else last


def of_the_data_path(record: Record, day: int, misfits: bool) -> Iterator[tuple[int, Verdict]]:
    for dead in (one for one in record.dead.get(day, ()) if (one.check in MISFITS) == misfits):
        verdict = Verdict("defective", dead.check, dead.detail, figures=(dead.hours, dead.limit))
        yield dead.sensor, verdict.weighed(dead.effect, dead.void, record.submodel.design.budget)


def direct_faults(record: Record, day: int, sensitivity: Sensitivity) -> Iterator[tuple[int, Verdict]]:
    """Readings that are missing, no measurement, rough, or unlike their twin's. Each suspends its hours."""
    rows, submodel, budget = record.rows, record.submodel, sensitivity.budget
    own, logged = rows.of(day), rows.running[day] - record.blank[day]
    for sensor, missing in enumerate(record.missing[:, day].tolist()):
        limit = record.blank[day] + record.thresholds.missing_share * logged
        if not logged or missing > limit:
            verdict = Verdict(
                "defective", "missing", f"no value in {missing} of {len(own)} rows", figures=(missing, limit)
            )
            yield sensor, verdict.weighed(np.nan, own[np.isnan(rows.values[sensor, own])], budget)
    yield from of_the_data_path(record, day, False)
    for sensor in np.flatnonzero(record.rough[:, day].max(axis=1) > 1).tolist():
        yield from _rough(record, day, sensor, sensitivity)
    for pair in submodel.design.redundant:
        twins = [submodel.sensors.index(pair.first), submodel.sensors.index(pair.second)]
        if (apart := record.apart(pair, day)) <= pair.tolerance:
            continue
        # Blame the one that the rest disagree with too, or else both.
        tests = Tests(record, day)
        windows = [tests.best(one, set(twins)) for one in twins]
        upset = [one for one, window in zip(twins, windows, strict=True) if all(windows) and tests.change(window)]
        detail = f"{pair.first} and {pair.second} differ by {apart:.3g}; the tolerance is {pair.tolerance:g}"
        for sensor in upset or twins:
            record.suspended[sensor, day] = True
            effect = sensitivity.weigh(sensor, own, rows.values[sum(twins) - sensor, own])
            yield (
                sensor,
                Verdict("defective", "redundant", detail, figures=(apart, pair.tolerance)).weighed(*effect, budget),
            )


def _rough(record: Record, day: int, sensor: int, sensitivity: Sensitivity) -> Iterator[tuple[int, Verdict]]:
    """A rough day of the process itself shows in the related sensors, and in the sensor's estimate."""
    own, limits, ratios = record.rows.of(day), record.submodel.rough_limits[sensor], record.rough[:, day]
    values, relations = record.values[sensor, own], record.submodel.relations[sensor]
    heights = np.pad(np.nan_to_num(roughness.spike_heights(values)) * record.triples[own[1:-1] - 1], 1)
    related = record.submodel.partners(relations[0]) if relations else []
    window = Tests(record, day).best(sensor)
    left = np.pad(roughness.spike_heights(values - record.estimates(window.relation, own)), 1) if window else heights
    # The middle of three noisy rows keeps about half of the noise.
    kinds = (
        ("noise", "its rows jitter by", 1, own >= 0, 2),
        ("spike", "one row stands out by", 0, np.abs(heights) > limits[0] / 2, 1),
    )
    for check, says, test, faulty, times in kinds:
        judged = faulty & (heights != 0) & ~np.isnan(left)
        shared = ratios[sensor, test] <= 2 * ratios[related, test].max(initial=0)
        if (
            ratios[sensor, test] > 1
            and not shared
            and not np.abs(left[judged]).sum() < np.abs(heights[judged]).sum() / 2
        ):
            size, limit = ratios[sensor, test] * limits[test], limits[test]
            record.suspended[sensor, day, record.rows.hour[own[faulty]]] = True
            verdict = Verdict("defective", check, f"{says} {size:.3g}; the limit is {limit:.3g}", figures=(size, limit))
            effect = sensitivity.weigh(sensor, own[faulty], (values - times * heights)[faulty])
            yield sensor, verdict.weighed(*effect, sensitivity.budget)
            return


def vouches(record: Record, sensor: int, check: SpotCheck, given: OpenFaults | None) -> bool:
    """A pass can end a fault only if it read what was recorded: the fault may lie between the sensor and the record."""
    rows, number = record.rows, np.datetime64(check.day).astype(int)
    if number not in rows.days:
        # The faults that are given have outlasted any check before them.
        return check.passed and not (given and check.day <= given.day)
    own = rows.of(int(rows.days.searchsorted(number)))
    near = np.abs(rows.clock[own] - check.clock) <= record.thresholds.spot_check_hours + rows.step_hours
    values = rows.values[sensor, own[near] if check.at else own]
    return check.passed and not (
        len(values := values[~np.isnan(values)])
        and not values.min() - check.tolerance <= check.reading <= values.max() + check.tolerance
    )


def failed_spot_check(record: Record, day: int, when: date, checks: Sequence[SpotCheck]) -> Verdict | None:
    """`checks` are one sensor's, in order. A failure voids its day from the last pass, and all until the next."""
    own, void, failed = record.rows.of(day), np.zeros(record.rows.running[day], dtype=bool), None
    clock, last_pass = record.rows.clock[own], 0.0
    for check in checks:
        hour = check.clock if check.day == when else 0.0
        if check.day <= when and check.passed:
            void[clock >= hour], last_pass = False, hour if check.at else last_pass
        elif check.day <= when:
            void[clock >= last_pass], failed = True, check
    if not failed or not void.any():
        return None
    return Verdict(
        "defective", "spot_check", str(failed), own[void], figures=(failed.reading - failed.reference, failed.tolerance)
    )


def without_fault(record: Record, day: int, sensor: int, relation: Relation | None) -> Verdict:
    """The verdict on a sensor that no test has blamed."""
    own, blank = record.rows.of(day), record.blank[day]
    missing, outside = record.missing[sensor, day], record.outside[sensor, day]
    void = own[:0] if record.hours.covered[sensor, day] else own
    if record.operating[day] <= 1:
        return _short_day(record, day)
    if outside:
        return Verdict(
            "defective", "envelope", f"outside its envelope in {outside} of {len(own)} rows", void, relation=relation
        )
    if missing - blank > record.thresholds.dropout_share * (len(own) - blank):
        return Verdict("defective", "dropout", f"no value in {missing} of {len(own)} rows", void, relation=relation)
    if len(void):
        return Verdict("not_evaluated", "too_little_data", "too little of the day could be cross-checked", void)
    return Verdict("ok", "", "" if relation else "weakly checked: no estimate from the others", relation=relation)


def _short_day(record: Record, day: int) -> Verdict:
    """Only data that show the unit off for the rest of the day earn the exemption of 3.14, or else a recent check."""
    own, earlier = record.rows.of(day), record.windows[day, :-1]
    detail = f"the data show {record.operating[day]:.3g} h of operation"
    if not len(own) or record.rows.off_hours[day] >= record.day_hours[day] - 1 - 1e-6:
        return Verdict("not_evaluated", "short_day", detail)
    if len(judged := earlier[(earlier >= 0) & (record.operating[earlier] > 1) & ~record.hours.brief[earlier]]):
        last = record.rows.days[judged[-1]].astype("datetime64[D]")
        return Verdict("not_evaluated", "short_day", f"{detail}; it was checked on {last}")
    return Verdict("not_evaluated", "short_day", detail, own)
