"""PS-18 11.9, 12.5, 12.6 and 13.4: stratification and relative accuracy."""

from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import median
from typing import Literal

from certification.cems.ps18.limits import Ps18Limits
from certification.cems.results import (
    Comparison,
    Figures,
    Line,
    Part,
    Parts,
    beyond_rescue,
    broken,
    criterion,
    judged,
    no_less_than,
    no_more_than,
    percent_of,
    requirement,
)
from certification.cems.rows import (
    Positive,
    Row,
    Run,
    at,
    despite_rejections,
    enough_runs,
    listed,
    made_together,
    pairs,
    shown,
    standard_in_scale,
)
from certification.comparing import below
from certification.findings import Finding
from certification.statistics import differences, mean

PPM_PER_MG_DSCM = 0.662  # 12.6.2
# A value in both columns is a code for no reading if it is at least this, and this many times the usual value.
_LEAST_CODE, _CODE_TIMES = 99, 10


@dataclass(frozen=True, kw_only=True)
class TraversePoint(Row):
    point: str | None = None
    concentration: float


def stratification(concentration: float, mean_concentration: float) -> float | None:
    """Eq. 8: St = |concentration at the point − mean of all points| / mean × 100."""
    return percent_of(abs(concentration - mean_concentration), mean_concentration)


@judged
def stratification_test(
    points: Sequence[TraversePoint],
    limits: Ps18Limits,
    *,
    gas: Literal["HCl", "SO2"] = "HCl",
    duct: Literal["circular", "rectangular"] = "circular",
    sampling: Literal["single-point", "short-line"] = "single-point",
) -> Parts:
    """Stratification test: whether the reference method may sample at one point, or on the short line."""
    needed = limits.circular_points if duct == "circular" else limits.rectangular_points
    yield requirement("Traverse points", "PS-18 11.9.3.2.1", no_less_than(len(points), needed))
    if twice := [name for name, times in Counter(row.point for row in points if row.point).items() if times > 1]:
        message = f"Traverse points are named twice: {listed(twice)}. Give each once, with its port, like A1 and B1."
        yield broken("point_repeated", message, "PS-18 11.9.3.2.1")
    average = mean([row.concentration for row in points])
    names = [row.point or f"row {row.row}" for row in points]
    off = [abs(row.concentration - average) for row in points]
    for name, row in zip(names, points, strict=True):
        percent = stratification(row.concentration, average)
        yield Line("points", point=name, concentration=row.concentration, stratification_percent=percent)

    def within(percent: float, ppm: float) -> list[Comparison]:
        return [
            no_more_than(percent_of(max(off), average), percent, "% of the mean"),
            no_more_than(max(off), ppm, "ppm"),
        ]

    single = within(
        limits.single_point_percent, limits.single_point_hcl_ppm if gas == "HCl" else limits.single_point_so2_ppm
    )
    short = within(limits.short_line_percent, limits.short_line_hcl_ppm if gas == "HCl" else limits.short_line_so2_ppm)
    if any(comparison.met for comparison in single):
        yield Figures(
            stream="unstratified", may_sample="at a single point", nearest_the_mean=names[off.index(min(off))]
        )
    elif any(comparison.met for comparison in short):
        yield Figures(stream="minimally stratified", may_sample="on the 3-point short line")
    else:
        yield Figures(stream="stratified", may_sample="at 12 or 6 points, or on the 3-point long line")
    yield Figures(mean_concentration=average)
    if not (single[0].met or short[0].met) and short[1].high is not None and below(average, short[1].high):
        message = f"There is so little {gas} that the ppm limits could hardly be missed, however the gas is mixed."
        yield Finding("too_little_gas", message, "PS-18 11.9.3.2")
    clause, either = ("PS-18 11.9.3.2.5", single) if sampling == "single-point" else ("PS-18 11.9.3.2.6", short)
    yield criterion(f"Greatest difference from the mean, for {sampling} sampling", clause, *either)


def reference_method_runs(
    runs: Sequence[Run],
    least: float,
    limits: Ps18Limits,
    method_26a: bool,
    rm_in_mg: bool,
    clause: str,
    accuracy: Callable[[Sequence[float], Sequence[float]], Parts],
) -> Generator[Part, None, list[float]]:
    """11.9.1.1, 11.9.6 and 12.6.2. `accuracy` judges the responses against the RM values, which are returned."""
    yield from enough_runs(runs, least, limits.rejected_runs, clause)
    yield from made_together(runs, clause)
    if coded := _codes(runs):
        message = f"{at(coded)}: both columns have one value far from the rest, like a code for no reading. Correct it."
        yield broken("not_measured", message, clause)
        runs = [replace(run, response=None, rm=None) if run in coded else run for run in runs]
    if method_26a:
        used = [run for run in runs if run.used]
        minutes = [(run.end - run.start).total_seconds() / 60 for run in used if run.start and run.end]
        shortest = min(minutes) if used and len(minutes) == len(used) else None
        name = "Shortest run, from its start and end"
        yield requirement(name, "PS-18 11.9.1.1", no_less_than(shortest, limits.method_26a_minutes, "min"))
    if rm_in_mg:
        runs = [replace(run, rm=None if run.rm is None else run.rm * PPM_PER_MG_DSCM) for run in runs]
    for run in runs:
        yield Line(
            "runs", **shown(run), difference=None if run.rm is None or run.response is None else run.rm - run.response
        )
    yield from accuracy(*pairs(runs))
    yield from despite_rejections(
        runs,
        limits.rejected_runs,
        lambda run: abs((run.rm or 0) - (run.response or 0)),
        lambda own: accuracy(*pairs(own)),
    )
    return pairs(runs)[1]


def _codes(runs: Sequence[Run]) -> list[Run]:
    """Such a run would raise the mean RM value, against which any error looks small."""
    far = max(_LEAST_CODE, _CODE_TIMES * median(map(abs, pairs(runs)[1] or [0])))
    return [run for run in runs if run.used and run.rm == run.response and abs(run.rm or 0) >= far]


def alternatives(
    error: float, mean_rm: float, standard: float | None, percent: float, alternative: float, limits: Ps18Limits
) -> Iterator[Comparison]:
    """13.4: as a percentage of the mean RM value; or of the standard, where that mean is under 75 % of it."""
    yield no_more_than(percent_of(error, mean_rm), percent, "% of the mean RM value")
    if standard and below(mean_rm, standard * limits.ra_alternative_under_percent / 100):
        yield no_more_than(percent_of(error, standard), alternative, "% of the emission limit")


def usable_standard(
    standard: float | None, response: Sequence[float], rm: Sequence[float], met: bool, limits: Ps18Limits
) -> Generator[Part, None, float | None]:
    """The standard for the alternative, unless the result would rest on one that is out of scale with the runs."""
    if standard and not met:
        highest = max(map(abs, (*response, *rm)))
        if unfit := list(standard_in_scale(standard, highest, limits.standard_multiple, "PS-18 13.4.1")):
            yield from unfit
            return None
    return standard


def relative_accuracy(
    response: Sequence[float], rm: Sequence[float], standard: float | None, limits: Ps18Limits
) -> Parts:
    """Eq. 9 to 14: d = RM − CEMS; CC = t · Sd / √n; RA = (|mean d| + CC) / mean RM × 100."""
    if len(rm) < 2:
        yield broken("too_few_runs", "A standard deviation needs at least 2 runs.", "PS-18 12.6.5")
        return
    d = differences(rm, response)
    error, bounds = abs(d.mean_diff) + d.cc, (limits.ra_percent, limits.ra_alternative_percent)
    met = next(alternatives(error, d.mean_rm, None, *bounds, limits)).met
    standard = yield from usable_standard(standard, response, rm, met, limits)
    either = list(alternatives(error, d.mean_rm, standard, *bounds, limits))
    # More runs would narrow the confidence coefficient, so a short test fails for good only by its mean difference.
    certain = error if d.n >= limits.runs else abs(d.mean_diff)
    yield from beyond_rescue(alternatives(certain, d.mean_rm, standard, *bounds, limits), d.n, limits.runs)
    yield Figures(
        n=d.n, mean_rm=d.mean_rm, mean_response=d.mean_pems, mean_diff=d.mean_diff, sd_diff=d.sd_diff, t=d.t, cc=d.cc
    )
    yield Figures(ra=either[0].value, ra_of_standard=either[1].value if len(either) > 1 else None)
    yield criterion("Relative accuracy", "PS-18 13.4", *either)
    yield from which_alternative(either, standard, "PS-18 13.4.1")


def which_alternative(either: Sequence[Comparison], standard: float | None, clause: str) -> Parts:
    if not either[0].met and either[-1].met:
        message = "The result passes only with the emission standard as the denominator."
        yield Finding("standard_as_denominator", message, clause)
    elif not either[0].met and not standard:
        message = "With --standard, a low mean RM value may be judged by the alternative calculation."
        yield Finding("alternative_not_tried", message, clause, "note")


@judged
def relative_accuracy_test(
    runs: Sequence[Run],
    limits: Ps18Limits,
    *,
    standard: Positive | None = None,
    method_26a: bool = False,
    rm_in_mg: bool = False,
) -> Parts:
    """Relative accuracy (RA) test, with the alternative for low emissions."""
    accuracy = partial(relative_accuracy, standard=standard, limits=limits)
    yield from reference_method_runs(runs, limits.runs, limits, method_26a, rm_in_mg, "PS-18 11.9.6", accuracy)
