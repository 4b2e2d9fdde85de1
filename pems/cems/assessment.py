"""`evaluate`: one test, from its file to its verdict."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from certification import Finding
from certification.cems.control import Period
from certification.cems.limits import Applied
from certification.cems.results import Criterion
from certification.cems.rows import Row
from certification.findings import Verdict
from pems.base.errors import InputError, Problems, did_you_mean
from pems.base.files import PathLike, sha256
from pems.cems.catalogue import find_test
from pems.cems.declarations import Test, columns_of, stated_options
from pems.reading.data_sheets import Records, read_records
from pems.settings import DataSettings, Settings, Site, updated

# Those of unit.toml describe the historian's export, so these are stated for the test's own file.
LAYOUT = ("encoding", "separator", "sheet", "header_row")


@dataclass(frozen=True)
class Assessment:
    """The result of one test. `lines` and `rows` hold its tables and its data; `table` gives either as a DataFrame.

    `limits` are those that the test used, and `audits` the results of the files that a log names.
    """

    test: str
    verdict: Verdict
    criteria: tuple[Criterion, ...]
    findings: tuple[Finding, ...]
    figures: Mapping[str, Any]
    lines: Mapping[str, Sequence[Mapping[str, Any]]]
    rows: Sequence[Mapping[str, Any]]
    options: Mapping[str, Any]
    limits: tuple[Applied, ...]
    files: Mapping[str, str]
    site: Site
    audits: tuple["Assessment", ...] = ()

    def table(self, name: str) -> pd.DataFrame:
        """One of `lines`, or `rows` for the data as they were read."""
        tables = {**self.lines, "rows": self.rows}
        if name not in tables:
            raise InputError(f"This result has no table {name!r}. {did_you_mean(name, tables)}")
        return pd.DataFrame(list(tables[name]))


def evaluate(
    test: str,
    data: PathLike | pd.DataFrame,
    settings: Settings | None = None,
    *,
    limits: Mapping[str, float] | None = None,
    columns: Mapping[str, str] | None = None,
    **options: Any,
) -> Assessment:
    """One of `TEST_NAMES`, on a file or a DataFrame. Its options are the command's flags, with _ for -.

    `limits` overrides the rule's, and `columns` gives the heading of any column that would not be recognised.
    For example `evaluate("ps11", "runs.csv", standard=30, columns={"response": "mA"})`.
    """
    declared, settings, problems = find_test(test), settings or Settings(), Problems()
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
    given = dict(stated)
    for name, value in stated.items():
        if row_type := declared.options[name].kind.rows:
            with problems.gathering():
                files.append(read_records(value, columns_of(row_type), times, columns, named_if_present=True))
                given[name], stated[name] = _rows(files[-1], row_type), files[-1].name
    problems.raise_any()

    rows = _rows(files[0], declared.row_type)
    audits: tuple[Assessment, ...] = ()
    further = []
    if declared.audits:
        rows, audits = _with_audits(declared, files[0], rows, settings, applied.overrides)
        applied.applied |= {limit.name: limit for audit in audits for limit in audit.limits if limit.site is not None}
        further.append(_daily_periods(audits, rows[0].time))
    with problems.gathering():
        result = declared.rule(rows, applied, *further, **given)
    problems.raise_any()
    defaults = {name: option.default for name, option in declared.options.items() if option.default}
    return Assessment(
        test=test,
        verdict=result.verdict,
        criteria=result.criteria,
        findings=(
            *result.findings,
            *(_without_data(rows) if declared.audits else ()),
            *applied.findings(),
            *(finding for file in files for finding in file.findings),
        ),
        figures=result.figures,
        lines=result.tables,
        rows=files[0].rows,
        options=defaults | stated,
        limits=tuple(applied.applied.values()),
        files={str(file.path): sha256(file.path) for file in files if file.path},
        site=settings.site,
        audits=audits,
    )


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


def _with_audits(
    test: Test, log: Records, entries: Sequence[Any], settings: Settings, overrides: Mapping[str, float]
) -> tuple[list[Any], tuple[Assessment, ...]]:
    """Each audit that names its file is evaluated again, so that a report cannot disagree with its data."""
    folder, problems = log.path.parent if log.path else Path(), Problems()
    completed, audits = [], []
    for entry in entries:
        where = f"{log.name}, row {entry.row}"
        if entry.file and entry.audit not in test.audits:
            problems.add(
                f"{where}: an audit of the kind {entry.audit!r} has no test here. Give its result, and no file."
            )
        elif entry.file:
            try:
                audit = _audit(find_test(test.audits[entry.audit]), entry, folder, settings, overrides)
            except InputError as error:
                problems.add(*(f"{where}: {problem}" for problem in error.problems))
                continue
            if entry.result not in (None, audit.verdict):
                problems.add(f"{where}: the result is given as {entry.result}, but {entry.file} gives {audit.verdict}.")
            entry = replace(entry, result=audit.verdict)
            if "rm_percent" in audit.figures:
                entry = replace(entry, rm_percent=audit.figures["rm_percent"])
            audits.append(replace(audit, figures={"logged": entry.time, **audit.figures}))
        completed.append(entry)
    problems.raise_any()
    return completed, tuple(audits)


def _audit(test: Test, entry: Any, folder: Path, settings: Settings, overrides: Mapping[str, float]) -> Assessment:
    options: dict[str, Any] = stated_options(entry.options or "")
    problems = Problems()
    _parsed(test, options, problems)
    problems.raise_any()
    options |= {name: folder / value for name, value in options.items() if test.options[name].kind.rows}
    limits = {name: value for name, value in overrides.items() if name in test.limits.declared()}
    audit = evaluate(test.name, folder / entry.file, settings, limits=limits, **options)
    return replace(audit, findings=tuple(finding for finding in audit.findings if finding.code != "limit_not_used"))


def _daily_periods(audits: Sequence[Assessment], logged: datetime) -> list[Period]:
    periods = [Period(**line) for audit in audits for line in audit.lines.get("out_of_control", ())]
    if any((period.start.tzinfo is None) != (logged.tzinfo is None) for period in periods):
        raise InputError("Either the log or a daily file has times with no zone. Give --timezone.")
    return periods


def _without_data(entries: Sequence[Any]) -> Iterator[Finding]:
    if bare := [str(entry.row) for entry in entries if not entry.file and entry.result]:
        message = f"The result in row{'s' * (len(bare) > 1)} {', '.join(bare)} is as stated. Attach its data."
        yield Finding("audit_without_data", message)


def as_data(result: Assessment) -> dict[str, Any]:
    """What --json prints: the figures and tables stand beside the verdict."""
    return {
        "test": result.test,
        "verdict": result.verdict,
        **result.figures,
        **result.lines,
        "criteria": result.criteria,
        "findings": result.findings,
        "options": result.options,
        "limits": [asdict(limit) for limit in result.limits],
        "rows": result.rows,
        "files": result.files,
        **({"audit_results": [as_data(audit) for audit in result.audits]} if result.audits else {}),
    }
