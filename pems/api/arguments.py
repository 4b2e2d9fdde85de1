"""Arguments in another form or place than the function has them: put right where only one thing can be meant."""

import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, TypeGuard

from pems.api.keywords import listed
from pems.base.errors import InputError, WrongCall

# By the names of their classes, so that telling what an argument is imports nothing.
_CLASSES = {
    "Settings": "settings",
    "Proposal": "settings",
    "Certificate": "certificates",
    "JointCertificate": "certificates",
    "StackTest": "certificates",
    "JointTest": "certificates",
    "Model": "model",
    "Database": "db",
    "Data": "data",
}
_SUFFIXES = {
    ".toml": "settings",
    ".pems": "model",
    **dict.fromkeys((".db", ".sqlite"), "db"),
    **dict.fromkeys((".csv", ".tsv", ".gz", ".xlsx", ".xls", ".parquet"), "data"),
}
_FORMATS = {b"certificate": "certificates", b"qa-history": "history"}
_WORDS = {
    "settings": "the settings",
    "certificates": "a certificate",
    "model": "a model",
    "db": "a plant database",
    "data": "a table of data",
    "history": "a QA history",
}
# What a parameter takes from a result that holds it.
_PARTS = {
    ("settings", "Proposal"): "settings",
    ("certificate", "StackTest"): "certificate",
    ("certificate", "JointTest"): "certificate",
    ("values", "Monitored"): "values",
    ("table", "Monitored"): "values",
    ("table", "Data"): "frame",
    ("db", "Database"): "path",
}
_TABLES = ("data", "runs", "hours", "process_history")


def put_right(function: str, given: dict[str, Any], parameters: Collection[str]) -> None:
    """`given` has the arguments by the names of their parameters."""
    if "settings" in parameters:
        _move_from_settings(function, given, parameters)
    for name, value in given.items():
        if value is not None:
            given[name] = _in_form(function, name, value)
    if "config" in parameters:  # the file of settings that the service watches for changes
        if given.get("settings") is None:
            given["settings"] = given.get("config")
        elif _is_path(given["settings"]):
            given["config"] = given.get("config") or given["settings"]


def _is_path(value: Any) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(value, str | os.PathLike)


def kind_of(value: Any) -> str | None:
    """The usual name of the parameter that takes such a value, if that is plain."""
    if isinstance(value, list | tuple):
        kinds = set(map(kind_of, value))
        return kinds.pop() if len(kinds) == 1 else None
    if not _is_path(value):
        if type(value).__module__.startswith("pems."):
            return _CLASSES.get(type(value).__name__)
        return "data" if hasattr(type(value), "columns") else None
    path = Path(value)
    try:
        if path.suffix.lower() == ".json":
            with path.open("rb") as file:
                found = re.search(rb'"format":\s*"pems-([\w-]+)"', file.read(2**24))
            return _FORMATS.get(found[1]) if found else None
    except OSError:
        return None
    return _SUFFIXES.get(path.suffix.lower())


def _move_from_settings(function: str, given: dict[str, Any], parameters: Collection[str]) -> None:
    if kind_of(given.get("certificates")) == "settings" and kind_of(given.get("settings")) != "settings":
        given["certificates"], given["settings"] = given.get("settings"), given["certificates"]
    value = given.get("settings")
    kind = kind_of(value)
    if kind is None and "targets" in parameters and _are_names(value):
        kind = "targets"
    if kind == "history":
        given["settings"] = {"qa": {"history": value}}
    elif kind and kind != "settings":
        # A status from a certificate alone checks no audit, so it must be asked for by name.
        if kind not in parameters or given.get(kind) is not None or (function, kind) == ("status", "certificates"):
            raise WrongCall(
                f"pems.{function} was given {_WORDS.get(kind, 'names')} where the settings go. Give the path of a "
                "unit.toml, a dict of its tables, or the result of pems.load_settings."
                + (" A certificate enters the QA history by pems.record_certificate." * (kind == "certificates"))
            )
        given[kind], given["settings"] = value, None
    elif _is_path(value) and Path(value).suffix.lower() == ".json":
        if Path(value).exists():
            raise InputError(f"{value} is no unit.toml, certificate or QA history. Check that it is the right file.")
        raise InputError(f"{value} is not there. Check the path. To begin a QA history in it, give it as history=.")


def _are_names(value: Any) -> bool:
    names = value if isinstance(value, list | tuple) else [value]
    return bool(names) and all(
        isinstance(name, str) and name and not re.search(r"[/\\.]", name) and not Path(name).exists() for name in names
    )


def _in_form(function: str, name: str, value: Any) -> Any:
    if part := _PARTS.get((name, type(value).__name__)):
        return getattr(value, part)
    if name == "certificates":
        return [
            _in_form(function, "certificate", own) for own in ([value] if kind_of(value) == "data" else listed(value))
        ]
    if name in ("values", "table"):
        from pems.base.table_files import as_frame, is_table

        if not is_table(value):
            raise WrongCall(f"{name}= of pems.{function} takes a table, and not {_what(value)}.")
        table = as_frame(value)  # only pandas has an index
        return table.set_index("timestamp") if name == "values" and "timestamp" in table else table
    if (function, name) == ("periodic_report", "model") and isinstance(value, list | tuple):
        return [_in_form("", name, own) for own in value]
    if name == "configs":
        return [_in_form(function, "config", own) for own in listed(value)]
    if name == "inputs":
        return [own.strip() for own in value.split(",")] if isinstance(value, str) else listed(value)
    if name == "interval" and isinstance(value, str):
        from pems.settings import load_settings

        return load_settings(data={"interval": value}).data.interval
    _check_kind(function, name, value)
    return value


def _check_kind(function: str, name: str, value: Any) -> None:
    """A file is left for its reader to judge, whatever its name, unless that says it is another argument."""
    kind = kind_of(value)
    if name in _TABLES:
        fits, wanted = kind in (None, "data"), "a path or a table"
    elif name in ("model", "certificate"):
        own = "certificates" if name == "certificate" else name
        fits = not isinstance(value, list | tuple) and (kind == own or (_is_path(value) and kind in (None, "db")))
        wanted = f"{_WORDS[own]} or the path of its file"
    elif name in ("path", "out", "db", "config"):
        opened = function.startswith("load_") and kind and kind.startswith(function.removeprefix("load_"))
        fits, wanted = _is_path(value) or bool(opened), "the path of a file"
    else:
        return
    if not fits:
        raise WrongCall(
            f"{name}= of pems.{function} takes {wanted}, and not {_what(value)}. Check the arguments' order."
        )


def _what(value: Any) -> str:
    kind = _WORDS.get(kind_of(value) or "", f"a value of type {type(value).__name__}")
    return f"{kind} ({value})" if _is_path(value) else kind
