"""The reference, as lines of Markdown made from the commands, the settings classes and the docstrings."""

import inspect
import json
import re
from collections import Counter, defaultdict
from datetime import timedelta
from importlib import import_module
from typing import Literal, get_args, get_origin

import griffe
import typer

import pems
from pems.base import clock
from pems.cli import application
from pems.settings import Settings
from pems.settings.values import Section

_OUR_PACKAGES = ("pems", "certification", "envelopes", "sensor_eval")
_USED_ALONE = ("pems.cems", "pems.runtime", "certification.ps16", "certification.part75", "envelopes", "sensor_eval")


def _table(headings, rows):
    cells = [[" ".join(cell.split()).replace("|", "\\|") for cell in row] for row in rows]
    return ["", *(f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *cells)), ""] if rows else []


def _help(text):
    """Help is written for a terminal, where these signs mean nothing."""
    text = re.sub(r"(?<![\w`-])--[a-z][\w-]*", r"`\g<0>`", inspect.cleandoc(text or "").replace("\\[", "["))
    return re.sub(r"`[^`]*`|([*<\[])", lambda m: {"<": "&lt;"}.get(m[1], f"\\{m[1]}") if m[1] else m[0], text)


def _within(annotation):
    yield annotation
    for inner in get_args(annotation):
        yield from _within(inner)


def _choices(annotation, text):
    """A sentence with the values allowed, unless the text names them all."""
    choices = [choice for kind in _within(annotation) if get_origin(kind) is Literal for choice in get_args(kind)]
    listed = ", ".join(f"`{choice}`" for choice in choices)
    return "" if all(str(choice) in text for choice in choices) else f" The choices are {listed}."


def _all_commands(group, path="pems"):
    for name, command in group.commands.items():
        yield f"{path} {name}", command
        if hasattr(command, "commands"):
            yield from _all_commands(command, f"{path} {name}")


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
    """Each command with its help. A panel of options that several commands share is shown once, at the end."""
    found = dict(_all_commands(typer.main.get_command(application())))
    panels = {name: defaultdict(tuple) for name in found}
    for name, command in found.items():
        for parameter in command.params:
            if parameter.name not in ("as_json", "config") and not parameter.hidden:
                panels[name][parameter.rich_help_panel] += (_parameter(parameter),)
    uses = Counter(panel for own in panels.values() for panel in own.items() if panel[0])
    shared = {title: rows for (title, rows), count in reversed(uses.most_common()) if count > 2}
    for name, command in found.items():
        yield f"{'#' * len(name.split())} {name}\n"
        if not hasattr(command, "commands"):
            arguments = [_argument(p) for p in command.params if p.param_type_name == "argument"]
            yield f"```text\n{' '.join([name, *arguments])} [OPTIONS]\n```\n"
        yield _help(command.help)
        own = [row for title, rows in panels[name].items() if shared.get(title) != rows for row in rows]
        yield from _table(("Argument or option", "Meaning"), own)
        common = [title for title, rows in panels[name].items() if shared.get(title) == rows]
        links = [f"[{title}](#{'-'.join(re.findall(r'[a-z0-9]+', title.lower()))})" for title in common]
        yield f"It also takes the shared options under {' and '.join(links)}.\n" if links else ""
    yield "## Shared options\n"
    for title, rows in shared.items():
        yield f"### {title}"
        yield from _table(("Option", "Meaning"), rows)


def _section_in(annotation):
    return next((kind for kind in _within(annotation) if inspect.isclass(kind) and issubclass(kind, Section)), None)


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


def _exported(package):
    module = import_module(package)
    found = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
    return {name: own for name, own in found.items() if inspect.isclass(own) or inspect.isfunction(own)}


def _entry(own, heading):
    return f"::: {own.__module__}.{own.__qualname__}\n    options: {{heading: {heading}, toc_label: {own.__name__}}}\n"


def api():
    """The public names, then the classes that the calls return, then the packages that can be used alone."""
    public = _exported(pems.__name__)
    shown = set(public.values())
    yield "## Calls and classes\n"
    yield from (_entry(own, f"pems.{name}") for name, own in public.items())
    yield "## Results\n"
    for own in filter(inspect.isfunction, public.values()):
        for kind in _within(own.__annotations__.get("return")):
            if inspect.isclass(kind) and kind.__module__.startswith(_OUR_PACKAGES) and kind not in shown:
                shown.add(kind)
                yield _entry(kind, kind.__name__)
    for package in _USED_ALONE:
        yield f"## {package}\n\n{inspect.getdoc(import_module(package))}\n"
        yield from (_entry(own, f"{package}.{name}") for name, own in _exported(package).items() if own not in shown)
