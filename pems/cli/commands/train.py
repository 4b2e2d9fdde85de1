"""`pems train`"""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from pems.cli.flags import READING, SITE, DataFiles, Flag, ReportFiles
from pems.cli.outputs import PAGES, check_outputs, write_reports
from pems.cli.running import Outcome, command
from pems.errors import InputError
from pems.reports.document import Table
from pems.reports.figures import figure, fixed
from pems.settings import Settings, updated

_MODEL = (
    Flag("model.family", "The kind of model; auto chooses by validation.", metavar="NAME"),
    Flag("model.seed", "The random seed.", int, "N"),
    Flag("model.few_inputs_approval", "The approval to use fewer than three inputs (PS-16 6.1.1).", metavar="TEXT"),
    Flag("operation.when", "When the unit runs, such as 'Load > 5'.", metavar="CONDITION", name="--operating"),
)


@command(_MODEL, READING, SITE)
def train(
    data: DataFiles,
    settings: Settings,
    config: Path | None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The model file to write.")] = Path("unit.pems"),
    target: Annotated[list[str] | None, typer.Option(metavar="NAME", help="An analyser's column; repeatable.")] = None,
    units: Annotated[
        list[str] | None, typer.Option(metavar="U", help="One for all targets, one for each in order, or NAME=U.")
    ] = None,
    inputs: Annotated[
        list[str] | None, typer.Option(metavar="A,B,C", help="The inputs; else all that are fit.")
    ] = None,
    condition: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A fuel or mode column; repeatable.")
    ] = None,
    report: ReportFiles = None,
) -> Outcome:
    """Train a model, derive its envelope and sensor checks, and freeze them in one file."""
    from pems import training
    from pems.reading.series import column_names

    check_outputs([*data, config], (out, ()), (report, PAGES))
    if target:
        settings = settings.model_copy(update={"targets": {n: t for n, t in settings.targets.items() if n in target}})
    changes = {
        "targets": _targets(target or list(settings.targets), units or ()),
        "model": {"inputs": column_names(inputs, data, settings.data) if inputs else None},
        "envelope": {"conditions": {name: () for name in condition or () if name not in settings.envelope.conditions}},
    }
    model = training.train(data, updated(settings, changes))
    model.save(out)
    manifest = model.manifest
    rows = [
        [name, t.units, t.family, f"{t.rows:,}", figure(t.validation.holdout.mae), fixed(t.validation.holdout.r, 3)]
        for name, t in manifest.targets.items()
    ]
    return Outcome(
        {
            "sha256": model.sha256,
            "inputs": model.inputs,
            "targets": manifest.targets,
            "envelope": model.envelope.ranges,
        },
        [Table(["Target", "Units", "Model", "Rows", "Held-out MAE", "Held-out r"], rows, "lllrrr")],
        manifest.development.findings,
        [out, *write_reports(model, report)],
    )


def _targets(names: Sequence[str], units: Sequence[str]) -> dict[str, Any]:
    pairs = [text.rpartition("=") for given in units for text in ([given] if "=" in given else given.split(","))]
    named, plain = ({name: unit for name, _, unit in pairs if name}, [unit for name, _, unit in pairs if not name])
    rest = [name for name in names if name not in named]
    if unknown := [name for name in named if name not in names]:
        raise InputError(f"--units names {unknown[0]!r}, which is not a target.")
    if len(plain) > 1 and len(plain) != len(rest):
        raise InputError(f"There are {len(rest)} targets and {len(plain)} units. Give one for all, or one for each.")
    named |= dict(zip(rest, plain * len(rest) if len(plain) == 1 else plain, strict=False))
    return {name: {"units": named.get(name)} for name in names}
