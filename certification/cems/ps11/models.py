"""PS-11 12.3: the five correlation models, each with its confidence and tolerance half ranges and r."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from certification.cems.ps11.factors import k_factor, t_factor
from certification.comparing import rounded
from certification.statistics import is_constant, mean, variance

Model = Literal["linear", "polynomial", "logarithmic", "exponential", "power"]
MODELS: tuple[Model, ...] = get_args(Model)
LOG_OF_RESPONSE, LOG_OF_PM = ("logarithmic", "power"), ("exponential", "power")


@dataclass(frozen=True)
class Equation:
    """A correlation, with the least and greatest responses that were used to develop it."""

    model: Model
    b0: float
    b1: float
    b2: float | None
    lowest: float
    highest: float

    def predict(self, x: float) -> float | None:
        """The PM concentration for a response, or None where the model is undefined."""
        if self.model in LOG_OF_RESPONSE and x <= 0:
            return None
        x = math.log(x) if self.model in LOG_OF_RESPONSE else x
        y = self.b0 * _exp(self.b1 * x) if self.model in LOG_OF_PM else self.b0 + self.b1 * x + (self.b2 or 0) * x**2
        return y if math.isfinite(y) else None


@dataclass(frozen=True)
class Fit(Equation):
    """`scatter` and `sy` are on the log scale for the exponential and power models; `ci` and `ti` never are.

    The half ranges are those at the response `at_response`. `ti` is None where n′ is too small for a kT.
    """

    n: int
    scatter: float
    sy: float
    r: float
    at_response: float
    n_effective: float
    t: float
    k: float | None
    ci: float
    ti: float | None


def _exp(power: float) -> float:
    return math.exp(power) if power < 700 else math.inf


def why_undefined(model: Model, x: Sequence[float], y: Sequence[float]) -> str | None:
    coefficients = 3 if model == "polynomial" else 2
    if len(x) <= coefficients:
        return f"it needs more than {coefficients} runs"
    if len({f"{value:.9g}" for value in x}) < coefficients or is_constant(x):
        return f"it needs {coefficients} different responses"
    if is_constant(y):
        return "the reference method values do not vary"
    if model in LOG_OF_RESPONSE and min(x) <= 0:
        return "a response of zero or less has no logarithm"
    if model in LOG_OF_PM and min(y) <= 0:
        return "a PM concentration of zero or less has no logarithm"
    return None


def least_squares(x: Sequence[float], y: Sequence[float], degree: int) -> tuple[list[float], list[float], list[float]]:
    """Eq. 11-3 to 11-7 and 11-16 to 11-25: least squares gives b0, b1 (and b2), each run's ŷ, and each run's Δ.

    The rule's determinants lose digits where responses are large, so the same system is solved on a centred x.
    """
    centre, half = mean(x), (max(x) - min(x)) / 2
    q, upper = np.linalg.qr(np.vander((np.array(x) - centre) / half, degree + 1, increasing=True))
    c0, c1, c2 = [*np.linalg.solve(upper, q.T @ y).tolist(), 0.0][:3]
    c1, c2 = c1 / half, c2 / half**2
    b = [c0 - c1 * centre + c2 * centre**2, c1 - 2 * c2 * centre, c2]
    return b[: degree + 1], (q @ (q.T @ y)).tolist(), (q**2).sum(axis=1).tolist()


def scatter(predicted: Sequence[float], y: Sequence[float], df: int) -> float:
    """Eq. 11-9 and 11-26: S = √(Σ(ŷ − y)² / df), with df = n − 2, or n − 3 for the polynomial."""
    return math.sqrt(math.fsum((a - b) ** 2 for a, b in zip(predicted, y, strict=True)) / df)


def confidence_half_range(t: float, s: float, n_effective: float) -> float:
    """Eq. 11-8 and 11-27: CI = t · S · √(1 / n′), with n′ = n, or 1 / Δmin for the polynomial."""
    return t * s / math.sqrt(n_effective)


def tolerance_factor(model: Model, n_effective: float) -> float | None:
    """Eq. 11-11 and 11-29: TI = kT · S, with kT for df = n − 2, or for the polynomial df = n′ − 3, rounded down."""
    df = math.floor(rounded(n_effective, 8)) - (3 if model == "polynomial" else 2)
    return k_factor(df) if df >= 1 else None


def on_the_original_scale(mean_of_logs: float, half_range: float) -> float:
    """Eq. 11-40 to 11-45: for the exponential and power models, half range = (exp(ȳ′ + h′) − exp(ȳ′ − h′)) / 2."""
    return (_exp(mean_of_logs + half_range) - _exp(mean_of_logs - half_range)) / 2


def correlation_coefficient(s: float, sy: float) -> float:
    """Eq. 11-14 and 11-33: r = √(1 − S² / Sy²), with Sy on n − 1; zero where S exceeds Sy."""
    return math.sqrt(max(0.0, 1 - (s / sy) ** 2)) if sy else 0.0


def fit(model: Model, responses: Sequence[float], concentrations: Sequence[float]) -> Fit:
    """For runs on which the model is defined. The logarithmic, exponential and power models are linear in logs."""
    x = [math.log(value) for value in responses] if model in LOG_OF_RESPONSE else responses
    y = [math.log(value) for value in concentrations] if model in LOG_OF_PM else concentrations
    b, predicted, delta = least_squares(x, y, 2 if model == "polynomial" else 1)
    n, df = len(x), len(x) - len(b)
    if model == "polynomial":
        n_effective, at_response = 1 / min(delta), responses[delta.index(min(delta))]
    else:
        n_effective, at_response = n, math.exp(mean(x)) if model in LOG_OF_RESPONSE else mean(x)
    s, sy = scatter(predicted, y, df), math.sqrt(variance(y))
    t, k = t_factor(df), tolerance_factor(model, n_effective)
    ci, ti = confidence_half_range(t, s, n_effective), None if k is None else k * s
    if model in LOG_OF_PM:
        b[0] = _exp(b[0])
        ci, ti = on_the_original_scale(mean(y), ci), None if ti is None else on_the_original_scale(mean(y), ti)
    return Fit(
        model=model,
        b0=b[0],
        b1=b[1],
        b2=b[2] if model == "polynomial" else None,
        lowest=min(responses),
        highest=max(responses),
        n=n,
        scatter=s,
        sy=sy,
        r=correlation_coefficient(s, sy),
        at_response=at_response,
        n_effective=n_effective,
        t=t,
        k=k,
        ci=ci,
        ti=ti,
    )
