"""`write_template`: a test's example input, with simulated values."""

import re
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from pems.base.errors import InputError, Problems
from pems.base.files import PathLike, check_output, write_bytes
from pems.base.python_errors import reworded
from pems.base.results import Shown
from pems.cems.catalogue import find_test
from pems.cems.declarations import stated_options
from pems.cems.evaluation import in_keywords

_EXAMPLES = files("pems.cems") / "examples"


@dataclass(frozen=True)
class Template(Shown):
    """`files` has the test's own file first, then any that it refers to. `options` are those that go with it."""

    files: tuple[Path, ...]
    options: dict[str, str]


def write_template(test: str, path: PathLike | None = None, *, system: str | None = None) -> Template:
    """Writes to `path`, or to NAME.csv, and never over a file that holds something else."""
    with reworded(in_keywords):
        return copy_example(test, path, system)


def copy_example(test: str, path: PathLike | None, system: str | None) -> Template:
    """As `write_template`, with errors that name the command's flags."""
    declared = find_test(test)
    if system and "system" not in declared.options:
        raise InputError(f"{test} has one form only. Leave out --system.")
    system = declared.options["system"].parse(system) if system else None
    name, example = f"{test}.csv", declared.example
    if system and system in declared.variants:
        name, example = f"{test}-{system}.csv", declared.variants[system]
    target = Path(path or name)
    check_output(target, [".csv"])
    content = (_EXAMPLES / name).read_bytes()
    others = dict.fromkeys(re.findall(r"[\w-]+\.csv", f"{example} {content.decode()}"))
    contents = [(target, content), *((target.with_name(other), (_EXAMPLES / other).read_bytes()) for other in others)]
    problems = Problems()
    if target.name.casefold() in others:
        problems.add(f"{target}: this example needs that name for another of its files. Give another.")
    for file, wanted in contents:
        if file.exists() and not (
            file.is_file() and file.stat().st_size == len(wanted) and file.read_bytes() == wanted
        ):
            problems.add(f"{file} is there already, and would be overwritten. Give a file in another folder.")
    problems.raise_any()
    for file, wanted in contents:
        write_bytes(file, wanted)
    options = {
        key: str(target.with_name(value)) if value in others else value
        for key, value in stated_options(example).items()
    }
    return Template(tuple(file for file, _ in contents), options)
