"""What the training plots are drawn from. All of it comes from the frozen model file."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pems.base.arrays import Floats
from pems.base.names import with_units
from pems.development.screening.exclusions import MODES
from pems.modelfile import Model

_EFFECT_STEPS = 16


@dataclass(frozen=True)
class PairedData:
    """An even sample of the training pairs. `unseen` is the out-of-time prediction, NaN for the earliest rows."""

    inputs: pd.DataFrame
    measured: Floats
    fitted: Floats
    unseen: Floats
    modes: pd.Categorical
    load: Floats

    @property
    def error(self) -> Floats:
        return self.measured - self.unseen


@dataclass(frozen=True)
class Effect:
    """The change in the prediction at each value of one input, from that at the input's median."""

    at: Floats
    change: Floats

    @property
    def size(self) -> float:
        return float(np.ptp(self.change))


def paired_data(model: Model, target: str) -> PairedData:
    arrays = model.arrays(f"paired-{model.targets.index(target)}")
    columns = dict(zip(model.inputs, arrays["inputs"].T, strict=True))
    for (name, allowed), codes in zip(model.envelope.conditions.items(), arrays["conditions"].T, strict=True):
        columns[name] = np.array(sorted(allowed), dtype=object)[codes]
    inputs = pd.DataFrame(columns, index=pd.DatetimeIndex(arrays["time"].astype("datetime64[us]")))
    modes = pd.Categorical.from_codes(arrays["mode"], MODES)
    return PairedData(inputs, arrays["measured"], arrays["fitted"], arrays["unseen"], modes, arrays["load"])


def effect(model: Model, target: str, rows: pd.DataFrame, name: str, *, to_envelope: bool = False) -> Effect:
    """Accumulated local effects (Apley and Zhu 2020), from the 1st to the 99th percentile or over the envelope.

    Each row moves only across its own narrow band, so the model is never asked about, say, full fuel with no air.
    """
    values = rows[name].to_numpy()
    edges = np.quantile(values, np.linspace(0.01, 0.99, _EFFECT_STEPS + 1))
    if to_envelope:
        limits = model.envelope.ranges[name]
        beyond = (np.linspace(limits.low, edges[0], 4), np.linspace(edges[-1], limits.high, 4))
        edges = np.concatenate([edges, *beyond]).clip(limits.low, limits.high)
    if len(edges := np.unique(edges)) < 2:
        return Effect(edges, np.zeros(len(edges)))
    middles = (edges[1:] + edges[:-1]) / 2
    near = np.abs(values - middles[:, None]).argsort(axis=1, kind="stable")[:, : min(60, len(values) // 8)]
    sample = rows.iloc[near.ravel()]
    low, high = (
        model.steady_values(sample.assign(**{name: ends.repeat(near.shape[1])}), target)
        for ends in (edges[:-1], edges[1:])
    )
    total = np.concatenate([[0], (high - low).reshape(near.shape).mean(axis=1).cumsum()])
    return Effect(edges, total - np.interp(np.median(values), edges, total))


def input_label(model: Model, name: str) -> str:
    units = model.manifest.input_units.get(name)
    return with_units(name, units)
