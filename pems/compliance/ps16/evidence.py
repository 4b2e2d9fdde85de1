"""The evidence file: all that is needed to repeat a stack test, in one sealed zip. docs/formats.md describes it."""

import json
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from certification.ps16 import AuditResult, Result
from pems.base import names
from pems.base.files import PathLike, write_bytes
from pems.base.json_values import to_json, to_plain
from pems.modelfile import Model, archive
from pems.reading import Data
from pems.reading.run_headings import Quantity
from pems.records.certificate import Certificate
from pems.settings import Settings

FORMAT = "pems-evidence"
VERSION = 3
MANIFEST = "evidence.json"
_OWN = (MANIFEST, "result.json", "certificate.json")
# Only these bear on a test. The others may hold private paths, addresses and passwords.
TABLES = {"site", "certification", "sensors", "data", "operation", "targets"}


def save_evidence(path: PathLike, *outputs: Mapping[str, bytes]) -> None:
    """Of several outputs, each has a folder for the members that are not common to all."""
    members = dict(outputs[0])
    if len(outputs) > 1:
        members = {
            name: content
            for name, content in members.items()
            if name not in _OWN and all(o.get(name) == content for o in outputs)
        }
        folders = {f"output-{number}/": own for number, own in enumerate(outputs, start=1)}
        apart = {f"{folder}{name}": own[name] for folder, own in folders.items() for name in own if name not in members}
        manifest = {"format": FORMAT, "version": VERSION, "outputs": list(folders)}
        members = {MANIFEST: to_json(manifest).encode(), **members, **apart}
    write_bytes(path, archive.pack(members))


def each_output(members: Mapping[str, bytes]) -> list[Mapping[str, bytes]]:
    """The members as each output's own evidence file would have them."""
    if not (folders := json.loads(members[MANIFEST]).get("outputs")):
        return [members]
    common = {name: content for name, content in members.items() if not name.startswith((MANIFEST, *folders))}
    return [
        common | {name.removeprefix(folder): content for name, content in members.items() if name.startswith(folder)}
        for folder in folders
    ]


def evidence_of(
    result: AuditResult | Result,
    settings: Settings,
    *,
    target: str | None,
    runs_source: str | None,
    certificate: Certificate | None,
    model: Model | None,
    data: Data | None,
    certified_ranges: Mapping[str, tuple[float, float]],
    together: Sequence[Quantity],
) -> dict[str, bytes]:
    options = result.options
    named, _, sheet = (runs_source or "").partition("::")
    source = Path(named) if named else None
    runs = f"runs/{source.name if source else 'runs.csv'}"
    members = {
        runs: source.read_bytes() if source else _runs_csv(result, model is None, target if together else None),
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
    if together:
        manifest["together"] = to_plain(together)
    if model and data:
        members["model.pems"] = model.content
        members["process.parquet"] = data.frame.to_parquet()
        manifest["interval"] = to_plain(data.interval)
        manifest["certified_ranges"] = dict(certified_ranges)
    manifest["members"] = {name: archive.digest(content) for name, content in members.items()}
    return {MANIFEST: to_json(manifest).encode(), **members}


def _runs_csv(result: AuditResult | Result, with_pems: bool, output: str | None) -> bytes:
    """Runs that were given as a table, and so have no file of their own. One `output` of several is named."""
    columns = ["run", "level", "start", "end", "rm", "rm_ppm", *["pems"] * with_pems, "used", "load", "fuel", "note"]
    table = pd.DataFrame(to_plain(result.runs))[columns].dropna(axis=1, how="all")
    headings = {"load": result.options.key_parameter or "load"}
    # Values this small are trusted only under a heading that states their units.
    doubted = any(finding.code == "units_doubtful" for finding in result.findings)
    if (result.options.one_ppm or result.options.diluent) and not doubted:
        headings["rm"] = f"rm ({result.options.units})"
    if output:
        headings |= {role: f"{role} {output}" + f" ({result.options.units})" * (not doubted) for role in ("rm", "pems")}
    return table.rename(columns=headings).to_csv(index=False).encode()
