"""`document`: a paper for the agency, or a file for ECMPS, from the settings, the model and the record."""

from collections.abc import Callable, Mapping
from datetime import date, datetime, timedelta
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

from certification import Finding
from pems.base import progress
from pems.base.errors import InputError, Problems, did_you_mean
from pems.base.files import PathLike
from pems.compliance.ecmps.filing import EcmpsFile, Location, nox_output
from pems.compliance.periodic.period import PeriodLike, parse_period
from pems.compliance.qa.operating_hours import plant_zone
from pems.compliance.qa.status import status
from pems.modelfile import Model, load_model
from pems.monitoring.assurance import certificates_of
from pems.plant_db.database import Database
from pems.plant_db.logbook.daily_checks import daily_checks
from pems.reading import DataLike
from pems.records.certificate import Certificates, load_certificates
from pems.records.history import History, load_history
from pems.records.timeline import Timeline
from pems.settings import Settings

if TYPE_CHECKING:
    from pems.reports.papers.dossier import Dossier
    from pems.reports.papers.paper import Paper

Kind = Literal["protocol", "design", "qa-plan", "monitoring-plan", "petition", "ecmps-qa", "ecmps-emissions"]
KINDS: tuple[str, ...] = get_args(Kind)
# The kinds that each further argument is for, by its flag.
_ONLY_FOR = {
    "--data": ("petition", "ecmps-emissions"),
    "--hours": ("petition",),
    "--target": ("petition", "ecmps-qa", "ecmps-emissions"),
    "--period": ("ecmps-qa", "ecmps-emissions"),
    "--into": ("ecmps-emissions",),
    "--on": KINDS[:5],
}


def document(
    kind: Kind,
    settings: Settings | None = None,
    *,
    model: Model | PathLike | None = None,
    certificates: Certificates = None,
    db: PathLike | None = None,
    data: DataLike | None = None,
    hours: DataLike | None = None,
    evaluation: Mapping[str, Any] | None = None,
    target: str | None = None,
    period: PeriodLike | None = None,
    into: PathLike | None = None,
    on: date | datetime | str | None = None,
) -> "Paper | EcmpsFile":
    """A paper for the agency, or a file for EPA's ECMPS.

    Args:
        kind: "protocol", "design", "qa-plan", "monitoring-plan", "petition", "ecmps-qa" or "ecmps-emissions".
        settings: The unit's settings. What they do not state is a marked blank in a paper.
        model: The model, or its file. By default it is the one that the database last ran.
        certificates: The model's certificates, unless the QA history or the database has them.
        db: The plant database, for what the PEMS has done in service. By default it is the one in the settings.
        data: Plant data for the model. A petition's have the CEMS's values too, unless `hours` has them.
        hours: For a petition, the paired hours. With `data` they need only have the CEMS's values.
        evaluation: Further keywords of `evaluate_part75` for those hours, such as `normal_level`.
        target: The output that a petition or an ECMPS file is for. By default it is the NOx rate.
        period: For ECMPS, such as "2025Q2". By default, every test, or the last quarter that has ended on record.
        into: The quarterly emissions file of the site's data system, into which the PEMS's part is merged.
        on: The day for which a paper gives the standing of the tests. By default it is today.

    Returns:
        A paper, which has its `blanks` and `requirements` and is written by `write_report`; or an ECMPS file, which
        is written by its own `save`.

    Example:
        ```python
        paper = pems.document("qa-plan", "unit.toml", model="unit.pems")
        pems.write_report(paper, "qa-plan.docx")
        ```
    """
    check_kind(kind)
    settings, problems = settings or Settings(), Problems()
    given = {"--data": data, "--hours": hours, "--target": target, "--period": period, "--into": into, "--on": on}
    for flag in (flag for flag, value in given.items() if value is not None and kind not in _ONLY_FOR[flag]):
        problems.add(f"{flag} is for {' and '.join(_ONLY_FOR[flag])}, and not for {kind}. Leave it out.")
    if evaluation and hours is None and data is None:
        problems.add(f"{', '.join(evaluation)} would apply to a petition's paired hours. Give --hours or --data.")
    if kind.startswith("ecmps"):
        with problems.gathering():
            Location.of(settings)
    problems.raise_any()
    if not db and data is None and settings.service.db and settings.service.db.exists():
        db = settings.service.db
    frozen, database = None if model is None else load_model(model), Database(db) if db else None
    if kind == "ecmps-qa":
        return _ecmps_qa(settings, frozen, database, target, period)
    if kind == "ecmps-emissions":
        return _ecmps_emissions(settings, frozen, certificates, database, data, target, period, into)
    dossier = _dossier(settings, frozen, certificates, database, on)
    progress.report(f"Composing the {kind}")
    if kind == "petition":
        return _petition(dossier, data, hours, target, evaluation or {})
    write: Callable[[Dossier], Paper] = import_module(f"pems.reports.papers.{kind.replace('-', '_')}").write
    return write(dossier)


def check_kind(kind: str) -> None:
    if kind not in KINDS:
        raise InputError(f"There is no document {kind!r}. {did_you_mean(str(kind), KINDS)}")


def _history(settings: Settings) -> History | None:
    return load_history(settings.qa.history) if settings.qa.history else None


def _dossier(
    settings: Settings,
    model: Model | None,
    certificates: Certificates,
    database: Database | None,
    on: date | datetime | str | None,
) -> "Dossier":
    from pems.reports.papers.dossier import Dossier

    notices, held = [], certificates_of([model], certificates) if model else load_certificates(certificates)
    if (path := settings.qa.history) and not Path(path).exists():
        # The settings name the history before the first test is recorded in it.
        notices.append(Finding("no_qa_history", f"{path} is not there, so this paper knows of no test."))
        settings = settings.model_copy(update={"qa": settings.qa.model_copy(update={"history": None})})
    if database:
        with database.reading() as queries:
            running = queries.setups[-1].body["model_sha256"]
            model = model or Model(queries.file(running), f"The model in {database.path}")
        if model.sha256 != running:
            message = f"{database.path} is the record of another model, so this paper makes no showing from it."
            notices.append(Finding("record_of_another_model", message))
            database = None
    standing = None
    if settings.qa.history or held or database:
        standing = status(settings, on=on, model=model, certificates=held, db=database.path if database else None)
    return Dossier(settings, model, standing, database, tuple(notices))


def _petition(
    dossier: "Dossier", data: DataLike | None, hours: DataLike | None, target: str | None, evaluation: Mapping[str, Any]
) -> "Paper":
    from pems.compliance.part75 import evaluate_part75
    from pems.compliance.part75.service_record import service_record
    from pems.reports.papers import petition

    settings, test, record = dossier.settings, None, None
    outputs = {name: (own.pollutant, own.units) for name, own in dossier.outputs.items()}
    output = nox_output(outputs, target)
    if hours is not None or data is not None:
        model, units = None if data is None else dossier.model, outputs[output][1]
        test = evaluate_part75(hours, settings, units=units, model=model, data=data, target=output, **evaluation)
    if dossier.database and dossier.database.span:
        record = service_record(dossier.database.path, output, settings, _history(settings))
    return petition.write(dossier, output, test, record)


def _ecmps_qa(
    settings: Settings, model: Model | None, database: Database | None, target: str | None, period: PeriodLike | None
) -> EcmpsFile:
    from pems.compliance.ecmps.qa_file import qa_file
    from pems.monitoring.batch import reading_settings

    if not (history := _history(settings)):
        raise InputError("The tests come from the QA history. Give --history, or state qa.history.")
    known = settings.model_copy(update={"data": reading_settings(model, settings)}) if model else settings
    zone = database.zone if database else plant_zone(known)
    return qa_file(history, settings, zone, target, parse_period(period) if period else None)


def _ecmps_emissions(
    settings: Settings,
    model: Model | None,
    certificates: Certificates,
    database: Database | None,
    data: DataLike | None,
    target: str | None,
    period: PeriodLike | None,
    into: PathLike | None,
) -> EcmpsFile:
    from pems.compliance.ecmps.emissions_file import emissions_file, nox_record
    from pems.compliance.ecmps.site_file import read_site_file
    from pems.compliance.periodic import sources

    quarter, history = _quarter(period) if period else None, _history(settings)
    site = read_site_file(into, Location.of(settings)) if into else None
    if site and quarter and quarter != (site.year, site.quarter):
        raise InputError(f"{into} is of {site.year}Q{site.quarter}, and --period is {period}. Leave out --period.")
    # Availability and substitutes look back up to three years, so the whole record is read.
    if database and data is None:
        source = sources.from_database(database.path, settings, None, history)
    elif model and data is not None and not database:
        source = sources.from_files(model, data, certificates, settings, None, history)
    else:
        raise InputError("Give either the plant database with --db, or --model and --data.")
    record = nox_record(source, Timeline(history, settings, source.certificates, zone=source.start.tz), target)
    if database:
        with database.reading() as queries:
            model = Model(queries.file(queries.setups[-1].body["model_sha256"]), f"The model in {database.path}")
    units = {**(model.manifest.input_units if model else {}), **settings.data.units}.get(record.substitution.load or "")
    return emissions_file(record, settings, quarter, site, daily_checks(database) if database else None, units)


def _quarter(period: PeriodLike) -> tuple[int, int]:
    start, end = parse_period(period)
    last = end - timedelta(days=1)
    if (start.month % 3, start.day, end.day) != (1, 1, 1) or (last.year, last.month) != (start.year, start.month + 2):
        raise InputError("An emissions file is for one calendar quarter. Give --period like 2025Q2.")
    return start.year, last.month // 3
