"""The [derived] settings, checked and made into outputs with their own intervals."""

from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from certification import method19
from certification.fuels import canonical_fuel, f_factor as listed_factor
from certification.units import LB_PER_MMBTU, PERCENT, canonical_pollutant, gas_named_in, one_ppm
from envelopes.definition import condition_key
from pems.base import clock
from pems.base.arrays import Floats
from pems.base.errors import InputError, did_you_mean
from pems.development.screening import Pairs
from pems.development.training.intervals import interval_for
from pems.development.training.scoring import decimals_for, score
from pems.modelfile.derived import ByFuel, Derivation, fuel_condition
from pems.modelfile.manifest import DerivedOutput
from pems.settings import Settings
from pems.settings.model import Derived

_MASS_UNITS = ("lb/h", "lb/hr", "lbs/h", "lbs/hr")


def pollutant_of(name: str, settings: Settings) -> str | None:
    stated = settings.targets[name].pollutant if name in settings.targets else None
    return canonical_pollutant(stated) if stated else gas_named_in(name)


def derivation_of(
    name: str, settings: Settings, inputs: Sequence[str], conditions: Mapping[str, Sequence[str]]
) -> Derivation:
    """`conditions` has each condition's allowed values, as far as they are known."""
    stated = settings.derived[name]

    def refuse(problem: str) -> InputError:
        return InputError(f"derived.{name}: {problem}")

    if stated.source not in settings.targets:
        raise refuse(f"the source {stated.source!r} is not a target. {did_you_mean(stated.source, settings.targets)}")
    own_units, gas = settings.targets[stated.source].units or "", pollutant_of(stated.source, settings)
    is_mass, is_corrected = (stated.units or "").lower() in _MASS_UNITS, stated.reference_o2 is not None
    if (stated.units not in (None, own_units)) if is_corrected else not (is_mass or stated.units == LB_PER_MMBTU):
        hint = " A limit in lb/MWh takes either of those rates, with its key power." * ("MW" in (stated.units or ""))
        raise refuse(f'give units = "lb/mmBtu", units = "lb/h", or reference_o2 with no units.{hint}')
    if own_units in (PERCENT, LB_PER_MMBTU, *_MASS_UNITS):
        raise refuse(f"the source must be a pollutant's concentration, and {stated.source} is in {own_units}.")
    if not is_corrected and not (gas in method19.POUNDS_PER_SCF and one_ppm(own_units, gas)):
        raise refuse("the source must be NOx, SO2 or CO in ppm, mg/Nm3 or mg/dscm. State its pollutant and units.")
    if is_mass != (bool(stated.heat_input) + bool(stated.flow)):
        raise refuse("lb/h needs either heat_input or flow, and other units need neither.")
    if stated.flow and (stated.diluent or stated.f_factor or stated.o2_cap):
        raise refuse("a rate from the stack's flow uses no diluent, cap or F-factor. Take them out.")
    for column in filter(None, (stated.heat_input, stated.flow, stated.diluent)):
        if column not in inputs and not (column == stated.diluent and column in settings.targets):
            raise refuse(f"{column!r} must be an input, so that it has an envelope and a daily sensor check. Add it.")
    diluent_gas = None
    if not stated.flow:
        diluent_gas = stated.diluent_gas or pollutant_of(stated.diluent or "", settings)
        if not stated.diluent or diluent_gas not in ("O2", "CO2"):
            raise refuse("name the O2 or CO2 column with diluent, and if its name does not say which, diluent_gas.")
        if stated.diluent in settings.targets and settings.targets[stated.diluent].units != PERCENT:
            raise refuse(f"the diluent {stated.diluent} must be in percent.")
        if diluent_gas == "CO2" and (is_corrected or stated.o2_cap is not None):
            raise refuse("reference_o2 and o2_cap need an O2 diluent.")
    try:
        stated = _for_each_fuel(stated, conditions) if diluent_gas and not is_corrected else stated
        fuels = conditions.get(stated.fuel or "")
        f_factor = _f_factor(stated, diluent_gas, fuels) if diluent_gas and not is_corrected else None
        multiplier = _by_fuel("multiplier", stated.multiplier, fuels)
    except ValueError as error:
        raise refuse(str(error)) from None
    return Derivation(
        source=stated.source,
        gas=gas,
        one_ppm=one_ppm(own_units, gas) or 1.0,
        diluent=stated.diluent,
        diluent_gas=diluent_gas,
        o2_cap=stated.o2_cap,
        reference_o2=stated.reference_o2,
        fuel=None if fuels is None else stated.fuel,
        f_factor=f_factor,
        heat_input=stated.heat_input,
        flow=stated.flow,
        multiplier=multiplier,
    )


def _for_each_fuel(stated: Derived, conditions: Mapping[str, Sequence[str]]) -> Derived:
    """Method 19, 12.3: where the unit may burn several fuels, each row takes the factor of its own."""
    name = stated.fuel if stated.fuel in conditions else fuel_condition(conditions)
    if not name or isinstance(stated.f_factor, dict):
        return stated.model_copy(update={"fuel": name}) if name else stated
    allowed, named = conditions[name], canonical_fuel(stated.fuel or "") if stated.fuel != name else ""
    kinds = {canonical_fuel(fuel) for fuel in allowed}
    if named in kinds:
        own = {fuel: stated.f_factor for fuel in allowed if stated.f_factor and canonical_fuel(fuel) == named}
        return stated.model_copy(update={"fuel": name, "f_factor": own or None})
    if len(kinds) == 1 and (stated.f_factor or (named and not listed_factor(allowed[0], "O2"))):
        return stated
    if named or stated.f_factor:
        example = ", ".join(f'"{fuel}" = N' for fuel in allowed)
        raise ValueError(
            f'{name} may be {" or ".join(allowed)}, and each fuel has its own F-factor. Give fuel = "{name}", with '
            f"f_factor = {{ {example} }} for any that is not the method's."
        )
    return stated.model_copy(update={"fuel": name})


def _f_factor(stated: Derived, diluent_gas: str, fuels: Sequence[str] | None) -> ByFuel:
    given = stated.f_factor
    if fuels is not None and not isinstance(given, float):
        given = {fuel: factor for fuel in fuels if (factor := listed_factor(fuel, diluent_gas))} | (given or {})
    elif not (given := given or listed_factor(stated.fuel or "", diluent_gas)):
        raise ValueError(f"give f_factor, or a fuel: one of {', '.join(method19.F_FACTORS)}, or a condition's name.")
    factors = _by_fuel("f_factor", given, fuels)
    low, high = (6_000, 14_000) if diluent_gas == "O2" else (100, 5_000)
    for factor in factors.values() if isinstance(factors, dict) else [factors]:
        if not low <= factor <= high:
            kind = "Fd, about 9,000 dscf/mmBtu" if diluent_gas == "O2" else "Fc, about 1,000 to 2,000 scf/mmBtu"
            raise ValueError(f"f_factor is {factor:g}, but a {diluent_gas} diluent needs {kind}.")
    return factors


def _by_fuel(key: str, given: ByFuel, fuels: Sequence[str] | None) -> ByFuel:
    if not isinstance(given, dict):
        return given
    if fuels is None:
        raise ValueError(f"{key} is given for each fuel, so fuel must name a condition.")
    factors = {condition_key(fuel): factor for fuel, factor in given.items()}
    if lacking := [fuel for fuel in fuels if fuel not in factors]:
        raise ValueError(f"{key} has no value for {', '.join(lacking)}. Give one for each fuel.")
    return factors


def derived_output(
    name: str,
    how: Derivation,
    settings: Settings,
    pairs: Mapping[str, Pairs],
    unseen: Mapping[str, Floats],
    holdout_start: datetime,
) -> DerivedOutput:
    """Its errors are those of the formula on out-of-time predictions, against the formula on the analysers."""
    inputs, stated = pairs[how.source].inputs, settings.derived[name]
    measured, predicted = {}, {}
    for target in (target for target in (how.source, how.diluent) if target and target in pairs):
        own = pd.DataFrame({"measured": pairs[target].readings, "unseen": unseen[target]}, pairs[target].inputs.index)
        own = own if target == how.source else own[~own.index.duplicated()].reindex(inputs.index)
        measured[target], predicted[target] = own["measured"].to_numpy(), own["unseen"].to_numpy()
    truth, values = how.apply(measured, inputs), how.apply(predicted, inputs)
    both = np.isfinite(truth) & np.isfinite(values)
    if not (held := both & (inputs.index >= holdout_start)).any():
        raise InputError(
            f"derived.{name} cannot be computed for any of the last rows: {how.formula}. Check that the diluent is in "
            "percent and is logged at the same times as the source."
        )
    step = (clock.usual_step(inputs.index) or clock.HOUR) / clock.HOUR
    return DerivedOutput(
        units="lb/h" if how.flow or how.heat_input else stated.units or settings.targets[how.source].units or "",
        span=stated.span,
        standard=stated.standard,
        decimals=decimals_for(truth[both]),
        interval=interval_for(truth[both], values[both], 1.0, step, step * held.sum()),
        derivation=how,
        holdout=score(truth[held], values[held]),
    )
