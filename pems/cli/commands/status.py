"""`pems status`"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pems.base.errors import InputError
from pems.cli.command import Outcome, command
from pems.cli.flags import (
    OPERATING,
    READING,
    SITE,
    CertificateFiles,
    DatabaseOption,
    DataOption,
    ModelOption,
    ReportFiles,
)
from pems.cli.outputs import PAGES, check_outputs, write_reports
from pems.reports.render.document import Block, Heading
from pems.settings import load_settings, updated

if TYPE_CHECKING:
    from pems.compliance.qa.status import Status


@command(OPERATING, READING, SITE)
def status(
    changes: Mapping[str, Any],
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[UNIT]...", help="Each unit's QA history or unit.toml.")
    ] = None,
    histories: Annotated[
        list[Path] | None, typer.Option("--history", metavar="FILE", help="A unit's QA history; repeatable.")
    ] = None,
    configs: Annotated[
        list[Path] | None,
        typer.Option(
            "--config", metavar="FILE", help="A unit's settings; repeatable. Given once, the histories share it."
        ),
    ] = None,
    on: Annotated[str | None, typer.Option(metavar="DATE", help="The day to answer for; today unless stated.")] = None,
    data: DataOption = None,
    model: ModelOption = None,
    certificate: CertificateFiles = None,
    db: DatabaseOption = None,
    entries: Annotated[bool, typer.Option("--entries", help="List the history's entries too.")] = False,
    report: ReportFiles = None,
) -> Outcome:
    """Say whether data are quality-assured, and what is due by when, for one unit or many. Exit 1 if they are not."""
    from pems.compliance.qa.site_status import settings_of_unit, status_of_units
    from pems.compliance.qa.status import status
    from pems.reports import qa, site_status

    units, configs = list(dict.fromkeys([*(files or ()), *(histories or ())])), configs or []
    shares = len(configs) == 1 and all(unit.suffix.lower() != ".toml" for unit in units)
    shared, units = (load_settings(configs[0]), units) if shares else (load_settings(), [*configs, *units])
    check_outputs(
        [*units, *configs, shared.qa.history, model, db, *(data or ()), *(certificate or ())], (report, PAGES)
    )
    if len(units) < 2:
        settings = settings_of_unit(units[0], shared, changes) if units else updated(shared, changes)
        found = status(settings, on=on, data=data or None, model=model, db=db, certificates=certificate)
        verdict = "pass" if found.quality_assured else "fail"
        return Outcome(_data(found), _blocks(found, entries), found.findings, write_reports(found, report), verdict)
    if data or model or db or certificate or "unit" in changes.get("site", ()):
        raise InputError(
            "--data, --model, --certificate, --db and --unit-name are of one unit, and several are given. Ask for that "
            "unit alone, or name its database and certificates under [service] in its unit.toml."
        )
    own = {"site": shared.site.model_copy(update={"unit": None}), "service": load_settings().service}
    site = status_of_units(units, on, shared.model_copy(update=own), changes)
    blocks: list[Block] = [site_status.banner(site), site_status.units(site), site_status.calendar(site)]
    for name, unit in site.units.items() if entries else ():
        blocks += [Heading(name), *qa.history_blocks(unit.history, unit.history.entries)]
    return Outcome(
        {"quality_assured": site.quality_assured, "due": site.due, "unreadable": site.unreadable}
        | {"units": {name: _data(unit) for name, unit in site.units.items()}},
        blocks,
        site.findings,
        write_reports(site, report),
        "invalid" if site.unreadable else "pass" if site.quality_assured else "fail",
    )


def _blocks(found: "Status", entries: bool) -> Sequence[Block]:
    from pems.reports import qa, trend

    listed = qa.history_blocks(found.history, found.history.entries) if entries else []
    periods = [(name, period) for name, target in found.targets.items() for period in target.out_of_control]
    out_of_control = [Heading("Out-of-control periods"), qa.out_of_control_block(periods)] if periods else []
    errors = trend.terminal_blocks(trend.trends_in(found))
    return [qa.banner(found), qa.standing(found), qa.due_table(found), *errors, *out_of_control, *listed]


def _data(found: "Status") -> dict[str, Any]:
    from pems.reports import qa

    summary = [
        {"number": e.number, "kind": e.kind, "start": e.start, "end": e.end, "target": e.target}
        | {
            "verdict": e.test and e.test.verdict,
            "withdrawn": e.number in found.history.withdrawn,
            "details": qa.describe(e),
        }
        for e in found.history.entries
    ]
    return {
        "quality_assured": found.quality_assured,
        "at": found.at,
        "targets": found.targets,
        "candidates": found.timeline.candidates,
        "entries": summary,
        "refused_today": [finding.message for finding in found.refused_today],
    }
