"""The correlation that an audit is held against: from its runs, or from its coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypedDict

from certification.cems.procedure2.limits import Procedure2Limits
from certification.cems.ps11.correlation import YesNo, correlate
from certification.cems.ps11.models import Equation, Model
from certification.cems.results import broken, result_of
from certification.cems.rows import Run
from certification.findings import Finding, OptionsError


class Stated(TypedDict, total=False):
    """Either `correlation`, the runs of the PS-11 test, or `model` and the numbers."""

    correlation: Sequence[Run]
    model: Model
    low_emitting: YesNo
    b0: float
    b1: float
    b2: float
    lowest: float
    highest: float


@dataclass(frozen=True)
class Active:
    equation: Equation
    findings: tuple[Finding, ...] = ()


def active_correlation(stated: Stated, standard: float, limits: Procedure2Limits, *, with_range: bool = True) -> Active:
    """`with_range` says that the audit needs the least and greatest responses of the correlation test."""
    if "correlation" in stated:
        if numbers := [f"--{name}" for name in ("b0", "b1", "b2", "lowest", "highest") if name in stated]:
            raise OptionsError([f"--correlation and {', '.join(numbers)} both state the correlation. Give one."])
        return _from_runs(stated, standard, limits)
    needed = ["model", "b0", "b1", *["b2"] * (stated.get("model") == "polynomial"), *["lowest", "highest"] * with_range]
    if missing := [f"--{name}" for name in needed if name not in stated]:
        raise OptionsError(
            [f"The audit needs the monitor's correlation: give --correlation with its runs, or {', '.join(missing)}."]
        )
    if "b2" in stated and stated["model"] != "polynomial":
        raise OptionsError([f"The {stated['model']} model has no --b2. Leave it out, or give --model polynomial."])
    lowest, highest = stated.get("lowest", 0), stated.get("highest", 0)
    if with_range and lowest >= highest:
        raise OptionsError([f"--highest ({highest:g}) must be above --lowest ({lowest:g})."])
    return Active(Equation(stated["model"], stated["b0"], stated["b1"], stated.get("b2"), lowest, highest))


def _from_runs(stated: Stated, standard: float, limits: Procedure2Limits) -> Active:
    # A correlation that 10.6 revised may have as few runs as an RCA, or the rejected runs of several tests.
    runs = [run for run in stated["correlation"] if run.used]
    test = result_of(
        correlate(
            runs,
            limits,
            limits.rca_runs,
            limits.rejected_runs,
            standard,
            stated.get("low_emitting"),
            stated.get("model"),
        )
    )
    if "model" not in test.figures:
        raise OptionsError(f"--correlation: {finding.message}" for finding in test.findings)
    fit = test.figures["models"][test.figures["model"]]
    findings = []
    if test.verdict != "pass":
        message = f"The correlation's runs do not meet PS-11 with the {fit.model} model. Its own test says why."
        findings.append(broken("correlation_not_acceptable", message, "PS-11 13.2"))
    if "model" not in stated:
        message = f"The {fit.model} model was taken, as PS-11 selects. Check that the monitor uses it."
        findings.append(Finding("model_selected", message, "PS-11 12.4", "note"))
    return Active(Equation(fit.model, fit.b0, fit.b1, fit.b2, fit.lowest, fit.highest), tuple(findings))
