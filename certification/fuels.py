"""Fuels as plants name them, and their F-factors."""

import re

from certification.method19 import F_FACTORS

# The first that fits is the fuel.
_NAMES = {
    "propane": r"propane|lpg|prp",
    "butane": r"butane",
    "natural gas": r"(?:pipeline )?(?:(?:nat(?:ural)? ?)?gas|n ?g)(?: pipeline)?|png|nng|lng|methane",
    "oil": (
        r"(?:(?:no|number) )?(?:[1-6] )?(?:(?:distillate|residual|light|heavy|crude|diesel) )?(?:fuel )?oil"
        r"(?: (?:no |number )?[1-6])?|distillate|residual|diesel(?: fuel)?|dsl|ulsd|kerosene|[lh]fo"
    ),
    "anthracite": r"anthracite(?: coal)?",
    "bituminous": r"bituminous(?: coal)?",
    "subbituminous": r"sub ?bituminous(?: coal)?|prb(?: coal)?",
    "lignite": r"lignite(?: coal)?",
    "petroleum coke": r"pet(?:roleum)? ?coke",
    "bark": r"(?:wood )?bark",
    "wood": r"wood(?: residue| waste| chips)?",
}
# Oils share an F-factor, but 40 CFR 60.41b parts them by their nitrogen, and so by their NOx.
_GRADES = {
    "distillate": r"[12]|distillate|light|diesel|dsl|ulsd|kerosene|lfo",
    "residual": r"[4-6]|residual|heavy|crude|hfo",
}
_ONLY = re.compile(r"^100 | (?:fired|firing|only)$")


def canonical_fuel(name: str) -> str:
    """Our name for a fuel that has an F-factor. Any other comes back in lower case.

    >>> canonical_fuel("NG"), canonical_fuel("No. 2 fuel oil"), canonical_fuel("Refinery gas")
    ('natural gas', 'oil', 'refinery gas')
    """
    said = " ".join(_words(name))
    return next((fuel for fuel, pattern in _NAMES.items() if re.fullmatch(pattern, _ONLY.sub("", said))), said)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def is_known_fuel(name: str) -> bool:
    return canonical_fuel(name) in _NAMES


def same_fuel(one: str, other: str) -> bool:
    """An oil whose grade is not named may be of either.

    >>> same_fuel("gas-fired", "NG"), same_fuel("oil", "ULSD"), same_fuel("No. 2 oil", "No. 6 oil")
    (True, True, False)
    """
    words = _words(f"{one} {other}")
    grades = [pattern for pattern in _GRADES.values() if any(re.fullmatch(pattern, word) for word in words)]
    return canonical_fuel(one) == canonical_fuel(other) and (len(grades) < 2 or canonical_fuel(one) != "oil")


def f_factor(fuel: str, diluent: str) -> float | None:
    """Fd for O2 or Fc for CO2, or None for a fuel that the table lacks."""
    return F_FACTORS.get(canonical_fuel(fuel), {}).get(diluent)
