"""How often the sensor evaluation names the right sensor, and how often it cries wolf.

Models come from `pems.train` with its defaults, and verdicts from `pems.predict`. Every fault is injected.
"""

from datetime import timedelta
from itertools import combinations

import numpy as np
import pandas as pd
from measuring import best_seconds, reference_data, show

import pems
import sensor_eval
from pems.monitoring.sensors.daily_check import alarms
from pems.simulation import boiler

INPUTS = ["AT", "AP", "AH", "AFDP", "GTEP", "TIT", "TAT", "TEY", "CDP"]
FAULTY = ["AT", "GTEP", "TIT", "TAT", "TEY", "CDP"]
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
        """For each day, every sensor that is defective, even if only for leaving its envelope."""
        table = self.table(rows)
        return [set(day.loc[day["status"] == "defective", "sensor"]) for _, day in table.groupby("day")]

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


def named_alone(method, rows, fault, sizes):
    """The percentage of days, every third, on which just the sensors given a one-day fault are named."""
    day, faulty = np.arange(len(rows)) // 24, rows.copy()
    days = range(2, day[-1] + 1, 3)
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
    for size, target in ((0.25, None), (0.5, 85), (1.0, 95)):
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
    for later in (2014, 2015):
        result = pems.predict(ours.model, turbine(later))
        raised = alarms(result.sensors)
        show(
            f"{later}, nothing added: days with an alarm, %",
            100 * raised["day"].nunique() / result.sensors["day"].nunique(),
        )
        print(*(f"    {f.code}: {f.message}" for f in result.findings if "PS-16" in f.clause), sep="\n")
    return training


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


def speed(training):
    year = boiler.simulate(365, 11).plant[list(boiler.INPUTS)]
    off, minute = (year["Gas"] <= 5).to_numpy(), timedelta(minutes=1)
    submodel = sensor_eval.fit(year[~off][: 42 * 1440], minute)
    fitting, evaluating, rolling = best_seconds(
        lambda: sensor_eval.fit(training[INPUTS], timedelta(hours=1)),
        lambda: sensor_eval.evaluate(submodel, year, minute, off=off),
        lambda: year.rolling(60).std(),
    )
    print(f"Speed, over a rolling standard deviation of 525,600 rows of 8 sensors ({rolling:.2f} s)")
    show(f"Evaluating those rows ({evaluating:.2f} s)", evaluating / rolling)
    show(f"Fitting {len(training):,} rows of 9 sensors ({fitting:.2f} s)", fitting / rolling)


if __name__ == "__main__":
    turbine_training = on_the_turbine()
    on_the_boiler(7)
    on_the_boiler(42)
    speed(turbine_training)
