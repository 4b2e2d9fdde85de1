"""Dates and clock times in any usual spelling. Each distinct text is parsed once."""

import re
from collections.abc import Sequence
from datetime import date, timedelta

from pems.reading.formats.cells import MONTHS

DAY = 86_400_000_000
HOUR = DAY // 24
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_EPOCH = date(1970, 1, 1)
_WEEKDAY = r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b"
ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3}
ZONES |= {"ast": -4, "adt": -3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6}
ZONES |= {"pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10, "wet": 0, "west": 1, "msk": 3}
ZONES |= {"sgt": 8, "awst": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "brt": -3}
_CLOCK = re.compile(
    r"(?P<h>\d\d?)(?::(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,:;](?P<f>\d+))?)?)?\s*(?:(?P<half>[ap])(?:\.? ?m\.?|$)|uhr|h)?\s*"
    r"(?P<zone>[a-z]{1,4})?\s*(?:(?P<sign>[+-])(?P<zh>\d\d?)(?::?(?P<zm>\d\d))?)?"
)


class AmbiguousDates(Exception):
    """The dates at `first` and `second` (they may be one) fit different orders of day and month.

    `orders` are those that fit every date.
    """

    def __init__(self, first: int, second: int, orders: Sequence[str] = ()) -> None:
        self.first, self.second, self.orders = first, second, orders


def parse_clock(text: str) -> tuple[int, int | None] | None:
    """Microseconds since midnight, and the zone's offset in microseconds if one is written."""
    match = _CLOCK.fullmatch(text.strip().lower())
    if not match or not (match["m"] or match["half"]) or (match["zone"] and match["zone"] not in ZONES):
        return None
    hour, minute, second = int(match["h"]), int(match["m"] or 0), int(match["s"] or 0)
    if match["half"]:
        if hour > 12 and match["half"] == "a":
            return None
        hour = hour % 12 + 12 * (match["half"] == "p")
    micros = ((hour * 60 + minute) * 60 + second) * 10**6 + round(float(f"0.{match['f'] or 0}") * 10**6)
    if minute > 59 or second > 59 or micros > DAY or int(match["zh"] or 0) > 14:
        return None
    if match["sign"]:
        return micros, int(f"{match['sign']}1") * (int(match["zh"]) * 60 + int(match["zm"] or 0)) * HOUR // 60
    return micros, ZONES[match["zone"]] * HOUR if match["zone"] else None


def range_starts(texts: list[str]) -> list[str]:
    """`06:00-07:00` as 06:00, if all are ranges of one length; otherwise -07:00 is an offset from UTC."""
    ranges = [re.fullmatch(r"\s*((\d\d?):(\d\d)) ?[-–] ?(\d\d?):(\d\d)\s*", text) for text in texts]
    lengths = {((int(r[4]) - int(r[2])) * 60 + int(r[5]) - int(r[3])) % 1440 for r in ranges if r}
    if len(lengths) != 1 or sum(map(bool, ranges)) < 2:
        return texts
    return [found[1] if found else text for found, text in zip(ranges, texts, strict=True)]


def possible_days(text: str) -> dict[str, int]:
    """The days since 1970 that a date could mean, by order of its fields; "" where the order is plain."""
    text = re.sub(
        rf"{_WEEKDAY}|(?<=\d)(?:st|nd|rd|th|t$)|\b(?:at|de|of)\b|[年月日년월일]|г\.", " ", text.strip().lower()
    )
    fields: list[str] = re.findall(r"\d+|[^\W\d_]+", text)
    if len(fields) == 1 and len(fields[0]) == 8:
        fields = [fields[0][:4], fields[0][4:6], fields[0][6:]]
    named = [field for field in fields if not field.isdecimal()]
    if len(fields) != 3 or len(named) > 1 or any(len(field) > 12 for field in fields):
        return {}
    if named:
        month = MONTHS.get(named[0][:4]) or MONTHS.get(named[0][:3]) or 0
        first, last = (field for field in fields if field.isdecimal())
        options = {"": (first, month, last) if len(first) == 4 else (last, month, first)}
    else:
        a, b, c = fields
        options = {"": (a, int(b), c)} if len(a) == 4 else {"dmy": (c, int(b), a), "mdy": (c, int(a), b)}
        if len(a) == 2 == len(c):
            options["ymd"] = (a, int(b), c)
    return {order: day for order, parts in options.items() if (day := _day(*parts)) is not None}


def _day(year: str, month: int, day: str) -> int | None:
    full = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 70 else 1900)
    try:
        return (date(full, month, int(day)) - _EPOCH).days if 1950 <= full < 2200 else None
    except (ValueError, OverflowError):
        return None


def parse_dates(texts: Sequence[str], stated: str | None) -> tuple[list[int | None], str | None]:
    """Days since 1970 for a column's distinct dates, and the order of fields that they all agree on."""
    readings = [possible_days(text) for text in texts]
    open_ = {number: options for number, options in enumerate(readings) if options and "" not in options}
    order = stated or (_agreed_order(texts, open_) if open_ else None)
    return [options.get("", options.get(order or "")) for options in readings], order if open_ else None


def unswapped(texts: Sequence[str], days: Sequence[int | None]) -> list[int | None] | None:
    """Undoes a spreadsheet's reading of dates in the wrong order; None where there is no sign of one.

    It converts 03/04 to the wrong date, and leaves 13/04, which it cannot convert, as text.
    """
    dates = {n: _EPOCH + timedelta(day) for n, day in enumerate(days) if day is not None}
    converted = {n for n in dates if re.match(r"\d{4}-", texts[n])}
    if not converted or any((found.day <= 12) != (n in converted) for n, found in dates.items()):
        return None
    swapped = dates | {n: date(dates[n].year, dates[n].day, dates[n].month) for n in converted}
    breaks = [
        sum(day + timedelta(1) not in found for day in found) for found in ({*dates.values()}, {*swapped.values()})
    ]
    return (
        [(swapped[n] - _EPOCH).days if n in swapped else None for n in range(len(days))]
        if breaks[1] < breaks[0]
        else None
    )


def _agreed_order(texts: Sequence[str], open_: dict[int, dict[str, int]]) -> str:
    orders = [order for order in ORDERS if all(order in options for options in open_.values())]
    first = next(iter(open_))
    if not orders:
        day_first = next((number for number, options in open_.items() if "mdy" not in options), first)
        month_first = next((number for number, options in open_.items() if "dmy" not in options), first)
        raise AmbiguousDates(day_first, month_first)
    if "ymd" in orders and len(orders) > 1:
        # With two-digit years: a year changes less often than a day does.
        span = {o: max(r[o] for r in open_.values()) - min(r[o] for r in open_.values()) for o in orders}
        others = min(span[order] for order in orders[:-1])
        if span["ymd"] < others:
            return "ymd"
        if span["ymd"] > others or "-" not in texts[first]:
            orders.remove("ymd")
    if "dmy" in orders and all(re.search(r"\d\. ?\d+\.", texts[number]) for number in open_):
        return "dmy"  # nobody writes the month first with dots
    differing = [number for number, options in open_.items() if len({options[order] for order in orders}) > 1]
    if differing:
        raise AmbiguousDates(differing[0], differing[0], orders)
    return orders[0]
