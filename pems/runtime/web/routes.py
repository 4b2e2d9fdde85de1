"""The HTTP routes. Each only parses, makes one call and answers; docs/service.md describes them."""

import re
from importlib.resources import files
from typing import Annotated, Any

from fastapi import FastAPI, Path, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import AfterValidator
from pydantic_core import from_json
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from pems.base.errors import InputError
from pems.base.json_values import to_plain
from pems.plant_db import annotations
from pems.plant_db.alarms import NotFound
from pems.plant_db.ledger import StorageError
from pems.plant_db.schema import Damaged
from pems.plant_db.times import NEVER
from pems.runtime.feeds.poller import Poller
from pems.runtime.intake import MOST_SAMPLES, TooLarge
from pems.runtime.recorder import Conflict
from pems.runtime.service import Service
from pems.runtime.upkeep import Upkeep
from pems.runtime.web import answers, bodies, metrics
from pems.runtime.web.group_commit import Grouper
from pems.runtime.web.guard import answer, refusal
from pems.runtime.web.overview import overview

_STATUS = {NotFound: 404, Conflict: 409, TooLarge: 413, Damaged: 500, StorageError: 507}
_MOST_HOURS = 10_000
_PAGE = {
    "/": ("index.html", "text/html"),
    "/page.js": ("page.js", "text/javascript"),
    "/page.css": ("page.css", "text/css"),
}


def _with_plus(text: str | None) -> str | None:
    """In a query, the + of an offset arrives as a space."""
    return text and re.sub(r"(?<=:\d\d) (?=\d\d:?\d\d$)|(?<=\d{3}) (?=\d\d:?\d\d$)", "+", text)


Time = Annotated[str | None, Query(description="ISO 8601; the period is [start, end)."), AfterValidator(_with_plus)]
Limit = Annotated[int, Query(ge=1, description="The most on a page. The service may give fewer.")]


def application(service: Service, poller: Poller, upkeep: Upkeep, meter: metrics.Metrics, writer: Grouper) -> FastAPI:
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
    _add_samples(app, service, meter, writer)
    _add_operators(app, service)
    _add_health(app, service, upkeep, meter)

    @app.get("/page.json", include_in_schema=False)
    def page_data(days: Annotated[int, Query(ge=1, le=30)] = 1) -> Response:
        return answer(overview(service, poller, days))

    async def page(request: Request) -> Response:
        name, kind = _PAGE[request.scope["path"]]
        return Response((files(__package__) / "page" / name).read_bytes(), media_type=kind)

    for path in _PAGE:
        app.add_route(path, page, include_in_schema=False)
    scheme = {"type": "http", "scheme": "bearer", "description": "The read token for GET, the write token for POST."}
    app.openapi()["components"]["securitySchemes"] = {"token": scheme}
    app.openapi()["security"] = [{}, {"token": []}]
    return app


async def _refused(_: Request, error: Exception) -> Response:
    if isinstance(error, InputError):
        return refusal(_STATUS.get(type(error), 422), error.problems)
    if isinstance(error, RequestValidationError):
        return refusal(422, [f"{str(each['loc'][-1])[:60]}: {each['msg']}." for each in error.errors()[:20]])
    if isinstance(error, HTTPException):
        return refusal(error.status_code, [error.detail])
    return refusal(400, ["The request broke off."])


def _add_samples(app: FastAPI, service: Service, meter: metrics.Metrics, writer: Grouper) -> None:
    @app.post("/v1/samples", response_model=bodies.Results, openapi_extra=bodies.SAMPLES_BODY)
    async def record_samples(request: Request) -> Response:
        """Record all of the samples or none. 200 means that the disk has them; sending them again is harmless."""
        body = await request.body()
        try:
            content = from_json(body.removeprefix(b"\xef\xbb\xbf"))
        except ValueError as error:
            raise HTTPException(400, f"The body is not JSON in UTF-8: {error}.") from None
        with meter.recording.time():
            recorded = await writer.record(content.get("samples") if isinstance(content, dict) else None)
        return answer({"results": answers.results(recorded, service.recorder.clock)})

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


def _add_operators(app: FastAPI, service: Service) -> None:
    @app.get("/v1/alarms")
    def alarms(
        only_open: Annotated[bool, Query(alias="open", description="Only those active or unacknowledged.")] = False,
        before: Annotated[int, Query(ge=0, le=NEVER, description="Only those with a lower id.")] = NEVER,
        limit: Limit = 100,
    ) -> Response:
        """Alarms, newest first."""
        with service.database.reading() as queries:
            return answer({"alarms": answers.alarm_list(service, queries, only_open, before, min(limit, 1000))})

    @app.post("/v1/alarms/{alarm}/acknowledge")
    def acknowledge(alarm: Annotated[int, Path(ge=0, le=NEVER)], given: bodies.Acknowledgement) -> Response:
        """Acknowledge an alarm. A comment also goes on the alarm's period."""
        return answer(to_plain(service.acknowledge(alarm, given.author, given.comment, given.cause)))

    @app.get("/v1/comments")
    def comments(start: Time = None, end: Time = None) -> Response:
        """The comments that overlap a period."""
        return answer({"comments": to_plain(service.database.comments(start, end))})

    @app.post("/v1/comments")
    def add_comment(given: bodies.NewComment) -> Response:
        """Append a comment on a period."""
        with service.noticing_storage():
            return answer({"id": annotations.add_comment(service.path, **given.model_dump())})

    @app.get("/v1/corrections")
    def corrections(start: Time = None, end: Time = None) -> Response:
        """The corrections in force that overlap a period."""
        return answer({"corrections": to_plain(service.database.corrections(start, end))})

    @app.post("/v1/corrections")
    def add_correction(given: bodies.NewCorrection) -> Response:
        """Append a correction. It changes hourly averages, and never a sample."""
        with service.noticing_storage():
            return answer({"id": annotations.add_correction(service.path, **given.model_dump())})

    @app.post("/v1/reload")
    def reload() -> Response:
        """Read the model, certificates, settings and QA history again, as the service also does by itself."""
        return answer({"changed": service.reload(), "model_sha256": service.monitor.model.sha256})


def _add_health(app: FastAPI, service: Service, upkeep: Upkeep, meter: metrics.Metrics) -> None:
    @app.get("/v1/status")
    def status() -> Response:
        """The model and certificates in force, the latest sample, the head hash, and the tests that fall due."""
        with service.database.reading() as queries:
            return answer(answers.status(service, queries))

    @app.get("/healthz")
    async def health() -> Response:
        """200 if the service can record, evaluate and vouch for its model; else 503. It needs no token."""
        checks: dict[str, Any] = {
            "recording": not service.storage_alarm,
            "upkeep": upkeep.healthy,
            "model": not service.recorder.doubts,
        }
        well = all(checks.values())
        return answer({"status": "ok" if well else "failing", **checks}, 200 if well else 503)

    @app.get("/metrics", response_class=Response)
    def prometheus() -> Response:
        """Metrics in Prometheus's text format."""
        return Response(meter.text(), media_type=metrics.CONTENT_TYPE)
