"""A record that spans a change of model: each row is judged by the model that was in service then."""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from certification import Finding
from pems.base import clock
from pems.base.arrays import Mask
from pems.base.errors import InputError
from pems.base.files import PathLike
from pems.modelfile import Model, archive, load_model
from pems.modelfile.manifest import Output
from pems.monitoring.assurance import Certificates, certificates_of
from pems.monitoring.averages.limits import process_columns
from pems.monitoring.batch import read_for
from pems.monitoring.monitor import Monitor
from pems.reading import Data, DataLike
from pems.records.certificate import Certificate
from pems.records.idle_hours import Seen
from pems.records.timeline import Timeline
from pems.settings import Settings
from pems.settings.operation import is_false

Models = Model | PathLike | Iterable[Model | PathLike]


@dataclass(frozen=True)
class InTurn:
    """`values` and `sensors` are as in `Monitored`, and `data` has the same rows. `models` are in order of service."""

    models: tuple[Model, ...]
    outputs: dict[str, Output]
    data: Data
    values: pd.DataFrame
    sensors: pd.DataFrame
    timeline: Timeline
    certificates: tuple[Certificate, ...]
    findings: tuple[Finding, ...]


def run_in_turn(models: Models, data: DataLike, certificates: Certificates, settings: Settings) -> InTurn:
    """A model that served and is not given is looked for, by its hash, beside the others and the QA history."""
    named = [models] if isinstance(models, Model | str | os.PathLike) else list(models)
    loaded = {model.sha256: model for model in map(load_model, named)}
    outputs, given = _outputs_of(loaded.values()), certificates_of(list(loaded.values()), certificates)
    also = process_columns(settings, outputs)
    first = next(iter(loaded.values()))
    read = {first.sha256: read_for(first, data, settings, also)}
    frame = read[first.sha256].frame
    seen = Seen.in_rows(frame.index, is_false(first.manifest.operation.when, frame))
    timeline = Timeline.of(settings, given, seen=seen, zone=frame.index.tz, models=loaded.values())
    turns = _turns(timeline, outputs)
    served = [sha256 for sha256 in dict.fromkeys(turns.values()) if _rows_of(sha256, turns, frame.index).any()]
    files = [path for path in (*named, settings.qa.history) if isinstance(path, str | os.PathLike)]
    loaded |= _found_beside(files, set(served) - loaded.keys())
    outputs = _outputs_of(loaded.values())
    findings = [_missing(sha256, turns, frame.index) for sha256 in served if sha256 not in loaded]
    turns = {start: sha256 for start, sha256 in turns.items() if sha256 in loaded} or {0: first.sha256}
    in_use, inputs, values, sensors = [], [], [], []
    for model in (loaded[sha256] for sha256 in dict.fromkeys(turns.values())):
        if not _rows_of(model.sha256, turns, frame.index).any():
            continue
        own = read[model.sha256] = read.get(model.sha256) or read_for(model, data, settings, also)
        mine, others = ([c for c in given if (c.model_sha256 == model.sha256) == same] for same in (True, False))
        monitor = Monitor(model, mine, settings, others)
        monitored, rows = monitor.run(own), _rows_of(model.sha256, turns, own.frame.index)
        days = set(clock.days(own.frame.index[rows]).unique().date)
        in_use.append(monitor)
        inputs.append(own.frame if rows.all() else own.frame[rows])
        values.append(_with_outputs(monitored.values if rows.all() else monitored.values[rows], model, outputs))
        sensors.append(monitored.sensors[monitored.sensors["day"].isin(days)])
        findings += [*monitored.findings, *monitor.assurance.timeline(frame.index.tz).waiting(model.sha256)]
    units = _units_of([read[monitor.model.sha256] for monitor in in_use], also)
    return InTurn(
        tuple(monitor.model for monitor in in_use),
        outputs,
        replace(read[in_use[-1].model.sha256], frame=_joined(inputs), units=units),
        _joined(values),
        pd.concat(sensors, ignore_index=True),
        timeline,
        tuple(certificate for monitor in in_use for certificate in monitor.assurance.certificates),
        tuple(dict.fromkeys(findings)),
    )


def _outputs_of(models: Iterable[Model]) -> dict[str, Output]:
    outputs: dict[str, Output] = {}
    for model in models:
        if outputs and outputs.keys().isdisjoint(model.outputs):
            raise InputError(f"Model {model.sha256[:12]} has no output of the others. Give it a report of its own.")
        for name, output in model.outputs.items():
            if (units := outputs.setdefault(name, output).units) != output.units:
                raise InputError(
                    f"One model gives {name} in {units}, and another in {output.units}. Averages would mix the two: "
                    "report the days of each apart."
                )
    if not outputs:
        raise InputError("No model is given. Give each one that served in the period with --model.")
    return outputs


def _units_of(reads: Sequence[Data], columns: Iterable[str]) -> dict[str, str]:
    for name in columns:
        if len(units := {read.units[name] for read in reads if name in read.units}) > 1:
            raise InputError(f"The models read {name} in {' and '.join(sorted(units))}. Report the days of each apart.")
    return {name: units for read in reads for name, units in read.units.items()}


def _turns(timeline: Timeline, outputs: Iterable[str]) -> dict[int, str]:
    """Each time, in microseconds, at which a model first serves one of these outputs or returns to it."""
    turns = {}
    for output in outputs:
        last = None
        for period in timeline.periods(output):
            if period.start and period.model and period.model != last:
                turns[clock.on_clock(period.start, timeline.operation.zone).value // 1000] = last = period.model
    return dict(sorted(turns.items()))


def _rows_of(sha256: str, turns: Mapping[int, str], times: pd.DatetimeIndex) -> Mask:
    """The first model also has the rows before its turn."""
    turn = np.array(list(turns)[1:], dtype=np.int64).searchsorted(times.as_unit("us").asi8, side="right")
    return np.array([own == sha256 for own in turns.values()])[turn]


def _found_beside(files: Iterable[PathLike], wanted: set[str]) -> dict[str, Model]:
    found = {}
    for folder in dict.fromkeys(Path(file).parent for file in files) if wanted else ():
        for path in sorted(folder.glob("*.pems")):
            with suppress(OSError), path.open("rb") as file:
                small = path.stat().st_size <= archive.LARGEST
                if small and (sha256 := hashlib.file_digest(file, "sha256").hexdigest()) in wanted:
                    found[sha256] = load_model(path)
    return found


def _missing(sha256: str, turns: Mapping[int, str], times: pd.DatetimeIndex) -> Finding:
    first, last = times[_rows_of(sha256, turns, times)][[0, -1]]
    message = (
        f"Model {sha256[:12]} was in service for the rows from {clock.show(first)} to {clock.show(last)}, and is not "
        "given, so they count as downtime. Give its file with another --model."
    )
    return Finding("model_missing", message, "PS-16 8.1")


def _with_outputs(values: pd.DataFrame, model: Model, outputs: Mapping[str, Output]) -> pd.DataFrame:
    """With a status for each output, whether this model has it or not."""
    if model.outputs.keys() == outputs.keys():
        return values

    def columns() -> Iterator[tuple[str, object]]:
        lacking = np.where(values["status"] == "unit_off", "unit_off", "uncertified")
        for name in outputs:
            if name in model.outputs:
                yield f"{name}_status", values.get(f"{name}_status", values["status"])
            else:
                yield from ((column, np.nan) for column in (name, f"{name}_low", f"{name}_high"))
                yield f"{name}_status", pd.Categorical(lacking, dtype=values["status"].dtype)

    return values.assign(**dict(columns()))


def _joined(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    if len(parts) == 1:
        return parts[0]
    whole = pd.concat(parts).sort_index(kind="stable")
    return whole.astype(dict.fromkeys(parts[0].select_dtypes("category"), "category"))
