"""The sections of the periodic report that Subpart Db adds: the daily record, and fuel with its capacity factors."""

from collections.abc import Iterator

import pandas as pd

from pems.base.figures import NONE, against, fixed, percent, places_for
from pems.compliance.periodic.daily_record import DailyRecord
from pems.compliance.periodic.summary import LimitSummary
from pems.monitoring.averages.fuel_use import YEAR_HOURS
from pems.monitoring.averages.windows import DB_DAY_PERCENT
from pems.reports.render.document import Block, Cell, Facts, Heading, Mark, Table

_HOURS_IN_A_ROW = 12


def daily_blocks(record: DailyRecord, summary: LimitSummary) -> Iterator[Block]:
    days, limit = record.days, summary.limit.value
    over = days[days["hours_over_span"] != ""]
    spans = "; ".join(f"{row.day} {row.hours_over_span}" for row in over.itertuples()) or "None"
    yield Facts(
        [
            ("F-factor, (g)(7)", record.f_factor),
            (
                "Hours over the span, (g)(8)",
                f"{spans}. The span is {record.span}." if record.span else "No span is stated.",
            ),
            ("QA, (g)(9) and (10)", "Changes and audits are listed under Quality assurance."),
        ]
    )
    places, rows = places_for(limit), []
    for row in days.itertuples():
        average = fixed(row.average_30_days, against(row.average_30_days, limit, places))
        notes = [f"Excess, {row.excess_reasons}"] * row.exceeds
        notes += [f"Left out {row.excluded_hours}, {row.exclusion_reasons}"] * bool(row.excluded_hours)
        valid = f"{row.valid_hours} of {row.operating_hours}"
        cells: list[Cell] = [
            str(row.day),
            valid if row.enough_data else Mark(valid, "warn"),
            fixed(row.day_average, places),
            Mark(average, "bad") if row.exceeds else average,
        ]
        rows.append([*cells, row.fuels or NONE, row.sensor_check, "\n".join(notes)])
    caption = (
        f"Each operating day, in {summary.units}. The 30-day average is the mean of the valid hours of the last 30 "
        f"operating days, and is marked where it is over {limit:g}. The hours are marked where under "
        f"{DB_DAY_PERCENT} % were valid (60.48b(f))."
    )
    headings = ["Date", "Valid hours", "Day", "30 days", "Fuel", "Sensor check", "Reasons and corrective action"]
    yield Table(headings, rows, "lrrrlww", caption)
    yield Heading("Hourly rates, (g)(2)")
    yield _hourly_table(record.hourly, places, summary.units)


def _hourly_table(hourly: pd.DataFrame, places: int, units: str) -> Table:
    rows = []
    for day, own in hourly.iterrows():
        for first in range(0, 24, _HOURS_IN_A_ROW):
            names = (f"h{hour:02}" for hour in range(first, first + _HOURS_IN_A_ROW))
            both = (own.reindex([name, f"{name}_again"]).dropna() for name in names)
            cells = ["\n".join(fixed(value, places) for value in values) or NONE for values in both]
            rows.append([f"{day} {first:02}:00", *cells])
    caption = f"In {units}. Each column is that many hours after the row's time. An hour with no valid rate has a dash."
    return Table(["From", *(f"+{n}" for n in range(_HOURS_IN_A_ROW))], rows, "l" + "r" * _HOURS_IN_A_ROW, caption)


def fuel_blocks(days: pd.DataFrame, months: pd.DataFrame) -> Iterator[Block]:
    rows = [
        [
            row.month,
            row.fuel,
            f"{fixed(row.amount, 1)} {row.units}",
            *(fixed(heat, 0) for heat in (row.heat_input, row.heat_input_12_months)),
            str(row.since),
            ("" if row.whole else "at least ") + percent(row.capacity_factor, 2),
            NONE if row.whole else percent(row.indicative, 2),
        ]
        for row in months.itertuples()
    ]
    caption = (
        f"A fuel's annual capacity factor is its heat input in 12 months over that of {YEAR_HOURS:,} hours at the "
        "design rate. Where the record lacks some of those months or hours, the indicative factor takes them as like "
        "the rest."
    )
    headings = ["Month", "Fuel", "Amount", "mmBtu", "mmBtu, 12 months", "Since", "Capacity factor", "Indicative"]
    yield Table(headings, rows, "lwrrrlrr", caption)
    yield Heading("Each day")
    fuels, daily = dict(zip(days["fuel"], days["units"], strict=True)), []
    for day, own in days.groupby("day"):
        if (lacking := own["hours_without_flow"].max()) or own["amount"].any():
            amounts = [fixed(amount, 1) for amount in own["amount"]]
            daily.append([str(day), *amounts, fixed(own["heat_input"].sum(), 0), f"{lacking or ''}"])
    headings = ["Date", *(f"{fuel} ({units})" for fuel, units in fuels.items()), "mmBtu", "Hours with no reading"]
    yield Table(headings, daily, "l" + "r" * (len(fuels) + 2), "The fuel burned on each day with any.")
