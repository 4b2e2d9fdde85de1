"""The protocol of the initial certification test (PS-16 8), with its blank runs sheet."""

import math
from collections.abc import Iterator
from datetime import datetime, timedelta

from certification.ps16.accuracy import criterion
from certification.ps16.runs import LEVELS
from certification.statistics import critical_f
from pems.base.errors import count
from pems.base.figures import figure, fixed, share, stated, when
from pems.reports.papers import common
from pems.reports.papers.design import ranges_supported
from pems.reports.papers.dossier import Dossier, blank
from pems.reports.papers.levels import Levels, levels_of
from pems.reports.papers.paper import Paper, Part, Requirement, as_key
from pems.reports.papers.runs_sheet import fuels_to_test, runs_sheet
from pems.reports.render.document import Block, Cell, Facts, Heading, Items, Paragraph, Table
from pems.reports.training.plot_data import input_label

_INSTRUMENTAL = {"NOx": "7E", "CO": "10", "SO2": "6C", "O2": "3A", "CO2": "3A"}
_TRAVERSE_PERCENT, _SHORT_LINE_METRES, _WIDE_STACK_METRES, _INCH = (16.7, 50.0, 83.3), (0.4, 1.2, 2.0), 2.4, 0.0254
# Ours, in minutes: setting up, moving to a level and settling, the checks after a run, and the longest day.
_SETTING_UP, _SETTLING, _AFTER_A_RUN, _LONGEST_DAY = 60, 45, 9, 720
_DAY_BEGINS = datetime(2000, 1, 1, 7)
# Ours: the key parameter keeps within this share of its maximum during a level.
_HELD_WITHIN = 0.02


def write(dossier: Dossier) -> Paper:
    levels, fuels = levels_of(dossier), fuels_to_test(dossier)
    purpose = dossier.settings.certification.purpose or "compliance"
    runs = dossier.rule.runs_needed(purpose)
    sheet = runs_sheet(dossier, levels, fuels, runs)
    parts = (
        _purpose(dossier, purpose, runs, fuels),
        _pems(dossier),
        _methods(dossier),
        _location(dossier),
        _levels(dossier, levels),
        _runs(dossier, purpose, runs),
        _fuels(dossier, fuels),
        _limits(dossier, levels, purpose),
        _schedule(dossier, runs, fuels),
        _report(),
        common.signatures(dossier),
        Part("Runs sheet", [sheet], new_page=True),
    )
    title, heading = "PS-16 certification test protocol", common.heading(dossier, "site.tester", "papers.test_date")
    return Paper("protocol", title, dossier.site, heading, parts, dossier.notices, sheet)


def _purpose(dossier: Dossier, purpose: str, runs: int, fuels: list[str]) -> Part:
    each_fuel = f" for each of {len(fuels)} fuels" if fuels else ""
    statistics = ", and bias, F and correlation tests" if purpose == "compliance" else ""
    periods = (
        (own for name in dossier.outputs for own in dossier.status.timeline.periods(name)) if dossier.status else ()
    )
    again = any(own.certification for own in periods) or bool(dossier.model and dossier.model.manifest.retunings)
    text = (
        f"This is {'a new' if again else 'the initial'} certification test of the unit's predictive emission "
        "monitoring system (PEMS) under "
        f"40 CFR 60, Appendix B, Performance Specification 16, {dossier.rule.title}. It compares the PEMS with a "
        f"reference method (RM) in {3 * runs} runs{each_fuel}, {runs} at each of three levels, by a relative accuracy "
        f"test{statistics}."
    )
    meets = [Requirement("PS-16 2.1", "Choose the test by the purpose of the PEMS")]
    return Part("Purpose and source", [Paragraph(text), *common.unit_blocks(dossier)], meets)


def _pems(dossier: Dossier) -> Part:
    clause, text, model = "PS-16 8.1", "Complete all training before the test", dossier.model
    ranges = "PS-16 6.1.2", "Define the operating envelope before the test"
    if not model:
        blocks: list[Block] = [Paragraph("The model will be trained and frozen before the first run.")]
        meets = [Requirement(*own).not_shown(common.NO_MODEL) for own in ((clause, text), ranges)]
        return Part("The PEMS to be tested", [*blocks, *[common.ranges_table(dossier)] * bool(dossier.inputs)], meets)
    said = (
        f"Training is complete. It used data up to {when(model.manifest.development.end)}, and the model is frozen in "
        "the file whose hash is given above the signatures. Nothing in it will be changed before or during the test. "
        "A run cannot be used if an input leaves the range below."
    )
    blocks = [Paragraph(said), common.ranges_table(dossier)]
    if limited := model.inputs if dossier.settings.certification.envelope_from_test else model.envelope.unsupported:
        blocks.append(Paragraph(f"Afterwards, {', '.join(limited)} will be limited to the values met in the test."))
    return Part("The PEMS to be tested", blocks, [Requirement(clause, text), ranges_supported(model.envelope, *ranges)])


def _methods(dossier: Dossier) -> Part:
    gases = dict.fromkeys(own.pollutant for own in dossier.outputs.values() if own.pollutant in _INSTRUMENTAL)
    usual = ", ".join(f"Method {_INSTRUMENTAL[gas]} for {gas}" for gas in gases if gas)
    text = (
        "The reference methods are those of 40 CFR 60, Appendix A, unless the applicable rule specifies others. "
        + (f"For instrumental analysers, that is {usual}. " if usual else "")
        + "The RM's values will be on the same basis of moisture, temperature and diluent as the PEMS's (8.2.7). "
        "An instrumental analyser must pass the checks below, and each run is corrected for its system bias."
    )
    rows = [
        [
            "Calibration error",
            "Before the first run, with low, mid and high gases",
            "2.0 % of span, or 0.5 ppm",
            "13.1",
        ],
        ["System bias", "Before and after each run", "5.0 % of span, or 0.5 ppm", "13.2"],
        ["Drift", "Over each run", "3.0 % of span, or 0.5 ppm", "13.3"],
    ]
    blocks: list[Block] = [
        Facts(dossier.statements("site.reference_method")),
        Paragraph(text),
        Table(["Check", "When", "Within", "Method 7E"], rows, "lwll", "The span is the calibration span."),
    ]
    return Part("Reference methods", blocks, [Requirement("PS-16 8.2.1", "Use the test methods of Appendix A")])


def _location(dossier: Dossier) -> Part:
    text = (
        "The sampling location must lie at least two equivalent diameters downstream, and half a diameter upstream, "
        "of the nearest flow disturbance. Three points are sampled on a line through the centre, in the direction of "
        "any expected stratification, at 16.7, 50.0 and 83.3 % of the inside diameter. The probe is kept within 3 cm "
        "of each point, and at least 3 cm from the wall."
    )
    facts = dossier.statements("site.measurement_location", "papers.stack_diameter_inches")
    if diameter := dossier.settings.papers.stack_diameter_inches:
        points = ", ".join(fixed(diameter * percent / 100, 1) for percent in _TRAVERSE_PERCENT)
        facts.append(("Points, inches from the wall", points))
        if diameter * _INCH > _WIDE_STACK_METRES:
            short = ", ".join(fixed(metres / _INCH, 1) for metres in _SHORT_LINE_METRES)
            facts.append(
                ("Or, in so wide a stack", f"{short}; but not after a wet scrubber, or where two streams join")
            )
    meets = [
        Requirement("PS-16 8.2.4", "Sample at a representative location"),
        Requirement("PS-16 8.2.5", "Sample at three or more traverse points"),
    ]
    return Part("Sampling location", [Paragraph(text), Facts(facts)], meets)


def _levels(dossier: Dossier, levels: Levels) -> Part:
    limits, model, stated_maximum = dossier.rule.limits, dossier.model, dossier.settings.certification.max_load
    key = (input_label(model, levels.key) if model else levels.key) if levels.key else dossier.said("operation.load")
    facts: list[tuple[str, Cell]] = [("Key parameter", key)]
    facts += dossier.statements(*["certification.max_load"] * levels.is_load, "papers.load_control")
    if reason := dossier.settings.certification.process_cannot_vary:
        facts.append(("Why the process cannot be varied", reason))
    bands = [
        f"up to {stated(limits.low_level_percent)} %",
        "between them",
        f"from {stated(limits.high_level_percent)} %",
    ]
    if levels.maximum:
        low, high = (figure(bound, 3) for bound in dossier.rule.level_bounds(levels.maximum))
        bands = [f"{bands[0]}: {low} or less", f"{low} to {high}", f"{bands[2]}: {high} or more"]
    rows: list[list[Cell]] = [["The rule's band", *bands]]
    caption = ""
    if model and (held := list(levels.held.values())):
        within = _HELD_WITHIN * (levels.maximum or 0)
        rows.append([f"Hold {levels.key} at", *(f"{figure(own.value, 3)} ± {figure(within, 2)}" for own in held)])
        rows.append(["Share of the time", *(share(own.share, 0) for own in held)])
        for name in (name for name in dossier.inputs if name not in (levels.key, *model.manifest.ambient)):
            rows.append([input_label(model, name), *(figure(own.inputs[name], 3) for own in held)])
        caption = (
            "The shares, and the usual values of the other inputs, are those of the development data near each level."
            + " The bands rest on the highest value in those data." * (not levels.is_load or not stated_maximum)
        )
    steps = [
        f"Bring the unit to the level, and let it settle for about {_SETTLING} minutes before the first run.",
        f"Hold it steady until the level's last run has ended, to about ± {100 * _HELD_WITHIN:g} % of the maximum.",
        "Run the unit and its emission controls as in normal operation. Do not tune them for the test.",
        "Before each run, confirm that every input is inside its envelope, and that no sensor is being serviced.",
    ]
    blocks: list[Block] = [Facts(facts), Table(["", "Low", "Mid", "High"], rows, "wrrr", caption)]
    blocks += [Paragraph(f"{own.message} PS-16 allows that {dossier.rule.other_levels}.") for own in levels.findings]
    meets = [Requirement("PS-16 8.2.1", "Test at a low, a mid and a high level of the key parameter")]
    return Part("Operating levels", [*blocks, Heading("To hold a level"), Items(steps, numbered=True)], meets)


def _runs(dossier: Dossier, purpose: str, runs: int) -> Part:
    rule, response = dossier.rule, dossier.settings.certification.response_time
    minutes, where = rule.run_minutes(), "at each level" if purpose == "compliance" else "in all"
    moved = f", moved earlier by the RM's response time of {common.length_of(response)}" if response else ""
    sampled = f"Each run lasts at least {stated(minutes)} minutes, with {minutes / 3:.3g} at each traverse point."
    if dossier.settings.certification.sampling == "grab":
        sampled = (
            "Each run is a grab sample at each traverse point, all within three minutes or evenly spread over "
            f"{stated(minutes)}."
        )
    steps = [
        f"At least {count(runs, 'run')} will be used at each level.",
        f"{sampled} Runs do not overlap.",
        f"More runs may be made, and up to {stated(rule.limits.rejected_runs)} {where} may then be rejected. Every "
        "run is reported, with the reason for any rejection.",
        "The tester's clock is set by the PEMS's before the first run. Each run's start and end are written on the "
        "runs sheet, and marked on the PEMS's record in the report.",
        f"The PEMS's value for a run is the mean of its output from the start up to the end{moved}. No bias factor "
        "is applied to it.",
    ]
    meets = [
        Requirement(f"PS-16 8.2.{3 if purpose == 'compliance' else 2}", "Make enough runs at each level"),
        Requirement("PS-16 8.2.6", "Sample for long enough in each run"),
        Requirement("PS-16 8.2.7", "Pair the RM and the PEMS by time"),
    ]
    return Part("Runs", [Items(steps)], meets)


def _fuels(dossier: Dossier, fuels: list[str]) -> Part:
    if fuels:
        text = f"The whole test is made on each of these fuels: {', '.join(fuels)}."
    elif dossier.settings.certification.fuels_trained:
        text = "The effect of each fuel was addressed in training the model, so one test serves for all."
    else:
        text = (
            "The test is made on one fuel, which the report names. Any other fuel that affects the "
            "emissions needs a test of its own, or must be addressed in training, before the PEMS is used with it."
        )
    blocks: list[Block] = [Facts(dossier.statements("papers.fuels")), Paragraph(text)]
    if dossier.model and (conditions := dossier.model.envelope.conditions):
        blocks.append(Facts([(f"Trained values of {name}", ", ".join(own)) for name, own in conditions.items()]))
    return Part("Fuels", blocks, [Requirement("PS-16 8.2.6", "Test or train each fuel that affects the emissions")])


def _limits(dossier: Dossier, levels: Levels, purpose: str) -> Part:
    rule, limits = dossier.rule, dossier.rule.limits
    judged = (
        "Each level must pass." if purpose == "compliance" else "All runs are judged together, and each level shown."
    )
    text = (
        "The relative accuracy (RA) is (|d̄| + |cc|) / mean RM × 100, where d̄ is the mean of RM − PEMS and cc is its "
        f"confidence coefficient (12.2). Where the mean RM value is under {stated(limits.standard_denominator_percent)}"
        f" % of the emission standard, the standard is the denominator. {judged}"
    )
    blocks: list[Block] = [Paragraph(text), common.limits_table(dossier), *_expected(dossier, levels)]
    meets = [Requirement("PS-16 13.1", "Meet the limit on relative accuracy")]
    if purpose == "compliance":
        blocks += [Heading("Statistical tests", "8.3, 12.3"), *_statistics(dossier)]
        meets.append(Requirement("PS-16 8.3", "Make the bias test, the F-test and the correlation analysis"))
    if rule.overrides:
        rows = [[name, stated(getattr(rule.published, name)), stated(value)] for name, value in rule.overrides.items()]
        blocks += [Heading("The site's own limits"), Table(["Limit", "In the rule", "Proposed"], rows, "wrr")]
    return Part("Acceptance limits", blocks, meets)


def _expected(dossier: Dossier, levels: Levels) -> list[Block]:
    rows: list[list[Cell]] = []
    for name, options in dossier.outputs.items():
        for level, own in levels.held.items():
            if limit := criterion(own.outputs[name], options):
                expected = f"{figure(own.outputs[name], 3)} {options.units}"
                rows.append([name, level.capitalize(), expected, common.limit_text(limit, options.units)])
    caption = "From the development data. The limit that applies follows the PEMS's mean in the test itself."
    table = Table(["Output", "Level", "Expected value", "Its limit"], rows, "llww", caption)
    return [Heading("What to expect at each level"), table] if rows else []


def _statistics(dossier: Dossier) -> Iterator[Block]:
    limits, settings, runs = dossier.rule.limits, dossier.settings.certification, dossier.rule.runs_needed("compliance")
    critical = limits.f_critical or critical_f(runs)
    rows = [
        ["Bias", "Mid level", "If d̄ exceeds |cc|, later values are multiplied by 1 + |d̄| / mean PEMS."],
        [
            "F-test",
            "Each level",
            f"The PEMS's variance over the RM's is at most {fixed(critical, 3)}, for {runs} runs. The RM's standard "
            f"deviation is taken as at least {stated(limits.floor_span_percent)} % of the span and, for a pollutant, "
            f"{stated(limits.floor_ppm)} ppm.",
        ],
        ["Correlation", "All runs", f"r is at least {stated(limits.correlation)}."],
    ]
    yield Table(["Test", "Of", "Criterion"], rows, "llw")
    yield Paragraph(
        f"These tests are waived at a level whose mean RM value is under {stated(limits.waiver_ppm)} ppm or "
        f"{stated(limits.waiver_standard_percent)} % of the standard; for a diluent, under "
        f"{stated(limits.waiver_diluent_span_percent)} % of the span. The correlation is waived if the data are "
        f"autocorrelated{' within the levels' * settings.strict_waivers} (40 CFR 75.41(b)(2)), if their "
        f"signal-to-noise ratio is under {stated(limits.signal_to_noise)}, or if the process cannot be varied. The "
        "report names any waiver that the result rests on."
    )
    targets = dossier.model.targets if dossier.model else dossier.outputs
    if lacking := [name for name in targets if not dossier.outputs[name].span]:
        yield Facts([(f"Span of {n}", blank(f"targets.{as_key(n)}.span", f"the span of {n}")) for n in lacking])


def _schedule(dossier: Dossier, runs: int, fuels: list[str]) -> Part:
    each = math.ceil(dossier.rule.run_minutes()) + _AFTER_A_RUN
    rows: list[list[Cell]] = []
    day, minute, made = 0, 0, 0

    def add(minutes: int, activity: str) -> None:
        nonlocal minute
        times = [f"{_DAY_BEGINS + timedelta(minutes=own):%H:%M}" for own in (minute, minute + minutes)]
        rows.append([str(day), *times, activity])
        minute += minutes

    for fuel in fuels or [""]:
        for level in LEVELS:
            if not day or minute + _SETTLING + runs * each > _LONGEST_DAY:
                day, minute = day + 1, 0
                add(_SETTING_UP, "Set up, agree the clocks, and check the calibration error and system bias")
            add(_SETTLING, f"Move to the {level} level{f' on {fuel}' if fuel else ''}, and let the unit settle")
            add(runs * each, f"Runs {made + 1} to {made + runs}, one every {each} minutes")
            made += runs
    text = (
        "The agency is given at least 30 days' notice, so that it may send an observer. If the test is delayed, it is "
        "given at least 7 days' notice of the new date, unless another is agreed."
    )
    caption = f"A proposal. The levels may be taken in another order, and each further run adds {each} minutes."
    blocks: list[Block] = [
        Facts(dossier.statements("papers.test_date")),
        Paragraph(text),
        Table(["Day", "From", "To", "Activity"], rows, "rllw", caption),
    ]
    return Part("Schedule", blocks, [Requirement("40 CFR 60.8(d)", "Give notice of the test")])


def _report() -> Part:
    contents = [
        "The results of the relative accuracy test and of any statistical tests, as tables, with each calculation.",
        "Every run, including those rejected, and the PEMS's record with each run marked on it.",
        "The design of the PEMS, and the documentation of its operating envelope.",
        "The tester's field sheets, calibration records and gas certificates.",
    ]
    return Part(
        "What the test report will hold",
        [Items(contents)],
        [Requirement("PS-16 8.4", "Report the results, with all that is needed to verify them")],
    )
