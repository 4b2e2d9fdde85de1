"""The one monitor, which batch prediction, the stack tests, the MLflow model and the service share."""

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, fields, replace
from datetime import timedelta, tzinfo
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import envelopes
from certification import Finding
from pems.base import clock, progress
from pems.base.arrays import Floats, Mask, Micros
from pems.base.files import PathLike
from pems.base.results import Shown
from pems.modelfile import Model, load_model
from pems.modelfile.features import Columns
from pems.modelfile.manifest import Output
from pems.monitoring.assurance import Assurance, Certificates
from pems.monitoring.averages import Averages, Correction, Permit, summarise
from pems.monitoring.averages.hourly import coarse_rows
from pems.monitoring.sensors import part_day, spoiled, stale
from pems.monitoring.sensors.daily_check import Checked, check_sensors, days_remembered
from pems.monitoring.statuses import Statuses
from pems.reading import Data
from pems.records.certificate import Certificate
from pems.settings import Settings
from pems.settings.certification import QualityAssurance
from pems.settings.operation import columns_of, is_false
from sensor_eval import OpenFaults

_LONG_RECORD = 50_000
# From this many rows, memory matters more than time.
_HUGE_RECORD = 2_000_000


@dataclass(frozen=True)
class Monitored(Shown):
    """`values` has a row for each row of data; `sensors` has one for each day and input."""

    values: pd.DataFrame
    sensors: pd.DataFrame
    findings: tuple[Finding, ...]
    _envelope: envelopes.Envelope
    _inputs: pd.DataFrame
    _interval: timedelta
    _outputs: Mapping[str, Output]
    _settings: Settings
    _units: Mapping[str, str]

    def averages(self, corrections: Iterable[Correction] = ()) -> Averages:
        """Hourly and rolling averages, mass totals, the periods over the limits in the settings, and availability."""
        permit = Permit.stated(self._settings, self._outputs, self._units, self._envelope)
        averages = summarise(permit.hours(self.values, self._inputs, self._interval, corrections), permit)
        return replace(averages, findings=(*coarse_rows(self._interval), *averages.findings))

    @cached_property
    def exceedances(self) -> pd.DataFrame:
        """A row for each stretch of operation outside the envelope, with its start, end and worst value."""
        running = self._inputs[(self.values["status"] != "unit_off").to_numpy()]
        events = envelopes.exceedances(self._envelope, running, self._interval)
        return pd.DataFrame(map(asdict, events), columns=[field.name for field in fields(envelopes.Exceedance)])


@dataclass(frozen=True)
class Provisional:
    """The columns of `Monitored.values` as lists. The day's sensor evaluation may yet overturn an `ok`."""

    predictions: dict[str, list[Any]]
    status: list[str]
    reason: list[str]
    outside: Mapping[str, Mask]


def listed(values: Floats) -> list[float | None]:
    """With None where there is no value."""
    numbers, finite = values.tolist(), np.isfinite(values)
    if np.count_nonzero(finite) < len(values):
        for row in np.flatnonzero(~finite).tolist():
            numbers[row] = None
    return numbers


def _running_while_off(model: Model, frame: pd.DataFrame, off: Mask, interval: timedelta) -> Iterator[Finding]:
    """A dead fuel meter reads as a stop, and hours that are off count neither as valid nor as lost."""
    when, load = model.manifest.operation.when, model.manifest.operation.load
    if not load or load in columns_of(when) or not (seen := model.envelope.evidence.get(load)):
        return
    values, least = frame[load].to_numpy(), max(seen.percentiles[1], seen.percentiles[99] / 5)
    # A historian may hold the last load through a stop.
    times = frame.index[off & (values > least) & (np.diff(values, prepend=np.nan) != 0)]
    if len(times) > 2 and len(times) * interval >= clock.HOUR:
        message = (
            f"In {len(times):,} rows from {clock.show(times[0])} to {clock.show(times[-1])} the unit counts as off, "
            f"because {when} is not met, though {load} shows it running. Check {columns_of(when)[0]}. If the unit ran, "
            "those hours are monitor downtime."
        )
        yield Finding("running_while_off", message, "PS-16 6.1.8")


class Monitor:
    def __init__(
        self,
        model: Model | PathLike,
        certificates: Certificates = None,
        settings: Settings | None = None,
        others: Iterable[Certificate] = (),
    ) -> None:
        """`others` are certificates of the unit's other models."""
        self.model, self.settings = load_model(model), settings or Settings()
        self.assurance = Assurance(self.model, certificates, self.settings, others)
        self.envelope, self.required_columns = self.assurance.envelope, self.model.required_columns
        self._dead_at_zero = spoiled.dead_at_zero(self.model)

    @classmethod
    def without_standing(cls, model: Model, settings: Settings) -> "Monitor":
        """With no certificate and no QA history, so that a test sees values with no bias factor."""
        return cls(model, None, settings.model_copy(update={"qa": QualityAssurance()}))

    @property
    def memory(self) -> timedelta:
        """A day's results are the same from any data that begin at least this long before it, given the open faults."""
        return max(self.model.memory, timedelta(days=days_remembered(self.model) + 1))

    @property
    def live_memory(self) -> timedelta:
        """`provisional` needs the rows of this long before a new one, and `live_rows` more before those.

        Beyond `model.memory`, it needs only the rows whose inputs the new one repeats, and `live_rows` more.
        """
        return max(self.model.memory, stale.MEMORY)

    @property
    def live_rows(self) -> int:
        """See `live_memory`."""
        return stale.ROWS

    def _unpacked(self, data: Data) -> tuple[pd.DataFrame, timedelta, Mask, Mapping[str, Mask]]:
        """The rows, their interval, those in which the unit is off, and those outside each envelope."""
        frame, manifest = data.frame, self.model.manifest
        off, outside = is_false(manifest.operation.when, frame), envelopes.outside(self.envelope, frame)
        return frame, data.interval or manifest.development.interval, off, outside

    def sensor_warnings(self, data: Data, open_faults: OpenFaults | None = None) -> pd.DataFrame:
        """The sensor evaluation of the last day in `data` as far as it has gone, with a row for each input.

        The columns are those of `Monitored.sensors`, and `warning`: "fault" if data will be void should the day end
        like this, "advisory", or "". `data` should begin `memory` before that day; `open_faults` are as for `run`.
        """
        return part_day.warnings(self.model, *self._unpacked(data), self.settings, open_faults)

    def estimates(self, data: Data) -> pd.DataFrame:
        """Each input's estimate from the other sensors, in its own units, for each row on its own; NaN for none."""
        frame, interval, off, _ = self._unpacked(data)
        return part_day.estimates(self.model, frame, interval, off)

    def run(self, data: Data, open_faults: OpenFaults | None = None) -> Monitored:
        """Every row's values and status. `open_faults` carry on from an earlier run, for the days after theirs."""
        frame, interval, off, outside = self._unpacked(data)
        progress.report("Checking sensors")
        times = frame.index.asi8
        with ThreadPoolExecutor(1) as pool:
            # The graphs run outside Python, so on a long record they can do so while the sensors are checked.
            plain = {name: frame[name].to_numpy() for name in self.model.inputs}
            plain |= {name: frame[name].copy() for name in self.envelope.conditions}
            side_by_side = _LONG_RECORD < len(frame) < _HUGE_RECORD
            early = pool.submit(self.model.raw_values, plain, times) if side_by_side else None
            checked = check_sensors(self.model, frame, interval, off, outside, self.settings, open_faults)
            progress.report("Predicting")
            unfamiliar = self.model.input_findings(frame, ~off)
            raw = early.result() if early and checked.inputs is frame else self.model.raw_values(checked.inputs, times)
        if checked.inputs is not frame:
            outside = envelopes.outside(self.envelope, checked.inputs)
        statuses = self._input_statuses(checked.inputs, off, outside)
        positions = statuses.open_to("sensor_fault", checked.fault >= 0)
        statuses.flag_each("sensor_fault", positions, checked.fault[positions], checked.reasons)
        self._flag_spoiled(statuses, checked, times, off, raw)
        own, overall = self._values(raw, times, frame.index.tz, off, statuses)
        columns = {name: column.status if isinstance(column, Statuses) else column for name, column in own.items()}
        columns |= {"status": overall.status, "reason": overall.reason}
        if checked.reconciled is not None:
            columns["reconciled"] = checked.reconciled
        values = pd.DataFrame(columns, index=frame.index, copy=False)
        findings = (*data.findings, *checked.findings, *unfamiliar)
        findings += (*_running_while_off(self.model, frame, off, interval), *self.assurance.findings(frame.index[-1]))
        for name, derived in self.model.manifest.derived.items():
            findings += (*derived.derivation.findings(name, self.envelope.conditions),)
        given = self.envelope, frame, interval, self.model.outputs, self.settings, data.units
        return Monitored(values, checked.table, findings, *given)

    def provisional(self, inputs: Columns, times: Micros, zone: tzinfo | None) -> Provisional:
        """All that `run` does but the sensor evaluation, which needs the whole day. It is quick for a single row.

        `times` are in order, in microseconds since 1970: in UTC if there is a `zone`, else by the wall clock.
        """
        off, outside = is_false(self.model.manifest.operation.when, inputs), envelopes.outside(self.envelope, inputs)
        statuses = self._input_statuses(inputs, off, outside)
        statuses.flag("sensor_fault", stale.stale(self.model, inputs, times, off), stale.REASON)
        self._flag_zeros(statuses, inputs, off)
        own, overall = self._values(self.model.raw_values(inputs, times), times, zone, off, statuses)
        columns = {name: c.status_list() if isinstance(c, Statuses) else listed(c) for name, c in own.items()}
        return Provisional(columns, overall.status_list(), overall.reason_list(), outside)

    def _input_statuses(self, inputs: Columns, off: Mask, outside: Mapping[str, Mask]) -> Statuses:
        statuses = Statuses(len(off))
        statuses.flag("unit_off", off, f"not operating: {self.model.manifest.operation.when} is not met")
        for name in self.required_columns:
            column = inputs[name]
            missing = np.isnan(column) if column.dtype == np.float64 else pd.isna(column)
            statuses.flag("missing_input", np.asarray(missing), f"{name} is missing")
        self._flag_outside(statuses, inputs, outside)
        return statuses

    def _flag_zeros(self, statuses: Statuses, inputs: Columns, off: Mask) -> dict[str, Mask]:
        dead = spoiled.zeros(self._dead_at_zero, inputs, off)
        for name, rows in dead.items():
            reason = f"{name} reads exactly 0, as a dead sensor does, and never did in the development data"
            statuses.flag("sensor_fault", rows, reason)
        return dead

    def _flag_spoiled(
        self, statuses: Statuses, checked: Checked, times: Micros, off: Mask, raw: Mapping[str, Floats]
    ) -> None:
        bad = self._flag_zeros(statuses, checked.inputs, off)
        if not self.model.memory:
            return
        for name, rows in spoiled.void_readings(checked.table, checked.inputs.index, checked.fault >= 0).items():
            bad[name] = rows | bad.get(name, False)
        for name, rows in spoiled.after_faults(self.model, checked.inputs, times, raw, bad, statuses.unflagged):
            statuses.flag("sensor_fault", rows, f"the value still rests on void readings of {name}")

    def _values(
        self, raw: Mapping[str, Floats], times: Micros, zone: tzinfo | None, off: Mask, statuses: Statuses
    ) -> tuple[dict[str, Floats | Statuses], Statuses]:
        columns: dict[str, Floats | Statuses] = {}
        overall, several = statuses.copy(), len(self.model.outputs) > 1
        standings = self.assurance.at(times, zone, ~off)
        for name, values in raw.items():
            own, standing = statuses.copy() if several else overall, standings[name]
            values = (values * standing.factor[:, None]).round(self.model.outputs[name].decimals + 3)
            no_value, uncertified = statuses.unflagged & ~np.isfinite(values[:, 0]), standing.cause >= 0
            for flagged in (own, overall) if several else (overall,):
                flagged.flag("missing_input", no_value, f"{name} cannot be computed from these inputs")
                if np.count_nonzero(uncertified):
                    positions = flagged.open_to("uncertified", uncertified)
                    flagged.flag_each("uncertified", positions, standing.cause[positions], standing.reasons)
            columns |= {name: values[:, 0], f"{name}_low": values[:, 1], f"{name}_high": values[:, 2]}
            if several:
                columns[f"{name}_status"] = own
        return columns, overall

    def _flag_outside(self, statuses: Statuses, inputs: Columns, outside: Mapping[str, Mask]) -> None:
        for name, rows in outside.items():
            if not np.count_nonzero(rows) or not len(positions := statuses.open_to("out_of_envelope", rows)):
                continue
            which, seen = pd.factorize(np.asarray(inputs[name])[positions])
            if limits := self.envelope.ranges.get(name):
                below, above = (f"is below its minimum {limits.low:.12g}", f"is above its maximum {limits.high:.12g}")
                reasons = [f"{name} {value:.12g} {below if value < limits.low else above}" for value in seen.tolist()]
            else:
                allowed = ", ".join(self.envelope.conditions[name])
                reasons = [f"{name} '{value}' is not among those allowed ({allowed})" for value in seen]
            statuses.flag_each("out_of_envelope", positions, which, reasons)
