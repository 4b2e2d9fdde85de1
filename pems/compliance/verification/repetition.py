"""Repeating the stack test in an evidence file."""

import io
import json
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from certification import Finding, ps16
from certification.qa.waiver import with_correlation
from pems.base import clock
from pems.base.errors import InputError
from pems.base.files import check_version
from pems.base.json_values import to_plain
from pems.compliance.ps16.evidence import FORMAT, MANIFEST, TABLES, VERSION
from pems.compliance.ps16.options import Stated
from pems.compliance.ps16.stack_test import StackTest, judge
from pems.compliance.verification.differences import Comparison
from pems.modelfile import Model, archive
from pems.reading import Data
from pems.records.certificate import parse_certificate
from pems.settings import load_settings

_RULES: dict[str, Callable[..., Any]] = {"certification": ps16.certify, "rata": ps16.rata, "raa": ps16.raa}
_TEST_CLAUSE = "PS-16 8.4"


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
    settings = load_settings(**{table: values for table, values in manifest["settings"].items() if table in TABLES})
    with tempfile.TemporaryDirectory() as folder:
        runs = Path(folder, "runs.json" if manifest["runs"].lower().endswith(".json") else "runs")
        runs.write_bytes(members[manifest["runs"]])
        try:
            again = judge(
                _RULES[manifest["test"]],
                f"{runs}::{manifest['sheet']}" if manifest["sheet"] else runs,
                settings,
                stated,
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
