"""The stored checks of versions 1 and 2, as version 3. Their relations are kept as they are."""

from collections.abc import Mapping
from dataclasses import asdict
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from sensor_eval.hours import running_rows
from sensor_eval.liveness import Liveness
from sensor_eval.thresholds import Thresholds

VERSION = 3
_CRITICAL = (9.0, 9.0, 4.0, 5.5, 4.0)


def migrated(plain: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Version 1 had no budget and voided every fault, as a budget of 0 does."""
    if plain["version"] not in range(1, VERSION + 1):
        raise ValueError(f"its sensor checks have version {plain['version']}, and the latest is {VERSION}")
    if plain["version"] == VERSION:
        return dict(plain), dict(arrays)
    sensors, old = len(plain["sensors"]), arrays["figures"].reshape(-1, 13)
    transients = arrays.get("transients", np.tile([-1.0, 1.0], (len(old), 1))).reshape(-1, 2)
    figures = np.column_stack(
        [old[:, 0], np.zeros(len(old)), transients, np.tile(_CRITICAL, (len(old), 1)), _noise(old)]
    )
    live_plain, live_arrays = _liveness(plain, arrays).to_plain()
    more = {"budget": plain.get("budget") or 0.0, "thresholds": asdict(Thresholds()), "liveness": live_plain}
    # Only the range of the days' means was kept, and hours go further.
    hour_range = np.nan_to_num(arrays["day_range"]) + np.array([-0.5, 0.5])
    stored = {"jump_limits": np.full(sensors, np.inf), **arrays, "figures": figures, "hour_range": hour_range}
    return {**plain, **more}, stored | live_arrays


def _noise(figures: np.ndarray) -> np.ndarray:
    """The noise with which the one test has about the limits of the six that it replaces."""
    scatter, limits = figures[:, 1:7], figures[:, 7:]
    # A test that was never made had no limit, and a relation with no predictor had none at all.
    limits = np.where(np.isfinite(limits), limits, 6 * scatter)
    limits = np.where(np.isfinite(limits), limits, np.where(np.isfinite(limits[:, :1]), 2 * limits[:, :1], 6))
    offset, step, _, part_day, spike, _ = limits.T
    brief, part, stepped, _, level = _CRITICAL
    parts = spike / brief, part_day / part, step / stepped, step / stepped, offset / level
    return np.column_stack(parts) * np.array([0.6, 0.8, 0.6, 0.5, 0.8])


def _liveness(plain: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Liveness:
    """It is learned from the healthy days that a model file keeps, or else from noise of the sensors' own size."""
    names, step = plain["sensors"], timedelta(hours=plain["step_hours"])
    if "healthy_values" in arrays:
        times, values = pd.DatetimeIndex(arrays["healthy_time"].astype("datetime64[us]")), arrays["healthy_values"]
        step = timedelta(seconds=plain["healthy_days"]["step_seconds"])
    else:
        times = pd.date_range("2000", periods=1000, freq=step)
        values = arrays["centre"] + arrays["scale"] * np.random.RandomState(0).normal(size=(len(times), len(names)))
    rows = running_rows(pd.DataFrame(values, times, names).sort_index(kind="stable"), names, step)
    return Liveness.learn(rows, len(plain["inputs"]), np.flatnonzero(np.isinf(arrays["frozen_hours"])).tolist())
