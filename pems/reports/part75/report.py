"""The report of a Subpart E evaluation: what 40 CFR 75.41 and 75.48(a)(3) to (5) ask for."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from certification.part75 import DataSet, Hour, Result
from certification.part75.evaluation import paired_values
from certification.part75.hours import percentage_difference
from certification.part75.lognormality import log_transform
from certification.part75.options import Limits
from pems.base.figures import clock_of, figure, fixed, percent, places_for, when
from pems.compliance.part75 import Part75Test
from pems.reports.part75 import calculations, plots
from pems.reports.part75.results import banner, summary
from pems.reports.render.document import (
    Block,
    Cell,
    Document,
    Facts,
    Heading,
    Paragraph,
    Section,
    Steps,
    Table,
    findings_blocks,
    mark,
)
from pems.reports.site import hashes_table, signature_table, site_facts, site_name

MOST_PRINTED = int(Limits.operating_hours + Limits.extension_hours)
UNCHECKED = (
    "The rule prints its equations as images, and the forms used here are [unchecked] against those; its limits were "
    "read in the text."
)
_SCOPE = (
    "This report covers precision (75.41) and the availability of 75.42. A petition (75.48) also needs the quality "
    f"assurance of appendix B and the showings of 75.43 to 75.46. {UNCHECKED}"
)


def document(test: Part75Test) -> Document:
    return _document(test, paged=True)


def workbook(test: Part75Test) -> bytes:
    from pems.reports.render.workbook import tables_workbook

    return tables_workbook(_document(test, paged=False))


def _document(test: Part75Test, paged: bool) -> Document:
    result = test.result
    hashes = ({"The model file": test.model.sha256} if test.model else {}) | test.files
    sections = [
        Section("Results", [*summary(result), Paragraph(_SCOPE, "muted")], "75.41, 75.42"),
        Section("Findings", findings_blocks(result.findings)),
        Section("Availability", [_availability(result)], "75.42"),
        *(
            Section(f"The {own.name} data set", list(data_set_blocks(own, result)), "75.41", new_page=True)
            for own in result.data_sets
        ),
        Section("Records and signatures", [*([hashes_table(hashes)] if hashes else []), signature_table()]),
        *(
            Section(
                f"Hours of the {own.name} data set",
                [hours_table(own, result, paged)],
                "75.48(a)(3)",
                new_page=own is result.data_sets[0],
            )
            for own in result.data_sets
        ),
    ]
    title = "Part 75 Subpart E evaluation"
    return Document(title, site_name(test.site), [banner(result), _facts(test)], sections, test.site.simulated)


def _facts(test: Part75Test) -> Facts:
    sets, units = test.result.data_sets, test.result.options.units
    rows = [*site_facts(test.site), ("Quantity tested", f"{test.target}, in {units}" if test.target else f"In {units}")]
    if sets:
        first, last = min(own.start for own in sets), max(own.end for own in sets)
        rows.append(("Test period", f"{when(first)} to {when(last)} ({clock_of(first, last)})"))
    if test.site.tester:
        rows.append(("Tester", test.site.tester))
    if test.model:
        rows.append(("PEMS inputs", ", ".join(test.model.inputs)))
        rows.append(("PEMS values", "The model's valid hourly averages by 40 CFR 60.13(h)(2), with no bias factor"))
    return Facts(rows)


def _availability(result: Result) -> Facts:
    found = result.availability
    absent = f", of which {found.absent_hours:,} have no record" if found.absent_hours else ""
    return Facts(
        [
            ("Period", f"{when(found.start)} to {when(found.end)}"),
            ("Unit operating hours", f"{found.operating_hours:,}{absent}"),
            ("Valid PEMS hours", f"{found.valid_hours:,} ({percent(found.percent)})"),
            ("Result", mark(found.status)),
        ]
    )


def data_set_blocks(data_set: DataSet, result: Result) -> Iterator[Block]:
    name, options, hours = data_set.name, result.options, result.hours[data_set.name]
    described = [("Operating level", data_set.level), ("Fuel", data_set.fuel)]
    yield Facts(
        [
            *((label, text) for label, text in described if text),
            ("Period", f"{when(data_set.start)} to {when(data_set.end)}"),
            (
                "Hours",
                f"{data_set.operating_hours:,} operating, {data_set.paired_hours:,} paired; at most "
                f"{data_set.successive_hours:,} paired in succession",
            ),
        ]
    )
    if not (data_set.measured and data_set.judged):
        return
    _, ev, ep = paired_values(hours)
    yield from plots.time_plots(name, hours, options.units)
    yield plots.correlation_plot(name, ev, ep, options.units)
    yield Heading("Lognormality", "75.41(b)(1)")
    screened = (("CEMS", ev, data_set.log_cems), ("PEMS", ep, data_set.log_pems))
    logs = {system: log_transform(values) or [] for system, values, found in screened if found}
    used = (
        "The tests use the logarithms, l = ln e (Eq. 11, 12)."
        if data_set.transformed
        else "The tests use the measured values."
    )
    yield Paragraph(used + " Values that include a zero, or do not vary, cannot be screened." * (len(logs) < 2))
    if logs:
        yield from (calculations.normality_table(data_set, options), plots.normality_plot(name, logs))
    of = " of the logarithms" if data_set.transformed else ""
    yield from (Heading(f"Autocorrelation{of}", "75.41(b)(2)"), calculations.autocorrelation_table(data_set.judged))
    yield Heading(f"Statistical tests{of}", "75.41(c)")
    if not options.adjust:
        yield Paragraph("At the applicant's choice, adjusted figures are for information only.")
    yield Steps(list(calculations.steps(data_set.judged, options)))
    if data_set.transformed:
        own = data_set.measured
        yield Paragraph(
            f"With the measured values, F is {figure(own.f, 5)}, r is {fixed(own.r, 4)}, d̄ is "
            f"{figure(own.mean_diff)} and cc is {figure(own.cc)}."
        )


def hours_table(data_set: DataSet, result: Result, paged: bool) -> Table:
    """Every hour's values, as (b)(1)(v) and (b)(2)(vi) want them printed."""
    hours, logs = result.hours[data_set.name], data_set.transformed is not None
    places = places_for(data_set.measured.mean_cems) if data_set.measured else 3
    loads = any(hour.load is not None for hour in hours)
    header = ["Hour", *["Load"] * loads, "CEMS", "PEMS", *(["ln CEMS", "ln PEMS"] if logs else ["d", "Δe, %"])]

    def cells(hour: Hour) -> list[Cell]:
        values = (hour.cems, hour.pems)
        if logs:
            derived = [fixed(math.log(value) if value and value > 0 else None, 4) for value in values]
        else:
            difference = None if hour.cems is None or hour.pems is None else hour.cems - hour.pems
            derived = [fixed(difference, places), fixed(percentage_difference(hour), 1)]
        return [when(hour.time), *[fixed(hour.load, 1)] * loads, *(fixed(value, places) for value in values), *derived]

    caption = f"Values are in {result.options.units}, and a dash means no valid value."
    caption += " d is CEMS − PEMS." * (not logs)
    if paged and len(hours) > MOST_PRINTED:
        caption += (
            f" These are the first {MOST_PRINTED:,} of {len(hours):,} hours, the longest test that the rule provides "
            "for. The xlsx report and the table that --out writes have them all."
        )
        hours = hours[:MOST_PRINTED]
    table = Table(header, [cells(hour) for hour in hours], "l" + "r" * (len(header) - 1), caption)
    return _side_by_side(table) if paged and max(len(str(row[-3])) for row in table.rows) < 9 else table


def _side_by_side(table: Table) -> Table:
    half = math.ceil(len(table.rows) / 2)
    right: Sequence[Sequence[Cell]] = [*table.rows[half:], [""] * len(table.header)]
    rows = [[*first, *second] for first, second in zip(table.rows[:half], right, strict=False)]
    return replace(table, header=[*table.header] * 2, rows=rows, align=table.align * 2)
