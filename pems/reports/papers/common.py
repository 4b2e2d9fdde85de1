"""What several papers say alike."""

from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta

from certification.ps16 import Options
from certification.ps16.accuracy import audit_criterion, criterion
from certification.ps16.results import Criterion
from certification.qa.operation import RECERTIFICATION_CALENDAR_DAYS, RECERTIFICATION_OPERATING_DAYS
from certification.units import LB_PER_MMBTU
from pems.base import clock
from pems.base.errors import count
from pems.base.figures import NONE, stated, when
from pems.modelfile import Model
from pems.monitoring.averages.hourly import QUADRANT
from pems.reports import qa
from pems.reports.limits import in_words
from pems.reports.papers.dossier import Dossier, blank
from pems.reports.papers.paper import Part, Requirement
from pems.reports.render.document import Block, Cell, Facts, Heading, Items, Paragraph, Table
from pems.reports.site import SIGNERS, hashes_table, signature_table

RECERTIFY_WITHIN = (
    f"{RECERTIFICATION_OPERATING_DAYS} unit operating days or {RECERTIFICATION_CALENDAR_DAYS} calendar days, "
    "whichever ends sooner"
)
_PURPOSES = {"compliance": "To show continual compliance", "excess": "To report excess emissions"}
_SECONDS = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1}
NO_MODEL = "No model file was given, so this paper cannot say what is frozen in it."


def heading(dossier: Dossier, *more: str) -> Facts:
    keys = ("site.facility", "site.unit", "site.location", "site.owner", "site.permit", "papers.agency")
    return Facts(dossier.statements(*keys, "papers.contact", *more))


def unit_blocks(dossier: Dossier, *, purpose: bool = True) -> list[Block]:
    """The unit, and what its PEMS reports against which limits."""
    facts = dossier.statements("site.description", "papers.fuels", "papers.controls", "papers.regulation")
    if purpose:
        stated_purpose = _PURPOSES.get(dossier.settings.certification.purpose or "")
        facts.append(("Purpose of the PEMS", stated_purpose or dossier.said("certification.purpose")))
    rows: list[list[Cell]] = []
    for name, own in dossier.outputs.items():
        limits = [
            in_words(limit, limit.units_given(own.units)) for limit in dossier.limits.values() if limit.output == name
        ]
        rows.append([name, own.units, stated(own.span), stated(own.emission_standard), "\n".join(limits) or NONE])
    if not dossier.limits:
        facts.append(("Emission limits", blank("limits.NAME.value", "each emission limit, and its averaging period")))
    return [Facts(facts), Table(["Output", "Units", "Span", "Standard", "Emission limits"], rows, "llrrw")]


def tag_of(dossier: Dossier, name: str) -> str:
    """The input's heading in the historian's export."""
    frozen = dossier.model.manifest.data.aliases if dossier.model else {}
    return {**frozen, **dossier.settings.data.aliases}.get(name, name)


def ranges_table(dossier: Dossier) -> Table:
    """Without a model, just the inputs."""
    model, envelope = dossier.model, dossier.envelope
    units = model.manifest.input_units if model else dossier.settings.data.units
    rows: list[list[Cell]] = []
    for name in dossier.inputs:
        ends = [envelope.ranges[name].low, envelope.ranges[name].high] if envelope else []
        rows.append([name, tag_of(dossier, name), units.get(name, NONE), *(stated(float(f"{e:.6g}")) for e in ends)])
    header = ["Input", "Historian tag", "Units", *(["Minimum", "Maximum"] if envelope else [])]
    return Table(header, rows, "lwlrr"[: len(header)])


def sensors_blocks(dossier: Dossier, *columns: str) -> list[Block]:
    """What the applicant states of each sensor."""
    if not dossier.inputs:
        return [Facts([("Sensors", blank("model.inputs", "the PEMS's inputs"))])]
    rows: list[list[Cell]] = []
    for name in dossier.inputs:
        label = "\n".join(dict.fromkeys((name, tag_of(dossier, name))))
        rows.append([label, *(dossier.of_sensor(name, what) for what in columns)])
    return [Table(["Input and tag", *(what.capitalize() for what in columns)], rows, "l" + "w" * len(columns))]


def tiers(options: Options, limit_at: Callable[[float, Options], Criterion | None]) -> list[Criterion | None]:
    """Every limit that a level could be held to, from the highest emissions down."""
    limits, scale = options.limits, options.one_ppm
    names = [f"{test}_{end}_{'ppm' if scale else 'lb'}" for test in ("ra", "raa") for end in ("high", "low")]
    edges = sorted((getattr(limits, name) * (scale or 1) for name in names), reverse=True)
    found = (limit_at(edge * side, options) for edge in edges for side in (1.001, 0.999))
    # A tier that is unchecked at its lower end is listed once, as unchecked.
    return list({limit and limit.basis: limit for limit in found}.values())


def limit_text(limit: Criterion, units: str) -> str:
    either = [f"{stated(limit.percent)} %"] if limit.percent is not None else []
    either += [f"a mean difference of {limit.difference:.4g} {units}"] if limit.difference is not None else []
    return ", or ".join(either) + " [unchecked]" * limit.unchecked


def limits_table(dossier: Dossier, *, audit: bool = False) -> Table:
    """13.1, or 13.5 for an RAA."""
    rows: list[list[Cell]] = []
    unchecked = False
    for name, options in dossier.outputs.items():
        for limit in tiers(options, audit_criterion if audit else criterion):
            if limit:
                rows.append([name, limit.basis[0].upper() + limit.basis[1:], limit_text(limit, options.units)])
                unchecked |= limit.unchecked
            elif options.units == LB_PER_MMBTU:
                rows.append([name, "Any lower value", "This edition states none; the runs are judged in ppm"])
            elif len(dossier.outputs) > 1:
                # A limit under [certification] would replace those of the other outputs too.
                rows.append([name, "Any value; it is judged on its own", dossier.said("papers.permit_accuracy")])
            else:
                key = f"certification.limits.{'raa' if audit else 'ra'}_percent"
                rows.append(
                    [name, "Any value", blank(key, f"the permit's limit, as PS-16 has none in {options.units}")]
                )
    caption = "A limit marked [unchecked] has not been checked against the published text." * unchecked
    return Table(["Output", "Applies to", "Limit"], rows, "lww", caption)


def length_of(time: timedelta) -> str:
    seconds = time.total_seconds()
    unit = next((unit for unit, size in _SECONDS.items() if seconds and seconds % size == 0), "second")
    number = seconds / _SECONDS[unit]
    return f"{stated(number)} {unit}{'s' * (number != 1)}"


def sampling(dossier: Dossier) -> str:
    """How often the inputs are read, if the settings or the model say."""
    service, model = dossier.settings.service, dossier.model
    polled = clock.duration("1min") if service.opcua or service.modbus else None
    step = service.interval or polled or (model.manifest.development.interval if model else None)
    if not step:
        return "continuously"
    averaged = ", as the average over that time" if step > QUADRANT else ""
    return f"every {length_of(step).removeprefix('1 ')}{averaged}"


def collection_blocks(dossier: Dossier) -> list[Block]:
    """From the sensors to a valid hour."""
    service, facts = dossier.settings.service, dossier.statements("papers.data_collection", "site.data_recorder")
    for kind, peers in (("OPC UA", service.opcua), ("Modbus TCP", service.modbus)):
        if read := [name for peer in peers.values() for name in peer.inputs]:
            facts.append((f"Read by {kind}", ", ".join(read)))
    condition = (dossier.model.manifest if dossier.model else dossier.settings).operation.when
    facts.append(("The unit operates when", condition or "No condition is set, so all time counts as operation."))
    steps = [
        f"The PEMS takes a value of each input {sampling(dossier)}, and records it as it was received.",
        "It computes each output from those values, and multiplies it by the bias factor of the certification test.",
        "It gives each value a status. A value is quality-assured only if the unit is operating, every input is "
        "present and inside its envelope, no sensor is defective, and a passed certification is in force.",
        "It averages all valid values in each clock hour. An hour is valid if each 15-minute quadrant in which the "
        "unit operated has a valid value; an hour with maintenance needs two, 15 minutes apart (40 CFR 60.13(h)(2)).",
        "A day's hours are provisional until its sensor evaluation has been made, when the day is over.",
    ]
    if dossier.model and (days := dossier.model.sensor_submodel.design.thresholds.take_back_days):
        steps[-1] += (
            f" A sensor fault that is found only later voids its earlier hours too, for up to {count(days, 'day')}, "
            "and the revision is recorded."
        )
    return [Facts(facts), Items(steps, numbered=True)]


def notification(dossier: Dossier) -> str:
    """Where an alarm goes. Addresses are left out, since a webhook's may hold a secret."""
    service = dossier.settings.service
    mailed = service.email and service.email.least_priority != "high"
    ways = [*["by e-mail"] * bool(mailed), *["to a webhook"] * bool(service.webhook)]
    sent = f" It is also sent {' and '.join(ways)}." if ways else ""
    return (
        f"An alarm stays on the operator's page until it has ended and been acknowledged.{sent} Its start, its end "
        "and the operator's comment are recorded."
    )


def daily_checks(model: Model | None) -> Items:
    known = f"{count(len(model.arrays('known')['features']), 'set')} of inputs" if model else "sets of inputs"
    return Items(
        [
            "Sensor evaluation. For each day with more than an hour of operation, each input is tested on its own "
            "and, where the other sensors can predict it, against their estimate. Values that a defective sensor "
            "affects are not quality-assured.",
            f"Known-answer check. The model file holds {known} with the answers that it gave when it was frozen. "
            "Each day the running model is given the same inputs, and must give the same answers. While it does "
            "not, no value is quality-assured.",
            "Envelope check. Every value of every input is compared with its operating envelope as it arrives.",
        ]
    )


def certification_blocks(dossier: Dossier) -> Iterator[Block]:
    """Whether this very model is certified, as far as the record that was given shows."""
    if not dossier.certificates:
        yield Paragraph(
            "No passed certification test of this model is on the record given for this paper. No value is "
            "quality-assured before one has been passed (PS-16 1.1.1)."
        )
        return
    rows: list[list[Cell]] = []
    for name in dossier.outputs:
        own = dossier.certificates.get(name)
        rows.append([name, when(own.effective_from), f"{own.bias_factor:.3f}"] if own else [name, "no test", NONE])
    yield Table(["Output", "Certified under PS-16 from", "Bias factor"], rows, "wlr")
    in_service = {own.model_sha256 for own in dossier.status.targets.values()} if dossier.status else set()
    if dossier.model and dossier.model.sha256 not in in_service:
        yield Paragraph("This model is no longer the one that is certified and in service.", "warn")
    elif dossier.status and dossier.status.timeline.audits_known:
        yield qa.banner(dossier.status)


def is_skilled(model: Model, clause: str, text: str) -> Requirement:
    """A showing that the inputs explain the emissions, which the validation must bear out."""
    doubts = [own.message for own in model.findings if own.code in ("no_skill", "own_model_unvalidated")]
    asked = Requirement(clause, text, "shown")
    return asked.not_shown(" ".join(doubts)) if doubts else asked


def history_blocks(dossier: Dossier) -> list[Block]:
    if not dossier.status or not (history := dossier.status.history).links:
        return []
    return [Heading("Tests and changes so far"), *qa.history_blocks(history, history.entries[: len(history.links)])]


def signatures(dossier: Dossier, *before: Block, signers: Sequence[str] = SIGNERS) -> Part:
    hashes = {"The model file": dossier.model.sha256} if dossier.model else {}
    hashes |= {f"The certificate of {name}": own.sha256 for name, own in dossier.certificates.items()}
    if dossier.status and dossier.status.history.links:
        hashes["The QA history"] = dossier.status.history.sha256
    return Part(
        "Files and signatures", [*([hashes_table(hashes)] if hashes else []), *before, signature_table(signers)]
    )
