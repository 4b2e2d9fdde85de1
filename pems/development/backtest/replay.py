"""`backtest`: train up to a date, then monitor what followed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from itertools import pairwise

import pandas as pd

from certification import Finding
from envelopes.definition import PROPOSED
from pems.base import clock, progress
from pems.base.errors import InputError, count, some
from pems.base.results import Shown
from pems.compliance.ps16.options import Stated, options_for
from pems.development.backtest import analyser
from pems.development.backtest.analyser import Audit, BadDay, Errors
from pems.development.backtest.remedies import Remedy, remedies
from pems.development.inspection.proposal import with_inputs_and_ranges
from pems.development.lost_hours import NEEDED, Lost, by_cause, operating_hours
from pems.development.training.columns import read_development
from pems.development.training.pipeline import train
from pems.modelfile import Model
from pems.monitoring import Monitor
from pems.reading import Data, DataLike
from pems.settings import Settings, Site

MOST_MODELS = 100


@dataclass(frozen=True)
class Period:
    """The time [start, end) that one model served, having learned from all before it."""

    start: datetime
    end: datetime
    inputs: tuple[str, ...]
    operating_hours: int
    availability: float | None


@dataclass(frozen=True)
class Backtest(Shown):
    """What a plant would have got from its model. Hours are those of 40 CFR 60.13(h)(2).

    Attributes:
        target: The output that `error_kept`, `error_lost` and `remedies` speak of; `errors` has every target.
        operating_hours: Clock hours with any operation. An hour with no rows counts as one.
        availability: The share of them, 0 to 1, that are valid if the model is certified and passes its audits.
        availability_recorded: The same, leaving out the hours that were lost to gaps in the record.
        availability_after_audits: The same as `availability`, but a failed audit voids all until the next retraining.
        lost: The other hours, by status and then by input. Each is counted once.
        error_kept: The mean absolute error of the valid hours against the analyser, in the target's units.
        error_lost: That of the lost hours which still had a value.
        bad_days_kept: The number of days whose valid hours were over 20 % off; `bad_days` lists them and the void.
        audits: An RAA of each target in each calendar quarter.
        remedies: What would win the most hours back.
        hours: A row for each operating hour: `status`, `cause`, and `T_measured` and `T_predicted` for each target T.
        model: The last model that was trained.
    """

    target: str
    operating_hours: int
    availability: float
    availability_recorded: float | None
    availability_after_audits: float
    lost: Lost
    error_kept: float | None
    error_lost: float | None
    errors: dict[str, Errors]
    bad_days_kept: int
    bad_days: tuple[BadDay, ...] = field(repr=False)
    audits: tuple[Audit, ...] = field(repr=False)
    remedies: tuple[Remedy, ...] = field(repr=False)
    periods: tuple[Period, ...] = field(repr=False)
    site: Site = field(repr=False)
    findings: tuple[Finding, ...] = field(repr=False)
    hours: pd.DataFrame = field(repr=False, compare=False)
    model: Model = field(repr=False, compare=False)


def backtest(
    data: DataLike,
    settings: Settings,
    *,
    train_until: datetime | date | str,
    retrain: timedelta | str | None = None,
    process_history: DataLike | None = None,
    accept_ranges: bool = False,
) -> Backtest:
    """Replay a plant's history: train on the rows before a time, and monitor the rest as `predict` would.

    Args:
        data: Plant files or tables, with the analyser's readings. Later rows may lack them.
        settings: The unit's settings, as for `train`.
        train_until: The time on the plant clock at which training ends and monitoring begins.
        retrain: How often to train again on all rows so far, such as "90d". By default one model serves throughout.
        process_history: Process data with no analyser. Each model sees only the rows from before its own time.
        accept_ranges: Put in force, for each model, the ranges that `init` would propose from its training data.

    Returns:
        The availability, the hours lost by cause, the errors and the audits. `write_report` takes it.
    """
    read, history = read_development(data, settings, process_history)
    edges = _edges(read, train_until, retrain)
    findings = [*read.findings, *_hindsight(settings, edges[0], accept_ranges)]
    models: list[Model] = []
    parts, periods = [], []
    for number, (start, end) in enumerate(pairwise(edges)):
        progress.report(f"Training up to {clock.show(start)}", number / (len(edges) - 1))
        try:
            models.append(_trained(read, history, start, settings, accept_ranges))
        except InputError as error:
            if not models:
                raise InputError(
                    f"The rows before {clock.show(start)} cannot train a model.", *error.problems
                ) from None
            message = f"Retraining at {clock.show(start)} failed, so the last model stayed: {error}"
            findings.append(Finding("retraining_failed", message))
        parts.append(own := _monitored(models[-1], read, edges[0], start, end, settings))
        periods.append(Period(clock.plain(start), clock.plain(end), models[-1].inputs, len(own), _share_kept(own)))
    hours, model = pd.concat(parts), models[-1]
    if hours.empty:
        raise InputError(f"The unit never runs after {clock.show(edges[0])}. Give an earlier time to train until.")
    errors = {name: analyser.errors_of(hours, name, model.outputs[name].units) for name in model.targets}
    bad = tuple(day for name in model.targets for day in analyser.bad_days(hours, name))
    audits = tuple(
        audit
        for name in model.targets
        for audit in analyser.audits(hours, name, options_for(name, model, settings, Stated()))
    )
    target = settings.certification.target if settings.certification.target in errors else model.targets[0]
    result = Backtest(
        target=target,
        operating_hours=len(hours),
        availability=_share_kept(hours) or 0.0,
        availability_recorded=_share_kept(hours[hours["status"] != "no_data"]),
        availability_after_audits=_after_audits(hours, audits, edges),
        lost=by_cause(hours),
        error_kept=errors[target].kept,
        error_lost=errors[target].lost,
        errors=errors,
        bad_days_kept=len({day.day for day in bad if day.kept_hours}),
        bad_days=bad,
        audits=audits,
        remedies=tuple(remedies(hours, read.frame, model.envelope, target)),
        periods=tuple(periods),
        site=settings.site,
        findings=(),
        hours=hours.drop(columns="causes"),
        model=model,
    )
    return replace(result, findings=(*findings, *_findings(result)))


def _edges(read: Data, train_until: datetime | date | str, retrain: timedelta | str | None) -> list[pd.Timestamp]:
    """The time from which each model serves, and then the end of the data."""
    index = read.frame.index
    try:
        until = datetime.fromisoformat(train_until.strip()) if isinstance(train_until, str) else train_until
        start = clock.on_clock(pd.Timestamp(until), index.tz)
    except (ValueError, OverflowError):
        raise InputError(f"{train_until!r} is not a time to train until. Write it like 2025-06-01.") from None
    if not index[0] < start <= index[-1]:
        raise InputError(
            f"The data run from {clock.show(index[0])} to {clock.show(index[-1])}, so training cannot end at "
            f"{clock.show(start)}. Give a time between the two; if the files have no times, check --start."
        )
    end = index[-1] + (read.interval or clock.HOUR)
    try:
        every = clock.duration(retrain) if isinstance(retrain, str) else retrain
    except ValueError as error:
        raise InputError(f"The time between retrainings is not understood: {error}.") from None
    if every is None:
        return [start, end]
    if every < timedelta(days=1) or (end - start) / every > MOST_MODELS:
        raise InputError(
            f"Retraining every {clock.spell(every)} is too often: a model serves a day at least, and a backtest trains "
            f"{MOST_MODELS} at most. Give a longer time."
        )
    # Models change on the hour, so that no hour is split between two.
    later = clock.hours(pd.date_range(start, index[-1], freq=every)[1:])
    return [start, *later, end]


def _before(data: Data, end: pd.Timestamp) -> Data:
    return replace(data, frame=data.frame[data.frame.index < end], findings=())


def _trained(read: Data, history: Data | None, until: pd.Timestamp, settings: Settings, accept_ranges: bool) -> Model:
    known = _before(read, until)
    history = _before(history, until) if history and history.frame.index[0] < until else None
    if accept_ranges:
        settings = with_inputs_and_ranges(known, history, settings)
    return train(known, settings, process_history=history)


def _monitored(
    model: Model, read: Data, first: pd.Timestamp, start: pd.Timestamp, end: pd.Timestamp, settings: Settings
) -> pd.DataFrame:
    """The operating hours of [start, end). The monitor remembers earlier days, but none from before `first`."""
    monitor, index = Monitor.without_standing(model, settings), read.frame.index
    # The rest of the last day is needed to judge it, and a row on either side shows a gap that spans an edge.
    stop = max(index.searchsorted(end + timedelta(days=1)), index.searchsorted(end) + 1)
    begin = max(
        index.searchsorted(first), min(index.searchsorted(start - monitor.memory), index.searchsorted(start) - 1)
    )
    frame = read.frame.iloc[begin:stop]
    monitored = monitor.run(replace(read, frame=frame))
    hours = operating_hours(model, frame, monitored, read.interval or model.manifest.development.interval)
    for name in model.targets:
        hours = hours.join(analyser.compared(model, frame, monitored.values, name, settings).add_prefix(f"{name}_"))
    return hours[(hours.index >= start) & (hours.index < end)]


def _share_kept(hours: pd.DataFrame) -> float | None:
    return float((hours["status"] == "ok").mean()) if len(hours) else None


def _after_audits(hours: pd.DataFrame, audits: Sequence[Audit], edges: Sequence[pd.Timestamp]) -> float:
    """PS-16 8.5: only a new certification ends a failed audit, and here that comes with the next model."""
    valid = hours["status"] == "ok"
    for audit in audits:
        if audit.verdict == "fail" and audit.end:
            until = next((edge for edge in edges if edge >= audit.end), edges[-1])
            valid &= (hours.index < audit.end) | (hours.index >= until)
    return float(valid.mean())


def _hindsight(settings: Settings, until: pd.Timestamp, accept_ranges: bool) -> Iterator[Finding]:
    late = [name for name, given in settings.envelope.ranges.items() if given.basis in PROPOSED]
    if late and not accept_ranges and (settings.envelope.proposed_until or date.min) > until.date():
        message = (
            f"The ranges of {some(late)} were proposed from data that reach into the period replayed, so the "
            "availability is flattered. Give --accept-ranges to propose them afresh from the training rows alone."
        )
        yield Finding("ranges_with_hindsight", message)


def _findings(result: Backtest) -> Iterator[Finding]:
    if result.availability < NEEDED:
        best = result.remedies[0] if result.remedies else None
        message = f"{result.availability:.1%} of the operating hours are valid, and a plant needs {NEEDED:.0%}."
        message += f" To win back {count(best.hours, 'hour')}: {best.action}" if best else ""
        yield Finding("low_availability", message, "60.7(d)")
    if failed := [f"{audit.target} in {audit.quarter}" for audit in result.audits if audit.verdict == "fail"]:
        message = (
            f"The audit would have failed for {some(failed)}. No value is quality-assured from a failed audit until a "
            f"new certification, which leaves {result.availability_after_audits:.1%} of the hours if that comes only "
            "with retraining."
        )
        yield Finding("audit_failed", message, "PS-16 9.3")
    if result.bad_days_kept:
        message = (
            f"On {count(result.bad_days_kept, 'day')} the valid hours were over {analyser.BAD_DAY:.0%} off the "
            "analyser. Only an audit can catch an error that the inputs do not show."
        )
        yield Finding("bad_days_kept", message)
    if unmeasured := [name for name, errors in result.errors.items() if errors.mean is None]:
        message = f"The period replayed has too few sound readings of {some(unmeasured)} to measure errors or audit."
        yield Finding("no_analyser", message, severity="note")
