"""A backtest's hours against the plant's analyser: their errors, and the bad days."""

from dataclasses import dataclass
from datetime import date, timedelta

import pandas as pd

from pems.base import clock
from pems.base.errors import InputError
from pems.development.screening import screen
from pems.development.training.tasks import as_paired
from pems.modelfile import Model
from pems.settings import Settings, Target
from pems.settings.model import EnvelopeSettings

BAD_DAY = 0.2


@dataclass(frozen=True)
class Errors:
    """Mean absolute errors of hourly values, in `units`; None where no such hour has a reading to compare."""

    units: str
    mean: float | None
    kept: float | None
    lost: float | None


@dataclass(frozen=True)
class BadDay:
    """A day whose mean is over 20 % off the analyser's. If any hour was kept, the means are of the kept hours."""

    day: date
    target: str
    measured: float
    predicted: float
    kept_hours: int
    lost_hours: int


def compared(model: Model, frame: pd.DataFrame, values: pd.DataFrame, target: str, settings: Settings) -> pd.DataFrame:
    """For each hour with sound readings: `measured`, `predicted` for the same rows, and whether it is `steady`.

    The analyser is screened as in training, but rows with a doubtful input stay, since their errors are the point.
    """
    lag = timedelta(seconds=model.manifest.targets[target].lag_seconds)
    keep = (*settings.screening.keep, "input_frozen", "outlier")
    stated = settings.model_copy(
        update={
            "targets": {target: Target(lag=lag if lag >= timedelta(0) else None)},
            "envelope": EnvelopeSettings(),
            "screening": settings.screening.model_copy(update={"keep": keep}),
        }
    )
    try:
        screened = screen(frame, model.inputs, stated)
    except InputError:
        return pd.DataFrame(columns=["measured", "predicted", "steady"], index=frame.index[:0], dtype=float)
    pairs = screened.pairs[target]
    step = clock.usual_step(pairs.inputs.index) or screened.interval
    predicted = as_paired(frame, values[target].to_numpy(dtype=float), pairs, step)
    rows = pd.DataFrame(
        {"measured": pairs.readings, "predicted": predicted, "steady": pairs.modes == "normal"}, pairs.inputs.index
    ).dropna()
    hours = rows.groupby(clock.hours(rows.index))
    # A run of an audit lasts 30 minutes.
    steady = hours["steady"].all() & (hours.size() * step >= clock.HOUR / 2)
    return hours[["measured", "predicted"]].mean().assign(steady=steady.astype(float))


def mean_error(hours: pd.DataFrame, target: str) -> float | None:
    errors = (hours[f"{target}_predicted"] - hours[f"{target}_measured"]).abs().dropna()
    return float(errors.mean()) if len(errors) else None


def errors_of(hours: pd.DataFrame, target: str, units: str) -> Errors:
    kept, measured = hours["status"] == "ok", hours[f"{target}_measured"].dropna()
    mean = float(measured.mean()) if len(measured) else None
    return Errors(units, mean, mean_error(hours[kept], target), mean_error(hours[~kept], target))


def bad_days(hours: pd.DataFrame, target: str) -> list[BadDay]:
    columns = [f"{target}_measured", f"{target}_predicted"]
    hours = hours.dropna(subset=columns)
    days, kept = clock.days(hours.index), hours["status"] == "ok"
    kept_hours, lost_hours = kept.groupby(days).sum(), (~kept).groupby(days).sum()
    means = hours[columns].where(kept).groupby(days).mean().fillna(hours[columns].groupby(days).mean())
    return [
        BadDay(day.date(), target, measured, predicted, int(kept_hours[day]), int(lost_hours[day]))
        for day, measured, predicted in means.itertuples()
        if abs(predicted - measured) > BAD_DAY * abs(measured)
    ]
