"""Judging the test, once its arithmetic is done. Nothing here can turn a failure into a pass."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

from certification.findings import Finding
from certification.ps16 import claims, levels, sound_runs
from certification.ps16.options import Options
from certification.ps16.results import AuditResult, Result
from certification.ps16.runs import Run, by_fuel

R = TypeVar("R", bound=Result | AuditResult)


def scrutinised(result: R, calculate: Callable[[Sequence[Run], Options], R]) -> R:
    """The result once its claims are checked. `calculate` tells whether a pass depends on a doubtful one."""
    runs, options = result.runs, result.options

    def rests_unless(other_runs: Sequence[Run], other_options: Options) -> bool:
        if result.verdict != "pass":
            return False
        other = calculate(other_runs, other_options)
        return other.verdict != "pass" or _bias_factor(other) > _bias_factor(result)

    def fails_with(fewer: Sequence[Run]) -> bool:
        few_suffice = replace(options, overrides={**options.overrides, **sound_runs.FEWEST_RUNS})
        return result.verdict == "pass" and calculate(fewer, few_suffice).verdict == "fail"

    found = [
        *level_findings(result.test, runs, options),
        *claims.check_standard(runs, options, rests_unless),
        *claims.check_span(runs, options, rests_unless),
        *claims.check_far_runs(runs, options, fails_with),
        *claims.check_stack_gas(runs, options),
        *claims.check_concentrations(runs, options, rests_unless),
        *claims.check_numbering(runs),
        *claims.check_dates(result.test, runs),
    ]
    if result.test == "certification":
        found += levels.check_loads_given(runs, options)
    # The finding on the levels' means gives way to the error on their medians.
    superseded = {finding.code for finding in found}
    return with_findings(replace(result, findings=tuple(f for f in result.findings if f.code not in superseded)), found)


def _bias_factor(result: Result | AuditResult) -> float:
    return result.bias.factor if result.test == "certification" and result.bias else 1.0


def level_findings(test: str, runs: Sequence[Run], options: Options, source: str = "") -> Iterator[Finding]:
    if test == "certification":
        for own in by_fuel(runs, options):
            yield from levels.check_three_levels(own, options, source)
    elif test == "rata":
        yield from levels.check_one_level(runs, options, source)
        yield from levels.check_normal_level(runs, options, source)


def with_findings(result: R, findings: Iterable[Finding]) -> R:
    """The result with further findings. An error among them makes it invalid, but hides no failure."""
    found = [finding for finding in (*result.findings, *findings) if finding.code != sound_runs.CODE]
    result = replace(result, findings=tuple(found))
    if result.verdict != "invalid" and not any(finding.severity == "error" for finding in found):
        return result
    return replace(result, verdict="invalid", findings=(*found, *filter(None, [sound_runs.hidden_failure(result)])))
