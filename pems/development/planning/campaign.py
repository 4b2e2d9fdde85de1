"""`plan`: what to hold while the analyser is on site, and later what is still missing."""

import calendar
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from certification import Finding
from envelopes.definition import condition_key
from pems.base import clock, progress
from pems.base.arrays import Floats, Ints
from pems.base.errors import InputError, some
from pems.base.results import Shown
from pems.development.planning.levels import Level, three_levels
from pems.development.planning.operation import (
    MOST_LEVERS,
    Running,
    Space,
    check_enough,
    choose_levers,
    running_rows,
    trimmed,
)
from pems.development.planning.points import WANTED, Cover
from pems.development.screening import screen
from pems.development.screening.exclusions import sound_rows
from pems.development.screening.inputs import propose_inputs
from pems.development.screening.operating_condition import operating_condition
from pems.development.training import train
from pems.development.training.columns import ambient_inputs, load_of
from pems.reading import Data, DataLike
from pems.reading.column_units import ReadingFor
from pems.reading.series import read_columns
from pems.roles import roles_of, with_roles
from pems.settings import Settings, Site, updated
from pems.settings.operation import columns_of, is_false

_LONGEST_DAYS = 90
# In minutes: the least hold, the time allowed to move to a point, and the step to which holds are rounded.
_LEAST_HOLD, MOVING, _ROUNDED_TO = 30, 15, 15
_FURTHER_HOLD = 60
PASSES, STARTS = 2, 2
_START_HOURS = 2
_SHOWN = 3


@dataclass(frozen=True)
class Point:
    """A state to hold for `minutes` on each visit. `share` is the part of the operating time that it stands for.

    `uncertainty` is the half-width of the model's 90 % interval there, as a share of the mean, once there are pairs.
    """

    values: dict[str, float | str]
    minutes: int
    share: float
    uncertainty: float | None = None


@dataclass(frozen=True)
class Uncontrolled:
    """A signal that the crew cannot set, with its 99 % range. `covered` is the time within what the pairs have seen."""

    low: float
    high: float
    covered: float | None


@dataclass(frozen=True)
class Plan(Shown):
    """The campaign: `points` to visit `passes` times, and `starts` stops and starts to make, which take `hours`.

    `coverage` is the share of the unit's operating time that will then be covered, and `covered` the share that the
    pairs so far cover. With pairs, `points` are those still missing. `levels` are of `key_parameter`, for the stack
    test. `best_months` are those in which a campaign of this length saw most of the weather, with the share it saw.
    """

    load: str
    levers: tuple[str, ...]
    points: tuple[Point, ...]
    passes: int
    starts: int
    hours: float
    coverage: float
    covered: float | None
    least_sure: tuple[Point, ...]
    key_parameter: str
    levels: dict[str, Level]
    uncontrolled: dict[str, Uncontrolled]
    best_months: dict[str, float]
    units: dict[str, str]
    findings: tuple[Finding, ...]
    site: Site = field(compare=False)
    space: Space = field(compare=False, repr=False)
    history: pd.DataFrame = field(compare=False, repr=False)


def plan(
    process: DataLike,
    settings: Settings | None = None,
    *,
    paired: DataLike | None = None,
    days: float = 3,
    levers: Sequence[str] | None = None,
) -> Plan:
    """Plan an analyser campaign that covers 99 % of how a unit runs, and the three levels of its stack test.

    Args:
        process: The unit's process history, best a year or more. It needs no analyser.
        settings: The unit's settings. The load, the operating condition and the inputs are found if not stated.
        paired: The campaign's data so far, with the targets that the settings name.
        days: How long the analyser will be on site.
        levers: What the crew can set besides the load, such as excess oxygen. By default they are found by role.

    Returns:
        The points to hold and for how long or, with `paired`, those still missing and where the model is least sure.
    """
    settings = settings or Settings()
    if not 0 < days <= _LONGEST_DAYS:
        raise InputError(f"A campaign of {days:g} days cannot be planned. Give more than 0 and up to {_LONGEST_DAYS}.")
    if levers and len(levers) > MOST_LEVERS:
        raise InputError(f"{len(levers)} levers would need too many points. Name the {MOST_LEVERS} that matter most.")
    if paired is not None and not settings.targets:
        raise InputError("The paired data need a target. Name the analyser's column with --target.")
    data = _read(process, settings, levers or ())
    progress.report("Choosing the points")
    findings = [*data.findings]
    stated, (settings, inputs) = settings.operation, _completed(data, settings, findings)
    when, load = settings.operation.when, settings.operation.load or ""
    interval = data.interval or clock.HOUR
    named = [
        name for name in (trimmed(roles_of(data.frame, settings), inputs) if levers is None else levers) if name != load
    ]
    running = running_rows(_believed(data.frame, [load, *named], settings, findings), interval, when, load)
    check_enough(running, load, where := data.sources[0].name if data.sources else "The history")
    ambient, conditions = ambient_inputs(inputs, settings), list(settings.envelope.conditions)
    levers = choose_levers(running, load, named) if levers is None else list(dict.fromkeys(named))
    check_enough(running := _complete(running, [*levers, *conditions]), load, where)
    space = Space.of(running, load, levers, conditions)
    cover, needs_starts = Cover(running, space), running.changing.mean() > (1 - WANTED) / 4
    whole = cover.points(cover.nothing(), with_starts=needs_starts)
    if not (stated.load and stated.when):
        runs = f"the unit as running when {when}" if when else "every row as operation"
        message = f"{load} was taken as the load, and {runs}. If that is wrong, state them under [operation]."
        findings.append(Finding("operation_assumed", message))

    seen, pairs, covered, chosen, starts = cover.nothing(), None, None, whole, STARTS * int(needs_starts)
    least_sure: tuple[Point, ...] = ()
    if paired is not None:
        pairs, read = _pairs(paired, data, settings, space)
        seen, started = cover.seen_in(pairs), bool(pairs.changing.any())
        covered = cover.share(seen, with_starts=started)
        chosen, starts = cover.points(seen, with_starts=needs_starts or started), starts * (not started)
        findings += read.findings
        try:
            widths = _uncertainty(read, running, settings)
            points = _points(running, space, cover, whole, np.zeros(len(whole), dtype=np.int64), widths)
            least_sure = tuple(sorted(points, key=lambda point: -(point.uncertainty or 0))[:_SHOWN])
        except InputError as error:
            findings.append(
                Finding("no_model_yet", f"No model can be trained on the pairs so far. {error.problems[0]}")
            )
    passes = PASSES if paired is None else 1
    spare = 60 * (24 * days - starts * _START_HOURS) / passes
    minutes = _holds(cover, chosen, spare) if paired is None else np.full(len(chosen), _FURTHER_HOLD)
    hours = passes * float((minutes + MOVING).sum()) / 60 + starts * _START_HOURS
    with_starts = bool(needs_starts or (pairs and pairs.changing.any()))
    coverage = cover.share(cover.with_points(seen, chosen), with_starts=with_starts)

    key = settings.certification.key_parameter or load
    levels, on_levels = three_levels(
        running.rows[key][running.steady].dropna().to_numpy(),
        settings.certification.max_load,
        key,
        settings.certification.rule,
    )
    unset = [n for n in inputs if n not in space.settable and (n in ambient or settings.model.inputs)]
    uncontrolled = {name: _uncontrolled(name, running, pairs) for name in unset if running.rows[name].notna().any()}
    made = Plan(
        *(load, tuple(levers), _points(running, space, cover, chosen, minutes), passes, starts, hours, coverage),
        *(covered, least_sure, key, levels, uncontrolled),
        _best_months(running.rows[list(ambient)].dropna(), days) if paired is None else {},
        {name: units for name, units in data.units.items() if name in (*space.settable, key, *unset)},
        (),
        settings.site,
        space,
        running.rows[space.settable].assign(covered=seen.covered(cover.values))[~running.changing],
    )
    findings += [*on_levels, *_findings(made, running, days, ambient)]
    return replace(made, findings=tuple(findings))


def _read(process: DataLike, settings: Settings, levers: Sequence[str]) -> Data:
    named = [settings.operation.load, settings.certification.key_parameter, *settings.model.inputs, *levers]
    return read_columns(
        process,
        settings.data,
        numbers=[name for name in named if name],
        words=list(settings.envelope.conditions),
        either=columns_of(settings.operation.when),
        everything=not settings.model.inputs,
    )


def _completed(data: Data, settings: Settings, findings: list[Finding]) -> tuple[Settings, list[str]]:
    """Settings that state the load and, if the data show one, the operating condition; and the likely inputs."""
    frame = data.frame.drop(columns=list(settings.targets), errors="ignore")
    settings = with_roles(data.frame, settings, data.units)
    when = operating_condition(data.frame, settings)
    frame = frame[~is_false(when, frame)]
    inputs = list(settings.model.inputs)
    if not inputs:
        inputs, left_out = propose_inputs(frame, [], list(settings.envelope.conditions), settings)
        for name in trimmed(roles_of(frame, settings), list(left_out)):
            findings.append(Finding("lever_unusable", f"{name} is not planned for, since it {left_out[name]}."))
    if not inputs:
        raise InputError("No process signal varies while the unit runs. Check the export and the operating condition.")
    load = load_of(frame, inputs, ambient_inputs(inputs, settings), settings)
    return updated(settings, {"operation": {"when": when, "load": load}}), inputs


def _believed(frame: pd.DataFrame, names: Sequence[str], settings: Settings, findings: list[Finding]) -> pd.DataFrame:
    """With no value where training would not believe one of these sensors, so that no fault becomes a test point."""
    off, columns = is_false(settings.operation.when, frame), dict.fromkeys(names)
    return frame.assign(**{n: frame[n].where(off | sound_rows(frame, [n], settings, findings)) for n in columns})


def _complete(running: Running, columns: Sequence[str]) -> Running:
    kept = running.rows[list(columns)].notna().all(axis=1).to_numpy()
    return Running(running.rows[kept], running.hours_each, running.steady[kept], running.changing[kept])


def _pairs(paired: DataLike, history: Data, settings: Settings, space: Space) -> tuple[Running, Data]:
    """The operating rows in which the analyser read every target soundly."""
    read = read_columns(
        paired,
        ReadingFor(
            **settings.data.for_every_day().model_dump(exclude_unset=True), user="the history", needs=history.units
        ),
        numbers=[*space.settable, *settings.model.inputs, *settings.targets],
        words=space.conditions,
        either=columns_of(settings.operation.when, settings.screening.analyser_ok),
        optional=list(history.frame.select_dtypes("number")),
    )
    running = running_rows(read.frame, read.interval or clock.HOUR, settings.operation.when, space.load)
    sound = ~is_false(settings.screening.analyser_ok, running.rows)
    with suppress(InputError):  # the first hours of a campaign are too few to screen
        sound = running.rows.index.isin(screen(read.frame, space.settable, settings).development.index)
    running = replace(running, rows=running.rows.assign(**{n: running.rows[n].where(sound) for n in settings.targets}))
    return _complete(running, [*space.settable, *space.conditions, *settings.targets]), read


def _uncertainty(paired: Data, running: Running, settings: Settings) -> Floats:
    """For each row of the history, from the model that the pairs would give; of several targets, the greatest."""
    model, frame = train(paired, settings), running.rows
    if lacking := [name for name in model.required_columns if name not in frame]:
        raise InputError(f"The history lacks {some(lacking)}.")
    each = [values for name, values in model.steady_intervals(frame).items() if name in model.targets]
    return np.fmax.reduce([(own[:, 2] - own[:, 0]) / np.nanmean(own[:, 0]) for own in each])


def _shares(cover: Cover, chosen: Ints) -> Floats:
    return np.bincount(cover.nearest(chosen) + 1, minlength=len(chosen) + 1)[1:] / len(cover.values)


def _holds(cover: Cover, chosen: Ints, minutes: float) -> Ints:
    """Each point gets the least hold. The rest goes by the root of its share, so that rare states are not starved."""
    weights, spare = np.sqrt(_shares(cover, chosen)), max(minutes - len(chosen) * (_LEAST_HOLD + MOVING), 0)
    steps = np.floor(np.cumsum(weights) / weights.sum() * (spare // _ROUNDED_TO) + 1e-9)
    return _LEAST_HOLD + _ROUNDED_TO * np.diff(steps, prepend=0).astype(np.int64)


def _points(
    running: Running, space: Space, cover: Cover, chosen: Ints, minutes: Ints, widths: Floats | None = None
) -> tuple[Point, ...]:
    if not len(chosen):
        return ()
    points, shares = [], _shares(cover, chosen)
    by_point = {} if widths is None else pd.Series(widths).groupby(cover.nearest(chosen)).mean().dropna().to_dict()
    for number, row in enumerate(chosen.tolist()):
        state = running.rows.iloc[row]
        values: dict[str, float | str] = {name: condition_key(state[name]) for name in space.conditions}
        values |= {name: float(state[name]) for name in space.settable}
        points.append(Point(values, int(minutes[number]), float(shares[number]), by_point.get(number)))
    return tuple(points)


def _uncontrolled(name: str, running: Running, pairs: Running | None) -> Uncontrolled:
    values, covered = running.rows[name].dropna(), None
    if pairs is not None and name in pairs.rows:
        covered = float(values.between(pairs.rows[name].min(), pairs.rows[name].max()).mean())
    low, high = values.quantile([(1 - WANTED) / 2, (1 + WANTED) / 2]).tolist()
    return Uncontrolled(low, high, covered)


def _best_months(weather: pd.DataFrame, days: float) -> dict[str, float]:
    """By month, the mean share of all rows that lay within the weather of any such run of days."""
    if weather.empty or weather.index.month.nunique() < 6:
        return {}
    by_day = weather.groupby(weather.index.tz_localize(None).normalize())
    window = timedelta(days=max(round(days), 1))
    lows, highs = by_day.min().rolling(window).min(), by_day.max().rolling(window).max()
    values = weather.to_numpy()[:: max(1, len(weather) // 2_000)]
    inside = [
        ((values >= low) & (values <= high)).all(axis=1).mean()
        for low, high in zip(lows.to_numpy(), highs.to_numpy(), strict=True)
    ]
    best = pd.Series(inside).groupby(lows.index.month.to_numpy()).mean().nlargest(2)
    return {calendar.month_name[month]: share for month, share in best.items()}


def _findings(made: Plan, running: Running, days: float, ambient: Sequence[str]) -> Iterator[Finding]:
    length = running.rows.index[-1] - running.rows.index[0]
    if length < timedelta(days=300):
        message = f"The history covers {clock.roughly(length)}, so the plan knows nothing of the other seasons."
        yield Finding("short_history", message, "PS-16 6.1.4")
    if made.coverage < WANTED:
        message = f"These points cover {made.coverage:.1%}. The rest is spread too thinly, or was never held steady."
        yield Finding("coverage_short", message, "PS-16 6.1.2")
    if made.covered is None and made.hours > 24 * days + 1e-6:
        message = (
            f"The points need {made.hours:.0f} hours, which is more than {days:g} days. Book more, or fewer levers."
        )
        yield Finding("campaign_too_short", message)
    if not made.levers:
        message = f"Only {made.load} is planned. If the crew can also trim air or injection, name that with --lever."
        yield Finding("no_levers", message, severity="note")
    if ambient:
        message = (
            f"Nobody can set {some(ambient)}, so the coverage leaves out the weather. Give this history to `pems init "
            "--process-history`, which proposes ranges for it."
        )
        yield Finding("weather_not_planned", message, "PS-16 6.1.4", "note")
