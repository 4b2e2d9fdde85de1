"""PS-16 6.1: the design of a PEMS, as the certification report and the papers for the agency both give it."""

from collections.abc import Iterator, Sequence

import pandas as pd

from envelopes import Envelope
from pems.base import clock
from pems.base.figures import figure, fixed, when
from pems.modelfile import Model
from pems.reading import Data
from pems.reports.render.document import Block, Cell, Heading, Paragraph
from pems.reports.retuning import retunings_blocks
from pems.reports.sensors import design as sensor_parts
from pems.reports.training import parts as training_parts

EXCEEDANCE_PLAN = (
    "Each input is compared with its range in every row. A value outside marks that row out_of_envelope, "
    "names the input and its limit, and is not quality-assured; the prediction service alarms the operator."
)


def model_facts(model: Model, targets: Sequence[str]) -> Iterator[tuple[str, Cell]]:
    manifest = model.manifest
    yield "Inputs (6.1.1)", f"{len(model.inputs)}: {', '.join(model.inputs)}"
    if len(model.inputs) < 3 or manifest.few_inputs_approval:
        yield "Approval of few inputs", manifest.few_inputs_approval or "not stated"
    for target in targets:
        yield f"Model of {target}", manifest.targets[target].method
    for retuning in manifest.retunings:
        gains = ", ".join(f"{name} × {own.gain:.3f}" for name, own in retuning.corrections.items())
        yield "Retuned", f"from model {retuning.parent[:12]}, on data to {when(retuning.end)}: {gains}"
    yield "Unit operates when", manifest.operation.when or "no condition is set: every row counts as operation"
    yield development_period(model)


def development_period(model: Model) -> tuple[str, Cell]:
    development = model.manifest.development
    start, end = when(development.start), when(development.end)
    rows = f"{development.rows:,} rows of {clock.spell(development.interval)}"
    retuned = f"{rows} from {start}; then retuned on data to {end}"
    return "Development data", retuned if model.manifest.retunings else f"{start} to {end}; {rows}"


def validation(model: Model, target: str) -> Paragraph:
    frozen = model.manifest.targets[target]
    held = frozen.validation.holdout
    return Paragraph(
        f"The model learned from {frozen.rows:,} paired rows; screening left out {sum(frozen.excluded.values()):,}. "
        f"Trained on the rows before {when(frozen.validation.holdout_start)} and tried on the {held.rows:,} after, "
        f"its mean absolute error was {figure(held.mae, 3)} {frozen.units} and its correlation {fixed(held.r, 3)}."
    )


def principle_blocks(model: Model, target: str) -> list[Block]:
    """6.1.5: how one target is predicted, and the paired data behind it."""
    paired = training_parts.paired_data_blocks(model, target)
    retuned = retunings_blocks(model)
    return [*retuned, *training_parts.equation_blocks(model, target), validation(model, target), *paired]


def envelope_blocks(model: Model, envelope: Envelope, test_inputs: pd.DataFrame | None = None) -> list[Block]:
    """6.1.2, 6.1.3, 6.1.9."""
    return [Paragraph(EXCEEDANCE_PLAN), *training_parts.envelope_blocks(model, envelope, test_inputs)]


def sensor_evaluation_blocks(model: Model, data: Data | None = None) -> list[Block]:
    """6.1.8, with the alert test of 9.1."""
    alert_test = sensor_parts.tested_blocks(sensor_parts.alert_test_of(model, data))
    return [*sensor_parts.design_blocks(model), Heading("Alert test", "9.1"), *alert_test]
