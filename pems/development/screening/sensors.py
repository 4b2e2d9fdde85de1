"""Rows in which a process sensor cannot be believed. Each function takes the rows that are still kept."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from certification import Finding
from pems.base import clock
from pems.base.arrays import Floats, Mask
from pems.base.errors import count
from pems.development.screening import signals
from pems.settings.roles import Role

# While fuel burns, a sound sensor in these roles cannot read zero.
_NEVER_ZERO = ("o2", "air", "compressor_pressure", "firing_temperature", "exhaust_temperature", "ambient_pressure")


def reads_dead(values: Floats, role: Role) -> Mask:
    """The operating rows in which a sensor lies at zero, however many they are."""
    positive = values[values > 0]
    return (role in _NEVER_ZERO) & (np.abs(values) <= (0.005 * np.quantile(positive, 0.95) if len(positive) else 0))


def input_outliers(rows: pd.DataFrame, inputs: Sequence[str], transient: Mask, findings: list[Finding]) -> Mask:
    """The rows with a reading so far from all others that it would stretch the envelope."""
    # A rare fuel, or a startup, is judged among its own kind as well, and is no outlier if it fits there.
    kinds = [transient, *(rows[name] for name in rows.columns.difference(inputs))]
    groups = list(rows.groupby(kinds, observed=True).indices.values())
    suspects = {}
    for name in inputs:
        values, found = rows[name].to_numpy(dtype=float), np.zeros(len(rows), dtype=bool)
        for group in groups:
            if len(group) < 20:
                found[group] = signals.gross_outliers(values, gap=3)[group]
            else:
                found[group] = signals.gross_outliers(values[group]) if transient[group[0]] else _wild(values[group])
        if found.any() and not found.all():
            rest = values[~found]
            suspects[name] = found & ((values < rest.min()) | (values > rest.max()))
    real = _seen_by_several(rows, suspects)
    wild = np.zeros(len(rows), dtype=bool)
    for name, found in suspects.items():
        if (found := found & ~real).any():
            first = int(found.argmax())
            message = (
                f"{name} has gross outliers in {count(int(found.sum()), 'row')}, first {rows[name].iloc[first]:g} at "
                f"{clock.show(rows.index[first])}. They were left out, and do not widen its envelope."
            )
            findings.append(Finding("input_outliers", message, "PS-16 6.1.2"))
            wild |= found
    return wild


def _wild(values: Floats) -> Mask:
    """Rare far values; and less rare ones if they come singly, or are one value, as from a transmitter's end stop."""
    wild = signals.gross_outliers(values) | signals.lone_spikes(values)
    far = signals.gross_outliers(values, gap=1, tail=0.05)
    if far.any():
        seen, which, times = np.unique(values[far], return_inverse=True, return_counts=True)
        wild |= signals.brief(far)
        # A switch or a count of burners takes only a few values anyway.
        if len(np.unique(values[~far])) > 20:
            wild[far] |= times[which] > max(2, 2 * len(which) / (len(seen) + 3))
    return wild


def _seen_by_several(rows: pd.DataFrame, suspects: dict[str, Mask]) -> Mask:
    """A rare operating point is no fault: it lasts, and several sensors show it with live readings."""
    witnesses = np.zeros(len(rows), dtype=int)
    for name, found in suspects.items():
        values = rows[name].to_numpy(dtype=float)
        if found.any():
            plausible = np.abs(values) < 3 * np.abs(values[~found]).max()
            witnesses += found & plausible & (np.diff(values, prepend=np.nan) != 0) & (values != 0)
    firsts, stops = signals.stretches(np.logical_or.reduce([witnesses > 0, *suspects.values()]))
    several = np.r_[0, np.cumsum(witnesses >= 2)]
    real = several[stops] - several[firsts] >= np.maximum(3, (stops - firsts) / 2)
    return signals.covering(firsts[real], stops[real], len(rows))


def frozen_inputs(rows: pd.DataFrame, inputs: Sequence[str], findings: list[Finding]) -> Mask:
    """The rows in which a sensor stands still for far longer than is its habit."""
    frozen = np.zeros(len(rows), dtype=bool)
    for name in inputs:
        values = rows[name].to_numpy(dtype=float)
        if len(values) < 50:
            continue
        # At either end of its range a signal may truly rest: a valve shut, or humidity at 100 %.
        stuck = signals.frozen(rows.index.asi8, values) & (values > values.min()) & (values < values.max())
        if stuck.any():
            message = (
                f"{name} is frozen in {count(int(stuck.sum()), 'row')}, first at "
                f"{clock.show(rows.index[stuck.argmax()])}. They were left out."
            )
            findings.append(Finding("input_frozen", message))
            frozen |= stuck
    return frozen
