"""Dropping the inputs that no target needs. Each input kept is one more sensor whose fault stops the PEMS."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pems.base import progress
from pems.base.arrays import Floats
from pems.development.training.columns import LEAST_INPUTS
from pems.development.training.learners.rows import Blend, Scale
from pems.development.training.selection import fold_edges, fold_error, worst_case
from pems.development.training.target import Task

_ROWS = 1_500
_TOLERATED = 0.05


def needed_inputs(tasks: Sequence[Task], inputs: Sequence[str], pinned: Collection[str]) -> list[str]:
    """The least useful go first, for as long as a quick kernel model is shown to validate about as well as with all."""
    free = [name for name in inputs if name not in pinned]
    best, alone = _errors(tasks, ()), {}
    for done, name in enumerate(free):
        progress.report("Ranking the inputs", done / len(free))
        alone[name] = float((_errors(tasks, [name]).mean(axis=1) / best.mean(axis=1).clip(1e-300)).max())
    dropped: list[str] = []
    for done, name in enumerate(sorted(free, key=alone.__getitem__)):
        if len(inputs) - len(dropped) <= LEAST_INPUTS:
            break
        progress.report("Selecting inputs", done / len(free))
        errors = _errors(tasks, [*dropped, name])
        if all(worst_case(own, rival) <= _TOLERATED for own, rival in zip(errors, best, strict=True)):
            dropped.append(name)
            best = np.where(errors.mean(axis=1, keepdims=True) < best.mean(axis=1, keepdims=True), errors, best)
    return [name for name in inputs if name not in dropped]


def _errors(tasks: Sequence[Task], without: Collection[str]) -> Floats:
    """A row for each target and a column for each fold."""
    errors = []
    for task in tasks:
        kept = [source not in without for source in (*task.sources, *task.terms.features)]
        rows, trainer = replace(task.rows, x=task.rows.x[:, kept]), task.trainer
        for start, stop in pairwise(fold_edges(rows)[:-1]):
            (kernel,) = trainer.kernels(rows.before(start), [1.0], _ROWS)
            model = Blend(((1.0, kernel.model),), Scale.of(rows.y[:start], trainer.recipe.log))
            errors.append(fold_error(model, rows, start, stop))
    return np.reshape(errors, (len(tasks), -1))
