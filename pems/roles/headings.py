"""The role that a heading and its units suggest, before any value is seen."""

from collections.abc import Iterable

from pems.roles.vocabulary import QUANTITIES, topics_of
from pems.settings.roles import Role, UnitKind

_EQUIPMENT = frozenset({"turbine", "boiler", "heater", "engine"})
_FLUIDS = frozenset({"steam", "water", "fuel", "gas", "oil", "reagent", "auxiliary"})
_WETNESS = frozenset({"humidity", "dew", "wet", "moisture"})
# All that a heading of the weather may speak of. "RH" is also a reheater or the right hand, and "Atm" a crude unit.
_OUTDOORS = (
    _EQUIPMENT
    | _WETNESS
    | {"ambient", "barometer", "temperature", "pressure", "specific", "ratio"}
    | {"air", "inlet", "compressor", "fan", "combustion", "room", "time", "running"}
)


def role_by_name(heading: str, units: str | None = None) -> Role:
    """
    >>> role_by_name("GT1_AMB_TEMP"), role_by_name("NOx water flow"), role_by_name("co2_mass")
    ('ambient_temperature', 'injection', 'calculated')
    """
    topics = topics_of(heading, units)
    if role := _no_sensor(topics) or _weather(topics):
        return role
    if "temperature" in topics:
        return "other" if "drop" in topics else _temperature(topics)
    if topics & {"pressure", "drop"} or topics == {"boost"}:
        return _pressure(topics)
    return "other" if topics & {"detail", "auxiliary"} else _flow_or_setting(topics)


def shows_running(heading: str) -> bool:
    """Whether a heading names a switch or a time that says that the unit runs: `op_time`, `Flame on`, `B-2 Status`."""
    topics = topics_of(heading) - _EQUIPMENT
    return bool(topics & {"running", "flame"}) and topics <= {"running", "flame", "time", "flag", "inlet"}


def _no_sensor(topics: frozenset[str]) -> Role | None:
    of_the_process = topics & {"water", "steam", "injection", "position", "temperature", "pressure", "damper"}
    gas = topics & {"pollutant", "co2"} and not of_the_process
    if "set_point" in topics:
        return "set_point"
    if "counter" in topics or topics == {"firing", "time"}:
        return "counter"
    emitted = gas and topics & {"mass", "flow"} and not topics & {"reagent", "analyser", "inlet"}
    if emitted or topics == {"time"} or {"running", "time"} <= topics or "calculated" in topics:
        return "calculated"
    if "ratio" in topics and not topics & {"humidity", "specific", "recirculation", "damper", "water", "steam"}:
        return "calculated"
    if "analyser" in topics and not ("o2" in topics and topics & {"boiler", "flame", "heater"}):
        return "analyser"
    # An analyser ahead of a catalyst is a process sensor.
    if gas and not ("reagent" in topics and "flow" in topics):
        return "other" if "inlet" in topics else "analyser"
    return None


def _weather(topics: frozenset[str]) -> Role | None:
    # A weather station calls its outdoor readings "Out Hum" and "Temp Out".
    if not topics <= _OUTDOORS and topics != {"humidity", "outlet"}:
        return None
    if topics & {"dew", "wet"} or ("moisture" in topics and topics & {"ambient", "air"}):
        return "ambient_humidity"
    if "humidity" in topics and ("ambient" in topics or not topics & QUANTITIES):
        return "ambient_humidity"
    if "barometer" in topics or {"ambient", "pressure"} <= topics:
        return "ambient_pressure"
    if "ambient" in topics and not topics & (QUANTITIES - {"temperature"}):
        return "ambient_temperature"
    return None


def _temperature(topics: frozenset[str]) -> Role:
    if topics & (_FLUIDS - {"gas"}) or "recirculation" in topics:
        return "other"
    if "exhaust" in topics or ({"turbine", "outlet"} <= topics and "compressor" not in topics):
        return "exhaust_temperature"
    if "gas" in topics and not topics & {"flame", "turbine"}:
        return "exhaust_temperature" if "outlet" in topics and topics & {"boiler", "preheat"} else "other"
    if topics & {"air", "preheat", "compressor", "fan", "boost", "manifold", "room"}:
        return "air_temperature"
    if topics & {"firing", "flame", "combustion"} or {"turbine", "inlet"} <= topics:
        return "firing_temperature"
    return "other"


def _pressure(topics: frozenset[str]) -> Role:
    if "filter" in topics or ("drop" in topics and topics & {"inlet", "preheat"} and not topics & _FLUIDS):
        return "fouling"
    if topics & {*_FLUIDS, "drop", "exhaust"} or {"inlet", "compressor"} <= topics:
        return "other"
    return "compressor_pressure" if topics & {"compressor", "boost", "manifold"} else "other"


def _flow_or_setting(topics: frozenset[str]) -> Role:
    if "o2" in topics or {"excess", "air"} <= topics:
        return "o2" if "o2" in topics else "calculated"
    if "reagent" in topics:
        return "reagent"
    if "recirculation" in topics:
        return "other" if topics & {"water", "oil", "steam"} else "recirculation"
    if topics & {"water", "steam"} and topics & {"injection", "pollutant", "ratio"}:
        return "injection"
    if "damper" in topics:
        return "damper"
    if topics & _WETNESS and not topics & QUANTITIES:
        return "other"
    if topics & {"air", "fan"}:
        return "damper" if "position" in topics else "other" if "power" in topics else "air"
    if "exhaust" in topics:
        return "other" if topics & QUANTITIES or "gas" in topics else "exhaust_temperature"
    if "preheat" in topics:
        return "other" if topics & QUANTITIES else "air_temperature"
    if topics & {"speed", "position", "running", "flag"}:
        return "other"
    if topics & {"fuel", "gas", "oil", "firing"} or {"heat", "input"} <= topics:
        return "fuel"
    if topics & {"power", "load", "steam"}:
        return "set_point" if "command" in topics else "load"
    return "injection" if "injection" in topics and "engine" not in topics else "other"


def kind_by_names(headings: Iterable[str], roles: Iterable[Role], description: str = "") -> UnitKind:
    """The kind of unit that the description names, or else that most of the headings speak of."""
    said = [topics_of(heading) for heading in headings]
    votes: dict[UnitKind, float] = {
        kind: sum(kind in topics for topics in said) + 100 * (kind in topics_of(description))
        for kind in ("turbine", "boiler", "engine", "heater")
    }
    # A boiler drives a steam turbine and has feedwater heaters, and a gas turbine may raise steam.
    found = set(roles)
    steam = sum("steam" in topics and "injection" not in topics for topics in said)
    compressed = "compressor_pressure" in found
    votes["boiler"] += steam + ("recirculation" in found and not compressed)
    votes["turbine"] += ("injection" in found) + (
        len(said) if compressed and any("compressor" in t for t in said) else 0
    )
    votes["engine"] += 2 * any(topics & {"boost", "manifold"} for topics in said)
    votes["boiler"] += 0.5 * (not compressed and ("o2" in found or any({"firing", "flow"} <= own for own in said)))
    best = max(votes, key=votes.__getitem__)
    return best if votes[best] else "other"
