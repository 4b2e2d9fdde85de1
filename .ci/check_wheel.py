"""Builds the wheel, installs it with no extras outside the checkout, and runs the demo from it."""

import json
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def run(*command: object, folder: Path) -> str:
    return subprocess.run(
        [str(part) for part in command], cwd=folder, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    venv.create(folder / "venv", with_pip=True)
    scripts = folder / "venv" / ("Scripts" if sys.platform == "win32" else "bin")
    pip = (scripts / "python", "-m", "pip", "--quiet", "--disable-pip-version-check")
    run(*pip, "wheel", "--no-deps", ROOT, folder=folder)
    run(
        *pip,
        "install",
        "--no-compile",
        "--constraint",
        ROOT / "requirements.lock",
        *folder.glob("*.whl"),
        folder=folder,
    )
    demo = json.loads(run(scripts / "pems", "demo", "--json", folder=folder))
    run(scripts / "pems", "verify", "pems-demo/evidence.zip", folder=folder)
    run(scripts / "pems", "cems", "ps11", "--template", "ps11.csv", folder=folder)
    found = {status for status, rows in demo["statuses"].items() if rows}
    if demo["verdict"] != "pass" or not found >= {"ok", "out_of_envelope", "sensor_fault"}:
        sys.exit(f"The demo from the wheel went wrong: {demo}")
    print("The wheel installs, and its demo passes.")
