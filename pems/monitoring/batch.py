"""`predict`: the monitor over files."""

from dataclasses import replace

from pems.base.files import PathLike
from pems.modelfile import Model
from pems.monitoring.assurance import Certificates
from pems.monitoring.monitor import Monitor, Monitored
from pems.monitoring.sensors.daily_check import witnesses
from pems.reading import Data, DataLike
from pems.reading.series import read_columns
from pems.settings import DataSettings, Settings, updated


def reading_settings(model: Model, settings: Settings | None) -> DataSettings:
    """The model's aliases and clock, under whatever is stated now."""
    return updated(model.manifest.data, settings.data.model_dump(exclude_defaults=True) if settings else {})


def read_for(model: Model, data: DataLike, settings: Settings | None) -> Data:
    return read_columns(
        data,
        reading_settings(model, settings),
        numbers=model.inputs,
        words=list(model.envelope.conditions),
        either=model.required_columns,
        optional=witnesses(model),
    )


def predict(
    model: Model | PathLike, data: DataLike, settings: Settings | None = None, *, certificates: Certificates = None
) -> Monitored:
    """Predict every row, check the sensors day by day, and give each value its status.

    Only `ok` is quality-assured, and nothing is `ok` without a passing certificate for this very model.
    """
    monitor = Monitor(model, certificates, settings)
    monitored = monitor.run(read_for(monitor.model, data, settings))
    return replace(monitored, findings=(*monitored.findings, *monitor.assurance.lacking()))
