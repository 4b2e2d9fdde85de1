import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import pems


@pytest.mark.parametrize(
    "regressor",
    [
        make_pipeline(StandardScaler(), Ridge()),
        make_pipeline(make_column_transformer((StandardScaler(), ["C", "A"]), remainder="passthrough"), Ridge()),
        RandomForestRegressor(5, random_state=0),
        HistGradientBoostingRegressor(max_iter=10),
    ],
    ids=["pipeline", "columns by name", "forest", "boosting"],
)
def test_a_scikit_learn_regressor_is_validated_and_frozen(lab, regressor):
    frame, later = lab.plant(), lab.plant(seed=1)
    model = lab.train(frame, regressor)
    expected = regressor.fit(frame[["A", "B", "C"]], frame["NOx"]).predict(later[["A", "B", "C"]])
    assert lab.values(model, later)[:, 0] == pytest.approx(expected, rel=1e-5)
    assert model.manifest.targets["NOx"].family == "regressor"
    assert set(pems.predict(model, later.assign(A=9.0)).values["status"]) == {"out_of_envelope"}


@pytest.mark.parametrize(
    ("regressor", "message"),
    [
        (KernelRidge(), "cannot be frozen"),
        (LogisticRegression(), "not a scikit-learn regressor"),
        (Ridge, "not a scikit"),
    ],
)
def test_what_cannot_be_frozen_is_refused(lab, regressor, message):
    with pytest.raises(pems.InputError, match=message):
        lab.train(lab.plant(), regressor)


def write_line(path, weights=((3,), (-2,), (1,)), opset=17, **saving):
    constants = [numpy_helper.from_array(np.float32(v), n) for n, v in (("w", weights), ("b", [20]))]
    nodes = [helper.make_node("MatMul", ["x", "w"], ["p"]), helper.make_node("Add", ["p", "b"], ["y"])]
    given, result = (
        helper.make_tensor_value_info(n, TensorProto.FLOAT, [None, k])
        for n, k in zip("xy", np.shape(weights), strict=True)
    )
    graph = helper.make_graph(nodes, "line", [given], [result], constants)
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", opset)], ir_version=8), path, **saving)
    return path


@pytest.mark.parametrize("opset", [9, 21])
def test_an_onnx_model_is_wrapped_unchanged(lab, tmp_path, opset):
    frame = lab.plant()
    model = lab.train(frame, target={"onnx": write_line(tmp_path / "own.onnx", opset=opset)})
    assert lab.values(model, frame)[:, 0] == pytest.approx(frame.eval("20 + 3 * A - 2 * B + C").to_numpy(), rel=1e-6)
    assert "own_model_unvalidated" in [finding.code for finding in model.manifest.development.findings]


def test_an_onnx_model_is_measured_only_after_its_own_training(lab, tmp_path):
    frame, path = lab.plant(), write_line(tmp_path / "own.onnx")
    model = lab.train(frame, target={"onnx": path, "trained_until": frame.index[139]})
    assert model.manifest.targets["NOx"].validation.folds[0].start == frame.index[140]
    with pytest.raises(pems.InputError, match="Only 10 rows"):
        lab.train(frame, target={"onnx": path, "trained_until": frame.index[189]})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"weights": [[1], [2]]}, "these 3 columns: A, B, C"),
        ({"weights": [[1, 2]] * 3}, "one finite number"),
        ({"save_as_external_data": True, "size_threshold": 0}, "another file"),
    ],
)
def test_an_unfit_onnx_model_is_refused(lab, tmp_path, keywords, message):
    with pytest.raises(pems.InputError, match=message):
        lab.train(lab.plant(), target={"onnx": write_line(tmp_path / "own.onnx", **keywords)})
