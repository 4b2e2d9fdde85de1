"""Naming the targets and their units in a few words, as the flags and keywords do."""

from collections.abc import Sequence

from certification.units import DILUENTS, PERCENT, gas_named_in
from pems.base.errors import InputError
from pems.base.names import find
from pems.settings.loading import updated
from pems.settings.schema import Settings


def with_targets(settings: Settings, targets: Sequence[str] | None, units: Sequence[str] | None) -> Settings:
    """Targets that are named replace those in the settings. One left out takes its derived outputs with it."""
    names = [find(name, settings.targets) or name for name in targets or settings.targets]
    pairs = [text.rpartition("=") for given in units or () for text in ([given] if "=" in given else given.split(","))]
    named = {find(name, names) or name: unit for name, _, unit in pairs if name}
    plain = [unit for name, _, unit in pairs if not name]
    rest = [name for name in names if name not in named]
    if unknown := [name for name in named if name not in names]:
        raise InputError(f"--units names {unknown[0]!r}, which is not a target.")
    if len(plain) > 1 and len(plain) != len(rest):
        raise InputError(f"There are {len(rest)} targets and {len(plain)} units. Give one for all, or one for each.")
    named |= dict(zip(rest, plain * len(rest) if len(plain) == 1 else plain, strict=False))
    if len(plain) == 1 and any(gas_named_in(name) not in DILUENTS for name in rest):
        # The pollutants' one unit cannot be meant for O2 or CO2.
        named |= {name: PERCENT for name in rest if gas_named_in(name) in DILUENTS}
    gone = settings.targets.keys() - names
    derived = {name: own for name, own in settings.derived.items() if not gone & {own.source, own.diluent}}
    remaining = {name: own for name, own in settings.targets.items() if name in names}
    kept = settings.model_copy(update={"targets": remaining, "derived": derived})
    return updated(kept, {"targets": {name: {"units": named.get(name)} for name in names}})
