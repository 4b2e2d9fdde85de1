"""Every key of `unit.toml`. docs/settings.md explains them."""

from datetime import timedelta
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from certification.units import canonical_units
from pems.settings.values import Condition, Duration, Encoding, Positive, Section, Separator, Step, Time, Words, Zone

VERSION = 1


class Site(Section):
    """Text for reports; nothing is computed from it."""

    facility: str | None = None
    unit: str | None = None
    description: str | None = None
    location: str | None = None
    owner: str | None = None
    permit: str | None = None
    tester: str | None = None
    reference_method: str | None = None
    measurement_location: str | None = None
    ambient_effects: str | None = None
    data_recorder: str | None = None
    sensor_maintenance: str | None = None
    simulated: bool = False


class DataSettings(Section):
    """How to read plant files. What is not stated is worked out from each file."""

    encoding: Encoding | None = None
    separator: Separator | None = None
    decimal: Literal[".", ","] | None = None
    sheet: Words = ()
    header_row: Annotated[int, Field(ge=1, le=250)] | None = None
    time_column: Words = ()
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    stamps: Literal["start", "end"] | None = None
    timezone: Zone | None = None
    clock: Zone | None = None
    interval: Step | None = None
    start: Time | None = None
    hold: Step | None = None
    resample: Step | None = None
    tag_column: str | None = None
    value_column: str | None = None
    quality_column: str | None = None
    good_quality: Words = ()
    missing_values: Words = ()
    skip_bad_rows: bool = False
    overlap: Literal["first", "last"] | None = None
    aliases: dict[str, str] = Field(default_factory=dict)


class Operation(Section):
    when: Condition | None = None
    load: str | None = None
    startup: Duration = timedelta(minutes=30)
    shutdown: Duration = timedelta(minutes=15)


class Target(Section):
    units: Annotated[str, Field(min_length=1), AfterValidator(canonical_units)] | None = None
    pollutant: str | None = None
    span: Positive | None = None
    standard: Positive | None = None
    lag: Duration | None = None


class ModelSettings(Section):
    inputs: Words = ()
    family: Literal["auto", "linear", "polynomial", "boosting"] = "auto"
    degree: Annotated[int, Field(ge=2, le=3)] = 2
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
    few_inputs_approval: str | None = None


class StatedRange(Section):
    """An end that is left out comes from the development data."""

    low: float | None = None
    high: float | None = None
    basis: Literal["vendor", "engineering", "certification"] | None = None
    reference: str = ""

    @model_validator(mode="after")
    def _low_first(self) -> Self:
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError(f"low ({self.low:g}) is above high ({self.high:g})")
        return self


class EnvelopeSettings(Section):
    ranges: dict[str, StatedRange] = Field(default_factory=dict)
    conditions: dict[str, Words] = Field(default_factory=dict)


class Period(Section):
    start: Time
    end: Time
    reason: str = ""

    @model_validator(mode="after")
    def _start_first(self) -> Self:
        if self.end.replace(tzinfo=None) <= self.start.replace(tzinfo=None):
            raise ValueError("end must come after start; the period is [start, end)")
        return self


class Screening(Section):
    exclude: tuple[Period, ...] = ()
    analyser_ok: Condition | None = None
    keep: tuple[Literal["analyser_zero", "analyser_frozen", "calibration", "outlier"], ...] = ()


class Certification(Section):
    purpose: Literal["compliance", "excess"] | None = None
    edition: Literal[2009, 2023] = 2023
    target: str | None = None
    max_load: Positive | None = None
    response_time: Duration = timedelta(0)
    noise_sd: Positive | None = None
    process_cannot_vary: str | None = None
    fuels_trained: bool = False
    envelope_from_test: bool = False
    limits: dict[str, float] = Field(default_factory=dict)


class Settings(Section):
    """All that is stated about one unit. Build it with `pems.load_settings`."""

    version: Literal[1] = 1
    site: Site = Field(default_factory=Site)
    data: DataSettings = Field(default_factory=DataSettings)
    operation: Operation = Field(default_factory=Operation)
    targets: dict[str, Target] = Field(default_factory=dict)
    model: ModelSettings = Field(default_factory=ModelSettings)
    envelope: EnvelopeSettings = Field(default_factory=EnvelopeSettings)
    screening: Screening = Field(default_factory=Screening)
    certification: Certification = Field(default_factory=Certification)
