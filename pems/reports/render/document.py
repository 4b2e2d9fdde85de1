"""What a report says, apart from how it looks. Every string is plain text, never markup."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Literal

from certification import Finding

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Tone = Literal["good", "bad", "warn", "muted", "plain", "blank"]
SIMULATED = "Simulated data: this is not a real unit"
_TONES: dict[str, Tone] = {
    **dict.fromkeys(("pass", "ok"), "good"),
    **dict.fromkeys(("fail", "error", "defective"), "bad"),
    **dict.fromkeys(("invalid", "warning", "waived", "adjust", "no_limit", "not_evaluated"), "warn"),
}


@dataclass(frozen=True)
class Mark:
    """A word that stands out, such as a verdict. The tone "blank" marks a place for the reader to fill in."""

    text: str
    tone: Tone


Cell = str | Mark


def mark(status: str | None) -> Mark:
    return Mark((status or "–").replace("_", " "), _TONES.get(status or "", "muted"))


@dataclass(frozen=True)
class Banner:
    headline: str
    text: str
    tone: Tone


@dataclass(frozen=True)
class Heading:
    text: str
    clause: str = ""


@dataclass(frozen=True)
class Paragraph:
    text: str
    tone: Tone = "plain"


@dataclass(frozen=True)
class Items:
    """A list, which is `numbered` if its order matters."""

    rows: Sequence[str]
    numbered: bool = False


@dataclass(frozen=True)
class Facts:
    """Labelled values, one a line."""

    rows: Sequence[tuple[str, Cell]]


@dataclass(frozen=True)
class Table:
    """`align` has a letter a column: l or r, w for text that takes the spare width, c for code such as a hash.

    A `form` is ruled both ways, and has room to be filled in by hand.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    align: str
    caption: str = ""
    muted: Sequence[int] = ()
    form: bool = False

    def __post_init__(self) -> None:
        if any(len(row) != len(self.align) for row in (self.header, *self.rows)):
            raise ValueError(f"A row of the table headed {self.header} has the wrong number of cells.")


@dataclass(frozen=True)
class Step:
    """One calculation: the rule's formula, the same with the numbers filled in, and its result."""

    name: str
    clause: str
    formula: str
    filled: str
    result: Cell


@dataclass(frozen=True)
class Steps:
    rows: Sequence[Step]


@dataclass(frozen=True)
class Plot:
    """`draw` fills an empty figure that is a page wide and `height` inches tall."""

    draw: Callable[["Figure"], None]
    caption: str
    height: float = 3.0


Block = Banner | Heading | Paragraph | Items | Facts | Table | Steps | Plot


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    clause: str = ""
    new_page: bool = False


@dataclass(frozen=True)
class Document:
    """`opening` comes before the numbered sections. A section with no blocks is left out."""

    title: str
    subtitle: str
    opening: Sequence[Block]
    sections: Sequence[Section]
    simulated: bool = False


def made_with() -> str:
    from importlib.metadata import version

    return f"pems-toolkit {version('pems-toolkit')}, {date.today()}"


def verdict_banner(verdict: str, text: str) -> Banner:
    return Banner(verdict.upper(), text, mark(verdict).tone)


def findings_blocks(findings: Iterable[Finding]) -> list[Block]:
    """The gravest first."""
    ordered = sorted(findings, key=lambda finding: ("error", "warning", "note").index(finding.severity))
    rows: list[list[Cell]] = [[mark(f.severity), f.clause, f.message] for f in ordered]
    return [Table(["Kind", "Clause", "Finding"], rows, "llw") if rows else Paragraph("None.")]
