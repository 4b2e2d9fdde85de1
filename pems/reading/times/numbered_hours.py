"""Hours that are numbered within their day, of which the days of a clock change have 23 and 25."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from pems.base.arrays import Ints
from pems.base.errors import InputError
from pems.reading.formats.table import Table
from pems.reading.times.dates import DAY, HOUR
from pems.reading.times.wall_clock import NONE, Stamps

_MONTHS_OF_SPRING = (3, 4, 9, 10)


def counted_instants(
    table: Table, position: int, stamps: Stamps, rows: Ints, zone: tzinfo | None, mark_ends: bool
) -> Ints:
    """The instants of the rows whose number counts hours since midnight and is not the clock's; NONE for the rest."""
    found = np.full(len(rows), NONE)
    if stamps.midnight is None or ((stamps.wall - stamps.midnight) % HOUR).any():
        return found
    hours = (stamps.wall - stamps.midnight) // HOUR - mark_ends
    midnights, day = np.unique(stamps.midnight, return_inverse=True)
    last = pd.Series(hours).groupby(day).max().to_numpy()
    starts, ends = (_localized(times, zone) for times in (midnights, midnights + DAY))
    lengths, dates = (ends - starts) // HOUR, pd.DatetimeIndex(midnights.view("datetime64[us]"))
    # A file may close every day with its hour 24 as well as open it with hour 0.
    closing = bool(2 * np.count_nonzero(last == 24) > len(last) > 1 and 0 in hours)
    if (extra := (last >= 24 + closing) & (last >= lengths)).any():
        row = rows[np.argmax(extra[day] & (hours >= 24))]
        remedy = "Correct it" if zone and zone.utcoffset(None) is None else "Give --timezone, such as America/Chicago"
        raise InputError(
            f"{table.at(row, position)}: this day has a 25th hour, as only the day on which the clocks go back has. "
            f"{remedy}. Leaving the row out would put the hours before it an hour late."
        )
    short = (last == 22) & (np.bincount(day, hours == 2) > 0)
    if zone is None:
        if (short := short & (dates.day_of_week == 6) & dates.month.isin(_MONTHS_OF_SPRING))[:-1].any():
            message = (
                f"{dates[short][0]:%Y-%m-%d} has 23 hours, as when the clocks go forward. If they did, its later "
                "hours stand an hour early: state the zone with --timezone."
            )
            table.note("clock_change", message, "warning")
        return found
    for one in np.flatnonzero(lengths != 24).tolist():
        own = np.flatnonzero(day == one)
        counts = hours[own]
        if lengths[one] == 23 and 1 not in counts and 2 in counts:
            # The hour that ends as the clocks leap to 03:00 is called hour 3.
            counts = counts - (counts >= 2)
        elif not (short[one] if lengths[one] == 23 else last[one] == 24 and not closing):
            continue
        elif lengths[one] == 25 and 0 < (place := int(counts.argmax())) < len(own) - 1 and counts[place - 1] < 3:
            # Hour 25 stands where the repeated hour is, and the others go by the clock.
            counts = np.where(counts == 24, counts[place - 1] + 1, counts + (counts > counts[place - 1]))
        found[own] = starts[one] + (counts + mark_ends) * HOUR
        message = f"{dates[one]:%Y-%m-%d} has {lengths[one]} hours, which were counted from its midnight."
        table.note("hours_counted", message)
    return found


def _localized(wall: Ints, zone: tzinfo | None) -> Ints:
    index = pd.DatetimeIndex(wall.view("datetime64[us]"))
    return np.asarray(index.tz_localize(zone, ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward").asi8)
