"""Procedure 2, 10.4(5), 10.4(6) and 10.6: the relative response and response correlation audits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Unpack

from certification.cems.procedure2.correlation import Stated, active_correlation
from certification.cems.procedure2.limits import Procedure2Limits, Text
from certification.cems.ps11.correlation import correlate, three_levels
from certification.cems.ps11.models import Equation
from certification.cems.results import (
    Failure,
    Figures,
    Line,
    Parts,
    broken,
    criterion,
    judged,
    no_less_than,
    no_more_than,
    result_of,
)
from certification.cems.rows import (
    Positive,
    Run,
    at,
    despite_rejections,
    enough_runs,
    made_together,
    pairs,
    run_times,
    shown,
    standard_in_scale,
)
from certification.comparing import at_least, at_most
from certification.findings import Finding


def in_the_area(response: float, rm: float, equation: Equation, offset: float) -> bool:
    """10.4(5): a run lies between two lines parallel to the correlation, ± 25 % of the emission limit from it.

    The federal text extends the line down to the audit's lowest response; the state text has an in-range criterion.
    """
    predicted = equation.predict(response)
    return predicted is not None and at_most(abs(rm - predicted), offset)


def independent_audit(
    runs: Sequence[Run], equation: Equation, standard: float, stated: Stated, limits: Procedure2Limits, clause: str
) -> Parts:
    """An audit has runs of its own, made after those of the correlation, and a limit in the same units."""
    earlier = stated.get("correlation", ())
    known, used = set(zip(*pairs(earlier), strict=True)), [run for run in runs if run.used]
    copied = [run for run in used if (run.response, run.rm) in known]
    if len(copied) > len(used) / 2:
        yield broken("runs_not_new", f"{at(copied)}: these are runs of the correlation itself. Make new ones.", clause)
    yield from made_together(runs, clause)
    before, times = run_times(earlier), run_times(runs)
    if before and times and times[0].replace(tzinfo=None) < before[-1].replace(tzinfo=None):
        message = "The audit begins before the correlation test ended. Give the correlation that was then in use."
        yield broken("audit_before_correlation", message, clause)
    highest = max([*pairs(runs)[1], *(equation.predict(x) or 0 for x in (equation.lowest, equation.highest))])

    def passes_with(limit: float) -> bool:
        return all(
            in_the_area(x, y, equation, limit * limits.band_percent / 100) for x, y in zip(*pairs(runs), strict=True)
        )

    yield from standard_in_scale(standard, highest, limits.standard_multiple, clause, passes_with)


def against_the_correlation(
    runs: Sequence[Run],
    needed: float,
    equation: Equation,
    offset: float,
    in_band: float,
    in_range: float | None,
    clause: str,
) -> Parts:
    """`in_band` and `in_range` are the least percentages of the runs; only the state text has the second.

    With fewer runs than are `needed`, the audit fails for good if it would with perfect runs for the rest.
    """
    yield Figures(equation=equation, offset=offset)
    for run in runs:
        predicted = None if run.response is None else equation.predict(run.response)
        difference = None if predicted is None or run.rm is None else run.rm - predicted
        inside = None if run.response is None or run.rm is None else in_the_area(run.response, run.rm, equation, offset)
        yield Line("runs", **shown(run), predicted=predicted, difference=difference, in_band=inside)
    x, y = pairs(runs)
    if not x:
        yield broken("no_runs", "No run is used.", clause)
        return
    whole = max(len(x), needed)
    lost = not at_most(max(x), equation.highest)
    yield criterion("Greatest response, against the correlation's", clause, no_more_than(max(x), equation.highest))
    if in_range is not None:
        within = sum(at_least(value, equation.lowest) and at_most(value, equation.highest) for value in x)
        name = f"Responses within the correlation's range ({within} of {len(x)})"
        yield criterion(name, clause, no_less_than(within / len(x) * 100, in_range, "%"))
        lost = lost or not at_least(100 - (len(x) - within) / whole * 100, in_range)
    elif not at_least(min(x), equation.lowest):
        message = f"The correlation line is extended from a response of {equation.lowest:g} down to {min(x):g}."
        yield Finding("line_extended", message, clause, "note")
    within = sum(in_the_area(response, rm, equation, offset) for response, rm in zip(x, y, strict=True))
    name = f"Runs within the band ({within} of {len(x)})"
    yield criterion(name, clause, no_less_than(within / len(x) * 100, in_band, "%"))
    lost = lost or not at_least(100 - (len(x) - within) / whole * 100, in_band)
    if lost and len(x) > needed / 2:
        yield Failure()
    if any(equation.predict(response) is None for response in x):
        message = f"The {equation.model} correlation is undefined at some responses; those runs are outside the band."
        yield Finding("correlation_undefined", message, clause)


def _with_the_rejected(
    runs: Sequence[Run], most_rejected: float, equation: Equation, judge: Callable[[Sequence[Run]], Parts]
) -> Parts:
    def off_the_line(run: Run) -> float:
        predicted = equation.predict(run.response or 0)
        return math.inf if predicted is None else abs((run.rm or 0) - predicted)

    yield from judge(runs)
    yield from despite_rejections(runs, most_rejected, off_the_line, judge)


@judged
def relative_response_audit(
    runs: Sequence[Run],
    limits: Procedure2Limits,
    *,
    standard: Positive,
    text: Text = "federal",
    **stated: Unpack[Stated],
) -> Parts:
    """Relative response audit (RRA): three runs against the correlation."""
    active = active_correlation(stated, standard, limits)
    offset, in_range = standard * limits.band_percent / 100, limits.rra_in_range_percent if text == "state" else None

    def judge(own: Sequence[Run]) -> Parts:
        in_band, clause = limits.rra_in_band_percent, "Procedure 2, 10.4(6)"
        return against_the_correlation(own, limits.rra_runs, active.equation, offset, in_band, in_range, clause)

    parts = [
        *active.findings,
        *enough_runs(runs, limits.rra_runs, limits.rra_rejected_runs, "Procedure 2, 10.3(6)"),
        *independent_audit(runs, active.equation, standard, stated, limits, "Procedure 2, 10.3(6)"),
        *_with_the_rejected(runs, limits.rra_rejected_runs, active.equation, judge),
    ]
    yield from parts
    if result_of(parts).failed:
        message = "The monitor is out of control. Correct it and repeat the RRA; if no RRA can pass, perform an RCA."
        yield Finding("next_step", message, "Procedure 2, 10.5(1)")


@judged
def response_correlation_audit(
    runs: Sequence[Run],
    limits: Procedure2Limits,
    *,
    standard: Positive,
    text: Text = "federal",
    **stated: Unpack[Stated],
) -> Parts:
    """Response correlation audit (RCA), and the steps after one that fails."""
    active = active_correlation(stated, standard, limits)
    offset, in_range = standard * limits.band_percent / 100, limits.rca_in_range_percent if text == "state" else None
    concentrations = pairs(runs)[1]

    def judge(own: Sequence[Run]) -> Parts:
        in_band, clause = limits.rca_in_band_percent, "Procedure 2, 10.4(5)"
        return against_the_correlation(own, limits.rca_runs, active.equation, offset, in_band, in_range, clause)

    parts = [
        *active.findings,
        *enough_runs(runs, limits.rca_runs, limits.rejected_runs, "Procedure 2, 10.3(8)"),
        *(three_levels(concentrations, limits) if concentrations else ()),
        *independent_audit(runs, active.equation, standard, stated, limits, "Procedure 2, 10.3(8)"),
        *_with_the_rejected(runs, limits.rejected_runs, active.equation, judge),
    ]
    yield from parts
    if result_of(parts).verdict == "fail":
        yield from after_a_failed_rca(runs, standard, stated, limits)


def after_a_failed_rca(runs: Sequence[Run], standard: float, stated: Stated, limits: Procedure2Limits) -> Parts:
    """10.6: (1) correlate the old and the RCA's runs together; (2) else the RCA's alone; (3) else find the cause."""
    if "correlation" not in stated:
        message = (
            "The monitor is out of control. The next step refits the correlation: give its runs with --correlation."
        )
        yield Finding("next_step", message, "Procedure 2, 10.6(1)")
        return
    # The two tests number their runs apart, and each has had its own rejected runs counted.
    combined = [replace(run, run=None, start=None, end=None) for run in (*stated["correlation"], *runs) if run.used]
    steps = (
        (1, "the old and the RCA's runs together", combined, limits.runs),
        (2, "the RCA's runs", runs, limits.rca_runs),
    )
    for step, data, chosen, least in steps:
        test = result_of(correlate(chosen, limits, least, limits.rejected_runs, standard, stated.get("low_emitting")))
        best = test.figures.get("models", {}).get(test.figures.get("model"))
        figures = {name: getattr(best, name, None) for name in ("model", "n", "r", "ci_percent", "ti_percent")}
        yield Line("steps", step=f"10.6({step})", **figures, status=test.verdict)
        if test.verdict == "pass":
            yield Figures(revised_equation=Equation(best.model, best.b0, best.b1, best.b2, best.lowest, best.highest))
            yield from (finding for finding in test.findings if finding.severity == "warning")
            message = f"The RCA fails, but a {best.model} correlation of {data} meets PS-11. Use it from now on."
            yield Finding("next_step", message, f"Procedure 2, 10.6({step})")
            return
    message = (
        f"No revised correlation meets PS-11. Within {limits.failed_rca_days:g} days of the RCA: inspect and repair "
        "the monitor and repeat the RCA; or move or replace it and make a new correlation test; failing those, "
        "petition for an alternative."
    )
    yield Finding("next_step", message, "Procedure 2, 10.6(3)")
