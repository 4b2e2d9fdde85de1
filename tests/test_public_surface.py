"""What programs were written against may grow, and never shrink.

public-surface.txt has a line for each released name, parameter, flag, route and setting. At a release, add the new
lines with `python -m tests.test_public_surface`.
"""

import dataclasses
import inspect
import typing
from importlib import import_module
from pathlib import Path
from unittest.mock import Mock

import pytest
import typer
from pydantic import BaseModel

import pems
from pems.cli import application
from pems.runtime.web import routes

RELEASED = Path(__file__).with_name("public-surface.txt")
PACKAGES = (
    *("pems", "pems.cems", "pems.runtime", "envelopes", "sensor_eval"),
    *("certification", "certification.cems", "certification.part75", "certification.ps16"),
)
OURS = {name.partition(".")[0] for name in PACKAGES}


def parameters(name, function):
    try:
        given = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    except ValueError:
        return
    for position, p in enumerate(given):
        if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD):
            yield f"{name} takes {p.name} at {position}"
        if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY):
            yield f"{name} takes {p.name}="
        if p.kind is p.VAR_KEYWORD:
            for keywords in typing.get_args(p.annotation):
                yield from (f"{name} takes {key}=" for key in getattr(keywords, "__annotations__", ()))
        elif p.default is p.empty and p.kind is not p.VAR_POSITIONAL:
            yield f"{name} needs {p.name}"


def members(name, kind):
    yield from (f"{name}.{f.name}" for f in (dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()))
    for base in (base for base in kind.__mro__ if base.__module__.partition(".")[0] in OURS):
        for member, value in vars(base).items():
            if not member.startswith(("_", "model_")) and member != "REPORT":
                yield f"{name}.{member}"
                yield from parameters(f"{name}.{member}", value) if inspect.isfunction(value) else ()


def names():
    for package in map(import_module, PACKAGES):
        for short in package.__all__:
            name, value = f"{package.__name__}.{short}", getattr(package, short)
            yield name
            if inspect.isfunction(value) or inspect.isclass(value):
                yield from parameters(name, value)
            if inspect.isclass(value):
                yield from members(name, value)
            elif inspect.isfunction(value):
                result = value.__annotations__.get("return")
                result = typing.get_origin(result) or result
                if dataclasses.is_dataclass(result):
                    yield from members(f"{name}()", result)
    yield from parameters("pems.tracking.flavor._load_pyfunc", import_module("pems.tracking.flavor")._load_pyfunc)


def flags(command, path="pems"):
    yield f"$ {path}"
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    yield from (f"$ {path} takes argument {position}" for position in range(len(arguments)))
    yield from (f"$ {path} needs argument {position}" for position, p in enumerate(arguments) if p.required)
    for option in (p for p in command.params if p not in arguments):
        yield from (f"$ {path} takes {flag}" for flag in (*option.opts, *option.secondary_opts))
        yield from [f"$ {path} needs {option.opts[0]}"] * option.required
    for name, below in getattr(command, "commands", {}).items():
        yield from flags(below, f"{path} {name}")


def http():
    app = routes.application(*(Mock() for _ in inspect.signature(routes.application).parameters))
    for route in app.routes:
        for method in route.methods - {"HEAD"}:
            yield f"{method} {route.path}"
            for query in route.dependant.query_params if hasattr(route, "dependant") else ():
                yield f"{method} {route.path} takes {query.alias}"


def settings(kind, table="unit.toml"):
    if inspect.isclass(kind) and issubclass(kind, BaseModel):
        for name, field in kind.model_fields.items():
            yield f"{table}.{field.alias or name}"
            yield from settings(field.annotation, f"{table}.{field.alias or name}")
    for inner in typing.get_args(kind):
        yield from settings(inner, table)


def surface():
    return {*names(), *flags(typer.main.get_command(application())), *http(), *settings(type(pems.load_settings()))}


@pytest.fixture(scope="module")
def now():
    return surface()


@pytest.fixture(scope="module")
def released():
    return set(RELEASED.read_text("utf-8").splitlines())


def test_nothing_released_is_gone(now, released):
    assert len(released) > 1000
    assert not sorted(line for line in released - now if " needs " not in line)


def test_nothing_released_needs_more_than_it_did(now, released):
    assert not sorted(line for line in now - released if " needs " in line and line.partition(" needs ")[0] in released)


if __name__ == "__main__":
    earlier = RELEASED.read_text("utf-8").splitlines() if RELEASED.exists() else ()
    RELEASED.write_text("\n".join(sorted({*earlier, *surface()})) + "\n", "utf-8")
