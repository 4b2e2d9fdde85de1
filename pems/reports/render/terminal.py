"""Showing results and progress to a person."""

import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from certification import Finding
from pems.base import progress
from pems.reports.render.document import Banner, Block, Cell, Facts, Heading, Items, Mark, Paragraph, Table, mark

_STYLES = {"good": "bold green", "bad": "bold red", "warn": "yellow", "muted": "dim", "plain": "", "blank": "yellow"}
_MOST_ERRORS = 50
# A file's text must not be able to steer the terminal.
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_PLAIN_SIGNS = str.maketrans({"−": "-", "–": "-", "≤": "<=", "≥": ">=", "×": "x", "\N{NO-BREAK SPACE}": " "})


def _console(stderr: bool = False) -> Console:
    piped = not (sys.stderr if stderr else sys.stdout).isatty()
    return Console(stderr=stderr, highlight=False, markup=False, emoji=False, width=160 if piped else None)


def _text(cell: Cell) -> Text:
    words, tone = (cell.text, cell.tone) if isinstance(cell, Mark) else (cell, "plain")
    return Text(_CONTROL.sub(" ", words).replace("d̄", "mean d").translate(_PLAIN_SIGNS), _STYLES[tone])


def _line(console: Console, *parts: Cell) -> None:
    console.print(Text.assemble(*map(_text, parts)), soft_wrap=True)


def show(blocks: Iterable[Block], findings: Sequence[Finding] = (), written: Iterable[str] = ()) -> None:
    console = _console()
    for block in blocks:
        _show_block(console, block)
    for finding in findings:
        if finding.severity != "error":
            _line(console, mark(finding.severity), ": ", _with_clause(finding))
    for path in written:
        _line(console, f"Wrote {path}")
    sys.stdout.flush()
    show_errors(_with_clause(finding) for finding in findings if finding.severity == "error")


def _with_clause(finding: Finding) -> str:
    return f"{finding.message} [{finding.clause}]" if finding.clause else finding.message


def _show_block(console: Console, block: Block) -> None:
    if isinstance(block, Banner):
        _line(console, Mark(block.headline, block.tone), "  ", block.text)
    elif isinstance(block, Heading):
        console.print("\n", _text(block.text), sep="", style="bold")
    elif isinstance(block, Paragraph):
        _line(console, Mark(block.text, block.tone))
    elif isinstance(block, Items):
        for number, text in enumerate(block.rows, start=1):
            _line(console, f"{number}. " if block.numbered else "- ", text)
    elif isinstance(block, Facts):
        width = max((len(name) for name, _ in block.rows), default=0)
        for name, value in block.rows:
            _line(console, Mark(name.ljust(width + 2), "muted"), value)
    elif isinstance(block, Table):
        grid = Grid(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for name, kind in zip(block.header, block.align, strict=True):
            grid.add_column(_text(name), justify="right" if kind == "r" else "left", overflow="fold")
        for row in block.rows:
            grid.add_row(*map(_text, row))
        console.print(grid)


def show_errors(problems: Iterable[str]) -> None:
    console, problems = _console(stderr=True), list(problems)
    for problem in problems[:_MOST_ERRORS]:
        _line(console, mark("error"), ": ", problem)
    if len(problems) > _MOST_ERRORS:
        _line(console, f"... and {len(problems) - _MOST_ERRORS:,} more; --json lists them all.")


@contextmanager
def showing_progress() -> Iterator[None]:
    """A line that says what is being done, on a terminal only, from the first report of progress."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = (SpinnerColumn("line"), TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
    line = Progress(*columns, console=_console(stderr=True), transient=True, redirect_stdout=False)
    task = line.add_task("", total=None)

    def listen(activity: str | None, fraction: float | None) -> None:
        if activity is None:
            line.stop()
            return
        line.start()
        line.tasks[0].total = None if fraction is None else 1.0
        line.update(task, description=_text(activity).plain, completed=min(fraction or 0, 0.999))

    try:
        with progress.listening(listen):
            yield
    finally:
        line.stop()
