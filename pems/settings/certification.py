"""The [certification] and [qa] tables of `unit.toml`."""

from datetime import timedelta
from typing import Literal

from pydantic import Field

from pems.settings.values import Duration, File, Positive, Section


class Certification(Section):
    purpose: Literal["compliance", "excess"] | None = None
    edition: Literal[2009, 2023] = 2023
    target: str | None = None
    key_parameter: str | None = None
    max_load: Positive | None = None
    response_time: Duration = timedelta(0)
    noise_sd: Positive | None = None
    process_cannot_vary: str | None = None
    strict_waivers: bool = False
    fuels_trained: bool = False
    envelope_from_test: bool = False
    limits: dict[str, float] = Field(default_factory=dict)


class QualityAssurance(Section):
    history: File | None = None
    mid_year_option: bool = True
    notice: Duration = timedelta(days=30)
