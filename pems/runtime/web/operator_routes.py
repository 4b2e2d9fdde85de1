"""The routes for people: the page, signing in, the past and downloads."""

import re
from functools import partial
from importlib.resources import files
from typing import Annotated, Any, Literal

from fastapi import FastAPI, Query, Request, Response
from starlette.exceptions import HTTPException

from pems.base.errors import InputError
from pems.base.json_values import to_plain
from pems.compliance.explanation.sources import explain_recorded
from pems.plant_db.export import export_table
from pems.runtime.access import Access, Caller, bearer
from pems.runtime.feeds.poller import Poller
from pems.runtime.service import Service
from pems.runtime.upkeep import Upkeep
from pems.runtime.web import bodies, past
from pems.runtime.web.bodies import StatedTime, Time
from pems.runtime.web.guard import answer
from pems.runtime.web.overview import overview
from pems.runtime.web.past import ReportWriter
from pems.runtime.web.turns import Turns

_MEDIA = {
    "html": "text/html",
    "js": "text/javascript",
    "css": "text/css",
    "csv": "text/csv",
    "pdf": "application/pdf",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
_NO_WRITER = "This service has no report writer. Start it with pems.serve or `pems serve`."
Table = Literal[
    "hours", "excess", "sensors", "alarms", "comments", "corrections", "spot_checks", "former_samples", "entries"
]


def add_page(app: FastAPI, service: Service, poller: Poller, upkeep: Upkeep, access: Access, reports: bool) -> None:
    @app.get("/page.json", include_in_schema=False)
    def present(request: Request, days: Annotated[int, Query(ge=1, le=30)] = 1, columns: bool = False) -> Response:
        return answer(
            overview(service, poller, upkeep, days, columns) | {"access": who(access, request.user), "reports": reports}
        )

    add_files(app, "index.html")


def add_files(app: FastAPI, index: str) -> None:
    async def page_file(content: bytes, kind: str, _: Request) -> Response:
        return Response(content, media_type=kind)

    page = files(__package__) / "page"
    for folder, prefix in ((page, "/"), (page / "uplot", "/uplot/")):
        for file in (entry for entry in folder.iterdir() if entry.is_file()):
            serve = partial(page_file, file.read_bytes(), _MEDIA.get(file.name.rpartition(".")[2], "text/plain"))
            if file.name == index or not file.name.endswith(".html"):
                app.add_route(prefix + file.name.removesuffix(index), serve, name=file.name, include_in_schema=False)


def who(access: Access, caller: Caller) -> dict[str, Any]:
    """With `shared`, the page's reader can still make entries by giving the write token."""
    return {
        "user": caller.user,
        "roles": sorted(caller.roles),
        "shared": access.has_write_token and not caller.user,
        "passwords": any(user.password_hash for user in access.users.values()),
    }


def add_sessions(app: FastAPI, access: Access) -> None:
    @app.get("/v1/session")
    async def session(request: Request) -> Response:
        """The user and the roles that the request's token gives. It needs none."""
        return answer(who(access, request.user))

    @app.post("/v1/session")
    def sign_in(given: bodies.SignIn) -> Response:
        """Exchange a name and a password for a token. It ends after 12 idle hours, or when the service stops."""
        name, token = access.sessions.begin(given.name, given.password, access.users)
        return answer({"user": name, "token": token})

    @app.post("/v1/session/end")
    async def sign_out(request: Request) -> Response:
        """End the session whose token the request carries."""
        access.sessions.end(bearer(dict(request.scope["headers"])))
        return answer({})


def add_past(app: FastAPI, service: Service, upkeep: Upkeep, write_report: ReportWriter | None) -> None:
    turns = Turns()

    @app.get("/past/{view}.json", include_in_schema=False)
    def past_view(view: Literal["hours", "sensors", "log"], start: StatedTime, end: StatedTime) -> Response:
        with turns.taking_one():
            if view == "hours":
                return answer(past.hours_view(service, start, end))
            if view == "sensors":
                return answer(past.sensors_view(service, upkeep.warnings, start, end))
            return answer(past.log_view(service, start, end))

    @app.get("/v1/explain")
    def explain(
        time: StatedTime, kind: Annotated[Literal["json", "pdf", "html"], Query(alias="format")] = "json"
    ) -> Response:
        """Why the hour that holds this time has its value and its status, as `pems explain` gives it."""
        with turns.taking_one():
            with service.database.reading() as queries:
                hour = explain_recorded(queries, time, service.database.remembered)
            if kind == "json":
                return answer(to_plain(hour))
            if not (write := getattr(write_report, "write", None)):
                raise HTTPException(501, _NO_WRITER)
            content = past.written(kind, partial(write, hour))
        return _attachment(content, kind, service.site.get("unit"), "hour", f"{hour.start:%Y-%m-%d %H}")

    @app.get("/v1/export", response_class=Response)
    def export(table: Table = "hours", start: Time = None, end: Time = None) -> Response:
        """A table as CSV, as `pems db export` writes it."""
        with turns.taking_one():
            with service.database.reading() as queries:
                now = queries.clock.text(queries.clock.now())
                if start and start < now:
                    past.period(queries, start, end or now)
            content = past.written("csv", lambda path: export_table(service.path, path, table, start, end))
        return _attachment(content, "csv", service.site.get("unit"), table, start and start[:10])

    @app.get("/v1/report", response_class=Response)
    def report(
        period: Annotated[str | None, Query(description="Such as 2025H1, 2025Q2 or 2025-04.")] = None,
        first: Annotated[str | None, Query(description="Or the period's first day.")] = None,
        last: Annotated[str | None, Query(description="And its last.")] = None,
        kind: Annotated[Literal["pdf", "html", "xlsx"], Query(alias="format")] = "pdf",
    ) -> Response:
        """The periodic report of 40 CFR 60.7, as `pems report` writes it. With no period, for all that is recorded."""
        if bool(first) != bool(last) or (first and period):
            raise InputError("Give either period, or both first and last.")
        if not write_report:
            raise HTTPException(501, _NO_WRITER)
        days = (first, last) if first and last else period
        with turns.taking_one():
            content = past.written(kind, partial(write_report, service.path, service.monitor.settings, days))
        return _attachment(content, kind, service.site.get("unit"), "report", period, first, last)


def _attachment(content: bytes, suffix: str, *parts: str | None) -> Response:
    name = re.sub(r"[^A-Za-z0-9]+", "-", " ".join(filter(None, parts))).strip("-")
    headers = {"content-disposition": f'attachment; filename="{name}.{suffix}"'}
    return Response(content, media_type=_MEDIA[suffix], headers=headers)
