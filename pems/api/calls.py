"""The door to the public functions: it takes the calls that come naturally, and words errors for a programmer.

Below it, `settings` is always a `Settings`, and an error names the command's flags.
"""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any

from pems.api import arguments, keywords
from pems.base.errors import WrongCall, did_you_mean
from pems.base.python_errors import reworded, without_flags

_SETTINGS_NOTE = """

    `settings` may also be the path of a `unit.toml`, or a dict of its tables. These tables, and each of their keys, may
    be given as keywords too, which override it: {}.
    """


def public(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function as `pems` offers it."""
    name, signature = function.__name__, inspect.signature(function)
    if name == "load_settings":  # its keywords are the tables themselves
        return function
    own = keywords.own(signature)
    tables = keywords.tables_of(name) if "settings" in own else ()
    settable = {key: place for key, place in keywords.settable(tables).items() if key not in own}
    known = {*own, *settable, *(keywords.TARGET_KEYWORDS if "targets" in tables else ())}

    @functools.wraps(function)
    def call(*positional: Any, **named: Any) -> Any:
        with reworded(lambda problem: in_keywords(problem, known)):
            named = _renamed(name, named, known)
            more = {key: named.pop(key) for key in list(named) if key not in own}
            given = _by_name(name, signature, positional, named)
            arguments.put_right(name, given, own)
            if tables:
                keywords.lay_over_settings(given, more, settable, "targets" in tables)
            _check_complete(name, signature, given)
            return function(**given)

    call.__module__ = "pems"  # where pickle will find it
    if tables:
        call.__doc__ = (function.__doc__ or "").rstrip() + _SETTINGS_NOTE.format(", ".join(tables))
    return call


def _renamed(function: str, named: dict[str, Any], known: Collection[str]) -> dict[str, Any]:
    renamed, problems = {}, []
    for key, value in named.items():
        if not (found := keywords.meaning(key, known)):
            hint = keywords.INSTEAD.get(key) or did_you_mean(key, sorted(known))
            problems.append(f"pems.{function} has no keyword {key}=. {hint}")
        elif found in renamed:
            problems.append(f"pems.{function} is given {found}= twice, once as {key}=. Leave one out.")
        else:
            renamed[found] = value
    if problems:
        raise WrongCall(*problems)
    return renamed


def _by_name(
    function: str, signature: inspect.Signature, positional: tuple[Any, ...], named: dict[str, Any]
) -> dict[str, Any]:
    places = [key for key, own in signature.parameters.items() if own.kind is own.POSITIONAL_OR_KEYWORD]
    if len(positional) > len(places):
        raise WrongCall(f"pems.{function} takes only {', '.join(places)} by position. Give the rest as keywords.")
    given = dict(zip(places, positional, strict=False))
    if "settings" in named and "settings" in given:
        raise WrongCall(
            f"The argument of pems.{function} at position {places.index('settings') + 1} is settings, "
            "which are also given as a keyword. Give it by its own keyword."
        )
    if twice := given.keys() & named.keys():
        raise WrongCall(f"pems.{function} is given {min(twice)} both by position and as a keyword. Leave one out.")
    return given | named


def _check_complete(function: str, signature: inspect.Signature, given: Collection[str]) -> None:
    needed = [
        key for key, own in signature.parameters.items() if own.default is own.empty and own.kind != own.VAR_KEYWORD
    ]
    if lacking := [key for key in needed if key not in given]:
        raise WrongCall(f"pems.{function} needs {'= and '.join(lacking)}=. See help(pems.{function}).")


def in_keywords(message: str, known: Collection[str]) -> str:
    """The message with each flag written as the keyword that does the same here, or else as the setting."""
    return without_flags(message, lambda flag: keywords.meaning(flag, known), keywords.described)
