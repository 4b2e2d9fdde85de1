"""`pems fleet`"""

from pathlib import Path
from typing import Annotated

import typer

from certification import Finding
from pems.base.figures import figure
from pems.cli.command import Outcome, command
from pems.reports.render.document import Cell, Mark, Table

# Of each unit's findings, these are about its files and not its model.
_REPEATED = ("tracking_failed", "earlier_model_kept")


@command()
def fleet(
    units: Annotated[list[Path], typer.Argument(metavar="UNIT.toml...", help="Each names its own data files.")],
    jobs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Units at a time; else one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Train on the Dask cluster that has this scheduler.")
    ] = None,
    track: Annotated[bool, typer.Option("--track", help="Log every unit to MLflow.")] = False,
    tracking_uri: Annotated[str | None, typer.Option(metavar="URI", help="The MLflow server or database.")] = None,
) -> Outcome:
    """Train many units in one go. One that fails stops no other, and makes the exit status 2."""
    from pems.api.fleet import train_fleet

    results = train_fleet(
        units, jobs=jobs, scheduler=scheduler, tracking={"enabled": track or None, "uri": tracking_uri}
    )
    given = {path.resolve(): str(path) for path in units}
    rows: list[list[Cell]] = []
    findings = []
    for result in results:
        name, errors = given[result.config], result.errors or {}
        models = ", ".join(f"{t}: {family}, {figure(errors[t], 3)}" for t, family in (result.families or {}).items())
        warnings = sum(finding.severity == "warning" for finding in result.findings)
        rows.append(
            [name, Mark("failed", "bad") if result.problems else Mark("trained", "good"), models, str(warnings)]
        )
        findings += [Finding("unit_failed", f"{name}: {problem}", severity="error") for problem in result.problems]
        findings += [Finding(f.code, f"{name}: {f.message}") for f in result.findings if f.code in _REPEATED]
    failed = sum(bool(result.problems) for result in results)
    return Outcome(
        {"units": results, "trained": len(results) - failed, "failed": failed},
        [Table(["Unit", "Result", "Model and held-out error", "Warnings"], rows, "lllr")],
        findings,
        [result.out for result in results],
        "invalid" if failed else None,
    )
