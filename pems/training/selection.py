"""Choosing a model family, and measuring it, in time order only."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from pems import clock, progress
from pems.modelfile.features import Floats
from pems.modelfile.manifest import Regression, Score, Validation
from pems.modelfile.model import open_graph, run_graph
from pems.screening import Pairs
from pems.settings.model import ModelSettings
from pems.training.boosting import fit_boosting
from pems.training.graph import FEATURES, Graph
from pems.training.regression import Polynomial, coefficient_table, fit_polynomial, term_count

HOLDOUT = 0.2
_FOLDS = 3
# A more complex family must be this much better than a simpler one.
_TIE = 0.02
_PARITY = 1e-5


class Fitted(Protocol):
    def predict(self, x: Floats) -> Floats: ...

    def freeze(self, graph: Graph, x: str) -> str: ...


@dataclass(frozen=True)
class Trained:
    """`unseen` has the out-of-time prediction for each row that got one, else NaN."""

    graph: bytes
    family: str
    method: str
    validation: Validation
    regression: Regression | None
    unseen: Floats


def train_target(target: str, x: Floats, names: Sequence[str], pairs: Pairs, settings: ModelSettings) -> Trained:
    y, cut = pairs.readings, round(len(x) * (1 - HOLDOUT))
    families = _families(settings, x[:cut])
    edges = np.linspace(0.4 * cut, cut, _FOLDS + 1).astype(int)
    folded, errors = {}, {}
    for done, (family, (fit, _)) in enumerate(families.items()):
        progress.report(f"Validating {family} for {target}", done / len(families))
        folded[family] = np.concatenate([fit(x[:a], y[:a]).predict(x[a:b]).clip(0) for a, b in pairwise(edges)])
        errors[family] = float(np.abs(y[edges[0] : cut] - folded[family]).mean())
    family = next(name for name, error in errors.items() if error <= min(errors.values()) * (1 + _TIE))
    fit, method = families[family]

    progress.report(f"Fitting {family} for {target}")
    unseen = np.full(len(y), np.nan)
    unseen[edges[0] : cut] = folded[family]
    unseen[cut:] = run_graph(open_graph(_frozen(fit(x[:cut], y[:cut]), x[:cut], 0, 0)), x[cut:])[:, 0]
    held = np.arange(len(y)) >= cut
    by_mode = {
        mode: score(y[rows], unseen[rows])
        for mode in pairs.modes.categories
        if (rows := held & (pairs.modes == mode)).any()
    }
    validation = Validation(errors, clock.plain(pairs.inputs.index[cut]), score(y[cut:], unseen[cut:]), by_mode)
    final = fit(x, y)
    low, high = np.nanquantile(y - unseen, [0.05, 0.95])
    regression = coefficient_table(final, x, y, names) if isinstance(final, Polynomial) else None
    return Trained(_frozen(final, x, min(low, 0), max(high, 0)), family, method, validation, regression, unseen)


def _families(settings: ModelSettings, x: Floats) -> dict[str, tuple[Callable[[Floats, Floats], Fitted], str]]:
    """Simplest first."""
    families: dict[str, tuple[Callable[[Floats, Floats], Fitted], str]] = {
        "linear": (lambda x, y: fit_polynomial(x, y, 1), "linear regression by least squares"),
        "polynomial": (
            lambda x, y: fit_polynomial(x, y, settings.degree),
            f"polynomial regression of degree {settings.degree} by least squares",
        ),
        "boosting": (lambda x, y: fit_boosting(x, y, settings.seed), "gradient-boosted regression trees"),
    }
    if settings.family != "auto":
        return {settings.family: families[settings.family]}
    if term_count(x.shape[1], settings.degree) > min(len(x) / 10, 600):
        del families["polynomial"]
    return families


def score(measured: Floats, predicted: Floats) -> Score:
    error = measured - predicted
    r = float(np.corrcoef(measured, predicted)[0, 1]) if np.ptp(measured) and np.ptp(predicted) else None
    return Score(len(error), float(np.abs(error).mean()), float(np.sqrt((error**2).mean())), float(error.mean()), r)


def _frozen(model: Fitted, x: Floats, low: float, high: float) -> bytes:
    graph = Graph(x.shape[1])
    value = graph.op("Max", model.freeze(graph, FEATURES), 0.0)
    content = graph.to_bytes(graph.op("Max", graph.op("Add", value, [0.0, low, high]), 0.0), 3)
    sample = x[:: max(1, len(x) // 5_000)]
    expected = model.predict(sample).clip(0)
    if not np.allclose(
        run_graph(open_graph(content), sample)[:, 0], expected, rtol=_PARITY, atol=_PARITY * expected.mean()
    ):
        raise RuntimeError(
            "The frozen graph does not reproduce the trained model. Please report this with your library versions."
        )
    return content
