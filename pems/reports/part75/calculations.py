"""The intermediate figures that 40 CFR 75.41(b) and 75.48(a)(3) ask for."""

from collections.abc import Callable, Iterator

from certification.part75 import DataSet, Options
from certification.part75.adjustment import TimeDependency, mean_inflation
from certification.part75.autocorrelation import CRITICAL_Z
from certification.part75.lognormality import Normality
from certification.part75.precision import Precision
from pems.base.figures import NONE, figure, fixed, stated
from pems.reports.part75.results import status_mark
from pems.reports.render.document import Cell, Step, Table

_DIGITS = 5


def _n(value: float | None) -> str:
    return figure(value, _DIGITS)


def _yes(met: bool) -> str:
    return "yes" if met else "no"


def _p(value: float) -> str:
    return "< 0.0001" if value < 0.0001 else fixed(value, 4)


def normality_table(data_set: DataSet, options: Options) -> Table:
    limits = options.limits
    lines: dict[tuple[str, str], Callable[[Normality], str]] = {
        ("Shapiro-Wilk W", f"≥ {stated(limits.shapiro_w)}"): lambda found: fixed(found.w, 4),
        ("Its significance, p", ""): lambda found: _p(found.p),
        ("Modes of the smoothed histogram", "1"): lambda found: str(found.modes),
        ("Skewness", f"within ±{stated(limits.skewness)}"): lambda found: fixed(found.skewness, 3),
        ("Correlation of the quantile-quantile plot", f"≥ {stated(limits.quantile_r)}"): lambda found: fixed(
            found.quantile_r, 4
        ),
        ("Normally distributed", "all of these"): lambda found: _yes(found.normal),
    }
    rows = [
        [*words, *(show(found) if found else NONE for found in (data_set.log_cems, data_set.log_pems))]
        for words, show in lines.items()
    ]
    caption = (
        f"With p above {stated(limits.shapiro_alpha)}, one mode is enough. The rule leaves the histogram and the plot "
        "to the eye; the numerical conditions for them are this software's."
    )
    return Table(["Screening of the logarithms", "Condition", "ln CEMS", "ln PEMS"], rows, "llrr", caption)


def _dependency_column(found: TimeDependency) -> list[str]:
    model = found.model
    if model is None:
        return [f"{found.n:,}", f"{found.pairs:,}", *[NONE] * 8, "no", *[NONE] * 3, _n(found.variance), NONE, NONE]
    sign = "−" if model.slope < 0 else "+"
    return [
        f"{found.n:,}",
        f"{found.pairs:,}",
        *map(_n, (model.mean_original, model.mean_lagged, model.sd_original, model.sd_lagged, model.covariance)),
        fixed(model.rho, 5),
        fixed(model.z, 3),
        _p(model.p),
        _yes(found.autocorrelated),
        f"{figure(model.intercept)} {sign} {fixed(abs(model.slope), 4)} x″",
        fixed(model.slope_error, 4),
        _n(model.residual_sd),
        _n(found.variance),
        fixed(found.vif, 5),
        _n(found.variance_adjusted) if found.vif else NONE,
    ]


def autocorrelation_table(tests: Precision) -> Table:
    names = (
        ("Values, n", ""),
        ("Pairs of a value x′ and its LAG1 value x″", ""),
        ("Mean of x′", "17"),
        ("Mean of x″", "18"),
        ("Standard deviation of x′, s′", "15"),
        ("Standard deviation of x″, s″", "16"),
        ("Autocovariance, COV", "14"),
        ("ρ = COV / (s′ s″)", "13"),
        ("Z = ½ ln((1 + ρ)/(1 − ρ)) √(pairs − 3)", "19"),
        ("Level of significance, one-sided", ""),
        (f"Autocorrelated: Z > {CRITICAL_Z}", ""),
        ("AR(1) model: x′ =", ""),
        ("Standard error of its slope", ""),
        ("Standard deviation of its residuals", ""),
        ("Variance, S²", "23"),
        ("Variance inflation factor, VIF", "21"),
        ("Adjusted variance, VIF × S²", "20"),
    )
    columns = [_dependency_column(found) for found in (tests.cems, tests.pems, tests.differences)]
    rows: list[list[Cell]] = [[*words, *values] for words, *values in zip(names, *columns, strict=True)]
    caption = (
        "VIF = 1 / [1 − 2ρ/((n − 1)(1 − ρ)) + 2ρ(1 − ρⁿ)/(n(n − 1)(1 − ρ)²)]. Hours on either side of a gap form no "
        "pair."
    )
    return Table(["Figure", "Eq.", "CEMS", "PEMS", "CEMS − PEMS"], rows, "llrrr", caption)


def steps(tests: Precision, options: Options) -> Iterator[Step]:
    n, cems, pems = f"{tests.n:,}", tests.cems, tests.pems
    yield Step(
        "Mean PEMS value", "Eq. 25", "Σ ep / n", f"{figure(tests.mean_pems * tests.n, 7)} / {n}", _n(tests.mean_pems)
    )
    yield Step(
        "Mean CEMS value", "Eq. 26", "Σ ev / n", f"{figure(tests.mean_cems * tests.n, 7)} / {n}", _n(tests.mean_cems)
    )
    for system, found in (("PEMS", pems), ("CEMS", cems)):
        squares = f"{figure(found.variance * (tests.n - 1), 7)} / {tests.n - 1:,}"
        yield Step(f"Variance of the {system}", "Eq. 23", "S² = Σ (ei − em)² / (n − 1)", squares, _n(found.variance))
    yield Step("F-value", "Eq. 24", "F = Sp² / Sv²", f"{_n(pems.variance)} / {_n(cems.variance)}", _n(tests.f))
    if tests.f_adjusted is not None:
        filled = f"{_n(pems.variance_adjusted)} / {_n(cems.variance_adjusted)}"
        yield Step("Adjusted F-value", "75.41(b)(2)(v)(A)", "With the adjusted variances", filled, _n(tests.f_adjusted))
    critical = f"The critical value at 95 % with {tests.n - 1:,} degrees of freedom is {_n(tests.f_critical)}"
    yield Step("F-test", "75.41(c)(1)", "F ≤ critical F", critical, status_mark(tests.f_status))
    spread = (cems.variance * pems.variance) ** 0.5
    filled = "" if tests.r is None else f"{_n(tests.r * spread)} / √({_n(pems.variance)} × {_n(cems.variance)})"
    yield Step("Coefficient of correlation", "Eq. 27", "r = covariance / √(Sp² × Sv²)", filled, fixed(tests.r, 5))
    yield Step(
        "Correlation analysis",
        "75.41(c)(2)",
        f"r ≥ {stated(options.limits.correlation)}",
        "",
        status_mark(tests.r_status),
    )
    if tests.bias_status:
        yield from _bias_steps(tests)


def _bias_steps(tests: Precision) -> Iterator[Step]:
    n, sd, t, apart = f"{tests.n:,}", _n(tests.sd_diff), fixed(tests.t, 3), tests.differences
    yield Step(
        "Mean difference",
        "Eq. A-7",
        "d̄ = Σ (ev − ep) / n",
        f"{figure(tests.mean_diff * tests.n, 7)} / {n}",
        _n(tests.mean_diff),
    )
    yield Step(
        "Its standard deviation",
        "Eq. A-8",
        "Sd = √(Σ (d − d̄)² / (n − 1))",
        f"√({figure(apart.variance * (tests.n - 1), 7)} / {tests.n - 1:,})",
        sd,
    )
    yield Step("Standard error of the mean", "Eq. A-9", "Sd / √n", f"{sd} / √{n}", _n(tests.standard_error))
    yield Step(
        "Confidence coefficient",
        "Eq. A-9",
        "cc = t × standard error",
        f"{t} × {_n(tests.standard_error)}",
        _n(tests.cc),
    )
    if apart.model and apart.vif:
        formula = "√[(1 + ρ)/(1 − ρ) − 2ρ(1 − ρⁿ)/(n(1 − ρ)²)] × √VIF × Sd / √n"
        filled = f"√{_n(mean_inflation(apart.model.rho, tests.n))} × √{_n(apart.vif)} × {_n(tests.standard_error)}"
        yield Step("Adjusted standard error", "Eq. 22", formula, filled, _n(tests.standard_error_adjusted))
        filled = f"{t} × {_n(tests.standard_error_adjusted)}"
        yield Step("Adjusted cc", "75.41(b)(2)(v)(B)", "t × adjusted standard error", filled, _n(tests.cc_adjusted))
    cc = tests.cc_adjusted if tests.bias_status == "pass_adjusted" else tests.cc
    filled = f"{_n(tests.mean_diff)} {'>' if tests.bias_status == 'fail' else '≤'} {_n(cc)}"
    yield Step("Bias test", "Appendix A 7.6.4", "d̄ ≤ |cc|", filled, status_mark(tests.bias_status))
