"""Training one target's model: choose it, measure it on a period that played no part in the choice, and freeze it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np

from pems.base import clock, progress
from pems.base.arrays import Floats
from pems.base.errors import InputError
from pems.development.screening import Pairs
from pems.development.screening.exclusions import LEAST_ROWS
from pems.development.training.intervals import covered, familiarity_of, interval_for
from pems.development.training.learners import foreign
from pems.development.training.learners.basis import FINAL_ROWS, REGRESSIONS, Recipe
from pems.development.training.learners.families import FAMILIES, method
from pems.development.training.learners.freezing import frozen, graph_of, values_of
from pems.development.training.learners.prior import Prior
from pems.development.training.learners.regression import coefficient_table
from pems.development.training.learners.relevance import relevance
from pems.development.training.learners.rows import Fitted, Rows, Scale
from pems.development.training.learners.terms import Terms
from pems.development.training.scoring import score
from pems.development.training.selection import FOLDS, choose, constant_errors, fold_edges, fold_error
from pems.modelfile.familiarity import Familiarity
from pems.modelfile.manifest import Fold, Interval, PriorTerm, Regression, Validation
from pems.settings import Target
from pems.settings.model import ModelSettings


@dataclass(frozen=True)
class Task:
    """`sources` names the input or condition behind each column of the rows but the terms'."""

    name: str
    target: Target
    pairs: Pairs
    rows: Rows
    terms: Terms
    sources: Sequence[str]
    settings: ModelSettings
    prior: Prior = field(default_factory=Prior)

    @property
    def names(self) -> list[str]:
        return [*self.terms.names, *self.terms.features]

    @property
    def recipe(self) -> Recipe:
        signs = {name: 1.0 if way == "increasing" else -1.0 for name, way in self.target.monotonic.items()}
        by_column = np.array([signs.get(source, 0.0) for source in (*self.sources, *self.terms.features)])
        return Recipe.usual(self.settings, by_column, self.prior, self.rows)


@dataclass(frozen=True)
class Trained:
    """`unseen` has the out-of-time prediction for each row that got one, else NaN."""

    graph: bytes
    family: str
    method: str
    validation: Validation
    interval: Interval
    familiarity: Familiarity
    unseen: Floats
    regression: Regression | None = None
    reference: Regression | None = None
    prior: tuple[PriorTerm, ...] = ()


def quick_fit(task: Task, rows: Rows) -> Fitted:
    """A stand-in for the default model, fitted to some of the task's rows in a fraction of the time."""
    return FAMILIES["kernel"].fit(replace(task.recipe, log=True, drifting=False).on(rows, 1_500))


def train_target(task: Task, regressor: Any = None) -> Trained:
    if task.target.onnx:
        return _around_onnx(task)
    if regressor is not None:
        return _around_regressor(task, regressor)
    rows, edges = task.rows, fold_edges(task.rows)
    choice = choose(task.name, rows, edges[:-1], task.recipe)
    family, recipe = choice.family, choice.recipe
    progress.report(f"Fitting the {family} model of {task.name}")
    held = frozen(FAMILIES[family].fit(recipe.on(rows.before(edges[-2]))), task.terms, rows.x[edges[-2] :])
    basis = recipe.on(rows, FINAL_ROWS)
    final = FAMILIES[family].fit(basis)
    equation = final if family in REGRESSIONS else FAMILIES["linear"].fit(basis)
    table = coefficient_table(equation, rows, basis.weights, task.names)
    return Trained(
        frozen(final, task.terms, rows.x),
        family,
        method(family, basis, final, task.name),
        *_measured(task, edges, choice.errors, choice.fitted, held),
        regression=table if equation is final else None,
        reference=None if equation is final else table,
        prior=basis.factor.described() if basis.factor else (),
    )


def _around_regressor(task: Task, regressor: Any) -> Trained:
    rows, edges = task.rows, fold_edges(task.rows)
    fits = []
    for done, stop in enumerate(edges):
        progress.report(f"Fitting your regressor to {task.name}", done / len(edges))
        fits.append(foreign.fit_regressor(regressor, rows.before(stop), task.names, task.settings.seed))
    held, final = (foreign.frozen_regressor(fit, task.terms, rows.x) for fit in fits[-2:])
    method = f"the user's scikit-learn regressor, {' '.join(repr(regressor).split()):.400}"
    return _own(task, edges, "regressor", method, fits[:-2], held, final)


def _around_onnx(task: Task) -> Trained:
    """The model is already trained, so only the rows after `trained_until` can measure it."""
    path, until, times = task.target.onnx, task.target.trained_until, task.pairs.inputs.index
    assert path is not None
    model, edges = foreign.load_onnx(path, task.names, task.rows.x), fold_edges(task.rows)
    if until:
        first = int(times.searchsorted(clock.on_clock(until, times.tz), side="right"))
        if len(times) - first < LEAST_ROWS:
            raise InputError(
                f"Only {len(times) - first} rows of {task.name} come after trained_until ({clock.show(until)}), and "
                f"{LEAST_ROWS} are needed to measure the model. Give later data too."
            )
        edges = np.linspace(first, len(times), FOLDS + 2).astype(int).tolist()
    graph = graph_of(model, task.terms)
    return _own(task, edges, "onnx", f"the user's ONNX model, {path.name}", [model] * FOLDS, graph, graph)


def _own(
    task: Task, edges: list[int], family: str, method: str, fits: Sequence[Fitted], held: bytes, final: bytes
) -> Trained:
    errors = np.array([fold_error(fit, task.rows, *fold) for fit, fold in zip(fits, pairwise(edges[:-1]), strict=True)])
    return Trained(final, family, method, *_measured(task, edges, {family: errors}, fits, held))


def _measured(
    task: Task, edges: list[int], errors: dict[str, Floats], fits: Sequence[Fitted], held: bytes
) -> tuple[Validation, Interval, Familiarity, Floats]:
    """`fits` predict the folds, and the frozen graph `held` the held-out period."""
    x, y, first, cut = task.rows.x, task.rows.y, edges[0], edges[-2]
    unseen, folds = np.full(len(y), np.nan), []
    constant = constant_errors(y, edges)
    errors = {"constant": constant[:-1]} | errors

    def at(row: int) -> datetime:
        return clock.plain(task.pairs.inputs.index[row])

    for number, (fit, (start, stop)) in enumerate(zip(fits, pairwise(edges[:-1]), strict=True)):
        unseen[start:stop] = fit.predict(x[start:stop]).clip(0)
        folds.append(
            Fold(at(start), at(stop - 1), stop - start, {name: float(own[number]) for name, own in errors.items()})
        )
    unseen[cut:] = values_of(held, task.terms, x[cut:])
    familiarity, widening = _distances(task, edges)

    def interval(stop: int) -> Interval:
        seen, step = slice(first, stop), task.rows.step
        return interval_for(y[seen], unseen[seen], widening[seen], step, (edges[1] - edges[0]) * step)

    modes = task.pairs.modes[cut:]
    by_mode = {
        mode: score(y[cut:][own], unseen[cut:][own]) for mode in modes.categories if (own := modes == mode).any()
    }
    validation = Validation(
        {name: float(own.mean()) for name, own in errors.items()},
        tuple(folds),
        at(cut),
        score(y[cut:], unseen[cut:]),
        covered(interval(cut), y[cut:], unseen[cut:], widening[cut:]),
        by_mode,
        float(constant[-1]),
    )
    return validation, interval(len(y)), familiarity, unseen


def _distances(task: Task, edges: list[int]) -> tuple[Familiarity, Floats]:
    """What is familiar to the final model, and each period's widening, against the rows before it."""
    x, early = task.rows.x[:, : len(task.terms.names)], task.rows.before(edges[-2])
    early = replace(early, x=x[: len(early)], y=Scale.of(early.y, log=True).forward(early.y))
    weights, widening = relevance(early.sample(2_000, None, 0), 0)[0], np.ones(len(x))
    for start, stop in pairwise(edges):
        widening[start:stop] = familiarity_of(x[: start or stop], weights).widening(x[start:stop])
    return familiarity_of(x, weights), widening
