"""`train`: from plant data to a frozen model."""

import math
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

import envelopes
from certification import Finding
from certification.units import canonical_pollutant, gas_named_in
from envelopes.definition import condition_key
from pems import clock, progress
from pems.errors import InputError
from pems.files import sha256
from pems.modelfile import Model
from pems.modelfile.archive import array_bytes
from pems.modelfile.features import feature_matrix, feature_names
from pems.modelfile.manifest import DataFile, Development, Manifest, TargetModel
from pems.modelfile.model import open_graph, run_graph, sealed
from pems.reading import Data, DataLike
from pems.screening import Pairs, Screened, screen
from pems.sensor_checks.learning import extra_columns, learn
from pems.settings import DataSettings, Settings, Target, updated
from pems.training.columns import ambient_inputs, read_for_training, require_three
from pems.training.selection import Trained, train_target

_KNOWN_ANSWERS = 64
_PAIRED_ROWS = 4_000
_DIGITS = 8
# These describe the plant and not one export, so later data are read with them too.
_LASTING = {"aliases", "timezone", "clock", "missing_values"}


def train(
    data: DataLike,
    settings: Settings | None = None,
    *,
    targets: Mapping[str, str] | None = None,
    inputs: Sequence[str] | None = None,
) -> Model:
    """Screen the data, train a model for each target, derive the envelope and the sensor checks, and freeze it all.

    `targets` maps each analyser column to its units. Both keywords override `settings`.
    """
    changes = {
        "targets": {name: {"units": units} for name, units in (targets or {}).items()},
        "model": {"inputs": inputs},
    }
    settings = updated(settings or Settings(), changes)
    read, inputs = read_for_training(data, settings)
    screened = screen(read.frame, inputs, settings, extra_columns(settings))
    idle = sum(finding.code in ("constant_input", "duplicate_input") for finding in screened.findings)
    require_three(len(inputs) - idle, settings, " that vary and are not copies of another")
    envelope = _envelope(screened.development, inputs, settings)

    known = feature_matrix(_spread(screened.development, _KNOWN_ANSWERS), inputs, envelope.conditions)
    arrays, graphs, models = {"known/features": known}, {}, {}
    for number, (name, pairs) in enumerate(screened.pairs.items()):
        x = feature_matrix(pairs.inputs, inputs, envelope.conditions)
        trained = train_target(name, x, feature_names(inputs, envelope.conditions), pairs, settings.model)
        models[name] = _target_model(name, settings.targets[name], f"graphs/{number}.onnx", trained, pairs)
        graphs[models[name].graph], session = trained.graph, open_graph(trained.graph)
        arrays[f"known/answers-{number}"] = run_graph(session, known)
        shown = _spread(pd.Series(np.arange(len(x))), _PAIRED_ROWS).to_numpy()
        arrays[f"paired-{number}/time"] = pairs.inputs.index[shown].tz_localize(None).asi8
        arrays[f"paired-{number}/inputs"] = x[shown, : len(inputs)]
        arrays[f"paired-{number}/conditions"] = (
            np.array(
                [
                    [sorted(a).index(condition_key(v)) for v in pairs.inputs[c].iloc[shown]]
                    for c, a in envelope.conditions.items()
                ],
                dtype=np.int8,
            )
            .reshape(-1, len(shown))
            .T
        )
        arrays[f"paired-{number}/mode"] = pairs.modes.codes[shown]
        arrays[f"paired-{number}/measured"] = pairs.readings[shown]
        arrays[f"paired-{number}/fitted"] = run_graph(session, x[shown])[:, 0]
        arrays[f"paired-{number}/unseen"] = trained.unseen[shown]

    progress.report("Learning the sensor checks")
    sessions = {name: open_graph(graphs[model.graph]) for name, model in models.items()}

    def emissions(rows: pd.DataFrame) -> dict[str, np.ndarray]:
        features = feature_matrix(rows, inputs, envelope.conditions)
        return {name: run_graph(session, features)[:, 0] for name, session in sessions.items()}

    sensors = learn(screened, inputs, settings, emissions)
    arrays |= {f"sensors/{name}": array for name, array in sensors.arrays.items()}
    manifest = Manifest(
        made_with={name: version(name) for name in ("pems-toolkit", "scikit-learn", "numpy", "onnxruntime")},
        site=settings.site,
        data=DataSettings(**settings.data.model_dump(include=_LASTING)),
        operation=settings.operation,
        inputs=tuple(inputs),
        input_units={name: units for name, units in read.units.items() if name in inputs},
        ambient=ambient_inputs(inputs, settings),
        features={},
        few_inputs_approval=settings.model.few_inputs_approval,
        seed=settings.model.seed,
        targets=models,
        envelope=envelope,
        sensors=sensors.plain,
        development=_development(
            read, screened, settings, [*_findings(envelope, models, len(inputs) - idle), *sensors.findings]
        ),
    )
    return Model(sealed(manifest, graphs | {f"{name}.npy": array_bytes(array) for name, array in arrays.items()}))


def _spread(rows: pd.DataFrame, most: int) -> pd.DataFrame:
    return rows.iloc[np.unique(np.linspace(0, len(rows) - 1, most).astype(int))]


def _envelope(development: pd.DataFrame, inputs: Sequence[str], settings: Settings) -> envelopes.Envelope:
    stated = {}
    for name, given in settings.envelope.ranges.items():
        low = float(development[name].min()) if given.low is None else given.low
        high = float(development[name].max()) if given.high is None else given.high
        if low > high:
            raise InputError(f"The range stated for {name} would run from {low:g} to {high:g}. Check its units.")
        basis: envelopes.definition.Basis = (
            "unsupported" if given.basis == "certification" else given.basis or "development"
        )
        stated[name] = envelopes.Range(low, high, basis, given.reference)
    conditions = {name: values or None for name, values in settings.envelope.conditions.items()}
    try:
        envelope = envelopes.derive(development, inputs, stated=stated, conditions=conditions)
    except ValueError as error:
        raise InputError(str(error)) from None
    for name, allowed in envelope.conditions.items():
        if len(allowed) > 50:
            raise InputError(
                f"The condition {name} has {len(allowed):,} different values; the limit is 50. Make it an input."
            )
    return envelope


def _target_model(name: str, target: Target, graph: str, trained: Trained, pairs: Pairs) -> TargetModel:
    typical = float(np.abs(pairs.readings).mean()) or 1.0
    return TargetModel(
        units=target.units or "",
        pollutant=canonical_pollutant(target.pollutant) if target.pollutant else gas_named_in(name),
        span=target.span,
        standard=target.standard,
        graph=graph,
        decimals=_DIGITS - 1 - math.floor(math.log10(typical)),
        family=trained.family,
        method=trained.method,
        rows=len(pairs.readings),
        modes={str(mode): int(rows) for mode, rows in pairs.modes.value_counts().items() if rows},
        excluded=pairs.excluded,
        lag_seconds=pairs.lag.total_seconds(),
        validation=trained.validation,
        regression=trained.regression,
    )


def _development(read: Data, screened: Screened, settings: Settings, findings: list[Finding]) -> Development:
    files = tuple(
        DataFile(Path(source.name).name, source.path and sha256(source.path), source.rows, source.start, source.timed)
        for source in read.sources
    )
    starts = [pairs.inputs.index[0] for pairs in screened.pairs.values()]
    ends = [screened.development.index[-1], *(pairs.inputs.index[-1] for pairs in screened.pairs.values())]
    return Development(
        start=clock.plain(min(starts)),
        end=clock.plain(max(ends) + screened.interval),
        interval=screened.interval,
        rows=screened.rows,
        files=files,
        excluded_periods=settings.screening.exclude,
        findings=(*(_without_folders(finding, read) for finding in read.findings), *screened.findings, *findings),
    )


def _without_folders(finding: Finding, read: Data) -> Finding:
    """The same data must give the same file wherever they lie, and a report should not show private paths."""
    message = finding.message
    for source in read.sources:
        message = message.replace(source.name, Path(source.name).name)
    return Finding(finding.code, message, finding.clause, finding.severity)


def _findings(envelope: envelopes.Envelope, models: Mapping[str, TargetModel], inputs: int) -> Iterator[Finding]:
    if inputs < 3:
        yield Finding("few_inputs", "The model has fewer than three inputs, under a declared approval.", "PS-16 6.1.1")
    for name, limits in envelope.ranges.items():
        seen = envelope.evidence[name]
        if limits.basis == "unsupported":
            message = (
                f"The range of {name} is not supported by development data or by a stated basis and reference, "
                "so the certificate will limit it to the range seen in the certification test."
            )
            yield Finding("range_unsupported", message, "PS-16 6.1.2")
        elif limits.low < seen.minimum or limits.high > seen.maximum:
            message = (
                f"The range of {name}, {limits.low:g} to {limits.high:g}, is wider than the development data "
                f"({seen.minimum:g} to {seen.maximum:g}). Beyond them it rests on: {limits.reference}."
            )
            yield Finding("range_beyond_data", message, "PS-16 6.1.2", "note")
    for name, model in models.items():
        if (r := model.validation.holdout.r) is None or r < 0.8:
            shown = "undefined" if r is None else f"{r:.2f}"
            message = (
                f"On its held-out period the {name} model's correlation with the analyser is {shown}; PS-16 asks for "
                "0.8 in the stack test."
            )
            yield Finding("weak_validation", message, "PS-16 13.4")
