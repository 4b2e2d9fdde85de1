"""`pems rehearse`"""

from typing import Annotated

import typer

from pems.base.json_values import to_plain
from pems.cli.command import Outcome, command
from pems.cli.flags import READING, DataFiles, Flag, Limits, ModelFile, ReportFiles, named_numbers
from pems.cli.outputs import PAGES, check_outputs, write_reports
from pems.settings import Settings, updated

_TEST = (
    Flag("certification.target", "The output to rehearse, if the model has several.", metavar="NAME"),
    Flag("certification.purpose", "The PEMS's purpose; else compliance.", metavar="compliance|excess"),
    Flag("certification.edition", "The edition of PS-16; else 2023.", int, "2009|2023"),
    Flag("operation.load", "The column that sets the three levels; else the model's load.", metavar="NAME"),
    Flag("certification.max_load", "The unit's maximum load; else the highest in the data.", float, "N"),
)


@command(_TEST, READING)
def rehearse(
    model: ModelFile,
    data: DataFiles,
    settings: Settings,
    units: Annotated[str | None, typer.Option(metavar="U", help="Checked against the model's.")] = None,
    pollutant: Annotated[str | None, typer.Option(metavar="GAS", help="The gas, if the model does not say.")] = None,
    span: Annotated[float | None, typer.Option(metavar="N", help="The span; else the model's.")] = None,
    standard: Annotated[
        float | None, typer.Option(metavar="N", help="The emission standard; else the model's.")
    ] = None,
    limit: Limits = None,
    tests: Annotated[int, typer.Option(metavar="N", help="How many mock tests to draw.")] = 300,
    seed: Annotated[int, typer.Option(metavar="N", help="The random seed.")] = 0,
    report: ReportFiles = None,
) -> Outcome:
    """Estimate the chance of passing PS-16 from later data that hold the analyser, before booking a stack test."""
    from pems.development import rehearsal
    from pems.reports.rehearsal import summary

    check_outputs([model, *data], (report, PAGES))
    settings = updated(settings, {"certification": {"limits": named_numbers("--limit", limit)}})
    result = rehearsal.rehearse(
        model, data, settings, units=units, pollutant=pollutant, span=span, standard=standard, tests=tests, seed=seed
    )
    return Outcome(to_plain(result), summary(result), result.findings, write_reports(result, report))
