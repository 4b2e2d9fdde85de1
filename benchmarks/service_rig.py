"""What the service's benchmarks share: a certified model of the simulated boiler, and a plain HTTP client."""

import http.client
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd
import psutil
from measuring import PEMS

import pems
from pems.simulation import boiler

START = datetime(2019, 5, 1)
_TRAINING_DAYS = 14


@dataclass(frozen=True)
class Rig:
    """`later` is the process data after the stack test."""

    training: pd.DataFrame
    later: pd.DataFrame
    model: Path
    certificate: Path
    config: Path

    def arguments(self, db: Path, port: int) -> list[str]:
        given = ("serve", self.model, "--certificate", self.certificate, "--config", self.config)
        return [str(part) for part in (*given, "--db", db, "--port", port)]

    def command(self, db: Path, port: int) -> list[str]:
        return [*PEMS, *self.arguments(db, port)]


def rig(folder: Path, days: int) -> Rig:
    """The emission model is a booster, like the baseline's."""
    day, levels = START + timedelta(days=_TRAINING_DAYS), {"low": 0.4, "mid": 0.65, "high": 0.9}
    begins = {level: day + timedelta(hours=6 + 5 * n) for n, level in enumerate(levels)}
    firing = {(begin, begin + timedelta(hours=5)): levels[level] for level, begin in begins.items()}
    simulated = boiler.simulate(_TRAINING_DAYS + 1 + days, 1, START, firing)
    starts = {level: [begin + timedelta(minutes=50 + 25 * n) for n in range(9)] for level, begin in begins.items()}
    wide = {"AirTemp": (20, 110), "Humidity": (5, 100), "StackTemp": (50, 420), "Windbox": (0, 14), "FGR": (0, 30)}
    settings = pems.load_settings(
        operation={"when": "Gas > 5", "load": "Steam"},
        targets={"NOx": {"units": "ppm", "span": 100, "standard": 60}},
        model={"inputs": boiler.INPUTS, "family": "boosting"},
        envelope={
            "ranges": {
                n: {"low": a, "high": b, "basis": "vendor", "reference": "simulated"} for n, (a, b) in wide.items()
            }
        },
        certification={"purpose": "compliance"},
    )
    plant, after = simulated.plant, day + timedelta(days=1)
    made = Rig(
        plant[plant.index < day],
        plant.loc[plant.index >= after, list(boiler.INPUTS)],
        *(folder / name for name in ("unit.pems", "certificate.json", "unit.toml")),
    )
    model = pems.train(made.training, settings)
    model.save(made.model)
    test = pems.certify(boiler.stack_test_runs(simulated, starts), settings, model=model, data=plant[day:after])
    assert test.verdict == "pass"
    test.certificate.save(made.certificate)
    made.config.write_text(
        '[limits]\nNOx = { value = 60, hours = 4 }\nmonth = { output = "NOx", value = 50, days = 30 }\n'
    )
    return made


def values_json(data: pd.DataFrame) -> list[str]:
    return data.to_json(orient="records", lines=True).splitlines()


def body(first: datetime, minutes: Sequence[int], values: Sequence[str]) -> bytes:
    """A sample at each of these minutes after `first`. The values repeat once they run out."""
    samples = (
        f'{{"timestamp":"{(first + timedelta(minutes=n)).isoformat()}","values":{values[n % len(values)]}}}'
        for n in minutes
    )
    return f'{{"samples":[{",".join(samples)}]}}'.encode()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listening:
        return listening.getsockname()[1]


class Client:
    """One connection, kept alive. It costs far less than either server."""

    def __init__(self, port: int) -> None:
        self._connection = http.client.HTTPConnection("127.0.0.1", port, timeout=120)

    def ask(self, path: str, content: bytes | None = None) -> bytes:
        try:
            self._connection.request("POST" if content else "GET", path, content, {"Content-Type": "application/json"})
            answer = self._connection.getresponse()
            text = answer.read()
        except (OSError, http.client.HTTPException) as error:
            self._connection.close()
            raise ConnectionError from error
        if answer.status != 200:
            raise RuntimeError(f"{path}: {answer.status} {text[:300]!r}")
        return text


@contextmanager
def running(command: Sequence[str], port: int, health: str) -> Iterator[psutil.Popen]:
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        while True:
            try:
                Client(port).ask(health)
                break
            except ConnectionError:
                if process.poll() is not None:
                    raise RuntimeError(f"{command} failed") from None
                time.sleep(0.1)
        yield process
    finally:
        family = [*process.children(recursive=True), process] if process.poll() is None else []
        for each in family:
            each.terminate()
        for each in psutil.wait_procs(family, 30)[1]:
            each.kill()
