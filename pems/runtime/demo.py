"""The service on a simulated unit, live."""

import threading
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd

from pems.base import clock
from pems.base.errors import InputError
from pems.modelfile import Model
from pems.monitoring.assurance import Certificates
from pems.plant_db.alarms import log
from pems.plant_db.schema import connect
from pems.runtime.service import Service, sole_use
from pems.runtime.startup import Served, logging_to_stderr, serving
from pems.runtime.web.past import ReportWriter
from pems.settings import Settings, updated

_LIVE_STEP = timedelta(seconds=5)


def serve_simulated(
    model: Model,
    certificates: Certificates,
    settings: Settings,
    plant: pd.DataFrame,
    db: Path,
    port: int,
    write_report: ReportWriter | None = None,
) -> Served:
    """Moves `plant` by whole days so that its last day but one is today, records its past, and plays the rest live.

    An earlier demo's database is replaced.
    """
    _remove_earlier(db)
    plant = plant.select_dtypes("number").tz_localize(None)
    days = clock.days(plant.index).unique()
    plant.index += pd.Timestamp.now().normalize() - days[max(len(days) - 2, 0)]
    service_settings = {"db": db, "port": port, "interval": _LIVE_STEP}
    settings = updated(settings, {"service": service_settings, "site": {"simulated": True}})
    stopping = threading.Event()
    with logging_to_stderr(), serving(model, certificates, settings, None, write_report) as (service, server):
        past = plant[plant.index <= datetime.now()]
        log.info("Recording %d simulated samples, and evaluating their days.", len(past))
        service.record_table(past, "simulated")
        service.settle()
        feeding = threading.Thread(target=_feed, args=(service, plant, stopping), daemon=True)
        feeding.start()
        try:
            server.run()
        finally:
            stopping.set()
            feeding.join()
    return Served(service.path, service.recorder.counts.total())


def _feed(service: Service, plant: pd.DataFrame, stopping: threading.Event) -> None:
    """Between two rows the values move in a straight line, so that the page has something new every few seconds."""
    while not stopping.wait(_LIVE_STEP.total_seconds()):
        now = datetime.now().replace(microsecond=0)
        if (after := plant.index.searchsorted(now, side="right")) >= len(plant):
            log.info("The simulated data have come to their end.")
            return
        share = (now - plant.index[after - 1]) / (plant.index[after] - plant.index[after - 1])
        values = (plant.iloc[after - 1] * (1 - share) + plant.iloc[after] * share).round(2)
        try:
            service.record([{"timestamp": now, "values": values.to_dict()}], "simulated")
        except InputError as error:
            log.error("%s", error)


def _remove_earlier(db: Path) -> None:
    if not db.exists():
        return
    with closing(sole_use(db)):
        with closing(connect(db)) as connection:
            real = connection.execute("SELECT 1 FROM samples WHERE source != 'simulated' LIMIT 1").fetchone()
        if real:
            raise InputError(f"{db} holds samples that the demo did not make. Give the demo another folder.")
        for ending in ("", "-wal", "-shm", "-entries"):
            Path(f"{db}{ending}").unlink(missing_ok=True)
