"""The evidence file: all that is needed to repeat a stack test, in one sealed zip. docs/formats.md describes it."""

from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from certification.ps16 import AuditResult, Result
from pems.base import names
from pems.base.files import PathLike, write_bytes
from pems.base.json_values import to_json, to_plain
from pems.modelfile import Model, archive
from pems.reading import Data
from pems.records.certificate import Certificate
from pems.settings import Settings

FORMAT = "pems-evidence"
VERSION = 3
MANIFEST = "evidence.json"
# Only these bear on a test. The others may hold private paths, addresses and passwords.
TABLES = {"site", "certification", "sensors", "data", "operation", "targets"}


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
    certified_ranges: Mapping[str, tuple[float, float]],
) -> None:
    options = result.options
    named, _, sheet = (runs_source or "").partition("::")
    source = Path(named) if named else None
    runs = f"runs/{source.name if source else 'runs.csv'}"
    members = {
        runs: source.read_bytes() if source else _runs_csv(result, model is None),
        "result.json": to_json(result).encode(),
    }
    if certificate:
        members["certificate.json"] = certificate.to_json().encode()
    own = names.find(target or "", settings.targets)
    tested = settings.model_copy(update={"targets": {own: settings.targets[own]} if own else {}})
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "made_with": version("pems-toolkit"),
        "test": result.test,
        "runs": runs,
        "sheet": sheet,
        "stated": {"target": target}
        | {key: getattr(options, key) for key in ("units", "pollutant", "span", "standard")},
        "settings": tested.model_dump(mode="json", include=TABLES, exclude_defaults=True),
    }
    if model and data:
        members["model.pems"] = model.content
        members["process.parquet"] = data.frame.to_parquet()
        manifest["interval"] = to_plain(data.interval)
        manifest["certified_ranges"] = dict(certified_ranges)
    manifest["members"] = {name: archive.digest(content) for name, content in members.items()}
    write_bytes(path, archive.pack({MANIFEST: to_json(manifest).encode(), **members}))


def _runs_csv(result: AuditResult | Result, with_pems: bool) -> bytes:
    """Runs that were given as a table, and so have no file of their own."""
    columns = ["run", "level", "start", "end", "rm", "rm_ppm", *["pems"] * with_pems, "used", "load", "fuel", "note"]
    table = pd.DataFrame(to_plain(result.runs))[columns].dropna(axis=1, how="all")
    headings = {"load": result.options.key_parameter or "load"}
    # Values this small are trusted only under a heading that states their units.
    doubted = any(finding.code == "units_doubtful" for finding in result.findings)
    if (result.options.one_ppm or result.options.diluent) and not doubted:
        headings["rm"] = f"rm ({result.options.units})"
    return table.rename(columns=headings).to_csv(index=False).encode()
