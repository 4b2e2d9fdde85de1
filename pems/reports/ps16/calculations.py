"""Each of PS-16's calculations with its numbers filled in, so that a reviewer can repeat it by hand."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from certification.part75.autocorrelation import CRITICAL_Z
from certification.ps16 import AuditResult, Options, Result, Run
from certification.ps16.results import Bias, Correlation, Level
from certification.ps16.runs import at_level, paired_values
from certification.statistics import mean
from pems.base.figures import figure, fixed, percent, stated
from pems.reports.ps16 import results
from pems.reports.render.document import Block, Heading, Mark, Paragraph, Step, Steps, mark


def calculations(result: Result | AuditResult) -> list[Block]:
    places = results.places_of(result) + 2
    if isinstance(result, AuditResult):
        return [Steps(list(_audit_steps(result, places)))] if result.n else []
    blocks: list[Block] = []
    for fuel, test in results.fuel_tests(result).items():
        of_fuel = f" ({fuel})" if fuel else ""
        for name, level in test.levels.items():
            runs = test.runs if name in ("all", "normal") else at_level(test.runs, name)
            steps = [*_accuracy_steps(level, runs, test.options, places), *_f_steps(level, test.options, places)]
            title = "All runs together" if name == "all" else f"{name.capitalize()} level"
            blocks += [Heading(title + of_fuel, "12.2, 12.3.2" if level.f_status else "12.2"), Steps(steps)]
        if test.bias and (tested := test.levels.get("mid") or test.levels.get("normal")):
            title = "Bias test" if test.test == "certification" else "Bias, for information"
            blocks += [Heading(title + of_fuel, "12.3.1"), Steps(list(_bias_steps(test.bias, tested, places)))]
        if test.correlation:
            steps = list(_correlation_steps(test.correlation, test))
            blocks += [Heading(f"Correlation analysis{of_fuel}", "12.3.3"), Steps(steps)]
    if result.verdict == "invalid":
        blocks = [_without_verdicts(block, result) if isinstance(block, Steps) else block for block in blocks]
    note = "Figures are rounded for print, half away from zero. Each calculation and comparison uses unrounded values."
    return [Paragraph(note, "muted"), *blocks] if blocks else []


def _without_verdicts(steps: Steps, result: Result) -> Steps:
    rows = [
        replace(s, result=results.outcome_mark(s.result.text, result)) if isinstance(s.result, Mark) else s
        for s in steps.rows
    ]
    return Steps(rows)


def _accuracy_steps(level: Level, runs: Sequence[Run], options: Options, places: int) -> Iterator[Step]:
    value, units, n = partial(fixed, places=places), options.units, level.n
    rm, pems = paired_values(runs)
    d = [reference - predicted for reference, predicted in zip(rm, pems, strict=True)]
    yield Step("Mean RM value", "12.2", "ΣRM / n", f"{value(sum(rm))} / {n}", f"{value(level.mean_rm)} {units}")
    yield Step("Mean PEMS value", "12.2", "ΣPEMS / n", f"{value(sum(pems))} / {n}", f"{value(level.mean_pems)} {units}")
    yield Step(
        "Mean difference", "Eq. 16-1", "d̄ = Σd / n", f"{value(sum(d))} / {n}", f"{value(level.mean_diff)} {units}"
    )
    yield Step(
        "Standard deviation",
        "Eq. 16-2",
        "Sd = √[(Σd² − (Σd)² / n) / (n − 1)]",
        f"√[({figure(sum(each**2 for each in d), 7)} − {figure(sum(d) ** 2, 7)} / {n}) / {n - 1}]",
        f"{value(level.sd_diff)} {units}",
    )
    filled = f"{level.t:.3f} × {value(level.sd_diff)} / √{n}"
    yield Step(
        "Confidence coefficient", "Eq. 16-3, Table 16-1", "cc = t × Sd / √n", filled, f"{value(level.cc)} {units}"
    )
    top, formula = f"({value(abs(level.mean_diff))} + {value(abs(level.cc))})", "RA = (|d̄| + |cc|) / {} × 100"
    by_standard = level.ra_denominator != level.mean_rm
    of_mean = percent(level.ra_of_mean_rm) if by_standard else results.ra_text(level)
    name = "RA on the mean RM value" if by_standard else "Relative accuracy"
    yield Step(name, "Eq. 16-4", formula.format("mean RM"), f"{top} / {value(level.mean_rm)} × 100", of_mean)
    if by_standard:
        filled = f"{top} / {stated(level.ra_denominator)} × 100"
        yield Step(
            "Relative accuracy", "Eq. 16-4, 12.1", formula.format("emission standard"), filled, results.ra_text(level)
        )
    basis = f"For {level.ra_criterion.basis}:" if level.ra_criterion else ""
    yield Step("RA limit", "13.1", basis, results.limit_text(level.ra_criterion, units), mark(level.ra_status))


def _f_steps(level: Level, options: Options, places: int) -> Iterator[Step]:
    if not level.f_status:
        return
    value, (f, critical) = partial(fixed, places=places), results.f_text(level)
    yield Step(
        "Standard deviations",
        "Eq. 16-6, 12.3.2",
        "S = √[Σ(e − mean)² / (n − 1)]; the RM's is raised to the rule's least value",
        f"S(PEMS) = {value(level.sd_pems)}; S(RM) = {value(level.sd_rm)}; used: {level.sd_rm_basis}",
        f"{value(level.sd_rm_used)} {options.units}",
    )
    filled = f"{value(level.sd_pems)}² / {value(level.sd_rm_used)}²"
    if level.sd_rm_used != level.sd_rm:
        filled += f" (with the measured S(RM), F = {fixed(level.f_without_floor, 3)})"
    yield Step("F value", "Eq. 16-7", "F = S²(PEMS) / S²(RM)", filled, f)
    basis = f"95 % point of F with {level.n - 1} and {level.n - 1} degrees of freedom:"
    basis = basis if options.limits.f_critical is None else "Site limit:"
    waived = f"; waived, since {level.waiver}" if level.waiver else ""
    yield Step("F limit", "13.3, Table 16-2", basis, f"≤ {critical}{waived}", mark(level.f_status))


def _bias_steps(bias: Bias, level: Level, places: int) -> Iterator[Step]:
    value = partial(fixed, places=places)
    filled = f"d̄ = {value(level.mean_diff)}; |cc| = {value(abs(level.cc))}"
    filled += f"; waived, since {level.waiver}" if bias.status == "waived" else ""
    yield Step("Bias", "12.3.1, 13.2", "The PEMS is biased if d̄ > |cc|", filled, mark(bias.status))
    if bias.status == "adjust":
        filled = f"1 + {value(abs(level.mean_diff))} / {value(level.mean_pems)}"
        yield Step("Bias factor", "Eq. 16-6a", "B = 1 + |d̄| / mean PEMS", filled, f"{bias.factor:.3f}")


def _correlation_steps(found: Correlation, test: Result) -> Iterator[Step]:
    options, (rm, pems) = test.options, paired_values(test.runs)
    x, y = ([value - mean(values) for value in values] for values in (rm, pems))
    xy, xx, yy = (figure(sum(a * b for a, b in zip(*pair, strict=True)), 6) for pair in ((x, y), (x, x), (y, y)))
    formula = f"r = Σxy / √(Σx² × Σy²), where x = RM − mean RM and y = PEMS − mean PEMS, over {found.n} runs"
    yield Step("Correlation coefficient", "Eq. 16-8", formula, f"{xy} / √({xx} × {yy})", results.r_text(found, options))
    if found.status != "pass" and found.waiver != "low_emissions":
        formula = f"Z = ½ ln[(1 + ρ) / (1 − ρ)] × √(pairs − 3); autocorrelated if Z > {CRITICAL_Z}"
        filled = f"ρ = {fixed(found.rho, 4)} over {found.n - 1} lag-1 pairs of PEMS values"
        filled += f" (with the level means removed, ρ = {fixed(found.rho_within_levels, 4)})"
        yield Step("Autocorrelation", "40 CFR 75.41(b)(2)", formula, filled, f"Z = {fixed(found.z, 3)}")
        if found.signal_to_noise is not None:
            formula = f"S(RM) / stated noise; waived if under {stated(options.limits.signal_to_noise)}"
            filled = f"{figure(found.signal_to_noise * (options.noise_sd or 0))} / {stated(options.noise_sd)}"
            yield Step("Signal-to-noise ratio", "12.3.3", formula, filled, fixed(found.signal_to_noise, 3))
    waived = f"; waived for {results.WAIVERS[found.waiver]}" if found.waiver else ""
    yield Step("Correlation limit", "13.4", "", f"r ≥ {stated(options.limits.correlation)}{waived}", mark(found.status))


def _audit_steps(result: AuditResult, places: int) -> Iterator[Step]:
    value, units = partial(fixed, places=places), result.options.units
    rm, pems = paired_values(result.runs)
    yield Step("Mean RM value", "12.4", "ΣRM / n", f"{value(sum(rm))} / {result.n}", f"{value(result.mean_rm)} {units}")
    filled = f"{value(sum(pems))} / {result.n}"
    yield Step("Mean PEMS value", "12.4", "ΣPEMS / n", filled, f"{value(result.mean_pems)} {units}")
    top, formula = f"({value(result.mean_pems)} − {value(result.mean_rm)})", "(mean PEMS − mean RM) / {} × 100"
    filled = f"{top} / {value(result.mean_rm)} × 100"
    yield Step("RAA", "Eq. 16-9", formula.format("mean RM"), filled, results.audit_text(result))
    if result.raa_of_standard is not None:
        filled, shown = f"{top} / {stated(result.options.standard)} × 100", percent(result.raa_of_standard)
        yield Step("The same, on the standard", "for information", formula.format("emission standard"), filled, shown)
    basis = f"For {result.criterion.basis}:" if result.criterion else ""
    yield Step(
        "RAA limit", "13.5", basis, results.limit_text(result.criterion, units, "|difference|"), mark(result.verdict)
    )
