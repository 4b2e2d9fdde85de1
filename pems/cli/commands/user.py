"""`pems user`"""

import getpass
import json
import sys
from typing import Annotated

import typer

from pems.base.errors import InputError, did_you_mean
from pems.cli.command import Outcome, command
from pems.reports.render.document import Paragraph
from pems.settings import load_settings
from pems.settings.service import ROLES


@command()
def user(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The name to sign in with, and to record on entries.")],
    role: Annotated[
        list[str] | None, typer.Option(metavar="ROLE", help="view, operate or send; repeatable. Default: operate.")
    ] = None,
) -> Outcome:
    """Ask for a password, and print the lines for unit.toml that add a user to the service."""
    from pems.runtime.web.sessions import password_hash

    for unknown in sorted(set(role or ()) - set(ROLES)):
        raise InputError(f"There is no role {unknown!r}. {did_you_mean(unknown, ROLES)}")
    if sys.stdin.isatty():
        password = getpass.getpass()
        if getpass.getpass("Again: ") != password:
            raise InputError("The two passwords differ. Try again.")
    else:
        password = sys.stdin.readline().rstrip("\r\n")
    stated = {"roles": role or ["operate"], "password_hash": password_hash(password)}
    load_settings(service={"users": {name: stated}})
    lines = [f"[service.users.{json.dumps(name, ensure_ascii=False)}]"]
    lines += [f"{key} = {json.dumps(value)}" for key, value in stated.items()]
    return Outcome({"name": name, **stated}, [Paragraph(line) for line in lines])
