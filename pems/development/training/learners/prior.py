"""What combustion is known to do, as a factor on the prediction that the data correct as far as their evidence goes.

The factor is exp(Σ slope × term). A week's record cannot show a season, so each slope starts from a published value.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import product
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from certification.method19 import O2_IN_AIR
from pems.base.arrays import Floats, Mask
from pems.base.humidity import SEA_LEVEL_HPA, specific_humidity
from pems.development.training.learners.kernel import fit_even_kernel
from pems.development.training.learners.rows import Reach, Rows, Scale
from pems.development.training.learners.tensor import column
from pems.modelfile.manifest import PriorTerm
from pems.roles import Gauge, Roles
from pems.settings.roles import WEATHER, Role

_ROWS = 2_000
_KELVIN = 273.15
# Where a law does not apply, its slope is zero within this share of the usual doubt.
_IDLE = 0.15
_USUAL_HUMIDITY = 50.0


@dataclass(frozen=True)
class Term:
    """`value` takes the matrix. The law applies with this `chance`, and then with a slope of `slope` ± `doubt`."""

    name: str
    inputs: tuple[str, ...]
    value: Callable[[Floats], Any]
    slope: float
    doubt: float
    chance: float


@dataclass(frozen=True)
class Factor:
    """The `slopes` and their `doubts` are those that the data leave. The factor is one at the terms' `centres`."""

    terms: Sequence[Term]
    centres: Floats
    slopes: Floats
    doubts: Floats

    def predict(self, x: Floats) -> Floats:
        each = zip(self.terms, self.centres, self.slopes, strict=True)
        logarithm = reduce(add, (slope * (term.value(x) - centre) for term, centre, slope in each))
        factor: Floats = np.exp(logarithm.clip(-3.0, 3.0))
        return factor

    def described(self) -> tuple[PriorTerm, ...]:
        found = np.column_stack([self.centres, self.slopes, self.doubts]).tolist()
        return tuple(
            PriorTerm(term.name, term.inputs, centre, slope, doubt, term.slope, term.doubt)
            for term, (centre, slope, doubt) in zip(self.terms, found, strict=True)
        )


@dataclass(frozen=True)
class Prior:
    """The `gas`, the input that has each role, and the input behind each column of the matrix."""

    gas: str | None = None
    tags: Mapping[Role, str] = field(default_factory=dict)
    gauges: Mapping[str, Gauge] = field(default_factory=dict)
    sources: Sequence[str] = ()
    turbine: bool = False

    @classmethod
    def of(cls, gas: str | None, roles: Roles, inputs: pd.DataFrame, sources: Sequence[str] = ()) -> "Prior":
        """Of several inputs with one role, the largest flow is taken for the total, and otherwise the first."""
        tags: dict[Role, str] = {}
        # A sensor that was stuck all along would centre its term on weather that never was.
        live = [name for name in inputs if inputs[name].min() < inputs[name].max()]
        for role in {roles.of[name] for name in live}:
            if found := [
                name for name in roles.having(role, among=live) if role not in WEATHER or name in roles.gauges
            ]:
                tags[role] = max(found, key=lambda name: inputs[name].median()) if role in ("air", "fuel") else found[0]
        return cls(gas, tags, roles.gauges, sources, roles.kind == "turbine")

    @property
    def needed(self) -> list[str]:
        """The inputs that matter over a year, even if they hardly moved in the record."""
        wanted: list[Role] = ["load" if "load" in self.tags else "fuel"]
        if self.gas == "NOx":
            wanted += [*WEATHER[: 2 + self.turbine], "injection", "recirculation", "reagent"]
            wanted += [
                "firing_temperature" if "firing_temperature" in self.tags else "exhaust_temperature"
            ] * self.turbine
        if self.gas == "O2" and {"air", "fuel"} <= self.tags.keys():
            wanted += ["air", "fuel"]
        return [self.tags[role] for role in wanted if role in self.tags]

    @property
    def weather_columns(self) -> Mask:
        return np.isin(self.sources, [self.tags[role] for role in WEATHER if role in self.tags])

    def _reading(self, x: Floats, role: Role) -> Any:
        name = self.tags[role]
        values = column(x, self.sources.index(name))
        return self.gauges[name].standard(values) if name in self.gauges else values

    def _celsius(self, x: Floats) -> Any:
        return self._reading(x, "ambient_temperature").clip(-60.0, 60.0)

    def _millibars(self, x: Floats) -> Any:
        known = "ambient_pressure" in self.tags
        return self._reading(x, "ambient_pressure").clip(600.0, 1_100.0) if known else SEA_LEVEL_HPA

    def _water(self, x: Floats) -> Any:
        name = self.tags["ambient_humidity"]
        gauge, read = self.gauges[name], column(x, self.sources.index(name))
        celsius = self._celsius(x) if gauge.measure in ("relative_humidity", "wet_bulb") else None
        return gauge.water(read, celsius, self._millibars(x)).clip(0.0, 0.035)

    def terms(self, rows: Rows) -> Iterator[Term]:
        """docs/models.md gives the source of each."""
        tags = self.tags
        if self.gas == "O2" and {"air", "fuel"} <= tags.keys():
            yield from self._excess_air(rows)
        if self.gas != "NOx":
            return
        # A catalyst's controller may hold the stack at a set point, whatever the flame makes.
        chance = 0.3 if "reagent" in tags else 0.95 if self.turbine else 0.85
        weather = tuple(tags[role] for role in ("ambient_humidity", "ambient_temperature") if role in tags)
        if (humidity := tags.get("ambient_humidity")) and (
            len(weather) == 2 or self.gauges[humidity].measure in ("dew_point", "specific_humidity")
        ):
            yield Term("specific humidity, kg/kg", weather, self._water, -19, 7, chance)
        elif name := tags.get("ambient_temperature"):
            usual = np.quantile(self._celsius(rows.x), [0.1, 0.9])

            def seasonal(x: Floats) -> Any:
                celsius = self._celsius(x).clip(-60.0, 30.0)
                return specific_humidity(celsius, _USUAL_HUMIDITY) - specific_humidity(
                    celsius.clip(*usual), _USUAL_HUMIDITY
                )

            label = f"the humidity that {name} implies in other seasons, kg/kg"
            yield Term(label, (name,), seasonal, -19 if self.turbine else -10, 3, 0.7 * chance)
        if name := tags.get("ambient_temperature"):
            # The rule's exponent is for diffusion flames, which are those that get water or steam.
            slope = 1.53 if self.turbine and "injection" in tags else 0.0
            yield Term(f"ln({name} in K)", (name,), lambda x: np.log(self._celsius(x) + _KELVIN), slope, 1.5, chance)
        if self.turbine and (name := tags.get("ambient_pressure")):
            yield Term(f"ln({name})", (name,), lambda x: np.log(self._millibars(x)), 0.5, 0.5, chance)
        laws: dict[Role, float] = {"injection": -0.6, "recirculation": -0.4, "o2": 0.3}
        for role, slope in laws.items():
            if role in tags and (departure := self._departure(rows, role)):
                name = f"{tags[role]} over its usual at the load"
                yield Term(name, (tags[role],), departure, slope, abs(slope), min(chance, 0.7))

    def _departure(self, rows: Rows, role: Role) -> Callable[[Floats], Any] | None:
        """How far a reading is from its usual at the load, as a share of its median. It needs no units."""
        load: Role = "load" if "load" in self.tags else "fuel"
        own = self._reading(rows.x, role)
        if load not in self.tags or (usual := float(np.median(own))) <= 0 or not np.ptp(self._reading(rows.x, load)):
            return None
        by, reach = self._reading(rows.x, load), Reach.of(rows.x)
        centre, spread = by.mean(), by.std()
        curve = np.linalg.lstsq(np.vander((by - centre) / spread, 3), own, rcond=1e-3)[0]

        def departure(x: Floats) -> Any:
            z = (self._reading(x, load).clip(by.min(), by.max()) - centre) / spread
            tamed = self._reading(reach.tamed(x), role)
            return ((tamed - (curve[0] * z + curve[1]) * z - curve[2]) / usual).clip(-0.5, 0.5)

        return departure

    def _excess_air(self, rows: Rows) -> Iterator[Term]:
        """The fuel burns a share of the air's oxygen that is in step with fuel / air."""
        air, fuel, o2 = (float(np.median(own)) for own in (*self._flows(rows.x), rows.y))
        # Where this fuel rests, another burns the oxygen.
        rests = (self._flows(rows.x)[1] < fuel / 20).mean() > 0.02
        if rests or min(air, fuel) <= 0 or not 0.5 < o2 < O2_IN_AIR:
            return
        burned = (1 - o2 / O2_IN_AIR) / float(np.median(self._ratio(rows.x, air)))

        def left(x: Floats) -> Any:
            return np.log((O2_IN_AIR * (1 - burned * self._ratio(x, air))).clip(o2 / 4, O2_IN_AIR))

        names = self.tags["air"], self.tags["fuel"]
        yield Term(f"ln(the O2 that {names[1]} / {names[0]} leaves)", names, left, 1.0, 0.3, 0.7)

    def _flows(self, x: Floats) -> tuple[Any, Any]:
        return self._reading(x, "air"), self._reading(x, "fuel")

    def _ratio(self, x: Floats, usual_air: float) -> Any:
        air, fuel = self._flows(x)
        return fuel / np.maximum(air, usual_air / 50)

    def fitted(self, rows: Rows, *, drifting: bool, seed: int) -> Factor | None:
        """The slopes are estimated beside a smooth curve in the other inputs, with errors that last."""
        if not (terms := list(self.terms(rows))):
            return None
        values = np.column_stack([term.value(rows.x) for term in terms])
        centres, (slopes, doubts) = values.mean(axis=0), np.array([(term.slope, term.doubt) for term in terms]).T
        y = rows.y / Factor(terms, centres, slopes, doubts).predict(rows.x)
        scale = Scale.of(y, log=True)
        # The logarithm has an offset, so a factor moves it by less than its own logarithm.
        damping = float(np.median(y) / (abs(np.median(y)) + (scale.offset or 0))) / scale.spread
        used = ~np.isin(self.sources, [name for term in terms for name in term.inputs if name != self.tags.get("fuel")])
        both = replace(rows, x=np.hstack([rows.x, (values - centres) * doubts * damping]), y=scale.forward(y))
        fit = fit_even_kernel(both, used, drifting=drifting, most=_ROWS, seed=seed).estimate
        last = slice(-len(terms), None)
        moved, spread = _weighed(terms, fit.coefficients[last], fit.covariance[last, last])
        return Factor(terms, centres, slopes + doubts * moved, doubts * spread)


def _weighed(terms: Sequence[Term], moved: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The posterior mean and standard deviation over every choice of the laws that apply.

    All is in units of each term's doubt, about its stated slope. The arguments are the posterior if all laws apply.
    """
    precision = np.linalg.inv(covariance)
    evidence, pull = precision - np.eye(len(terms)), precision @ moved
    chances, none = np.array([(term.chance, -term.slope / term.doubt) for term in terms]).T
    odds, means, variances = [], [], []
    for applies in map(np.array, product((True, False), repeat=len(terms))):
        start, firmness = np.where(applies, 0, none), np.where(applies, 1, _IDLE**-2)
        inverse, both = np.linalg.inv(evidence + np.diag(firmness)), pull + firmness * start
        fit = both @ inverse @ both - firmness @ start**2 + np.linalg.slogdet(inverse * firmness)[1]
        odds.append(fit / 2 + np.log(np.where(applies, chances, 1 - chances)).sum())
        means.append(inverse @ both)
        variances.append(inverse.diagonal())
    weights = np.exp(np.array(odds) - max(odds))
    mean = np.average(means, axis=0, weights=weights)
    return mean, np.sqrt(np.average(variances + (np.array(means) - mean) ** 2, axis=0, weights=weights))
