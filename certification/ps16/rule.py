"""The rule in force at a site: an edition of PS-16, with any limits that a permit or a state sets in its place."""

import difflib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from certification.comparing import at_least, at_most
from certification.findings import OptionsError
from certification.ps16.limits import EDITIONS, LIMIT_NAMES, RAA_TIERS, Limits

LEVELS = ("low", "mid", "high")


@dataclass(frozen=True, kw_only=True)
class Rule:
    """All that differs between editions and sites. Make one with `Rule.of`.

    Attributes:
        edition: The year of the edition.
        title: The edition as a report names it.
        published: The edition's own limits.
        overrides: The site's limits, by name.
        other_levels: When 8.2.1 accepts levels outside its bands.
        unchecked_below_lb: The limits of 13.1 under this many lb/mmBtu are not checked against the published text.
        rejects_audit_runs: Whether 9.3 provides for rejecting runs of an RAA.
        rata_after_any_new_sensor: Whether 6.1.7 asks for a RATA even after a like-for-like replacement.

    >>> rule = Rule.of(2023, {"compliance_runs": 12})
    >>> rule.runs_needed("compliance"), rule.run_minutes("raa"), rule.level_bounds(200)
    (12, 30, (100.0, 160.0))
    """

    edition: int
    title: str
    published: Limits
    overrides: Mapping[str, float] = field(default_factory=dict)
    other_levels: str
    unchecked_below_lb: float
    rejects_audit_runs: bool
    rata_after_any_new_sensor: bool

    @staticmethod
    def of(edition: int = 2023, overrides: Mapping[str, float] | None = None) -> "Rule":
        """Raises `OptionsError` for an unknown edition, or a limit that cannot be used."""
        if edition not in _RULES:
            raise OptionsError([f"edition is {edition!r}: give {' or '.join(map(str, _RULES))}."])
        rule = replace(_RULES[edition], overrides=dict(overrides or {}))
        if problems := list(rule._problems()):
            raise OptionsError(problems)
        return rule

    @property
    def limits(self) -> Limits:
        """The limits in force."""
        overrides: dict[str, Any] = dict(self.overrides)
        return replace(self.published, **overrides) if overrides else self.published

    def runs_needed(self, test: str) -> int:
        """8.2.2, 8.2.3: at each level, for "compliance" or "excess". 9.3, 9.4: in all, for "raa" or "rata"."""
        return math.ceil(getattr(self.limits, f"{test}_runs"))

    def run_minutes(self, test: str = "certification") -> float:
        """8.2.6, 9.3: the least length of a run of that test."""
        return self.limits.raa_run_minutes if test == "raa" else self.limits.run_minutes

    def level_bounds(self, maximum: float) -> tuple[float, float]:
        """8.2.1: the top of the low level and the bottom of the high level, for a key parameter with this maximum."""
        return maximum * self.limits.low_level_percent / 100, maximum * self.limits.high_level_percent / 100

    def level_at(self, value: float, maximum: float) -> str:
        """8.2.1: the level in which a value of the key parameter lies."""
        low, high = self.level_bounds(maximum)
        return "low" if at_most(value, low) else "high" if at_least(value, high) else "mid"

    def precedes(self, other: "Rule") -> bool:
        """Whether this is an earlier edition."""
        return self.edition < other.edition

    def _problems(self) -> Iterator[str]:
        for name, value in self.overrides.items():
            if name not in LIMIT_NAMES:
                close = difflib.get_close_matches(name, LIMIT_NAMES, 1)
                hint = f"Did you mean {close[0]}?" if close else f"The limits are {', '.join(LIMIT_NAMES)}."
                yield f"There is no limit named {name!r}. {hint}"
            elif not (math.isfinite(value) and value >= 0):
                yield f"The limit {name} is {value:g}: give a number of zero or more."
            elif name in ("excess_runs", "compliance_runs", "rata_runs") and value < 2:
                yield f"The limit {name} is {value:g}: a standard deviation needs at least 2 runs."
            elif name == "correlation" and value > 1:
                yield f"The limit correlation is {value:g}: r is never above 1. Give a fraction, such as 0.8."
            elif name in RAA_TIERS and self.published.raa_percent is not None:
                yield (
                    f"The {self.edition} edition has one RAA limit, so {name} would do nothing: set raa_percent "
                    "instead."
                )


_RULES = {
    2009: Rule(
        edition=2009,
        title="as published in 2009",
        published=EDITIONS[2009],
        other_levels="where those levels are not practicable",
        unchecked_below_lb=-math.inf,
        rejects_audit_runs=False,
        rata_after_any_new_sensor=True,
    ),
    2023: Rule(
        edition=2023,
        title="as amended to 2023",
        published=EDITIONS[2023],
        other_levels="where the three levels span the key parameter's normal range",
        unchecked_below_lb=EDITIONS[2009].ra_low_lb,
        rejects_audit_runs=True,
        rata_after_any_new_sensor=False,
    ),
}
