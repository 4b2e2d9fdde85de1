"""PS-16 9.3, 9.4, 12.4 and 13.5: the quarterly and yearly audits."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from certification.findings import Finding, verdict
from certification.ps16 import accuracy, runs as rules
from certification.ps16.accuracy import audit_criterion
from certification.ps16.options import Options
from certification.ps16.results import AuditResult, Criterion, Result
from certification.ps16.runs import Run
from certification.ps16.scrutiny import scrutinised
from certification.ps16.statistical_tests import bias_test
from certification.statistics import mean


def rata(runs: Iterable[Run], options: Options) -> Result:
    """9.4: nine or more runs at the normal level, within the limits of 13.1; no statistical tests."""
    return scrutinised(rata_as_stated(runs, options), rata_as_stated)


def rata_as_stated(runs: Iterable[Run], options: Options) -> Result:
    """The RATA with the tester's claims taken on trust."""
    runs, clause, limits = rules.in_time_order(runs), "PS-16 9.4", options.limits
    findings = [
        *rules.check_each_run(runs, options, "rata"),
        *rules.check_enough_runs(runs, limits.rata_runs, "for a RATA", clause),
        *rules.check_rejections(runs, limits.rejected_runs, "in all", "PS-16 8.2.3"),
        *_check_one_level(runs, options),
        *accuracy.option_findings(options),
    ]
    if len(rules.counted(runs)) < 2:
        return Result("rata", "invalid", {}, None, None, tuple(findings), options, runs)
    level = accuracy.relative_accuracy_test(runs, options)
    findings += accuracy.accuracy_findings("normal", level, options)
    bias = bias_test(level)
    if bias and bias.status == "adjust":
        message = (
            f"The PEMS read low in this audit; a bias factor from it would be {bias.factor:.3f}. "
            "That is for information: the certificate's factor stays in force."
        )
        findings.append(Finding("bias_for_information", message, clause, "note"))
    outcome = verdict(findings, [level.ra_status == "pass"])
    return Result("rata", outcome, {"normal": level}, bias, None, tuple(findings), options, runs)


def _check_one_level(runs: Sequence[Run], options: Options) -> Iterator[Finding]:
    """Pooling levels or fuels could hide a failure at the normal one."""
    used = [run for run in runs if run.used]
    fuels = set() if options.fuels_trained else {run.fuel for run in used}
    for what, values in (("levels", {run.level for run in used}), ("fuels", fuels)):
        if len(named := sorted(value for value in values if value)) > 1:
            message = (
                f"A RATA is made at the normal level on one fuel, and these runs have several {what}: "
                f"{', '.join(named)}. Give the runs of one alone."
            )
            yield Finding(f"several_{what}", message, "PS-16 9.4", "error")


def raa(runs: Iterable[Run], options: Options) -> AuditResult:
    """9.3, 12.4: RAA = (mean PEMS − mean RM) / mean RM × 100 (Eq. 16-9), from three 30-minute runs."""
    result = raa_as_stated(runs, options)
    return scrutinised(replace(result, findings=(*result.findings, *_runs_that_cancel(result))), raa_as_stated)


def _runs_that_cancel(result: AuditResult) -> Iterator[Finding]:
    """13.5 judges the means, in which a run that reads high makes up for one that reads low."""
    limit, (rm, pems) = result.criterion, rules.paired_values(result.runs)
    errors = [(b - a, a) for a, b in zip(rm, pems, strict=True)]
    if limit and result.verdict == "pass":
        beyond = any(not _within(limit, error, reference) for error, reference in errors)
        if beyond and min(errors)[0] < 0 < max(errors)[0]:
            message = (
                f"The runs' errors, from {min(errors)[0]:+.4g} to {max(errors)[0]:+.4g} {result.options.units}, cancel "
                "in the mean, on which 13.5 judges the audit. At least one run alone is beyond the limit."
            )
            yield Finding("errors_cancel", message, "PS-16 13.5")


def _within(limit: Criterion, error: float, rm: float) -> bool:
    return accuracy.meets(limit, error / rm * 100 if rm > 0 else None, error, rm)


def raa_as_stated(runs: Iterable[Run], options: Options) -> AuditResult:
    """The RAA with the tester's claims taken on trust."""
    runs, clause, limits = rules.in_time_order(runs), "PS-16 9.3", options.limits
    findings = [
        *rules.check_each_run(runs, options, "raa"),
        *rules.check_enough_runs(runs, limits.raa_runs, "for an RAA", clause),
        *rules.check_rejections(runs, limits.rejected_runs, "in all", clause),
        *accuracy.option_findings(options),
    ]
    if any(not (run.used or run.aborted) for run in runs):
        message = "Runs were rejected. Be ready to justify each."
        if not options.rule.rejects_audit_runs:
            message += f" The {options.edition} text of 9.3 makes no provision for it."
        findings.append(Finding("audit_runs_rejected", message, clause))
    rm, pems = rules.paired_values(runs)
    if not rm:
        return AuditResult("raa", "invalid", tuple(findings), options, runs)
    mean_rm, mean_pems = mean(rm), mean(pems)
    difference = mean_pems - mean_rm
    percent = difference / mean_rm * 100 if mean_rm > 0 else None
    limit = audit_criterion(mean_rm, options)
    passed = limit is not None and accuracy.meets(limit, percent, difference, mean_rm)
    if limit is None:
        message = (
            f"The {options.edition} edition states no RAA limit in {options.units}. Give the runs in ppm, "
            "or state a site limit (--limit raa_percent=N or --limit raa_difference=N)."
        )
        findings.append(Finding("no_limit", message, "PS-16 13.5", "error"))
    else:
        findings += accuracy.unchecked_limit(limit, "to this audit", "PS-16 13.5")
        if not passed:
            message = f"The audit fails: {accuracy.shortfall(limit, percent, difference)}."
            findings.append(Finding("raa_failed", message, "PS-16 13.5"))
    standard = options.emission_standard
    return AuditResult(
        "raa",
        verdict(findings, [passed]),
        tuple(findings),
        options,
        runs,
        n=len(rm),
        mean_rm=mean_rm,
        mean_pems=mean_pems,
        difference=difference,
        raa=percent,
        raa_of_standard=difference / standard * 100 if standard else None,
        criterion=limit,
    )
