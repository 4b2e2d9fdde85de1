"""A planned campaign of 3 days against 14 days of ordinary running, over the next year of a simulated heating boiler.

The plan is made from the year before. Both models get the same inputs and settings, and three kinds of envelope: the
ranges of their own data; those, but with that year's range for the weather; and what `init` proposes from that year.
"""

from datetime import timedelta

import numpy as np
import pandas as pd
from measuring import show

import pems
from pems.settings.model import StatedRange
from pems.simulation.habits import heating_boiler

MINUTES, MOVING, YEAR = 5, 15, timedelta(days=365)
SETTINGS = pems.load_settings(
    operation={"when": "GasFlow > 20", "load": "GasFlow"},
    targets={"NOx": {"units": "ppm"}},
    model={"inputs": ["GasFlow", "FlueO2", "RoomTemp", "Humidity"], "ambient": ["RoomTemp", "Humidity"]},
)


def schedule(plan, start):
    """The points on the way up and on the way down, and then the stops and starts."""
    steps = [(p.values["GasFlow"], p.values["FlueO2"], p.minutes + MOVING) for p in (*plan.points, *plan.points[::-1])]
    steps += [(0, np.nan, 60), (steps[0][0], np.nan, 60)] * plan.starts
    rows = [step[:2] for step in steps for _ in range(step[2] // MINUTES)]
    return pd.DataFrame(rows, pd.date_range(start, periods=len(rows), freq=f"{MINUTES}min"), ["GasFlow", "FlueO2"])


def measured(paired, history, later):
    """The error over the later operating rows, and the share of their hours inside each kind of envelope."""
    proposed = pems.propose_settings(paired, SETTINGS, process_history=history, accept_ranges=True).settings
    model, inside = pems.train(paired, SETTINGS), []
    weather = {name: StatedRange(low=history[name].min(), high=history[name].max()) for name in SETTINGS.model.ambient}
    for stated in ({}, weather, proposed.envelope.ranges):
        rows = pd.Series(True, later.index)
        for name, own in model.envelope.ranges.items():
            low, high = (getattr(stated.get(name), end, None) for end in ("low", "high"))
            rows &= later[name].between(own.low if low is None else low, own.high if high is None else high)
        inside.append(rows.groupby(later.index.floor("h")).all().mean())
    return np.abs(model.steady_values(later, "NOx") - later["NOx"]).mean(), *inside


results = []
for seed, month in enumerate((1, 3, 5, 7, 9, 11)):
    start, days = pd.Timestamp(2023, month, 8), 1_060
    ordinary = heating_boiler(days, MINUTES, seed)
    history = ordinary[start - YEAR : start - timedelta(minutes=1)].drop(columns="NOx")
    held = schedule(pems.plan(history, SETTINGS, days=3), start)
    planned, end = heating_boiler(days, MINUTES, seed, held).loc[held.index], start + timedelta(days=14)
    later = ordinary[end : end + YEAR].query("GasFlow > 20")
    results.append([measured(paired, history, later) for paired in (planned, ordinary[start:end])])
    print(f"{start:%B}: planned {np.round(results[-1][0], 3)}, ordinary {np.round(results[-1][1], 3)}", flush=True)

planned, ordinary = np.mean(results, axis=0)
show("Mean error after 14 ordinary days (ppm)", ordinary[0])
show("Mean error after 3 planned days, as a multiple of that", planned[0] / ordinary[0], at_most=1)
for number, ranges in enumerate(("the data's own ranges", "those with the site's weather", "proposed ranges"), 1):
    show(f"Hours inside {ranges}, ordinary", ordinary[number])
    show(f"Hours inside {ranges}, planned", planned[number], at_least=round(ordinary[number], 4))
