"""What `certify`, `rata` and `raa` have in common."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from pems.base.errors import InputError
from pems.cli.command import Outcome, command
from pems.cli.flags import HISTORY, READING, SITE, Flag, Limits, ReportFiles, named_numbers
from pems.cli.outputs import PAGES_OR_WORKBOOK, check_outputs, write_reports
from pems.cli.tracking_flags import TRACKING
from pems.settings import Settings, updated

_ANY_TEST = (
    Flag("certification.target", "Test only this output, and not every one in the runs.", metavar="NAME"),
    Flag("certification.response_time", "How long the RM lags the process, such as 2min.", metavar="TIME"),
    Flag(
        "certification.key_parameter",
        "The column that sets the levels, where that is not the load (8.2.1).",
        metavar="NAME",
    ),
)
_SAMPLING = Flag(
    "certification.sampling", "grab, if each run is three grab samples (8.2.6).", metavar="integrated|grab"
)
_NORMAL_LEVEL = Flag(
    "certification.normal_level", "The level at which the unit mostly runs (9.4).", metavar="low|mid|high"
)
_INITIAL = (
    Flag("certification.max_load", "The maximum of the runs' load, to check the levels (8.2.1).", float, "N"),
    Flag("certification.noise_sd", "The measurement noise, for the signal-to-noise waiver (12.3.3).", float, "N"),
    Flag(
        "certification.process_cannot_vary",
        "Why the process cannot be varied, for close levels (8.2.1) and that waiver (8.3.3).",
        metavar="TEXT",
    ),
    Flag(
        "certification.strict_waivers",
        "Count the autocorrelation waiver only if it holds with the level means removed (12.3.3).",
        bool,
    ),
    Flag("certification.fuels_trained", "Declare that the model was trained on each fuel (8.2.6).", bool),
    Flag("certification.envelope_from_test", "Limit every input to the range seen in the test (6.1.2).", bool),
)


def stack_test_command(name: str, text: str) -> Callable[..., None]:
    """The command that calls the function of this name in the Python API."""
    initial = name == "certify"

    def run(
        runs: Annotated[Path, typer.Argument(metavar="RUNS", help="The runs: run, level, start, end, rm and pems.")],
        settings: Settings,
        config: Path | None,
        units: Annotated[
            str | None, typer.Option(metavar="U", help="ppm, lb/mmBtu, percent, mg/Nm3, mg/dscm or another.")
        ] = None,
        model: Annotated[
            Path | None, typer.Option(metavar="FILE", help="The model that gives the PEMS values.")
        ] = None,
        data: Annotated[
            list[Path] | None, typer.Option(metavar="FILE...", help="The process data of the test period.")
        ] = None,
        purpose: Annotated[
            str | None,
            typer.Option(
                metavar="compliance|excess",
                help="Continual compliance, or excess emissions reporting.",
                hidden=not initial,
            ),
        ] = None,
        edition: Annotated[
            int | None, typer.Option(metavar="2009|2023", help="The edition of PS-16; 2023 unless stated.")
        ] = None,
        pollutant: Annotated[str | None, typer.Option(metavar="GAS", help="NOx, CO, SO2, O2 or CO2.")] = None,
        span: Annotated[float | None, typer.Option(metavar="N", help="The span, in those units.")] = None,
        standard: Annotated[
            float | None, typer.Option(metavar="N", help="The emission standard, in those units.")
        ] = None,
        certificate: Annotated[
            Path | None, typer.Option(metavar="FILE", help="Write the certificate.", hidden=not initial)
        ] = None,
        report: ReportFiles = None,
        evidence: Annotated[
            Path | None, typer.Option(metavar="FILE", help="Write one file from which `pems verify` repeats the test.")
        ] = None,
        limit: Limits = None,
    ) -> Outcome:
        from pems.api import stack_tests
        from pems.reports.ps16 import joint

        if certificate and not initial:
            raise InputError("An audit takes no --certificate: it judges values with no bias factor. Leave it out.")
        inputs = [runs, config, model, settings.qa.history, *(data or ())]
        check_outputs(inputs, (certificate, ()), (report, PAGES_OR_WORKBOOK), (evidence, ()))
        settings = updated(settings, {"certification": {"limits": named_numbers("--limit", limit)}})
        stated: dict[str, Any] = {"units": units, "pollutant": pollutant, "span": span, "standard": standard}
        stated |= {"purpose": purpose, "edition": edition}
        test = getattr(stack_tests, name)(runs, settings, model=model, data=data or None, **stated)
        if certificate:
            test.certificate.save(certificate)
        if evidence:
            test.save_evidence(evidence)
        written = [certificate, evidence, *write_reports(test, report)]
        blocks, findings = joint.summary(test), test.findings
        return Outcome(test.to_dict() | {"findings": findings}, blocks, findings, written, test.verdict)

    run.__name__, run.__doc__ = name, text
    own = {"certify": (*_INITIAL, _SAMPLING, *TRACKING), "rata": (_NORMAL_LEVEL, _SAMPLING)}
    return command(own.get(name, ()), _ANY_TEST, HISTORY, READING, SITE)(run)
