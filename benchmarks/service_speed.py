"""`pems serve`, durable write included, against `mlflow models serve` on scikit-learn's default booster."""

import json
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

os.environ |= {"MLFLOW_DISABLE_TELEMETRY": "true", "DO_NOT_TRACK": "true"}
# MLflow starts its server by name.
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

import mlflow.sklearn
import numpy as np
from measuring import show
from service_rig import Client, Rig, body, free_port, rig, running, values_json
from sklearn.ensemble import HistGradientBoostingRegressor

from pems.runtime import Database

ROUNDS, REQUESTS, BATCH, BATCHES = 4, 500, 1_000, 100


def baseline(made: Rig, folder: Path, port: int) -> list[str]:
    booster = HistGradientBoostingRegressor().fit(made.training[made.later.columns], made.training["NOx"])
    mlflow.sklearn.save_model(booster, folder / "baseline", pip_requirements=[], serialization_format="cloudpickle")
    options = ("--env-manager", "local", "--host", "127.0.0.1", "--port", str(port))
    return [sys.executable, "-m", "mlflow", "models", "serve", "-m", str(folder / "baseline"), *options]


def timed(port: int, path: str, bodies: Sequence[bytes], connections: int) -> tuple[float, list[float]]:
    """The seconds that all the requests took, and that each did."""

    def send(own: Sequence[bytes]) -> list[float]:
        client, seconds = Client(port), []
        for content in own:
            began = time.perf_counter()
            client.ask(path, content)
            seconds.append(time.perf_counter() - began)
        return seconds

    with ThreadPoolExecutor(connections) as pool:
        began = time.perf_counter()
        each = [s for own in pool.map(send, [bodies[n::connections] for n in range(connections)]) for s in own]
        return time.perf_counter() - began, each


def compare(servers: dict[str, tuple[int, str, Callable[[], bytes]]], connections: int) -> None:
    """The servers take turns, so that a busy spell slows them alike. The first round only warms them."""
    rounds: dict[str, list[tuple[float, list[float]]]] = {name: [] for name in servers}
    for _ in range(ROUNDS + 1):
        for name, (port, path, make) in servers.items():
            rounds[name].append(timed(port, path, [make() for _ in range(REQUESTS)], connections))
            time.sleep(2 * (name == "pems"))  # its daily evaluation is not to slow the baseline
    rate = {name: ROUNDS * REQUESTS / sum(total for total, _ in own[1:]) for name, own in rounds.items()}
    p99 = {name: 1000 * np.percentile([each for _, each in own[1:]], 99) for name, own in rounds.items()}
    print(f"Single samples over {connections} connection{'s' * (connections > 1)}")
    for name in servers:
        show(f"  {name}: requests a second", rate[name])
        show(f"  {name}: p99, ms", p99[name])
    show("  rate, as a ratio to MLflow's", rate["pems"] / rate["mlflow"], at_least=2)
    show("  p99, as a ratio to MLflow's", p99["pems"] / p99["mlflow"], at_most=1)


def flushes(folder: Path) -> Iterator[float]:
    with (folder / "flushed").open("wb", buffering=0) as file:
        for _ in range(200):
            began = time.perf_counter()
            file.write(bytes(4096))
            os.fsync(file.fileno())
            yield time.perf_counter() - began


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, ours, theirs = Path(name), free_port(), free_port()
        made, minutes = rig(folder, 30), count()
        first, values = made.later.index[0].to_pydatetime(), values_json(made.later)
        show("This disk's flush, ms", 1000 * float(np.median(list(flushes(folder)))))

        def row() -> bytes:
            return json.dumps({"dataframe_records": [json.loads(values[next(rows) % len(values)])]}).encode()

        rows = count()
        with running(made.command(folder / "plant.db", ours), ours, "/healthz"):
            with running(baseline(made, folder, theirs), theirs, "/ping"):
                servers = {
                    "pems": (ours, "/v1/samples", lambda: body(first, [next(minutes)], values)),
                    "mlflow": (theirs, "/invocations", row),
                }
                for connections in (1, 4):
                    compare(servers, connections)
            batches = [body(first, [next(minutes) for _ in range(BATCH)], values) for _ in range(BATCHES)]
            seconds, _ = timed(ours, "/v1/samples", batches, 1)
            show(f"Samples a second, in batches of {BATCH:,}", BATCH * BATCHES / seconds, at_least=10_000)
        assert len(Database(folder / "plant.db").inputs()) == next(minutes)


if __name__ == "__main__":
    main()
