"""`backtest`: train up to a date, then monitor what followed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from functools import partial
from itertools import pairwise

import pandas as pd

from certification import Finding, ps16
from envelopes.definition import PROPOSED
from pems.base import clock, progress
from pems.base.errors import InputError, count, some
from pems.base.results import Shown
from pems.compliance.ps16.options import Stated, options_for
from pems.development.inspection.proposal import with_inputs_and_ranges
from pems.development.lost_hours import NEEDED, Lost, by_cause, operating_hours
from pems.development.training.columns import read_development
from pems.development.training.pipeline import train
from pems.modelfile import Model
from pems.monitoring import Monitor
from pems.reading import Data, DataLike
from pems.settings import Settings, Site
from pems.upkeep.backtest import analyser, stack_tests
from pems.upkeep.backtest.analyser import BadDay, Errors
from pems.upkeep.backtest.life import RIGHT, Life, Month, Plan, Record, Service, replay_life
from pems.upkeep.backtest.remedies import Remedy, remedies
from pems.upkeep.backtest.stack_tests import Audit

MOST_MODELS, MOST_VISITS, MOST_PLANS = 100, 400, 8
USUAL_READINGS = ("90d", "30d", "7d")
Interval = timedelta | str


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
        audits: An RAA of each target in each calendar quarter, or at the interval stated.
        audits_not_judged: How many of them had no hours to use, or no limit in the rule.
        right: The share of hours that were valid after audits, on a day that averaged within 10 % of the analyser.
        months: For each month, the shares of hours that were valid and right, and the model's mean error.
        lives: What each plan would have bought. The first has audits alone and no retune, as the figures above do.
        remedies: What would win the most hours back.
        hours: Each operating hour's `status`, `cause` and `load`, and `T_measured` and `T_predicted` for each target T.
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
    audits_not_judged: int
    right: float | None
    months: tuple[Month, ...] = field(repr=False)
    lives: tuple[Life, ...] = field(repr=False)
    remedies: tuple[Remedy, ...] = field(repr=False)
    periods: tuple[Period, ...] = field(repr=False)
    site: Site = field(repr=False)
    findings: tuple[Finding, ...] = field(repr=False)
    hours: pd.DataFrame = field(repr=False, compare=False)
    model: Model = field(repr=False, compare=False)
    _options: ps16.Options = field(repr=False, compare=False)

    def practice_runs(self, test: str = "certification") -> pd.DataFrame:
        """A runs file for `target`, cut from the analyser's record. It is for practice, and certifies nothing.

        Args:
            test: "certification", "rata" or "raa".

        Returns:
            The runs, each a clock hour, with the first model's values. `write_table` saves them.
        """
        first = self.hours[self.hours.index < self.periods[0].end]
        return stack_tests.practice_runs(first, self.target, self._options, test)


def backtest(
    data: DataLike,
    settings: Settings,
    *,
    train_until: datetime | date | str,
    retrain: timedelta | str | None = None,
    process_history: DataLike | None = None,
    accept_ranges: bool = False,
    audit_every: Interval | None = None,
    retune: bool = False,
    readings_every: Interval | Sequence[Interval] | None = None,
    recovery: Interval = "7d",
) -> Backtest:
    """Replay a plant's history: train on the rows before a time, and monitor the rest as `predict` would.

    Args:
        data: Plant files or tables, with the analyser's readings. Later rows may lack them.
        settings: The unit's settings, as for `train`.
        train_until: The time on the plant clock at which training ends and monitoring begins.
        retrain: How often to train again on all rows so far, such as "90d". By default one model serves throughout.
        process_history: Process data with no analyser. Each model sees only the rows from before its own time.
        accept_ranges: Put in force, for each model, the ranges that `init` would propose from its training data.
        audit_every: The time between audits, such as "60d". By default there is one in each calendar quarter.
        retune: Also replay lives in which a failed audit or the trend leads to a retune and a new certification.
        readings_every: How often a portable analyser is brought for a shift. Each interval makes a plan, and implies
            `retune`. By default the plans have readings every 90, 30 and 7 days. One more has none.
        recovery: The time from the end of a retune's data to the start of its certification test.

    Returns:
        The availability, the hours lost by cause, the errors and the audits. `write_report` takes it.
    """
    read, history = read_development(data, settings, process_history)
    edges = _edges(read, train_until, retrain)
    length = edges[-1] - edges[0]
    between_audits = None if audit_every is None else _interval(audit_every, "audits", length, MOST_VISITS)
    plans = _plans(retune, readings_every, recovery, length)
    findings = [*read.findings, *_hindsight(settings, edges[0], accept_ranges)]
    models: list[Model] = []
    services = []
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
        services.append(Service(models[-1], start, end, _monitored(read, edges[0], settings, models[-1], start, end)))
    hours, model = pd.concat([own.hours for own in services]), models[-1]
    if hours.empty:
        raise InputError(f"The unit never runs after {clock.show(edges[0])}. Give an earlier time to train until.")
    errors = {name: analyser.errors_of(hours, name, model.outputs[name].units) for name in model.targets}
    bad = tuple(day for name in model.targets for day in analyser.bad_days(hours, name))
    options = {name: options_for(name, model, settings, Stated()) for name in model.targets}
    audits = tuple(
        audit for name in options for audit in stack_tests.audits(hours, name, options[name], between_audits)
    )
    target = settings.certification.target if settings.certification.target in errors else model.targets[0]
    record, lives = Record(read, settings, options, audits, partial(_monitored, read, edges[0], settings)), list[Life]()
    for plan in plans:
        progress.report(f"Replaying a life with {plan.name}", len(lives) / len(plans))
        lives.append(replay_life(plan, services, record, target))
    result = Backtest(
        target=target,
        operating_hours=len(hours),
        availability=_share_kept(hours) or 0.0,
        availability_recorded=_share_kept(hours[hours["status"] != "no_data"]),
        availability_after_audits=lives[0].valid,
        lost=by_cause(hours),
        error_kept=errors[target].kept,
        error_lost=errors[target].lost,
        errors=errors,
        bad_days_kept=len({day.day for day in bad if day.kept_hours}),
        bad_days=bad,
        audits=audits,
        audits_not_judged=sum(audit.verdict == "invalid" for audit in audits),
        right=lives[0].right,
        months=lives[0].months,
        lives=tuple(lives),
        remedies=tuple(remedies(hours, read.frame, model.envelope, target)),
        periods=tuple(
            Period(
                clock.plain(own.start), clock.plain(own.end), own.model.inputs, len(own.hours), _share_kept(own.hours)
            )
            for own in services
        ),
        site=settings.site,
        findings=(),
        hours=hours.drop(columns="causes"),
        model=model,
        _options=options[target],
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
    if retrain is None:
        return [start, end]
    # Models change on the hour, so that no hour is split between two.
    later = pd.date_range(start, index[-1], freq=_interval(retrain, "retrainings", end - start, MOST_MODELS))
    return [start, *clock.hours(later[1:]), end]


def _duration(given: Interval, what: str) -> timedelta:
    try:
        return clock.duration(given) if isinstance(given, str) else given
    except ValueError as error:
        raise InputError(f"The time {what} is not understood: {error}.") from None


def _interval(given: Interval, events: str, length: timedelta, most: int) -> timedelta:
    every = _duration(given, f"between {events}")
    if every < timedelta(days=1) or length / every > most:
        raise InputError(
            f"{events.capitalize()} every {clock.spell(every)} are too often: they are a day apart at least, and a "
            f"backtest has {most} at most. Give a longer time."
        )
    return every


def _plans(
    retune: bool, readings_every: Interval | Sequence[Interval] | None, recovery: Interval, length: timedelta
) -> list[Plan]:
    stated = [readings_every] if isinstance(readings_every, str | timedelta) else list(readings_every or ())
    if not (retune or stated):
        return [Plan()]
    if len(stated) > MOST_PLANS or not timedelta(0) <= (wait := _duration(recovery, "to recover")) <= timedelta(365):
        raise InputError(f"Give at most {MOST_PLANS} intervals of readings, and a time to recover of a year at most.")
    usual = [every for every in USUAL_READINGS if length / clock.duration(every) <= MOST_VISITS]
    intervals = dict.fromkeys(_interval(every, "readings", length, MOST_VISITS) for every in stated or usual)
    return [Plan(), *(Plan(True, every, wait) for every in (None, *intervals))]


def _before(data: Data, end: pd.Timestamp) -> Data:
    return replace(data, frame=data.frame[data.frame.index < end], findings=())


def _trained(read: Data, history: Data | None, until: pd.Timestamp, settings: Settings, accept_ranges: bool) -> Model:
    known = _before(read, until)
    history = _before(history, until) if history and history.frame.index[0] < until else None
    if accept_ranges:
        settings = with_inputs_and_ranges(known, history, settings)
    return train(known, settings, process_history=history)


def _monitored(
    read: Data, first: pd.Timestamp, settings: Settings, model: Model, start: pd.Timestamp, end: pd.Timestamp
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
    hours["load"] = frame[model.manifest.load].groupby(clock.hours(frame.index)).mean()
    for name in model.targets:
        hours = hours.join(analyser.compared(model, frame, monitored.values, name, settings).add_prefix(f"{name}_"))
    return hours[(hours.index >= start) & (hours.index < end)]


def _share_kept(hours: pd.DataFrame) -> float | None:
    return float((hours["status"] == "ok").mean()) if len(hours) else None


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
    if off := [month for month in result.months if abs(month.error or 0) > RIGHT]:
        worst = max(off, key=lambda month: abs(month.error or 0))
        message = (
            f"In {count(len(off), 'month')} the kept hours of {result.target} were over {RIGHT:.0%} off on average, at "
            f"worst {worst.error:+.0%} in {worst.month}. An audit can pass all the same. "
        )
        yield Finding(
            "months_off",
            message + "Give --retune to see what readings and retunes would buy." * (len(result.lives) < 2),
        )
    if result.audits_not_judged:
        message = (
            f"{result.audits_not_judged} of {count(len(result.audits), 'audit')} could not be judged, for want of "
            "valid, steady hours with readings, or of a limit in the target's units. They void nothing here, but a "
            "plant that misses an audit loses its data."
        )
        yield Finding("audits_not_judged", message, "PS-16 9.3")
    if result.bad_days_kept:
        message = (
            f"On {count(result.bad_days_kept, 'day')} the valid hours were over {analyser.BAD_DAY:.0%} off the "
            "analyser. Only an audit can catch an error that the inputs do not show."
        )
        yield Finding("bad_days_kept", message)
    if unmeasured := [name for name, errors in result.errors.items() if errors.mean is None]:
        message = f"The period replayed has too few sound readings of {some(unmeasured)} to measure errors or audit."
        yield Finding("no_analyser", message, severity="note")
