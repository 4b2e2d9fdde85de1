"""When the unit runs, by the condition in its settings."""

import operator
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from envelopes.definition import condition_key
from pems.base.arrays import Mask
from pems.base.errors import InputError, some
from pems.settings.values import parse_condition

_COMPARE = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}
_parsed = lru_cache(64)(parse_condition)
_SAME_AS = {"true": "1", "on": "1", "yes": "1", "false": "0", "off": "0", "no": "0"}


def columns_of(*conditions: str | None) -> list[str]:
    return [parse_condition(condition)[0] for condition in conditions if condition]


def is_false(condition: str | None, frame: pd.DataFrame | Mapping[str, NDArray[Any]]) -> Mask:
    """The rows known not to meet a condition; where its column is missing, nothing is known."""
    if condition is None:
        return np.zeros(len(frame if isinstance(frame, pd.DataFrame) else next(iter(frame.values()))), dtype=bool)
    name, comparison, value = _parsed(condition)
    column = frame[name]
    if comparison in _COMPARE:
        if not pd.api.types.is_numeric_dtype(column):
            words = some(pd.Series(column).dropna().unique().tolist(), 3)
            raise InputError(f"{condition!r} needs numbers, but {name!r} holds words ({words}). Compare with ==.")
        numbers = np.asarray(column, dtype=float)
        return np.asarray(~_COMPARE[comparison](numbers, float(value)) & ~np.isnan(numbers))
    codes, seen = pd.factorize(column)
    differs = [(_switch(other) != _switch(value)) == (comparison == "==") for other in seen]
    return np.asarray(np.array([*differs, False])[codes])


def _switch(value: object) -> str:
    key = condition_key(value)
    return _SAME_AS.get(key, key)
