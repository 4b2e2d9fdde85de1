"""Columns that are no measurement of their own: copies, formulas of other columns, and the analyser in disguise.

With hundreds of tags there are too many pairs to try, so ranks pick the few likely partners of each column first.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from certification.method19 import O2_IN_AIR
from pems.base.arrays import Floats, Ints

_MOST_ROWS, _NOISE_ROWS = 1_000, 20_000
_PARTNERS, _LIKELY, _ALIKE = 3, 0.9, 0.99
# No instrument follows others to a 3,000th of its spread, and the rounding of an export is seldom coarser.
_EXACT, _MOST_TERMS = 1e-7, 4


def disguises(frame: pd.DataFrame, names: Sequence[str], target: str) -> dict[str, str]:
    """Those of `names` that are the analyser's own reading in another form, and how."""
    read = np.flatnonzero(frame[target] > 0)
    sample = frame.iloc[read[:: max(1, len(read) // _MOST_ROWS)]].select_dtypes("number")
    y, others = sample[target].to_numpy(), sample.drop(columns=target)
    columns = dict(zip(others, others.to_numpy(dtype=float).T, strict=True))
    found, latest, listed = {}, frame[target].to_numpy()[-_NOISE_ROWS:], list(columns)
    alike = _agreement(sample[list(names)], sample[[target]])[:, 0] > _LIKELY
    likely = _partners(_agreement(sample[list(names)].div(y, axis=0), others), _LIKELY)
    for name, partners, follows in zip(names, likely, alike, strict=True):
        third = {listed[n]: columns[listed[n]] for n in partners if listed[n] != name}
        if _shares_noise(frame[name].to_numpy()[-_NOISE_ROWS:], latest):
            found[name] = "it is in proportion to it, and repeats even its noise"
        elif follows and _tightness(columns[name], y) < 0.002:
            found[name] = f"it is {target} on another scale"
        elif how := _made_with(columns[name] / y, y, third):
            found[name] = f"it is {target} {how}"
    return found


def duplicates(frame: pd.DataFrame, names: Sequence[str]) -> dict[str, str]:
    """Each of `names` that is an earlier one again, on the same or another scale, with that one."""
    sample, found = _sample(frame)[list(names)], dict[str, str]()
    for name, partners in zip(names, _partners(np.tril(_agreement(sample, sample), -1), _ALIKE), strict=True):
        for first in (names[n] for n in partners):
            pair = sample[first].to_numpy(dtype=float), sample[name].to_numpy(dtype=float)
            if _tightness(*pair) < 2e-4 or _only_rounding_differs(*pair):
                found.setdefault(name, found.get(first, first))
    return found


def formulas(frame: pd.DataFrame, names: Sequence[str]) -> list[str]:
    """Those of `names` that are exactly a sum, difference, product or ratio of two to four earlier ones."""
    sample = _sample(frame)[list(names)]
    sample = sample.loc[:, (sample.count() >= 0.9 * sample.count().max()) & (sample.nunique() > 10)].dropna()
    positive = sample.loc[:, (sample > 0).mean() > 0.5]
    logarithms = np.log(positive[(positive > 0).all(axis=1)])
    return list(dict.fromkeys([*_linear_in_earlier(sample), *_linear_in_earlier(logarithms)]))


def _linear_in_earlier(sample: pd.DataFrame) -> list[str]:
    """Gram-Schmidt in column order. `weights` gives each direction of `basis` in terms of the columns."""
    x = sample.to_numpy(dtype=float)
    if len(x) < 30:
        return []
    x = (x - x.mean(axis=0)).T
    x /= np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1e-300)
    most = min(len(x), x.shape[1] // 2)
    basis, weights, size, found = np.empty((most, x.shape[1])), np.zeros((most, len(x))), 0, []
    for n, column in enumerate(x):
        along = basis[:size] @ column
        rest, terms = column - along @ basis[:size], along @ weights[:size]
        if (left := rest @ rest) < _EXACT:
            found += [sample.columns[n]] if 2 <= (np.abs(terms) > 0.01).sum() <= _MOST_TERMS else []
        elif size < most:
            basis[size], weights[size] = rest / np.sqrt(left), ((np.arange(len(x)) == n) - terms) / np.sqrt(left)
            size += 1
    return found


def _sample(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.iloc[:: max(1, len(frame) // _MOST_ROWS)]


def _agreement(first: pd.DataFrame, second: pd.DataFrame) -> Floats:
    """The size of the rank correlation of each column of one table with each of the other, where both have values."""
    ranks = [pd.DataFrame(table.to_numpy(dtype=float)).rank() for table in (first, second)]
    a, b = ((own - own.mean()).fillna(0).to_numpy() for own in ranks)
    in_first, in_second = (own.notna().to_numpy(dtype=float) for own in ranks)
    sizes = ((a**2).T @ in_second) * (in_first.T @ b**2)
    return np.asarray(np.abs(a.T @ b) / np.sqrt(np.maximum(sizes, 1e-300)))


def _partners(agreement: Floats, least: float) -> list[Ints]:
    best = np.argsort(-agreement, axis=1, kind="stable")[:, :_PARTNERS]
    return [own[row[own] > least] for row, own in zip(agreement, best, strict=True)]


def _made_with(ratio: Floats, y: Floats, partners: Mapping[str, Floats]) -> str | None:
    """A twin shares the analyser's noise, so its ratio to the reading follows a third column exactly."""
    if not partners or not 0 < _spread(y) < np.inf:
        return None
    tight = min(0.003, 0.05 * _spread(ratio), 0.05 * _spread(y))
    for name, z in partners.items():
        for form, how in ((O2_IN_AIR - z, "corrected by"), (z, "multiplied or divided by")):
            with np.errstate(all="ignore"):
                if min(_spread(ratio * form), _spread(ratio / form)) < tight:
                    return f"{how} {name}"
    return None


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


def _only_rounding_differs(a: Floats, b: Floats) -> bool:
    """Whether b is a times a constant, as far as their digits show. Two sensors on one scale may truly be so."""
    both = np.isfinite(a) & np.isfinite(b) & (a != 0)
    a, b = a[both], b[both]
    steps = [np.diff(np.unique(own)) for own in (a, b)]
    if min(map(len, steps)) < 30:
        return False
    factor = a @ b / (a @ a)
    rounding = ((factor * steps[0].min()) ** 2 + steps[1].min() ** 2) / 12
    return bool(abs(factor - 1) > 0.005 and np.mean((b - factor * a) ** 2) < 1.3 * rounding < 1e-3 * b.var())


def _spread(values: Floats) -> float:
    values = values[np.isfinite(values)]
    if len(values) < 20:
        return np.inf
    low, middle, high = np.sort(values)[[len(values) // 5, len(values) // 2, -1 - len(values) // 5]]
    return float((high - low) / abs(middle)) if middle else np.inf
