"""Repeating a test that was recorded in format version 2, whose checks of procedure were not today's."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

from certification.ps16.audits import raa_as_stated, rata_as_stated
from certification.ps16.initial import calculate
from certification.ps16.options import Options
from certification.ps16.scrutiny import R
from certification.units import base_units

_CALCULATIONS: dict[str, Callable[..., Any]] = {
    "certification": calculate,
    "rata": rata_as_stated,
    "raa": raa_as_stated,
}


@dataclass(frozen=True, kw_only=True)
class _Version2Options(Options):
    converts_by_runs: ClassVar[bool] = False


def as_version_2(result: R, recorded: R) -> R:
    """Every figure is calculated again from the result's values. What was found of procedure stands as recorded."""
    # Version 2 also called the fuels trained where the model knew only one.
    stated = replace(result.options, fuels_trained=result.options.fuels_trained or recorded.options.fuels_trained)
    # It did not name a correction that only the model or the headings state.
    if base_units(stated.units) == recorded.options.units:
        stated = replace(stated, units=recorded.options.units)
    options = _Version2Options(**{field.name: getattr(stated, field.name) for field in fields(Options)})
    barred = {(run.run, run.start): run.unusable for run in recorded.runs}
    runs = [replace(run, unusable=barred.get((run.run, run.start), run.unusable)) for run in result.runs]
    repeated: R = _with_findings_of(recorded, _CALCULATIONS[result.test](runs, options), stated)
    return repeated


def _with_findings_of(recorded: Any, again: Any, options: Options) -> Any:
    if fuels := getattr(again, "fuels", None):
        each = {name: _with_findings_of(recorded.fuels.get(name, own), own, options) for name, own in fuels.items()}
        again = replace(again, fuels=each)
    invalid = any(finding.severity == "error" for finding in recorded.findings)
    return replace(again, verdict="invalid" if invalid else again.verdict, options=options, findings=recorded.findings)
