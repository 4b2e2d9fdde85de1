"""Ranking many inputs, so that the flexible families can ignore those that say nothing.

Among dozens of slowly wandering tags, some always seem to explain a short record.
"""

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from pems.development.training.learners.rows import Rows, Scale

MOST_KEPT = 12
_ROWS, _SCORED_ROWS = 3_000, 400


def ranked_columns(rows: Rows, seed: int) -> list[int]:
    """The most useful first: by how much worse quick trees do on later rows when the column is shuffled."""
    step, rng = -(-len(rows) // _ROWS), np.random.default_rng(seed)
    x, y = rows.x[::step], Scale.of(rows.y, log=True).forward(rows.y[::step])
    harm = np.zeros(x.shape[1])
    for start, stop in ((len(y) // 2, len(y) * 3 // 4), (len(y) * 3 // 4, len(y))):
        trees = HistGradientBoostingRegressor(
            max_iter=40,
            learning_rate=0.15,
            max_leaf_nodes=10,
            min_samples_leaf=int(np.clip(start // 30, 2, 20)),
            max_features=0.5,
            max_bins=63,
            early_stopping=False,
            random_state=seed,
        ).fit(x[:start], y[:start])
        later = np.linspace(start, stop - 1, _SCORED_ROWS).astype(int)
        shuffled, columns = np.tile(x[later], (x.shape[1], 1, 1)), np.arange(x.shape[1])
        shuffled[columns, :, columns] = x[rng.integers(stop, size=len(later))].T
        errors = trees.predict(shuffled.reshape(-1, x.shape[1])).reshape(x.shape[1], -1) - y[later]
        harm += (errors**2).mean(axis=1)
    return np.argsort(-harm, kind="stable").tolist()
