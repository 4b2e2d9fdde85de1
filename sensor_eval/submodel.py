"""All that the daily evaluation has learned, and its stored form."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np

from sensor_eval.estimation import LEVEL, STEP, Window
from sensor_eval.hours import HOUR, Floats, Mask
from sensor_eval.liveness import Liveness
from sensor_eval.migration import VERSION, migrated
from sensor_eval.relations import Relation, factors
from sensor_eval.thresholds import Thresholds

# A fault this many standard errors past its limit is caught on 95 % of days.
_SURE = 1.645
_FIGURES = ("step_hours", "startup_hours", "false_alarm_rate", "judged_days", "alarm_days", "budget")
_BY_ROW = ("frozen_hours", "resolution", "rests", "rough_limits", "jump_limits")
_BY_SENSOR = ("centre", "scale", "tolerance", "day_range", "hour_range", *_BY_ROW)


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
    budget: float = 0.0
    thresholds: Thresholds = field(default_factory=Thresholds)


@dataclass(frozen=True)
class Detectable:
    """The smallest offset, in the sensor's units, that is caught on 95 % of full days; infinite if there is none.

    A `sudden` one is caught on its first day, and a `lasting` one even if it was not seen to begin.
    """

    sudden: float
    lasting: float
    weak: bool
    predictors: tuple[str, ...]


@dataclass(frozen=True)
class Submodel:
    """Each array has a line for each sensor. `relations` has each sensor's, the best first.

    A sensor's last relation has no other sensor in it and is never tested: it only helps to weigh the blame.
    `day_range`, `resolution` and `rests` describe the development data, and decide nothing.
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
    hour_range: Floats = field(default_factory=lambda: np.array([[-np.inf, np.inf]]), repr=False)
    liveness: Liveness | None = field(default=None, repr=False)

    @cached_property
    def sensors(self) -> tuple[str, ...]:
        return (*self.design.inputs, *self.design.witnesses)

    @property
    def days_remembered(self) -> int:
        """Given the open faults, a day's evaluation depends on at most this many days before it."""
        return self.design.thresholds.window_days + (self.liveness.limits.replay_days + 1 if self.liveness else 0)

    def at_rate_of(self, other: "Submodel") -> "Submodel":
        """These relations, with the checks of single rows that `other` learned at another sampling rate."""
        by_row = {name: getattr(other, name) for name in (*_BY_ROW, "liveness")}
        return replace(self, design=replace(self.design, step_hours=other.design.step_hours), **by_row)

    def partners(self, relation: Relation) -> list[int]:
        """The sensors among a relation's predictors."""
        return [one for one in relation.predictors if one < len(self.sensors)]

    def detectable(self, name: str) -> Detectable:
        """An input is weakly checked if an offset of one standard deviation may pass unseen."""
        sensor, thresholds = self.sensors.index(name), self.design.thresholds
        scale, predictors = float(self.scale[sensor]), list[str]()
        sudden = lasting = min(self.twins(name).values(), default=np.inf)
        for best in self.relations[sensor][:-1][:1]:
            window, day = Window.whole(best, thresholds), np.indices((thresholds.window_days, 24))[0]
            errors = np.array([window.error_in(day >= first)[1] for first in (day.max(), 0)])
            limits = np.maximum(best.critical[[STEP, LEVEL]] * errors, max(self.tolerance[sensor], best.least))
            # A critical value above that of a normal statistic shows that the errors are as much larger.
            step, level = ((limits + _SURE * errors * max(best.critical[STEP] / 3, 1)) * scale).tolist()
            sudden, lasting = min(sudden, step), min(lasting, max(step, level))
            predictors = [self.sensors[one] for one in self.partners(best)]
        return Detectable(sudden, lasting, sudden > scale, tuple(predictors))

    @cached_property
    def weak(self) -> list[bool]:
        return [self.detectable(name).weak for name in self.sensors]

    @cached_property
    def watched_for_leaps(self) -> Mask:
        """The smooth sensors that are weakly checked, or in which a leap shows a smaller fault than the others can."""
        sudden = np.array([self.detectable(name).sudden for name in self.sensors])
        limits = self.jump_limits if len(self.jump_limits) else np.full(len(sudden), np.inf)
        return np.asarray(np.isfinite(limits) & (self.weak | (limits < sudden)))

    def twins(self, name: str) -> dict[str, float]:
        """The sensors that are redundant with this one, and the tolerance of each."""
        pairs = (pair for pair in self.design.redundant if name in (pair.first, pair.second))
        return {pair.second if pair.first == name else pair.first: pair.tolerance for pair in pairs}

    def can_freeze(self, name: str, values: Floats, interval: timedelta) -> bool:
        """Whether the sensor would surely be called frozen, had it kept the first of these values throughout."""
        sensor, live = self.sensors.index(name), self.liveness
        if not live or live.coarse[sensor] or live.zones(sensor, values[:1])[0] != 1:
            return False
        return bool(len(values) * min(interval / HOUR, live.step_hours) > live.frozen_hours[sensor] + live.step_hours)

    def to_plain(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """JSON-ready settings and named arrays: all that needs storing."""
        flat = [relation for own in self.relations for relation in own]
        shapes = [[r.sensor, r.degree, len(r.weights), *r.predictors] for r in flat]
        width = max(map(len, shapes), default=3)
        arrays = {name: getattr(self, name) for name in _BY_SENSOR} | {
            "relations": np.array([shape + [-1] * (width - len(shape)) for shape in shapes], dtype=np.int64),
            "weights": np.concatenate([[], *(relation.weights.ravel() for relation in flat)]),
            "figures": np.array(
                [[r.usual_variance, r.least, *r.transient, *r.critical, *r.noise] for r in flat], dtype=float
            ),
        }
        live_plain, live_arrays = self.liveness.to_plain() if self.liveness else (None, {})
        plain = {"version": VERSION, "sensors": list(self.sensors), **asdict(self.design), "liveness": live_plain}
        return plain, arrays | live_arrays

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> "Submodel":
        plain, arrays = migrated(plain, arrays)
        stored: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in plain["thresholds"].items()}
        design = Design(
            tuple(plain["inputs"]),
            tuple(plain["witnesses"]),
            tuple((column, value) for column, value in plain["indicators"]),
            tuple(Redundant(**pair) for pair in plain["redundant"]),
            **{key: plain[key] for key in _FIGURES},
            thresholds=Thresholds(**stored),
        )
        flat, start = [], 0
        for shape, figures in zip(arrays["relations"].tolist(), arrays["figures"], strict=True):
            sensor, degree, lines, *predictors = (number for number in shape if number >= 0)
            size = lines * len(factors(len(predictors), degree)[0])
            weights, start = arrays["weights"][start : start + size].reshape(lines, -1), start + size
            (usual, least, low, high), critical, noise = np.split(figures, [4, 9])
            flat.append(
                Relation(sensor, tuple(predictors), degree, weights, usual, noise, critical, least, (low, high))
            )
        liveness = Liveness.from_plain(plain["liveness"], arrays) if plain["liveness"] else None
        relations = by_sensor(flat, len(design.inputs) + len(design.witnesses))
        return cls(design, relations, **{name: arrays[name] for name in _BY_SENSOR}, liveness=liveness)


def by_sensor(relations: Sequence[Relation], sensors: int) -> tuple[tuple[Relation, ...], ...]:
    return tuple(tuple(one for one in relations if one.sensor == sensor) for sensor in range(sensors))
