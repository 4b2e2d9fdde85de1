"""Fuels as plants name them, and their F-factors."""

import re

from certification.method19 import F_FACTORS

# The first that fits is the fuel.
_NAMES = {
    "propane": r"propane|lpg|prp",
    "butane": r"butane",
    "natural gas": r"(?:pipeline )?(?:nat(?:ural)? ?)?gas|p?ng|nng|lng|methane",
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


def canonical_fuel(name: str) -> str:
    """Our name for a fuel that has an F-factor. Any other comes back in lower case.

    >>> canonical_fuel("NG"), canonical_fuel("No. 2 fuel oil"), canonical_fuel("Refinery gas")
    ('natural gas', 'oil', 'refinery gas')
    """
    said = " ".join(re.findall(r"[^\W_]+", name.casefold()))
    return next((fuel for fuel, pattern in _NAMES.items() if re.fullmatch(pattern, said)), said)


def f_factor(fuel: str, diluent: str) -> float | None:
    """Fd for O2 or Fc for CO2, or None for a fuel that the table lacks."""
    return F_FACTORS.get(canonical_fuel(fuel), {}).get(diluent)
