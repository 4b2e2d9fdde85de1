"""PS-16 8.2.1: the three levels of a protocol, and how the unit ran at each while the model was developed."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from certification import Finding
from pems.base import names
from pems.base.arrays import Mask
from pems.development.planning.levels import three_levels
from pems.reports.papers.dossier import Dossier
from pems.reports.training.plot_data import paired_data

# A level is described by this share of the development rows: those nearest to it.
_NEAREST = 0.05
# A value is held if it moves by no more than this share of its range.
_HELD = 0.06


@dataclass(frozen=True)
class Level:
    """`inputs` and `outputs` are the medians near `value`. `share` is the part of the time that is nearest to it."""

    value: float
    share: float
    inputs: dict[str, float]
    outputs: dict[str, float]


@dataclass(frozen=True)
class Levels:
    """`held` is empty where no development data show the key parameter."""

    key: str | None
    is_load: bool
    maximum: float | None
    held: dict[str, Level] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()


def _is_held(values: "pd.Series[float]") -> Mask:
    """Whether each is close to the rows before and after it. A load that the unit only passes cannot be tested."""
    near = values.rolling(3, center=True)
    return np.asarray(near.max() - near.min() <= _HELD * (values.max() - values.min()))


def levels_of(dossier: Dossier) -> Levels:
    model, settings, options = dossier.model, dossier.settings, next(iter(dossier.outputs.values()))
    load = (model.manifest if model else settings).operation.load or (model.manifest.load if model else None)
    key, is_load = options.key_parameter or load, not options.key_parameter
    if not model or not key:
        return Levels(key, is_load, options.max_load)
    data = paired_data(model, model.targets[0])
    if column := names.find(key, model.inputs):
        values = data.inputs[column].to_numpy(dtype=float)
    elif key == model.manifest.load:
        values = data.load
    else:
        return Levels(key, is_load, options.max_load)
    steady = np.asarray(data.modes == "normal") & _is_held(pd.Series(values, data.inputs.index))
    if not steady.any() or not np.ptp(values[steady]):
        return Levels(key, is_load, options.max_load)
    rows, values = data.inputs[steady], values[steady]
    maximum = options.max_load or float(values.max())
    planned, findings = three_levels(values, maximum, key, dossier.rule)

    def near(value: float, share: float) -> Level:
        nearest: pd.DataFrame = rows.iloc[np.abs(values - value).argsort()[: max(5, int(_NEAREST * len(rows)))]]
        outputs = {name: float(pd.Series(own[:, 0]).median()) for name, own in model.steady_intervals(nearest).items()}
        return Level(value, share, {name: float(nearest[name].median()) for name in model.inputs}, outputs)

    return Levels(key, is_load, maximum, {n: near(own.value, own.share) for n, own in planned.items()}, tuple(findings))
