"""The shapes of requests and answers, as OpenAPI publishes them."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from pems.runtime.intake import MOST_SAMPLES


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Acknowledgement(_Request):
    author: str
    comment: str | None = None
    cause: str | None = Field(None, description="One of the causes of 40 CFR 60.7.")


class _OnPeriod(_Request):
    start: str
    end: str
    text: str
    author: str


class NewComment(_OnPeriod):
    cause: str | None = Field(None, description="One of the causes of 40 CFR 60.7.")
    output: str | None = None


class NewCorrection(_OnPeriod):
    kind: Literal["invalid", "maintenance", "unit_off"]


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
    "properties": {"samples": {"type": "array", "maxItems": MOST_SAMPLES, "items": _SAMPLE}},
}
# Samples are checked by `Intake`, which knows the model's inputs.
SAMPLES_BODY: dict[str, Any] = {
    "requestBody": {"required": True, "content": {"application/json": {"schema": _SAMPLES}}}
}
