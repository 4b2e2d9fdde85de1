"""What the service's own record shows of 40 CFR 75.42 to 75.46."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from certification import part75
from certification.part75.reliability import Availability, availability
from pems.base import clock
from pems.base.files import PathLike
from pems.compliance.ecmps.nox_hours import filled_hours
from pems.compliance.periodic.sources import from_database
from pems.records.history import History
from pems.settings import Settings


@dataclass(frozen=True)
class ServiceRecord:
    """`hours` are the final ones from the first that was quality-assured, as `filled_hours` gives them if it can.

    `models` is the number of models that the service has run.
    """

    hours: pd.DataFrame
    availability: Availability
    models: int


def service_record(db: PathLike, output: str, settings: Settings, history: History | None) -> ServiceRecord | None:
    """None if no hour is quality-assured yet."""
    source = from_database(db, settings, None, history)
    hours = source.hours[~source.hours["provisional"]]
    if output not in hours or not (valid := (hours[f"{output}_status"] == "ok").to_numpy()).any():
        return None
    hours = hours[np.maximum.accumulate(valid)]
    table = pd.DataFrame({"minutes": hours["operating_minutes"], "adjusted": hours[output]})
    if stated := source.permit.substitution.get(output):
        table = filled_hours(table.assign(load=hours[f"{output}_load"]), stated)
    running = hours[output][hours["operating_minutes"] > 0]
    listed = [part75.Hour(clock.plain(time), pems=None if pd.isna(v) else v) for time, v in running.items()]
    first, last = map(clock.plain, hours.index[[0, -1]])
    found = availability(listed, first, last, part75.Options(units=source.permit.outputs[output].units))
    return ServiceRecord(table.assign(status=hours[f"{output}_status"]), found, len(source.models))
