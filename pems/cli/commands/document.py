"""`pems document`"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from certification import Finding
from pems.base.errors import InputError
from pems.base.files import write_keeping
from pems.cli.command import Outcome, command
from pems.cli.flags import HISTORY, READING, SITE, CertificateFiles, DatabaseOption, DataOption, ModelOption
from pems.cli.outputs import PAGES, check_outputs
from pems.reports.render.document import Block, Facts, Paragraph, Table
from pems.settings import Settings

if TYPE_CHECKING:
    from pems.compliance.ecmps.filing import EcmpsFile
    from pems.reports.papers.paper import Paper

_KINDS = "protocol, design, qa-plan, monitoring-plan, petition, ecmps-qa or ecmps-emissions."
_OUT = "A paper as .docx, .pdf or .html, a protocol's runs sheet as .csv or .xlsx, or .json for ECMPS; repeatable."


def _option(metavar: str, text: str, panel: str | None = None, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


@command(HISTORY, READING, SITE)
def document(
    settings: Settings,
    config: Path | None,
    kind: Annotated[str, typer.Argument(metavar="KIND", help=_KINDS)],
    out: Annotated[list[Path] | None, _option("FILE", _OUT)] = None,
    model: ModelOption = None,
    certificate: CertificateFiles = None,
    db: DatabaseOption = None,
    data: DataOption = None,
    target: Annotated[str | None, _option("NAME", "The output for Part 75; by default, the NOx rate.")] = None,
    on: Annotated[str | None, _option("DATE", "The day for which a paper gives the tests' standing.")] = None,
    hours: Annotated[list[Path] | None, _option("FILE", "The paired hours, as for `pems part75`.", "Petition")] = None,
    normal_level: Annotated[str | None, _option("NAME", "The normal operating level.", "Petition")] = None,
    primary_fuel: Annotated[str | None, _option("NAME", "The primary fuel.", "Petition")] = None,
    absent_hours: Annotated[str | None, _option("operating|off", "What hours with no row were.", "Petition")] = None,
    test_from: Annotated[str | None, _option("DATE", "The statistical tests begin with this hour.", "Petition")] = None,
    test_until: Annotated[str | None, _option("DATE", "They end before this hour.", "Petition")] = None,
    lognormal: Annotated[
        bool,
        typer.Option("--lognormal", help="Test the logarithms where those are normal.", rich_help_panel="Petition"),
    ] = False,
    period: Annotated[str | None, _option("PERIOD", "The quarter, such as 2025Q2.", "ECMPS")] = None,
    into: Annotated[
        Path | None, _option("FILE", "The data system's quarterly file, to merge into.", "ECMPS", "--into", "--merge")
    ] = None,
) -> Outcome:
    """Write a paper for the agency, or a file for EPA's ECMPS. What the settings do not state is a marked blank."""
    from pems.api import documents
    from pems.compliance.ecmps.filing import EcmpsFile
    from pems.reports.papers.runs_sheet import SHEET_SUFFIXES

    documents.check_kind(kind)
    suffixes = (".json",) if kind.startswith("ecmps") else (*PAGES, *SHEET_SUFFIXES * (kind == "protocol"))
    if not out:
        raise InputError(f"Name the file to write, as in --out {kind}{'.json' if '.json' in suffixes else '.docx'}.")
    read = [config, model, db, into, settings.qa.history, *(certificate or ()), *(data or ()), *(hours or ())]
    check_outputs(read, (out, suffixes))
    stated = {"normal_level": normal_level, "primary_fuel": primary_fuel, "absent_hours": absent_hours}
    stated |= {"test_from": test_from, "test_until": test_until}
    checked: Any = kind
    made = documents.document(
        checked,
        settings,
        model=model,
        certificates=certificate,
        db=db,
        data=data or None,
        hours=hours or None,
        evaluation={key: value for key, value in {**stated, "lognormal": lognormal}.items() if value} or None,
        target=target,
        period=period,
        into=into,
        on=on,
    )
    if isinstance(made, EcmpsFile):
        kept = {path: write_keeping(path, made.to_bytes()) for path in out}
        return Outcome(made.to_dict(), list(_filing(made)), [*made.findings, *_copies(kept)], out)
    return _write_paper(made, out)


def _write_paper(paper: "Paper", out: list[Path]) -> Outcome:
    from pems.reports.papers.paper import blanks_table, draft_banner
    from pems.reports.papers.runs_sheet import write_runs_sheet
    from pems.reports.saving import save_report

    kept = {path: save_report(paper, path) for path in out if path.suffix.lower() in PAGES}
    findings = list(paper.findings)
    if paper.runs_sheet:
        sheets, beside = [path for path in out if path not in kept], out[0].with_name(f"{out[0].stem}-runs.csv")
        if not sheets and beside.exists():
            findings.append(
                Finding("runs_sheet_kept", f"{beside} is there already, and is left as it is.", severity="note")
            )
        kept |= {path: write_runs_sheet(paper.runs_sheet, path) for path in sheets or [beside] * (not beside.exists())}
    blocks = draft_banner(paper) or [Paragraph("No blank is left, and every requirement is answered.", "good")]
    blocks += [blanks_table(paper)] if paper.blanks else []
    return Outcome(paper.to_dict(), blocks, [*findings, *_copies(kept)], list(kept))


def _copies(kept: dict[Path, Path | None]) -> Iterator[Finding]:
    for path, copy in kept.items():
        if copy:
            yield Finding("earlier_file_kept", f"What was in {path} is kept as {copy}.", severity="note")


def _filing(file: "EcmpsFile") -> Iterator[Block]:
    counts = dict(file.counts)
    if tests := counts.pop("tests", None):
        yield Table(["Test number", "Type", "Ended", "Result"], [list(test.values()) for test in tests], "llll")
        return
    codes = ", ".join(f"{hours:,} of code {code}" for code, hours in counts.pop("method_codes").items())
    counts |= {"quarter": f"{counts.pop('year')}Q{counts['quarter']}", "hours": codes}
    yield Facts(
        [(key.replace("_", " ").capitalize(), str(value)) for key, value in counts.items() if value is not None]
    )
