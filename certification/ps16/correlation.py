"""PS-16 8.3.3, 12.3.3 and 13.4: the correlation analysis and its waivers."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from certification.comparing import above, at_least, below, equal, shown_apart
from certification.findings import Finding
from certification.part75.autocorrelation import CRITICAL_Z, autocorrelation, z_statistic
from certification.ps16.options import Options
from certification.ps16.results import Correlation, Level, Result
from certification.ps16.runs import LEVELS, Run, at_level, counted, paired_values
from certification.statistics import greatest_standard_deviation, pearson, standard_deviation, variance

RM_VARIATION_PERCENT = 30


def signal_to_noise(rm: Sequence[float], options: Options) -> float | None:
    """sd(RM runs) / the stated noise.

    The noise is never taken from RM − PEMS: every bad model would then waive its own test.
    """
    return standard_deviation(rm) / options.noise_sd if options.noise_sd else None


def rho_within_levels(runs: Sequence[Run], levels: Mapping[str, Level]) -> float | None:
    """ρ with each level's mean removed, since stepping through three levels autocorrelates any PEMS."""
    pairs = [(run.pems or 0.0, levels[run.level].mean_pems) for run in runs if run.level]
    return autocorrelation([0.0 if equal(pems, centre) else pems - centre for pems, centre in pairs]).rho


def rests_on_stepping(found: Correlation) -> bool:
    """The PEMS values are autocorrelated by 75.41(b)(2), but not once the level means are removed."""
    if found.z is None or not above(found.z, CRITICAL_Z):
        return False
    return found.rho_within_levels is None or not above(z_statistic(found.rho_within_levels, found.n - 1), CRITICAL_Z)


def greatest_noise(runs: Sequence[Run]) -> float:
    """Noise scatters the RM values within each level, so it cannot be much more than their scatter."""
    levels = [rm for level in LEVELS if len(rm := paired_values(at_level(runs, level))[0]) > 1]
    freedom = sum(len(rm) - 1 for rm in levels)
    return greatest_standard_deviation(math.sqrt(sum(variance(rm) * (len(rm) - 1) for rm in levels) / freedom), freedom)


def process_varies(runs: Sequence[Run]) -> bool:
    """8.3.3: the RM values vary by more than 30 %, that is, the highest is that much above the lowest."""
    rm, _ = paired_values(runs)
    return bool(rm) and above(max(rm), min(rm) * (1 + RM_VARIATION_PERCENT / 100))


def correlation_analysis(
    runs: Sequence[Run], levels: Mapping[str, Level], options: Options, on_trust: bool = False
) -> Correlation:
    """12.3.3: r over the runs of all levels, in time order, must be 0.8 or greater unless waived.

    A waiver whose grounds the runs refute does not apply, unless the grounds are taken `on_trust`.
    """
    runs = [run for run in counted(runs) if run.level in LEVELS]
    rm, pems = paired_values(runs)
    r, serial, ratio = pearson(rm, pems), autocorrelation(pems), signal_to_noise(rm, options)
    failed = Correlation(len(rm), r, serial.rho, serial.z, rho_within_levels(runs, levels), ratio, "fail", None)
    if all(level.waiver for level in levels.values()):
        return replace(failed, status="waived", waiver="low_emissions")
    if r is not None and at_least(r, options.limits.correlation):
        return replace(failed, status="pass")
    if serial.autocorrelated and not (options.strict_waivers and rests_on_stepping(failed)):
        return replace(failed, status="waived", waiver="autocorrelation")
    noisy = ratio is not None and below(ratio, options.limits.signal_to_noise)
    if noisy and (on_trust or not above(options.noise_sd or 0, greatest_noise(runs))):
        return replace(failed, status="waived", waiver="signal_to_noise")
    if options.process_cannot_vary and (on_trust or not process_varies(runs)):
        return replace(failed, status="waived", waiver="process_cannot_vary")
    return failed


def refused_waivers(found: Correlation, runs: Sequence[Run], options: Options) -> Iterator[Finding]:
    """Why each waiver that was claimed, and was needed, does not apply."""
    if found.status == "pass" or found.waiver in ("low_emissions", "autocorrelation"):
        return
    if rests_on_stepping(found):
        message = (
            "The PEMS values are autocorrelated only because the test steps through three levels. With strict "
            "waivers, that does not waive the correlation analysis."
        )
        yield Finding("autocorrelation_waiver_refused", message, "PS-16 12.3.3")
    if options.noise_sd and above(options.noise_sd, most := greatest_noise(runs)):
        message = (
            f"The stated noise, {options.noise_sd:g} {options.units}, is more than the runs can hold: the RM values' "
            f"scatter within the levels allows at most {most:.3g}. The signal-to-noise waiver does not apply."
        )
        yield Finding("noise_waiver_refused", message, "PS-16 12.3.3")
    if options.process_cannot_vary and process_varies(runs):
        rm, _ = paired_values(runs)
        message = (
            f"The process is declared unable to vary, but the RM values of this test range from {min(rm):.4g} to "
            f"{max(rm):.4g} {options.units}, which is over {RM_VARIATION_PERCENT} %. That waiver does not apply."
        )
        yield Finding("process_waiver_refused", message, "PS-16 8.3.3")


def shows_no_skill(test: Result) -> bool:
    """The correlation analysis, of any fuel, is waived by the stepping through three levels alone."""
    analyses = [own.correlation for own in test.fuels.values() or [test]]
    return any(found and found.waiver == "autocorrelation" and rests_on_stepping(found) for found in analyses)


def skill_findings(test: Result) -> Iterator[Finding]:
    if shows_no_skill(test):
        message = (
            "The test showed no skill: r is under its limit, and the waiver rests only on the stepping through three "
            "levels, which earns it for most models that do not follow the emissions. --strict-waivers fails it."
        )
        yield Finding("no_skill_shown", message, "PS-16 12.3.3")


def correlation_findings(result: Correlation, options: Options) -> Iterator[Finding]:
    limits = options.limits
    low_r = (
        "r is undefined, because the RM or the PEMS values do not vary"
        if result.r is None
        else f"r is {shown_apart(result.r, limits.correlation, 4)}, under {limits.correlation:g}"
    )
    rests = f"The correlation analysis is met only by a waiver, and a passing verdict rests on it: {low_r}."
    if result.status == "fail":
        message = f"The correlation analysis fails: {low_r}, and no waiver applies."
        yield Finding("correlation_failed", message, "PS-16 13.4")
    elif result.waiver == "low_emissions":
        message = "The correlation analysis is waived, because the statistical tests are waived at every level."
        yield Finding("correlation_waived_low_emissions", message, "PS-16 12.3", "note")
    elif result.waiver == "autocorrelation":
        within = "undefined" if result.rho_within_levels is None else f"{result.rho_within_levels:.3f}"
        message = (
            f"{rests} The PEMS values are autocorrelated by 40 CFR 75.41(b)(2) (rho {result.rho:.3f}, "
            f"Z {result.z:.2f} > {CRITICAL_Z}), which waives it permanently. A test that steps through three "
            f"levels is nearly always autocorrelated; with the level means removed, rho is {within}."
        )
        yield Finding("correlation_waived_autocorrelation", message, "PS-16 12.3.3")
    elif result.waiver == "signal_to_noise":
        message = (
            f"{rests} The signal-to-noise ratio, {result.signal_to_noise:.2f}, is less than "
            f"{limits.signal_to_noise:g}, which waives it permanently. The ratio uses the noise that the "
            f"applicant stated, {options.noise_sd:g} {options.units}."
        )
        yield Finding("correlation_waived_signal_to_noise", message, "PS-16 12.3.3")
    elif result.waiver == "process_cannot_vary":
        message = (
            f'{rests} The applicant declares that the process cannot be varied: "{options.process_cannot_vary}". '
            "The waiver lapses if a later RATA's RM values vary by more than 30 %."
        )
        yield Finding("correlation_waived_process", message, "PS-16 8.3.3")
