"""PS-16 8.2.7: the PEMS value for each run, from a model and process data."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from certification import Finding
from certification.comparing import below
from certification.ps16 import Run
from certification.ps16.runs import named, period_of
from envelopes.definition import condition_key
from pems.base import clock
from pems.base.arrays import Floats, Mask, Micros
from pems.base.errors import InputError, some
from pems.base.files import sha256
from pems.modelfile import Model
from pems.monitoring import Monitor
from pems.reading import Data
from pems.settings import Settings
from pems.settings.operation import is_false
from sensor_eval.data_path import DEAD, faults
from sensor_eval.hours import running_rows

# Ours: a run that lacks more of its process data than about one traverse point's share has no PEMS value.
LEAST_COVERED = 0.7
CLAUSE = "PS-16 8.2.7"
_MICROSECOND = timedelta(microseconds=1)


@dataclass(frozen=True)
class Cover:
    """The rows that overlap a run, and the share of the run's time that each covers."""

    rows: slice
    shares: Floats

    def mean(self, column: pd.Series) -> float | None:
        """The mean over the run, weighted by time, of a column of the process rows."""
        values = pd.to_numeric(column.iloc[self.rows], errors="coerce").to_numpy(dtype=float)
        known = np.isfinite(values)
        return float(np.average(values[known], weights=self.shares[known])) if known.any() else None

    def share_with(self, column: pd.Series) -> float:
        """The share of the run for which the column has a value."""
        return float(self.shares[column.iloc[self.rows].notna().to_numpy()].sum())


@dataclass(frozen=True)
class Paired:
    """`trace` has the monitor's output near the runs, and `inputs` the process rows within the used runs.

    `data` has all the rows on which the test's figures and findings depend, and `covers` those of each run.
    """

    runs: tuple[Run, ...]
    trace: pd.DataFrame = field(repr=False)
    inputs: pd.DataFrame = field(repr=False)
    data: Data = field(repr=False)
    sensors: pd.DataFrame = field(repr=False)
    findings: tuple[Finding, ...]
    covers: tuple[Cover, ...] = field(default=(), repr=False)

    def means(self, column: pd.Series) -> list[float | None]:
        """Each run's mean of a column that has a value for each row of `data`."""
        return [cover.mean(column) for cover in self.covers]


def pair_runs(
    runs: Sequence[Run],
    model: Model,
    target: str,
    data: Data,
    settings: Settings,
    *,
    certified_ranges: Mapping[str, tuple[float, float]] | None = None,
    as_version_1: bool = False,
) -> Paired:
    """Each run's PEMS value is the mean over [start, end), moved earlier by the response time.

    Every row that overlaps a run counts, by the time that it covers. `certified_ranges` are those to which a
    certificate limits the inputs. Evidence of format version 1 took only the rows stamped within a run, each alike,
    and did not bar a run for a sensor fault.
    """
    whole, response_time = data.frame.index, settings.certification.response_time
    if any((run.start.tzinfo is None) != (whole.tz is None) for run in runs):
        with_zone, without = ("runs", "process data") if whole.tz is None else ("process data", "runs")
        raise InputError(
            f"The {with_zone} have a time zone and the {without} do not. State the plant's with --timezone."
        )
    refuse_redated(model, data)
    monitor = Monitor.without_standing(model, settings)
    monitor.envelope = monitor.envelope.limited_to(certified_ranges or {})
    memory = monitor.memory + _age_of_open_faults(runs, monitor, data, response_time)
    data = replace(data, frame=data.frame[_needed(runs, whole, response_time, memory)])
    period = f"from {clock.show(whole[0])} to {clock.show(whole[-1])}"
    if data.frame.empty:
        first, last = period_of(runs)
        dates = "the runs' dates" if all(source.timed for source in data.sources) else "--start"
        raise InputError(
            f"The runs are from {clock.show(first)} to {clock.show(last)}, but the process data are {period}. Give "
            f"the data of the test period, or correct {dates}."
        )
    monitored, index = monitor.run(data), data.frame.index
    values, interval = monitored.values, data.interval or model.manifest.development.interval
    predicted = values[target] if as_version_1 else values[target].mask(values["status"] == "missing_input")
    begins, ends = _row_periods(index, interval)
    paired, covers, incomplete = [], [], []
    in_used, near = np.zeros(len(index), dtype=bool), np.zeros(len(index), dtype=bool)
    margin = max(timedelta(hours=1), 3 * interval)
    for run in runs:
        start, end = (clock.on_clock(time, index.tz) - response_time for time in (run.start, run.end))
        # Grab samples taken at once are compared with the PEMS value of that minute, or of the row that holds it.
        grab = settings.certification.sampling == "grab"
        end += timedelta(minutes=1 if grab and end == start else 0)
        length = max(end - start, timedelta(minutes=settings.certification.rule.run_minutes() if grab else 0))
        cover = _by_stamps(index, start, end, interval) if as_version_1 else _by_time(begins, ends, start, end)
        rows, covered = values.iloc[cover.rows], cover.share_with(predicted)
        causes = [*_training_overlap(run.start if as_version_1 or rows.empty else min(start, rows.index[0]), model)]
        if end > start:
            causes += [*_gaps(rows, covered, length, interval, period), *_void_rows(rows, target, as_version_1)]
        causes += () if as_version_1 else _other_fuel(run, data.frame.iloc[cover.rows], model)
        paired.append(replace(run, pems=cover.mean(predicted), unusable=tuple(causes)))
        covers.append(cover)
        in_used[cover.rows] |= run.used
        near[slice(*index.searchsorted([start - margin, end + margin]))] = True
        incomplete += [run.run] if run.used and not causes and below(covered, 1) else []
    sensors = monitored.sensors[monitored.sensors["day"].isin(set(clock.days(index[in_used]).date))]
    findings: tuple[Finding, ...] = ()
    if not as_version_1:
        frozen = dict(_dead_inputs(paired, covers, data.frame, interval, model, sensors))
        unseen = () if any(sensors["check"].isin(DEAD)) else _never_seen_to_move(data.frame, interval, model)
        findings = (
            *frozen.values(),
            *unseen,
            *_remarks(runs, paired, incomplete, sensors[~sensors["sensor"].isin(frozen)]),
        )
    return Paired(tuple(paired), values[near], data.frame[in_used], data, sensors, findings, tuple(covers))


def _row_periods(index: pd.DatetimeIndex, interval: timedelta) -> tuple[Micros, Micros]:
    """A row lasts until the next, if that comes about an interval later or sooner; before a gap, for one interval."""
    begins, step = index.as_unit("us").asi8, interval // _MICROSECOND
    following = np.append(begins, begins[-1] + step)[begins.searchsorted(begins, side="right")]
    return begins, np.where(following - begins <= 1.5 * step, following, begins + step)


def _by_time(begins: Micros, ends: Micros, start: pd.Timestamp, end: pd.Timestamp) -> Cover:
    since, until = start.value // 1000, end.value // 1000
    if until <= since:
        return Cover(slice(0, 0), np.zeros(0))
    rows = slice(int(ends.searchsorted(since, side="right")), int(begins.searchsorted(until)))
    overlap = np.minimum(ends[rows], until) - np.maximum(begins[rows], since)
    _, which, copies = np.unique(begins[rows], return_inverse=True, return_counts=True)
    return Cover(rows, overlap / copies[which] / (until - since))


def _by_stamps(index: pd.DatetimeIndex, start: pd.Timestamp, end: pd.Timestamp, interval: timedelta) -> Cover:
    first, stop = index.searchsorted([start, max(start, end)])
    return Cover(slice(first, stop), np.ones(stop - first) / max(stop - first, (end - start) // interval, 1))


def _needed(runs: Sequence[Run], index: pd.DatetimeIndex, response_time: timedelta, memory: timedelta) -> Mask:
    """The days of the test, whole, and as much before each as the monitor remembers."""
    days, needed = clock.days(index), np.zeros(len(index), dtype=bool)
    periods = ([clock.on_clock(time, index.tz) - response_time for time in (run.start, run.end)] for run in runs)
    for first, last in {tuple(clock.days(pd.DatetimeIndex(period))) for period in periods}:
        needed |= (days >= first - memory) & (days <= last)
    return needed


def _age_of_open_faults(runs: Sequence[Run], monitor: Monitor, data: Data, response_time: timedelta) -> timedelta:
    """How long ago the oldest fault that is open on a test day began. It voids that day, and so must bar its runs."""
    index = data.frame.index
    usual = _needed(runs, index, response_time, monitor.memory)
    if not usual.any():
        return timedelta(0)
    if usual[: (stop := np.flatnonzero(usual)[-1] + 1)].all():
        return timedelta(0)
    table = monitor.run(replace(data, frame=data.frame[:stop])).sensors
    days = set(clock.days(index[_needed(runs, index, response_time, timedelta(0))]).date)
    faults = table[table["day"].isin(days) & (table["fault_since"] != "")]
    ages = (day - date.fromisoformat(since) for day, since in zip(faults["day"], faults["fault_since"], strict=True))
    return max(ages, default=timedelta(0))


def refuse_redated(model: Model, data: Data) -> None:
    """A training file with no times of its own must not pass as later data under another --start."""
    trained = {file.sha256: file for file in model.manifest.development.files if not file.timed}
    for source in data.sources if trained else ():
        file = trained.get(source.path and sha256(source.path))
        if file and source.path and file.start.replace(tzinfo=None) != source.start.replace(tzinfo=None):
            raise InputError(
                f"{source.name} trained this model, dated from {clock.show(file.start)}, and is now dated from "
                f"{clock.show(source.start)}. A test needs data that the model has not seen (PS-16 8.1)."
            )


def _training_overlap(start: pd.Timestamp, model: Model) -> Iterator[Finding]:
    end = model.manifest.development.end
    if pd.Timestamp(start) < clock.on_clock(end, start.tzinfo):
        message = (
            f"the training data end only at {clock.show(end)}, and training must be complete before a test begins."
        )
        yield Finding("run_overlaps_training", message, "PS-16 8.1")


def _gaps(rows: pd.DataFrame, covered: float, length: timedelta, interval: timedelta, period: str) -> Iterator[Finding]:
    if interval > length + timedelta(minutes=1):
        message = f"the process data come every {clock.spell(interval)}, which is too coarse for so short a run."
        yield Finding("data_too_coarse", message, CLAUSE)
    elif rows.empty:
        message = f"the process data, which are {period}, have no row at that time; check the dates and the zone."
        yield Finding("run_without_data", message, CLAUSE)
    elif below(covered, LEAST_COVERED):
        message = f"rows with all inputs cover {math.floor(covered * 100)} % of a run, and {LEAST_COVERED * 100:g} %"
        yield Finding("run_data_missing", f"{message} are needed.", CLAUSE)


def _void_rows(rows: pd.DataFrame, target: str, as_version_1: bool) -> Iterator[Finding]:
    """6.1.2, 6.1.8: data that are not valid for compliance are not valid in a test."""
    if rows.index.has_duplicates and (rows.groupby(level=0)[target].nunique() > 1).any():
        message = "the process data give different values for one time; if the clocks changed, state --timezone."
        yield Finding("run_times_repeated", message, CLAUSE)
    if "reconciled" in rows and len(replaced := rows["reconciled"][rows["reconciled"].astype(object).fillna("") != ""]):
        message = f"{replaced.iloc[0]} failed its sensor evaluation and was replaced by an estimate."
        yield Finding("run_reconciled", message, "PS-16 3.9")
    for status, code, what, rule in (
        ("unit_off", "run_unit_off", "the unit was off", CLAUSE),
        ("out_of_envelope", "run_outside_envelope", "an input was outside the envelope", "PS-16 6.1.2"),
    ):
        if len(flagged := rows[rows["status"] == status]):
            yield Finding(code, f"{what} at {clock.show(flagged.index[0])} ({flagged['reason'].iloc[0]}).", rule)
    if not as_version_1 and len(flagged := rows[rows["status"] == "sensor_fault"]):
        reason = str(flagged["reason"].iloc[0]).rstrip(".")
        message = f"the sensor evaluation voids the data of {flagged.index[0].date()} ({reason})."
        message += " It needs the process data of the whole day." if "not evaluated" in reason else ""
        yield Finding("sensor_fault_during_test", message, "PS-16 6.1.8")


def _other_fuel(run: Run, rows: pd.DataFrame, model: Model) -> Iterator[Finding]:
    """8.2.6: a run is credited to the fuel that it names, so the process data must show that one."""
    for name, allowed in model.envelope.conditions.items():
        if run.fuel and (stated := condition_key(run.fuel)) in allowed:
            seen = sorted(set(map(condition_key, rows[name].dropna().unique())) - {stated})
            if seen:
                message = f"the stated fuel is {run.fuel}, but the process data show {name} as {some(seen)}."
                yield Finding("run_fuel_differs", message, "PS-16 8.2.6")


def _dead_inputs(
    runs: Sequence[Run],
    covers: Sequence[Cover],
    frame: pd.DataFrame,
    interval: timedelta,
    model: Model,
    sensors: pd.DataFrame,
) -> Iterator[tuple[str, Finding]]:
    """6.1.8: a test with a dead input is no test of the whole PEMS, however little that input matters on the day.

    The runs are not barred, since their values still count for compliance: if they fail, the PEMS has failed.
    """
    checks, dead = model.sensor_submodel, sensors[sensors["check"].isin(DEAD) & sensors["sensor"].isin(model.inputs)]
    if dead.empty or not checks.liveness:
        return
    rows = running_rows(frame, checks.sensors, interval, is_false(model.manifest.operation.when, frame))
    found = [fault for fault in faults(checks.liveness, rows, checks.sensors, None, 0) if fault.check in DEAD]
    for name, check in dead.groupby("sensor", observed=True)["check"].first().items():
        stuck = np.zeros(len(frame), dtype=bool)
        for fault in (fault for fault in found if checks.sensors[fault.sensor] == name):
            stuck[rows.position[fault.rows]] = True
        during = zip(runs, covers, strict=True)
        if own := [run for run, cover in during if run.used and not run.unusable and stuck[cover.rows].any()]:
            message = (
                f"{name} was {DEAD[check]} during r{named(own)[1:]}. A test needs every input working, even where the "
                "fault is too small to void data, since any bias factor would carry it on. Mend the sensor and repeat "
                "them."
            )
            yield str(name), Finding("sensor_fault_during_test", message, "PS-16 6.1.8", "error")


def _never_seen_to_move(frame: pd.DataFrame, interval: timedelta, model: Model) -> Iterator[Finding]:
    """6.1.8: data that are cut down to the runs may be too short for the daily check to call an input frozen."""
    day = round(timedelta(days=1) / interval)
    for name in model.inputs if len(frame) * interval >= clock.HOUR and len(frame) > 3 else ():
        seen = frame[name].dropna().unique()
        if len(seen) == 1 and model.sensor_submodel.can_freeze(name, np.repeat(seen, day), interval):
            message = (
                f"{name} is {seen[0]:g} in every row of the process data, which are too short to show that it was "
                "working. Give those of the whole day."
            )
            yield Finding("sensor_fault_during_test", message, "PS-16 6.1.8", "error")


def _remarks(
    stated: Sequence[Run], paired: Sequence[Run], incomplete: list[str], sensors: pd.DataFrame
) -> Iterator[Finding]:
    if incomplete:
        message = (
            f"The process data lack part of these runs, whose PEMS value is the mean of the rest: {some(incomplete)}."
        )
        yield Finding("run_data_incomplete", message, CLAUSE)
    differing = [
        old.run for old, new in zip(stated, paired, strict=True)
        if old.pems is not None and new.pems is not None and not math.isclose(old.pems, new.pems, rel_tol=0.005)
    ]  # fmt: skip
    if differing:
        message = (
            f"The runs file's own PEMS values differ from the model's in runs {some(differing)}. The model's were used."
        )
        yield Finding("pems_values_replaced", message, CLAUSE)
    defective = sensors["sensor"][sensors["voids_day"] & (sensors["status"] == "defective")].unique().tolist()
    if defective and not any(run.used and run.unusable for run in paired):
        message = f"{some(defective)} was defective for part of a test day, though during no used run."
        yield Finding("sensor_fault_on_test_day", message, "PS-16 6.1.8")
    if advised := sensors["sensor"][sensors["status"] == "advisory"].unique().tolist():
        message = (
            f"{some(advised)} disagreed with the other sensors on a test day, by too little to void data. Mending "
            "that will move the PEMS's values, which this test and any bias factor rest on."
        )
        yield Finding("sensor_advisory_during_test", message, "PS-16 6.1.8")
