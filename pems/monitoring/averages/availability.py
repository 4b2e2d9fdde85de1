"""How much of the operating time has valid hours, and the outages that make up the rest (60.7(c), 75.42)."""

from dataclasses import dataclass

import pandas as pd

from pems.base import clock


@dataclass(frozen=True)
class Availability:
    """An operating hour is a clock hour with any operation. `percent` is None if there is none.

    `downtime_minutes` is the operating time in invalid hours, by their status.
    """

    operating_hours: int
    valid_hours: int
    percent: float | None
    operating_minutes: float
    downtime_minutes: dict[str, float]


def availability(hours: pd.DataFrame, output: str) -> Availability:
    status, minutes = hours[f"{output}_status"].to_numpy(dtype=object), hours["operating_minutes"].to_numpy()
    operating, valid = int((status != "unit_off").sum()), int((status == "ok").sum())
    causes = sorted(set(status) - {"unit_off", "ok"})
    downtime = {cause: float(minutes[status == cause].sum()) for cause in causes}
    return Availability(
        operating, valid, 100 * valid / operating if operating else None, float(minutes.sum()), downtime
    )


def outages(hours: pd.DataFrame, output: str) -> pd.DataFrame:
    """A row for each run of invalid operating hours with one status: `start`, `end`, `status`, `operating_minutes`."""
    status = hours[f"{output}_status"].astype(str)
    table = pd.DataFrame({"start": hours.index, "status": status, "operating_minutes": hours["operating_minutes"]})
    down = ~status.isin(["ok", "unit_off"])
    periods = (
        table[down]
        .groupby((status != status.shift()).cumsum()[down])
        .agg(
            start=("start", "first"),
            end=("start", "last"),
            status=("status", "first"),
            operating_minutes=("operating_minutes", "sum"),
        )
    )
    return periods.assign(end=periods["end"] + clock.HOUR).reset_index(drop=True)
