"""The `pems` command. Each module in `commands` parses, makes one call to the Python API, and prints."""

import glob
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

# Libraries, and even `typing`, are imported only within `main`, where Ctrl+C shows no traceback.
TYPE_CHECKING = False
if TYPE_CHECKING:
    import typer

_INTERRUPTED = 130

# As --help lists them: the order of the work.
_COMMANDS = {
    "Build": {
        "demo": "See the whole job done on a simulated boiler.",
        "inspect": "Show how plant files are read, and what is wrong with them.",
        "plan": "Plan the analyser campaign from process history.",
        "init": "Write a commented unit.toml from the data.",
        "train": "Train a model, with its envelope and sensor checks.",
        "backtest": "Replay a plant's history: the hours kept, and why not the rest.",
        "fleet": "Train many units at once.",
        "rehearse": "Estimate the chance of passing PS-16.",
    },
    "Certify and audit": {
        "certify": "Judge the initial certification test of PS-16.",
        "rata": "Judge the yearly relative accuracy test audit.",
        "raa": "Judge the quarterly relative accuracy audit.",
        "part75": "Judge paired hours by 40 CFR 75.41 and 75.42.",
        "document": "Write a protocol, plan or petition for the agency, or a file for ECMPS.",
        "ecmps": "Recompute the RATAs in an ECMPS file.",
        "cems": "Judge a test of an analyser: PS-1, PS-11, PS-18, Procedures 2 and 6.",
        "verify": "Check that a stored file is whole, and recompute its figures.",
    },
    "Operate": {
        "predict": "Give each row of plant data a value and a status.",
        "sensors": "Evaluate the sensors day by day.",
        "serve": "Run the model at the plant, and record every sample.",
        "user": "Make a named user for the service's page.",
        "db": "Back up, export and annotate the plant database.",
        "status": "Say whether data are quality-assured, and what is due.",
        "record": "Enter a change, an outage, readings or a certificate in the QA history.",
        "retune": "Make a new model from an old one and a little fresh reference data.",
        "report": "Write the periodic report of 40 CFR 60.7.",
        "explain": "Show why one hour has its value, and why it was valid or not.",
        "substitute": "Fill missing hours by 40 CFR 75.33.",
    },
}


def application(only: str | None = None) -> "typer.Typer":
    """With `only`, no other command is imported, which keeps starting quick. The others are listed by name."""
    import typer

    from pems.cli.help_text import top

    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        context_settings={"help_option_names": ["-h", "--help"]},
        callback=top,
    )
    for panel, summaries in _COMMANDS.items():
        for name, summary in summaries.items():
            wanted = only in (name, None)
            command = getattr(import_module(f"pems.cli.commands.{name}"), name) if wanted else lambda: None
            if isinstance(command, typer.Typer):
                app.add_typer(command, name=name, short_help=summary, rich_help_panel=panel)
            else:
                app.command(name, short_help=summary, rich_help_panel=panel)(command)
    return app


def _with_wildcards(arguments: Sequence[str]) -> list[str]:
    """A Windows shell leaves `*.csv` for the program to expand."""
    expanded = []
    for argument in arguments:
        pattern = os.name == "nt" and "*" in argument and "." in argument
        expanded += (pattern and sorted(glob.glob(argument))) or [argument]  # noqa: PTH207
    return expanded


def _spread_data(arguments: Sequence[str]) -> list[str]:
    """`--data a.csv b.csv` means `--data a.csv --data b.csv`, so that a wildcard works there.

    So do --process-history and --paired, once the command's own files have been named.
    """
    named = len(arguments) > 1 and not arguments[1].startswith("-")
    flags = ("--data", "--process-history", "--paired") if named else ("--data",)
    spread: list[str] = []
    for argument in arguments:
        if len(spread) > 1 and spread[-2] in flags and not argument.startswith("-"):
            spread.append(spread[-2])
        spread.append(argument)
    return spread


@contextmanager
def _quitting_at_once() -> Iterator[None]:
    """Nothing has begun that needs tidying, and a library may turn an interrupted import into an error of its own."""
    usual = threading.current_thread() is threading.main_thread()
    if usual := usual and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: os._exit(_INTERRUPTED))
    try:
        yield
    finally:
        if usual:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def main(arguments: Sequence[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows code page lacks many a tag's letters
    given = _spread_data(_with_wildcards(sys.argv[1:]) if arguments is None else arguments)
    with _quitting_at_once():
        import typer

        from pems.cli.help_text import escape_markup

        command = typer.main.get_command(application(next((word for word in given if not word.startswith("-")), "")))
        escape_markup(command)
    try:
        command.main(given, "pems")
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
