"""A paper: parts that each answer requirements of a rule, opened by a table of those and a list of the blanks."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from certification import Finding
from pems.base.errors import count, some
from pems.base.json_values import to_plain
from pems.base.results import Shown
from pems.reports.render.document import Banner, Block, Cell, Document, Facts, Heading, Mark, Section, Table
from pems.reports.site import site_name
from pems.settings import Site

State = Literal["given", "shown", "blank", "not_shown", "not_met"]
_STATES: dict[State, Mark] = {
    "given": Mark("given", "good"),
    "shown": Mark("shown", "good"),
    "blank": Mark("to fill in", "blank"),
    "not_shown": Mark("not shown", "warn"),
    "not_met": Mark("not met", "bad"),
}


def as_key(name: str) -> str:
    """A name as TOML wants it in a key."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


@dataclass(frozen=True)
class Blank(Mark):
    """The place of something that only the applicant knows. `key` is the setting that fills it.

    Where each input has its own, `of` is the input, and stands as NAME in the key.
    """

    key: str
    asks: str
    of: str = ""

    @property
    def full_key(self) -> str:
        return self.key.replace("NAME", as_key(self.of)) if self.of else self.key


@dataclass(frozen=True)
class Requirement:
    """A description is `given`. A showing is `shown` by data, or else `not_shown` or `not_met` for the reason `why`."""

    clause: str
    text: str
    state: State = "given"
    why: str = ""

    def not_shown(self, why: str) -> "Requirement":
        return replace(self, state="not_shown", why=why)

    def not_met(self, why: str) -> "Requirement":
        return replace(self, state="not_met", why=why)


@dataclass(frozen=True)
class Part:
    title: str
    blocks: Sequence[Block]
    meets: Sequence[Requirement] = ()
    new_page: bool = False


@dataclass(frozen=True)
class Met:
    """A requirement, with the number of the section that answers it."""

    clause: str
    requirement: str
    section: int
    state: State
    why: str


@dataclass(frozen=True)
class ToFill:
    key: str
    asks: str
    section: int


@dataclass(frozen=True)
class Paper(Shown):
    """A paper for the agency, which `write_report` writes as .docx, .pdf or .html.

    Attributes:
        runs_sheet: A protocol's blank runs sheet.
    """

    kind: str
    title: str
    site: Site = field(repr=False)
    heading: Facts = field(repr=False)
    parts: tuple[Part, ...] = field(repr=False)
    notices: tuple[Finding, ...] = ()
    runs_sheet: Table | None = field(default=None, repr=False)

    @property
    def requirements(self) -> list[Met]:
        """Each of the rule's requirements. One that is answered but for a blank has the state `blank`."""
        met = []
        for number, part in enumerate(self.parts, start=1):
            unfilled = any(_blanks_in(part.blocks))
            for own in part.meets:
                state = "blank" if unfilled and own.state in ("given", "shown") else own.state
                met.append(Met(own.clause, own.text, number, state, own.why))
        return met

    @property
    def blanks(self) -> list[ToFill]:
        """What is still to be stated, each with its setting and the first section that needs it; 0 is the heading."""
        return [ToFill(blank.full_key, blank.asks, number) for blank, number in self._first_places().items()]

    @property
    def complete(self) -> bool:
        """Whether it has no blank, and makes every showing."""
        return not self.blanks and not self._wanting()

    @property
    def findings(self) -> tuple[Finding, ...]:
        wanting = (Finding(f"requirement_{own.state}", own.why, own.clause) for own in self._wanting())
        return (*self.notices, *dict.fromkeys(wanting))

    def to_dict(self) -> dict[str, Any]:
        return to_plain({name: getattr(self, name) for name in ("kind", "title", "complete", "blanks", "requirements")})

    def _summary(self) -> dict[str, object]:
        return {"kind": self.kind, "complete": self.complete, "blanks": self.blanks, "requirements": self.requirements}

    def _wanting(self) -> list[Met]:
        return [own for own in self.requirements if own.state in ("not_shown", "not_met")]

    def _first_places(self) -> dict[Blank, int]:
        places: dict[str, tuple[Blank, int]] = {}
        for number, blocks in enumerate([[self.heading], *(part.blocks for part in self.parts)]):
            for blank in _blanks_in(blocks):
                places.setdefault(blank.full_key, (blank, number))
        return dict(places.values())


def _blanks_in(blocks: Sequence[Block]) -> Iterator[Blank]:
    for block in blocks:
        if isinstance(block, Facts | Table):
            yield from (cell for row in block.rows for cell in row if isinstance(cell, Blank))


def draft_banner(paper: Paper) -> list[Block]:
    states = [own.state for own in paper.requirements]
    said = [f"{count(len(paper.blanks), 'blank')} to fill in"] if paper.blanks else []
    for state in ("not_met", "not_shown"):
        said += [f"{count(n, 'requirement')} {state.replace('_', ' ')}"] if (n := states.count(state)) else []
    text = f"This paper has {' and '.join(filter(None, (', '.join(said[:-1]), *said[-1:])))}."
    return [Banner("DRAFT", text, "bad" if "not_met" in states else "warn")] if said else []


def blanks_table(paper: Paper) -> Table:
    """One row for each setting, however many inputs lack it."""
    by_key: dict[str, list[tuple[Blank, int]]] = {}
    for blank, number in paper._first_places().items():
        by_key.setdefault(blank.key, []).append((blank, number))
    rows = []
    for key, ((blank, number), *others) in by_key.items():
        inputs = f", for {some([blank.of, *(other.of for other, _ in others)], 12)}" if blank.of else ""
        rows.append([str(number or "Head"), blank.asks[0].upper() + blank.asks[1:] + inputs, key])
    caption = (
        "Each blank is highlighted. State it in the unit's settings and write the paper again; or fill it in here, "
        "and then bring the states above up to date, and delete this list and the draft notice."
    )
    return Table(["Section", "What is needed", "Setting"], rows, "lwc", caption)


def document(paper: Paper) -> Document:
    rows: list[list[Cell]] = [
        [own.clause, own.requirement, str(own.section), _STATES[own.state]] for own in paper.requirements
    ]
    opening: list[Block] = [
        *draft_banner(paper),
        paper.heading,
        Heading("The rule's requirements, and where each is met"),
        Table(["Clause", "Requirement", "Section", "State"], rows, "lwrl"),
    ]
    if paper.blanks:
        opening += [Heading("Blanks to fill in"), blanks_table(paper)]
    sections = [
        Section(part.title, [*_shortfalls(part), *part.blocks], _clauses(part), part.new_page) for part in paper.parts
    ]
    return Document(paper.title, site_name(paper.site), opening, sections, paper.site.simulated)


def _clauses(part: Part) -> str:
    return ", ".join(dict.fromkeys(own.clause for own in part.meets)).replace(", PS-16 ", ", ")


def _shortfalls(part: Part) -> list[Block]:
    wanting = dict.fromkeys((_STATES[own.state], own.why) for own in part.meets if own.why)
    return [Banner(state.text.upper(), why, state.tone) for state, why in wanting]
