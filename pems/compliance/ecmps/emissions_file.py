"""A quarter's NOx hours and daily checks, as an ECMPS emissions file or merged into a site's own."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from certification import Finding
from certification.part75.missing_data import LOAD_RANGES, load_range
from certification.units import LB_PER_MMBTU
from pems.base import clock
from pems.base.errors import InputError, count, some
from pems.compliance.ecmps.filing import (
    NOT_TRIED,
    VERSION,
    EcmpsFile,
    Location,
    clock_findings,
    nox_output,
    standard_time,
    to_places,
)
from pems.compliance.ecmps.nox_hours import METHOD_CODES, filled_hours
from pems.compliance.ecmps.site_file import Record, SiteFile, is_at, key_in, number_of, text_of
from pems.compliance.periodic.sources import Source
from pems.monitoring.averages.substitutes import keys_lacking, substitution_findings
from pems.plant_db.logbook.daily_checks import DailyCheck
from pems.reading.units import same_units
from pems.records.timeline import Timeline
from pems.settings import Settings
from pems.settings.limits import Substitution

_RATE, _PLACES = "NOXR", 3
# Table 26: the codes of quality-assured hours, and of those in which gas left through an unmonitored bypass stack.
_MEASURED = ("01", "02", "03", "04", "14", "21", "22", "53", "54")
_BYPASSED = ("23", "24")
_LOAD_CODES = {"MW": "MW", "klb/h": "KLBHR", "mmBtu/h": "MMBTUHR"}


@dataclass(frozen=True)
class NoxRecord:
    """All the final hours on record, in standard time: `minutes`, `load`, `unadjusted` and `adjusted`."""

    output: str
    hours: pd.DataFrame
    substitution: Substitution
    zone: tzinfo | None = None
    findings: tuple[Finding, ...] = ()


def nox_record(source: Source, timeline: Timeline, target: str | None) -> NoxRecord:
    outputs, zone = source.permit.outputs, source.start.tz
    output = nox_output({name: (own.pollutant, own.units) for name, own in outputs.items()}, target)
    if outputs[output].units != LB_PER_MMBTU:
        raise InputError(
            f"ECMPS takes the NOx rate in {LB_PER_MMBTU}, and the model gives {output} in {outputs[output].units}. "
            f'Train it with such an output, as by derived.NAME.units = "{LB_PER_MMBTU}", and certify that.'
        )
    stated = source.permit.substitution.get(output, Substitution())
    if lacking := keys_lacking(stated, "NOx"):
        keys = ", ".join(f"substitution.{output}.{key}" for key in lacking)
        raise InputError(f"Each missing hour needs a substitute. State {keys}.")
    hours = source.hours[~source.hours["provisional"]] if "provisional" in source.hours else source.hours
    values = hours[output].where(hours[f"{output}_status"] == "ok")
    periods = [timeline.at(output, time) for time in values.dropna().index]
    in_force = {id(own): own for own in map(timeline.certificate, periods)}.values()
    if None in in_force:
        raise InputError(f"The bias factor of some hours of {output} is not known. Give the QA history with --history.")
    if unknown := [own for own in in_force if own and own not in source.certificates]:
        raise InputError(
            f"The QA history has a certification of {output}, in force from {clock.show(unknown[0].effective_from)}, "
            "that the service did not have when it computed the hours since. Run it with this history, and its model."
        )
    factors = np.array([period.bias_factor for period in periods], dtype=float)
    # The factor is applied to the rounded value, as EPA's instructions have it.
    unadjusted = _rounded(values.dropna() / factors)
    table = pd.DataFrame(
        {
            "minutes": hours["operating_minutes"],
            "load": hours[f"{output}_load"],
            "unadjusted": unadjusted,
            "adjusted": _rounded(unadjusted * factors),
            "unrecorded": hours["unrecorded_minutes"] > 0,
        },
        hours.index,
    )
    table.index = pd.DatetimeIndex([standard_time(time, zone) for time in hours.index])
    return NoxRecord(output, table, stated, zone, (*source.findings, *_late_start(source, timeline, output)))


def _late_start(source: Source, timeline: Timeline, output: str) -> Iterator[Finding]:
    certified = next((own.start for own in timeline.periods(output) if own.certification), None)
    if certified and len(source.hours) and clock.on_clock(certified, source.start.tz) < source.hours.index[0]:
        message = (
            f"The PEMS was certified on {certified.date()}, but the record begins at "
            f"{clock.show(source.hours.index[0])}. Availability and substitutes leave out the hours between. If the "
            "unit ran in them, give those too."
        )
        yield Finding("record_begins_late", message, "40 CFR 75.32")


def _rounded(values: "pd.Series[float]") -> "pd.Series[float]":
    return values.map(lambda value: to_places(value, _PLACES)).astype(float)


def emissions_file(
    record: NoxRecord,
    settings: Settings,
    quarter: tuple[int, int] | None = None,
    site: SiteFile | None = None,
    checks: Sequence[DailyCheck] | None = None,
    load_units: str | None = None,
) -> EcmpsFile:
    """With a `site` file, its records are changed in place. `checks` is None where no service recorded any."""
    location, stated = Location.of(settings), record.substitution
    year, number = (site.year, site.quarter) if site else quarter or _latest_quarter(record.hours.index)
    start = pd.Timestamp(year, 3 * number - 2, 1)
    every_hour = pd.date_range(start, start + pd.DateOffset(months=3), freq="h", inclusive="left")
    hours, findings = record.hours.assign(theirs=False), [NOT_TRIED, *record.findings, *clock_findings(record.zone)]
    if not hours.index.isin(every_hour).any():
        known = f" Its final hours run from {hours.index[0]} to {hours.index[-1]}." if len(hours) else ""
        raise InputError(f"The record has no final hour in {year}Q{number}.{known} Correct the quarter, or the data.")
    if site:
        hours, differences = _as_the_site_ran(hours, site, location, stated)
        findings += differences
    hours = filled_hours(hours, stated)
    tests, on_checks = _daily_tests(checks, hours.index[hours["minutes"] > 0], every_hour, record.zone, location)
    hours = hours[hours.index.isin(every_hour)]
    ours = hours[(hours["minutes"] > 0) & ~hours["theirs"]]
    values = {time: _value(hour, location, settings) for time, hour in zip(ours.index, ours.itertuples(), strict=True)}
    findings += [*substitution_findings(record.output, ours, ours["load"].to_numpy(dtype=float), "NOx"), *on_checks]
    if site:
        content = site.content
        findings += _merge(site, location, values, tests, hours.index)
    else:
        code = next((code for units, code in _LOAD_CODES.items() if load_units and same_units(load_units, units)), None)
        content = {
            "orisCode": location.oris_code,
            "year": year,
            "quarter": number,
            "version": VERSION,
            "submissionComment": " ".join(own.message for own in on_checks if own.code == "checked_later") or None,
            "dailyTestSummaryData": tests,
            "hourlyOperatingData": list(_operating(hours, values, location, stated, code)),
        }
        findings += _lacking(hours, len(every_hour), stated, code)
    measured = int((ours["code"] == METHOD_CODES["measured"]).sum())
    counts = {
        "output": record.output,
        "year": year,
        "quarter": number,
        "operating_hours": int((hours["minutes"] > 0).sum()),
        "measured_hours": measured,
        "substituted_hours": len(ours) - measured,
        "method_codes": ours["code"].value_counts().sort_index().to_dict(),
        "percent_available": to_places(ours["available"].iloc[-1], 1) if len(ours) else None,
        "daily_checks": len(tests),
    }
    return EcmpsFile("ecmps-emissions", content, counts, tuple(findings))


def _latest_quarter(times: pd.DatetimeIndex) -> tuple[int, int]:
    """The last that the record reaches the end of, or else the only one."""
    if times.empty:
        raise InputError("The record has no final hour yet. Write the file once a day has been evaluated.")
    latest = max((times[-1] + clock.HOUR).to_period("Q") - 1, times[0].to_period("Q"))
    return latest.year, latest.quarter


def _rates(site: SiteFile, hour: Record) -> list[Record]:
    return [own for own in site.children(hour, "derivedHourlyValueData") if text_of(own, "parameterCode") == _RATE]


def _as_the_site_ran(
    hours: pd.DataFrame, site: SiteFile, location: Location, stated: Substitution
) -> tuple[pd.DataFrame, list[Finding]]:
    """The file's operating times and load ranges stand, and so does a backup's measurement where the PEMS has none.

    So does its rate for an hour of bypass, which the PEMS was not certified for.
    """

    def code(rate: Record) -> str:
        return text_of(rate, "modcCode").zfill(2)

    def measured(hour: Record) -> float:
        others = (own for own in _rates(site, hour) if text_of(own, "monitoringSystemId") != location.system_id)
        valid = (own for own in others if code(own) in _MEASURED)
        return next((number_of(own, "adjustedHourlyValue") for own in valid), math.nan)

    keys = ("operatingTime", "loadRange")
    rows = [[*(number_of(hour, key) for key in keys), measured(hour)] for hour in site.hours.values()]
    theirs = pd.DataFrame(rows, pd.DatetimeIndex(list(site.hours)), [*keys, "measured"]).reindex(hours.index)
    minutes, ranges = (60 * theirs["operatingTime"]).fillna(hours["minutes"]), theirs["loadRange"]
    loads = ((ranges - 0.5) * (stated.max_load or math.nan) / LOAD_RANGES).where(
        ranges.between(1, LOAD_RANGES), hours["load"]
    )
    bypasses = [time for time, hour in site.hours.items() if any(code(own) in _BYPASSED for own in _rates(site, hour))]
    bypassed = (minutes > 0) & hours.index.isin(bypasses)
    backed = hours["adjusted"].isna() & theirs["measured"].notna() & (minutes > 0) & ~bypassed
    differences = {
        "ran_by_the_file": (
            (minutes > 0) & (hours["minutes"] == 0) & ~backed & ~bypassed,
            "The unit operated by the file, but was off by the PEMS, in {}. They have substitutes.",
        ),
        "off_by_the_file": (
            (minutes == 0) & hours["adjusted"].notna(),
            "The unit was off by the file, but the PEMS has a value, in {}. Check the operating times and the clock.",
        ),
        "backup_kept": (backed, "Another system's measurement is kept in {}, for which the PEMS has no valid value."),
        "bypass_kept": (bypassed, "The file's rate for an unmonitored bypass stack is kept in {}, as unavailable."),
    }
    findings = [
        Finding(name, text.format(_listed(hours.index[own]))) for name, (own, text) in differences.items() if own.any()
    ]
    adjusted = hours["adjusted"].fillna(theirs["measured"]).mask(bypassed)
    return hours.assign(minutes=minutes, load=loads, adjusted=adjusted, theirs=backed | bypassed), findings


def _listed(times: Iterable[datetime]) -> str:
    shown = [f"{time:%Y-%m-%d %H:00}" for time in times]
    return f"{count(len(shown), 'hour')} ({some(shown, 3)})"


def _value(hour: Any, location: Location, settings: Settings) -> Record:
    return {
        "parameterCode": _RATE,
        "unadjustedHourlyValue": to_places(hour.unadjusted, _PLACES),
        "adjustedHourlyValue": to_places(hour.adjusted, _PLACES),
        "modcCode": hour.code,
        "monitoringSystemId": location.system_id,
        "formulaId": settings.ecmps.formula_id,
        "percentAvailable": to_places(hour.available, 1),
    }


def _operating(
    hours: pd.DataFrame, values: dict[datetime, Record], location: Location, stated: Substitution, load_code: str | None
) -> Iterator[Record]:
    ranges = load_range(hours["load"].to_numpy(dtype=float), stated.max_load or math.nan)
    for time, minutes, load, number in zip(hours.index, hours["minutes"], hours["load"], ranges, strict=True):
        # Operating time is rounded up, so that an hour with any operation counts.
        hundredths = math.ceil(round(minutes / 0.6, 6))
        record = {**location.keys, "date": str(time.date()), "hour": time.hour, "operatingTime": hundredths / 100}
        if time in values:
            known = load_code and load == load
            record |= {"hourLoad": to_places(max(load, 0), 0), "loadUnitsOfMeasureCode": load_code} if known else {}
            record |= {"loadRange": to_places(number, 0), "derivedHourlyValueData": [values[time]]}
        yield record


def _lacking(hours: pd.DataFrame, whole: int, stated: Substitution, load_code: str | None) -> Iterator[Finding]:
    message = (
        "This is the PEMS's part alone, with no heat input, masses, fuel flows or quarterly totals. Give the file of "
        "the unit's data system with --into, to merge it there."
    )
    yield Finding("part_of_a_file", message, severity="note")
    if len(hours) < whole:
        message = f"The record has no final value for {count(whole - len(hours), 'hour')} of the quarter's {whole:,}."
        yield Finding("quarter_incomplete", f"{message} They are left out, and ECMPS needs every hour.")
    if unrecorded := int(hours["unrecorded"].sum()):
        message = f"Time with no samples counts as operation, in {count(unrecorded, 'hour')}."
        yield Finding("unrecorded_time", f"{message} If the unit was off, enter that with `pems record outage`.")
    if not load_code:
        message = f"The hourly load is left out, as {stated.load} is not known to be in {', '.join(_LOAD_CODES)}."
        yield Finding("load_left_out", f"{message} State data.units.{stated.load}.")


def _daily_tests(
    checks: Sequence[DailyCheck] | None,
    operating: pd.DatetimeIndex,
    quarter: pd.DatetimeIndex,
    zone: tzinfo | None,
    location: Location,
) -> tuple[list[Record], list[Finding]]:
    """A PEMSCAL for each operating day's known-answer check, and for each change in its result that day."""
    if checks is None:
        return [], [Finding("no_daily_checks", "No daily check is written: only the service records them. Give --db.")]
    last_hours, days = {time.date(): time for time in operating}, set(quarter.date)
    made: dict[Any, list[tuple[datetime, int | None, bool]]] = {day: [] for day in last_hours}
    for check in checks:
        for at, passed in check.checks:
            # A check at a summer midnight serves the day that begins, though it is dated the evening before.
            own, time = made.get(check.day), standard_time(at, zone)
            if own is not None and (not own or own[-1][2] != passed):
                own.append((time, time.minute, passed))
    later = [own.day for own in checks if own.day in days and own.known_answers == "passed" and made.get(own.day) == []]
    made |= {day: [(last_hours[day], None, True)] for day in later}
    findings = []
    if later:
        message = (
            f"On {count(len(later), 'day')} ({some(later, 3)}) the known answers were checked afterwards, when the "
            "day's values were computed. Each such PEMSCAL is dated at the day's last operating hour, with no minute."
        )
        findings.append(Finding("checked_later", f"{message} Keep it only if the PEMS's approval allows that."))
    if lacking := [day for day, own in made.items() if day in days and not own]:
        message = f"No known-answer check is recorded for {count(len(lacking), 'operating day')} ({some(lacking, 3)})."
        findings.append(Finding("daily_check_lacking", message, "40 CFR 75.45"))
    tests = [
        {
            **location.keys,
            "date": str(time.date()),
            "hour": time.hour,
            "minute": minute,
            "monitoringSystemId": location.system_id,
            "testTypeCode": "PEMSCAL",
            "testResultCode": "PASSED" if passed else "FAILED",
        }
        for own in made.values()
        for time, minute, passed in own
        if time.date() in days
    ]
    return tests, findings


def _merge(
    site: SiteFile, location: Location, values: dict[datetime, Record], tests: list[Record], known: pd.DatetimeIndex
) -> Iterator[Finding]:
    """Only the unit's NOx rates and the PEMS's daily tests are touched."""
    replaced = []
    for time, value in values.items():
        if (hour := site.hours.get(time)) is None:
            continue
        derived, earlier = site.children(hour, "derivedHourlyValueData"), _rates(site, hour)
        systems = {text_of(own, "monitoringSystemId") for own in earlier}
        if systems - {"", location.system_id}:
            replaced.append(time)
        elif earlier:
            value["formulaId"] = value["formulaId"] or text_of(earlier[0], "formulaId") or None
        place = derived.index(earlier[0]) if earlier else len(derived)
        rest = [own for own in derived if own not in earlier]
        hour[key_in(hour, "derivedHourlyValueData")] = [*rest[:place], value, *rest[place:]]
    if tests:
        days = {own["date"] for own in tests}

        def is_superseded(test: Record) -> bool:
            ours = (text_of(test, "testTypeCode"), text_of(test, "monitoringSystemId")) == (
                "PEMSCAL",
                location.system_id,
            )
            return ours and is_at(test, location) and text_of(test, "date")[:10] in days

        others = [own for own in site.children(site.content, "dailyTestSummaryData") if not is_superseded(own)]
        site.content[key_in(site.content, "dailyTestSummaryData")] = [*others, *tests]
    if replaced:
        yield Finding("rates_replaced", f"The PEMS's rate takes the place of another system's in {_listed(replaced)}.")
    if absent := [time for time in values if time not in site.hours]:
        yield Finding("hours_not_in_file", f"{site.name} has no record for {_listed(absent)}, so they are left out.")
    running = (time for time, hour in site.hours.items() if number_of(hour, "operatingTime") > 0)
    if beyond := sorted(time for time in running if time not in known):
        message = f"The PEMS's record has no final value for {_listed(beyond)}, in which the unit operated."
        yield Finding("quarter_incomplete", f"{message} They are as the file had them.")
    message = (
        "NOx masses and the quarter's totals are as the file had them. Have the data system compute them again from "
        "these rates."
    )
    yield Finding("totals_not_recomputed", message)
