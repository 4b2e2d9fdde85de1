"""The matrix that every graph takes: the inputs, then a 0-or-1 column for each allowed fuel or mode."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from envelopes.definition import condition_key

Floats = NDArray[np.float64]
# A DataFrame, or plain arrays by name, which cost far less for a single row.
Columns: TypeAlias = pd.DataFrame | Mapping[str, NDArray[Any]]


def feature_names(inputs: Sequence[str], conditions: Mapping[str, Collection[str]]) -> list[str]:
    return [*inputs, *(f"{name} = {value}" for name, values in conditions.items() for value in sorted(values))]


def feature_matrix(frame: Columns, inputs: Sequence[str], conditions: Mapping[str, Collection[str]]) -> Floats:
    """NaN wherever a value, or a condition, is missing."""
    columns = [np.asarray(frame[name], dtype=float) for name in inputs]
    for name, allowed in conditions.items():
        codes, seen = pd.factorize(frame[name])
        keys = [condition_key(value) for value in seen]
        columns += [np.array([*(float(key == value) for key in keys), np.nan])[codes] for value in sorted(allowed)]
    return np.column_stack(columns)
