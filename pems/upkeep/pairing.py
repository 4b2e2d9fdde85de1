"""An analyser's record cut into runs, each beside the model's value for the same time.

The record may be a few readings or a few days, which is too little for training's screening to learn from.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from certification import Finding
from certification.units import PPM, base_units
from envelopes import outside
from pems.base import clock
from pems.base.arrays import Floats, Mask, Micros
from pems.base.clock import MICROSECOND
from pems.base.errors import InputError, count
from pems.development.screening import signals
from pems.modelfile import Model
from pems.settings import Settings
from pems.settings.operation import columns_of, is_false

RUN = timedelta(minutes=30)
_LEAST_COVERED = 0.75
# A reading this many robust deviations from its day's median is calibration gas or a spike, given enough readings.
_GROSS, _ENOUGH = 6.0, 20
_ABSURD, _FEW_PPM = 5.0, 10.0


@dataclass(frozen=True)
class Paired:
    """`runs` is indexed by each run's start, and has `end`, `rm`, `pems`, and the mean of each other column."""

    runs: pd.DataFrame
    findings: tuple[Finding, ...]


def steady_rows(model: Model, frame: pd.DataFrame) -> Mask:
    """Where the unit runs on a fuel that the model knows, and is neither starting nor stopping."""
    operation, times = model.manifest.operation, frame.index.as_unit("us").asi8
    off = is_false(operation.when, frame)
    stops, step = times[off], clock.usual_step(times) or timedelta(0)
    before, after = (
        max(length, step) // MICROSECOND if length else 0 for length in (operation.startup, operation.shutdown)
    )
    steady = stops.searchsorted(times - before) == stops.searchsorted(times + after, side="right")
    for name, rows in outside(model.envelope, frame).items():
        steady &= ~rows | (name not in model.envelope.conditions)
    return np.asarray(steady)


def sound_readings(frame: pd.DataFrame, column: str, settings: Settings) -> pd.Series:
    """The analyser's column without the readings that the settings rule out. A portable analyser has no flag."""
    flag = settings.screening.analyser_ok
    kept = frame[column].notna().to_numpy() & ~is_false(
        flag if all(n in frame for n in columns_of(flag)) else None, frame
    )
    for period in settings.screening.exclude:
        start, end = (clock.on_clock(time, frame.index.tz) for time in (period.start, period.end))
        kept &= (frame.index < start) | (frame.index >= end)
    return frame[column][kept].astype(float)


def pair(name: str, readings: pd.Series, process: pd.DataFrame, lag: timedelta, settings: Settings) -> Paired:
    """`process` has the column `pems`, which is NaN in a row that may not be used, and any other numbers."""
    index = pd.DatetimeIndex(readings.index).as_unit("us") - lag
    step = clock.usual_step(process.index) or RUN
    read_step = clock.usual_step(index) or step
    # Readings that are over an hour apart are spot samples, and not means.
    length = max(step, read_step) if read_step <= clock.HOUR else step
    rows = _during(process, index.asi8 - step // MICROSECOND, length, step).assign(rm=readings.to_numpy())
    rows = rows.set_axis(index).dropna(subset="pems")
    unpaired = len(index) - len(rows)
    left_out = {"came while the unit was off, starting or stopping, or the model had no usable value": unpaired}
    for why, faulty in _faults(rows, settings) if len(rows) else ():
        kept = rows["rm"].notna()
        left_out[why] = int((faulty & kept).sum())
        rows["rm"] = rows["rm"].mask(faulty)
    rows = rows.dropna(subset="rm")
    slots = rows.index if length >= RUN or rows.empty else rows.index[0] + (rows.index - rows.index[0]) // RUN * RUN
    groups = rows.assign(start=rows.index, end=rows.index + length).groupby(slots)
    runs = groups[[*process.columns, "rm"]].mean().assign(end=groups["end"].max())
    message = f"Of {count(len(index), 'reading')} of {name}, some were left out: "
    message += "; ".join(f"{number:,} {why}" for why, number in left_out.items() if number) + "."
    findings = (Finding("readings_left_out", message, severity="note"),) if len(rows) < len(index) else ()
    return Paired(runs.set_axis(pd.DatetimeIndex(groups["start"].min())), findings)


def refuse_absurd(name: str, reference: float, value: float, units: str) -> None:
    """A PEMS that is five times off is more likely being compared with another gas, or in other units."""
    both_small = base_units(units) == PPM and abs(value - reference) <= _FEW_PPM
    if not (both_small or value / _ABSURD <= reference <= value * _ABSURD):
        raise InputError(
            f"The reference values of {name} average {reference:.4g}, and the PEMS's {value:.4g} {units}. Check that "
            "they are of the same gas, in the same units."
        )


def _during(process: pd.DataFrame, after: Micros, length: timedelta, step: timedelta) -> pd.DataFrame:
    """The means of the usable rows stamped in each (after, after + length]; NaN where those are too few."""
    usable = process.dropna()
    times = usable.index.as_unit("us").asi8
    firsts, stops = (times.searchsorted(edge, side="right") for edge in (after, after + length // MICROSECOND))
    totals = np.vstack([np.zeros(usable.shape[1]), usable.to_numpy(dtype=float).cumsum(axis=0)])
    rows = np.where(stops - firsts >= max(1, _LEAST_COVERED * (length // step)), stops - firsts, np.nan)
    return pd.DataFrame((totals[stops] - totals[firsts]) / rows[:, None], columns=process.columns)


def _faults(rows: pd.DataFrame, settings: Settings) -> Iterator[tuple[str, Mask]]:
    """The analyser's own faults. The caller blanks each kind before the next is sought."""
    keep, readings, values = settings.screening.keep, rows["rm"].to_numpy(copy=True), rows["pems"].to_numpy()
    if "analyser_zero" not in keep:
        yield "read zero", signals.reads_zero(np.r_[readings, values])[: len(rows)] & (values > 0.5 * values.mean())
    if "analyser_frozen" not in keep:
        yield "were frozen", signals.frozen(rows.index.asi8, readings) | _never_moves(readings, values)
    if "calibration" not in keep:
        days, errors = clock.days(rows.index), rows["rm"] - rows["pems"]
        apart = (errors - errors.groupby(days).transform("median")).abs()
        # The model's own error may be anything, so a reading must stand out from the day's, and by a good deal.
        usual = np.maximum(_GROSS * 1.4826 * apart.groupby(days).transform("median"), 0.2 * np.abs(values).mean())
        enough = errors.groupby(days).transform("count") >= _ENOUGH
        yield "were calibration gas or spikes", ((apart > usual) & enough).to_numpy()


def _never_moves(readings: Floats, values: Floats) -> bool:
    """An analyser that shows one value throughout, while the model expects it to move by a tenth."""
    expected = float(np.ptp(np.quantile(values, [0.1, 0.9])))
    return len(readings) >= _ENOUGH and not np.ptp(readings) and expected > 0.1 * float(values.mean())
