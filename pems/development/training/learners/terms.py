"""The terms that a user states under [model.features]. They are part of each frozen graph."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pems.base.arrays import Floats
from pems.base.errors import InputError
from pems.base.humidity import SEA_LEVEL_HPA, specific_humidity
from pems.development.training.learners.tensor import beside, column, on_grid, upright
from pems.settings.model import Feature

# The factor and the offset that give °C.
_CELSIUS = {"C": (1.0, 0.0), "F": (1 / 1.8, -32 / 1.8), "K": (1.0, -273.15)}
_HECTOPASCALS = {"mbar": 1.0, "hPa": 1.0, "kPa": 10.0, "bar": 1_000.0, "inHg": 33.8639, "psia": 68.9476}


@dataclass(frozen=True)
class Terms:
    """`names` are the columns of the matrix. `least` holds the smallest size of each input in the development data."""

    features: Mapping[str, Feature]
    names: list[str]
    least: Mapping[str, float]

    def extended(self, x: Floats) -> Floats:
        """The matrix with a column more for each term."""
        with np.errstate(all="ignore"):
            terms = [upright(self._term(x, feature)) for feature in self.features.values()]
        return beside(x, *terms) if terms else x

    def _term(self, x: Floats, feature: Feature) -> Any:
        first, second, *third = (column(x, self.names.index(name)) for name in feature.inputs)
        if feature.ratio:
            return first / np.maximum(second, self.least[feature.ratio[1]])
        if not feature.specific_humidity:
            return first * second if feature.product else first - second
        factor, offset = _CELSIUS[feature.temperature_units or "C"]
        pressure = third[0] * _HECTOPASCALS[feature.pressure_units or "hPa"] if third else SEA_LEVEL_HPA
        return on_grid(1_000 * specific_humidity(first * factor + offset, second, pressure))

    @property
    def formulas(self) -> dict[str, str]:
        return {name: self._formula(feature) for name, feature in self.features.items()}

    def _formula(self, feature: Feature) -> str:
        first, second, *third = feature.inputs
        if feature.ratio:
            return f"{first} / max({second}, {self.least[second]:.10g})"
        if not feature.specific_humidity:
            return f"{first} {'×' if feature.product else '−'} {second}"
        return (
            f"specific humidity in g/kg, 622 e / (p − 0.378 e), where e = {second} / 100 × 6.112 exp(17.62 t / "
            f"(243.12 + t)), t is {first} in °C, and p is {f'{third[0]} in' if third else SEA_LEVEL_HPA} hPa"
        )


def terms_of(features: Mapping[str, Feature], names: list[str], x: Floats) -> Terms:
    """A divisor is held away from zero, which it reaches when the unit is off."""
    least = {}
    for name, feature in features.items():
        if feature.ratio:
            divisor = x[:, names.index(feature.ratio[1])]
            if np.median(divisor) <= 0:
                raise InputError(f"The feature {name} divides by {feature.ratio[1]}, which is mostly zero or below.")
            least[feature.ratio[1]] = float(f"{max(divisor.min(), 0.02 * np.median(divisor)) * 0.99:.3g}")
    terms = Terms(features, names, least)
    computed = terms.extended(x[:: max(1, len(x) // 5_000)])[:, len(names) :]
    for (name, feature), values in zip(features.items(), computed.T, strict=True):
        if feature.specific_humidity and not (values.min() >= 0 and np.median(values) < 45):
            raise InputError(
                f"The feature {name} comes to {values.min():.3g} to {values.max():.3g} g/kg, which air cannot hold. "
                "List the temperature, the relative humidity in percent and the pressure, and check their units."
            )
    return terms
