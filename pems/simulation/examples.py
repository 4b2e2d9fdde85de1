"""A simulated unit's files, as a plant and a stack tester would hand them over."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd

from pems.base.files import PathLike, write_bytes
from pems.base.table_files import write_table
from pems.simulation.boiler import UNITS, Simulation, simulate, stack_test_runs

NAMES = ("unit.toml", "history.csv", "test-day.csv", "runs.csv", "later.csv", "audit.csv", "failed-audit.csv")
DRIFTING_SENSOR, FAILING_SENSOR = "Air", "FGR"
TEST_DAY = datetime(2025, 4, 15)
_LEVELS = {"low": 0.4, "mid": 0.65, "high": 0.92}
_RUN_MINUTES = 25
_MONITORED_DAYS = 12
_DRIFT_A_DAY, _FAILED_GAIN = 0.015, 0.7
# The plant's analyser, and so the model, reads a little under the reference method.
ANALYSER_ERROR = 0.02
_FAILING_ERROR = 0.35

SETTINGS = """\
# A simulated unit. The manual's Settings page explains every key.
version = 1

[site]
facility = "Simulated steam plant"
unit = "Boiler 1"
description = "Gas-fired boiler with flue-gas recirculation, 200 klb/h of steam"
reference_method = "EPA Method 7E (simulated)"
data_recorder = "Digital"
simulated = true

[operation]
when = "Gas > 5"
load = "Steam"

[targets.NOx]
units = "ppm"
span = 100
standard = 60

[model]
inputs = ["Steam", "Gas", "Air", "FGR", "Windbox", "StackTemp", "AirTemp", "Humidity"]

# A few weeks of data do not show every weather, so these ranges rest on engineering (PS-16 6.1.2).
[envelope.ranges]
AirTemp = { low = 30, high = 95, basis = "engineering", reference = "the simulated site's design weather" }
Humidity = { low = 10, high = 100, basis = "engineering", reference = "the simulated site's design weather" }
StackTemp = { high = 420, basis = "engineering", reference = "the simulated boiler's heat balance" }
Windbox = { high = 13, basis = "engineering", reference = "the simulated fan's curve" }

[certification]
purpose = "compliance"
max_load = 200
"""


@dataclass(frozen=True)
class Examples:
    """`later` follows the stack test. It has an hour of overfiring, and from `drift_begins` a drifting sensor."""

    settings: Path
    history: Path
    test_day: Path
    runs: Path
    later: Path
    audit: Path
    overfiring_begins: datetime
    drift_begins: datetime


def write_examples(folder: PathLike, training_days: int, minutes: int = 1, failure: datetime | None = None) -> Examples:
    """Rows are averages over `minutes`. From `failure`, another sensor reads low for the rest of that day."""
    settings, history, test_day, runs, later, audit, failed_audit = (Path(folder, name) for name in NAMES)
    begins, firing = stepped(TEST_DAY)
    after = TEST_DAY + timedelta(days=1)
    overfiring, drift, audited = (after + timedelta(days=d, hours=h) for d, h in ((2, 14), (7, 0), (4, 9)))
    firing |= {(overfiring, overfiring + timedelta(hours=2)): 1.07, (audited, audited + timedelta(hours=3)): 0.7}
    simulation = simulate(training_days + 1 + _MONITORED_DAYS, 7, TEST_DAY - timedelta(days=training_days), firing)

    plant = simulation.plant.copy()
    days_drifting = ((plant.index - drift) / timedelta(days=1)).to_numpy().clip(0)
    plant[DRIFTING_SENSOR] *= 1 + _DRIFT_A_DAY * days_drifting
    if failure:
        plant.loc[(plant.index >= failure) & (plant.index.date == failure.date()), FAILING_SENSOR] *= _FAILED_GAIN
    plant = plant.resample(f"{minutes}min").mean().round(2)
    write_bytes(settings, SETTINGS.encode())
    write_export(plant[plant.index < TEST_DAY], history)
    write_export(plant.loc[(plant.index >= TEST_DAY) & (plant.index < after), list(UNITS)], test_day)
    # The analyser's later readings are there to rehearse and backtest with. Predicting never reads them.
    write_export(plant.loc[plant.index >= after, [*UNITS, "NOx"]], later)
    write_table(certification_runs(simulation, begins), runs)
    write_table(audit_runs(simulation, audited, ANALYSER_ERROR), audit)
    write_table(audit_runs(simulation, audited + timedelta(days=1), _FAILING_ERROR), failed_audit)
    return Examples(settings, history, test_day, runs, later, audit, overfiring, drift)


def stepped(day: datetime) -> tuple[dict[str, datetime], dict[tuple[datetime, datetime], float]]:
    """For a certification test on this day: when each level begins, and the firing that holds it."""
    begins = {level: day + timedelta(hours=5.5 + 6 * number) for number, level in enumerate(_LEVELS)}
    return begins, {(begin, begin + timedelta(hours=6)): _LEVELS[level] for level, begin in begins.items()}


def write_export(rows: pd.DataFrame, path: Path) -> None:
    """With a row of units under the names, as historians write it."""
    units = UNITS | {"NOx": "ppm", "CO": "ppm", "O2": "%"}
    lines = rows.to_csv(lineterminator="\n", date_format="%Y-%m-%d %H:%M").split("\n", 1)
    write_bytes(path, "\n".join([lines[0], ",".join(["", *(units[name] for name in rows)]), lines[1]]).encode())


def audit_runs(simulation: Simulation, begin: datetime, reads_high: float) -> pd.DataFrame:
    starts = [begin + timedelta(minutes=60 + 35 * number) for number in range(3)]
    return stack_test_runs(simulation, {"normal": starts}, 1, 30, reads_high).drop(columns="level")


def certification_runs(simulation: Simulation, begins: dict[str, datetime]) -> pd.DataFrame:
    counts = {"low": 9, "mid": 10, "high": 9}
    starts = {
        level: [begins[level] + timedelta(minutes=m) for m in range(40, 40 + 30 * n, 30)] for level, n in counts.items()
    }
    runs = stack_test_runs(simulation, starts, 0, _RUN_MINUTES, ANALYSER_ERROR).assign(note="")
    spoiled = 12
    runs.loc[spoiled, ["rm", "used", "note"]] = [round(runs["rm"][spoiled] * 0.88, 2), "no", "leak in the sample line"]
    return runs
