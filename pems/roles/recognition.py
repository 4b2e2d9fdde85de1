"""`roles_of`: each column's role, as stated, or else from its name, its units and how its values behave."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pems.base import names
from pems.reading.units import split_heading
from pems.roles import likeness
from pems.roles.headings import kind_by_names, role_by_name
from pems.roles.vocabulary import QUANTITIES, topics_of, words_of
from pems.roles.weather import Gauge, weather_gauge, weather_gauges
from pems.settings import Settings, updated
from pems.settings.roles import NO_INPUTS, WEATHER, Role, UnitKind

_MOST_ROWS = 5_000
# Outdoors, the hour of the day explains well over this share of a reading's departures from its daily mean.
_DAILY = 0.3
_DRAWN_IN = {"air", "inlet", "compressor", "turbine", "combustion", "fan"}
_OF_THE_SITE = re.compile(r"(?:[A-Z]{3,5}[ _](?=Temp))?(?i:temp[a-z]*(?:[\W_]+(?:deg)?\W*[cfk])?)\W*")


@dataclass(frozen=True)
class Roles:
    """The kind of unit, the role `of` each column, the `gauges` of the weather columns, and the stated `units`."""

    kind: UnitKind
    of: dict[str, Role]
    gauges: dict[str, Gauge] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)

    @property
    def load(self) -> str | None:
        """The column that best shows the operating level: a generator's output before steam, and those before fuel."""
        loads = sorted(self.having("load"), key=lambda name: "power" not in topics_of(name, self.units.get(name)))
        return next(iter([*loads, *self.having("fuel")]), None)

    def having(self, *roles: Role, among: Iterable[str] | None = None) -> list[str]:
        """The columns with these roles, in the order of the roles."""
        columns = list(self.of if among is None else among)
        return [name for role in roles for name in columns if self.of.get(name) == role]


def roles_of(frame: pd.DataFrame, settings: Settings | None = None, units: Mapping[str, str] | None = None) -> Roles:
    """The role of every column of `frame`. What the settings state stands, and a target is an analyser.

    `units` are those that the files state, as `Data.units` has them.

    >>> roles_of(pd.DataFrame({"Tamb": [4.0, 9.0], "CDP": [11.0, 12.0]})).of
    {'Tamb': 'ambient_temperature', 'CDP': 'compressor_pressure'}
    """
    settings = settings or Settings()
    units = {**_by_column(settings.data.units, frame), **(units or {})}
    tags = {name: settings.data.aliases.get(name, name) for name in frame.columns}
    numbers = frame.iloc[:: max(1, len(frame) // _MOST_ROWS) | 1].select_dtypes("number")
    stated = _stated(frame, settings)
    # A short name says more than its historian tag, unless it says nothing.
    headings = {name: name if topics_of(name) else tags[name] for name in frame.columns}
    roles = {name: stated.get(name) or role_by_name(headings[name], units.get(name)) for name in frame.columns}
    unplaced = [name for name in numbers if name not in stated]
    for name in unplaced:
        roles[name] = _by_values(headings[name], roles[name], numbers[name], units.get(name))
    roles |= {name: "other" for name in frame if name not in numbers and roles[name] != "analyser"}
    roles |= {name: "analyser" for name in unplaced if roles[name] == "o2" and _is_twin(name, settings.targets)}
    if unplaced:
        # Where three columns make one equation, the calculated one is the last of those that nothing else explains.
        measured = [name for name in numbers if roles[name] not in NO_INPUTS]
        measured.sort(key=lambda name: (name not in stated, roles[name] == "other"))
        roles |= {name: "calculated" for name in likeness.formulas(numbers, measured) if name not in stated}
    for role in (role for role in WEATHER if role not in roles.values()):
        if found := _unnamed_weather(role, numbers, unplaced, roles, headings, units):
            roles[found] = role
    if settings.model.ambient is not None:
        roles |= {n: "other" for n in unplaced if roles[n] in WEATHER and n not in settings.model.ambient}
        for name in (n for n in unplaced if n in settings.model.ambient and roles[n] not in WEATHER):
            roles[name] = _weather_by_values(headings[name], numbers[name], units.get(name)) or roles[name]
    described = f"{settings.site.description or ''} {settings.site.unit or ''}"
    kind = settings.model.unit_kind or kind_by_names({*tags, *tags.values()}, roles.values(), described)
    return Roles(kind, roles, weather_gauges(numbers, roles, headings, units), units)


def with_roles(
    frame: pd.DataFrame, settings: Settings, units: Mapping[str, str] | None = None, history: pd.DataFrame | None = None
) -> Settings:
    """Settings that state the kind of unit and every role, so that no later step decides afresh from fewer columns.

    So they do °F, where the other columns or the `history` show it and a column's own values do not.
    """
    roles = roles_of(frame, settings, units)
    for name, gauge in roles.gauges.items():
        alone = weather_gauge(name, roles.of[name], frame[name])
        longer = weather_gauge(name, roles.of[name], history[name]) if history is not None and name in history else None
        if not gauge.stated and alone and alone.units == "degC" and "degF" in (gauge.units, longer and longer.units):
            settings = updated(settings, {"data": {"units": {name: "degF"}}})
    stated = {name: role for name, role in settings.roles.items() if not names.find(name, roles.of)}
    stated |= {name: roles.of[name] for name in frame.select_dtypes("number") if name not in settings.targets}
    return updated(settings.model_copy(update={"roles": stated}), {"model": {"unit_kind": roles.kind}})


def _by_column(stated: Mapping[str, str], frame: pd.DataFrame) -> dict[str, str]:
    columns = {names.key(name): name for name in frame.columns}
    return {name if name in frame else columns.get(names.key(name), name): own for name, own in stated.items()}


def _stated(frame: pd.DataFrame, settings: Settings) -> dict[str, Role]:
    """Older settings state some roles in other keys."""
    stated: dict[str, Role] = dict.fromkeys(settings.sensors.set_points, "set_point")
    if (load := settings.operation.load) and role_by_name(load) not in ("fuel", "firing_temperature", "air"):
        stated[load] = "load"
    stated = {name: role for name, role in stated.items() if role_by_name(name) != "calculated"}
    for feature in settings.model.features.values():
        stated |= dict(zip(feature.specific_humidity or (), WEATHER, strict=False))
    stated |= {
        column: settings.roles[name] for column, name in _by_column({n: n for n in settings.roles}, frame).items()
    }
    stated |= dict.fromkeys(settings.targets, "analyser")
    return {name: role for name, role in stated.items() if name in frame}


def _by_values(heading: str, role: Role, column: pd.Series, units: str | None) -> Role:
    """The role that a name suggests, unless the values deny it or say more."""
    values = column.to_numpy(dtype=float)
    values = values[np.isfinite(values)]
    if not len(values):
        return role
    steps = np.diff(values)
    # A totaliser may be reset now and then, but a filter's pressure drop is noisy as it climbs.
    if role != "fouling" and (steps > 0).sum() > max(20, len(steps) / 4) and (steps < 0).sum() <= len(steps) / 500:
        return "counter"
    topics = topics_of(heading, units)
    if role in WEATHER and not weather_gauge(heading, role, column, units):
        barometer = not topics & QUANTITIES and weather_gauge(heading, "ambient_pressure", column, units)
        return "ambient_pressure" if barometer and role == "ambient_temperature" else "other"
    # A turbine's "inlet temperature" may be that of its air, and a bare "Exhaust" may be anything.
    if role in ("firing_temperature", "exhaust_temperature") and np.quantile(values, 0.9) < 130:
        return "air_temperature" if "inlet" in topics else role if "temperature" in topics else "other"
    return role


def _weather_by_values(heading: str, column: pd.Series, units: str | None) -> Role | None:
    """For a column that is known to be weather: which part of it."""
    topics = topics_of(heading, units)
    fitting = [role for role in WEATHER if weather_gauge(heading, role, column, units)]
    named = [role for role in fitting if role.removeprefix("ambient_") in topics]
    return next(iter(named), fitting[0] if len(fitting) == 1 else None)


def _is_twin(name: str, targets: Iterable[str]) -> bool:
    """Whether two headings differ only as `o2_a` and `o2_b` do."""
    own, *others = ([word for word in words_of(heading) if len(word) > 1] for heading in (name, *targets))
    return own in others


def _unnamed_weather(
    role: Role,
    numbers: pd.DataFrame,
    unplaced: list[str],
    roles: Mapping[str, Role],
    headings: Mapping[str, str],
    units: Mapping[str, str],
) -> str | None:
    """The column that behaves most like this part of the weather, among those whose names allow it."""
    quantity = {"ambient_temperature": "temperature", "ambient_pressure": "pressure"}.get(role)
    station = {word for name in roles if roles[name] in WEATHER for word in words_of(headings[name])[:1]}
    # A prefix that the process tags have too is the unit's, and no weather station's.
    station -= {word for name in roles if roles[name] in ("load", "fuel") for word in words_of(headings[name])[:1]}
    scores = {}
    for name in unplaced:
        topics, column = topics_of(headings[name], units.get(name)), numbers[name].dropna()
        drawn_in = _DRAWN_IN if quantity and topics != {quantity, "outlet"} else {"outlet"}
        drawn_in = drawn_in | (
            {"room", "boiler"} if "room" in topics and "ambient_humidity" in roles.values() else set()
        )
        if roles[name] not in ("other", "air_temperature") or topics - drawn_in - {quantity} or column.nunique() < 5:
            continue
        if not (gauge := weather_gauge(headings[name], role, column, units.get(name))):
            continue
        standard = pd.Series(gauge.standard(column.to_numpy(dtype=float)), column.index)
        if role == "ambient_pressure":
            # Any steady signal near 1, 15, 30, 100 or 1,000 has a barometer's size; few creep as one does.
            creeps = 1 < standard.std() < 15 and standard.diff().abs().median() < 0.15 * standard.std()
            scores[name] = float(creeps and (quantity in topics or (gauge.units == "mbar" and standard.mean() > 950)))
        elif role == "ambient_humidity":
            warmth = numbers[[other for other in roles if roles[other] == "ambient_temperature"][:1]]
            opposed = -_within_days(warmth).corrwith(_within_days(column)).sum()
            percent = gauge.units == "%" and 75 < standard.max() <= 102 and standard.std() > 5
            scores[name] = float(percent and opposed > 0.7)
        elif quantity in topics and standard.std() > 0.5 and standard.mean() < 38:
            # A temperature of nothing, or of a place's initials, is the site's. That of anything else needs proof.
            spelled = _OF_THE_SITE.fullmatch(split_heading(headings[name])[0]) is not None and standard.std() > 1
            named = bool(topics & {"air", "compressor", "room"}) or bool(
                station.intersection(words_of(headings[name])[:1])
            )
            scores[name] = _daily_share(column) / _DAILY + named + (spelled and topics == {quantity})
    return max((name for name in scores if scores[name] >= 1), key=scores.__getitem__, default=None)


def _within_days(values: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
    if not isinstance(values.index, pd.DatetimeIndex):
        return values * 0
    return values - values.groupby(values.index.tz_localize(None).floor("D")).transform("mean")


def _daily_share(column: pd.Series) -> float:
    """The share of the variance within days that one daily wave explains."""
    swings = _within_days(column).to_numpy(dtype=float)
    if not swings.any() or np.ptp(column.index) < pd.Timedelta(days=2):
        return 0.0
    phase = 2j * np.pi * (column.index.hour + column.index.minute / 60).to_numpy() / 24
    return float(2 * np.abs((swings * np.exp(phase)).mean()) ** 2 / swings.var())
