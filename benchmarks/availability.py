"""The share of later operating hours that stay valid, with default settings and accepted ranges.

Each case goes the way that a user would: `init --accept-ranges` on the earlier rows, then a backtest. Name cases to
run only those, such as `python benchmarks/availability.py turbine coal`.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from measuring import reference_data, show
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import pems
from pems.simulation import habits, slow_units, units
from pems.upkeep.backtest import Backtest

EPA_SETTINGS = {
    "operation": {"when": "op_time > 0"},
    "screening": {"analyser_ok": "nox_rate_flag == Measured"},
    "model": {"inputs": ["load_mw", "heat_input"], "few_inputs_approval": "benchmark"},
}
SEEDS = (10, 11, 12)


@dataclass(frozen=True)
class Case:
    name: str
    table: pd.DataFrame
    until: pd.Timestamp
    target: str
    units: str
    needed: float | None
    settings: dict[str, Any] = field(default_factory=dict)


def real_cases() -> Iterator[Case]:
    folder = reference_data()
    years = [pd.read_csv(folder / f"gas-turbine/gt_{year}.csv") for year in range(2011, 2016)]
    # The files have no times, so each is taken to begin its year.
    for year, table in enumerate(years, start=2011):
        table.index = pd.date_range(str(year), periods=len(table), freq="h", name="timestamp")
    for year in range(2012, 2016):
        table, needed = pd.concat(years[: year - 2010]).drop(columns="CO"), None if year == 2014 else 0.95
        yield Case(f"turbine {year}", table, pd.Timestamp(str(year)), "NOX", "mg/Nm3", needed)
    coal = pd.read_csv(folder / "coal-unit/o2.csv", index_col=0, parse_dates=True).drop(columns="o2_b")
    yield Case("coal unit", coal, coal.index[int(0.7 * len(coal))], "o2_a", "percent", 0.95)
    for path in sorted(folder.glob("epa-campd/*.csv")):
        table = pd.read_csv(path, index_col=0, parse_dates=True)
        yield Case(f"EPA {path.stem}", table, pd.Timestamp("2018"), "nox_rate", "lb/mmBtu", 0.95, EPA_SETTINGS)


def simulated_cases(seeds: tuple[int, ...] = SEEDS) -> Iterator[Case]:
    for seed in seeds:
        for name, table, days, target in (
            ("heating boiler", habits.heating_boiler(seed=seed), 60, "NOx"),
            ("week of minutes", habits.minute_boiler(seed=seed), 7, "NOx"),
            ("swinging inputs", habits.swinging_incinerator(seed=seed), 7, "SO2"),
            ("tail gas", slow_units.tail_gas_unit(4, seed), 2, "SO2"),
            ("catalyst", slow_units.catalyst_unit(6, seed), 3, "NOx"),
            ("idle tags", units.with_idle_tags(units.staged_turbine(120, seed=seed), 30, seed), 30, "NOx"),
        ):
            until = table.index[0] + pd.Timedelta(days=days)
            yield Case(f"simulated {name} {seed}", table, until, target, "ppm", 0.9)


def replayed(case: Case) -> Backtest:
    stated = pems.load_settings(targets={case.target: {"units": case.units}}, **case.settings)
    proposal = pems.propose_settings(case.table[case.table.index < case.until], stated, accept_ranges=True)
    return pems.backtest(case.table, proposal.settings, train_until=case.until)


def ridge_error(case: Case, result: Backtest) -> float:
    """The mean absolute error in the kept hours of a ridge regression on every process column."""
    running = case.table.query(result.model.manifest.operation.when or "index == index")
    columns = list(result.model.inputs) if case.settings else running.columns.drop(case.target)
    earlier, later = running[running.index < case.until].dropna(), running[running.index >= case.until]
    ridge = make_pipeline(StandardScaler(), RidgeCV([0.1, 1, 10, 100])).fit(earlier[columns], earlier[case.target])
    later = later[columns].dropna()
    hourly = pd.Series(ridge.predict(later), later.index).resample("h").mean()
    kept = result.hours[result.hours["status"] == "ok"]
    return float((hourly - kept[f"{case.target}_measured"]).abs().mean())


def main(wanted: list[str]) -> None:
    for case in (*real_cases(), *simulated_cases()):
        if wanted and not any(word in case.name for word in wanted):
            continue
        result = replayed(case)
        # These records were cut from longer ones, so a gap in them is no outage of the PEMS.
        show(f"{case.name}: share of recorded hours kept", result.availability_recorded or 0, at_least=case.needed)
        if result.error_kept:
            show(
                "  error of kept hours, over the mean reading",
                result.error_kept / (result.errors[case.target].mean or 1),
            )
            show("  the same error, over that of ridge on all columns", result.error_kept / ridge_error(case, result))
        show("  days over 20 % off that were kept", result.bad_days_kept)
        if case.name == "turbine 2014":
            kept, lost = (sum(getattr(day, key) for day in result.bad_days) for key in ("kept_hours", "lost_hours"))
            show("  share of the hours on days over 20 % off that are void", lost / max(kept + lost, 1), at_least=0.8)
        print(f"  inputs: {', '.join(result.model.inputs)}; hours lost: {result.lost}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
