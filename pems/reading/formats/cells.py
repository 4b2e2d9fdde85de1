"""What a single cell looks like, and the words that historians and spreadsheets put in place of values."""

import re
from collections.abc import Collection
from functools import lru_cache
from typing import Literal

from pems.base.names import key, words
from pems.reading.units import is_known

Kind = Literal["empty", "number", "time", "status", "text"]

MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan ene janv gen jän", "feb fév fev févr", "mar mär mrz mrt", "apr avr abr", "may mai mei mag",
            "jun juin giu", "jul juil lug", "aug aoû aou ago", "sep set", "oct okt ott out", "nov", "dec dez déc dic",
        ),
        start=1,
    )
    for name in names.split()
}  # fmt: skip
_MONTH = rf"(?:{'|'.join(MONTHS)})[^\W\d]*\.?"
DATE = re.compile(
    rf"(?<![\d.,])(?:\d{{4}}([-/.])\d\d?\1\d\d?|\d\d?([-/.]) ?\d\d?\2 ?(?:\d{{4}}|\d\d))(?![\d,])"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH}[-/ ,]*\d\d|{_MONTH}[-/ ]\d\d?(?:st|nd|rd|th)?[-/, ]+\d\d"
    rf"|\d{{4}}[-/ ]{_MONTH}[-/ ]\d|(?:19|20)\d{{6}}[T_ ]\d\d:?\d\d|\d{{4}}年",
    re.IGNORECASE,
)
CLOCK = re.compile(r"(?<![\d:])\d\d?:\d\d(?!\d)|^\d\d? ?[ap]m$", re.IGNORECASE)
_NUMBER = re.compile(r"['(]?(?:[+\-−] *)?[.,]?\d[\d.,'’ \u00a0\u202f]*(?:[eE][+-]?\d+)?[)%-]?")

BLANKS = frozenset(
    {
        *("", "-", "--", "---", "–", "—", ".", "?", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "<na>"),
        *("\\n", "(null)", "nat", "inf", "-inf", "infinity", "-infinity", "n/v", "k.a."),
    }
)
STATUSES = frozenset(
    {
        *("bad", "bad data", "bad input", "bad total", "bad value", "bad quality", "no data", "no sample"),
        *("no result", "shutdown", "intf shut", "comm fail", "calc failed", "calc off", "pt created", "configure"),
        *("scan off", "arc off-line", "not connect", "out of serv", "under range", "over range", "doubtful"),
        *("i/o timeout", "unit down", "failed", "error", "err", "invalid", "missing", "offline", "timeout"),
        *("no good data", "no value", "no events found.", "tag not found", "questionable", "uncertain", "suspect"),
        *("stale", "cal", "calibration", "maint", "maintenance", "overflow", "underflow", "out of range", "ooc"),
        *("burnout", "over", "+over", "-over", "under", "ovld", "overrange", "underrange", "nodata", "no_data"),
    }
)
# In a column of words these may be the unit's mode.
ALSO_MODES = frozenset(
    {"shutdown", "unit down", "offline", "failed", "none", "cal", "calibration", "maint", "maintenance", "ooc"}
)

_TIME_WORDS = {"time", "timestamp", "datetime", "date", "stamp", "ts", "epoch", "zeit", "datum", "uhrzeit"}
_TIME_WORDS |= {"zeitstempel", "fecha", "hora", "heure", "horodatage", "tijd", "dt", "utc"}
_IDENTIFIER = re.compile(
    r"(?:unit|facility|plant|boiler|turbine|engine|asset|site|orispl|stack|station|serial|device|batch|lot|sample)"
    r"(?: ?(?:id|name|code|no|nr|number))?|id|identifier|\w+ id|associated stacks"
)
_TOTALS = re.compile(
    r"(?:grand |sub ?|daily |monthly |level |run |test |low |mid |high )?"
    r"(?:totals?|sum(?:me|mary)?|averages?|avg|means?|median|min(?:imum)?|max(?:imum)?|count|"
    r"st(?:an)?d(?:ard)?\.? ?dev\w*"
    r"|gesamt|mittelwert|moyenne|promedio|relative accuracy|confidence coefficient)\b"
)
_UNITS = re.compile(
    r"[(\[].*[)\]]|.*[°%/³²].*|units?|deg ?[cfk]|[cfkvas1-]|[kmg]?w[eht]?|[km]?pa[ag]?|hpa|m?bar[ag]?|psi[agd]?"
    r"|pp[mb]v?d?|pct|percent|rpm|hz|[km]?scf[hm]|gpm|k?pph|tph|in(?:\.| )?(?:h2o|wc|hg)|mm ?(?:h2o|hg)|min"
)


@lru_cache(4096)
def kind(cell: str) -> Kind:
    if cell.replace(".", "", 1).isdecimal():
        return "number"
    text = key(cell)
    if not text:
        return "empty"
    bare = re.sub(r"[a-z]+/[a-z_/]+|\w+ (?:standard|daylight) time", "", text)  # without the name of a zone
    if len(text) < 64 and (DATE.search(text) or CLOCK.search(text)) and len(re.findall(r"[^\W\d]{2,}", bare)) < 4:
        return "time" if re.match(rf"['\d]|(?:[a-z]+\.?,? )?(?:{_MONTH}|\d\d?[-/. ])", text) else "text"
    if _NUMBER.fullmatch(text):
        return "number"
    return "status" if text in BLANKS or is_status(text) else "text"


def is_status(text: str) -> bool:
    """`text` is a `key`. Spreadsheet errors begin with #, and PI's with a bracketed code."""
    return text in STATUSES or bool(re.fullmatch(r"#[^\W\d]+[/!?\w]*|#+|\*+|\?+|\+\+\++|----+|\[-\d+\].*", text))


def is_time_heading(name: str) -> bool:
    return any(word in _TIME_WORDS or word.endswith(("timestamp", "datetime")) for word in words(name))


def is_identifier_heading(name: str) -> bool:
    """`Unit ID`, `Serial No.` or `Boiler`, but not `ID Fan Speed` or `Unit Load`."""
    return bool(_IDENTIFIER.fullmatch(" ".join(words(name))))


def is_code_like(text: str) -> bool:
    """Whether a text such as 1E1 is a number only by chance: a program would write a sign or a decimal mark."""
    return bool(re.fullmatch(r"\d+[eE]\d+", text.strip()))


def are_names(texts: Collection[str]) -> bool:
    """Whether these distinct cells are a few names such as 1E1, 1E2 and 10, whatever their heading."""
    return len(texts) <= 20 and any(map(is_code_like, texts)) and all(text.isalnum() for text in texts)


def is_total_label(cell: str) -> bool:
    return bool(_TOTALS.match(key(cell)))


def is_unit(cell: str) -> bool:
    return bool(_UNITS.fullmatch(key(cell))) or is_known(cell)
