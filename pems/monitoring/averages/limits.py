"""Rolling averages of valid hours, and the periods in which they exceed a limit."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from certification.comparing import above, rounded
from pems.base import clock
from pems.base.errors import Problems, did_you_mean
from pems.settings import Settings
from pems.settings.limits import EmissionLimit

if TYPE_CHECKING:
    from pems.modelfile.manifest import Output

_EXCESS = ("limit", "output", "start", "end", "window_start", "worst", "limit_value", "operating_minutes")


def limits_in_force(settings: Settings, outputs: Mapping[str, "Output"]) -> dict[str, EmissionLimit]:
    """The [limits], each with its `output`. If there are none, each emission standard limits the hourly average."""
    if not settings.limits:
        standards = {name: output.standard for name, output in outputs.items()}
        standards |= {name: t.standard for name, t in settings.targets.items() if t.standard and name in outputs}
        return {name: EmissionLimit(value=value, output=name) for name, value in standards.items() if value}
    limits, problems = {}, Problems()
    for name, limit in settings.limits.items():
        output = limit.output or name
        if output not in outputs:
            problems.add(
                f"limits.{name} is for {output!r}, which the model does not give; set its output. "
                + did_you_mean(output, outputs)
            )
        elif f"{name}_average" in outputs:
            problems.add(f"limits.{name} would hide the output {name}_average. Give the limit another name.")
        limits[name] = limit.model_copy(update={"output": output})
    problems.raise_any()
    return limits


def rolling_average(hours: pd.DataFrame, limit: EmissionLimit) -> pd.DataFrame:
    """A row for each operating hour (or day), indexed by its start, with the average that ends with it.

    `average` is the mean of the window's valid hours. It is NaN until there has been a whole window, and
    where too few of the window's operating hours are valid. The other columns are `end`, `window_start`,
    `valid_hours`, `operating_hours`, `exceeds`, and the `operating_minutes` of the row's own hour or day.
    """
    minutes, values = hours["operating_minutes"].to_numpy(), hours[limit.output].to_numpy(dtype=float)
    # (h)(2)(viii): a subpart may leave out hours with little operation.
    counted = (minutes > 0) & (minutes >= limit.least_operating_minutes)
    valid = counted & ~np.isnan(values)
    keys = (clock.days(hours.index) if limit.days else hours.index).asi8
    firsts = np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))
    each = np.column_stack([np.where(valid, values, 0), valid, counted, minutes * counted])
    steps = np.add.reduceat(each, firsts) if len(firsts) else each
    starts, ends = hours.index[firsts], hours.index[np.append(firsts, len(hours))[1:] - 1] + clock.HOUR
    if limit.counting == "operating":
        ran = steps[:, 2] > 0
        steps, starts, ends = steps[ran], starts[ran], ends[ran]

    total, valid_hours, operating_hours = (_window_sums(steps[:, column], limit.length) for column in range(3))
    opens = np.arange(len(steps)) - limit.length + 1
    enough = (opens >= 0) & (valid_hours > 0) & (100 * valid_hours >= limit.least_valid_percent * operating_hours)
    average = np.where(enough, total / np.maximum(valid_hours, 1), np.nan)
    exceeds = np.zeros(len(steps), dtype=bool)
    for row in np.flatnonzero(average > limit.value - (0 if limit.decimals is None else 10.0**-limit.decimals)):
        compared = average[row] if limit.decimals is None else rounded(average[row], limit.decimals)
        exceeds[row] = above(compared, limit.value)
    if limit.days:
        # A day that the hours do not finish has only an average so far.
        exceeds &= clock.days(ends) > clock.days(starts)
    columns = {
        "end": ends,
        "window_start": starts[opens.clip(0)],
        "average": average,
        "valid_hours": valid_hours.astype(int),
        "operating_hours": operating_hours.astype(int),
        "exceeds": exceeds,
        "operating_minutes": steps[:, 3],
    }
    return pd.DataFrame(columns, index=starts)[steps[:, 2] > 0]


def _window_sums(values: NDArray[np.float64], length: int) -> NDArray[np.float64]:
    # Each window is summed afresh, so that an average does not depend on where the data begin.
    padded = np.concatenate([np.zeros(length), values])
    return np.lib.stride_tricks.sliding_window_view(padded, length)[1:].sum(axis=1)


def excess_periods(rolling: Mapping[str, pd.DataFrame], limits: Mapping[str, EmissionLimit]) -> pd.DataFrame:
    """A row for each unbroken run of hours (or days) whose average exceeds its limit, earliest first."""
    rows = []
    for name, table in rolling.items():
        over = table[table["exceeds"]]
        if not len(over):
            continue
        starts, ends = over.index, pd.DatetimeIndex(over["end"])
        firsts = np.flatnonzero(np.append(True, starts[1:] != ends[:-1]))
        rows += [
            (name, limits[name].output, start, end, opened, float(worst), limits[name].value, float(minutes))
            for start, end, opened, worst, minutes in zip(
                starts[firsts],
                ends[np.append(firsts[1:], len(over)) - 1],
                over["window_start"].iloc[firsts],
                np.maximum.reduceat(over["average"].to_numpy(), firsts),
                np.add.reduceat(over["operating_minutes"].to_numpy(), firsts),
                strict=True,
            )
        ]
    return pd.DataFrame(sorted(rows, key=lambda row: row[2]), columns=list(_EXCESS))
