"""Telling from the data when a unit is off, for users who have not said."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from certification.units import gas_named_in
from envelopes.definition import condition_key
from pems.base.arrays import Floats, Mask
from pems.development.screening.history import during_campaign
from pems.development.screening.signals import stretches
from pems.roles import Roles, likeness, roles_of
from pems.roles.headings import shows_running
from pems.settings import Settings, Target
from pems.settings.operation import is_false

_MOST_ROWS, _MOST_TRIED = 50_000, 24
# Shares of full scale under which a signal may be at rest: the usual one first, then for a unit that turns down far.
_FLOORS = (0.05, 0.02, 0.01)
_MOSTLY = 0.8


def operating_condition(frame: pd.DataFrame, settings: Settings, history: pd.DataFrame | None = None) -> str | None:
    """As stated; or as the stops in the data or the history show; or else on the fuel or load, if one is known."""
    if when := settings.operation.when or find_stops(frame, list(settings.targets), settings):
        return when
    if history is not None and (when := find_stops(history, [], settings)) and is_false(when, frame).mean() < 0.5:
        return when
    roles = roles_of(frame, settings)
    # With two fuels, either may rest while the unit runs.
    for name in roles.having(*(("fuel", "load") if len(roles.having("fuel")) == 1 else ("load", "fuel"))):
        values = frame[name].to_numpy(dtype=float)
        if (floor := _floor(values)) and (values <= floor).mean() < 0.01 and np.nanmin(values) < np.nanmax(values):
            return f"{name} > {floor:.10g}"
    return None


def find_stops(frame: pd.DataFrame, targets: Sequence[str], settings: Settings | None = None) -> str | None:
    """A condition such as `Gas > 10` that fails just where the data show the unit stopped; None if they show no stop.

    A closed valve, an unused fuel and a dead meter also rest at zero. In a stop no fuel or load carries on, and
    something else shows it too.
    """
    targets = [name for name in targets if name in frame.select_dtypes("number").columns]
    roles = roles_of(frame, settings or Settings(targets=dict.fromkeys(targets, Target())))
    # Where the analyser was there for only a campaign, its silence at other times says nothing.
    campaign = during_campaign(frame, targets)
    parts = [campaign, frame] if 2 * len(campaign) < len(frame) else [frame]
    found = (_find_stops(rows.iloc[:: max(1, len(rows) // _MOST_ROWS)], targets, roles) for rows in parts)
    return next(filter(None, found), None)


def _find_stops(frame: pd.DataFrame, targets: Sequence[str], roles: Roles) -> str | None:
    numbers = frame.select_dtypes("number").columns
    gases = [*(targets or roles.having("analyser", among=numbers)), *roles.having("o2", among=numbers)]
    quiet = [_is_quiet(frame[name].to_numpy(dtype=float), name, roles) for name in gases]
    firing = roles.having("fuel", "load", among=numbers)
    ordered = sorted(frame.columns, key=lambda name: (name not in firing, not shows_running(name)))
    resting, found = dict(islice(_resting(frame, ordered, roles), _MOST_TRIED)), []
    for (name, condition), off in resting.items():
        # SO2 ends with the oil, and CO with the duct burner, while the unit runs on.
        carry_on = [n for n in firing if frame[n][off].median() > 0.3 * frame[n][~off].median() > 0]
        if carry_on and (roles.having("load", among=carry_on) or roles.of[name] != "load" or len(carry_on) > 1):
            continue
        together = {n for (n, _), its in resting.items() if (its & off).sum() > _MOSTLY * (its | off).sum()}
        together |= {n for n in firing if frame[n][off].isna().mean() > _MOSTLY > frame[n][~off].isna().mean()}
        ended = max((rows[off].mean() for rows in quiet if rows[~off].mean() < 0.5), default=0)
        if name in firing or shows_running(name):
            shown = ended > _MOSTLY or (not carry_on and (len(together) > 1 or _all_changes(frame, off, roles)))
        else:
            # The analyser's twin rests whenever the analyser does, stop or no stop.
            shown = len(together) > 1 and (ended > _MOSTLY or (not firing and _all_changes(frame, off, roles)))
            shown = shown and not any(likeness.disguises(frame, [name], target) for target in targets)
        # One of two fuels rests during every stop, but also while the other carries the load.
        loaded = [(frame[n][off] > 0.3 * frame[n][~off].median()).mean() for n in roles.having("load", among=firing)]
        # Fuel comes before load, since a unit emits from first firing.
        rank = firing.index(name) if name in firing else len(firing) + (not shows_running(name))
        if shown:
            found.append((rank, condition, min(1 - ended, max(loaded, default=1)), off.sum()))
    found = [own for own in found if own[0] <= len(firing)] or found
    found = [own for own in found if own[2] <= min(doubt for _, _, doubt, _ in found) + 0.03]
    # A fuel that is blank in most stops cannot say that the unit is off.
    return min((own for own in found if own[3] >= max(rows for *_, rows in found) / 2), default=(0, None))[1]


def _resting(frame: pd.DataFrame, names: Sequence[str], roles: Roles) -> Iterator[tuple[tuple[str, str], Mask]]:
    """Each column that sits at zero for spells, or a switch at any one value, with a condition that fails there."""
    for name in names:
        column, switch = frame[name], shows_running(name) and roles.of[name] in ("other", "calculated")
        if not pd.api.types.is_numeric_dtype(column):
            for word in column.dropna().unique() if switch and column.nunique() <= 8 else ():
                yield (name, f"{name} != {condition_key(word)}"), (column == word).to_numpy()
        elif switch or (roles.of[name] not in ("analyser", "calculated", "o2") and name not in roles.gauges):
            values = column.to_numpy(dtype=float)
            if not (values <= 2 * _FLOORS[0] * column.max()).any():
                continue
            shares = _FLOORS if roles.of[name] in ("fuel", "load") else _FLOORS[:1]
            floors = [0.0] if switch and column.max() == 1 else filter(None, (_floor(values, s) for s in shares))
            if (floor := next((floor for floor in floors if _rests(values, floor)), None)) is not None:
                yield (name, f"{name} > {floor:.10g}"), values <= floor


def _floor(values: Floats, share: float = _FLOORS[0]) -> float | None:
    """A share of full scale, to one digit, for a signal that cannot be much below zero. A peaker is seldom near it."""
    known = values[np.isfinite(values)]
    if len(known) < 20 or (highest := np.sort(known)[-3]) <= 0:
        return None
    high = np.quantile(known, 0.99) if (known > highest / 20).mean() > 0.05 else highest
    return float(f"{share * high:.1g}") if high > 0 and np.quantile(known, 0.01) > -high / 10 else None


def _rests(values: Floats, floor: float) -> bool:
    """Whether a signal sits at zero for spells, and does not merely drop out or pass through it."""
    off = values <= floor
    firsts, stops = stretches(off)
    passing = ((values > floor) & (values <= 2 * floor)).sum()
    return bool(off.any() and (values > floor).any() and (stops - firsts).max() >= 3 and off.sum() > 3 * passing)


def _is_quiet(values: Floats, name: str, roles: Roles) -> Mask:
    """The rows where an analyser has no reading, or sees only air."""
    if roles.of[name] == "o2" or gas_named_in(name) == "O2":
        return np.asarray(~(values < 19.5) | (values < 0.1))
    return np.asarray(~(values > (_floor(values) or 0)))


def _all_changes(frame: pd.DataFrame, off: Mask, roles: Roles) -> bool:
    """Whether the fire's heat or air, or else most of the process, is in these rows as it hardly ever is otherwise."""
    hot = roles.having("exhaust_temperature", "firing_temperature", "compressor_pressure", "air")
    rows = frame[hot or roles.having("other")[: 2 * _MOST_TRIED]].select_dtypes("number")
    lower = rows[off].median() < rows[~off].quantile(0.05)
    return bool(lower.any() if hot else lower.mean() > 0.5)
