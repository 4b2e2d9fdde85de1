"""The default model's error on the next quarter, against default gradient boosting's.

`--simulated` tries the simulated units in place of the real turbine.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from measuring import reference_data, show
from sklearn.ensemble import HistGradientBoostingRegressor

import pems
from pems.simulation import boiler, units

TURBINE_INPUTS = ["AT", "AP", "AH", "AFDP", "GTEP", "TIT", "TAT", "TEY", "CDP"]


@dataclass(frozen=True)
class Case:
    name: str
    past: pd.DataFrame
    future: pd.DataFrame
    targets: tuple[str, ...]
    inputs: list[str]
    settings: dict[str, Any]


def measure(case: Case) -> list[dict[str, Any]]:
    stated = pems.load_settings(**case.settings)
    model = pems.train(case.past, stated, targets=dict.fromkeys(case.targets, "ppm"), inputs=case.inputs)
    values = model.raw_values(case.future, case.future.index.asi8)
    past = running(case.past)
    x = pd.get_dummies(pd.concat([past, case.future])[[*case.inputs, *stated.envelope.conditions]])
    results = []
    for target in case.targets:
        booster = HistGradientBoostingRegressor(random_state=0).fit(x[: len(past)], past[target])
        measured, (value, low, high) = case.future[target].to_numpy(), values[target].T
        results.append(
            {
                "case": f"{case.name}, {target}",
                "ours": np.abs(value - measured).mean(),
                "booster": np.abs(booster.predict(x[len(past) :]) - measured).mean(),
                "covered": 100 * ((low <= measured) & (measured <= high)).mean(),
                "family": model.manifest.targets[target].family,
            }
        )
    return results


def running(frame: pd.DataFrame) -> pd.DataFrame:
    """The boiler's stops and calibrations are kept from the booster and from the scoring, as a user would."""
    if "Gas" not in frame:
        return frame
    return frame[(frame["Gas"] > 5) & ~((frame.index.hour == 5) & (frame.index.minute < 15))]


def turbine_cases() -> Iterator[Case]:
    years = [pd.read_csv(reference_data() / "gas-turbine" / f"gt_{year}.csv") for year in range(2011, 2016)]
    frame = pd.concat(years)
    frame.index = pd.date_range("2011-01-01", periods=len(frame), freq="h", name="timestamp", unit="us")
    starts = np.cumsum([0, *map(len, years)])
    edges = [start + len(year) * part // 4 for start, year in zip(starts, years, strict=False) for part in range(4)]
    for start, stop in pairwise([*edges[4:], len(frame)]):
        yield Case("Next quarter", frame[:start], frame[start:stop], ("NOX", "CO"), TURBINE_INPUTS, {})
    yield Case("2011-13 to 2014-15", frame[: starts[3]], frame[starts[3] :], ("NOX", "CO"), TURBINE_INPUTS, {})


def simulated_cases() -> Iterator[Case]:
    """None of these seeds was used in designing the defaults."""
    fuels = {"envelope": {"conditions": {"Fuel": []}}}
    for seed in (101, 102, 103):
        for name, frame, days, settings in (
            (
                "Boiler, 3 weeks of minutes",
                boiler.simulate(21 + 30, seed).plant,
                21,
                {"operation": {"when": "Gas > 5"}},
            ),
            ("Staged turbine, 18 months of hours", units.staged_turbine(547 + 91, 60, seed), 547, {}),
            ("Staged turbine, 4 weeks of minutes", units.staged_turbine(28 + 30, 1, seed), 28, {}),
            ("Heater, a year of hours", units.dual_fuel_heater(365 + 91, 60, seed), 365, fuels),
            (
                "Staged turbine, 30 days, 35 idle tags",
                units.with_idle_tags(units.staged_turbine(60, 60, seed), 35, seed),
                30,
                {},
            ),
            ("Heater, 30 days of hours", units.dual_fuel_heater(30 + 91, 60, seed), 30, fuels),
            ("Heater, 7 days of hours", units.dual_fuel_heater(7 + 30, 60, seed), 7, fuels),
        ):
            cut = frame.index[0] + pd.Timedelta(days=days)
            past, future = frame[frame.index < cut], running(frame[frame.index >= cut])
            if settings is fuels:  # a fuel that was never burned is outside the envelope
                future = future[future["Fuel"].isin(past["Fuel"])]
            inputs = [name for name in frame.select_dtypes("number") if name not in ("NOx", "CO", "O2")]
            yield Case(name, past, future, ("NOx", "CO"), inputs, settings)


def main() -> None:
    simulated = "--simulated" in sys.argv
    cases = simulated_cases() if simulated else turbine_cases()
    results = pd.DataFrame([row for rows in Parallel(-1)(map(delayed(measure), cases)) for row in rows])
    targets = {"Next quarter, NOX": 0.80, "Next quarter, CO": 0.88}
    for name, rows in results.groupby("case", sort=False):
        ours, booster, covered = rows[["ours", "booster", "covered"]].mean()
        print(f"{name}: error {ours:.4g}, the booster's {booster:.4g}; chosen: {dict(Counter(rows['family']))}")
        show("  ratio of mean absolute errors", ours / booster, at_most=1 if simulated else targets.get(name))
        show("  inside the 90 % interval, %", covered, **({"at_least": 85, "at_most": 95} if name in targets else {}))


if __name__ == "__main__":
    main()
