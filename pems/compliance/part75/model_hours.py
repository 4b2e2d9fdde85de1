"""The hourly values of a model, and of an analyser that the process data record."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from certification import Finding
from envelopes.definition import condition_key
from pems.base import clock, names
from pems.base.errors import InputError
from pems.compliance.part75.hourly import Hours, averaged, described, measured, one_row_a_time, paths_of
from pems.compliance.part75.hours_file import check_units
from pems.compliance.ps16.pairing import refuse_redated
from pems.modelfile import Model
from pems.monitoring import Monitor
from pems.monitoring.averages import Correction
from pems.monitoring.batch import read_for, reading_settings
from pems.reading import Data, DataLike
from pems.reading.series import read_columns
from pems.settings import Settings
from pems.settings.operation import columns_of, is_false


def predicted_hours(model: Model, target: str, source: DataLike, settings: Settings, named: Mapping[str, str]) -> Hours:
    """`named` has further columns to take from the data, by role. No bias factor is applied."""
    data = one_row_a_time(read_for(model, source, settings))
    refuse_redated(model, data)
    monitored = Monitor.without_standing(model, settings).run(data)
    values, interval = monitored.values, data.interval or model.manifest.development.interval
    status = values.get(f"{target}_status", values["status"]).to_numpy(dtype=object)
    # Being certified is what this test is for.
    status[status == "uncertified"] = "ok"
    if "reconciled" in values:
        # 75.41(a)(7): an input that was replaced by its estimate is substitute data.
        status[(status == "ok") & (values["reconciled"].astype(object).fillna("") != "").to_numpy()] = "sensor_fault"
    rows = data.frame.assign(**{name: values[name].to_numpy() for name in model.targets})
    hours = averaged(values[target], status, interval, outputs={"value": model.outputs[target]}, process=rows).rename(
        columns={"value": "pems"}
    )
    findings = [*monitored.findings, *_lost_rows(status)]

    fuels = [name for name in model.envelope.conditions if "fuel" in names.words(name)]
    usual = {"load": model.manifest.operation.load, "fuel": fuels[0] if fuels else None}
    if columns := {role: name for role, name in (usual | dict(named)).items() if name}:
        further = _further_columns(model, source, settings, columns)
        columns = {role: name for role, name in columns.items() if name in further.frame}
        off = pd.Series(status == "unit_off", values.index).reindex(further.frame.index, fill_value=False).to_numpy()
        hours = hours.assign(**described(further.frame, off, columns))
        if "cems" in columns:
            check_units(further, [columns["cems"]], model.outputs[target].units)
            checks = _calibrations(further, settings)
            hours["cems"] = measured(further.frame[columns["cems"]], off, interval, checks)["value"]
        findings += further.findings
    return Hours(hours, tuple(dict.fromkeys(findings)), paths_of(data))


def _further_columns(model: Model, source: DataLike, settings: Settings, columns: Mapping[str, str]) -> Data:
    cems = [columns["cems"]] if "cems" in columns else []
    if set(cems) & set(model.inputs):
        raise InputError(f"{cems[0]!r} is one of the model's inputs. Name the analyser's column with --cems-column.")
    data = read_columns(
        source,
        reading_settings(model, settings),
        numbers=cems,
        words=[columns[role] for role in ("level", "fuel") if role in columns],
        either=[model.inputs[0], *columns_of(settings.screening.analyser_ok if cems else None)],
        optional=[columns["load"]] if "load" in columns else [],
    )
    return one_row_a_time(data)


def _calibrations(data: Data, settings: Settings) -> Iterator[Correction]:
    """The periods in which the analyser's own status says that it was not measuring the stack."""
    edges = np.diff(is_false(settings.screening.analyser_ok, data.frame).astype(int), prepend=0, append=0)
    index, step = data.frame.index, data.interval or clock.HOUR
    for first, stop in zip(np.flatnonzero(edges > 0), np.flatnonzero(edges < 0), strict=True):
        yield Correction("maintenance", index[first], index[stop - 1] + step)


def _lost_rows(status: np.ndarray) -> Iterator[Finding]:
    counts = pd.Series(status).value_counts().drop(["ok", "unit_off"], errors="ignore")
    if len(counts):
        message = f"Rows with no valid PEMS value: {', '.join(f'{n:,} {name}' for name, n in counts.items())}."
        yield Finding(
            "pems_rows_invalid", message + " `pems predict` gives each one's reason.", "40 CFR 60.13(h)(2)", "note"
        )


def joined(recorded: Hours, predicted: Hours) -> Hours:
    """The hours file's level and fuel prevail, but no claim that takes hours out of a test against the process data."""
    own, other = recorded.frame, predicted.frame
    if (own.index.tz is None) != (other.index.tz is None):
        raise InputError(
            "Only one of the hours file and the process data has a time zone. State the plant's with --timezone."
        )
    own = own.tz_convert(other.index.tz) if other.index.tz else own
    frame = own.join(other.drop(columns=own.columns.intersection(other.columns)), how="outer")
    shown, findings = other.reindex(frame.index), [*recorded.findings, *predicted.findings]
    if "operating" in own:
        # A valid PEMS hour shows that the unit ran; a gap in the process data does not.
        ran = frame["operating"].eq(False) & shown["pems"].notna()
        frame["operating"] = frame["operating"].astype(object).where(frame["operating"].notna(), shown["operating"])
        frame.loc[ran, "operating"] = True
        findings += _refuted(ran, "running_while_off", "are marked as not operating", "They count as operating.")
    if "load" in own and "load" in other:
        frame["load"] = shown["load"]
    if "fuel" in own and "fuel" in other:
        stated, seen = (each["fuel"].astype(object).map(condition_key, na_action="ignore") for each in (frame, shown))
        # The two may spell a fuel differently, so each fuel of the process data takes the file's usual name for it.
        usual = frame["fuel"].astype(object).groupby(seen).agg(lambda own: next(iter(own.mode()), None))
        meant = seen.map(usual)
        other_fuel = stated.notna() & meant.notna() & (stated != meant.map(condition_key, na_action="ignore"))
        frame["fuel"] = frame["fuel"].astype(object).mask(other_fuel, meant)
        findings += _refuted(
            other_fuel, "fuel_differs", "name another fuel", "They count for the fuel that was burned."
        )
    return Hours(frame, tuple(findings), (*recorded.paths, *predicted.paths))


def _refuted(hours: pd.Series, code: str, claim: str, outcome: str) -> Iterator[Finding]:
    if hours.any():
        message = (
            f"In the hours file {int(hours.sum()):,} hours {claim}, against the process data; the first is "
            f"{clock.show(hours.idxmax())}. {outcome}"
        )
        yield Finding(code, message, "40 CFR 75.41(a)(6)")


def after_training(hours: Hours, model: Model) -> Hours:
    """Hours that the model learned from, or that came before those, would flatter it."""
    end = clock.on_clock(model.manifest.development.end, hours.frame.index.tz)
    if not (early := hours.frame.index < end).any():
        return hours
    if early.all():
        raise InputError(
            f"The model's training data end at {clock.show(end)}, and every hour is earlier. Give later data, or "
            "correct --start."
        )
    message = f"The first {early.sum():,} hours were left out: the model's training data end at {clock.show(end)}."
    return replace(
        hours, frame=hours.frame[~early], findings=(*hours.findings, Finding("training_hours_left_out", message))
    )
