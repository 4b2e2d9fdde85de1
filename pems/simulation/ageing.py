"""The simulated boiler through the summer after its certification, as its burner wears.

Its NOx rises month by month, and no sensor shows it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd

from pems.base.files import PathLike
from pems.base.table_files import write_table
from pems.simulation.boiler import UNITS, Simulation, simulate
from pems.simulation.examples import ANALYSER_ERROR, TEST_DAY, audit_runs, certification_runs, stepped, write_export

NAMES = ("summer.csv", "portable.csv", "summer-audit.csv", "campaign.csv", "retest.csv")
WEAR_A_MONTH = 0.04
_VISITS = (datetime(2025, 5, 14), datetime(2025, 6, 11), datetime(2025, 8, 6))
_AUDIT, _CAMPAIGN, _RETEST = datetime(2025, 7, 9), datetime(2025, 8, 12), datetime(2025, 8, 20)
_WORKING_HOURS = ("09:00", "13:00")


@dataclass(frozen=True)
class Summer:
    """`process` has the days of the portable analyser's `readings`, of the `audit` and of the `retest`.

    `campaign` is two days of plant data with the analyser.
    """

    process: Path
    readings: Path
    audit: Path
    campaign: Path
    retest: Path

    @classmethod
    def within(cls, folder: PathLike) -> "Summer":
        return cls(*(Path(folder, name) for name in NAMES))


def write_summer(folder: PathLike, minutes: int = 1) -> Summer:
    """Rows are averages over `minutes`."""
    files = Summer.within(folder)
    audited, (begins, firing) = _AUDIT + timedelta(hours=9), stepped(_RETEST)
    visits, audit = [_worn(day) for day in _VISITS], _worn(_AUDIT, 1, {(audited, audited + timedelta(hours=3)): 0.7})
    retest = _worn(_RETEST, 1, firing)

    def logged(*days: Simulation) -> pd.DataFrame:
        return pd.concat([day.plant.resample(f"{minutes}min").mean().round(2) for day in days]).sort_index()

    write_export(logged(*visits, audit, retest)[list(UNITS)], files.process)
    write_export(logged(*visits)[["NOx"]].between_time(*_WORKING_HOURS, inclusive="left"), files.readings)
    write_export(logged(_worn(_CAMPAIGN, 2))[[*UNITS, "NOx"]], files.campaign)
    write_table(audit_runs(audit, audited, ANALYSER_ERROR), files.audit)
    write_table(certification_runs(retest, begins), files.retest)
    return files


def _worn(day: datetime, days: int = 1, firing: Mapping[tuple[datetime, datetime], float] | None = None) -> Simulation:
    simulation = simulate(days, day.toordinal(), day, firing)
    wear = 1 + WEAR_A_MONTH * ((day - TEST_DAY) / timedelta(days=30))
    return Simulation(*(own.assign(NOx=own["NOx"] * wear) for own in (simulation.plant, simulation.stack)))
