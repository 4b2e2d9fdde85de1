"""The standing of several units, and their calendar."""

from typing import TYPE_CHECKING

from pems.base.errors import count
from pems.base.figures import when
from pems.records.qa_calendar import DUE_NAMES
from pems.reports import qa
from pems.reports.render.document import Banner, Block, Cell, Document, Mark, Paragraph, Section, Table, findings_blocks

if TYPE_CHECKING:
    from pems.compliance.qa.site_status import SiteStatus


def document(site: "SiteStatus") -> Document:
    periods = [
        (f"{name}: {target}", period)
        for name, unit in site.units.items()
        for target, own in unit.targets.items()
        for period in own.out_of_control
    ]
    sections = [
        Section("What is due", [calendar(site)], "PS-16 8.5, 9"),
        Section("Out-of-control periods", [qa.out_of_control_block(periods)]),
        Section("Findings", findings_blocks(site.findings)),
    ]
    facilities = ", ".join(dict.fromkeys(filter(None, (unit.site.facility for unit in site.units.values()))))
    simulated = any(unit.site.simulated for unit in site.units.values())
    return Document("PEMS quality assurance status", facilities, [banner(site), units(site)], sections, simulated)


def banner(site: "SiteStatus") -> Banner:
    total, at = len(site.units) + len(site.unreadable), when(next(iter(site.units.values())).at.replace(second=0))
    if site.quality_assured:
        return Banner("QUALITY-ASSURED", f"As of {at}, no test is failed or overdue on {count(total, 'unit')}.", "good")
    assured = sum(unit.quality_assured for unit in site.units.values())
    return Banner("NOT QUALITY-ASSURED", f"As of {at}, data are quality-assured on {assured} of {total} units.", "bad")


def units(site: "SiteStatus") -> Table:
    rows: list[list[Cell]] = [
        [name, Mark("yes", "good") if unit.quality_assured else Mark("no", "bad"), qa.reasons(unit)]
        for name, unit in site.units.items()
    ]
    rows += [[name, Mark("unknown", "bad"), "Its files cannot be read"] for name in site.unreadable]
    return Table(["Unit", "Quality-assured", "Why not"], rows, "llw")


def calendar(site: "SiteStatus") -> Block:
    rows: list[list[Cell]] = [
        [
            str(due.by or "before use"),
            qa.time_left(due.by, due.overdue, site.units[due.unit].at),
            due.unit,
            DUE_NAMES[due.test],
            ", ".join(due.targets),
            f"{due.why} ({due.clause})",
        ]
        for due in site.due
    ]
    return (
        Table(["By", "Left", "Unit", "Test", "Targets", "Why"], rows, "lrlllw")
        if rows
        else Paragraph("Nothing is due.")
    )
