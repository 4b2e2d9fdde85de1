"""Memory and the page's speed with five years of minute data, against a month.

One service takes in all five years over HTTP, so a leak would show. The same simulated month repeats, so that
the two pages have the same to draw.
"""

import json
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from functools import partial
from pathlib import Path

import psutil
from measuring import best_seconds, show
from service_rig import Client, body, free_port, rig, running, values_json

MONTH, BATCH = 30 * 1440, 4320
YEARS = float(sys.argv[1]) if len(sys.argv) > 1 else 5


def fill(port: int, first: datetime, minutes: range, values: list[str]) -> None:
    """Sends the samples, and waits until their days are evaluated."""
    client, sent = Client(port), None
    with ThreadPoolExecutor(1) as pool:
        for start in minutes[::BATCH]:
            content = body(first, range(start, min(start + BATCH, minutes.stop)), values)
            if sent:
                sent.result()
            sent = pool.submit(client.ask, "/v1/samples", content)
    while json.loads(client.ask("/v1/status"))["days_pending"] > 1:
        time.sleep(0.5)


def megabytes(process: psutil.Process) -> float:
    return process.memory_info().rss / 2**20


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, ports, months = Path(name), (free_port(), free_port()), round(YEARS * 365.25 / 30)
        made, dbs = rig(folder, 30), (folder / "month.db", folder / "years.db")
        first, values = made.later.index[0].to_pydatetime(), values_json(made.later)
        made.config.write_text(made.config.read_text() + '[service]\nclose_after = "1h"\n')
        with (
            running(made.command(dbs[0], ports[0]), ports[0], "/healthz") as short,
            running(made.command(dbs[1], ports[1]), ports[1], "/healthz") as long,
        ):
            fill(ports[0], first, range(MONTH), values)
            began = time.perf_counter()
            fill(ports[1], first, range(months * MONTH), values)
            show(f"{months * MONTH:,} samples recorded and evaluated: seconds", time.perf_counter() - began)
            show("The database, MB", dbs[1].stat().st_size / 2**20)
            for days in (1, 30):
                pages = [partial(Client(port).ask, f"/page.json?days={days}") for port in ports]
                month, years = best_seconds(*pages, repeats=30)
                show(f"The page with a trend of {days} d, after a month: ms", 1000 * month)
                show(f"  after {YEARS:g} years, as a ratio", years / month, at_most=1.2)
            show("Resident memory after a month, MB", megabytes(short))
            show(f"  after {YEARS:g} years, as a ratio", megabytes(long) / megabytes(short), at_most=1.2)


if __name__ == "__main__":
    main()
