"""`pems retune`"""

from pathlib import Path
from typing import Annotated

import typer

from pems.base.figures import when
from pems.cli.command import Outcome, command
from pems.cli.flags import HISTORY, READING, ModelFile, ReportFiles
from pems.cli.outputs import PAGES, check_outputs
from pems.cli.tracking_flags import TRACKING
from pems.reports.render.document import Paragraph
from pems.settings import Settings


@command(HISTORY, TRACKING, READING)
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
    from pems.api.training import deliver
    from pems.reports.retuning import retuning_blocks
    from pems.upkeep import retuning

    check_outputs([model, *(data or ()), config, settings.qa.history], (out, ()), (report, PAGES))
    new = retuning.retune(model, data or None, settings, relearn_sensors=relearn_sensors)
    done = new.manifest.retunings[-1]
    delivered = deliver(new, settings, out, report or (), f"retuned from model {done.parent[:12]}")
    advice = f"The new model is uncertified. Rehearse it, and certify it on runs from after {when(done.end)}."
    facts = {"sha256": new.sha256, "envelope": new.envelope.ranges, "tracking": delivered.tracked} | vars(done)
    blocks = [*retuning_blocks(new, done), Paragraph(advice, "warn")]
    return Outcome(facts | {"findings": delivered.findings}, blocks, delivered.findings, [out, *(report or ())])
