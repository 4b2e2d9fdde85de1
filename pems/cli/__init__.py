"""The `pems` command. Each module in `commands` parses, makes one call to the Python API, and prints."""

import glob
import io
import os
import pkgutil
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from pems.cli import commands

# As --help lists them: the order of the work.
_PANELS = {
    "Build": ("demo", "inspect", "init", "train", "fleet", "rehearse"),
    "Certify and audit": ("certify", "rata", "raa", "part75", "ecmps", "cems", "verify"),
    "Operate": ("predict", "sensors", "serve", "db", "status", "record", "report"),
}


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"pems-toolkit {version('pems-toolkit')}")
        raise typer.Exit


def _top(
    version: Annotated[bool, typer.Option("--version", help="Show the version.", callback=_show_version)] = False,
) -> None:
    """Train, certify (EPA PS-16) and run predictive emission monitoring systems. Start with: pems demo

    Exit status: 0 done or passed, 1 the test failed, 2 bad input or an invalid test.
    """


def application(only: str | None = None) -> typer.Typer:
    """With `only`, no other command is imported, which keeps starting quick."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        context_settings={"help_option_names": ["-h", "--help"]},
        callback=_top,
    )
    present = {module.name for module in pkgutil.iter_modules(commands.__path__)}
    for panel, names in _PANELS.items():
        for name in names:
            if name in present and (name == only or only not in present):
                command = getattr(import_module(f"{commands.__name__}.{name}"), name)
                if isinstance(command, typer.Typer):
                    app.add_typer(command, name=name, rich_help_panel=panel)
                else:
                    app.command(name, rich_help_panel=panel)(command)
    return app


def _with_wildcards(arguments: Sequence[str]) -> list[str]:
    """A Windows shell leaves `*.csv` for the program to expand."""
    expanded = []
    for argument in arguments:
        pattern = os.name == "nt" and "*" in argument and "." in argument
        expanded += (pattern and sorted(glob.glob(argument))) or [argument]  # noqa: PTH207
    return expanded


def _spread_data(arguments: Sequence[str]) -> list[str]:
    """`--data a.csv b.csv` means `--data a.csv --data b.csv`, so that a wildcard works there."""
    spread: list[str] = []
    for argument in arguments:
        if spread[-2:-1] == ["--data"] and not argument.startswith("-"):
            spread.append("--data")
        spread.append(argument)
    return spread


def main(arguments: Sequence[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows code page lacks many a tag's letters
    given = _spread_data(_with_wildcards(sys.argv[1:]) if arguments is None else arguments)
    typer.main.get_command(application(given[0] if given else None)).main(given, "pems")
