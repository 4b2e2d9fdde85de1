"""Bringing each column to one unit: that of the model or the settings, or else that of the first file."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pydantic import Field

from certification import Finding
from pems.base import names
from pems.base.errors import InputError
from pems.reading.units import Conversion, conversion, exact_conversion, is_known, is_stated, same_units, split_heading
from pems.settings import DataSettings, Settings


class ReadingFor(DataSettings):
    """Reading settings, with the units in which `user` (such as "the model") needs columns. Neither is saved."""

    user: str = Field(default="", exclude=True)
    needs: dict[str, str] = Field(default_factory=dict, exclude=True)


def for_training(settings: Settings) -> ReadingFor:
    """The reading settings, with each unit that another setting states or assumes for a column."""
    needs = {name: target.units for name, target in settings.targets.items() if target.units}
    for feature in settings.model.features.values():
        if humidity := feature.specific_humidity:
            stated = (feature.temperature_units, "%", feature.pressure_units)
            needs |= {name: units for name, units in zip(humidity, stated, strict=False) if units}
    for derived in settings.derived.values():
        if "multiplier" not in derived.model_fields_set:
            assumed = ((derived.heat_input, "mmBtu/h"), (derived.flow, "dscf/h"))
            needs |= {name: units for name, units in assumed if name}
    return ReadingFor(**settings.data.model_dump(exclude_unset=True), user="the settings", needs=needs)


@dataclass
class Units:
    """The units of the columns read so far, and what was converted to reach them."""

    settings: DataSettings
    of: dict[str, str] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    _first_file: dict[str, str] = field(default_factory=dict)

    def conversion(self, name: str, stated: str | None, source: str) -> Conversion | None:
        """What brings values that `source` states to be in `stated` to the column's one unit, if they are not in it."""
        stated = stated if is_stated(stated) else None
        declared = _named(self.settings.units, name)
        # The setting stands in for units that are absent or that cannot be understood, never for those that can.
        if declared and not (stated and (exact_conversion(stated, declared) or is_known(stated) & is_known(declared))):
            stated, source = declared, "[data] units"
        if not stated:
            return None
        self._first_file.setdefault(name, source)
        wanted, user = self._wanted(name) or (stated, source)
        if is_known(stated) and is_known(wanted):
            remedy = f"Export it in {wanted}, or correct whichever of the two is wrongly stated."
        else:
            remedy = f'If they are one unit, say so with --column-units "{name}={wanted}".'
        change = conversion(name, stated, wanted, source=source, user=user, remedy=remedy)
        self.of.setdefault(name, wanted if change else stated)
        if change:
            message = f"{name!r} is in {stated} in {source}, and was converted to {wanted} ({change}), as in {user}."
            self.findings.append(Finding("units_converted", message))
        return change

    def _wanted(self, name: str) -> tuple[str, str] | None:
        if isinstance(self.settings, ReadingFor) and is_stated(needed := self.settings.needs.get(name)):
            return needed or "", self.settings.user
        if declared := _named(self.settings.units, name):
            return declared, "[data] units"
        if name in self.of:
            return self.of[name], self._first_file[name]
        return (own, "its name") if (own := split_heading(name)[1]) else None


def _named(units: Mapping[str, str], name: str) -> str | None:
    return units[found] if (found := names.find(name, units)) else None


def stated_units(heading: str, written: str | None, where: str) -> str | None:
    """A column's units: as `written` in a row or column of units, or else as its heading has them."""
    headed = split_heading(heading)[1]
    if not (written and is_stated(written)) or (headed and not is_known(written)):
        return headed
    if headed and not same_units(headed, written):
        raise InputError(
            f"{where}: the heading {heading!r} says {headed}, but its units are given as {written}. Correct one."
        )
    return written
