"""The report of `pems verify`."""

from dataclasses import replace
from typing import TYPE_CHECKING

from pems.reports.render.document import Banner, Block, Document, Section, Table, findings_blocks
from pems.reports.site import hashes_table

if TYPE_CHECKING:
    from pems.compliance.verification.stored_files import Verified

_MOST_SHOWN = 200


def banner(verified: "Verified") -> Banner:
    return (
        Banner("VERIFIED", verified.summary, "warn" if verified.refused_today else "good")
        if verified.verdict == "pass"
        else Banner("NOT VERIFIED", verified.summary, "bad")
    )


def differences(verified: "Verified") -> list[Block]:
    def shown(value: object) -> str:
        return f"{value:.8g}" if isinstance(value, float) else str(value)

    rows = [[d.figure, shown(d.reported), shown(d.recomputed)] for d in verified.differences[:_MOST_SHOWN]]
    caption = f"The first {_MOST_SHOWN} differences." if len(verified.differences) > _MOST_SHOWN else ""
    return [Table(["Figure", "Reported", "Recomputed"], rows, "www", caption)] if rows else []


def document(verified: "Verified") -> Document:
    """For an evidence file, the test's whole report follows, made from the recomputed figures."""
    blocks = [*differences(verified), *(findings_blocks(verified.findings) if verified.findings else ())]
    section = Section("Verification", [*blocks, *([hashes_table(verified.hashes)] if verified.hashes else ())])
    if not verified.test:
        return Document(f"Verification of a {verified.kind} file", "", [banner(verified)], [section])
    from pems.reports.ps16 import report as stack_test

    test = stack_test.document(verified.test)
    opening, sections = [banner(verified), *test.opening], [section, *test.sections[:-1]]
    return replace(test, title=f"{test.title}, recomputed", opening=opening, sections=sections)
