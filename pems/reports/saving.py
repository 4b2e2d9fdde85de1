"""`write_report`: any result to a file."""

from importlib import import_module
from pathlib import Path
from typing import ClassVar, Protocol

from pems import progress
from pems.files import PathLike, check_output, write_bytes

PAGE_SUFFIXES = (".html", ".htm", ".pdf")


class Reportable(Protocol):
    """REPORT names the module that has `document(result)` for it, and may have `workbook(result)`.

    It is a name and not an import, so that a result can be made without the plotting libraries.
    """

    REPORT: ClassVar[str]


def write_report(result: Reportable, path: PathLike) -> None:
    """The report of a model, a test or any other result, as HTML, PDF or (where it has one) xlsx."""
    if not hasattr(result, "REPORT"):
        raise TypeError(f"A {type(result).__name__} has no report.")
    builder = import_module(result.REPORT)
    check_output(path, (*PAGE_SUFFIXES, ".xlsx") if hasattr(builder, "workbook") else PAGE_SUFFIXES)
    progress.report(f"Writing {path}")
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx":
        write_bytes(path, builder.workbook(result))
    else:
        from pems.reports.rendering import to_html, to_pdf

        write_bytes(path, (to_pdf if suffix == ".pdf" else to_html)(builder.document(result)))
