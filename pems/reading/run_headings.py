"""Whose a column is, in a runs file that has several outputs side by side."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from certification.units import (
    DILUENTS,
    LB_PER_MMBTU,
    MOLAR_VOLUME,
    PERCENT,
    PPM,
    base_units,
    correction_in,
    gas_named_in,
    one_ppm,
)
from pems.base import names
from pems.reading.units import exact_conversion, same_units

_CORRECTION = re.compile(r"(?i)(?:@|\b(?:at|to)\b)?[\s_]*(\d+(?:\.\d*)?)[\s_]*(?:%|pct|percent)?[\s_]*C?O2\b")
# A column's heading, and its units where they are stated.
Column = tuple[str, str | None]


@dataclass(frozen=True)
class Quantity:
    """An output that a column may be of."""

    name: str
    gas: str | None
    units: str | None


def _plain(text: str) -> str:
    """With no subscripts."""
    return unicodedata.normalize("NFKC", text)


def correction_of(heading: str, written: str | None = None) -> float | None:
    """The percentage of O2 that a column is corrected to, if it says."""
    stated = _CORRECTION.search(_plain(f"{heading} {written or ''}"))
    return float(stated[1]) if stated else None


def uncorrected(heading: str) -> str:
    """`NOx (ppm @ 15 % O2)` is neither oxygen nor a percentage."""
    return _CORRECTION.sub(" ", _plain(heading))


def _spaced(text: str) -> str:
    return f" {' '.join(names.words(uncorrected(text)))} "


def without_names(heading: str, quantities: Iterable[Quantity]) -> str:
    """`RM NOx_rate` is the RM's column, whatever the output is called."""
    said = _spaced(heading)
    fitting = [name for quantity in quantities if (name := _spaced(quantity.name)).strip() and name in said]
    return said.replace(max(fitting, key=len), " ") if fitting else said


def fit(heading: str, written: str | None, quantity: Quantity) -> tuple[int, ...] | None:
    """Greater is better: by the output's own name, then its units, then its gas. None if nothing ties the two.

    `written` is the column's units. A column of the right gas in the wrong units still fits, so that it is refused.
    """
    name, gas = _spaced(quantity.name), gas_named_in(uncorrected(heading))
    named = bool(name.strip()) and name in _spaced(heading)
    own_name = named and name.strip() != (quantity.gas or "").casefold()
    if gas and quantity.gas and gas != quantity.gas and not own_name:
        return None
    units = _units_fit(heading, written, quantity.units)
    if not (named or (gas and gas == quantity.gas) or (written and units > 1)):
        return None
    return len(name) * own_name, units, named, bool(quantity.units and one_ppm(quantity.units, quantity.gas))


def _units_fit(heading: str, written: str | None, units: str | None) -> int:
    """0 for other units, 1 for another correction to a diluent, 2 where none are stated, and more for the same."""
    corrected_alike = correction_of(heading, written) == correction_in(units or "")
    if not (written and units):
        return 2 if corrected_alike else 1
    column, own = base_units(written), base_units(units)
    if column != own and exact_conversion(column, own) is None:
        return 0
    return 1 if not corrected_alike else 4 if column == own or same_units(column, own) else 3


def is_in_units(heading: str, written: str | None, units: str) -> bool:
    """Or in none that are stated."""
    return _units_fit(heading, written, units) > 1


def owner(heading: str, written: str | None, quantities: Iterable[Quantity]) -> Quantity | None:
    """The one output that fits best."""
    fits = {quantity: score for quantity in quantities if (score := fit(heading, written, quantity))}
    best = [quantity for quantity, score in fits.items() if score == max(fits.values())]
    return best[0] if len(best) == 1 else None


def quantity_in(heading: str, written: str | None) -> tuple[str, str] | None:
    """The gas and the units that a heading states, if it states both. A diluent is always in percent."""
    gas, corrected = gas_named_in(uncorrected(heading)), correction_of(heading, written)
    written = written or (PERCENT if gas in DILUENTS else None)
    if not (gas and written):
        return None
    known = (units for units in (PPM, PERCENT, LB_PER_MMBTU, *MOLAR_VOLUME) if same_units(base_units(written), units))
    return gas, next(known, base_units(written)) + ("" if corrected is None else f" @ {corrected:g}% O2")


def is_anonymous(heading: str, written: str | None, quantities: Iterable[Quantity]) -> bool:
    """Whether a column could be of any of these outputs."""
    return not gas_named_in(uncorrected(heading)) and not owner(heading, written, quantities)
