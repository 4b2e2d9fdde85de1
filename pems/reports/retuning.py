"""What a retune changed, for the terminal and the model's report."""

import math
from collections.abc import Iterator

from pems.base.errors import count
from pems.base.figures import figure, signed_share, when
from pems.modelfile import Model
from pems.modelfile.retuning import Correction, Retuning, Tilt
from pems.reports.render.document import Block, Facts, Heading, Paragraph, Table

# A tilt that moves the value by less than this share is listed in the model file alone.
_SHOWN = 0.005


def retunings_blocks(model: Model) -> Iterator[Block]:
    """Nothing for a model that was never retuned."""
    if model.manifest.retunings:
        yield Paragraph(
            "This model is an earlier one times the corrections below. The figures of training and validation that "
            "follow them are the first model's. The envelope and the sensor checks are those in force."
        )
    for retuning in reversed(model.manifest.retunings):
        yield Heading(f"Retuned on data to {when(retuning.end)}")
        yield from retuning_blocks(model, retuning)
        yield from (Paragraph(f.message, "muted" if f.severity == "note" else "warn") for f in retuning.findings)
    if model.manifest.retunings:
        yield Heading("The first model")


def retuning_blocks(model: Model, retuning: Retuning) -> Iterator[Block]:
    def off(value: float, own: Correction) -> str:
        return signed_share(value / own.reference - 1 if own.reference else None)

    rows = [
        [
            name,
            f"{count(own.runs, 'run')}, {count(own.visits, 'visit')}",
            f"× {own.gain:.3f}",
            off(own.before, own),
            off(own.after, own),
            f"{figure(own.error_before, 3)} → {figure(own.error_after, 3)}",
        ]
        for name, own in retuning.corrections.items()
    ]
    caption = (
        "The errors are those of the last visit, which the new model has seen. It moves only as far as the error is "
        "likely to last."
    )
    yield Table(["Target", "Evidence", "Gain", "Old read", "New reads", "Mean error"], rows, "llrrrr", caption)
    now = model.envelope.ranges
    ranges = (
        f"{name} to [{now[name].low:.4g}, {now[name].high:.4g}] from [{low:.4g}, {high:.4g}]"
        for name, (low, high) in retuning.widened.items()
    )
    facts = [("From model", retuning.parent[:12]), ("Evidence", f"{when(retuning.start)} to {when(retuning.end)}")]
    for name, own in retuning.corrections.items():
        facts.append((f"Shape of {name}", "; ".join(_tilts(own)) or "unchanged"))
        facts += [(f"Interval of {name}", f"{own.widening:.2f} times as wide")] if own.widening > 1.005 else []
    facts.append(("Envelope", "widened: " + "; ".join(ranges) if retuning.widened else "carried over"))
    facts.append(("Sensor checks", "learned afresh" if retuning.sensors_relearned else "carried over"))
    yield Facts(facts)


def _tilts(correction: Correction) -> Iterator[str]:
    def size(tilt: Tilt) -> float:
        return math.expm1(tilt.slope * (tilt.high - tilt.low))

    tilts = [("the old value", correction.on_value), *correction.on_inputs.items()]
    for name, tilt in sorted(((name, tilt) for name, tilt in tilts if tilt), key=lambda own: -abs(size(own[1]))):
        if abs(size(tilt)) >= _SHOWN:
            yield f"{signed_share(size(tilt))} as {name} goes from {figure(tilt.low, 3)} to {figure(tilt.high, 3)}"
