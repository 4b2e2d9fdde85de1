"""The evidence file: all that is needed to repeat a stack test, in one sealed zip. docs/formats.md describes it."""

from importlib.metadata import version
from pathlib import Path

import pandas as pd

from certification.ps16 import AuditResult, Result, Run
from pems.base.files import PathLike, write_bytes
from pems.base.json_values import to_json, to_plain
from pems.modelfile import Model, archive
from pems.reading import Data
from pems.records.certificate import Certificate
from pems.settings import Settings

FORMAT = "pems-evidence"
VERSION = 1
MANIFEST = "evidence.json"
# Only these bear on a test. The others may hold private paths, addresses and passwords.
TABLES = {"site", "certification", "sensors", "data"}


def save_evidence(
    path: PathLike,
    result: AuditResult | Result,
    settings: Settings,
    *,
    target: str | None,
    runs_source: str | None,
    certificate: Certificate | None,
    model: Model | None,
    data: Data | None,
) -> None:
    options = result.options
    named, _, sheet = (runs_source or "").partition("::")
    source = Path(named) if named else None
    runs = f"runs/{source.name if source else 'runs.csv'}"
    members = {
        runs: source.read_bytes() if source else _runs_csv(result.runs, model is None),
        "result.json": to_json(result).encode(),
    }
    if certificate:
        members["certificate.json"] = certificate.to_json().encode()
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "made_with": version("pems-toolkit"),
        "test": result.test,
        "runs": runs,
        "sheet": sheet,
        "stated": {"target": target}
        | {key: getattr(options, key) for key in ("units", "pollutant", "span", "standard")},
        "settings": settings.model_dump(mode="json", include=TABLES, exclude_defaults=True),
    }
    if model and data:
        members["model.pems"] = model.content
        members["process.parquet"] = data.frame.to_parquet()
        manifest["interval"] = to_plain(data.interval)
    manifest["members"] = {name: archive.digest(content) for name, content in members.items()}
    write_bytes(path, archive.pack({MANIFEST: to_json(manifest).encode(), **members}))


def _runs_csv(runs: tuple[Run, ...], with_pems: bool) -> bytes:
    """Runs that were given as a table, and so have no file of their own."""
    columns = ["run", "level", "start", "end", "rm", *["pems"] * with_pems, "used", "load", "fuel", "note"]
    return pd.DataFrame(to_plain(runs))[columns].dropna(axis=1, how="all").to_csv(index=False).encode()
