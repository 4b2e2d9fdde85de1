"""What was tested and under which options: from keywords, else the settings, else the model."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypedDict

from certification import Finding, OptionsError, ps16
from certification.qa.credit import CORRECTION_UNCONFIRMED
from certification.units import (
    base_units,
    canonical_pollutant,
    canonical_units,
    correction_in,
    gas_named_in,
)
from pems.base import names
from pems.base.errors import InputError, did_you_mean
from pems.base.files import PathLike
from pems.reading import DataLike
from pems.reading.run_headings import Quantity, correction_of
from pems.reading.runs import RunsFile, is_load
from pems.reading.units import conversion, same_units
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


def quantities(model: "Model | None", settings: Settings) -> dict[str, Quantity]:
    """Each output as a heading would describe it: one that is corrected to an O2 level says so in its units."""

    def described(name: str, gas: str | None, units: str | None, reference_o2: float | None = None) -> Quantity:
        units = units and canonical_units(units)
        if units and reference_o2 is not None and correction_in(units) is None:
            units += f" @ {reference_o2:g}% O2"
        return Quantity(name, canonical_pollutant(gas) if gas else gas_named_in(name), units)

    if model:
        levels = {name: own.derivation.reference_o2 for name, own in model.manifest.derived.items()}
        return {
            name: described(name, own.pollutant, own.units, levels.get(name)) for name, own in model.outputs.items()
        }
    found = {name: described(name, own.pollutant, own.units) for name, own in settings.targets.items()}
    for name, derived in settings.derived.items():
        if source := found.get(derived.source):
            found[name] = described(name, source.gas, derived.units or source.units, derived.reference_o2)
    return found


def options_for(target: str | None, model: "Model | None", settings: Settings, stated: Stated) -> ps16.Options:
    """Keywords come before the settings, and the settings before the model."""
    configured = settings.targets.get(names.find(target or "", settings.targets) or "", Target())
    frozen, output = model.outputs[target] if model and target else None, quantities(model, settings).get(target or "")
    derived = settings.derived.get(target or "") if output and not model else None
    if derived and output:
        configured = Target(units=output.units, pollutant=output.gas, span=derived.span, standard=derived.standard)

    def choose(key: str) -> Any:
        values = (stated.get(key), getattr(configured, key), getattr(frozen, key, None))
        return next((value for value in values if value is not None), None)

    units, pollutant, test = choose("units"), choose("pollutant") or gas_named_in(target or ""), settings.certification
    if units is None:
        raise InputError("The units are not stated. Give --units, such as ppm, lb/mmBtu or percent.")
    if frozen and output and output.units:
        if not any(spell_one_unit(units, own) for own in (frozen.units, output.units)):
            raise InputError(f"The model predicts {target} in {output.units}, not {units}. Give the runs in those.")
        units = output.units
    if frozen and frozen.pollutant and canonical_pollutant(pollutant or "") != frozen.pollutant:
        raise InputError(
            f"The model's {target} is {frozen.pollutant}, not {pollutant}. Correct --pollutant or --target."
        )
    load = model.manifest.operation.load if model else settings.operation.load
    key = test.key_parameter
    if key and (is_load(key) or names.key(key) == names.key(load or "")):
        key = None
    return ps16.Options(
        units=units,
        purpose=test.purpose or "compliance",
        edition=test.edition,
        pollutant=pollutant,
        span=choose("span"),
        standard=choose("standard"),
        max_load=None if key else test.max_load,
        noise_sd=test.noise_sd,
        process_cannot_vary=test.process_cannot_vary,
        fuels_trained=test.fuels_trained,
        key_parameter=key,
        strict_waivers=test.strict_waivers,
        overrides=test.limits,
        sampling=test.sampling,
        normal_level=test.normal_level,
    )


def spell_one_unit(one: str, other: str) -> bool:
    """Values corrected to a diluent are another quantity than those that are not (3.6)."""
    alike = canonical_units(one).casefold() == canonical_units(other).casefold()
    return alike or (same_units(one, other) and correction_in(one) == correction_in(other))


def with_gas_of(file: RunsFile, options: ps16.Options) -> ps16.Options:
    """Where only the headings name the gas, it is theirs, so that a test of CO is never credited to NOx."""
    if len(file.gases) > 1:
        raise InputError(f"{file.name} compares {' with '.join(sorted(file.gases))}. Give the values of one gas.")
    try:
        return replace(options, pollutant=options.pollutant or next(iter(file.gases), None))
    except OptionsError as error:
        raise InputError(*(f"{file.name}: {problem}" for problem in error.problems)) from None


def with_correction_of(file: RunsFile, options: ps16.Options) -> ps16.Options:
    """Where only the headings name a correction it is theirs, so that it never vouches for uncorrected values."""
    levels = {correction_of(written) for written in file.written.values()} - {None}
    if len(levels) != 1 or not options.one_ppm or correction_in(options.units) is not None:
        return options
    to_co2 = any("CO2" in written.upper() for written in file.written.values())
    return replace(options, units=f"{options.units} @ {levels.pop():g}% {'CO2' if to_co2 else 'O2'}")


def in_tested_units(file: RunsFile, options: ps16.Options, by_model: bool) -> RunsFile:
    """The runs, converted where the file states other units and the conversion is exact; else they are refused.

    In the wrong units a bad PEMS can pass: 0.3 lb/mmBtu read as ppm is well within 2 ppm.
    """
    if other := sorted(file.units - {options.units, base_units(options.units)}):
        raise InputError(
            f"{file.name} gives its values in {' and '.join(other)}, not {options.units}. Correct --units or the file."
        )
    runs, findings, user = file.runs, list(file.findings), "the model" if by_model else "this test"
    if len(file.written) == 2:
        conversion("pems", file.written["pems"], file.written["rm"], source=file.name, user="its RM column")
    for role, written in file.written.items():
        if convert := conversion(role, written, options.units, source=file.name, user=user):
            values: list[dict[str, Any]] = [{role: (v := getattr(run, role)) and float(convert(v))} for run in runs]
            runs = tuple(replace(run, **value) for run, value in zip(runs, values, strict=True))
            message = f"The {role.upper()} values were converted from {written} to {options.units} ({convert})."
            findings.append(Finding("units_converted", message))
        elif by_model and role == "rm" and correction_in(written) is not None and correction_in(options.units) is None:
            message = (
                f"The RM values are in {written}, but the model's units, {options.units}, name no correction. Confirm "
                "that both are on one basis."
            )
            findings.append(Finding(CORRECTION_UNCONFIRMED, message, "PS-16 8.2.7"))
    return replace(file, runs=runs, findings=tuple(findings))
