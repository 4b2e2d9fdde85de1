"""What a test yields, and the frozen result that is made of it."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, ParamSpec

from certification.comparing import above, at_least, at_most, below
from certification.findings import Finding, Verdict, verdict

P = ParamSpec("P")


@dataclass(frozen=True)
class Comparison:
    """A figure beside its limits. A figure of None could not be calculated, and meets no limit."""

    value: float | None
    low: float | None
    high: float | None
    units: str
    met: bool
    exclusive: bool = False


def no_more_than(value: float | None, limit: float, units: str = "") -> Comparison:
    return Comparison(value, None, limit, units, value is not None and at_most(value, limit))


def no_less_than(value: float | None, limit: float, units: str = "") -> Comparison:
    return Comparison(value, limit, None, units, value is not None and at_least(value, limit))


def more_than(value: float, limit: float, units: str = "") -> Comparison:
    return Comparison(value, limit, None, units, above(value, limit), exclusive=True)


def less_than(value: float, limit: float, units: str = "") -> Comparison:
    return Comparison(value, None, limit, units, below(value, limit), exclusive=True)


def between(value: float, low: float, high: float, units: str = "") -> Comparison:
    return Comparison(value, low, high, units, at_least(value, low) and at_most(value, high))


@dataclass(frozen=True)
class Criterion:
    """Meeting any one of the comparisons meets it. A `procedure` that is not met makes the test invalid."""

    name: str
    clause: str
    kind: Literal["performance", "procedure"]
    comparisons: tuple[Comparison, ...]
    status: Verdict


def criterion(name: str, clause: str, *either: Comparison) -> Criterion:
    return Criterion(name, clause, "performance", either, "pass" if any(c.met for c in either) else "fail")


def requirement(name: str, clause: str, comparison: Comparison) -> Criterion:
    return Criterion(name, clause, "procedure", (comparison,), "pass" if comparison.met else "invalid")


def broken(code: str, message: str, clause: str) -> Finding:
    """A broken rule of procedure that is not a comparison."""
    return Finding(code, message, clause, "error")


class Figures:
    """Named results of the test as a whole."""

    def __init__(self, **values: object) -> None:
        self.values = values


class Line:
    """One line of a named table of results."""

    def __init__(self, table: str, /, **values: object) -> None:
        self.table, self.values = table, values


class Failure:
    """Says that the measurements show the monitor to fail, whatever else was wrong with the test."""


Part = Criterion | Finding | Figures | Line | Failure
Parts = Iterator[Part]
FAILS_THOUGH_INVALID = Finding(
    "fails_though_invalid",
    "The test is invalid, but its measurements are enough to show that the monitor fails. "
    "It has the consequences of a failure, including any out-of-control period.",
)


def beyond_rescue(errors: Iterable[Comparison], made: int, needed: float) -> Parts:
    """A mean error fails for good if most measurements were made, and perfect ones for the rest would not save it."""
    share = min(1, made / needed) if needed else 1
    saved = (c.value is not None and c.high is not None and at_most(c.value * share, c.high) for c in errors)
    if share > 1 / 2 and not any(saved):
        yield Failure()


def conclusive(judgement: Criterion, sound: bool = True) -> Parts:
    """A criterion whose own measurements are `sound` and complete fails for good, whatever else the test lacks."""
    yield judgement
    if sound and judgement.status == "fail":
        yield Failure()


@dataclass(frozen=True)
class Result:
    """`failed` is true for a failure, and for an invalid test that has the consequences of one."""

    verdict: Verdict
    criteria: tuple[Criterion, ...]
    findings: tuple[Finding, ...]
    figures: Mapping[str, Any]
    tables: Mapping[str, tuple[Mapping[str, Any], ...]]
    failed: bool = False


def judged(test: Callable[P, Parts]) -> Callable[P, Result]:
    @functools.wraps(test)
    def judge(*rows_and_limits: P.args, **stated: P.kwargs) -> Result:
        return result_of(test(*rows_and_limits, **stated))

    return judge


def result_of(parts: Iterable[Part]) -> Result:
    criteria: list[Criterion] = []
    findings: list[Finding] = []
    figures: dict[str, Any] = {}
    tables: dict[str, list[Mapping[str, Any]]] = {}
    failed = False
    for part in parts:
        if isinstance(part, Failure):
            failed = True
        elif isinstance(part, Criterion):
            criteria.append(part)
            findings += [_unmet(part)] if part.status == "invalid" else []
        elif isinstance(part, Finding):
            findings.append(part)
        elif isinstance(part, Figures):
            figures |= part.values
        else:
            tables.setdefault(part.table, []).append(part.values)
    outcome = verdict(findings, (item.status == "pass" for item in criteria))
    failed = outcome == "fail" or (failed and outcome == "invalid")
    findings += [FAILS_THOUGH_INVALID] if failed and outcome == "invalid" else []
    lines = {name: tuple(table) for name, table in tables.items()}
    return Result(outcome, tuple(criteria), tuple(dict.fromkeys(findings)), figures, lines, failed)


def _unmet(required: Criterion) -> Finding:
    (found,) = required.comparisons
    units = f" {found.units}" if found.units else ""
    if found.low is None or found.high is None:
        needed = f"no more than {found.high:g}" if found.low is None else f"at least {found.low:g}"
        needed = needed.replace("at least", "more than") if found.exclusive else needed
    else:
        needed = f"{found.low:g} to {found.high:g}"
    value = "not known" if found.value is None else f"{found.value:.6g}{units}"
    too_few = found.high is None and isinstance(found.value, int)
    message = f"{required.name}: {value}, where the procedure needs {needed}{units}."
    return broken("too_few_runs" if too_few else "procedure_not_met", message, required.clause)


def percent_of(part: float, whole: float) -> float | None:
    """None without a positive denominator."""
    share = part / whole * 100 if whole > 0 else math.inf
    return share if math.isfinite(share) else None
