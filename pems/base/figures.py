"""Numbers and times as reports print them: rounded half away from zero, with a real minus sign."""

import math
from datetime import datetime

from certification.comparing import equal, places_apart, rounded

NONE = "–"


def fixed(value: float | None, places: int = 2) -> str:
    """
    >>> fixed(2.675), fixed(-1234.5, 0), fixed(None)
    ('2.68', '−1,235', '–')
    """
    if value is None or not math.isfinite(value):
        return NONE
    return f"{rounded(value, places):,.{max(places, 0)}f}".replace("-", "−")


def places_for(value: float | None, digits: int = 4) -> int:
    """The decimal places that show this many significant digits."""
    if not value or not math.isfinite(value):
        return digits - 1
    return max(0, digits - 1 - math.floor(math.log10(abs(value))))


def figure(value: float | None, digits: int = 4) -> str:
    """
    >>> figure(0.0123456), figure(98765.4), figure(3e-9)
    ('0.01235', '98,765', '3.000e−09')
    """
    if value and math.isfinite(value) and not 1e-5 <= abs(value) < 1e12:
        return f"{value:.{digits - 1}e}".replace("-", "−")
    return fixed(value, places_for(value, digits))


def stated(value: float | None) -> str:
    """A number that someone gave, with no zeros added.

    >>> stated(200.0), stated(0.035)
    ('200', '0.035')
    """
    return NONE if value is None else f"{value:,.10g}".replace("-", "−")


def share(value: float | None, places: int = 1) -> str:
    """A share from 0 to 1, in percent."""
    return percent(None if value is None else 100 * value, places)


def signed_share(value: float | None, places: int = 1) -> str:
    """As `share`, with a plus sign where it is above zero."""
    return "+" * (value is not None and value > 0) + share(value, places)


def percent(value: float | None, places: int = 2) -> str:
    return NONE if fixed(value) == NONE else f"{fixed(value, places)}\N{NO-BREAK SPACE}%"


def when(time: datetime | None) -> str:
    """The wall-clock reading. The report names the clock once."""
    return NONE if time is None else time.strftime("%Y-%m-%d %H:%M:%S" if time.second else "%Y-%m-%d %H:%M")


def against(value: float | None, limit: float | None, places: int) -> int:
    """Enough decimal places that a value beside its limit does not print as the limit itself.

    >>> against(10.003, 10, 2), against(9.5, 10, 2), against(10, 10, 2)
    (3, 2, 2)
    """
    if value is None or limit is None or equal(value, limit):
        return places
    return places_apart(value, limit, places)


def clock_of(first: datetime, last: datetime) -> str:
    """The clock that a period's times are on: both offsets, if it changed in between."""
    return " and ".join(dict.fromkeys(str(time.tzname()) for time in (first, last) if time.tzinfo)) or "plant clock"
