"""`write_report`: any result to a file."""

import warnings
from importlib import import_module
from pathlib import Path

from pems.base import progress
from pems.base.errors import WrongCall
from pems.base.files import PathLike, check_output, write_bytes, write_keeping

PAGE_SUFFIXES = (".html", ".htm", ".pdf", ".docx")
# Each result's module here has `document(result)`, and may have `workbook(result)`. Both sides are names and not
# imports, so that writing one report loads no other.
_REPORTS = {
    "pems.cems.assessment.Assessment": "cems.report",
    "pems.compliance.ecmps.comparison.EcmpsCheck": "ecmps.report",
    "pems.compliance.explanation.hour.Explanation": "explanation",
    "pems.compliance.part75.evaluation.Part75Test": "part75.report",
    "pems.compliance.periodic.report.PeriodicReport": "periodic",
    "pems.compliance.ps16.joint_test.JointTest": "ps16.report",
    "pems.compliance.ps16.stack_test.StackTest": "ps16.report",
    "pems.compliance.qa.site_status.SiteStatus": "site_status",
    "pems.compliance.qa.status.Status": "qa",
    "pems.compliance.verification.stored_files.Verified": "verification",
    "pems.upkeep.backtest.replay.Backtest": "backtest",
    "pems.development.inspection.summary.Inspection": "inspection",
    "pems.development.planning.campaign.Plan": "plan",
    "pems.development.rehearsal.mock_tests.Rehearsal": "rehearsal",
    "pems.modelfile.model.Model": "training.report",
    "pems.monitoring.sensor_evaluation.SensorEvaluation": "sensors.report",
    "pems.reports.papers.paper.Paper": "papers.paper",
}


def write_report(result: object, path: PathLike) -> None:
    """Write the report of a model, a test or any other result.

    Args:
        result: What a call such as `train`, `certify` or `backtest` returned.
        path: The file to write. Its ending chooses the format: .html, .pdf, .docx or, for a result that has a
            workbook, .xlsx. A Word file there that someone has edited is first copied beside it.

    Example:
        ```python
        pems.write_report(pems.load_model("unit.pems"), "training.pdf")
        ```
    """
    if kept := save_report(result, path):
        warnings.warn(f"{path} had been edited, and is kept as {kept}.", stacklevel=2)


def save_report(result: object, path: PathLike) -> Path | None:
    """Gives the copy that was made of an edited Word file, if one was in the way."""
    if not (module := _REPORTS.get(f"{type(result).__module__}.{type(result).__name__}")):
        raise WrongCall(f"A {type(result).__name__} has no report. A table is written by pems.write_table.")
    builder = import_module(f"pems.reports.{module}")
    check_output(path, (*PAGE_SUFFIXES, ".xlsx") if hasattr(builder, "workbook") else PAGE_SUFFIXES)
    progress.report(f"Writing {path}")
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx":
        write_bytes(path, builder.workbook(result))
    elif suffix == ".docx":
        from pems.reports.render.word import is_unedited, to_word

        save = write_bytes if is_unedited(Path(path)) else write_keeping
        return save(path, to_word(builder.document(result)))
    else:
        from pems.reports.render.pages import to_html, to_pdf

        write_bytes(path, (to_pdf if suffix == ".pdf" else to_html)(builder.document(result)))
    return None
