"""Rolling and block averages and totals of the hours, and the periods in which they exceed a limit or cannot tell."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from certification.comparing import above, rounded
from pems.base import clock
from pems.base.arrays import Floats, Ints, Mask
from pems.monitoring.averages.turbines import is_outside, outside_in_words
from pems.settings.limits import MASS_RATES, POUNDS, EmissionLimit

_EXCESS = ("limit", "output", "start", "end", "window_start", "worst", "limit_value", "operating_minutes")
_SHORT = (
    *_EXCESS[:5],
    "indicative",
    "limit_value",
    "over_limit",
    "valid_hours",
    "operating_hours",
    "whole",
    "operating_minutes",
)
# 60.48b(f): data for 75 % of the operating hours on 22 of every 30 operating days.
DB_DAY_PERCENT, DB_LEAST_DAYS = 75, 22


def rolling_average(hours: pd.DataFrame, limit: EmissionLimit, name: str = "") -> pd.DataFrame:
    """A row for each operating hour (or day, month or block), indexed by its start, with the window that ends there.

    `average` is the mean of the window's valid hours, or for a total their sum with any substitutes. A mean is NaN
    until there has been a whole window, and where too few hours are valid. Such a window is `short`, as is a total
    that lacks hours, and `indicative` says what is known of it. `limit` is the window's own. `whole` is False for a
    window that opens before the hours do, and `finished` for a last step that they do not complete. The other columns
    are `end`, `window_start`, `valid_hours`, `substituted_hours`, `operating_hours`, `exceeds`, and the
    `operating_minutes` of the row's own step. Under parameter monitoring each parameter has its `mean_P`, and a
    window in which any is `outside` its range exceeds too.
    """
    each, keys = _each_hour(hours, limit, name), step_numbers(hours.index, limit)
    firsts = np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))
    steps = pd.DataFrame(np.add.reduceat(each.to_numpy(), firsts) if len(firsts) else each, columns=each.columns)
    steps["full_days"] = (steps["counted"] > 0) & (100 * steps["valid"] >= DB_DAY_PERCENT * steps["counted"])
    starts, ends = hours.index[firsts], hours.index[np.append(firsts, len(hours))[1:] - 1] + clock.HOUR
    if limit.counting == "operating":
        ran = steps["counted"].to_numpy() > 0
        steps, starts, ends = steps[ran], starts[ran], ends[ran]

    length = 1 if limit.block else limit.length
    window = {column: _window_sums(steps[column].to_numpy(dtype=float), length) for column in steps}
    opens, finished = np.arange(len(steps)) - length + 1, np.ones(len(steps), dtype=bool)
    full = opens >= 0
    if limit.block or limit.unit != "hour":
        finished = step_numbers(ends, limit) > step_numbers(starts, limit)
    if limit.block or limit.months or limit.total:
        opened = starts[opens.clip(0)]
        full &= step_numbers(opened - clock.HOUR, limit) < step_numbers(opened, limit)
    average, indicative, enough = (_totals if limit.total else _means)(window, limit)
    standard = _ratio(window["standards"], window["weights"], limit.value) if limit.cases else limit.value
    if not limit.total:
        # What is over a total stays over it, but a mean is known only for a whole window.
        average = np.where(full, average, np.nan)
    columns = {
        "end": ends,
        "window_start": starts[opens.clip(0)],
        "average": average,
        "valid_hours": window["valid"].astype(int),
        "operating_hours": window["counted"].astype(int),
        "exceeds": over_limit(average, standard, limit) & (finished | bool(limit.total)),
        "operating_minutes": steps["minutes"].to_numpy(),
        "limit": standard,
        "indicative": indicative,
        "short": ~enough & full & finished,
        "whole": full,
        "finished": finished,
        "substituted_hours": window["substituted"].astype(int),
    }
    # Before the first whole window, and in a single hour, there is something to tell only if the limit is in doubt.
    doubtful = over_limit(indicative, standard, limit) & ~columns["exceeds"] & finished & ~(enough & full)
    single = limit.unit == "hour" and limit.length == 1
    columns["short"] = doubtful | (columns["short"] & (not single))
    if limit.parameters:
        columns["outside"] = np.zeros(len(steps), dtype=bool)
        for parameter in limit.parameters:
            means = np.where(full, _ratio(window[f"sum_{parameter.name}"], window[f"valid_{parameter.name}"]), np.nan)
            columns[f"mean_{parameter.name}"] = means
            columns["outside"] |= is_outside(means, parameter)
        columns["exceeds"] = columns["exceeds"] | columns["outside"]
        columns["short"] = columns["short"] & ~columns["outside"]
    if limit.subpart == "Db":
        columns["too_few_days"] = full & finished & (window["full_days"] < DB_LEAST_DAYS)
    return pd.DataFrame(columns, index=starts)[steps["counted"].to_numpy() > 0]


def _each_hour(hours: pd.DataFrame, limit: EmissionLimit, name: str) -> pd.DataFrame:
    """What each hour adds to a window. Hours that lack the limit's own terms, as in a forecast, go on as the last."""

    def column(key: str, otherwise: float) -> Floats:
        return hours[key].to_numpy(dtype=float) if key in hours else np.full(len(hours), otherwise)

    minutes, values = column("operating_minutes", 0), column(f"{limit.output}", np.nan)
    own = ~np.isnan(column(f"{name}_minutes", np.nan))
    minutes = np.where(own, np.minimum(column(f"{name}_minutes", 0), minutes), minutes)
    values = np.where(own & ~np.isnan(values), column(f"{name}_value", np.nan), values)
    standards = pd.Series(column(f"{name}_limit", limit.value)).ffill().fillna(limit.value).to_numpy()
    weights, factors = np.ones(len(hours)), np.ones(len(hours))
    if limit.converts:
        factors = column(f"{name}_factor", np.nan)
        factors = np.where(own, factors, pd.Series(factors).ffill())
        values = values * factors
    if limit.weighted:
        stated = column(f"{name}_weight", np.nan)
        weights = np.where(own, stated, pd.Series(stated).ffill())
    if limit.weighted or limit.total:
        weights = weights * minutes / 60
    # (h)(2)(viii): a subpart may leave out hours with little operation.
    counted = (minutes > 0) & (minutes >= limit.least_operating_minutes)
    weighed = counted & ~np.isnan(weights)
    valid = weighed & ~np.isnan(values)
    substitutes, shown = column(f"{limit.output}_substitute", np.nan), column(f"{limit.output}_indicative", np.nan)
    shown = shown * factors
    substituted = weighed & ~valid & ~np.isnan(substitutes) & bool(limit.total)
    unassured = weighed & ~valid & ~substituted & ~np.isnan(shown)
    unweighed = counted & ~np.isnan(values) & ~(weights > 0)
    parameters: dict[str, Any] = {}
    for parameter in limit.parameters:
        means = np.where(counted, column(f"{name}_mean_{parameter.name}", np.nan), np.nan)
        parameters |= {f"sum_{parameter.name}": np.nan_to_num(means), f"valid_{parameter.name}": ~np.isnan(means)}
    return pd.DataFrame(
        {
            **parameters,
            "sum": np.where(valid, values * weights, 0) + np.where(substituted, substitutes * weights, 0),
            "weights": np.where(valid, weights, 0),
            "standards": np.where(valid, standards * weights, 0),
            "shown_sum": np.where(unassured, shown * weights, 0),
            "shown_weights": np.where(unassured, weights, 0),
            "unweighed_sum": np.where(unweighed, values, 0),
            "unweighed": unweighed,
            "known_minutes": minutes * (valid | substituted | unassured),
            "minutes": minutes * counted,
            "valid": valid,
            "substituted": substituted,
            "counted": counted,
        },
        dtype=float,
    )


def step_numbers(times: pd.DatetimeIndex, limit: EmissionLimit) -> Ints:
    """A number for each time's hour, day, month or block, which rises with time."""
    per_step = limit.length if limit.block else 1
    if limit.months:
        return np.asarray((12 * times.year + times.month - 1) // per_step, dtype=np.int64)
    if limit.days:
        return clock.days(times).asi8
    return times.tz_localize(None).floor(f"{per_step}h").asi8 if per_step > 1 else times.asi8


def _window_sums(values: Floats, length: int) -> Floats:
    # Each window is summed afresh, so that an average does not depend on where the data begin.
    padded = np.concatenate([np.zeros(length), values])
    return np.lib.stride_tricks.sliding_window_view(padded, length)[1:].sum(axis=1)


def _ratio(top: Floats, bottom: Floats, otherwise: Floats | float = np.nan) -> Floats:
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), otherwise)


def _means(window: Mapping[str, Floats], limit: EmissionLimit) -> tuple[Floats, Floats, Mask]:
    mean = _ratio(window["sum"], window["weights"])
    enough = ~np.isnan(mean) & (100 * window["valid"] >= limit.least_valid_percent * window["counted"])
    # With no heat input at all, the plain mean of the valid hours is still better known than any other.
    shown = _ratio(window["unweighed_sum"], window["unweighed"], _ratio(window["shown_sum"], window["shown_weights"]))
    return np.where(enough, mean, np.nan), np.where(np.isnan(mean), shown, mean), enough


def _totals(window: Mapping[str, Floats], limit: EmissionLimit) -> tuple[Floats, Floats, Mask]:
    """The indicative total adds the values that were not quality-assured, and scales up for hours with none."""
    factor = POUNDS[MASS_RATES[limit.output_units or "lb/h"][0]] / POUNDS[limit.total or "lb"]
    indicative = _ratio((window["sum"] + window["shown_sum"]) * window["minutes"], window["known_minutes"])
    return factor * window["sum"], factor * indicative, window["valid"] + window["substituted"] == window["counted"]


def over_limit(figures: Floats, standards: Floats | float, limit: EmissionLimit) -> Mask:
    standards, over = np.broadcast_to(standards, figures.shape), np.zeros(len(figures), dtype=bool)
    for row in np.flatnonzero(figures > standards - (0 if limit.decimals is None else 10.0**-limit.decimals)):
        over[row] = above(
            figures[row] if limit.decimals is None else rounded(figures[row], limit.decimals), standards[row]
        )
    return over


def _runs(table: pd.DataFrame, flag: str, figure: str) -> Iterator[tuple[pd.DataFrame, "pd.Series[float]"]]:
    """Each unbroken run of rows with this flag, and its row whose figure is highest against its limit."""
    rows = table[table[flag]]
    breaks = np.flatnonzero(rows.index[1:] != pd.DatetimeIndex(rows["end"])[:-1]) + 1
    for first, stop in zip([0, *breaks], [*breaks, len(rows)], strict=True) if len(rows) else ():
        run = rows.iloc[first:stop]
        yield run, run.iloc[int(np.nan_to_num(run[figure].to_numpy() / run["limit"].to_numpy()).argmax())]


def excess_periods(rolling: Mapping[str, pd.DataFrame], limits: Mapping[str, EmissionLimit]) -> pd.DataFrame:
    """A row for each unbroken run of hours (or days) whose average exceeds its limit, earliest first.

    Under parameter monitoring, `parameters` says which were outside their ranges.
    """
    rows = [
        (
            *_whose(name, limits[name], run),
            worst["average"],
            worst["limit"],
            run["operating_minutes"].sum(),
            outside_in_words(run, limits[name]),
        )
        for name, table in rolling.items()
        for run, worst in _runs(table, "exceeds", "average")
    ]
    table = pd.DataFrame(sorted(rows, key=lambda row: row[2]), columns=[*_EXCESS, "parameters"])
    return table if any(limit.parameters for limit in limits.values()) else table.drop(columns="parameters")


def short_periods(rolling: Mapping[str, pd.DataFrame], limits: Mapping[str, EmissionLimit]) -> pd.DataFrame:
    """A row for each unbroken run of windows with too few valid hours, with the figures of its highest window."""
    rows = [
        (
            *_whose(name, limits[name], run),
            *worst[["indicative", "limit"]],
            bool(over_limit(np.array([worst["indicative"]]), worst["limit"], limits[name])[0]),
            *worst[["valid_hours", "operating_hours", "whole"]],
            run["operating_minutes"].sum(),
        )
        for name, table in rolling.items()
        for _, part in table.groupby("whole")
        for run, worst in _runs(part, "short", "indicative")
    ]
    return pd.DataFrame(sorted(rows, key=lambda row: row[2]), columns=list(_SHORT))


def _whose(name: str, limit: EmissionLimit, run: pd.DataFrame) -> tuple[Any, ...]:
    return name, limit.output, run.index[0], run["end"].iloc[-1], run["window_start"].iloc[0]
