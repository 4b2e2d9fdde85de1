"""The petition of 40 CFR 75.48 for an alternative monitoring system, with the showings of 75.41 to 75.46."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime, timedelta

import pandas as pd

from certification.part75.missing_data import LOAD_RANGES, LOOKBACK_HOURS
from certification.part75.options import Limits
from certification.part75.reliability import Availability
from certification.units import LB_PER_MMBTU
from pems.base import clock
from pems.base.errors import count
from pems.base.figures import NONE, fixed, percent, places_for, stated, when
from pems.compliance.part75 import Part75Test
from pems.compliance.part75.service_record import ServiceRecord
from pems.reports.papers import common, design, qa_plan
from pems.reports.papers.dossier import Dossier, blank
from pems.reports.papers.paper import Paper, Part, Requirement, as_key
from pems.reports.part75 import report as evaluation, results
from pems.reports.render.document import Block, Cell, Facts, Heading, Paragraph, Table, findings_blocks, mark
from pems.reports.sensors.daily_checks import daily_check_blocks
from pems.reports.site import hashes_table
from pems.reports.training.dependence import tags_table
from pems.settings.limits import Substitution

# Ours: the latest days by which the daily routine is judged, and the fewest that show it.
_RECENT_DAYS, _FEWEST_DAYS = 30, 7
_HOURS_TO_ISSUE, _DAY = 24, timedelta(days=1)
_NO_HOURS = "No paired hours of the PEMS and a certified CEMS were given for this paper."
_NO_RECORD = "No record of the PEMS in service, with quality-assured hours, was given for this paper."
# 72.21(b) asks for these words exactly.
_CERTIFICATION = (
    "I am authorized to make this submission on behalf of the owners and operators of the source or units for which "
    "the submission is made.",
    "I certify under penalty of law that I have personally examined, and am familiar with, the statements and "
    "information submitted in this document and all its attachments. Based on my inquiry of those individuals with "
    "primary responsibility for obtaining the information, I certify that the statements and information are to the "
    "best of my knowledge and belief true, accurate, and complete. I am aware that there are significant penalties "
    "for submitting false statements and information or omitting required statements and information, including the "
    "possibility of fine or imprisonment.",
)


def write(dossier: Dossier, output: str, test: Part75Test | None, record: ServiceRecord | None) -> Paper:
    parts = (
        _source(dossier, output),
        _description(dossier),
        _precision(dossier, test),
        *_calculations(test),
        _reliability(test, record),
        _accessibility(dossier, output, record),
        _timeliness(dossier, record),
        _daily(dossier, record),
        _missing_data(dossier, output, record),
        Part(
            "Data collection",
            [*common.sensors_blocks(dossier, "instrument", "location"), *common.collection_blocks(dossier)],
            [Requirement("75.48(a)(8)", "Describe how, and where, the data are collected")],
        ),
        _upkeep(dossier),
        Part(
            "Heat input and diluent",
            [
                Facts(dossier.statements("papers.heat_input_method")),
                *(design.derivations(dossier.model) if dossier.model else ()),
            ],
            [Requirement("75.48(a)(10)", "Describe how heat input or the diluent is calculated")],
        ),
        _other_tests(dossier, test),
        replace(
            common.signatures(dossier, *map(Paragraph, _CERTIFICATION), signers=["Designated representative"]),
            title="Certification",
            new_page=True,
            meets=[Requirement("72.21(b)", "Include the designated representative's certification")],
        ),
        *_hours(dossier, test),
    )
    title = "Petition for an alternative monitoring system"
    heading = common.heading(dossier, "papers.representative")
    doubts = [replace(own, severity="warning") for own in (test.findings if test else ()) if own.severity != "note"]
    return Paper("petition", title, dossier.site, heading, parts, (*dossier.notices, *doubts))


def _source(dossier: Dossier, output: str) -> Part:
    text = (
        "The designated representative petitions the Administrator, under 40 CFR 75.66(d) and Subpart E of Part 75, "
        f"to approve a predictive emission monitoring system (PEMS) for {output} in {dossier.outputs[output].units}, "
        "in place of a continuous emission monitoring system (CEMS)."
    )
    facts = Facts(dossier.statements("ecmps.oris_code", "ecmps.unit_id", "ecmps.system_id"))
    blocks: list[Block] = [Paragraph(text), facts, *common.unit_blocks(dossier, purpose=False)]
    rate = Requirement("75.10(a)(2)", f"Give the NOx emission rate in {LB_PER_MMBTU}")
    if (units := dossier.outputs[output].units) != LB_PER_MMBTU:
        rate = rate.not_shown(f"The PEMS gives {output} in {units}. Train it with an output in {LB_PER_MMBTU}.")
    return Part("The source", blocks, [Requirement("75.48(a)(1)", "Identify the source"), rate])


def _description(dossier: Dossier) -> Part:
    asked = Requirement("75.48(a)(2)", "Describe the alternative monitoring system")
    if not (model := dossier.model):
        return Part("The PEMS", [], [asked.not_shown(common.NO_MODEL)])
    blocks: list[Block] = [
        design.summary(model),
        tags_table(model, dossier.settings.data.aliases),
        *design.principle_blocks(model),
        Heading("Operating envelope"),
        *design.envelope_blocks(dossier, model),
    ]
    return Part("The PEMS", blocks, [asked])


def _precision(dossier: Dossier, test: Part75Test | None) -> Part:
    asked = Requirement("75.41", "Pass the F-test, the correlation analysis and the bias test against a CEMS", "shown")
    blocks: list[Block] = [Facts(dossier.statements("papers.cems"))]
    if not test:
        needed = (
            f"The showing needs paired values for {Limits.paired_percent:g} % of {Limits.operating_hours:g} operating "
            "hours at the normal level and on the primary fuel, with no substituted data (75.41(a))."
        )
        return Part("Precision", [*blocks, Paragraph(needed)], [asked.not_shown(_NO_HOURS)])
    result = test.result
    if result.verdict == "invalid":
        asked = asked.not_shown("The paired hours are not a valid demonstration: see the findings.")
    elif not all(own.judged.passed for own in result.data_sets if own.judged):
        asked = asked.not_met("The PEMS fails the precision criteria on the paired hours.")
    elif result.options.overrides:
        asked = asked.not_shown("The hours were judged by the site's own limits, and not by the rule's.")
    elif dossier.model and _begin_before(test, end := dossier.model.manifest.development.end):
        why = f"The model learned from data up to {when(end)}, and the paired hours begin earlier. Give later ones."
        asked = asked.not_shown(why)
    source = (
        "The PEMS's values are the model's valid hourly averages, with no bias factor."
        if test.model
        else "The PEMS's values are those of the file of paired hours, as the applicant supplied them."
    )
    blocks += [results.banner(result), Paragraph(source), *results.summary(result)]
    if doubts := [own for own in result.findings if own.severity != "note"]:
        blocks += [Heading("Findings"), *findings_blocks(doubts)]
    return Part("Precision", blocks, [asked])


def _begin_before(test: Part75Test, end: datetime) -> bool:
    first = min(hour.time for hours in test.result.hours.values() for hour in hours if hour.paired)
    return first < clock.on_clock(end, first.tzinfo)


def _calculations(test: Part75Test | None) -> Iterator[Part]:
    meets = [
        Requirement("75.48(a)(3)", "Give the calculations and results of the statistical tests"),
        Requirement("75.48(a)(4)", "Plot the data over time, and against each other"),
    ]
    if not test or not any(own.judged for own in test.result.data_sets):
        why = "Too few hours are paired to make the tests." if test else _NO_HOURS
        yield Part("Plots and calculations", [], [own.not_shown(why) for own in meets])
        return
    blocks: list[Block] = []
    for own in test.result.data_sets:
        blocks += [Heading(f"The {own.name} data set"), *evaluation.data_set_blocks(own, test.result)]
    yield Part("Plots and calculations", [*blocks, Paragraph(evaluation.UNCHECKED, "muted")], meets)


def _hours(dossier: Dossier, test: Part75Test | None) -> Iterator[Part]:
    if not test or not test.result.data_sets:
        return
    result, blocks = test.result, list[Block]()
    for own in result.data_sets:
        named: list[tuple[str, Cell]] = [("Operating level", own.level or ""), ("Fuel", own.fuel or "")]
        about = Facts(named if own.level and own.fuel else dossier.statements("papers.paired_conditions"))
        blocks += [Heading(f"The {own.name} data set"), about, evaluation.hours_table(own, result, paged=True)]
    asked = Requirement("75.48(a)(3)", "List both systems' hourly values, with the fuel, the level and the gross load")
    if any(hour.paired and hour.load is None for hours in result.hours.values() for hour in hours):
        asked = asked.not_shown("The paired hours do not all have the unit's load. Add a load column to them.")
    elif any(len(hours) > evaluation.MOST_PRINTED for hours in result.hours.values()):
        asked = asked.not_shown(f"The test is longer than the {evaluation.MOST_PRINTED:,} hours that are listed.")
    yield Part("The paired hours", blocks, [asked], new_page=True)


def _reliability(test: Part75Test | None, record: ServiceRecord | None) -> Part:
    least = Limits.availability_percent
    asked = Requirement(
        "75.42, 75.48(a)(5)", f"Give valid averages for {least:.1f} % of a year's operating hours", "shown"
    )
    found: dict[str, Availability] = {"The paired hours": test.result.availability} if test else {}
    found |= {"The PEMS in service": record.availability} if record else {}
    statuses = {own.status for own in found.values()}
    if "fail" in statuses:
        asked = asked.not_met(f"The PEMS was valid in fewer than {least:g} % of the latest year's operating hours.")
    elif "pass" not in statuses or (test and test.result.options.overrides):
        asked = asked.not_shown("The hours that were given do not account for a whole year's operation.")
    rows: list[list[Cell]] = [
        [name, when(own.start), when(own.end), f"{own.operating_hours:,}", percent(own.percent), mark(own.status)]
        for name, own in found.items()
    ]
    table = Table(["Record", "From", "To", "Operating hours", "Valid", "Result"], rows, "wllrrl")
    blocks: list[Block] = [table] if rows else []
    if record and record.models > 1:
        blocks.append(Paragraph(f"The service has run {record.models} models in turn, and its record is of them all."))
    return Part("Reliability", blocks, [asked])


def _accessibility(dossier: Dossier, output: str, record: ServiceRecord | None) -> Part:
    asked = Requirement("75.43, 75.48(a)(6)", "Provide reports and records that meet subparts F and G")
    text = (
        "The PEMS keeps the records below on site. It gives each hour's NOx emission rate, with its method code and "
        "availability, and its daily checks and audits, in the form of EPA's electronic reports. The unit's data "
        "system supplies the rest of each quarterly report."
    )
    blocks: list[Block] = [
        Paragraph(text),
        Facts(dossier.statements("papers.data_system")),
        *qa_plan.records_blocks(dossier),
    ]
    if not record:
        return Part("Accessibility", blocks, [asked.not_shown(_NO_RECORD)])
    hours = record.hours[record.hours["minutes"] > 0].tail(24)
    places = max(3 * (dossier.outputs[output].units == LB_PER_MMBTU), places_for(record.hours["adjusted"].mean(), 3))
    rows = [
        [
            when(time),
            fixed(hour["minutes"] / 60, 2),
            fixed(hour.get("load"), 0),
            fixed(hour["adjusted"], places),
            hour.get("code", NONE),
            fixed(hour.get("available"), 1),
            hour["status"].replace("_", " "),
        ]
        for time, hour in hours.iterrows()
    ]
    header = ["Hour", "Operating time", "Load", output, "Method code", "Available, %", "Status"]
    caption = f"The last {count(len(rows), 'operating hour')} on record. Values include the bias factor."
    return Part("Accessibility", [*blocks, Table(header, rows, "lrrrrrl", caption)], [asked])


def _recent_days(dossier: Dossier, record: ServiceRecord) -> list[date]:
    """The last operating days, with those that have no samples or were never evaluated.

    The record's last day, and the one before it, may still be open.
    """
    checks = dossier.daily_checks
    still_open = {own.day for own in checks if own.sensors == "pending" and own.day >= checks[-1].day - _DAY}
    ran = record.hours.index[record.hours["minutes"] > 0].date
    return sorted({*ran, *(own.day for own in checks if own.operated)} - still_open)[-_RECENT_DAYS:]


def _too_few(asked: Requirement, days: list[date]) -> Requirement:
    if len(days) >= _FEWEST_DAYS:
        return asked
    return asked.not_shown(f"The record has only {count(len(days), 'day')}, and {_FEWEST_DAYS} are wanted here.")


def _timeliness(dossier: Dossier, record: ServiceRecord | None) -> Part:
    asked = Requirement(
        "75.44, 75.48(a)(7)", "Keep a permanent hourly record, and issue each day's within 24 hours", "shown"
    )
    text = (
        "Each sample is written to the permanent record as it arrives. When a day is over, the PEMS evaluates its "
        "sensors, and that day's hours become final and can be issued."
    )
    if not record:
        return Part("Timeliness", [Paragraph(text)], [asked.not_shown(_NO_RECORD)])
    days = _recent_days(dossier, record)
    waits = [own.hours_to_issue for own in dossier.daily_checks if own.day in days and own.hours_to_issue is not None]
    in_time, asked = sum(wait <= _HOURS_TO_ISSUE for wait in waits), _too_few(asked, days)
    if late := len(days) - in_time:
        asked = asked.not_shown(f"Of the last {count(len(days), 'operating day')}, {late} had no record in 24 hours.")
    rows = [("Days examined", f"The last {count(len(days), 'operating day')}"), ("Final within 24 hours", f"{in_time}")]
    rows += [("Longest wait", f"{fixed(max(waits), 1)} hours after the day's end")] if waits else []
    rows += [("Never issued", f"{len(days) - len(waits)}")] if len(waits) < len(days) else []
    return Part("Timeliness", [Paragraph(text), Facts(rows)], [asked])


def _daily(dossier: Dossier, record: ServiceRecord | None) -> Part:
    asked = Requirement("75.45", "Show that daily tests equivalent to those of appendix B can be made", "shown")
    text = (
        "Appendix B's daily calibration error test gives an analyser a known gas. A PEMS takes in no gas, so the "
        "tests proposed as its equivalent give the model known inputs, and check the sensors that feed it."
    )
    blocks: list[Block] = [Paragraph(text), common.daily_checks(dossier.model)]
    if not record:
        return Part("Daily quality assurance", blocks, [asked.not_shown(_NO_RECORD)])
    days = _recent_days(dossier, record)
    checked = {own.day for own in dossier.daily_checks if own.checks and own.hours_to_issue is not None}
    asked = _too_few(asked, days)
    if lacking := len({*days} - checked):
        asked = asked.not_shown(
            f"Of the last {count(len(days), 'operating day')}, {lacking} had no known-answer check on the day, or no "
            "sensor evaluation."
        )
    return Part("Daily quality assurance", [*blocks, *daily_check_blocks(dossier.daily_checks)], [asked])


def _missing_data(dossier: Dossier, output: str, record: ServiceRecord | None) -> Part:
    asked = Requirement("75.46", "Account for all missing data as subpart D does", "shown")
    text = (
        "Every operating hour without a quality-assured value is missing, whatever the reason, and is given a "
        f"substitute. For the first {LOOKBACK_HOURS:,} quality-assured hours that is the mean of its load range "
        f"(75.31). After them it is found as below (75.33(c)), from the last {LOOKBACK_HOURS:,} such hours in its own "
        f"of {LOAD_RANGES} load ranges."
    )
    greater = "The greater of the {}th percentile and the mean of the hours before and after"
    rows = [
        ["95 % or more", "Up to 24 hours: the mean", greater.format(90)],
        ["90 to 95 %", "Up to 8 hours: the mean", greater.format(95)],
        ["80 to 90 %", "The maximum", "The maximum"],
        ["Under 80 %", "The maximum potential value", "The maximum potential value"],
    ]
    blocks: list[Block] = [Paragraph(text), Table(["Availability", "A short gap", "A longer gap"], rows, "lww")]
    own = dossier.settings.substitution.get(output, Substitution())
    values = {
        "load": ("Load signal", own.load),
        "max_load": ("Maximum hourly load", own.max_load and stated(own.max_load)),
        "maximum": ("Maximum potential value", own.maximum and stated(own.maximum)),
    }
    facts: list[tuple[str, Cell]] = [
        (label, text or blank(f"substitution.{as_key(output)}.{key}", f"the {label.lower()}"))
        for key, (label, text) in values.items()
    ]
    if not record or "method" not in record.hours:
        return Part("Missing data", [*blocks, Facts(facts)], [replace(asked, state="given")])
    running = record.hours[record.hours["minutes"] > 0]
    missing = running[running["status"] != "ok"]
    methods = pd.Series(missing["method"]).str.replace("_", " ").value_counts()
    filled = f"{int(missing['adjusted'].notna().sum()):,} of {len(missing):,} missing"
    facts.append(("Hours substituted so far", f"{filled}, in {count(len(running), 'operating hour')}"))
    facts += [(f"By {method}", f"{hours:,}") for method, hours in methods.items()]
    return Part("Missing data", [*blocks, Facts(facts)], [asked])


def _upkeep(dossier: Dossier) -> Part:
    text = (
        "The procedures proposed are those below, which follow PS-16 of Part 60. The Administrator's approval may "
        "set other frequencies and limits, and those then apply."
    )
    keys = ("papers.appendix_b", "papers.operator", "papers.technician", "papers.manager", "site.sensor_maintenance")
    blocks: list[Block] = [
        Paragraph(text),
        Facts(dossier.statements(*keys, "papers.spare_parts")),
        qa_plan.schedule_table(dossier),
        *common.sensors_blocks(dossier, "calibration"),
        Heading("Corrective action"),
        qa_plan.corrective_table(dossier, lost="is given a substitute value"),
    ]
    meets = [
        Requirement("75.48(a)(9)", "Describe the operation, maintenance and quality assurance"),
        Requirement("75.42", "Meet the applicable requirements of appendix B"),
    ]
    return Part("Operation, maintenance and quality assurance", blocks, meets)


def _other_tests(dossier: Dossier, test: Part75Test | None) -> Part:
    blocks: list[Block] = [Facts(dossier.statements("papers.attachments")), *common.history_blocks(dossier)]
    blocks += [hashes_table(test.files)] if test and test.files else []
    meets = [Requirement("75.48(a)(11)", "Attach the tests and field sheets that substantiate equivalence")]
    return Part("Supporting tests", blocks, meets)
