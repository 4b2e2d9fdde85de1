"""What `pems retune` lays over a model: a correction for each target, and a record of the evidence."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from certification import Finding
from pems.base.arrays import Floats


@dataclass(frozen=True)
class Tilt:
    """The factor exp(`slope` × (x − `centre`)). x is held between `low` and `high`, where the evidence lay."""

    centre: float
    low: float
    high: float
    slope: float

    def exponent(self, x: Floats) -> Floats:
        return self.slope * (np.clip(x, self.low, self.high) - self.centre)


@dataclass(frozen=True)
class Correction:
    """The new value is the old one times `gain`, times a tilt on the old value and one on each input.

    The interval is `widening` times as wide. The rest is the evidence: the number of `runs`, on how many `visits`, and
    over the last visit the means of the `reference` and of the values `before` and `after`, with the mean absolute
    error of each.
    """

    gain: float
    on_value: Tilt | None
    on_inputs: dict[str, Tilt]
    widening: float
    runs: int
    visits: int
    reference: float
    before: float
    after: float
    error_before: float
    error_after: float

    def apply(self, values: Floats, inputs: Mapping[str, Floats]) -> Floats:
        exponent = self.on_value.exponent(values) if self.on_value else np.zeros(len(values))
        for name, tilt in self.on_inputs.items():
            exponent = exponent + tilt.exponent(inputs[name])
        return np.asarray(values * self.gain * np.exp(exponent))


@dataclass(frozen=True)
class Retuning:
    """One retune of the model whose hash is `parent`, on reference data that cover [start, end).

    `widened` has the earlier ends of each range that it widened.
    """

    parent: str
    start: datetime
    end: datetime
    corrections: dict[str, Correction]
    widened: dict[str, tuple[float, float]]
    sensors_relearned: bool
    findings: tuple[Finding, ...]
