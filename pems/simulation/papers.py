"""The demo's papers for the agency. What only a real applicant could state is left as marked blanks."""

from datetime import timedelta
from functools import partial
from pathlib import Path

from pems.api.documents import document
from pems.modelfile import Model
from pems.records.certificate import Certificate
from pems.reports import write_report
from pems.reports.papers.paper import Paper
from pems.reports.papers.runs_sheet import write_runs_sheet
from pems.settings import Settings
from pems.simulation.boiler import simulate
from pems.simulation.examples import TEST_DAY

PAPERS = {
    "protocol.docx": "the test protocol, for the agency",
    "protocol-runs.csv": "its blank runs sheet",
    "design.docx": "the description of the PEMS",
    "qa-plan.docx": "the quality assurance plan",
    "monitoring-plan.docx": "the monitoring plan of Subpart Db",
    "petition.docx": "a Part 75 petition, as far as a month's data go",
}
_COMPARED_DAYS = 34


def write_papers(folder: Path, settings: Settings, model: Model, certificate: Certificate) -> None:
    # Part 75 compares the PEMS with an analyser over 720 operating hours.
    compared = simulate(_COMPARED_DAYS, 8, TEST_DAY + timedelta(days=1)).plant.resample("5min").mean()
    certified = partial(document, settings=settings, model=model, certificates=certificate, on=compared.index[0])
    papers = [
        document("protocol", settings, model=model),
        certified("design"),
        certified("qa-plan"),
        certified("monitoring-plan"),
        certified("petition", data=compared),
    ]
    for paper in papers:
        assert isinstance(paper, Paper)
        write_report(paper, folder / f"{paper.kind}.docx")
        if paper.runs_sheet:
            write_runs_sheet(paper.runs_sheet, folder / "protocol-runs.csv")
