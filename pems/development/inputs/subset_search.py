"""Searching for the few columns that predict as well as all of them.

Errors against the analyser are noisy, and a search among many subsets finds one that was lucky. So a subset is
scored by how well it reproduces, out of time, a regression on all the columns (projection, as in Piironen,
Paasiniemi and Vehtari 2020). A `cost` is the rise in error, as a share, that would be as bad as having that column.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pems.base.arrays import Floats
from pems.development.inputs.subset_errors import Design, SubsetErrors, standardised

MOST_CHOSEN = 16
_FIRST_PICKS, _FEW = 3, 10
_PENALTIES = (0.0005, 0.003, 0.02)
# The analyser's own verdict overrules the projection only where it is this clear.
_CLEAR_GAIN = 0.02
# A subset falls farther short in the months to come than in the next period of a short record.
_SHORTFALL = 2.5
# The regression on all columns fits some noise with each. That is worth about this much, over the number of rows.
_CHANCE = 10.0
Score = Callable[[Iterable[int]], float]


@dataclass(frozen=True)
class Sample:
    """One target's rows in time order, with `x` standardised. Each of `past` is `x` smoothed over some earlier rows."""

    x: Floats
    past: Sequence[Floats]
    fixed: Floats
    y: Floats

    def design(self, columns: Sequence[int], *, bends: bool = True, pairs: bool = False) -> Design:
        columns = list(columns)
        past = [values[:, columns] for values in self.past]
        return Design.of(self.x[:, columns], past, self.fixed, bends=bends, pairs=pairs)

    def on_best_scale(self) -> "Sample":
        """With `y` standardised: after a logarithm, unless it is more nearly a straight line in `x` without one."""
        y = self.y.clip(*np.quantile(self.y, [0.002, 0.998]))
        plain = standardised(y[:, None])[:, 0]
        if y.min() <= -0.1 * y.max():
            return replace(self, y=plain)
        logged = standardised(np.log(y.clip(0) + 0.25 * (np.median(np.abs(y)) or 1))[:, None])[:, 0]
        straight = self.design(range(self.x.shape[1]), bends=False)
        misfits = [np.std(SubsetErrors(straight, own).fitted() - own) for own in (plain, logged)]
        return replace(self, y=plain if misfits[0] < 0.95 * misfits[1] else logged)


def best_subset(samples: Sequence[Sample], costs: Floats, pinned: Collection[int], least: int) -> list[int]:
    """At least `least` columns, with all that are `pinned`, that serve every target."""
    listed = sorted({*pinned, *(n for sample in samples for n in _shortlist(sample, costs, pinned))})
    costs = costs[listed] + _CHANCE / min(len(sample.y) for sample in samples)
    held = {listed.index(n) for n in pinned}
    designs = [_design(sample, listed) for sample in samples]
    projected = [_projection(sample, listed, design) for sample, design in zip(samples, designs, strict=True)]
    direct = [SubsetErrors(design, sample.y) for sample, design in zip(samples, designs, strict=True)]

    def harm(scores: Sequence[Score], subset: list[int]) -> float:
        return float(sum(np.log(score(subset)) for score in scores) + costs[subset].sum())

    def pruned(scores: Sequence[Score], subset: list[int], gain: float) -> list[int]:
        """The best subset on the way down from this one, where each column dropped must be worth `gain`."""
        path = [subset]
        while len(path[-1]) > max(least, len(held)):
            options = ([n for n in path[-1] if n != gone] for gone in path[-1] if gone not in held)
            path.append(min(options, key=lambda option: harm(scores, option)))
        return min(path, key=lambda own: harm(scores, own) + gain * (len(subset) - len(own)))

    chosen = pruned(direct, pruned(projected, list(range(len(listed))), 0), _CLEAR_GAIN)
    return [listed[n] for n in chosen]


def _design(sample: Sample, columns: Sequence[int]) -> Design:
    """The products of many columns are more than a record can support, unless it shows that they are needed."""
    plain, every = sample.design(columns), range(len(columns))
    if len(columns) > 2 * _FEW:
        return plain
    paired = sample.design(columns, pairs=True)
    needed = SubsetErrors(paired, sample.y)(every) < 0.95 * SubsetErrors(plain, sample.y)(every)
    return paired if needed or len(columns) <= _FEW else plain


def _projection(sample: Sample, columns: Sequence[int], design: Design) -> Score:
    """A subset's error: that of the best regression on all the columns, and how far the subset falls short of it."""
    straight, every = sample.design(columns, bends=False), range(len(columns))
    tried = [SubsetErrors(own, sample.y, (size, 5 * size)) for own in (design, straight) for size in _PENALTIES]
    best = min(tried, key=lambda errors: errors(every))
    error, shortfall = best(every), SubsetErrors(design, best.fitted_without_drift())
    return lambda subset: float(np.hypot(error, _SHORTFALL * shortfall(subset)))


def _shortlist(sample: Sample, costs: Floats, pinned: Collection[int]) -> list[int]:
    """A few columns that help most by themselves, and the rest by elimination, which keeps those that help together."""
    every, count = list(range(len(costs))), len(costs)
    if count <= MOST_CHOSEN:
        return every
    errors, picks = SubsetErrors(sample.design(every), sample.y), list(pinned)
    for _ in range(min(_FIRST_PICKS, count - len(picks))):
        picks.append(min((n for n in every if n not in picks), key=lambda n: np.log(errors([*picks, n])) + costs[n]))
    # Quick changes count most, so that a slow tag is not credited with the unit's drift.
    table = pd.DataFrame(np.column_stack([sample.x, *sample.past, sample.fixed, sample.y]))
    slow = table.rolling(max(3, len(table) // 10), center=True, min_periods=1).mean()
    moments = np.cov((table - 0.7 * slow).to_numpy(), rowvar=False)
    gram, cross = moments[:-1, :-1] + _PENALTIES[1] * np.eye(len(moments) - 1), moments[:-1, -1]
    inverse = np.linalg.inv(gram)
    unexplained = max(moments[-1, -1] - cross @ inverse @ cross, 1e-9)
    terms = np.arange(count)[:, None] + count * np.arange(1 + len(sample.past))
    while len(every) > max(MOST_CHOSEN, len(picks)):
        own = terms[every]
        weights, blocks = (inverse @ cross)[own][..., None], inverse[own[:, :, None], own[:, None, :]]
        worth = (weights * np.linalg.solve(blocks, weights)).sum(axis=(1, 2)) / (2 * unexplained)
        # Among many like columns each is worth little by itself, so here its cost counts at half.
        gone = terms[every.pop(int(np.where(np.isin(every, picks), np.inf, worth - costs[every] / 2).argmin()))]
        inverse -= inverse[:, gone] @ np.linalg.solve(inverse[np.ix_(gone, gone)], inverse[gone])
    return every
