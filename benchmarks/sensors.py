"""How often the sensor evaluation names the right sensor, what it lets through, and how often it cries wolf.

Models come from `pems.train`, and verdicts from `pems.predict`. Every fault is injected. Name parts to run only
those: naming, consequence, boiler, budget, speed. What healthy records lose is in availability.py, and the
faults that begin at any time of day, with those of the data path, are in data_path.py. What the checks void after a
short campaign is in year_ahead.py.
"""

import sys
from dataclasses import replace
from datetime import timedelta
from itertools import combinations, product

import numpy as np
import pandas as pd
from availability import SEEDS, real_cases, simulated_cases
from measuring import best_seconds, reference_data, show

import pems
import sensor_eval
from pems.monitoring.sensors.daily_check import alarms
from pems.simulation import boiler

INPUTS = ["AT", "AP", "AH", "AFDP", "GTEP", "TIT", "TAT", "TEY", "CDP"]
FAULTY = ["AT", "GTEP", "TIT", "TAT", "TEY", "CDP"]
OTHER_DAYS = ((0.5, 3), (-0.5, 4))
DRIFT_A_DAY, DRIFT_DAYS = 0.02, 60


def turbine(*years):
    """The files have no times, so a day is 24 rows. A last part-day is left out."""
    rows = pd.concat(pd.read_csv(reference_data() / "gas-turbine" / f"gt_{year}.csv") for year in years)
    rows = rows[: len(rows) // 24 * 24] if len(years) == 1 else rows
    return rows.set_axis(pd.date_range(f"{years[0]}-01-01", periods=len(rows), freq="h", name="timestamp"))


class Evaluation:
    def __init__(self, model):
        self.model = model

    def table(self, rows):
        return pems.predict(self.model, rows).sensors

    def named(self, rows):
        """For each day, every sensor that is defective or advisory, even if only for leaving its envelope."""
        table = self.table(rows)
        return [
            set(day.loc[day["status"].isin(["defective", "advisory"]), "sensor"]) for _, day in table.groupby("day")
        ]

    def alarm_share(self, rows):
        table = self.table(rows)
        return alarms(table)["day"].nunique() / table.loc[table["operating_hours"] > 0, "day"].nunique()


class PrincipalComponents:
    """The usual baseline: a day's squared prediction error (SPE) against its 99th percentile in training.

    It keeps the components that hold 95 % of the variance, and names the sensor that adds most to the error.
    """

    def __init__(self, training):
        self.centre, self.scale = training[INPUTS].mean(), training[INPUTS].std()
        variances, vectors = np.linalg.eigh(training[INPUTS].corr())
        dropped = vectors[:, variances.cumsum() <= 0.05 * variances.sum()]
        self.projection = dropped @ dropped.T
        self.limit = np.quantile(self.errors(training).sum(axis=1), 0.99)

    def errors(self, rows):
        squares = (((rows[INPUTS] - self.centre) / self.scale) @ self.projection) ** 2
        return squares.groupby(rows.index.date).mean().to_numpy()

    def named(self, rows):
        return [{INPUTS[day.argmax()]} if day.sum() > self.limit else set() for day in self.errors(rows)]

    def alarm_share(self, rows):
        return np.mean([bool(names) for names in self.named(rows)])


def named_alone(method, rows, fault, sizes, first=2):
    """The percentage of days, every third, on which just the sensors given a one-day fault are named."""
    day, faulty = np.arange(len(rows)) // 24, rows.copy()
    days = range(first, day[-1] + 1, 3)
    for name, size in sizes.items():
        values = rows[name].to_numpy()
        for one in days:
            values = sensor_eval.inject(values, day == one, fault, size)
        faulty[name] = values
    named = method.named(faulty)
    return 100 * np.mean([named[one] == set(sizes) for one in days])


def drift_delays(method, rows, spread):
    """Days until a drifting sensor alone is named, from four starts and in both directions."""
    delays = {name: [] for name in FAULTY}
    for start in (14, 74, 134, 194):
        part = rows[24 * (start - 14) : 24 * (start + DRIFT_DAYS)]
        for name in FAULTY:
            for sign in (1, -1):
                size = sign * DRIFT_A_DAY * DRIFT_DAYS * spread[name]
                values = sensor_eval.inject(part[name].to_numpy(), np.arange(len(part)) >= 24 * 14, "drift", size)
                named = method.named(part.assign(**{name: values}))[14:]
                delays[name].append(named.index({name}) + 1 if {name} in named else np.inf)
    return delays


def by_sensor(figures):
    print("    " + ", ".join(f"{name} {figure:.0f}" for name, figure in figures.items()))


def on_the_turbine():
    training, year = turbine(2011, 2012), turbine(2013)
    ours = Evaluation(pems.train(training, targets={"NOX": "mg/Nm3"}, inputs=INPUTS))
    baseline, spread = PrincipalComponents(training), training.std()
    print("Gas turbine, trained on 2011-12 and evaluated on 2013")
    show("Days with a false alarm, other than envelope, %", 100 * ours.alarm_share(year), at_most=2)
    show("  PCA with SPE", 100 * baseline.alarm_share(year))
    for size, target in ((0.25, None), (0.5, 90), (1.0, 95)):
        for method in (ours, baseline):
            shares = {
                name: np.mean([named_alone(method, year, "offset", {name: s * size * spread[name]}) for s in (1, -1)])
                for name in FAULTY
            }
            if method is ours:
                show(f"Offset of {size} sd: right sensor alone, %", np.mean([*shares.values()]), at_least=target)
                by_sensor(shares)
            else:
                show("  PCA with SPE", np.mean([*shares.values()]))
    others = {
        name: np.mean([named_alone(ours, year, "offset", {name: s * spread[name]}, first) for s, first in OTHER_DAYS])
        for name in FAULTY
    }
    show("Offset of 0.5 sd on the other days: right sensor alone, %", np.mean([*others.values()]), at_least=90)
    by_sensor(others)
    for method, title in (
        (ours, f"Drift of {DRIFT_A_DAY} sd a day: median days until named alone"),
        (baseline, "  PCA with SPE"),
    ):
        delays = drift_delays(method, year, spread)
        show(title, np.median([*delays.values()]))
        by_sensor({name: np.median(own) for name, own in delays.items()})
    for fault, size in (("gain", 0.5), ("mid_day", 1), ("frozen", 0), ("spikes", 2), ("noise", 0.5), ("dropout", 0)):
        shares = {name: named_alone(ours, year, fault, {name: -size * spread[name]}) for name in FAULTY}
        show(f"{fault}{f' of {size} sd' if size else ''}: right sensor alone, %", np.mean([*shares.values()]))
        by_sensor(shares)
    pairs = [named_alone(ours, year, "offset", {a: spread[a], b: -spread[b]}) for a, b in combinations(FAULTY, 2)]
    show("Two offsets of 1 sd at once: just those two, %", np.mean(pairs))
    lasting_and_dead(ours.model, year, spread)


def lasting_and_dead(model, year, spread):
    day, true = np.arange(len(year)) // 24, pems.predict(model, year).values["NOX"]
    during, after = [], []
    for start, size in product((20, 100, 180), (0.7, -0.7)):
        faulty = (day >= start) & (day < start + 60)
        void = ~kept(pems.predict(model, year.assign(AT=year["AT"] + size * spread["AT"] * faulty)).values)
        during.append(void[faulty].mean())
        after.append(void[(day >= start + 60) & (day < start + 80)].mean())
    show("AT off by 0.7 sd for 60 days: hours void, %", 100 * np.mean(during))
    show("  in the 20 days after the repair, %", 100 * np.mean(after))
    approved, dead = pems.load_settings(sensors={"reconciliation_approval": "benchmark"}), (day >= 20) & (day < 50)
    shares, errors = [], []
    for pair in combinations(FAULTY, 2):
        values = pems.predict(model, year.assign(**{name: year[name] * ~dead for name in pair}), approved).values
        shares.append(kept(values)[dead].mean())
        errors.append((values["NOX"] / true - 1).abs()[kept(values) & dead].mean())
    show("Two sensors read 0 for 30 days, and are reconciled: hours kept, %", 100 * np.mean(shares))
    show("  mean change in the emission, for the worst pair, %", 100 * np.nanmax(errors))


def kept(values):
    """With no certificate, these are the rows that would be quality-assured."""
    return (values["status"] == "uncertified").to_numpy()


def as_a_user_would(case):
    """The earlier rows, the later ones, and the settings of `init --accept-ranges`."""
    earlier, later = case.table[case.table.index < case.until], case.table[case.table.index >= case.until]
    stated = pems.load_settings(targets={case.target: {"units": case.units}}, **case.settings)
    return earlier, later, pems.propose_settings(earlier, stated, accept_ranges=True).settings


def under_offsets(model, earlier, later, target, sizes=(1.5, -1.5)):
    """For each running row of each fourth day, under each offset: how far its day's mean moves, and if it is kept."""
    true, running = pems.predict(model, later).values, model.manifest.operation.when or "index == index"
    day = pd.factorize(later.index.normalize())[0]
    faulty, parts = (day % 4 == 3) & (true["status"] != "unit_off").to_numpy(), []
    for name, size in product(model.inputs, sizes):
        offset = size * earlier.query(running)[name].std()
        values = pems.predict(model, later.assign(**{name: later[name] + offset * faulty})).values
        wrong, right = (one[target][faulty].groupby(day[faulty]).transform("mean") for one in (values, true))
        parts.append(pd.DataFrame({"input": name, "moved": (wrong / right - 1).abs(), "kept": kept(values)[faulty]}))
    return pd.concat(parts)


def consequence(*wanted):
    print("Offsets of 1.5 sd on each input in turn, every fourth day: rows kept of days moved by over 10 %")
    for case in (*real_cases(), *simulated_cases(SEEDS[:1])):
        if case.name != "turbine 2014" and any(word in case.name for word in wanted or [""]):
            earlier, later, settings = as_a_user_would(case)
            rows = under_offsets(pems.train(earlier, settings), earlier, later, case.target).query("moved > 0.1")
            show(f"{case.name}, of {len(rows):,} rows, %", 100 * rows["kept"].mean() if len(rows) else 0, at_most=5)
            by_sensor(100 * rows.groupby("input")["kept"].mean())


def budget():
    """On simulated units only, so that the default owes nothing to the real records on which it is reported."""
    print("Simulated units, by budget: healthy hours void, and the largest error that an advisory let through")
    chosen = ("simulated heating boiler 1", "simulated idle tags 0", "simulated idle tags 1")
    cases = [(case, *as_a_user_would(case)) for case in simulated_cases((0, 1)) if case.name in chosen]
    models = [pems.train(earlier, settings) for _, earlier, _, settings in cases]
    for share in (0, 0.01, 0.03, 0.05):
        lost, passed = [], []
        for (case, earlier, later, _), model in zip(cases, models, strict=True):
            checks = model.sensor_submodel
            model.sensor_submodel = replace(checks, design=replace(checks.design, budget=share))
            true = pems.predict(model, later).values
            lost.append((true["status"] == "sensor_fault").sum() / (true["status"] != "unit_off").sum())
            day = later.index.normalize()
            for name in model.inputs:
                sizes = np.random.default_rng(0).uniform(-1, 1, len(later))[pd.factorize(day)[0]] * earlier[name].std()
                result = pems.predict(model, later.assign(**{name: later[name] + sizes * (day.day_of_year % 4 == 0)}))
                advised = result.sensors.query("sensor == @name and status == 'advisory'")["day"]
                moved = (result.values[case.target] / true[case.target] - 1).abs()
                passed += (
                    moved[kept(result.values) & day.isin(pd.to_datetime(advised))]
                    .resample("h")
                    .mean()
                    .dropna()
                    .tolist()
                )
        show(f"Budget of {share:.0%}: healthy hours void, %", 100 * np.mean(lost))
        show(
            "  hours kept under an advisory: 99.9th percentile of their error, %",
            100 * np.quantile(passed or [0], 0.999),
        )


def on_the_boiler(days, seeds=(31, 32, 33)):
    """The ranges are stated wide, as a vendor would, so that the seasons can move on."""
    wide = {name: {"low": 0, "high": 500, "basis": "vendor", "reference": "simulated"} for name in boiler.INPUTS}
    settings = pems.load_settings(
        operation={"when": "Gas > 5"}, model={"family": "polynomial"}, envelope={"ranges": wide}
    )
    shares, delays = [], {"Air": [], "Gas": []}
    for seed in seeds:
        plant = boiler.simulate(days + 120, seed).plant
        ours = Evaluation(pems.train(plant[: days * 1440], settings, targets={"NOx": "ppm"}, inputs=boiler.INPUTS))
        later = plant[days * 1440 :]
        shares.append(ours.alarm_share(later))
        for name, own in delays.items():
            part = later[: 14 * 1440]
            named = ours.named(part.assign(**{name: part[name] * (1 + 0.01 * np.arange(len(part)) / 1440)}))
            own.append(named.index({name}) + 1 if {name} in named else np.inf)
    print(f"Simulated boiler, trained on {days} days of minutes and evaluated on the next 120")
    show("Days with a false alarm, %", 100 * np.mean(shares))
    for name, own in delays.items():
        show(f"{name} gains 1 % a day: most days until named alone", max(own))


def speed():
    training = turbine(2011, 2012)
    year = boiler.simulate(365, 11).plant[list(boiler.INPUTS)]
    off, minute = (year["Gas"] <= 5).to_numpy(), timedelta(minutes=1)
    submodel = sensor_eval.fit(year[~off][: 42 * 1440], minute, budget=0.03)
    gas = sensor_eval.Emissions(
        lambda rows, changes: np.array([changes.get("Gas", year["Gas"].iloc[rows])]), np.ones(1)
    )
    fitting, evaluating, rolling = best_seconds(
        lambda: sensor_eval.fit(training[INPUTS], timedelta(hours=1), budget=0.03),
        lambda: sensor_eval.evaluate(submodel, year, minute, off=off, emissions=gas),
        lambda: year.rolling(60).std(),
    )
    print(f"Speed, over a rolling standard deviation of 525,600 rows of 8 sensors ({rolling:.2f} s)")
    show(f"Evaluating those rows ({evaluating:.2f} s)", evaluating / rolling)
    show(f"Fitting {len(training):,} rows of 9 sensors ({fitting:.2f} s)", fitting / rolling)


def boilers():
    on_the_boiler(7)
    on_the_boiler(42)


if __name__ == "__main__":
    parts = {"naming": on_the_turbine, "consequence": consequence, "boiler": boilers, "budget": budget, "speed": speed}
    for part in sys.argv[1:] or parts:
        parts[part]()
