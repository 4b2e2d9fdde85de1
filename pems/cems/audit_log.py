"""An audit log held against the files that it names, so that a report cannot disagree with its data."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from certification import Finding
from certification.cems.control import DAILY, Daily, Period, Quarter
from certification.cems.limits import Limits
from certification.cems.results import broken
from certification.cems.rows import ONE_AUDIT, Run, at, run_times
from pems.base.errors import InputError, Problems
from pems.cems.assessment import Assessment
from pems.cems.catalogue import TESTS
from pems.cems.declarations import Test, stated_options
from pems.cems.units import family
from pems.reading.data_sheets import Records

# Evaluates the named test on a file, with options.
Evaluator = Callable[[str, Path, Mapping[str, Any]], Assessment]
_IDENTITY = ("monitor", "make", "serial")
# Options that describe the monitor or its permit, each with its words and the stricter of several values.
_SHARED: dict[str, tuple[str, Callable[..., float]]] = {
    "standard": ("emission limit", min),
    "span": ("span", min),
    "full_scale": ("full scale", min),
    "least_intensity": ("least beam intensity", max),
}
# A log may give the day on which the laboratory's results came, but no later one.
_LOGGED_WITHIN = timedelta(days=7)


@dataclass(frozen=True)
class AuditLog:
    """The log's entries as their files correct them, and what those files show."""

    entries: Sequence[Any]
    audits: tuple[Assessment, ...] = ()
    daily: Daily = field(default_factory=Daily)
    findings: tuple[Finding, ...] = ()

    @property
    def has_a_path(self) -> bool:
        return any(audit.options.get("system") == "path" for audit in self.audits)


@dataclass
class _Filed:
    """One entry with a file. `evaluate` judges that file again with some options changed."""

    entry: Any
    audit: Assessment
    evaluate: Callable[..., Assessment]


def read_audits(
    test: Test, log: Records, entries: Sequence[Any], stated: Mapping[str, Any], evaluator: Evaluator, limits: Limits
) -> AuditLog:
    folder, problems = log.path.parent if log.path else Path(), Problems()
    filed = []
    for entry in (entry for entry in entries if entry.file):
        try:
            filed.append(_evaluated(test, entry, folder, evaluator))
        except InputError as error:
            problems.add(*(f"{log.name}, row {entry.row}: {problem}" for problem in error.problems))
    problems.raise_any()
    findings = [finding for one in filed for finding in _date_by_its_runs(one)]
    filed.sort(key=lambda one: one.entry.time)
    findings += [*_data_used_before(filed), *_of_another_monitor(filed, stated), *_options_that_disagree(filed)]
    if bare := [entry for entry in entries if not entry.file and entry.result]:
        findings.append(Finding("audit_without_data", f"{at(bare)}: the result is as stated. Attach its data."))
    corrected = {one.entry.row: one.entry for one in filed}
    return AuditLog(
        [corrected.get(entry.row, entry) for entry in entries],
        tuple(replace(one.audit, figures={"logged": one.entry.time, **one.audit.figures}) for one in filed),
        _daily(filed, limits),
        tuple(findings),
    )


def _evaluated(test: Test, entry: Any, folder: Path, evaluator: Evaluator) -> _Filed:
    if entry.audit not in test.audits:
        raise InputError(f"an audit of the kind {entry.audit!r} has no test here. Give its result, and no file.")
    own = TESTS[test.audits[entry.audit]]
    options: dict[str, Any] = stated_options(entry.options or "")
    options |= {
        key: folder / text for key, text in options.items() if key in own.options and own.options[key].kind.rows
    }

    def evaluate(**changes: float) -> Assessment:
        return evaluator(own.name, folder / entry.file, options | changes)

    audit = evaluate()
    if entry.result not in (None, audit.verdict) and not (entry.result == "fail" and audit.failed):
        raise InputError(f"the result is given as {entry.result}, but {entry.file} gives {audit.verdict}.")
    times = (value for row in audit.rows for value in row.values() if isinstance(value, datetime))
    if any((moment.tzinfo is None) != (entry.time.tzinfo is None) for moment in times):
        raise InputError(f"either the log or {entry.file} has times with no zone. Give --timezone.")
    entry = replace(entry, result=audit.verdict, fails_anyway=audit.failed)
    if "rm_percent" in audit.figures:
        entry = replace(entry, rm_percent=audit.figures["rm_percent"])
    return _Filed(entry, audit, evaluate)


def _date_by_its_runs(one: _Filed) -> Iterator[Finding]:
    """A failure counts from the earlier of the log's time and its last run's, and a pass from the later."""
    entry = one.entry
    times = run_times(Run(**row) for row in one.audit.rows) if TESTS[one.audit.test].row_type is Run else []
    if not times:
        return
    last, lateness = times[-1], entry.time - times[-1]
    # A correlation that 10.6 revises is made from the failed RCA's own runs, some time after them.
    revised = entry.audit == "correlation" and lateness > timedelta()
    if not revised and (abs(lateness) > _LOGGED_WITHIN or Quarter.of(last) != Quarter.of(entry.time)):
        message = (
            f"{at([entry])}: logged on {entry.time.date()}, but its last run was on {last.date()}. Correct the log."
        )
        yield broken("date_disagrees", message, "")
        when = last
    else:
        when = min(last, entry.time) if entry.failed else max(last, entry.time)
    # One new run must not give a new date to old ones.
    if entry.audit != "correlation" and last - times[0] > ONE_AUDIT:
        message = f"{at([entry])}: its runs date from {times[0].date()} to {last.date()}, so they are not one audit."
        yield broken("runs_far_apart", message, "")
    began = last if entry.audit == "correlation" else times[0]
    # Runs that give only their date may have been made at any time of that day.
    undated = began.time() == time() and began.date() == when.date()
    one.entry = replace(entry, time=when, began=None if undated else began)


def _data_used_before(filed: Sequence[_Filed]) -> Iterator[Finding]:
    """Measurements date from the first time that the log has them, so they cannot end a later failure."""
    first_seen: dict[Hashable, Any] = {}
    for one in (one for one in filed if one.entry.audit not in DAILY):
        figures, used = one.audit.figures, [row for row in one.audit.rows if row.get("used", True)]
        values = (repr([row.get(key) for key in ("start", "reference", "response", "rm")]) for row in used)
        # A correlation is known by its coefficients: 10.6(2) lets a failed RCA's runs become a new one.
        fits: list[Hashable] = [(fit.model, fit.b0, fit.b1) for fit in figures.get("models", {}).values()]
        marks = fits or [tuple(sorted(values))]
        if earlier := next((first_seen[mark] for mark in marks if mark in first_seen), None):
            message = f"{at([one.entry])}: these measurements were already used in row {earlier.row}. Attach new ones."
            yield Finding("data_used_before", message)
            one.entry = replace(one.entry, began=earlier.time - timedelta(seconds=1))
        if equation := figures.get("equation"):
            marks.append((equation.model, equation.b0, equation.b1))
        for mark in marks:
            first_seen.setdefault(mark, one.entry)


def _of_another_monitor(filed: Sequence[_Filed], stated: Mapping[str, Any]) -> Iterator[Finding]:
    for one in filed:
        for key in (key for key in _IDENTITY if key in stated and key in one.audit.options):
            if one.audit.options[key].casefold() != stated[key].casefold():
                message = (
                    f"{at([one.entry])}: the audit is of {one.audit.options[key]}, and the report of {stated[key]}."
                )
                yield broken("other_monitor", message, "")
                one.entry = replace(one.entry, result="invalid")


def _same_units(one: Assessment, other: Assessment) -> bool:
    """Units that are not stated are taken to be the other audit's."""
    return len({family(audit.units["rm"]) for audit in (one, other) if "rm" in audit.units}) < 2


def _options_that_disagree(filed: Sequence[_Filed]) -> Iterator[Finding]:
    """An audit may not pass only because it states a more generous limit or scale than the log's others do."""
    for key, (words, stricter) in _SHARED.items():
        stating = [one for one in filed if key in one.audit.options and not one.audit.options.get("not_ppm")]
        for one in stating:
            alike = (other for other in stating if _same_units(one.audit, other.audit))
            own, strictest = one.audit.options[key], stricter(other.audit.options[key] for other in alike)
            if own == strictest:
                continue
            message = f"{at([one.entry])}: the {words} is {own:g}, and {strictest:g} in another row."
            if one.audit.verdict == "pass" and one.evaluate(**{key: strictest}).failed:
                message += " The audit fails with that. Correct one; if it truly changed, report the periods apart."
                yield broken("options_disagree", message, "")
                one.entry = replace(one.entry, result="invalid")
            else:
                yield Finding("options_disagree", message)


def _daily(filed: Sequence[_Filed], limits: Limits) -> Daily:
    """Files of one kind and the same options are one series, so a run of bad days cannot be split between them."""
    series: dict[tuple[str, str], list[Assessment]] = {}
    for one in (one for one in filed if one.entry.audit in DAILY):
        series.setdefault((one.entry.audit, repr(_rule_options(one.audit))), []).append(one.audit)
    periods: list[Period] = []
    days: dict[str, frozenset[date]] = {}
    for (kind, _), audits in series.items():
        test, rows = TESTS[audits[0].test], [row for audit in audits for row in audit.rows]
        lines = audits[0].lines
        if len(audits) > 1:
            together = [test.row_type(**row) for row in rows]
            lines = test.rule(together, test.limits(limits.overrides), **_rule_options(audits[0])).tables
        periods += [Period(**line) for line in lines.get("out_of_control", ())]
        days[kind] = days.get(kind, frozenset()) | {row["time"].date() for row in rows}
    return Daily(periods, days)


def _rule_options(audit: Assessment) -> dict[str, Any]:
    return {key: audit.options[key] for key in TESTS[audit.test].rule_options if key in audit.options}
