"""Each hour's NOx rate as Part 75 reports it: rounded, adjusted for bias, substituted, and with its method code."""

import numpy as np
import pandas as pd

from certification.part75.missing_data import percent_available
from pems.monitoring.averages.substitutes import substituted
from pems.settings.limits import Substitution

# Table 26 of EPA's emissions reporting instructions.
METHOD_CODES = {
    "measured": "03",
    "hours_before_and_after": "06",
    "initial_mean": "07",
    "initial_higher_range": "07",
    "percentile_90": "08",
    "percentile_95": "09",
    "maximum": "10",
    "higher_range_maximum": "10",
    "mean": "11",
    "maximum_potential": "12",
}


def filled_hours(hours: pd.DataFrame, stated: Substitution) -> pd.DataFrame:
    """Hours with `minutes`, `load` and `adjusted`, which is NaN unless the hour is quality-assured.

    Each operating hour is given a value, with its `method`, its `code`, and the percentage `available` (75.32).
    """
    operating, loads = hours["minutes"].to_numpy() > 0, hours["load"].to_numpy(dtype=float)
    values = np.where(operating, hours["adjusted"].to_numpy(dtype=float), np.nan)
    filled, available = substituted(hours.index, values, loads, operating, stated, "NOx"), np.full(len(hours), np.nan)
    clock_hours = hours.index.as_unit("us").asi8[operating] / 3.6e9
    available[operating] = percent_available(clock_hours, ~np.isnan(values[operating]))
    return hours.assign(
        adjusted=np.where(np.isnan(values), filled["substitute"], values),
        code=filled["method"].map(METHOD_CODES),
        available=available,
        **filled[["substitute", "method", "final"]],
    )
