"""PS-16 8.3.3, 12.3.3 and 13.4: the correlation analysis and its waivers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from certification.comparing import at_least, below, equal, shown_apart
from certification.findings import Finding
from certification.part75.autocorrelation import CRITICAL_Z, autocorrelation
from certification.ps16.options import Options
from certification.ps16.results import Correlation, Level
from certification.ps16.runs import LEVELS, Run, counted, paired_values
from certification.statistics import pearson, standard_deviation


def signal_to_noise(rm: Sequence[float], options: Options) -> float | None:
    """sd(RM runs) / the stated noise.

    The noise is never taken from RM − PEMS: every bad model would then waive its own test.
    """
    return standard_deviation(rm) / options.noise_sd if options.noise_sd else None


def rho_within_levels(runs: Sequence[Run], levels: Mapping[str, Level]) -> float | None:
    """ρ with each level's mean removed, since stepping through three levels autocorrelates any PEMS."""
    pairs = [(run.pems or 0.0, levels[run.level].mean_pems) for run in runs if run.level]
    return autocorrelation([0.0 if equal(pems, centre) else pems - centre for pems, centre in pairs]).rho


def correlation_analysis(runs: Sequence[Run], levels: Mapping[str, Level], options: Options) -> Correlation:
    """12.3.3: r over the runs of all levels, in time order, must be 0.8 or greater unless waived."""
    runs = [run for run in counted(runs) if run.level in LEVELS]
    rm, pems = paired_values(runs)
    r, serial, ratio = pearson(rm, pems), autocorrelation(pems), signal_to_noise(rm, options)
    failed = Correlation(len(rm), r, serial.rho, serial.z, rho_within_levels(runs, levels), ratio, "fail", None)
    if all(level.waiver for level in levels.values()):
        return replace(failed, status="waived", waiver="low_emissions")
    if r is not None and at_least(r, options.limits.correlation):
        return replace(failed, status="pass")
    if serial.autocorrelated:
        return replace(failed, status="waived", waiver="autocorrelation")
    if ratio is not None and below(ratio, options.limits.signal_to_noise):
        return replace(failed, status="waived", waiver="signal_to_noise")
    if options.process_cannot_vary:
        return replace(failed, status="waived", waiver="process_cannot_vary")
    return failed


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
