"""Results as plain JSON values, and their hash."""

import dataclasses
import hashlib
import json
import math
from collections.abc import Mapping
from datetime import date, timedelta
from pathlib import PurePath
from typing import Any

import numpy as np
from pydantic import BaseModel

from pems.base import clock


def to_plain(value: Any) -> Any:
    """Dataclasses become objects, times ISO 8601 text, and NaN null."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if dataclasses.is_dataclass(value):
        return {field.name: to_plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [to_plain(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, timedelta):
        return clock.spell(value)
    return str(value) if isinstance(value, PurePath) else value


def to_json(value: Any) -> str:
    return json.dumps(to_plain(value), indent=2, allow_nan=False)


def digest(content: Any) -> str:
    """Of the values and not the bytes, so that a change of line endings or indentation does no harm."""
    text = json.dumps(_whole_numbers(content), sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _whole_numbers(value: Any) -> Any:
    """JSON has one kind of number: 200 and 200.0 are the same."""
    if isinstance(value, dict):
        return {key: _whole_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_whole_numbers(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
