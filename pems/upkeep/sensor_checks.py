"""Whether a retuned model keeps the old sensor checks or learns them afresh.

Checks that are learned from a faulty sensor call the fault normal for good. So they are kept unless the data show that
the unit itself has changed, or the user says so.
"""

from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from certification import Finding
from pems.base import clock, progress
from pems.base.arrays import Mask
from pems.base.errors import InputError, count, some
from pems.base.figures import share
from pems.development.screening import screen
from pems.development.training.sensor_limits import extra_columns, learn
from pems.modelfile import Model, archive
from pems.modelfile.model import sealed
from pems.monitoring import Monitored
from pems.reading import Data
from pems.settings import Settings
from pems.settings.model import EnvelopeSettings, ModelSettings
from pems.settings.sensors import SensorSettings

LEAST_DAYS = 7
# With more than this share of the fresh rows void, the fault is no passing one.
_MUCH = 0.5
_CLAUSE = "PS-16 6.1.8"


@dataclass(frozen=True)
class Decision:
    """`suspect` are the rows that must not tune the model. `trusted` says that the other rows' inputs are sound."""

    relearn: bool
    suspect: Mask
    trusted: bool = True
    findings: tuple[Finding, ...] = ()


def decide(
    model: Model, read: Data | None, monitored: Monitored | None, changed: bool, asked: bool | None = None
) -> Decision:
    """`changed` says that the QA history records a change to the unit or its sensors since the model was made."""
    if read is None or monitored is None:
        if asked:
            raise InputError("The sensor checks are learned from plant data. Give a week or more of them.")
        return Decision(False, np.zeros(0, dtype=bool))
    status, table = monitored.values["status"], monitored.sensors
    running = ~status.isin(["unit_off", "missing_input"]).to_numpy()
    faults = table[table["voids_day"] & ~table["check"].isin(["short_day", "too_little_data"])]
    void = (status == "sensor_fault").to_numpy() | (
        (status == "out_of_envelope").to_numpy() & clock.days(status.index).isin(pd.DatetimeIndex(faults["day"]))
    )
    days = running.sum() * (read.interval or model.manifest.development.interval) / timedelta(days=1)
    if asked and days < LEAST_DAYS:
        raise InputError(
            f"The sensor checks need {LEAST_DAYS} days of operation to learn from, and the data have {days:.1f}. Add "
            "process data from since the unit changed; those rows need no analyser."
        )
    voided = float(void.sum() / max(running.sum(), 1))
    blamed = sorted(set(faults["sensor"][faults["status"] == "defective"]))
    none = np.zeros(len(void), dtype=bool)
    lasting = voided > _MUCH and not faults.empty
    if asked or (asked is None and lasting and days >= LEAST_DAYS and (changed or not blamed)):
        message = (
            f"The sensor checks were learned afresh from {count(round(days), 'day')} of operation, of which the old "
            f"ones voided {share(voided, 0)}. They take every sensor to have been sound then: check the calibrations."
        )
        return Decision(True, none, True, (Finding("sensors_relearned", message, _CLAUSE),))
    if not lasting:
        return Decision(False, void if voided <= _MUCH else none)
    message = f"The old sensor checks are kept, and they void {share(voided, 0)} of the fresh data. "
    if blamed:
        message += (
            f"Calibrate {some(blamed)} first: if it is faulty, mend it and do not use this model. If it is sound,"
        )
    else:
        message += "They blame no single sensor, so"
    message += (
        f" the unit has changed: retune with {LEAST_DAYS} or more days of process data, which need no analyser, and "
        "--relearn-sensors."
    )
    return Decision(False, none, False, (Finding("sensor_checks_void_data", message, _CLAUSE),))


def relearned(model: Model, read: Data, settings: Settings) -> Model:
    """The model with checks learned from `read`, under the [sensors] settings that it was trained with."""
    progress.report("Learning the sensor checks")
    manifest = model.manifest
    stated = settings.sensors.model_dump(exclude_unset=True)
    own = settings.model_copy(
        update={
            "targets": {},
            "roles": manifest.roles | settings.roles,
            "operation": manifest.operation,
            "model": ModelSettings(inputs=model.inputs),
            "envelope": EnvelopeSettings(conditions={n: tuple(own) for n, own in model.envelope.conditions.items()}),
            "sensors": SensorSettings(**manifest.sensors.get("settings", {}) | stated),
        }
    )
    frame = read.frame.reindex(columns=list(dict.fromkeys([*read.frame, *extra_columns(own)])))

    def emissions(rows: pd.DataFrame) -> dict[str, np.ndarray]:
        return {name: model.steady_values(rows, name) for name in model.targets}

    learned = learn(screen(frame, model.inputs, own, extra_columns(own)), model.inputs, own, emissions)
    members = {
        n: part for n, part in archive.unpack(model.content).items() if not n.startswith(("sensors/", "manifest"))
    }
    members |= {f"sensors/{name}.npy": archive.array_bytes(array) for name, array in learned.arrays.items()}
    *earlier, last = manifest.retunings
    retunings = (*earlier, replace(last, findings=(*last.findings, *learned.findings)))
    return Model(sealed(replace(manifest, sensors=learned.plain, retunings=retunings), members))
