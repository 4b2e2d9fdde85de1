"""Procedure 6, 4.1 to 4.3: daily drift and beam intensity, and their out-of-control periods."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Unpack

from certification.cems.control import Event, never_out_of_control, periods
from certification.cems.procedure6.limits import Procedure6Limits
from certification.cems.ps18.calibration import DRIFT_LEVELS, DailyInjection, both_levels, daily_drifts
from certification.cems.ps18.gases import Path, System
from certification.cems.results import Line, Parts, judged
from certification.cems.rows import NotNegative, Positive, Timed, days_without_a_check, in_time_order
from certification.comparing import above, below


@dataclass(frozen=True, kw_only=True)
class BeamCheck(Timed):
    intensity: NotNegative
    action: str | None = None


def event(time: datetime, exceeded: bool, action: str | None, sound: bool = True) -> Event:
    """4.3: a period begins with the hour of the failed check, and ends when a sound check of the same type passes."""
    return Event(time, "out" if exceeded else "in" if sound else None, action)


@judged
def daily_drift(
    gases: Sequence[DailyInjection],
    limits: Procedure6Limits,
    *,
    span: Positive,
    system: System = "extractive",
    **path: Unpack[Path],
) -> Parts:
    """Daily calibration drift, with out-of-control periods."""
    most = limits.drift_multiple * limits.drift_percent
    drifts = yield from daily_drifts(gases, system, path, span, limits, most)
    yield from both_levels(drifts, "Procedure 6, 4.1.1")
    yield from days_without_a_check(gases, "Procedure 6, 4.1.1")
    found = []
    for wanted in DRIFT_LEVELS:
        checks = [drift for drift in drifts if drift.level == wanted]
        events = [event(c.gas.time, above(c.percent, most), c.gas.action, c.sound) for c in checks]
        found += list(periods(f"{wanted} drift", events, from_the_hour=True))
    yield from never_out_of_control(found, "Procedure 6, 4.1.4")


@judged
def daily_beam_intensity(checks: Sequence[BeamCheck], limits: Procedure6Limits, *, least_intensity: Positive) -> Parts:
    """Daily beam intensity of an integrated-path monitor, with out-of-control periods."""
    checks = in_time_order(checks)
    yield from days_without_a_check(checks, "Procedure 6, 4.2.1")
    events = [event(check.time, below(check.intensity, least_intensity), check.action) for check in checks]
    yield from never_out_of_control(list(periods("beam", events, from_the_hour=True)), "Procedure 6, 4.2.2")
    for check, found in zip(checks, events, strict=True):
        yield Line(
            "checks", time=check.time, intensity=check.intensity, status="pass" if found.shows == "in" else "fail"
        )
