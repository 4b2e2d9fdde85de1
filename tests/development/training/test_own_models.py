"""The expected values are the original estimator's own predictions."""

import json

import numpy as np
import onnx
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from onnx import TensorProto, helper, numpy_helper
from sklearn import ensemble as en, linear_model as lm, preprocessing as pp
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.impute import SimpleImputer
from sklearn.kernel_ridge import KernelRidge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline as pipe, make_union
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor
from xgboost import XGBRegressor, XGBRFRegressor

import pems
from pems.development.training.learners.foreign import fit_regressor, frozen_regressor, trees
from pems.development.training.learners.freezing import values_of
from pems.development.training.learners.terms import terms_of

pytestmark = pytest.mark.filterwarnings("ignore")
NAMES = ["TIT", "AT", "Flow", "Oil"]


def sample(rows, seed, reach=1.0):
    """Simulated. As in a historian's export, the values are rounded, and one is large beside its spread."""
    rng = np.random.default_rng(seed)
    spread = rng.uniform(-reach, reach, (rows, 3))
    x = np.column_stack([(spread * [15, 12, 2] + [1085, 2, 5]).round(1), rng.integers(0, 2, rows)])
    return x, 40 + 9 * spread[:, 0] ** 2 - 6 * spread[:, 1] + 4 * spread[:, 2] + 5 * x[:, 3] + rng.normal(size=rows)


class Rows:
    x, y = sample(300, 0)


def freeze(regressor, names=NAMES):
    own, terms = fit_regressor(regressor, Rows, names, 0), terms_of({}, names, Rows.x)
    graph = frozen_regressor(own, terms, Rows.x)
    return own.fitted, lambda x: values_of(graph, terms, x)


def table(x):
    return pd.DataFrame(x, columns=NAMES)


def xgb(**more):
    return XGBRegressor(n_estimators=8, n_jobs=1, **more)


def lgb(**more):
    return LGBMRegressor(n_estimators=8, n_jobs=1, min_child_samples=5, **more)


def forest():
    return en.RandomForestRegressor(4)


def scaled(regressor):
    return pipe(pp.StandardScaler(), regressor)


def splines(**options):
    return pipe(make_column_transformer((pp.SplineTransformer(**options), NAMES[:3])), lm.Ridge())


def target(transformer=None, regressor=None, **functions):
    return TransformedTargetRegressor(regressor or lm.Ridge(), transformer=transformer, **functions)


FAITHFUL = {
    "xgboost": xgb(),
    "xgboost pruned": xgb(tree_method="exact", gamma=30),
    "xgboost gamma": xgb(objective="reg:gamma"),
    "xgboost median": xgb(objective="reg:absoluteerror"),
    "xgboost dart": xgb(booster="dart", rate_drop=0.4),
    "xgboost linear": xgb(booster="gblinear"),
    "xgboost forest": XGBRFRegressor(n_estimators=4, n_jobs=1),
    "lightgbm": lgb(),
    "lightgbm tweedie": lgb(objective="tweedie"),
    "lightgbm sqrt": lgb(reg_sqrt=True),
    "lightgbm forest": lgb(boosting_type="rf", subsample=0.7, subsample_freq=1),
    "lightgbm linear": scaled(lgb(linear_tree=True)),
    "lightgbm stump": lgb(min_split_gain=1e9),
    "scaler, forest": scaled(forest()),
    "min-max, extra trees": pipe(pp.MinMaxScaler(clip=True), en.ExtraTreesRegressor(4)),
    "robust, boosting": pipe(pp.RobustScaler(), en.GradientBoostingRegressor(n_estimators=8)),
    "max-abs, poisson": pipe(pp.MaxAbsScaler(), en.HistGradientBoostingRegressor(loss="poisson", max_iter=8)),
    "imputer, scaler, xgboost": pipe(SimpleImputer(), pp.StandardScaler(), "passthrough", xgb()),
    "polynomial, xgboost": pipe(pp.PolynomialFeatures(3), xgb()),
    "components, forest": pipe(pp.StandardScaler(), PCA(3), forest()),
    "power, lightgbm": pipe(pp.StandardScaler(), pp.PowerTransformer(), lgb()),
    "quantiles, xgboost": pipe(pp.QuantileTransformer(n_quantiles=100), xgb()),
    "normal quantiles": pipe(pp.QuantileTransformer(n_quantiles=100, output_distribution="normal"), lm.Ridge()),
    "tables throughout": pipe(pp.StandardScaler(), SelectKBest(f_regression, k=3), xgb()).set_output(
        transform="pandas"
    ),
    "gaps left by a root": pipe(pp.FunctionTransformer(np.sqrt), xgb()),
    "splines of all": pipe(pp.SplineTransformer(), lm.Ridge()),
    **{f"splines {way}": splines(extrapolation=way) for way in ("linear", "continue", "periodic")},
    "splines at quantiles": splines(knots="quantile", degree=2, include_bias=False),
    "bins and codes": pipe(
        make_column_transformer(
            (pp.KBinsDiscretizer(4), [0]), (pp.OneHotEncoder(drop="first"), ["Oil"]), remainder="passthrough"
        ),
        lm.Ridge(),
    ),
    "union": pipe(pp.StandardScaler(), make_union(PCA(2), PCA(1), pp.SplineTransformer()), lm.HuberRegressor()),
    "log target": target(func=np.log, inverse_func=np.exp),
    "log1p target, xgboost": target(None, scaled(xgb()), func=np.log1p, inverse_func=np.expm1),
    "own function": target(func=lambda y: np.log10(y + 3), inverse_func=lambda y: 10**y - 3),
    "box-cox target": target(pp.PowerTransformer("box-cox")),
    "quantile target": target(pp.QuantileTransformer(n_quantiles=50, output_distribution="normal")),
    "target pipeline": target(pipe(pp.MinMaxScaler(), pp.PowerTransformer()), splines()),
    "voting": en.VotingRegressor([("a", xgb()), ("b", "drop"), ("c", scaled(SVR()))], weights=[1, 5, 2]),
    "stacking": en.StackingRegressor([("a", lgb()), ("b", lm.Ridge())], cv=2, passthrough=True),
    "bagging": scaled(en.BaggingRegressor(n_estimators=3, max_features=3)),
    "adaboost": scaled(en.AdaBoostRegressor(n_estimators=6)),
    "search": GridSearchCV(scaled(lm.Ridge()), {"ridge__alpha": [0.1, 10]}, cv=TimeSeriesSplit(2)),
    "ransac": lm.RANSACRegressor(),
    "kernel ridge": scaled(KernelRidge(kernel="rbf")),
    "network": target(pp.StandardScaler(), scaled(MLPRegressor(hidden_layer_sizes=(8,), max_iter=20))),
    "gaussian process": scaled(GaussianProcessRegressor(alpha=0.1, normalize_y=True)),
    "neighbours": scaled(KNeighborsRegressor()),
    "partial least squares": PLSRegression(2),
    "gamma": scaled(lm.GammaRegressor()),
}


@pytest.mark.parametrize("name", FAITHFUL)
def test_the_frozen_form_agrees_on_the_data_and_beyond(name):
    fitted, frozen = freeze(FAITHFUL[name])
    x = np.concatenate([Rows.x, sample(500, 1, reach=1.4)[0]])
    assert frozen(x) == pytest.approx(fitted.predict(table(x)).ravel().clip(0), rel=1e-5, abs=1e-4)


def splits_of(fitted):
    """Each library's own account of its splits, as pairs of column and threshold."""
    if isinstance(fitted, XGBRegressor):
        nodes = [json.loads(text) for text in fitted.get_booster().get_dump(dump_format="json")]
        for node in nodes:
            nodes += node.get("children", [])
        return [(NAMES.index(node["split"]), node["split_condition"]) for node in nodes if "split" in node]
    if isinstance(fitted, LGBMRegressor):
        nodes = fitted.booster_.trees_to_dataframe().dropna(subset="threshold")
        return list(zip(nodes["split_feature"].map(NAMES.index), nodes["threshold"], strict=True))
    return [(f, t) for f, t in zip(fitted.tree_.feature, fitted.tree_.threshold, strict=True) if f >= 0]


@pytest.mark.parametrize("regressor", [xgb(), lgb(), DecisionTreeRegressor(), scaled(DecisionTreeRegressor())])
def test_rows_at_a_threshold_take_the_same_branch(regressor):
    fitted, frozen = freeze(regressor)
    scaler, model = fitted if hasattr(fitted, "steps") else (None, fitted)
    blocks = []
    for column, threshold in splits_of(model):
        single = np.float32(threshold)
        around = np.array([np.nextafter(single, np.float32(way)) for way in (-np.inf, np.inf)], dtype=float)
        edges = np.array([threshold, single, *around, *(around + float(single)) / 2], dtype=float)
        edges = edges * scaler.scale_[column] + scaler.mean_[column] if scaler else edges
        values = np.concatenate([edges, np.nextafter(edges, np.inf), np.nextafter(edges, -np.inf)])
        blocks.append(block := np.repeat(Rows.x[:8], len(values), axis=0))
        block[:, column] = np.tile(values, 8)
    x = np.concatenate(blocks)
    assert len(x) > 10_000
    np.testing.assert_allclose(frozen(x), fitted.predict(table(x)), rtol=2e-6)


def test_a_threshold_that_is_one_bit_out_is_caught_in_freezing(monkeypatch):
    exact = trees._in_double
    monkeypatch.setattr(trees, "_in_double", lambda threshold: np.nextafter(exact(threshold), np.inf))
    with pytest.raises(pems.InputError, match="XGBRegressor cannot be frozen: its ONNX form differs"):
        freeze(xgb())


@pytest.mark.parametrize("regressor", [xgb(), lgb()], ids=["xgboost", "lightgbm"])
def test_names_that_the_libraries_refuse_are_no_obstacle_and_nothing_is_printed(regressor, capfd):
    fitted, frozen = freeze(regressor, ["TIT [°C]", "GT1:AT", "Flow, gas", "Fuel<oil>"])
    assert frozen(Rows.x) == pytest.approx(fitted.predict(Rows.x), rel=1e-5)
    assert capfd.readouterr().out == ""


class Doubler(TransformerMixin, BaseEstimator):
    def fit(self, x, y=None):
        return self

    def transform(self, x):
        return 2 * x


class Shifted(lm.Ridge):
    def predict(self, x):
        return super().predict(x) + 1


@pytest.mark.parametrize(
    ("regressor", "message"),
    [
        (pipe(Doubler(), lm.Ridge()), "In your Pipeline, Doubler cannot be frozen: neither this package nor skl2onnx"),
        (Shifted(), "Shifted cannot be frozen: its ONNX form differs from it on 600 of 600 rows, by up to 1"),
        (pipe(pp.FunctionTransformer(np.arctan), lm.Ridge()), "its function arctan .* no counterpart"),
        (pipe(pp.FunctionTransformer(lambda x: x - x.mean()), lm.Ridge()), "more than arithmetic"),
        (en.HistGradientBoostingRegressor(max_iter=3, categorical_features=[3]), "splits on categories"),
        (lgb(zero_as_missing=True), "reads zero as missing"),
        (xgb(missing=0), "reads 0 as missing"),
        (xgb(early_stopping_rounds=2), "cannot be fitted .* early stopping"),
        (pipe(make_column_transformer((pp.StandardScaler(), ["Load"])), lm.Ridge()), "cannot be fitted .* column"),
        (pipe(pp.KBinsDiscretizer(), xgb()), "Give it a dense matrix"),
        (KernelRidge(kernel="laplacian"), "its kernel is 'laplacian'"),
        (lm.LogisticRegression(), "not a scikit-learn regressor"),
        (lm.Ridge, "not a scikit-learn regressor"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_refusal_names_the_step_and_the_cause(regressor, message):
    with pytest.raises(pems.InputError, match=message):
        freeze(regressor)


def test_a_forest_too_large_for_a_model_file_is_refused(monkeypatch):
    monkeypatch.setattr(trees, "MOST_NODES", 100)
    with pytest.raises(pems.InputError, match=r"nodes, and a model file takes 100\. Set min_samples_leaf"):
        freeze(forest())


def test_a_regressor_is_validated_frozen_and_monitored(lab, tmp_path):
    frame, later = lab.plant(), lab.plant(seed=1)
    regressor = target(None, scaled(xgb()), func=np.log, inverse_func=np.exp)
    lab.train(frame, regressor).save(tmp_path / "own.pems")
    model = pems.load_model(tmp_path / "own.pems")
    expected = regressor.fit(frame[["A", "B", "C"]], frame["NOx"]).predict(later[["A", "B", "C"]])
    assert lab.values(model, later)[:, 0] == pytest.approx(expected, rel=1e-5)
    assert model.manifest.targets["NOx"].family == "regressor"
    assert set(pems.predict(model, later.assign(A=9.0)).values["status"]) == {"out_of_envelope"}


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
