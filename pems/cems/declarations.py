"""A test's columns and options, read off the types that its rule function declares."""

import dataclasses
import inspect
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from certification.cems.limits import Limits
from certification.cems.results import Result
from certification.cems.rows import DERIVED, Bounds, Row, Run
from pems.base.errors import InputError
from pems.cems.vocabulary import CHOICES, HEADINGS
from pems.reading.data_sheets import Column
from pems.reading.runs import HEADINGS as RUN_HEADINGS

SPECIFICATIONS = {"ps11": "PS-11", "proc2": "Procedure 2", "ps18": "PS-18", "proc6": "Procedure 6", "ps1": "PS-1"}
_ANY_NUMBER = Bounds("a number", lambda number: True)
_LARGEST = 1e15


@dataclass(frozen=True)
class Kind:
    """A declared type, taken apart. `rows` is the row type of a further file."""

    base: Any
    optional: bool = False
    bounds: Bounds = _ANY_NUMBER
    choices: tuple[str, ...] = ()
    rows: type[Row] | None = None

    @classmethod
    def of(cls, hint: Any) -> "Kind":
        origin, parts = get_origin(hint), get_args(hint)
        if origin in (Union, UnionType):
            return dataclasses.replace(cls.of(next(part for part in parts if part is not NoneType)), optional=True)
        if origin is Annotated:
            return cls(parts[0], bounds=parts[1])
        if origin is Literal:
            return cls(str, choices=parts)
        return cls(Sequence, rows=parts[0]) if origin is Sequence else cls(hint)


@dataclass(frozen=True)
class Option:
    name: str
    kind: Kind
    required: bool = False
    default: object = None

    @property
    def flag(self) -> str:
        return f"--{self.name.replace('_', '-')}"

    def parse(self, given: Any) -> Any:
        """From text or from a value of its own type. A further file comes back as it was given."""
        kind, text = self.kind, str(given).strip()
        if kind.rows:
            return given
        value: object
        if kind.choices:
            spelt = {_bare(choice): choice for choice in kind.choices}
            value, needs = spelt.get(_bare(_YES_NO.get(text, text))), f"one of {', '.join(kind.choices)}"
        elif kind.base is float:
            value, needs = _number(text, kind.bounds), kind.bounds.words
        elif kind.base is bool:
            value, needs = {"yes": True, "no": False}.get(_YES_NO.get(text.title(), text.lower())), "yes or no"
        elif kind.base is date:
            value, needs = _date(text), "a date like 2025-03-31"
        else:
            return text
        if value is None:
            raise InputError(f"{self.flag} is {text!r}: give {needs}.")
        return value


_YES_NO = {"True": "yes", "False": "no"}


def _bare(text: str) -> str:
    return re.sub(r"[\W_]|^deg", "", text.casefold())


def _number(text: str, bounds: Bounds) -> Any:
    try:
        number = float(text.replace("−", "-"))
    except ValueError:
        return None
    return number if math.isfinite(number) and abs(number) < _LARGEST and bounds.allows(number) else None


def _date(text: str) -> Any:
    try:
        day = datetime.fromisoformat(text).date()
    except ValueError:
        return None
    return day if 1950 <= day.year < 2200 else None


def columns_of(row_type: type[Row]) -> tuple[Column, ...]:
    hints, columns = get_type_hints(row_type, include_extras=True), []
    for member in dataclasses.fields(row_type)[1:]:
        if member.metadata == DERIVED:
            continue
        name, kind = member.name, Kind.of(hints[member.name])
        kinds: dict[Any, Any] = {
            float: "number",
            datetime: "time",
            bool: "used",
            str: "choice" if kind.choices else "text",
        }
        column = Column(
            name,
            kinds[kind.base],
            HEADINGS.get(name) or RUN_HEADINGS.get(name, ""),
            required=member.default is dataclasses.MISSING,
            # A run's values are optional only in that a rejected run needs none.
            may_be_empty=kind.optional and not (row_type is Run and kind.base is float),
            choices={choice: CHOICES.get(choice, choice) for choice in kind.choices},
            allows=kind.bounds.allows,
            needs=kind.bounds.words,
        )
        columns.append(column)
    return tuple(columns)


def stated_options(text: str) -> dict[str, str]:
    """Options as a cell or an example holds them.

    >>> stated_options("standard=30  range-high=20 correlation=my runs.csv")
    {'standard': '30', 'range_high': '20', 'correlation': 'my runs.csv'}
    """
    pairs = [part.partition("=") for part in re.split(r"[\s;]+(?=[\w-]+=)", text.strip()) if part]
    if not all(equals for _, equals, _ in pairs):
        raise InputError(f"{text!r} is not understood. Write options like: standard=30 range-high=20.")
    return {name.lstrip("-").replace("-", "_").casefold(): value.strip() for name, _, value in pairs}


@dataclass(frozen=True)
class Test:
    """All that is declared about a test besides its rule.

    `example` has the options that go with examples/NAME.csv, and `variants` those of examples/NAME-SYSTEM.csv.
    The report prints the first line of each of the `equations`' docstrings. `out` names the table that --out writes.
    `audits` has, for a log, the test that evaluates the file of each kind of audit.
    """

    __test__ = False  # for pytest

    name: str
    title: str
    rule: Callable[..., Result]
    example: str = ""
    equations: Sequence[Callable[..., Any]] = ()
    plot: str | None = None
    variants: Mapping[str, str] = field(default_factory=dict)
    out: str | None = None
    audits: Mapping[str, str] = field(default_factory=dict)

    @property
    def specification(self) -> str:
        return SPECIFICATIONS[self.name.partition("-")[0]]

    @cached_property
    def _hints(self) -> dict[str, Any]:
        return get_type_hints(inspect.unwrap(self.rule), include_extras=True)

    @property
    def row_type(self) -> type[Row]:
        return get_args(next(iter(self._hints.values())))[0]

    @property
    def limits(self) -> type[Limits]:
        return self._hints["limits"]

    @cached_property
    def options(self) -> dict[str, Option]:
        """Those of the rule, then the words that describe the monitor in a report."""
        described = ["monitor", "make", "serial"]
        if self.specification in ("PS-11", "Procedure 2") and not self.audits:
            described += ["response_units", *["rm_units"] * ("standard" in self.rule_options)]
        elif self.row_type is Run or "beam" in self.name:
            described += ["rm_units" if self.row_type is Run else "intensity_units"]
        return self.rule_options | {name: Option(name, Kind(str)) for name in described}

    @cached_property
    def rule_options(self) -> dict[str, Option]:
        options = {}
        for name, parameter in inspect.signature(self.rule).parameters.items():
            if parameter.kind is parameter.KEYWORD_ONLY:
                required = parameter.default is parameter.empty
                options[name] = Option(
                    name, Kind.of(self._hints[name]), required, None if required else parameter.default
                )
            elif parameter.kind is parameter.VAR_KEYWORD:
                shared = get_type_hints(get_args(self._hints[name])[0], include_extras=True)
                options |= {key: Option(key, Kind.of(hint)) for key, hint in shared.items()}
        return options
