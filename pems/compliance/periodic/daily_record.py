"""40 CFR 60.49b(g): the record that a Subpart Db boiler keeps of each operating day."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import pandas as pd

from certification.fuels import f_factor
from certification.method19 import F_FACTORS
from pems.base import clock
from pems.compliance.periodic.summary import Episode, LimitSummary
from pems.modelfile.manifest import Output
from pems.monitoring.averages import Averages
from pems.monitoring.averages.windows import DB_DAY_PERCENT

_CAUSES = {"unknown": "cause unknown", "other_known": ""}
_COLUMNS = (
    *("day", "operating_hours", "valid_hours", "day_average", "average_30_days", "exceeds", "excess_reasons"),
    *("enough_data", "excluded_hours", "exclusion_reasons", "fuels", "hours_over_span", "sensor_check"),
)


@dataclass(frozen=True)
class DailyRecord:
    """`days` has a row for each operating day, and `hourly` that day's valid rates by the hour in which they begin.

    `f_factor` says which F-factors were used, and how they were found. `span` is that of `hours_over_span`.
    """

    days: pd.DataFrame
    hourly: pd.DataFrame
    f_factor: str
    span: str | None

    @property
    def table(self) -> pd.DataFrame:
        """The whole record, with a row for each day."""
        return self.days.assign(f_factor=self.f_factor).join(self.hourly, on="day")


def daily_record(
    name: str,
    summary: LimitSummary,
    averages: Averages,
    outputs: Mapping[str, Output],
    evaluations: Iterable[Mapping[str, Any]],
) -> DailyRecord:
    output, hours = summary.output, averages.hours[averages.hours["operating_minutes"] > 0]
    # (g)(8) is about the concentration, so a rate takes the span of its source.
    spanned = next((n for n in (outputs[output].source, output) if n and outputs[n].span), None)
    windows = {start.date(): row for start, row in averages.rolling[name].iterrows()}
    checks: dict[date, list[Mapping[str, Any]]] = {}
    for row in evaluations:
        checks.setdefault(row["day"], []).append(row)
    rows, hourly = [], {}
    for day, own in hours.groupby(hours.index.date):
        valid, window = own[output].notna(), windows[day]
        over = own.index[own[f"{spanned}_indicative"] > outputs[spanned].span] if spanned else own.index[:0]
        burned = (
            averages.fuel[(averages.fuel["day"] == day) & (averages.fuel["amount"] > 0)] if len(averages.fuel) else {}
        )
        counts = day, len(own), int(valid.sum())
        figures = own[output].mean(), window["average"] if window["finished"] else float("nan"), bool(window["exceeds"])
        lost = bool(100 * valid.sum() >= DB_DAY_PERCENT * len(own)), _spans(own.index[~valid])
        excess, downtime = (_reasons(tally.episodes, own.index) for tally in (summary.excess, summary.downtime))
        rest = ", ".join(burned.get("fuel", ())), _spans(over), _sensor_check(checks.get(day, ()))
        rows.append((*counts, *figures, excess, *lost, downtime, *rest))
        # When the clocks go back, one hour of the day comes twice.
        hourly[day] = {f"h{time:%H}{'_again' * time.fold}": value for time, value in own[output].items()}
    by_hour = pd.DataFrame.from_dict(hourly, orient="index")
    by_hour = by_hour.reindex(columns=sorted({*by_hour, *(f"h{hour:02}" for hour in range(24))})).sort_index()
    span = f"{outputs[spanned].span:g} {outputs[spanned].units} of {spanned}" if spanned else None
    return DailyRecord(pd.DataFrame(rows, columns=list(_COLUMNS)), by_hour, _f_factors(output, outputs[output]), span)


def _spans(hours: pd.DatetimeIndex) -> str:
    """Hours of one day as periods, such as "05:00-07:00"."""
    starts, ends = hours[~hours.isin(hours + clock.HOUR)], hours[~(hours + clock.HOUR).isin(hours)] + clock.HOUR
    return ", ".join(f"{start:%H:%M}-{end.hour or 24:02}:00" for start, end in zip(starts, ends, strict=True))


def _reasons(episodes: Sequence[Episode], hours: pd.DatetimeIndex) -> str:
    """(g)(4), (5), (6): the cause, what the monitor found, and the operators' words on corrective action."""
    said = []
    for episode in episodes:
        if episode.start <= hours[-1] and episode.end > hours[0]:
            found = episode.reason or (episode.status or "").replace("_", " ")
            said += [
                ": ".join(filter(None, [_CAUSES.get(episode.cause, episode.cause.replace("_", " ")), found])),
                *episode.comments,
            ]
    return "; ".join(dict.fromkeys(said))


def _sensor_check(rows: Sequence[Mapping[str, Any]]) -> str:
    """(g)(10): a PEMS's daily check is that of its sensors (PS-16 9.2)."""
    if defective := [f"{row['sensor']} ({row['check']})" for row in rows if row["status"] == "defective"]:
        return f"flagged {', '.join(defective)}"
    if unchecked := [row["sensor"] for row in rows if row["status"] == "not_evaluated"]:
        return "not made" if len(unchecked) == len(rows) else f"not made for {', '.join(unchecked)}"
    return "passed" if rows else "not made"


def _f_factors(name: str, output: Output) -> str:
    """(g)(7): each F-factor, with its method of determination."""
    how = output.derivation
    if not (how and how.f_factor and how.diluent_gas):
        return f"None is applied by the PEMS: the model predicts {name} directly, in {output.units}."
    gas, said = how.diluent_gas, []
    kind, units = ("Fd", "dscf/mmBtu") if gas == "O2" else ("Fc", "scf/mmBtu")
    for fuel, factor in how.f_factor.items() if isinstance(how.f_factor, dict) else [("", how.f_factor)]:
        listed = [own for own in ([fuel] if fuel else F_FACTORS) if f_factor(own, gas) == factor]
        fuels, method = " or ".join(listed) or fuel, "Method 19's average" if listed else "stated by the site"
        said.append(f"{kind} = {factor:,g} {units}{f' for {fuels}' if fuels else ''} ({method})")
    return "; ".join(said)
