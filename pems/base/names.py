"""Matching the names that users give to the names in their files."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping

from pems.base.errors import InputError, did_you_mean

_INVISIBLE = dict.fromkeys(map(ord, "\0\ufeff\u200b\u200e\u200f"))


def tidy(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).translate(_INVISIBLE).split())


def key(name: str) -> str:
    """Names that differ only in case, padding or Unicode form are one name."""
    return unicodedata.normalize("NFKC", tidy(name)).casefold()


def words(name: str) -> list[str]:
    """The words of a heading, without any units in brackets: `RunStart (CST)` gives run, start."""
    name = re.sub(r"[(\[].*?[)\]]", " ", name)
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name).casefold())


def find(name: str, among: Iterable[str]) -> str | None:
    """The exact name if it is there, else the only one that matches but for case and padding."""
    alike = [other for other in among if key(other) == key(name)]
    return name if name in alike else alike[0] if len(alike) == 1 else None


def split_list(texts: Iterable[str], known: Collection[str]) -> list[str]:
    """Names from comma-separated lists, keeping whole any known name that has commas in it."""
    keys = {key(name).replace(", ", ",") for name in known}
    names = []
    for text in texts:
        parts = text.split(",")
        while parts:
            joined = (",".join(parts[:n]) for n in range(len(parts), 1, -1))
            name = next((name for name in joined if key(name).replace(", ", ",") in keys), parts[0])
            parts = parts[name.count(",") + 1 :]
            if name.strip():
                names.append(name.strip())
    return names


class Naming:
    """Gives each column of each file its one name, and remembers what there was to choose from."""

    def __init__(self, aliases: Mapping[str, str], wanted: Collection[str], everything: bool) -> None:
        self._aliases = aliases
        self._everything = everything
        self._first_spelling: dict[str, str] = {}
        self._seen: dict[str, None] = {}
        self.wanted = wanted

    def choose(self, headings: Collection[str]) -> dict[str, str]:
        """The headings to read among these, each with the name that it goes by."""
        names = {heading: heading for heading in headings}
        aliased = {found: alias for alias, heading in self._aliases.items() if (found := find(heading, headings))}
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
            name = find(wanted, by_name)
            if heading := by_name[name] if name else find(wanted, headings):
                if heading in chosen:
                    raise InputError(
                        f"{chosen[heading]!r} and {wanted!r} name one column. Spell it one way throughout."
                    )
                chosen[heading] = wanted
        if not self._everything:
            return chosen
        alike = Counter(map(key, names.values()))
        for heading, name in names.items():
            if alike[key(name)] == 1:
                names[heading] = self._first_spelling.setdefault(key(name), name)
        return names | chosen

    def not_found(self, name: str, where: str) -> str:
        heading = self._aliases.get(name, name)
        alias = f", which the alias {name!r} names" if name in self._aliases else ""
        return f"{where} has no column {heading!r}{alias}. {did_you_mean(heading, self._seen)}"
