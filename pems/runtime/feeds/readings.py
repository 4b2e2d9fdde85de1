"""From a peer's readings to a sample's values, and from results to the units of the peer's tags."""

import math
from collections.abc import Mapping

from pems.base import names
from pems.base.errors import InputError
from pems.monitoring.batch import model_units, reading_settings
from pems.reading.units import Conversion, conversion
from pems.runtime.configurations import Setup
from pems.runtime.feeds.peers import Bad, Peer, Reading, Result, plain_text


class Translator:
    """For one peer and one model. `refused` and `converted` have a sentence for each name that they apply to."""

    def __init__(self, peer: Peer, setup: Setup) -> None:
        model, self._intake, settings = setup.monitor.model, setup.intake, peer.settings
        self.names = dict(self._intake.renamed(tuple(settings.inputs)))
        self.refused: dict[str, str] = {}
        self.converted: dict[str, str] = {}
        self._changes: dict[str, Conversion] = {}
        declared = reading_settings(model, setup.monitor.settings).units
        needs = {name: declared[found] for name in self.names.values() if (found := names.find(name, declared))}
        needs, stated = needs | model_units(model), peer.units | settings.units
        for heading, name in self.names.items():
            self._compare(heading, (stated.get(heading), peer.name), (needs.get(name), "the model"), peer)
        for name, output in model.outputs.items():
            for key in {name, f"{name}_low", f"{name}_high"} & settings.outputs.keys():
                self._compare(key, (output.units, "the model"), (stated.get(key), peer.name), peer)

    def _compare(self, name: str, given: tuple[str | None, str], wanted: tuple[str | None, str], peer: Peer) -> None:
        remedy = f"Correct the tag, or state its true units under `units` in the settings of {peer.name}."
        try:
            change = conversion(name, given[0], wanted[0], source=given[1], user=wanted[1], remedy=remedy)
        except InputError as error:
            self.refused[name] = str(error)
            return
        if change:
            self._changes[name] = change
            self.converted[name] = f"{name!r} is in {given[0]} in {given[1]}, and is converted to {wanted[0]}."

    def usable(self, readings: Mapping[str, Reading]) -> dict[str, Reading]:
        """In the model's units. What could not be recorded becomes `Bad`, so that it costs no other value."""
        return {heading: self._usable(heading, value) for heading, value in readings.items()}

    def _usable(self, heading: str, value: Reading) -> Reading:
        name = self.names.get(heading, heading)
        if isinstance(value, Bad):
            return value
        if heading in self.refused:
            return Bad("its units are not the model's")
        if isinstance(value, str):
            return text if self._intake.takes_text(name, text := plain_text(value)) else Bad("not a number")
        if not math.isfinite(value):
            return Bad(f"it reads {value:g}")
        if change := self._changes.get(heading):
            # Once converted, -9999 would no longer be known for what it is.
            return Bad(f"it reads {value:g}") if self._intake.is_sentinel(name, value) else float(change(value))
        return value

    def outgoing(self, results: Mapping[str, Result]) -> dict[str, Result]:
        return {name: self._outgoing(name, result) for name, result in results.items()}

    def _outgoing(self, name: str, result: Result) -> Result:
        if name in self.refused:
            return Result(None)
        change = self._changes.get(name)
        return Result(float(change(result.number))) if change and result.number is not None else result
