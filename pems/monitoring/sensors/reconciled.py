"""3.9: the evidence that an approval of reconciled data needs."""

import pandas as pd

import envelopes
import sensor_eval
from pems.modelfile import Model
from pems.monitoring.sensors.emissions import emissions_of
from pems.monitoring.sensors.healthy_days import as_keys
from pems.reading import Data
from pems.settings.operation import is_false


def with_each_reconciled(model: Model, data: Data) -> dict[str, pd.DataFrame]:
    """For each input, every output's values with that input replaced as it would be in service, and no bias factor.

    A value is NaN where no estimate would stand in: in a start or stop, or if it lies outside the envelope.
    """
    frame, interval = data.frame, data.interval or model.manifest.development.interval
    off, outside = is_false(model.manifest.operation.when, frame), envelopes.outside(model.envelope, frame)
    keyed, times = as_keys(frame, model.envelope.conditions), frame.index.as_unit("us").asi8
    found, emissions = {}, emissions_of(model, frame) if model.sensor_submodel.design.budget else None
    stand_ins = sensor_eval.stand_ins(
        model.sensor_submodel, keyed, interval, off=off, outside=outside, emissions=emissions
    )
    for name, own in stand_ins.items():
        # As in the monitor, a row without an estimate keeps its reading, which later rows' lags may use.
        inputs = frame.assign(**{name: own.where(own.notna(), frame[name].to_numpy()).to_numpy()})
        values = {output: own_values[:, 0] for output, own_values in model.raw_values(inputs, times).items()}
        found[name] = pd.DataFrame(values, frame.index)
        found[name].loc[own.isna().to_numpy() | envelopes.outside(model.envelope, inputs)[name]] = float("nan")
    return found
