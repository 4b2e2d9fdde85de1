"""Process rows with no analyser: a vendor has years of them, and only weeks of pairs."""

from collections.abc import Sequence
from datetime import timedelta

import pandas as pd

from pems.base import clock


def during_campaign(frame: pd.DataFrame, targets: Sequence[str]) -> pd.DataFrame:
    """The rows from the first analyser reading to the last; all of them if there is none."""
    read = frame[list(targets)].notna().any(axis=1).to_numpy()
    return frame.iloc[read.argmax() : len(read) - read[::-1].argmax()] if len(read) else frame


def at_one_rate(
    rows: pd.DataFrame, interval: timedelta, history: pd.DataFrame, history_interval: timedelta
) -> tuple[pd.DataFrame, timedelta]:
    """Both tables as one, at the slower rate. Where they cover the same time, `rows` stand."""
    if history.empty:
        return rows, interval
    step = history_interval if history_interval > 1.5 * interval else interval
    rows = _averaged(rows, step) if step > interval else rows
    history = _averaged(history, step) if step > 1.5 * history_interval else history
    history = history[~_slots(history, step).isin(_slots(rows, step))]
    return pd.concat([rows, history]).sort_index(kind="stable"), step


def _slots(rows: pd.DataFrame, step: timedelta) -> pd.DatetimeIndex:
    wall = rows.index.tz_localize(None)
    return rows.index - (wall - wall.floor(pd.Timedelta(step // clock.MICROSECOND, "us")))


def _averaged(rows: pd.DataFrame, step: timedelta) -> pd.DataFrame:
    """A fuel or mode takes its first value in each step."""
    numbers = rows.select_dtypes("number").columns
    return rows.groupby(_slots(rows, step)).agg({name: "mean" if name in numbers else "first" for name in rows})
