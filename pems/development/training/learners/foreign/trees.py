"""The trees of scikit-learn, XGBoost and LightGBM in one form, in which every row takes the branch that it did."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from onnx import numpy_helper
from scipy.special import expit, logit

from pems.base.arrays import Floats
from pems.development.training.learners.tensor import Tensor, Unfreezable, side_by_side

# About 50 bytes each, so that several targets still fit in a model file.
MOST_NODES = 2_000_000
_CATEGORIES = "it splits on categories. Name the column as a condition, which makes a 0-or-1 column of each value"
_XGBOOST_LINKS: dict[str, tuple[Any, Any]] = {
    **dict.fromkeys(("count:poisson", "reg:gamma", "reg:tweedie"), (np.log, np.exp)),
    **dict.fromkeys(("reg:logistic", "binary:logistic"), (logit, expit)),
}
# LightGBM reads anything smaller as zero.
_LIGHTGBM_ZERO = float(np.float32(1e-35))


@dataclass(frozen=True)
class Tree:
    """A row goes `left` if its feature is at most `threshold`. A leaf has `values`, and its `left` is -1."""

    feature: NDArray[np.integer]
    threshold: Floats
    left: NDArray[np.integer]
    right: NDArray[np.integer]
    missing_left: NDArray[np.integer]
    values: Floats


@dataclass(frozen=True)
class Forest:
    """`link` of the sum of `base` and the leaves. Several values in a leaf are a constant and the slopes."""

    trees: Sequence[Tree]
    base: float = 0.0
    link: Callable[[Any], Any] = lambda total: total

    def __post_init__(self) -> None:
        if (nodes := sum(len(tree.left) for tree in self.trees)) > MOST_NODES:
            raise Unfreezable(
                f"its trees have {nodes:,} nodes, and a model file takes {MOST_NODES:,}. "
                "Set min_samples_leaf or max_depth, or use fewer trees"
            )

    def _joined(self, field: str) -> Any:
        return np.concatenate([getattr(tree, field) for tree in self.trees])

    def __call__(self, x: Tensor) -> Any:
        sizes, leaf = [len(tree.left) for tree in self.trees], self._joined("left") < 0
        tree, node = np.repeat(np.arange(len(sizes)), sizes), np.concatenate([np.arange(size) for size in sizes])
        values = self._joined("values")[leaf]
        width = values.shape[1]
        # The operator's result is in single precision, so it sums the leaves' departures from their means.
        means = np.array([own.values[own.left < 0].mean(axis=0) for own in self.trees])
        total = x.op(
            "TreeEnsembleRegressor",
            domain="ai.onnx.ml",
            n_targets=width,
            nodes_treeids=tree.tolist(),
            nodes_nodeids=node.tolist(),
            nodes_modes=[b"LEAF" if is_leaf else b"BRANCH_LEQ" for is_leaf in leaf.tolist()],
            nodes_values_as_tensor=numpy_helper.from_array(np.where(leaf, 0.0, self._joined("threshold"))),
            target_treeids=tree[leaf].repeat(width).tolist(),
            target_nodeids=node[leaf].repeat(width).tolist(),
            target_ids=list(range(width)) * len(values),
            target_weights_as_tensor=numpy_helper.from_array((values - means[tree[leaf]]).ravel()),
            **{
                f"nodes_{name}": np.where(leaf, 0, self._joined(field)).astype(int).tolist()
                for name, field in (
                    ("featureids", "feature"),
                    ("truenodeids", "left"),
                    ("falsenodeids", "right"),
                    ("missing_value_tracks_true", "missing_left"),
                )
            },
        ).double() + means.sum(axis=0)
        if width > 1:
            total = side_by_side([total.columns(0), total.columns(range(1, width)) * x]) @ np.ones((width, 1))
        return self.link(total + self.base)

    def rows_at_thresholds(self, rows: Floats, most: int = 400) -> Floats:
        """Pairs of rows that reach a split, one as near as can be to either side of it."""
        rng, pairs = np.random.default_rng(0), []
        for number in range(most):
            tree, row, path, node = self.trees[number % len(self.trees)], rows[rng.integers(len(rows))], [], 0
            while tree.left[node] >= 0:
                path += [node] if abs(tree.threshold[node]) < 1e30 else []
                node = (tree.left if row[tree.feature[node]] <= tree.threshold[node] else tree.right)[node]
            if path:
                split, pair = path[rng.integers(len(path))], np.array([row, row])
                pair[:, tree.feature[split]] = tree.threshold[split], np.nextafter(tree.threshold[split], np.inf)
                pairs.append(pair)
        return np.concatenate([rows[:0], *pairs])


def _in_double(threshold: Floats) -> Floats:
    """The largest double that, once rounded to single precision, is at most the threshold."""
    with np.errstate(over="ignore"):
        below = threshold.astype(np.float32)
        below = np.where(below > threshold, np.nextafter(below, np.float32(-np.inf)), below)
        halfway = (below.astype(float) + np.nextafter(below, np.float32(np.inf)).astype(float)) / 2
        return np.where(halfway.astype(np.float32) == below, halfway, np.nextafter(halfway, -np.inf))


def _sklearn_tree(fitted: Any, weight: float) -> Tree:
    own = fitted.tree_
    branches = own.children_left, own.children_right, own.missing_go_to_left
    return Tree(own.feature, _in_double(own.threshold), *branches, own.value[:, 0] * weight)


def of_forest(fitted: Any) -> Forest:
    members = getattr(fitted, "estimators_", [fitted])
    return Forest([_sklearn_tree(member, 1 / len(members)) for member in members])


def of_gradient_boosting(fitted: Any) -> Forest:
    if fitted.init not in (None, "zero"):
        raise Unfreezable("it starts from another estimator. Leave init out")
    base = 0.0 if fitted.init == "zero" else float(np.ravel(fitted.init_.constant_)[0])
    return Forest([_sklearn_tree(member, fitted.learning_rate) for member in fitted.estimators_[:, 0]], base)


def of_histogram_boosting(fitted: Any) -> Forest:
    if fitted.is_categorical_ is not None and fitted.is_categorical_.any():
        raise Unfreezable(_CATEGORIES)
    trees = []
    for (predictor,) in fitted._predictors:
        own = predictor.nodes
        branches = np.where(own["is_leaf"], -1, own["left"].astype(int)), own["right"], own["missing_go_to_left"]
        trees.append(Tree(own["feature_idx"], own["num_threshold"], *branches, own["value"][:, None]))
    forest = Forest(trees, float(np.ravel(fitted._baseline_prediction)[0]))
    return replace(forest, link=np.exp) if fitted.loss in ("poisson", "gamma") else forest


def of_xgboost(fitted: Any) -> Callable[[Tensor], Any]:
    if fitted.missing is not None and not np.isnan(fitted.missing):
        raise Unfreezable(f"it reads {fitted.missing} as missing. Leave missing out, and state missing_values instead")
    learner = json.loads(fitted.get_booster().save_raw("json"))["learner"]
    to_margin, link = _XGBOOST_LINKS.get(learner["objective"]["name"], (float, lambda total: total))
    base = float(to_margin(float(learner["learner_model_param"]["base_score"].strip("[]").partition(",")[0])))
    booster = learner["gradient_booster"]
    if booster["name"] == "gblinear":
        *slopes, constant = booster["model"]["weights"]
        return lambda x: link(x @ np.array(slopes)[:, None] + (base + constant))
    model = booster.get("gbtree", booster)["model"]
    weights = booster.get("weight_drop") or model.get("weight_drop") or [1.0] * len(model["trees"])
    return Forest([_xgboost_tree(*own) for own in zip(model["trees"], weights, strict=True)], base, link)


def _xgboost_tree(own: dict[str, Any], weight: float) -> Tree:
    if any(own["split_type"]):
        raise Unfreezable(_CATEGORIES)
    left, right, kept = own["left_children"], own["right_children"], [0]
    for node in kept:  # pruned nodes stay in the lists
        kept += [left[node], right[node]] if left[node] >= 0 else []
    renumbered = np.full(len(left) + 1, -1)
    renumbered[kept] = np.arange(len(kept))
    conditions = np.array(own["split_conditions"], dtype=np.float32)[kept]
    return Tree(
        np.array(own["split_indices"])[kept],
        # XGBoost goes left below its threshold, and not at it.
        _in_double(np.nextafter(conditions, np.float32(-np.inf)).astype(float)),
        renumbered[left][kept],
        renumbered[right][kept],
        np.array(own["default_left"])[kept],
        conditions.astype(float)[:, None] * weight,
    )


def of_lightgbm(fitted: Any) -> Forest:
    model = fitted.booster_.dump_model()
    weight = 1 / len(model["tree_info"]) if model["average_output"] else 1.0
    slopes = fitted.n_features_in_ if fitted.get_params().get("linear_tree") else 0
    forest = Forest([_lightgbm_tree(own["tree_structure"], weight, slopes) for own in model["tree_info"]])
    objective = model.get("objective", "").split()
    if {"poisson", "gamma", "tweedie"}.intersection(objective):
        return replace(forest, link=np.exp)
    return replace(forest, link=lambda total: total * abs(total)) if "sqrt" in objective else forest


def _lightgbm_tree(root: dict[str, Any], weight: float, slopes: int) -> Tree:
    nodes, splits, values = [root], [], []
    for node in nodes:
        values.append(value := np.zeros(1 + slopes))
        if "split_feature" not in node:
            value[0] = node.get("leaf_const", node["leaf_value"])
            value[[1 + feature for feature in node.get("leaf_features", ())]] = node.get("leaf_coeff", ())
            splits.append((0, 0.0, -1, -1, False))
            continue
        if node["decision_type"] != "<=":
            raise Unfreezable(_CATEGORIES)
        if node["missing_type"] == "Zero":
            raise Unfreezable("it reads zero as missing. Leave zero_as_missing out")
        threshold = node["threshold"]
        missing_left = node["default_left"] if node["missing_type"] == "NaN" else threshold >= 0
        if abs(threshold) <= _LIGHTGBM_ZERO:
            threshold = _LIGHTGBM_ZERO if threshold >= 0 else np.nextafter(-_LIGHTGBM_ZERO, -1)
        splits.append((node["split_feature"], float(threshold), len(nodes), len(nodes) + 1, missing_left))
        nodes += [node["left_child"], node["right_child"]]
    feature, thresholds, left, right, missing = map(np.array, zip(*splits, strict=True))
    return Tree(feature, thresholds, left, right, missing, np.array(values) * weight)
