"""PS-11 8.6, 12.4 and 13.2: the correlation test."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Literal

from certification.cems.ps11.limits import CorrelationLimits
from certification.cems.ps11.models import MODELS, Fit, Model, fit, why_undefined
from certification.cems.results import (
    Criterion,
    Failure,
    Figures,
    Line,
    Parts,
    broken,
    criterion,
    judged,
    more_than,
    no_less_than,
    no_more_than,
    requirement,
)
from certification.cems.rows import Positive, Run, enough_runs, pairs, shown, standard_in_scale
from certification.comparing import above, at_least, at_most, equal, rounded
from certification.findings import Finding

YesNo = Literal["yes", "no"]


@dataclass(frozen=True)
class Candidate(Fit):
    """A fit beside 13.2 and 12.4(3). `extremum` is the response at a polynomial's minimum or maximum."""

    ci_percent: float
    ti_percent: float | None
    extremum: float | None
    criteria: tuple[Criterion, ...]
    status: Literal["pass", "fail"]


def three_levels(concentrations: Sequence[float], limits: CorrelationLimits) -> Parts:
    """8.6: runs at 0 to 50, 25 to 75 and 50 to 100 % of the highest PM concentration. A run counts in one level.

    Each level in turn takes the lowest runs that are left in it, which finds an assignment if there is one.
    """
    highest, left = max(concentrations), sorted(concentrations)
    levels = ((0, limits.level_1_to), (limits.level_2_from, limits.level_2_to), (limits.level_3_from, 100))
    for number, (low, high) in enumerate(levels, start=1):
        least, most = highest * low / 100, highest * high / 100
        # Level 1 begins at "no PM", which a blank correction can put under zero.
        free = [y for y in left if at_most(y, most) and (number == 1 or at_least(y, least))]
        name = f"Runs at level {number} ({low:g} to {high:g} % of the highest PM) that no lower level needs"
        yield requirement(name, "PS-11 8.6", no_less_than(len(free), limits.level_runs))
        for y in free[: int(limits.level_runs)]:
            left.remove(y)


def is_low_emitting(concentrations: Sequence[float], standard: float, limits: CorrelationLimits) -> bool:
    """13.2(1): unless the tester says, a source is low-emitting if no run is above 50 % of its emission limit."""
    return at_most(max(concentrations), standard * limits.low_emitting_percent / 100)


def contradicts_low_emitting(concentrations: Sequence[float], standard: float, limits: CorrelationLimits) -> bool:
    """13.2(1): a test may raise PM for its top level, but not above the limit, nor for over a third of its runs."""
    raised = sum(above(value, standard * limits.low_emitting_percent / 100) for value in concentrations)
    return raised > len(concentrations) / 3 or above(max(concentrations), standard)


def extremum(polynomial: Fit) -> float | None:
    """Eq. 11-48: the polynomial's minimum or maximum is at the response −b1 / (2 · b2)."""
    curvature = (polynomial.b2 or 0) * (polynomial.highest - polynomial.lowest)
    return None if not polynomial.b2 or equal(curvature, 0, polynomial.b1) else -polynomial.b1 / (2 * polynomial.b2)


def extremum_check(polynomial: Fit, limits: CorrelationLimits) -> Iterator[Criterion]:
    """12.4(3): a minimum lies at or below the lowest response, and a maximum above 125 % of the highest."""
    if (response := extremum(polynomial)) is None:
        return
    if (polynomial.b2 or 0) > 0:
        yield criterion("Response at the minimum", "PS-11 12.4(3)", no_more_than(response, polynomial.lowest))
    else:
        beyond = max(polynomial.highest * limits.maximum_beyond_percent / 100, polynomial.highest)
        yield criterion("Response at the maximum", "PS-11 12.4(3)", more_than(response, beyond))


def performance_criteria(found: Fit, standard: float, least_r: float, limits: CorrelationLimits) -> Candidate:
    """Eq. 11-10 and 11-13: CI% = CI / EL × 100 and TI% = TI / EL × 100, where EL is the emission limit."""
    ci, ti = found.ci / standard * 100, None if found.ti is None else found.ti / standard * 100
    units = "% of the emission limit"
    criteria = (
        criterion("Correlation coefficient", "PS-11 13.2(1)", no_less_than(found.r, least_r)),
        criterion("Confidence half range", "PS-11 13.2(2)", no_more_than(ci, limits.confidence_percent, units)),
        criterion("Tolerance half range", "PS-11 13.2(3)", no_more_than(ti, limits.tolerance_percent, units)),
        *extremum_check(found, limits),
    )
    status: Literal["pass", "fail"] = "pass" if all(item.status == "pass" for item in criteria) else "fail"
    return Candidate(
        **asdict(found), ci_percent=ci, ti_percent=ti, extremum=extremum(found), criteria=criteria, status=status
    )


def best_model(candidates: Sequence[Candidate]) -> Candidate:
    """12.4: of the models that meet every criterion, the one with the greatest r.

    If none does, the greatest r of all shows why. Of equals, the first is the simplest.
    """
    return max(candidates, key=lambda candidate: (candidate.status == "pass", rounded(candidate.r, 10)))


def evaluate_models(
    runs: Sequence[Run], limits: CorrelationLimits, standard: float, low_emitting: YesNo | None, model: Model | None
) -> Parts:
    x, y = pairs(runs)
    if not x:
        yield broken("no_model", "No run is used, so no model can be fitted.", "PS-11 12.3")
        return
    low = low_emitting == "yes" if low_emitting else is_low_emitting(y, standard, limits)
    if low and contradicts_low_emitting(y, standard, limits):
        message = (
            f"The source is stated to be low-emitting, but its runs reach {max(y) / standard * 100:.0f} % of the "
            "limit and do not bear that out. The usual limit on r applies."
        )
        yield Finding("not_low_emitting", message, "PS-11 13.2(1)")
        low = False
    least_r = limits.low_emitting_correlation if low else limits.correlation
    models: dict[Model, Candidate] = {}
    for name in MODELS:
        if reason := why_undefined(name, x, y):
            yield Finding("model_undefined", f"The {name} model was not fitted: {reason}.", "PS-11 12.3", "note")
        else:
            models[name] = performance_criteria(fit(name, x, y), standard, least_r, limits)
    yield Figures(n=len(x), low_emitting=low, models=models)
    if not models or (model and model not in models):
        yield broken("no_model", f"{f'The {model} model cannot' if model else 'No model can'} be fitted.", "PS-11 12.3")
        return
    best = best_model(list(models.values()))
    chosen = models[model] if model else best

    def passes_with(limit: float) -> bool:
        return performance_criteria(fit(chosen.model, x, y), limit, limits.correlation, limits).status == "pass"

    yield from standard_in_scale(standard, max(y), limits.standard_multiple, "PS-11 13.2", passes_with)
    yield Figures(model=chosen.model)
    yield from chosen.criteria
    if chosen is not best and best.status == "pass":
        message = f"The {chosen.model} model was asked for; 12.4 selects the {best.model} model (r = {best.r:.4f})."
        yield Finding("not_the_best_model", message, "PS-11 12.4")
    yield from _what_it_rests_on(chosen, low, limits)
    for run in runs:
        predicted = None if run.response is None else chosen.predict(run.response)
        residual = None if predicted is None or run.rm is None else run.rm - predicted
        yield Line("runs", **shown(run), predicted=predicted, residual=residual)


def _what_it_rests_on(chosen: Candidate, low_emitting: bool, limits: CorrelationLimits) -> Parts:
    if low_emitting and chosen.status == "pass" and not at_least(chosen.r, limits.correlation):
        message = (
            f"r = {chosen.r:.4f} passes only for a low-emitting source. Confirm that the source stays at or under "
            f"{limits.low_emitting_percent:g} % of its limit, or give --low-emitting no."
        )
        yield Finding("rests_on_low_emitting", message, "PS-11 13.2(1)")
    if (chosen.predict(chosen.highest) or 0) < (chosen.predict(chosen.lowest) or 0):
        message = "PM falls as the response rises. PS-11's r has no sign; check that this monitor works that way."
        yield Finding("falling_correlation", message, "PS-11 12.3")
    if chosen.model != "polynomial":
        message = (
            "The least-squares fit and Eq. 11-14 for r have not been checked against the published text; "
            "r takes the form of Eq. 11-33, which is slightly under Pearson's r."
        )
        yield Finding("unchecked_equation", message, "PS-11 12.3(1)", "note")


def correlate(
    runs: Sequence[Run],
    limits: CorrelationLimits,
    least_runs: float,
    most_rejected: float,
    standard: float,
    low_emitting: YesNo | None,
    model: Model | None = None,
) -> Parts:
    yield from enough_runs(runs, least_runs, most_rejected, "PS-11 8.6")
    if concentrations := pairs(runs)[1]:
        yield from three_levels(concentrations, limits)
    judgement = list(evaluate_models(runs, limits, standard, low_emitting, model))
    yield from judgement
    if len(concentrations) >= least_runs and any(getattr(part, "status", None) == "fail" for part in judgement):
        yield Failure()


@judged
def correlation_test(
    runs: Sequence[Run],
    limits: CorrelationLimits,
    *,
    standard: Positive,
    low_emitting: YesNo | None = None,
    model: Model | None = None,
) -> Parts:
    """Correlation test: five models, their half ranges and r, and the choice among them."""
    yield from correlate(runs, limits, limits.runs, limits.rejected_runs, standard, low_emitting, model)
