"""75.41 and 75.42 together: paired hours in, a verdict out."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from certification.findings import Finding, OptionsError, Verdict, verdict
from certification.part75 import claims, hours as rules
from certification.part75.hours import Group, Hour
from certification.part75.lognormality import Normality, log_transform, normality
from certification.part75.options import Limits, Options
from certification.part75.precision import Precision, precision, precision_findings, untested_offset
from certification.part75.reliability import Availability, availability, availability_findings

_LEAST_PAIRS = 3


@dataclass(frozen=True)
class DataSet:
    """One level or fuel. `transformed` has the tests on logarithms, where the applicant uses them."""

    name: str
    level: str | None
    fuel: str | None
    start: datetime
    end: datetime
    operating_hours: int
    paired_hours: int
    successive_hours: int
    measured: Precision | None
    log_cems: Normality | None
    log_pems: Normality | None
    transformed: Precision | None

    @property
    def judged(self) -> Precision | None:
        return self.transformed or self.measured


@dataclass(frozen=True)
class Result:
    """The first data set is the normal level on the primary fuel. `hours` has each set's operating hours."""

    verdict: Verdict
    data_sets: tuple[DataSet, ...]
    availability: Availability
    findings: tuple[Finding, ...]
    options: Options
    hours: dict[str, tuple[Hour, ...]]

    def __repr__(self) -> str:
        sets = ", ".join(f"{own.paired_hours:,} {own.name}" for own in self.data_sets) or "none"
        return f"<40 CFR 75.41: {self.verdict}; paired hours: {sets}; findings: {len(self.findings)}>"


def evaluate(hours: Iterable[Hour], options: Options) -> Result:
    """Too few hours make an evaluation `invalid`; its figures are still given where they exist."""
    if not (listed := rules.in_time_order(hours)):
        raise OptionsError(["There are no hours to evaluate."])
    listed, drifted = rules.with_zero_for_drift(listed, options)
    result, groups = _as_stated(listed, options)
    found = [*result.findings, *drifted, *(_doubts(listed, groups, result) if groups else ())]
    if result.verdict == "invalid" or any(finding.severity == "error" for finding in found):
        return replace(result, verdict="invalid", findings=(*found, *_hidden_failures(result)))
    return replace(result, findings=tuple(found))


def _doubts(listed: Sequence[Hour], groups: Sequence[Group], result: Result) -> Iterator[Finding]:
    options = result.options

    def rests_unless(hours: Sequence[Hour]) -> bool:
        return result.verdict == "pass" and _as_stated(hours, options)[0].verdict != "pass"

    yield from claims.check_flow_levels(groups, options)
    if not options.flow:
        yield from claims.check_other_levels(listed, groups, rests_unless)
    yield from claims.check_operation(listed, groups[0], rests_unless)
    for group in groups:
        yield from claims.check_held_values(group, options)
        yield from claims.check_far_hours(group, options)
    normal = groups[0]
    own = [h for h in listed if h.operating and h.paired and (h.level, h.fuel) == (normal.level, normal.fuel)]
    left_out = len(own) - result.data_sets[0].paired_hours
    if (
        left_out > 0
        and result.verdict == "pass"
        and not _passes(own, replace(result.data_sets[0], transformed=None), options, True)
    ):
        message = (
            f"The chosen test period leaves out {left_out:,} paired hours of the {normal.name} data set, and with "
            "them it would fail. The period must not have been chosen for its result."
        )
        yield Finding("period_chosen", message, "40 CFR 75.41(a)(6)")


def _hidden_failures(result: Result) -> Iterator[Finding]:
    """A flaw in procedure never hides a failure: a data set that has enough sound hours is still judged."""
    limits, failed = result.options.limits, []
    for own in result.data_sets:
        normal = own is result.data_sets[0]
        enough = limits.operating_hours * limits.paired_percent / 100 if normal else limits.successive_hours
        if own.judged and own.judged.n >= enough and not own.judged.passed:
            failed.append(f"the precision criteria for the {own.name} data set")
    failed += ["the availability of 75.42"] if result.availability.status == "fail" else []
    if failed:
        message = f"The evaluation is invalid, but its sound hours suffice and fail {' and '.join(failed)}."
        yield Finding("sound_hours_fail", message, "40 CFR 75.41(c)")


def _as_stated(listed: Sequence[Hour], options: Options) -> tuple[Result, list[Group]]:
    operating = rules.operating_hours(listed, options)
    tested = rules.in_test_period(operating, options)
    findings = [*rules.check_values(tested), *_override_findings(options)]
    groups, sets = rules.data_sets(tested, options), []
    if groups:
        findings += rules.check_levels(groups, options)
    else:
        message = "No operating hour of the test period has both a CEMS and a PEMS value. Check the dates and columns."
        findings.append(Finding("no_paired_hours", message, "40 CFR 75.41(a)(1)", "error"))
    for group in groups:
        normal = group is groups[0]
        sets.append(data_set := _data_set(group, options, normal))
        findings += (rules.check_normal_set if normal else rules.check_other_set)(group, options)
        findings += _set_findings(group, data_set, options, normal)
    if sets:
        findings += _extension_findings(groups[0], sets, options)
    reliability = availability(operating, listed[0].time, listed[-1].time, options)
    findings += availability_findings(reliability, options)
    passed = [*(bool(own.judged and own.judged.passed) for own in sets), reliability.status != "fail"]
    by_set = {group.name: group.hours for group in groups}
    return Result(verdict(findings, passed), tuple(sets), reliability, tuple(findings), options, by_set), groups


def paired_values(hours: Iterable[Hour]) -> tuple[list[datetime], list[float], list[float]]:
    """The times, CEMS values and PEMS values that enter the tests."""
    rows = [
        (h.time, h.cems, h.pems) for h in hours if h.cems is not None and h.pems is not None and rules.is_possible(h)
    ]
    return [row[0] for row in rows], [row[1] for row in rows], [row[2] for row in rows]


def _tests(hours: Iterable[Hour], options: Options, normal: bool, logs: bool) -> Precision | None:
    times, ev, ep = paired_values(hours)
    if len(times) < _LEAST_PAIRS:
        return None
    if logs:
        ev, ep = log_transform(ev) or [], log_transform(ep) or []
    return precision(times, ev, ep, options, bias=normal)


def _passes(hours: Iterable[Hour], data_set: DataSet, options: Options, normal: bool) -> bool:
    """Whether some of a data set's hours would pass, tested as the whole is."""
    tests = _tests(hours, options, normal, data_set.transformed is not None)
    return tests is not None and tests.passed


def _data_set(group: Group, options: Options, normal: bool) -> DataSet:
    measured, (_, ev, ep) = _tests(group.hours, options, normal, False), paired_values(group.hours)
    cems, pems = (normality(log_transform(values), options.limits) if measured else None for values in (ev, ep))
    # (b)(1)(iv): the logarithms may be used only if both sets of them are normal.
    logs = bool(options.lognormal and cems and cems.normal and pems and pems.normal)
    return DataSet(
        name=group.name,
        level=group.level,
        fuel=group.fuel,
        start=group.hours[0].time,
        end=group.hours[-1].time + rules.HOUR,
        operating_hours=len(group.hours),
        paired_hours=sum(hour.paired for hour in group.hours),
        successive_hours=group.successive,
        measured=measured,
        log_cems=cems,
        log_pems=pems,
        transformed=_tests(group.hours, options, normal, True) if logs else None,
    )


def _set_findings(group: Group, data_set: DataSet, options: Options, normal: bool) -> Iterator[Finding]:
    name, judged = group.name, data_set.judged
    if judged is None or data_set.measured is None:
        message = f"The {name} data set has under {_LEAST_PAIRS} paired hours, too few for any statistic."
        yield Finding("no_statistics", message, "40 CFR 75.41(c)", "error")
        return
    yield from precision_findings(name, judged, options)
    yield from untested_offset(name, data_set.measured)
    yield from _lognormal_findings(group, data_set, options, normal)
    running = [hour for hour in group.hours if not hour.cems == hour.pems == 0]
    if zeros := len(group.hours) - len(running):
        # Hours with the unit off agree perfectly, far from the rest, and so lift r towards 1.
        rests = judged.passed and not _passes(running, data_set, options, normal)
        message = f"Both systems read zero in {zeros:,} of the hours of the {name} data set"
        message += ", and it passes only because of them." if rests else "."
        message += " If the unit was off then, say so in an `operating` column."
        yield Finding("zero_hours", message, "40 CFR 75.41(a)(6)", "error" if rests else "warning")


def _lognormal_findings(group: Group, data_set: DataSet, options: Options, normal: bool) -> Iterator[Finding]:
    clause, name, passed = "40 CFR 75.41(b)(1)", group.name, bool(data_set.measured and data_set.measured.passed)
    if data_set.transformed:
        message = f"The tests of the {name} data set use logarithms. Confirm from the plots that those are normal."
        message += "" if passed else " The measured values would fail."
        yield Finding("lognormal_used", message, clause, "note" if passed else "warning")
    elif options.lognormal:
        message = f"The {name} data set does not meet the conditions for lognormality, so its measured values are used."
        yield Finding("not_lognormal", message, clause)
    elif not passed and all(found and found.normal for found in (data_set.log_cems, data_set.log_pems)):
        logs = _tests(group.hours, options, normal, True)
        if logs and logs.passed:
            message = f"The {name} data set meets the conditions for lognormality, and would pass with --lognormal."
            yield Finding("lognormal_would_pass", message, clause, "note")


def _extension_findings(group: Group, sets: Sequence[DataSet], options: Options) -> Iterator[Finding]:
    """(a)(8): up to 1,440 more operating hours, with the tests repeated on the entire period."""
    clause, limits, normal = "40 CFR 75.41(a)(8)", options.limits, sets[0]
    first, most = int(limits.operating_hours), int(limits.operating_hours + limits.extension_hours)
    if len(group.hours) <= first or normal.judged is None:
        return
    at_first = _passes(group.hours[:first], normal, options, True)
    message = (
        f"The tests use all {len(group.hours):,} operating hours of the {group.name} data set. "
        f"Its first {first:,} alone would {'pass' if at_first else 'fail'}"
    )
    message += f" (--test-until {group.hours[first].time:%Y-%m-%dT%H:%M})." if at_first else "."
    rests = normal.judged.passed and not at_first
    if rests and not any(other.judged and other.judged.passed for other in sets[1:]):
        message += " The rule offers more hours only where another level or fuel passed: confirm that with the agency."
    yield Finding("period_extended", message, clause, "warning" if rests else "note")
    if len(group.hours) > most:
        beyond = rests and not _passes(group.hours[:most], normal, options, True)
        message = f"The rule provides for at most {most:,} operating hours"
        message += ", and these data pass only with more." if beyond else "."
        message += " Choose the test period with --test-from and --test-until; availability still uses every hour."
        yield Finding("period_too_long", message, clause, "error" if beyond else "warning")


def _override_findings(options: Options) -> Iterator[Finding]:
    for name, value in options.overrides.items():
        message = f"The site sets {name} to {value:g} in place of {getattr(Limits(), name):g}."
        yield Finding("limit_overridden", message, "40 CFR 75.41")
