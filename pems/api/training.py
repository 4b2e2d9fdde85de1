"""The whole job for one unit: train, save, report, and then tell the QA history and MLflow."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from certification import Finding
from pems.base.files import check_output, write_keeping
from pems.compliance.qa.entries import record_change
from pems.development.training.pipeline import train
from pems.modelfile import Model
from pems.reading import DataLike
from pems.reports import write_report
from pems.settings import Settings
from pems.tracking import Tracked, track


@dataclass(frozen=True)
class Delivered:
    """`kept` is where the file that the model replaced now lies."""

    model: Model
    tracked: Tracked | None
    kept: Path | None

    @property
    def findings(self) -> tuple[Finding, ...]:
        manifest = self.model.manifest
        made = manifest.retunings[-1] if manifest.retunings else manifest.development
        found = (*made.findings, *(self.tracked.findings if self.tracked else ()))
        if not self.kept:
            return found
        message = f"The earlier model is kept as {self.kept}. Its certificates do not hold for the new one."
        return (*found, Finding("earlier_model_kept", message))


def train_to_files(
    data: DataLike, settings: Settings, out: Path, reports: Sequence[Path], process_history: DataLike | None = None
) -> Delivered:
    for path in (out, *reports, settings.qa.history):
        check_output(path)
    return deliver(train(data, settings, process_history=process_history), settings, out, reports)


def deliver(model: Model, settings: Settings, out: Path, reports: Sequence[Path], note: str | None = None) -> Delivered:
    """The model is on disk before anything else is tried, so nothing later can lose it."""
    kept = write_keeping(out, model.content)
    if settings.qa.history:
        record_change("retraining", model.manifest.development.end, settings, model=model, note=note)
    for path in reports:
        write_report(model, path)
    return Delivered(model, track(model, settings, name=out.stem) if settings.tracking.wanted else None, kept)
