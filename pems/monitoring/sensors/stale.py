"""Inputs that stop moving together, as behind a hung gateway, while their day is still open."""

from datetime import timedelta

import numpy as np
import pandas as pd

from pems.base import clock
from pems.base.arrays import Mask, Micros
from pems.modelfile import Model
from pems.modelfile.features import Columns
from sensor_eval.hours import running_rows

REASON = "stale: all or most inputs have stopped moving together"
# A standstill is followed back this far, and judged with so many rows from before it.
MEMORY, ROWS = timedelta(days=3), 48


def stale(model: Model, inputs: Columns, times: Micros, off: Mask) -> Mask:
    """The rows that are stale by what came before them."""
    found, live = np.zeros(len(times), dtype=bool), model.sensor_submodel.liveness
    if not live or len(times) <= live.limits.live_repeats:
        return found
    values = np.array([np.asarray(inputs[name], dtype=float) for name in model.inputs])
    standing = np.count_nonzero(~(np.abs(np.diff(values)) > 0), axis=0) >= live.most
    if np.count_nonzero(standing & ~off[1:]) >= live.limits.live_repeats:
        frame = pd.DataFrame(values.T, pd.DatetimeIndex(times.view("datetime64[us]")), model.inputs)
        rows = running_rows(frame, model.inputs, clock.usual_step(times) or clock.HOUR, off)
        found[rows.position] = live.hung(rows)
    return found
