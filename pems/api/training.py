"""The whole job for one unit: train, save, report, and then tell the QA history and MLflow."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from certification import Finding
from pems.compliance.qa.entries import record_change
from pems.development.training.pipeline import train
from pems.modelfile import Model
from pems.reading import DataLike
from pems.reports import write_report
from pems.settings import Settings
from pems.tracking import Tracked, track


@dataclass(frozen=True)
class Delivered:
    model: Model
    tracked: Tracked | None

    @property
    def findings(self) -> tuple[Finding, ...]:
        return (*self.model.manifest.development.findings, *(self.tracked.findings if self.tracked else ()))


def train_to_files(
    data: DataLike, settings: Settings, out: Path, reports: Sequence[Path], process_history: DataLike | None = None
) -> Delivered:
    """The model is on disk before anything else is tried, so nothing later can lose it."""
    model = train(data, settings, process_history=process_history)
    model.save(out)
    if settings.qa.history:
        record_change("retraining", model.manifest.development.end, settings, model=model)
    for path in reports:
        write_report(model, path)
    return Delivered(model, track(model, settings, name=out.stem) if settings.tracking.wanted else None)
