"""The keywords that stand for settings, as the commands' flags do."""

import inspect
import typing
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from pems.base.errors import InputError
from pems.base.names import find
from pems.settings import Settings, Target, load_settings, updated
from pems.settings.targets import with_targets

Place = tuple[str, ...]
_EVERYWHERE = ("data", "operation", "site")
_NO_HISTORY = ("read", "inspect", "propose_settings", "train", "backtest", "plan", "rehearse", "track", "substitute")
_MODELLING = ("targets", "model", "envelope", "screening", "sensors", "derived")
_TABLES = {
    **dict.fromkeys(("train", "propose_settings"), _MODELLING),
    **dict.fromkeys(("backtest", "plan"), (*_MODELLING, "certification")),
    **dict.fromkeys(("rata", "raa", "rehearse"), ("certification",)),
    **dict.fromkeys(("predict", "periodic_report", "explain"), ("limits",)),
    "certify": ("certification", "tracking"),
    "document": ("papers", "ecmps", "certification", "limits", "substitution"),
    "evaluate_sensors": ("sensors",),
    "retune": ("screening", "sensors"),
    "serve": ("service",),
    "substitute": ("substitution",),
    "track": ("tracking",),
}
# Keys whose own names say too little outside their tables, by the names that their flags have.
_AS_FLAGS = {
    ("data", "units"): "column_units",
    ("operation", "when"): "operating",
    ("site", "unit"): "unit_name",
    ("tracking", "uri"): "tracking_uri",
    ("tracking", "enabled"): "track",
}
_SYNONYMS = {
    "config": "settings",
    "certificate": "certificates",
    "condition": "conditions",
    "column": "columns",
    "cems_column": "columns",
    "limit": "limits",
    "to": "until",
    "from": "first_day",
    "note": "reason",
}
TARGET_KEYWORDS = ("targets", "target", *Target.model_fields)
INSTEAD = {
    "out": "Save the result with its own save(path), or a table with pems.write_table.",
    "report": "Pass the result to pems.write_report.",
    "certificate": "A stack test's certificate is saved with test.certificate.save(path).",
    "evidence": "A stack test's evidence is saved with test.save_evidence(path).",
    "hourly": "The result of pems.predict has averages().",
    **dict.fromkeys(("track", "tracking_uri"), "Pass the model to pems.track."),
}


def own(signature: inspect.Signature) -> set[str]:
    """A function's parameters, with those of a `**keywords: Unpack[...]`."""
    names = set()
    for name, parameter in signature.parameters.items():
        if parameter.kind is not parameter.VAR_KEYWORD:
            names.add(name)
        else:
            names.update(*(kind.__annotations__ for kind in typing.get_args(parameter.annotation)))
    return names


def tables_of(function: str) -> tuple[str, ...]:
    """Only those that the function heeds, so that no keyword is taken and ignored."""
    return (*_TABLES.get(function, ()), *_EVERYWHERE, *(() if function in _NO_HISTORY else ("qa",)))


def settable(tables: Iterable[str]) -> dict[str, Place]:
    """Each table and key by its keyword. A key of two tables is the first one's, and a table comes before a key."""
    places: dict[str, Place] = {table: (table,) for table in tables if table != "targets"}
    for table in list(places):
        for key in getattr(Settings.model_fields[table].annotation, "model_fields", ()):
            places.setdefault(_AS_FLAGS.get((table, key), key), (table, key))
    return places


def meaning(keyword: str, known: Collection[str]) -> str | None:
    return next(
        (name for name in (keyword, _SYNONYMS.get(keyword), {"to": "last_day"}.get(keyword)) if name in known), None
    )


def described(flag: str) -> str | None:
    """What to write in Python for a flag of another function."""
    if place := settable(Settings.model_fields).get(_SYNONYMS.get(flag, flag)):
        return f"the setting {'.'.join(place)}"
    return {"out": "path", "force": "overwrite=True", "units": "units=", "target": "target="}.get(flag)


def lay_over_settings(given: dict[str, Any], more: dict[str, Any], places: Mapping[str, Place], trains: bool) -> None:
    """Makes `given["settings"]` a `Settings` that has the keywords in `more`."""
    settings = load_settings(given.get("settings"))
    for keyword in [keyword for keyword in more if keyword in places]:
        change = more.pop(keyword)
        if keyword == "conditions" and change is not None and not isinstance(change, Mapping):
            change = {name: settings.envelope.conditions.get(name, ()) for name in listed(change)}
        for key in reversed(places[keyword]):
            change = {key: change}
        settings = updated(settings, change)
    given["settings"] = _with_targets(settings, given, more) if trains else settings


def listed(names: Any) -> list[Any]:
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def _with_targets(settings: Settings, given: dict[str, Any], more: dict[str, Any]) -> Settings:
    """Names replace the targets in the settings, as --target does. A mapping to units or to tables adds to them."""
    stated = [
        value
        for value in (given.pop("targets", None), more.pop("targets", None), more.pop("target", None))
        if value is not None
    ]
    if len(stated) > 1:
        raise InputError("Give target= or targets=, and not both.")
    names = None
    if stated and isinstance(stated[0], Mapping):
        tables = {name: own if isinstance(own, Mapping) else {"units": own} for name, own in stated[0].items()}
        settings = updated(settings, {"targets": tables})
    elif stated:
        names = listed(stated[0])
    units = more.pop("units", None)
    if units is not None:
        units = [f"{name}={own}" for name, own in units.items()] if isinstance(units, Mapping) else listed(units)
    if not all(isinstance(text, str) for text in (*(names or ()), *(units or ()))):
        raise InputError('Name the targets and their units in words, as in target="NOx", units="ppm".')
    if names or units:
        settings = with_targets(settings, names, units)
    return updated(settings, {"targets": _by_target(settings, more)}) if more else settings


def _by_target(settings: Settings, stated: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Each value is the only target's, or a mapping from targets."""
    changes: dict[str, dict[str, Any]] = {name: {} for name in settings.targets}
    for key, value in stated.items():
        if isinstance(value, Mapping) and all(find(name, changes) for name in value):
            for name, own in value.items():
                changes[find(name, changes) or name][key] = own
        elif len(changes) == 1:
            next(iter(changes.values()))[key] = value
        elif value is not None:
            raise InputError(f'{key}= does not say which target it is for. Write {key}={{"TARGET": ...}}.')
    return changes
