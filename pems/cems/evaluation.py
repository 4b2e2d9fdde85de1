"""`evaluate`: one test, from its file to its verdict."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from certification import Finding
from certification.cems.control import Quarter
from certification.cems.results import FAILS_THOUGH_INVALID, broken
from certification.cems.rows import Row, listed
from pems.base.errors import Problems, did_you_mean
from pems.base.files import PathLike, sha256
from pems.base.python_errors import reworded, without_flags
from pems.cems.assessment import Assessment
from pems.cems.audit_log import AuditLog, read_audits
from pems.cems.catalogue import find_test
from pems.cems.declarations import Test, columns_of
from pems.cems.units import contradictions, units_of
from pems.cems.vocabulary import OPTIONS
from pems.reading.data_sheets import Records, read_records
from pems.settings import DataSettings, Settings, load_settings, updated

# Those of unit.toml describe the historian's export, so these are stated for the test's own file.
LAYOUT = ("encoding", "separator", "sheet", "header_row")
_KEYWORDS = {"column": "columns", "limit": "limits"} | {name: name for name in (*OPTIONS, *LAYOUT)}


def evaluate(
    test: str,
    data: PathLike | pd.DataFrame,
    settings: Settings | None = None,
    *,
    limits: Mapping[str, float] | None = None,
    columns: Mapping[str, str] | None = None,
    **options: Any,
) -> Assessment:
    """Judge one test of an analyser.

    Args:
        test: One of `TEST_NAMES`, such as `"ps11"`.
        data: The test's data sheet, as a file or a DataFrame.
        settings: The site's names for the report, and how to read times and numbers.
        limits: Limits to use in place of the rule's, by name.
        columns: The heading of any column that would not be recognised, by the column's name.
        **options: The command's flags, with _ for -, in the units that its help gives.

    Returns:
        The verdict, with its criteria, findings, figures and tables.

    Raises:
        InputError: The file or the options cannot be used. Every cause is listed.

    For example `evaluate("ps11", "runs.csv", standard=30, columns={"response": "mA"})`.
    """
    with reworded(in_keywords):
        return assess(test, data, load_settings(settings), limits=limits, columns=columns, **options)


def assess(
    test: str,
    data: PathLike | pd.DataFrame,
    settings: Settings,
    *,
    limits: Mapping[str, float] | None = None,
    columns: Mapping[str, str] | None = None,
    **options: Any,
) -> Assessment:
    """As `evaluate`, with errors that name the command's flags."""
    declared, problems = find_test(test), Problems()
    options = {name: value for name, value in options.items() if value is not None}
    times = DataSettings(**{key: getattr(settings.data, key) for key in ("timezone", "clock", "date_order", "decimal")})
    layout = {key: options.pop(key) for key in LAYOUT if key in options}
    if "owner" in declared.options and settings.site.owner:
        options.setdefault("owner", settings.site.owner)
    stated = _parsed(declared, options, problems)
    with problems.gathering():
        applied = declared.limits(limits)
    files: list[Records] = []
    with problems.gathering():
        files.append(read_records(data, columns_of(declared.row_type), updated(times, layout), columns))
    given = {name: value for name, value in stated.items() if name in declared.rule_options}
    for name, value in stated.items():
        if row_type := declared.options[name].kind.rows:
            with problems.gathering():
                files.append(read_records(value, columns_of(row_type), times, columns, named_if_present=True))
                given[name], stated[name] = _rows(files[-1], row_type), files[-1].name
    problems.raise_any()

    rows = _rows(files[0], declared.row_type)
    log = AuditLog(rows)
    if declared.audits:

        def run(name: str, file: Path, with_options: Mapping[str, Any]) -> Assessment:
            return _audit(find_test(name), file, with_options, settings, applied.overrides)

        log = read_audits(declared, files[0], rows, stated, run, applied)
        applied.applied |= {used.name: used for audit in log.audits for used in audit.limits if used.site is not None}
        given |= {"integrated_path": True} if log.has_a_path else {}
    with problems.gathering():
        result = declared.rule(log.entries, applied, *[log.daily] * bool(declared.audits), **given)
    problems.raise_any()
    today = date.today()
    further = [
        *log.findings,
        *contradictions(declared, files[0].headings, stated),
        *_dates_to_come(files, stated.get("through"), today),
        *(() if "through" in stated else _audit_still_due(result.tables.get("quarters", ()), today)),
    ]
    invalid = any(finding.severity == "error" for finding in further)
    further += [FAILS_THOUGH_INVALID] if invalid and result.verdict == "fail" else []
    lines = dict(result.tables)
    if "out_of_control" in lines:
        lines["out_of_control"] = tuple(_as_of(period, today) for period in lines["out_of_control"])
    defaults = {name: option.default for name, option in declared.options.items() if option.default}
    return Assessment(
        test=test,
        verdict="invalid" if invalid else result.verdict,
        criteria=result.criteria,
        findings=(*result.findings, *further, *applied.findings(), *(f for file in files for f in file.findings)),
        figures=result.figures,
        lines=lines,
        rows=files[0].rows,
        options=defaults | stated,
        limits=tuple(applied.applied.values()),
        files={str(file.path): sha256(file.path) for file in files if file.path},
        site=settings.site,
        audits=log.audits,
        failed=result.failed,
        units=units_of(declared, files[0].headings, stated),
    )


def in_keywords(message: str) -> str:
    """The message with each flag written as the keyword of `evaluate`, or else as the setting."""
    return without_flags(
        message, _KEYWORDS.get, lambda flag: f"the setting data.{flag}" if flag in DataSettings.model_fields else None
    )


def _to_come(day: date, today: date) -> bool:
    """A day's grace, since the plant may be in another time zone."""
    return day > today + timedelta(days=1)


def _dates_to_come(files: Sequence[Records], through: date | None, today: date) -> Iterator[Finding]:
    for file in files:
        rows = [row for row in file.rows if row.get("used", True)]
        times = {row["row"]: value for row in rows for value in row.values() if isinstance(value, datetime)}
        if late := [number for number, time in times.items() if _to_come(time.date(), today)]:
            message = f"{file.name}, row {listed(late)}: the date is after today, {today}. Correct it."
            yield broken("date_in_future", message, "")
    if through and _to_come(through, today):
        yield broken("date_in_future", f"A log cannot yet cover {through}. Correct --through.", "")


def _as_of(period: Mapping[str, Any], today: date) -> Mapping[str, Any]:
    """A check that has not been made yet ends nothing."""
    return {**period, "end": None, "hours": None} if period["end"] and _to_come(period["end"].date(), today) else period


def _audit_still_due(quarters: Sequence[Mapping[str, Any]], today: date) -> Iterator[Finding]:
    """A log that stops short must not make a missed audit look as if it were still to come."""
    for line in quarters:
        if line["status"] == "due" and line["quarter"] < str(Quarter.of(today)):
            message = f"{line['quarter']} has ended and lacks an audit. If the log covers less, give --through."
            yield broken("period_not_stated", message, "")


def _parsed(test: Test, options: Mapping[str, Any], problems: Problems) -> dict[str, Any]:
    stated = {}
    for name, value in options.items():
        if name not in test.options:
            hint = did_you_mean(name, test.options) if test.options else "It has none."
            problems.add(f"{test.name} has no option {name!r}. {hint}")
            continue
        with problems.gathering():
            stated[name] = test.options[name].parse(value)
    for option in test.options.values():
        if option.required and option.name not in options:
            problems.add(f"{test.name} needs {option.flag}. See `pems cems {test.name} --help`.")
    return {name: value for name, value in stated.items() if value is not False}


def _rows(file: Records, row_type: type[Row]) -> list[Any]:
    return [row_type(**row) for row in file.rows]


def _audit(
    test: Test, file: Path, options: Mapping[str, Any], settings: Settings, overrides: Mapping[str, float]
) -> Assessment:
    """An audit that a log names. Its options come from a cell, so they are only ever the test's own."""
    problems = Problems()
    _parsed(test, options, problems)
    problems.raise_any()
    limits = {name: value for name, value in overrides.items() if name in test.limits.declared()}
    audit = assess(test.name, file, settings, limits=limits, **options)
    return replace(audit, findings=tuple(finding for finding in audit.findings if finding.code != "limit_not_used"))
