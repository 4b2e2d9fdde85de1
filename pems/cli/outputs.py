"""Checking a command's output files before its work, and writing its reports after."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from pems.base.errors import Problems
from pems.base.files import check_output
from pems.reports.saving import PAGE_SUFFIXES, write_report

Output = tuple[Path | Sequence[Path] | None, Collection[str]]
PAGES = PAGE_SUFFIXES
PAGES_OR_WORKBOOK = (*PAGE_SUFFIXES, ".xlsx")


def check_outputs(inputs: Iterable[Path | None], *outputs: Output) -> None:
    """Each output is given with the endings that it may have; with none, any will do."""
    problems, seen = Problems(), set()
    read = [Path(str(path).partition("::")[0]) for path in inputs if path]
    for given, suffixes in outputs:
        for path in [given] if isinstance(given, Path) else given or ():
            with problems.gathering():
                check_output(path, suffixes, read)
            if path.resolve() in seen:
                problems.add(f"{path} is named for two outputs. Give each its own name.")
            seen.add(path.resolve())
    problems.raise_any()


def write_reports(result: object, paths: Sequence[Path] | None) -> Sequence[Path]:
    for path in paths or ():
        write_report(result, path)
    return paths or ()
