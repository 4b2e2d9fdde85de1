"""What was tested and under which options: from keywords, else the settings, else the model."""

from typing import TYPE_CHECKING, Any, TypedDict

from certification import Finding, ps16
from certification.units import (
    base_units,
    canonical_pollutant,
    canonical_units,
    gas_named_in,
)
from pems.base import names
from pems.base.errors import InputError, did_you_mean
from pems.base.files import PathLike
from pems.reading import DataLike
from pems.reading.runs import RunsFile
from pems.settings import Settings, Target

if TYPE_CHECKING:
    from pems.modelfile import Model


class Stated(TypedDict, total=False):
    """Keywords that override the settings. With a model, its own units, span and standard are the defaults."""

    model: "Model | PathLike | None"
    data: DataLike | None
    target: str | None
    purpose: str | None
    edition: int | None
    units: str | None
    pollutant: str | None
    span: float | None
    standard: float | None


def tested_target(model: "Model | None", settings: Settings, stated: Stated) -> str | None:
    """Among several, the one that is named, or the only one with the stated units and pollutant."""
    choices, named = model.outputs if model else settings.targets, settings.certification.target
    if named and choices:
        if found := names.find(named, choices):
            return found
        if model or named not in settings.derived:
            raise InputError(f"There is no target {named!r}. {did_you_mean(named, choices)}")
    if named or len(choices) < 2:
        return named or next(iter(choices), None)
    units, gas = stated.get("units"), stated.get("pollutant")
    fitting = [
        name
        for name, choice in choices.items()
        if (not units or canonical_units(units) == choice.units)
        and (not gas or canonical_pollutant(gas) == (choice.pollutant or gas_named_in(name)))
    ]
    if len(fitting) != 1:
        raise InputError(f"There are several targets ({', '.join(choices)}). Say which was tested with --target.")
    return fitting[0]


def options_for(target: str | None, model: "Model | None", settings: Settings, stated: Stated) -> ps16.Options:
    """Keywords come before the settings, and the settings before the model."""
    configured = settings.targets.get(names.find(target or "", settings.targets) or "", Target())
    frozen = model.outputs[target] if model and target else None

    def choose(key: str) -> Any:
        values = (stated.get(key), getattr(configured, key), getattr(frozen, key, None))
        return next((value for value in values if value is not None), None)

    units, pollutant, test = choose("units"), choose("pollutant") or gas_named_in(target or ""), settings.certification
    if units is None:
        raise InputError("The units are not stated. Give --units, such as ppm, lb/mmBtu or percent.")
    if frozen and canonical_units(units).casefold() != frozen.units.casefold():
        raise InputError(
            f"The model predicts {target} in {frozen.units}, not {units}. Give the runs in {frozen.units}."
        )
    if frozen and frozen.pollutant and canonical_pollutant(pollutant or "") != frozen.pollutant:
        raise InputError(
            f"The model's {target} is {frozen.pollutant}, not {pollutant}. Correct --pollutant or --target."
        )
    return ps16.Options(
        units=units,
        purpose=test.purpose or "compliance",
        edition=test.edition,
        pollutant=pollutant,
        span=choose("span"),
        standard=choose("standard"),
        max_load=test.max_load,
        noise_sd=test.noise_sd,
        process_cannot_vary=test.process_cannot_vary,
        fuels_trained=test.fuels_trained,
        overrides=test.limits,
    )


def check_units(file: RunsFile, options: ps16.Options) -> list[Finding]:
    """In the wrong units a bad PEMS can pass: 0.3 lb/mmBtu read as ppm is well within 2 ppm."""
    if other := sorted(file.units - {options.units, base_units(options.units)}):
        raise InputError(
            f"{file.name} gives its values in {' and '.join(other)}, not {options.units}. Correct --units or the file."
        )
    values = [run.rm for run in file.runs if run.rm is not None]
    if options.one_ppm and values and max(values) < 1 and not file.units:
        message = (
            f"Every RM value is under 1 {options.units}, where almost any PEMS passes. "
            "Check that the values are not in lb/mmBtu."
        )
        return [Finding("units_doubtful", message, "PS-16 13.1")]
    return []
