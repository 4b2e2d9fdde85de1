"""Kill `pems serve` at random moments under load, and look for a lost or doubled sample.

It kills 1,000 times, or as often as its one argument says.
"""

import json
import logging
import multiprocessing
import os
import random
import sqlite3
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import closing
from datetime import datetime
from itertools import count
from pathlib import Path

from measuring import show
from service_rig import Client, body, free_port, rig, values_json

import pems
from pems.cli import main as pems_main
from pems.runtime import Database, Service, verify_database

KILLS, SENDERS = int(sys.argv[1]) if len(sys.argv) > 1 else 1000, 3


def serve(arguments: list[str]) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    pems_main(arguments)


class Sender:
    """It sends a batch until it is acknowledged, and never after, so that a lost one stays lost."""

    def __init__(self, port: int, make: "Batches") -> None:
        self._client, self._make = Client(port), make
        self._unanswered: tuple[list[int], bytes] | None = None
        self.acknowledged: list[int] = []
        self.cut_off = 0

    def run(self, killed: threading.Event, answered: threading.Event) -> None:
        while not killed.is_set():
            self._unanswered = self._unanswered or self._make.next()
            try:
                self._client.ask("/v1/samples", self._unanswered[1])
            except ConnectionError as error:
                self.cut_off += not isinstance(error.__cause__, ConnectionRefusedError)
                time.sleep(0.01)
                continue
            self.acknowledged += self._unanswered[0]
            self._unanswered = None
            answered.set()


class Batches:
    def __init__(self, first: datetime, values: list[str]) -> None:
        self._first, self._values, self._minutes, self._random = first, values, count(), random.Random(1)

    def next(self) -> tuple[list[int], bytes]:
        minutes = [next(self._minutes) for _ in range(self._random.choice([1, 1, 1, 5, 60]))]
        return minutes, body(self._first, minutes, self._values)


def main() -> None:
    # A process forked with its libraries loaded starts in a fraction of the time. It is the whole command still.
    context = multiprocessing.get_context("forkserver" if os.name == "posix" else "spawn")
    context.set_forkserver_preload(
        ["pems.runtime.web.server", "pems.cli.commands.serve", "pems.simulation", "onnxruntime"]
    )
    with tempfile.TemporaryDirectory() as name:
        folder, port, chance = Path(name), free_port(), random.Random(0)
        made, db = rig(folder, 30), folder / "plant.db"
        first, values = made.later.index[0], values_json(made.later)
        batches = Batches(first.to_pydatetime(), values)
        senders = [Sender(port, batches) for _ in range(SENDERS)]
        for kill in range(KILLS):
            process = context.Process(target=serve, args=(made.arguments(db, port),))
            process.start()
            killed, answered = threading.Event(), threading.Event()
            threads = [threading.Thread(target=sender.run, args=(killed, answered)) for sender in senders]
            for thread in threads:
                thread.start()
            # One kill in ten does not wait for the start, and so may fall in the recovery from the last.
            if kill % 10 and not answered.wait(60):
                killed.set()
                process.kill()
                raise RuntimeError(f"The service did not come back after kill {kill}.")
            time.sleep(chance.uniform(0, 0.6))
            process.kill()
            process.join()
            killed.set()
            for thread in threads:
                thread.join()
            if (kill + 1) % 100 == 0:
                print(f"{kill + 1} kills so far", file=sys.stderr)

        acknowledged = [minute for sender in senders for minute in sender.acknowledged]
        with closing(sqlite3.connect(db)) as connection:
            rows = connection.execute(
                "SELECT (time - ?) / 60000000, inputs FROM samples NOT INDEXED", (first.value // 1000,)
            ).fetchall()
        kept = dict(rows)
        lost = sum(json.loads(kept.get(n, "null")) != json.loads(values[n % len(values)]) for n in acknowledged)
        cut_off = sum(sender.cut_off for sender in senders)
        print(f"{KILLS} kills, {len(acknowledged):,} samples acknowledged, {cut_off} requests cut off")
        show("Acknowledged samples lost or altered", lost, at_most=0)
        show("Samples doubled", sum(n - 1 for n in Counter(minute for minute, _ in rows).values()), at_most=0)
        logging.disable(logging.WARNING)
        with Service(made.model, made.certificate, pems.load_settings(made.config), db=db) as service:
            service.settle()
        show("Findings of pems verify", len(verify_database(db).findings), at_most=0)
        columns, database = ["NOx", "status", "reason"], Database(db)
        expected = pems.predict(made.model, database.inputs(), certificates=made.certificate).values[columns]
        differing = database.values()[columns].astype(object).compare(expected.astype(object))
        show("Rows that differ from pems predict", len(differing), at_most=0)


if __name__ == "__main__":
    main()
