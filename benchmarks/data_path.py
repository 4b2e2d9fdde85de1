"""Faults between the sensor and the PEMS: what is kept of the rows that they move, and what sound data lose.

Models come from `pems.train`, and verdicts from `pems.predict`. Every fault is injected, at seeded times. Name cases
to run only those, such as `python benchmarks/data_path.py boiler coal`.
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from availability import real_cases
from measuring import show
from sensors import as_a_user_would, kept

import pems
from pems.simulation import boiler

BADLY_MOVED, SEED, DAYS, APART = 0.10, 0, 90, 6


def replayed(values, first, stop, day):
    return values[np.arange(first, stop) - day]


def looped(rows):
    return lambda values, first, stop, day: np.resize(values[first - rows(day) : first], stop - first)


def straight(values, first, stop, day):
    """Rounded as the tag is, which hides the line a little."""
    places = next((n for n in range(6) if np.allclose(values, values.round(n), 0, 1e-9, equal_nan=True)), 12)
    return np.linspace(values[first - 1], values[stop], stop - first + 2)[1:-1].round(places)


def late(values, first, stop, day):
    return values[np.arange(first, stop) - max(day // 72, 1)]


def clipped(values, first, stop, day):
    return np.minimum(values[first:stop], np.nanmedian(values[values > 0]))


def scaled(factor):
    return lambda values, first, stop, day: values[first:stop] * factor


def drifting(values, first, stop, day):
    return values[first:stop] * (1 + 0.005 * np.arange(stop - first) / day)


HUNG = looped(lambda day: 1)
# Each kind has its fault, the lengths that it is tried at in hours, and whether it strikes all tags at once.
KINDS = {
    "all tags hang": (HUNG, (0.5, 2, 24), True),
    "a day copies the day before": (replayed, (24,), True),
    "the last hour loops": (looped(lambda day: max(day // 24, 3)), (48,), True),
    "the last two rows loop": (looped(lambda day: 2), (48,), True),
    "a straight line in all tags": (straight, (2, 6, 24, 72), True),
    "one tag freezes": (HUNG, (6, 48), False),
    "one tag copies the day before": (replayed, (24,), False),
    "a straight line in one tag": (straight, (72,), False),
    "one tag is 20 minutes or a row late": (late, (72,), False),
    "one tag is clipped at its median": (clipped, (72,), False),
    "one tag x 1.15 for 30 minutes": (scaled(1.15), (0.5,), False),
    "one tag x 0.7 for 30 minutes": (scaled(0.7), (0.5,), False),
    "one tag x 0.7 for three days": (scaled(0.7), (72,), False),
    "one tag turns from inH2O to kPa": (scaled(0.249), (72,), False),
}


def spans(rows, day, hours, rng):
    """Stretches that begin at any time of day, with sound days between them."""
    length = max(round(hours * day / 24), 1)
    every = min(APART * day, max(length + day, rows // 3)) if hours > 6 else day + day // 3
    firsts = np.arange(min(10 * day, rows // 4), rows - length - day - 1, every)
    return [(first, first + length) for first in firsts + rng.integers(0, day if hours > 6 else day // 3, len(firsts))]


def faulty_records(later, inputs, tags, running, day):
    """Each kind of fault, with a record that has it."""
    rng = np.random.default_rng(SEED)

    def struck(fault, names, stretches):
        columns = {name: later[name].to_numpy(dtype=float, copy=True) for name in names}
        for name, values in columns.items():
            for first, stop in stretches:
                values[first:stop] = fault(later[name].to_numpy(dtype=float), first, stop, day)
        return later.assign(**columns)

    for kind, (fault, lengths, all_tags) in KINDS.items():
        for hours in lengths:
            for names in [tags] if all_tags else [[name] for name in inputs]:
                yield kind, struck(fault, names, spans(len(later), day, hours, rng))
    during = np.zeros(len(later), dtype=bool)
    for first, stop in spans(len(later), day, 72, rng):
        during[first:stop] = True
    # Tags of like size are the ones whose mix-up no envelope shows.
    sizes = later.loc[running, inputs].median()
    for name in inputs:
        other = (sizes.drop(name) - sizes[name]).abs().idxmin()
        copied = later.assign(**{name: later[name].mask(during, later[other])})
        yield "one tag copies another", copied
        yield "two tags are swapped", copied.assign(**{other: later[other].mask(during, later[name])})
        yield "one tag gains 0.5 % a day", struck(drifting, [name], [(len(later) // 4, len(later))])


def with_deadband(values, band):
    stored = values.tolist()
    for row in range(1, len(stored)):
        if abs(stored[row] - stored[row - 1]) <= band:
            stored[row] = stored[row - 1]
    return stored


def measure(name, model, earlier, later, target, totals):
    def predict(rows):
        return pems.predict(model, rows).values

    day, inputs = round(pd.Timedelta(days=1) / later.index.to_series().diff().median()), list(model.inputs)
    true = predict(later)
    running = (true["status"] != "unit_off").to_numpy()
    print(f"{name}: {running.sum():,} running rows")
    checks = true["reason"].astype(str).str.contains("frozen|clipped|straight|repeated|copy|late|excursion|stale")
    show("  sound rows voided as no live measurement, %", 100 * checks.sum() / running.sum(), at_most=0.5)
    floor = true[target][running].median() / 2

    def moved(values):
        return ((values[target] - true[target]).abs() / true[target].clip(lower=floor)).to_numpy()

    for share in (0.0025, 0.005, 0.01):
        bands = share * (earlier[inputs].max() - earlier[inputs].min())
        values = predict(later.assign(**{one: with_deadband(later[one], bands[one]) for one in inputs}))
        lost = (values["status"] == "sensor_fault").to_numpy() & kept(true) & ~(moved(values) > 0.03)
        show(f"  deadband of {share:.2%} of span: sound rows voided, %", 100 * lost.sum() / running.sum(), at_most=2)
    # The busiest stretch, since a peaker rests for months.
    end = max(int(pd.Series(running).rolling(DAYS * day, min_periods=1).sum().argmax()) + 1, DAYS * day)
    later, running = later[end - DAYS * day : end], running[end - DAYS * day : end]
    true, counts = predict(later), defaultdict(lambda: np.zeros(2))
    tags = [*model.required_columns, *model.sensor_submodel.design.witnesses]
    for kind, record in faulty_records(later, inputs, tags, running, day):
        values = predict(record)
        bad = (moved(values) > BADLY_MOVED) & running & (values["status"] != "unit_off").to_numpy()
        counts[kind] += (bad & kept(values)).sum(), bad.sum()
    for kind, (passed, bad) in counts.items():
        totals[kind] += passed, bad
        if bad:
            show(f"  {kind}: kept of {bad:,.0f} rows, %", 100 * passed / bad, at_most=5)


def simulated_boiler():
    data = Path(__file__).parents[1] / "data"
    earlier = pems.read(data / "history.csv").frame
    later = boiler.simulate(45, 5, pd.Timestamp("2025-04-16")).plant.resample("5min").mean().round(2)
    return pems.train(earlier, pems.load_settings(data / "unit.toml")), earlier, later, "NOx"


def main(wanted):
    print(f"Of the rows that a fault moves by over {BADLY_MOVED:.0%}, the share that is kept")
    if not wanted or "boiler" in wanted:
        measure("simulated boiler", *simulated_boiler(), defaultdict(lambda: np.zeros(2)))
    totals = defaultdict(lambda: defaultdict(lambda: np.zeros(2)))
    for case in real_cases():
        if case.name not in ("turbine 2012", "turbine 2014", "turbine 2015") and any(
            word in case.name for word in wanted or [""]
        ):
            earlier, later, settings = as_a_user_would(case)
            # Each record is predicted some two hundred times, and this family is quick.
            settings = settings.model_copy(update={"model": settings.model.model_copy(update={"family": "polynomial"})})
            measure(case.name, pems.train(earlier, settings), earlier, later, case.target, totals[case.name.split()[0]])
    for kind, (passed, bad) in totals["EPA"].items():
        show(f"EPA turbines together, {kind}: kept of {bad:,.0f}, %", 100 * passed / max(bad, 1), at_most=5)


if __name__ == "__main__":
    main(sys.argv[1:])
