"""PS-16 8.1 to 8.3: the initial certification test."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from certification.findings import Finding, verdict
from certification.ps16 import runs as rules
from certification.ps16.accuracy import accuracy_findings, option_findings, relative_accuracy_test
from certification.ps16.correlation import correlation_analysis, correlation_findings, refused_waivers, skill_findings
from certification.ps16.options import Options
from certification.ps16.results import Bias, Level, Result
from certification.ps16.runs import LEVELS, Run, at_level, counted
from certification.ps16.scrutiny import scrutinised
from certification.ps16.statistical_tests import bias_test, f_test_findings, is_biased, ppm_hint, with_f_test

# A PEMS that reads 20 % low, the most that an RA of the mean RM value allows, has this factor.
LARGE_BIAS_FACTOR = 1.25


def certify(runs: Iterable[Run], options: Options) -> Result:
    """Evaluate a three-level certification test.

    A test that breaks a rule of 8.2, or whose claims its own runs refute, is `invalid`; its figures are still given
    where they exist.
    """
    result = calculate(runs, options)
    return scrutinised(replace(result, findings=(*result.findings, *_advice(result))), calculate)


def certify_as_stated(runs: Iterable[Run], options: Options) -> Result:
    """The test with the tester's claims taken on trust, which is how a record of format version 1 was judged."""
    return calculate(runs, options, on_trust=True)


def calculate(runs: Iterable[Run], options: Options, on_trust: bool = False) -> Result:
    """The rule's own tests, before any check of ours."""
    runs = rules.in_time_order(runs)
    findings = [
        *rules.check_each_run(runs, options, "certification"),
        *rules.check_levels(runs, options),
        *option_findings(options),
    ]
    # A run rejected because the unit changed fuel is one rejection, not a test of that fuel.
    if len(rules.by_fuel(runs, options)) > 1:
        return _each_fuel(runs, options, findings, on_trust)
    return _one_fuel(runs, options, findings, on_trust)


def _advice(result: Result) -> Iterator[Finding]:
    """What the verdict alone would not tell the reader."""
    for fuel, test in (result.fuels or {"": result}).items():
        for finding in (*skill_findings(test), *ppm_hint(test)):
            yield replace(finding, message=f"{fuel}: {finding.message}") if fuel else finding
    if result.verdict == "pass" and result.bias and result.bias.factor > LARGE_BIAS_FACTOR:
        message = (
            f"The bias factor is {result.bias.factor:.3f}: the PEMS read far below the RM, and meets 13.1 only "
            "through its allowance for low emissions or the standard."
        )
        yield Finding("bias_factor_large", message, "PS-16 12.3.1")


def _one_fuel(runs: tuple[Run, ...], options: Options, findings: Sequence[Finding], on_trust: bool) -> Result:
    levels = {
        name: relative_accuracy_test(at_level(runs, name), options)
        for name in LEVELS
        if len(counted(at_level(runs, name))) > 1
    }
    if options.purpose == "compliance":
        return _compliance(runs, levels, options, list(findings), on_trust)
    return _excess_emissions(runs, levels, options, list(findings))


def _excess_emissions(
    runs: tuple[Run, ...], levels: dict[str, Level], options: Options, findings: list[Finding]
) -> Result:
    """8.2.2: the verdict is on all runs together; 8.2.7 asks for each level's RA as well."""
    findings += rules.check_excess_emission_runs(runs, options)
    passed = []
    if len(counted(runs)) > 1:
        pooled = relative_accuracy_test(runs, options)
        findings += accuracy_findings("all", pooled, options)
        findings += _levels_alone(levels, pooled)
        levels, passed = {**levels, "all": pooled}, [pooled.ra_status == "pass"]
    return Result("certification", verdict(findings, passed), levels, None, None, tuple(findings), options, runs)


def _levels_alone(levels: Mapping[str, Level], pooled: Level) -> Iterator[Finding]:
    for name, level in levels.items():
        if level.ra_status == "fail":
            message = f"The {name} level alone would fail its RA limit. The verdict is on all runs together."
            yield Finding("level_would_fail", message, "PS-16 8.2.7")
    if is_biased(pooled):
        message = (
            "The PEMS reads low by more than the confidence coefficient. No bias factor is applied: "
            "8.3 asks for the bias test only of a compliance PEMS, though the table in 9.1 lists it for all."
        )
        yield Finding("reads_low", message, "PS-16 9.1")


def _compliance(
    runs: tuple[Run, ...], levels: dict[str, Level], options: Options, findings: list[Finding], on_trust: bool
) -> Result:
    """8.2.3, 8.3: RA and F at each level, bias at the mid level, correlation over all levels."""
    findings += rules.check_compliance_runs(runs, options)
    levels = {name: with_f_test(level, at_level(runs, name), options) for name, level in levels.items()}
    for name, level in levels.items():
        findings += [*accuracy_findings(name, level, options), *f_test_findings(name, level)]
    findings += _span_findings(levels, options)
    passed = [level.ra_status == "pass" and level.f_status != "fail" for level in levels.values()]

    bias = correlation = None
    if mid := levels.get("mid"):
        bias = Bias("waived", 1.0) if mid.waiver else bias_test(mid)
        findings += _bias_findings(bias)
        passed.append(bias is not None)
    if len(levels) == len(LEVELS):
        correlation = correlation_analysis(runs, levels, options, on_trust)
        findings += correlation_findings(correlation, options)
        findings += refused_waivers(correlation, runs, options) if not on_trust else ()
        passed.append(correlation.status != "fail")
    outcome = verdict(findings, passed)
    return Result("certification", outcome, levels, bias, correlation, tuple(findings), options, runs)


def _span_findings(levels: Mapping[str, Level], options: Options) -> Iterator[Finding]:
    if options.span is None:
        message = "No span was stated, so the allowances that depend on it were not applied. State it with --span."
        yield Finding("no_span", message, "PS-16 12.3.2", "note")
    elif levels and options.span > 10 * max(level.mean_rm for level in levels.values()):
        message = (
            f"The span, {options.span:g} {options.units}, is over ten times every level's mean RM value. "
            "A large span loosens the F-test: check it, and its units."
        )
        yield Finding("span_large", message, "PS-16 12.3.2")


def _bias_findings(bias: Bias | None) -> Iterator[Finding]:
    if bias is None:
        message = "The PEMS read zero at the mid level and the RM did not. No bias factor can correct that."
        yield Finding("bias_uncorrectable", message, "PS-16 12.3.1")
    elif bias.status == "adjust":
        message = f"The PEMS reads low at the mid level. Later values must be multiplied by {bias.factor:.3f}."
        yield Finding("bias_factor_required", message, "PS-16 12.3.1", "note")


def _each_fuel(runs: tuple[Run, ...], options: Options, findings: list[Finding], on_trust: bool) -> Result:
    """8.2.6: a test for each fuel, unless the fuels' effects were addressed in training."""
    clause, fuels = "PS-16 8.2.6", list(dict.fromkeys(run.fuel for run in runs if run.fuel and not run.aborted))
    message = (
        f"The runs burned {' and '.join(fuels)}, so each fuel is tested on its own and the largest bias factor "
        "applies. If the model was trained on each fuel, declare that (--fuels-trained) to test them together."
    )
    findings.append(Finding("each_fuel_tested", message, clause, "note"))
    if unnamed := [run.run for run in runs if not (run.fuel or run.aborted)]:
        message = f"These runs name no fuel: {', '.join(unnamed)}. Give each its fuel."
        findings.append(Finding("fuel_missing", message, clause, "error"))
    tests = {
        fuel: _one_fuel(tuple(run for run in runs if run.fuel == fuel), options, findings, on_trust) for fuel in fuels
    }
    shared = len(findings)
    for fuel, test in tests.items():
        findings += [replace(own, message=f"{fuel}: {own.message}") for own in test.findings[shared:]]
    bias = max((test.bias for test in tests.values() if test.bias), key=lambda b: b.factor, default=None)
    outcome = verdict(findings, (test.verdict == "pass" for test in tests.values()))
    return Result("certification", outcome, {}, bias, None, tuple(findings), options, runs, tests)
