"""The description of the PEMS that PS-16 6.1 asks for, clause by clause."""

from collections.abc import Iterator

from envelopes import Envelope
from pems.modelfile import Model
from pems.reports.papers import common
from pems.reports.papers.dossier import Dossier, blank
from pems.reports.papers.paper import Paper, Part, Requirement
from pems.reports.ps16 import design
from pems.reports.render.document import Block, Facts, Heading, Paragraph
from pems.reports.sensors.design import alert_test_of, alert_test_summary
from pems.reports.training import parts as training_parts
from pems.reports.training.dependence import tags_table

_LEAST_INPUTS = 3


def write(dossier: Dossier) -> Paper:
    model = dossier.frozen("description of the PEMS")
    parts = (
        _overview(dossier, model),
        _inputs(dossier, model),
        _envelopes(model, dossier.envelope or model.envelope),
        _conditions(dossier, model),
        _ambient(dossier, model),
        Part(
            "Principle of operation",
            list(principle_blocks(model)),
            [Requirement("PS-16 6.1.5", "Identify the principle, and make the paired training data available")],
        ),
        _recorder(dossier),
        _sensors(dossier),
        _evaluation(dossier, model),
        Part(
            "Envelope exceedances",
            [Paragraph(design.EXCEEDANCE_PLAN), Paragraph(common.notification(dossier))],
            [Requirement("PS-16 6.1.9", "Detect envelope exceedances, and notify the operator")],
        ),
        common.signatures(dossier),
    )
    return Paper("design", "Description of the PEMS", dossier.site, common.heading(dossier), parts, dossier.notices)


def summary(model: Model) -> Paragraph:
    outputs = ", ".join(f"{name} in {own.units}" for name, own in model.outputs.items())
    return Paragraph(
        f"This predictive emission monitoring system (PEMS) computes {outputs} from {len(model.inputs)} of the unit's "
        "process signals. Its model was trained against an analyser and then frozen in one file, with its operating "
        "envelope and the limits of its sensor checks. It does not learn or adjust itself in service: any change "
        "makes a new file, with a new hash, which must be certified anew."
    )


def _overview(dossier: Dossier, model: Model) -> Part:
    blocks = [
        Paragraph(f"This paper details the design under 40 CFR 60, Appendix B, PS-16, {dossier.rule.title}."),
        summary(model),
        *common.unit_blocks(dossier),
        *common.certification_blocks(dossier),
    ]
    return Part("The unit and its PEMS", blocks, [Requirement("PS-16 6.1", "Detail the design of the PEMS")])


def _inputs(dossier: Dossier, model: Model) -> Part:
    blocks: list[Block] = [
        Paragraph(f"The PEMS has {len(model.inputs)} inputs."),
        tags_table(model, dossier.settings.data.aliases),
    ]
    few = [own.message for own in model.findings if own.code == "few_effective_inputs"]
    blocks += [Paragraph(message, "warn") for message in few]
    approval = model.manifest.few_inputs_approval or dossier.settings.model.few_inputs_approval
    if approval or few or len(model.inputs) < _LEAST_INPUTS:
        asked = blank("model.few_inputs_approval", "the Administrator's permission for fewer than three inputs")
        blocks.append(Facts([("Permission for fewer than three", approval or asked)]))
    text = "Use three or more inputs, or have permission for fewer"
    return Part("Input parameters", blocks, [Requirement("PS-16 6.1.1", text)])


def ranges_supported(envelope: Envelope, clause: str, text: str) -> Requirement:
    """A range is supported by the development data, a trial on them, or the applicant's own reference."""
    assumed = [
        name
        for name, own in envelope.ranges.items()
        if own.basis in training_parts.ASSUMED
        and not all(end.supported for end in (envelope.evidence[name].below, envelope.evidence[name].above) if end)
    ]
    why = []
    if envelope.unsupported:
        why.append(f"Nothing supports the range of {', '.join(envelope.unsupported)}, so the test will narrow it.")
    if assumed:
        why.append(
            f"The range of {', '.join(assumed)} is in part assumed, and goes beyond what the development data "
            "support. Add the vendor's information or an engineering calculation for it, or narrow it."
        )
    return Requirement(clause, text).not_shown(" ".join(why)) if why else Requirement(clause, text)


def envelope_blocks(dossier: Dossier, model: Model) -> list[Block]:
    ranges = training_parts.range_blocks(model, dossier.envelope or model.envelope)
    return [*ranges, *training_parts.condition_blocks(model.envelope)]


def _envelopes(model: Model, envelope: Envelope) -> Part:
    text = "Define each input's range, and demonstrate its integrity"
    blocks = training_parts.range_blocks(model, envelope)
    return Part("Operating envelopes", blocks, [ranges_supported(envelope, "PS-16 6.1.2", text)])


def _conditions(dossier: Dossier, model: Model) -> Part:
    blocks = [
        Paragraph("The PEMS is used only under the conditions for which it is certified."),
        Facts(dossier.statements("papers.fuels")),
        *training_parts.condition_blocks(model.envelope),
    ]
    text = "Identify the operating conditions, such as the fuel, that affect the output"
    return Part("Source-specific operating conditions", blocks, [Requirement("PS-16 6.1.3", text)])


def _of(model: Model, target: str) -> list[Block]:
    return [Heading(target)] if len(model.outputs) > 1 else []


def _ambient(dossier: Dossier, model: Model) -> Part:
    blocks: list[Block] = [Facts(dossier.statements("site.ambient_effects"))]
    for target in model.targets:
        blocks += [*_of(model, target), *training_parts.ambient_blocks(model, target)]
    text = "Explain whether and how ambient conditions and the seasons affect the PEMS"
    return Part("Ambient conditions", blocks, [Requirement("PS-16 6.1.4", text)])


def derivations(model: Model) -> list[Block]:
    rows = [(f"{name} ({own.units})", own.derivation.formula) for name, own in model.manifest.derived.items()]
    return [Heading("Derived outputs"), Facts(rows)] if rows else []


def principle_blocks(model: Model) -> Iterator[Block]:
    yield Facts([design.development_period(model)])
    for target in model.targets:
        yield from (*_of(model, target), *design.principle_blocks(model, target))
    yield from derivations(model)


def _recorder(dossier: Dossier) -> Part:
    text = (
        "The PEMS's record is digital, and has no upper limit, so there is no recorder "
        "scale to choose. Each value is recorded and averaged as follows."
    )
    meets = [
        Requirement("PS-16 6.1.6", "Choose a recorder scale, unless the recorder is digital"),
        Requirement("PS-16 6.2", "Use all valid data in the emission value"),
    ]
    return Part("Data recorder", [Paragraph(text), *common.collection_blocks(dossier)], meets)


def replacement(dossier: Dossier) -> str:
    if dossier.rule.rata_after_any_new_sensor:
        return "A new RATA follows the replacement of any sensor."
    return (
        "A new RATA follows the replacement of a sensor of a critical parameter, if the new one has a different "
        "output or scaling, or changes the training data."
    )


def _sensors(dossier: Dossier) -> Part:
    text = f"Each sensor is to be calibrated at least as often as its manufacturer recommends. {replacement(dossier)}"
    blocks = [
        Paragraph(text),
        *common.sensors_blocks(dossier, "instrument", "location", "calibration"),
        Facts(dossier.statements("site.sensor_maintenance")),
    ]
    meets = [Requirement("PS-16 6.1.7", "Locate sensors where they can be repaired, and calibrate them")]
    return Part("Sensor location and repair", blocks, meets)


def reconciliation(dossier: Dossier) -> Paragraph:
    if approval := dossier.settings.sensors.reconciliation_approval:
        return Paragraph(f"Reconciled data (PS-16 3.9) may stand in for a failed sensor. The approval is: {approval}")
    return Paragraph("Reconciled data (PS-16 3.9) are not used, and will not be without prior approval.")


def _evaluation(dossier: Dossier, model: Model) -> Part:
    blocks = [reconciliation(dossier), *design.sensor_evaluation_blocks(model)]
    text = "Find defective sensors at least daily, and have approval for any reconciled data"
    asked, test = Requirement("PS-16 6.1.8", text), alert_test_of(model)
    if test.verdict != "pass":
        asked = asked.not_shown("The alert test fails. " * (test.verdict == "fail") + alert_test_summary(test))
    return Part("Sensor evaluation system", blocks, [asked])
