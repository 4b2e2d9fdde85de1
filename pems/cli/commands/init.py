"""`pems init`"""

from pathlib import Path
from typing import Annotated

import typer

from pems.cli.command import Outcome, command
from pems.cli.flags import READING, SITE, DataFiles
from pems.cli.outputs import check_outputs
from pems.cli.targets import TargetNames, TargetUnits, with_targets
from pems.reports.render.document import Cell, Facts
from pems.settings import Settings


@command(READING, SITE)
def init(
    data: DataFiles,
    settings: Settings,
    target: TargetNames = None,
    units: TargetUnits = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The settings file to write.")] = Path("unit.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace that file if it exists.")] = False,
) -> Outcome:
    """Write a commented unit.toml from the data: inputs, an operating condition, time settings."""
    from pems.development.inspection.proposal import propose_settings, refuse_existing

    check_outputs(data, (out, ()))
    if not force:
        refuse_existing(out)
    proposal = propose_settings(data, with_targets(settings, target, units))
    proposal.save(out, overwrite=force)
    proposed = proposal.settings
    targets = {name: stated.units for name, stated in proposed.targets.items()}
    facts: list[tuple[str, Cell]] = [
        ("Targets", ", ".join(f"{name} in {stated}" for name, stated in targets.items())),
        ("Inputs", ", ".join(proposed.model.inputs) or "none"),
        *(("Left out", f"{name} {why}") for name, why in proposal.left_out.items()),
        ("Runs when", proposed.operation.when or "not known: state it under [operation]"),
    ]
    return Outcome(
        {
            "targets": targets,
            "inputs": proposed.model.inputs,
            "left_out": proposal.left_out,
            "operating": proposed.operation.when,
        },
        [Facts(facts)],
        proposal.findings,
        [out],
    )
