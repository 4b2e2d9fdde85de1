"""Checking what the settings ask for, and reading the columns that it needs."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import get_args

import pandas as pd

from certification import Finding
from certification.units import DILUENTS, PERCENT, gas_named_in
from pems.base.errors import InputError, Problems, did_you_mean, some
from pems.development.inputs.shortlist import shortlist
from pems.development.screening.inputs import propose_inputs
from pems.development.training.sensor_limits import extra_columns
from pems.reading import Data, DataLike
from pems.reading.column_units import ReadingFor, for_training
from pems.reading.series import read_columns
from pems.roles import roles_of
from pems.roles.headings import role_by_name
from pems.settings import Settings
from pems.settings.operation import columns_of, is_false
from pems.settings.roles import WEATHER, Role

LEAST_INPUTS = 3
MOST_INPUTS = 100
_MOST_LAGS, _LONGEST_LAG = 10, timedelta(days=1)
_RESERVED = ("timestamp", "status", "reason", "reconciled")


def read_development(
    data: DataLike, settings: Settings, process_history: DataLike | None = None
) -> tuple[Data, Data | None]:
    """The data and any process history: the columns that the settings name, or all if they name no inputs."""
    problems, stated = Problems(), list(settings.model.inputs)
    switches = columns_of(settings.operation.when, settings.screening.analyser_ok)
    _check_targets(settings, problems)
    if stated:
        _check_inputs(stated, settings, problems)
    with problems.gathering():
        numbers = [*stated, *settings.targets, *filter(None, [settings.operation.load]), *extra_columns(settings)]
        conditions = list(settings.envelope.conditions)
        read = read_columns(
            data, for_training(settings), numbers=numbers, words=conditions, either=switches, everything=not stated
        )
    problems.raise_any()
    return read, read_history(process_history, read, settings)


def read_history(process_history: DataLike | None, read: Data, settings: Settings) -> Data | None:
    """Process data with no analyser, in the units and on the clock of `read`."""
    if process_history is None:
        return None
    numbers = [name for name in read.frame.select_dtypes("number") if name not in settings.targets]
    reading = settings.data.for_every_day().model_dump(exclude_unset=True)
    history = read_columns(
        process_history,
        ReadingFor(**reading, user="the paired data", needs=read.units),
        numbers=settings.model.inputs,
        words=list(settings.envelope.conditions),
        either=columns_of(settings.operation.when),
        optional=numbers,
    )
    index, zone = history.frame.index.as_unit("us"), read.frame.index.tz
    if (index.tz is None) != (zone is None):
        raise InputError("Either the data or the process history has a time zone, but not both. Give --timezone.")
    index = index if zone is None else index.tz_convert(zone)
    if not any(source.timed for source in history.sources):
        # --start dates the paired data, so a history with no times of its own is taken to end where they begin.
        index += read.frame.index[0] - index[-1] - (history.interval or timedelta(0))
    return replace(history, frame=history.frame.set_axis(index))


def fit_columns(frame: pd.DataFrame, settings: Settings) -> tuple[list[str], dict[str, str]]:
    """The columns to choose the inputs from, and for each of the rest the reason why not."""
    others = [*settings.envelope.conditions, *columns_of(settings.screening.analyser_ok), *extra_columns(settings)]
    off, targets = is_false(settings.operation.when, frame), list(settings.targets)
    running = frame[~off] if 0 < off.sum() < len(off) else frame
    fit, left_out = propose_inputs(running, targets, others, settings)
    # The first few in each role stay, since a short record may not show what they do.
    roles = roles_of(running, settings)
    known = {name for role in get_args(Role) if role != "other" for name in roles.having(role, among=fit)[:3]}
    kept = {*known, *pinned_inputs(settings), *settings.envelope.ranges, *filter(None, [settings.operation.load])}
    listed = shortlist(running, fit, targets, kept, MOST_INPUTS)
    return listed, left_out | {name: "adds too little to the likelier columns" for name in fit if name not in listed}


def candidates_in(read: Data, settings: Settings) -> tuple[list[str], Finding]:
    """The fit columns, and a finding on the others."""
    inputs, left_out = fit_columns(read.frame, settings)
    reasons = "".join(f" Left out: {name}, which {why}." for name, why in list(left_out.items())[:30])
    chosen = f"No inputs were stated, so they were chosen from: {some(inputs, 30) or 'none'}.{reasons}"
    problems = Problems()
    _check_inputs(inputs, settings, problems, to_choose_from=True)
    if problems.found:
        raise InputError(*problems.found, chosen)
    return inputs, Finding("inputs_chosen", chosen, "PS-16 6.1.1", "note")


def ambient_inputs(inputs: Sequence[str], settings: Settings) -> tuple[str, ...]:
    """Those stated, or else those whose role is the weather."""
    if settings.model.ambient is not None:
        return tuple(name for name in settings.model.ambient if name in inputs)
    return tuple(name for name in inputs if (settings.roles.get(name) or role_by_name(name)) in WEATHER)


def load_of(development: pd.DataFrame, inputs: Sequence[str], ambient: Sequence[str], settings: Settings) -> str:
    """The load column: as stated, else an input with that role, else the input that the others most follow."""
    if load := settings.operation.load or roles_of(development[list(inputs)], settings).load:
        return load
    process = [name for name in inputs if name not in ambient] or list(inputs)
    return str((development[process].iloc[:: max(1, len(development) // 20_000)].corr() ** 2).sum().idxmax())


def pinned_inputs(settings: Settings) -> set[str]:
    """The inputs that some other setting names."""
    model, sensors = settings.model, settings.sensors
    return {
        *model.lags,
        *model.means,
        *(name for feature in model.features.values() for name in feature.inputs),
        *(name for target in settings.targets.values() for name in target.monotonic),
        *(name for own in settings.derived.values() for name in (own.diluent, own.heat_input, own.flow) if name),
        *(name for pair in sensors.redundant for name in pair.sensors),
        *sensors.tolerances,
        *sensors.set_points,
    }


def _check_targets(settings: Settings, problems: Problems) -> None:
    if not settings.targets:
        problems.add("No target is stated. Name the analyser's column with --target.")
    for name, target in settings.targets.items():
        if target.units is None:
            problems.add(f"The target {name} has no units. Give them with --units, such as ppm.")
        elif (
            (target.pollutant or gas_named_in(name)) in DILUENTS
            and target.units != PERCENT
            and len(settings.targets) > 1
        ):
            problems.add(
                f"{name} is a diluent, but its units are {target.units}. Give each target's: --units {name}=percent."
            )
        if target.monotonic and (settings.model.family not in ("auto", "linear", "boosting") or target.onnx):
            problems.add(f"Only the linear and boosting families can keep {name} monotonic. Choose one, or auto.")
        if target.onnx and (settings.model.select_inputs or not settings.model.inputs):
            problems.add(f"{name} has an ONNX model, so list its inputs in its own order (--inputs), and select none.")
        if target.trained_until and not target.onnx:
            problems.add(f"targets.{name}.trained_until is for a model trained elsewhere. Name its file with onnx.")
    outputs = [*settings.targets, *settings.derived]
    taken = {*_RESERVED, *(f"{name}_{part}" for name in outputs for part in ("low", "high", "status"))}
    for name in dict.fromkeys(outputs):
        if name in taken or outputs.count(name) > 1:
            problems.add(f"An output cannot be called {name!r}, which names another column of the results. Rename it.")


def _check_options(inputs: list[str], settings: Settings, problems: Problems) -> None:
    model = settings.model
    named = {
        "model.lags": list(model.lags),
        "model.means": list(model.means),
        "model.ambient": list(model.ambient or ()),
    }
    named |= {f"model.features.{name}": list(feature.inputs) for name, feature in model.features.items()}
    named |= {f"targets.{name}.monotonic": list(target.monotonic) for name, target in settings.targets.items()}
    for key, listed in named.items():
        problems.add(
            *(f"{key} names {n!r}, which is not an input. {did_you_mean(n, inputs)}" for n in listed if n not in inputs)
        )
    constrained = {name for target in settings.targets.values() for name in target.monotonic}
    for name, feature in model.features.items():
        if name in inputs:
            problems.add(f"The feature {name} has the name of an input. Rename it.")
        if both := constrained.intersection(feature.inputs):
            problems.add(
                f"{min(both)} is monotonic, but the feature {name} could reverse its effect. Keep one of the two."
            )
    for kind, stated in (("lags", model.lags), ("means", model.means)):
        for name, spans in stated.items():
            if len(spans) > _MOST_LAGS or max(spans, default=_LONGEST_LAG) > _LONGEST_LAG:
                problems.add(
                    f"model.{kind}.{name} may have up to {_MOST_LAGS} {kind}, of a day at most. Take some out."
                )


def _check_inputs(inputs: list[str], settings: Settings, problems: Problems, *, to_choose_from: bool = False) -> None:
    for name in dict.fromkeys(inputs):
        if inputs.count(name) > 1:
            problems.add(f"The input {name} is listed twice. List it once.")
        if name in settings.targets:
            problems.add(f"{name} is both a target and an input. A PEMS must work without the analyser: leave it out.")
        if name in settings.envelope.conditions:
            problems.add(f"{name} is both an input and a condition. Keep it as one of them.")
    for name in settings.envelope.ranges:
        if name not in inputs:
            problems.add(f"A range is stated for {name!r}, which is not an input. {did_you_mean(name, inputs)}")
    if len(inputs) > MOST_INPUTS and not to_choose_from:
        problems.add(
            f"There are {len(inputs)} inputs, and the limit is {MOST_INPUTS}. Choose among them with --inputs."
        )
    _check_options(inputs, settings, problems)
    with problems.gathering():
        require_three(len(set(inputs)), settings, "")


def require_three(inputs: int, settings: Settings, which: str) -> None:
    """PS-16 6.1.1."""
    if inputs < (1 if (settings.model.few_inputs_approval or "").strip() else LEAST_INPUTS):
        raise InputError(
            f"A PEMS needs {LEAST_INPUTS} or more inputs (PS-16 6.1.1), and this has {inputs}{which}. Add inputs, or "
            "declare the Administrator's approval with --few-inputs-approval 'its reference'."
        )
