"""The monitoring plan of 40 CFR 60.49b(c) for a boiler, or of 60.4355 for a turbine."""

from collections.abc import Iterator
from functools import partial

from pems.base.errors import InputError
from pems.base.figures import figure, stated
from pems.modelfile import Model
from pems.reports.papers import common, design, qa_plan
from pems.reports.papers.dossier import Dossier, blank
from pems.reports.papers.paper import Paper, Part, Requirement
from pems.reports.ps16.design import EXCEEDANCE_PLAN, development_period, validation
from pems.reports.render.document import Block, Facts, Heading, Items, Paragraph, Plot, Table
from pems.reports.retuning import retunings_blocks
from pems.reports.training import parts as training_parts
from pems.reports.training.dependence import tags_table
from pems.reports.training.plot_data import effect, paired_data

_KINDS_OF_SUBPARTS = {"Db": "boiler", "KKKK": "turbine", "GG": "turbine"}
_LARGEST_BOILER = 250  # mmBtu/h, 60.48b(g)
_RATE_UNITS = ("lb/mmBtu", "ng/J")


def write(dossier: Dossier) -> Paper:
    model = dossier.frozen("monitoring plan")
    if not (nox := [name for name in model.targets if dossier.outputs[name].pollutant == "NOx"]):
        raise InputError(
            f"A monitoring plan is for NOx, and the model predicts {', '.join(model.targets)}. If one of those is "
            'NOx, state targets.NAME.pollutant = "NOx".'
        )
    if _kind(dossier, model) == "boiler":
        title, parts = "NOx monitoring plan, 40 CFR 60.49b(c)", _of_a_boiler(dossier, model, nox[0])
    else:
        title, parts = "NOx monitoring plan, 40 CFR 60.4355", _of_a_turbine(dossier, model, nox[0])
    whole = (*parts, common.signatures(dossier))
    return Paper("monitoring-plan", title, dossier.site, common.heading(dossier), whole, dossier.notices)


def _kind(dossier: Dossier, model: Model) -> str:
    """What the settings state comes first, then the subpart of a limit, then what the model was trained as."""
    subparts = [_KINDS_OF_SUBPARTS[limit.subpart] for limit in dossier.limits.values() if limit.subpart]
    kind = dossier.settings.model.unit_kind or (subparts[0] if subparts else model.manifest.unit_kind)
    if kind not in ("boiler", "turbine"):
        raise InputError(
            f"A monitoring plan is written for a boiler (60.49b(c)) or a turbine (60.4355), and this unit is "
            f"{f'of the kind {kind!r}' if kind else 'of no stated kind'}. State model.unit_kind as one of those."
        )
    return kind


def _relationship(dossier: Dossier, model: Model, target: str) -> Iterator[Block]:
    yield tags_table(model, dossier.settings.data.aliases)
    yield from training_parts.equation_blocks(model, target)
    inputs = paired_data(model, target).inputs
    effects = {name: effect(model, target, inputs, name) for name in model.inputs}
    ordered = sorted(effects, key=lambda name: -effects[name].size)
    for names, height in training_parts.in_pages(ordered):
        draw = partial(training_parts.draw_effects, model, target, {name: effects[name] for name in names})
        yield Plot(draw, f"How the predicted {target} moves with each signal.", height + 0.2)


def _development(model: Model, target: str) -> list[Block]:
    period = Facts([development_period(model)])
    return [
        period,
        *retunings_blocks(model),
        validation(model, target),
        *training_parts.paired_data_blocks(model, target),
    ]


def _quality_assurance(dossier: Dossier) -> list[Block]:
    text = (
        f"The PEMS is to be certified and audited by PS-16. After a failed audit, or a change that could "
        f"significantly change the emission rate, it is recertified within {common.RECERTIFY_WITHIN}."
    )
    return [
        Paragraph(text),
        *common.certification_blocks(dossier),
        Facts(dossier.statements("papers.operator", "papers.technician", "papers.manager")),
        qa_plan.schedule_table(dossier),
        common.daily_checks(dossier.model),
        *common.sensors_blocks(dossier, "calibration"),
        Heading("Corrective action"),
        qa_plan.corrective_table(dossier),
    ]


def _of_a_boiler(dossier: Dossier, model: Model, target: str) -> Iterator[Part]:
    yield _eligibility(dossier, model)

    facts = dossier.statements("papers.staged_combustion")
    shown = [name for name in model.inputs if dossier.role_of(name) == "o2"]
    if shown and not dossier.settings.papers.excess_air:
        facts.append(("Excess air", f"Monitored by {', '.join(shown)}."))
    else:
        facts += dossier.statements("papers.excess_air")
    rates = [own for own in dossier.outputs.values() if own.pollutant == "NOx" and own.units in _RATE_UNITS]
    clause, text = "60.49b(c)(1)", "Give the NOx emission rate in lb/mmBtu or ng/J"
    why = (
        f"The model gives NOx in {model.outputs[target].units} only. Train it with an output in lb/mmBtu, as a target "
        "or under [derived]."
    )
    meets = [
        common.is_skilled(model, clause, "Identify the operating conditions, and their relationship to NOx"),
        Requirement(clause, text) if rates else Requirement(clause, text).not_shown(why),
    ]
    blocks: list[Block] = [*_relationship(dossier, model, target), Facts(facts), *design.derivations(model)]
    yield Part("Operating conditions, and their relationship to NOx", blocks, meets)

    ranges = [Heading("The range in which the relationship is used"), *design.envelope_blocks(dossier, model)]
    meets = [Requirement("60.49b(c)(2)", "Include the data that were used to identify the relationship")]
    yield Part("The data behind the relationship", [*_development(model, target), *ranges], meets)

    load = model.manifest.operation.load or dossier.settings.operation.load or dossier.said("operation.load")
    blocks = [
        Facts([("Steam generating unit load", load)]),
        *common.sensors_blocks(dossier, "instrument", "location"),
        *common.collection_blocks(dossier),
        Paragraph(EXCEEDANCE_PLAN),
    ]
    clause, text = "60.49b(c)(3)", "Monitor those conditions, and the load, each hour"
    meets = [Requirement(clause, text)]
    if isinstance(load, str) and load not in dossier.recorded_columns:
        why = f"The load, {load}, is no input of the model, so nothing shows that it is recorded each hour."
        meets = [meets[0].not_shown(why)]
    yield Part("Hourly monitoring", blocks, meets)
    meets = [Requirement(clause, "Assure that the data are representative and accurate")]
    yield Part("Quality assurance", _quality_assurance(dossier), meets)
    yield _boiler_records(dossier)


def _eligibility(dossier: Dossier, model: Model) -> Part:
    text = (
        "This plan is submitted for approval under 40 CFR 60.49b(c), so that the unit may monitor its operating "
        "conditions and predict its NOx emission rate under 60.48b(g)(2). That is open to a unit of "
        f"{_LARGEST_BOILER} mmBtu/h or less whose annual capacity factor is over 10 % for natural gas, distillate oil, "
        "gasified coal, residual oil with at most 0.30 % nitrogen, or any mixture of them. The plan is due within 360 "
        "days of the unit's initial startup."
    )
    facts = dossier.statements("papers.heat_input_capacity", "papers.capacity_factor", "papers.startup_date")
    clause, asked = "60.48b(g)", f"State a capacity of {_LARGEST_BOILER} mmBtu/h or less, and the capacity factor"
    meets = [
        Requirement(clause, asked),
        Requirement("60.49b(c)", "State the initial startup, within 360 days of which the plan is due"),
    ]
    if (capacity := dossier.settings.papers.heat_input_capacity or 0) > _LARGEST_BOILER:
        why = (
            f"At {stated(capacity)} mmBtu/h the unit is too large for 60.48b(g)(2). A PEMS for it needs approval as "
            "alternative monitoring under 60.13(i)."
        )
        meets[0] = meets[0].not_met(why)
    blocks: list[Block] = [
        Paragraph(text),
        design.summary(model),
        Facts(facts),
        *common.unit_blocks(dossier, purpose=False),
    ]
    return Part("The unit, and its eligibility", blocks, meets)


def _boiler_records(dossier: Dossier) -> Part:
    rows = [
        ["(1), (2)", "The date, and each hour's predicted NOx emission rate"],
        ["(3)", "The average over the last 30 operating days"],
        ["(4)", "Any day on which that average exceeds the standard, with the reason and the corrective action"],
        ["(5), (6)", "Any day without data, and any time left out of an average, with the reason and the action"],
        ["(7)", "The fuel, and the F factor with the method by which it was determined"],
        ["(8)", "In place of the times over span: each time that an input was outside its envelope"],
        ["(9)", "Each change to the PEMS: a new model, a replaced sensor or a change to the process"],
        ["(10)", "In place of drift tests and appendix F's assessments: the daily checks, and the audits of PS-16"],
    ]
    text = (
        "Each monitored condition and the load are recorded with every predicted value. The amount of each fuel is to "
        "be recorded daily, for the annual capacity factor of 60.49b(d). A report is sent for each six months, by "
        "the 30th day after its end (60.49b(w))."
    )
    blocks: list[Block] = [Table(["60.49b(g)", "Recorded for each operating day"], rows, "lw"), Paragraph(text)]
    meets = [Requirement("60.49b(c)(3)", "Identify the type and format of the records of 60.49b(g)")]
    return Part("Records", [*blocks, *qa_plan.records_blocks(dossier)], meets)


def _of_a_turbine(dossier: Dossier, model: Model, target: str) -> Iterator[Part]:
    text = (
        "This plan explains how the proper operation of the turbine's NOx controls is documented by continuous "
        "parameter monitoring (40 CFR 60.4335, 60.4340(b)(2)). The indicators are the inputs of a model that "
        "predicts the NOx emissions. The plan is kept on site."
    )
    blocks: list[Block] = [Paragraph(text), design.summary(model), *common.unit_blocks(dossier, purpose=False)]
    yield Part("The unit", blocks, [Requirement("60.4355(a)", "Keep a parameter monitoring plan on site")])

    meets = [common.is_skilled(model, "60.4355(a)(1)", "Name the indicators, and show their relationship to emissions")]
    blocks = [*_relationship(dossier, model, target), validation(model, target)]
    yield Part("Indicators, and their relationship to NOx", blocks, meets)

    envelope = dossier.envelope or model.envelope
    meets = [
        Requirement("60.4355(a)", "Monitor the indicators in the performance test of 60.8"),
        design.ranges_supported(envelope, "60.4355(a)(2)", "Pick the range of each indicator"),
    ]
    text = (
        "The ranges below are those in which the model is valid. Within them, it is the predicted NOx that is held "
        "to the emission limit: an indicator inside its range does not by itself show compliance."
    )
    blocks = [Facts(dossier.statements("papers.performance_test")), Paragraph(text)]
    yield Part("Ranges", [*blocks, *design.envelope_blocks(dossier, model)], meets)

    meets = [Requirement("60.4355(a)(3)", "Make certain that the data are representative")]
    text = "The PEMS is to read the same sensors, at the same locations, as those whose data trained its model."
    blocks = [Paragraph(text), *common.sensors_blocks(dossier, "instrument", "location")]
    yield Part("Representative data", blocks, meets)

    meets = [Requirement("60.4355(a)(4)", "Describe the quality assurance and control practices")]
    yield Part("Quality assurance", _quality_assurance(dossier), meets)

    meets = [Requirement("60.4355(a)(5)", "Describe the frequency of monitoring, and how data are collected")]
    blocks = [*common.collection_blocks(dossier), Heading("Excess emissions and downtime", "60.4380")]
    blocks += [*_exceedances(dossier), Heading("Records"), *qa_plan.records_blocks(dossier)]
    yield Part("Frequency and data collection", blocks, meets)

    meets = [common.is_skilled(model, "60.4355(a)(6)", "Justify the monitoring, with the supporting data")]
    blocks = [Facts(dossier.statements("papers.manufacturer")), *_development(model, target)]
    yield Part(
        "Justification", [*blocks, Heading("Weather and seasons"), *training_parts.ambient_blocks(model, target)], meets
    )


def _exceedances(dossier: Dossier) -> list[Block]:
    """The service judges the indicators only of a limit that names them."""
    limits = [own for own in dossier.limits.values() if dossier.outputs[own.output or ""].pollutant == "NOx"]
    parameters = dict.fromkeys(each for own in limits for each in own.parameters)
    rules = [
        "The predicted NOx is over a limit of section 1: that is an excess emission.",
        "The 4-hour rolling average of an indicator below is outside its range: that is an excess emission too "
        "(60.4380(c)(1)).",
        "An indicator is not recorded in an operating hour, or is invalid: that is monitor downtime (60.4380(c)(2)).",
    ]
    rows = [[own.name, figure(own.low), figure(own.high)] for own in parameters]
    asked = blank("limits.NAME.parameters", "the indicators whose 4-hour averages are held to their ranges")
    return [
        Paragraph("These are reported for all operation, with starts, stops and malfunctions (60.4375(a))."),
        Items(rules),
        Table(["Indicator", "At least", "At most"], rows, "wrr") if rows else Facts([("Indicators", asked)]),
    ]
