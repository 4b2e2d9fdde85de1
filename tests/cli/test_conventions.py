"""What holds for every command, and for the public names."""

import subprocess
import sys
from pathlib import Path

import pytest
import typer

import pems
from pems.base.files import replacing
from pems.cli import application, commands
from pems.cli.targets import with_targets


def leaves(command, path=()):
    below = getattr(command, "commands", None)
    return [leaf for name in below for leaf in leaves(below[name], (*path, name))] if below else [(path, command)]


def test_every_command_is_listed_and_has_help_and_json():
    found = leaves(typer.main.get_command(application()))
    modules = {path.stem for path in Path(commands.__file__).parent.iterdir() if not path.name.startswith("_")}
    assert {path[0] for path, _ in found} == modules
    for path, command in found:
        assert command.help and any("--json" in parameter.opts for parameter in command.params), path


def test_every_public_name_imports_and_is_documented():
    for name in pems.__all__:
        assert getattr(pems, name).__doc__, name


def test_an_unexpected_fault_is_not_a_failed_test_and_shows_no_traceback(cli, monkeypatch):
    monkeypatch.delenv("PEMS_TRACEBACK")
    monkeypatch.setattr("pems.compliance.ps16.stack_test.read_runs", lambda *_, **__: 1 / 0)
    ran = cli("raa", "runs.csv", "--units", "ppm", "--json")
    assert (ran.code, ran.json["verdict"]) == (2, "invalid") and "Traceback" not in ran.err


def test_data_takes_several_files(cli, unit):
    unit.runs.to_csv("runs.csv", index=False)
    unit.test_day[:700].to_csv("a.csv")
    unit.test_day[700:].to_csv("b.csv")
    ran = cli("certify", "runs.csv", "--data", "a.csv", "b.csv", "--model", unit.model_file, "--purpose", "compliance")
    assert ran.code == 0


def test_predicting_imports_no_training_or_plotting_library(unit, tmp_path):
    unit.later[:200].to_csv(tmp_path / "data.csv")
    command = ["-X", "importtime", "-m", "pems", "predict", unit.model_file, "data.csv", "--out", "out.csv"]
    imported = subprocess.run(
        [sys.executable, *command], cwd=tmp_path, capture_output=True, text=True, check=True
    ).stderr
    packages = {line.rpartition("|")[2].strip() for line in imported.splitlines()}
    assert "onnxruntime" in packages and not packages & {"scipy", "sklearn", "statsmodels", "matplotlib", "mlflow"}


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "kept.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_demo_overwrites_nothing_of_the_users(cli):
    Path("unit.toml").write_text("# mine")
    ran = cli("demo", "--out", ".")
    assert ran.code == 2 and "unit.toml" in ran.err and Path("unit.toml").read_text() == "# mine"


def test_one_unit_for_all_targets_is_not_taken_for_oxygen():
    targets = with_targets(pems.load_settings(), ["NOx", "CO", "O2"], ["ppm"]).targets
    assert [target.units for target in targets.values()] == ["ppm", "ppm", "percent"]


def test_an_output_that_cannot_be_written_is_refused_before_the_work(cli, monkeypatch):
    monkeypatch.setattr("pems.api.training.train", lambda *_, **__: pytest.fail("It began to train."))
    Path("file").touch()
    for flag in ("--out", "--history"):
        ran = cli("train", "data.csv", "--target", "NOx", "--units", "ppm", flag, "file/folder/unit")
        assert ran.code == 2 and "cannot be written in" in ran.err


@pytest.mark.parametrize(
    "text", [" " * 100_000, "a" + " " * 100_000 + "b", "Load > " + "1" * 100_000 + "x", "\xa0" * 10**5], ids=range(4)
)
def test_a_very_long_condition_is_refused_in_a_few_lines(cli, text):
    ran = cli("status", "qa.json", "--operating", text)
    assert ran.code == 2 and "operation.when" in ran.err and len(ran.err) < 1500


def test_help_keeps_the_names_of_tables(cli):
    assert "[limits]" in cli("report", "--help").out


@pytest.mark.parametrize("library", ["typer", "numpy", "pems.compliance.qa.status"])
def test_an_interrupt_while_starting_shows_no_traceback(library):
    program = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, of: event == "import" and of[0] == {library!r} and signal.raise_signal(signal.SIGINT))
from pems.cli import main
main(["status", "qa.json"])
"""
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert (ran.returncode, ran.stderr.strip()) == (130, "")
