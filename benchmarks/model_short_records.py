"""The default model on records of 7, 30 and 90 days, against the better of ridge regression and default boosting.

The defaults were chosen on the periods and seeds of `--design`, and are reported on the others. Any other argument
keeps only the units whose names hold it.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from measuring import reference_data, show
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import pems
from pems.settings import Settings
from pems.simulation import slow_units, units

LENGTHS = (7, 30, 90)
# With fewer operating hours than this in it, a period is not used.
LEAST_ROWS = 60


@dataclass(frozen=True)
class Record:
    unit: str
    days: int
    past: pd.DataFrame
    future: pd.DataFrame
    target: str
    model: dict[str, Any] = field(default_factory=dict)

    @property
    def inputs(self) -> list[str]:
        return list(self.past.columns.drop(self.target))

    @property
    def settings(self) -> Settings:
        return pems.load_settings(targets={self.target: {"units": "ppm"}}, model={"inputs": self.inputs, **self.model})


def split(frame: pd.DataFrame, end: pd.Timestamp, days: int, ahead: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    since = (frame.index - end) / pd.Timedelta(days=1)
    return frame[(since >= -days) & (since < 0)], frame[(since >= 0) & (since < ahead)]


def turbine_records(design: bool) -> Iterator[Record]:
    """2011 and 2012 for design, 2013 to 2015 for the report. Each record predicts the next 90 days."""
    years = (2011, 2012) if design else (2013, 2014, 2015)
    frame = pd.concat(pd.read_csv(reference_data() / "gas-turbine" / f"gt_{year}.csv") for year in years)
    frame.index = pd.date_range("2011-01-01", periods=len(frame), freq="h", name="timestamp", unit="us")
    for target, other in (("NOX", "CO"), ("CO", "NOX")):
        for days in LENGTHS:
            for end in frame.index[np.linspace(90 * 24, len(frame) - 90 * 24, 6).astype(int)]:
                yield Record(f"Turbine {target}", days, *split(frame.drop(columns=other), end, days, 90), target)


def coal_records(design: bool) -> Iterator[Record]:
    """The unit was logged on about 21 days, so days are counted in rows. The first seven are for design."""
    frame = pd.read_csv(reference_data() / "coal-unit" / "o2.csv", index_col="timestamp", parse_dates=True)
    frame = frame.drop(columns="o2_b").set_axis(frame.index.as_unit("us"))
    if design:
        for stop in (504, 750):
            yield Record("Coal unit O2", 4, frame[:stop], frame[stop:1_008], "o2_a")
        return
    for stop in (1_008, 1_200, 1_400):
        yield Record("Coal unit O2", 7, frame[stop - 1_008 : stop], frame[stop:], "o2_a")


def epa_records(design: bool) -> Iterator[Record]:
    """2017 for design, 2018 for the report. The peakers run mostly in summer."""
    for path in sorted((reference_data() / "epa-campd").glob("*.csv")):
        frame = pd.read_csv(path, index_col="timestamp", parse_dates=True).loc["2017" if design else "2018"]
        frame = frame[(frame["op_time"] > 0) & (frame["nox_rate_flag"] == "Measured")]
        frame = frame[["load_mw", "heat_input", "nox_rate"]].dropna()
        frame.index = frame.index.as_unit("us")
        for days in LENGTHS:
            ends = pd.date_range(frame.index[0].normalize() + pd.Timedelta(days=days), frame.index[-1], freq="7D")
            usable = [both for end in ends if min(map(len, both := split(frame, end, days, 90))) >= LEAST_ROWS]
            for number in sorted({len(usable) * part // 6 for part in (1, 3, 5)} if usable else ()):
                yield Record(f"EPA {path.stem}", days, *usable[number], "nox_rate", {"few_inputs_approval": "none"})


def simulated_records(design: bool) -> Iterator[Record]:
    """Each record predicts the next 30 days."""
    for seed in (1, 2) if design else (201, 206):
        for days in (7, 30):
            staged = units.staged_turbine(days + 30, 60, seed).drop(columns="CO")
            for name, frame, target in (
                ("tail gas, minutes", slow_units.tail_gas_unit(days + 30, seed), "SO2"),
                ("catalyst, minutes", slow_units.catalyst_unit(days + 30, seed), "NOx"),
                ("unit with no skill", slow_units.unexplained_unit(days + 30, seed), "SO2"),
                ("turbine, 35 idle tags", units.with_idle_tags(staged, 35, seed), "NOx"),
            ):
                end = frame.index[0] + pd.Timedelta(days=days)
                yield Record(f"Simulated {name}", days, *split(frame, end, days, 30), target)


def records(design: bool) -> Iterator[Record]:
    for source in (turbine_records, coal_records, epa_records, simulated_records):
        yield from source(design)


def plain_errors(record: Record) -> dict[str, float]:
    plain = {
        "ridge": make_pipeline(StandardScaler(), RidgeCV(np.logspace(-2, 4, 13))),
        "booster": HistGradientBoostingRegressor(random_state=0),
    }
    x, y, later = record.past[record.inputs], record.past[record.target], record.future
    return {
        name: np.abs(own.fit(x, y).predict(later[record.inputs]) - later[record.target]).mean()
        for name, own in plain.items()
    }


def measure(record: Record) -> dict[str, Any]:
    """Every later row counts, inside the envelope or not."""
    model, later = pems.train(record.past, record.settings), record.future
    value, low, high = model.raw_values(later, later.index.asi8)[record.target].T
    return {
        "unit": record.unit,
        "days": record.days,
        "ours": np.abs(value - later[record.target]).mean(),
        **plain_errors(record),
        "covered": 100 * later[record.target].between(low, high).mean(),
        "warned": any(finding.code == "no_skill" for finding in model.manifest.development.findings),
    }


def main() -> None:
    words = [word.lower() for word in sys.argv[1:] if word != "--design"]
    wanted = (own for own in records("--design" in sys.argv) if all(word in own.unit.lower() for word in words))
    groups = pd.DataFrame(Parallel(-1)(map(delayed(measure), wanted))).groupby(["unit", "days"])
    table = groups.mean().assign(records=groups.size(), warned=groups["warned"].sum())
    table["ratio"] = table["ours"] / table[["ridge", "booster"]].min(axis=1)
    print(table.to_string(float_format="{:.3g}".format))
    simulated = table.index.get_level_values("unit").str.startswith("Simulated")
    for name, rows in (("All units", table), ("Real units", table[~simulated])):
        show(f"{name}: mean ratio to the better plain model", rows["ratio"].mean(), at_most=0.92)
        show("  worst ratio", rows["ratio"].max(), at_most=1.05)
        show("  inside the 90 % interval, mean %", rows["covered"].mean(), at_least=85, at_most=95)
        show("  least", rows["covered"].min(), at_least=75)


if __name__ == "__main__":
    main()
