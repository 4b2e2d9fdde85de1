"""What a simulated export says beside its values, in places where it is easily missed."""

import pandas as pd
import pytest

from pems import InputError
from pems.reading.units import exact_conversion

TIMES = pd.date_range("2025-03-05", periods=24, freq="12h")


def lines(header, row):
    return "\n".join([header, *(row(number, time) for number, time in enumerate(TIMES))])


@pytest.mark.parametrize("header", ["Time,Load,Load Units,Temp,Temp.EU", "Time,Load,Unit,Temp,Unit"])
def test_units_in_a_column_beside_their_tag(read, header):
    data = read(lines(header, lambda n, time: f"{time},{50 + n},MW,{'68,degF' if n < 9 else '20,degC'}"))
    assert data.units == {"Load": "MW", "Temp": "degF"} and list(data.frame) == ["Load", "Temp"]
    assert set(data.frame["Temp"]) == {68}


def test_a_boilers_letter_is_no_unit(read):
    data = read(lines("Time,Load,Unit", lambda n, time: f"{time},{50 + n},A"))
    assert data.units == {} and "Unit" in data.frame


def test_megagrams():
    assert exact_conversion("Mg/h", "kg/h")(1.0) == 1000 and exact_conversion("Mg/m3", "g/m3")(1000.0) == 1


def test_times_that_end_their_intervals(read, said):
    text = lines("Period Ending,Load", lambda n, time: f"{time},{50 + n}")
    assert "--stamps end" in said(read(text), "times_mark_ends")
    assert not said(read(text, stamps="end"), "times_mark_ends")
    both = lines("End Time,Start Time,Load", lambda n, time: f"{time + pd.Timedelta('12h')},{time},{50 + n}")
    assert read(both).frame.index[0] == read(both, stamps="end").frame.index[0] == TIMES[0]


@pytest.mark.parametrize(
    ("header", "first"), [("All times are in UTC\nTime,Load", "00:00"), ("Time (UTC-5.5),Load", "05:30")]
)
def test_a_zone_in_other_words(read, header, first):
    data = read(lines(header, lambda n, time: f"{time},{50 + n}"), timezone="America/Chicago")
    assert data.frame.index[0] == pd.Timestamp(f"2025-03-05 {first}Z")


def test_dates_that_a_spreadsheet_has_half_exchanged(read):
    def row(number, time):
        return f"{time.strftime('%m/%d/%Y %H:%M' if time.day < 13 else '%d/%m/%Y %H:%M')},{50 + number}"

    with pytest.raises(InputError, match="were 2025-03-05"):
        read(lines("Time,Load", row))


def test_a_questionable_reading_is_bad(read):
    data = read(lines("Tag,Time,Value,Questionable", lambda n, time: f"Load,{time},{50 + n},{n == 3}"))
    assert data.frame["Load"].isna().tolist() == [number == 3 for number in range(24)]
