"""All that the daily evaluation has learned, and its stored form."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np

from sensor_eval.hours import HOUR, Floats
from sensor_eval.relations import BASELINE_DAYS, DRIFT, OFFSET, STEP, Relation, factors
from sensor_eval.signals import FROZEN_ROWS

# Version 1 has no budget: any disagreement voids its whole day.
VERSION = 2
# The baseline's days, and the one before them in which a startup may have begun.
DAYS_REMEMBERED = BASELINE_DAYS + 1
# A day too brief to judge alone leans on the last judged day within this many.
NEIGHBOUR_DAYS = 14
# A fault this many standard deviations past its limit is caught on 95 % of days.
_SURE = 1.645
_FIGURES = ("step_hours", "startup_hours", "false_alarm_rate", "judged_days", "alarm_days")
_BY_ROW = ("frozen_hours", "resolution", "rests", "rough_limits")
_BY_SENSOR = ("centre", "scale", "tolerance", "day_range", *_BY_ROW)


@dataclass(frozen=True)
class Redundant:
    """Two sensors of one quantity, whose means over any three hours should agree within `tolerance`."""

    first: str
    second: str
    tolerance: float


@dataclass(frozen=True)
class Design:
    """`sensors` are the inputs and then the witnesses. Each indicator is a fuel or mode column and a value of it.

    `budget` is the share by which a disagreement may move an emission before it voids data.
    """

    inputs: tuple[str, ...]
    witnesses: tuple[str, ...]
    indicators: tuple[tuple[str, str], ...]
    redundant: tuple[Redundant, ...]
    step_hours: float
    startup_hours: float
    false_alarm_rate: float
    judged_days: int
    alarm_days: int
    budget: float | None = None


@dataclass(frozen=True)
class Detectable:
    """The smallest offset, in the sensor's units, that is caught on 95 % of full days; infinite if there is none.

    A `sudden` one is caught on its first day, and a `lasting` one from its fourth for as long as it stays.
    """

    sudden: float
    lasting: float
    weak: bool
    predictors: tuple[str, ...]


@dataclass(frozen=True)
class Submodel:
    """Each array has a line for each sensor. `relations` has each sensor's, the best first.

    A sensor's last relation has no other sensor in it and no limits: it only helps to weigh the blame.
    """

    design: Design
    relations: tuple[tuple[Relation, ...], ...] = field(repr=False)
    centre: Floats = field(repr=False)
    scale: Floats = field(repr=False)
    tolerance: Floats = field(repr=False)
    day_range: Floats = field(repr=False)
    frozen_hours: Floats = field(repr=False)
    resolution: Floats = field(repr=False)
    rests: Floats = field(repr=False)
    rough_limits: Floats = field(repr=False)
    jump_limits: Floats = field(default_factory=lambda: np.zeros(0), repr=False)

    @cached_property
    def sensors(self) -> tuple[str, ...]:
        return (*self.design.inputs, *self.design.witnesses)

    @property
    def days_remembered(self) -> int:
        """A day's evaluation depends on that day, on at most this many before it, and on none after."""
        return DAYS_REMEMBERED if self.design.budget is None else DAYS_REMEMBERED + NEIGHBOUR_DAYS

    def at_rate_of(self, other: "Submodel") -> "Submodel":
        """These relations, with the checks of single rows that `other` learned at another sampling rate."""
        by_row = {name: getattr(other, name) for name in (*_BY_ROW, "jump_limits")}
        return replace(self, design=replace(self.design, step_hours=other.design.step_hours), **by_row)

    def partners(self, relation: Relation) -> list[int]:
        """The sensors among a relation's predictors."""
        return [one for one in relation.predictors if one < len(self.sensors)]

    def detectable(self, name: str) -> Detectable:
        """An input is weakly checked if an offset of one standard deviation may pass unseen."""
        sensor = self.sensors.index(name)
        scale, predictors = float(self.scale[sensor]), list[str]()
        sudden = lasting = min(self.twins(name).values(), default=np.inf)
        for best in self.relations[sensor][:-1][:1]:
            sizes = best.limits + _SURE * best.scatter
            # An offset that takes the day beyond all development days widens its own limits.
            beyond = (sizes[[OFFSET, DRIFT]] - np.ptp(self.day_range[sensor]) / 4).clip(0)
            sizes[[OFFSET, DRIFT]] += beyond * best.widening / (1 - best.widening)
            sizes *= scale
            sudden, lasting = (min(sudden, float(sizes[[OFFSET, other]].min())) for other in (STEP, DRIFT))
            predictors = [self.sensors[one] for one in self.partners(best)]
        return Detectable(sudden, lasting, sudden > scale, tuple(predictors))

    @cached_property
    def weak(self) -> list[bool]:
        return [self.detectable(name).weak for name in self.sensors]

    def twins(self, name: str) -> dict[str, float]:
        """The sensors that are redundant with this one, and the tolerance of each."""
        pairs = (pair for pair in self.design.redundant if name in (pair.first, pair.second))
        return {pair.second if pair.first == name else pair.first: pair.tolerance for pair in pairs}

    def can_freeze(self, name: str, values: Floats, interval: timedelta) -> bool:
        """Whether the sensor would surely be called frozen, had it kept the first of these values throughout."""
        sensor = self.sensors.index(name)
        long_enough = len(values) * (interval / HOUR) >= self.frozen_hours[sensor] and len(values) >= FROZEN_ROWS
        return bool(long_enough and not self.resolution[sensor] and values[0] not in self.rests[sensor])

    def to_plain(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """JSON-ready settings and named arrays: all that needs storing."""
        flat = [relation for own in self.relations for relation in own]
        shapes = [[r.sensor, r.degree, len(r.weights), *r.predictors] for r in flat]
        width = max(map(len, shapes), default=3)
        arrays = {name: getattr(self, name) for name in _BY_SENSOR} | {
            "relations": np.array([shape + [-1] * (width - len(shape)) for shape in shapes], dtype=np.int64),
            "weights": np.concatenate([[], *(relation.weights.ravel() for relation in flat)]),
            "figures": np.array([[r.usual_variance, *r.scatter, *r.limits] for r in flat], dtype=float),
        }
        plain = {"version": VERSION, "sensors": list(self.sensors), **asdict(self.design)}
        if self.design.budget is None:
            return plain | {"version": 1}, arrays
        transients = np.array([relation.transient for relation in flat], dtype=float)
        return plain, arrays | {"transients": transients, "jump_limits": self.jump_limits}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> "Submodel":
        if plain["version"] not in range(1, VERSION + 1):
            raise ValueError(f"its sensor checks have version {plain['version']}, and the latest is {VERSION}")
        if (plain["version"] == 1) != (plain.get("budget") is None):
            raise ValueError(f"its sensor checks have version {plain['version']}, which does not go with their budget")
        design = Design(
            tuple(plain["inputs"]),
            tuple(plain["witnesses"]),
            tuple((column, value) for column, value in plain["indicators"]),
            tuple(Redundant(**pair) for pair in plain["redundant"]),
            **{key: plain[key] for key in _FIGURES},
            budget=plain.get("budget"),
        )
        flat, start = [], 0
        transients = arrays.get("transients", np.zeros((len(arrays["figures"]), 2))).tolist()
        for shape, figures, band in zip(arrays["relations"].tolist(), arrays["figures"], transients, strict=True):
            sensor, degree, lines, *predictors = (number for number in shape if number >= 0)
            size = lines * len(factors(len(predictors), degree)[0])
            weights, start = arrays["weights"][start : start + size].reshape(lines, -1), start + size
            scatter, limits = np.split(figures[1:], 2)
            flat.append(Relation(sensor, tuple(predictors), degree, weights, figures[0], scatter, limits, tuple(band)))
        relations = by_sensor(flat, len(design.inputs) + len(design.witnesses))
        jump_limits = arrays.get("jump_limits", np.full(len(relations), np.inf))
        return cls(design, relations, **{name: arrays[name] for name in _BY_SENSOR}, jump_limits=jump_limits)


def by_sensor(relations: Sequence[Relation], sensors: int) -> tuple[tuple[Relation, ...], ...]:
    return tuple(tuple(one for one in relations if one.sensor == sensor) for sensor in range(sensors))
