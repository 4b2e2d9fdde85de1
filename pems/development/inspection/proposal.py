"""`propose_settings`: a commented `unit.toml` from the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from certification import Finding
from certification.units import MOLAR_MASS, gas_named_in
from envelopes.definition import PROPOSED
from pems.base.errors import InputError, some
from pems.base.files import PathLike, write_bytes
from pems.base.names import find
from pems.base.results import Shown
from pems.development.inspection.proposed_ranges import propose_ranges, range_findings
from pems.development.inspection.template import toml_lines
from pems.development.screening import screen
from pems.development.screening.operating_condition import operating_condition
from pems.development.training.columns import LEAST_INPUTS, MOST_INPUTS, candidates_in, fit_columns, read_history
from pems.development.training.input_selection import choose_inputs
from pems.reading import Data, DataLike
from pems.reading.column_units import for_training
from pems.reading.series import read_columns
from pems.reading.uneven import evening_out
from pems.roles import roles_of, with_roles
from pems.roles.analysers import analyser_flag, likely_units, stated_units
from pems.roles.vocabulary import topics_of
from pems.roles.weather import doubtful_units
from pems.settings import Settings, updated
from pems.settings.model import StatedRange
from pems.settings.operation import columns_of, is_false
from pems.settings.schema import VERSION


@dataclass(frozen=True)
class Proposal(Shown):
    """`text` is the file, and `settings` what it says. `left_out` has the reason for each column that is no input.

    `ranges` are those proposed, which are in `settings` only if they were accepted.
    """

    text: str
    settings: Settings
    left_out: dict[str, str]
    findings: tuple[Finding, ...]
    ranges: dict[str, StatedRange] = field(default_factory=dict)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        if not overwrite:
            refuse_existing(path)
        write_bytes(path, self.text.encode())


def refuse_existing(path: PathLike) -> None:
    if Path(path).exists():
        raise InputError(f"{path} already exists. Name another file with --out, or replace it with --force.")


def propose_settings(
    data: DataLike,
    settings: Settings | None = None,
    *,
    targets: Mapping[str, str | None] | None = None,
    process_history: DataLike | None = None,
    accept_ranges: bool = False,
) -> Proposal:
    """Propose settings to train with: inputs, their ranges, an operating condition, and how to read the files.

    Args:
        data: Plant files or tables with the process sensors and the analyser.
        settings: Whatever these already state is kept.
        targets: Each analyser column with its units, or with None where the data should tell.
        process_history: Process data with no analyser, to choose the inputs by and to measure the ranges against.
        accept_ranges: Put the proposed ranges in force. Otherwise they are written as comments.

    Returns:
        The text of a commented `unit.toml`, and the settings that it states.
    """
    settings = updated(settings or Settings(), {"targets": {n: {"units": u} for n, u in (targets or {}).items()}})
    named, operation = list(settings.targets), settings.operation
    read = _read(data, settings)
    remarks = {}
    if not (settings.data.hold or settings.data.resample) and (evening := evening_out(read.frame, named)):
        settings = updated(settings, {"data": evening})
        read = _read(data, settings)
        remarks["data", "hold"] = "tags are logged at different times: how long may a value stay valid?"
    frame, findings = read.frame, list(read.findings)
    if not named:
        gases = [name for name in frame if gas_named_in(name) in MOLAR_MASS]
        hint = f"Perhaps {some(gases)}?" if gases else f"There are: {some(list(frame.columns), 30)}."
        raise InputError(f"No target is stated. Name the analyser's column with --target. {hint}")
    if empty := [name for name in named if not frame[name].count()]:
        raise InputError(f"The data have no reading of {some(empty)}. Name another --target, or give other data.")
    units = {name: settings.targets[name].units or stated_units(name, read) for name in named}
    for name in [name for name in named if not units[name]]:
        units[name] = likely_units(name, read)
        remarks[f"targets.{name}", "units"] = "ASSUMED: the data do not say. The rule's limits depend on it"
        message = f"The data do not state the units of {name}, so {units[name]} was assumed. Check it, or give --units."
        findings.append(Finding("units_assumed", message))
    if unknown := [name for name in settings.roles if not find(name, frame.columns)]:
        findings.append(Finding("role_unused", f"A role is stated for {some(unknown)}, which the data lack."))
    history = read_history(process_history, read, settings)
    given = set(settings.data.units)
    settings = with_roles(frame, settings, read.units, history.frame if history else None)
    if told := [name for name in settings.data.units if name not in given]:
        remarks["data", "units"] = f"check {some(told)}: the other columns or the history suggest degF"
    when = operating_condition(frame, settings, history.frame if history else None)
    off = is_false(when, frame)
    if not operation.when:
        stops = f"fails in {off.sum():,} of {len(off):,} rows, where the unit seems to be off"
        remarks["operation", "when"] = stops if off.any() else "the data show no stop: check this against the unit"
    changes = {"targets": {name: {"units": units[name]} for name in named}, "operation": {"when": when}}
    settings = updated(settings, {"version": VERSION, **changes})
    if history and any(name not in history.frame for name in columns_of(when)):
        history = read_history(process_history, read, settings)
    if not settings.screening.analyser_ok and (flag := analyser_flag(frame, ~off, named)):
        settings = updated(settings, {"screening": {"analyser_ok": flag}})
        remarks["screening", "analyser_ok"] = "the flag's usual value: check that it means a valid reading"
    inputs = list(settings.model.inputs)
    left_out: dict[str, str] = {}
    if not inputs:
        inputs, left_out = fit_columns(frame, settings)
        fuels = [name for name in left_out if _names_fuels(name, frame[name][~off])]
        left_out = {name: why for name, why in left_out.items() if name not in fuels}
        settings = updated(settings, {"envelope": {"conditions": dict.fromkeys(fuels, ())}}) if fuels else settings
    load = operation.load or roles_of(frame[inputs], settings, read.units).load
    settings, ranges = updated(settings, {"operation": {"load": load}}), dict[str, StatedRange]()
    try:
        settings, unchosen, ranges, noted = _inputs_and_ranges(read, history, inputs, settings, accept_ranges)
        left_out, findings = unchosen | left_out, findings + noted
    except InputError as error:
        settings = updated(settings, {"model": {"inputs": inputs}})
        message = f"These data cannot train a model as they are, so no inputs were chosen or ranges proposed: {error}"
        findings.append(Finding("nothing_chosen", message))
    inputs = list(settings.model.inputs)
    for name in (name for name in inputs if settings.roles.get(name) == "o2"):
        remarks["inputs", name] = "keep it only if it is the plant's own probe, and not part of the analyser"
    gauges = roles_of(frame, settings, read.units).gauges
    findings += doubtful_units(frame[inputs], gauges)
    for name, gauge in gauges.items():
        if not gauge.stated:
            remarks["roles", name] = f"taken to be in {gauge.units}; if not, state its units under [data]"
    if not LEAST_INPUTS <= len(inputs) <= MOST_INPUTS and not (inputs and settings.model.few_inputs_approval):
        message = f"{len(inputs)} columns are fit to be inputs, and training takes from 3 to 100. Edit the list."
        findings.append(Finding("input_count", message, "PS-16 6.1.1"))
    text = "\n".join(toml_lines(settings, read, left_out, remarks, ranges))
    settings = settings.model_copy(update={"data": settings.data.for_every_day()})
    return Proposal(text, settings, left_out, tuple(findings), ranges)


def with_inputs_and_ranges(read: Data, history: Data | None, settings: Settings) -> Settings:
    """As `init --accept-ranges` would leave them. Ranges that it proposed from other data are proposed afresh."""
    own = {name: given for name, given in settings.envelope.ranges.items() if given.basis not in PROPOSED}
    settings = with_roles(read.frame, settings, read.units, history.frame if history else None)
    settings = settings.model_copy(update={"envelope": settings.envelope.model_copy(update={"ranges": own})})
    candidates = list(settings.model.inputs) or candidates_in(read, settings)[0]
    return _inputs_and_ranges(read, history, candidates, settings, accept_ranges=True)[0]


def _inputs_and_ranges(
    read: Data, history: Data | None, candidates: Sequence[str], settings: Settings, accept_ranges: bool
) -> tuple[Settings, dict[str, str], dict[str, StatedRange], list[Finding]]:
    """The settings, why each other candidate is no input, the proposed ranges, and findings on those."""
    if not candidates:
        raise InputError("No column is fit to be an input.")
    unpaired, left_out = history.frame if history else None, {}
    with threadpool_limits(1):
        if settings.model.select_inputs or not settings.model.inputs:
            choice = choose_inputs(read, unpaired, candidates, settings)
            settings, left_out = choice.applied_to(settings), choice.left_out
        firing = [name for name in candidates if settings.roles.get(name) in ("load", "fuel")]
        firing += filter(None, [settings.operation.load])
        screened = screen(read.frame, settings.model.inputs, settings, firing, unpaired)
        ranges = propose_ranges(screened, read.units, settings)
    findings = [*screened.findings, *range_findings(screened, settings.model.inputs, ranges, accepted=accept_ranges)]
    if accept_ranges and ranges:
        stated, until = {n: own.model_dump() for n, own in ranges.items()}, screened.development.index[-1].date()
        settings = updated(settings, {"envelope": {"ranges": stated, "proposed_until": until}})
    return settings, left_out, ranges, findings


def _read(data: DataLike, settings: Settings) -> Data:
    return read_columns(
        data,
        for_training(settings),
        numbers=[*settings.targets, *settings.model.inputs, *filter(None, [settings.operation.load])],
        words=list(settings.envelope.conditions),
        either=columns_of(settings.operation.when, settings.screening.analyser_ok),
        everything=True,
    )


def _names_fuels(name: str, column: pd.Series) -> bool:
    """PS-16 8.2.6: each fuel is trained or tested, so a column that says which one burns is a condition."""
    worded = not pd.api.types.is_numeric_dtype(column)
    return worded and "fuel" in topics_of(name) and 2 <= column.nunique() <= 10 and column.notna().mean() > 0.9
