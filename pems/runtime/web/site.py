"""Several units behind one address and one sign-in. Each has its own routes under /units/NAME/, and fails alone."""

import asyncio
import re
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, suppress
from typing import Any

import anyio.to_thread
from fastapi import FastAPI, Request, Response
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.responses import RedirectResponse
from starlette.types import Receive, Scope, Send

from pems.base.errors import InputError
from pems.base.json_values import to_plain
from pems.plant_db.alarms import alarm_groups, log
from pems.runtime.outlook import latest_sample
from pems.runtime.service import Service
from pems.runtime.web import answers, metrics, operator_routes, routes
from pems.runtime.web.guard import Guard, answer, refusal
from pems.runtime.web.past import ReportWriter
from pems.runtime.web.server import Listener, Listening, Running
from pems.runtime.web.units import unit_name

_OF_A_UNIT = re.compile(r"/units/([^/]+)(/.*)?")
_RETRY_SECONDS, _WATCH_SECONDS, _PATIENCE_SECONDS = 30, 1, 3
# A unit whose requests hang may hold this many threads, and no more.
_THREADS_EACH = 8


class Unit:
    """It is `running`, or else has the `problem` that keeps it from starting."""

    def __init__(self, name: str, opening: Callable[[], AbstractContextManager[Service]]) -> None:
        self.name, self._opening, self._opened = name, opening, ExitStack()
        self.running: Running | None = None
        self.problem: str | None = "It is starting."
        self.threads = asyncio.Semaphore(_THREADS_EACH)
        self._summing: asyncio.Future[dict[str, Any]] | None = None

    def open(self, listener: Listener, write_report: ReportWriter | None) -> None:
        named = unit_name.set(self.name)
        try:
            with ExitStack() as opened:
                running = Running(opened.enter_context(self._opening()), listener.access, write_report, alone=False)
                opened.callback(running.close)
                running.upkeep.start()
                self._opened, self.running, self.problem = opened.pop_all(), running, None
        except Exception as error:
            problem = str(error) or type(error).__name__
            if problem != self.problem:
                log.error(
                    "It cannot start, and is tried again: %s", problem, exc_info=not isinstance(error, InputError)
                )
            self.problem = problem
        finally:
            unit_name.reset(named)

    def close(self) -> None:
        named = unit_name.set(self.name)
        try:
            self._opened.close()
        except Exception:
            log.exception("A fault in stopping.")
        unit_name.reset(named)

    @property
    def healthy(self) -> bool:
        return bool(self.running and all(routes.health_checks(self.running.service, self.running.upkeep).values()))

    async def summary(self) -> dict[str, Any]:
        """A unit that does not answer holds up no overview, and is not asked again until it has."""
        own = {"name": self.name, "url": f"units/{self.name}/", "healthy": self.healthy, "problem": self.problem}
        if not self.running:
            return own
        if not self._summing or self._summing.done():
            self._summing = asyncio.ensure_future(asyncio.to_thread(_summary, self.running))
        try:
            return own | await asyncio.wait_for(asyncio.shield(self._summing), _PATIENCE_SECONDS)
        except Exception as error:
            return own | {"healthy": False, "problem": str(error) or "It does not answer."}


def _summary(running: Running) -> dict[str, Any]:
    service = running.service
    with service.database.reading() as queries:
        latest, groups = latest_sample(queries), [*answers.unrecorded_group(service), *alarm_groups(queries)]
        more = {
            "problem": service.why_not_recording(),
            "outputs": service.monitor.model.outputs,
            "quarter": running.upkeep.outlook.quarter(queries) if latest else None,
            "alarms": [group for group in groups if group.priority != "low"],
        }
        return answers.state(service, queries, latest) | to_plain(more)


class Site(Listening):
    """`renew_access` reads the users again, and is called every second."""

    def __init__(
        self,
        units: Sequence[Unit],
        listener: Listener,
        write_report: ReportWriter | None,
        renew_access: Callable[[], None],
    ) -> None:
        self.units, self._write_report, self._renew_access = (
            {unit.name: unit for unit in units},
            write_report,
            renew_access,
        )
        self._own = Guard(self._application(listener), listener.access, lambda _: None)
        self._absent = Guard(self._refuse, listener.access, lambda _: None)
        super().__init__(self._dispatch, listener)

    async def _dispatch(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not (found := _OF_A_UNIT.fullmatch(scope["path"])):
            return await self._own(scope, receive, send)
        unit, path = self.units.get(found[1]), found[2]
        if unit and (not path or (path == "/" and not unit.running)):
            return await RedirectResponse("../../" if path else f"{unit.name}/")(scope, receive, send)
        scope = {**scope, "path": path or "/", "unit": unit}
        if not unit or not unit.running:
            return await self._absent(scope, receive, send)
        unit_name.set(unit.name)
        if path == "/healthz" or (path == "/v1/samples" and scope["method"] == "POST"):
            return await unit.running.app(scope, receive, send)
        async with unit.threads:
            return await unit.running.app(scope, receive, send)

    @staticmethod
    async def _refuse(scope: Scope, receive: Receive, send: Send) -> None:
        if unit := scope["unit"]:
            # The reason may name files, and a unit's health needs no token.
            why = "" if scope["user"].lacks("view") else f" {unit.problem}"
            return await refusal(503, [f"The unit {unit.name} is not running.{why}"])(scope, receive, send)
        return await refusal(404, ["There is no such unit. /v1/units lists them."])(scope, receive, send)

    def _application(self, listener: Listener) -> FastAPI:
        app, registry = routes.bare_application(), CollectorRegistry()
        operator_routes.add_sessions(app, listener.access)
        operator_routes.add_files(app, "units.html")
        ProcessCollector(registry=registry)
        registry.register(_AllMetrics(list(self.units.values())))

        @app.get("/v1/units")
        async def units(request: Request) -> Response:
            """With several units: each one's name, health, latest values, alarms, downtime and tests due."""
            summaries = await asyncio.gather(*(unit.summary() for unit in self.units.values()))
            return answer({"units": summaries, "access": operator_routes.who(listener.access, request.user)})

        @app.get("/healthz", include_in_schema=False)
        async def health(request: Request) -> Response:
            states = {name: "ok" if unit.healthy else "failing" for name, unit in self.units.items()}
            well, told = "failing" not in states.values(), {} if request.user.lacks("view") else {"units": states}
            return answer({"status": "ok" if well else "failing", **told}, 200 if well else 503)

        @app.get("/metrics", include_in_schema=False)
        def prometheus() -> Response:
            return Response(generate_latest(registry), media_type=metrics.CONTENT_TYPE)

        @app.api_route("/v1/{rest:path}", methods=["GET", "POST"], include_in_schema=False)
        async def of_a_unit() -> Response:
            return refusal(
                404, ["This service runs several units. Put /units/NAME before the path; /v1/units lists them."]
            )

        return app

    async def work(self, stopping: asyncio.Event) -> None:
        threads = _THREADS_EACH * (len(self.units) + 1)
        anyio.to_thread.current_default_thread_limiter().total_tokens = 2 * threads
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(threads))
        await asyncio.gather(
            self._watch_access(stopping), *(self._keep(unit, stopping) for unit in self.units.values())
        )

    async def _keep(self, unit: Unit, stopping: asyncio.Event) -> None:
        unit_name.set(unit.name)
        tried = time.monotonic()
        while not unit.running and not await _stops(stopping):
            if time.monotonic() - tried >= _RETRY_SECONDS:
                await asyncio.to_thread(unit.open, self._listener, self._write_report)
                tried = time.monotonic()
        if unit.running:
            try:
                await unit.running.poller.run(stopping)
            except Exception:
                log.exception("Polling has stopped.")
                unit.running.service.polling_problem = "Polling has stopped. The log has the details."

    async def _watch_access(self, stopping: asyncio.Event) -> None:
        while not await _stops(stopping):
            await asyncio.to_thread(self._renew_access)


async def _stops(stopping: asyncio.Event) -> bool:
    with suppress(TimeoutError):
        await asyncio.wait_for(stopping.wait(), _WATCH_SECONDS)
    return stopping.is_set()


class _AllMetrics(Collector):
    """Every unit's, with the label `unit`."""

    def __init__(self, units: Sequence[Unit]) -> None:
        self._units = units

    def collect(self) -> list[Metric]:
        up = GaugeMetricFamily("pems_unit_up", "1 if the unit is running and answers.", labels=["unit"])
        families: dict[str, Metric] = {}
        for unit in self._units:
            try:
                own = unit.running.meter.families() if unit.running else []
            except InputError:
                own = []
            up.add_metric([unit.name], bool(own))
            for family in own:
                merged = families.setdefault(family.name, Metric(family.name, family.documentation, family.type))
                merged.samples += [s._replace(labels={"unit": unit.name, **s.labels}) for s in family.samples]
        return [up, *families.values()]
