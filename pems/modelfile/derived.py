"""Outputs that are computed from the targets: lb/mmBtu, lb/h, or a concentration at a reference O2."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from certification import Finding, method19
from certification.fuels import canonical_fuel, f_factor
from envelopes.definition import condition_keys
from pems.base import names
from pems.base.arrays import Floats
from pems.modelfile.features import Columns

# One number, or one for each value of the fuel condition.
ByFuel = float | dict[str, float]


def fuel_condition(conditions: Mapping[str, Collection[str]]) -> str | None:
    """The condition that tells the fuel, by its values or else by its name."""
    by_values = (name for name, allowed in conditions.items() if any(f_factor(fuel, "O2") for fuel in allowed))
    return next(by_values, None) or next((name for name in conditions if "fuel" in names.words(name)), None)


@dataclass(frozen=True, kw_only=True)
class Derivation:
    """`diluent` is a target or an input. `one_ppm` is 1 ppm in the source's units.

    `multiplier` turns `heat_input` into mmBtu/h, or `flow` into dscf/h.
    """

    source: str
    gas: str | None
    one_ppm: float
    diluent: str | None
    diluent_gas: str | None
    o2_cap: float | None
    reference_o2: float | None
    fuel: str | None
    f_factor: ByFuel | None
    heat_input: str | None
    flow: str | None
    multiplier: ByFuel

    def apply(self, targets: Mapping[str, Floats], frame: Columns) -> Floats:
        """NaN where the result is undefined: stack gas that is all air, or a fuel with no factor."""

        def column(name: str) -> Floats:
            return targets[name] if name in targets else np.asarray(frame[name], dtype=float)

        def factor(stated: ByFuel | None) -> Floats | float:
            if not isinstance(stated, dict):
                return stated or np.nan
            codes, keys = condition_keys(frame[self.fuel or ""])
            return np.array([*(stated.get(key, np.nan) for key in keys), np.nan])[codes]

        ppm, gas = targets[self.source] / self.one_ppm, self.gas or ""
        if self.flow:
            return method19.mass_rate(ppm, gas, column(self.flow).clip(0) * factor(self.multiplier))
        diluent = np.minimum(column(self.diluent or ""), np.inf if self.o2_cap is None else self.o2_cap)
        if self.reference_o2 is not None:
            return method19.at_reference_o2(targets[self.source], diluent, self.reference_o2)
        by_diluent = method19.rate_by_o2 if self.diluent_gas == "O2" else method19.rate_by_co2
        rate = by_diluent(ppm, diluent, gas, factor(self.f_factor))
        return rate * column(self.heat_input).clip(0) * factor(self.multiplier) if self.heat_input else rate

    def findings(self, name: str, conditions: Mapping[str, Collection[str]]) -> Iterator[Finding]:
        """A model from an earlier release may have one F-factor for several fuels, and its values cannot change."""
        fuels = conditions.get(fuel_condition(conditions) or "", ())
        if self.f_factor and not isinstance(self.f_factor, dict) and len(set(map(canonical_fuel, fuels))) > 1:
            message = (
                f"{name} takes the F-factor {self.f_factor:g} for {' and '.join(fuels)} alike, so it is wrong for "
                "any fuel whose factor differs. Train the model again, and each row takes its own fuel's."
            )
            yield Finding("one_f_factor", message, "Method 19, 12.3")

    @property
    def formula(self) -> str:
        def show(stated: ByFuel | None) -> str:
            if isinstance(stated, dict):
                return f"({', '.join(f'{value:g} for {fuel}' for fuel, value in stated.items())})"
            return f"{stated:g}"

        diluent = self.diluent if self.o2_cap is None else f"min({self.diluent}, {self.o2_cap:g})"
        if self.reference_o2 is not None:
            return f"{self.source} × (20.9 − {self.reference_o2:g}) / (20.9 − {diluent})"
        ppm = self.source if self.one_ppm == 1 else f"({self.source} / {self.one_ppm:.5g})"
        formula = f"{method19.POUNDS_PER_SCF[self.gas or '']:g} × {ppm}"
        if not self.flow:
            dilution = f"20.9 / (20.9 − {diluent})" if self.diluent_gas == "O2" else f"100 / {diluent}"
            formula += f" × {show(self.f_factor)} × {dilution}"
        if amount := self.flow or self.heat_input:
            formula += f" × {amount}" + ("" if self.multiplier == 1 else f" × {show(self.multiplier)}")
        return formula
