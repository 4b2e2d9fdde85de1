"""The report of a certification test, a RATA or an RAA (PS-16 8.4)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from certification.ps16 import Result
from certification.ps16.runs import period_of
from pems.base import clock
from pems.base.figures import clock_of, stated, when
from pems.compliance.ps16.stack_test import StackTest
from pems.reports.ps16 import design, joint, plots as ps16_plots, results as ps16_results
from pems.reports.ps16.calculations import calculations
from pems.reports.ps16.reconciled import reconciled_blocks
from pems.reports.ps16.sheet import workbook as workbook
from pems.reports.render.document import (
    Block,
    Cell,
    Document,
    Facts,
    Heading,
    Paragraph,
    Section,
    Table,
    findings_blocks,
)
from pems.reports.site import hashes_table, signature_table, site_facts, site_name
from pems.reports.training import parts as training_parts

_OF_THE_WHOLE_PEMS = ("output_not_tested", "candidate_waits", "model_takes_over")
_PURPOSES = {"compliance": "Continual compliance (2.1.2)", "excess": "Excess emissions reporting (2.1.1)"}


def document(test: StackTest[Any]) -> Document:
    """Several outputs each have their own results, and share the rest."""
    site, sections = test.site, []
    opening: list[Block] = [joint.banner(test), _facts(test)]
    opening += [joint.overview(test)] if test.together else []
    opening += [Paragraph(notice.message, "warn") for notice in test.notices if notice.code in _OF_THE_WHOLE_PEMS]
    for name, part in test.outputs.items():
        sections += [
            replace(each, title=f"{name}: {each.title.lower()}") if test.together else each for each in _results(part)
        ]
    sections += _design(test) if test.result.test == "certification" else ()
    sections.append(Section("Records and signatures", list(_records(test))))
    title = f"PS-16 {ps16_results.TEST_NAMES[test.result.test]}"
    return Document(title, site_name(site), opening, sections, site.simulated)


def _results(test: StackTest[Any]) -> list[Section]:
    result, units = test.result, test.result.options.units
    own: list[Block] = [joint.banner_of_part(test), Facts(_quantity(test))] if test.together else []
    statistics = ps16_results.statistics_table(result) if isinstance(result, Result) else []
    charts = ps16_plots.agreement(result.runs, units)
    if test.paired:
        response = test.settings.certification.response_time
        charts += ps16_plots.record(result.runs, test.paired.trace[test.target], units, response)
    runs = ps16_results.runs_table(result.runs, ps16_results.places_of(result), units, result.options.key_parameter)
    return [
        Section(
            "Results", [*own, *ps16_results.summary(result, test.adjusted), *statistics], "8.4", new_page=bool(own)
        ),
        Section("Findings and waivers", [*findings_blocks(result.findings), *_overrides(test)]),
        Section("Runs", [_pairing(test), runs], "8.2", new_page=len(result.runs) > 12),
        Section("Charts", charts, "8.2.7, 8.4"),
        Section("Calculations", calculations(result), "12"),
    ]


def _quantity(test: StackTest[Any]) -> list[tuple[str, Cell]]:
    options = test.result.options
    gas, figures = options.pollutant or test.target, {"Emission standard": options.standard, "Span": options.span}
    return [
        ("Quantity tested", f"{gas}, in {options.units}" if gas else f"In {options.units}"),
        *((name, f"{stated(figure)} {options.units}") for name, figure in figures.items() if figure),
    ]


def _facts(test: StackTest[Any]) -> Facts:
    result, options, site = test.result, test.result.options, test.site
    first, last = period_of([run for part in test.outputs.values() for run in part.result.runs])
    initial = result.test == "certification"
    rows: list[tuple[str, Cell | None]] = [
        ("Specification", f"40 CFR 60, Appendix B, PS-16, {options.rule.title}"),
        ("Purpose", _PURPOSES[options.purpose] if initial else None),
        *([] if test.together else _quantity(test)),
        ("Key parameter", options.key_parameter),
        ("Normal level", options.normal_level if result.test == "rata" else None),
        ("Sampling", "Grab samples, three or more a run (8.2.6)" if options.sampling == "grab" else None),
        (
            "Waivers",
            "Strict: autocorrelation counts only within the levels" if initial and options.strict_waivers else None,
        ),
        ("Test period", f"{when(first)} to {when(last)} ({clock_of(first, last)})"),
        ("Tester", site.tester),
        ("Reference method", site.reference_method),
        ("Sampling location", site.measurement_location),
    ]
    if initial and result.verdict == "pass" and all(notice.code != "candidate_waits" for notice in test.notices):
        certificate = test.certificate
        factor = "" if test.together else f", bias factor {certificate.bias_factor:.3f}"
        rows.append(("Certified from", f"{when(max(part.effective_from for part in certificate.parts))}{factor}"))
    return Facts([*site_facts(site), *((name, value) for name, value in rows if value)])


def _overrides(test: StackTest[Any]) -> list[Block]:
    options = test.result.options
    rule = options.rule.published
    rows = [[name, stated(getattr(rule, name)), stated(value)] for name, value in options.overrides.items()]
    return [Heading("Site limits"), Table(["Limit", "In the rule", "Used here"], rows, "wrr")] if rows else []


def _pairing(test: StackTest[Any]) -> Paragraph:
    if not test.paired:
        return Paragraph("The PEMS values are those of the runs file, as the tester supplied them.")
    response = test.settings.certification.response_time
    moved = f", moved earlier by the response time of {clock.spell(response)}" if response else ""
    return Paragraph(
        f"Each PEMS value is the mean of the model's output from the run's start up to its end{moved}. "
        "Each row counts by the time that it covers. No bias factor is applied."
    )


def _design(test: StackTest[Any]) -> Iterator[Section]:
    model, paired, site = test.model, test.paired, test.site
    stated_by_site = (
        ("Ambient effects (6.1.4)", site.ambient_effects),
        ("Data recorder (6.1.6)", site.data_recorder),
        ("Sensor upkeep (6.1.7)", site.sensor_maintenance),
    )
    statements: list[tuple[str, Cell]] = [(name, text) for name, text in stated_by_site if text]
    if not (model and paired and test.target):
        text = (
            "This test was evaluated from its runs alone. The description of the PEMS, the evidence for its "
            "operating envelopes and its output record (6.1, 8.4) are to be supplied by its vendor."
        )
        yield Section("PEMS design", [Paragraph(text), Facts(statements)], "6.1")
        return
    tested = {name: model.outputs[name] for name in test.outputs}
    used = dict.fromkeys(each for name, output in tested.items() for each in (name, output.source, output.diluent))
    targets = [name for name in used if name and name in model.targets]
    derived = {name: own for name, own in model.manifest.derived.items() if name in tested}
    statements[:0] = [(f"Derivation of {name}", own.derivation.formula) for name, own in derived.items()]
    blocks: list[Block] = [Facts([*design.model_facts(model, targets), *statements])]
    for target in targets:
        of = f" of {target}" if len(targets) > 1 else ""
        blocks += [Heading(f"Principle of operation and paired data{of}", "6.1.5")]
        blocks += design.principle_blocks(model, target)
        blocks += [Heading(f"Ambient and seasonal effects{of}", "6.1.4"), *training_parts.ambient_blocks(model, target)]
    yield Section("PEMS design", blocks, "6.1")
    envelope = model.envelope
    for certificate in test.certificate.parts:
        envelope = envelope.limited_to(certificate.envelope)
    yield Section("Operating envelope", design.envelope_blocks(model, envelope, paired.inputs), "6.1.2, 6.1.3, 6.1.9")
    reconciled = [
        replace(block, text=f"{block.text}: {name}") if test.together and isinstance(block, Heading) else block
        for name, part in test.outputs.items()
        for block in reconciled_blocks(part.result, model, part.paired or paired, name)
    ]
    yield Section("Sensor evaluation", [*design.sensor_evaluation_blocks(model, paired.data), *reconciled], "6.1.8")


def _records(test: StackTest[Any]) -> Iterator[Block]:
    hashes = {"The model file": test.model.sha256} if test.model else {}
    if test.result.test == "certification":
        hashes["The certificate's content"] = test.certificate.sha256
        hashes |= {
            f"Its part for {name}": part.certificate.sha256 for name, part in test.outputs.items() if test.together
        }
    hashes |= test.files
    if test.model and test.result.test == "certification":
        trained_on = test.model.manifest.development.files
        hashes |= {f"{file.name} (development data)": file.sha256 for file in trained_on if file.sha256}
    if hashes:
        yield hashes_table(hashes)
    yield signature_table()
