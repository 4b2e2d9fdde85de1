"""75.41(c) and appendix A 7.6: the F-test, the correlation analysis and the bias test of one data set."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from certification.comparing import above, at_least, at_most, shown_apart
from certification.findings import Finding
from certification.part75.adjustment import TimeDependency, adjusted_standard_error, time_dependency
from certification.part75.hours import HOUR
from certification.part75.options import Options
from certification.statistics import critical_f, differences, pearson

Status = Literal["pass", "pass_adjusted", "fail"]
# Ours: the bias test lets a PEMS read high by any amount, which a reader should hear of.
_NOTABLY_HIGH_PERCENT = 10


@dataclass(frozen=True)
class Precision:
    """d = CEMS − PEMS. An adjusted figure is None where nothing is autocorrelated.

    `bias_status` is None but for the normal level on the primary fuel.
    """

    n: int
    mean_cems: float
    mean_pems: float
    mean_diff: float
    sd_diff: float
    t: float
    standard_error: float
    cc: float
    f: float | None
    f_critical: float
    r: float | None
    cems: TimeDependency
    pems: TimeDependency
    differences: TimeDependency
    f_adjusted: float | None
    standard_error_adjusted: float | None
    cc_adjusted: float | None
    f_status: Status
    r_status: Status
    bias_status: Status | None

    @property
    def passed(self) -> bool:
        return "fail" not in (self.f_status, self.r_status, self.bias_status)


def f_value(variance_pems: float, variance_cems: float) -> float | None:
    """F = Sp² / Sv² (Eq. 24), with no floor. None where the CEMS does not vary."""
    return variance_pems / variance_cems if variance_cems > 0 else None


def _status(met: bool, met_adjusted: bool, options: Options) -> Status:
    """(b)(2)(v): the applicant may adjust, and need not."""
    return "pass" if met else "pass_adjusted" if met_adjusted and options.adjust else "fail"


def _with_gaps(times: Sequence[datetime], values: Sequence[float]) -> list[float]:
    series = list(values[:1])
    for earlier, later, value in zip(times, times[1:], values[1:], strict=False):
        series += [value] if later - earlier == HOUR else [math.nan, value]
    return series


def precision(
    times: Sequence[datetime], ev: Sequence[float], ep: Sequence[float], options: Options, *, bias: bool
) -> Precision:
    """The tests on three or more paired hours: ev from the CEMS, and ep from the PEMS."""
    d, r, critical = differences(ev, ep), pearson(ev, ep), critical_f(len(ev))
    hourly_differences = [v - p for v, p in zip(ev, ep, strict=True)]
    cems, pems, apart = (time_dependency(_with_gaps(times, values)) for values in (ev, ep, hourly_differences))
    f = f_value(pems.variance, cems.variance)
    f_adjusted = f_value(pems.variance_adjusted, cems.variance_adjusted) if cems.vif or pems.vif else None
    error = adjusted_standard_error(d.sd_diff, apart.model.rho, d.n) if apart.vif and apart.model else None
    cc_adjusted = None if error is None else d.t * error

    def f_met(value: float | None) -> bool:
        return value is not None and at_most(value, critical)

    def unbiased(cc: float | None) -> bool:
        """Appendix A 7.6.4: d̄ ≤ |cc|."""
        return cc is not None and at_most(d.mean_diff, abs(cc), d.mean_rm)

    return Precision(
        n=d.n,
        mean_cems=d.mean_rm,
        mean_pems=d.mean_pems,
        mean_diff=d.mean_diff,
        sd_diff=d.sd_diff,
        t=d.t,
        standard_error=d.sd_diff / math.sqrt(d.n),
        cc=d.cc,
        f=f,
        f_critical=critical,
        r=r,
        cems=cems,
        pems=pems,
        differences=apart,
        f_adjusted=f_adjusted,
        standard_error_adjusted=error,
        cc_adjusted=cc_adjusted,
        f_status=_status(f_met(f), f_met(f_adjusted), options),
        r_status="pass" if r is not None and at_least(r, options.limits.correlation) else "fail",
        bias_status=_status(unbiased(d.cc), unbiased(cc_adjusted), options) if bias else None,
    )


def precision_findings(name: str, tests: Precision, options: Options) -> Iterator[Finding]:
    where, least = f"for the {name} data set", options.limits.correlation
    rests = "passes only with the adjustment for autocorrelation, whose equations are [unchecked]"
    f = "the CEMS values do not vary"
    if tests.f is not None:
        f = (
            f"F is {shown_apart(tests.f, tests.f_critical, 4)}, against a critical "
            f"{shown_apart(tests.f_critical, tests.f, 4)}"
        )
    if tests.f_status == "fail":
        yield Finding("f_test_failed", f"The F-test fails {where}: {f}.", "40 CFR 75.41(c)(1)")
    elif tests.f_status == "pass_adjusted":
        message = f"The F-test {where} {rests}: {f}, and {tests.f_adjusted:.4f} once adjusted."
        yield Finding("f_test_rests_on_adjustment", message, "40 CFR 75.41(b)(2)(v)")
    if tests.r_status == "fail":
        r = (
            "one system's values do not vary"
            if tests.r is None
            else f"r is {shown_apart(tests.r, least, 4)}, under {least:g}"
        )
        yield Finding("correlation_failed", f"The correlation analysis fails {where}: {r}.", "40 CFR 75.41(c)(2)")
    low = f"the PEMS reads low by {tests.mean_diff:.5g} on average, and cc is {tests.cc:.5g}"
    low += f" ({tests.cc_adjusted:.5g} once adjusted)" if tests.cc_adjusted and options.adjust else ""
    if tests.bias_status == "fail":
        yield Finding("bias_test_failed", f"The bias test fails: {low}.", "40 CFR 75 appendix A 7.6.4")
    elif tests.bias_status == "pass_adjusted":
        yield Finding("bias_test_rests_on_adjustment", f"The bias test {rests}: {low}.", "40 CFR 75.41(b)(2)(v)")


def untested_offset(name: str, measured: Precision) -> Iterator[Finding]:
    """No test of 75.41 sees a PEMS that reads high, or one that reads low away from the normal level."""
    percent = -measured.mean_diff / measured.mean_cems * 100 if measured.mean_cems > 0 else 0
    if above(abs(percent), _NOTABLY_HIGH_PERCENT) and (percent > 0 or measured.bias_status is None):
        message = (
            f"The PEMS reads {abs(percent):.1f} % {'high' if percent > 0 else 'low'} on average in the {name} data "
            "set. No test of 75.41 limits that, but a relative accuracy test audit would."
        )
        yield Finding("offset_untested", message, "40 CFR 75.41(a)")
