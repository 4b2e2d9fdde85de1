"""The tables about emission limits that `predict` and the periodic report share."""

import pandas as pd

from pems.base import clock
from pems.base.figures import figure, fixed, stated, when
from pems.reports.render.document import Table
from pems.settings.limits import EmissionLimit

_BRIEF = 10


def in_words(limit: EmissionLimit, units: str) -> str:
    """The limit as a permit would state it."""
    words = [f"{stated(limit.value)} {units}, {limit.measure}{f' (Subpart {limit.subpart})' if limit.subpart else ''}"]
    words += [f"{stated(case.value)} {units} while {' and '.join(case.when)}" for case in limit.cases]
    words += [f"not while {condition}" for condition in limit.exclude]
    if limit.exclude_startup:
        words.append(f"not for {clock.spell(limit.exclude_startup)} after a start")
    if limit.iso and limit.iso.worst_case:
        words.append(f"by a worst-case ISO factor of {stated(limit.iso.worst_case)}")
    for each in limit.parameters:
        ends = (("at least", each.low), ("at most", each.high))
        words.append(f"{each.name} {' and '.join(f'{side} {end:.6g}' for side, end in ends if end is not None)}")
    return "; ".join(words)


def totals_table(totals: pd.DataFrame) -> Table:
    """The months of `Averages.totals`, each with the 12 months that it ends."""
    months, years = (totals[totals["period"] == period] for period in ("month", "12 months"))
    rows = [
        [
            f"{month.output} ({month.units})",
            f"{month.start:%Y-%m}",
            *(f"{n:,}" for n in (month.operating_hours, month.valid_hours, month.substituted_hours)),
            *(fixed(mass, 1) for mass in (month.total, month.indicative, year.total)),
            f"{year.start:%Y-%m-%d}",
        ]
        for month, year in zip(months.itertuples(), years.itertuples(), strict=True)
    ]
    headings = ["Output", "Month", "Hours", "Valid", "Substituted", "Total", "Indicative", "12 months", "Since"]
    caption = (
        "A total has the valid and the substituted hours, so it is too low where they do not make up all the operating "
        "hours. The indicative total allows for the rest, and is not quality-assured."
    )
    return Table(headings, rows, "wlrrrrrrl", caption)


def short_table(short: pd.DataFrame, *, brief: bool = False) -> Table:
    """Of `Averages.short`. A `brief` table has only the periods that are highest against their limits."""
    shown = short
    if brief and len(short) > _BRIEF:
        shown = short.loc[(short["indicative"] / short["limit_value"]).fillna(0).nlargest(_BRIEF).index].sort_index()
    rows = [
        [
            row.limit,
            when(row.start),
            when(row.end),
            f"{row.valid_hours:,} of {row.operating_hours:,}{'' if row.whole else ' so far'}",
            figure(row.indicative),
            f"{'over' if row.over_limit else 'within'} {figure(row.limit_value)}" if pd.notna(row.indicative) else "",
        ]
        for row in shown.itertuples()
    ]
    caption = (
        "These windows had too few valid hours to be judged. Each line gives the highest of its windows. An indicative "
        "figure is not quality-assured, and shows neither compliance nor an excess."
    )
    if len(shown) < len(short):
        caption += f" {len(short) - len(shown):,} lower periods are not shown."
    return Table(["Limit", "From", "To", "Valid hours", "Indicative", "Against the limit"], rows, "lllrrl", caption)
