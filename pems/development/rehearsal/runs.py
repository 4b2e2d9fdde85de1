"""Every run that a stack tester could have made in a stretch of plant data."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from certification import Finding
from pems.base import clock
from pems.base.errors import InputError, count
from pems.compliance.ps16.pairing import refuse_redated
from pems.development.screening import screen
from pems.modelfile import Model
from pems.modelfile.features import MICROSECOND
from pems.monitoring import Monitor
from pems.monitoring.batch import reading_settings
from pems.monitoring.sensors.daily_check import witnesses
from pems.reading import Data, DataLike
from pems.reading.series import read_columns
from pems.settings import Settings, Target
from pems.settings.model import EnvelopeSettings
from pems.settings.operation import columns_of

# A window is taken for a run only if this share of its rows is there.
_WHOLE = 0.9
# A run with any of these cannot be used in a real test either.
_BARRING = ("unit_off", "out_of_envelope")


def analysers_of(model: Model, output: str) -> list[str]:
    own = model.outputs[output]
    return [own.source or output, *filter(None, [own.diluent])]


def unseen_data(model: Model, data: DataLike, output: str, load: str, settings: Settings) -> Data:
    """Without any rows from the time of the training data, or before."""
    read = read_columns(
        data,
        reading_settings(model, settings),
        numbers=list(dict.fromkeys([*model.inputs, *analysers_of(model, output), load])),
        words=list(model.envelope.conditions),
        either=[*model.required_columns, *columns_of(settings.screening.analyser_ok)],
        optional=witnesses(model),
    )
    refuse_redated(model, read)
    end = model.manifest.development.end
    later = read.frame[read.frame.index >= clock.on_clock(end, read.frame.index.tz)]
    if later.empty:
        raise InputError(
            f"The model was trained on data up to {clock.show(end)}, and these end at "
            f"{clock.show(read.frame.index[-1])}. "
            "A rehearsal needs later data; if the files have no times, check --start."
        )
    findings = read.findings
    if seen := len(read.frame) - len(later):
        message = f"{count(seen, 'row')} from before the end of training, {clock.show(end)}, played no part."
        findings += (Finding("seen_rows_left_out", message, "PS-16 8.1", "note"),)
    return replace(read, frame=later, findings=findings)


def possible_runs(model: Model, data: Data, output: str, load: str, settings: Settings) -> pd.DataFrame:
    """Back-to-back windows as long as the rule's run, or of one row if rows are longer, that are fit to be runs.

    The columns are start, end, rm, pems, and the load's mean, least and greatest.
    """
    frame, rm = data.frame, _reference(model, data.frame, output, settings)
    values = Monitor.without_standing(model, settings).run(data).values
    interval = data.interval or model.manifest.development.interval
    read_step = max(clock.usual_step(rm.index) or interval, interval)
    run = timedelta(minutes=max(settings.certification.rule.run_minutes(), 1))
    length = read_step * -(-run // read_step)

    def windows(times: pd.DatetimeIndex) -> np.ndarray:
        return (times.asi8 - rm.index.asi8[0] + interval // MICROSECOND // 4) // (length // MICROSECOND)

    process = pd.DataFrame({"pems": values[output], "load": frame[load], "barred": values["status"].isin(_BARRING)})
    runs = process.groupby(windows(frame.index)).agg(
        pems=("pems", "mean"),
        rows=("pems", "count"),
        barred=("barred", "any"),
        load=("load", "mean"),
        least=("load", "min"),
        greatest=("load", "max"),
    )
    runs = runs.join(rm.groupby(windows(rm.index)).agg(rm="mean", readings="count"))
    whole = (runs["rows"] >= _WHOLE * (length // interval)) & (runs["readings"] >= _WHOLE * (length // read_step))
    runs = runs[whole & ~runs["barred"]].dropna()
    starts = rm.index[0] + runs.index.to_numpy() * pd.Timedelta(length)
    return runs[["rm", "pems", "load", "least", "greatest"]].assign(start=starts, end=pd.DatetimeIndex(starts) + length)


def _reference(model: Model, frame: pd.DataFrame, output: str, settings: Settings) -> pd.Series:
    """The analyser in normal operation, screened and moved back by its lag as in training.

    Outliers stay: a stack tester's analyser would have seen them too.
    """
    names, manifest = analysers_of(model, output), model.manifest
    lags = {name: timedelta(seconds=manifest.targets[name].lag_seconds) for name in names}
    stated = settings.model_copy(
        update={
            "targets": {name: Target(lag=lag if lag >= timedelta(0) else None) for name, lag in lags.items()},
            "operation": manifest.operation,
            "envelope": EnvelopeSettings(conditions=dict.fromkeys(model.envelope.conditions, ())),
            "screening": settings.screening.model_copy(update={"keep": (*settings.screening.keep, "outlier")}),
        }
    )
    try:
        pairs = screen(frame, model.inputs, stated).pairs
    except InputError as error:
        raise InputError(
            "These data are too few to rehearse on, after the screening that training uses.", *error.problems
        ) from None
    source = pairs[names[0]]
    index, readings = source.inputs.index, {names[0]: source.readings}
    for name in names[1:]:
        readings[name] = (
            pd.Series(pairs[name].readings, pairs[name].inputs.index).groupby(level=0).mean().reindex(index).to_numpy()
        )
    values = (
        manifest.derived[output].derivation.apply(readings, source.inputs)
        if output in manifest.derived
        else source.readings
    )
    rm = pd.Series(values, index)[source.modes == "normal"].dropna()
    if rm.empty:
        raise InputError(f"These data have no reading of {output} in normal operation. Give a longer period.")
    return rm
