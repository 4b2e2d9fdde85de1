"""6.1.8: how each input is checked, and what could pass unseen."""

import math
from dataclasses import dataclass

from pems.modelfile import Model


@dataclass(frozen=True)
class Capability:
    """Offsets are in the input's units, and None where the others cannot estimate it.

    `sudden_offset` is caught on its first day and `lasting_offset` even if it began unseen, on 95 % of full days.
    Each `effect` is the mean error, in a target's units, that the offset causes; without an offset, it is that
    of one standard deviation.
    """

    input: str
    estimated_from: tuple[str, ...]
    redundant_with: dict[str, float]
    standard_deviation: float
    sudden_offset: float | None
    lasting_offset: float | None
    sudden_effect: dict[str, float]
    lasting_effect: dict[str, float]
    frozen_after_hours: float | None
    weakly_checked: bool


def capabilities(model: Model) -> tuple[Capability, ...]:
    submodel, found = model.sensor_submodel, []
    for number, name in enumerate(submodel.design.inputs):
        seen, effects = submodel.detectable(name), model.manifest.sensors["effects"]["inputs"][name]
        found.append(
            Capability(
                name,
                seen.predictors,
                submodel.twins(name),
                float(submodel.scale[number]),
                _finite(seen.sudden),
                _finite(seen.lasting),
                effects["sudden"],
                effects["lasting"],
                _finite(float(submodel.frozen_hours[number])),
                seen.weak,
            )
        )
    return tuple(found)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
