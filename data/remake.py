"""Writes the simulated example files in this folder again: python data/remake.py"""

from pathlib import Path

import numpy as np
import pandas as pd

import pems
from pems.simulation.ageing import write_summer
from pems.simulation.boiler import simulate
from pems.simulation.examples import write_examples

folder = Path(__file__).parent
examples = write_examples(folder, training_days=21, minutes=5)
write_summer(folder, minutes=5)
noise = np.random.default_rng(0)

# Another vendor's PEMS is only a column of values, so these two files need no model.
runs = pd.read_csv(examples.runs)
typical = runs.groupby("level")["rm"].transform("median")
vendor = 0.97 * runs["rm"].where(runs["used"] == "yes", typical) + noise.normal(0, 0.4, len(runs))
runs.insert(runs.columns.get_loc("used"), "pems", vendor.round(2))
pems.write_table(runs, folder / "vendor-runs.csv")

boiler = simulate(36, seed=8)
running = boiler.plant["Gas"].resample("1h").min() > 5
true = boiler.stack["NOx"].resample("1h").mean().where(running)
hours = pd.DataFrame({name: true + noise.normal(0, 0.5, len(true)) for name in ("cems", "pems")}).round(2)
hours["operating"] = running.map({True: "yes", False: "no"})
pems.write_table(hours.rename_axis("timestamp").reset_index(), folder / "paired-hours.csv")
