"""`train`: from plant data to a frozen model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from envelopes import derive_coverage
from envelopes.definition import condition_keys
from pems.base import clock, progress
from pems.base.errors import InputError, Problems
from pems.base.files import sha256
from pems.base.provenance import without_folders
from pems.development.expected_availability import availability_findings, with_availability
from pems.development.screening import Screened, screen
from pems.development.training import columns, regimes
from pems.development.training.derived import derivation_of, derived_output, pollutant_of
from pems.development.training.dynamics import with_dynamics
from pems.development.training.envelope import envelope_findings, outlook, with_evidence
from pems.development.training.findings import model_findings
from pems.development.training.input_selection import choose_inputs
from pems.development.training.learners.freezing import values_of
from pems.development.training.scoring import decimals_for
from pems.development.training.sensor_limits import Learned, extra_columns, learn
from pems.development.training.target import Task, Trained, train_target
from pems.development.training.tasks import as_paired, prior_for, tasks_for
from pems.modelfile import Model
from pems.modelfile.archive import array_bytes
from pems.modelfile.derived import Derivation
from pems.modelfile.features import Layout
from pems.modelfile.graphs import open_graph, run_graph
from pems.modelfile.manifest import DataFile, Development, Manifest, TargetModel
from pems.modelfile.model import sealed
from pems.reading import Data, DataLike
from pems.roles import roles_of, with_roles
from pems.roles.weather import doubtful_units
from pems.settings import DataSettings, Settings, updated
from pems.settings.operation import columns_of

_KNOWN_ANSWERS = 64
_PAIRED_ROWS = 4_000
# These describe the plant and not one export, so later data are read with them too.
_LASTING = {"aliases", "timezone", "clock", "missing_values"}


def train(
    data: DataLike,
    settings: Settings | None = None,
    *,
    targets: Mapping[str, str] | None = None,
    inputs: Sequence[str] | None = None,
    regressor: Any = None,
    process_history: DataLike | None = None,
) -> Model:
    """Screen the data, train a model for each target, derive the envelope and the sensor checks, and freeze it all.

    Args:
        data: Plant files or tables with the process sensors and the analyser. Rows that lack the analyser still
            teach the sensor checks.
        settings: The unit's settings. Ranges are those of the data unless these state others.
        targets: Each analyser column with its units, over those in `settings`.
        inputs: The model's inputs, over those in `settings`. If neither states any, a small set is chosen.
        regressor: A scikit-learn regressor to train in place of the built-in families, or one for each target.
        process_history: Process data with no analyser, to learn the sensor checks from and to measure the
            envelope against.

    Returns:
        The frozen model, which `save` writes and `write_report` describes.
    """
    changes = {
        "targets": {name: {"units": units} for name, units in (targets or {}).items()},
        "model": {"inputs": inputs},
    }
    settings = updated(settings or Settings(), changes)
    regressors = dict(regressor) if isinstance(regressor, Mapping) else dict.fromkeys(settings.targets, regressor)
    for name, own in regressors.items():
        if own is not None and (
            name not in settings.targets or settings.targets[name].monotonic or settings.targets[name].onnx
        ):
            raise InputError(f"A regressor is given for {name}, which must then be a target with no onnx or monotonic.")
    read, history = columns.read_development(data, settings, process_history)
    unpaired = history.frame if history else None
    settings = with_roles(read.frame, settings, read.units, unpaired)
    # One thread, so that no sum depends on the number of cores; the matrices are too small to gain from more.
    with threadpool_limits(1):
        return _train(*_with_inputs(read, unpaired, settings), unpaired, regressors)


def _train(read: Data, settings: Settings, history: pd.DataFrame | None, regressors: Mapping[str, Any]) -> Model:
    inputs = list(settings.model.inputs)

    def screen_with(own: Settings) -> Screened:
        return screen(read.frame, inputs, own, extra_columns(own), history)

    screened = screen_with(settings)
    # A user's own regressor was made for the columns that the user stated.
    if all(own is None for own in regressors.values()):
        screened, settings = with_dynamics(read.frame, screened, inputs, settings, screen_with)
    layout, tasks = tasks_for(read.frame, screened, inputs, settings)
    uncounted = [
        own for own in screened.findings if own.code in ("constant_input", "duplicate_input", "calculated_input")
    ]
    useful = len(inputs) - len(uncounted)
    causes = "".join(f" {own.message.removesuffix(' Leave it out.')}" for own in uncounted)
    columns.require_three(useful, settings, f" that vary and are not copies of another.{causes}".removesuffix("."))
    derivations = _derivations(inputs, settings, layout)
    roles = roles_of(read.frame, settings, read.units)
    tasks = [replace(task, prior=prior_for(task, roles, inputs, settings)) for task in tasks]
    trained = {task.name: train_target(task, regressors.get(task.name)) for task in tasks}

    ambient = columns.ambient_inputs(inputs, settings)
    load = columns.load_of(screened.development, inputs, ambient, settings)
    coverage = derive_coverage(screened.development, inputs)
    arrays = {f"coverage/{key}": getattr(coverage, key) for key in ("centre", "whitening", "landmarks", "radius")}
    arrays["known/features"] = layout.matrix(
        screened.development.iloc[_spread(len(screened.development), _KNOWN_ANSWERS)]
    )
    sessions, models = {name: open_graph(own.graph) for name, own in trained.items()}, {}
    for number, task in enumerate(tasks):
        arrays[f"known/answers-{number}"] = run_graph(sessions[task.name], arrays["known/features"])
        paired = _paired(task, trained[task.name], layout, read.frame, load)
        arrays |= {f"paired-{number}/{name}": array for name, array in paired.items()}
        arrays |= {f"familiar-{number}/{name}": array for name, array in vars(trained[task.name].familiarity).items()}
        models[task.name] = _target_model(task, trained[task.name], f"graphs/{number}.onnx", settings)

    def emissions(rows: pd.DataFrame) -> dict[str, np.ndarray]:
        return {name: run_graph(session, layout.matrix(rows))[:, 0].clip(0) for name, session in sessions.items()}

    progress.report("Learning the sensor checks")
    sensors = learn(screened, inputs, settings, emissions)
    envelope = with_evidence(layout.envelope, screened, ambient, emissions)
    unseen = {name: own.unseen for name, own in trained.items()}
    development = _development(read, screened, layout, ambient, settings)
    findings = (
        *development.findings,
        *doubtful_units(screened.development[inputs], roles.gauges),
        *envelope_findings(envelope, development.outlook),
        *model_findings(models, derivations, development, useful, settings),
        *sensors.findings,
    )
    read_later = {*inputs, load, *columns_of(settings.operation.when), *extra_columns(settings)}
    manifest = Manifest(
        made_with={name: version(name) for name in ("pems-toolkit", "scikit-learn", "numpy", "onnxruntime")},
        site=settings.site,
        data=DataSettings(**settings.data.model_dump(include=_LASTING)),
        operation=settings.operation,
        inputs=tuple(inputs),
        input_units={name: units for name, units in read.units.items() if name in read_later},
        load=load,
        ambient=ambient,
        unit_kind=settings.model.unit_kind,
        roles={name: role for name, role in settings.roles.items() if name in read_later},
        features=tasks[0].terms.formulas,
        lags=dict(layout.lags),
        means=dict(layout.means),
        few_inputs_approval=settings.model.few_inputs_approval,
        seed=settings.model.seed,
        targets=models,
        derived={
            name: derived_output(
                name, how, settings, screened.pairs, unseen, models[how.source].validation.holdout_start
            )
            for name, how in derivations.items()
        },
        envelope=envelope,
        sensors=sensors.plain,
        development=replace(development, findings=findings),
    )
    graphs = {models[name].graph: own.graph for name, own in trained.items()}
    members = graphs | {f"{name}.npy": array_bytes(array) for name, array in arrays.items()}

    def with_checks_from(earlier: Screened) -> Model:
        return _frozen(manifest, members, learn(earlier, inputs, settings, emissions))

    progress.report("Estimating the availability")
    model = _frozen(manifest, members, sensors)
    ahead = with_availability(model, read, screened, settings, with_checks_from)
    findings += tuple(availability_findings(model, ahead, screened.development))
    development = replace(development, outlook=ahead, findings=findings)
    return _frozen(replace(manifest, development=development), members, sensors)


def _frozen(manifest: Manifest, members: Mapping[str, bytes], sensors: Learned) -> Model:
    checks = {f"sensors/{name}.npy": array_bytes(array) for name, array in sensors.arrays.items()}
    return Model(sealed(replace(manifest, sensors=sensors.plain), {**members, **checks}))


def _with_inputs(read: Data, history: pd.DataFrame | None, settings: Settings) -> tuple[Data, Settings]:
    """Settings that state the inputs: those that they did, or a choice among those or among all fit columns."""
    candidates, findings = list(settings.model.inputs), list(read.findings)
    if candidates and not settings.model.select_inputs:
        return read, settings
    if not candidates:
        candidates, finding = columns.candidates_in(read, settings)
        findings.append(finding)
    choice = choose_inputs(read, history, candidates, settings)
    return replace(read, findings=(*findings, choice.finding)), choice.applied_to(settings)


def _derivations(inputs: Sequence[str], settings: Settings, layout: Layout) -> dict[str, Derivation]:
    problems, derivations = Problems(), {}
    conditions = {name: list(allowed) for name, allowed in layout.envelope.conditions.items()}
    for name in settings.derived:
        with problems.gathering():
            derivations[name] = derivation_of(name, settings, inputs, conditions)
    problems.raise_any()
    return derivations


def _spread(rows: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, rows - 1, most).astype(int))


def _paired(task: Task, trained: Trained, layout: Layout, frame: pd.DataFrame, load: str) -> dict[str, np.ndarray]:
    """An even sample of the pairs, from which any later report draws its plots."""
    pairs, shown = task.pairs, _spread(len(task.rows), _PAIRED_ROWS)
    conditions = np.zeros((len(shown), len(layout.envelope.conditions)), dtype=np.int8)
    for position, (name, allowed) in enumerate(layout.envelope.conditions.items()):
        codes, keys = condition_keys(pairs.inputs[name].iloc[shown])
        # A fuel burned only while another target's analyser was down is not in the envelope.
        conditions[:, position] = np.array([sorted(allowed).index(key) if key in allowed else 0 for key in keys])[codes]
    return {
        "time": pairs.inputs.index[shown].tz_localize(None).as_unit("us").asi8,
        "inputs": task.rows.x[shown, : len(layout.envelope.ranges)],
        "conditions": conditions,
        "mode": pairs.modes.codes[shown],
        "load": as_paired(frame, frame[load].to_numpy(dtype=float), pairs, timedelta(hours=task.rows.step))[shown],
        "measured": pairs.readings[shown],
        "fitted": values_of(trained.graph, task.terms, task.rows.x[shown]),
        "unseen": trained.unseen[shown],
    }


def _target_model(task: Task, trained: Trained, graph: str, settings: Settings) -> TargetModel:
    pairs = task.pairs
    return TargetModel(
        units=task.target.units or "",
        pollutant=pollutant_of(task.name, settings),
        span=task.target.span,
        standard=task.target.standard,
        graph=graph,
        decimals=decimals_for(pairs.readings),
        interval=trained.interval,
        family=trained.family,
        method=trained.method,
        rows=len(pairs.readings),
        modes={str(mode): int(rows) for mode, rows in pairs.modes.value_counts().items() if rows},
        excluded=pairs.excluded,
        lag_seconds=pairs.lag.total_seconds(),
        validation=trained.validation,
        changes=tuple(regimes.target_changes(task.name, pairs.inputs.index, task.rows)),
        regression=trained.regression,
        reference=trained.reference,
        prior=trained.prior,
    )


def _development(
    read: Data, screened: Screened, layout: Layout, ambient: Sequence[str], settings: Settings
) -> Development:
    files = tuple(
        DataFile(Path(source.name).name, source.path and sha256(source.path), source.rows, source.start, source.timed)
        for source in read.sources
    )
    rows, envelope = screened.development, layout.envelope
    starts = [pairs.inputs.index[0] for pairs in screened.pairs.values()]
    ends = [rows.index[-1], *(pairs.inputs.index[-1] for pairs in screened.pairs.values())]
    hours = len(rows) * screened.interval / timedelta(hours=1)
    return Development(
        start=clock.plain(min(starts)),
        end=clock.plain(max(ends) + screened.interval),
        interval=screened.interval,
        rows=screened.rows,
        files=files,
        excluded_periods=settings.screening.exclude,
        outlook=outlook(rows, screened.interval, settings, envelope, ambient),
        input_changes=tuple(regimes.input_changes(rows, list(envelope.ranges), ambient, hours)),
        findings=(*without_folders(read.findings, [source.path for source in read.sources]), *screened.findings),
    )
