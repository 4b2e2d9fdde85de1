"""What would win a backtest's lost hours back, the most first."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from envelopes import Envelope
from pems.base import clock
from pems.base.errors import some
from pems.development.backtest.analyser import mean_error
from pems.development.lost_hours import NO_INPUT

_MOST_LISTED = 8


@dataclass(frozen=True)
class Remedy:
    """`hours` were lost to this cause and no other. `error` is the model's mean absolute error in them."""

    status: str
    input: str
    hours: int
    error: float | None
    action: str


def remedies(hours: pd.DataFrame, frame: pd.DataFrame, envelope: Envelope, target: str) -> list[Remedy]:
    groups: Mapping[tuple[str, str], pd.DataFrame] = dict(
        list(hours[(hours["status"] != "ok") & hours["alone"]].groupby(["status", "cause"]))
    )
    found = []
    for status, name in sorted(groups, key=lambda cause: -len(groups[cause]))[:_MOST_LISTED]:
        own = groups[status, name]
        rows = frame[clock.hours(frame.index).isin(own.index)]
        found.append(Remedy(status, name, len(own), mean_error(own, target), _action(status, name, rows, envelope)))
    return found


def _action(status: str, name: str, rows: pd.DataFrame, envelope: Envelope) -> str:
    if status == "no_data":
        return "Fill the gaps in the record. An hour with no rows counts as operating, so export the stops too."
    if name == NO_INPUT:
        return "Add a witness or a redundant sensor, so that the checks can tell which sensor to believe, or retrain."
    if status == "missing_input":
        return f"Mend the signal of {name}, choose another input, or seek approval for reconciled data (PS-16 3.9)."
    if status == "sensor_fault":
        return f"Check the calibration of {name}. If it is sound, the process has changed: retrain."
    if name in envelope.conditions:
        return f"Train and test with {name} at each value: {some(rows[name].dropna().unique().tolist())}."
    if name not in envelope.ranges:
        return f"Widen the range of {name}, or train on data that cover it."
    limits = envelope.ranges[name]
    low, high = min(limits.low, rows[name].min()), max(limits.high, rows[name].max())
    return (
        f"{name} ran from {low:.4g} to {high:.4g}, against a range of {limits.low:.4g} to {limits.high:.4g}. If those "
        "readings are real, widen the range or train on data that cover them."
    )
