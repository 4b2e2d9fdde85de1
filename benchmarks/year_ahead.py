"""The year after a campaign of 7 or 30 days, by `init --accept-ranges`, `train` and `predict`, with no edits.

An hour is right if it is kept, on a day whose kept hours average within 10 % of the analyser. The plain model is ridge
regression, default boosting or the training median, whichever is best in hindsight on the kept hours. The defaults were
chosen on the campaigns and seeds of `--design`. Any other argument keeps only the units whose names hold it.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import contrary_units
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from measuring import reference_data, show
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import pems
from pems.simulation import units

LENGTHS, YEAR = (7, 30), 7_000
HEADINGS = {
    "AT": "Ambient Temp (°C)",
    "AP": "Baro Pressure (mbar)",
    "AH": "Rel Humidity (%)",
    "AFDP": "Inlet Filter DP (mbar)",
    "GTEP": "Exhaust Pressure (mbar)",
    "TIT": "Turbine Inlet Temp (°C)",
    "TAT": "Exhaust Temp (°C)",
    "TEY": "Gross Load (MW)",
    "CDP": "Compressor Discharge Pressure (bar)",
    "NOX": "NOx",
}


@dataclass(frozen=True)
class Campaign:
    unit: str
    days: int
    past: pd.DataFrame
    future: pd.DataFrame
    target: str
    units: str = "ppm"
    settings: dict[str, Any] = field(default_factory=dict)


def turbine_campaigns(design: bool) -> Iterator[Campaign]:
    """The design's campaigns begin at other hours, and see nothing after 2012."""
    years = range(2011, 2013 if design else 2016)
    frame = pd.concat(pd.read_csv(reference_data() / "gas-turbine" / f"gt_{year}.csv") for year in years)
    frame.index = pd.date_range("2011-01-01", periods=len(frame), freq="h", name="timestamp", unit="us")
    frame = frame.rename(columns=HEADINGS)
    for target, other in (("NOx", "CO"), ("CO", "NOx")):
        table = frame.drop(columns=other)
        for days in LENGTHS:
            for start in range(500, 11_000, 2_000) if design else range(0, len(table) - YEAR - 24 * days, 2_000):
                end = start + 24 * days
                yield Campaign(f"Turbine {target}", days, table[start:end], table[end : end + YEAR], target, "mg/Nm3")


def epa_campaigns(design: bool) -> Iterator[Campaign]:
    """A peaker's campaign is counted in operating hours. Those of the design begin in 2017, the others in 2018."""
    few = {"model": {"few_inputs_approval": "benchmark"}}
    for path in sorted((reference_data() / "epa-campd").glob("*.csv")):
        frame = pd.read_csv(path, index_col="timestamp", parse_dates=True).loc["2017" if design else "2018"]
        frame = frame[(frame["op_time"] > 0) & (frame["nox_rate_flag"] == "Measured")]
        frame = frame[["load_mw", "heat_input", "nox_rate"]].dropna()
        for days in LENGTHS:
            for start in (0, len(frame) // 4):
                if len(frame) - (end := start + 24 * days) >= 100:
                    yield Campaign(f"EPA {path.stem}", days, frame[start:end], frame[end:], "nox_rate", "lb/mmBtu", few)


def simulated_campaigns(design: bool) -> Iterator[Campaign]:
    """The seeds also set the month in which a campaign begins."""

    def staged_turbine(days: float, seed: int) -> pd.DataFrame:
        return units.staged_turbine(days, 60, seed).drop(columns="CO")

    for simulate in (*contrary_units.UNITS, staged_turbine):
        for days in LENGTHS:
            for seed in (0, 6) if design else (301, 305, 309):
                frame, name = simulate(days + YEAR / 24, seed), f"Simulated {simulate.__name__.replace('_', ' ')}"
                target, own = ("NOx", "ppm") if "NOx" in frame else ("O2", "percent")
                yield Campaign(name, days, frame[: 24 * days], frame[24 * days :], target, own)


def plain_error(campaign: Campaign, kept: pd.DataFrame) -> float:
    x, y, later = campaign.past.drop(columns=campaign.target), campaign.past[campaign.target], kept[campaign.target]
    plain = (
        make_pipeline(StandardScaler(), RidgeCV(np.logspace(-2, 4, 13))),
        HistGradientBoostingRegressor(random_state=0),
    )
    guesses = [y.median(), *(own.fit(x, y).predict(kept[x.columns]) for own in plain)]
    return min(np.abs(guess - later).mean() for guess in guesses)


def measure(campaign: Campaign) -> dict[str, Any]:
    target, future = campaign.target, campaign.future
    stated = pems.load_settings(targets={target: {"units": campaign.units}}, **campaign.settings)
    model = pems.train(campaign.past, pems.propose_settings(campaign.past, stated, accept_ranges=True).settings)
    given = pems.predict(model, future.drop(columns=target)).values.set_axis(future.index)
    valid = given["status"].isin(["ok", "uncertified"])
    kept, given = future[valid], given[valid]
    day = kept.index.normalize()
    off = given[target].groupby(day).transform("mean") / kept[target].groupby(day).transform("mean") - 1
    error = (given[target] - kept[target]).abs().mean()
    return {
        "unit": campaign.unit,
        "days": campaign.days,
        "kept": 100 * valid.mean(),
        "forecast": 100 * model.manifest.development.outlook.availability,
        "right": 100 * (off.abs() <= 0.1).sum() / len(future),
        "error": 100 * error / kept[target].mean(),
        "of plain": error / plain_error(campaign, kept) if len(kept) else np.nan,
        "inside": 100 * kept[target].between(given[f"{target}_low"], given[f"{target}_high"]).mean(),
    }


def campaigns(design: bool) -> Iterator[Campaign]:
    for source in (turbine_campaigns, epa_campaigns, simulated_campaigns):
        yield from source(design)


def main() -> None:
    words = [word.lower() for word in sys.argv[1:] if word != "--design"]
    wanted = (own for own in campaigns("--design" in sys.argv) if all(word in own.unit.lower() for word in words))
    results = pd.DataFrame(Parallel(-1)(map(delayed(measure), wanted)))
    print(results.groupby(["unit", "days"], sort=False).mean().to_string(float_format="{:.3g}".format))
    for unit, own in results.groupby("unit", sort=False).mean().iterrows():
        if unit == "Turbine NOx":
            for name, least in (("kept", 90), ("right", 65), ("inside", 85)):
                show(f"{unit}: {name}, %", own[name], at_least=least)
        most = 0.85 if unit == "Turbine NOx" else 1.1
        show(f"{unit}: error over the best plain model's", own["of plain"], at_most=most)


if __name__ == "__main__":
    main()
