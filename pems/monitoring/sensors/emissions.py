"""The emission model as the sensor checks see it: every output, for rows with some inputs changed."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pems.base.arrays import Floats, Ints
from pems.modelfile import Model
from pems.modelfile.features import Columns
from pems.monitoring.sensors.healthy_days import restored_days
from sensor_eval import Emissions

_USUAL_ROWS = 200


def floors_of(model: Model) -> Floats:
    """A change counts against no less than half of an emission's usual level.

    Half of its standard counts too, as in 12.1, but only up to the usual level: a lax permit hides no large error.
    """
    healthy, _ = restored_days(model.manifest.sensors, model.arrays("sensors"))
    usual = np.median(np.nan_to_num(_outputs(model, healthy[:: len(healthy) // _USUAL_ROWS + 1])), axis=1)
    standards = [output.standard or 0.0 for output in model.outputs.values()]
    return np.asarray(np.clip(np.array(standards) / 2, usual / 2, usual))


def emissions_of(model: Model, frame: pd.DataFrame) -> Emissions:
    # A long fault asks thousands of small questions, for which pandas is too slow.
    own = {name: frame[name].to_numpy() for name in (*model.inputs, *model.envelope.conditions)}

    def predict(positions: Ints, changes: Mapping[str, Floats]) -> Floats:
        return _outputs(model, {name: values[positions] for name, values in own.items()} | dict(changes))

    return Emissions(predict, floors_of(model), {name: (r.low, r.high) for name, r in model.envelope.ranges.items()})


def _outputs(model: Model, rows: Columns) -> Floats:
    with np.errstate(all="ignore"):
        targets = {name: model.steady_values(rows, name) for name in model.targets}
        derived = [own.derivation.apply(targets, rows) for own in model.manifest.derived.values()]
    return np.array([*targets.values(), *derived])
