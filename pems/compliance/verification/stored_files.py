"""`verify`: check that a stored file is as it was written, and that its figures follow from its data."""

import re
from dataclasses import dataclass
from typing import Any, Literal

from certification import Finding
from pems.base.errors import InputError, NewerFormat, count
from pems.base.files import PathLike, existing, read_bytes
from pems.base.json_values import to_plain
from pems.base.results import Shown
from pems.compliance.ps16 import evidence
from pems.compliance.ps16.stack_test import StackTest
from pems.compliance.verification.differences import Comparison, Difference
from pems.compliance.verification.repetition import repeat_tests
from pems.modelfile import Model, archive
from pems.plant_db.integrity import verify_database
from pems.plant_db.schema import is_database
from pems.records import certificate, history, review

Kind = Literal["evidence", "model", "certificate", "history", "database"]


@dataclass(frozen=True)
class Verified(Shown):
    """`verdict` is of the file, not of the test in it. `test` is an evidence file's test, evaluated again."""

    kind: Kind
    verdict: Literal["pass", "fail"]
    summary: str
    compared: int
    differences: tuple[Difference, ...]
    findings: tuple[Finding, ...]
    hashes: dict[str, str]
    test: StackTest[Any] | None = None

    @property
    def refused_today(self) -> tuple[Finding, ...]:
        """Each stored pass that today's checks would refuse, with the reason. That is no fault of the file."""
        return tuple(finding for finding in self.findings if finding.code == review.REFUSED_TODAY)


def verify(path: PathLike, head: str | None = None) -> Verified:
    """Check that a stored file is as it was written, and recompute its figures. It needs no network.

    Args:
        path: An evidence file, a model file, a certificate, a QA history or a plant database.
        head: A database's or a history's hash from an earlier check. All recorded by then must be unchanged.

    Returns:
        The `verdict` on the file, with each difference. Stored passes that today's checks would refuse are in
        `refused_today`, and do not change that verdict.
    """
    kind, comparison, test = _kind_of(path), Comparison(), None
    if head is not None and (kind not in ("database", "history") or not re.fullmatch(r"[0-9a-fA-F]{64}", head)):
        raise InputError("--head is the 64-digit hash that an earlier check of a database or a QA history gave.")
    try:
        if kind == "evidence":
            test = _evidence(path, comparison)
            sound = (
                f"All {comparison.compared:,} figures were recomputed and agree. The test's verdict is {test.verdict}."
            )
        elif kind in ("database", "history"):
            sound = (_database if kind == "database" else _history)(path, head, comparison)
        else:
            sound = (_model if kind == "model" else _certificate)(path, comparison)
    except NewerFormat:
        raise
    except InputError as error:
        comparison.findings += [Finding("refused", problem, severity="error") for problem in error.problems]
    faults = sum(finding.severity == "error" for finding in comparison.findings)
    if failed := bool(faults or comparison.differences):
        sound = f"The file is not as it should be: {count(faults, 'fault')}"
        sound += (
            f", and {count(len(comparison.differences), 'difference')} on recomputing." if comparison.compared else "."
        )
    if refused := sum(finding.code == review.REFUSED_TODAY for finding in comparison.findings):
        which = f"{refused} of its passes" if kind == "history" else "its pass"
        sound += f" {'Apart from that,' if failed else 'But'} today's checks would refuse {which}: see the findings."
    found = tuple(comparison.differences), tuple(comparison.findings)
    return Verified(kind, "fail" if failed else "pass", sound, comparison.compared, *found, comparison.hashes, test)


def _kind_of(path: PathLike) -> Kind:
    with existing(path).open("rb") as file:
        head = file.read(4096)
    if is_database(path):
        return "database"
    if head.startswith(b"PK\x03\x04"):
        try:
            members = list(archive.members(read_bytes(path, archive.LARGEST)))
        except archive.Damaged:
            members = [name for name in (evidence.MANIFEST, "manifest.json") if name.encode() in head[:100]]
        if evidence.MANIFEST in members or "manifest.json" in members:
            return "evidence" if evidence.MANIFEST in members else "model"
    elif head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \r\n\t").startswith(b"{"):
        text = read_bytes(path, archive.LARGEST).replace(b"\0", b"")
        if history.FORMAT.encode() in text or certificate.FORMAT.encode() in text:
            return "history" if history.FORMAT.encode() in text else "certificate"
    raise InputError(f"{path} is not an evidence file, a model, a certificate, a QA history or a plant database.")


def _evidence(path: PathLike, comparison: Comparison) -> StackTest[Any]:
    content = read_bytes(path, archive.LARGEST)
    comparison.hashes["evidence"] = archive.digest(content)
    if not archive.is_sealed(content):
        message = "The file does not match its SHA-256 seal: it was damaged, edited or packed again."
        comparison.findings.append(Finding("seal_broken", message, severity="error"))
    try:
        return repeat_tests(archive.members(content), str(path), comparison)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, OSError, RecursionError) as error:
        raise InputError(
            f"The test in {path} cannot be repeated: a part is missing or unreadable ({error!s:.200})."
        ) from None


def _model(path: PathLike, comparison: Comparison) -> str:
    comparison.hashes["model"] = Model(read_bytes(path, archive.LARGEST), str(path)).sha256
    return "The model matches its hashes and gives its known answers."


def _certificate(path: PathLike, comparison: Comparison) -> str:
    held = certificate.load_certificate(path)
    for part in held.parts:
        # Some findings come from pairing the runs with a model, which only an evidence file can repeat.
        comparison.compare(to_plain(part.result) | {"findings": []}, to_plain(part.recomputed()) | {"findings": []})
        comparison.findings += review.refusal(part.result)
    comparison.hashes["certificate"] = held.sha256
    comparison.hashes |= {"model": held.model_sha256} if held.model_sha256 else {}
    return f"The certificate matches its hash, and its figures follow from its runs. Its verdict is {held.verdict}."


def _history(path: PathLike, head: str | None, comparison: Comparison) -> str:
    opened = history.load_history(path)
    comparison.hashes["head"] = opened.sha256
    if head and head.lower() not in opened.links:
        raise InputError(f"{path} never had the head {head}: it is another history, or was rewritten.")
    comparison.findings += review.refusals(opened.standing)
    return f"The hash chain of the history's {len(opened.entries):,} entries is whole."


def _database(path: PathLike, head: str | None, comparison: Comparison) -> str:
    checked = verify_database(path, head)
    comparison.findings += checked.findings
    comparison.hashes |= {"head": checked.head} if checked.head else {}
    return f"None of the database's {checked.samples:,} samples and {checked.records:,} records was changed or removed."
