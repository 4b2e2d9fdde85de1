"""Naming the files behind a result. It goes to an agency, so it must not show private folders."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from certification import Finding
from pems.base.files import PathLike, sha256


def short_names(paths: Iterable[PathLike | None]) -> dict[str, str]:
    """A file's folder is named only to tell two files apart."""
    given = [Path(path) for path in dict.fromkeys(map(str, filter(None, paths)))]
    alike = Counter(path.name for path in given)
    short = {str(path): "/".join(path.parts[-1 if alike[path.name] == 1 else -2 :]) for path in given}
    twice = Counter(short.values())
    return {path: name if twice[name] == 1 else f"{name} ({n})" for n, (path, name) in enumerate(short.items(), 1)}


def hashes(paths: Iterable[PathLike | None]) -> dict[str, str]:
    return {name: sha256(path) for path, name in short_names(paths).items()}


def without_folders(findings: Iterable[Finding], paths: Iterable[PathLike | None]) -> list[Finding]:
    findings = list(findings)
    for path, name in short_names(paths).items():
        findings = [replace(finding, message=finding.message.replace(path, name)) for finding in findings]
    return findings
