"""All that is known of a unit, from which its papers are written, and a blank for each thing that is not."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from certification import Finding, ps16
from envelopes import Envelope
from pems.base import names
from pems.base.errors import InputError, did_you_mean
from pems.base.figures import stated
from pems.compliance.ps16.options import options_for
from pems.compliance.qa.status import Status
from pems.modelfile import Model
from pems.monitoring.assurance import envelope_under
from pems.monitoring.averages import limits_in_force
from pems.monitoring.averages.limits import process_columns
from pems.plant_db.database import Database
from pems.plant_db.logbook.daily_checks import DailyCheck, daily_checks
from pems.records.certificate import Certificate
from pems.reports.papers.paper import Blank
from pems.reports.render.document import Cell
from pems.settings import Settings, Site
from pems.settings.limits import EmissionLimit

# Each statement's label in a paper, and what its blank asks for.
_STATEMENTS = {
    "site.facility": ("Facility", "the facility's name"),
    "site.unit": ("Unit", "the unit's name"),
    "site.location": ("Location", "the facility's address"),
    "site.owner": ("Owner or operator", "the owner or operator"),
    "site.permit": ("Permit", "the permit's number"),
    "site.description": ("The unit", "the kind of unit, and its rating"),
    "site.tester": ("Tester", "the test company, with its address and contact"),
    "site.reference_method": ("Reference methods", "the reference method for each gas"),
    "site.measurement_location": ("Sampling location", "the ports, and their distance from each flow disturbance"),
    "site.ambient_effects": ("Applicant's statement", "the weather expected at the site, and its effect on the unit"),
    "site.data_recorder": ("Data recorder", "the computer or recorder that keeps the PEMS's record"),
    "site.sensor_maintenance": ("Maintenance", "the preventive maintenance of the sensors, and its schedule"),
    "papers.agency": ("Submitted to", "the agency that receives this paper"),
    "papers.contact": ("Contact", "a name, address, telephone number and e-mail address"),
    "papers.regulation": ("Applicable rules", "the rules and permit conditions under which the PEMS is used"),
    "papers.fuels": ("Fuels", "the fuels that the unit may burn"),
    "papers.controls": ("Emission controls", "the unit's emission controls, or none"),
    "papers.data_collection": ("Signal path", "how the sensors' readings reach the PEMS"),
    "papers.test_date": ("First day of the test", "the date of the test"),
    "papers.stack_diameter_inches": ("Inside diameter, inches", "the stack's inside diameter at the ports"),
    "papers.load_control": ("Holding the levels", "how the plant will hold each level, and who agrees to it"),
    "papers.permit_accuracy": ("Limit", "the permit's limit on accuracy, as PS-16 has none in these units"),
    "papers.operator": ("Operator", "who answers the alarms"),
    "papers.technician": ("Technician", "who calibrates and repairs the sensors"),
    "papers.manager": ("Manager", "who schedules audits, keeps records and reports"),
    "papers.spare_parts": ("Spare parts", "the spare parts that are kept"),
    "papers.backups": ("Backups", "how often the records are copied, and where to"),
    "papers.retention": ("Records are kept for", "how long the records are kept"),
    "papers.startup_date": ("Initial startup", "the date of the unit's initial startup"),
    "papers.heat_input_capacity": ("Heat input capacity, mmBtu/h", "the unit's heat input capacity"),
    "papers.capacity_factor": ("Annual capacity factor", "the annual capacity factor for the fuels of 60.48b(g)"),
    "papers.staged_combustion": ("Staged combustion", "how the air is staged and monitored, or that it is not staged"),
    "papers.excess_air": ("Excess air", "how the flue gas O2 level is monitored"),
    "papers.performance_test": ("Performance test", "the test under 60.8, and the indicators' values in it"),
    "papers.manufacturer": ("Manufacturer's advice", "any difference from what the manufacturer recommends, and why"),
    "papers.representative": ("Designated representative", "the designated representative's name and title"),
    "papers.cems": ("The CEMS", "the certified CEMS that was compared, and its quality assurance meanwhile"),
    "papers.paired_conditions": ("Fuel and level", "the fuel and the operating level of the paired hours"),
    "papers.heat_input_method": ("Heat input and diluent", "how heat input and the diluent are determined"),
    "papers.data_system": (
        "Data system",
        "the system that makes the quarterly reports, with a sample that ECMPS accepts",
    ),
    "papers.appendix_b": ("Appendix B", "how each applicable requirement of appendix B is met"),
    "papers.attachments": ("Attachments", "the field sheets, charts and analyses that are attached"),
    "certification.purpose": ("Purpose", "continual compliance, or excess emissions reporting"),
    "certification.max_load": ("Maximum load", "the unit's maximum load"),
    "operation.load": ("Load signal", "the signal that shows the unit's load"),
    "ecmps.oris_code": ("ORIS code", "the facility's ORIS code"),
    "ecmps.unit_id": ("Unit ID", "the unit's ID at EPA"),
    "ecmps.system_id": ("Monitoring system ID", "the PEMS's system ID in the monitoring plan"),
}
_OF_SENSORS = {
    "instrument": "the instrument",
    "location": "the sensor's location and access",
    "calibration": "the method, frequency and tolerance of calibration",
}


def blank(key: str, asks: str) -> Blank:
    return Blank(f"[State {asks}.]", "blank", key, asks)


@dataclass(frozen=True)
class Dossier:
    """`status` is the standing of the unit's tests, if any are known. `database` is a record of this very model."""

    settings: Settings
    model: Model | None
    status: Status | None
    database: Database | None
    notices: tuple[Finding, ...]

    def __post_init__(self) -> None:
        for name in self.settings.papers.sensors:
            if self.inputs and not names.find(name, self.inputs):
                raise InputError(f"papers.sensors.{name} is no input of the PEMS. {did_you_mean(name, self.inputs)}")

    @cached_property
    def site(self) -> Site:
        return self.settings.site.over(self.model.manifest.site if self.model else None)

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.model.inputs if self.model else self.settings.model.inputs

    @property
    def rule(self) -> ps16.Rule:
        return self.settings.certification.rule

    @cached_property
    def outputs(self) -> dict[str, ps16.Options]:
        """Each quantity that the PEMS reports, with the options by which its tests are judged."""
        if not self.model and not self.settings.targets:
            raise InputError("Nothing says what the PEMS predicts. Give --model, or state targets.NAME.units.")
        if lacking := [name for name, own in self.settings.targets.items() if not (own.units or self.model)]:
            raise InputError(*(f"targets.{name}.units is not stated. State it, or give --model." for name in lacking))
        outputs = self.model.outputs if self.model else self.settings.targets
        return {name: options_for(name, self.model, self.settings, {}) for name in outputs}

    @cached_property
    def limits(self) -> dict[str, EmissionLimit]:
        """Only those that are stated: a standard alone does not say over what time the permit averages."""
        stated, model = self.settings.limits, self.model
        if stated and model:
            return limits_in_force(self.settings, model.outputs, model.manifest.input_units, self.envelope)
        return {name: own.model_copy(update={"output": own.output or name}) for name, own in stated.items()}

    @property
    def envelope(self) -> Envelope | None:
        """As it is enforced: a certificate may narrow it to what its test saw."""
        return envelope_under(self.model, self.certificates.values()) if self.model else None

    @cached_property
    def certificates(self) -> dict[str, Certificate]:
        """By output, the latest that has put this very model in service."""
        if not self.status:
            return {}
        timeline, sha256 = self.status.timeline, self.model.sha256 if self.model else None
        periods = ((name, period) for name in self.outputs for period in timeline.periods(name, sha256))
        return {name: own for name, period in periods if (own := timeline.certificate(period))}

    @cached_property
    def daily_checks(self) -> list[DailyCheck]:
        return daily_checks(self.database) if self.database else []

    @property
    def recorded_columns(self) -> set[str]:
        """The signals that the service keeps with each sample."""
        witnesses = self.model.sensor_submodel.design.witnesses if self.model else ()
        for_the_permit = process_columns(self.settings, self.outputs)
        return {*(self.model.required_columns if self.model else self.inputs), *witnesses, *for_the_permit}

    def role_of(self, name: str) -> str | None:
        return self.settings.roles.get(name) or (self.model.manifest.roles.get(name) if self.model else None)

    def frozen(self, paper: str) -> Model:
        if not self.model:
            raise InputError(f"The {paper} is written from the model file. Give it with --model.")
        return self.model

    def said(self, key: str) -> Cell:
        """What the settings state under this key, or else a blank."""
        table, name = key.split(".")
        value: Any = getattr(self.site if table == "site" else getattr(self.settings, table), name)
        text = stated(value) if isinstance(value, float) else str(value or "").strip()
        return text or blank(key, _STATEMENTS[key][1])

    def statements(self, *keys: str) -> list[tuple[str, Cell]]:
        return [(_STATEMENTS[key][0], self.said(key)) for key in keys]

    def of_sensor(self, name: str, what: str) -> Cell:
        sensors = self.settings.papers.sensors
        text = getattr(sensors.get(names.find(name, sensors) or ""), what, None)
        return text or Blank(f"[State the {what}.]", "blank", f"papers.sensors.NAME.{what}", _OF_SENSORS[what], name)
