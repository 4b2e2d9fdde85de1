"""What every command shares: --config, --json, errors without tracebacks, and the exit status."""

import inspect
import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from certification import Finding, OptionsError
from pems.base.errors import InputError
from pems.base.json_values import to_json
from pems.cli.flags import Flag
from pems.reports.render import terminal
from pems.reports.render.document import Block
from pems.settings import load_settings

PASSED, FAILED, UNUSABLE = 0, 1, 2
_SUPPLIED = ("settings", "config", "changes")
_EXIT = {None: PASSED, "pass": PASSED, "fail": FAILED, "invalid": UNUSABLE}


@dataclass(frozen=True)
class Outcome:
    """`data` is what --json prints, with `findings` and `written` added; `blocks` is what a person sees."""

    data: Mapping[str, Any]
    blocks: Sequence[Block]
    findings: Sequence[Finding] = ()
    written: Sequence[Path | None] = ()
    verdict: str | None = None


def command(*groups: Iterable[Flag]) -> Callable[[Callable[..., Outcome]], Callable[..., None]]:
    """Makes a command of a function that gives an `Outcome`.

    Its `settings` parameter, if it has one, gets --config with these groups' flags laid over it; its
    `config` parameter gets that file's path. An option of its own takes the place of a group's flag of that name.
    A command that reads several units' settings itself takes the flags as tables, in `changes`.
    """

    def decorate(work: Callable[..., Outcome]) -> Callable[..., None]:
        own = inspect.signature(work).parameters
        taken = {option.default for p in own.values() for option in getattr(p.annotation, "__metadata__", ())}
        flags = {flag.key.replace(".", "__"): flag for group in groups for flag in group if flag.name not in taken}

        def run(as_json: bool, config: Path | None = None, **given: Any) -> None:
            changes = _nested({flag.key: given.pop(name) for name, flag in flags.items()})
            try:
                with terminal.showing_progress():
                    given |= {"settings": load_settings(config, **changes)} if "settings" in own else {}
                    given |= {"changes": changes} if "changes" in own else {}
                    outcome = work(**given, **({"config": config} if "config" in own else {}))
                _print(outcome, as_json)
            except (InputError, OptionsError) as error:
                _refuse(error.problems, as_json)
            except (typer.Exit, typer.Abort, BrokenPipeError):
                raise
            except Exception as error:
                # Exit 1 would say that a test failed.
                if os.environ.get("PEMS_TRACEBACK"):
                    raise
                _refuse([_unexpected(error)], as_json)
            raise typer.Exit(_EXIT[outcome.verdict])

        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in own.values() if p.name not in _SUPPLIED]
        parameters += [_parameter(name, flag) for name, flag in flags.items()]
        if "settings" in own:
            text = "The unit's settings (unit.toml). Flags override it."
            parameters.append(_parameter("config", Flag("config", text, Path, "FILE")))
        parameters.append(_parameter("as_json", Flag("json", "Print the result as JSON.", bool)))
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        run.__name__, run.__doc__ = work.__name__, work.__doc__
        return run

    return decorate


def _parameter(name: str, flag: Flag) -> inspect.Parameter:
    spelt = flag.name or "--" + flag.key.rpartition(".")[2].replace("_", "-")
    option = typer.Option(spelt, help=flag.help, metavar=flag.metavar, rich_help_panel=flag.panel, show_default=False)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[flag.kind | None, option]
    )


def _nested(values: Mapping[str, Any]) -> dict[str, Any]:
    tables: dict[str, Any] = {}
    for key, value in values.items():
        if value is not None and value is not False and value != []:
            *path, name = key.split(".")
            table = tables
            for part in path:
                table = table.setdefault(part, {})
            table[name] = value
    return tables


def _print(outcome: Outcome, as_json: bool) -> None:
    written = [str(path) for path in outcome.written if path]
    if as_json:
        typer.echo(to_json({"findings": outcome.findings, **outcome.data, "written": written}))
        terminal.show_errors(finding.message for finding in outcome.findings if finding.severity == "error")
    else:
        terminal.show(outcome.blocks, outcome.findings, written)


def _unexpected(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory. Give a shorter period or fewer columns."
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return f"pems stopped on a fault of its own ({error!r}). Set PEMS_TRACEBACK=1 for details, and please report it."


def _refuse(problems: Sequence[str], as_json: bool) -> None:
    if as_json:
        findings = [Finding("bad_input", problem, severity="error") for problem in problems]
        typer.echo(to_json({"verdict": "invalid", "errors": problems, "findings": findings}))
    sys.stdout.flush()
    terminal.show_errors(problems)
    raise typer.Exit(UNUSABLE)
