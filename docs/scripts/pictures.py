"""Makes the manual's pictures again from the simulated boiler: python docs/scripts/pictures.py

It needs Chromium on the PATH.
"""

import io
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from PIL import Image
from playwright.sync_api import Error, sync_playwright

IMAGES = Path(__file__).parents[1] / "images"
PEMS = (sys.executable, "-m", "pems")
# Each picture's command, unless the demo has written that report, and how much of the report it shows in pixels.
REPORTS = {
    "certification": (None, 900),
    "training": (None, 900),
    "status": (None, 1180),
    "plan": ("plan history.csv --days 3", 900),
    "rehearsal": ("rehearse unit.pems later.csv", 550),
    "backtest": ("backtest history.csv test-day.csv later.csv --train-until 2025-04-15", 870),
}


def photograph(page, name, width, height):
    page.set_viewport_size({"width": width, "height": height})
    page.wait_for_timeout(2000)  # the charts follow the window's size
    picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    if name in REPORTS:  # end it between two lines of text
        blank = (y for y in range(height, 0, -1) if len(picture.crop((0, y - 8, width, y)).getcolors(10**6)) == 1)
        picture = picture.crop((0, 0, width, next(blank)))
    picture.quantize(64, Image.Quantize.FASTOCTREE).save(IMAGES / f"{name}.png", optimize=True)


def open_when_served(page, service, address):
    while service.poll() is None:
        try:
            page.goto(address)
            return page.wait_for_selector("#trend canvas")
        except Error:
            time.sleep(2)
    sys.exit("The demo stopped before it served its page.")


with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
    with socket.create_server(("127.0.0.1", 0)) as unused:
        port = unused.getsockname()[1]
    with subprocess.Popen([*PEMS, "demo", "--serve", "--out", folder, "--port", str(port)]) as service:
        try:
            open_when_served(page, service, f"http://127.0.0.1:{port}/")
            photograph(page, "operator", 1200, 1010)
        finally:
            service.terminate()
    for name, (command, height) in REPORTS.items():
        report = Path(folder, f"{name}.html")
        if command:
            arguments = [*command.split(), "--config", "unit.toml", "--report", report]
            subprocess.run([*PEMS, *arguments], cwd=folder, check=True)
        page.goto(report.as_uri())
        photograph(page, name, 900, height)
