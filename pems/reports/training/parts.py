"""The parts of the training report that the certification report shows too (PS-16 6.1.2 to 6.1.5)."""

import calendar
import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from envelopes import Envelope, Extension
from pems.base.errors import count
from pems.base.figures import figure, fixed, percent, share, stated
from pems.modelfile import Model
from pems.modelfile.manifest import Regression
from pems.reports.render.document import Block, Cell, Heading, Mark, Paragraph, Plot, Table
from pems.reports.render.plotting import BLUE, GREY, INK, ORANGE, RED, label, legend_above, panels
from pems.reports.training.dependence import dependence_blocks, tags_table
from pems.reports.training.plot_data import Effect, PairedData, effect, input_label, paired_data

_PANELS_A_PLOT = 15
_OF_THE_DESIGN = ("few_effective_inputs", "range_beyond_evidence")
ASSUMED = ("climate", "operating_range")
_BASES: dict[str, Cell] = {
    "development": "development data",
    "vendor": "vendor information",
    "engineering": "engineering calculation",
    "trial": "trial on the development data",
    "climate": "climate",
    "operating_range": "operating range",
    "certification": "seen in the certification test",
    "unsupported": Mark("unsupported", "warn"),
}


def in_pages(names: Sequence[str]) -> list[tuple[Sequence[str], float]]:
    """Groups of panels that fit on a page, each with its plot's height."""
    groups = [names[start : start + _PANELS_A_PLOT] for start in range(0, len(names), _PANELS_A_PLOT)]
    return [(group, 0.45 + 1.45 * math.ceil(len(group) / 3)) for group in groups]


def envelope_blocks(model: Model, envelope: Envelope, test_inputs: pd.DataFrame | None = None) -> list[Block]:
    """6.1.2, 6.1.3: each range with its evidence, and the allowed conditions."""
    return [tags_table(model), *range_blocks(model, envelope, test_inputs), *condition_blocks(envelope)]


def range_blocks(model: Model, envelope: Envelope, test_inputs: pd.DataFrame | None = None) -> list[Block]:
    header = ["Input", "Minimum", "Maximum", "Development data", "Basis"]
    rows: list[list[Cell]] = []
    for name, limits in envelope.ranges.items():
        seen, basis = envelope.evidence[name], _BASES[limits.basis]
        basis = f"{basis}: {limits.reference}" if limits.reference and isinstance(basis, str) else basis
        ends = [_short(limits.low), _short(limits.high), _between(seen.minimum, seen.maximum)]
        rows.append([input_label(model, name), *ends, basis])
    if test_inputs is not None and not test_inputs.empty:
        header.insert(4, "In the test")
        for row, name in zip(rows, envelope.ranges, strict=True):
            row.insert(4, _between(test_inputs[name].min(), test_inputs[name].max()))
    else:
        test_inputs = None
    caption = "A value outside its range is not quality-assured. Both ends are inside."
    blocks: list[Block] = [Table(header, rows, "l" + "r" * (len(header) - 2) + "w", caption)]
    caption = "The development data of each input, and its envelope."
    for names, height in in_pages(list(envelope.ranges)):
        blocks.append(Plot(partial(_draw_envelope, model, envelope, test_inputs, names), caption, height))
    blocks += _beyond_the_data(model, envelope)
    wanting = (finding for finding in model.manifest.development.findings if finding.code in _OF_THE_DESIGN)
    return [*blocks, *(Paragraph(finding.message, "warn") for finding in wanting)]


def condition_blocks(envelope: Envelope) -> list[Block]:
    if not envelope.conditions:
        return [Paragraph("No fuel or operating mode is declared as a condition of this PEMS (6.1.3).")]
    allowed = [[name, value, f"{n:,}"] for name, values in envelope.conditions.items() for value, n in values.items()]
    caption = "Source-specific operating conditions (6.1.3). Any other value is outside the envelope."
    return [Table(["Condition", "Allowed value", "Development rows"], allowed, "lwr", caption)]


def _beyond_the_data(model: Model, envelope: Envelope) -> list[Block]:
    """6.1.2: the evidence for each end of a range that the development data do not reach."""
    rows: list[list[Cell]] = []
    for name, limits in envelope.ranges.items():
        seen, weather, assumed = envelope.evidence[name], name in model.manifest.ambient, limits.basis in ASSUMED
        if seen.below and limits.low < seen.minimum:
            rows.append([name, f"down to {_short(limits.low)}", *_evidence(seen.below, "below", weather, assumed)])
        if seen.above and limits.high > seen.maximum:
            rows.append([name, f"up to {_short(limits.high)}", *_evidence(seen.above, "above", weather, assumed)])
    if not rows:
        return []
    text = (
        "In each trial, a regression was fitted to the development data without the rows at one end of an input's "
        "range, and its error was measured on those rows. The rate at which the error grew, or a quarter of the "
        "input's effect if that is more, gives the error to be added at the limit. That may be 10 % of the mean "
        "reading, or 1.5 times the usual error if that is more; for the weather, twice as much. "
        "The error of the weather is taken to grow no faster than its effect."
    )
    if any(limits.basis in ASSUMED for limits in envelope.ranges.values()):
        text += (
            " A limit marked as assumed goes farther than its trial, to hold a year's weather or the unit's likely "
            "operating range. The development data do not support it; the audits of the first year test it."
        )
    header = [
        "Input",
        "Limit",
        "Withheld",
        "Without",
        "With",
        "Added",
        "Moves",
        "",
    ]
    caption = (
        "The error on the withheld rows (of a sample of 6,000 at most), fitted without them and with them; the error "
        "added at the limit; and how far the frozen model moves on the way there. All are shares of the mean reading."
    )
    blocks: list[Block] = [
        Heading("Evidence for ranges beyond the data", "6.1.2"),
        Paragraph(text),
        Table(header, rows, "wllrrrrl", caption),
    ]
    wider = list(dict.fromkeys(str(row[0]) for row in rows))
    for target in model.targets:
        inputs = paired_data(model, target).inputs
        caption = f"The frozen model's {target}, carried from the development data to the ends of each wider range."
        for names, height in in_pages(wider):
            effects = {name: effect(model, target, inputs, name, to_envelope=True) for name in names}
            blocks.append(Plot(partial(draw_effects, model, target, effects), caption, height + 0.2))
    return blocks


def _evidence(end: Extension, side: str, weather: bool, assumed: bool) -> list[Cell]:
    untried = "assumed" if assumed else "beyond the trial" if end.trial else "no trial"
    doubt = untried if not end.supported and (end.steady or not assumed) else "" if end.steady else "unsteady"
    verdict = Mark(doubt, "warn") if doubt else Mark("supported", "good")
    if not (trial := end.trial):
        return ["–", "–", "–", "–", share(end.change, 0), verdict]
    errors = (trial.error, trial.error_seen, trial.added_error(end.distance, weather=weather))
    return [f"{trial.rows:,} {side} {figure(trial.cut, 4)}", *map(share, errors), share(end.change, 0), verdict]


def _short(value: float) -> str:
    return stated(float(f"{value:.6g}"))


def _between(low: float, high: float) -> str:
    return f"{_short(low)} to {_short(high)}"


def _draw_envelope(
    model: Model, envelope: Envelope, test_inputs: pd.DataFrame | None, names: Sequence[str], page: Figure
) -> None:
    for axes, name in zip(panels(page, len(names)), names, strict=True):
        seen, limits = envelope.evidence[name], envelope.ranges[name]
        edges = np.linspace(seen.minimum, seen.maximum, len(seen.histogram) + 1)
        axes.stairs(seen.histogram, edges, fill=True, color=BLUE, alpha=0.75, label="development data")
        if test_inputs is not None:
            ends = test_inputs[name].min(), test_inputs[name].max()
            axes.axvspan(*ends, color=ORANGE, alpha=0.25, zorder=0, label="range in the test")
        for end in (limits.low, limits.high):
            axes.axvline(end, color=RED, linestyle="--", label="envelope")
        axes.set(xlabel=label(input_label(model, name)), yticks=[])
        axes.locator_params(axis="x", nbins=5)
    legend_above(page)


def paired_data_blocks(model: Model, target: str) -> list[Block]:
    """6.1.5: the paired data that trained the model, in graphic form."""
    data, trained = paired_data(model, target), model.manifest.targets[target]
    shown = f"{len(data.measured):,} of the {trained.rows:,} pairs, evenly spaced, are shown"
    shown = shown if len(data.measured) < trained.rows else f"All {trained.rows:,} pairs are shown"
    caption = (
        f"{target}: the model against the analyser. Left, the frozen model on its own training data. Right, each "
        f"period predicted by a model that had seen only earlier ones, which is the fair measure. {shown}."
    )
    blocks: list[Block] = [Plot(partial(_draw_agreement, data, label(target, trained.units)), caption, 3.0)]
    caption = f"The paired data: the analyser's {target} ({trained.units}) against each input."
    for names, height in in_pages(model.inputs):
        blocks.append(Plot(partial(_draw_pairs, model, data, names), caption, height - 0.25))
    return blocks


def _draw_agreement(data: PairedData, quantity: str, page: Figure) -> None:
    sides = {"Training data": data.fitted, "Out of time": data.unseen}
    for axes, (title, values) in zip(panels(page, 2, sharex=True, sharey=True), sides.items(), strict=True):
        axes.plot(data.measured, values, ".", markersize=2, alpha=0.35, markeredgewidth=0, rasterized=True)
        axes.axline((float(data.measured.mean()),) * 2, slope=1, color=INK, linewidth=0.7)
        axes.set(title=title, xlabel=f"Analyser: {quantity}")
    page.axes[0].set_ylabel(f"Model: {quantity}")


def _draw_pairs(model: Model, data: PairedData, names: Sequence[str], page: Figure) -> None:
    for axes, name in zip(panels(page, len(names), sharey=True), names, strict=True):
        axes.plot(data.inputs[name], data.measured, ".", markersize=2, alpha=0.3, markeredgewidth=0, rasterized=True)
        axes.set_xlabel(label(input_label(model, name)))
        axes.locator_params(nbins=5)


def draw_effects(model: Model, target: str, effects: dict[str, Effect], page: Figure) -> None:
    for axes, (name, own) in zip(panels(page, len(effects), sharey=True), effects.items(), strict=True):
        seen = model.envelope.evidence[name]
        axes.axhline(0, color=GREY, linewidth=0.7)
        axes.plot(own.at, own.change, color=BLUE)
        for a, b in ((own.at[0], seen.minimum), (seen.maximum, own.at[-1])):
            if a < b:
                axes.axvspan(a, b, color=ORANGE, alpha=0.2, linewidth=0, label="extrapolated beyond the data")
        axes.set_xlabel(label(input_label(model, name)))
        axes.locator_params(nbins=5)
    page.supylabel(label(f"Change in {target}", model.outputs[target].units, 26), fontsize=8)
    legend_above(page)


def ambient_blocks(model: Model, target: str) -> list[Block]:
    """6.1.4: whether and how ambient conditions and seasons affect the PEMS."""
    data, units = paired_data(model, target), model.outputs[target].units
    effects = {name: effect(model, target, data.inputs, name, to_envelope=True) for name in model.manifest.ambient}
    blocks: list[Block] = []
    if effects:
        typical = float(np.abs(data.measured).mean())
        rows = [
            [
                input_label(model, name),
                _between(own.at[0], own.at[-1]),
                figure(own.size, 3),
                percent(100 * own.size / typical if typical else None, 1),
            ]
            for name, own in effects.items()
        ]
        header = ["Ambient input", "Over the range", f"{target} moves by ({units})", "Share of its mean"]
        blocks.append(Table(header, rows, "wrrr", "The model's response, with the other inputs held as they were."))
        caption = f"The effect of each ambient input on {target}, carried to the ends of its envelope."
        for names, height in in_pages(list(effects)):
            own = {name: effects[name] for name in names}
            blocks.append(Plot(partial(draw_effects, model, target, own), caption, height + 0.2))
    else:
        text = (
            "No input is an ambient measurement, so the weather reaches the model only through the process inputs. "
            "Any other effect of it is part of the errors below."
        )
        blocks.append(Paragraph(text, "warn"))
    return [*blocks, *_season_blocks(data, target, units)]


def _season_blocks(data: PairedData, target: str, units: str) -> list[Block]:
    months, rows = data.inputs.index.month.to_numpy(), []
    for month in np.unique(months):
        errors = data.error[(months == month) & np.isfinite(data.error)]
        scored = [figure(errors.mean(), 3), figure(np.abs(errors).mean(), 3)] if len(errors) >= 10 else ["–", "–"]
        share = percent(100 * (months == month).mean(), 0)
        rows.append([calendar.month_name[month], share, figure(data.measured[months == month].mean()), *scored])
    header = ["Month", "Share of the pairs", f"Mean {target} ({units})", "Analyser − model", "Mean absolute error"]
    table = Table(header, rows, "lrrrr", "Seasonal changes. Errors are out of time, so the earliest rows have none.")
    if len(rows) == 12:
        return [Paragraph("The development data cover every month of the year."), table]
    text = (
        f"The development data fall in {count(len(rows), 'month')} of the twelve. They do not show the other seasons; "
        "where those take an input outside its envelope, the values are not quality-assured."
    )
    return [Paragraph(text, "warn"), table]


def equation_blocks(model: Model, target: str) -> list[Block]:
    """6.1.5: the principle of operation, with the equation itself where the model is a regression."""
    trained = model.manifest.targets[target]
    text = f"{target} is predicted by {trained.method}. A result below zero is reported as zero."
    blocks: list[Block] = [Paragraph(text), *dependence_blocks(model, target)]
    if features := model.manifest.features:
        rows = [[name, formula] for name, formula in features.items()]
        blocks.append(Table(["Computed term", "Definition"], rows, "lw", "Terms computed from the inputs."))
    return [*blocks, *(regression_blocks(trained.regression, target) if trained.regression else ())]


def regression_blocks(regression: Regression, target: str) -> list[Block]:
    rows = [
        [
            c.term,
            figure(c.estimate, 7),
            figure(c.std_error, 3),
            fixed(c.t, 1),
            "< 0.001" if c.p is not None and c.p < 0.001 else fixed(c.p, 3),
            f"{figure(c.low, 3)} to {figure(c.high, 3)}",
        ]
        for c in regression.coefficients
    ]
    response = target if regression.log_offset is None else f"ln({target} + {stated(regression.log_offset)})"
    caption = (
        f"{response} is the sum of each term times its coefficient; R² = {fixed(regression.r_squared, 4)} on the "
        "training data. Standard errors are Newey-West's, which allow for autocorrelation."
    )
    scaling = [[name, stated(centre), stated(regression.scale[name])] for name, centre in regression.centre.items()]
    return [
        Table(["Term", "Coefficient", "Standard error", "t", "p", "95 % interval"], rows, "wrrrrr", caption),
        Table(["Input", "Centre", "Scale"], scaling, "wrr", "Each input enters a term as (value − centre) / scale."),
    ]
