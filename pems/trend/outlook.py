"""A model's error as its reference values show it, and the chance that it passes its next audit."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from itertools import groupby

import numpy as np

from certification import Finding
from certification.ps16 import Options, Run, accuracy
from certification.qa import Due
from certification.statistics import t_value
from pems.base.figures import share, signed_share
from pems.records.history import Entry
from pems.trend import references
from pems.trend.ageing import AGEING, Belief, Forecast, Visit, visits_of
from pems.trend.references import wall

AUDIT_TREND = "audit_trend"
# It warns of an error over _NEAR of the limit, or over _TELLING if the chance of passing is under WARN_BELOW.
WARN_BELOW, _TELLING, _NEAR = 0.9, 1 / 3, 0.6
# The level's spread before a model's first test, and the days after a visit for which an audit is also forecast.
_UNTESTED, _SOON = 0.05, 7
# No audit lies further than this after a test, unless it is overdue. Beyond it a forecast gives no warning.
_FARTHEST = 275
_RANGE, _Z = (0.05, 0.95), 1.645
_MOST_DRAWN, _STEPS_AHEAD = 60, 4
_AUDITS = {"raa": "raa", "mid_year_raa": "raa", "rata": "rata"}


@dataclass(frozen=True)
class Estimate:
    """An error, (PEMS − reference) / reference, with its 90 % range."""

    time: datetime
    error: float
    low: float
    high: float


@dataclass(frozen=True)
class Measurement(Estimate):
    """The mean error of one visit's runs. The range is that of the day's true error, given how runs scatter.

    `kind` and `verdict` are the entry's. `in_service` is False for a visit to another model than the one in service.
    """

    entry: int
    kind: str
    verdict: str | None
    runs: int
    in_service: bool


@dataclass(frozen=True)
class Trend:
    """Errors are shares of the reference value, above zero where the PEMS reads high, and have no bias factor.

    Attributes:
        measurements: Each visit in the unit's history.
        path: The error of the model in service, as it was known after each visit, and then as it is forecast.
        latest: The last of `path` that rests on a visit.
        test: The next audit, "raa" or "rata".
        by: The day for which it is forecast: its last day, or today if that has passed.
        expected: The error forecast for that audit.
        limit: The largest error that passes it, at the emission level last seen. None where the rule has no limit.
        chance: The chance that it passes.
        warning: Whether the finding `audit_trend` is raised.
    """

    measurements: tuple[Measurement, ...] = field(repr=False)
    path: tuple[Estimate, ...] = field(repr=False)
    latest: Estimate
    test: str
    by: date
    expected: Estimate
    limit: float | None
    chance: float | None
    warning: bool


@dataclass(frozen=True)
class _Scale:
    """Errors are taken on values plus `offset`, so that they stay finite where the limit is a fixed difference."""

    level: float
    offset: float

    def share(self, error: float) -> float:
        return math.expm1(error) * (self.level + self.offset) / self.level

    def error(self, share: float) -> float:
        return math.log(max(1 + share * self.level / (self.level + self.offset), 1e-9))

    def estimate(self, at: datetime, forecast: Forecast) -> Estimate:
        return Estimate(at, *(self.share(error) for error in (forecast.mean, *map(forecast.quantile, _RANGE))))


def trend_of(
    served: Sequence[Entry],
    options: Options,
    now: datetime,
    due: Sequence[Due] = (),
    changes: Sequence[datetime] = (),
    others: Sequence[Entry] = (),
    drawn: bool = True,
) -> Trend | None:
    """`served` are the entries of the model in service, and `others` those of the unit's other models, only to draw.

    Unless the trend is to be `drawn`, its path has the latest point alone.
    """
    runs = references.distinct_runs(served, options)
    if not runs:
        return None
    origin, level = wall(runs[0][1].start), _level(runs)
    scale = _Scale(level, level * max(0.0, 5 * (_raa_limit(level, options) or 0) - 1))
    visits, measurements, belief = _followed(runs, scale, changes)
    test, by = next(
        ((_AUDITS[own.test], own.by) for own in sorted(due, key=_soonest) if own.test in _AUDITS and own.by),
        ("raa", now.date()),
    )
    audited = datetime.combine(by := max(by, now.date()), time(23, 59))
    spacing = np.arange(options.rule.runs_needed(test)) * options.rule.run_minutes(test) / 1440
    limit = _raa_limit(level, options) if test == "raa" else _rata_limit(scale, belief, spacing, options)
    day = float(references.days_since(origin, [audited])[0])
    forecast = belief.forecast(day, spacing)

    def chance(of: Forecast) -> float | None:
        return None if limit is None else of.below(scale.error(limit)) - of.below(scale.error(-limit))

    def worrying(of: Forecast) -> bool:
        part = _TELLING if (chance(of) or 0) < WARN_BELOW else _NEAR
        return limit is not None and abs(scale.share(of.mean)) > part * limit

    known = [(visit.day, own) for visit, own in zip(visits, belief.path, strict=True)]
    known = known[:: -max(1, len(known) // _MOST_DRAWN)][::-1] if drawn else known[-1:]
    ahead = np.linspace(belief.day, max(day, belief.day), _STEPS_AHEAD * drawn + 1)[1:].tolist()
    path = tuple(
        scale.estimate(_after(origin, days), own) for days, own in [*known, *((d, belief.forecast(d)) for d in ahead)]
    )
    for model in dict.fromkeys(entry.model_sha256 for entry in others):
        own = references.distinct_runs([entry for entry in others if entry.model_sha256 == model], options)
        measurements += _followed(own, scale, (), in_service=False)[1]
    return Trend(
        measurements=tuple(sorted(measurements, key=lambda measurement: measurement.time)),
        path=path,
        latest=path[len(known) - 1],
        test=test,
        by=by,
        expected=scale.estimate(audited, forecast),
        limit=limit,
        chance=chance(forecast),
        # The forecast fades towards the level with time, and time alone must not end a warning.
        warning=any(
            worrying(belief.forecast(belief.day + days, spacing)) for days in (_SOON, min(day - belief.day, _FARTHEST))
        ),
    )


def _soonest(due: Due) -> tuple[date, bool]:
    """A RATA takes the place of its quarter's RAA."""
    return due.by or date.max, due.test != "rata"


def _after(origin: datetime, days: float) -> datetime:
    return origin + timedelta(minutes=round(days * 1440))


def _level(runs: Sequence[tuple[Entry, Run]]) -> float:
    """The usual reference value of the last three days with any."""
    by_day = [np.mean([run.rm or 0 for _, run in own]) for _, own in groupby(runs, lambda pair: pair[1].start.date())]
    return max(float(np.median(by_day[-3:])), 1e-9)


def _followed(
    runs: Sequence[tuple[Entry, Run]], scale: _Scale, changes: Sequence[datetime], in_service: bool = True
) -> tuple[list[Visit], list[Measurement], Belief]:
    origin = wall(runs[0][1].start)
    days = references.days_since(origin, (run.start for _, run in runs))
    values, rm = np.array([(run.pems, run.rm) for _, run in runs], dtype=float).T
    visits = visits_of(days, references.errors_of(values + scale.offset, rm + scale.offset))
    belief = Belief(visits, 0.0, _UNTESTED, references.days_since(origin, changes).tolist())
    measurements = []
    for visit in visits:
        own = [entry for entry, _ in runs[visit.runs]]
        entry = next((entry for entry in reversed(own) if entry.test), own[-1])
        reference = float(rm[visit.runs].mean())
        # As Eq. 16-9 has it, so that the figure is the audit's own.
        error = (float(values[visit.runs].mean()) - reference) / (reference if reference > 0 else scale.level)
        reach = scale.share(_Z * belief.noise(visit))
        figures = (_after(origin, visit.day), error, error - reach, error + reach)
        verdict = entry.test.verdict if entry.test else None
        measurements.append(Measurement(*figures, entry.number, entry.kind, verdict, len(own), in_service))
    return visits, measurements, belief


def _raa_limit(level: float, options: Options) -> float | None:
    """13.5, as a share of the reference value."""
    limit = accuracy.audit_criterion(level, options)
    return max((limit.percent or 0) / 100, (limit.difference or 0) / level) if limit else None


def _rata_limit(scale: _Scale, belief: Belief, spacing: np.ndarray, options: Options) -> float | None:
    """13.1, as a share of the reference value: what the confidence coefficient leaves of the limit."""
    if not (limit := accuracy.criterion(scale.level, options)):
        return None
    runs = len(spacing)
    deviation = belief.scatter * math.sqrt((1 - AGEING.correlation(spacing).mean()) * runs / max(runs - 1, 1))
    confidence = scale.share(t_value(max(runs, 2)) * deviation / math.sqrt(runs))
    relative = (limit.percent or 0) / 100 * accuracy.denominator(scale.level, options) / scale.level - confidence
    return max(relative, (limit.difference or 0) / scale.level)


def trend_findings(trend: Trend) -> Iterator[Finding]:
    if not trend.warning:
        return
    own = [measurement for measurement in trend.measurements if measurement.in_service]
    message = (
        f"The reference values point towards a failed audit. Up to {own[-1].time.date()}, the error went "
        f"{', '.join(signed_share(each.error, 0) for each in own[-4:])}, against a limit of "
        f"±{share(trend.limit, 0)}. The chance of passing the {trend.test.upper()} by {trend.by} is "
        f"{chance_text(trend.chance)}. Check the sensors' calibrations, and take a day or two of readings with a "
        "portable analyser (`pems record readings`). If they agree, make a new model with `pems retune`, and certify "
        "it while this one is still in service."
    )
    yield Finding(AUDIT_TREND, message, "PS-16 9.3")


def chance_text(chance: float | None) -> str:
    """No forecast is certain."""
    if chance is None or 0.01 <= chance <= 0.99:
        return share(chance, 0)
    return f"over {share(0.99, 0)}" if chance > 0.5 else f"under {share(0.01, 0)}"
