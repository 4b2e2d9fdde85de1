"""`pems sensors`"""

from pathlib import Path
from typing import Annotated

import typer

from pems.base.errors import InputError
from pems.base.figures import figure
from pems.cli.command import Outcome, command
from pems.cli.flags import READING, SITE, CertificateFiles, ModelFile, ReportFiles
from pems.cli.outputs import PAGES, check_outputs, write_reports
from pems.reports.render.document import Block, Cell, Mark, Paragraph, Table, verdict_banner
from pems.settings import Settings

_STATUSES = ["ok", "advisory", "defective", "not_evaluated"]
_KINDS = {
    "ok": "Days ok",
    "advisory": "Advisory",
    "defective": "Defective",
    "outside_envelope": "Left envelope",
    "not_evaluated": "Not evaluated",
}


@command(READING, SITE)
def sensors(
    model: ModelFile,
    settings: Settings,
    data: Annotated[
        list[Path] | None, typer.Argument(metavar="DATA...", help="Plant files; the alert test can do without.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A row for each day and input, .csv or .parquet.")
    ] = None,
    report: ReportFiles = None,
    alert_test: Annotated[
        bool, typer.Option("--alert-test", help="Put faults into each input and record the response (9.1).")
    ] = False,
    certificate: CertificateFiles = None,
) -> Outcome:
    """Check every input on every operating day (PS-16 6.1.8, 9.2), and say what cannot be seen."""
    from pems.base.table_files import TABLE_SUFFIXES, write_table
    from pems.monitoring.sensor_evaluation import evaluate_sensors
    from pems.monitoring.sensors.daily_check import day_kinds
    from pems.reports.sensors.design import alert_test_summary, trials_table
    from pems.reports.sensors.summary import summary

    if not data and (out or not alert_test):
        raise InputError("No data were given. Name the plant files after the model; only --alert-test can do without.")
    check_outputs([model, *(data or ()), *(certificate or ())], (out, TABLE_SUFFIXES), (report, PAGES))
    result = evaluate_sensors(model, data or None, settings, certificates=certificate, alert_test=alert_test)
    if out:
        write_table(result.table, out)
    days, kinds = (
        {
            name: {value: int((own == value).sum()) for value in counted}
            for name, own in column.groupby(result.table["sensor"], sort=False)
        }
        for column, counted in ((result.table["status"], _STATUSES), (day_kinds(result.table), _KINDS))
    )
    seen: dict[str, list[Cell]] = {
        one.input: [figure(one.sudden_offset, 2), Mark("weakly checked" if one.weakly_checked else "", "warn")]
        for one in result.inputs
    }
    rows = [[name, *map(str, own.values()), *seen.get(name, ["", "witness"])] for name, own in kinds.items()]
    header = ["Sensor", *_KINDS.values(), "Smallest offset caught", ""]
    blocks: list[Block] = [Table(header, rows, "lrrrrrrl"), Paragraph(summary(result))] if rows else []
    answer: dict[str, object] = {
        "days": {name: own | {"outside_envelope": kinds[name]["outside_envelope"]} for name, own in days.items()},
        "inputs": result.inputs,
        "budget": result.model.sensor_submodel.design.budget,
        "void_hours": result.void_hours,
    }
    if test := result.alert_test:
        answer |= {"verdict": test.verdict, "alert_test": test}
        blocks += [trials_table(test)] if test.trials else []
        blocks.append(verdict_banner(test.verdict, alert_test_summary(test)))
    written = [out, *write_reports(result, report)]
    return Outcome(answer, blocks, result.findings, written, test.verdict if test else None)
