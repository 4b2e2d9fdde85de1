"""The [papers] and [ecmps] tables of `unit.toml`. docs/papers.md explains them."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from pems.settings.values import Positive, Section, matching


def _in_words(value: Any) -> Any:
    """TOML reads an unquoted date as a date, and a list of names is as good as a sentence."""
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return ", ".join(value)
    return value.isoformat() if hasattr(value, "isoformat") else value


Statement = Annotated[str, Field(max_length=20_000), BeforeValidator(_in_words), AfterValidator(str.strip)]


class SensorStatements(Section):
    """What the papers say of one input.

    Attributes:
        instrument: What measures it, such as "orifice plate with a differential-pressure transmitter".
        location: Where it is installed, and how it is reached for repair (PS-16 6.1.7).
        calibration: How and how often it is calibrated, and to what tolerance.
    """

    instrument: Statement | None = None
    location: Statement | None = None
    calibration: Statement | None = None


class Papers(Section):
    """What only the applicant knows. `pems document` prints each as it is written, or leaves a marked blank.

    Attributes:
        agency: The agency that receives the papers.
        contact: The name, address, telephone number and e-mail address of whoever answers its questions.
        regulation: The rules and permit conditions under which the PEMS is used.
        fuels: The fuels that the unit may burn.
        controls: The unit's emission controls, or "none".
        data_collection: How the sensors' readings reach the PEMS.
        test_date: The first day of the stack test.
        stack_diameter_inches: The inside diameter at the sampling ports, which sets the traverse points.
        load_control: How the plant will hold each level, and who agrees to it.
        permit_accuracy: The permit's limit on the accuracy of a further output in units such as lb/h.
        operator: Who answers the alarms, by name or title.
        technician: Who calibrates and repairs the sensors.
        manager: Who schedules the audits, keeps the records and sends the reports.
        spare_parts: The spare parts that are kept.
        backups: How often the records are copied, and where to.
        retention: How long the records are kept.
        startup_date: The day of a boiler's initial startup (60.49b(c)).
        heat_input_capacity: A boiler's heat input capacity, in mmBtu/h (60.48b(g)).
        capacity_factor: Its annual capacity factor for the fuels of 60.48b(g).
        staged_combustion: How its combustion air is staged and how that is monitored, or that it is not.
        excess_air: How its excess air is monitored, where no input shows it.
        performance_test: A turbine's performance test under 60.8, and the indicators' values in it (60.4355(a)).
        manufacturer: How the ranges and practices differ from what the manufacturer recommends, and why.
        representative: The designated representative who signs a petition (72.21).
        cems: The certified CEMS that the PEMS was compared with, and its quality assurance meanwhile.
        paired_conditions: The fuel and the operating level in that comparison, if its hours do not name them.
        heat_input_method: How heat input and the diluent are determined (75.48(a)(10)).
        data_system: The data system that makes the records and quarterly reports of Part 75, and the sample attached.
        appendix_b: How each applicable requirement of Part 75's appendix B is met.
        attachments: The field sheets, charts and analyses that are attached to a petition (75.48(a)(11)).
        sensors: For each input, its instrument, location and calibration.
    """

    agency: Statement | None = None
    contact: Statement | None = None
    regulation: Statement | None = None
    fuels: Statement | None = None
    controls: Statement | None = None
    data_collection: Statement | None = None
    test_date: Statement | None = None
    stack_diameter_inches: Annotated[Positive, Field(le=1200)] | None = None
    load_control: Statement | None = None
    permit_accuracy: Statement | None = None
    operator: Statement | None = None
    technician: Statement | None = None
    manager: Statement | None = None
    spare_parts: Statement | None = None
    backups: Statement | None = None
    retention: Statement | None = None
    startup_date: Statement | None = None
    heat_input_capacity: Positive | None = None
    capacity_factor: Statement | None = None
    staged_combustion: Statement | None = None
    excess_air: Statement | None = None
    performance_test: Statement | None = None
    manufacturer: Statement | None = None
    representative: Statement | None = None
    cems: Statement | None = None
    paired_conditions: Statement | None = None
    heat_input_method: Statement | None = None
    data_system: Statement | None = None
    appendix_b: Statement | None = None
    attachments: Statement | None = None
    sensors: dict[str, SensorStatements] = Field(default_factory=dict)


_ID = matching(r"[A-Z0-9]{1,3}", 'give up to three capitals or digits, as in the monitoring plan, such as "P01"')


class Ecmps(Section):
    """The unit's names in its monitoring plan at EPA.

    Attributes:
        oris_code: The facility's ORIS code.
        unit_id: The unit's ID, or that of its stack, such as "CS1".
        system_id: The ID of the PEMS, which is a system of type NOXP.
        formula_id: The ID of the formula for the NOx rate, if the plan has one.
        reference_method: The code of the RATAs' reference methods, such as "7E,3A".
    """

    oris_code: Annotated[int, Field(ge=1, le=999_999)] | None = None
    unit_id: Annotated[str, matching(r"[a-zA-Z0-9*#-]{1,6}", "give up to six letters, digits, -, * or #")] | None = None
    system_id: Annotated[str, _ID] | None = None
    formula_id: Annotated[str, _ID] | None = None
    reference_method: Annotated[str, matching(r"\w{1,5}(,\w{1,5})*", 'give a code such as "7E,3A"')] | None = None
