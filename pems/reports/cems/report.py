"""The report of a CEMS test: verdict, results, findings, data, method and limits."""

import inspect
import math
from datetime import datetime
from pathlib import Path

from certification.cems.ps18 import gases
from pems.base.figures import NONE, fixed, stated
from pems.base.provenance import short_names, without_folders
from pems.cems import Assessment
from pems.cems.catalogue import TESTS
from pems.reports.cems.blocks import banner, cell, criteria_table, equation_facts, lines_table, result_blocks
from pems.reports.cems.labels import with_units
from pems.reports.cems.plots import plots
from pems.reports.render.document import Block, Cell, Document, Facts, Heading, Mark, Section, Table, findings_blocks
from pems.reports.site import hashes_table, signature_table, site_facts, site_name

_MOST_LINES = 1_000
_IDENTITY = ("monitor", "make", "serial")
_NOT_STATED = "not stated"
# An equation that belongs to one way of putting gas in is left out of the others' reports.
_ONLY_FOR: dict[object, tuple[str, ...]] = {
    **dict.fromkeys((gases.equivalent_concentration, gases.in_the_path), ("path",)),
    **dict.fromkeys((gases.dilution_factor, gases.spiked), ("spiking",)),
    gases.native_concentration: ("spiking", "path"),
    gases.flooded: ("extractive", "spiking"),
}


def document(result: Assessment) -> Document:
    test, site = TESTS[result.test], result.site
    tester: list[tuple[str, Cell]] = [("Tested by", site.tester)] if site.tester else []
    files = {name: digest for part in (result, *result.audits) for name, digest in part.files.items()}
    files = {name: files[path] for path, name in short_names(files).items()}
    sections = [
        Section("Criteria", _criteria(result)),
        Section("Findings", findings_blocks(without_folders(result.findings, result.files))),
        Section("Results", [*plots(result), *result_blocks(result, _MOST_LINES), *_half_ranges(result)]),
        Section("Data", _data(result)),
        *(Section(_title(audit), _audit(audit), TESTS[audit.test].specification) for audit in result.audits),
        Section("Method and limits", [*_method(result), *_limits(result)]),
        Section("Files and signatures", [*([hashes_table(files)] if files else []), signature_table()]),
    ]
    opening: list[Block] = [banner(result), Facts([*site_facts(site), *tester, *_first_page(result)])]
    return Document(f"{test.specification}: {test.title}", site_name(site), opening, sections, site.simulated)


def _first_page(result: Assessment) -> list[tuple[str, Cell]]:
    """An agency looks for the monitor and the units, so those show even when they are not stated."""
    options, declared = result.options, TESTS[result.test].options
    identity = [key for key in _IDENTITY if key in options or key != "serial"]
    facts: list[tuple[str, Cell]] = [(with_units(key, result), options.get(key, _NOT_STATED)) for key in identity]
    rows = [row for row in result.rows if row.get("used", True)]
    if days := sorted({value.date() for row in rows for value in row.values() if isinstance(value, datetime)}):
        facts.append(("Dates", " to ".join(dict.fromkeys(map(str, (days[0], days[-1]))))))
    if "response_units" in declared:
        facts.append(("Units of the response", result.units.get("response", _NOT_STATED)))
        facts += [("Units of PM", result.units.get("rm", _NOT_STATED))] if "standard" in options else []
    elif "intensity" in result.rows[0]:
        facts.append(("Units", result.units.get("intensity", _NOT_STATED)))
    elif result.units or "rm_units" in declared:
        facts.append(("Units", result.units.get("response", _NOT_STATED)))
    return [*facts, *_options(result), *equation_facts(result)]


def _options(result: Assessment) -> list[tuple[str, Cell]]:
    shown_elsewhere = [*_IDENTITY, *["owner"] * (result.options.get("owner") == result.site.owner)]
    given = {key: value for key, value in result.options.items() if key not in shown_elsewhere}
    given |= {key: Path(value).name for key, value in given.items() if TESTS[result.test].options[key].kind.rows}
    return [(with_units(key, result), cell(value)) for key, value in given.items() if not key.endswith("units")]


def _criteria(result: Assessment) -> list[Block]:
    blocks: list[Block] = []
    for kind in ("performance", "procedure"):
        if items := [item for item in result.criteria if item.kind == kind]:
            blocks += [Heading(kind.capitalize()), criteria_table(items)]
    return blocks


def _half_ranges(result: Assessment) -> list[Block]:
    """The steps from each fit to its half ranges, for a reader who checks them by hand."""
    keys = {"scatter": "S", "sy": "Sy", "at_response": "At x", "n_effective": "n′", "t": "t", "k": "kT"}
    keys |= {"ci": "CI", "ti": "TI"}
    models = result.figures.get("models", {})
    rows = [[name, *(fixed(getattr(fit, key), 3) for key in keys)] for name, fit in models.items()]
    caption = "For the exponential and power models, S and Sy are on the log scale."
    return [Heading("Half ranges"), Table(["Model", *keys.values()], rows, "l" + "r" * len(keys), caption)] * bool(rows)


def _data(result: Assessment) -> list[Block]:
    # A log's options are flags as typed; each audit's own section has them in words.
    rows = [{key: value for key, value in row.items() if key != "options"} for row in result.rows]
    return lines_table(result, rows, as_stated=True, most=_MOST_LINES)


def _title(audit: Assessment) -> str:
    return f"{TESTS[audit.test].title}: {Path(next(iter(audit.files))).name}"


def _audit(audit: Assessment) -> list[Block]:
    """One audit within a report of many."""
    return [
        banner(audit),
        *([Facts(facts)] if (facts := [*_options(audit), *equation_facts(audit)]) else []),
        criteria_table(audit.criteria),
        *plots(audit),
        *result_blocks(audit, _MOST_LINES),
        *(
            [Heading("Findings"), *findings_blocks(without_folders(audit.findings, audit.files))]
            if audit.findings
            else []
        ),
        Heading("Data"),
        *_data(audit),
    ]


def _method(result: Assessment) -> list[Block]:
    rows: dict[tuple[str, str], None] = {}
    for part in (result, *result.audits):
        system = part.options.get("system")
        for equation in TESTS[part.test].equations:
            if system is None or system in _ONLY_FOR.get(equation, (system,)):
                clause, _, words = (inspect.getdoc(equation) or "").partition("\n")[0].partition(": ")
                rows[clause, words] = None
    return [Table(["Clause", "Calculation"], list(rows), "lw")] if rows else []


def _limits(result: Assessment) -> list[Block]:
    limits = {limit.name: limit for part in (result, *result.audits) for limit in part.limits}
    rows: list[list[Cell]] = [
        [
            limit.words,
            limit.clause + " (unchecked)" * limit.unchecked + " (our reading)" * limit.ours,
            stated(float(f"{limit.rule:.6g}")) if math.isfinite(limit.rule) else "none",
            NONE if limit.site is None else Mark(stated(limit.site), "warn"),
        ]
        for limit in limits.values()
    ]
    width = 3 + any(limit.site is not None for limit in limits.values())
    header = ["Limit", "Clause", "Value", "The site's"]
    return [Table(header[:width], [row[:width] for row in rows], "wlrr"[:width])] if rows else []
