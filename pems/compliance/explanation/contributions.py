"""What each input adds to a model's value, as Shapley values against the inputs' medians in training.

The inputs are moved from their medians to their readings one at a time, and each is credited with the step that it
causes. The steps are averaged over random orders, each taken forwards and backwards. That is exact where inputs act
alone or in pairs, and the credits always add up to the whole difference. Only `Model.predict` is used.
"""

import numpy as np
import pandas as pd

from pems.modelfile import Model

_ORDERS, _MOST_ROWS = 16, 60


def medians(model: Model) -> dict[str, float]:
    evidence, ranges = model.envelope.evidence, model.envelope.ranges
    return {
        name: evidence[name].percentiles[50] if name in evidence else (ranges[name].low + ranges[name].high) / 2
        for name in model.inputs
    }


def contributions(model: Model, rows: pd.DataFrame, output: str) -> tuple[float | None, dict[str, float]]:
    """The value at the medians, and each input's mean contribution in these rows. A fuel or mode stays as it was."""
    rows, inputs = rows[list(model.feature_names_in_)].dropna(), list(model.inputs)
    if rows.empty:
        return None, {}
    rows = rows.iloc[np.unique(np.linspace(0, len(rows) - 1, _MOST_ROWS).round().astype(int))]
    rng, count = np.random.default_rng(0), len(inputs)
    forwards = np.array([rng.permutation(count) for _ in range(_ORDERS)])
    ranks = np.vstack([forwards, count - 1 - forwards])
    # By order, step and input: whether the input has been moved.
    moved = (ranks[:, None, :] < np.arange(count + 1)[None, :, None]).reshape(-1, count)
    table = rows.iloc[np.tile(np.arange(len(rows)), len(moved))].reset_index(drop=True)
    table[inputs] = np.where(moved.repeat(len(rows), axis=0), table[inputs], list(medians(model).values()))
    values = model.predict(table, output).reshape(len(ranks), count + 1, len(rows))
    # A derived output may have no value for a mixture of readings and medians.
    if not (usable := np.isfinite(values).all(axis=(0, 1))).any():
        return None, {}
    means = values[:, :, usable].mean(axis=2)
    credits = np.take_along_axis(np.diff(means), ranks, axis=1).mean(axis=0)
    return float(means[0, 0]), dict(zip(inputs, credits.tolist(), strict=True))
