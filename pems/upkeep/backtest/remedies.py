"""What would win a backtest's lost hours back, the most first."""

from dataclasses import dataclass

import pandas as pd

from envelopes import Envelope
from pems.base import clock
from pems.base.errors import some
from pems.development.lost_hours import NO_INPUT
from pems.upkeep.backtest.analyser import mean_error

_MOST_LISTED, _MOST_TRIED = 8, 200


@dataclass(frozen=True)
class Remedy:
    """Mending all of `inputs` would win `hours` back. `error` is the model's mean absolute error in them.

    `input` names them in one text, and `status` is the commonest of those hours.
    """

    status: str
    input: str
    hours: int
    error: float | None
    action: str
    inputs: tuple[str, ...] = ()


def remedies(hours: pd.DataFrame, frame: pd.DataFrame, envelope: Envelope, target: str) -> list[Remedy]:
    """An hour is won only when all its causes are mended, so each set of causes that came together is tried."""
    lost, found = hours[hours["status"] != "ok"], list[Remedy]()
    left = dict(lost["causes"].value_counts().head(_MOST_TRIED))
    while left and len(found) < _MOST_LISTED:
        causes = max(left, key=lambda tried: sum(number for own, number in left.items() if own <= tried))
        left = {own: number for own, number in left.items() if not own <= causes}
        won = lost[lost["causes"].map(causes.issuperset)]
        rows, names = frame[clock.hours(frame.index).isin(won.index)], tuple(sorted({name for _, name in causes}))
        action = "Do all of these. " * (len(causes) > 1) + " ".join(
            _action(status, name, rows, envelope) for status, name in sorted(causes)
        )
        found.append(
            Remedy(won["status"].mode()[0], ", ".join(names), len(won), mean_error(won, target), action, names)
        )
    return sorted(found, key=lambda remedy: -remedy.hours)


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
    limits, low, high = envelope.ranges[name], rows[name].min(), rows[name].max()
    return (
        f"In those hours {name} ran from {low:.12g} to {high:.12g}, against a range of {limits.low:.6g} to "
        f"{limits.high:.6g}. If those readings are real, widen the range or train on data that cover them."
    )
