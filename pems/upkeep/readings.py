"""`record_readings`: a portable analyser's readings, beside the PEMS's values, into the QA history."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from certification import Finding
from certification.ps16 import Options, Run
from certification.ps16.runs import counted, period_of
from pems.base import clock, names
from pems.base.errors import InputError, count, did_you_mean, some
from pems.base.files import PathLike
from pems.base.results import Shown
from pems.base.table_files import TableLike
from pems.compliance.ps16.claims import is_future
from pems.compliance.ps16.options import Stated, in_tested_units, options_for, spell_one_unit, tested_target
from pems.compliance.qa.entries import history_path
from pems.compliance.qa.status import status_at
from pems.modelfile import Model, load_model
from pems.monitoring import Monitor
from pems.monitoring.batch import read_for, reading_settings
from pems.reading import Data, DataLike
from pems.reading.runs import HEADINGS, MOST_RUNS, Tested, read_runs
from pems.reading.series import read_columns
from pems.reading.units import conversion
from pems.records.history import Entry, History, Readings, append, load_history
from pems.records.idle_hours import Seen
from pems.records.qa_calendar import entries_by_target
from pems.settings import Settings, updated
from pems.trend.outlook import AUDIT_TREND, Trend
from pems.upkeep.pairing import RUN, pair, refuse_absurd, sound_readings, steady_rows


@dataclass(frozen=True)
class Recorded(Shown):
    """`error` is (mean PEMS − mean reading) / mean reading. `trend` is as of the last reading."""

    entry: Entry
    error: float | None
    trend: Trend | None
    findings: tuple[Finding, ...]


def record_readings(
    readings: PathLike | TableLike,
    settings: Settings,
    *,
    model: Model | PathLike | None = None,
    data: DataLike | None = None,
    target: str | None = None,
    units: str | None = None,
    note: str | None = None,
    author: str | None = None,
) -> Recorded:
    """Enter a portable analyser's readings in the QA history. They inform the trend and a retune, and are no test.

    Args:
        readings: A runs file (`start`, `end`, `rm`), or the analyser's log: a time, and a column that is named for the
            target or `rm`. Without a model, either needs the PEMS's values too, with no bias factor, as `pems`.
        settings: The unit's settings, which must name the QA history.
        model: The model whose values the readings are held against.
        data: The process data of that time, unless `readings` hold them too.
        target: Which of several outputs was measured.
        units: The readings' units, where neither the model, the settings nor the history gives them.
        note: Text for the reports, such as the analyser's serial number.
        author: Who enters them.

    Returns:
        The entry, with the mean error and the trend that follows.
    """
    path, opened = history_path(settings), None if model is None else load_model(model)
    if opened is None and data is not None:
        raise InputError("Process data are of use only with the model. Give --model too.")
    history = load_history(path) if path.exists() else History()
    name, options = _measured(opened, updated(settings, {"certification": {"target": target}}), history, units)
    runs, findings = _runs(readings, name, options, opened, data, settings)
    start, end = period_of(runs)
    if is_future(end):
        raise InputError(f"The readings end in the future, at {clock.show(end)}. Correct their dates.")
    reference, value = np.mean([(run.rm, run.pems) for run in runs], axis=0).tolist()  # type: ignore[arg-type]
    refuse_absurd(name or "the PEMS", reference, value, options.units)
    sha256, held = opened.sha256 if opened else None, Readings(tuple(runs), options)
    entry = Entry(kind="readings", start=start, end=end, target=name, model_sha256=sha256, note=note, readings=held)
    entry = append(path, [replace(entry, author=author)])[0]
    found = status_at(load_history(path), end, Seen(), end.tzinfo, settings)
    own = found.targets.get(names.find(name or "PEMS", found.targets) or "")
    if not own or not own.trend or sha256 not in (None, own.model_sha256 or sha256):
        message = "These readings are not of a model that was certified at the time, so they are in no trend yet."
        findings.append(Finding("readings_not_followed", message, severity="note"))
    findings += [finding for finding in found.findings if finding.code == AUDIT_TREND]
    return Recorded(entry, value / reference - 1 if reference else None, own.trend if own else None, tuple(findings))


def _measured(
    model: Model | None, settings: Settings, history: History, units: str | None
) -> tuple[str | None, Options]:
    """The output that was measured, and its units and limits: the model's, or else those of its last test."""
    tested = {
        name: tests[-1].options
        for name, own in entries_by_target(history.standing).items()
        if (tests := [entry.test for entry in own if entry.test])
    }
    if model or not tested:
        name = tested_target(model, settings, Stated(units=units))
        return name, options_for(name, model, settings, Stated(units=units))
    known = [name for name in tested if name]
    if not (stated := settings.certification.target):
        if len(tested) > 1:
            raise InputError(f"The history has several targets ({some(known)}). Say which was measured with --target.")
        name = next(iter(tested))
    elif not (name := names.find(stated, known)) and None not in tested:
        raise InputError(f"The history has no test of {stated!r}. {did_you_mean(stated, known)}")
    if units and not spell_one_unit(units, tested[name].units):
        raise InputError(f"The PEMS was tested in {tested[name].units}, not {units}. Give the readings in those units.")
    return name, tested[name]


def _runs(
    item: PathLike | TableLike,
    name: str | None,
    options: Options,
    model: Model | None,
    data: DataLike | None,
    settings: Settings,
) -> tuple[list[Run], list[Finding]]:
    """The readings that have a PEMS value beside them."""
    try:
        file = read_runs(
            item, settings.data, Tested(options.pollutant, options.units), levels=False, need_pems=not model
        )
    except InputError as as_runs:
        if not any(f"has no {role!r} column" in problem for problem in as_runs.problems for role in ("start", "end")):
            raise
        log = read_columns(item, reading_settings(model, settings) if model else settings.data)
        column = _column(log, name, options.pollutant)
        runs, findings = _from_log(log, column, name, options, model, log if data is None else data, settings)
    else:
        file = in_tested_units(file, options, model is not None)
        runs, findings = list(file.runs), list(file.findings)
        if model and name:
            if data is None:
                raise InputError("The model needs the process data of the readings' time. Give --data.")
            runs = _with_values(runs, _values(model, name, data, settings))
    used = [run for run in counted(runs) if run.end >= run.start and min(run.rm or 0, run.pems or 0) >= 0]
    if not used:
        why = [finding.message for finding in findings if finding.code == "readings_left_out"]
        raise InputError(
            "No reading has a value of the PEMS beside it. Check that the times agree, and that the unit ran inside "
            "its envelope with sound sensors.",
            *why,
        )
    if len(used) > MOST_RUNS:
        raise InputError(f"These are {len(used):,} runs, and an entry holds {MOST_RUNS:,}. Give a shorter period.")
    kept = set(used)
    if left_out := [run.run for run in runs if run not in kept]:
        message = (
            f"{count(len(left_out), 'reading')} had no usable value, or none of the PEMS at that time, and were left "
            f"out: {some(left_out)}."
        )
        findings.append(Finding("readings_left_out", message))
    return used, findings


def _headed(log: Data, role: str) -> list[str]:
    return [column for column in log.frame if re.search(rf"\b(?:{HEADINGS[role]})\b", " ".join(names.words(column)))]


def _column(log: Data, *known: str | None) -> str:
    """The readings' column: one that is named for the reference method, the output or its gas."""
    reference = _headed(log, "rm")
    for name in filter(None, known):
        alike = [
            c for c in log.frame if set(names.words(name)) <= set(names.words(c)) and c not in _headed(log, "pems")
        ]
        exact = names.find(name, alike)
        if found := [c for c in alike if c in reference] or (
            [] if len(reference) == 1 else [exact] if exact else alike
        ):
            reference = found
            break
    if len(reference) != 1 or not pd.api.types.is_numeric_dtype(log.frame[reference[0]]):
        wanted = " or ".join(dict.fromkeys(repr(name) for name in (*known, "rm") if name))
        raise InputError(
            f"The readings need one column of numbers named {wanted}, and have {some(list(log.frame), 12)}. Rename "
            "it, or give a runs file with start, end and rm."
        )
    return reference[0]


def _values(model: Model, output: str, data: DataLike, settings: Settings) -> pd.Series:
    """The model's own values, which are NaN in the rows that could not serve in an audit either."""
    read = read_for(model, data, settings)
    monitored = Monitor.without_standing(model, settings).run(read)
    values, short = monitored.values, monitored.sensors["day"][monitored.sensors["check"] == "short_day"]
    # A day that is too short for the sensor checks is the usual case here, and is no fault.
    unchecked = (values["status"] == "sensor_fault") & clock.days(values.index).isin(pd.DatetimeIndex(short))
    usable = ((values["status"] == "uncertified") | unchecked) & steady_rows(model, read.frame)
    return values[output].where(usable)[read.frame[list(model.inputs)].notna().any(axis=1).to_numpy()]


def _with_values(runs: Sequence[Run], values: pd.Series) -> list[Run]:
    """Each run with the mean of the rows that overlap it, if nine in ten of those are usable."""
    index, step = values.index, clock.usual_step(values.index) or RUN

    def during(run: Run) -> float | None:
        start, end = (clock.on_clock(time, index.tz) for time in (run.start, run.end))
        rows = values.iloc[
            index.searchsorted(start - step, "right") : index.searchsorted(max(end, start + clock.MICROSECOND))
        ]
        return float(rows.mean()) if rows.count() >= 0.9 * max(len(rows), (end - start) // step, 1) else None

    return [replace(run, pems=during(run)) for run in runs]


def _from_log(
    log: Data, column: str, name: str | None, options: Options, model: Model | None, data: DataLike, settings: Settings
) -> tuple[list[Run], list[Finding]]:
    def in_units(readings: pd.Series) -> pd.Series:
        written = log.units.get(str(readings.name))
        convert = written and conversion(str(readings.name), written, options.units, source="The log", user="the PEMS")
        return convert(readings) if convert else readings

    if model and name:
        values = _values(model, name, data, settings)
    elif len(stated := _headed(log, "pems")) == 1:
        values = in_units(log.frame[stated[0]].astype(float))
    else:
        raise InputError(
            "The readings have no column `pems` of the PEMS's values. Add one, or give --model and --data."
        )
    readings = in_units(sound_readings(log.frame, column, settings))
    if (readings.index.tz is None) != (values.index.tz is None):
        raise InputError("Either the readings or the process data have a time zone, but not both. Give --timezone.")
    paired = pair(column, readings, values.to_frame("pems"), settings.certification.response_time, settings)
    rows = paired.runs[["end", "rm", "pems"]].itertuples()
    runs = [
        Run(run=str(number), start=clock.plain(start), end=clock.plain(end), rm=max(rm, 0.0), pems=value)
        for number, (start, end, rm, value) in enumerate(rows, start=1)
    ]
    return runs, [*log.findings, *paired.findings]
