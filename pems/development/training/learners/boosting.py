"""Gradient-boosted trees."""

from dataclasses import dataclass

import numpy as np
from onnx import TensorProto, numpy_helper
from sklearn.ensemble import HistGradientBoostingRegressor

from pems.base.arrays import Floats
from pems.development.training.learners.graph import Graph, on_grid
from pems.development.training.learners.kernel import KernelFit
from pems.development.training.learners.rows import HALF_LIFE_HOURS, Rows, standardising

TREES = 100
_MONTH_HOURS = 730
_TREND_PENALTY = 20.0


@dataclass(frozen=True)
class Trees:
    """The sum of scikit-learn's own trees."""

    fitted: HistGradientBoostingRegressor

    def predict(self, x: Floats) -> Floats:
        return np.asarray(self.fitted.predict(x))

    def freeze(self, graph: Graph, x: str) -> str:
        """Thresholds stay in double precision: in single, a value close to one can take the other branch."""
        trees = [predictor.nodes for (predictor,) in self.fitted._predictors]
        nodes = np.concatenate(trees)
        tree = np.repeat(np.arange(len(trees)), [len(own) for own in trees])
        node = np.concatenate([np.arange(len(own)) for own in trees])
        leaf = nodes["is_leaf"].astype(bool)
        total = graph.op(
            "TreeEnsembleRegressor",
            x,
            domain="ai.onnx.ml",
            n_targets=1,
            nodes_treeids=tree.tolist(),
            nodes_nodeids=node.tolist(),
            nodes_featureids=nodes["feature_idx"].tolist(),
            nodes_modes=np.where(leaf, "LEAF", "BRANCH_LEQ").tolist(),
            nodes_values_as_tensor=numpy_helper.from_array(nodes["num_threshold"].copy()),
            nodes_truenodeids=nodes["left"].tolist(),
            nodes_falsenodeids=nodes["right"].tolist(),
            target_treeids=tree[leaf].tolist(),
            target_nodeids=node[leaf].tolist(),
            target_ids=[0] * int(leaf.sum()),
            target_weights_as_tensor=numpy_helper.from_array(nodes["value"][leaf]),
        )
        baseline = float(np.ravel(self.fitted._baseline_prediction)[0])
        return graph.op("Add", graph.op("Cast", total, to=TensorProto.DOUBLE), baseline)


@dataclass(frozen=True)
class Boosted:
    """A linear trend, which carries on beyond the data, and trees for what it leaves.

    The trees see the inputs, the trend, and the row's age in months, which is zero from now on.
    """

    trees: Trees
    centre: Floats
    slopes: Floats

    def predict(self, x: Floats) -> Floats:
        trend = (x - self.centre) @ self.slopes
        return trend + self.trees.predict(np.column_stack([x, on_grid(trend), np.zeros(len(x))]))

    def freeze(self, graph: Graph, x: str) -> str:
        trend = graph.op("MatMul", graph.op("Sub", x, self.centre), self.slopes[:, None])
        seen = graph.with_constant(graph.op("Concat", x, graph.on_grid(trend), axis=1), 0.0)
        return graph.op("Add", trend, self.trees.freeze(graph, seen))


def fit_boosting(
    rows: Rows, y: Floats, kernel: KernelFit, *, drifting: bool, signs: Floats, most: int, seed: int
) -> Boosted:
    """`signs` is 1 or -1 for a column with which the target may only rise or only fall, else 0."""
    half_life = HALF_LIFE_HOURS if drifting else None
    positions = rows.resample(most, half_life, seed)
    x, y, drift = rows.x[positions], y[positions], kernel.drift_at(positions, len(rows))
    centre, scale = standardising(x)
    z = (x - centre) / scale
    penalty = _TREND_PENALTY * kernel.ridge * len(z) / rows.evidence(half_life) * np.eye(len(centre))
    # A constrained input stays out of the trend, through which the trees could reverse its effect.
    z[:, signs != 0] = 0
    slopes = np.linalg.solve(z.T @ z + penalty, z.T @ (y - drift)) / scale
    trend, age = (x - centre) @ slopes, (len(rows) - 1 - positions) * rows.step // _MONTH_HOURS * drifting
    trees = HistGradientBoostingRegressor(
        # scikit-learn keeps a constraint only under squared error.
        loss="squared_error" if signs.any() else "absolute_error",
        learning_rate=0.08,
        max_iter=TREES,
        max_leaf_nodes=15,
        min_samples_leaf=int(np.clip(len(x) // 50, 3, 30)),
        max_features=0.5,
        monotonic_cst=[*signs.astype(int), 0, 0],
        early_stopping=False,  # it would hold rows out at random, which leaks in a time series
        random_state=seed,
    )
    # Half the kernel's drift is taken out and the trees find the rest, so the two do not make the same mistake.
    trees.fit(np.column_stack([x, on_grid(trend), age]), y - drift / 2 - trend)
    return Boosted(Trees(trees), centre, slopes)
