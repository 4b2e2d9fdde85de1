"""How a unit really runs: its operating rows, and which of its signals a test crew can set."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from envelopes.definition import condition_keys
from pems.base.arrays import Floats, Mask
from pems.base.errors import InputError
from pems.roles import Roles
from pems.settings.operation import is_false

MOST_LEVERS, _CHOSEN_LEVERS = 4, 2
_MOST_ROWS, _LEAST_ROWS = 30_000, 48
# A row is steady if the load has kept within this share of its range over the last half hour.
_STEADY, _SETTLING = 0.06, timedelta(minutes=30)
_ENDS = (0.005, 0.995)


@dataclass(frozen=True)
class Running:
    """An even sample of the operating rows. `changing` marks those at a start or a stop, which cannot be held."""

    rows: pd.DataFrame
    hours_each: float
    steady: Mask
    changing: Mask


def running_rows(frame: pd.DataFrame, interval: timedelta, when: str | None, load: str) -> Running:
    off = pd.Series(is_false(when, frame), frame.index)
    span = max(_SETTLING, 1.5 * interval)
    changing = off.astype(float).rolling(2 * span, center=True).max().to_numpy() > 0
    window = frame[load].rolling(span)
    low, high = frame[load][~off].quantile(list(_ENDS)) if not off.all() else (0.0, 0.0)
    steady = ((window.max() - window.min()).to_numpy() <= _STEADY * (high - low)) & ~changing
    kept = np.flatnonzero(~off.to_numpy() & frame[load].notna().to_numpy())
    every = max(1, -(-len(kept) // _MOST_ROWS))
    kept = kept[::every]
    return Running(frame.iloc[kept], every * interval / timedelta(hours=1), steady[kept], changing[kept])


@dataclass(frozen=True)
class Space:
    """The load, and each lever's departure from what is usual at that load, each as a share of its own range."""

    load: str
    levers: tuple[str, ...]
    conditions: tuple[str, ...]
    _load_range: Floats
    _usual: Floats
    _widths: Floats

    @property
    def settable(self) -> list[str]:
        return [self.load, *self.levers]

    @classmethod
    def of(cls, running: Running, load: str, levers: Sequence[str], conditions: Sequence[str]) -> "Space":
        rows = running.rows[~running.changing]
        load_range = np.quantile(rows[load], _ENDS)
        terms, values = _load_terms(rows[load].to_numpy(), load_range), rows[list(levers)].to_numpy(dtype=float)
        usual = np.linalg.lstsq(terms, values, rcond=None)[0]
        widths = np.ptp(np.quantile(values - terms @ usual, _ENDS, axis=0), axis=0) if levers else np.empty(0)
        return cls(load, tuple(levers), tuple(conditions), load_range, usual, np.where(widths > 0, widths, 1))

    def departures(self, rows: pd.DataFrame) -> Floats:
        """Of each lever from what is usual at the row's load, in its own units."""
        terms = _load_terms(rows[self.load].to_numpy(dtype=float), self._load_range)
        return rows[list(self.levers)].to_numpy(dtype=float) - terms @ self._usual

    def places(self, rows: pd.DataFrame) -> Floats:
        share = (rows[self.load].to_numpy() - self._load_range[0]) / np.ptp(self._load_range)
        return np.column_stack([share, self.departures(rows) / self._widths])

    def modes(self, rows: pd.DataFrame) -> np.ndarray:
        """Each row's fuels and modes, as one text."""
        modes = np.full(len(rows), "", dtype=object)
        for name in self.conditions:
            codes, keys = condition_keys(rows[name])
            modes = modes + np.array([f"{key}\n" for key in (*keys, "")], dtype=object)[codes]
        return modes


def _load_terms(load: Floats, load_range: Floats) -> Floats:
    return np.vander(2 * (load.clip(*load_range) - load_range[0]) / np.ptp(load_range) - 1, 5)


def check_enough(running: Running, load: str, where: str) -> None:
    held = running.rows[load][running.steady]
    if len(held) < _LEAST_ROWS:
        raise InputError(
            f"{where} has {len(held)} rows of steady operation, and a plan needs {_LEAST_ROWS}. Give a longer history, "
            "or check the operating condition."
        )
    if not np.ptp(np.quantile(running.rows[load][~running.changing], _ENDS)):
        raise InputError(f"{load} hardly changes in {where}. Name the unit's load under [operation].")


def trimmed(roles: Roles, among: Sequence[str]) -> list[str]:
    """What operators trim, in the order in which it is tried. At one load, the air and the oxygen are one setting."""
    oxygen, air = (roles.having(role, among=among) for role in ("o2", "air"))
    others = roles.having("recirculation", "reagent", "injection", "damper", among=among)
    return [*oxygen[:1], *others, *([] if oxygen else air)]


def choose_levers(running: Running, load: str, named: Sequence[str]) -> list[str]:
    """Those of the signals that operators trim which move apart from the load and from each other."""
    rows = running.rows.loc[running.steady, [load, *named]]
    # Hourly means leave out a sensor's noise, which nobody can set.
    rows = rows.groupby(rows.index.tz_localize(None).floor("h")).mean()
    chosen: list[str] = []
    for name in named:
        own = rows[[load, *chosen, name]].dropna()
        if len(chosen) == _CHOSEN_LEVERS or len(own) < max(len(rows) / 2, 12) or not np.ptp(own[load].to_numpy()):
            continue
        by_load = _load_terms(own[load].to_numpy(), np.quantile(own[load], (0, 1)))
        by_all = np.hstack([by_load, *(by_load[:, -3:] * own[[other]].to_numpy() for other in chosen)])
        values = own[name].to_numpy()
        free, still_free = (np.std(values - t @ np.linalg.lstsq(t, values, rcond=None)[0]) for t in (by_load, by_all))
        if free > 0.02 * np.std(values) and still_free > 0.5 * free:
            chosen.append(name)
    return chosen
