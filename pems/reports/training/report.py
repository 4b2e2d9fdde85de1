"""The training report (PS-16 6.1.4, 6.1.5): what a model learned from, how it was chosen, and how far to trust it."""

from collections.abc import Iterator
from datetime import timedelta
from functools import partial

from pems.base import clock
from pems.base.errors import count
from pems.base.figures import figure, share, when
from pems.development.lost_hours import CAUSES
from pems.development.screening import REASONS
from pems.modelfile import Model
from pems.modelfile.manifest import Interval, TargetModel
from pems.reports.render.document import (
    Block,
    Cell,
    Document,
    Facts,
    Heading,
    Mark,
    Paragraph,
    Plot,
    Section,
    Table,
    findings_blocks,
)
from pems.reports.retuning import retunings_blocks
from pems.reports.site import hashes_table, site_facts, site_name
from pems.reports.training import parts
from pems.reports.training.opening import opening_blocks, scored
from pems.reports.training.plot_data import effect, input_label, paired_data
from pems.reports.training.plots import draw_by_load, draw_over_time


def document(model: Model) -> Document:
    manifest, development = model.manifest, model.manifest.development
    facts = [
        *site_facts(manifest.site),
        (
            "Development data",
            f"{when(development.start)} to {when(development.end)}, {count(development.rows, 'row')} every "
            f"{clock.spell(development.interval)}",
        ),
        ("Inputs", ", ".join(model.inputs)),
        *([("Witnesses", ", ".join(others))] if (others := model.sensor_submodel.design.witnesses) else []),
        ("Unit operates when", manifest.operation.when or "no condition is set"),
    ]
    sections = [
        Section("Findings", findings_blocks(development.findings)),
        Section("Expected availability", list(_availability(model)), "60.7(d)"),
        Section("Data used and left out", [Facts(facts), *_screening(model)]),
        *(section for name in model.targets for section in _target_sections(model, name)),
        Section("Derived outputs", list(_derived(model)), "PS-16 1.1"),
        Section("Changes of regime", _changes(model), "PS-16 6.1.5"),
        Section("Operating envelope", parts.envelope_blocks(model, model.envelope), "PS-16 6.1.2"),
        Section("Files and versions", _provenance(model)),
    ]
    return Document(
        "PEMS training report",
        site_name(manifest.site),
        [*retunings_blocks(model), *opening_blocks(model)],
        sections,
        manifest.site.simulated,
    )


def _interval(interval: Interval) -> str:
    return f"± ({figure(interval.base, 2)} + {share(interval.share)} of the value)"


def _widening(interval: Interval) -> str:
    short = f", and includes a factor of {interval.allowance:.2f} for the rest of the coming year"
    return f"It widens with distance from the training data{short if interval.allowance > 1.05 else ''}. "


def _screening(model: Model) -> Iterator[Block]:
    targets, development = model.manifest.targets, model.manifest.development
    align = "w" + "r" * len(targets)
    reasons = dict.fromkeys([*REASONS, *(reason for t in targets.values() for reason in t.excluded)])
    rows = [["Process rows read", *[f"{development.rows:,}"] * len(targets)]]
    rows += [
        [f"Left out: {REASONS.get(reason, reason)}", *(f"{t.excluded.get(reason, 0):,}" for t in targets.values())]
        for reason in reasons
    ]
    unused = [n for n, row in enumerate(rows) if set(row[1:]) == {"0"}]
    rows.append(["Pairs of inputs and reading used", *(f"{t.rows:,}" for t in targets.values())])
    for mode in dict.fromkeys(mode for t in targets.values() for mode in t.modes):
        rows.append(
            [
                f"Of these, in {mode}" + " operation" * (mode == "normal"),
                *(f"{t.modes.get(mode, 0):,}" for t in targets.values()),
            ]
        )
    rows.append(["Analyser lag allowed for", *(_lag(t.lag_seconds) for t in targets.values())])
    yield Table(
        ["", *targets],
        rows,
        align,
        "Each row that was left out is counted once, under the first reason that applies.",
        unused,
    )
    if periods := development.excluded_periods:
        listed = [[when(period.start), when(period.end), period.reason or "not stated"] for period in periods]
        yield Table(["From", "To", "Reason"], listed, "llw", "Periods that the settings exclude.")


def _lag(seconds: float) -> str:
    return "−" * (seconds < 0) + clock.spell(timedelta(seconds=abs(seconds))) if seconds else "none"


def _target_sections(model: Model, name: str) -> Iterator[Section]:
    trained, data = model.manifest.targets[name], paired_data(model, name)
    reference: list[Block] = []
    if trained.reference:
        text = "The frozen model is not this equation. It is the best straight line through the same pairs, as a guide."
        reference = [
            Heading("A linear equation for comparison"),
            Paragraph(text),
            *parts.regression_blocks(trained.reference, name),
        ]
    yield Section(
        f"{name}: the model", [*parts.equation_blocks(model, name), *_candidates(trained), *reference], "PS-16 6.1.5"
    )

    load = input_label(model, model.manifest.load)
    validation = trained.validation
    modes = [[mode, f"{score.rows:,}", *scored(score)] for mode, score in validation.by_mode.items()]
    errors: list[Block] = [
        Paragraph(
            f"Each value comes with a 90 % interval of {_interval(trained.interval)}, set from the out-of-time errors. "
            f"{_widening(trained.interval)}"
            f"One set from the earlier errors alone held {share(validation.holdout_covered)} of the held-out rows."
        ),
        Table(
            ["Mode", "Rows", "MAE", "RMSE", "Bias", "r"],
            modes,
            "lrrrrr",
            f"The held-out period, from {when(validation.holdout_start)}.",
        ),
        Plot(
            partial(draw_over_time, data, trained, name),
            f"{name} over time, averaged in equal groups of rows. Below, the frozen model's errors on its training "
            "data show how the unit drifted; out-of-time errors show what to expect.",
            3.8,
        ),
        Plot(
            partial(draw_by_load, data, trained, load),
            f"Out-of-time errors of {name} by load: the median and the 5th to 95th percentiles.",
            2.3,
        ),
    ]
    yield Section(f"{name}: errors", errors)
    yield Section(f"{name}: paired data", parts.paired_data_blocks(model, name), "PS-16 6.1.5")

    effects = {input_: effect(model, name, data.inputs, input_) for input_ in model.inputs}
    caption = (
        f"How the predicted {name} moves with each input, largest effect first (accumulated local effects). Inputs "
        "that move together share their effect, so these describe the model and not the physics."
    )
    plots = [
        Plot(partial(parts.draw_effects, model, name, {key: effects[key] for key in keys}), caption, height)
        for keys, height in parts.in_pages(sorted(effects, key=lambda key: -effects[key].size))
    ]
    yield Section(f"{name}: each input's effect", plots, "PS-16 6.1.5")
    yield Section(f"{name}: ambient and seasonal effects", parts.ambient_blocks(model, name), "PS-16 6.1.4")


def _candidates(trained: TargetModel) -> Iterator[Block]:
    folds = trained.validation.folds
    rows: list[list[Cell]] = [
        [
            Mark(f"{name} (chosen)", "good") if name == trained.family else name,
            *(figure(fold.errors[name], 3) for fold in folds),
            figure(mean, 3),
        ]
        for name, mean in trained.validation.candidates.items()
    ]
    caption = f"Mean absolute error ({trained.units}) in each period, predicted from the rows before it."
    if "constant" in trained.validation.candidates:
        caption += (
            " Unless a family is stated, the blend is chosen, or an equation that leaves only noise. A useful model "
            "beats the constant, which is the median of the earlier readings."
        )
    dates = [f"{fold.start:%Y-%m-%d}" for fold in folds]
    starts = dates if len(set(dates)) == len(dates) else [when(fold.start) for fold in folds]
    yield Table(
        ["Candidate", *(f"From {start}" for start in starts), "Mean"], rows, "l" + "r" * (len(folds) + 1), caption
    )


def _derived(model: Model) -> Iterator[Block]:
    if derived := model.manifest.derived:
        rows = [[name, own.units, own.derivation.formula, _interval(own.interval)] for name, own in derived.items()]
        caption = "By EPA Method 19, on a dry basis. Each is certified in its own units, and a predicted diluent too."
        yield Table(["Output", "Units", "Formula", "90 % interval"], rows, "llww", caption)


def _changes(model: Model) -> list[Block]:
    manifest = model.manifest
    units = manifest.input_units | {name: target.units for name, target in manifest.targets.items()}
    changes = [
        *(c for target in manifest.targets.values() for c in target.changes),
        *manifest.development.input_changes,
    ]
    if not changes:
        return [
            Paragraph(
                "No lasting step was found, in a target or in how the inputs relate. That needs ten days of "
                "operation or more."
            )
        ]
    rows = [
        [
            c.column,
            "the inputs" if c.column in manifest.targets else "the other inputs",
            f"{c.at:%Y-%m-%d}",
            f"{'+' * (c.size > 0)}{figure(c.size, 3)} {units.get(c.column, '')}".strip(),
        ]
        for c in changes
    ]
    caption = (
        "Lasting steps within the training data. Compare the dates with tunings, washes, repairs and calibrations."
    )
    return [Table(["Column", "Against", "Near", "Step"], rows, "lllr", caption)]


def _availability(model: Model) -> Iterator[Block]:
    outlook = model.manifest.development.outlook
    if outlook.availability is not None:
        yield Paragraph(
            f"Expect about {share(outlook.availability)} of the operating hours to be valid. For this figure, the last "
            f"{count(outlook.replayed_hours, 'operating hour')} were monitored with sensor checks learned "
            "before them, and the envelope was measured as follows."
        )
    text = (
        f"About {share(outlook.expected)} of the next {outlook.period_hours:,.0f} operating hours will be outside the "
        f"envelope. Each of the last {len(outlook.shares)} such periods was held against the envelope of the data "
        f"before it, and these shares fell outside: {', '.join(map(share, outlook.shares))}."
    )
    if outlook.unpaired_hours:
        text += (
            f" Of {outlook.unpaired_hours:,.0f} operating hours with no analyser, {share(outlook.unpaired_outside)} "
            "are outside."
        )
    yield Paragraph(f"{text} A season or a fault that the data lack can cost far more.")
    lost = outlook.lost or {"out_of_envelope": outlook.by_input}
    rows = [(own, CAUSES.get(status, status), name) for status, causes in lost.items() for name, own in causes.items()]
    if rows:
        listed = [[cause, name, share(own)] for own, cause, name in sorted(rows, reverse=True)]
        yield Table(["Cause", "Input", "Share of the hours"], listed, "lwr", "An hour may be outside several ranges.")


def _provenance(model: Model) -> list[Block]:
    manifest = model.manifest
    files = {"The model file": model.sha256}
    for number, file in enumerate(manifest.development.files, start=1):
        files[f"{file.name} ({number})" if file.name in files else file.name] = (
            file.sha256 or "a table in memory, with no file to hash"
        )
    versions = ", ".join(f"{name} {version}" for name, version in manifest.made_with.items())
    return [hashes_table(files), Paragraph(f"Trained with seed {manifest.seed} by {versions}.")]
