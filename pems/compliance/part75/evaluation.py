"""`evaluate_part75`: paired hours, or a model and its data, to a verdict."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from certification import Finding, part75
from certification.part75.hours import percentage_difference
from pems.base import clock, progress
from pems.base.errors import InputError, Problems
from pems.base.files import PathLike
from pems.base.json_values import to_plain
from pems.base.provenance import hashes, without_folders
from pems.base.results import Shown
from pems.compliance.part75.hourly import Hours
from pems.compliance.part75.hours_file import read_hours
from pems.compliance.ps16.claims import is_future
from pems.compliance.ps16.options import spell_one_unit, tested_target
from pems.reading import DataLike
from pems.settings import Settings, Site, updated

if TYPE_CHECKING:
    from pems.modelfile import Model

_HEADLINE = ("n", "f", "f_critical", "r", "mean_diff", "cc")


@dataclass(frozen=True)
class Part75Test(Shown):
    result: part75.Result
    site: Site
    target: str | None
    files: dict[str, str]
    model: "Model | None" = None

    @property
    def findings(self) -> tuple[Finding, ...]:
        return self.result.findings

    def _summary(self) -> dict[str, object]:
        sets = self.result.data_sets
        paired = {own.name: own.paired_hours for own in sets}
        return {"verdict": self.verdict, "target": self.target, "paired_hours": paired, "data_sets": sets}

    @property
    def verdict(self) -> str:
        return self.result.verdict

    @property
    def hours(self) -> pd.DataFrame:
        """Every operating hour of each data set, with what 75.41(b) wants in electronic form."""
        rows = [_row(name, hour) for name, hours in self.result.hours.items() for hour in hours]
        table = pd.DataFrame(
            rows,
            columns=[
                "timestamp",
                "data_set",
                "level",
                "fuel",
                "load",
                "cems",
                "pems",
                "difference",
                "percent_difference",
                "ln_cems",
                "ln_pems",
            ],
        )
        times = table["timestamp"].tolist()
        offsets = {time.utcoffset() for time in times}
        return table.assign(timestamp=pd.to_datetime(times, utc=len(offsets) > 1)).set_index("timestamp").sort_index()

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. Its first figures are the normal level's, before any adjustment."""
        measured = self.result.data_sets[0].measured if self.result.data_sets else None
        plain = to_plain(replace(self.result, hours={}))
        del plain["hours"]
        headline = {name: getattr(measured, name, None) for name in _HEADLINE}
        return {
            "verdict": self.verdict,
            **headline,
            **plain,
            "target": self.target,
            "model_sha256": self.model and self.model.sha256,
        }


def _row(name: str, hour: part75.Hour) -> list[object]:
    cems, pems = (math.nan if value is None else value for value in (hour.cems, hour.pems))
    logs = [math.log(value) if value > 0 else math.nan for value in (cems, pems)]
    return [
        hour.time,
        name,
        hour.level,
        hour.fuel,
        hour.load,
        cems,
        pems,
        cems - pems,
        percentage_difference(hour),
        *logs,
    ]


def evaluate_part75(
    hours: DataLike | None = None,
    settings: Settings | None = None,
    *,
    units: str | None = None,
    model: "Model | PathLike | None" = None,
    data: DataLike | None = None,
    target: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    normal_level: str | None = None,
    primary_fuel: str | None = None,
    absent_hours: Literal["operating", "off"] | None = None,
    test_from: datetime | str | None = None,
    test_until: datetime | str | None = None,
    lognormal: bool = False,
    adjust: bool = True,
    limits: Mapping[str, float] | None = None,
) -> Part75Test:
    """The precision criteria of 40 CFR 75.41 and the availability of 75.42.

    Args:
        hours: A file or table of paired hours. With a model it gives the CEMS values, which otherwise come from `data`.
        settings: The unit's settings.
        units: The units of both systems' values, if neither the model nor the settings give them.
        model: The model, or its file, that gives the PEMS values.
        data: The process data for the model.
        target: The output tested, where there are several.
        columns: The names of the `cems`, `pems`, `level` or `fuel` columns, where their headings do not say.
        normal_level: The level that has the bias test. By default it is "normal", or the one with most hours.
        primary_fuel: By default, the fuel with most hours.
        absent_hours: What the unit did in hours with no row. By default they count as operating.
        test_from: The start of the period for the statistical tests. Availability uses every hour.
        test_until: The end of that period, which is outside it.
        lognormal: Test the logarithms where 75.41(b)(1) allows it.
        adjust: Allow the adjustment for autocorrelation of 75.41(b)(2).
        limits: Site limits by name, in place of the rule's.

    Returns:
        The evaluation, whose `verdict` is "pass", "fail" or "invalid". `hours` has each hour's values.
    """
    settings = updated(settings or Settings(), {"certification": {"target": target}})
    named = {role: name for role, name in (columns or {}).items() if name}
    if unknown := named.keys() - {"cems", "pems", "level", "fuel"}:
        raise InputError(f"columns has {', '.join(sorted(unknown))}. Its keys are cems, pems, level and fuel.")
    if (model is None) != (data is None) or (hours is None and model is None):
        raise InputError("Give a file of paired hours, or both --model and --data.")
    if model is not None:
        from pems.modelfile import load_model

        model = load_model(model)
    problems = Problems()
    target = tested_target(model, settings, {"units": units}) if model or not units else settings.certification.target
    with problems.gathering():
        units = _units(units, target, model, settings)
    with problems.gathering():
        options = part75.Options(
            units=units or "?",
            normal_level=normal_level,
            primary_fuel=primary_fuel,
            absent_hours=absent_hours,
            test_from=_time("--test-from", test_from),
            test_until=_time("--test-until", test_until),
            lognormal=lognormal,
            adjust=adjust,
            overrides=limits or {},
        )
    with problems.gathering():
        table = _hours(hours, model, target, data, settings, units, named)
    problems.raise_any()
    if model and hours is not None and len(measured := table.frame["cems"].dropna()):
        # Process data beyond the CEMS's record serve for availability alone.
        first, stop = clock.plain(measured.index[0]), clock.plain(measured.index[-1] + clock.HOUR)
        options = replace(options, test_from=options.test_from or first, test_until=options.test_until or stop)
    progress.report("Evaluating the hours")
    with problems.gathering():
        result = part75.evaluate(_as_hours(table.frame), options)
    problems.raise_any()
    site = settings.site.over(model.manifest.site if model else None)
    findings = (*result.findings, *without_folders(table.findings, table.paths))
    if is_future(last := result.availability.end):
        message = f"The hours end in the future, at {clock.show(last)}. Check their dates."
        findings += (Finding("test_in_future", message),)
    return Part75Test(replace(result, findings=findings), site, target, hashes(table.paths), model)


def _hours(
    hours: DataLike | None,
    model: "Model | None",
    target: str | None,
    data: DataLike | None,
    settings: Settings,
    units: str | None,
    named: Mapping[str, str],
) -> Hours:
    if model is None or target is None or data is None:
        assert hours is not None
        return read_hours(hours, settings.data, units, named, need_pems=True)
    from pems.compliance.part75.model_hours import after_training, joined, predicted_hours
    from pems.monitoring.batch import reading_settings

    if hours is None:
        return after_training(predicted_hours(model, target, data, settings, {"cems": target, **named}), model)
    # The other reading options describe the historian's export, which another program wrote.
    shared = reading_settings(model, settings).model_dump(include={"timezone", "clock", "date_order", "decimal"})
    recorded = read_hours(
        hours, type(settings.data)(**shared), units, named, need_pems=False, gas=model.outputs[target].pollutant
    )
    return after_training(joined(recorded, predicted_hours(model, target, data, settings, {})), model)


def _units(units: str | None, target: str | None, model: "Model | None", settings: Settings) -> str:
    if model and target:
        frozen = model.outputs[target].units
        if units and not spell_one_unit(units, frozen):
            raise InputError(f"The model predicts {target} in {frozen}, not {units}. Give the CEMS values in {frozen}.")
        return frozen
    if units := units or getattr(settings.targets.get(target or ""), "units", None):
        return units
    raise InputError("The units are not stated. Give --units, such as ppm, lb/mmBtu or scfh.")


def _time(flag: str, given: datetime | str | None) -> datetime | None:
    try:
        return datetime.fromisoformat(given) if isinstance(given, str) else given
    except ValueError:
        raise InputError(f"{flag} {given} is not a time. Write it like 2025-05-12 or 2025-05-12T07:00.") from None


def _as_hours(frame: pd.DataFrame) -> Iterator[part75.Hour]:
    for time, row in zip(frame.index.to_pydatetime(), frame.to_dict("records"), strict=True):
        yield part75.Hour(time, **{key: value for key, value in row.items() if not pd.isna(value)})
