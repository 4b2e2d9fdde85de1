"""Telling from the data when a unit is off, for users who have not said."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from certification.units import MOLAR_MASS, gas_named_in
from pems.base import names
from pems.base.arrays import Floats, Mask
from pems.development.screening.history import during_campaign
from pems.development.screening.inputs import disguises
from pems.development.screening.signals import stretches

_MOST_ROWS = 100_000
_FUEL = re.compile(r"\b(?:fuel|gas|heat input|firing|flame|operating time|op time|running)")
_LOAD = re.compile(r"\b(?:g?load|mwe?|megawatts?|power|output|steam|leistung|last)\b")
_OTHER_QUANTITY = re.compile(r"temp|press|\bsp\b|set ?p|valve|inj|flue|stack|exhaust|duct|heating|factor|react|\bid\b")


def _said(name: str) -> str:
    return " ".join(names.words(name))


def _rank(name: str) -> int:
    """Fuel before load, since a unit emits from first firing, before it delivers anything."""
    said = _said(name)
    return 2 if _OTHER_QUANTITY.search(said) else 0 if _FUEL.search(said) else 1 if _LOAD.search(said) else 2


def _floor(values: Floats) -> float | None:
    """A twentieth of full scale, to one digit, for a signal that cannot be much below zero."""
    known = values[np.isfinite(values)]
    if len(known) < 20:
        return None
    low, high = np.quantile(known, [0.01, 0.99])
    return float(f"{high / 20:.1g}") if high > 0 and low > -high / 20 else None


def _process_columns(frame: pd.DataFrame, targets: Sequence[str]) -> list[str]:
    numeric = frame.select_dtypes("number").columns
    return [name for name in numeric if name not in targets and gas_named_in(name) is None]


def load_column(frame: pd.DataFrame, targets: Sequence[str]) -> str | None:
    """The first column that is named as a load and that varies."""
    named = (n for n in _process_columns(frame, targets) if _LOAD.search(_said(n)) and _rank(n) < 2)
    return next((name for name in named if frame[name].min() < frame[name].max()), None)


def find_stops(frame: pd.DataFrame, targets: Sequence[str]) -> str | None:
    """A condition such as `Gas > 10` that fails just where the data show the unit stopped; None if they show no stop.

    A closed valve or an unused fuel also rests at zero. A stop differs: the emissions end with it.
    """
    targets = [name for name in targets if name in frame.select_dtypes("number").columns]
    # Where the analyser was there for only a campaign, its silence at other times says nothing.
    campaign = during_campaign(frame, targets)
    if 2 * len(campaign) < len(frame) and (found := _find_stops(campaign, targets)):
        return found
    return _find_stops(frame, targets)


def _find_stops(frame: pd.DataFrame, targets: Sequence[str]) -> str | None:
    frame = frame.iloc[:: max(1, len(frame) // _MOST_ROWS)]
    gases = [name for name in frame.select_dtypes("number").columns if gas_named_in(name) in MOLAR_MASS]
    quiet = [_is_quiet(name, frame[name].to_numpy(dtype=float)) for name in targets or gases]
    resting: dict[str, tuple[float, Mask]] = {}
    for name in _process_columns(frame, targets):
        values = frame[name].to_numpy(dtype=float)
        # The analyser's twin rests whenever the analyser does, stop or no stop.
        if (
            (floor := _floor(values))
            and _rests(values, floor)
            and not any(disguises(frame, name, t) for t in targets if _rank(name) == 2)
        ):
            resting[name] = floor, values <= floor
    found: dict[str, tuple[float, int]] = {}
    load = load_column(frame, targets)
    for name, (floor, off) in resting.items():
        # An analyser may hold its last value through a stop; fuel and load then fall to nothing together.
        together = [_rank(n) for n, (_, its) in resting.items() if (its & off).sum() > 0.8 * (its | off).sum()]
        # SO2 ends with the oil, and CO with the duct burner, while the unit runs on.
        if together == [2] or (load and frame[load][off].median() > 0.3 * frame[load][~off].median()):
            continue
        ended = max((rows[off].mean() for rows in quiet if rows[~off].mean() < 0.5), default=0)
        if ended > 0.8 or {0, 1} <= {*together}:
            found[f"{name} > {floor:.10g}"] = ended, _rank(name)
    # One of two fuels rests during every stop, but also while the other burns.
    found = {condition: (ended, rank) for condition, (ended, rank) in found.items() if rank < 2} or found
    best = max((ended for ended, _ in found.values()), default=0)
    fitting = [condition for condition, (ended, _) in found.items() if ended >= best - 0.03 or best <= 0.8]
    return min(fitting, key=lambda condition: found[condition][1], default=None)


def _rests(values: Floats, floor: float) -> bool:
    """Whether a signal sits at zero for spells, and does not merely drop out or pass through it."""
    off = values <= floor
    firsts, stops = stretches(off)
    passing = ((values > floor) & (values <= 2 * floor)).sum()
    return bool(off.any() and (stops - firsts).max() >= 3 and off.sum() > 3 * passing)


def _is_quiet(name: str, values: Floats) -> Mask:
    """The rows where an analyser has no reading, or sees only air."""
    if gas_named_in(name) == "O2":
        return np.asarray(~(values < 19.5) | (values < 0.1))
    return np.asarray(~(values > (_floor(values) or 0)))


def usual_condition(frame: pd.DataFrame, targets: Sequence[str]) -> str | None:
    """For data that show no stop: a condition on a column named as fuel or load, which nearly every row meets."""
    named = [name for name in _process_columns(frame, targets) if _rank(name) < 2]
    second_fuel = any(re.search(r"\b(?:oil|diesel|coal|propane)\b", _said(name)) for name in frame.columns)
    for name in sorted(named, key=_rank, reverse=second_fuel):
        values = frame[name].to_numpy(dtype=float)
        if (floor := _floor(values)) and (values <= floor).mean() < 0.001 and np.nanmin(values) < np.nanmax(values):
            return f"{name} > {floor:.10g}"
    return None
