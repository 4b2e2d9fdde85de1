"""`site_status`: the standing of several units, with one calendar of what is due."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path
from typing import Any

from certification import Finding
from certification.qa import Due
from pems.base.errors import InputError
from pems.base.files import PathLike
from pems.base.results import Shown
from pems.compliance.qa.status import Status, moment, status
from pems.settings import Settings, load_settings, updated


@dataclass(frozen=True)
class UnitDue:
    """One test that is due on one unit, for all the `targets` that need it by that day. The rest is as in `Due`."""

    unit: str
    targets: tuple[str, ...]
    test: str
    by: date | None
    clause: str
    why: str
    opens: date | None
    overdue: bool


@dataclass(frozen=True)
class SiteStatus(Shown):
    """`units` are by name, and `due` is soonest first. `unreadable` has the fault of each unit that has no status."""

    units: dict[str, Status]
    due: tuple[UnitDue, ...]
    unreadable: dict[str, str]
    findings: tuple[Finding, ...]

    @property
    def quality_assured(self) -> bool:
        return not self.unreadable and all(unit.quality_assured for unit in self.units.values())


def settings_of_unit(unit: Settings | PathLike, shared: Settings, changes: Mapping[str, Any]) -> Settings:
    """A file that is no `unit.toml` is a QA history, which is followed under the `shared` settings."""
    if isinstance(unit, Settings) or Path(unit).suffix.lower() == ".toml":
        return load_settings(unit, **changes)
    return updated(updated(shared, changes), {"qa": {"history": unit}})


def site_status(units: Iterable[Settings | PathLike], *, on: date | datetime | str | None = None) -> SiteStatus:
    """The standing of each of several units, and one calendar of the tests that are due on them all.

    Args:
        units: Each unit's settings, `unit.toml` or QA history.
        on: The time to answer for, or a day, meaning its end. By default it is now.

    Returns:
        Each unit's `Status`, and what is `due`. A unit whose files cannot be read is named in `unreadable`, and the
        others are still answered for.
    """
    return status_of_units([units] if isinstance(units, str | Path | Settings) else units, on, Settings(), {})


def status_of_units(
    units: Iterable[Settings | PathLike], on: date | datetime | str | None, shared: Settings, changes: Mapping[str, Any]
) -> SiteStatus:
    moment(on, None)
    found: dict[object, tuple[str, Status]] = {}
    unreadable = {}
    for number, unit in enumerate(units, start=1):
        given = f"Unit {number}" if isinstance(unit, Settings) else str(unit)
        try:
            settings = settings_of_unit(unit, shared, changes)
            # A unit that is given by its history and by its settings too is one unit, and the settings say more.
            key = settings.qa.history.resolve() if settings.qa.history else given
            if key not in found or given.lower().endswith(".toml"):
                found[key] = given, status(settings, on=on)
        except InputError as error:
            unreadable[given] = " ".join(error.problems)
    if not found:
        raise InputError(*unreadable.values() or ["No unit is given. Give each one's unit.toml or QA history."])
    named = _named(list(found.values()))
    findings = [Finding("unit_unreadable", f"{name}: {text}", severity="error") for name, text in unreadable.items()]
    told = Counter(finding for unit in named.values() for finding in unit.findings if finding.severity == "note")
    for name, own in named.items():
        findings += [f if told[f] == len(named) else replace(f, message=f"{name}: {f.message}") for f in own.findings]
    return SiteStatus(named, _calendar(named), unreadable, tuple(dict.fromkeys(findings)))


def _named(units: list[tuple[str, Status]]) -> dict[str, Status]:
    """By the unit's own name, with its facility's if there are several; and by its file where that is not enough."""
    several = len({unit.site.facility for _, unit in units} - {None}) > 1
    names = [", ".join(filter(None, (unit.site.facility if several else None, unit.site.unit))) for _, unit in units]
    return {
        name if name and names.count(name) == 1 else f"{name} ({given})" if name else given: unit
        for name, (given, unit) in zip(names, units, strict=True)
    }


def _calendar(units: Mapping[str, Status]) -> tuple[UnitDue, ...]:
    """A test with no date comes last if the unit's data are good without it, and first if not."""
    targets: dict[tuple[str, Due], list[str]] = {}
    for name, unit in units.items():
        for target, own in unit.targets.items():
            for due in own.due:
                targets.setdefault((name, due), []).append(target)
    calendar = [UnitDue(name, tuple(own), **vars(due)) for (name, due), own in targets.items()]
    return tuple(
        sorted(calendar, key=lambda due: due.by or (date.max if units[due.unit].quality_assured else date.min))
    )
