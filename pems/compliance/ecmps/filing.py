"""What the files for ECMPS have in common: the unit's names, its clock, and JSON that keeps a site's own figures."""

import json
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path
from typing import Any

from certification import Finding
from certification.comparing import rounded
from certification.units import LB_PER_MMBTU
from pems.base import clock, names
from pems.base.errors import InputError, did_you_mean
from pems.base.files import PathLike, check_output, write_keeping
from pems.base.results import Shown
from pems.settings import Settings

# The version of the format [unchecked]. A merged file keeps its own.
VERSION = "1.0.0"
NOT_TRIED = Finding(
    "not_tried_with_ecmps",
    "This file follows EPA's formats of October 2024, but has not been tried with EPA's system. Import and evaluate "
    "it in ECMPS, and read every message there, before anything is submitted.",
)


class Verbatim(str):
    """A number as a site's file spells it."""


@dataclass(frozen=True)
class EcmpsFile(Shown):
    """A file for EPA's ECMPS. `content` is the whole of it, and `counts` says what the PEMS put there."""

    kind: str
    content: dict[str, Any] = field(repr=False)
    counts: dict[str, Any]
    findings: tuple[Finding, ...]

    def _summary(self) -> dict[str, Any]:
        return self.to_dict()

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, **self.counts}

    def to_bytes(self) -> bytes:
        return f"{_as_json(self.content)}\n".encode()

    def save(self, path: PathLike) -> Path | None:
        """Write the file, as .json. A different file at `path` is first copied beside it, and the copy returned."""
        check_output(path, (".json",))
        if kept := write_keeping(path, self.to_bytes()):
            warnings.warn(f"{path} held another file, which is kept as {kept}.", stacklevel=2)
        return kept


def _as_json(value: Any, margin: str = "\n") -> str:
    if isinstance(value, Verbatim):
        return value
    if not value or not isinstance(value, dict | list):
        return json.dumps(value, allow_nan=False)
    inner = margin + "  "
    if isinstance(value, list):
        return f"[{','.join(inner + _as_json(item, inner) for item in value)}{margin}]"
    return (
        f"{{{','.join(f'{inner}{json.dumps(key)}: {_as_json(item, inner)}' for key, item in value.items())}{margin}}}"
    )


@dataclass(frozen=True)
class Location:
    oris_code: int
    unit_id: str
    system_id: str

    @classmethod
    def of(cls, settings: Settings) -> "Location":
        own = settings.ecmps
        if own.oris_code and own.unit_id and own.system_id:
            return cls(own.oris_code, own.unit_id, own.system_id)
        lacking = (key for key in ("oris_code", "unit_id", "system_id") if not getattr(own, key))
        remedy = "Copy it from the unit's monitoring plan at EPA into the [ecmps] table of the settings."
        raise InputError(*(f"ecmps.{key} is not stated. {remedy}" for key in lacking))

    @property
    def keys(self) -> dict[str, str | None]:
        """The ID of a common or multiple stack or pipe begins with CS, CP, MS or MP."""
        is_stack = re.fullmatch(r"(?i)[CM][SP].+", self.unit_id)
        return {"stackPipeId": self.unit_id if is_stack else None, "unitId": None if is_stack else self.unit_id}


def nox_output(outputs: Mapping[str, tuple[str | None, str]], named: str | None) -> str:
    """Of outputs with their gas and units: the one that is named, or else the NOx rate, or else the only NOx."""
    if named and not names.find(named, outputs):
        raise InputError(f"There is no output {named!r}. {did_you_mean(named, outputs)}")
    choices: Iterable[str] = [names.find(named, outputs) or ""] if named else outputs
    nox = [name for name in choices if outputs[name][0] in ("NOx", None)]
    best = [name for name in nox if outputs[name][1] == LB_PER_MMBTU] or [n for n in nox if outputs[n][0] or named]
    if len(best) > 1:
        raise InputError(f"{' and '.join(best)} could each be the unit's NOx rate. Name one with --target.")
    if not best:
        raise InputError(
            f"Part 75 takes a PEMS for NOx, and {', '.join(choices)} is not that. If it is, state "
            'targets.NAME.pollutant = "NOx".'
        )
    return best[0]


def standard_time(time: datetime, zone: tzinfo | None) -> datetime:
    """Part 75's clock, which does not change for the summer. Without a zone, the plant clock is taken to be that."""
    local = clock.on_clock(time, zone).to_pydatetime()
    return local.replace(tzinfo=None) - (local.dst() or timedelta(0))


def clock_findings(zone: tzinfo | None) -> list[Finding]:
    if zone is not None and zone.utcoffset(datetime(2000, 1, 1, tzinfo=UTC).replace(tzinfo=None)):
        return []
    message = (
        f"ECMPS wants local standard time, and the plant clock {'is UTC' if zone else 'has no zone'}, so its times "
        "were written as they are. If it keeps any other time, state data.timezone and data.clock."
    )
    return [Finding("clock_taken_as_standard", message, severity="warning" if zone else "note")]


def to_places(value: float | None, places: int) -> float | None:
    """Half away from zero, as EPA rounds. With no places it is a whole number."""
    if value is None or value != value:
        return None
    return float(rounded(value, places)) + 0.0 if places else int(rounded(value, 0))
