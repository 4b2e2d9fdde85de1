"""`pems retune`"""

from pathlib import Path
from typing import Annotated

import typer

from pems.base.files import write_keeping
from pems.cli.command import Outcome, command
from pems.cli.flags import HISTORY, READING, ModelFile, ReportFiles
from pems.cli.outputs import PAGES, check_outputs, write_reports
from pems.reports.render.document import Paragraph
from pems.settings import Settings


@command(HISTORY, READING)
def retune(
    model: ModelFile,
    settings: Settings,
    config: Path | None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The new model file. The old one is never changed.")],
    data: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[DATA]...", help="Recent plant files, with the analyser for a day or two."),
    ] = None,
    relearn_sensors: Annotated[
        bool | None,
        typer.Option(
            "--relearn-sensors/--keep-sensors",
            help="Learn the sensor checks afresh from a week or more of data; else only if the unit has changed.",
            show_default=False,
        ),
    ] = None,
    report: ReportFiles = None,
) -> Outcome:
    """Make a new, uncertified model from an old one and a little fresh reference data, or the QA history's runs."""
    from certification import Finding
    from pems.compliance.qa.entries import record_change
    from pems.reports.retuning import retuning_blocks
    from pems.upkeep import retuning

    check_outputs([model, *(data or ()), config, settings.qa.history], (out, ()), (report, PAGES))
    new = retuning.retune(model, data or None, settings, relearn_sensors=relearn_sensors)
    done, kept = new.manifest.retunings[-1], write_keeping(out, new.content)
    findings = list(done.findings)
    if kept:
        findings.append(Finding("earlier_model_kept", f"The model that was in {out} is kept as {kept}."))
    if settings.qa.history:
        record_change("retraining", done.end, settings, model=new, note=f"retuned from model {done.parent[:12]}")
    advice = f"The new model is uncertified. Rehearse it, and certify it on runs from after {done.end:%Y-%m-%d %H:%M}."
    facts = {"sha256": new.sha256, "certified": False, "envelope": new.envelope.ranges} | vars(done)
    facts.pop("findings")
    blocks = [*retuning_blocks(new, done), Paragraph(advice, "warn")]
    return Outcome(facts, blocks, findings, [out, *write_reports(new, report)])
