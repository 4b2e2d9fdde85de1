"""The shapes of requests and answers, as OpenAPI publishes them."""

import re
from typing import Annotated, Any, Literal, Self

from fastapi import Query
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, FiniteFloat, StrictBool, model_validator

from pems.plant_db.times import NEVER
from pems.runtime.intake import MOST_SAMPLES


def _with_plus(text: str | None) -> str | None:
    """In a query, the + of an offset arrives as a space."""
    return text and re.sub(r"(?<=:\d\d) (?=\d\d:?\d\d$)|(?<=\d{3}) (?=\d\d:?\d\d$)", "+", text)


Time = Annotated[
    str | None, Query(description="ISO 8601. The end is not part of the period."), AfterValidator(_with_plus)
]
StatedTime = Annotated[str, AfterValidator(_with_plus)]
Limit = Annotated[int, Query(ge=1, description="The most on a page. The service may give fewer.")]
_Id = Annotated[int, Field(ge=0, le=NEVER)]


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid")


class SignIn(_Request):
    name: str = Field(max_length=200)
    password: str = Field(max_length=1000)


class Entry(_Request):
    author: str | None = Field(None, description="Needed unless the token is a named user's.")
    preview: StrictBool = Field(False, description="Answers with its effect on the hours, and records nothing.")
    confirm: StrictBool = Field(False, description="Records it even if its time is queried.")
    key: str | None = Field(None, max_length=200, description="The sender's own name for it, to know a second try by.")


class Acknowledgement(Entry):
    comment: str | None = None
    replace: StrictBool | None = Field(
        None, description="Whether the cause replaces any entered earlier. By default it does so only for one alarm."
    )
    cause: str | None = Field(None, description="One of the causes of 40 CFR 60.7.")


class Acknowledgements(Acknowledgement):
    ids: list[_Id] | None = Field(None, max_length=100_000)
    through: _Id | None = Field(None, description="The highest id seen, so that no later alarm is passed over.")
    groups: set[str] | None = None

    @model_validator(mode="after")
    def _chosen_one_way(self) -> Self:
        if (self.ids is None) == (self.through is None) or (self.ids is not None and self.groups is not None):
            raise ValueError("give either ids, or through and any groups")
        return self


class Explained(Entry):
    text: str


class OnPeriod(Explained):
    start: str
    end: str


class NewComment(OnPeriod):
    cause: str | None = Field(None, description="One of the causes of 40 CFR 60.7.")
    output: str | None = None


class NewCorrection(OnPeriod):
    kind: Literal["invalid", "maintenance", "unit_off"]


class NewSpotCheck(Entry):
    day: str = Field(description="Such as 2025-05-12T07:30 on the plant clock, or the day alone.")
    sensor: str
    reading: FiniteFloat
    reference: FiniteFloat
    tolerance: FiniteFloat
    text: str = ""


class Superseding(_Request):
    author: str | None = Field(None, description="Needed unless the token is a named user's.")
    text: str


class Declared(BaseModel):
    """Samples that lie long before the record, or that replace recorded ones."""

    samples: Any = None
    backfill: StrictBool = False
    supersede: Superseding | None = None


class Result(BaseModel):
    timestamp: str
    predictions: dict[str, float | None]
    status: Literal["unit_off", "missing_input", "out_of_envelope", "sensor_fault", "uncertified", "ok"]
    reason: str
    provisional: bool = Field(description="The day's sensor evaluation is still to come, and may change the status.")
    quality_assured: bool = Field(description="The status is ok, it is final, and no correction sets it aside.")
    intervals: dict[str, tuple[float | None, float | None]] = Field(description="The 90 % intervals.")
    statuses: dict[str, str] | None = Field(None, description="Each output's own, if there are several.")
    correction: str | None = None
    reconciled: str | None = None
    values: dict[str, float | str] | None = Field(None, description="The inputs, if asked for.")


class Results(BaseModel):
    results: list[Result]


class ResultsPage(Results):
    next: str | None = Field(description="The `start` of the next page, or null on the last.")


class Refusal(BaseModel):
    detail: str
    errors: list[str]


_SAMPLE = {
    "type": "object",
    "required": ["timestamp", "values"],
    "additionalProperties": False,
    "properties": {
        "timestamp": {"type": "string", "description": "ISO 8601.", "examples": ["2025-05-12T07:30:00-06:00"]},
        "values": {"type": "object", "additionalProperties": {"type": ["number", "string", "boolean", "null"]}},
    },
}
_SAMPLES = {
    "type": "object",
    "required": ["samples"],
    "properties": {
        "samples": {"type": "array", "maxItems": MOST_SAMPLES, "items": _SAMPLE},
        "backfill": {"type": "boolean", "description": "Declares that the samples may lie long before the record."},
        "supersede": Superseding.model_json_schema() | {"description": "Why they replace samples with other values."},
    },
}
# Samples are checked by `Intake`, which knows the model's inputs.
SAMPLES_BODY: dict[str, Any] = {
    "requestBody": {"required": True, "content": {"application/json": {"schema": _SAMPLES}}}
}
