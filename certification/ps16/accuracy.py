"""PS-16 12.2 and 13.1: relative accuracy and its limit."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict

from certification.comparing import above, at_least, at_most, below, rounded, shown_apart
from certification.findings import Finding
from certification.ps16.options import Options
from certification.ps16.results import Criterion, Level
from certification.ps16.runs import Run, one_ppm_in, paired_values
from certification.statistics import differences, relative_accuracy
from certification.units import DILUENTS, LB_PER_MMBTU


def denominator(mean_rm: float, options: Options) -> float:
    """12.1: the mean RM value, or the emission standard where the mean is under 50 % of it."""
    standard = options.emission_standard
    if standard and below(mean_rm, standard * options.limits.standard_denominator_percent / 100):
        return standard
    return mean_rm


def criterion(mean_pems: float, options: Options, own_ppm: float | None = None) -> Criterion | None:
    """13.1: the limit for a level, by its mean PEMS value. None where the rule states none.

    `own_ppm` is 1 ppm in lb/mmBtu by the level's runs. It serves where the edition has no limit for so low a rate.
    """
    limits = options.limits
    if limits.ra_percent is not None or limits.ra_difference is not None:
        return Criterion("site limit", limits.ra_percent, limits.ra_difference)
    if options.diluent:
        return Criterion("diluent", limits.ra_diluent_percent, limits.ra_diluent_difference)
    difference: float | None
    unlimited = options.units == LB_PER_MMBTU and limits.ra_difference_lb is None and below(mean_pems, limits.ra_low_lb)
    if ppm := own_ppm if unlimited else options.one_ppm:
        high, low = limits.ra_high_ppm * ppm, limits.ra_low_ppm * ppm
        difference, unchecked = limits.ra_difference_ppm * ppm, False
    elif options.units == LB_PER_MMBTU:
        high, low, difference = limits.ra_high_lb, limits.ra_low_lb, limits.ra_difference_lb
        unchecked = below(mean_pems, options.rule.unchecked_below_lb)
    else:
        return None
    if above(mean_pems, high):
        return Criterion(f"mean PEMS above {high:.5g} {options.units}", limits.ra_high_percent)
    if at_least(mean_pems, low):
        basis = f"mean PEMS from {low:.5g} to {high:.5g} {options.units}"
        return Criterion(basis, limits.ra_mid_percent, unchecked=unchecked)
    if difference is None:
        return None
    return Criterion(f"mean PEMS below {low:.5g} {options.units}", None, difference, unchecked)


def audit_criterion(mean_rm: float, options: Options) -> Criterion | None:
    """13.5: 10 % in the 2009 edition; by mean RM value in the 2023 edition."""
    limits, site = options.limits, options.overrides
    if "raa_percent" in site or "raa_difference" in site:
        return Criterion("site limit", site.get("raa_percent"), site.get("raa_difference"))
    if limits.raa_percent is not None:
        return Criterion("any value", limits.raa_percent)
    if options.diluent:
        return Criterion("diluent", None, limits.raa_diluent_difference)
    if ppm := options.one_ppm:
        high, low, difference = (limits.raa_high_ppm * ppm, limits.raa_low_ppm * ppm, limits.raa_difference_ppm * ppm)
    elif options.units == LB_PER_MMBTU:
        high, low, difference = limits.raa_high_lb, limits.raa_low_lb, limits.raa_difference_lb
    else:
        return None
    units, unchecked = options.units, options.units == LB_PER_MMBTU
    if above(mean_rm, high):
        return Criterion(f"mean RM above {high:.5g} {units}", limits.raa_high_percent, None, unchecked)
    if above(mean_rm, low):
        return Criterion(f"mean RM above {low:.5g}, up to {high:.5g} {units}", limits.raa_mid_percent, None, unchecked)
    return Criterion(f"mean RM of {low:.5g} {units} or less", None, difference, unchecked)


def meets(limit: Criterion, percent: float | None, difference: float, mean_rm: float) -> bool:
    within_percent = limit.percent is not None and percent is not None and at_most(abs(percent), limit.percent)
    return within_percent or (limit.difference is not None and at_most(abs(difference), limit.difference, mean_rm))


def relative_accuracy_test(runs: Sequence[Run], options: Options) -> Level:
    """12.2: the RA of one set of two or more runs, judged by 13.1."""
    d = differences(*paired_values(runs))
    divisor = denominator(d.mean_rm, options)
    ra = relative_accuracy(d, divisor)
    limit = criterion(d.mean_pems, options, one_ppm_in(runs, options))
    return Level(
        **asdict(d),
        ra=ra,
        ra_of_mean_rm=relative_accuracy(d, d.mean_rm),
        ra_denominator=divisor,
        ra_criterion=limit,
        ra_status="no_limit" if limit is None else "pass" if meets(limit, ra, d.mean_diff, d.mean_rm) else "fail",
    )


def place(level_name: str) -> str:
    return "over all runs" if level_name == "all" else f"at the {level_name} level"


def accuracy_findings(name: str, level: Level, options: Options) -> Iterator[Finding]:
    """What a reader should know about an RA on which the verdict rests."""
    clause, limit, where = "PS-16 13.1", level.ra_criterion, place(name)
    if limit is None:
        message = (
            f"The {options.edition} edition states no limit for {level.mean_pems:.4g} {options.units} {where}. "
            f"Give the runs in ppm{', or add their RM values in ppm as rm_ppm' * (options.units == LB_PER_MMBTU)}, or "
            "state a site limit (--limit ra_percent=N or --limit ra_difference=N)."
        )
        yield Finding("no_limit", message, clause, "error")
        return
    if level.ra_status == "fail":
        message = f"The relative accuracy test fails {where}: {shortfall(limit, level.ra, level.mean_diff)}."
        yield Finding("ra_failed", message, clause)
        if level.ra is not None and meets(limit, rounded(level.ra, 1), level.mean_diff, level.mean_rm):
            message = (
                f"The RA {where}, {level.ra:.4f} %, would pass if first rounded to one place, as EPA's "
                "Part 75 checking software does. This verdict uses the unrounded value."
            )
            yield Finding("passes_if_rounded", message, clause)
    yield from unchecked_limit(limit, where, clause)
    if level.ra_denominator != level.mean_rm:
        needed = level.ra_status == "pass" and not meets(limit, level.ra_of_mean_rm, level.mean_diff, level.mean_rm)
        message = (
            f"The mean RM value {where} is under {options.limits.standard_denominator_percent:g} % of the "
            "emission standard, so the standard is the RA's denominator."
        )
        if needed:
            message += " With the mean RM value as the denominator, the RA would fail."
        yield Finding("standard_as_denominator", message, "PS-16 12.1", "warning" if needed else "note")


def shortfall(limit: Criterion, percent: float | None, difference: float) -> str:
    parts = []
    if limit.percent is not None:
        if percent is None:
            parts.append(f"the mean RM value is zero, so nothing is within {limit.percent:g} % of it")
        else:
            parts.append(f"{shown_apart(abs(percent), limit.percent, 2)} % exceeds {limit.percent:g} %")
    if limit.difference is not None:
        figure = shown_apart(abs(difference), limit.difference, 3)
        parts.append(f"a mean difference of {figure} exceeds {limit.difference:.7g}")
    return " and ".join(parts)


def unchecked_limit(limit: Criterion, where: str, clause: str) -> Iterator[Finding]:
    if limit.unchecked:
        message = (
            f"The limit applied {where} ({limit.basis}) is [unchecked]: this software's authors have not "
            "checked it against the published text of the 2023 edition. Confirm it before relying on the verdict."
        )
        yield Finding("unchecked_limit", message, clause)


def option_findings(options: Options) -> Iterator[Finding]:
    """Each site override, and anything stated that does not apply."""
    for name, value in options.overrides.items():
        rule = getattr(options.rule.published, name)
        replaces = "the rule's own criterion" if rule is None else f"the rule's {rule:g}"
        yield Finding("limit_overridden", f"The site sets {name} to {value:g} in place of {replaces}.", "PS-16")
    if options.diluent and options.pollutant and options.pollutant not in DILUENTS:
        message = f"Values in percent are judged as a diluent (O2 or CO2). Check that {options.pollutant} is one."
        yield Finding("judged_as_diluent", message, "PS-16 13.1")
    if options.diluent and options.standard:
        message = "A diluent has no emission standard, so the one stated was not used."
        yield Finding("standard_ignored", message, "PS-16 12.1", "note")
