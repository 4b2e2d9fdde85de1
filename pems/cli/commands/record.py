"""`pems record`"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from pems.base.errors import InputError
from pems.base.figures import when
from pems.cli.command import Outcome, command
from pems.cli.flags import HISTORY, OPERATING, READING, TIMES, DataOption, ModelOption
from pems.compliance.qa import entries as recording
from pems.compliance.qa.effects import effects
from pems.records.history import Entry, append
from pems.reports.qa import describe
from pems.reports.render.document import Paragraph
from pems.settings import Settings

record = typer.Typer(
    no_args_is_help=True,
    help="Add to the QA history what no command evaluates. Tests are added by certify, rata and raa with --history.",
)
At = Annotated[str, typer.Option(metavar="TIME", help="When it happened, such as 2025-05-12 or 2025-05-12T07:30.")]
Note = Annotated[str | None, typer.Option(metavar="TEXT", help="What happened, for the reports.")]
Target = Annotated[str | None, typer.Option(metavar="NAME", help="The one target that it concerns, if not all.")]
Author = Annotated[str | None, typer.Option(metavar="NAME", help="Who enters it.")]
Preview = Annotated[bool, typer.Option("--preview", help="Show its effect on the values, and record nothing.")]
_MOST_SHOWN = 20


def _outcome(entries: Sequence[Entry], settings: Settings) -> Outcome:
    lines = [
        (f"Entry {e.number}" if e.number else "Not recorded")
        + f": {e.kind.replace('_', ' ')}, {when(e.end)}. {describe(e)}"
        for e in entries
    ]
    lines = lines if 0 < len(lines) <= _MOST_SHOWN else [f"{len(lines):,} entries."]
    numbers = [entry.number for entry in entries if entry.number]
    return Outcome({"entries": numbers}, list(map(Paragraph, lines)), (), [settings.qa.history] * bool(numbers))


def _entered(drafts: Sequence[Entry], settings: Settings, preview: bool, **details: Any) -> Outcome:
    drafts = [replace(draft, **details) for draft in drafts]
    findings = list(effects(drafts, recording.history_so_far(settings), settings))
    entries = drafts if preview else append(recording.history_path(settings), drafts)
    return replace(_outcome(entries, settings), findings=findings)


@record.command("sensor-replacement")
@command(HISTORY, TIMES[:2])
def sensor_replacement(
    sensor: Annotated[str, typer.Argument(metavar="SENSOR", help="The input whose sensor was replaced.")],
    at: At,
    settings: Settings,
    like_for_like: Annotated[
        bool,
        typer.Option(
            "--like-for-like", help="It is of no critical parameter, or its output and scaling are unchanged."
        ),
    ] = False,
    note: Note = None,
    target: Target = None,
    author: Author = None,
    preview: Preview = False,
) -> Outcome:
    """A new sensor, which may call for a RATA (PS-16 6.1.7)."""
    draft = recording.change_entry("sensor_replacement", at, settings, target=target)
    return _entered([draft], settings, preview, sensor=sensor, like_for_like=like_for_like, note=note, author=author)


@record.command("process-change")
@command(HISTORY, TIMES[:2])
def process_change(
    at: At,
    settings: Settings,
    note: Note = None,
    target: Target = None,
    author: Author = None,
    preview: Preview = False,
) -> Outcome:
    """A change that could alter the emission rate significantly, and so calls for recertification (PS-16 8.5)."""
    draft = recording.change_entry("process_change", at, settings, target=target)
    return _entered([draft], settings, preview, note=note, author=author)


@record.command()
@command(HISTORY, TIMES[:2])
def retraining(
    at: At,
    settings: Settings,
    model: ModelOption = None,
    note: Note = None,
    target: Target = None,
    author: Author = None,
    preview: Preview = False,
) -> Outcome:
    """A new model. Without --model, the PEMS in use is taken to have changed, and is uncertified until tested."""
    draft = recording.change_entry("retraining", at, settings, model=model, target=target)
    return _entered([draft], settings, preview, note=note, author=author)


@record.command()
@command(HISTORY, TIMES[:2])
def retirement(
    target: Annotated[str, typer.Argument(metavar="OUTPUT", help="The output, as its tests name it.")],
    at: At,
    settings: Settings,
    note: Note = None,
    author: Author = None,
    preview: Preview = False,
) -> Outcome:
    """An output that the unit no longer reports. It needs no more audits, and a new model need not have it."""
    draft = recording.change_entry("retirement", at, settings, target=target)
    return _entered([draft], settings, preview, note=note, author=author)


@record.command()
@command(HISTORY, OPERATING, READING)
def outage(
    settings: Settings,
    begins: Annotated[str | None, typer.Option("--from", metavar="TIME", help="When the unit stopped.")] = None,
    ends: Annotated[str | None, typer.Option("--to", metavar="TIME", help="When it started again.")] = None,
    data: DataOption = None,
    model: ModelOption = None,
    note: Note = None,
    author: Author = None,
    preview: Preview = False,
) -> Outcome:
    """A time when the unit was off, or each such time in plant data. Quarters of under 168 hours need no audit."""
    if bool(data) == bool(begins):
        raise InputError("Give either --from and --to, or plant data with --data.")
    if begins:
        draft = recording.change_entry("outage", begins, settings, until=ends)
        return _entered([draft], settings, preview, note=note, author=author)
    return _entered(recording.outage_entries(data or (), settings, model), settings, preview, author=author)


@record.command()
@command(HISTORY, READING)
def readings(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The analyser's log, or a runs file.")],
    settings: Settings,
    model: ModelOption = None,
    data: DataOption = None,
    target: Annotated[str | None, typer.Option(metavar="NAME", help="The output measured, among several.")] = None,
    units: Annotated[str | None, typer.Option(metavar="U", help="The units, if nothing else gives them.")] = None,
    note: Note = None,
    author: Author = None,
) -> Outcome:
    """A portable analyser's readings between audits. They inform the trend and a retune, and are no test."""
    from pems.reports.trend import terminal_blocks
    from pems.upkeep.readings import record_readings

    done = record_readings(
        file, settings, model=model, data=data or None, target=target, units=units, note=note, author=author
    )
    told = _outcome([done.entry], settings)
    blocks = [*told.blocks, *terminal_blocks({done.entry.target or "PEMS": done.trend} if done.trend else {})]
    return Outcome({**told.data, "error": done.error, "trend": done.trend}, blocks, done.findings, told.written)


@record.command()
@command(HISTORY)
def certificate(
    file: Annotated[Path, typer.Argument(metavar="CERTIFICATE", help="The certificate's file.")],
    settings: Settings,
    author: Author = None,
    preview: Preview = False,
) -> Outcome:
    """A certification that was evaluated without --history."""
    return _entered(recording.certificate_entries(file, settings), settings, preview, author=author)


@record.command()
@command(HISTORY)
def withdrawal(
    entry: Annotated[int, typer.Argument(metavar="ENTRY", help="The entry's number in the history.")],
    settings: Settings,
    note: Note = None,
    author: Author = None,
    preview: Preview = False,
) -> Outcome:
    """Take back an entry made in error. It stays in the history and its reports, with the reason."""
    return _entered([recording.withdrawal_entry(entry, note or "", settings)], settings, preview, author=author)
