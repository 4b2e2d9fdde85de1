"""A unit's QA standing and history, for `pems status` and the periodic report."""

from collections.abc import Iterable
from datetime import date, datetime
from typing import TYPE_CHECKING

from certification.ps16 import AuditResult
from certification.ps16.sound_runs import counts_as_failed
from certification.qa.events import NAMES
from pems.base.errors import count
from pems.base.figures import NONE, fixed, when
from pems.records.qa_calendar import DUE_NAMES
from pems.reports.ps16 import results as ps16_results
from pems.reports.render.document import (
    Banner,
    Block,
    Cell,
    Document,
    Facts,
    Mark,
    Paragraph,
    Section,
    Table,
    findings_blocks,
    mark,
)
from pems.reports.site import site_facts, site_name
from pems.reports.trend import trend_blocks, trends_in

if TYPE_CHECKING:
    from pems.compliance.qa.status import OutOfControl, Status
    from pems.records.history import Entry, History


def document(status: "Status") -> Document:
    periods = [(name, period) for name, target in status.targets.items() for period in target.out_of_control]
    sections = [
        Section("What is due", [due_table(status)], "PS-16 8.5, 9"),
        Section("Error over the model's life", list(trend_blocks(trends_in(status)))),
        Section("Out-of-control periods", [out_of_control_block(periods)]),
        Section("Quarters", _quarters(status), "PS-16 3.8"),
        Section("History", history_blocks(status.history, status.history.entries)),
        Section("Findings", findings_blocks(status.findings)),
    ]
    opening: list[Block] = [banner(status), Facts([*site_facts(status.site), *standing(status).rows])]
    return Document("PEMS quality assurance status", site_name(status.site), opening, sections, status.site.simulated)


def banner(status: "Status") -> Banner:
    if status.quality_assured:
        text = f"As of {when(status.at.replace(second=0))}, no test is failed or overdue."
        if not status.timeline.audits_known:
            text = f"As of {when(status.at.replace(second=0))}, by the certificates alone: no audit was checked."
            return Banner("QUALITY-ASSURED", text, "warn")
        if refused := len(status.refused_today):
            text += f" But today's checks would refuse {refused} of the passes in the history: see the findings."
        if ailing := [name for name, trend in trends_in(status).items() if trend.warning]:
            text += f" But the next audit of {' and '.join(ailing)} may well fail: see the findings."
        return Banner("QUALITY-ASSURED", text, "warn" if refused or ailing else "good")
    return Banner("NOT QUALITY-ASSURED", f"As of {when(status.at.replace(second=0))}. {reasons(status)}.", "bad")


def reasons(status: "Status") -> str:
    """Why data are not quality-assured. Targets that share a reason are named together."""
    targets: dict[str, list[str]] = {}
    for name, target in status.targets.items():
        if target.reason:
            targets.setdefault(target.reason, []).append(name)
    return "; ".join(f"{', '.join(names)}: {reason}" for reason, names in targets.items())


def standing(status: "Status") -> Facts:
    rows: list[tuple[str, Cell]] = []
    for name, target in status.targets.items():
        model = f"model {target.model_sha256[:12]}, " if target.model_sha256 else ""
        audits = "one mid-year RAA a year" if target.audits == "mid_year" else "quarterly RAAs"
        certified = f"{model}bias factor {fixed(target.bias_factor, 3)}, {audits}"
        rows.append((name, certified if target.bias_factor else "never certified"))
    return Facts(rows)


def time_left(by: date | None, overdue: bool, now: datetime) -> Cell:
    if overdue or (by and by < now.date()):
        return Mark("overdue", "bad") if overdue else Mark("not checked", "warn")
    return count((by - now.date()).days, "day") if by else NONE


def due_table(status: "Status") -> Table:
    rows: list[list[Cell]] = [
        [
            name,
            DUE_NAMES[due.test],
            str(due.by or "before use"),
            time_left(due.by, due.overdue, status.at),
            due.clause,
            due.why,
        ]
        for name, target in status.targets.items()
        for due in target.due
    ]
    return Table(["Target", "Test", "By", "Left", "Clause", "Why"], rows, "lllrlw")


def out_of_control_block(periods: Iterable[tuple[str, "OutOfControl"]]) -> Block:
    rows = [[name, when(p.start), when(p.end) if p.end else "continues", p.reason] for name, p in periods]
    return Table(["Target", "From", "To", "Reason"], rows, "lllw") if rows else Paragraph("None.")


def _quarters(status: "Status") -> list[Block]:
    rows = [
        [name, q.quarter, f"{q.operating_hours:,}", "yes" if q.needs_audit else "no", "; ".join(q.tests) or NONE]
        for name, target in status.targets.items()
        for q in target.quarters
    ]
    caption = "An hour counts as operating unless the unit is known to have been off throughout it."
    return (
        [Table(["Target", "Quarter", "Operating hours", "168 or more", "Tests"], rows, "llrlw", caption)]
        if rows
        else []
    )


def history_blocks(history: "History", entries: Iterable["Entry"]) -> list[Block]:
    """In time order. A withdrawn entry stays, with the reason."""

    def order(entry: "Entry") -> datetime:
        return entry.end.replace(tzinfo=None)

    shown, withdrawn = sorted((entry for entry in entries if not entry.withdraws), key=order), history.withdrawn
    rows: list[list[Cell]] = []
    for entry in shown:
        outcome: Cell = mark(entry.test.verdict) if entry.test else ""
        if entry.test and entry.test.verdict == "invalid" and counts_as_failed(entry.test):
            outcome = Mark("invalid, counts as failed", "bad")
        details = describe(entry)
        if entry.number in withdrawn:
            outcome, details = Mark("withdrawn", "warn"), f"{details}. Withdrawn: {describe(withdrawn[entry.number])}"
        rows.append(
            [
                str(entry.number),
                when(entry.end),
                NAMES.get(entry.kind, entry.kind),
                entry.target or "",
                outcome,
                details,
            ]
        )
    muted = [number for number, entry in enumerate(shown) if entry.number in withdrawn]
    header, caption = (
        ["Entry", "Ended", "Event", "Target", "Outcome", "Details"],
        f"The history's hash is {history.sha256}.",
    )
    return [Table(header, rows, "rllllw", caption, muted) if rows else Paragraph("No test or change is recorded.")]


def describe(entry: "Entry") -> str:
    test, parts = entry.test, []
    if isinstance(test, AuditResult):
        parts.append(f"RAA {ps16_results.audit_text(test)}")
    elif test:
        levels = [level for own in ps16_results.fuel_tests(test).values() for level in own.levels.values()]
        parts += [f"RA {', '.join(map(ps16_results.ra_text, levels))}"] if levels else []
    parts += ["site limits"] if test and test.options.overrides else []
    parts += [f"from {when(entry.start)}"] if entry.kind == "outage" else []
    parts += [count(len(entry.readings.runs), "reading")] if entry.readings else []
    parts += [entry.sensor + (" (like for like)" if entry.like_for_like else "")] if entry.sensor else []
    parts += [f"model {entry.model_sha256[:12]}"] if entry.model_sha256 else []
    return "; ".join([*parts, *filter(None, [entry.note, entry.author and f"entered by {entry.author}"])])
