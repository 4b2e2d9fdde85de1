"""9.1, the sensor evaluation alert test: put faults into healthy days, and record what the checks say."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal

import numpy as np
import pandas as pd

import envelopes
import sensor_eval
from certification.findings import Verdict
from pems.base import clock, progress
from pems.modelfile import Model
from pems.monitoring.sensors.daily_check import evaluate
from pems.monitoring.sensors.healthy_days import DAYS, as_keys, restored_days, thinned
from pems.reading import Data
from pems.settings import Settings
from pems.settings.operation import is_false

_LEAST_HOURS = 12
_MOST_DAYS_TRIED = 60
# Each fault as a multiple of the input's test offset.
_FAULTS = (
    *(("offset", 1), ("offset", -1), ("gain", 1), ("drift", 1.25), ("mid_day", 2)),
    *(("frozen", 0), ("spikes", 4), ("noise", 2), ("dropout", 0)),
)


@dataclass(frozen=True)
class AlertTrial:
    """`named`: this input alone was accused. `alerted`: the day was flagged, but with others or for another.

    A fault that the design does not claim to see, such as a frozen set point, is tried but not `required`.
    """

    input: str
    fault: str
    size: float | None
    response: Literal["named", "alerted", "missed"]
    check: str
    defective: tuple[str, ...]
    required: bool


@dataclass(frozen=True)
class AlertTest:
    """`day` is the healthy day that took the faults: from the `given` data, or else from the `development` data."""

    verdict: Verdict
    day: date | None
    source: Literal["given", "development"]
    trials: tuple[AlertTrial, ...]


def run_alert_test(model: Model, data: Data | None = None) -> AlertTest:
    """It passes if every required fault raises an alert, and is invalid if no day is quiet to begin with."""
    if data is not None and len(data.frame):
        interval = data.interval or model.manifest.development.interval
        days = clock.days(data.frame.index)
        recent = data.frame[days >= days.unique()[-_MOST_DAYS_TRIED:][0]]
        columns = [name for name in (*model.sensor_submodel.sensors, *model.envelope.conditions) if name in recent]
        running = recent.loc[~is_false(model.manifest.operation.when, recent), columns]
        rows = as_keys(running, model.envelope.conditions).tz_localize(None).sort_index(kind="stable")
        if found := _on(model, rows, interval, "given", _LEAST_HOURS):
            return found
    stored = restored_days(model.manifest.sensors, model.arrays("sensors"))
    return _on(model, *stored, "development", 0) or AlertTest("invalid", None, "development", ())


def _evaluated(model: Model, rows: pd.DataFrame, interval: timedelta, repairs: Sequence[date] = ()) -> pd.DataFrame:
    """On the days of the `repairs` every input passes a spot check, which ends any open fault."""
    passed = [
        {"day": str(day), "sensor": name, "reading": 0, "reference": 0, "tolerance": 1}
        for day in repairs
        for name in model.inputs
    ]
    settings = Settings.model_validate({"sensors": {"spot_checks": passed}})
    return evaluate(model, rows, interval, None, envelopes.outside(model.envelope, rows), settings).table


def _on(
    model: Model, rows: pd.DataFrame, interval: timedelta, source: Literal["given", "development"], least_hours: float
) -> AlertTest | None:
    table = _evaluated(model, rows, interval)
    quiet = table[(table["status"] == "ok").groupby(table["day"]).transform("all").astype(bool)]
    hours = quiet.groupby("day")["operating_hours"].first()
    if not len(hours := hours[hours >= least_hours]):
        return None
    day, days = hours.index[hours >= 0.9 * hours.max()][-1], clock.days(rows.index)
    kept = (days <= pd.Timestamp(day)) & (days > pd.Timestamp(day - timedelta(days=DAYS)))
    rows, interval = thinned(rows[kept], model.envelope.conditions, interval)
    # An alert means something only if the very same rows raise none without the fault.
    control = _evaluated(model, rows, interval)
    if not len(control := control[control["day"] == day]) or (control["status"] != "ok").any():
        return None
    trials, limits = [], control.set_index("sensor")["limit"].fillna(0)
    for number, name in enumerate(model.inputs):
        progress.report("Alert test", number / len(model.inputs))
        trials += _trials(model, rows, interval, day, name, _offset(model, name, limits[name]))
    failed = any(trial.required and trial.response == "missed" for trial in trials)
    return AlertTest("fail" if failed else "pass", day, source, tuple(trials))


def _offset(model: Model, name: str, days_limit: float) -> float:
    """Well past the smallest detectable offset; for an input that has none, enough to leave its envelope."""
    submodel, limits = model.sensor_submodel, model.envelope.ranges[name]
    spread = float(submodel.scale[submodel.sensors.index(name)])
    size = min(max(1.5 * submodel.detectable(name).lasting, 3 * days_limit), 1.05 * (limits.high - limits.low))
    return float(f"{max(size, spread / 2):.3g}")


def _trials(
    model: Model, rows: pd.DataFrame, interval: timedelta, day: date, name: str, offset: float
) -> list[AlertTrial]:
    values, on_day = rows[name].to_numpy(dtype=float), np.asarray(clock.days(rows.index) == pd.Timestamp(day))
    # Copies of the test days lie this far apart, so that none is remembered in the next.
    copies, apart = [], timedelta(days=DAYS + model.sensor_submodel.days_remembered + 1)
    for number, (fault, times) in enumerate(_FAULTS):
        faulty = sensor_eval.inject(values, on_day | (fault == "drift"), fault, times * offset)
        copies.append(rows.assign(**{name: faulty}).set_axis(rows.index + number * apart))
    repairs = [day + number * apart + timedelta(days=1) for number in range(len(copies))]
    table = _evaluated(model, pd.concat(copies), interval, repairs)
    can_freeze = model.sensor_submodel.can_freeze(name, values[on_day], interval)
    trials = []
    for number, (fault, times) in enumerate(_FAULTS):
        said = table[table["day"] == day + number * apart].set_index("sensor")
        defective = tuple(said.index[said["status"].isin(["defective", "advisory"])])
        response: Literal["named", "alerted", "missed"] = "alerted" if (said["status"] != "ok").any() else "missed"
        response = "named" if defective == (name,) else response
        check = said["check"][name] or next(filter(None, said["check"]), "")
        size = float(f"{times * offset:.6g}") or None
        trials.append(AlertTrial(name, fault, size, response, check, defective, fault != "frozen" or can_freeze))
    return trials
