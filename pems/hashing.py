"""Hashing JSON by its values."""

import hashlib
import json
from typing import Any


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
