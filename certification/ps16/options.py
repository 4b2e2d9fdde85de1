"""What the tester states about a test."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Literal

from certification import units as known
from certification.findings import OptionsError
from certification.ps16.limits import Limits
from certification.ps16.rule import LEVELS, Rule

Purpose = Literal["compliance", "excess"]


@dataclass(frozen=True, kw_only=True)
class Options:
    """Span, standard and noise are in `units`. Units of `percent` mean a diluent PEMS."""

    units: str
    purpose: Purpose = "compliance"
    edition: int = 2023
    pollutant: str | None = None
    span: float | None = None
    standard: float | None = None
    max_load: float | None = None
    noise_sd: float | None = None
    process_cannot_vary: str | None = None  # the reason, for the waiver of 8.3.3
    fuels_trained: bool = False
    key_parameter: str | None = None  # what the runs' `load` holds, where that is not the load
    strict_waivers: bool = False
    overrides: Mapping[str, float] = field(default_factory=dict)
    sampling: Literal["integrated", "grab"] = "integrated"
    normal_level: str | None = None  # the level at which the unit mostly runs, for a RATA

    # Whether the runs' own ppm values convert the rule's ppm figures into a rate. Records before format 3 did not.
    converts_by_runs: ClassVar[bool] = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "units", known.canonical_units(self.units))
        object.__setattr__(self, "overrides", dict(self.overrides))
        if self.pollutant:
            object.__setattr__(self, "pollutant", known.canonical_pollutant(self.pollutant))
        problems = list(self._value_problems())
        try:
            Rule.of(self.edition, self.overrides)
        except OptionsError as error:
            problems += error.problems
        if problems:
            raise OptionsError(problems)

    @property
    def rule(self) -> Rule:
        return Rule.of(self.edition, self.overrides)

    @property
    def limits(self) -> Limits:
        return self.rule.limits

    @property
    def diluent(self) -> bool:
        return self.units == known.PERCENT

    @property
    def one_ppm(self) -> float | None:
        return known.one_ppm(self.units, self.pollutant)

    @property
    def emission_standard(self) -> float | None:
        """A diluent has no emission standard, whatever was stated."""
        return None if self.diluent else self.standard

    def _value_problems(self) -> Iterator[str]:
        if not self.units:
            yield "units is empty: give ppm, lb/mmBtu, percent, mg/Nm3, mg/dscm or the permit's own unit."
        if self.purpose not in ("compliance", "excess"):
            yield f"purpose is {self.purpose!r}: give compliance or excess."
        if self.sampling not in ("integrated", "grab"):
            yield f"sampling is {self.sampling!r}: give integrated or grab."
        if self.normal_level not in (None, *LEVELS):
            yield f"normal_level is {self.normal_level!r}: give low, mid or high."
        for name in ("span", "standard", "max_load", "noise_sd"):
            value = getattr(self, name)
            if value is not None and not (math.isfinite(value) and value > 0):
                yield f"{name} is {value:g}: give a number above zero."
        if self.process_cannot_vary is not None and not self.process_cannot_vary.strip():
            yield "process_cannot_vary is empty: give the technical reason, which the report prints."
        if known.base_units(self.units) in known.MOLAR_VOLUME and self.pollutant not in known.MOLAR_MASS:
            yield (
                f"PS-16's limits are in ppm, and converting them to {self.units} needs the gas: "
                f"give the pollutant (--pollutant), one of {', '.join(known.MOLAR_MASS)}."
            )
        if self.diluent and self.pollutant in known.MOLAR_MASS:
            yield f"percent is for a diluent (O2 or CO2), not {self.pollutant}: give the values in ppm."
        if self.pollutant in known.DILUENTS and known.base_units(self.units) == known.PPM:
            yield f"{self.pollutant} is a diluent, tested in percent, not ppm: change the units."
