"""All that follows from a period's hours."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from certification import Finding
from pems.base import clock
from pems.base.errors import count
from pems.monitoring.averages.availability import Availability, availability
from pems.monitoring.averages.hourly import outputs_of
from pems.monitoring.averages.limits import excess_periods, rolling_average
from pems.settings.limits import EmissionLimit


@dataclass(frozen=True)
class Averages:
    """`rolling` is by limit and `availability` by output. `excess` has a row for each period over a limit."""

    hours: pd.DataFrame
    limits: dict[str, EmissionLimit]
    rolling: dict[str, pd.DataFrame]
    excess: pd.DataFrame
    availability: dict[str, Availability]
    findings: tuple[Finding, ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        """`hours`, with each limit's average in the last hour of its window."""
        columns = {}
        for name, rolling in self.rolling.items():
            at = rolling.set_axis(pd.DatetimeIndex(rolling["end"]) - clock.HOUR)
            columns[f"{name}_average"] = at["average"].reindex(self.hours.index)
            columns[f"{name}_exceeds"] = at["exceeds"].reindex(self.hours.index, fill_value=False)
        return self.hours.assign(**columns)


def summarise(hours: pd.DataFrame, limits: Mapping[str, EmissionLimit], start: datetime | None = None) -> Averages:
    """Hours before `start` only fill the windows of the rolling averages."""
    rolling = {name: rolling_average(hours, limit) for name, limit in limits.items()}
    if start is not None:
        start = clock.on_clock(start, hours.index.tz)
        hours = hours[hours.index >= start]
        rolling = {name: table[table["end"] > start] for name, table in rolling.items()}
    available = {output: availability(hours, output) for output in outputs_of(hours)}
    excess = excess_periods(rolling, limits)
    findings = []
    if unrecorded := float(hours["unrecorded_minutes"].sum()):
        message = f"{unrecorded / 60:,.2f} h have no rows. They count as operating time without valid data."
        findings.append(Finding("unrecorded_time", message, "60.13(h)(2)"))
    for name, table in rolling.items():
        if periods := int((excess["limit"] == name).sum()):
            limit = limits[name]
            message = f"The {limit.period} average of {limit.output} exceeds {limit.value:g} in "
            findings.append(Finding("limit_exceeded", f"{message}{count(periods, 'period')}.", "60.7(c)"))
        if limits[name].length > 1 and (lacking := int(np.isnan(table["average"]).sum())):
            steps = count(lacking, "operating day" if limits[name].days else "operating hour")
            message = (
                f"The limit {name} has no average for {steps}: the window is not yet full, or too little is valid."
            )
            findings.append(Finding("no_rolling_average", message, severity="note"))
    return Averages(hours, dict(limits), rolling, excess, available, tuple(findings))
