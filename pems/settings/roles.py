"""What a tag may be, and what kind of unit it may belong to. docs/roles.md explains each."""

from typing import Literal

UnitKind = Literal["turbine", "boiler", "heater", "engine", "other"]
Role = Literal[
    "load",
    "fuel",
    "air",
    "o2",
    "ambient_temperature",
    "ambient_humidity",
    "ambient_pressure",
    "air_temperature",
    "firing_temperature",
    "compressor_pressure",
    "exhaust_temperature",
    "injection",
    "recirculation",
    "reagent",
    "damper",
    "fouling",
    "set_point",
    "counter",
    "calculated",
    "analyser",
    "other",
]
WEATHER: tuple[Role, ...] = ("ambient_temperature", "ambient_humidity", "ambient_pressure")
# These measure nothing of the process, so they are never chosen as inputs.
NO_INPUTS: tuple[Role, ...] = ("counter", "calculated", "analyser")
