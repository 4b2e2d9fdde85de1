"""Units of measure: whether two spellings are one unit, and the exact conversion between two that are not.

General unit libraries do not know a plant's spellings (KPPH, DEGF, inWC, ppmvd @ 15% O2), and would convert between
units that only look alike, such as psig and psia. Factors are the defined ones, kept as fractions.
"""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import TypeVar

import numpy as np

from pems.base.arrays import Floats
from pems.base.errors import InputError

_Value = TypeVar("_Value", float, Floats)

_POUND, _FOOT, _GRAVITY = Fraction("0.45359237"), Fraction("0.3048"), Fraction("9.80665")
_BTU, _MM_MERCURY = Fraction("1055.05585262"), Fraction("133.322387415")
_POWER = "energy /time"
# Each kind of quantity has its units' spellings, in lower case and without spaces, with their sizes.
# Kinds that depend on conditions or on custom (normal and standard volumes, tons, Mlb) convert only among themselves.
_SIZES: dict[str, dict[str, Fraction | int | str]] = {
    "time": {"ms": "1e-3", "s|secs?|seconds?": 1, "min|mins|minutes?": 60, "h|hrs?|hours?": 3600, "d|days?": 86400},
    "mass": {
        "[uμ]g": "1e-9", "mg": "1e-6", "g|grams?": "1e-3", "kgs?|kilograms?": 1, "t|tonnes?": 1000,
        "lb[sm]?|pounds?": _POUND, "k(?:lb[sm]?|#)": 1000 * _POUND,
    },
    "length": {"mm": "0.001", "cm": "0.01", "m|met(?:er|re)s?": 1, "in|inch(?:es)?": "0.0254", "ft|feet": _FOOT},
    "volume": {"a?m3": 1, "l|lit(?:er|re)s?": "0.001", "ft3|a?cf|cuft": _FOOT**3},
    "normal volume": {r"nm3|m3n|m3\(n\)|ncm": 1, "knm3": 1000},
    "standard volume": {"sm3|d?scm": 1, "ksm3": 1000},
    "standard feet": {"d?scf|sft3": 1, "hscf|100scf": 100, "kscf": 1000, "mmscf": 10**6},
    "Mscf": {"ms?cf": 1},
    "Mlb": {"mlbs?": 1},
    "tons": {"tons?": 1},
    "gallons": {"gal|gallons?|usgal": 1, "kgal": 1000},
    "energy": {
        "j": 1, "kj": 10**3, "mj": 10**6, "gj": 10**9, "kwh": 36 * 10**5, "mwh": 36 * 10**8,
        "btu": _BTU, "kbtu": 10**3 * _BTU, "mmbtu|10e?6btu|millionbtu": 10**6 * _BTU,
    },
    _POWER: {"w|watts?": 1, "kw|kilowatts?": 10**3, "mw|megawatts?": 10**6, "gw": 10**9},
    "pressure": {
        "pa|pascals?": 1, "hpa|mbar|mb|millibars?|hectopascals?": 100, "kpa|kilopascals?": 1000, "bars?": 10**5,
        "mpa|megapascals?": 10**6, "atm": 101325, "psi": _POUND * _GRAVITY * 144 / _FOOT**2,
        "mm(?:h2o|w[cgs])": _GRAVITY, "(?:in|inch|inches)(?:h2o|w[cg]|water)|iw[cg]": _GRAVITY * Fraction("25.4"),
        "mmhg": _MM_MERCURY, "(?:in|inch|inches)hg": _MM_MERCURY * Fraction("25.4"), "kgfcm2": _GRAVITY * 10**4,
    },
    "share": {"%|pct|percent|prozent": "0.01", "ppm": "1e-6", "ppb": "1e-9", "fraction|frac": 1},
    "speed of rotation": {"rpm": 1},
    "frequency": {"hz|hertz": 1},
    "current": {"a|amps?|amperes?": 1, "ma": "0.001", "ka": 1000},
    "voltage": {"v|volts?": 1, "mv": "0.001", "kv": 1000},
    "reactive power": {"kvars?": 1, "mvars?": 1000},
    "angle": {"°|degs?|degrees?": 1},
}  # fmt: skip
# The size of a degree and the temperature of the scale's zero, in kelvins.
_TEMPERATURES = {
    "c|cel|celsius|centigrade": (Fraction(1), Fraction("273.15")),
    "f|fah|fahrenheit": (Fraction(5, 9), Fraction("459.67") * 5 / 9),
    "k|kelvins?": (Fraction(1), Fraction(0)),
    "r|rankine": (Fraction(5, 9), Fraction(0)),
}
_DEGREE = r"(?:[°o˚?\ufffd*]|deg(?:rees?|s)?|grad|grd)?"
_PER = {"s": "s", "m": "min", "h": "h", "d": "d"}
_SHORT_FORMS = (
    (r"^(k|m|mm|h)?((?:d?s|a)?cf)([smhd])$", lambda m: f"{m[1] or ''}{m[2]}/{_PER[m[3]]}"),
    (r"^(k?)pp([hs])$", lambda m: f"{m[1]}lb/{m[2]}"),
    (r"^([gl])p([smhd])$", lambda m: f"{'gal' if m[1] == 'g' else 'l'}/{_PER[m[2]]}"),
    (r"^tph$", "ton/h"),
    (r"^(mmbtu|btu)h$", r"\1/h"),
    (r"^(?:r|rev|u|1)/min$|^min-1$", "rpm"),
    (r"^lbf?/in2", "psi"),
    (r"^kgf?/cm2", "kgfcm2"),
    (r"^#(?=/)", "lb"),
    (r"^(?:\"|'')(?=h2o|w[cg]|hg)", "in"),
)
# What a spelling may add to a unit: the aspect that it settles, the unit without it, and what it says.
_QUALIFIERS = (
    ("reference", r"(.*(?:pa|bar|psi|cm2|hg))\(?(?:a|abs|absolute)\)?", "absolute"),
    ("reference", r"(.*(?:pa|bar|psi|cm2|hg))\(?(?:g|ga|gauge|ü)\)?", "gauge"),
    ("reference", r"(.*(?:pa|bar|psi))\(?(?:d|diff)\)?", "difference"),
    ("moisture", r"(pp[mb]v?)(?:dv?|db)", "dry"),
    ("moisture", r"(pp[mb]v)w", "wet"),
    ("moisture", r"(.+?)\(?dry\)?", "dry"),
    ("moisture", r"(.+?)\(?wet\)?", "wet"),
    ("basis", r"(pp[mb])\(?v\)?|(%)\(?(?:by)?(?:v|vol|volume|v/v)\)?|vol-?(%)", "volume"),
    ("basis", r"(pp[mb])w|(%)(?:wt|w/w)|wt-?(%)", "mass"),
    ("subject", r"(%)(?:rh|rf)|rh(%)", "humidity"),
    ("subject", r"(%)(?:open|o2|co2)|(ppm)(?:nox|co|so2)", ""),
    ("output", r"([kmg]w)\(?(?:e|el)\)?", "electric"),
    ("output", r"([kmg]w)\(?(?:t|th)\)?", "thermal"),
)
_CORRECTION = re.compile(r"\(?(?:@|at|corr[a-z]*to)(\d+(?:\.\d+)?)%?(c?o2)?\)?$")
_NOTHING = {"", "-", "--", "?", "1", "na", "n/a", "none", "null", "nan", "unit", "units", "unitless", "eu"}
# Spellings that one plant uses for one unit, though neither converts to a third on that ground.
_LOOSELY = (
    *(("t/h", "ton/h"), ("mg/m3", "mg/Nm3"), ("mg/m3", "mg/dscm"), ("klb/h", "Mlb/h"), ("kscf/h", "Mscf/h")),
    ("mmBtu", "mmBtu/h"),  # as EPA's hourly files head their heat input
)
_DIFFERENCE = re.compile(r"(?i:delta|diff(?!us)|spread|approach|Δ|(?<![a-z])(?:dt|rise|drop)(?![a-z]))|(?<=[a-z])Rise")


@dataclass(frozen=True)
class _Unit:
    kind: frozenset[tuple[str, int]]
    size: Fraction
    zero: Fraction = Fraction(0)
    qualifiers: frozenset[tuple[str, str]] = frozenset()
    known: bool = True


@dataclass(frozen=True)
class Conversion:
    """A value in the wanted units is `scale` times the stated one, plus `offset`. Call it on a number or an array."""

    scale: Fraction = Fraction(1)
    offset: Fraction = Fraction(0)

    def __call__(self, values: _Value) -> _Value:
        if not self.offset:
            return values / float(1 / self.scale) if self.scale < 1 else values * float(self.scale)
        # Rounded, so that 20 °C is 68 °F exactly and float noise never takes a value past a limit.
        return np.round(values * float(self.scale) + float(self.offset), 10)

    def __str__(self) -> str:
        shift = f"{'+' if self.offset > 0 else '−'} {abs(float(self.offset)):.6g}" if self.offset else ""
        return f"× {float(self.scale):.6g} {shift}".strip() if self.scale != 1 else shift


def _key(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("Â", "").replace("˚", "°"))
    text = re.sub(r"\bMg(?= ?/ ?(?:hr?|d|day|s|min)\b)", "t", text).casefold().strip()  # megagrams, not milligrams
    if re.fullmatch(r"\([^()]*\)|\[[^\[\]]*\]", text):
        text = text[1:-1]
    text = re.sub(r"[ _]per[ _]", "/", text).replace(" of ", "").replace("−", "-")
    text = re.sub(r"[ ·*.]([a-z]+)\^?-(\d)\b", lambda m: f"/{m[1]}{m[2].strip('1')}", text)  # kg h-1, mg m-3
    return re.sub(r"[\s_^·,]|\*\*|\.(?!\d)", "", text)


def _simple(key: str) -> _Unit:
    for kind, sizes in _SIZES.items():
        for spellings, size in sizes.items():
            if re.fullmatch(spellings, key):
                powers = {("energy", 1), ("time", -1)} if kind == _POWER else {(kind, 1)}
                return _Unit(frozenset(powers), Fraction(size))
    return _Unit(frozenset({(key, 1)}), Fraction(1), known=False)


@lru_cache(1024)
def _parse(text: str) -> _Unit:
    key, qualifiers = _key(text).removeprefix("δ"), set()  # Δ°C is a difference of temperatures
    for spellings, (size, zero) in _TEMPERATURES.items():
        if re.fullmatch(f"{_DEGREE}(?:{spellings})°?", key):
            return _Unit(frozenset({("temperature", 1)}), size, zero)
    if (corrected := _CORRECTION.search(key)) and corrected.start():
        qualifiers.add(("correction", f"{float(corrected[1]):g} {corrected[2] or 'o2'}"))
        key = key[: corrected.start()]
    for short, long in _SHORT_FORMS:
        key = re.sub(short, long, key)
    for aspect, pattern, says in _QUALIFIERS:
        if found := re.fullmatch(pattern, key):
            key = found[found.lastindex or 0]
            qualifiers |= {(aspect, says)} if says else set()
    top, *below = map(_simple, key.split("/"))
    powers, size = Counter(dict(top.kind)), top.size
    for part in below:
        powers.subtract(dict(part.kind))
        size /= part.size
    # A ratio of like quantities, such as g/kg, is not a percentage.
    kind = frozenset((name, power) for name, power in powers.items() if power or not any(powers.values()))
    return _Unit(kind, size, qualifiers=frozenset(qualifiers), known=all(part.known for part in (top, *below)))


def is_stated(text: str | None) -> bool:
    """Whether a cell or property names any unit: `-`, `n/a` and the like do not."""
    return text is not None and _key(text) not in _NOTHING


def is_known(text: str) -> bool:
    """Whether this is a spelling of a unit that can be converted."""
    return len(text) < 40 and _parse(text).known


def same_units(first: str, second: str) -> bool:
    """Whether two spellings name one unit. One may leave out what the other adds, as psi does beside psig.

    >>> same_units("°F", "DEGF"), same_units("KPPH", "klb/hr"), same_units("psig", "psia")
    (True, True, False)
    """
    a, b = _parse(first), _parse(second)
    said = dict(a.qualifiers)
    if any(said.get(aspect, says) != says for aspect, says in b.qualifiers):
        return False
    bare = {replace(unit, qualifiers=frozenset()) for unit in (a, b)}
    return len(bare) == 1 or any(bare == {*map(_parse, pair)} for pair in _LOOSELY)


def exact_conversion(stated: str, wanted: str, name: str = "") -> Conversion | None:
    """The conversion between two units, or None where there is no exact one.

    A temperature whose `name` calls it a difference, a rise or a spread is scaled and not shifted.
    """
    if same_units(stated, wanted):
        return Conversion()
    a, b = _parse(stated), _parse(wanted)
    # Gauge or absolute, and the reference oxygen, must be said of both or of neither.
    differing = Counter(aspect for aspect, _ in a.qualifiers ^ b.qualifiers)
    if a.kind != b.kind or differing.keys() & {"reference", "correction", "subject"} or 2 in differing.values():
        return None
    difference = _DIFFERENCE.search(name) or "Δ" in stated + wanted
    return Conversion(a.size / b.size, Fraction(0) if difference else (a.zero - b.zero) / b.size)


def conversion(
    name: str, stated: str | None, wanted: str | None, *, source: str, user: str, remedy: str = ""
) -> Conversion | None:
    """How to bring a quantity from the units that its source states to those that its user has.

    Args:
        name: The column or tag, for the message.
        stated: Its units in the source, in any spelling; None or empty if the source states none.
        wanted: The units that its user has; None or empty if there are none.
        source: What states the first units, such as a file's name or "the OPC UA server".
        user: What has the second, such as "the model".
        remedy: The message's last sentence. By default it asks for the values in the wanted units.

    Returns:
        None if the values need no change: the units are one, or either is not stated.

    Raises:
        InputError: No exact conversion exists. The message names both units.

    >>> conversion("Ambient", "°C", "deg F", source="plant.csv", user="the model")(20.0).item()
    68.0
    """
    if not (stated and wanted and is_stated(stated) and is_stated(wanted)):
        return None
    found = exact_conversion(stated, wanted, name)
    if found is None:
        raise InputError(
            f"{name!r} is in {stated} in {source}, but in {wanted} in {user}, and no exact conversion between them is "
            f"known. {remedy or f'Give it in {wanted}.'}"
        )
    return None if found == Conversion() else found


def split_heading(heading: str) -> tuple[str, str | None]:
    """A heading without the known units at its end, and those units.

    >>> split_heading("Ambient [°C]"), split_heading("NOx_ppm"), split_heading("Fan (A)")
    (('Ambient', '°C'), ('NOx', 'ppm'), ('Fan (A)', None))
    """
    bracketed = re.fullmatch(r"(.*?\S)[\s_]*(?:\((.+)\)|\[(.+)\]|\{(.+)\})", heading)
    units = bracketed[bracketed.lastindex or 0].strip() if bracketed else ""
    # A single letter is as likely to tell twins apart, unless the heading speaks of temperature; (min) is a minimum.
    plain_letter = units == "%" or (units in "CFK" and re.search(r"(?i)temp|^T(?:amb|[ _\d]|$)", heading))
    if bracketed and is_known(units) and (len(units) > 1 or plain_letter) and units.lower() != "min":
        return bracketed[1], units
    # HOBO loggers write `Temp, °F (LGR S/N: 1)`, and Testo's analysers `°C Flue`.
    if (inner := re.fullmatch(r"(.+), (°[CF]|[^\s,]{2,}|%)( \(.*\))", heading)) and is_known(inner[2]):
        return inner[1] + inner[3], inner[2]
    if leading := re.fullmatch(r"(°[CF]|ppm|mbar|hPa) (\w+)", heading):
        return leading[2], leading[1]
    for ending in re.finditer(r"[\s_,]+(?=(\S.*))", heading):
        plain = re.search(r"(?i)[°/]|^%$|^(?:deg ?_?[cfk]|pp[mb]|[km]w$|[khm]pa|psi|m?bar[ag]?$|k?scf|kpph)", ending[1])
        if ending.start() and plain and is_known(ending[1]):
            return heading[: ending.start()], ending[1]
    return heading, None
