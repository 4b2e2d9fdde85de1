"""`pems cems`: a command for each test in the catalogue, made from its declaration."""

import inspect
from collections.abc import Callable, Iterator
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

from certification.cems.rows import Run
from pems.base.errors import InputError
from pems.base.table_files import TABLE_SUFFIXES, write_table
from pems.cems.assessment import as_data
from pems.cems.catalogue import TESTS
from pems.cems.declarations import Option, Test, columns_of
from pems.cems.evaluation import LAYOUT, assess
from pems.cems.templates import copy_example
from pems.cems.vocabulary import OPTIONS
from pems.cli.command import Outcome, command
from pems.cli.flags import READING, SITE, TIMES, Limits, ReportFiles, named_numbers
from pems.cli.outputs import PAGES, check_outputs, write_reports
from pems.reports.cems.blocks import summary
from pems.reports.render.document import Paragraph
from pems.settings import Settings

_PANELS = {
    "PS-11": "PS-11: particulate matter",
    "Procedure 2": "Procedure 2: particulate matter QA",
    "PS-18": "PS-18: hydrogen chloride",
    "Procedure 6": "Procedure 6: hydrogen chloride QA",
    "PS-1": "PS-1: opacity",
}

cems = typer.Typer(
    help="Test and audit analysers: PS-11, PS-18, PS-1, and Procedures 2 and 6. Each test has --template.",
    no_args_is_help=True,
)


def _template(test: Test, file: Path | None, system: str | None) -> Outcome:
    template = copy_example(test.name, file, system)
    words = ["pems", "cems", test.name, str(template.files[0])]
    for name, value in template.options.items():
        words += [test.options[name].flag, value]
    line = " ".join(f'"{word}"' if " " in word else word for word in [*words, "--simulated"])
    text = f"The values are simulated; put your own in their place. To try them as they are:\n{line}"
    return Outcome({"command": line, "options": template.options}, [Paragraph(text)], written=template.files)


def _run(
    test: Test,
    file: Path | None,
    template: bool,
    settings: Settings,
    report: list[Path] | None,
    limit: list[str] | None,
    column: list[str] | None,
    out: Path | None = None,
    response: str | None = None,
    rm: str | None = None,
    **options: Any,
) -> Outcome:
    if template:
        return _template(test, file, options.get("system"))
    if file is None:
        raise InputError(f"Give the test's file. `pems cems {test.name} --template` writes an example.")
    headings = {name: heading for name, heading in (("response", response), ("rm", rm)) if heading}
    for text in column or ():
        name, equals, heading = text.partition("=")
        if not equals:
            raise InputError(f"--column {text} is not understood. Write it like --column response=Signal.")
        headings[name.strip()] = heading
    outputs = (report, PAGES), (out, TABLE_SUFFIXES)
    check_outputs([file], *outputs)
    result = assess(test.name, file, settings, limits=named_numbers("--limit", limit), columns=headings, **options)
    check_outputs([Path(name) for part in (result, *result.audits) for name in part.files], *outputs)
    written = list(write_reports(result, report))
    if out and test.out and test.out in result.lines:
        write_table(result.table(test.out), out)
        written.append(out)
    return Outcome(as_data(result), summary(result), result.findings, written, result.verdict)


def _option(option: Option) -> Any:
    """Values stay text here, so that `assess` reports every fault in them together."""
    kind, text = option.kind, OPTIONS[option.name]
    text += " Required." if option.required else f" Default: {option.default}." if option.default else ""
    panel = "Report" if option.name in ("monitor", "make", "serial") or option.name.endswith("_units") else None
    if kind.base is bool:
        return Annotated[bool | None, typer.Option(option.flag, help=text)]
    metavar = "FILE" if kind.rows else "|".join(kind.choices) or {float: "N", date: "DATE", str: "TEXT"}[kind.base]
    if len(metavar) > 25:
        metavar, text = "NAME", f"{text} One of {', '.join(kind.choices)}."
    return Annotated[str | None, typer.Option(option.flag, help=text, metavar=metavar, rich_help_panel=panel)]


def _parameters(test: Test) -> Iterator[tuple[str, Any]]:
    yield "file", Annotated[Path | None, typer.Argument(metavar="FILE", help="The test's data: CSV, xlsx or the like.")]
    yield "template", Annotated[bool | None, typer.Option("--template", help="Write an example to FILE instead.")]
    for option in test.options.values():
        yield option.name, _option(option)
    if test.row_type is Run:
        yield "response", Annotated[str | None, typer.Option(metavar="COLUMN", help="The monitor's responses.")]
        yield "rm", Annotated[str | None, typer.Option(metavar="COLUMN", help="The reference method's values.")]
    text = "The heading of a column that is not recognised; repeatable."
    yield "column", Annotated[list[str] | None, typer.Option(metavar="NAME=HEADING", help=text)]
    yield "limit", Limits
    yield "report", ReportFiles
    if test.out:
        text = f"Write the {test.out} as a table, .csv or .parquet."
        yield "out", Annotated[Path | None, typer.Option(metavar="FILE", help=text)]
    for flag in READING:
        if (name := flag.key.removeprefix("data.")) in LAYOUT:
            text = "The workbook's sheet, by name or number." if name == "sheet" else flag.help
            described = typer.Option(help=text, metavar=flag.metavar, rich_help_panel=flag.panel)
            yield name, Annotated[int | None, described] if flag.kind is int else Annotated[str | None, described]
    yield "settings", Settings


def _command(test: Test) -> Callable[..., None]:
    def work(**given: Any) -> Outcome:
        return _run(test, **given)

    parameters = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in _parameters(test)
    ]
    work.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    columns = columns_of(test.row_type)
    needed, optional = (", ".join(c.name for c in columns if c.required == wanted) for wanted in (True, False))
    work.__doc__ = f"{test.rule.__doc__}\n\nColumns: {needed}.{f' Optional: {optional}.' if optional else ''}"
    return command(TIMES, SITE)(work)


for _test in TESTS.values():
    cems.command(_test.name, rich_help_panel=_PANELS[_test.specification])(_command(_test))
