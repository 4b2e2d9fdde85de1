"""Reading plant files: speed against pandas.read_csv, growth with size, and peak memory. The data are simulated."""

import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import best_seconds, peak_memory, show

import pems
from pems.development.screening import screen
from pems.simulation import boiler

YEAR, COLUMNS = 525_600, 30
MINUTES = pd.date_range("2015-01-01", periods=YEAR, freq="min", name="timestamp", unit="us")
# A fresh process, so that neither size finds memory that an earlier reading has warmed. Imports are not timed.
TIMED = """
import pathlib, sys, time
from pems import read
start, cpu = time.perf_counter(), time.process_time()
read(sys.argv[1])
pathlib.Path(sys.argv[2]).write_text(f"{time.perf_counter() - start} {time.process_time() - cpu}")
"""


def write_year(path: Path) -> None:
    rng = np.random.default_rng(0)
    values = rng.normal(10.0 ** rng.integers(1, 4, COLUMNS), 3, (YEAR, COLUMNS)).round(2)
    pems.write_table(pd.DataFrame(values, MINUTES, [f"Tag{number}" for number in range(COLUMNS)]), path)


def write_decade(year: Path, path: Path) -> None:
    header, _, rows = year.read_bytes().rstrip().partition(b"\n")
    with path.open("wb") as file:
        file.write(header)
        for number in range(2015, 2025):
            file.write((b"\n" + rows).replace(b"\n2015-", b"\n%d-" % number))


def costs(path: Path) -> np.ndarray:
    """Seconds by the clock, CPU seconds, and peak bytes."""
    record = path.with_suffix(".seconds")
    peak = peak_memory([sys.executable, "-c", TIMED, path, record])
    return np.array([*map(float, record.read_text().split()), peak])


def respelt(clean: Path, name: str, dates: str, change: Callable[[int, str], str]) -> Path:
    """The same table as another system writes it; `change` is given each row's number and its values."""
    header, *rows = clean.read_text().splitlines()
    lines = [
        f"{stamp}{change(n, row[19:])}"
        for n, (stamp, row) in enumerate(zip(MINUTES.strftime(dates), rows, strict=True))
    ]
    path = clean.with_name(name)
    path.write_text("\n".join([change(-1, header), *lines, ""]))
    return path


def with_statuses(row: int, values: str) -> str:
    return ",Bad" * COLUMNS if row % 500 == 100 else values


def against_pandas(name: str, path: Path, **options: object) -> None:
    baseline = partial(pd.read_csv, path, parse_dates=["timestamp"], **options)
    ours, theirs = best_seconds(partial(pems.read, path), baseline)
    show(f"A year, 30 columns, {name}: time / read_csv ({theirs:.1f} s)", ours / theirs, at_most=1)


def screening_growth() -> None:
    plant, settings = boiler.simulate(700).plant, pems.load_settings(targets={"NOx": {}}, operation={"when": "Gas > 5"})
    small, large = best_seconds(
        *(partial(screen, rows, boiler.INPUTS, settings) for rows in (plant[:100_800], plant)), repeats=2
    )
    show(f"Screening 1,008,000 rows ({large:.1f} s): time / a tenth of them", large / small, at_most=12)


def main(folder: Path) -> None:
    year, decade = folder / "year.csv", folder / "decade.csv"
    write_year(year)
    against_pandas("ISO", year)
    jobs = partial(pems.read, year), partial(pd.read_csv, year, parse_dates=["timestamp"])
    ours, theirs = (min(timeit.repeat(job, timer=time.process_time, repeat=3, number=1)) for job in jobs)
    show("  CPU time of both threads / read_csv", ours / theirs)
    us, eu = "%m/%d/%Y %I:%M:%S %p", "%d.%m.%Y %H:%M"
    dirty = respelt(year, "us.csv", us, with_statuses)
    against_pandas("US dates, statuses", dirty, date_format=us, na_values=["Bad"])
    european = respelt(year, "eu.csv", eu, lambda _, values: values.replace(",", ";").replace(".", ","))
    against_pandas("decimal commas", european, date_format=eu, sep=";", decimal=",")
    write_decade(year, decade)
    small, large = (np.median([costs(path) for _ in range(3)], axis=0) for path in (year, decade))
    show(f"Ten years ({large[0]:.1f} s): time / one year", large[0] / small[0], at_most=12)
    show(f"Ten years ({large[1]:.1f} s): CPU time / one year", large[1] / small[1], at_most=12)
    for name, peak, rows in (("A year", small[2], YEAR), ("Ten years", large[2], 10 * YEAR)):
        table = rows * (COLUMNS + 1) * 8
        show(f"{name}: the process's peak memory ({peak / 1e6:,.0f} MB) / table", peak / table, at_most=4)
    screening_growth()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
