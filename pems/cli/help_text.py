"""What `pems --help` and `pems --version` say, and how any help is made safe to show."""

import re
from typing import Annotated, Any

import typer


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"pems-toolkit {version('pems-toolkit')}")
        raise typer.Exit


def top(
    version: Annotated[bool, typer.Option("--version", help="Show the version.", callback=_show_version)] = False,
) -> None:
    """Train, certify (EPA PS-16) and run predictive emission monitoring systems. Start with: pems demo

    Exit status: 0 done or passed, 1 the test failed, 2 bad input or an invalid test.
    """


def escape_markup(command: Any) -> None:
    """Rich would take a table's name, such as [limits], for a style, and drop it."""
    for owner in (command, *command.params):
        if getattr(owner, "help", None):
            owner.help = re.sub(r"(?<!\\)\[(?=[a-z#/@][^\[\]]*\])", r"\\[", owner.help)
    for below in getattr(command, "commands", {}).values():
        escape_markup(below)
