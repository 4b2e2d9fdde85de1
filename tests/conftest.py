"""Fixtures that tests of several parts share. The boiler is simulated."""

import json
import os
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

# Tests run side by side, and thread pools that fight over the cores are many times slower.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import pems
from pems.cli import main
from pems.simulation import boiler

settings.register_profile(
    "quick", derandomize=True, max_examples=40, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")
ROOT = Path(__file__).parent.parent


def pytest_collection_modifyitems(items):
    """The notebooks take longest, so they go first, and the other worker is not left idle at the end."""
    items.sort(key=lambda item: item.path.name != "test_notebooks.py")


@pytest.fixture(scope="session")
def reference_data():
    folder = Path(os.environ.get("PEMS_REFERENCE_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        reason = f"The public reference data are not in {folder}; set PEMS_REFERENCE_DATA."
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return folder.resolve()


@pytest.fixture(scope="session")
def cases():
    return ROOT / "tests" / "cases"


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `pems` in this process, in a scratch folder. A fault in the product raises."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PEMS_TRACEBACK", "1")

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Ran(stopped.value.code, *capsys.readouterr())

    return run


@dataclass
class Unit:
    """A NOx model with a passing certificate. `later` is the three healthy days after its stack test."""

    settings: object
    training: pd.DataFrame
    test_day: pd.DataFrame
    later: pd.DataFrame
    runs: pd.DataFrame
    model: object
    certificate: object
    model_file: Path
    certificate_file: Path


@pytest.fixture(scope="session")
def unit(tmp_path_factory):
    """Shared by all tests: copy a table before changing it."""
    day, levels = datetime(2025, 3, 17), {"low": 0.4, "mid": 0.65, "high": 0.9}
    begins = {level: day + timedelta(hours=6 + 5 * n) for n, level in enumerate(levels)}
    firing = {(begin, begin + timedelta(hours=5)): levels[level] for level, begin in begins.items()}
    simulated = boiler.simulate(18, seed=1, firing=firing)
    starts = {level: [begin + timedelta(minutes=50 + 25 * n) for n in range(9)] for level, begin in begins.items()}
    runs = boiler.stack_test_runs(simulated, starts, reads_high=0.03)
    ambient = {"AirTemp": (20, 100), "Humidity": (5, 100), "StackTemp": (50, 420), "Windbox": (0, 14), "FGR": (0, 30)}
    ranges = {n: {"low": a, "high": b, "basis": "vendor", "reference": "simulated"} for n, (a, b) in ambient.items()}
    stated = pems.load_settings(
        site={"facility": "Simulated plant", "unit": "Boiler 1", "simulated": True},
        operation={"when": "Gas > 5", "load": "Steam"},
        targets={"NOx": {"units": "ppm", "span": 100, "standard": 60}},
        model={"inputs": boiler.INPUTS, "family": "polynomial"},
        envelope={"ranges": ranges},
        certification={"purpose": "compliance"},
    )
    plant = simulated.plant
    training, test_day, later = plant[:"2025-03-16"], plant.loc["2025-03-17"], plant["2025-03-18":]
    model = pems.train(training, stated)
    certificate = pems.certify(runs, stated, model=model, data=test_day).certificate
    assert certificate.verdict == "pass"
    folder = tmp_path_factory.mktemp("unit")
    model.save(folder / "unit.pems")
    certificate.save(folder / "certificate.json")
    files = folder / "unit.pems", folder / "certificate.json"
    return Unit(stated, training, test_day, later, runs, model, certificate, *files)


@pytest.fixture
def db(tmp_path):
    return tmp_path / "plant.db"


@pytest.fixture
def open_service(unit, db):
    """Opens a service on `db`, by default the certified unit's, with any tables of settings."""
    return lambda certificates=unit.certificate, model=unit.model, **tables: pems.runtime.Service(
        model, certificates, pems.load_settings(**tables), db=db
    )
