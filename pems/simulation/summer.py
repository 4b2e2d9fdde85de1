"""The demo's model as it ages: readings and an audit show the trend, and a retune heads the failure off."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path

import pandas as pd

from certification.ps16 import Result
from pems.api.stack_tests import certify, raa
from pems.compliance.ps16.stack_test import StackTest
from pems.compliance.qa.entries import record_certificate
from pems.compliance.qa.status import Status, status
from pems.modelfile import Model
from pems.reading import read
from pems.records.certificate import Certificate
from pems.reports import write_report
from pems.settings import Settings, updated
from pems.simulation.ageing import Summer
from pems.simulation.examples import Examples
from pems.upkeep.readings import record_readings
from pems.upkeep.retuning import retune

WARNED_ON = date(2025, 8, 7)
SUMMER_OUTPUTS = {
    "status.html": "the model's error by August, and the chance of passing the next audit",
    "retuned.pems": "the retuned model",
    "qa.json": "the QA history of both models",
}


@dataclass(frozen=True)
class Aged:
    """`warned` is the status before the retune."""

    warned: Status
    retuned: Model
    retest: StackTest[Result]


def through_the_summer(folder: Path, files: Summer, model: Model, certificate: Certificate, settings: Settings) -> Aged:
    settings = _with_new_history(folder / "qa.json", settings)
    record_certificate(certificate, settings)
    process = read(files.process, settings)
    raa(files.audit, settings, model=model, data=process)
    record_readings(files.readings, settings, model=model, data=process)
    write_report(warned := status(settings, on=WARNED_ON), folder / "status.html")
    retuned = retune(model, files.campaign, settings)
    (folder / "retuned.pems").unlink(missing_ok=True)
    retuned.save(folder / "retuned.pems")
    return Aged(warned, retuned, certify(files.retest, settings, model=retuned, data=process))


def as_if_today(history: Path, first: Examples, files: Summer, model: Model, settings: Settings) -> Settings:
    """Settings with a QA history of the same tests and readings, moved so that the warning came today."""
    settings, shift = _with_new_history(history, settings), timedelta(days=(datetime.now().date() - WARNED_ON).days)

    def rows(path: Path) -> pd.DataFrame:
        return read(path, settings).frame.shift(freq=shift)

    def runs(path: Path) -> pd.DataFrame:
        table = pd.read_csv(path, parse_dates=["start", "end"])
        return table.assign(start=table["start"] + shift, end=table["end"] + shift)

    certify(runs(first.runs), settings, model=model, data=rows(first.test_day))
    raa(runs(files.audit), settings, model=model, data=(process := rows(files.process)))
    record_readings(rows(files.readings), settings, model=model, data=process)
    return settings


def _with_new_history(path: Path, settings: Settings) -> Settings:
    path.unlink(missing_ok=True)
    return updated(settings, {"qa": {"history": path}})
