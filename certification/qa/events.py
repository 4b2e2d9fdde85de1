"""What happens to a certified PEMS, and what follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Literal

from certification.findings import Finding
from certification.ps16 import AuditResult, Result
from certification.ps16.claims import is_drawn_out
from certification.ps16.sound_runs import counts_as_failed

Kind = Literal["certification", "rata", "raa", "retraining", "sensor_replacement", "process_change", "retirement"]
NAMES = {
    "certification": "certification test",
    "rata": "RATA",
    "raa": "RAA",
    "retraining": "retraining",
    "sensor_replacement": "sensor replacement",
    "process_change": "process change",
    "retirement": "retirement",
}
UNTESTED = "no certification test has been passed (PS-16 1.1.1)"


@dataclass(frozen=True)
class Sources:
    """The outputs that one is derived from: the pollutant, and the diluent if that is predicted too."""

    source: str | None = None
    diluent: str | None = None


@dataclass(frozen=True, kw_only=True)
class Event:
    """A test lasts from `start` to `end`; any other event has the two alike. Times are on the plant clock.

    `model` identifies the model concerned, and is None where that is not known. `like_for_like` says that
    a replaced sensor is not of a critical parameter, or has the output and scaling of the old one. `barred`
    says why a pass may not count, where other records show that.
    """

    kind: Kind
    start: datetime
    end: datetime
    model: str | None = None
    result: Result | AuditResult | None = None
    like_for_like: bool = False
    barred: str | None = None

    @property
    def verdict(self) -> str | None:
        return self.result.verdict if self.result else None

    @cached_property
    def failed(self) -> bool:
        return self.result is not None and counts_as_failed(self.result)

    @property
    def certifies(self) -> bool:
        return self.kind == "certification" and self.verdict == "pass"

    @property
    def bias_factor(self) -> float:
        return self.result.bias.factor if isinstance(self.result, Result) and self.result.bias else 1.0

    @property
    def day(self) -> date:
        """A test that ends at midnight belongs to the day before."""
        return max(self.start, self.end - timedelta(microseconds=1)).date()

    @property
    def credited_day(self) -> date:
        """A late run cannot carry a test into another quarter."""
        return self.start.date() if self.result and is_drawn_out(self.result.test, self.result.runs) else self.day

    def __str__(self) -> str:
        return f"the {NAMES[self.kind]} of {self.day}"


@dataclass(frozen=True)
class Due:
    """A test that must be passed by the end of the day `by`; None where the rule sets no date."""

    test: Literal["certification", "recertification", "rata", "raa", "mid_year_raa"]
    by: date | None
    clause: str
    why: str
    opens: date | None = None
    overdue: bool = False


@dataclass(frozen=True)
class Period:
    """From `start` until the next period, data are quality-assured under `certification` unless there is a `reason`."""

    start: datetime | None
    certification: Event | None
    reason: str | None
    failed: bool = False

    @property
    def model(self) -> str | None:
        return self.certification.model if self.certification else None

    @property
    def bias_factor(self) -> float:
        return self.certification.bias_factor if self.certification else 1.0


def period_at(periods: Sequence[Period], time: datetime) -> Period:
    return next(period for period in reversed(periods) if period.start is None or period.start <= time)


@dataclass(frozen=True)
class Candidate:
    """A model that has `passed` for some outputs, and takes over once it passes for those that are `lacking`.

    Those of them that it does not predict are `absent`.
    """

    model: str | None
    passed: tuple[str, ...]
    lacking: tuple[str, ...]
    absent: tuple[str, ...]


@dataclass(frozen=True)
class Calendar:
    """`periods` run up to the time asked about; the rest is as of that time.

    An output is `reported` from its first test, other than of a model that waits to take over, until it is retired.
    `uncredited` has each test that was not of the PEMS as certified, or could not certify it, with the reason.
    """

    periods: tuple[Period, ...]
    due: tuple[Due, ...]
    audits: Literal["quarterly", "mid_year"]
    correlation_due: bool
    findings: tuple[Finding, ...]
    reported: bool = True
    uncredited: tuple[tuple[Event, str], ...] = ()
