"""Trees on a linear trend: gradient-boosted, or a forest of extremely randomised ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from onnx import TensorProto, numpy_helper
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor

from pems.base.arrays import Floats
from pems.development.training.learners.basis import Basis
from pems.development.training.learners.graph import Graph
from pems.development.training.learners.relevance import shortlist
from pems.development.training.learners.ridge import Line, fit_line
from pems.development.training.learners.rows import standardising
from pems.development.training.learners.tensor import Tensor, beside, on_grid, upright

_MONTH_HOURS = 730


@dataclass(frozen=True)
class Trees:
    """The sum of scikit-learn's own trees."""

    fitted: HistGradientBoostingRegressor

    def predict(self, x: Floats) -> Any:
        if not isinstance(x, Tensor):
            return self.fitted.predict(x)
        fields = ("is_leaf", "feature_idx", "num_threshold", "left", "right", "value")
        trees = [[predictor.nodes[field] for field in fields] for (predictor,) in self.fitted._predictors]
        baseline = float(np.ravel(self.fitted._baseline_prediction)[0])
        return Tensor(x.graph, sum_of_trees(x.graph, x.name, trees)).shaped() + baseline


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

    def predict(self, x: Floats) -> Any:
        if not isinstance(x, Tensor):
            return self.fitted.predict(x)
        trees = [
            (t.children_left < 0, t.feature, t.threshold, t.children_left, t.children_right, t.value.ravel())
            for t in (own.tree_ for own in self.fitted.estimators_)
        ]
        return Tensor(x.graph, sum_of_trees(x.graph, x.name, trees)).shaped() / len(trees)


@dataclass(frozen=True)
class TreeInputs:
    """What trees see: the standardised inputs, a linear trend, and the row's age in months, which is zero from now on.

    All are on a grid that single precision holds exactly, as scikit-learn's forests need.
    """

    trend: Line
    scale: Floats

    def of(self, x: Floats, ages: Floats | None = None) -> Any:
        trend = upright(self.trend.predict(x))
        months = 0 * trend if ages is None else upright(ages // _MONTH_HOURS)
        return on_grid(beside((x - self.trend.centre) / self.scale, trend, months))


@dataclass(frozen=True)
class TreesOnTrend:
    """A share of a linear trend, which carries on beyond the data, and trees for what it leaves."""

    trees: Trees | Forest
    inputs: TreeInputs
    share: float

    def predict(self, x: Floats) -> Any:
        return self.share * self.inputs.trend.predict(x) + self.trees.predict(self.inputs.of(x))


def _trend(basis: Basis) -> tuple[TreeInputs, float]:
    """A line, and the share of it to use: the less, the worse it fits beside the kernel.

    A constrained input stays out of the line, through which the trees could reverse its effect. A column that is not on
    the shortlist is hidden from the trees, by an infinite scale.
    """
    sample, kernel, free = basis.steady, basis.kernel, basis.recipe.signs == 0
    line = fit_line(replace(sample, x=sample.x * free))
    curved, straight = (np.abs(model.predict(sample.x) - sample.y) @ sample.weights for model in (kernel.model, line))
    scale = np.where(shortlist(sample.x, kernel.relevance) | ~free, standardising(sample.x)[1], np.inf)
    return TreeInputs(line, scale), min(1.0, float(curved / (straight or 1))) ** 2


def _grown(trees: Trees | Forest, basis: Basis) -> TreesOnTrend:
    """Half the kernel's drift is taken out and the trees find the rest, so the two do not make the same mistake."""
    (inputs, share), sample = _trend(basis), basis.scaled.resample(basis.most, basis.half_life, basis.seed)
    left = sample.y - basis.kernel.drift_at(sample.ages) / 2 - share * inputs.trend.predict(sample.x)
    trees.fitted.fit(inputs.of(sample.x, sample.ages * basis.recipe.drifting), left)
    return TreesOnTrend(trees, inputs, share)


def fit_forest(basis: Basis) -> TreesOnTrend:
    leaves = max(128, min(len(basis.rows), basis.most) // 32)
    forest = ExtraTreesRegressor(
        24, max_leaf_nodes=leaves, min_samples_leaf=2, max_features=0.6, random_state=basis.seed
    )
    return _grown(Forest(forest), basis)


def fit_boosting(basis: Basis) -> TreesOnTrend:
    rows, signs = min(len(basis.rows), basis.most), basis.recipe.signs
    count = int(np.clip(rows // 100, 40, 100))
    trees = HistGradientBoostingRegressor(
        # scikit-learn keeps a constraint only under squared error.
        loss="squared_error" if signs.any() else "absolute_error",
        learning_rate=7.5 / count,
        max_iter=count,
        max_leaf_nodes=15,
        min_samples_leaf=int(np.clip(rows // 50, 3, 30)),
        max_features=0.5,
        monotonic_cst=[*signs.astype(int), 0, 0],
        early_stopping=False,  # it would hold rows out at random, which leaks in a time series
        random_state=basis.seed,
    )
    return _grown(Trees(trees), basis)
