"""How far a model should move, given its errors on a few runs. docs/failed-audit.md gives the method."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd

from pems.base.arrays import Floats
from pems.modelfile import Model
from pems.modelfile.retuning import Correction, Tilt
from pems.trend.ageing import AGEING, Ageing, Belief, Visit, tamed, visits_of
from pems.trend.references import days_since, errors_of

# A retune that chases the weather costs a second certification, so it takes the weather for twice the trend's size.
_CAUTIOUS = replace(AGEING, weathers=(1.5, 2.5), scatter_weight=20.0, suspected=0.1)
# The level's spread when a model is new, and the days ahead over which it is to be right.
_NEW_LEVEL, _AHEAD = 0.02, (15, 45, 75)
# The spread expected of the tilt on the value, over a change as large as its mean; and of the tilts on the inputs
# together, over a standard deviation of each, as a share of the scatter. A model that scatters has more to mend.
_ON_VALUE, _ON_INPUTS = 0.3, 0.6
_TILT_DAYS, _TILT_RUNS = 90, 12
_LEAST_SCATTER, _INTERVAL = 0.002, 1.645


def fit_correction(model: Model, target: str, runs: pd.DataFrame, changes: Sequence[datetime] = ()) -> Correction:
    """`runs` are in time order, and have `rm`, `pems` and the inputs, which are NaN for a run of the QA history.

    A run of a derived output has `value` NaN; in any other it is `pems`.
    """
    origin = model.manifest.development.end
    learned = model.arrays(f"paired-{model.targets.index(target)}")
    values, references = runs["pems"].to_numpy(), runs["rm"].to_numpy()
    days, errors = days_since(origin, runs.index.to_pydatetime()), errors_of(values, references)
    ageing = replace(_CAUTIOUS, scatter=_scatter_in_training(learned))
    visits = visits_of(days, errors, ageing)

    columns = runs[["value", *model.inputs]].to_numpy(dtype=float)
    each = _ON_INPUTS * np.sqrt((ageing.scatter**2 + visits[-1].variance) / 2 / len(model.inputs))
    with np.errstate(divide="ignore"):
        sizes = np.r_[_ON_VALUE / values.mean(), each / learned["inputs"].std(axis=0)]
    recent = [visit for visit in visits if visit.day >= visits[-1].day - _TILT_DAYS]
    tilts = _tilts(columns, np.nan_to_num(sizes, posinf=0), days, errors, recent, ageing)
    tilted = sum(
        (np.nan_to_num(t.exponent(x)) for t, x in zip(tilts, columns.T, strict=True) if t), np.zeros(len(days))
    )

    visits = [replace(visit, error=float(tamed((errors + tilted)[visit.runs]).mean())) for visit in visits]
    belief = Belief(visits, 0.0, _NEW_LEVEL, days_since(origin, changes).tolist(), ageing)
    shift = -float(np.mean([belief.forecast(belief.day + days).mean for days in _AHEAD]))

    last = visits[-1].runs
    after = (values * np.exp(shift + tilted))[last]
    # What the evidence did not justify moving may be there all the same, so the interval must hold it.
    needed = _INTERVAL * np.hypot(belief.scatter, visits[-1].error + shift)
    return Correction(
        gain=float(np.exp(shift)),
        on_value=tilts[0],
        on_inputs={name: tilt for name, tilt in zip(model.inputs, tilts[1:], strict=True) if tilt},
        widening=max(1.0, float(needed / _usual_interval(model, target, learned))),
        runs=len(runs),
        visits=len(visits),
        reference=float(references[last].mean()),
        before=float(values[last].mean()),
        after=float(after.mean()),
        error_before=float(np.abs(values - references)[last].mean()),
        error_after=float(np.abs(after - references[last]).mean()),
    )


def _scatter_in_training(learned: dict[str, np.ndarray]) -> float:
    """Within visits, since a long record's errors hold its drift too. The median leaves out its upsets."""
    normal = learned["mode"] == 0
    days, errors = learned["time"][normal] / 86_400e6, errors_of(learned["fitted"], learned["measured"])[normal]
    variances = [visit.variance for visit in visits_of(np.sort(days), errors) if visit.freedom]
    return max(_LEAST_SCATTER, float(np.sqrt(np.median(variances)))) if variances else AGEING.scatter


def _usual_interval(model: Model, target: str, learned: dict[str, np.ndarray]) -> float:
    """Half its width among the training data, as a share of the value."""
    interval, usual = model.manifest.targets[target].interval, float(np.abs(learned["measured"]).mean()) or 1.0
    earlier = [own.corrections[target].widening for own in model.manifest.retunings if target in own.corrections]
    return max(_LEAST_SCATTER, (interval.base / usual + interval.share) * float(np.prod(earlier)))


def _tilts(
    columns: Floats, sizes: Floats, days: Floats, errors: Floats, visits: Sequence[Visit], ageing: Ageing
) -> list[Tilt | None]:
    """Bayesian generalised least squares on the errors within visits, so that no drift is taken for an input's effect.

    `sizes` are the prior standard deviations of the slopes.
    """
    known = columns[visits[0].runs.start :]
    used = np.isfinite(known).sum(axis=0) >= _TILT_RUNS
    if not used.any():
        return [None] * len(used)
    low, high = np.nanquantile(known[:, used], [0.02, 0.98], axis=0)
    centre = np.nanmean(known[:, used].clip(low, high), axis=0)
    terms = np.nan_to_num((columns[:, used].clip(low, high) - centre) * sizes[used])
    precision, moments = np.eye(len(centre)), np.zeros(len(centre))
    for visit in visits:
        thinned = slice(None, None, -(-(visit.runs.stop - visit.runs.start) // 200))
        x, y = terms[visit.runs][thinned], tamed(errors[visit.runs])[thinned]
        weights = np.linalg.inv(ageing.correlation(days[visit.runs][thinned])) / max(ageing.scatter**2, visit.variance)
        # This leaves each visit a mean of its own.
        weights -= np.outer(weights.sum(axis=0), weights.sum(axis=0)) / weights.sum()
        precision += x.T @ weights @ x
        moments += x.T @ weights @ y
    slopes = -np.linalg.solve(precision, moments) * sizes[used]
    found = (Tilt(*map(float, own)) for own in zip(centre, low, high, slopes, strict=True))
    tilts = [next(found) if wanted else None for wanted in used]
    return [tilt if tilt and tilt.high > tilt.low else None for tilt in tilts]
