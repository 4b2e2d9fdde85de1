"""The frozen results of PS-16's tests. Every figure is unrounded but t and the bias factor."""

from dataclasses import dataclass, field
from typing import Literal

from certification.findings import Finding, Verdict
from certification.ps16.options import Options
from certification.ps16.runs import Run
from certification.statistics import Differences

Status = Literal["pass", "fail", "waived"]


@dataclass(frozen=True)
class Criterion:
    """A limit in percent, or on the absolute mean difference; with both, meeting either passes."""

    basis: str
    percent: float | None = None
    difference: float | None = None
    unchecked: bool = False


@dataclass(frozen=True)
class Level(Differences):
    """One operating level. The F-test's figures are None unless the purpose is compliance."""

    ra: float | None
    ra_of_mean_rm: float | None
    ra_denominator: float
    ra_criterion: Criterion | None
    ra_status: Literal["pass", "fail", "no_limit"]
    waiver: str | None = None
    sd_pems: float | None = None
    sd_rm: float | None = None
    sd_rm_used: float | None = None
    sd_rm_basis: str | None = None
    f: float | None = None
    f_without_floor: float | None = None
    f_critical: float | None = None
    f_status: Status | None = None


@dataclass(frozen=True)
class Bias:
    status: Literal["pass", "adjust", "waived"]
    factor: float


@dataclass(frozen=True)
class Correlation:
    n: int
    r: float | None
    rho: float | None
    z: float | None
    rho_within_levels: float | None
    signal_to_noise: float | None
    status: Status
    waiver: Literal["low_emissions", "autocorrelation", "signal_to_noise", "process_cannot_vary"] | None


@dataclass(frozen=True)
class Result:
    """An initial certification or a RATA.

    Where each fuel needs its own test (8.2.6), `fuels` holds those tests and decides the verdict.
    """

    test: Literal["certification", "rata"]
    verdict: Verdict
    levels: dict[str, Level]
    bias: Bias | None
    correlation: Correlation | None
    findings: tuple[Finding, ...]
    options: Options
    runs: tuple[Run, ...]
    fuels: dict[str, "Result"] = field(default_factory=dict)

    def __repr__(self) -> str:
        tests = self.fuels.values() or [self]
        ras = [f"{level.ra:.2f} %" for test in tests for level in test.levels.values() if level.ra is not None]
        return _brief(self, f"RA {', '.join(ras) or 'undefined'}")


@dataclass(frozen=True)
class AuditResult:
    """A relative accuracy audit. `difference` is mean PEMS − mean RM, the sign of Eq. 16-9."""

    test: Literal["raa"]
    verdict: Verdict
    findings: tuple[Finding, ...]
    options: Options
    runs: tuple[Run, ...]
    n: int = 0
    mean_rm: float | None = None
    mean_pems: float | None = None
    difference: float | None = None
    raa: float | None = None
    raa_of_standard: float | None = None
    criterion: Criterion | None = None

    def __repr__(self) -> str:
        return _brief(self, "RAA undefined" if self.raa is None else f"RAA {self.raa:.2f} %")


def _brief(result: Result | AuditResult, figures: str) -> str:
    counts = f"runs: {len(result.runs)}, findings: {len(result.findings)}"
    return f"<PS-16 {result.test}: {result.verdict}; {figures}; {counts}>"
