"""Gradient-boosted trees."""

from dataclasses import dataclass

import numpy as np
from onnx import TensorProto, numpy_helper
from sklearn.ensemble import HistGradientBoostingRegressor

from pems.modelfile.features import Floats
from pems.training.graph import Graph


@dataclass(frozen=True)
class Boosted:
    trees: HistGradientBoostingRegressor

    def predict(self, x: Floats) -> Floats:
        return np.asarray(self.trees.predict(x))

    def freeze(self, graph: Graph, x: str) -> str:
        """Thresholds stay in double precision: in single, a value close to one can take the other branch."""
        trees = [predictor.nodes for (predictor,) in self.trees._predictors]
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
        baseline = float(np.ravel(self.trees._baseline_prediction)[0])
        return graph.op("Add", graph.op("Cast", total, to=TensorProto.DOUBLE), baseline)


def fit_boosting(x: Floats, y: Floats, seed: int) -> Boosted:
    # Early stopping would hold rows out at random, which leaks in a time series.
    trees = HistGradientBoostingRegressor(max_iter=200, max_leaf_nodes=15, early_stopping=False, random_state=seed)
    return Boosted(trees.fit(x, y))
