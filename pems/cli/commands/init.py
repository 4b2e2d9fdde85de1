"""`pems init`"""

from pathlib import Path
from typing import Annotated

import typer

from pems.cli.command import Outcome, command
from pems.cli.flags import OPERATING, READING, SITE, DataFiles
from pems.cli.outputs import check_outputs
from pems.cli.targets import ProcessHistory, TargetNames, TargetUnits, with_targets
from pems.reports.render.document import Cell, Facts
from pems.settings import Settings

_MOST_SHOWN = 12


@command(OPERATING, READING, SITE)
def init(
    data: DataFiles,
    settings: Settings,
    target: TargetNames = None,
    units: TargetUnits = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The settings file to write.")] = Path("unit.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace that file if it exists.")] = False,
    process_history: ProcessHistory = None,
    accept_ranges: Annotated[
        bool, typer.Option("--accept-ranges", help="Put the proposed ranges in force; else they are comments.")
    ] = False,
) -> Outcome:
    """Write a commented unit.toml from the data: inputs, their ranges, an operating condition, time settings."""
    from pems.development.inspection.proposal import propose_settings, refuse_existing

    check_outputs([*data, *(process_history or ())], (out, ()))
    if not force:
        refuse_existing(out)
    proposal = propose_settings(
        data,
        with_targets(settings, target, units),
        process_history=process_history or None,
        accept_ranges=accept_ranges,
    )
    proposal.save(out, overwrite=force)
    proposed = proposal.settings
    targets = {name: stated.units for name, stated in proposed.targets.items()}
    witnesses = proposed.sensors.witnesses
    left_out = [(name, why) for name, why in proposal.left_out.items() if name not in witnesses]
    more = len(left_out) - _MOST_SHOWN
    facts: list[tuple[str, Cell]] = [
        ("Targets", ", ".join(f"{name} in {stated}" for name, stated in targets.items())),
        ("Inputs", ", ".join(proposed.model.inputs) or "none"),
        *([("Witnesses", ", ".join(witnesses))] if witnesses else []),
        *(("Left out", f"{name} {why}") for name, why in left_out[:_MOST_SHOWN]),
        *([("Left out", f"{more} more, each with its reason in {out}")] if more > 0 else []),
        *(
            ("Range" if accept_ranges else "Proposed range", f"{name} {own.low:g} to {own.high:g}")
            for name, own in proposal.ranges.items()
        ),
        ("Runs when", proposed.operation.when or "not known: state it under [operation]"),
    ]
    return Outcome(
        {
            "targets": targets,
            "inputs": proposed.model.inputs,
            "left_out": proposal.left_out,
            "witnesses": witnesses,
            "ranges": proposal.ranges,
            "ranges_accepted": accept_ranges,
            "operating": proposed.operation.when,
        },
        [Facts(facts)],
        proposal.findings,
        [out],
    )
