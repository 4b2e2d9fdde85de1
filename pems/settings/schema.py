"""Every key of `unit.toml`. The manual's reference is made from the docstrings of these classes."""

from typing import Literal

from pydantic import Field

from pems.settings.certification import Certification, QualityAssurance
from pems.settings.data import DataSettings, Operation, Screening
from pems.settings.fuel_use import FuelUse
from pems.settings.limits import EmissionLimit, Substitution
from pems.settings.model import Derived, EnvelopeSettings, ModelSettings, Target, Tracking, TrainingFiles
from pems.settings.papers import Ecmps, Papers
from pems.settings.roles import Role
from pems.settings.sensors import SensorSettings
from pems.settings.service import ServiceSettings
from pems.settings.values import Section

VERSION = 2


class Site(Section):
    """Text for reports; nothing is computed from it. A model keeps what was stated when it was trained.

    Attributes:
        facility: The plant's name, at the head of each report.
        unit: The unit's name, likewise.
        description: What kind of unit it is, likewise.
        location: Where the plant is, likewise.
        owner: The owner or operator, likewise.
        permit: The permit's number, likewise.
        tester: Who made the stack test, at the head of a test report.
        reference_method: The method that the tester used, likewise.
        measurement_location: Where in the stack it was used, likewise.
        ambient_effects: The statement on ambient conditions for PS-16 6.1.4.
        data_recorder: The statement on the data recorder for PS-16 6.1.6.
        sensor_maintenance: The statement on the sensors' maintenance for PS-16 6.1.7.
        simulated: If true, every page says that the data are simulated.
    """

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


class Settings(Section):
    """All that is stated about one unit. Build it with `pems.load_settings`."""

    version: Literal[1, 2] = 1
    site: Site = Field(default_factory=Site)
    data: DataSettings = Field(default_factory=DataSettings)
    operation: Operation = Field(default_factory=Operation)
    targets: dict[str, Target] = Field(default_factory=dict)
    roles: dict[str, Role] = Field(default_factory=dict)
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
    substitution: dict[str, Substitution] = Field(default_factory=dict)
    fuel_use: FuelUse | None = None
    service: ServiceSettings = Field(default_factory=ServiceSettings)
    papers: Papers = Field(default_factory=Papers)
    ecmps: Ecmps = Field(default_factory=Ecmps)
