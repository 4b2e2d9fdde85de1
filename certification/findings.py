"""What a result tells its reader besides its numbers."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

Severity = Literal["note", "warning", "error"]
Verdict = Literal["pass", "fail", "invalid"]


@dataclass(frozen=True)
class Finding:
    """`code` is stable, for scripts. An `error` makes a test invalid; nothing else changes a verdict."""

    code: str
    message: str
    clause: str = ""
    severity: Severity = "warning"


class OptionsError(ValueError):
    """No test can be evaluated with these options; `problems` lists every cause."""

    def __init__(self, problems: Iterable[str]) -> None:
        self.problems = tuple(problems)
        super().__init__("\n".join(self.problems))


def verdict(findings: Iterable[Finding], passed: Iterable[bool]) -> Verdict:
    """A test that broke a rule of procedure, or judged nothing, neither passes nor fails."""
    outcomes = list(passed)
    if not outcomes or any(finding.severity == "error" for finding in findings):
        return "invalid"
    return "pass" if all(outcomes) else "fail"
