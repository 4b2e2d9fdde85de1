"""Reading `unit.toml`, laying other values over it, and saying what is wrong with either."""

import codecs
import os
import re
import tomllib
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from pems.base.errors import InputError, did_you_mean
from pems.base.files import PathLike, check_version, read_bytes
from pems.settings.schema import VERSION, Settings

_LARGEST_FILE = 4 * 2**20
S = TypeVar("S", bound=BaseModel)


def load_settings(path: PathLike | Settings | Mapping[str, Any] | None = None, **sections: Any) -> Settings:
    """The settings in a `unit.toml`, with any keyword tables laid over them.

    For example `load_settings("unit.toml", model={"family": "linear"})`, or with no file
    `load_settings(targets={"NOx": {"units": "ppm"}})`.

    Args:
        path: The file. Settings that are already loaded, or a dict of the file's tables, will also do.
        **sections: Tables of the file, as dicts. Each key in them overrides the file's.

    Returns:
        The settings, checked and frozen. Paths in a file are taken from its folder.
    """
    if isinstance(path, Settings):
        stated = path
    elif isinstance(path, Mapping):
        stated = _validated(Settings, path, "")
    elif path is None or isinstance(path, str | os.PathLike):
        stated = _validated(Settings, _read_toml(path), f"{path}: ", Path(path).parent) if path else Settings()
    else:
        raise InputError(f"A {type(path).__name__} is no settings. Give the path of a unit.toml, or a dict of tables.")
    return updated(stated, sections) if sections else stated


def updated(settings: S, changes: Mapping[str, Any]) -> S:
    """A copy with `changes` laid over it, table by table. None changes nothing."""
    return _validated(type(settings), _merged(settings.model_dump(exclude_unset=True), changes), "")


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        if isinstance(value, Mapping):
            merged[key] = _merged(merged.get(key) or {}, value)
        elif value is not None:
            merged[key] = value
    return merged


def _read_toml(path: PathLike) -> dict[str, Any]:
    content = read_bytes(path, _LARGEST_FILE)
    # Windows editors save with a byte-order mark, as UTF-16, or in the ANSI code page.
    try:
        text = content.decode("utf-16" if content[:2] in (codecs.BOM_LE, codecs.BOM_BE) else "utf-8-sig")
    except UnicodeError:
        text = content.decode("cp1252", "replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        try:
            values = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            # Text pasted from a web page brings no-break spaces and code fences.
            text = re.sub(r"(?m)^ *```.*", "", _plain_spaces(text))
            values = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. {_remedy(text, str(error))}") from None
    if isinstance(version := values.get("version"), int):
        check_version(str(path), version, VERSION)
    return values


def _plain_spaces(text: str) -> str:
    return re.sub(r"[\u200b\u2060\ufeff]", "", re.sub(r"[^\S\n\t]", " ", text))


def _remedy(text: str, error: str) -> str:
    """By the line at which the parser stopped."""
    number = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
    if re.search("overwrite|twice|Duplicate", error):
        return "A key or a table is there twice. Keep one."
    if re.search(r'"[^"]*\\', line):
        return "Write a Windows path between single quotes, or with / in place of \\."
    if re.search(r"= *[-+]?\d+[ ,]\d+ *(?:#.*)?$", line):
        return "Write a number without spaces or commas, and with a decimal point."
    return "Write each setting as key = value. Text needs straight quotes around it."


def _validated(kind: type[S], values: Mapping[str, Any], where: str, folder: Path | None = None) -> S:
    try:
        return kind.model_validate(values, context=folder and {"folder": folder})
    except ValidationError as error:
        raise InputError(*(where + _explain(kind, problem) for problem in error.errors())) from None


def _explain(kind: type[BaseModel], problem: Mapping[str, Any]) -> str:
    location = problem["loc"]
    key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in location)
    if problem["type"] == "extra_forbidden":
        name = str(location[-1])
        homes = [table for table in kind.model_fields if name in _keys(kind, [table])]
        hint = did_you_mean(name, _keys(kind, location[:-1]))
        if homes and (len(location) == 1 or not hint.startswith("Did")):
            hint = f"It belongs under [{homes[0]}]."
        return f"{key} is not a setting. {hint}"
    if problem["type"] == "missing":
        return f"{key} is missing. Add it."
    if isinstance(given := problem["input"], str) and _plain_spaces(given) != given:
        return f"{key} is {given!r}, which has a no-break space or another unseen character. Type it again."
    if problem["type"] == "value_error":
        message = problem["msg"].removeprefix("Value error, ")
        return f"{key}: {message}{'' if message[-1] in '.?' else '.'}"
    return f"{key} is {problem['input']!r}: {problem['msg'].replace('Input should', 'it should')}."


def _keys(kind: Any, location: Sequence[str | int]) -> list[str]:
    """The keys of the table at `location`, passing through the user's own names and list positions."""
    for part in location:
        if part in getattr(kind, "model_fields", ()):
            kind = _table_in(kind.model_fields[part].annotation)
    return list(getattr(kind, "model_fields", ()))


def _table_in(annotation: Any) -> Any:
    if hasattr(annotation, "model_fields"):
        return annotation
    return next(filter(None, map(_table_in, typing.get_args(annotation))), None)
