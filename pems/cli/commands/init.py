"""`pems init`"""

from pathlib import Path
from typing import Annotated

import typer

from pems.base.errors import some
from pems.cli.command import Outcome, command
from pems.cli.flags import OPERATING, READING, SITE, DataFiles
from pems.cli.outputs import check_outputs
from pems.cli.targets import ProcessHistory, TargetNames, TargetUnits, with_targets
from pems.reports.render.document import Cell, Facts
from pems.settings import Settings

_MOST_SHOWN, _MOST_NAMED = 12, 4


def _listed(label: str, texts: list[str]) -> list[tuple[str, Cell]]:
    return [("" if number else label, text) for number, text in enumerate(texts)]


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
    """Write a commented unit.toml from the data: roles, inputs, their ranges, an operating condition."""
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
    witnesses, roles = proposed.sensors.witnesses, proposed.roles
    left_out = [(name, why) for name, why in proposal.left_out.items() if name not in witnesses]
    by_reason: dict[str, list[str]] = {}
    for name, why in left_out:
        by_reason.setdefault(why, []).append(name)
    facts: list[tuple[str, Cell]] = [
        ("Targets", ", ".join(f"{name} in {stated}" for name, stated in targets.items())),
        ("Kind of unit", proposed.model.unit_kind or "other"),
        *_listed("Inputs", [f"{name}: {roles.get(name, 'other')}" for name in proposed.model.inputs] or ["none"]),
        *([("Witnesses", ", ".join(witnesses))] if witnesses else []),
        *_listed("Left out", [f"{some(names, _MOST_NAMED)}: {why}" for why, names in by_reason.items()][:_MOST_SHOWN]),
        *([("", f"{out} has the reason for each")] if len(left_out) > _MOST_NAMED else []),
        *_listed(
            "Ranges" if accept_ranges else "Proposed ranges",
            [f"{name} {own.low:g} to {own.high:g} ({own.basis})" for name, own in proposal.ranges.items()],
        ),
        ("Runs when", proposed.operation.when or "not known: state it under [operation]"),
    ]
    return Outcome(
        {
            "targets": targets,
            "inputs": proposed.model.inputs,
            "unit_kind": proposed.model.unit_kind,
            "roles": roles,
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
