"""Choosing the inputs, by their out-of-time error, the hours that each would cost, and how well each is checked."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from certification import Finding
from pems.base import clock, progress
from pems.base.arrays import Floats
from pems.base.errors import some
from pems.development.inputs.subset_errors import Design, SubsetErrors, standardised
from pems.development.inputs.subset_search import Sample, best_subset
from pems.development.screening import Screened, screen, signals
from pems.development.screening.history import during_campaign
from pems.development.screening.operating_condition import find_stops
from pems.development.screening.sensors import reads_dead
from pems.development.training import columns
from pems.development.training.derived import pollutant_of
from pems.development.training.learners.prior import Prior
from pems.development.training.learners.rows import LONG_HOURS
from pems.development.training.tasks import as_paired
from pems.reading import Data
from pems.roles import roles_of
from pems.settings import Settings, updated
from pems.settings.operation import columns_of, is_false
from pems.settings.roles import Role

_ROWS, _MOST_WITNESSES = 4_000, 6
# An input must lower the error by this share, and by more if nothing can check it, if it moves too slowly for the
# record to show its range, or if people set it. Each 1 % of hours that it would lose counts as 1 % of error.
_PRICE, _UNCHECKED, _SLOW, _SET_BY_HAND, _NOT_IN_HISTORY = 0.002, 0.03, 0.004, 0.04, 0.1
# The ranges that are proposed hold most rows that go beyond the data. And an input that matters stays, since a
# model without it would keep just the hours in which it is most wrong.
_LEAVING, _MOST_FOR_LEAVING = 0.2, 0.03
# A witness must take this share off the error of some input's estimate.
_WITNESS_GAIN, _USABLE = 0.25, 0.05
# One of two fuels, or the water at low load, is shut off for hours while the unit runs.
_MAY_REST = ("fuel", "injection", "recirculation", "reagent", "damper")


@dataclass(frozen=True)
class Choice:
    """`left_out` says why each other candidate is no input; the `witnesses` among them help to check the inputs."""

    inputs: list[str]
    witnesses: list[str]
    left_out: dict[str, str]

    def applied_to(self, settings: Settings) -> Settings:
        ranges = {name: given for name, given in settings.envelope.ranges.items() if name in self.inputs}
        ambient = settings.model.ambient and [name for name in settings.model.ambient if name in self.inputs]
        settings = settings.model_copy(update={"envelope": settings.envelope.model_copy(update={"ranges": ranges})})
        model = {
            "inputs": self.inputs,
            "ambient": ambient,
            "select_inputs": False if settings.model.select_inputs else None,
        }
        witnesses = {"sensors": {"witnesses": [*settings.sensors.witnesses, *self.witnesses]}} if self.witnesses else {}
        return updated(settings, {"model": model, **witnesses})

    @property
    def finding(self) -> Finding:
        message = f"Input selection kept {', '.join(self.inputs)}"
        dropped = [name for name in self.left_out if name not in self.witnesses]
        message += f". {', '.join(self.witnesses)} will help to check them" if self.witnesses else ""
        message += f". Not used: {some(dropped, 20)}" if dropped else ""
        return Finding("inputs_selected", f"{message}.", "PS-16 6.1.1", "note")


def choose_inputs(read: Data, history: pd.DataFrame | None, candidates: Sequence[str], settings: Settings) -> Choice:
    """Inputs that the physical prior needs or that a setting names stay. So do three in all (PS-16 6.1.1)."""
    frame, roles = read.frame, roles_of(read.frame, settings, read.units)
    least = 1 if (settings.model.few_inputs_approval or "").strip() else columns.LEAST_INPUTS
    if len(candidates) <= least:
        return Choice(list(candidates), [], {})
    progress.report("Choosing the inputs")
    when = settings.operation.when or find_stops(frame, list(settings.targets), settings)
    settings = updated(settings, {"operation": {"when": when}})
    # Rows are screened by a few complete columns, or each poor candidate would take its bad rows from all.
    screened = screen(frame, _stand_ins(frame, candidates, settings), settings)
    running = frame.loc[~is_false(when, frame), list(candidates)]
    sound = _sound(running, roles.of)
    lost = _hours_lost(sound, screened, history, when, roles.of)
    sound = sound.iloc[:: -(-len(sound) // _ROWS)]
    x, ambient = standardised(sound.to_numpy(dtype=float)), columns.ambient_inputs(candidates, settings)
    by_hand = [name for name in candidates if roles.of[name] == "set_point" or _stands_still(running[name])]
    weather = np.isin(candidates, ambient)
    # The weather gets a range of its own, however little of it the record shows.
    slowness = np.array([part.mean(axis=0) for part in np.array_split(x, 5)]).var(axis=0) ** 2
    leaving = np.where(weather, 0, np.minimum(_LEAVING * _leaving(x), _MOST_FOR_LEAVING) + _SLOW * slowness)
    costs = (
        _PRICE + lost + leaving + _UNCHECKED * _unexplained(x) * ~weather + _SET_BY_HAND * np.isin(candidates, by_hand)
    )
    pinned = {*columns.pinned_inputs(settings), *(() if settings.model.inputs else settings.envelope.ranges)}
    usable = sound.loc[:, sound.notna().mean() > 1 - _USABLE].drop(columns=by_hand, errors="ignore")
    pinned |= {name for t in settings.targets for name in Prior.of(pollutant_of(t, settings), roles, usable).needed}
    # A filter clogs and is changed, so only a record of several such cycles can tell its effect from the unit's drift.
    short = len(screened.development) * screened.interval / clock.HOUR < LONG_HOURS
    fouling = np.isin(candidates, roles.having("fouling")) * short
    costs += fouling
    samples = [_sample(frame, screened, target, candidates, settings) for target in settings.targets]
    chosen = best_subset(samples, costs, [n for n, name in enumerate(candidates) if name in pinned], least)
    able = [
        n
        for n, name in enumerate(candidates)
        if n not in chosen and name not in by_hand and lost[n] < _USABLE and not fouling[n]
    ]
    witnesses = _witnesses(x, chosen, able, _leaving(x) * ~weather)

    def why(n: int) -> str:
        if n in witnesses:
            return "is a witness: it helps to check the inputs, and voids nothing itself"
        if candidates[n] in by_hand:
            return "is set by hand, and adds too little"
        if fouling[n]:
            return "rises as something fouls, which so short a record cannot tell from drift"
        if lost[n] >= 0.02:
            return f"adds too little for the hours that it would cost, perhaps {min(1, lost[n]):.0%}"
        if leaving[n] >= 0.02:
            return "adds too little, and drifts out of its range"
        return "adds too little to the inputs chosen"

    left_out = {name: why(n) for n, name in enumerate(candidates) if n not in chosen}
    return Choice([candidates[n] for n in chosen], [candidates[n] for n in witnesses], left_out)


def _stand_ins(frame: pd.DataFrame, candidates: Sequence[str], settings: Settings) -> list[str]:
    rows = during_campaign(frame, list(settings.targets))
    rows = rows.iloc[:: -(-len(rows) // (5 * _ROWS))]
    present = rows[list(candidates)].notna().mean()
    whole = rows[present.index[present >= present.max() - 0.02]]
    with np.errstate(all="ignore"):
        likeness = sum(whole.corrwith(rows[target]).abs().fillna(0) for target in settings.targets)
    return list(pd.Series(likeness).nlargest(6).index)


def _sound(rows: pd.DataFrame, roles: Mapping[str, Role]) -> pd.DataFrame:
    """Without the rows of an analyser's own clock, and with no value where a sensor is frozen, dead or wild."""
    rows, sound = rows.dropna(how="all"), {}
    for name in rows:
        values = rows[name].to_numpy(dtype=float, copy=True)
        known = np.flatnonzero(np.isfinite(values))
        own = values[known]
        bad = signals.gross_outliers(own) | reads_dead(own, roles.get(name, "other"))
        if len(own) > 1 and (np.diff(own) != 0).mean() > 0.6:
            shut = (own <= 0) & (roles.get(name) in _MAY_REST)
            bad |= signals.frozen(rows.index.asi8[known], own) & (own < own.max()) & ~shut
        values[known[bad]] = np.nan
        sound[name] = values
    return pd.DataFrame(sound, rows.index)


def _hours_lost(
    sound: pd.DataFrame, screened: Screened, history: pd.DataFrame | None, when: str | None, roles: Mapping[str, Role]
) -> Floats:
    """The share of rows in which each candidate is unusable, or far beyond what the analyser's campaign showed."""
    paired = sound[screened.development.index[0] : screened.development.index[-1]]
    low, high, absent = paired.min(), paired.max(), np.zeros(sound.shape[1])
    if history is not None and all(name in history for name in columns_of(when)):
        absent = _NOT_IN_HISTORY * ~sound.columns.isin(history.columns)
        more = history.loc[~is_false(when, history), sound.columns.intersection(history.columns)]
        more = _sound(more.select_dtypes("number"), roles)
        sound = pd.concat(
            [sound, more.reindex(columns=sound.columns).fillna({n: low[n] for n in sound if n not in more})]
        )
    usable = (sound >= 2 * low - high) & (sound <= 2 * high - low)
    return np.asarray(1 - usable.mean().to_numpy() + absent)


def _leaving(x: Floats) -> Floats:
    """The share of later rows that lie over half a range beyond the earlier ones."""
    shares = []
    for cut in (np.array([0.4, 0.6, 0.8]) * len(x)).astype(int):
        low, high = x[:cut].min(axis=0), x[:cut].max(axis=0)
        shares.append((np.abs(x[cut:] - (low + high) / 2) > high - low + 1e-9).mean(axis=0))
    return np.asarray(np.mean(shares, axis=0))


def _unexplained(x: Floats) -> Floats:
    """The share of each column's variance that the others cannot account for."""
    return np.asarray(1 / np.diag(np.linalg.inv(x.T @ x / len(x) + 0.001 * np.eye(x.shape[1]))))


def _stands_still(column: pd.Series) -> bool:
    """For a tenth of the record at a time, as what is set by hand does."""
    return bool(np.count_nonzero(np.diff(column.dropna().to_numpy(dtype=float))) < 10)


def _sample(
    frame: pd.DataFrame, screened: Screened, target: str, candidates: Sequence[str], settings: Settings
) -> Sample:
    pairs = screened.pairs[target]
    step = clock.usual_step(pairs.inputs.index) or screened.interval
    near = frame[pairs.inputs.index[0] : pairs.inputs.index[-1] + step]
    if step > 1.5 * screened.interval:
        x = np.column_stack([as_paired(near, near[name].to_numpy(dtype=float), pairs, step) for name in candidates])
    else:
        x = near[list(candidates)].to_numpy(dtype=float)[near.index.searchsorted(pairs.inputs.index)]
    if pairs.inputs.index.is_unique:
        paired = pd.DataFrame(x, pairs.inputs.index, list(candidates))
        x = _sound(paired, settings.roles).reindex(pairs.inputs.index).to_numpy()
    x = standardised(x)
    kept = slice(None, None, -(-len(x) // _ROWS))
    # An input may act minutes later, and would seem idle if only its present value were tried.
    lives = [timedelta(minutes=minutes) / step for minutes in (2, 8)] if step <= timedelta(minutes=5) else []
    past = [pd.DataFrame(x).ewm(halflife=life).mean().to_numpy()[kept] for life in lives]
    fuels = [
        pd.get_dummies(pairs.inputs[name]).to_numpy(dtype=float)[kept, :50] for name in settings.envelope.conditions
    ]
    sample = Sample(x[kept], past, np.column_stack([np.empty((len(x[kept]), 0)), *fuels]), pairs.readings[kept])
    return sample.on_best_scale()


def _witnesses(x: Floats, inputs: Sequence[int], able: Collection[int], leaving: Floats) -> list[int]:
    """One at a time, the column that does most for the estimates of the inputs from each other."""
    design, found = Design.of(x, bends=False), list[int]()
    estimates = {n: SubsetErrors(design, x[:, n]) for n in inputs}

    def errors(more: Sequence[int]) -> Floats:
        # An estimate within a fiftieth of the spread is as good as a check needs.
        return np.array([max(own({*inputs, *more} - {n}), 0.02) for n, own in estimates.items()])

    while len(found) < _MOST_WITNESSES:
        now = errors(found)
        gains = {n: float((1 - errors([*found, n]) / now).max() - leaving[n]) for n in able if n not in found}
        if max(gains.values(), default=0) < _WITNESS_GAIN:
            break
        found.append(max(gains, key=gains.__getitem__))
    return found
