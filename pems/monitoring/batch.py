"""`predict`: the monitor over files."""

from collections.abc import Collection
from dataclasses import replace

from pems.base.files import PathLike
from pems.modelfile import Model
from pems.monitoring.assurance import Certificates
from pems.monitoring.averages.limits import process_columns
from pems.monitoring.monitor import Monitor, Monitored
from pems.monitoring.scales import other_scales
from pems.monitoring.sensors.daily_check import witnesses
from pems.reading import Data, DataLike
from pems.reading.column_units import ReadingFor
from pems.reading.series import read_columns
from pems.reading.units import split_heading
from pems.settings import DataSettings, Settings, updated


def model_units(model: Model) -> dict[str, str]:
    """The units in which the model knows its columns: as it stores them, or else as their headings said."""
    manifest = model.manifest
    headings = {name: manifest.data.aliases.get(name, name) for name in (*model.required_columns, *witnesses(model))}
    headed = {name: units for name, heading in headings.items() if (units := split_heading(heading)[1])}
    return headed | manifest.input_units | {name: target.units for name, target in manifest.targets.items()}


def reading_settings(model: Model, settings: Settings | None) -> DataSettings:
    """The model's aliases and clock, under whatever is stated now. Columns are read in the model's units."""
    stated = updated(model.manifest.data, settings.data.model_dump(exclude_defaults=True) if settings else {})
    return ReadingFor(**stated.model_dump(exclude_unset=True), user="the model", needs=model_units(model))


def read_for(model: Model, data: DataLike, settings: Settings | None, also: Collection[str] = ()) -> Data:
    """The columns that the model needs, in its units, and `also` these, which may hold numbers or words."""
    read = read_columns(
        data,
        reading_settings(model, settings),
        numbers=model.inputs,
        words=list(model.envelope.conditions),
        either=[*model.required_columns, *also],
        optional=witnesses(model),
    )
    return replace(read, findings=(*other_scales(model, read, model_units(model)), *read.findings))


def read_for_permit(monitor: Monitor, data: DataLike) -> Data:
    """With the columns that the emission limits depend on."""
    settings, model = monitor.settings, monitor.model
    return read_for(model, data, settings, process_columns(settings, model.outputs))


def predict(
    model: Model | PathLike, data: DataLike, settings: Settings | None = None, *, certificates: Certificates = None
) -> Monitored:
    """Predict every row, check the sensors day by day, and give each value its status.

    Only `ok` is quality-assured, and nothing is `ok` without a passing certificate for this very model.

    Args:
        model: A model, or the path of its file.
        data: Process data: a file, several files or a table. The sensor checks look back over the days before
            each day, so give a record whole, and not day by day.
        settings: How to read the data, the permit's limits, the QA history, spot checks and approvals.
        certificates: The model's certificates, or the paths of their files.

    Returns:
        Each row's values, 90 % intervals, status and reason, and each sensor's status on each day.
    """
    monitor = Monitor(model, certificates, settings)
    monitored = monitor.run(read_for_permit(monitor, data))
    return replace(monitored, findings=(*monitored.findings, *monitor.assurance.lacking(monitored.values.index.tz)))
