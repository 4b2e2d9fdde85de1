"""Every key of `unit.toml`. docs/settings.md explains them."""

from datetime import timedelta
from typing import Literal

from pydantic import Field

from pems.settings.data import DataSettings, Operation, Screening
from pems.settings.model import Derived, EnvelopeSettings, ModelSettings, Target, Tracking, TrainingFiles
from pems.settings.sensors import SensorSettings
from pems.settings.service import EmissionLimit, ServiceSettings
from pems.settings.values import Duration, File, Positive, Section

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

    def over(self, earlier: "Site | None") -> "Site":
        """What is stated here, laid over what a model or a record holds."""
        return earlier.model_copy(update=self.model_dump(exclude_defaults=True)) if earlier else self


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


class QualityAssurance(Section):
    history: File | None = None
    mid_year_option: bool = True
    notice: Duration = timedelta(days=30)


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
    qa: QualityAssurance = Field(default_factory=QualityAssurance)
    derived: dict[str, Derived] = Field(default_factory=dict)
    tracking: Tracking = Field(default_factory=Tracking)
    training: TrainingFiles = Field(default_factory=TrainingFiles)
    sensors: SensorSettings = Field(default_factory=SensorSettings)
    limits: dict[str, EmissionLimit] = Field(default_factory=dict)
    service: ServiceSettings = Field(default_factory=ServiceSettings)
