"""One module a command, each defining a function (or a Typer group) of its own name."""
