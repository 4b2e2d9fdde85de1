"""PS-16 8.2.7: the PEMS value for each run, from a model and process data."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from certification import Finding
from certification.ps16 import Run
from pems.base import clock
from pems.base.arrays import Mask
from pems.base.errors import InputError, some
from pems.base.files import sha256
from pems.modelfile import Model
from pems.monitoring import Monitor
from pems.reading import Data
from pems.records.certificate import period_of
from pems.settings import Settings

LEAST_COVERED = 0.9


@dataclass(frozen=True)
class Paired:
    """`trace` has the monitor's output near the runs, and `inputs` the process rows within the used runs.

    `data` has all the rows on which the test's figures and findings depend.
    """

    runs: tuple[Run, ...]
    trace: pd.DataFrame
    inputs: pd.DataFrame
    data: Data
    sensors: pd.DataFrame
    findings: tuple[Finding, ...]


def pair_runs(runs: Sequence[Run], model: Model, target: str, data: Data, settings: Settings) -> Paired:
    """Each run's PEMS value is the mean over [start, end), moved earlier by the response time."""
    index, response_time = data.frame.index, settings.certification.response_time
    if any((run.start.tzinfo is None) != (index.tz is None) for run in runs):
        with_zone, without = ("runs", "process data") if index.tz is None else ("process data", "runs")
        raise InputError(
            f"The {with_zone} have a time zone and the {without} do not. State the plant's with --timezone."
        )
    refuse_redated(model, data)
    monitor = Monitor.without_standing(model, settings)
    data = replace(data, frame=data.frame[_needed(runs, index, response_time, monitor.memory)])
    if data.frame.empty:
        first, last = period_of(runs)
        raise InputError(
            f"The runs are from {clock.show(first)} to {clock.show(last)}, but the process data are from "
            f"{clock.show(index[0])} to {clock.show(index[-1])}. Give the data of the test period, or correct --start."
        )
    monitored, index = monitor.run(data), data.frame.index
    values, interval = monitored.values, data.interval or model.manifest.development.interval
    paired, findings = [], []
    in_used, near = np.zeros(len(index), dtype=bool), np.zeros(len(index), dtype=bool)
    margin = max(timedelta(hours=1), 3 * interval)
    for run in runs:
        start, end = (clock.on_clock(time, index.tz) - response_time for time in (run.start, run.end))
        first, stop, before, after = index.searchsorted([start, end, start - margin, end + margin])
        rows = values.iloc[first:stop]
        causes = (*_training_overlap(run, model), *_data_faults(rows, end - start, interval, target))
        mean = float(rows[target].mean())
        paired.append(replace(run, pems=mean if math.isfinite(mean) else None, unusable=causes))
        in_used[first:stop] |= run.used
        near[before:after] = True
        if run.used and not causes and (short := _expected_rows(rows, end - start, interval) - rows[target].count()):
            message = (
                f"Run {run.run} lacks {short} of its rows of process data; its PEMS value is the mean of the rest."
            )
            findings.append(Finding("run_data_incomplete", message, "PS-16 8.2.7"))
    differing = [
        old.run for old, new in zip(runs, paired, strict=True)
        if old.pems is not None and new.pems is not None and not math.isclose(old.pems, new.pems, rel_tol=0.005)
    ]  # fmt: skip
    if differing:
        message = (
            f"The runs file's own PEMS values differ from the model's in runs {some(differing)}. The model's were used."
        )
        findings.append(Finding("pems_values_replaced", message, "PS-16 8.2.7"))
    test_days = set(clock.days(index[in_used]).date)
    sensors = monitored.sensors[monitored.sensors["day"].isin(test_days)]
    for fault in sensors[sensors["voids_day"] & (sensors["status"] == "defective")].itertuples():
        message = f"The sensor evaluation found {fault.sensor} defective on {fault.day}, a test day: {fault.detail}."
        findings.append(Finding("sensor_fault_during_test", message, "PS-16 6.1.8"))
    return Paired(tuple(paired), values[near], data.frame[in_used], data, sensors, tuple(findings))


def _needed(runs: Sequence[Run], index: pd.DatetimeIndex, response_time: timedelta, memory: timedelta) -> Mask:
    """The days of the test, whole, and as much before each as the monitor remembers."""
    days, needed = clock.days(index), np.zeros(len(index), dtype=bool)
    periods = ([clock.on_clock(time, index.tz) - response_time for time in (run.start, run.end)] for run in runs)
    for first, last in {tuple(clock.days(pd.DatetimeIndex(period))) for period in periods}:
        needed |= (days >= first - memory) & (days <= last)
    return needed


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


def _training_overlap(run: Run, model: Model) -> Iterator[Finding]:
    end = model.manifest.development.end
    if pd.Timestamp(run.start) < clock.on_clock(end, run.start.tzinfo):
        message = (
            f"it overlaps or precedes the training data, which end at {clock.show(end)}; training must be complete "
            "first."
        )
        yield Finding("run_overlaps_training", message, "PS-16 8.1")


def _expected_rows(rows: pd.DataFrame, length: timedelta, interval: timedelta) -> int:
    return max(len(rows), length // interval)


def _data_faults(rows: pd.DataFrame, length: timedelta, interval: timedelta, target: str) -> Iterator[Finding]:
    clause = "PS-16 8.2.7"
    if length <= timedelta(0):
        return
    if interval > length + timedelta(minutes=1):
        message = f"the process data come every {clock.spell(interval)}, which is too coarse for so short a run."
        yield Finding("data_too_coarse", message, clause)
    elif rows.empty:
        yield Finding(
            "run_without_data", "the process data have no row in its period; check their dates and zone.", clause
        )
    elif (valid := int(rows[target].count())) < LEAST_COVERED * (expected := _expected_rows(rows, length, interval)):
        message = f"only {valid} of its {expected} rows have all inputs, and {LEAST_COVERED * 100:g} % are needed."
        yield Finding("run_data_missing", message, clause)
    if rows.index.has_duplicates and (rows.groupby(level=0)[target].nunique() > 1).any():
        message = "the process data give different values for one time in it; if the clocks changed, state --timezone."
        yield Finding("run_times_repeated", message, clause)
    if "reconciled" in rows and len(replaced := rows["reconciled"][rows["reconciled"].astype(object).fillna("") != ""]):
        message = f"{replaced.iloc[0]} failed its sensor evaluation and was replaced by an estimate."
        yield Finding("run_reconciled", message, "PS-16 3.9")
    for status, code, what, rule in (
        ("unit_off", "run_unit_off", "the unit was off", clause),
        ("out_of_envelope", "run_outside_envelope", "an input was outside the envelope", "PS-16 6.1.2"),
    ):
        if len(flagged := rows[rows["status"] == status]):
            yield Finding(code, f"{what} at {clock.show(flagged.index[0])} ({flagged['reason'].iloc[0]}).", rule)
