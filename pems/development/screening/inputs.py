"""Choosing inputs, and warning of those that are constant, doubled, or the target in disguise."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from certification import Finding
from certification.units import MOLAR_MASS, gas_named_in
from pems.base.arrays import Floats
from pems.development.screening.history import during_campaign

_MOST_ROWS = 20_000
_AIR_O2 = 20.9
_OF_THE_PROCESS = re.compile(
    r"(?i)inlet|upstream|set ?p|(?<![a-z])sp(?![a-z])|water|steam|inj|nh3|ammonia|urea|valve|temp"
)
OF_THE_ANALYSER = re.compile(r"(?i)(?<![a-z])(?:cems?|cal)(?![a-z])|analy[sz]er|calib")


def _analyser_of(name: str) -> str | None:
    """The pollutant whose stack reading a name suggests. Water injected against NOx is a process input."""
    gas = "NOx" if re.search(r"(?<![A-Za-z])(?i:nox)|[a-z]NOx", name) else gas_named_in(name)
    return gas if gas in MOLAR_MASS and not _OF_THE_PROCESS.search(name) else None


def _shares_noise(x: Floats, y: Floats) -> bool:
    """Whether x follows y's noise from row to row, which no instrument but the same one can."""
    both = np.isfinite(x) & (y > 0)
    x, y = x[both], y[both]
    if len(y) < 200 or not _spread(x / y) < 0.7 * _spread(y):
        return False
    moves = np.sign(np.diff(y))
    # Noise turns back more often than not, and is small beside the signal's range.
    noisy = (moves[1:] * moves[:-1]).mean() < -0.1 and np.median(np.abs(np.diff(y))) < 0.15 * np.ptp(
        np.quantile(y, [0.2, 0.8])
    )
    return bool(noisy and (moves * np.sign(np.diff(x))).mean() > 0.7)


def _sample(frame: pd.DataFrame, rows: int = _MOST_ROWS) -> pd.DataFrame:
    return frame.iloc[:: max(1, len(frame) // rows)].select_dtypes("number")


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
    if gas and _analyser_of(name) == gas:
        return f"its name says that it is {gas} too"
    if _shares_noise(frame[name].to_numpy()[-_MOST_ROWS:], frame[target].to_numpy()[-_MOST_ROWS:]):
        return "it is in proportion to it, and repeats even its noise"
    sample = _sample(frame, _MOST_ROWS // 10)
    sample = sample[sample[target] > 0]
    x, y = sample[name].to_numpy(), sample[target].to_numpy()
    with np.errstate(all="ignore"):
        ratio = x / y
        if _tightness(x, y) < 0.002:
            return f"it is {target} on another scale"
        if not 0 < _spread(y) < np.inf:
            return None
        tight = min(0.003, 0.05 * _spread(ratio), 0.05 * _spread(y))
        for other in sample.columns.difference([name, target]):
            z = sample[other].to_numpy()
            # A twin shares the analyser's noise, so the ratio follows the third column exactly.
            for form, how in ((_AIR_O2 - z, "corrected by"), (z, "multiplied or divided by")):
                for product in (ratio * form, ratio / form):
                    if _spread(product) < tight:
                        return f"it is {target} {how} {other}"
    return None


def _spread(values: Floats) -> float:
    values = values[np.isfinite(values)]
    if len(values) < 20:
        return np.inf
    low, middle, high = np.sort(values)[[len(values) // 5, len(values) // 2, -1 - len(values) // 5]]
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
    left_out, frame = {}, during_campaign(frame, targets)
    rows = max((int(frame[name].count()) for name in frame.columns if name not in targets), default=0)
    for name in (name for name in frame.columns if name not in (*targets, *others)):
        column = frame[name].dropna()
        if not pd.api.types.is_numeric_dtype(column):
            left_out[name] = "holds words; a fuel or mode can be a condition"
        elif 2 * len(column) < rows or column.empty:
            left_out[name] = "is mostly missing"
        elif _analyser_of(name) or OF_THE_ANALYSER.search(name):
            left_out[name] = "is named as an analyser's signal"
        elif column.nunique() > max(10, len(column) // 2) and column.is_monotonic_increasing:
            left_out[name] = "only ever rises, like a counter"
    candidates = [name for name in frame.columns if name not in (*targets, *others, *left_out)]
    for name, _, cause in _faults(frame, candidates, targets):
        left_out.setdefault(name, cause)
    return [name for name in candidates if name not in left_out], left_out
