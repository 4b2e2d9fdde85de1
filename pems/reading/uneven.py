"""Tags that are logged at different times: a hold and a rate that would bring them into one row."""

from datetime import timedelta

import numpy as np
import pandas as pd

_ROUND_MINUTES = (1, 2, 5, 10, 15, 30, 60, 120, 240, 480, 1440)
_OFTEN = 0.7


def evening_out(frame: pd.DataFrame, targets: list[str]) -> dict[str, timedelta]:
    """A hold and a rate, for data whose process tags seldom have a reading in the same row."""
    process = frame.notna()[frame.iloc[:0].select_dtypes("number").columns.difference(targets)]
    process = process.loc[process.any(axis=1), process.sum() >= 20]
    if process.empty or process.mean().median() > _OFTEN:
        return {}
    if _blank_together(process.loc[:, process.mean() <= _OFTEN]):
        return {}
    waits = [np.diff(process.index.asi8[process[name].to_numpy()]) / 1e6 for name in process]

    def rounded_up(seconds: float) -> timedelta:
        return timedelta(minutes=next((step for step in _ROUND_MINUTES if 60 * step >= seconds), _ROUND_MINUTES[-1]))

    rate = rounded_up(0.9 * min(float(np.median(wait)) for wait in waits))
    return {"hold": max(rate, rounded_up(max(float(np.quantile(wait, 0.99)) for wait in waits))), "resample": rate}


def _blank_together(logged: pd.DataFrame) -> bool:
    """Whether these tags are all there for a spell and then all blank, as in a stop. A hold would hide their faults."""
    spell = (logged.mean(axis=1) >= 0.5).to_numpy()
    shared = logged[spell].sum() / logged.sum()
    return bool(shared.median() > 0.9 and logged[spell].mean().median() > 0.9 and spell[1:][spell[:-1]].mean() > 0.5)
