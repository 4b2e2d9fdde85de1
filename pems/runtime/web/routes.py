"""The HTTP application, and its routes for programs. Each only parses, makes one call and answers."""

from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from pydantic_core import from_json
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Route

from pems.base.errors import InputError
from pems.base.json_values import to_plain
from pems.plant_db.entries import Sample
from pems.plant_db.ledger import StorageError
from pems.plant_db.logbook.amendments import Reason
from pems.plant_db.logbook.annotations import NotFound
from pems.plant_db.schema import Damaged
from pems.runtime.access import Access, Caller
from pems.runtime.feeds.poller import Poller
from pems.runtime.intake import MOST_SAMPLES, TooLarge
from pems.runtime.interleaving import Conflict
from pems.runtime.service import Service
from pems.runtime.upkeep import Upkeep
from pems.runtime.web import answers, bodies, entry_routes, metrics, operator_routes
from pems.runtime.web.bodies import Limit, Time
from pems.runtime.web.group_commit import Grouper
from pems.runtime.web.guard import answer, refusal
from pems.runtime.web.past import ReportWriter
from pems.runtime.web.sessions import WrongPassword
from pems.runtime.web.turns import Busy

_STATUS = {WrongPassword: 401, NotFound: 404, Conflict: 409, TooLarge: 413, Busy: 429, Damaged: 500, StorageError: 507}
_MOST_HOURS = 10_000


def application(
    service: Service,
    poller: Poller,
    upkeep: Upkeep,
    meter: metrics.Metrics,
    writer: Grouper,
    access: Access,
    write_report: ReportWriter | None,
) -> FastAPI:
    app = bare_application()
    _add_samples(app, service, meter, writer, access)
    _add_state(app, service, upkeep, meter)
    entry_routes.add_entries(app, service, access)
    operator_routes.add_sessions(app, access)
    operator_routes.add_past(app, service, upkeep, write_report)
    operator_routes.add_page(app, service, poller, upkeep, access, bool(write_report))
    scheme = {"type": "http", "scheme": "bearer", "description": "A user's token, or the read or the write token."}
    app.openapi()["components"]["securitySchemes"] = {"token": scheme}
    app.openapi()["security"] = [{}, {"token": []}]
    return app


def bare_application() -> FastAPI:
    app = FastAPI(
        title="pems-toolkit",
        version="1",
        summary="A predictive emission monitoring system. Only a value marked quality_assured is final.",
        # FastAPI's own documentation pages load scripts from the internet.
        docs_url=None,
        redoc_url=None,
        responses={"4XX": {"model": bodies.Refusal}, "5XX": {"model": bodies.Refusal}},
    )
    for kind in (InputError, RequestValidationError, HTTPException, ClientDisconnect):
        app.add_exception_handler(kind, _refused)
    return app


async def _refused(_: Request, error: Exception) -> Response:
    if isinstance(error, InputError):
        return refusal(next((code for kind, code in _STATUS.items() if isinstance(error, kind)), 422), error.problems)
    if isinstance(error, RequestValidationError):
        return refusal(422, [f"{str(each['loc'][-1])[:60]}: {each['msg']}." for each in error.errors()[:20]])
    if isinstance(error, HTTPException):
        return refusal(error.status_code, [error.detail])
    return refusal(400, ["The request broke off."])


def _add_samples(app: FastAPI, service: Service, meter: metrics.Metrics, writer: Grouper, access: Access) -> None:
    @app.post("/v1/samples", response_model=bodies.Results, openapi_extra=bodies.SAMPLES_BODY)
    async def record_samples(request: Request) -> Response:
        """Record all of the samples or none. 200 means that the disk has them; sending them again is harmless."""
        body = await request.body()
        try:
            content = from_json(body.removeprefix(b"\xef\xbb\xbf"))
        except ValueError as error:
            raise HTTPException(400, f"The body is not JSON in UTF-8: {error}.") from None
        content = content if isinstance(content, dict) else {}
        with meter.recording.time():
            if content.get("backfill") or content.get("supersede") is not None:
                recorded = await run_in_threadpool(record_declared, request.user, content)
            else:
                recorded = await writer.record(content.get("samples"))
        return answer({"results": answers.results(recorded, service.recorder.clock)})

    # The route above only describes it. This one answers first, without FastAPI's cost for each request.
    app.router.routes.insert(0, Route("/v1/samples", record_samples, methods=["POST"], include_in_schema=False))

    def record_declared(caller: Caller, content: dict[str, Any]) -> list[Sample]:
        try:
            given = bodies.Declared.model_validate(content)
        except ValidationError as error:
            raise RequestValidationError(error.errors()) from None
        reason, source = None, "http"
        if given.supersede:
            # Changing the record is an operator's act, whoever sends the samples.
            if refused := caller.lacks("operate"):
                raise HTTPException(*refused)
            reason = Reason(given.supersede.text, access.author(caller, given.supersede.author))
        if given.backfill:
            source = f"backfill by {caller.user}" if caller.user else "backfill"
        return service.record(given.samples, source, backfill=given.backfill, supersede=reason)

    @app.get("/v1/samples", response_model=bodies.ResultsPage)
    def samples(start: Time = None, end: Time = None, limit: Limit = 1000, inputs: bool = False) -> Response:
        """The samples' results as they now stand, in time order."""
        return answer(answers.samples_page(service, start, end, min(limit, MOST_SAMPLES), inputs))

    @app.get("/v1/hours")
    def hours(start: Time = None, end: Time = None, limit: Limit = 1000) -> Response:
        """Hourly averages by 60.13(h)(2), with the limits' averages, and the page's excess periods and availability."""
        return answer(answers.hours_page(service, start, end, min(limit, _MOST_HOURS)))

    @app.get("/v1/sensors")
    def sensors(start: Time = None, end: Time = None) -> Response:
        """The daily sensor evaluations: a row for each day and sensor."""
        return answer({"sensors": to_plain(service.database.sensors(start, end).to_dict("records"))})


def health_checks(service: Service, upkeep: Upkeep) -> dict[str, bool]:
    return {
        "recording": not service.why_not_recording(),
        "upkeep": upkeep.healthy,
        "model": not service.recorder.doubts,
    }


def _add_state(app: FastAPI, service: Service, upkeep: Upkeep, meter: metrics.Metrics) -> None:
    @app.post("/v1/reload")
    def reload() -> Response:
        """Read the model, certificates, settings and QA history again, as the service also does by itself."""
        return answer({"changed": service.reload(), "model_sha256": service.monitor.model.sha256})

    @app.get("/v1/status")
    def status() -> Response:
        """The model and certificates in force, the latest sample, the head hash, and the tests that fall due."""
        with service.database.reading() as queries:
            return answer(answers.status(service, queries))

    @app.get("/v1/forecast")
    def forecast() -> Response:
        """The hour under way and each limit's average, if the unit carries on as it is, and the quarter's downtime."""
        return answer(answers.outlook(service, upkeep.outlook))

    @app.get("/healthz")
    async def health(request: Request) -> Response:
        """200 if samples are being recorded and evaluated, and the model is sound; else 503. It needs no token."""
        stopped, checks = service.why_not_recording(), health_checks(service, upkeep)
        well = all(checks.values())
        # The reason may quote plant data.
        told = {"reason": stopped} if stopped and not request.user.lacks("view") else {}
        return answer({"status": "ok" if well else "failing", **checks, **told}, 200 if well else 503)

    @app.get("/metrics", response_class=Response)
    def prometheus() -> Response:
        """Metrics in Prometheus's text format."""
        return Response(meter.text(), media_type=metrics.CONTENT_TYPE)
