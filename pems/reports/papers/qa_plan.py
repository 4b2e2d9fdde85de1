"""The quality assurance plan of PS-16 9, 40 CFR 60.4345(e) and 63.8(d)."""

from certification.qa.operation import QUARTER_OPERATING_HOURS
from pems.base.figures import stated
from pems.reports import qa
from pems.reports.papers import common, design
from pems.reports.papers.dossier import Dossier
from pems.reports.papers.paper import Paper, Part, Requirement
from pems.reports.render.document import Block, Cell, Facts, Heading, Items, Paragraph, Table
from pems.reports.sensors.daily_checks import daily_check_blocks
from pems.reports.sensors.design import design_blocks


def write(dossier: Dossier) -> Paper:
    parts = (
        _scope(dossier),
        _responsibilities(dossier),
        _daily(dossier),
        _calibration(dossier),
        _maintenance(dossier),
        _audits(dossier),
        _recertification(dossier),
        Part(
            "Corrective action",
            [corrective_table(dossier)],
            [Requirement("63.8(d)(2)(vi)", "Have a programme of corrective action for a malfunction")],
        ),
        _records(dossier),
        *_standing(dossier),
        common.signatures(dossier),
    )
    title = "PEMS quality assurance plan"
    return Paper("qa-plan", title, dossier.site, common.heading(dossier), parts, dossier.notices)


def _scope(dossier: Dossier) -> Part:
    text = (
        "This plan says how the data of the unit's predictive emission monitoring system (PEMS) are kept "
        f"quality-assured under 40 CFR 60, Appendix B, PS-16, {dossier.rule.title}. Where 40 CFR 60.4345(e) or "
        "63.8(d) applies to the unit, it is also the written plan that they ask for. It is kept on site for as long "
        "as the unit is subject to those rules, and each superseded version for five years after its revision."
    )
    meets = [
        Requirement("PS-16 9.0", "Have a QA plan"),
        Requirement("63.8(d)(3)", "Keep the written procedures, and their earlier versions"),
    ]
    return Part("Scope", [Paragraph(text), *common.unit_blocks(dossier)], meets)


def schedule_table(dossier: Dossier) -> Table:
    """9.1."""
    rows = [
        ["Envelope check", "Every value", "Inside its range", "The PEMS"],
        ["Sensor evaluation", "Daily", "No defective sensor", "The PEMS"],
        ["Known-answer check", "Daily", "The frozen answers", "The PEMS"],
        ["Review of alarms and daily checks", "Each operating day", "Each alarm acknowledged", "Operator"],
        ["Sensor calibration", "At least as its manufacturer recommends", "The sensor's tolerance", "Technician"],
        ["Relative accuracy audit (RAA)", "Each quarter with no RATA", "PS-16 13.5", "Auditor"],
        ["Relative accuracy test audit (RATA)", "Yearly", "PS-16 13.1", "Auditor"],
        ["Sensor alert test", "After each training", "Each fault raises an alert", "Manager"],
    ]
    return Table(["Activity", "When", "Acceptance", "By"], rows, "wwwl")


def _responsibilities(dossier: Dossier) -> Part:
    duties = {
        "papers.operator": ("Operator", "Answers each alarm, and records its cause and what was done."),
        "papers.technician": ("Technician", "Checks, calibrates, repairs and replaces the sensors."),
        "site.tester": ("Auditor", "Makes the audits and the certification tests."),
        "papers.manager": ("Manager", "Books the audits, keeps this plan and the records, and sends the reports."),
    }
    rows: list[list[Cell]] = [[role, dossier.said(key), duty] for key, (role, duty) in duties.items()]
    blocks: list[Block] = [Table(["Role", "Who", "Duties"], rows, "lww"), schedule_table(dossier)]
    meets = [Requirement("PS-16 9.1", "Conduct the ongoing QA tests")]
    return Part("Who does what, and when", blocks, meets)


def _daily(dossier: Dossier) -> Part:
    drift = (
        "A PEMS has no zero and span to adjust. A drift in a sensor is found by the sensor evaluation and put right "
        "by calibrating that sensor. A drift in the unit's emissions is found by the audits. No output is ever "
        "adjusted, except by the bias factor of a certification test."
    )
    blocks: list[Block] = [
        Paragraph("The PEMS makes three checks by itself. It records each result, and raises an alarm on a failure."),
        common.daily_checks(dossier.model),
        Paragraph(common.notification(dossier)),
        Paragraph(drift),
        design.reconciliation(dossier),
    ]
    if dossier.model:
        blocks += [Heading("What the sensor evaluation can see", "6.1.8"), *design_blocks(dossier.model)]
    meets = [
        Requirement("PS-16 9.2", "Check the integrity of each input at least daily"),
        Requirement("63.8(d)(2)(ii)", "Determine and adjust the calibration drift"),
    ]
    return Part("Daily checks", blocks, meets)


def _calibration(dossier: Dossier) -> Part:
    text = (
        "The PEMS as a whole is calibrated by its training, and proved by its certification test. Each sensor, "
        "including each fuel flowmeter, watt meter, steam flow meter and pressure or temperature device, is to be "
        "installed, calibrated, maintained and operated by its manufacturer's instructions. The reading and the "
        "reference value of each check are entered in the PEMS as a spot check."
    )
    meets = [
        Requirement("PS-16 6.1.7", "Calibrate each sensor at least as its manufacturer recommends"),
        Requirement("60.4345(e)", "Cover the fuel flowmeters and the other meters in the QA plan"),
        Requirement("63.8(d)(2)(i)", "Describe the initial and later calibrations"),
    ]
    return Part("Calibration", [Paragraph(text), *common.sensors_blocks(dossier, "instrument", "calibration")], meets)


def _maintenance(dossier: Dossier) -> Part:
    text = (
        "Work on a sensor while the unit operates is entered in the PEMS as maintenance, and the values of that time "
        "are not used."
    )
    blocks: list[Block] = [Facts(dossier.statements("site.sensor_maintenance", "papers.spare_parts")), Paragraph(text)]
    meets = [Requirement("63.8(d)(2)(iii)", "Describe the preventive maintenance, and the spare parts")]
    return Part("Preventive maintenance", blocks, meets)


def _audits(dossier: Dossier) -> Part:
    rule, settings = dossier.rule, dossier.settings.qa
    raa = (
        f"An RAA is made in each calendar quarter that has {QUARTER_OPERATING_HOURS} or more operating hours and no "
        f"RATA. It is at least {rule.runs_needed('raa')} runs of {stated(rule.run_minutes('raa'))} minutes, against "
        "a reference method or a portable analyser that meets ASTM D6522-00. Its result is (mean PEMS − mean RM) / "
        "mean RM × 100."
    )
    if settings.mid_year_option:
        raa += (
            " Once a year's RAAs and the RATA after them have all been passed, one mid-year RAA takes the place of "
            "the quarterly ones. Any failure brings those back."
        )
    normal = f", which is the {level} one" if (level := dossier.settings.certification.normal_level) else ""
    rata = (
        f"A RATA is made at least once in every four calendar quarters, at the normal operating level{normal}. It is "
        "at least "
        f"{rule.runs_needed('rata')} runs of {stated(rule.run_minutes('rata'))} minutes against the reference method, "
        f"and up to {stated(rule.limits.rejected_runs)} further runs may be rejected."
    )
    general = (
        "Each audit tests the PEMS as it was certified, with no tuning beforehand. Every audit is recorded in the QA "
        f"history, whether it passes or not. The PEMS raises an alarm {common.length_of(settings.notice)} before one "
        "is due."
    )
    blocks: list[Block] = [
        Paragraph(general),
        Facts(dossier.statements("site.reference_method", "site.measurement_location")),
        *(Heading("Relative accuracy audit", "9.3, 13.5"), Paragraph(raa), common.limits_table(dossier, audit=True)),
        *(Heading("Relative accuracy test audit", "9.4, 13.1"), Paragraph(rata), common.limits_table(dossier)),
    ]
    meets = [
        Requirement("PS-16 9.3", "Make quarterly relative accuracy audits"),
        Requirement("PS-16 9.4", "Make a yearly relative accuracy test audit"),
        Requirement("63.8(d)(2)(v)", "Describe the accuracy audits, with their sampling and analysis"),
    ]
    return Part("Audits", blocks, meets)


def _recertification(dossier: Dossier) -> Part:
    causes = [
        "An RAA or a RATA is failed.",
        "A change could significantly change the emission rate: ageing, a modification of the process, a new "
        "operating mode or fuel, or a change to the emission controls.",
        "The model is trained again, or its envelope is widened. The new model is not used before it has passed.",
    ]
    text = (
        f"After a failure or such a change, the test is completed within {common.RECERTIFY_WITHIN}. If it finds that "
        "the PEMS reads low, its bias factor multiplies every later value, from the next clock hour."
    )
    blocks: list[Block] = [Paragraph("The whole certification test is repeated in each of these cases."), Items(causes)]
    meets = [Requirement("PS-16 8.5", "Recertify after a failed audit or a significant change")]
    return Part("Recertification", [*blocks, Paragraph(text)], meets)


def corrective_table(dossier: Dossier, lost: str | None = None) -> Table:
    rows = [
        [
            "An input is outside its envelope",
            "Not quality-assured while it is outside",
            "Return the unit to the envelope, or have the sensor checked. Record the cause.",
            "Operator",
        ],
        [
            "An input is missing, or no data arrive",
            "Not quality-assured until it is back",
            "Restore the signal or the link. Send any readings that the historian kept meanwhile.",
            "Technician",
        ],
        [
            "A sensor is defective",
            "Not quality-assured while the fault lasts",
            "Check it against a reference, and calibrate, repair or replace it. Enter the check.",
            "Technician",
        ],
        ["A sensor has an advisory", "Valid", "Check it at the next opportunity.", "Technician"],
        ["A sensor is replaced", "Valid", f"Record the replacement. {design.replacement(dossier)}", "Manager"],
        [
            "The known-answer check fails",
            "Not quality-assured until it passes",
            "Restore the certified model file and the software, or move them to another computer.",
            "Manager",
        ],
        [
            "An audit is failed",
            "Not quality-assured from its last run until a certification test is passed",
            "Check the sensors and the audit's own calibrations. Train again if the unit has changed, and recertify.",
            "Manager",
        ],
        ["An audit is overdue", "Not quality-assured until it is passed", "Make the audit.", "Manager"],
    ]
    caption = f"An operating hour without quality-assured data {lost or 'is reported as monitor downtime'}."
    if not lost and any(limit.parameters for limit in dossier.limits.values()):
        caption += " But an indicator that is only outside its range is judged as an excess emission (60.4380(c))."
    return Table(["Event", "The data", "Action", "By"], rows, "wwwl", caption)


def records_blocks(dossier: Dossier) -> list[Block]:
    rows = [
        ["Each sample's inputs, outputs and status, and each hourly average", "The plant database"],
        ["Each day's sensor evaluation and known-answer check", "The plant database"],
        ["Alarms, causes, corrective actions, spot checks and maintenance periods", "The plant database"],
        ["Every model file and certificate that was in force", "The plant database"],
        ["Certification tests, audits, replaced sensors and changes to the process", "The QA history"],
    ]
    text = (
        "The database is one SQLite file, from which any period can be exported as a table. The QA history is one "
        "JSON file. Nothing in either is changed or deleted: a mistake is withdrawn by a further entry, and a chain "
        "of hashes shows any alteration."
    )
    kept = Facts(dossier.statements("papers.retention", "papers.backups"))
    return [Table(["Record", "Kept in"], rows, "wl"), Paragraph(text), kept]


def _records(dossier: Dossier) -> Part:
    reports = (
        "The report of excess emissions and monitor performance (40 CFR 60.7(c)) is made from these records, and "
        "gives each period's cause and corrective action. It is sent within 30 days of the end of each reporting "
        "period."
    )
    blocks: list[Block] = [
        *common.collection_blocks(dossier),
        Heading("What is kept"),
        *records_blocks(dossier),
        Paragraph(reports),
    ]
    meets = [Requirement("63.8(d)(2)(iv)", "Describe the recording of data, the calculations and the reporting")]
    return Part("Records and reports", blocks, meets)


def _standing(dossier: Dossier) -> list[Part]:
    if not (status := dossier.status):
        return []
    blocks: list[Block] = [
        *common.certification_blocks(dossier),
        *(Heading("What is due"), qa.due_table(status)),
        *common.history_blocks(dossier),
        *([Heading("Daily checks so far"), *daily_check_blocks(dossier.daily_checks)] if dossier.database else ()),
    ]
    return [Part("Present standing", blocks)]
