"""PS-16 8.2.1: three levels for the stack test, from the values at which the unit has been held."""

from dataclasses import dataclass

import numpy as np

from certification import Finding
from certification.ps16 import Rule
from pems.base.arrays import Floats

# A level is set this share of the maximum inside its band, so that a run does not wander out of it.
_MARGIN = 0.03
_RARE = 0.01


@dataclass(frozen=True)
class Level:
    """`share` is the part of the operating time that lies nearest to this level. The largest is the normal level."""

    value: float
    share: float


def three_levels(held: Floats, maximum: float | None, name: str, rule: Rule) -> tuple[dict[str, Level], list[Finding]]:
    """Low and high lie within the rule's bands. Where the unit is not held there, they are spread evenly."""
    bottom, top = np.quantile(held, (_RARE, 1 - _RARE))
    maximum, findings = maximum or float(np.quantile(held, 0.999)), []
    low_up_to, high_from = rule.level_bounds(maximum)
    lows, highs = held[held <= low_up_to], held[held >= high_from]
    if min(len(lows), len(highs)) >= _RARE * len(held):
        low = max(min(np.median(lows), low_up_to - _MARGIN * maximum), bottom)
        high = min(max(np.median(highs), high_from + _MARGIN * maximum), top)
    else:
        low, high = bottom, top
        message = (
            f"{name} is seldom held both under {rule.limits.low_level_percent:g} % and over "
            f"{rule.limits.high_level_percent:g} % of {maximum:.4g}, so the levels are spaced equally "
            "within its normal range."
        )
        findings.append(Finding("levels_within_normal_range", message, "PS-16 8.2.1", "note"))
    values = np.array([low, held[np.abs(held - (low + high) / 2).argmin()], high])
    shares = np.bincount(np.abs(held[:, None] - values).argmin(axis=1), minlength=3) / len(held)
    return {
        n: Level(float(v), float(s)) for n, v, s in zip(("low", "mid", "high"), values, shares, strict=True)
    }, findings
