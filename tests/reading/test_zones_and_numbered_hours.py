"""Zones that a file gives in its cells, days of 23 and 25 hours, and other things that a cell says beside its value."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pems
from pems import InputError

CHICAGO = "America/Chicago"
FALL = pd.date_range("2024-11-02", "2024-11-05", freq="h", tz=CHICAGO, inclusive="left", unit="us")
SPRING = pd.date_range("2024-03-09", "2024-03-12", freq="h", tz=CHICAGO, inclusive="left", unit="us")


def written(header, cells):
    return "\n".join([f"{header},Load", *(f"{cell},{100.5 + row}" for row, cell in enumerate(cells))])


def is_read_as(data, times):
    assert data.frame.index.asi8.tolist() == times.asi8.tolist()
    assert data.frame.to_dict("list") == {"Load": (100.5 + np.arange(len(times))).tolist()}


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("Time", lambda t: f"{t.isoformat()} Chicago"),
        ("Time", lambda t: f"{t.isoformat()}[America/Chicago]"),
        ("Time", lambda t: f"{t:%Y-%m-%d %H:%M} America/Chicago"),
        ("Time", lambda t: f"{t:%m/%d/%Y %I:%M %p} (US/Central)"),
        ("Time", lambda t: f"{t:%Y-%m-%d %H:%M} Central {'Daylight' if t.dst() else 'Standard'} Time"),
        ("Time,TZD", lambda t: f"{t:%Y-%m-%d %H:%M:%S}.000,{t.isoformat()[-6:]}"),
        ("Time,Shift", lambda t: f"{t:%Y-%m-%d %H:%M},{t.isoformat()[-6:]}"),
        ("Time,UTC offset", lambda t: f"{t:%Y-%m-%d %H:%M},{t.utcoffset().total_seconds() / 3600}"),
        ("Zone,Time", lambda t: f"America/Chicago,{t:%Y-%m-%d %H:%M}"),
        ("Date,Hour,tz", lambda t: f"{t:%Y-%m-%d},{t.hour},{t:%Z}"),
        ("Local time,Time (UTC)", lambda t: f"{t:%Y-%m-%d %H:%M},{t.tz_convert('UTC'):%Y-%m-%d %H:%M}"),
        ("utc_time,local_time", lambda t: f"{t.tz_convert('UTC'):%Y-%m-%d %H:%M},{t:%Y-%m-%d %H:%M}"),
    ],
)
@pytest.mark.parametrize("stated", [{}, {"timezone": "America/New_York"}])
def test_a_zone_in_the_file_gives_each_row_its_instant(read, header, spell, stated):
    is_read_as(read(written(header, map(spell, FALL)), date_order="mdy", **stated), FALL)


def test_a_zone_of_the_plant_is_no_time_zone(read):
    for zone in ("1", "North", "Houston"):
        assert read(written("Time,Zone", (f"2024-03-14 0{n}:00,{zone}" for n in range(5)))).frame.index.tz is None


def counted(times, first):
    return [((time - time.normalize()) // pd.Timedelta(hours=1) + first, time) for time in times]


@pytest.mark.parametrize("times", [FALL, SPRING])
@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize(
    ("header", "spell"), [("Date,Hour", "{1:%Y-%m-%d},{0}"), ("Date,Time", "{1:%Y-%m-%d},{0:02}:00")]
)
def test_hours_that_are_counted_through_a_clock_change(read, times, first, header, spell):
    is_read_as(read(written(header, (spell.format(*pair) for pair in counted(times, first))), timezone=CHICAGO), times)


def test_hours_that_go_by_the_clock_stay_so(read):
    """Markets call the repeated hour 2, 02X or 25, and leave out hour 2 or hour 3 in spring."""
    for again in ("2", "02X", "25"):
        hours = [again if time.hour == 1 and time.day == 3 and not time.dst() else time.hour + 1 for time in FALL]
        is_read_as(read(written("Date,HE", map("{:%Y-%m-%d},{}".format, FALL, hours)), timezone=CHICAGO), FALL)
    for before_leap in (2, 3):
        hours = [before_leap if (time.day, time.hour) == (10, 1) else time.hour + 1 for time in SPRING]
        is_read_as(read(written("Date,HE", map("{:%Y-%m-%d},{}".format, SPRING, hours)), timezone=CHICAGO), SPRING)


@pytest.mark.parametrize("zone", [None, "-06:00", "Europe/Paris"])
@pytest.mark.parametrize(("header", "spell"), [("Date,Hour", "{1:%Y-%m-%d},{0}"), ("Time", "{1:%Y-%m-%d} {0}:00")])
def test_a_25th_hour_is_never_skipped(read, zone, header, spell):
    with pytest.raises(InputError, match=r"row 50.*25th hour"):
        read(written(header, (spell.format(*pair) for pair in counted(FALL, 1))), timezone=zone, skip_bad_rows=True)


def test_a_day_of_23_hours_asks_for_the_zone(read, said):
    data = read(written("Date,Hour", (f"{time:%Y-%m-%d},{hour}" for hour, time in counted(SPRING, 1))))
    assert "2024-03-10 has 23 hours" in said(data, "clock_change")


@pytest.mark.parametrize(
    ("heading", "spelling", "stated"),
    [("YYMMDD", "%y%m%d", None), ("Date", "%y%m%d", "ymd"), ("OP_DATE", "%m%d%y", "mdy"), ("Date", "%d%m%Y", "dmy")],
)
def test_dates_with_no_separators(read, heading, spelling, stated):
    times = pd.date_range("2023-03-01", periods=48, freq="h", unit="us")
    is_read_as(read(written(f"{heading},HOUR", (f"{t:{spelling}},{t.hour}" for t in times)), date_order=stated), times)


def test_units_in_the_cells(read):
    cells = [
        "-28.5Δ°C,290.5_kg/MWh,900 kW,3.5µg/m³,1A",
        "-28.4Δ°C,291_kg/MWh,1.2 MW,4µg/m³,2A",
        "Bad,,950 kW,5µg/m³,1A",
    ]
    text = "\n".join(["Time,Gap,Intensity,Load,Dust,Unit", *(f"2025-02-03 09:0{n},{c}" for n, c in enumerate(cells))])
    data = read(text, units={"Gap": "°F"})
    assert data.units == {"Gap": "°F", "Intensity": "kg/MWh", "Load": "kW", "Dust": "µg/m³"}
    assert data.frame.iloc[1].tolist() == [pytest.approx(-51.12), 291, 1200, 4, "2A"]


def test_values_of_bad_quality_are_not_also_suspected_codes(read, said):
    rows = [(1.2, "Substitute") if 10 <= n < 16 else (0.3 + n / 1000, "Measured") for n in range(48)]
    lines = (f"2025-02-03 09:{n:02},{value},{flag}" for n, (value, flag) in enumerate(rows))
    data = read("\n".join(["Time,NOx Rate,NOx Rate Measure Indicator", *lines]))
    assert (data.bad, said(data, "suspected_fault_code")) == ({"NOx Rate": {"quality": 6}}, "")


def test_the_column_that_tells_units_apart_is_named(read, said):
    """The second unit begins far below the first rows, and another column of words varies too."""
    times = pd.date_range("2023-03-01", periods=3_000, freq="h")
    lines = (f"P,{'AB'[t.hour % 2]},U {unit},{t},{unit + t.hour / 7}" for unit in (1, 2) for t in times)
    text = "\n".join(["Central,Estado,UGE,FECHA,NOX", *lines])
    assert '--where "UGE == U 1"' in said(read(text), "repeated_times")
    assert len(read(text, where=["UGE == U 1"]).frame) == 3_000


@pytest.mark.parametrize(("second", "rows"), [(31, 60), (1, 30)])
def test_a_table_runs_on_under_a_title_where_its_count_does(tmp_path, second, rows):
    book = openpyxl.Workbook()
    for sheet, top, first in ((book.active, [["No", "Load"]], 1), (book.create_sheet(), [[], ["Part 2"], []], second)):
        for row in (*top, *([n, 80.5 + n % 7] for n in range(first, first + 30))):
            sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    settings = pems.load_settings(data={"interval": "1h", "start": "2025-01-01", "sheet": ["1"]})
    assert pems.read(path, settings).frame["No"].tolist() == list(range(1, rows + 1))


def test_names_and_words_that_were_kept_from_a_spreadsheet_are_read_back(tmp_path, table, same):
    table = table.set_axis(["=Load", "+Fuel", "-Temp", "@NOx"], axis=1).assign(Mode=pd.Categorical(["-A"] * 24))
    pems.write_table(table, tmp_path / "export.csv")
    same(pems.read(tmp_path / "export.csv"), table)
