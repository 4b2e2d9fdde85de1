"""`pems demo`"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pems.base.errors import count
from pems.base.figures import figure, percent, share, when
from pems.cli.command import Outcome, command
from pems.reports.render.document import Block, Cell, Facts, Heading, Paragraph, Table, mark

if TYPE_CHECKING:
    from pems.simulation.demo import Demonstration


@command()
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")] = Path("pems-demo"),
    serve: Annotated[
        bool, typer.Option("--serve", help="Then run the service on it, with the operator's page.")
    ] = False,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="The port for --serve.")] = 8016,
) -> Outcome:
    """Do the whole job on a simulated boiler: train, certify, monitor through three faults, and retune."""
    from pems.simulation import demo as demonstration

    done = demonstration.demo(out)
    if serve:
        demonstration.serve(done, port)
    statuses = done.monitored.values["status"].value_counts(sort=False).to_dict()
    data = {"simulated": True, "verdict": done.test.verdict, "statuses": statuses, "report": out / "certification.pdf"}
    return Outcome(data | {"files": [out / name for name in demonstration.OUTPUTS]}, list(_story(done)))


def _story(done: "Demonstration") -> Iterator[Block]:
    from pems.reports.ps16 import results as ps16_results
    from pems.simulation.demo import FAILURE, OUTPUTS, TRAINING_DAYS
    from pems.simulation.examples import DRIFTING_SENSOR, FAILING_SENSOR

    yield Paragraph("All data here are simulated: a gas-fired boiler, minute by minute.", "warn")
    nox = done.model.manifest.targets["NOx"]
    yield Heading(f"1. Train on {TRAINING_DAYS} days")
    yield Paragraph(f"NOx from {len(done.model.inputs)} sensors, by {nox.method}.")
    yield Paragraph(
        f"Its mean error on days that it had not seen: {figure(nox.validation.holdout.mae, 2)} {nox.units}."
    )
    yield Heading(f"2. Certify by a stack test of {len(done.test.result.runs)} runs")
    yield ps16_results.banner(done.test.result)
    yield from ps16_results.summary(done.test.result)

    values, sensors, events = done.monitored.values, done.monitored.sensors, done.monitored.exceedances
    yield Heading(f"3. Monitor for {sensors['day'].nunique()} days")
    counts = values["status"].value_counts(sort=False)
    rows: list[list[Cell]] = [[mark(s), f"{n:,}", percent(100 * n / len(values), 1)] for s, n in counts.items() if n]
    yield Table(["Status", "Minutes", "Share"], rows, "lrr")
    yield Paragraph(f"The boiler was overfired from {when(done.examples.overfiring_begins)}.")
    for event in events[events["start"] >= done.examples.overfiring_begins].head(1).itertuples():
        span = f"from {when(event.start)} to {event.end:%H:%M}"
        yield Paragraph(
            f"  Found: {event.input} {event.side} {event.limit:g}, its limit, {span}; worst {event.worst:g}."
        )
    yield Paragraph(f"The {FAILING_SENSOR} meter was made to read low from {when(FAILURE)} until midnight.")
    for name, days in sensors[sensors["voids_day"] & (sensors["status"] == "defective")].groupby("sensor")["day"]:
        yield Paragraph(f"  Found: {name} defective on {count(len(days), 'day')}, first on {days.iloc[0]}.")
    yield Paragraph(f"The {DRIFTING_SENSOR} meter was made to drift from {done.examples.drift_begins:%Y-%m-%d}.")
    for name, own in sensors[sensors["status"] == "advisory"].groupby("sensor"):
        first, effect = own["day"].iloc[0], percent(100 * own["effect"].max(), 1)
        yield Paragraph(
            f"  Found: an advisory on {name} from {first}. It moves NOx by only {effect}, and voids nothing."
        )
    yield from _summer(done)
    yield Heading("5. Read the results")
    yield Facts([(str(done.folder / name), what) for name, what in OUTPUTS.items()])


def _summer(done: "Demonstration") -> Iterator[Block]:
    from pems.reports import trend
    from pems.reports.ps16 import results as ps16_results
    from pems.simulation.ageing import WEAR_A_MONTH

    yield Heading("4. See a failed audit coming")
    yield Paragraph(
        f"The burner was made to wear: NOx rises by {share(WEAR_A_MONTH, 0)} a month, and no sensor shows it."
    )
    yield from (block for block in trend.terminal_blocks(trend.trends_in(done.aged.warned)) if isinstance(block, Table))
    own = done.aged.retuned.manifest.retunings[-1].corrections["NOx"]
    yield Paragraph(
        f"Two days with an analyser retune the model by a gain of {own.gain:.3f}, and its mean error falls from "
        f"{figure(own.error_before, 2)} to {figure(own.error_after, 2)} ppm. A week later it is tested on new runs:"
    )
    yield ps16_results.banner(done.aged.retest.result)
