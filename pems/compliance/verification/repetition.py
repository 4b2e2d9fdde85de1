"""Repeating the stack test in an evidence file."""

import io
import json
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import TypeAdapter

from certification import Finding
from certification.ps16.as_recorded import as_version_2
from certification.ps16.audits import raa_as_stated, rata_as_stated
from certification.ps16.initial import certify_as_stated
from certification.ps16.scrutiny import with_findings
from certification.qa.waiver import with_correlation
from pems.base import clock
from pems.base.errors import InputError
from pems.base.files import check_version
from pems.base.json_values import to_plain
from pems.compliance.ps16.evidence import FORMAT, MANIFEST, TABLES, VERSION, each_output
from pems.compliance.ps16.joint_test import as_one
from pems.compliance.ps16.options import Stated
from pems.compliance.ps16.stack_test import StackTest, judge, judge_as_version_1
from pems.compliance.qa.history_checks import FROM_HISTORY
from pems.compliance.verification.differences import Comparison
from pems.modelfile import Model, archive
from pems.reading import Data
from pems.reading.run_headings import Quantity
from pems.records.certificate import parse_certificate
from pems.records.review import RULES, refusal
from pems.settings import load_settings

_AS_STATED: dict[str, Callable[..., Any]] = {
    "certification": certify_as_stated,
    "rata": rata_as_stated,
    "raa": raa_as_stated,
}
_TEST_CLAUSE = "PS-16 8.4"


def repeat_tests(members: Mapping[str, bytes], name: str, comparison: Comparison) -> StackTest[Any]:
    """Each output's test. None of those that were tested together may be left out."""
    check_version(name, json.loads(members[MANIFEST])["version"], VERSION)
    tests, outputs = [], each_output(members)
    for own in outputs:
        part = Comparison() if len(outputs) > 1 else comparison
        tests.append(test := _repeat_test(own, name, part))
        if part is not comparison:
            comparison.add(part, next(iter(test.outputs)))
    tested = [next(iter(test.outputs)) for test in tests]
    if any(test.together and [each.name for each in test.together] != tested for test in tests):
        raise InputError(f"{name} is refused: it lacks an output that was tested with the others.")
    return as_one(tests)


def _repeat_test(members: Mapping[str, bytes], name: str, comparison: Comparison) -> StackTest[Any]:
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
    reported, kind, old = json.loads(members["result.json"]), manifest["test"], manifest["version"] == 1
    together = tuple(Quantity(**each) for each in manifest.get("together", ()))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "runs.json" if manifest["runs"].lower().endswith(".json") else "runs")
        path.write_bytes(members[manifest["runs"]])
        runs = f"{path}::{manifest['sheet']}" if manifest["sheet"] else path

        def told(error: InputError) -> list[str]:
            return [text.replace(str(path), f"{name}, {manifest['runs']}") for text in error.problems]

        try:
            if old:
                again = judge_as_version_1(_AS_STATED[kind], runs, settings, stated, kind)
            else:
                again = judge(RULES[kind], runs, settings, stated, manifest.get("certified_ranges"), together)
        except InputError as error:
            raise InputError(*told(error)) from None
        again = replace(again, result=_with_history(again.result, reported))
        if manifest["version"] == 2:
            recorded, today = TypeAdapter(type(again.result)).validate_python(reported), again.result
            repeated = as_version_2(today, recorded)
            if any(finding.code == "rata_correlation" for finding in recorded.findings):
                repeated = replace(with_correlation(replace(repeated, findings=())), findings=recorded.findings)
            again = replace(again, result=repeated)
            comparison.findings += refusal(again.result, today)
        if old and again.verdict == "pass":
            try:
                today = judge(RULES[kind], runs, settings, stated).result
            except InputError as error:
                today = with_findings(
                    again.result, [Finding("refused", text, severity="error") for text in told(error)]
                )
            comparison.findings += refusal(again.result, today)
    if old:
        # Version 1 is repeated for its figures and its rule's findings; its remarks on the data are as it made them.
        found = {finding.code for finding in again.result.findings}
        remarks = [Finding(**f) for f in reported["findings"] if f["code"] not in found and f["severity"] != "error"]
        again = replace(again, result=replace(again.result, findings=(*again.result.findings, *remarks)))
    comparison.compare(reported, to_plain(again.result))
    if kind == "certification":
        certificate = parse_certificate(members["certificate.json"], f"The certificate in {name}")
        comparison.compare(
            certificate.body() | {"files": None, "version": None},
            to_plain(again.certificate) | {"files": None, "version": None},
            "certificate",
        )
        comparison.hashes["certificate"] = certificate.sha256
    hashes = {Path(manifest["runs"]).name: archive.digest(members[manifest["runs"]])}
    comparison.hashes["runs"] = archive.digest(members[manifest["runs"]])
    comparison.hashes |= {"model": again.model.sha256} if again.model else {}
    return replace(again, files=hashes, runs_source=None)


def _with_history(result: Any, reported: Mapping[str, Any]) -> Any:
    """With what the QA history added, which the file does not hold. That can only have counted against the test."""
    if any(finding["code"] == "rata_correlation" for finding in reported["findings"]):
        result = with_correlation(result)
    added = [Finding(**finding) for finding in reported["findings"] if finding["code"] in FROM_HISTORY]
    return with_findings(result, [f for f in added if f not in result.findings]) if added else result


def _changed_members(members: Mapping[str, bytes], listed: Mapping[str, str]) -> Iterator[Finding]:
    for member in sorted((members.keys() | listed.keys()) - {MANIFEST}):
        if member not in members or listed.get(member) != archive.digest(members[member]):
            what = "is missing" if member not in members else "was changed" if member in listed else "was added"
            yield Finding("member_changed", f"{member} {what} since the evidence was saved.", _TEST_CLAUSE, "error")
