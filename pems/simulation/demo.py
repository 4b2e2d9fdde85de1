"""`demo`: the whole job on a simulated unit, by the same calls that a user makes."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from certification.ps16 import Result
from pems.api.stack_tests import certify
from pems.base import progress
from pems.base.errors import InputError, some
from pems.base.files import PathLike, write_bytes
from pems.base.results import Shown
from pems.base.table_files import write_table
from pems.compliance.ps16.stack_test import StackTest
from pems.development.training import train
from pems.modelfile import Model
from pems.monitoring import Monitored, predict
from pems.reading import read
from pems.reports import write_report
from pems.settings import Settings, load_settings
from pems.simulation import ageing
from pems.simulation.examples import NAMES, Examples, write_examples
from pems.simulation.papers import PAPERS, write_papers
from pems.simulation.summer import SUMMER_OUTPUTS, Aged, as_if_today, through_the_summer

TRAINING_DAYS = 35
FAILURE = datetime(2025, 4, 22, 12)
_MARKER = "SIMULATED.txt"

OUTPUTS = {
    "certification.pdf": "the certification report",
    "certification.html": "the same, as one web page",
    "training.html": "the training report",
    **PAPERS,
    "unit.pems": "the frozen model",
    "certificate.json": "its certificate",
    "evidence.zip": "all that an agency needs for `pems verify`",
    "predictions.csv": "a value and a status for each minute",
    "sensors.csv": "each day's sensor evaluation",
    "exceedances.csv": "each envelope exceedance",
    **SUMMER_OUTPUTS,
}


@dataclass(frozen=True)
class Demonstration(Shown):
    folder: Path
    examples: Examples
    settings: Settings
    model: Model
    test: StackTest[Result]
    monitored: Monitored
    aged: Aged


def demo(out: PathLike = "pems-demo") -> Demonstration:
    """Simulate a boiler; train, stack-test and certify a PEMS for it; monitor it through three faults; retune it.

    Args:
        out: The folder for the data and the results. Only an earlier demo's files are overwritten.

    Returns:
        The folder, with the settings, the model, the stack test, the monitored values and the model as it aged.
    """
    folder = Path(out)
    taken = [name for name in (*NAMES, *ageing.NAMES, *OUTPUTS) if (folder / name).exists()]
    if taken and not (folder / _MARKER).exists():
        raise InputError(f"{folder} already holds {some(taken)}, which the demo would overwrite. Give another --out.")
    write_bytes(
        folder / _MARKER, b"Everything in this folder is simulated. `pems demo` wrote it, and may overwrite it.\n"
    )
    progress.report("Simulating a boiler")
    kept = _service_tables(folder / "unit.toml")
    files = write_examples(folder, TRAINING_DAYS, failure=FAILURE)
    if kept:
        write_bytes(files.settings, Path(files.settings).read_bytes() + b"\n" + kept)
    settings = load_settings(files.settings)

    model = train(files.history, settings)
    model.save(folder / "unit.pems")
    write_report(model, folder / "training.html")

    test = certify(files.runs, settings, model=model, data=files.test_day)
    test.certificate.save(folder / "certificate.json")
    test.save_evidence(folder / "evidence.zip")
    write_report(test, folder / "certification.html")
    write_report(test, folder / "certification.pdf")
    write_papers(folder, settings, model, test.certificate)

    monitored = predict(model, files.later, settings, certificates=test.certificate)
    write_table(monitored.values, folder / "predictions.csv")
    write_table(monitored.sensors, folder / "sensors.csv")
    write_table(monitored.exceedances, folder / "exceedances.csv")

    progress.report("Letting the burner wear")
    aged = through_the_summer(folder, ageing.write_summer(folder), model, test.certificate, settings)
    return Demonstration(folder, files, settings, model, test, monitored, aged)


def _service_tables(earlier: Path) -> bytes:
    """What a user has added for the service, such as users, outlasts the writing of a new `unit.toml`."""
    tables = re.split(rb"(?m)^(?=\[)", earlier.read_bytes()) if earlier.is_file() else []
    return b"".join(table for table in tables if re.match(rb"\[service[.\]]", table))


def serve(done: Demonstration, port: int) -> None:
    """Runs the service on the demo's unit until it is interrupted, with the drift just found and an audit in doubt."""
    from pems.api.serving import write_periodic_report
    from pems.runtime.demo import serve_simulated

    progress.report(None)
    plant = read(done.examples.later, done.settings).frame
    plant = plant[plant.index < done.examples.drift_begins + timedelta(days=5)]
    db, summer = done.folder / "plant.db", ageing.Summer.within(done.folder)
    settings = as_if_today(done.folder / "live-qa.json", done.examples, summer, done.model, done.settings)
    serve_simulated(done.model, None, settings, plant, db, port, write_periodic_report)
