"""The units that one service runs: their files, their names, and the settings that they share."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pems.base.errors import InputError, Problems, some
from pems.base.files import PathLike, existing
from pems.settings import Settings, load_settings, updated
from pems.settings.service import ServiceSettings

MOST_UNITS = 64
# The unit that a thread or task works for, if the service has several. The log names it.
unit_name: ContextVar[str] = ContextVar("unit_name", default="")
# One address and one sign-in serve all units.
_SHARED = ("host", "port", "host_names", "read_token_file", "write_token_file", "users", "tls_certificate", "tls_key")
_ACCESS = ("read_token_file", "write_token_file", "users")


@dataclass(frozen=True)
class UnitFiles:
    """A unit by its settings file. `model` is given only if it was named in place of that file."""

    name: str
    config: Path
    model: Path | None = None

    def load(self) -> tuple[Path, Settings]:
        """The model file and the settings. By default the model and the database are named after the settings."""
        settings, stem = load_settings(self.config), self.config.stem
        db = settings.service.db or self.config.with_name("plant.db" if stem == "unit" else f"{stem}.db")
        model = self.model or settings.service.model or self.config.with_suffix(".pems")
        return model, updated(settings, {"service": {"db": db}})


def names_units(paths: Sequence[PathLike]) -> bool:
    """Whether these are anything but one model file."""
    return len(paths) != 1 or Path(paths[0]).is_dir() or Path(paths[0]).suffix.lower() == ".toml"


def find_units(paths: Sequence[PathLike]) -> list[UnitFiles]:
    """Each path is a settings file, a folder with a `unit.toml`, or a model file with its settings beside it."""
    if not 0 < len(paths) <= MOST_UNITS:
        raise InputError(f"One service runs from 1 to {MOST_UNITS} units, and {len(paths)} are given.")
    problems, units = Problems(), []
    for path in map(Path, paths):
        with problems.gathering():
            units.append(_unit_at(path))
    names, databases = [unit.name.casefold() for unit in units], dict[Path, str]()
    if twice := sorted({unit.name for unit in units if names.count(unit.name.casefold()) > 1}):
        problems.add(f"Two units are named {some(twice)}. Give each its own `name` under [service].")
    for unit in units:
        with suppress(InputError):  # that is the unit's own fault, and stops no other
            db = Path(unit.load()[1].service.db or "").resolve()
            if databases.setdefault(db, unit.name) != unit.name:
                problems.add(
                    f"{databases[db]} and {unit.name} would share {db}. Give each its own `db` under [service]."
                )
    problems.raise_any()
    return units


def _unit_at(path: Path) -> UnitFiles:
    model, config = None, path / "unit.toml" if path.is_dir() else path
    if config.suffix.lower() != ".toml":
        model, beside = existing(path), (path.with_suffix(".toml"), path.with_name("unit.toml"))
        if not (found := [each for each in beside if each.is_file()]):
            raise InputError(
                f"{path} has no {beside[0].name} beside it. Name each unit by its settings file or folder."
            )
        config = found[0]
    config = existing(config).absolute()
    name = config.resolve().parent.name if config.stem == "unit" else config.stem
    with suppress(InputError):
        name = load_settings(config).service.name or name
    return UnitFiles(re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-") or "unit", config, model)


def shared_settings(units: Sequence[UnitFiles], site: PathLike | None, flags: Mapping[str, Any]) -> ServiceSettings:
    """From the site's own file, or else from the units' files, which must then agree.

    A unit's users are never passed over in silence, and a file that cannot be read must not leave the service open.
    """
    stated: dict[str, tuple[Any, PathLike]] = {}
    if site and (tables := load_settings(site).model_fields_set - {"version", "service", "site"}):
        raise InputError(
            f"With several units, {site} is for the [service] that they share. Move [{min(tables)}] to a unit."
        )
    for path in [*filter(None, [site]), *(unit.config for unit in units)]:
        try:
            service = load_settings(path).service
        except InputError as error:
            if site and path != site:
                continue
            raise InputError(
                *error.problems, "It may say who has access, so the service does not go on without it."
            ) from None
        for key in (key for key in _SHARED if key in service.model_fields_set and key not in flags):
            value, source = stated.setdefault(key, (getattr(service, key), path))
            if value != getattr(service, key) and (key in _ACCESS or not site):
                raise InputError(
                    f"{source} and {path} state different service.{key}, and all units share one. State it in one "
                    "file only, such as a site.toml that is given with --config."
                )
    return ServiceSettings.model_validate({key: value for key, (value, _) in stated.items()} | dict(flags))
