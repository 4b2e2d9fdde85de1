"""What the tester states, held against the runs themselves: the standard, the span, the values and the dates.

The rule takes these on trust, and the bounds here are ours. So a doubt is a warning unless the pass rests on it,
and then the test is invalid, never failed.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from statistics import median

from certification import method19
from certification.fault_codes import CODES
from certification.findings import Finding, Severity
from certification.ps16.options import Options
from certification.ps16.runs import Run, counted, length_of, named, paired_values, zero_tolerance
from certification.units import LB_PER_MMBTU, PERCENT, PPM, base_units

LARGEST_STANDARD = {LB_PER_MMBTU: 10, PPM: 100_000}
LARGEST_NOX_STANDARD_LB = 2
LARGEST_SPAN = {LB_PER_MMBTU: 20, PPM: 1_000_000, PERCENT: 100}
# A clean source may be any distance under a standard or a span up to these, which Subparts D and Db reach.
_ORDINARY_PPM, _ORDINARY_LB = 1000, 1.2
# Beyond those, a pass may not rest on a standard or a span that is more than this many times the highest value.
STANDARD_TIMES, SPAN_TIMES = 100, 10
_OTHER_UNITS_TIMES, _DILUENT_SPAN = 50, 25
# A run is far from its level if its RM value is more than this many times above or below the usual one.
FAR_TIMES = 3
# PS-16 sets no time. These are the 168 and 720 hours that 40 CFR 75 allows a RATA at one load and at several.
LONGEST = {"raa": timedelta(days=7), "rata": timedelta(days=7), "certification": timedelta(days=30)}
# The dry flue gas of any fuel in dscf/mmBtu, and the most O2 in a stack (the turbines' cap of 40 CFR 60.4350).
_LEAST_FD, _GREATEST_FD, _MOST_O2 = 8000.0, 10_500.0, 19.0

# Whether the test passes as it stands, and would not, or only with a larger bias factor, with these runs and options.
RestsUnless = Callable[[Sequence[Run], Options], bool]
FailsWith = Callable[[Sequence[Run]], bool]


def _doubt(code: str, message: str, remedy: str, clause: str, rests: bool) -> Finding:
    severity: Severity = "error" if rests else "warning"
    return Finding(code, f"{message}{' The result rests on it.' * rests} {remedy}", clause, severity)


def _ordinary(options: Options) -> float:
    """The greatest standard or span that needs no explaining. A flame can be all but free of CO and SO2."""
    if options.one_ppm:
        return _ORDINARY_PPM * options.one_ppm
    if options.units == LB_PER_MMBTU:
        return _ORDINARY_LB
    return _DILUENT_SPAN if options.diluent else math.inf if options.pollutant in ("CO", "SO2") else 0.0


def _largest(bounds: Mapping[str, float], options: Options) -> float:
    if options.one_ppm:
        return bounds[PPM] * options.one_ppm
    return bounds.get(base_units(options.units), math.inf)


def check_standard(runs: Sequence[Run], options: Options, rests_unless: RestsUnless) -> Iterator[Finding]:
    """12.1, 12.3: a large standard shrinks the RA and waives the statistical tests."""
    standard, (rm, _), clause = options.emission_standard, paired_values(runs), "PS-16 12.1"
    if not standard:
        return
    nox_rate = options.units == LB_PER_MMBTU and options.pollutant == "NOx"
    stated, remedy = f"{standard:g} {options.units}", f"Give the standard in {options.units}, or leave it out."
    impossible = standard > (LARGEST_NOX_STANDARD_LB if nox_rate else _largest(LARGEST_STANDARD, options))
    if not (impossible or (rm and standard > STANDARD_TIMES * max(rm))):
        return
    rests = rests_unless(runs, replace(options, standard=None))
    message = f"The standard, {stated}, is over {STANDARD_TIMES} times every RM value."
    if impossible:
        yield _doubt("standard_implausible", f"No emission standard is {stated}.", remedy, clause, rests)
    elif rests and standard > _ordinary(options):
        yield _doubt("standard_implausible", message, remedy, clause, rests)
    elif rests:
        message += (
            f" That is usual for a clean source, but the result rests on it: check that it is in {options.units}."
        )
        yield Finding("standard_far_above", message, clause)


def credible_span(runs: Sequence[Run], options: Options) -> float | None:
    """The most of the stated span on which a pass may rest. One far beyond the values is in other units."""
    highest, span = max([*paired_values(runs)[0], 0.0]), options.span or 0.0
    if span <= max(_ordinary(options), SPAN_TIMES * highest):
        return span or None
    if options.diluent:
        return max(SPAN_TIMES * highest, _DILUENT_SPAN)
    return (highest if span > _OTHER_UNITS_TIMES * highest else SPAN_TIMES * highest) or None


def check_span(runs: Sequence[Run], options: Options, rests_unless: RestsUnless) -> Iterator[Finding]:
    """12.3, 12.3.2: a large span loosens the F-test, and waives a diluent's statistical tests."""
    span, clause, (rm, _) = options.span, "PS-16 12.3.2", paired_values(runs)
    if not span:
        return
    stated, remedy = f"{span:g} {options.units}", f"Give the span in {options.units}, or leave it out."
    credible = credible_span(runs, options)
    rests = credible != span and rests_unless(runs, replace(options, span=credible))
    if span > _largest(LARGEST_SPAN, options):
        yield _doubt("span_implausible", f"No span is {stated}.", remedy, clause, rests)
    elif rests:
        message = f"The span, {stated}, is over {SPAN_TIMES} times every RM value."
        yield _doubt("span_implausible", message, remedy, clause, rests)
    elif rm and max(rm) > span:
        coded = [
            run for run in counted(runs) if run.rm == run.pems and (run.rm or 0) > span and -(run.rm or 0) in CODES
        ]
        message = f"An RM value, {max(rm):g}, is above the span of {stated}."
        message += " The PEMS has the very same value, as if it were a code for no reading." if coded else ""
        rests = bool(coded) and rests_unless([run for run in runs if run not in coded], options)
        yield _doubt("above_span", message, "Check the span and the units.", clause, rests)


def check_stack_gas(runs: Sequence[Run], options: Options) -> Iterator[Finding]:
    """8.2.7: the reference method sampled the gas of a unit that was running."""
    clause, (rm, _) = "PS-16 8.2.7", paired_values(runs)
    if rm and not any(rm):
        # A clean flame can leave no CO or SO2 to measure, but never no NOx or diluent.
        impossible = options.diluent or options.pollutant == "NOx"
        message = "Every RM value is zero. Check that the unit ran and that the analyser sampled the stack."
        yield Finding("reference_zero", message, clause, "error" if impossible else "warning")
    if options.pollutant == "O2" and rm and min(rm) > method19.O2_IN_AIR - 0.5:
        message = "Every RM value is at or above the O2 of air. Check the units, and that the unit ran."
        yield Finding("reference_is_air", message, clause, "error")


def check_far_runs(runs: Sequence[Run], options: Options, fails_with: FailsWith) -> Iterator[Finding]:
    """12.2, 12.3.3: one run far from its level, such as 9999 in both columns, inflates the mean RM and lifts r."""
    used = counted(runs)
    usual = {level: median(run.rm or 0 for run in used if run.level == level) for level in {run.level for run in used}}
    far = [run for run in used if not usual[run.level] / FAR_TIMES <= (run.rm or 0) <= usual[run.level] * FAR_TIMES]
    # Near zero, a ratio says nothing.
    far = [run for run in far if abs((run.rm or 0) - usual[run.level]) > zero_tolerance(used, options) / 2]
    coded = [run for run in far if run.rm == run.pems]
    for doubted, severity in ((coded, "error"), (far, "warning")):
        if doubted and fails_with([run for run in runs if run not in doubted]):
            first = doubted[0]
            message = (
                f"{named(doubted)} lay far from the rest (an RM value of {first.rm:g}, where {usual[first.level]:g} is "
                "usual), and the other runs alone would fail. Check that the values were measured."
            )
            yield Finding("rests_on_far_runs", message, "PS-16 8.2.7", severity)  # type: ignore[arg-type]
            return


def rates_at(ppm: float, options: Options) -> tuple[float, float]:
    """The least and the greatest lb/mmBtu that a concentration can be, by Method 19."""
    gases = [options.pollutant] if options.pollutant in method19.POUNDS_PER_SCF else list(method19.POUNDS_PER_SCF)
    least = min(float(method19.rate_by_o2(ppm, 0, str(gas), _LEAST_FD)) for gas in gases)
    return least, max(float(method19.rate_by_o2(ppm, _MOST_O2, str(gas), _GREATEST_FD)) for gas in gases)


def check_concentrations(runs: Sequence[Run], options: Options, rests_unless: RestsUnless) -> Iterator[Finding]:
    """12.3: ppm values ease the statistical tests of a rate, so they must be able to give that rate."""
    if options.units != LB_PER_MMBTU:
        return
    # Half a ppm allows for the rounding of either value.
    unlike = [
        run
        for run in counted(runs)
        if run.rm_ppm is not None
        and not min(rates_at(run.rm_ppm - 0.5, options)) <= (run.rm or 0) <= max(rates_at(run.rm_ppm + 0.5, options))
    ]
    if unlike:
        message = (
            f"{named(unlike)} gave RM values in ppm and in lb/mmBtu that disagree: no fuel and no O2 level make "
            f"{unlike[0].rm_ppm:g} ppm into {unlike[0].rm:g} lb/mmBtu."
        )
        rests = rests_unless([replace(run, rm_ppm=None) if run in unlike else run for run in runs], options)
        yield _doubt("ppm_implausible", message, "Correct them.", "PS-16 12.3", rests)


def check_numbering(runs: Sequence[Run]) -> Iterator[Finding]:
    """8.2.2: all runs are reported, so that the limit on rejections can be checked."""
    numbers: dict[str | None, set[int]] = {}
    for run in runs:
        if (number := run.run.removesuffix(".0")).isdecimal() and len(number) < 4:
            numbers.setdefault(run.level, set()).add(int(number))
    listed = set().union(*numbers.values())
    restarts = sum(map(len, numbers.values())) > len(listed)
    lacking = {
        n for own in numbers.values() for n in range(min(own), max(own)) if n not in (own if restarts else listed)
    }
    # Many more numbers than runs are a scheme of the tester's, such as 101 and 201.
    if 0 < len(lacking) <= len(runs):
        message = (
            f"The runs' numbers skip {', '.join(map(str, sorted(lacking)))}. Every run must be reported: list a "
            "rejected one with used = no."
        )
        yield Finding("runs_unreported", message, "PS-16 8.2.2")


def is_drawn_out(test: str, runs: Sequence[Run]) -> bool:
    return length_of(runs) > LONGEST[test]


def check_dates(test: str, runs: Sequence[Run]) -> Iterator[Finding]:
    if is_drawn_out(test, runs):
        message = (
            f"The used runs are spread over {length_of(runs).days:,} days, and one test takes at most about "
            f"{LONGEST[test].days}. Check their dates. In a QA history it counts for the quarter of its first run."
        )
        yield Finding("test_drawn_out", message, "PS-16 8.2.7")
