"""The explanation of one hour, as an inspector would have it."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from pems.base.figures import NONE, clock_of, figure, fixed, places_for, stated, when
from pems.compliance.explanation.hour import ExplainedInput, ExplainedOutput, Explanation
from pems.plant_db.logbook.log import LogEntry
from pems.reports.render.document import (
    Banner,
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
    mark,
)
from pems.reports.site import site_facts, site_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def document(hour: Explanation) -> Document:
    facts = [
        *site_facts(hour.site),
        ("Hour", f"{when(hour.start)} to {hour.end:%H:%M} ({clock_of(hour.start, hour.end)})"),
        ("Operation", f"{fixed(hour.operating_minutes, 0)} minutes, with {hour.samples:,} samples"),
        ("Model", hour.model_sha256),
    ]
    sections = [
        Section(name, [*output_blocks(hour, name), *_plot(own)], "60.13(h)(2)") for name, own in hour.outputs.items()
    ]
    sections += [
        Section("Inputs", [input_table(hour)], "PS-16 6.1.2"),
        Section("That day's sensor evaluation", [sensor_block(hour)], "PS-16 9.2"),
        Section("Entries and alarms", list(entry_blocks(hour))),
        Section("Findings", findings_blocks(hour.findings) if hour.findings else []),
    ]
    title = f"The hour from {when(hour.start)}"
    return Document(title, site_name(hour.site), (banner(hour), Facts(facts)), sections, hour.site.simulated)


def in_brief(hour: Explanation) -> Iterator[Block]:
    """For the terminal."""
    yield banner(hour)
    for name in hour.outputs:
        yield Heading(name)
        yield from output_blocks(hour, name)
    yield from (Heading("Inputs"), input_table(hour), Heading("That day's sensor evaluation"), sensor_block(hour))
    yield Heading("Entries and alarms")
    yield from entry_blocks(hour)


def banner(hour: Explanation) -> Banner:
    worst = next(own for own in hour.outputs.values() if own.status == hour.status or hour.status == "no_data")
    text = f"{when(hour.start)} to {hour.end:%H:%M}. {worst.why}"
    if hour.status == "ok":
        return Banner("PROVISIONAL", text, "warn") if hour.provisional else Banner("VALID", text, "good")
    return Banner("UNIT OFF", text, "muted") if hour.status == "unit_off" else Banner("NOT VALID", text, "bad")


def output_blocks(hour: Explanation, name: str) -> Iterator[Block]:
    own = hour.outputs[name]
    places, shown = places_for(own.raw), own.indicative if own.value is None else own.value
    value = f"{fixed(shown, places)} {own.units}{', only indicative' * (own.value is None)}"
    facts: list[tuple[str, Cell]] = [("Value", NONE if shown is None else value), ("Status", mark(own.status))]
    if own.cause:
        facts.append(
            ("Cause of downtime", own.cause.replace("_", " ") + (f"; sensor {own.sensor}" if own.sensor else ""))
        )
    if own.raw is not None:
        facts.append(("Raw value × bias factor", f"{fixed(own.raw, places)} × {fixed(own.bias_factor, 3)}"))
    facts.append(("Valid samples, by quarter", ", ".join(map(str, own.points))))
    for key, window in hour.limits.items():
        if window.output == name:
            text = f"{figure(window.average)} against {stated(window.limit)} ({window.measure})"
            excess = f"an excess, since {window.parameters_outside}" if window.parameters_outside else "over"
            facts.append((f"Limit {key}", Mark(f"{text}: {excess}", "bad") if window.exceeds else text))
    held = own.certificate
    facts += [
        (
            "Certificate",
            f"{held.sha256[:12]}, tested {held.tested:%Y-%m-%d}, in force from {when(held.effective_from)}"
            if held
            else "none",
        ),
        ("Test before", _test(own.audit_before)),
        ("Test after", _test(own.audit_after)),
    ]
    yield Facts(facts)


def _test(entry: LogEntry | None) -> str:
    return f"{entry.end:%Y-%m-%d}: {entry.what}" if entry else "none on record"


def _plot(own: ExplainedOutput) -> list[Block]:
    if own.baseline is None:
        return []
    places = places_for(own.raw)
    caption = (
        f"With every input at its median in training the model gives {figure(own.baseline)} {own.units}. Each bar is "
        f"what an input's readings added to that (its Shapley value). The remainder is {fixed(own.remainder, places)}. "
        "This describes the model, and not the combustion: inputs that move together share their credit."
    )
    return [Plot(partial(_draw, own), caption, min(0.7 + 0.17 * len(own.contributions), 7))]


def _draw(own: ExplainedOutput, canvas: "Figure") -> None:
    from pems.reports.render.plotting import BLUE, INK, ORANGE, label

    axes, names = canvas.subplots(), sorted(own.contributions, key=lambda name: abs(own.contributions[name]))
    values = [own.contributions[name] for name in names]
    axes.barh(range(len(names)), values, color=[ORANGE if value > 0 else BLUE for value in values])
    axes.set_yticks(range(len(names)), names, parse_math=False)
    axes.axvline(0, color=INK, lw=0.7)
    axes.set_xlabel(label("Contribution", own.units))


def input_table(hour: Explanation) -> Table:
    def added(name: str) -> Iterator[str]:
        for own in hour.outputs.values():
            credit = own.contributions.get(name)
            yield NONE if credit is None else "+" * (credit > 0) + fixed(credit, places_for(own.raw))

    rows = [
        [name + (f", {own.units}" if own.units else ""), *_readings(own), *added(name)]
        for name, own in hour.inputs.items()
    ]
    header = ["Input", "Mean", "Least to most", "Envelope", "Samples", *(f"Adds to {name}" for name in hour.outputs)]
    return Table(header, rows, "wrrrl" + "r" * len(hour.outputs))


def _readings(own: ExplainedInput) -> list[Cell]:
    faults = ", ".join(
        f"{number:,} {word}" for number, word in ((own.outside, "outside"), (own.missing, "missing")) if number
    )
    state = Mark(faults, "bad") if faults else Mark("inside", "good") if own.mean is not None or own.seen else NONE
    if own.allowed:
        return [", ".join(own.seen) or NONE, "", ", ".join(own.allowed), state]
    spread = NONE if own.mean is None else f"{figure(own.least)} to {figure(own.most)}"
    return [figure(own.mean), spread, f"{stated(own.low)} to {stated(own.high)}", state]


def sensor_block(hour: Explanation) -> Block:
    if not hour.sensors:
        return Paragraph("It is still to come." if hour.provisional else "That day has no evaluation.")
    return Table(["Sensor", "Verdict", "Detail"], [_verdict(row) for row in hour.sensors], "llw")


def _verdict(row: Mapping[str, Any]) -> list[Cell]:
    status = Mark("outside the envelope", "warn") if row["check"] == "envelope" else mark(row["status"])
    ends = [row[name] for name in ("void_from", "void_to") if row[name] is not None]
    voids = " to ".join("{:02}:{:02}".format(*divmod(round(60 * end), 60)) for end in ends) or "the day"
    return [row["sensor"], status, "; ".join(filter(None, [row["detail"], row["voids_day"] and f"voids {voids}"]))]


def entry_blocks(hour: Explanation) -> Iterator[Block]:
    rows: list[list[Cell]] = []
    for entry in hour.entries:
        lines = [entry.what, entry.text, entry.cause and f"Cause: {entry.cause.replace('_', ' ')}"]
        if entry.withdrawn:
            by = f" by {entry.withdrawn_by}" if entry.withdrawn_by else ""
            lines.append(f"Withdrawn{by} at {when(entry.withdrawn)}: {entry.withdrawn_because}")
        made = "\n".join(filter(None, [entry.author, when(entry.recorded) if entry.recorded else None]))
        rows.append(
            [
                entry.kind.replace("_", " "),
                f"{when(entry.start)}\n{when(entry.end)}",
                "\n".join(filter(None, lines)),
                made,
            ]
        )
    for alarm in hour.alarms:
        rows.append(
            ["alarm", f"{when(alarm.started)}\n{when(alarm.ended) if alarm.ended else 'active'}", alarm.message, ""]
        )
    withdrawn = [number for number, entry in enumerate(hour.entries) if entry.withdrawn]
    yield (
        Table(["Kind", "From, to", "What", "Made by, at"], rows, "llwl", muted=withdrawn)
        if rows
        else Paragraph("None touches this hour.")
    )
