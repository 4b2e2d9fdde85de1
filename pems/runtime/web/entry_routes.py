"""The routes for what people enter. Each takes `preview`, `confirm` and `key`, and answers in the same way."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any

from fastapi import FastAPI, Path, Query, Request, Response

from pems.base.json_values import to_plain
from pems.plant_db import alarms
from pems.plant_db.logbook import amendments, annotations
from pems.plant_db.logbook.annotations import Draft
from pems.plant_db.logbook.log import read_log
from pems.plant_db.queries import Queries
from pems.plant_db.times import NEVER
from pems.runtime.access import Access
from pems.runtime.entries.effects import effect_of
from pems.runtime.entries.spot_checks import spot_check_draft
from pems.runtime.service import Service
from pems.runtime.web import answers, bodies
from pems.runtime.web.bodies import Limit, Time
from pems.runtime.web.guard import answer
from pems.runtime.web.turns import Turns

Id = Annotated[int, Path(ge=0, le=NEVER)]
_MOST_ALARMS_PREVIEWED = 200


class _Desk:
    def __init__(self, service: Service, access: Access) -> None:
        self._service, self._access, self._turns = service, access, Turns()

    def signed(self, request: Request, given: bodies.Entry) -> dict[str, Any]:
        """The entry's own fields, with the name to record."""
        fields = given.model_dump(exclude=set(bodies.Entry.model_fields))
        return fields | {"author": self._access.author(request.user, given.author)}

    def preview(self, drafts: Callable[[Queries], Sequence[Draft]]) -> dict[str, Any]:
        service = self._service
        with self._turns.taking_one(), service.database.reading() as queries:
            own = drafts(queries)
            effect = to_plain(effect_of(queries, own, service.database.remembered, service.setups))
        doubts, verdict = [text for draft in own for text in draft.doubts], own[0].body.get("passed") if own else None
        return {"id": None, "effect": effect, "doubts": doubts} | ({} if verdict is None else {"passed": verdict})

    def take(self, request: Request, given: bodies.Entry, draft: Callable[[Queries], Draft]) -> dict[str, Any]:
        if given.preview:
            return self.preview(lambda queries: [draft(queries)])
        with self._service.database.reading() as queries:
            own = draft(queries)
        entered = self._service.enter(
            own, confirm=given.confirm, key=given.key or request.headers.get("idempotency-key")
        )
        return entered._asdict() | {"warnings": own.warnings}


def add_entries(app: FastAPI, service: Service, access: Access) -> None:
    desk = _Desk(service, access)
    _add_alarms(app, service, desk)

    @app.get("/v1/entries")
    def entries(start: Time = None, end: Time = None) -> Response:
        """Every entry about a period, withdrawn or not, with those of the QA history. Times are on the plant clock."""
        with service.database.reading() as queries:
            return answer({"entries": to_plain(read_log(queries, *queries.clock.period(start, end)))})

    @app.get("/v1/comments")
    def comments(start: Time = None, end: Time = None) -> Response:
        """The comments in force that overlap a period."""
        return answer({"comments": to_plain(service.database.comments(start, end))})

    @app.post("/v1/comments")
    def add_comment(request: Request, given: bodies.NewComment) -> Response:
        """Append a comment on a period."""
        fields = desk.signed(request, given)
        return answer(desk.take(request, given, lambda queries: annotations.comment_draft(queries, **fields)))

    @app.get("/v1/corrections")
    def corrections(start: Time = None, end: Time = None) -> Response:
        """The corrections in force that overlap a period."""
        return answer({"corrections": to_plain(service.database.corrections(start, end))})

    @app.post("/v1/corrections")
    def add_correction(request: Request, given: bodies.NewCorrection) -> Response:
        """Append a correction. It changes hourly averages, and never a sample."""
        fields = desk.signed(request, given)
        return answer(desk.take(request, given, lambda queries: annotations.correction_draft(queries, **fields)))

    @app.get("/v1/spot-checks")
    def spot_checks(start: Time = None, end: Time = None) -> Response:
        """The spot checks in force of a period's days that were entered here. Those in unit.toml count too."""
        return answer({"spot_checks": to_plain(service.database.spot_checks(start, end))})

    @app.post("/v1/spot-checks")
    def add_spot_check(request: Request, given: bodies.NewSpotCheck) -> Response:
        """Append a sensor's check against a reference instrument. The days that it bears on are evaluated again."""
        fields = desk.signed(request, given)
        taken = desk.take(request, given, lambda queries: spot_check_draft(queries, service.monitor, **fields))
        check = next((check for check in service.database.spot_checks() if check.id == taken["id"]), None)
        return answer((to_plain(check) if check else {}) | taken)

    @app.post("/v1/samples/withdraw")
    def withdraw_samples(request: Request, given: bodies.OnPeriod) -> Response:
        """Take a period's samples out of the record. They stay in the database, with the reason and its author."""
        fields = desk.signed(request, given)
        if given.preview:
            return answer(desk.preview(lambda queries: [amendments.withdrawal_draft(queries, **fields)]))
        return answer(service.withdraw(**fields)._asdict())

    @app.post("/v1/entries/{entry}/withdraw")
    def withdraw_entry(request: Request, entry: Id, given: bodies.Explained) -> Response:
        """Append a record that ends the effect of any entry. Both stay in the log."""
        fields = desk.signed(request, given)
        return answer(desk.take(request, given, lambda queries: annotations.withdrawal_draft(queries, entry, **fields)))

    @app.post("/v1/corrections/{correction}/withdraw")
    def withdraw_correction(request: Request, correction: Id, given: bodies.Explained) -> Response:
        """The same, for a correction."""
        return withdraw_entry(request, correction, given)

    for kind in ("comments", "spot-checks"):
        app.post(f"/v1/{kind}/{{entry}}/withdraw", description="The same, for this kind of entry.")(withdraw_entry)


def _add_alarms(app: FastAPI, service: Service, desk: _Desk) -> None:
    @app.get("/v1/alarms")
    def alarm_list(
        only_open: Annotated[bool, Query(alias="open", description="Only those active or unacknowledged.")] = False,
        before: Annotated[int, Query(ge=0, le=NEVER, description="Only those with a lower id.")] = NEVER,
        limit: Limit = 100,
    ) -> Response:
        """Alarms, newest first."""
        with service.database.reading() as queries:
            return answer({"alarms": answers.alarm_list(service, queries, only_open, before, min(limit, 1000))})

    @app.get("/v1/alarms/groups")
    def groups() -> Response:
        """The open alarms, with those of one kind and subject as one group. The most urgent come first."""
        with service.database.reading() as queries:
            return answer({"groups": to_plain([*answers.unrecorded_group(service), *alarms.alarm_groups(queries)])})

    def preview(chosen: Sequence[int], note: alarms.Note) -> Response:
        def drafts(queries: Queries) -> list[Draft]:
            made = (alarms.note_draft(queries, alarm, note) for alarm in chosen[-_MOST_ALARMS_PREVIEWED:])
            return [draft for draft in made if draft]

        return answer(desk.preview(drafts))

    def note_of(request: Request, given: bodies.Acknowledgement, replace: bool) -> alarms.Note:
        return alarms.Note(desk.signed(request, given)["author"], given.comment, given.cause, replace)

    @app.post("/v1/alarms/acknowledge")
    def acknowledge_many(request: Request, given: bodies.Acknowledgements) -> Response:
        """Acknowledge the alarms named in `ids`, or all up to the id `through`, if need be only in some `groups`."""
        note = note_of(request, given, bool(given.replace))
        chosen = answers.chosen_alarms(service, given)
        return preview(chosen, note) if given.preview else answer(answers.acknowledge_many(service, chosen, note))

    @app.post("/v1/alarms/{alarm}/acknowledge")
    def acknowledge(request: Request, alarm: Id, given: bodies.Acknowledgement) -> Response:
        """Acknowledge an alarm. A comment also goes on the whole of the alarm's event."""
        note = note_of(request, given, given.replace is not False)
        if given.preview:
            return preview([alarm], note)
        return answer(to_plain(service.acknowledge(alarm, note.author, note.comment, note.cause, replace=note.replace)))
