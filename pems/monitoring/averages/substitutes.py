"""Part 75's substitute values for a table of hours."""

import numpy as np
import pandas as pd

from certification import Finding
from certification.part75.missing_data import substitutes
from pems.base.arrays import Floats, Mask
from pems.base.errors import count
from pems.settings.limits import Substitution


def substituted(
    times: pd.DatetimeIndex, values: Floats, loads: Floats, operating: Mask, stated: Substitution
) -> pd.DataFrame:
    """For each hour: `substitute` (NaN unless the unit ran with no value), `method`, `availability` and `final`."""
    table = {
        "substitute": np.full(len(times), np.nan),
        "method": np.where(operating, "measured", "unit_off").astype(object),
        "availability": np.full(len(times), np.nan),
        "final": np.ones(len(times), dtype=bool),
    }
    rows, clock_hours = np.flatnonzero(operating), times.as_unit("us").asi8[operating] / 3.6e9
    for each in substitutes(clock_hours, values[operating], loads[operating], stated.max_load, stated.maximum):
        for column, value in zip(table.values(), (each.value, each.method, each.availability, each.final), strict=True):
            column[rows[each.position]] = value
    return pd.DataFrame(table, times)


def substitution_findings(name: str, table: pd.DataFrame, loads: Floats) -> list[Finding]:
    """Of a table from `substituted`, or any part of one."""
    filled, findings = table["substitute"].notna().to_numpy(), []
    if filled.any():
        counts = table["method"][filled].str.replace("_", " ").value_counts()
        methods = ", ".join(f"{n:,} by {method}" for method, n in counts.items())
        message = (
            f"{name} has a substitute value in {count(int(filled.sum()), 'hour')}: {methods}. None is quality-assured."
        )
        findings.append(Finding("substituted", message, "40 CFR 75.33", "note"))
    if initial := int(table["method"].str.startswith("initial").sum()):
        message = (
            f"{name}: {count(initial, 'substitute')} followed the initial procedure, since fewer than 2,160 valid "
            "hours come first. If the monitor is older than these data, give its earlier hours too."
        )
        findings.append(Finding("initial_procedure", message, "40 CFR 75.31", "note"))
    if unknown := int((filled & np.isnan(loads)).sum()):
        message = f"{name}: with no load for {count(unknown, 'substitute')}, the greatest of any load range was taken."
        findings.append(Finding("substitute_without_load", message, "40 CFR 75.33(c)"))
    if not table["final"].all():
        message = f"{name}: the last gap has not ended, so its length and the next hour may still raise its values."
        findings.append(Finding("gap_not_ended", message, "40 CFR 75.33(c)"))
    return findings
