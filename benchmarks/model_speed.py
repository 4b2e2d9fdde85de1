"""Training and predicting, as whole processes, against plain scikit-learn scripts.

`--large` measures the growth of training to a million rows and the memory of predicting five million instead.
The long files repeat the real turbine's rows, stamped a minute apart, or are simulated.
"""

import pickle
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import PEMS, best_seconds, peak_memory, process, reference_data, show
from sklearn.ensemble import HistGradientBoostingRegressor

import pems
from pems.simulation.units import staged_turbine

INPUTS = ["AT", "AP", "AH", "AFDP", "GTEP", "TIT", "TAT", "TEY", "CDP"]
YEAR = 525_600
PLAIN_TRAINING = f"""
import sys, pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
data = pd.read_csv(sys.argv[1])
HistGradientBoostingRegressor().fit(data[{INPUTS}], data["NOX"])
"""
PLAIN_PREDICTING = f"""
import pickle, sys, pandas as pd
model = pickle.load(open(sys.argv[1], "rb"))
data = pd.read_csv(sys.argv[2])
pd.DataFrame({{"timestamp": data["timestamp"], "NOX": model.predict(data[{INPUTS}])}}).to_csv(sys.argv[3], index=False)
"""


def write_minutes(turbine: pd.DataFrame, rows: int, path: Path) -> None:
    times = pd.date_range("2013-01-01", periods=rows, freq="min", name="timestamp")
    pems.write_table(turbine[INPUTS].iloc[np.arange(rows) % len(turbine)].set_axis(times), path)


def main(folder: Path) -> None:
    turbine = pd.concat(pd.read_csv(reference_data() / "gas-turbine" / f"gt_{year}.csv") for year in (2011, 2012))
    training, model, minutes, out = (folder / name for name in ("train.csv", "unit.pems", "minutes.csv", "out.csv"))
    turbine[:15_000].to_csv(training, index=False)
    flags = ("--interval", "1h", "--start", "2011-01-01", "--target", "NOX", "--units", "mg/Nm3")
    train = process(*PEMS, "train", training, *flags, "--inputs", ",".join(INPUTS), "--out", model)
    predict = (*PEMS, "predict", model, minutes, "--out", out)
    if "--large" in sys.argv:
        train()
        write_minutes(turbine, 10 * YEAR, minutes)
        show("Predicting 5,256,000 rows: peak memory, GB", peak_memory(predict) / 1e9, at_most=2)
        seconds = []
        for rows in (100_000, 1_000_000):
            pems.write_table(staged_turbine(rows / 1440, 1).drop(columns="CO"), minutes)
            seconds += best_seconds(
                process(*PEMS, "train", minutes, "--target", "NOx", "--units", "ppm", "--out", model), repeats=1
            )
        show(f"Training on 1,000,000 rows ({seconds[1]:.1f} s) against 100,000", seconds[1] / seconds[0], at_most=10)
        return

    ours, plain = best_seconds(train, process(sys.executable, "-c", PLAIN_TRAINING, training), repeats=2)
    show(f"Training on 15,000 rows ({ours:.1f} s) against the default booster", ours / plain, at_most=15)
    booster = HistGradientBoostingRegressor(max_iter=300, early_stopping=False).fit(turbine[INPUTS], turbine["NOX"])
    (folder / "plain.pkl").write_bytes(pickle.dumps(booster))
    write_minutes(turbine, YEAR, minutes)
    script = process(sys.executable, "-c", PLAIN_PREDICTING, folder / "plain.pkl", minutes, out)
    ours, plain = best_seconds(process(*predict), script)
    family = pems.load_model(model).manifest.targets["NOX"].family
    show(f"Predicting 525,600 rows ({family}, {ours:.1f} s) against a plain script", ours / plain, at_most=0.5)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
