"""PS-16 8.5: a flaw in procedure never hides a failure.

An invalid test whose sound runs suffice and fail has the consequences of a failed one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from certification.findings import Finding
from certification.ps16 import runs as rules
from certification.ps16.accuracy import audit_criterion, meets, place, relative_accuracy_test
from certification.ps16.correlation import correlation_analysis
from certification.ps16.levels import NOT_THREE_LEVELS
from certification.ps16.options import Options
from certification.ps16.results import AuditResult, Result
from certification.ps16.runs import LEVELS, Run, at_level, paired_values
from certification.ps16.statistical_tests import bias_test, with_f_test
from certification.statistics import mean

CODE = "sound_runs_fail"
FEWEST_RUNS = {"compliance_runs": 2, "excess_runs": 2, "rata_runs": 2, "raa_runs": 1}


def counts_as_failed(result: Result | AuditResult) -> bool:
    """Whether a test failed, or is invalid while its sound runs suffice and fail."""
    return result.verdict == "fail" or (result.verdict == "invalid" and hidden_failure(result) is not None)


def hidden_failure(result: Result | AuditResult) -> Finding | None:
    """What an invalid test's sound runs fail, if anything.

    Where too many were rejected, the runs are also judged with only the worst of them left out.
    """
    result = _without_refuted_claims(result)
    sound = sound_runs(result)
    used = [run for run in sound if run.used]
    for runs, which in ((used, "sound runs"), (_within_allowance(sound, result), "runs that may not be rejected")):
        if failure := next(_failures(runs, result), None):
            message = (
                f"The test is invalid, but its {len(runs)} {which} suffice and fail {failure}. "
                "It has the consequences of a failed test."
            )
            return Finding(CODE, message, "PS-16 8.5")
    return None


def failed_at(result: Result | AuditResult) -> datetime:
    """The end of the first day's work by which the sound runs had failed. Later runs cannot put that off."""
    result = _without_refuted_claims(result)
    runs = [run for run in sound_runs(result) if run.used]
    for number, run in enumerate(runs, start=1):
        last_of_day = number == len(runs) or runs[number].start.date() != run.end.date()
        if last_of_day and any(_failures(runs[:number], result)):
            return run.end
    return rules.period_of(runs or result.runs)[1]


def _without_refuted_claims(result: Result | AuditResult) -> Result | AuditResult:
    """A standard or span above the unit's own cannot keep a test from failing.

    One that only we doubt stands: a doubt of ours never turns a pass into a failure.
    """
    errors = {finding.code for finding in result.findings if finding.severity == "error"}
    refuted: dict[str, Any] = {name: None for name in ("standard", "span") if f"{name}_restated" in errors}
    return replace(result, options=replace(result.options, **refuted))


def sound_runs(result: Result | AuditResult) -> list[Run]:
    """The runs, used or rejected, that have no flaw of their own. Of two used runs that overlap, the first stays."""
    options, sound = result.options, []
    latest: Run | None = None
    for run in result.runs:
        alone = [replace(run, used=True)]
        flaws = (
            *run.unusable,
            *rules.check_values(alone, options, result.runs),
            *rules.check_duration(alone, options, result.test),
        )
        if not flaws and not (run.used and latest and any(rules.check_overlap([latest, run]))):
            sound.append(run)
            latest = run if run.used else latest
    return sound


def _within_allowance(sound: Sequence[Run], result: Result | AuditResult) -> list[Run]:
    """8.2.2, 8.2.3: the used runs, and the rejected ones but for the three that differ most.

    Nor may a run be rejected if too few are then left. That counts only where those that are left fail too.
    """
    limits, by_level = result.options.limits, result.test == "certification" and result.options.purpose == "compliance"
    kind = result.options.purpose if result.test == "certification" else result.test
    needed = result.options.rule.runs_needed(kind) * (len(LEVELS) if kind == "excess" else 1)
    few_suffice = replace(
        result, options=replace(result.options, overrides={**result.options.overrides, **FEWEST_RUNS})
    )
    restored: list[Run] = []
    for group in [at_level(sound, level) for level in LEVELS] if by_level else [list(sound)]:
        rejected = sorted((run for run in group if not run.used), key=lambda run: -abs((run.rm or 0) - (run.pems or 0)))
        allowed = int(limits.rejected_runs)
        if any(_failures([run for run in group if run.used], few_suffice)):
            allowed = min(allowed, max(len(group) - needed, 0))
        restored += rejected[allowed:]
    return [replace(run, used=True) for run in sound if run.used or run in restored] if restored else []


def _failures(runs: Sequence[Run], result: Result | AuditResult) -> Iterator[str]:
    options = result.options
    if result.test == "raa":
        yield from _audit_failures(runs, options)
    elif result.test == "rata":
        enough = max(options.limits.rata_runs, 2)
        groups = [[run for run in runs if (run.level, run.fuel) == own] for own in {(r.level, r.fuel) for r in runs}]
        for group in [group for group in groups if len(group) >= enough] or [list(runs)] * (len(runs) >= enough):
            yield from _accuracy_failures(group, options, "all")
    else:
        three_levels = not any(f.code in NOT_THREE_LEVELS and f.severity == "error" for f in result.findings)
        for group in rules.by_fuel(runs, options):
            if options.purpose == "compliance":
                yield from _compliance_failures(group, options, three_levels)
            elif len(group) >= max(options.limits.excess_runs * len(LEVELS), 2):
                yield from _accuracy_failures(group, options, "all")


def _accuracy_failures(runs: Sequence[Run], options: Options, name: str) -> Iterator[str]:
    if (level := relative_accuracy_test(runs, options)).ra_status == "fail":
        figure = f", with an RA of {level.ra:.1f} %" if level.ra is not None else ""
        yield f"the relative accuracy test {place(name)}{figure}"


def _compliance_failures(runs: Sequence[Run], options: Options, three_levels: bool) -> Iterator[str]:
    """Each level must pass, so one whole level suffices to fail. Only three true levels can fail on r."""
    levels = {}
    for name in LEVELS:
        if len(own := at_level(runs, name)) >= max(options.limits.compliance_runs, 2):
            levels[name] = level = with_f_test(relative_accuracy_test(own, options), own, options)
            yield from _accuracy_failures(own, options, name)
            if level.f_status == "fail":
                yield f"the F-test {place(name)}"
            if name == "mid" and not level.waiver and bias_test(level) is None:
                yield "the bias test"
    if three_levels and len(levels) == len(LEVELS) and correlation_analysis(runs, levels, options).status == "fail":
        yield "the correlation analysis"


def _audit_failures(runs: Sequence[Run], options: Options) -> Iterator[str]:
    if len(runs) >= max(options.limits.raa_runs, 1):
        rm, pems = map(mean, paired_values(runs))
        percent, limit = (pems - rm) / rm * 100 if rm > 0 else None, audit_criterion(rm, options)
        if limit and not meets(limit, percent, pems - rm, rm):
            yield f"the audit, with a mean PEMS value of {pems:.4g} against {rm:.4g}"
