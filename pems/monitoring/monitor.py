"""The one monitor, which batch prediction, the stack tests, the MLflow model and the service share."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from datetime import timedelta
from functools import cached_property

import pandas as pd

import envelopes
from certification import Finding
from pems import progress
from pems.files import PathLike
from pems.modelfile import Model, load_model
from pems.monitoring.standing import Assurance, Certificates
from pems.monitoring.statuses import Mask, Statuses
from pems.operation import is_false
from pems.reading import Data
from pems.sensor_checks.checking import Checked, check_sensors, days_remembered
from pems.settings import Settings


@dataclass(frozen=True)
class Monitored:
    """`values` has a row for each row of data; `sensors` has one for each day and input."""

    values: pd.DataFrame
    sensors: pd.DataFrame
    findings: tuple[Finding, ...]
    _envelope: envelopes.Envelope
    _inputs: pd.DataFrame
    _interval: timedelta

    @cached_property
    def exceedances(self) -> pd.DataFrame:
        """A row for each stretch of operation outside the envelope, with its start, end and worst value."""
        running = self._inputs[(self.values["status"] != "unit_off").to_numpy()]
        events = envelopes.exceedances(self._envelope, running, self._interval)
        return pd.DataFrame(map(asdict, events), columns=[field.name for field in fields(envelopes.Exceedance)])


class Monitor:
    def __init__(
        self, model: Model | PathLike, certificates: Certificates = None, settings: Settings | None = None
    ) -> None:
        self.model, self.settings = load_model(model), settings or Settings()
        self.assurance = Assurance(self.model, certificates, self.settings)
        self.envelope = self.assurance.envelope

    @property
    def memory(self) -> timedelta:
        """A day's results are the same from any data that begin at least this long before it."""
        return max(self.model.memory, timedelta(days=days_remembered(self.model) + 1))

    def run(self, data: Data) -> Monitored:
        frame, interval = data.frame, data.interval or self.model.manifest.development.interval
        off = is_false(self.model.manifest.operation.when, frame)
        outside = envelopes.outside(self.envelope, frame)
        progress.report("Checking sensors")
        checked = check_sensors(self.model, frame, interval, off, outside, self.settings)
        if checked.inputs is not frame:
            outside = envelopes.outside(self.envelope, checked.inputs)
        progress.report("Predicting")
        values = self._values(checked, off, outside)
        findings = (*data.findings, *checked.findings, *self.model.input_findings(frame, ~off))
        return Monitored(values, checked.table, findings, self.envelope, frame, interval)

    def _values(self, checked: Checked, off: Mask, outside: Mapping[str, Mask]) -> pd.DataFrame:
        frame, statuses = checked.inputs, Statuses(len(checked.inputs))
        statuses.flag("unit_off", off, f"not operating: {self.model.manifest.operation.when} is not met")
        for name in self.model.required_columns:
            statuses.flag("missing_input", frame[name].isna().to_numpy(), f"{name} is missing")
        self._flag_outside(statuses, frame, outside)
        positions = statuses.open_to("sensor_fault", checked.fault >= 0)
        statuses.flag_each("sensor_fault", positions, checked.fault[positions], checked.reasons)

        columns: dict[str, object] = {}
        overall, times = statuses.copy(), frame.index.asi8
        for name, values in self.model.raw_values(frame, times).items():
            own, standing = statuses.copy(), self.assurance.at(name, times, frame.index.tz, ~off)
            values = (values * standing.factor[:, None]).round(self.model.outputs[name].decimals + 3)
            for flagged in (own, overall):
                positions = flagged.open_to("uncertified", standing.cause >= 0)
                flagged.flag_each("uncertified", positions, standing.cause[positions], standing.reasons)
            columns |= {name: values[:, 0], f"{name}_low": values[:, 1], f"{name}_high": values[:, 2]}
            if len(self.model.outputs) > 1:
                columns[f"{name}_status"] = own.status
        columns |= {"status": overall.status, "reason": overall.reason}
        if checked.reconciled is not None:
            columns["reconciled"] = checked.reconciled
        return pd.DataFrame(columns, index=frame.index, copy=False)

    def _flag_outside(self, statuses: Statuses, frame: pd.DataFrame, outside: Mapping[str, Mask]) -> None:
        for name, rows in outside.items():
            if not len(positions := statuses.open_to("out_of_envelope", rows)):
                continue
            which, seen = pd.factorize(frame[name].to_numpy()[positions])
            if limits := self.envelope.ranges.get(name):
                below, above = (f"is below its minimum {limits.low:.12g}", f"is above its maximum {limits.high:.12g}")
                reasons = [f"{name} {value:.12g} {below if value < limits.low else above}" for value in seen.tolist()]
            else:
                allowed = ", ".join(self.envelope.conditions[name])
                reasons = [f"{name} '{value}' is not among those allowed ({allowed})" for value in seen]
            statuses.flag_each("out_of_envelope", positions, which, reasons)
