"""A service on a free loopback port, in this process or in its own."""

import os
import re
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import httpx
import pytest

import pems
from pems.runtime import Service
from pems.runtime.serving import serving


@pytest.fixture(autouse=True)
def no_secrets_from_outside(monkeypatch):
    for name in [name for name in os.environ if re.fullmatch(r"PEMS_.*(TOKEN|PASSWORD)", name)]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def as_samples():
    def convert(table):
        rows = table.astype(object).where(table.notna(), None).to_dict("records")
        return [{"timestamp": time.isoformat(), "values": row} for time, row in zip(table.index, rows, strict=True)]

    return convert


@pytest.fixture(scope="session")
def eventually():
    def wait(condition, seconds=30):
        give_up = time.monotonic() + seconds
        while not (met := condition()):
            assert time.monotonic() < give_up, "it did not come about in time"
            time.sleep(0.03)
        return met

    return wait


@pytest.fixture
def db(tmp_path):
    return tmp_path / "plant.db"


@pytest.fixture
def open_service(unit, db):
    """Opens the certified unit's service on `db`, with any tables of settings."""
    return lambda certificates=unit.certificate, **tables: Service(
        unit.model, certificates, pems.load_settings(**tables), db=db
    )


@dataclass
class Running:
    service: Service
    server: object
    url: str
    http: httpx.Client

    def post(self, samples):
        return self.http.post("/v1/samples", json={"samples": samples})

    def alarms(self, kind):
        return [alarm for alarm in self.service.database.alarms() if alarm.kind == kind]


@pytest.fixture
def start(unit, db):
    """Serves the certified unit on a thread until the test ends."""

    @contextmanager
    def running(model, certificates, config, tables):
        tables["service"] = {"db": db, "port": 0} | tables.get("service", {})
        with serving(model, certificates, pems.load_settings(config, **tables), config) as (service, server):
            thread = threading.Thread(target=server.run)
            thread.start()
            try:
                with httpx.Client(base_url=server.url, trust_env=False, timeout=60, verify=False) as http:
                    yield Running(service, server, server.url, http)
            finally:
                server.stop()
                thread.join()

    with ExitStack() as stack:
        yield lambda model=unit.model, certificates=unit.certificate, config=None, **tables: stack.enter_context(
            running(model, certificates, config, tables)
        )


@pytest.fixture
def spawn(unit, db, tmp_path, eventually):
    """Runs `pems serve` as a user does. Gives the process, a client for it, and its log."""
    with ExitStack() as stack:

        def run(*arguments, **environment):
            log = tmp_path / f"{time.monotonic_ns()}.log"
            command = [sys.executable, "-m", "pems", "serve", unit.model_file, "--db", db, "--port", "0"]
            process = subprocess.Popen(
                [*command, "--certificate", unit.certificate_file, *arguments],
                stdout=stack.enter_context(log.open("w")),
                stderr=subprocess.STDOUT,
                env=os.environ | environment,
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            url = eventually(lambda: process.poll() or re.search(r"Listening on (\S+)\n", log.read_text()), 90)
            assert process.poll() is None, log.read_text()
            return process, stack.enter_context(httpx.Client(base_url=url[1], trust_env=False, timeout=60)), log

        yield run
