"""Inputs that look like themselves on another scale, such as °C where the model learned °F."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import permutations

import numpy as np
import pandas as pd

import envelopes
from certification import Finding
from pems.base import clock
from pems.base.arrays import Floats, Mask
from pems.base.errors import count
from pems.modelfile import Model
from pems.reading import Data
from pems.reading.units import Conversion, exact_conversion, is_known
from pems.roles.headings import role_by_name
from pems.roles.vocabulary import topics_of
from pems.settings.operation import is_false

_MOST_ROWS = 4_000
_LEAST_ROWS = 6
# A day is suspect where most of its rows are strange to the model, and explained where nearly none is once converted.
_STRANGE, _EXPLAINED = 0.5, 0.9
# Units that plants mix up, after the topics by which a role or a name shows their kind.
_FAMILIES = {
    ("temperature", "dew", "wet"): ("°C", "°F", "K"),
    ("pressure", "drop", "barometer", "fouling"): ("kPa", "bar", "psi", "mbar", "inHg", "inH2O", "mmHg"),
    ("flow", "steam", "fuel"): ("t/h", "klb/h", "kg/s", "lb/s"),
}
_FACTORS = [Conversion(Fraction(factor) ** sign) for factor in (10, 60, 100, 1000) for sign in (1, -1)]


def other_scales(model: Model, data: Data, units: Mapping[str, str]) -> list[Finding]:
    """A warning for each input that is strange to the model as it stands, and ordinary once converted.

    `units` are the model's. Where both they and the data's are stated, they have been compared already.
    """
    names = [name for name in model.inputs if not (name in units and name in data.units)]
    if not names:
        return []
    frame = data.frame
    usable = ~is_false(model.manifest.operation.when, frame)
    for name in model.inputs:
        usable &= frame[name].notna().to_numpy()
    kept = np.flatnonzero(usable)
    rows = frame.iloc[kept[:: -(-len(kept) // _MOST_ROWS) or 1]][list(model.inputs)]
    rows = rows[_by_day(_strange(model, rows), clock.days(rows.index)) > _STRANGE]
    days = clock.days(rows.index)
    if len(rows) < _LEAST_ROWS:
        return []
    # In a season that the model never saw, possible weather is strange to it in any units.
    seen = pd.date_range(
        *(pd.Timestamp(end.date()) for end in (model.manifest.development.start, model.manifest.development.end))
    )
    if days.month.isin(seen.month).mean() < _STRANGE:
        names = [n for n in names if n not in model.manifest.ambient or _inside(model, rows[n]).mean() < _EXPLAINED]
    options = {name: list(_fitting(model, rows[name], units.get(name), data.units.get(name))) for name in names}
    # One export changes all its temperatures at once, so a conversion is also tried on every input that it fits.
    trials = [{name: option} for name, own in options.items() for option in own]
    outside = [name for name in names if options[name] and _inside(model, rows[name]).mean() < _STRANGE]
    forced = {name: options[name][0] for name in outside}
    trials += [forced | trial for trial in ({}, *trials) if forced]
    trials += [
        forced | {name: option for name, own in options.items() if option in own}
        for option in dict.fromkeys(option for own in options.values() for option in own if option[1])
    ]
    best: tuple[int, dict[str, tuple[Conversion, str]], pd.Index] = (0, {}, days)
    for trial in trials:
        converted = rows.assign(**{name: change(rows[name].to_numpy()) for name, (change, _) in trial.items()})
        explained = _by_day(~_strange(model, converted), days) >= _EXPLAINED
        if explained.sum() > 1.1 * best[0]:
            best = (int(explained.sum()), trial, days[explained].unique())
    explained_rows, trial, when = best
    if explained_rows < max(_LEAST_ROWS, len(rows) / 2):
        return []
    return [_finding(name, change, label, when, units.get(name)) for name, (change, label) in trial.items()]


def _by_day(flags: Mask, days: pd.DatetimeIndex) -> Floats:
    return np.asarray(pd.Series(flags, dtype=float).groupby(days.asi8).transform("mean"))


def _inside(model: Model, values: pd.Series) -> Mask:
    limits = model.envelope.ranges[str(values.name)]
    margin = (limits.high - limits.low) / 20
    return np.asarray(values.between(limits.low - margin, limits.high + margin))


def _strange(model: Model, rows: pd.DataFrame) -> Mask:
    inside = np.logical_and.reduce([_inside(model, rows[name]) for name in model.inputs])
    return np.asarray(~inside | envelopes.unfamiliar(model.coverage, rows))


def _fitting(
    model: Model, values: pd.Series, wanted: str | None, stated: str | None
) -> Iterator[tuple[Conversion, str]]:
    """The usual conversions that bring most of these values into the model's range, each with its description."""
    if values.nunique() < 3:
        return  # a stuck sensor fits some scale by chance
    name = str(values.name)
    wanted, stated = (units if units and is_known(units) else None for units in (wanted, stated))
    pairs: list[tuple[str, str]] = []
    topics = {*topics_of(name), (model.manifest.roles.get(name) or role_by_name(name)).rpartition("_")[2]}
    for words, family in _FAMILIES.items():
        if wanted or stated:
            pairs += [(stated or other, wanted or other) for other in family]
        elif topics.intersection(words):
            pairs += permutations(family, 2)
    if not (pairs or wanted or stated):
        pairs = [("°C", "°F"), ("°F", "°C")]
    changes = [(exact_conversion(one, other, name), f"{one} where the model learned {other}") for one, other in pairs]
    for change, label in (*changes, *((factor, "") for factor in _FACTORS)):
        if change is None or change == Conversion():
            continue
        if _inside(model, pd.Series(change(values.to_numpy()), name=name)).mean() >= _STRANGE:
            yield change, label


def _finding(name: str, change: Conversion, label: str, days: pd.Index, wanted: str | None) -> Finding:
    remedy = (
        f'If so, state its units with --column-units "{name}=UNITS", and it will be converted to {wanted}.'
        if wanted
        else "If so, export it as it was for training."
    )
    message = (
        f"{name} looks as if it is on another scale{f', {label}' if label else ''}. On {count(len(days), 'day')} from "
        f"{days[0]:%Y-%m-%d} the inputs are unlike the development data as they stand, and like them with {name} "
        f"{change}. Check the export's units before the sensor. {remedy}"
    )
    return Finding("other_scale", message)
