"""`retune`: a new model from an old one and a little fresh reference data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta, tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from certification import Finding
from certification.ps16 import Options, Run
from envelopes import Envelope
from envelopes.definition import ACCEPTABLE_ERROR
from pems.base import clock, names, progress
from pems.base.errors import InputError, count, some
from pems.base.figures import share
from pems.base.files import PathLike, sha256
from pems.base.provenance import without_folders
from pems.compliance.ps16.options import Stated, options_for
from pems.compliance.ps16.pairing import refuse_redated
from pems.modelfile import Model, archive, load_model
from pems.modelfile.manifest import VERSION, DataFile
from pems.modelfile.model import sealed
from pems.modelfile.retuning import Correction, Retuning
from pems.monitoring import Monitor, Monitored
from pems.monitoring.batch import model_units, reading_settings
from pems.monitoring.scales import other_scales
from pems.monitoring.sensors.daily_check import witnesses
from pems.reading import Data, DataLike
from pems.reading.series import read_columns
from pems.records.history import Entry, History, load_history
from pems.settings import Settings
from pems.settings.operation import columns_of
from pems.trend import references
from pems.trend.references import wall
from pems.upkeep import sensor_checks
from pems.upkeep.correction import fit_correction
from pems.upkeep.pairing import pair, refuse_absurd, sound_readings, steady_rows

LEAST_RUNS = 3
# A move of less than this share is not worth a certification test.
_WORTHWHILE = 0.02


def retune(
    model: Model | PathLike,
    data: DataLike | None = None,
    settings: Settings | None = None,
    *,
    relearn_sensors: bool | None = None,
) -> Model:
    """Make a new, uncertified model that keeps the old one's shape and moves as far as fresh evidence goes.

    It needs none of the old training data. No run from before the end of the evidence can certify it (PS-16 8.1).

    Args:
        model: The old model, or its file. It is not changed.
        data: Plant data from after its training, with the analyser in a day or two of them. Rows with no analyser serve
            the sensor checks.
        settings: The unit's settings. If they name a QA history, its runs and readings of this model count too.
        relearn_sensors: Whether to learn the sensor checks afresh from `data`. By default that is done if the old ones
            void much of the data, and either blame no single sensor or the history records a change to the unit.

    Returns:
        The new model. `manifest.retunings[-1]` says what changed, and `write_report` describes it.

    Example:
        ```python
        pems.retune("unit.pems", "later.csv").save("retuned.pems")
        ```
    """
    model, settings = load_model(model), settings or Settings()
    path = settings.qa.history
    history = load_history(path) if path and (path.exists() or data is None) else History()
    if data is None and not path:
        raise InputError("A retune needs reference values. Give plant data with the analyser, or --history.")
    read = None if data is None else _fresh(model, data, settings)
    end = wall(model.manifest.development.end)
    changes = [time for time in references.changes_in(history.standing) if wall(time) >= end]
    recorded = {name: _recorded_runs(model, name, history, settings, _zone(model, read)) for name in model.targets}
    return retuned(model, read, recorded, changes, settings, relearn_sensors)


def retuned(
    model: Model,
    read: Data | None,
    recorded: Mapping[str, pd.DataFrame],
    changes: Sequence[datetime],
    settings: Settings,
    relearn_sensors: bool | None = None,
) -> Model:
    """As `retune`, from data that are read already, and each target's earlier runs as `runs_table` gives them."""
    progress.report("Retuning")
    monitored = Monitor.without_standing(model, settings).run(read) if read else None
    checks = sensor_checks.decide(model, read, monitored, bool(changes), relearn_sensors)
    findings = [*without_folders(read.findings, [source.path for source in read.sources])] if read else []
    runs, corrections = {}, {}
    for name in model.targets:
        fresh = _fresh_runs(model, name, read, monitored, checks, settings, findings) if read and monitored else None
        if len(own := _joined(model, fresh, recorded.get(name))) >= LEAST_RUNS:
            refuse_absurd(name, own["rm"].mean(), own["pems"].mean(), model.outputs[name].units)
            runs[name], corrections[name] = own, fit_correction(model, name, own, changes)
    if not corrections:
        raise InputError(_too_few(model, read, findings))

    zone = _zone(model, read)
    start = clock.plain(clock.on_clock(min(own.index[0] for own in runs.values()), zone))
    end = clock.plain(clock.on_clock(max(own["end"].max() for own in runs.values()), zone))
    if read and checks.relearn:
        end = max(end, clock.plain(read.frame.index[-1] + (read.interval or clock.HOUR)))
    envelope = _widened(model, runs, corrections, end) if checks.trusted else model.envelope
    widened = {n: (old.low, old.high) for n, old in model.envelope.ranges.items() if old != envelope.ranges[n]}
    findings += [*_findings(model, corrections, runs, envelope), *checks.findings]
    retuning = Retuning(model.sha256, start, end, corrections, widened, checks.relearn, tuple(findings))
    new = _sealed(model, retuning, envelope, read)
    return sensor_checks.relearned(new, read, settings) if read and checks.relearn else new


def _zone(model: Model, read: Data | None) -> tzinfo | None:
    return read.frame.index.tz if read else model.manifest.development.end.tzinfo


def _fresh(model: Model, data: DataLike, settings: Settings) -> Data:
    read = read_columns(
        data,
        reading_settings(model, settings),
        numbers=model.inputs,
        words=list(model.envelope.conditions),
        either=[*model.required_columns, *columns_of(settings.screening.analyser_ok)],
        optional=[*model.targets, *witnesses(model)],
    )
    refuse_redated(model, read)
    end, index = model.manifest.development.end, read.frame.index
    later = read.frame[index >= clock.on_clock(end, index.tz)]
    if later.empty:
        raise InputError(
            f"The model has learned from data up to {clock.show(end)}, and these end at {clock.show(index[-1])}. "
            "A retune needs later data; if the files have no times, check --start."
        )
    findings = (*other_scales(model, read, model_units(model)), *read.findings)
    if seen := len(index) - len(later):
        message = (
            f"{count(seen, 'row')} from before the end of the model's own data, {clock.show(end)}, played no part."
        )
        findings += (Finding("seen_rows_left_out", message, severity="note"),)
    return replace(read, frame=later, findings=findings)


def _fresh_runs(
    model: Model,
    target: str,
    read: Data,
    monitored: Monitored,
    checks: sensor_checks.Decision,
    settings: Settings,
    findings: list[Finding],
) -> pd.DataFrame | None:
    frame = read.frame
    if target not in frame or not len(readings := sound_readings(frame, target, settings)):
        return None
    lag = timedelta(seconds=model.manifest.targets[target].lag_seconds)
    # An analyser on a clock of its own adds rows that say nothing of the process.
    logged = frame[list(model.inputs)].notna().any(axis=1).to_numpy()
    usable = steady_rows(model, frame) & ~checks.suspect
    process = frame[list(model.inputs)].assign(pems=monitored.values[target].where(usable).to_numpy())
    paired = pair(target, readings, process[logged], lag, settings)
    findings += paired.findings
    return paired.runs.assign(value=paired.runs["pems"])


def _recorded_runs(
    model: Model, target: str, history: History, settings: Settings, zone: tzinfo | None
) -> pd.DataFrame:
    """This model's runs since its training. An output that is derived from the target errs by the same share."""
    since = wall(model.manifest.development.end)
    for name in (target, *(name for name, own in model.outputs.items() if own.source == target)):
        options = options_for(name, model, settings, Stated())
        entries = [e for e in references.in_units(history.standing, options) if _measures(e, name, options, model)]
        replaced = [e for e in entries if e.certificate and e.certificate.verdict == "pass" and wall(e.start) > since]
        # A test of runs alone names no model, and is this one's until another is certified.
        until = min(
            (wall(e.start) for e in replaced if e.model_sha256 not in (None, model.sha256)), default=datetime.max
        )
        own = [e for e in entries if e.model_sha256 == model.sha256 or (not e.model_sha256 and wall(e.end) < until)]
        if runs := [run for _, run in references.distinct_runs(own, options) if wall(run.start) >= since]:
            break
    table = runs_table(runs, zone)
    return table if name == target else table.assign(value=np.nan)


def _measures(entry: Entry, output: str, options: Options, model: Model) -> bool:
    """An entry that names no output is of the one with its gas, or else of a model's only one in its units."""
    if entry.target:
        return names.key(entry.target) == names.key(output)
    if (own := references.options_of(entry)) and own.pollutant:
        return own.pollutant == options.pollutant
    return [other.units for other in model.outputs.values()].count(options.units) == 1


def runs_table(runs: Sequence[Run], zone: tzinfo | None) -> pd.DataFrame:
    """Recorded runs as `retuned` takes them, by the wall clock of this zone."""
    starts = pd.DatetimeIndex([wall(clock.on_clock(run.start, zone)) for run in runs])
    rows = [(wall(clock.on_clock(run.end, zone)), run.rm, run.pems, run.pems) for run in runs]
    return pd.DataFrame(rows, starts, ["end", "rm", "pems", "value"])


def _joined(model: Model, fresh: pd.DataFrame | None, recorded: pd.DataFrame | None) -> pd.DataFrame:
    """By the wall clock. A recorded run that overlaps the fresh data is taken to be the same readings."""
    parts = [
        own.set_axis(own.index.tz_localize(None)).assign(end=pd.DatetimeIndex(own["end"]).tz_localize(None))
        for own in (fresh, recorded)
        if own is not None and len(own)
    ]
    if len(parts) == 2:
        begun = np.sort(parts[0].index).searchsorted(parts[1]["end"].to_numpy())
        parts[1] = parts[1][begun == np.sort(parts[0]["end"]).searchsorted(parts[1].index.to_numpy(), side="right")]
    if not parts:
        return pd.DataFrame()
    joined = pd.concat([own for own in parts if len(own)]).sort_index(kind="stable")
    return joined.reindex(columns=["end", "rm", "pems", "value", *model.inputs])


def _too_few(model: Model, read: Data | None, findings: Sequence[Finding]) -> str:
    message = (
        f"A retune needs {LEAST_RUNS} or more runs of {some(list(model.targets))} from after the model's own data. "
    )
    if not read:
        return message + "The QA history has too few of this model. Give plant data with the analyser's column too."
    if not any(name in read.frame for name in model.targets):
        return message + "The data have no such column. Add the analyser's readings under that name, or give --history."
    return " ".join([message + "Give more.", *(f.message for f in findings if f.code == "readings_left_out")])


def _corrected(model: Model, correction: Correction, runs: pd.DataFrame) -> pd.Series:
    inputs = {name: runs[name].to_numpy(dtype=float) for name in model.inputs}
    return pd.Series(correction.apply(runs["pems"].to_numpy(dtype=float), inputs), runs.index)


def _widened(
    model: Model, runs: Mapping[str, pd.DataFrame], corrections: Mapping[str, Correction], end: datetime
) -> Envelope:
    """6.1.2: a range moves out to the fresh runs beyond it, if every target was measured there and is right."""

    def reach(name: str, edge: float, outward: int) -> float:
        reached = []
        for target in model.targets:
            beyond = runs[target][outward * (runs[target][name] - edge) > 0] if target in runs else []
            if len(beyond) < LEAST_RUNS:
                return edge
            beyond = pd.DataFrame(beyond)
            error = (_corrected(model, corrections[target], beyond) - beyond["rm"]).abs()
            acceptable = ACCEPTABLE_ERROR * beyond["rm"].abs()
            if error.mean() > acceptable.mean():
                return edge
            # One wild reading of the input must not set the range, so the farthest run has to be right too.
            reached.append((outward * beyond[name][error <= acceptable]).max())
        return outward * max(outward * edge, float(f"{min(reached):.6g}"))

    ranges = dict(model.envelope.ranges)
    for name, old in ranges.items():
        seen = model.envelope.evidence[name]
        # A range that was stated narrower than the data was meant as a limit.
        low = reach(name, old.low, -1) if old.low <= seen.minimum else old.low
        high = reach(name, old.high, 1) if old.high >= seen.maximum else old.high
        if old.basis != "unsupported" and (low, high) != (old.low, old.high):
            reference = "; ".join(filter(None, [old.reference, f"the paired data of the retune to {end.date()}"]))
            ranges[name] = replace(old, low=low, high=high, reference=reference)
    return replace(model.envelope, ranges=ranges)


def _findings(
    model: Model, corrections: Mapping[str, Correction], runs: Mapping[str, pd.DataFrame], envelope: Envelope
) -> Iterator[Finding]:
    if unchanged := [name for name in model.targets if name not in corrections]:
        message = f"There are too few fresh reference values of {some(unchanged)}, which the new model gives as before."
        yield Finding("target_not_retuned", message, severity="note")
    for name, own in corrections.items():
        level = abs(own.reference) or 1.0
        if abs(own.after - own.reference) > ACCEPTABLE_ERROR * level:
            message = (
                f"On the last visit the new {name} still reads {share(abs(own.after - own.reference) / level, 0)} "
                f"{'high' if own.after > own.reference else 'low'}: {count(own.runs, 'run')} on "
                f"{count(own.visits, 'visit')} cannot show that all of the error will last. If the unit was changed, "
                "enter that with `pems record process-change`. Else take more readings some days later, and retune "
                "the old model again with both."
            )
            yield Finding("error_remains", message)
        elif own.error_after > 2 * ACCEPTABLE_ERROR * level:
            message = (
                f"The new {name} is right on average, but single runs are {share(own.error_after / level, 0)} off. The "
                "old shape may no longer fit: rehearse it, and if it fails, train a new model."
            )
            yield Finding("shape_changed", message)
        elif abs(own.gain - 1) < _WORTHWHILE and own.error_before - own.error_after < _WORTHWHILE * level:
            message = (
                f"The evidence moves {name} by under {share(_WORTHWHILE, 0)}. If the old model is still certified, "
                "that is not worth a new certification test."
            )
            yield Finding("little_changed", message, severity="note")
    outside = [
        name
        for name, limits in envelope.ranges.items()
        if any(((own[name] < limits.low) | (own[name] > limits.high)).sum() >= LEAST_RUNS for own in runs.values())
    ]
    if outside:
        message = (
            f"The fresh data go beyond the range of {some(outside)}, which stays, since they do not show the new model "
            "to be right there or the range was stated as a limit. To cover that operation, train a new model."
        )
        yield Finding("range_not_widened", message, "PS-16 6.1.2")


def _sealed(model: Model, retuning: Retuning, envelope: Envelope, read: Data | None) -> Model:
    """The evidence becomes development data, which is what bars it from a certification test."""
    old = model.manifest
    files = tuple(
        DataFile(Path(source.name).name, source.path and sha256(source.path), source.rows, source.start, source.timed)
        for source in (read.sources if read else ())
    )
    development = replace(old.development, end=retuning.end, files=(*old.development.files, *files))
    manifest = replace(
        old, version=VERSION, envelope=envelope, development=development, retunings=(*old.retunings, retuning)
    )
    members = archive.unpack(model.content)
    del members["manifest.json"]
    return Model(sealed(manifest, members))
