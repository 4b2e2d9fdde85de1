"""The QA history's tests of NOx, as an ECMPS QA and certification file."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta, tzinfo
from typing import Any

from certification import Finding
from certification.part75 import rata
from certification.ps16 import AuditResult, Result, Run
from certification.ps16.runs import LEVELS, at_level, counted, paired_values
from certification.ps16.sound_runs import counts_as_failed
from certification.ps16.statistical_tests import bias_test
from certification.qa.events import NAMES
from certification.statistics import differences, mean, relative_accuracy
from certification.units import LB_PER_MMBTU
from pems.base.errors import InputError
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
from pems.compliance.ecmps.rata_records import LEVEL_KEYS
from pems.records.history import Entry, History
from pems.records.qa_calendar import dates_of
from pems.records.timeline import Timeline
from pems.settings import Settings

_LEVEL_CODES = {"low": "L", "mid": "M", "high": "H"}
_LEAST_RUNS, _PLACES, _LARGEST_RA = 9, 5, 999.99
_CLAUSE = "40 CFR 75 appendix A"
_EMPTY_IN_A_TEST = ("componentId", "spanScaleCode", "testDescription", "year", "quarter", "injectionProtocolCode")
_EMPTY_IN_A_LEVEL = (
    *("apsCode", "co2OrO2ReferenceMethodCode", "stackDiameter", "stackArea"),
    *("numberOfTraversePoints", "calculatedWAF", "defaultWAF"),
)


def qa_file(
    history: History,
    settings: Settings,
    zone: tzinfo | None,
    target: str | None = None,
    period: tuple[datetime, datetime] | None = None,
) -> EcmpsFile:
    """A certification is a RATA of three levels, and an RAA is a PEMSACC. `period` chooses tests by their end."""
    location, timeline = Location.of(settings), Timeline(history, settings, zone=zone)
    tested = {name: tests[-1].test for name in timeline.calendars if (tests := timeline.tests(name))}
    if not tested:
        raise InputError(f"{settings.qa.history} holds no test. Record one with `pems certify`, `rata` or `raa`.")
    output = nox_output(
        {name: (own.options.pollutant, own.options.units) for name, own in tested.items() if own}, target
    )
    writer, records = _Writer(location, settings, zone, timeline, output), list[dict[str, Any]]()
    for entry in timeline.tests(output):
        if not period or period[0] <= standard_time(dates_of(entry)[1], zone) < period[1]:
            records += writer.records(entry)
    if not records:
        reasons = [finding.message for finding in writer.findings]
        raise InputError(
            f"{settings.qa.history} has no test of {output} to write{' in that period' * bool(period)}.", *reasons
        )
    content = {
        "orisCode": location.oris_code,
        "version": VERSION,
        "testSummaryData": records,
        "certificationEventData": [],
        "testExtensionExemptionData": [],
    }
    listed = [{key: own[key] for key in ("testNumber", "testTypeCode", "endDate", "testResultCode")} for own in records]
    findings = (NOT_TRIED, *dict.fromkeys(writer.findings), *clock_findings(zone))
    return EcmpsFile("ecmps-qa", content, {"output": output, "tests": listed}, findings)


class _Writer:
    def __init__(
        self, location: Location, settings: Settings, zone: tzinfo | None, timeline: Timeline, output: str
    ) -> None:
        self._location, self._zone, self._timeline, self._output = location, zone, timeline, output
        self._method = settings.ecmps.reference_method
        self.findings: list[Finding] = []

    def _warn(self, code: str, message: str) -> None:
        self.findings.append(Finding(code, message, _CLAUSE))

    def records(self, entry: Entry) -> Iterator[dict[str, Any]]:
        assert entry.test
        test, name = entry.test, f"Entry {entry.number}, the {NAMES[entry.kind]} of {entry.end.date()},"
        if test.verdict == "invalid" and not counts_as_failed(test):
            self._warn("test_left_out", f"{name} was invalid, and is left out. Report it by hand if it was aborted.")
            return
        calendar = self._timeline.calendar(self._output)
        if why := next((why for event, why in (calendar.uncredited if calendar else ()) if event.result is test), None):
            if test.verdict == "pass":
                self._warn("test_left_out", f"{name} passed, but {why}. It is left out.")
                return
            message = f"{name} {why}. It is written as FAILED, which ECMPS will hold against {self._location.system_id}"
            self._warn("failure_not_credited", f"{message}. Take it out if it was no test of that system.")
        if (units := test.options.units) != LB_PER_MMBTU:
            self._warn("not_a_rate", f"Tests are written in {units}, but a NOXP system is tested in {LB_PER_MMBTU}.")
        if isinstance(test, AuditResult):
            message = "An RAA is written as a PEMSACC test with its PS-16 verdict. That this code is meant for it is "
            self.findings.append(Finding("pemsacc_inferred", f"{message}[unchecked].", severity="note"))
            result = "PASSED" if test.verdict == "pass" else "FAILED"
            figures = f": mean RM {test.mean_rm:.5g}, mean PEMS {test.mean_pems:.5g} {units}" if test.n else ""
            yield self._summary(entry, test.runs, "PEMSACC", result, "", f"RAA of {test.n} runs{figures}")
            return
        for number, (fuel, own) in enumerate((test.fuels or {"": test}).items(), start=1):
            levels = {level: at_level(own.runs, level) for level in LEVELS}
            if own.test == "rata":
                levels = {next((run.level or "" for run in own.runs if run.used), ""): list(own.runs)}
            if min(len(counted(runs)) for runs in levels.values()) < _LEAST_RUNS:
                message = f"{name} is left out: it has under {_LEAST_RUNS} used runs at a level, so it is no RATA"
                self._warn("test_left_out", f"{message} under Part 75.{' It failed.' * counts_as_failed(own)}")
            else:
                yield self._rata(entry, own, levels, name, f"-{number}" * bool(fuel), f" on {fuel}" * bool(fuel))

    def _rata(
        self, entry: Entry, test: Result, levels: dict[str, list[Run]], name: str, suffix: str, fuel: str
    ) -> dict[str, Any]:
        summaries, outcomes = zip(*(self._level(level, runs, test) for level, runs in levels.items()), strict=True)
        by_part_75, by_ps_16 = all(own.passed for own in outcomes), test.verdict == "pass"
        passed = by_part_75 and by_ps_16
        if by_part_75 != by_ps_16:
            rules = ("PS-16", "Part 75's limits")[:: 1 if by_ps_16 else -1]
            self._warn("rules_differ", f"{name} meets {rules[0]} but not {rules[1]}. It is written as FAILED.")
        result = "FAILED" if not passed else "PASSAPS" if any(own.alternative for own in outcomes) else "PASSED"
        yearly = all(own.yearly for own in outcomes)
        if passed and not yearly:
            self._warn("rata_in_two_quarters", f"{name} earns two quarters under Part 75, not PS-16's four.")
        factor = summaries[len(summaries) // 2]["biasAdjustmentFactor"]
        applied = self._timeline.at(self._output, dates_of(entry)[1] + timedelta(hours=1)).bias_factor
        if passed and factor != applied:
            message = f"{name} gives the bias factor {factor:.3f}, which Part 75 applies to the hours after it. The"
            self._warn("bias_factor_differs", f"{message} PEMS applies {applied:.3f}, by its PS-16 certificate.")
        if not self._method:
            self._warn("no_reference_method", "ecmps.reference_method is not stated, so the RATAs have no such code.")
        whole = {
            "numberOfLoadLevels": len(summaries),
            "relativeAccuracy": max(own["relativeAccuracy"] for own in summaries),
            "rataFrequencyCode": ("4QTRS" if yearly else "2QTRS") if passed else None,
            "overallBiasAdjustmentFactor": factor if passed else None,
            "rataSummaryData": list(summaries),
        }
        comment = f"PS-16 {NAMES[entry.kind]}{fuel}: {test.verdict}"
        return self._summary(entry, test.runs, "RATA", result, suffix, comment) | {"rataData": [whole]}

    def _level(self, level: str, given: Sequence[Run], test: Result) -> tuple[dict[str, Any], rata.Outcome]:
        """Its figures come from the runs as they are written, so that EPA's recalculation agrees."""
        has_loads = not test.options.key_parameter
        runs = [
            replace(
                run,
                rm=to_places(run.rm, _PLACES),
                pems=to_places(run.pems, _PLACES),
                load=to_places(run.load, 0) if has_loads else None,
            )
            for run in given
            if run.paired
        ]
        d, loads = differences(*paired_values(runs)), [run.load for run in counted(runs) if run.load is not None]
        if len(loads) < d.n:
            self._warn("no_load", "Some runs have no gross unit load, which ECMPS asks for. Add it there.")
        bias, found, ra = bias_test(d), rata.outcome(d, test.options.units), relative_accuracy(d, d.mean_rm)
        figures = {"mean_rm": d.mean_rm, "mean_cems": d.mean_pems, "mean_diff": d.mean_diff, "sd_diff": d.sd_diff}
        summary = {
            "operatingLevelCode": _LEVEL_CODES.get(level, "N"),
            "averageGrossUnitLoad": to_places(mean(loads), 0) if loads else None,
            "referenceMethodCode": self._method,
            **{LEVEL_KEYS[key]: to_places(value, _PLACES) for key, value in (figures | {"cc": d.cc}).items()},
            # EPA's schema spells it the first way, and its exports the second.
            "tvalue": d.t,
            "tValue": d.t,
            "apsIndicator": int(found.alternative),
            "relativeAccuracy": to_places(_LARGEST_RA if ra is None else min(ra, _LARGEST_RA), 2),
            "biasAdjustmentFactor": bias.factor if bias else 1.0,
            **dict.fromkeys(_EMPTY_IN_A_LEVEL),
            "rataRunData": [
                {
                    "runNumber": number,
                    **self._times(run.start, run.end),
                    "cemValue": run.pems,
                    "rataReferenceValue": run.rm,
                    "grossUnitLoad": run.load,
                    "runStatusCode": "RUNUSED" if run.used else "NOTUSED",
                }
                for number, run in enumerate(runs, start=1)
            ],
        }
        return summary, found

    def _summary(
        self, entry: Entry, runs: Sequence[Run], kind: str, result: str, suffix: str, comment: str
    ) -> dict[str, Any]:
        made = [run for run in runs if run.paired] or runs
        times = self._times(min(run.start for run in made), max(run.end for run in made))
        reason = "QA"
        if entry.kind == "certification":
            periods = self._timeline.periods(self._output)
            began = standard_time(dates_of(entry)[0], self._zone)
            earlier = (own.certification for own in periods if own.certification)
            reason = "RECERT" if any(standard_time(own.end, self._zone) <= began for own in earlier) else "INITIAL"
        return {
            **self._location.keys,
            "testTypeCode": kind,
            "monitoringSystemId": self._location.system_id,
            "testNumber": f"{self._location.system_id}-{times['endDate'][2:].replace('-', '')}-{entry.number}{suffix}",
            "testReasonCode": reason,
            "testResultCode": result,
            **times,
            "gracePeriodIndicator": 0,
            "testComment": comment,
            **dict.fromkeys(_EMPTY_IN_A_TEST),
        }

    def _times(self, start: datetime, end: datetime) -> dict[str, Any]:
        times: dict[str, Any] = {}
        for side, time in (("begin", standard_time(start, self._zone)), ("end", standard_time(end, self._zone))):
            times |= {f"{side}Date": str(time.date()), f"{side}Hour": time.hour, f"{side}Minute": time.minute}
        return times
