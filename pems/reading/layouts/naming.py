"""The one name by which each column of each file goes."""

from collections import Counter
from collections.abc import Collection, Mapping

from certification.units import gas_named_in
from pems.base.errors import InputError, did_you_mean, some
from pems.base.names import find, key
from pems.reading.units import exact_conversion, split_heading


class Naming:
    """Gives each column of each file its one name, and remembers what there was to choose from."""

    def __init__(self, aliases: Mapping[str, str], wanted: Collection[str], everything: bool) -> None:
        self._aliases = aliases
        self._everything = everything
        self._first_spelling: dict[str, str] = {}
        self._seen: dict[str, None] = {}
        self._read: dict[str, None] = {}
        self.wanted = wanted

    def choose(self, headings: Collection[str]) -> dict[str, str]:
        """The headings to read among these, each with the name that it goes by."""
        names = {heading: heading for heading in headings}
        aliased = {found: alias for alias, heading in self._aliases.items() if (found := find(heading, headings))}
        for alias, heading in self._aliases.items():
            if alias not in aliased.values() and (found := self._in_other_units(heading, headings)):
                aliased.setdefault(found, alias)
        for alias in aliased.values():
            if clash := find(alias, headings):
                names[clash] = f"{clash} (in the file)"
        if "timestamp" in names:
            names["timestamp"] = "timestamp (in the file)"  # that name is the rows' own time
        names |= aliased
        self._seen |= dict.fromkeys(names.values())
        by_name = {name: heading for heading, name in names.items()}
        chosen: dict[str, str] = {}
        for wanted in self.wanted:
            name = find(wanted, by_name) or (not find(wanted, headings) and self._in_other_units(wanted, by_name))
            if found := by_name[name] if name else find(wanted, headings):
                if found in chosen:
                    raise InputError(f"{chosen[found]!r} and {wanted!r} name one column. Spell it one way throughout.")
                chosen[found] = wanted
        if not self._everything:
            return chosen
        alike = Counter(map(key, names.values()))
        for heading, name in names.items():
            if alike[key(name)] == 1:
                names[heading] = self._first_spelling.setdefault(key(name), name)
        earlier = [name for name in self._read if name not in names.values() and name not in chosen.values()]
        for name in earlier:
            if (found := self._in_other_units(name, by_name)) and found not in self._read:
                names[by_name[found]] = name
        self._read |= dict.fromkeys((names | chosen).values())
        return names | chosen

    def _in_other_units(self, name: str, among: Collection[str]) -> str | None:
        """The only name that is this one in units that convert to its own: `Ambient (°C)` for `Ambient (°F)`."""
        stem, units = split_heading(name)
        if not units:
            return None
        taken = {key(other) for other in (*self.wanted, *self._aliases.values())}
        split = {other: split_heading(other) for other in among if key(other).startswith(key(stem))}
        alike = [
            other
            for other, (its_stem, its) in split.items()
            if its and key(its_stem) == key(stem) and key(other) not in taken and exact_conversion(its, units)
        ]
        return alike[0] if len(alike) == 1 else None

    def not_found(self, name: str, where: str) -> str:
        heading = self._aliases.get(name, name)
        alias = f", which the alias {name!r} names" if name in self._aliases else ""
        # CO2 is one letter from O2, and no slip for it.
        gas = gas_named_in(heading)
        alike = [other for other in self._seen if not gas or gas_named_in(other) in (gas, None)]
        hint = did_you_mean(heading, [other for other in alike if gas and gas_named_in(other) == gas] or alike)
        hint = hint if hint.startswith("Did") else f"There are: {some(list(self._seen), 30)}."
        return f"{where} has no column {heading!r}{alias}. {hint}"
