"""Matching the names that users give to the names in their files."""

import re
import unicodedata
from collections.abc import Collection, Iterable

_INVISIBLE = dict.fromkeys(map(ord, "\0\ufeff\u200b\u200e\u200f"))
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}


def tidy(name: str) -> str:
    """Also without the apostrophe that keeps a spreadsheet from running a cell."""
    name = " ".join(unicodedata.normalize("NFC", name).translate(_INVISIBLE).split())
    return name[1:].lstrip() if name[:1] == "'" and name[1:].lstrip().startswith(tuple("=+-@")) else name


def with_units(name: str, units: str | None) -> str:
    """`Load (MW)`, whether or not the name already says so."""
    return name if not units or name.endswith((f"({units})", f"[{units}]")) else f"{name} ({units})"


def key(name: str) -> str:
    """Names that differ only in case, padding or Unicode form are one name."""
    return unicodedata.normalize("NFKC", tidy(name)).casefold()


def words(name: str) -> list[str]:
    """The words of a heading, without any units in brackets: `RunStart (CST)` gives run, start."""
    name = re.sub(r"[(\[].*?[)\]]", " ", name.translate(_FULL_WIDTH))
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
