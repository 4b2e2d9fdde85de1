"""`evaluate_sensors`: the daily evaluation of a record, with what it can and cannot see."""

from dataclasses import dataclass, field

import pandas as pd

from certification import Finding
from pems.base import clock
from pems.base.files import PathLike
from pems.base.results import Shown
from pems.modelfile import Model
from pems.monitoring.assurance import Certificates
from pems.monitoring.batch import read_for
from pems.monitoring.monitor import Monitor
from pems.monitoring.sensors.alert_test import AlertTest, run_alert_test
from pems.monitoring.sensors.capability import Capability, capabilities
from pems.reading import Data, DataLike
from pems.settings import Settings, Site
from sensor_eval.daily import COLUMNS


@dataclass(frozen=True)
class SensorEvaluation(Shown):
    """`table` has a row for each day and sensor, and `inputs` the smallest fault that each input would show.

    `void_hours` is the operating time whose values have the status `sensor_fault`.
    """

    table: pd.DataFrame = field(repr=False)
    inputs: tuple[Capability, ...]
    alert_test: AlertTest | None
    findings: tuple[Finding, ...]
    model: Model
    site: Site = field(repr=False)
    data: Data | None = field(repr=False)
    void_hours: float = 0.0


def evaluate_sensors(
    model: Model | PathLike,
    data: DataLike | None = None,
    settings: Settings | None = None,
    *,
    certificates: Certificates = None,
    alert_test: bool = False,
) -> SensorEvaluation:
    """Check every input on every operating day (PS-16 6.1.8, 9.2), just as `predict` does.

    Args:
        model: A model, or the path of its file.
        data: Process data: a file, several files or a table. The alert test needs none.
        settings: How to read the data, with any spot checks and the approval of reconciled data.
        certificates: They matter only where one narrows the envelope.
        alert_test: Also put faults into each input, and record the response (9.1).

    Returns:
        Each sensor's status on each day (`ok`, `advisory`, `defective` or `not_evaluated`), with the evidence.
    """
    monitor = Monitor(model, certificates, settings)
    model, read = monitor.model, None if data is None else read_for(monitor.model, data, settings)
    table, findings = pd.DataFrame(columns=list(COLUMNS)).astype({"voids_day": bool}), list[Finding]()
    void_hours = 0.0
    if read is not None:
        monitored = monitor.run(read)
        table, findings = monitored.sensors, list(monitored.findings)
        interval = read.interval or model.manifest.development.interval
        void_hours = int((monitored.values["status"] == "sensor_fault").sum()) * interval / clock.HOUR
    tested = run_alert_test(model, read) if alert_test else None
    if tested and tested.verdict == "invalid":
        message = "The alert test found no day on which every sensor is ok. Give a full day of healthy operation."
        findings.append(Finding("alert_test_no_day", message, "PS-16 9.1", "error"))
    site = monitor.settings.site.over(model.manifest.site)
    return SensorEvaluation(table, capabilities(model), tested, tuple(findings), model, site, read, void_hours)
