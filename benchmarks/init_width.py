"""The time and memory of `pems init` on 500 tags against 50.

The unit is a simulated turbine, with more tags that wander or follow its load.
The time is that of the processor, for the call alone and for the whole command.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from measuring import PEMS, peak_memory, show

import pems
from pems.simulation.units import Plant, staged_turbine

RECORDS = {"a year of hours": (365, 60), "a month of minutes": (30, 1)}


def table(days, minutes, tags):
    unit, plant = staged_turbine(days, minutes).drop(columns="CO"), Plant(days, minutes, 99)
    load = ((unit["Load"] - unit["Load"].mean()) / unit["Load"].std()).to_numpy()
    more = {
        f"Tag{n}": np.round(100 + 5 * (n % 2) * load + plant.wander((2, 20, 200)[n % 3]) + 0.1 * plant.noise(), 3)
        for n in range(tags - unit.shape[1])
    }
    return pd.concat([unit, pd.DataFrame(more, unit.index)], axis=1)


def measured(path):
    before = psutil.Process().cpu_times()
    memory = peak_memory([*PEMS, "init", path, "--target=NOx", "--units=ppm", "--force", f"--out={path}.toml"])
    after, start = psutil.Process().cpu_times(), time.process_time()
    pems.propose_settings(path, targets={"NOx": "ppm"})
    command = after.children_user + after.children_system - before.children_user - before.children_system
    return np.array([time.process_time() - start, command, memory / 1e9])


if __name__ == "__main__":
    pems.propose_settings(table(20, 60, 10), targets={"NOx": "ppm"})
    with tempfile.TemporaryDirectory() as folder:
        for record, (days, minutes) in RECORDS.items():
            paths = [Path(folder, f"{tags}.csv") for tags in (50, 500)]
            for path in paths:
                table(days, minutes, int(path.stem)).to_csv(path)
            narrow, wide = map(measured, paths)
            show(f"{record}: seconds for the command on 500 tags", wide[1])
            show(f"{record}: the command, 500 tags over 50", wide[1] / narrow[1], at_most=8)
            show(f"{record}: the call alone, 500 tags over 50", wide[0] / narrow[0], at_most=8)
            show(f"{record}: GB at 500 tags", wide[2], at_most=1)
