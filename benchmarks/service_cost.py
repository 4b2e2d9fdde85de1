"""The service's cost against its work: ten days of one-second data against one day, and eight units against one.

Each run is a fresh `pems serve`. Its CPU time is counted from the first sample until every day is evaluated, so
starting up flatters no ratio. The seconds are the simulated boiler's minutes, joined by lines, with noise.
"""

import json
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from measuring import PEMS, show
from service_rig import Client, Rig, free_port, rig, running, values_json

DAYS, UNITS, BATCH = 10, 8, 3600


def requests(data: pd.DataFrame) -> Iterator[bytes]:
    for first in range(0, len(data), BATCH):
        block = data.iloc[first : first + BATCH]
        rows = zip(np.datetime_as_string(block.index.to_numpy(), "s"), values_json(block), strict=True)
        yield ('{"samples":[' + ",".join(f'{{"timestamp":"{t}","values":{v}}}' for t, v in rows) + "]}").encode()


def by_the_second(minutes: pd.DataFrame) -> pd.DataFrame:
    seconds = minutes.resample("s").interpolate()
    noise = np.random.default_rng(0).normal(size=seconds.shape) * minutes.diff().abs().median().to_numpy() / 3
    return (seconds + noise).round(2)


def send(client: Client, data: pd.DataFrame, unit: str = "") -> None:
    for content in requests(data):
        client.ask(f"{unit}/v1/samples", content)


def wait_for_days(client: Client, unit: str = "") -> None:
    while json.loads(client.ask(f"{unit}/v1/status"))["days_pending"]:
        time.sleep(1)
    client.ask(f"{unit}/page.json?columns=true")


def peak_megabytes(process: psutil.Process) -> float:
    """Linux and Windows keep the peak. Elsewhere it is the memory now."""
    if (status := Path(f"/proc/{process.pid}/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    memory = process.memory_info()
    return getattr(memory, "peak_wset", memory.rss) / 2**20


def one_second_data(made: Rig, folder: Path, days: int) -> tuple[float, float]:
    """CPU seconds, and peak megabytes."""
    port, data = free_port(), by_the_second(made.later.iloc[: days * 1440 + 1]).iloc[:-1]
    with running([*made.command(folder / f"{days}.db", port), "--interval", "1s"], port, "/healthz") as process:
        client, began = Client(port), sum(process.cpu_times()[:2])
        send(client, data)
        wait_for_days(client)
        return sum(process.cpu_times()[:2]) - began, peak_megabytes(process)


def several_units(made: Rig, folder: Path, units: int) -> float:
    """Peak megabytes, with ten days of minute data in each unit, and each one's page shown."""
    port, folders = free_port(), [folder / f"of-{units}" / f"unit-{number}" for number in range(units)]
    for own in folders:
        own.mkdir(parents=True)
        for file in (made.model, made.config):
            shutil.copy(file, own)
    command = [*PEMS, "serve", *map(str, folders), "--certificate", str(made.certificate), "--port", str(port)]
    with running(command, port, "/healthz") as process:
        client, paths = Client(port), [f"/units/{own.name}" * (units > 1) for own in folders]
        for path in paths:
            send(client, made.later, path)
        for path in paths:
            wait_for_days(client, path)
        return peak_megabytes(process)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        made = rig(folder, DAYS + 1)
        made.config.write_text(made.config.read_text() + '[service]\nclose_after = "20s"\n')
        if "units" not in sys.argv:
            (one, _), (ten, memory) = (one_second_data(made, folder, days) for days in (1, DAYS))
            show("One day of one-second data: CPU seconds", one)
            show(f"  {DAYS} days, as a ratio", ten / one, at_most=DAYS)
            show(f"  {DAYS} days: peak memory, MB", memory, at_most=500)
        if "days" not in sys.argv:
            alone, together = (several_units(made, folder, units) for units in (1, UNITS))
            show("One unit: peak memory, MB", alone)
            show(f"  {UNITS} units in one service, as a ratio", together / alone, at_most=3)


if __name__ == "__main__":
    main()
