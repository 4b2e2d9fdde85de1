"""What the applicant states about an evaluation, and every number that 75.41 and 75.42 set."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Literal

from certification.findings import OptionsError
from certification.units import canonical_units

_FLOW_UNITS = re.compile(
    r"[km]{0,2}[dw]?(?:[sa]?cf[hmds]|"
    r"(?:[sa]?c[fm]|[nsa]?m[3³]|s?ft[3³])(?:/|per)(?:s|sec|min|hr?|hour|d|day))(?:\(?(?:wet|dry)\)?)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Limits:
    # 75.41(a)(6), (a)(8)
    operating_hours: float = 720
    paired_percent: float = 90
    successive_hours: float = 24
    extension_hours: float = 1440
    # 75.41(b)(1)(iii)(A)
    shapiro_w: float = 0.75
    shapiro_alpha: float = 0.05
    # Ours: the rule leaves "symmetric" and "a straight line" to the eye.
    skewness: float = 0.5
    quantile_r: float = 0.98
    # 75.41(c)(2)(iii)
    correlation: float = 0.8
    # 75.42
    availability_percent: float = 95


LIMIT_NAMES = tuple(limit.name for limit in fields(Limits))


@dataclass(frozen=True, kw_only=True)
class Options:
    """`absent_hours` says what the unit did in hours that are not listed; unless stated, they count as operating.

    The statistical tests use the hours in [test_from, test_until), and availability uses all.
    """

    units: str
    normal_level: str | None = None
    primary_fuel: str | None = None
    absent_hours: Literal["operating", "off"] | None = None
    test_from: datetime | None = None
    test_until: datetime | None = None
    lognormal: bool = False
    adjust: bool = True
    overrides: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "units", canonical_units(self.units))
        object.__setattr__(self, "overrides", dict(self.overrides))
        if problems := list(self._problems()):
            raise OptionsError(problems)

    @property
    def limits(self) -> Limits:
        return Limits(**self.overrides)

    @property
    def flow(self) -> bool:
        """Units of volumetric flow mean an alternative to a flow monitor."""
        return bool(_FLOW_UNITS.fullmatch(self.units.replace(" ", "")))

    def _problems(self) -> Iterator[str]:
        if not self.units:
            yield "units is empty: give ppm, lb/mmBtu, percent, scfh or whatever the hours are in."
        if self.absent_hours not in (None, "operating", "off"):
            yield f"absent_hours is {self.absent_hours!r}: give operating or off."
        for name, value in self.overrides.items():
            if name not in LIMIT_NAMES:
                yield f"There is no limit named {name!r}. The limits are {', '.join(LIMIT_NAMES)}."
            elif not (math.isfinite(value) and value >= 0):
                yield f"The limit {name} is {value:g}: give a number of zero or more."
