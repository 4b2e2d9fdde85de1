"""The service on the network: listening, polling, and stopping cleanly."""

import asyncio
import gc
import signal
import socket
import ssl
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp

from pems.base.errors import InputError
from pems.base.files import existing
from pems.plant_db.alarms import log
from pems.runtime.access import Access
from pems.runtime.feeds.poller import Poller
from pems.runtime.service import Service
from pems.runtime.upkeep import Upkeep
from pems.runtime.web.group_commit import Grouper
from pems.runtime.web.guard import Guard
from pems.runtime.web.metrics import Metrics
from pems.runtime.web.past import ReportWriter
from pems.runtime.web.routes import application
from pems.settings.service import ServiceSettings

_GRACE_SECONDS = 20


class Listener:
    """The address, the tokens and TLS. They are checked before the database is touched."""

    def __init__(self, settings: ServiceSettings) -> None:
        self.access, self.settings = Access.of(settings), settings
        if settings.tls_certificate and settings.tls_key:
            try:
                pair = existing(settings.tls_certificate), existing(settings.tls_key)
                ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(*pair, password="")
            except OSError:
                raise InputError(
                    f"{settings.tls_certificate} and {settings.tls_key} are not a certificate and its key. "
                    "Give both as PEM, the key without a password."
                ) from None
        host = settings.host.strip("[]")
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self.socket = socket.create_server((host, settings.port), family=family, backlog=1024)
        except OSError as error:
            raise InputError(
                f"The service cannot listen on {host}, port {settings.port}: {error.strerror or error}. "
                "Give another port or host."
            ) from None
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        shown = f"[{host}]" if ":" in host else host
        self.url = f"http{'s' if settings.tls_key else ''}://{shown}:{self.socket.getsockname()[1]}"

    def close(self) -> None:
        self.socket.close()


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """A batch makes many short-lived objects, and each full collection would walk all that the libraries hold."""
    thresholds = gc.get_threshold()
    gc.freeze()
    gc.set_threshold(50_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        gc.unfreeze()


class Running:
    """One unit's polling, upkeep and routes. Unless it is `alone`, nothing that can wait is done on the event loop."""

    def __init__(self, service: Service, access: Access, write_report: ReportWriter | None, *, alone: bool) -> None:
        self.service, self.poller, self.upkeep = service, Poller(service), Upkeep(service)
        self._writer, self.meter = Grouper(service, on_loop=alone), Metrics(service, self.poller, self.upkeep.outlook)
        app = application(service, self.poller, self.upkeep, self.meter, self._writer, access, write_report)
        self.app = Guard(app, access, lambda code: self.meter.refusals.labels(code).inc())

    def close(self) -> None:
        self._writer.close()
        self.upkeep.stop()


class Listening(ABC):
    def __init__(self, app: ASGIApp, listener: Listener) -> None:
        self.url, self._listener = listener.url, listener
        self._uvicorn = uvicorn.Server(
            uvicorn.Config(
                app,
                interface="asgi3",
                ws="none",
                lifespan="off",
                log_config=None,
                access_log=False,
                server_header=False,
                proxy_headers=False,
                timeout_keep_alive=75,
                timeout_graceful_shutdown=_GRACE_SECONDS,
                ssl_certfile=listener.settings.tls_certificate,
                ssl_keyfile=listener.settings.tls_key,
            )
        )

    def run(self) -> None:
        """Until `stop` or a signal. Requests under way are finished first."""
        if not self._listener.access.loopback and not self._listener.settings.tls_key:
            log.warning("Without TLS, tokens cross the network as plain text. Set tls_certificate and tls_key.")
        with (
            _collecting_seldom(),
            self._stopping_on_signals(),
            asyncio.Runner(loop_factory=self._uvicorn.config.get_loop_factory()) as runner,
        ):
            log.info("Listening on %s", self._listener.url)
            runner.run(self._serve())

    @abstractmethod
    async def work(self, stopping: asyncio.Event) -> None:
        """What goes on beside the requests, until `stopping` is set."""

    def stop(self) -> None:
        self._uvicorn.should_exit = True

    async def _serve(self) -> None:
        stopping = asyncio.Event()
        polling = asyncio.create_task(self.work(stopping))
        try:
            await self._uvicorn.serve([self._listener.socket])
        finally:
            stopping.set()
            await polling

    @contextmanager
    def _stopping_on_signals(self) -> Iterator[None]:
        """uvicorn raises a signal again once it has stopped, which would end the process before the database closes."""
        names = ("SIGINT", "SIGTERM", "SIGBREAK") if threading.current_thread() is threading.main_thread() else ()
        numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
        earlier = {number: signal.signal(number, lambda *_: self.stop()) for number in numbers}
        try:
            yield
        finally:
            for number, handler in earlier.items():
                signal.signal(number, handler)


class Server(Listening):
    """A service that runs one unit."""

    def __init__(self, service: Service, listener: Listener, write_report: ReportWriter | None = None) -> None:
        self._running = Running(service, listener.access, write_report, alone=True)
        self.poller, self.upkeep = self._running.poller, self._running.upkeep
        super().__init__(self._running.app, listener)

    def run(self) -> None:
        self.upkeep.start()
        try:
            super().run()
        finally:
            self._running.close()

    async def work(self, stopping: asyncio.Event) -> None:
        await self.poller.run(stopping)
