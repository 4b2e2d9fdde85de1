"""The evidence file: all that is needed to repeat a stack test, in one sealed zip. docs/formats.md describes it."""

import io
import json
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from certification import Finding
from certification.ps16 import Run
from certification.qa.waiver import with_correlation
from pems import clock
from pems.certifying import stack_test
from pems.certifying.certificate import parse_certificate
from pems.certifying.differences import Comparison
from pems.certifying.options import Stated
from pems.certifying.stack_test import StackTest
from pems.errors import InputError
from pems.files import PathLike, check_version, write_bytes
from pems.modelfile import Model, archive
from pems.plain import to_json, to_plain
from pems.reading import Data
from pems.settings import load_settings

FORMAT = "pems-evidence"
VERSION = 1
MANIFEST = "evidence.json"
# Only these bear on a test. The others may hold private paths, addresses and passwords.
_TABLES = {"site", "certification", "sensors", "data"}
_TESTS: dict[str, Callable[..., StackTest[Any]]] = {
    "certification": stack_test.certify,
    "rata": stack_test.rata,
    "raa": stack_test.raa,
}
_TEST_CLAUSE = "PS-16 8.4"


def save_evidence(test: StackTest[Any], path: PathLike) -> None:
    result, options = test.result, test.result.options
    named, _, sheet = (test.runs_source or "").partition("::")
    source = Path(named) if named else None
    runs = f"runs/{source.name if source else 'runs.csv'}"
    members = {
        runs: source.read_bytes() if source else _runs_csv(result.runs, test.model is None),
        "result.json": to_json(result).encode(),
    }
    if result.test == "certification":
        members["certificate.json"] = test.certificate.to_json().encode()
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "made_with": version("pems-toolkit"),
        "test": result.test,
        "runs": runs,
        "sheet": sheet,
        "stated": {"target": test.target}
        | {key: getattr(options, key) for key in ("units", "pollutant", "span", "standard")},
        "settings": test.settings.model_dump(mode="json", include=_TABLES, exclude_defaults=True),
    }
    if test.model and test.paired:
        members["model.pems"] = test.model.content
        members["process.parquet"] = test.paired.data.frame.to_parquet()
        manifest["interval"] = to_plain(test.paired.data.interval)
    manifest["members"] = {name: archive.digest(content) for name, content in members.items()}
    write_bytes(path, archive.pack({MANIFEST: to_json(manifest).encode(), **members}))


def _runs_csv(runs: tuple[Run, ...], with_pems: bool) -> bytes:
    """Runs that were given as a table, and so have no file of their own."""
    columns = ["run", "level", "start", "end", "rm", *["pems"] * with_pems, "used", "load", "fuel", "note"]
    return pd.DataFrame(to_plain(runs))[columns].dropna(axis=1, how="all").to_csv(index=False).encode()


def repeat_test(members: Mapping[str, bytes], name: str, comparison: Comparison) -> StackTest[Any]:
    """Evaluates the test again from the runs, the model and the process data, and compares every figure."""
    manifest = json.loads(members[MANIFEST])
    if manifest["format"] != FORMAT:
        raise KeyError("format")
    check_version(name, manifest["version"], VERSION)
    comparison.findings += _changed_members(members, manifest["members"])
    stated: Stated = {**manifest["stated"]}  # type: ignore[typeddict-item]
    if "model.pems" in members:
        interval = manifest["interval"] and clock.duration(manifest["interval"])
        stated["data"] = Data(pd.read_parquet(io.BytesIO(members["process.parquet"])), interval)
        stated["model"] = Model(members["model.pems"], f"The model in {name}")
    settings = load_settings(**{table: values for table, values in manifest["settings"].items() if table in _TABLES})
    with tempfile.TemporaryDirectory() as folder:
        runs = Path(folder, "runs.json" if manifest["runs"].lower().endswith(".json") else "runs")
        runs.write_bytes(members[manifest["runs"]])
        try:
            again = _TESTS[manifest["test"]](
                f"{runs}::{manifest['sheet']}" if manifest["sheet"] else runs, settings, **stated
            )
        except InputError as error:
            raise InputError(
                *(text.replace(str(runs), f"{name}, {manifest['runs']}") for text in error.problems)
            ) from None
    reported = json.loads(members["result.json"])
    if any(finding["code"] == "rata_correlation" for finding in reported["findings"]):
        again = replace(again, result=with_correlation(again.result))
    comparison.compare(reported, to_plain(again.result))
    if manifest["test"] == "certification":
        certificate = parse_certificate(members["certificate.json"], f"The certificate in {name}")
        comparison.compare(
            to_plain(certificate) | {"files": None}, to_plain(again.certificate) | {"files": None}, "certificate"
        )
        comparison.hashes["certificate"] = certificate.sha256
    hashes = {Path(manifest["runs"]).name: archive.digest(members[manifest["runs"]])}
    comparison.hashes["runs"] = archive.digest(members[manifest["runs"]])
    comparison.hashes |= {"model": again.model.sha256} if again.model else {}
    return replace(again, files=hashes, runs_source=None)


def _changed_members(members: Mapping[str, bytes], listed: Mapping[str, str]) -> Iterator[Finding]:
    for member in sorted((members.keys() | listed.keys()) - {MANIFEST}):
        if member not in members or listed.get(member) != archive.digest(members[member]):
            what = "is missing" if member not in members else "was changed" if member in listed else "was added"
            yield Finding("member_changed", f"{member} {what} since the evidence was saved.", _TEST_CLAUSE, "error")
