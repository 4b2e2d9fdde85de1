"""The reference, as lines of Markdown made from the commands, the settings classes and the docstrings."""

import ast
import inspect
import json
import math
import re
from collections import Counter
from datetime import timedelta
from importlib import import_module
from typing import Literal, get_args, get_origin

import griffe
import typer
from python_reference import api as api, within

from pems.base import clock
from pems.cems.catalogue import TESTS
from pems.cli import application
from pems.plant_db.alarms import KINDS
from pems.settings import Settings
from pems.settings.values import Section


def _outside_code(signs, text):
    """Escapes these signs, except within backticks."""
    return re.sub(
        rf"`[^`]*`|({signs})", lambda match: {None: match[0], "<": "&lt;"}.get(match[1], f"\\{match[1]}"), text
    )


def _cell(text):
    """GitHub ends a cell at a bar even within backticks, so the code is closed around it."""
    text = re.sub(r"`[^`]*`", lambda code: re.sub(r" ?\| ?", "`|`", code[0]), " ".join(text.split()))
    return _outside_code(r"\|", text)


def _table(headings, rows):
    cells = [list(map(_cell, row)) for row in rows]
    return ["", *(f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *cells)), ""] if rows else []


def _help(text):
    """Help is written for a terminal, where these signs mean nothing."""
    text = re.sub(r"(?<![\w`-])--[a-z][\w-]*", r"`\g<0>`", inspect.cleandoc(text or "").replace("\\[", "["))
    return _outside_code(r"[*<\[]", text)


def _choices(annotation, text):
    """A sentence with the values allowed, unless the text names them all."""
    choices = [choice for kind in within(annotation) if get_origin(kind) is Literal for choice in get_args(kind)]
    listed = ", ".join(f"`{choice}`" for choice in choices)
    return "" if all(str(choice) in text for choice in choices) else f" The choices are {listed}."


def all_commands(group, path="pems"):
    for name, command in group.commands.items():
        yield f"{path} {name}", command
        if hasattr(command, "commands"):
            yield from all_commands(command, f"{path} {name}")


def _parameter(parameter):
    text = _help(parameter.help)
    if parameter.param_type_name == "argument":
        return f"`{_argument(parameter)}`", text
    text += _choices(parameter.type_descriptor.annotation, text)
    if parameter.required:
        text += " Required."
    elif parameter.default and not parameter.is_flag:
        text += f" The default is `{parameter.default}`."
    value = "" if parameter.is_flag else f" {parameter.metavar or 'VALUE'}"
    return f"`{', '.join([*parameter.opts, *parameter.secondary_opts])}{value}`", text


def _argument(parameter):
    name = (parameter.metavar or parameter.name).upper().strip("[].") + ("..." if parameter.nargs < 0 else "")
    return name if parameter.required else f"[{name}]"


def commands():
    """Each command with its help. The options that many commands share are described once, at the end."""
    found = dict(all_commands(typer.main.get_command(application())))
    rows = {
        name: {_parameter(p): p for p in command.params if p.name not in ("as_json", "config") and not p.hidden}
        for name, command in found.items()
    }
    uses = Counter(row for own in rows.values() for row, parameter in own.items() if parameter.rich_help_panel)
    shared = [row for row, count in uses.items() if count > 4]
    for name, command in found.items():
        yield f"{'#' * len(name.split())} {name}\n"
        if not hasattr(command, "commands"):
            arguments = [_argument(p) for p in command.params if p.param_type_name == "argument"]
            yield f"```text\n{' '.join([name, *arguments])} [OPTIONS]\n```\n"
        yield _help(command.help)
        yield from _table(("Argument or option", "Meaning"), [row for row in rows[name] if row not in shared])
        if flags := [f"`{parameter.opts[0]}`" for row, parameter in rows[name].items() if row in shared]:
            yield f"It also takes these [shared options](#shared-options): {', '.join(flags)}.\n"
    yield "## Shared options"
    yield from _table(("Option", "Meaning"), shared)


def limits(wanted):
    """Each number of one specification for analysers, but for those that it takes from an earlier one."""
    shown = set()
    for specification, declared in {test.specification: test.limits.declared() for test in TESTS.values()}.items():
        rows = []
        for name, limit in declared.items():
            value = f"{limit.value:.4g}" if math.isfinite(limit.value) else "None"
            value += " (our choice)" * limit.ours + " (unchecked)" * limit.unchecked
            rows += [] if id(limit) in shown else [(limit.words, value, limit.clause, f"`{name}`")]
            shown.add(id(limit))
        if specification == wanted:
            return _table(("Limit", "Value", "Clause", "Name for `--limit`"), rows)
    raise KeyError(wanted)


def site_limits(rule):
    """A rule's `Limits`, in the groups that the comments in its source make."""
    limits = import_module(f"certification.{rule}.options").Limits
    rows = []
    for comment, lines in re.findall(r"# (.*)\n((?: +\w+:.*\n)+)", inspect.getsource(limits)):
        values = {name: getattr(limits, name) for name in re.findall(r"(\w+):", lines)}
        rows.append((comment, ", ".join(f"`{name}`" + f" ({n})" * (n is not None) for name, n in values.items())))
    return _table(("Subject", "Names, with their default values"), rows)


def docstring(module):
    """All but its first paragraph."""
    return [inspect.getdoc(import_module(module)).partition("\n\n")[2]]


def alarms():
    rows = [(f"`{kind}`", rank.title(), cause) for rank, kinds in KINDS.items() for kind, cause in kinds.items()]
    return _table(("Kind", "Priority", "Cause"), rows)


def routes():
    """Read from the source, since building the application would need a running service."""
    rows = []
    for module in ("routes", "entry_routes", "operator_routes", "site"):
        for node in ast.walk(ast.parse(inspect.getsource(import_module(f"pems.runtime.web.{module}")))):
            for decorator in getattr(node, "decorator_list", ()):
                route = re.match(r"app\.(get|post)\('(/[^']*)'(?!.*include_in_schema)", ast.unparse(decorator))
                rows += [(f"`{route[1].upper()} {route[2]}`", ast.get_docstring(node) or "")] if route else []
    return _table(("Route", "Purpose"), rows)


def _section_in(annotation):
    return next((kind for kind in within(annotation) if inspect.isclass(kind) and issubclass(kind, Section)), None)


def tables(section=Settings, path=""):
    """Each table of unit.toml by its heading, such as `targets.NAME`, with its class."""
    for key, field in section.model_fields.items():
        if inner := _section_in(field.annotation):
            name = path + key + (".NAME" if get_origin(field.annotation) is dict else "")
            yield f"[[{name}]]" if get_origin(field.annotation) is tuple else f"[{name}]", inner
            yield from tables(inner, name + ".")


def described(section):
    """A settings class's prose, and what the Attributes of its docstring, or of its bases', say of each key."""
    prose, keys = [], {}
    for own in reversed(section.__mro__[: section.__mro__.index(Section)]):
        parts = griffe.Docstring(own.__doc__ or "").parse("google", warnings=False)
        prose = [part.value for part in parts if part.kind == "text"]
        keys |= {key.name: key.description for part in parts if part.kind == "attributes" for key in part.value}
    return "\n\n".join(prose), keys


def _default(field):
    if field.is_required():
        return "Required"
    value = field.default
    if field.default_factory or value in (None, (), ""):
        return ""
    return f"`{json.dumps(clock.spell(value) if isinstance(value, timedelta) else value)}`"


def settings():
    shown = {}
    for heading, section in tables():
        yield f"{'###' if '.' in heading.replace('.NAME', '') else '##'} `{heading}`\n"
        if shown.setdefault(section, heading) != heading:
            yield f"Its keys are those of `{shown[section]}`.\n"
            continue
        prose, keys = described(section)
        rows = []
        for key, field in section.model_fields.items():
            text = keys.get(key, "")
            rows.append((f"`{key}`", _default(field), text + _choices(field.annotation, text)))
        yield prose
        yield from _table(("Key", "Default", "Meaning"), rows)
