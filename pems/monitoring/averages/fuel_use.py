"""40 CFR 60.49b(d)(1): the fuel burned each day, and each fuel's annual capacity factor."""

from collections.abc import Iterator

import pandas as pd

from certification import Finding
from certification.comparing import above
from pems.base import clock
from pems.base.errors import count
from pems.settings.fuel_use import FuelUse

# 60.41b: the factor is against a year of this many hours at the design heat input.
YEAR_HOURS = 8760
DAY_COLUMNS = ("day", "fuel", "amount", "units", "heat_input", "hours_without_flow")
MONTH_COLUMNS = (
    *("month", "fuel", "amount", "units", "heat_input", "hours_without_flow"),
    *("since", "whole", "heat_input_12_months", "capacity_factor", "indicative"),
)


def fuel_by_day(hours: pd.DataFrame, stated: FuelUse) -> pd.DataFrame:
    """A row for each day and fuel. `heat_input` is in mmBtu. An operating hour with no reading adds nothing."""
    rows, days, running = [], hours.index.tz_localize(None).normalize(), hours["operating_minutes"] / 60
    for name, fuel in stated.fuels.items():
        flow = hours[f"fuel_{name}"]
        each = pd.DataFrame({"amount": flow * running, "lacking": flow.isna() & (running > 0)}).groupby(days).sum()
        rows += [
            (day.date(), name, amount, fuel.amount_units, amount * fuel.heating_value, lacking)
            for day, amount, lacking in each.itertuples()
        ]
    return pd.DataFrame(sorted(rows, key=lambda row: row[0]), columns=list(DAY_COLUMNS))


def capacity_factors(hours: pd.DataFrame, stated: FuelUse) -> pd.DataFrame:
    """A row for each month and fuel, with the factor, in percent, of the 12 months that end with it.

    The factor is of the fuel on record, and so too low unless the row is `whole`: its 12 months are over and were all
    recorded, with a flow in each operating hour. `indicative` is the factor if the rest were like the hours known.
    """
    if hours.empty:
        return pd.DataFrame(columns=list(MONTH_COLUMNS))
    wall, running = hours.index.tz_localize(None), hours["operating_minutes"] / 60
    months, rows = wall.to_period("M"), []
    for name, fuel in stated.fuels.items():
        flow = hours[f"fuel_{name}"]
        each = {"amount": flow * running, "lacking": flow.isna() & (running > 0), "ran": running > 0, "hours": 1}
        monthly = pd.DataFrame(each).groupby(months).sum()
        for month, year in monthly.rolling(12, min_periods=1).sum().iterrows():
            opens, own = (month - 11).start_time, monthly.loc[month]
            spanned = wall[0] <= opens and wall[-1] + clock.HOUR >= (month + 1).start_time
            heat, known = year["amount"] * fuel.heating_value, year["ran"] - year["lacking"]
            factor = 100 * heat / (stated.capacity * YEAR_HOURS)
            scale = (1 if spanned else YEAR_HOURS / year["hours"]) * (year["ran"] / known if known else 1)
            burned = own["amount"], fuel.amount_units, own["amount"] * fuel.heating_value, int(own["lacking"])
            whole = bool(spanned and not year["lacking"])
            rows.append((str(month), name, *burned, max(opens, wall[0]).date(), whole, heat, factor, factor * scale))
    return pd.DataFrame(sorted(rows, key=lambda row: row[0]), columns=list(MONTH_COLUMNS))


def fuel_findings(days: pd.DataFrame, months: pd.DataFrame, stated: FuelUse) -> Iterator[Finding]:
    clause = "60.49b(d)(1)"
    for name, fuel in stated.fuels.items():
        own = months[months["fuel"] == name]
        if lacking := int(days["hours_without_flow"][days["fuel"] == name].sum()):
            message = f"{fuel.flow} has no reading in {count(lacking, 'operating hour')}, so the {name} is understated."
            yield Finding("fuel_flow_missing", message, clause)
        over = [row for row in own.itertuples() if fuel.most_percent and above(row.capacity_factor, fuel.most_percent)]
        if over:
            message = (
                f"The annual capacity factor of {name} is over {fuel.most_percent:g} % in {count(len(over), 'month')} "
                f"from {over[0].month}, and reaches {max(row.capacity_factor for row in over):.2f} %."
            )
            yield Finding("capacity_factor_exceeded", message, clause)
    if len(months) and (total := months.groupby("month")["indicative"].sum().max()) > 110:
        message = (
            f"The fuels come to {total:.0f} % of the design heat input. Check the capacity, and each fuel's units and "
            "heating_value, under [fuel_use]."
        )
        yield Finding("fuel_above_capacity", message, clause)
    if len(months) and not (last := months.iloc[-1])["whole"]:
        message = (
            f"The capacity factors hold only the fuel on record since {last['since']}, so the true ones may be higher. "
            "Give the data of 12 whole months."
        )
        yield Finding("capacity_factor_incomplete", message, clause, "note")
