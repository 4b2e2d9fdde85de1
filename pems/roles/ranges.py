"""What a tag can read at all, and what it may read in a year, going by its role. docs/availability.md explains both."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from certification.method19 import O2_IN_AIR
from pems.reading.units import same_units, split_heading
from pems.roles.recognition import Roles
from pems.roles.vocabulary import topics_of
from pems.settings.roles import Role, UnitKind

Span = tuple[float, float]

# For each kind: its highest load over its lowest in normal service, and the least and the most that its top may be over
# a campaign's. A turbine gives a quarter more in winter than in summer, whatever it spanned then.
_LOADS: dict[UnitKind, tuple[float, float, float]] = {
    "turbine": (2, 1.25, 1.25),
    "engine": (2.5, 1.1, 1.25),
    "boiler": (4, 1.1, 1.5),
    "heater": (3, 1.1, 1.25),
    "other": (2, 1.25, 1.25),
}
_IN_PROPORTION: tuple[Role, ...] = (
    "load",
    "fuel",
    "air",
    "compressor_pressure",
    "injection",
    "recirculation",
    "reagent",
)
# These are held by the controls over much of the load range, so a line through a campaign misses their course.
_HELD: dict[Role, Span] = {"firing_temperature": (0.93, 1.03), "exhaust_temperature": (0.93, 1.05)}
_FOLLOWS = 0.5
# A firing rate in percent shows the rating, which a unit may pass by a tenth. No such signal ends over `_FULL`.
_OVER_RATED, _FULL = 1.1, 110


@dataclass(frozen=True)
class Expected:
    """The range that a year of service may bring. A `firm` high end is as far as the machine or the weather goes."""

    low: float
    high: float
    basis: Literal["climate", "operating_range"]
    reason: str
    firm: bool


def possible(name: str, role: Role, values: pd.Series, units: str | None) -> Span:
    """The readings that a sound sensor can give. A dead one reads zero, which is left out unless the data near it."""
    low, high, topics = float(values.min()), float(values.max()), topics_of(name, units)
    if role in ("ambient_temperature", "air_temperature") or topics & {"dew", "wet"}:
        return -math.inf, math.inf
    signed = low < 0 and role not in (*_IN_PROPORTION, "o2", "damper", "fouling")
    floor = -math.inf if signed else low / 5 if low > 0.1 * (high - low) else min(low, 0)
    units = units or split_heading(name)[1]
    if units:
        percent = same_units(units, "%")
    else:
        setting = role == "damper" or topics & {"position", "firing"} or re.search(r"(?i)%|pct|percent", name)
        # A plain "Load" that ends at 100 is a percentage, where megawatts or a flow that do are not.
        ends_full = role in ("load", "fuel") and high > 97 and topics <= {"load", "fuel", "boiler", "engine", "turbine"}
        percent = bool(setting or ends_full) and high <= 101
    if role == "o2" and high < O2_IN_AIR:
        return floor, O2_IN_AIR
    if percent and role != "ambient_humidity":
        return floor, 100 if high <= 100 else high + (high - low) / 50
    return floor, math.inf


def over_a_year(rows: pd.DataFrame, roles: Roles, load: str | None, rated: float | None = None) -> dict[str, Expected]:
    """For the weather, the load, and each column of a campaign's `rows` that follows them."""
    expected = {}
    for name, gauge in roles.gauges.items():
        if name in rows:
            ends = gauge.over_a_year(float(rows[name].median()))
            expected[name] = Expected(*ends, "climate", "a year of temperate weather", firm=True)
    drivers = {name: (own.low, own.high) for name, own in expected.items() if roles.of[name] == "ambient_temperature"}
    drivers = dict(list(drivers.items())[:1])
    reason = "follows the weather"
    if load and rows[load].max() > 0:
        turndown, *headroom = _LOADS[roles.kind]
        usual_low, most = float(rows[load].quantile(0.05)), float(rows[load].max())
        for name in roles.having("load", "fuel", among=rows) if not rated else ():
            if possible(name, roles.of[name], rows[name], roles.units.get(name))[1] <= _FULL and rows[name].max() > 0:
                rated = most * 100 / min(float(rows[name].max()), 100)
        assumed = float(np.clip(turndown * usual_low, headroom[0] * most, headroom[1] * most))
        drivers[load] = (rated or most) / turndown, _OVER_RATED * max(rated, most) if rated else assumed
        reason = (
            f"assumes {load} from {drivers[load][0]:.4g} to {f'its rating, {rated:.4g}' if rated else f'{assumed:.4g}'}"
        )
    for name in (name for name in rows.select_dtypes("number") if name not in expected):
        role, own = roles.of[name], rows[name]
        moves = list(_moves(rows, name, role, drivers, load))
        low, high = own.min() + sum(min(0, *m) for m in moves), own.max() + sum(max(0, *m) for m in moves)
        machine = roles.kind in ("turbine", "engine") and (role in _IN_PROPORTION[:4] or role == "firing_temperature")
        if role in _HELD and own.min() > 0:
            low = min(low, _HELD[role][0] * own.min())
            high = max(high * (not machine), _HELD[role][1] * own.max())
        if role not in ("fouling", "set_point") and (low < own.min() or high > own.max()):
            why = reason if load else "the usual course of such a signal"
            expected[name] = Expected(
                float(low), float(high), "operating_range", why, bool(machine or (rated and role in _IN_PROPORTION[:4]))
            )
    return expected


def _moves(rows: pd.DataFrame, name: str, role: Role, drivers: dict[str, Span], load: str | None) -> Iterator[Span]:
    """How far a column goes when the load, and then the air's temperature, go from the data to each end of theirs."""
    known = rows[list(dict.fromkeys([name, *drivers]))].dropna()
    rest = known[name] - known[name].mean()
    for driver in sorted(drivers, key=lambda driver: driver != load) if len(known) > 2 else ():
        along = known[driver] - known[driver].mean()
        slope = (rest * along).sum() / ((along**2).sum() or 1)
        # What is left after the load is held to the same test, unless it is a trifle beside the load's own effect.
        if slope**2 * along.var() > _FOLLOWS * max(rest.var(), 0.02 * known[name].var()):
            rest = rest - slope * along
        elif driver == load and role in _IN_PROPORTION:
            slope = known[name].mean() / known[driver].mean()
        else:
            continue
        low, high = drivers[driver]
        yield slope * min(low - known[driver].min(), 0), slope * max(high - known[driver].max(), 0)
