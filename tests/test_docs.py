"""The manual's examples run on the shipped files, and its reference has something to say of everything."""

import dataclasses
import importlib
import inspect
import io
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer
from PIL import Image

import pems
from pems.cli import _spread_data, application, main

ROOT = Path(__file__).parents[1]
PAGES = sorted([ROOT / "README.md", *ROOT.glob("d*/**/*.md")])
FIRST_STEPS = ROOT / "docs" / "first-steps.md"
NOT_RUN = "# Not run in the tests: "
QUICK = '\n[model]\nfamily = "polynomial"\ndynamics = false\n'
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def own_text(page):
    """Without the parts that are made from the source, whose examples are run from there."""
    return re.sub(r"(?s)<!-- reference:.*?<!-- `make docs`", "", page.read_text("utf-8"))


def examples(text, *languages):
    found = re.findall(r"(?ms)^ *```(\w*)\n(.*?)^ *```$", text)
    return [(language, inspect.cleandoc("\n" + code)) for language, code in found if language in languages]


def runnable(text):
    """Commands, Python, and the settings files that begin with their own name."""
    return [
        (language, code)
        for language, code in examples(text, "", "sh", "python", "toml")
        if (re.match(r"# \w+\.toml\n", code) if language == "toml" else not code.startswith((NOT_RUN, "pip install")))
    ]


def command_lines(code):
    return [line for line in code.replace("\\\n", "").splitlines() if line and not line.startswith("#")]


def quicken_settings():
    """Choosing among the model families would take most of the time, in every example that trains."""
    for path in Path().glob("*.toml"):
        text = path.read_text("utf-8")
        if QUICK not in text:
            text += "" if "\n[model]\n" in text else "\n[model]\n"
            path.write_text(text.replace("\n[model]\n", QUICK), "utf-8")


def run_command(line):
    """A command that is meant to fail says `# exits with 1`."""
    program, *words = shlex.split(line, comments=True)
    assert program in ("pems", "python", "openssl"), f"Begin this example with {NOT_RUN!r}: {line}"
    if program == "pems":
        quicken_settings()
        with pytest.raises(SystemExit) as stopped:
            main([str(path) for word in words for path in ("*" in word and sorted(Path().glob(word))) or [word]])
        assert stopped.value.code == int(line.partition("# exits with ")[2] or 0), line
    elif found := sys.executable if program == "python" else shutil.which(program):
        subprocess.run([found, *words], check=True)
    else:
        pytest.skip(f"{program} is not installed.")


def run_examples(text):
    """Runs them in order in the current folder."""
    names = {"pems": pems}
    for language, code in runnable(text):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            Path(code.split()[1]).write_text(code, "utf-8")
        else:
            for line in command_lines(code):
                run_command(line)


@pytest.fixture(scope="module", autouse=True)
def blank_plots():
    """Drawing would take a third of the time, and the reports' own tests draw every plot."""
    with pytest.MonkeyPatch.context() as patch:
        blank = b'<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>'
        patch.setattr("pems.reports.render.pages.to_svg", lambda plot: blank)
        Image.new("L", (9, 9)).save(picture := io.BytesIO(), "png")
        patch.setattr("pems.reports.render.word.to_png", lambda plot: picture.getvalue())
        yield


@pytest.fixture(scope="module")
def after_first_steps(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    shutil.copytree(ROOT / "data", folder, dirs_exist_ok=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        run_examples(FIRST_STEPS.read_text("utf-8"))
    return folder


@pytest.fixture
def folder(after_first_steps, tmp_path, monkeypatch):
    shutil.copytree(after_first_steps, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PEMS_TRACEBACK", "1")
    yield tmp_path
    if mlflow := sys.modules.get("mlflow"):
        mlflow.set_tracking_uri(None)  # an example may have chosen a store


def test_the_first_steps_end_in_a_report(after_first_steps):
    assert (after_first_steps / "report.pdf").stat().st_size


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page != FIRST_STEPS and runnable(own_text(page))],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_the_examples_run(page, folder):
    run_examples(own_text(page))


def public_calls():
    calls = {name: getattr(pems, name) for name in pems.__all__}
    return {name: call for name, call in calls.items() if inspect.isfunction(call)}


@pytest.fixture(scope="module")
def commands():
    return typer.main.get_command(application())


def named_command(command, words):
    while words and hasattr(command, "commands"):
        command, words = command.commands[words[0]], words[1:]
    return command, words


@each_page
def test_the_examples_that_cannot_run_are_parsed(page, commands):
    for language, code in examples(own_text(page), "", "sh", "python", "ini", "text"):
        if language == "python":
            compile(code, page.name, "exec")
            continue
        for line in re.findall(r"(?m)(?:^|bin/)pems (.*)$", code.replace("\\\n", "")):
            command, words = named_command(commands, _spread_data(shlex.split(line, comments=True)))
            command.make_context("pems", words)


@each_page
def test_the_commands_and_flags_in_the_prose_exist(page, commands, reference):
    prose = re.sub(r"(?ms)^ *```.*?```$", "", own_text(page))
    for span in re.findall(r"`([^`]+)`", prose):
        if span.startswith("pems "):
            command, _ = named_command(commands, re.findall(r"(?<= )[a-z][\w-]*", span.partition(" -")[0]))
            takers = [command]
        elif span.startswith("--"):
            takers = [command for _, command in reference.all_commands(commands)]
        else:
            continue
        flags = {flag for taker in takers for option in taker.params for flag in option.opts + option.secondary_opts}
        assert set(re.findall(r"--[a-z][\w-]*", span)) <= flags | {"--help"}, span


@each_page
def test_the_settings_in_the_examples_are_valid(page):
    for _, code in examples(own_text(page), "toml"):
        assert pems.load_settings(ROOT / "data" / "unit.toml", **tomllib.loads(code))


@each_page
def test_links_lead_to_files_in_a_clone(page):
    """Building the site checks the anchors."""
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", own_text(page)):
        assert (page.parent / target).exists(), target


@pytest.fixture(scope="module")
def reference():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "docs" / "scripts")
        yield importlib.import_module("reference")


def test_the_generated_pages_match_the_source(reference, tmp_path):
    stale = importlib.import_module("generate").stale
    assert not list(stale()), "Run `make docs`, and commit the pages."
    settings = (ROOT / "docs" / "settings.md").read_text("utf-8")
    (tmp_path / "settings.md").write_text(settings.replace("| `mid_year_option` |", "| `gone` |"), "utf-8")
    assert list(stale(tmp_path).values()) == [settings]


def test_every_option_of_every_command_has_help(commands, reference):
    found = reference.all_commands(commands)
    assert [(name, option.name) for name, command in found for option in command.params if not option.help] == []


@pytest.mark.parametrize("rule", ["ps16", "part75"])
def test_every_limit_that_a_site_may_set_is_listed(reference, rule):
    table = "".join(reference.site_limits(rule))
    names = [
        limit.name for limit in dataclasses.fields(importlib.import_module(f"certification.{rule}.options").Limits)
    ]
    assert [name for name in names if f"`{name}`" not in table] == []


def test_every_setting_is_described(reference):
    for heading, section in reference.tables():
        assert set(reference.described(section)[1]) == set(section.model_fields), heading


def test_every_parameter_of_a_public_call_is_described():
    lacking = {
        name: set(inspect.signature(call).parameters) - set(re.findall(r"(?m)^    \**(\w+):", inspect.getdoc(call)))
        for name, call in public_calls().items()
    }
    assert {name: parameters for name, parameters in lacking.items() if parameters} == {}


def test_the_examples_in_the_docstrings_run(folder):
    for call in public_calls().values():
        run_examples(inspect.getdoc(call))
