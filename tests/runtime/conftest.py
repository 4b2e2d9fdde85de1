"""A service on a free loopback port, in this process or in its own."""

import asyncio
import os
import re
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from playwright.sync_api import expect, sync_playwright

import pems
from pems.api.serving import write_periodic_report
from pems.runtime import Service
from pems.runtime.startup import serving

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
expect.set_options(timeout=20_000)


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


@dataclass
class Running:
    service: Service
    server: object
    url: str
    http: httpx.Client
    stop: object = None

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
        settings = pems.load_settings(config, **tables)
        with serving(model, certificates, settings, config, write_periodic_report) as (service, server):
            thread = threading.Thread(target=server.run)
            thread.start()
            try:
                with httpx.Client(base_url=server.url, trust_env=False, timeout=60, verify=False) as http:
                    yield Running(service, server, server.url, http)
            finally:
                server.stop()
                thread.join()

    def begin(model=unit.model, certificates=unit.certificate, config=None, **tables):
        own = stack.enter_context(ExitStack())
        made = own.enter_context(running(model, certificates, config, tables))
        made.stop = own.close
        return made

    with ExitStack() as stack:
        yield begin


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


@pytest.fixture
def key_pair(tmp_path):
    """Writes a self-signed certificate and its key."""

    def make(name, *alternative_names):
        key, now = rsa.generate_private_key(65537, 2048), datetime.now(UTC)
        subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
        certificate = (
            x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
            .add_extension(x509.SubjectAlternativeName(alternative_names), critical=False)
            .sign(key, hashes.SHA256())
        )
        paths, pem = (tmp_path / f"{name}.pem", tmp_path / f"{name}-key.pem"), serialization.Encoding.PEM
        paths[0].write_bytes(certificate.public_bytes(pem))
        paths[1].write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
        return paths

    return make


@pytest.fixture
def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listening:
        return listening.getsockname()[1]


@pytest.fixture
def on_loop():
    """Runs a coroutine on the event loop of a thread, where a test's own servers live."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    yield lambda coroutine: asyncio.run_coroutine_threadsafe(coroutine, loop).result(60)
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Chromium is not on the PATH.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture
def page(browser):
    page, faults = browser.new_page(), []
    page.on("pageerror", faults.append)
    yield page
    page.close()
    assert not faults


@pytest.fixture(scope="session")
def other_model(unit):
    return pems.train(unit.training.iloc[::5], pems.settings.updated(unit.settings, {"model": {"family": "linear"}}))
