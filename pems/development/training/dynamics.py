"""Finding the unit's dynamics: the earlier readings and trailing means of inputs that its emissions answer to."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import pairwise

import numpy as np
import pandas as pd

from certification import Finding
from pems.base import clock, progress
from pems.base.arrays import Floats
from pems.base.errors import some
from pems.development.screening import Screened
from pems.development.training.learners.ridge import contrasts
from pems.development.training.learners.rows import Rows, Scale, standardising
from pems.development.training.selection import constant_errors, fold_edges, fold_error, worst_case
from pems.development.training.target import Task, quick_fit
from pems.development.training.tasks import paired_window, tasks_for
from pems.modelfile.features import MICROSECOND, History, Layout
from pems.settings import Settings, updated

_SLOWEST_ROWS = timedelta(minutes=15)
_LONGEST_LAG, _LONGEST_MEAN = timedelta(minutes=30), timedelta(hours=4)
_LEAST_ROWS, _SEARCHED_ROWS = 300, 4_000
_MOST_COLUMNS, _MOST_OF_AN_INPUT = 24, 10
# A column must explain this share of the error that is left, and all together must take this share off the error.
_COLUMN_GAIN, _GAIN = 0.006, 0.05
_TEMPER = 0.7
# An estimated delay is the analyser's only if allowing for it does nearly all that the dynamics do.
_DELAY_GAIN = 0.15


@dataclass(frozen=True)
class _Column:
    """`kind` is the key of the settings that would state it."""

    kind: str
    name: str
    span: timedelta


@dataclass(frozen=True)
class _Search:
    """The columns found, and the errors in each fold without and with them."""

    columns: list[_Column]
    steady: Floats
    errors: Floats

    def beats(self, rival: Floats, share: float) -> bool:
        gain = 1 - self.errors.mean() / max(rival.mean(), 1e-300)
        return bool(gain > share and (worst_case(self.errors, rival) < 0 or (self.errors < rival).mean() > 0.7))


def with_dynamics(
    frame: pd.DataFrame,
    screened: Screened,
    inputs: Sequence[str],
    settings: Settings,
    screen_again: Callable[[Settings], Screened],
) -> tuple[Screened, Settings]:
    """The settings with the lags and means that validation finds useful, and the data screened to suit them.

    Screening takes any delay for the analyser's. Where the answer is spread over time the delay is the unit's own, so
    the readings go back where they were logged and the model learns it. The held-out period plays no part.
    """
    stated = settings.model
    fixed = any(target.onnx or target.monotonic for target in settings.targets.values())
    if fixed or stated.lags or stated.means or not stated.dynamics or screened.interval > _SLOWEST_ROWS:
        return screened, settings
    layout, tasks = tasks_for(frame, screened, inputs, settings)
    searches = {task.name: _search(frame, layout, task) for task in tasks}
    found = {name: own for name, own in searches.items() if own and own.beats(own.steady, _GAIN)}
    if moved := [task.name for task in tasks if task.name in found and task.pairs.lag and task.target.lag is None]:
        layout, tasks = tasks_for(frame, screen_again(_unmoved(settings, moved)), inputs, settings)
        again = {task.name: _search(frame, layout, task) for task in tasks if task.name in moved}
        spread = {
            name: replace(own, steady=found[name].steady)
            for name, own in again.items()
            if own and own.beats(found[name].steady, _DELAY_GAIN)
        }
        if spread:
            settings, found = _unmoved(settings, spread), found | spread
            screened = screen_again(settings)
    if not found:
        return screened, settings
    columns = {column for own in found.values() for column in own.columns}
    spans = {
        kind: {
            name: own for name in inputs if (own := sorted(c.span for c in columns if (c.kind, c.name) == (kind, name)))
        }
        for kind in ("lags", "means")
    }
    findings = (*screened.findings, *(_finding(name, own) for name, own in found.items()))
    return replace(screened, findings=findings), updated(settings, {"model": spans})


def _unmoved(settings: Settings, targets: Iterable[str]) -> Settings:
    return updated(settings, {"targets": {name: {"lag": "0s"} for name in targets}})


def _finding(target: str, search: _Search) -> Finding:
    message = (
        f"{target} answers to the last {clock.spell(max(column.span for column in search.columns))} of "
        f"{some(list(dict.fromkeys(column.name for column in search.columns)), 6)}. Their earlier readings and means "
        f"cut a quick model's validation error by {1 - search.errors.mean() / search.steady.mean():.0%}, so the model "
        "uses them. Give it data at the same rate, or state dynamics = false under [model]."
    )
    return Finding("dynamics_found", message, "PS-16 6.1.5", "note")


def _ladder(interval: timedelta, shortest: int, longest: timedelta, rungs: int) -> list[timedelta]:
    """Whole numbers of rows, closer together the shorter they are."""
    top = max(longest // interval, shortest)
    return [rows * interval for rows in np.unique(np.geomspace(shortest, top, rungs).round().astype(int)).tolist()]


def _search(frame: pd.DataFrame, layout: Layout, task: Task) -> _Search | None:
    """Columns picked before the first fold are validated. Those that are kept are picked from all the folds' rows."""
    step, edges = timedelta(hours=task.rows.step), np.array(fold_edges(task.rows)[:-1])
    if step > _SLOWEST_ROWS or edges[-1] < _LEAST_ROWS:
        return None
    progress.report(f"Looking for the dynamics of {task.name}")
    at = np.unique(np.linspace(0, edges[-1] - 1, _SEARCHED_ROWS).astype(int))
    rows = Rows(task.rows.x[at], task.rows.y[at], task.rows.groups[at], task.rows.step * edges[-1] / len(at))
    edges, longest = at.searchsorted(edges), min(_LONGEST_MEAN, timedelta(hours=rows.hours / 30))
    spans = {
        "lags": _ladder(layout.interval, 1, min(_LONGEST_LAG, longest), 18),
        "means": _ladder(layout.interval, 2, longest, 9),
    }
    columns = [_Column(kind, name, span) for name in layout.envelope.ranges for kind in spans for span in spans[kind]]
    # A slow analyser's reading stands for a window, which a few rows spread over it represent.
    offsets = np.unique((np.array([0.1, 0.5, 0.9]) * paired_window(frame, task.pairs, step)).astype(int))
    offsets -= offsets % (layout.interval // MICROSECOND)
    times = frame.index.asi8
    wanted = times.searchsorted(task.pairs.inputs.index.asi8[at] + offsets[:, None]).clip(max=len(times) - 1)
    past = np.empty((len(columns), len(at)))
    for name in layout.envelope.ranges:
        history, now = History(frame, times, layout.envelope, layout.interval, wanted.ravel()), task.names.index(name)
        for number, column in enumerate(columns):
            if column.name == name:
                read = history.earlier if column.kind == "lags" else history.mean
                values = read(name, column.span).reshape(wanted.shape).mean(axis=0)
                past[number] = np.where(np.isfinite(values), values, rows.x[:, now])

    def errors(extra: list[int]) -> Floats:
        own = replace(rows, x=np.hstack([rows.x, past[extra].T]))
        return np.array([fold_error(quick_fit(task, own.before(a)), own, a, b) for a, b in pairwise(edges)])

    names = np.array([column.name for column in columns])
    early = _useful(rows.before(edges[0]), past[:, : edges[0]].T, names)
    if not early or not (kept := _useful(rows, past.T, names)):
        return None
    search = _Search([columns[number] for number in kept], errors([]), errors(early))
    return search if search.errors.mean() < constant_errors(rows.y, edges.tolist()).mean() else None


def _useful(rows: Rows, candidates: Floats, names: np.ndarray) -> list[int]:
    """The candidates that explain what the rows' own columns leave, by a slope or by a bend.

    As in ridge.py, each time scale counts according to its noise, or a long mean would be credited with the unit's
    drift.
    """
    y, ones = Scale.of(rows.y, log=True).forward(rows.y), np.ones(len(rows))
    scales = [contrasts(values, ones) for values in (_with_bends(rows.x), _with_bends(candidates), y[:, None])]
    scale_of = np.repeat(np.arange(len(scales[0])), [len(own) for own in scales[0]])
    known, offered, target = map(np.vstack, scales)
    sizes = np.sqrt(np.bincount(scale_of, _unexplained(target[:, 0], known) ** 2) / np.bincount(scale_of))
    noise = np.maximum.accumulate(sizes**_TEMPER + 1e-6)[scale_of, None]
    return _forward_selection(known / noise, offered / noise, (target / noise)[:, 0], names)


def _unexplained(values: Floats, by: Floats) -> Floats:
    gram = by.T @ by
    penalty = (1e-4 * gram.diagonal().mean() + 1e-12) * np.eye(len(gram))
    return np.asarray(values - by @ (np.linalg.solve(gram + penalty, by.T) @ values))


def _forward_selection(known: Floats, offered: Floats, y: Floats, names: np.ndarray) -> list[int]:
    """One at a time, the candidate that explains most of what is left."""
    # What barely differs from the known columns would explain only by way of the sensors' noise.
    floor = 1e-4 * np.einsum("ij,ij->j", offered, offered) + 1e-12
    offered, left = _unexplained(offered, known), _unexplained(y, known)
    lengths, basis = np.einsum("ij,ij->j", offered, offered), np.zeros((len(left), 0))
    least = max(_COLUMN_GAIN, 3 * np.log(offered.shape[1]) / len(left))
    chosen: list[int] = []
    while len(chosen) < min(_MOST_COLUMNS, len(y) // 30) and basis.shape[1] < 2 * _MOST_COLUMNS:
        gains = (left @ offered) ** 2 / (lengths.clip(0) + floor)
        if gains[best := int(gains.argmax())] <= least * (left @ left) + 1e-9:
            break
        new = offered[:, best] - basis @ (basis.T @ offered[:, best])
        new /= np.linalg.norm(new)
        basis, left, lengths = np.column_stack([basis, new]), left - new * (new @ left), lengths - (new @ offered) ** 2
        chosen = list(dict.fromkeys([*chosen, best % len(names)]))
        if (names[chosen] == names[chosen[-1]]).sum() >= _MOST_OF_AN_INPUT:
            floor[np.tile(names == names[chosen[-1]], 2)] = np.inf
    return chosen


def _with_bends(x: Floats) -> Floats:
    centre, scale = standardising(x)
    z = (x - centre) / scale
    return np.hstack([z, np.minimum(np.abs(z), 3)])
