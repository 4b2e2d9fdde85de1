"""The RATAs of an ECMPS file, reported beside recomputed, as a report and as a calculation sheet."""

from collections.abc import Iterator

from pems.base.errors import count
from pems.base.figures import fixed, places_for, stated, when
from pems.compliance.ecmps.comparison import LABELS, EcmpsCheck, Figure, LevelCheck, RataCheck
from pems.reports.render.document import (
    Banner,
    Block,
    Cell,
    Document,
    Facts,
    Heading,
    Mark,
    Paragraph,
    Section,
    Table,
    Tone,
    findings_blocks,
)
from pems.reports.site import hashes_table

TITLE = "ECMPS RATAs, reported and recomputed"
_TONES: dict[str, Tone] = {"agrees": "good", "differs": "bad", "explained": "warn", "not_reported": "muted"}
_SCOPE = (
    "Each figure is recomputed from the runs marked as used, and agrees if it is within half a unit of the last place "
    "reported. This checks the arithmetic; it does not judge a test against Part 75's limits."
)


def _mark(status: str) -> Mark:
    return Mark(status.replace("_", " "), _TONES[status])


def banner(check: EcmpsCheck) -> Banner:
    tests = count(len(check.ratas), "RATA")
    if check.agrees is None:
        return Banner("INVALID", f"No reported figure could be compared in {tests}.", "warn")
    if check.refuted and not check.count("differs"):
        return Banner("DIFFERS", f"The runs give the figures of {tests}, but not a reported pass.", "bad")
    if not check.agrees:
        return Banner(
            "DIFFERS", f"The runs do not give {count(check.count('differs'), 'reported figure')} of {tests}.", "bad"
        )
    explained = f", and Part 75's own rules explain {check.count('explained')} more" if check.count("explained") else ""
    return Banner(
        "AGREES", f"The runs give {count(check.count('agrees'), 'reported figure')} of {tests}{explained}.", "good"
    )


def _row(label: str, figure: Figure) -> list[Cell]:
    epa_places = max(figure.places, len(stated(figure.epa).partition(".")[2]))
    numbers = (figure.reported, figure.places), (figure.epa, epa_places), (figure.recomputed, figure.places + 2)
    return [label, *(fixed(value, places) for value, places in numbers), _mark(figure.status)]


def _comparison(rata: RataCheck, level: LevelCheck) -> list[Block]:
    rows = [_row(LABELS[name], figure) for name, figure in level.figures.items()]
    rows += [_row("Relative accuracy of the whole test, %", rata.ra)] if level is rata.levels[-1] else []
    return [
        Heading(f"RATA {rata.test_number}, level {level.level}: {level.n} of {count(len(level.runs), 'run')} used"),
        Table(["Figure", "Reported", "EPA's", "Recomputed", "Comparison"], rows, "lrrrl"),
    ]


def summary(check: EcmpsCheck) -> list[Block]:
    return [block for rata in check.ratas for level in rata.levels for block in _comparison(rata, level)]


def _overview(check: EcmpsCheck) -> Table:
    rows: list[list[Cell]] = []
    for rata in check.ratas:
        status = next(
            status
            for status in ("differs", "explained", "agrees", "not_reported")
            if any(f.status == status for f in rata.figures)
        )
        ra = [stated(rata.ra.reported), fixed(rata.ra.recomputed, 2)]
        rows.append([rata.test_number, rata.location, rata.system, rata.result, *ra, _mark(status)])
    return Table(
        ["Test", "Unit or stack", "System", "Reported result", "Reported RA, %", "Recomputed RA, %", "All figures"],
        rows,
        "llllrrl",
    )


def _rata_blocks(rata: RataCheck) -> Iterator[Block]:
    facts = {
        "Facility (ORIS code)": rata.facility,
        "Unit or stack": rata.location,
        "Monitoring system": rata.system,
        "Reported result": rata.result,
        "Reference method": "; ".join(dict.fromkeys(level.reference_method for level in rata.levels)),
        "Alternative specification": ", ".join(
            f"claimed at level {level.level}" for level in rata.levels if level.alternative_specification
        ),
    }
    yield Facts([(name, value) for name, value in facts.items() if value])
    for level in rata.levels:
        yield from _comparison(rata, level)
        places = max(3, places_for(max((run.rm or 0 for run in level.runs), default=0), 3))
        rows = [
            [
                run.run,
                when(run.start),
                when(run.end),
                *(
                    fixed(value, places)
                    for value in (run.rm, run.pems, None if run.rm is None or run.pems is None else run.rm - run.pems)
                ),
                stated(run.load),
                "yes" if run.used else "no",
            ]
            for run in level.runs
        ]
        unused = [number for number, run in enumerate(level.runs) if not run.used]
        yield Table(["Run", "Start", "End", "RM", "CEMS", "RM − CEMS", "Load", "Used"], rows, "lllrrrrl", muted=unused)


def document(check: EcmpsCheck) -> Document:
    sections = [
        Section("Findings", findings_blocks(check.findings)),
        *(Section(f"RATA {rata.test_number}", list(_rata_blocks(rata))) for rata in check.ratas),
        Section("Source", [hashes_table(check.files)]),
    ]
    return Document(TITLE, ", ".join(check.files), [banner(check), Paragraph(_SCOPE), _overview(check)], sections)


def workbook(check: EcmpsCheck) -> bytes:
    from pems.reports.ecmps.sheet import add_level_sheet
    from pems.reports.render.workbook import Book, add_blocks

    book = Book(TITLE)
    note = Paragraph("This sheet shows the file as given. The sheet of each level follows changes to its runs.")
    blocks = [
        banner(check),
        Paragraph(_SCOPE),
        note,
        _overview(check),
        Heading("Findings"),
        *findings_blocks(check.findings),
        hashes_table(check.files),
    ]
    add_blocks(book, "Summary", TITLE, blocks)
    for rata in check.ratas:
        for level in rata.levels:
            add_level_sheet(book, rata, level)
    return book.to_bytes()
