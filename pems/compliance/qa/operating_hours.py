"""Finding from plant data when the unit ran."""

from datetime import tzinfo
from typing import TYPE_CHECKING

from pems.base import clock
from pems.base.errors import InputError
from pems.base.files import PathLike
from pems.reading import DataLike
from pems.reading.series import read_columns
from pems.records.certificate import Certificate, parse_certificate
from pems.records.idle_hours import Seen
from pems.settings import Settings
from pems.settings.operation import columns_of, is_false

if TYPE_CHECKING:
    from pems.modelfile import Model


def plant_zone(settings: Settings) -> tzinfo | None:
    name = settings.data.clock or settings.data.timezone
    return clock.zone(name) if name else None


def observe_database(path: PathLike) -> tuple[Seen, tzinfo | None, list[Certificate]]:
    """With the certificates under which the service last ran."""
    from pems.plant_db.database import Database
    from pems.plant_db.timeline import periods_of

    database = Database(path)
    with database.reading() as queries:
        stored = [each["file"] for period in periods_of(queries)[-1:] for each in period.body["certificates"]]
        certificates = [parse_certificate(queries.file(file), f"A certificate in {path}") for file in stored]
    return database.operation(), database.zone, certificates


def observe(data: DataLike, model: "Model | PathLike | None", settings: Settings) -> tuple[Seen, tzinfo | None]:
    """The operating condition is the model's, or else the one in the settings."""
    when, reading = settings.operation.when, settings.data
    if model is not None:
        from pems.modelfile import load_model
        from pems.monitoring.batch import reading_settings

        model = load_model(model)
        when, reading = model.manifest.operation.when or when, reading_settings(model, settings)
    if when is None:
        raise InputError("Nothing says when the unit runs. Give a condition, such as --operating 'Load > 5'.")
    frame = read_columns(data, reading, either=columns_of(when)).frame
    return Seen.in_rows(frame.index, is_false(when, frame)), frame.index.tz
