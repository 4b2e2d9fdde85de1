"""How a result shows itself at a prompt and in a notebook."""

import dataclasses
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from datetime import date, datetime, timedelta
from html import escape
from numbers import Integral, Real
from pathlib import PurePath
from typing import Any

from pems.base.errors import count

_LONGEST_REPR, _LONGEST_VALUE, _LONGEST_CELL = 400, 60, 600
_MOST_ROWS, _MOST_COLUMNS, _MOST_FINDINGS = 10, 12, 20
_GRAVEST_FIRST = ("error", "warning", "note")
_LEADING = ("verdict", "quality_assured", "agrees")
_PLAIN = (str, Real, date, timedelta, PurePath)


class Shown:
    """A base for a dataclass that a public call returns. It gives a short `repr`, and a summary for notebooks.

    Both show the verdict, the public fields that are figures, words or tables, and the findings. A result that knows
    better overrides `_summary`.
    """

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "__repr__" not in vars(cls):  # or `dataclass` would write its own
            cls.__repr__ = Shown.__repr__  # type: ignore[method-assign]

    def _summary(self) -> Mapping[str, Any]:
        """What to show, by name. A list of mappings or of dataclasses is shown as a table."""
        leading = {name: getattr(self, name) for name in _LEADING if hasattr(self, name)}
        return leading | _fields(self)

    def __repr__(self) -> str:
        facts = {name: text for name, value in self._summary().items() if (text := _brief(value))}
        kinds = Counter(finding.severity for finding in getattr(self, "findings", ()))
        last = [count(kinds[kind], kind) for kind in _GRAVEST_FIRST if kinds[kind]]
        parts: list[str] = []
        for name, text in facts.items():
            if len(", ".join([*parts, name, text, *last])) < _LONGEST_REPR:
                parts.append(f"{name}={text}")
        return f"<{type(self).__name__} {', '.join([*parts, *last])}>"

    def _repr_html_(self) -> str:
        facts, tables = [], []
        for name, value in self._summary().items():
            if rows := _rows(value):
                tables.append(_table(name, rows, len(value)))
            elif text := _brief(value, _LONGEST_CELL):
                facts.append(_row([name, text]))
        findings = sorted(getattr(self, "findings", ()), key=lambda finding: _GRAVEST_FIRST.index(finding.severity))
        if findings:
            rows = [{"severity": f.severity, "code": f.code, "message": f.message} for f in findings[:_MOST_FINDINGS]]
            tables.append(_table("findings", rows, len(findings)))
        # The classes stop a notebook from reading a tag's dollar signs as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{type(self).__name__}</b></p>'
            f"<table>{''.join(facts)}</table>{''.join(tables)}</div>"
        )


def _fields(record: Any) -> dict[str, Any]:
    if isinstance(record, Mapping):
        return dict(record)
    names = [field.name for field in dataclasses.fields(record) if field.repr and not field.name.startswith("_")]
    return {name: getattr(record, name) for name in names if name != "findings"}


def _brief(value: Any, longest: int = _LONGEST_VALUE) -> str:
    """In a few words, or in none if it is empty or is no figure, word or collection."""
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, Real):
        return f"{value:,}" if isinstance(value, Integral) else f"{float(f'{value:.4g}'):,g}"
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M}"
    if isinstance(value, _PLAIN):
        text = re.sub(r"\b([0-9a-f]{12})[0-9a-f]{52}\b", r"\1…", " ".join(str(value).split()))
        return text if len(text) <= longest else text[: longest - 1] + "…"
    if hasattr(value, "columns") and hasattr(value, "index"):
        return f"[{count(len(value), 'row')} × {count(len(value.columns), 'column')}]"
    if not isinstance(value, Collection) or not len(value):
        return ""
    items = list(value.values() if isinstance(value, Mapping) else value) if len(value) <= _MOST_COLUMNS else []
    if items and all(isinstance(item, _PLAIN) for item in items):
        names = [f"{name}: " for name in value] if isinstance(value, Mapping) else [""] * len(items)
        text = ", ".join(name + _brief(item) for name, item in zip(names, items, strict=True))
        if len(text) <= longest:
            return f"[{text}]"
    return f"[{count(len(value), 'item')}]"


def _rows(value: Any) -> list[dict[str, Any]]:
    """The first rows of anything that reads well as a table."""
    if hasattr(value, "columns") and hasattr(value, "iloc"):
        head = value.iloc[:_MOST_ROWS, : _MOST_COLUMNS - 1]
        index = [{head.index.name: label} if head.index.name else {} for label in head.index]
        cells = (dict(zip(map(str, head.columns), row, strict=True)) for row in head.to_numpy(dtype=object))
        return [first | rest for first, rest in zip(index, cells, strict=True)]
    if isinstance(value, Mapping):
        named = [({"": name}, item) for name, item in list(value.items())[:_MOST_ROWS]]
    else:
        named = [({}, item) for item in value[:_MOST_ROWS]] if isinstance(value, list | tuple) else []
    if not all(isinstance(item, Mapping) or dataclasses.is_dataclass(item) for _, item in named):
        return []
    return [name | _fields(item) for name, item in named]


def _table(title: str, rows: Sequence[Mapping[str, Any]], total: int) -> str:
    texts = [{name: _cell(value) for name, value in row.items()} for row in rows]
    names = list(dict.fromkeys(name for row in texts for name, text in row.items() if text))[:_MOST_COLUMNS]
    body = "".join(_row([row.get(name, "") for name in names]) for row in texts)
    part = f" (the first {len(rows)} of {total:,})" if total > len(rows) else ""
    return f"<p>{escape(title)}{part}</p><table><thead>{_row(names, 'th')}</thead><tbody>{body}</tbody></table>"


def _cell(value: Any) -> str:
    missing = isinstance(value, Real | datetime) and value != value
    return "" if missing else _brief(value, _LONGEST_CELL)


def _row(cells: Sequence[object], tag: str = "td") -> str:
    return "<tr>" + "".join(f'<{tag} style="text-align:left">{escape(str(cell))}</{tag}>' for cell in cells) + "</tr>"
