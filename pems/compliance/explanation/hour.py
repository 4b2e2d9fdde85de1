"""One hour's explanation, from what either source knows of it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

import envelopes
from certification import Finding
from certification.ps16.runs import period_of
from envelopes import Envelope
from pems.base import clock
from pems.base.errors import count
from pems.base.results import Shown
from pems.compliance.explanation.contributions import contributions, medians
from pems.modelfile import Model
from pems.monitoring.assurance import envelope_under
from pems.monitoring.averages import Averages
from pems.monitoring.averages.hourly import diluted_outputs
from pems.monitoring.averages.turbines import outside_in_words
from pems.plant_db.alarms import Alarm
from pems.plant_db.causes import NOT_LOST, of_output
from pems.plant_db.logbook.log import LogEntry
from pems.records.certificate import Certificate
from pems.records.timeline import Timeline
from pems.settings import Settings, Site

# The recorded values are rounded, so the model's are taken to match them within this share.
_REPRODUCED_WITHIN = 1e-3


@dataclass(frozen=True)
class ExplainedInput:
    """Its readings while the unit ran, against its range in the envelope and its `median` in training.

    A fuel or mode has the values `seen` and `allowed` instead. `outside` and `missing` count samples.
    """

    units: str | None
    missing: int
    outside: int
    mean: float | None = None
    least: float | None = None
    most: float | None = None
    low: float | None = None
    high: float | None = None
    median: float | None = None
    seen: tuple[str, ...] = ()
    allowed: tuple[str, ...] = ()


@dataclass(frozen=True)
class CertificateInForce:
    sha256: str
    tested: datetime
    effective_from: datetime
    purpose: str
    bias_factor: float


@dataclass(frozen=True)
class ExplainedOutput:
    """`value` is `raw` times `bias_factor`, and is None unless the hour is valid; `indicative` is of any values.

    `raw` is the `baseline`, the model's value at the inputs' medians, plus the `contributions` and a `remainder`. That
    comes of earlier readings in a model with lags, of reconciled inputs, and of taking 60 samples for a busier hour.
    `points` counts the valid samples in each quarter of the hour.
    """

    units: str
    value: float | None
    indicative: float | None
    raw: float | None
    bias_factor: float
    status: str
    why: str
    cause: str | None
    sensor: str | None
    points: tuple[int, ...]
    baseline: float | None
    contributions: dict[str, float]
    remainder: float | None
    certificate: CertificateInForce | None
    audit_before: LogEntry | None
    audit_after: LogEntry | None


@dataclass(frozen=True)
class Window:
    """A limit's window that ends with the hour, or with its day or block."""

    output: str
    measure: str
    average: float | None
    limit: float
    exceeds: bool
    parameters_outside: str = ""


@dataclass(frozen=True)
class Explanation(Shown):
    """The hour from `start`. `sensors` has its day's evaluation, which is still to come if it is `provisional`."""

    site: Site
    start: datetime
    end: datetime
    status: str
    provisional: bool
    operating_minutes: float
    samples: int
    model_sha256: str
    outputs: dict[str, ExplainedOutput]
    inputs: dict[str, ExplainedInput]
    limits: dict[str, Window]
    sensors: tuple[dict[str, Any], ...]
    entries: tuple[LogEntry, ...]
    alarms: tuple[Alarm, ...]
    findings: tuple[Finding, ...]


@dataclass(frozen=True)
class Known:
    """What a source knows of the hour, which is the first of `averages`.

    `values` has its samples' results, with `set_aside` for those under a correction. `process` has their inputs, and
    those of as long before as the model remembers. `tests` are all of the QA history's.
    """

    site: Site
    averages: Averages
    values: pd.DataFrame
    process: pd.DataFrame
    model: Model
    certificates: Sequence[Certificate]
    settings: Settings
    sensors: Sequence[dict[str, Any]]
    entries: Sequence[LogEntry]
    tests: Sequence[tuple[str | None, LogEntry]]
    alarms: Sequence[Alarm] = ()
    findings: Sequence[Finding] = ()


def explained(known: Known) -> Explanation:
    hour, model, findings = known.averages.hours.iloc[0], known.model, list(known.findings)
    start, rows = hour.name, known.process.reindex(known.values.index)
    raw = model.raw_values(known.process, known.process.index.as_unit("us").asi8) if len(rows) else {}
    timeline = Timeline(None, known.settings, known.certificates, zone=start.tz, models=[model])
    outputs = {}
    for name in (name for name in model.outputs if f"{name}_status" in hour):
        again = pd.Series(raw[name][:, 0] if raw else np.nan, known.process.index).reindex(rows.index)
        outputs[name] = _output(known, name, rows, again, timeline, findings)
    if provisional := bool(hour.get("provisional", False)):
        findings.append(Finding("provisional_hours", "This day's sensor evaluation is still to come.", "PS-16 9.2"))
    running = rows[(known.values["status"] != "unit_off").to_numpy()]
    return Explanation(
        *(known.site, clock.plain(start), clock.plain(start + clock.HOUR), str(hour["status"]), provisional),
        *(float(hour["operating_minutes"]), len(rows), model.sha256, outputs),
        dict(_inputs(model, envelope_under(model, known.certificates), running)),
        dict(_windows(known.averages, start)),
        *(tuple(known.sensors), tuple(known.entries), tuple(known.alarms), tuple(findings)),
    )


def _output(
    known: Known, name: str, rows: pd.DataFrame, again: pd.Series, timeline: Timeline, findings: list[Finding]
) -> ExplainedOutput:
    """`again` has the model's values as computed now from the inputs."""
    hours, values, model = known.averages.hours, known.values, known.model
    hour, start, status = hours.iloc[0], hours.index[0], str(hours[f"{name}_status"].iloc[0])
    valid = (values.get(f"{name}_status", values["status"]) == "ok") & ~values["set_aside"] & values[name].notna()
    used = (valid if status == "ok" else (values["status"] != "unit_off") & values[name].notna()).to_numpy()
    value, indicative = _number(hour[name]), _number(hour[f"{name}_indicative"])
    recorded, computed = _number(values[name][used].mean()), _number(again[used].mean())
    certificate = timeline.certificate(timeline.at(name, start, model.sha256))
    factor = certificate.bias_factor if certificate else 1.0
    if (
        recorded
        and computed
        and not ("reconciled" in values and (values["reconciled"].astype(object).fillna("") != "").any())
    ):
        # The QA history may have decided otherwise than the certificates alone do, and the record shows how.
        others = [each for each in known.certificates if each.target == name and each.verdict == "pass"]
        certificate = min(
            [certificate, None, *others], key=lambda c: abs(computed * (c.bias_factor if c else 1) - recorded)
        )
        factor = certificate.bias_factor if certificate else 1.0
        if abs(computed * factor / recorded - 1) > _REPRODUCED_WITHIN:
            message = (
                f"From the recorded inputs this model gives {name} as {computed * factor:.6g}, not {recorded:.6g}."
            )
            findings.append(Finding("not_reproduced", message))
    raw = None if (shown := indicative if value is None else value) is None else shown / factor
    baseline, credits = contributions(model, rows[used], name)
    quarters = ((values.index[valid.to_numpy()] - start) // (clock.HOUR / 4)).to_numpy(dtype=int)
    points = tuple(np.bincount(quarters, minlength=4).tolist())
    cause, sensor, reason = (str(of_output(hours, name, part).iloc[0]) for part in ("cause", "sensor", "reason"))
    audits = [test for target, test in known.tests if target in (None, name, model.outputs[name].source)]
    ended = sorted(((clock.on_clock(test.end, start.tz), test) for test in audits), key=lambda each: each[0])
    return ExplainedOutput(
        *(model.outputs[name].units, value, indicative, raw, factor, status),
        *(_why(name, status, reason, points, known), cause or None, sensor or None, points, baseline, credits),
        None if raw is None or baseline is None else raw - baseline - sum(credits.values()),
        _in_force(certificate) if certificate else None,
        next((test for end, test in reversed(ended) if end <= start), None),
        next((test for end, test in ended if end > start), None),
    )


def _why(name: str, status: str, reason: str, points: Sequence[int], known: Known) -> str:
    if status == "unit_off":
        return "The unit did not run, so the hour is neither valid nor downtime."
    if status not in NOT_LOST:
        what = status.replace("_", " ") + (f" ({reason})" if reason else "")
        return f"The hour has no valid average by 60.13(h)(2): {what}."
    mean = f"The value is the mean of {count(sum(points), 'valid sample')}."
    if how := diluted_outputs(known.model.outputs).get(name):
        mean = f"The value comes from the mean {how.source} and {how.diluent} of {count(sum(points), 'valid sample')}."
    if any(entry.what == "Maintenance or QA" and not entry.withdrawn for entry in known.entries):
        return (
            f"With maintenance or QA in it, the hour needs two valid points 15 minutes apart (60.13(h)(2)(iii)). {mean}"
        )
    if all(points):
        return f"Each quarter of the hour has a valid point (60.13(h)(2)(i)). {mean}"
    return f"Each quarter of the hour in which the unit ran is covered by a valid point (60.13(h)(2)(ii)). {mean}"


def _in_force(certificate: Certificate) -> CertificateInForce:
    tested, purpose = period_of(certificate.result.runs)[1], certificate.result.options.purpose
    return CertificateInForce(certificate.sha256, tested, certificate.effective_from, purpose, certificate.bias_factor)


def _inputs(model: Model, envelope: Envelope, rows: pd.DataFrame) -> Iterator[tuple[str, ExplainedInput]]:
    outside, usual = envelopes.outside(envelope, rows), medians(model)
    for name in model.feature_names_in_:
        column = rows[name]
        counts = model.manifest.input_units.get(name), int(column.isna().sum()), int(outside[name].sum())
        if limits := envelope.ranges.get(name):
            mean, least, most = (_number(figure) for figure in (column.mean(), column.min(), column.max()))
            yield name, ExplainedInput(*counts, mean, least, most, limits.low, limits.high, usual[name])
        else:
            seen = tuple(map(str, column.dropna().unique()))
            yield name, ExplainedInput(*counts, seen=seen, allowed=tuple(envelope.conditions[name]))


def _windows(averages: Averages, start: pd.Timestamp) -> Iterator[tuple[str, Window]]:
    for name, table in averages.rolling.items():
        for row in table[(table.index <= start) & (table["end"] > start)].itertuples():
            limit = averages.limits[name]
            outside = outside_in_words(table.loc[[row.Index]], limit)
            yield (
                name,
                Window(
                    limit.output or name, limit.measure, _number(row.average), row.limit, bool(row.exceeds), outside
                ),
            )


def _number(value: Any) -> float | None:
    return None if pd.isna(value) else float(value)
