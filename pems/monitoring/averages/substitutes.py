"""Part 75's substitute values for a table of hours."""

import numpy as np
import pandas as pd

from certification import Finding
from certification.part75.missing_data import (
    CLAUSES_WITHOUT_LOAD,
    LOOKBACK_HOURS,
    SHORT_LOOKBACK_HOURS,
    substitutes,
    substitutes_without_load,
)
from pems.base.arrays import Floats, Mask
from pems.base.errors import count
from pems.settings.limits import Substitution


def keys_lacking(stated: Substitution, gas: str | None) -> list[str]:
    """What the gas's method needs and is not stated."""
    needed: tuple[str, ...] = ("minimum",) if gas == "O2" else ("maximum",)
    needed += () if gas in CLAUSES_WITHOUT_LOAD else ("load", "max_load")
    return [key for key in needed if getattr(stated, key) is None]


def substituted(
    times: pd.DatetimeIndex, values: Floats, loads: Floats, operating: Mask, stated: Substitution, gas: str | None
) -> pd.DataFrame:
    """For each hour: `substitute` (NaN unless the unit ran with no value), `method`, `availability` and `final`."""
    table = {
        "substitute": np.full(len(times), np.nan),
        "method": np.where(operating, "measured", "unit_off").astype(object),
        "availability": np.full(len(times), np.nan),
        "final": np.ones(len(times), dtype=bool),
    }
    rows, clock_hours = np.flatnonzero(operating), times.as_unit("us").asi8[operating] / 3.6e9
    potential = (stated.minimum if gas == "O2" else stated.maximum) or 0.0
    if gas and gas in CLAUSES_WITHOUT_LOAD:
        found = substitutes_without_load(clock_hours, values[operating], gas, potential)
    else:
        found = substitutes(clock_hours, values[operating], loads[operating], stated.max_load or np.nan, potential)
    for each in found:
        for column, value in zip(table.values(), (each.value, each.method, each.availability, each.final), strict=True):
            column[rows[each.position]] = value
    return pd.DataFrame(table, times)


def substitution_findings(name: str, table: pd.DataFrame, loads: Floats, gas: str | None) -> list[Finding]:
    """Of a table from `substituted`, or any part of one."""
    filled, findings = table["substitute"].notna().to_numpy(), []
    by_load, clause = gas not in CLAUSES_WITHOUT_LOAD, CLAUSES_WITHOUT_LOAD.get(gas or "", "40 CFR 75.33(c)")
    if filled.any() and by_load and gas != "NOx":
        why = f"Part 75 has no method for {gas}" if gas else "nothing says which gas it is"
        message = f"{name} was filled by the method for NOx and flow, since {why}. SO2, CO2 and O2 have another."
        findings.append(Finding("method_for_nox", message, clause))
    if filled.any():
        counts = table["method"][filled].str.replace("_", " ").value_counts()
        methods = ", ".join(f"{n:,} by {method}" for method, n in counts.items())
        message = (
            f"{name} has a substitute value in {count(int(filled.sum()), 'hour')}: {methods}. None is quality-assured."
        )
        findings.append(Finding("substituted", message, clause, "note"))
    if initial := int(table["method"].str.startswith("initial").sum()):
        message = (
            f"{name}: {count(initial, 'substitute')} followed the initial procedure, since fewer than "
            f"{LOOKBACK_HOURS if by_load else SHORT_LOOKBACK_HOURS:,} valid hours come first. "
            "If the monitor is older than these data, give its earlier hours too."
        )
        findings.append(Finding("initial_procedure", message, "40 CFR 75.31", "note"))
    if by_load and (unknown := int((filled & np.isnan(loads)).sum())):
        message = f"{name}: with no load for {count(unknown, 'substitute')}, the greatest of any load range was taken."
        findings.append(Finding("substitute_without_load", message, "40 CFR 75.33(c)"))
    if not table["final"].all():
        message = f"{name}: the last gap has not ended, so its length and the next hour may still change its values."
        findings.append(Finding("gap_not_ended", message, clause))
    return findings
