"""PS-16 12.3, 12.3.1 and 12.3.2: the low-emission waiver, the bias test and the F-test."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from certification.comparing import above, at_most, below, rounded, shown_apart
from certification.findings import Finding
from certification.ps16.claims import rates_at
from certification.ps16.options import Options
from certification.ps16.results import Bias, Level, Result
from certification.ps16.runs import Run, counted, one_ppm_in, paired_values
from certification.statistics import Differences, critical_f, is_constant, mean, standard_deviation
from certification.units import LB_PER_MMBTU


def mean_ppm(runs: Sequence[Run], options: Options) -> float | None:
    """The RM's mean concentration in a test whose units are not one. A run that lacks it follows the others' ratio."""
    if options.one_ppm or options.diluent:
        return None
    ratio, values = one_ppm_in(runs, options), []
    for run in counted(runs):
        if run.rm_ppm is not None and (run.rm_ppm >= 0 or options.converts_by_runs):
            values.append(run.rm_ppm)
        elif ratio:
            values.append((run.rm or 0) / ratio)
        else:
            return None
    return mean(values) if values else None


def low_emission_waiver(mean_rm: float, options: Options, ppm: float | None = None) -> str | None:
    """12.3: why all statistical tests are waived at a level, or None where they are not."""
    limits, thresholds = options.limits, {}
    if ppm is not None and below(ppm, limits.waiver_ppm):
        return f"the mean RM value, {ppm:.4g} ppm, is less than {limits.waiver_ppm:g} ppm"
    if options.diluent and options.span:
        share = limits.waiver_diluent_span_percent
        thresholds[f"{share:g} % of span"] = options.span * share / 100
    if options.one_ppm:
        thresholds[f"{limits.waiver_ppm:g} ppm"] = limits.waiver_ppm * options.one_ppm
    if options.emission_standard:
        share = limits.waiver_standard_percent
        thresholds[f"{share:g} % of the emission standard"] = options.emission_standard * share / 100
    for name, threshold in thresholds.items():
        if below(mean_rm, threshold):
            return f"the mean RM value, {mean_rm:.4g} {options.units}, is less than {name}"
    return None


def ppm_hint(test: Result) -> Iterator[Finding]:
    """12.3 and 12.3.2 make allowances in ppm, which values in other units cannot show."""
    options, limits = test.options, test.options.limits
    if options.one_ppm or options.diluent or mean_ppm(test.runs, options) is not None:
        return
    most = rates_at(1, options)[1] if options.units == LB_PER_MMBTU else math.inf
    failed = [level for level in test.levels.values() if level.f_status == "fail"]
    floored = [level for level in failed if (level.sd_rm_used or 0) < limits.floor_ppm * most]
    if test.correlation and test.correlation.status == "fail":
        failed.append(max(test.levels.values(), key=lambda level: level.mean_rm))
    remedy = f"Values in {options.units} cannot show it: give each run's RM value in ppm too, in a column named rm_ppm."
    if any(level.mean_rm < limits.waiver_ppm * most for level in failed):
        message = (
            f"The statistical tests are waived at a level whose mean RM value is under {limits.waiver_ppm:g} ppm, and "
            f"that waiver may apply here. {remedy}"
        )
        yield Finding("ppm_waiver_may_apply", message, "PS-16 12.3")
    if floored:
        message = (
            f"The F-test takes the RM's standard deviation as at least {limits.floor_ppm:g} ppm, which may pass it."
        )
        yield Finding("ppm_floor_may_apply", f"{message} {remedy}", "PS-16 12.3.2")


def is_biased(d: Differences) -> bool:
    """12.3.1, 13.2: d̄ > |cc|. Only a PEMS that reads low is biased."""
    return above(d.mean_diff, abs(d.cc), scale=d.mean_rm)


def bias_test(d: Differences) -> Bias | None:
    """12.3.1: B = 1 + |d̄| / mean PEMS (Eq. 16-6a), to three places. None where the PEMS read zero."""
    if not is_biased(d):
        return Bias("pass", 1.0)
    return Bias("adjust", rounded(1 + abs(d.mean_diff) / d.mean_pems, 3)) if d.mean_pems > 0 else None


def rm_standard_deviation(measured: float, options: Options, one_ppm: float | None) -> tuple[float, str]:
    """12.3.2: the largest of the measured value, 3 % of span and (pollutants) 5 ppm; and which it is."""
    limits, candidates = options.limits, [(measured, "measured")]
    if options.span:
        share = limits.floor_span_percent
        candidates.append((options.span * share / 100, f"{share:g} % of span"))
    if one_ppm:
        candidates.append((limits.floor_ppm * one_ppm, f"{limits.floor_ppm:g} ppm"))
    return max(candidates, key=lambda candidate: candidate[0])


def f_value(sd_pems: float, sd_rm: float) -> float | None:
    """F = S²(PEMS) / S²(RM). Eq. 16-7. None where the RM does not vary."""
    return (sd_pems / sd_rm) * (sd_pems / sd_rm) if sd_rm > 0 else None


def with_f_test(level: Level, runs: Sequence[Run], options: Options) -> Level:
    """12.3.2, 13.3: F must not be greater than the critical value."""
    sd_rm, sd_pems = (0.0 if is_constant(v) else standard_deviation(v) for v in paired_values(runs))
    sd_used, basis = rm_standard_deviation(sd_rm, options, one_ppm_in(runs, options))
    f, site_critical = f_value(sd_pems, sd_used), options.limits.f_critical
    critical = critical_f(level.n) if site_critical is None else site_critical
    # Two series that both stand still have equal variances.
    acceptable = sd_pems == 0 if f is None else at_most(f, critical)
    waiver = low_emission_waiver(level.mean_rm, options, mean_ppm(runs, options))
    return replace(
        level,
        waiver=waiver,
        sd_pems=sd_pems,
        sd_rm=sd_rm,
        sd_rm_used=sd_used,
        sd_rm_basis=basis,
        f=f,
        f_without_floor=f_value(sd_pems, sd_rm),
        f_critical=critical,
        f_status="waived" if waiver else "pass" if acceptable else "fail",
    )


def f_test_findings(name: str, level: Level) -> Iterator[Finding]:
    critical = level.f_critical or 0.0
    if level.waiver:
        message = f"The statistical tests are waived at the {name} level: {level.waiver}."
        yield Finding("statistical_tests_waived", message, "PS-16 12.3", "note")
    elif level.f_status == "fail":
        yield Finding(
            "f_test_failed", f"The F-test fails at the {name} level: {_excess(level.f, critical)}.", "PS-16 13.3"
        )
    elif level.sd_pems and (level.f_without_floor is None or above(level.f_without_floor, critical)):
        message = (
            f"The F-test passes at the {name} level because the RM standard deviation is raised to "
            f"{level.sd_rm_basis}, as the rule directs. With the measured one, "
            f"{_excess(level.f_without_floor, critical)}."
        )
        yield Finding("f_test_rests_on_floor", message, "PS-16 12.3.2", "note")


def _excess(f: float | None, critical: float) -> str:
    if f is None:
        return "the PEMS varies and the RM does not"
    return f"F is {shown_apart(f, critical, 3)}, against a critical {shown_apart(critical, f, 3)}"
