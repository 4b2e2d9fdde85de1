"""From screened data to what each target's model learns from."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np
import pandas as pd

from pems.base import clock
from pems.base.arrays import Floats
from pems.development.screening import Pairs, Screened
from pems.development.screening.pairing import window_means
from pems.development.training.derived import pollutant_of
from pems.development.training.envelope import envelope_of
from pems.development.training.learners.prior import Prior
from pems.development.training.learners.rows import Rows
from pems.development.training.learners.terms import terms_of
from pems.development.training.target import Task
from pems.modelfile.features import MICROSECOND, Layout
from pems.roles import Roles
from pems.settings import Settings


def tasks_for(
    frame: pd.DataFrame, screened: Screened, inputs: Sequence[str], settings: Settings
) -> tuple[Layout, list[Task]]:
    """`frame` has the rows that screening left out too, since a lagged input may come from one."""
    envelope = envelope_of(screened.development, inputs, settings)
    layout = Layout(envelope, settings.model.lags, screened.interval, settings.model.means)
    terms = terms_of(settings.model.features, layout.names, layout.matrix(screened.development))
    tasks = []
    for name, pairs in screened.pairs.items():
        step = clock.usual_step(pairs.inputs.index) or screened.interval
        x = _matrix(layout, frame, pairs, step)
        kinds = pairs.inputs[list(layout.envelope.conditions)].assign(**{"": pairs.modes.codes})
        groups = kinds.groupby(list(kinds), observed=True).ngroup().to_numpy()
        rows = Rows(np.ascontiguousarray(terms.extended(x)), pairs.readings, groups, step / timedelta(hours=1))
        tasks.append(Task(name, settings.targets[name], pairs, rows, terms, layout.sources, settings.model))
    return layout, tasks


def prior_for(task: Task, roles: Roles, inputs: Sequence[str], settings: Settings) -> Prior:
    """A monotonic input has no part in it, since a term could reverse its effect."""
    free = task.pairs.inputs[[name for name in inputs if name not in task.target.monotonic]]
    return Prior.of(pollutant_of(task.name, settings), roles, free, (*task.sources, *task.terms.features))


def paired_window(frame: pd.DataFrame, pairs: Pairs, step: timedelta) -> int:
    """The microseconds over which each pair's inputs were averaged, for a slow analyser; else 1."""
    some = pairs.inputs.iloc[:: max(1, len(pairs.inputs) // 50)].select_dtypes("number")
    rows = frame.iloc[frame.index.asi8.searchsorted(some.index.asi8)][some.columns]
    averaged = np.isclose(rows.to_numpy(dtype=float), some.to_numpy(dtype=float)).all(axis=1).mean() < 0.5
    return step // MICROSECOND if averaged else 1


def as_paired(frame: pd.DataFrame, values: Floats, pairs: Pairs, step: timedelta) -> Floats:
    """Values that go with the process rows, for each pair: averaged, if its inputs were, over a slow reading."""
    known, times, paired = np.isfinite(values), frame.index.asi8, pairs.inputs.index.asi8
    if not known.any():
        return np.full(len(paired), np.nan)
    means, firsts, stops = window_means(times[known], values[known], paired, paired_window(frame, pairs, step))
    return np.where(stops > firsts, means, np.nan)


def _matrix(layout: Layout, frame: pd.DataFrame, pairs: Pairs, step: timedelta) -> Floats:
    past = zip(layout.remembered, layout.past(frame, frame.index.asi8), strict=True)
    paired = [as_paired(frame, np.where(frame[name].isna(), np.nan, values), pairs, step) for name, values in past]
    return layout.matrix(pairs.inputs, paired)
