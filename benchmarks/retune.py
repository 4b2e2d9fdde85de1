"""What a retune from 48 fresh hours does to the next 2,000, on the real turbine, and how long it takes.

Old models learn from one, two, three or four years, or from a campaign of 30 days, by the path that a user takes. Each
is retuned every 500 hours for two years. The method's constants were chosen on the dates whose 2,000 hours end by 2013,
and on the EPA units, so the targets are judged on the later dates. The earlier ones are shown apart.
"""

import time
from collections.abc import Iterator

import numpy as np
import pandas as pd
from measuring import reference_data, show

import pems

FRESH, JUDGED, EVERY, LIFE = 48, 2_000, 500, 16_000
OFF = 0.1


def turbine() -> tuple[pd.DataFrame, list[int]]:
    """The five years end to end, an hour a row, and the row at which each year ends."""
    years = [pd.read_csv(reference_data() / f"gas-turbine/gt_{year}.csv") for year in range(2011, 2016)]
    table = pd.concat(years).drop(columns="CO")
    table.index = pd.date_range("2011", periods=len(table), freq="h", name="timestamp")
    return table, np.cumsum([len(year) for year in years]).tolist()


def old_models(table: pd.DataFrame, ends: list[int]) -> Iterator[tuple[pems.Model, int, float]]:
    """Each with the row at which its training ended, and the processor seconds that it took."""
    campaigns = [(start, start + 720) for start in range(4_000, 30_000, 6_000)]
    for start, stop in [*((0, end) for end in ends[:4]), *campaigns]:
        stated = pems.load_settings(targets={"NOX": {"units": "mg/Nm3"}})
        settings = pems.propose_settings(table[start:stop], stated, accept_ranges=True).settings
        began = time.process_time()
        yield pems.train(table[start:stop], settings), stop, time.process_time() - began


def values(model: pems.Model, rows: pd.DataFrame) -> np.ndarray:
    return model.raw_values(rows, rows.index.as_unit("us").asi8)["NOX"][:, 0]


def trials() -> pd.DataFrame:
    (table, ends), rows = turbine(), []
    for model, stop, training in old_models(table, ends):
        for first in range(stop + EVERY, min(stop + LIFE, len(table) - FRESH - JUDGED), EVERY):
            fresh, later = table[first : first + FRESH], table[first + FRESH : first + FRESH + JUDGED]
            began = time.process_time()
            retuned = pems.retune(model, fresh)
            seconds, measured, old = time.process_time() - began, later["NOX"].to_numpy(), values(model, later)
            rescaled = old * fresh["NOX"].mean() / values(model, fresh).mean()
            errors = [np.abs(own - measured).mean() for own in (old, values(retuned, later), rescaled)]
            off, held_out = abs(old.mean() / measured.mean() - 1) > OFF, first + FRESH + JUDGED > ends[2]
            rows.append((off, held_out, errors[1] / errors[0], errors[2] / errors[0], seconds / training))
    return pd.DataFrame(rows, columns=["off", "held_out", "retuned", "rescaled", "time"])


def main() -> None:
    done = trials()
    for held_out, dates in ((True, "2014 and 2015"), (False, "the dates that set the constants")):
        own = done[done["held_out"] == held_out]
        off, sound = own[own["off"]], own[~own["off"]]
        print(f"Error over the old model's, on {dates}: {len(off)} cases over 10 % off, and {len(sound)} others")
        for way in ("retuned", "rescaled"):
            judged = held_out and way == "retuned"
            show(f"  {way}, where it was off: mean", off[way].mean(), at_most=0.65 if judged else None)
            show(f"  {way}, elsewhere: mean", sound[way].mean(), at_most=1.03 if judged else None)
            show(f"  {way}, elsewhere: worst", sound[way].max(), at_most=1.25 if judged else None)
            show(f"  {way}, elsewhere: share over 1.25", (sound[way] > 1.25).mean())
    show("Time to retune over time to train: mean", done["time"].mean(), at_most=0.25)
    show("Time to retune over time to train: worst", done["time"].max(), at_most=0.25)


if __name__ == "__main__":
    main()
