"""The result of a CEMS test."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from certification import Finding
from certification.cems.limits import Applied
from certification.cems.results import Criterion
from certification.findings import Verdict
from pems.base.errors import InputError, did_you_mean
from pems.base.results import Shown
from pems.settings import Site


@dataclass(frozen=True)
class Assessment(Shown):
    """The result of one test. `lines` and `rows` hold its tables and its data; `table` gives either as a DataFrame.

    `limits` are those that the test used, and `audits` the results of the files that a log names.
    `failed` is true for a failure, and for an invalid test whose measurements show one. `units` has those of the
    monitor's `response`, the reference method (`rm`) and a beam's `intensity`, where they are known.
    """

    test: str
    verdict: Verdict
    criteria: tuple[Criterion, ...]
    findings: tuple[Finding, ...]
    figures: Mapping[str, Any]
    lines: Mapping[str, Sequence[Mapping[str, Any]]]
    rows: Sequence[Mapping[str, Any]]
    options: Mapping[str, Any]
    limits: tuple[Applied, ...]
    files: Mapping[str, str]
    site: Site
    audits: tuple["Assessment", ...] = ()
    failed: bool = False
    units: Mapping[str, str] = field(default_factory=dict)

    def table(self, name: str) -> pd.DataFrame:
        """One of `lines`, or `rows` for the data as they were read."""
        tables = {**self.lines, "rows": self.rows}
        if name not in tables:
            raise InputError(f"This result has no table {name!r}. {did_you_mean(name, tables)}")
        return pd.DataFrame(list(tables[name]))


def as_data(result: Assessment) -> dict[str, Any]:
    """What --json prints: the figures and tables stand beside the verdict."""
    return {
        "test": result.test,
        "verdict": result.verdict,
        "failed": result.failed,
        "units": result.units,
        **result.figures,
        **result.lines,
        "criteria": result.criteria,
        "findings": result.findings,
        "options": result.options,
        "limits": [asdict(limit) for limit in result.limits],
        "rows": result.rows,
        "files": result.files,
        **({"audit_results": [as_data(audit) for audit in result.audits]} if result.audits else {}),
    }
