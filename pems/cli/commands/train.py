"""`pems train`"""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from pems.base.errors import InputError
from pems.base.figures import figure, fixed
from pems.base.names import find
from pems.cli.command import Outcome, command
from pems.cli.flags import HISTORY, OPERATING, READING, SITE, Flag, ReportFiles
from pems.cli.outputs import PAGES, check_outputs
from pems.cli.targets import ProcessHistory, TargetNames, TargetUnits, with_targets
from pems.cli.tracking_flags import TRACKING
from pems.reports.render.document import Block, Paragraph, Table
from pems.settings import Settings, updated

_FAMILIES = "auto (by validation), linear, polynomial, kernel, boosting, network or blend."
_MODEL = (
    Flag("model.family", _FAMILIES, metavar="NAME", panel="Model"),
    Flag("model.select_inputs", "Drop the inputs that no target needs.", bool, panel="Model"),
    Flag("model.seed", "The random seed.", int, "N", panel="Model"),
    Flag(
        "model.few_inputs_approval",
        "The approval to use fewer than three inputs (PS-16 6.1.1).",
        metavar="TEXT",
        panel="Model",
    ),
    Flag("operation.load", "The load column, for reports and rehearsals.", metavar="NAME"),
)


def _for_each(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=f"{text} With several targets, write NAME={metavar} for each.")


@command(_MODEL, OPERATING, HISTORY, TRACKING, READING, SITE)
def train(
    settings: Settings,
    config: Path | None,
    data: Annotated[
        list[Path] | None, typer.Argument(metavar="DATA...", help="Plant files: CSV, TSV, gzip, xlsx or Parquet.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The model file to write; else unit.pems. An earlier one is kept beside it."),
    ] = None,
    target: TargetNames = None,
    units: TargetUnits = None,
    inputs: Annotated[
        list[str] | None, typer.Option(metavar="A,B,C", help="The inputs; else a small set is chosen.")
    ] = None,
    condition: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A fuel or mode column; repeatable.")
    ] = None,
    pollutant: Annotated[list[str] | None, _for_each("GAS", "The gas, if the target's name does not say.")] = None,
    span: Annotated[list[str] | None, _for_each("N", "The span, kept for certification.")] = None,
    standard: Annotated[list[str] | None, _for_each("N", "The emission standard, kept for certification.")] = None,
    onnx: Annotated[list[str] | None, _for_each("FILE", "Your own trained model, in place of training one.")] = None,
    process_history: ProcessHistory = None,
    report: ReportFiles = None,
) -> Outcome:
    """Train a model, derive its envelope and sensor checks, and freeze them in one file."""
    from pems.api.fleet import data_files
    from pems.api.training import train_to_files
    from pems.reading.series import column_names

    data, report = data or data_files(settings), report or list(settings.training.report)
    out = out or settings.training.out or Path("unit.pems")
    settings = with_targets(settings, target, units)
    changes: dict[str, Any] = {
        "targets": _by_target(settings, pollutant=pollutant, span=span, standard=standard, onnx=onnx),
        "model": {"inputs": column_names(inputs, data, settings.data) if inputs else None},
        "envelope": {"conditions": {name: () for name in condition or () if name not in settings.envelope.conditions}},
    }
    settings = updated(settings, changes)
    check_outputs(
        [*data, *(process_history or ()), config, *(own.onnx for own in settings.targets.values())],
        (out, ()),
        (report, PAGES),
    )
    done = train_to_files(data, settings, out, report, process_history or None)
    model, manifest = done.model, done.model.manifest
    scores = [(name, t.units, t.family, f"{t.rows:,}", t.validation.holdout) for name, t in manifest.targets.items()]
    scores += [(name, own.units, "derived", "", own.holdout) for name, own in manifest.derived.items()]
    rows = [[*words, figure(held.mae), fixed(held.r, 3)] for *words, held in scores]
    blocks: list[Block] = [Table(["Target", "Units", "Model", "Rows", "Held-out MAE", "Held-out r"], rows, "lllrrr")]
    if (availability := manifest.development.outlook.availability) is not None:
        blocks.append(Paragraph(f"Expect about {availability:.0%} of the operating hours to be valid, once certified."))
    if done.tracked and done.tracked.model_uri:
        blocks.append(Paragraph(f"Logged to MLflow at {done.tracked.uri} as {done.tracked.model_uri}"))
    facts = {
        "sha256": model.sha256,
        "inputs": model.inputs,
        "targets": manifest.targets,
        "derived": manifest.derived,
        "envelope": model.envelope.ranges,
        "expected_outside_envelope": manifest.development.outlook.expected,
        "expected_availability": availability,
        "tracking": done.tracked,
        "earlier_model": done.kept,
    }
    return Outcome(facts, blocks, done.findings, [out, *report])


def _by_target(settings: Settings, **flags: Sequence[str] | None) -> dict[str, dict[str, str]]:
    changes: dict[str, dict[str, str]] = {name: {} for name in settings.targets}
    for key, texts in flags.items():
        for text in texts or ():
            name, _, value = text.rpartition("=")
            found = find(name, changes) if name else next(iter(changes)) if len(changes) == 1 else None
            if not found:
                raise InputError(f"--{key} {text} does not say which target it is for. Write --{key} TARGET={value}.")
            changes[found][key] = value
    return changes
