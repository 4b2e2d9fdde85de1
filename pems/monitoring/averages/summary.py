"""All that follows from a period's hours."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
import pandas as pd

from certification import Finding
from pems.base import clock
from pems.base.errors import count
from pems.base.figures import figure
from pems.base.results import Shown
from pems.monitoring.averages.availability import Availability, availability
from pems.monitoring.averages.fuel_use import capacity_factors, fuel_by_day, fuel_findings
from pems.monitoring.averages.hourly import outputs_of
from pems.monitoring.averages.limits import Permit
from pems.monitoring.averages.subparts import subpart_findings
from pems.monitoring.averages.substitutes import substituted, substitution_findings
from pems.monitoring.averages.turbines import lacking_terms
from pems.monitoring.averages.windows import (
    DB_DAY_PERCENT,
    DB_LEAST_DAYS,
    excess_periods,
    over_limit,
    rolling_average,
    short_periods,
)
from pems.settings.limits import MASS_RATES, EmissionLimit

_TOTALS = {"day": {"days": 1}, "month": {"months": 1}, "12 months": {"months": 12}}
_TOTAL_COLUMNS = (
    *("output", "period", "start", "end", "total", "units"),
    *("operating_hours", "valid_hours", "substituted_hours", "indicative"),
)


@dataclass(frozen=True)
class Averages(Shown):
    """`rolling` is by limit and `availability` by output. `excess` has a row for each period over a limit.

    `short` has a row for each period whose windows had too few valid hours to tell, with its indicative average.
    `totals` has the mass emitted in each day, each month, and the 12 months that end with each. With
    [fuel_use], `fuel` has each day's fuel and `capacity_factors` each month's.
    """

    hours: pd.DataFrame
    limits: dict[str, EmissionLimit]
    rolling: dict[str, pd.DataFrame]
    excess: pd.DataFrame
    availability: dict[str, Availability]
    findings: tuple[Finding, ...] = ()
    short: pd.DataFrame = field(default_factory=pd.DataFrame)
    totals: pd.DataFrame = field(default_factory=pd.DataFrame)
    fuel: pd.DataFrame = field(default_factory=pd.DataFrame)
    capacity_factors: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def table(self) -> pd.DataFrame:
        """`hours`, with each limit's average or total in the last hour of its window."""
        columns = {}
        for name, rolling in self.rolling.items():
            at = rolling.set_axis(pd.DatetimeIndex(rolling["end"]) - clock.HOUR)
            columns[f"{name}_{'total' if self.limits[name].total else 'average'}"] = at["average"]
            columns[f"{name}_exceeds"] = at["exceeds"].reindex(self.hours.index, fill_value=False)
            if self.limits[name].converts:
                columns[f"{name}_hourly"] = self.hours[f"{name}_value"] * self.hours[f"{name}_factor"]
            if self.limits[name].cases:
                columns[f"{name}_window_limit"] = at["limit"]
            if self.limits[name].length > 1 or self.limits[name].unit != "hour":
                columns[f"{name}_short"] = at["short"].reindex(self.hours.index, fill_value=False)
                columns[f"{name}_window_indicative"] = at["indicative"].where(at["short"])
        return self.hours.assign(**columns)


def summarise(
    hours: pd.DataFrame, limits: Mapping[str, EmissionLimit] | Permit, start: datetime | None = None
) -> Averages:
    """Hours before `start` only fill the windows, and what substitution looks back on."""
    permit = limits if isinstance(limits, Permit) else Permit(limits, {})
    first = hours.index[:1].min() if start is None else clock.on_clock(start, hours.index.tz)
    findings: list[Finding] = []
    for output, stated in permit.substitution.items():
        values, gas = hours[output].to_numpy(dtype=float), permit.outputs[output].pollutant
        loads = hours[f"{output}_load"].to_numpy(dtype=float) if stated.load else np.full(len(hours), np.nan)
        filled = substituted(hours.index, values, loads, hours["operating_minutes"].to_numpy() > 0, stated, gas)
        hours = hours.assign(**{f"{output}_{name}": filled[name] for name in ("substitute", "method")})
        findings += substitution_findings(output, filled[hours.index >= first], loads[hours.index >= first], gas)
    rolling = {name: rolling_average(hours, limit, name) for name, limit in permit.limits.items()}
    totals = pd.DataFrame([row for row in _mass_totals(hours, permit) if row[3] > first], columns=list(_TOTAL_COLUMNS))
    fuel, factors = pd.DataFrame(), pd.DataFrame()
    if permit.fuel_use and len(hours):
        fuel, factors = (
            fuel_by_day(hours[hours.index >= first], permit.fuel_use),
            capacity_factors(hours, permit.fuel_use),
        )
        factors = factors[factors["month"] >= f"{first:%Y-%m}"]
        findings += fuel_findings(fuel, factors, permit.fuel_use)
    if start is not None:
        hours = hours[hours.index >= first]
        rolling = {name: table[table["end"] > first] for name, table in rolling.items()}
    available = {output: availability(hours, output) for output in outputs_of(hours)}
    excess, short = excess_periods(rolling, permit.limits), short_periods(rolling, permit.limits)
    if unrecorded := float(hours["unrecorded_minutes"].sum()):
        message = f"{unrecorded / 60:,.2f} h have no rows. They count as operating time without valid data."
        findings.append(Finding("unrecorded_time", message, "60.13(h)(2)"))
    for name, limit in permit.limits.items():
        findings += _limit_findings(name, limit, rolling[name], excess, short[short["limit"] == name])
        findings += subpart_findings(name, limit, permit.outputs.get(limit.output or ""))
        if limit.converts or limit.parameters:
            reasons = lacking_terms(hours, name, limit)[hours[f"{limit.output}_status"].isin(["ok", "out_of_envelope"])]
            for reason, lost in reasons[reasons != ""].value_counts().items():
                message = f"The limit {name} has {count(lost, 'hour')} of downtime in which {reason}."
                findings.append(Finding("limit_lacks_data", message, "60.7(c)"))
        if limit.weighted and (lacking := int((hours[limit.output].notna() & _unweighed(hours, name)).sum())):
            message = f"The limit {name} leaves out {count(lacking, 'valid hour')} with no {limit.heat_input}."
            findings.append(Finding("no_heat_input", message))
    findings += _standards_without_a_limit(permit)
    return Averages(
        hours, dict(permit.limits), rolling, excess, available, tuple(findings), short, totals, fuel, factors
    )


def _standards_without_a_limit(permit: Permit) -> Iterator[Finding]:
    """Stated limits take the place of every standard, which must not leave a whole pollutant unwatched."""
    gases = {name: own.pollutant or own.source or name for name, own in permit.outputs.items()}
    watched = {gases.get(limit.output or "") for limit in permit.limits.values()}
    for name, own in permit.outputs.items():
        if own.standard and gases[name] not in watched:
            message = (
                f"{name} has a standard of {own.standard:g} {own.units} but no limit, so no excess of it is reported. "
                f"Add [limits.{name}]."
            )
            yield Finding("standard_without_limit", message, "60.7(c)")


def _unweighed(hours: pd.DataFrame, name: str) -> "pd.Series[bool] | bool":
    return f"{name}_weight" not in hours or hours[f"{name}_weight"].isna() & (hours[f"{name}_minutes"] > 0)


def _mass_totals(hours: pd.DataFrame, permit: Permit) -> Iterator[tuple[object, ...]]:
    """Of each output that is a mass per hour, and each that a limit totals with the heat input and no exclusions."""
    rates = {name: own.units for name, own in permit.outputs.items() if own.units in MASS_RATES}
    sources: dict[str, tuple[str, str | None]] = {
        name: ("", None) for name, units in rates.items() if not MASS_RATES[units][1]
    }
    for name, limit in permit.limits.items():
        if limit.total and limit.heat_input and limit.output in rates and not (limit.exclude or limit.exclude_startup):
            sources[limit.output] = name, limit.heat_input
    for output, (name, heat_input) in sources.items():
        units, kind = MASS_RATES[rates[output]][0], {"output_units": rates[output], "heat_input": heat_input}
        for period, length in _TOTALS.items():
            summed = EmissionLimit.model_validate({"value": 1e300, "output": output, "total": units} | kind | length)
            for row in rolling_average(hours, summed, name).itertuples():
                hours_used = row.operating_hours, row.valid_hours, row.substituted_hours
                yield output, period, row.window_start, row.end, row.average, units, *hours_used, row.indicative


def _open_ends(what: str, limit: EmissionLimit, table: pd.DataFrame) -> Iterator[Finding]:
    """What the data's beginning and end keep from being judged."""
    if table.empty:
        return
    last = table.iloc[-1]
    if limit.total and not last["whole"] and not last["exceeds"]:
        message = (
            f"{what} holds only what was emitted since {clock.show(last['window_start'])}, where the data begin. If "
            "the unit ran before, the true total is higher."
        )
        yield Finding("total_incomplete", message, "60.7(c)")
    over = over_limit(np.array([last["indicative"]]), last["limit"], limit)[0]
    if over and not last["finished"] and not last["exceeds"]:
        message = (
            f"{what} stands at {figure(last['indicative'])}, over the limit of {last['limit']:g}, where the data end "
            f"at {clock.show(last['end'])}. It is judged once its window is over."
        )
        yield Finding("over_so_far", message, "60.7(c)")


def _limit_findings(
    name: str, limit: EmissionLimit, table: pd.DataFrame, excess: pd.DataFrame, short: pd.DataFrame
) -> Iterator[Finding]:
    what = f"The {limit.measure} of {limit.output}"
    if periods := int((excess["limit"] == name).sum()):
        value = "its limit" if limit.cases else f"{limit.value:g}"
        value += ", or that of a parameter leaves its range," if limit.parameters else ""
        yield Finding("limit_exceeded", f"{what} exceeds {value} in {count(periods, 'period')}.", "60.7(c)")
    for whole, own in short.groupby("whole"):
        windows = count(int((table["short"] & (table["whole"] == whole)).sum()), "window")
        message = f"{what} has too few valid hours in {windows}{'' if whole else ' that the data do not yet fill'}."
        if own["indicative"].notna().any():
            worst = own.loc[(own["indicative"] / own["limit_value"]).idxmax()]
            message += (
                f" The highest indicative figure is {figure(worst['indicative'])}, "
                f"{'over' if worst['over_limit'] else 'within'} the limit of {worst['limit_value']:g}, from "
                f"{count(worst['valid_hours'], 'valid hour')} of {worst['operating_hours']:,}."
            )
        yield Finding("too_few_valid_hours", message, "60.7(c)")
    if limit.length > 1 and (lacking := int(np.isnan(table["average"]).sum())):
        steps = count(lacking, "block" if limit.block else f"operating {limit.unit}")
        message = f"The limit {name} has no average for {steps}: the window is not yet full, or too little is valid."
        yield Finding("no_rolling_average", message, severity="note")
    yield from _open_ends(what, limit, table)
    if "too_few_days" in table and (days := table.index[table["too_few_days"]]).size:
        message = (
            f"{limit.output} had {DB_DAY_PERCENT} % of its hours valid on fewer than {DB_LEAST_DAYS} of 30 operating "
            f"days, in {count(len(days), 'window')} from that of {days[0]:%Y-%m-%d}. The average still counts, and "
            "the subpart asks for data from a standby system or a reference method."
        )
        yield Finding("minimum_data_not_met", message, "60.48b(f)")
