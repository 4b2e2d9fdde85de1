"""Choosing inputs, and warning of those that are constant, doubled, or the target in disguise."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from certification import Finding
from certification.units import MOLAR_MASS, gas_named_in
from pems.screening.signals import Floats

_MOST_ROWS = 20_000
_AIR_O2 = 20.9


def _sample(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.iloc[:: max(1, len(frame) // _MOST_ROWS)].select_dtypes("number")


def _tightness(a: Floats, b: Floats) -> float:
    """How far b is from a straight line in a, as a share of its own spread; a few wild rows do not count."""
    both = np.isfinite(a) & np.isfinite(b)
    a, b = a[both], b[both]
    if len(a) < 20:
        return np.inf
    (a_low, a_mid, a_high), (b_low, b_mid, b_high) = (np.quantile(values, [0.1, 0.5, 0.9]) for values in (a, b))
    if a_high == a_low or b_high == b_low:
        return np.inf
    a, b = (a - a_mid) / (a_high - a_low), (b - b_mid) / (b_high - b_low)
    return float(min(np.quantile(np.abs(a - b), 0.75), np.quantile(np.abs(a + b), 0.75)))


def disguises(frame: pd.DataFrame, name: str, target: str) -> str | None:
    """Why an input looks like the analyser's own reading in another form, or None."""
    gas = gas_named_in(target)
    if gas in MOLAR_MASS and gas_named_in(name) == gas and not re.search(r"(?i)inlet|upstream|set ?p|\bsp\b", name):
        return f"its name says that it is {gas} too"
    sample = _sample(frame)
    sample = sample[sample[target] > 0]
    x, y = sample[name].to_numpy(), sample[target].to_numpy()
    with np.errstate(all="ignore"):
        ratio = x / y
        if _tightness(x, y) < 0.002:
            return f"it is {target} on another scale"
        if not _varies_on_its_own(y):
            return None
        for other in sample.columns.difference([name, target]):
            z = sample[other].to_numpy()
            # A twin shares the analyser's noise, so the ratio follows the third column exactly.
            for form, how in ((_AIR_O2 - z, "corrected by"), (z, "multiplied or divided by")):
                for product in (ratio * form, ratio / form):
                    if _spread(product) < min(0.003, 0.05 * _spread(ratio), 0.05 * _spread(y)):
                        return f"it is {target} {how} {other}"
    return None


def _varies_on_its_own(values: Floats) -> bool:
    return len(values) >= 20 and _spread(values) > 0


def _spread(values: Floats) -> float:
    values = values[np.isfinite(values)]
    if len(values) < 20:
        return np.inf
    low, middle, high = np.quantile(values, [0.2, 0.5, 0.8])
    return float((high - low) / abs(middle)) if middle else np.inf


def _faults(frame: pd.DataFrame, inputs: Sequence[str], targets: Sequence[str]) -> Iterator[tuple[str, str, str]]:
    """Each doubtful input, with a finding's code and the cause."""
    varying = []
    for name in inputs:
        if frame[name].min() == frame[name].max():
            yield name, "constant_input", "never changes, so it tells the model nothing"
            continue
        varying.append(name)
        for target in targets:
            if why := disguises(frame, name, target):
                yield (
                    name,
                    "target_in_disguise",
                    f"looks like {target} in disguise ({why}); a PEMS must work without the analyser",
                )
    sample = _sample(frame[varying])
    alike = sample.corr().abs() > 0.99
    for first, second in combinations(varying, 2):
        if alike.loc[first, second] and _tightness(sample[first].to_numpy(), sample[second].to_numpy()) < 2e-4:
            yield second, "duplicate_input", f"duplicates {first}"


def input_findings(frame: pd.DataFrame, inputs: Sequence[str], targets: Sequence[str]) -> list[Finding]:
    return [
        Finding(code, f"The input {name} {cause}. Leave it out.", "PS-16 6.1.1")
        for name, code, cause in _faults(frame, inputs, targets)
    ]


def propose_inputs(
    frame: pd.DataFrame, targets: Sequence[str], others: Sequence[str] = ()
) -> tuple[list[str], dict[str, str]]:
    """The columns fit to be inputs, and for each of the rest the reason why not."""
    left_out = {}
    rows = max((int(frame[name].count()) for name in frame.columns if name not in targets), default=0)
    for name in (name for name in frame.columns if name not in (*targets, *others)):
        column = frame[name].dropna()
        if not pd.api.types.is_numeric_dtype(column):
            left_out[name] = "holds words; a fuel or mode can be a condition"
        elif 2 * len(column) < rows or column.empty:
            left_out[name] = "is mostly missing"
        elif gas_named_in(name) in MOLAR_MASS:
            left_out[name] = "is named as an analyser's reading"
        elif column.nunique() > max(10, len(column) // 2) and column.is_monotonic_increasing:
            left_out[name] = "only ever rises, like a counter"
    candidates = [name for name in frame.columns if name not in (*targets, *others, *left_out)]
    for name, _, cause in _faults(frame, candidates, targets):
        left_out.setdefault(name, cause)
    return [name for name in candidates if name not in left_out], left_out
