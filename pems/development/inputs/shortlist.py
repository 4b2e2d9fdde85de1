"""A first, quick cut of hundreds of tags, since the search for the best few grows with the square of their number."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from pems.development.inputs.subset_errors import standardised

_ROWS, _PICKS = 4_000, 30


def shortlist(
    frame: pd.DataFrame, candidates: Sequence[str], targets: Sequence[str], kept: Collection[str], most: int
) -> list[str]:
    """Those to be `kept`, those that forward selection picks for a target, and then those most like one of these."""
    if len(candidates) <= most:
        return list(candidates)
    chosen, likeness = {n for n, name in enumerate(candidates) if name in kept}, np.zeros(len(candidates))
    for target in targets:
        read = np.flatnonzero(frame[target].notna())
        ranks = frame.iloc[read[:: max(1, len(read) // _ROWS)]][[*candidates, target]].rank()
        # Quick changes count most, so that a slow tag is not credited with the unit's drift.
        slow = ranks.rolling(max(3, len(ranks) // 10), center=True, min_periods=1).mean()
        columns = standardised((ranks - 0.7 * slow).to_numpy())
        whole = columns.T @ columns / max(len(columns), 1)
        left = whole.copy()
        for _ in range(max(1, _PICKS // len(targets))):
            best = int((left[-1, :-1] ** 2 / (np.diag(left)[:-1] + 0.003)).argmax())
            left -= np.outer(left[best], left[best]) / (left[best, best] + 0.003)
            chosen.add(best)
        likeness = np.maximum(likeness, np.abs(whole[[*chosen, -1], :-1]).max(axis=0))
    chosen |= {*[int(n) for n in np.argsort(-likeness, kind="stable") if n not in chosen][: max(0, most - len(chosen))]}
    return [candidates[n] for n in sorted(chosen)]
