"""Trees on a linear trend: gradient-boosted, or a forest of extremely randomised ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from onnx import TensorProto, numpy_helper
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor

from pems.base.arrays import Floats, Mask
from pems.development.training.learners.graph import Graph, on_grid
from pems.development.training.learners.kernel import KernelFit
from pems.development.training.learners.relevance import shortlist
from pems.development.training.learners.ridge import Line, fit_line, fit_ridge
from pems.development.training.learners.rows import HALF_LIFE_HOURS, Rows, Sample, standardising

FOREST_TREES = 24
_MONTH_HOURS = 730


@dataclass(frozen=True)
class Trees:
    """The sum of scikit-learn's own trees."""

    fitted: HistGradientBoostingRegressor

    def predict(self, x: Floats) -> Floats:
        return np.asarray(self.fitted.predict(x))

    def freeze(self, graph: Graph, x: str) -> str:
        fields = ("is_leaf", "feature_idx", "num_threshold", "left", "right", "value")
        trees = [[predictor.nodes[field] for field in fields] for (predictor,) in self.fitted._predictors]
        baseline = float(np.ravel(self.fitted._baseline_prediction)[0])
        return graph.op("Add", sum_of_trees(graph, x, trees), baseline)


def sum_of_trees(graph: Graph, x: str, trees: Sequence[Sequence[np.ndarray]]) -> str:
    """Each tree gives, for its nodes: whether it is a leaf, the column, the threshold, both children and the value.

    Thresholds stay in double precision: in single, a value close to one can take the other branch.
    """
    leaf, column, threshold, left, right, value = map(np.concatenate, zip(*trees, strict=True))
    leaf, sizes = leaf.astype(bool), [len(own[0]) for own in trees]
    tree, node = np.repeat(np.arange(len(trees)), sizes), np.concatenate([np.arange(size) for size in sizes])
    total = graph.op(
        "TreeEnsembleRegressor",
        x,
        domain="ai.onnx.ml",
        n_targets=1,
        nodes_treeids=tree.tolist(),
        nodes_nodeids=node.tolist(),
        nodes_featureids=column.clip(0).tolist(),
        nodes_modes=np.where(leaf, "LEAF", "BRANCH_LEQ").tolist(),
        nodes_values_as_tensor=numpy_helper.from_array(threshold),
        nodes_truenodeids=left.clip(0).tolist(),
        nodes_falsenodeids=right.clip(0).tolist(),
        target_treeids=tree[leaf].tolist(),
        target_nodeids=node[leaf].tolist(),
        target_ids=[0] * int(leaf.sum()),
        target_weights_as_tensor=numpy_helper.from_array(value[leaf]),
    )
    return graph.op("Cast", total, to=TensorProto.DOUBLE)


@dataclass(frozen=True)
class Forest:
    fitted: ExtraTreesRegressor

    def predict(self, x: Floats) -> Floats:
        trees, single = self.fitted.estimators_, np.ascontiguousarray(x, dtype=np.float32)
        return np.asarray(np.mean([own.tree_.predict(single)[:, 0] for own in trees], axis=0))

    def freeze(self, graph: Graph, x: str) -> str:
        trees = [
            (t.children_left < 0, t.feature, t.threshold, t.children_left, t.children_right, t.value.ravel())
            for t in (own.tree_ for own in self.fitted.estimators_)
        ]
        return graph.op("Div", sum_of_trees(graph, x, trees), float(len(trees)))


@dataclass(frozen=True)
class TreeInputs:
    """What trees see: the standardised inputs, a linear trend, and the row's age in months, which is zero from now on.

    All are on a grid that single precision holds exactly, as scikit-learn's forests need.
    """

    trend: Line
    scale: Floats

    def of(self, x: Floats, ages: Floats) -> Floats:
        columns = [(x - self.trend.centre) / self.scale, self.trend.predict(x), ages // _MONTH_HOURS]
        return on_grid(np.column_stack(columns))

    def freeze(self, graph: Graph, x: str, trend: str) -> str:
        seen = graph.op("Concat", graph.standardised(x, self.trend.centre, self.scale), trend, axis=1)
        return graph.with_constant(graph.on_grid(seen), 0.0)


@dataclass(frozen=True)
class TreesOnTrend:
    """A share of a linear trend, which carries on beyond the data, and trees for what it leaves."""

    trees: Trees | Forest
    inputs: TreeInputs
    share: float

    def predict(self, x: Floats) -> Floats:
        return self.share * self.inputs.trend.predict(x) + self.trees.predict(self.inputs.of(x, np.zeros(len(x))))

    def freeze(self, graph: Graph, x: str) -> str:
        trend = self.inputs.trend.freeze(graph, x)
        trees = self.trees.freeze(graph, self.inputs.freeze(graph, x, trend))
        return graph.op("Add", graph.op("Mul", trend, self.share), trees)


def _trend(sample: Sample, kernel: KernelFit, free: Mask) -> tuple[TreeInputs, float]:
    """A line in the `free` columns, and the share of it to use: the less, the worse it fits beside the kernel.

    A column that is not on the shortlist is hidden from the trees, by an infinite scale.
    """
    y = sample.y - kernel.drift_at(sample.ages)
    seen = replace(sample, x=sample.x * free, y=y)
    line, plain = fit_line(seen), fit_ridge(seen)
    at_centre = plain.predict(line.centre[None]).item()
    line = Line(line.centre, (2 * line.slopes + plain.slopes) / 3, (2 * line.constant + at_centre) / 3)
    curved, straight = (np.abs(model.predict(sample.x) - y) @ sample.weights for model in (kernel.model, line))
    scale = np.where(shortlist(sample.x, kernel.relevance) | ~free, standardising(sample.x)[1], np.inf)
    return TreeInputs(line, scale), min(1.0, float(curved / (straight or 1))) ** 2


def fit_forest(rows: Rows, kernel: KernelFit, *, drifting: bool, most: int, seed: int) -> TreesOnTrend:
    sample = rows.sample(most, HALF_LIFE_HOURS if drifting else None, seed)
    drift = kernel.drift_at(sample.ages)
    inputs, share = _trend(sample, kernel, np.ones(sample.x.shape[1], dtype=bool))
    forest = ExtraTreesRegressor(
        FOREST_TREES,
        max_leaf_nodes=max(128, len(drift) // 32),
        min_samples_leaf=2,
        max_features=min(max(4, int(np.isfinite(inputs.scale).sum()) // 2 + 1), sample.x.shape[1] + 2),
        random_state=seed,
    )
    left = sample.y - drift / 2 - share * inputs.trend.predict(sample.x)
    forest.fit(inputs.of(sample.x, sample.ages * drifting), left, sample.weights)
    return TreesOnTrend(Forest(forest), inputs, share)


def fit_boosting(rows: Rows, kernel: KernelFit, *, drifting: bool, signs: Floats, most: int, seed: int) -> TreesOnTrend:
    """`signs` is 1 or -1 for a column with which the target may only rise or only fall, else 0."""
    # A constrained input stays out of the trend, through which the trees could reverse its effect.
    inputs, share = _trend(rows.sample(most, HALF_LIFE_HOURS if drifting else None, seed), kernel, signs == 0)
    sample = rows.resample(most, HALF_LIFE_HOURS if drifting else None, seed)
    x, y, drift = sample.x, sample.y, kernel.drift_at(sample.ages)
    count = int(np.clip(len(x) // 100, 40, 100))
    trees = HistGradientBoostingRegressor(
        # scikit-learn keeps a constraint only under squared error.
        loss="squared_error" if signs.any() else "absolute_error",
        learning_rate=7.5 / count,
        max_iter=count,
        max_leaf_nodes=15,
        min_samples_leaf=int(np.clip(len(x) // 50, 3, 30)),
        max_features=0.5,
        monotonic_cst=[*signs.astype(int), 0, 0],
        early_stopping=False,  # it would hold rows out at random, which leaks in a time series
        random_state=seed,
    )
    # Half the kernel's drift is taken out and the trees find the rest, so the two do not make the same mistake.
    trees.fit(inputs.of(x, sample.ages * drifting), y - drift / 2 - share * inputs.trend.predict(x))
    return TreesOnTrend(Trees(trees), inputs, share)
