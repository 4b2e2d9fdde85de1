"""The Python reference, as lines of Markdown. Signatures come from the source, so they are the same on any Python."""

import ast
import inspect
import re
import textwrap
from importlib import import_module
from typing import get_args, get_origin

import griffe

import pems

_OUR_PACKAGES = ("pems", "certification", "envelopes", "sensor_eval")
_USED_ALONE = ("pems.cems", "pems.runtime", "certification.ps16", "certification.part75", "envelopes", "sensor_eval")
_WIDTH = 100


def within(annotation):
    yield annotation
    for inner in get_args(annotation):
        yield from within(inner)


def _exported(package):
    module = import_module(package)
    found = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
    return {name: own for name, own in found.items() if inspect.isclass(own) or inspect.isfunction(own)}


def _node(own):
    return ast.parse(textwrap.dedent(inspect.getsource(own))).body[0]


def _type(annotation):
    if isinstance(annotation, ast.Constant):
        return str(annotation.value)
    return re.sub(r"'([A-Z][^']*)'", r"\1", ast.unparse(annotation))


def _parameters(node):
    arguments, parts = node.args, []

    def written(argument, default=None, stars=""):
        text = stars + argument.arg + (f": {_type(argument.annotation)}" if argument.annotation else "")
        return text + (f" = {ast.unparse(default)}" if default else "")

    plain = [*arguments.posonlyargs, *arguments.args]
    defaults = [None] * (len(plain) - len(arguments.defaults)) + arguments.defaults
    parts += [written(*each) for each in zip(plain, defaults, strict=True) if each[0].arg not in ("self", "cls")]
    parts += [written(arguments.vararg, stars="*")] if arguments.vararg else ["*"] * bool(arguments.kwonlyargs)
    parts += [written(*each) for each in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)]
    return parts + ([written(arguments.kwarg, stars="**")] if arguments.kwarg else [])


def _signature(name, node, *, wrapped=True):
    parts = _parameters(node)
    returns = f" -> {_type(node.returns)}" if node.returns and node.name != "__init__" else ""
    line = f"{name}({', '.join(parts)}){returns}"
    if len(line) <= _WIDTH or not wrapped:
        return line
    return f"{name}(\n" + "".join(f"    {part},\n" for part in parts) + f"){returns}"


def _flat(text):
    return " ".join(text.split())


def _docstring(text):
    for part in griffe.Docstring(text or "").parse("google", warnings=False):
        if part.kind == "text":
            yield part.value + "\n"
        elif part.kind in ("parameters", "attributes"):
            yield from (f"- `{each.name}`: {_flat(each.description)}" for each in part.value)
            yield ""
        elif part.kind == "raises":
            yield from (f"Raises `{each.annotation}`: {_flat(each.description)}\n" for each in part.value)
        elif part.kind == "examples":
            yield from (f"```pycon\n{text}\n```\n" if kind == "examples" else f"{text}\n" for kind, text in part.value)
        elif part.kind == "admonition":
            yield f"{part.title}:\n\n{part.value.description}\n"


def _described(own):
    """A docstring, with its Returns as a paragraph and its doctests as code."""
    text = re.sub(
        r"(?m)^(Returns|Yields):\n((?: +.*\n?)+)",
        lambda found: f"{found[1]}: {_flat(found[2])}\n",
        inspect.cleandoc(own.__doc__ or ""),
    )
    return _docstring(re.sub(r"(?m)^>>> .*(?:\n.+)*", lambda found: f"```pycon\n{found[0]}\n```", text))


def _members(kind):
    """The public fields, properties and methods, with those of our own base classes."""
    members = {}
    for base in reversed([base for base in kind.__mro__ if base.__module__.startswith(_OUR_PACKAGES)]):
        for node in _node(base).body:
            if isinstance(node, ast.AnnAssign):
                default = node.value and not isinstance(node.value, ast.Call) and f" = {ast.unparse(node.value)}"
                members[node.target.id] = f"- `{node.target.id}: {_type(node.annotation)}{default or ''}`"
            elif isinstance(node, ast.FunctionDef):
                is_property = any("property" in ast.unparse(each) for each in node.decorator_list)
                shown = (
                    f"{node.name}: {_type(node.returns)}" if is_property else _signature(node.name, node, wrapped=False)
                )
                first, _, rest = "\n".join(_docstring(ast.get_docstring(node))).strip().partition("\n\n")
                more = "\n\n" + textwrap.indent(rest, "    ") + "\n" if rest else ""
                members[node.name] = f"- `{shown}`" + (f": {_flat(first)}{more}" if first else "")
    return [text for name, text in members.items() if not name.startswith("_")]


def _entry(name, own):
    yield f"### {name}\n"
    node = _node(inspect.unwrap(own))
    if inspect.isclass(own):
        node = next((each for each in node.body if getattr(each, "name", "") == "__init__"), None)
    if node:
        yield f"```text\n{_signature(name, node)}\n```\n"
    if inspect.isfunction(own) or ast.get_docstring(_node(own)):
        yield from _described(own)
    if inspect.isclass(own) and (members := _members(own)):
        yield from ["Members:\n", *members, ""]


def api():
    """The public names, then the classes that the calls return, then the packages that can be used alone."""
    public = _exported(pems.__name__)
    shown = set(public.values())
    yield "## Calls and classes\n"
    for name, own in public.items():
        yield from _entry(f"pems.{name}", own)
    yield "## Results\n"
    for own in filter(inspect.isfunction, public.values()):
        for kind in within(own.__annotations__.get("return")):
            kind = get_origin(kind) or kind
            if inspect.isclass(kind) and kind.__module__.startswith(_OUR_PACKAGES) and kind not in shown:
                shown.add(kind)
                yield from _entry(kind.__name__, kind)
    for package in _USED_ALONE:
        yield f"## {package}\n"
        yield from _described(import_module(package))
        for name, own in _exported(package).items():
            yield from _entry(f"{package}.{name}", own) if own not in shown else ()
