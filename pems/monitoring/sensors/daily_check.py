"""The daily sensor evaluation, as the monitor applies it to rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta, tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import sensor_eval
from certification import Finding
from pems.base import clock
from pems.base.arrays import Mask
from pems.base.errors import InputError, count, did_you_mean, some
from pems.modelfile import Model
from pems.monitoring.sensors.emissions import emissions_of
from pems.monitoring.sensors.healthy_days import as_keys
from pems.monitoring.sensors.pace import at_pace, slot_of
from pems.settings import Settings
from pems.settings.sensors import FROZEN_KEYS

_LASTING_DAYS = 7
# The checks that compare a sensor with its estimate.
_DISAGREEMENTS = ("offset", "step", "drift", "part_day", "spike", "noise")


@dataclass(frozen=True)
class Checked:
    """`table` has a row for each day and sensor; the rest has one for each row of data.

    `fault` is a position in `reasons`, or -1 where the sensors vouch for the row. `inputs` is what to
    predict from. `reconciled` names the inputs replaced in each row, and is None unless that is approved.
    """

    table: pd.DataFrame
    fault: NDArray[np.intp]
    reasons: Sequence[str]
    inputs: pd.DataFrame
    reconciled: pd.Categorical | None = None
    findings: tuple[Finding, ...] = ()


def days_remembered(model: Model) -> int:
    """A day's evaluation depends on at most this many days before it. Later ones can only take a fault back into it."""
    return model.sensor_submodel.days_remembered


def witnesses(model: Model) -> list[str]:
    """Columns that help the checks where the data have them."""
    return list(model.sensor_submodel.design.witnesses)


def spot_checks(model: Model, settings: Settings, zone: tzinfo | None = None) -> list[sensor_eval.SpotCheck]:
    """On the plant's clock. A check that is dated at midnight has no time."""
    stated, sensors = settings.sensors.spot_checks, model.sensor_submodel.sensors
    if unknown := [check.sensor for check in stated if check.sensor not in sensors]:
        raise InputError(
            *(
                f"sensors.spot_checks names {n!r}, which is no input or witness. {did_you_mean(n, sensors)}"
                for n in unknown
            )
        )
    times: list[datetime] = [c.day.astimezone(zone) if zone and c.day.tzinfo else c.day for c in stated]
    return [
        sensor_eval.SpotCheck(
            at.date(), c.sensor, c.reading, c.reference, c.tolerance, at.time() if at.time() != time() else None
        )
        for c, at in zip(stated, times, strict=True)
    ]


def evaluate(
    model: Model,
    frame: pd.DataFrame,
    interval: timedelta,
    off: Mask | None,
    outside: Mapping[str, Mask],
    settings: Settings | None = None,
    open_faults: sensor_eval.OpenFaults | None = None,
) -> sensor_eval.Evaluation:
    """The model's own checks, with the spot checks and the approval in the settings."""

    def of(
        frame: pd.DataFrame, interval: timedelta, off: Mask | None, outside: Mapping[str, Mask]
    ) -> sensor_eval.Evaluation:
        return sensor_eval.evaluate(
            model.sensor_submodel,
            as_keys(frame, model.envelope.conditions),
            interval,
            off=off,
            outside=outside,
            spot_checks=spot_checks(model, settings, frame.index.tz) if settings else (),
            reconcile=bool(settings and settings.sensors.reconciliation_approval),
            emissions=emissions_of(model, frame) if model.sensor_submodel.design.budget else None,
            open_faults=open_faults,
        )

    return at_pace(of, slot_of(model), frame, interval, off, outside)


def check_sensors(
    model: Model,
    frame: pd.DataFrame,
    interval: timedelta,
    off: Mask,
    outside: Mapping[str, Mask],
    settings: Settings,
    open_faults: sensor_eval.OpenFaults | None = None,
) -> Checked:
    """Evaluate each day, and give each void row its reason."""
    approval = settings.sensors.reconciliation_approval
    result = evaluate(model, frame, interval, off, outside, settings, open_faults)
    fault, reasons = _faults(result.table, frame.index)
    fault[result.void & (fault < 0)], fault[~result.void] = len(reasons), -1
    reasons.append("sensors not evaluated: the day lies before that of the open faults")
    findings = [*_settings_findings(model, frame, settings), *_fault_findings(result.table)]
    if approval is None:
        return Checked(result.table, fault, reasons, frame, None, tuple(findings))

    fault[result.unreconciled & (fault < 0)] = len(reasons)
    reasons.append("an input is defective, and the others give no estimate of it in this row")
    replaced = {name: np.where(np.isnan(new), frame[name], new) for name, new in result.reconciled.items()}
    marks = _marks(len(frame), {name: ~np.isnan(new) for name, new in sorted(result.reconciled.items())})
    if rows := int((marks != "").sum()):
        message = (
            f"{count(rows, 'row')} used reconciled data for {some(sorted(replaced), 20)}, and the column reconciled "
            f"marks each. The approval: {approval}"
        )
        findings.append(Finding("reconciled_data", message, "PS-16 3.9"))
    inputs = frame.assign(**replaced) if replaced else frame
    return Checked(result.table, fault, reasons, inputs, marks, tuple(findings))


def _faults(table: pd.DataFrame, times: pd.DatetimeIndex) -> tuple[NDArray[np.intp], list[str]]:
    by_day: dict[pd.Timestamp, dict[str, None]] = {}
    for row in table[table["voids_day"]].sort_values(["day", "status"], kind="stable").itertuples():
        if row.status == "defective":
            what = f"{row.sensor} is defective ({row.check})"
        else:
            what = (
                "sensors not evaluated"
                if row.check in ("short_day", "process_change")
                else f"{row.sensor} not evaluated"
            )
        by_day.setdefault(pd.Timestamp(row.day), {})[f"{what}: {row.detail}"] = None
    if not by_day:
        return np.full(len(times), -1, dtype=np.intp), []
    fault = pd.DatetimeIndex(list(by_day)).as_unit("us").get_indexer(clock.days(times))
    return fault, ["; ".join(texts) for texts in by_day.values()]


def _marks(rows: int, replaced: Mapping[str, Mask]) -> pd.Categorical:
    codes, texts = np.zeros(rows, dtype=np.int64), [""]
    for name, own in replaced.items():
        again, earlier = pd.factorize(codes[own])
        codes[own] = len(texts) + again
        texts += [f"{texts[code]}, {name}" if code else name for code in earlier]
    return pd.Categorical.from_codes(codes, texts)


def _settings_findings(model: Model, frame: pd.DataFrame, settings: Settings) -> Iterator[Finding]:
    stated = settings.sensors.model_dump(mode="json", include=FROZEN_KEYS, exclude_defaults=True)
    frozen = model.manifest.sensors["settings"]
    if changed := sorted(key for key, value in stated.items() if value != frozen.get(key)):
        message = f"The model was trained with other values of sensors.{', sensors.'.join(changed)}, and keeps its own."
        yield Finding("sensor_settings_frozen", f"{message} Train again to change them.", "PS-16 6.1.8")
    if absent := [name for name in witnesses(model) if len(frame) and (name not in frame or not frame[name].count())]:
        message = f"The data lack the witness {some(absent, 20)}, so the checks that use it were not made."
        yield Finding("witness_absent", message, "PS-16 6.1.8")


def day_kinds(table: pd.DataFrame) -> pd.Series:
    """Each row's status as a reader wants it. PS-16 3.3 calls a sound sensor outside its envelope defective too."""
    kinds = table["status"].mask(table["check"] == "envelope", "outside_envelope")
    return kinds.mask(table["operating_hours"] == 0, "off")


def alarms(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that say something is wrong with a sensor or the process, other than an envelope exceedance."""
    accused = table["status"].isin(["defective", "advisory"]) & (table["check"] != "envelope")
    return table[accused | (table["check"] == "process_change")]


def _fault_findings(table: pd.DataFrame) -> Iterator[Finding]:
    raised = alarms(table)
    for name, own in raised[raised["status"] == "defective"].groupby("sensor", sort=False):
        message = f"{name} is defective ({', '.join(own['check'].unique())}) on {_when(own['day'])}."
        yield Finding("sensor_defective", message, "PS-16 6.1.8")
    for name, own in raised[raised["status"] == "advisory"].groupby("sensor", sort=False):
        message = (
            f"{name} needs a look ({', '.join(own['check'].unique())}) on {_when(own['day'])}. A fault of that size in "
            "it moves no emission by more than the budget, so it voided no data."
        )
        yield Finding("sensor_advisory", message, "PS-16 3.3", "note")
    last = table[(table["day"] == table["day"].max()) & (table["fault_since"] != "") & (table["fault_ended"] == "")]
    for fault in last.itertuples():
        message = (
            f"The fault in {fault.sensor} from {fault.fault_since} is still open. Repair the sensor, or record a spot "
            "check if it is sound. Until then, begin later runs' data two weeks before that day, or they may miss it."
        )
        yield Finding("sensor_fault_open", message, "PS-16 6.1.8")
    disagreeing = raised[raised["check"].isin(_DISAGREEMENTS)]
    several = disagreeing[disagreeing.duplicated("day", keep=False)]
    changed = pd.concat([raised[raised["check"] == "process_change"], several])
    if len(changed):
        message = (
            f"No single sensor explains the disagreement on {_when(changed['day'])}; most often in it: "
            f"{some(changed['sensor'].value_counts().index.tolist())}. Check their calibration. If they are sound, the "
            "process has changed, and a change that affects emissions calls for recertification."
        )
        yield Finding("process_change", message, "PS-16 8.5")
    days = disagreeing["sensor"].value_counts()
    if lasting := days.index[days >= _LASTING_DAYS].tolist():
        message = (
            f"{some(lasting)}: at odds with the other sensors on {_LASTING_DAYS} days or more. If calibration finds "
            "nothing wrong, the process has changed and the PEMS may need recertification."
        )
        yield Finding("lasting_disagreement", message, "PS-16 8.5")


def _when(days: pd.Series) -> str:
    first, last = days.min(), days.max()
    return str(first) if first == last else f"{days.nunique():,} days from {first} to {last}"
