"""Spellings of time, zones, clock changes, repeats and sampling."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import pems
from pems.base import clock
from pems.reading.layouts import sampling

CHICAGO = "America/Chicago"


def stamped(*times, heading="Time"):
    return "\n".join([f"{heading},A", *(f"{time},{number}.5" for number, time in enumerate(times))])


def shown(data):
    return [time.isoformat(" ", "minutes") for time in data.frame.index]


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%dT%H:%M", "%Y/%m/%d %H:%M:%S", "%Y-%m-%d %H:%M:%S.0000000", "%Y.%m.%d. %H:%M", "%Y%m%d %H:%M"),
        *("%m/%d/%Y %I:%M:%S %p", "%m/%d/%y %H:%M", "%d/%m/%Y %H:%M", "%d-%m-%Y %H:%M", "%d.%m.%y %H:%M:%S,000"),
        *("%d-%b-%y %H:%M:%S.0", "%d %B %Y %H:%M", "%b %d, %Y %I:%M %p", "%A, %B %d, %Y %I:%M:%S %p", "%H:%M %d/%m/%Y"),
        *("%a %b %d %H:%M:%S %Y", "%d. Mär %Y %H:%M", "%d mars %Y %H:%M", "%d.%m.%Y %H.%M", "%d/%m/%Y %Hh%M"),
        *("%Y-%m-%d-%H.%M.%S.000000", "%d%b%Y:%H:%M:%S", "%Y%m%dT%H%M%S", "%Y%m%d%H%M%S", "%Y%m%d%H%M", "%Y%m%d_%H%M"),
        *("%Y年%m月%d日 %H:%M", "%m/%d/%Y %I:%M\u202f%p", "'%Y-%m-%d %H:%M", "%m/%d/%Y  %H:%M:%S", "%d. %m. %Y %H:%M"),
    ],
)
def test_spellings_of_date_and_time(read, same, table, spelling):
    times = [time.strftime(spelling) for time in table.index]
    same(read(table.assign(When=times).to_csv(index=False)), table)


def test_halves_of_the_day_in_other_languages(read):
    for morning, evening in (("오전 9:30", "오후 9:30"), ("上午 09:30", "下午 09:30"), ("9:30 a. m.", "9:30 p. m.")):
        data = read(stamped(f"2024-03-13 {morning}", f"2024-03-13 {evening}"))
        assert shown(data) == ["2024-03-13 09:30", "2024-03-13 21:30"]


@pytest.mark.parametrize(("heading", "places"), [("Date", 5), ("Date", 10), ("X", 6)])
def test_excel_serials(read, same, table, heading, places):
    serials = ((table.index - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)).to_numpy().round(places)
    same(read(table.assign(**{heading: serials}).to_csv(index=False)), table)
    same(read(table.assign(**{heading: serials}).to_csv(index=False, sep=";", decimal=",")), table)


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_epoch_times_are_utc(read, same, table, unit):
    same(read(table.assign(t=table.index.as_unit(unit).asi8).to_csv(index=False)), table.tz_localize("UTC"))


def test_date_and_time_in_several_columns(read, same, table):
    t = table.index
    for parts in (
        {"Time": t.strftime("%I:%M %p"), "Date": t.strftime("%m/%d/%Y")},
        {"Datum": t.strftime("%d.%m.%Y 00:00:00"), "Uhrzeit": t.strftime("%H:%M:%S")},
        {"Date": t.strftime("%Y%m%d"), "Time": t.strftime("%H%M")},
        {"Date": t.strftime("%Y-%m-%d").where(~t.normalize().duplicated(), ""), "Time": t.strftime("%H:%M")},
        {"Year": t.year, "Month": t.month, "Day": t.day, "Hour": t.hour, "Minute": t.minute},
        {"Start": t, "End": t + timedelta(minutes=15)},
        {"Exported": "2024-04-01 08:00", "Time": t},
    ):
        same(read(table.assign(**parts).to_csv(index=False)), table)


@pytest.mark.parametrize("hour", ["{}", "HE{:02}", "{:02}:00", "{:02}00"])
def test_hours_1_to_24_are_stamped_with_their_start(read, said, hour):
    data = read(stamped(*(f"2024-03-13,{hour.format(n)}" for n in range(1, 25)), heading="Date,Hour"))
    assert list(data.frame.index) == list(pd.date_range("2024-03-13", periods=24, freq="h"))
    assert said(data, "hour_ending")


def test_a_range_of_hours_is_no_offset(read):
    assert shown(read(stamped("2024-03-13 05:00-06:00", "2024-03-13 06:00-07:00")))[1] == "2024-03-13 06:00"
    assert shown(read(stamped("2024-03-13 05:00-06:00", "2024-03-13 06:00-06:00")))[1] == "2024-03-13 06:00-06:00"


@pytest.mark.parametrize(
    ("heading", "times", "cause"),
    [("Run Time", (40000, 40001, 40002), "no time column"), ("Time", ("1.71E+12",) * 3, "rounded")],
)
def test_numbers_that_only_look_like_times(read, heading, times, cause):
    with pytest.raises(pems.InputError, match=cause):
        read(stamped(*times, heading=heading))


def test_dates_alone_take_their_times_from_the_interval(read):
    data = read(stamped("2024-03-13", "2024-03-13", "2024-03-14"), interval="12h")
    assert shown(data) == ["2024-03-13 00:00", "2024-03-13 12:00", "2024-03-14 00:00"]


def test_hours_that_could_be_either_are_refused(read):
    text = stamped("2024-03-13,5", "2024-03-13,6", heading="Date,Hour")
    with pytest.raises(pems.InputError, match="--stamps start or --stamps end"):
        read(text)
    assert shown(read(text, stamps="start"))[0] == "2024-03-13 05:00"
    assert shown(read(text, stamps="end"))[0] == "2024-03-13 04:00"


def test_day_or_month_first_is_refused_with_its_option(cases):
    path = cases / "exports/ambiguous_dates.csv"
    with pytest.raises(pems.InputError, match=r"row 2.*'03/04/2024 10:00' is ambiguous.*date_order='dmy'"):
        pems.read(path)
    for order, day in (("dmy", "2024-04-03"), ("mdy", "2024-03-04")):
        assert shown(pems.read(path, pems.load_settings(data={"date_order": order})))[0] == f"{day} 10:00"


def test_the_whole_column_decides_the_order(read, said):
    times = pd.date_range("2024-03-01", "2024-03-13", freq="30min")
    for spelling in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):
        assert list(read(stamped(*times.strftime(spelling))).frame.index) == list(times)
        early = read(stamped(*times[:100].strftime(spelling)))
        assert list(early.frame.index) == list(times[:100])
        assert said(early, "date_order_inferred")
    for unclear in (["01/03/2024", "02/03/2024"], ["01/03/2024 10:00", "01/03/2024 11:00", "02/03/2024 10:00"]):
        with pytest.raises(pems.InputError, match="ambiguous"):
            read(stamped(*unclear))
    with pytest.raises(pems.InputError, match=r"row 2.*day first, but row 3"):
        read(stamped("13/03/2024 10:00", "03/14/2024 10:00"))


def test_the_clocks_going_back(cases, said):
    path = cases / "exports/clock_falls_back.csv"
    zoned = pems.read(path, pems.load_settings(data={"timezone": CHICAGO}))
    assert list(zoned.frame.index) == list(pd.date_range("2024-11-03 05:30Z", periods=6, freq="30min"))
    assert zoned.frame["Load"].tolist() == [80, 81, 82, 83, 84, 85]
    bare = pems.read(path)
    assert sorted(bare.frame["Load"]) == [80, 81, 82, 83, 84, 85]
    assert "--timezone" in said(bare, "clock_change")


def test_the_clocks_going_forward(read, said):
    text = stamped("2024-03-10 00:00", "2024-03-10 01:00", "2024-03-10 03:00", "2024-03-10 04:00")
    assert set(np.diff(read(text, timezone=CHICAGO).frame.index)) == {timedelta(hours=1)}
    assert "go forward" in said(read(text), "clock_change")
    with pytest.raises(pems.InputError, match=r"row 3.*does not exist in America/Chicago"):
        read(stamped("2024-03-10 01:00", "2024-03-10 02:00"), timezone=CHICAGO)


@given(
    st.sampled_from(
        [(CHICAGO, "2024-11-03 07:00"), (CHICAGO, "2024-03-10 08:00"), ("Europe/Berlin", "2024-10-27 01:00")]
    ),
    st.sampled_from([5, 15, 60]),
    st.integers(2, 5),
    st.booleans(),
)
def test_local_times_give_back_their_instants(read, change, minutes, hours, newest_first):
    middle, half = pd.Timestamp(change[1], tz="UTC"), timedelta(hours=hours)
    instants = pd.date_range(middle - half, middle + half, freq=f"{minutes}min")
    table = pd.DataFrame({"A": np.arange(len(instants)) + 0.5}, index=instants.tz_convert(change[0]).tz_localize(None))
    frame = read(table[:: -1 if newest_first else 1].to_csv(), timezone=change[0]).frame
    assert list(frame.index) == list(instants)
    assert frame["A"].is_monotonic_increasing


def test_the_plant_clock(read):
    text = stamped("2024-01-13T23:30:00.250-06:00", "2024-07-13T00:30:00.5-05:00[America/Chicago]")
    assert shown(read(text)) == ["2024-01-13 23:30-06:00", "2024-07-12 23:30-06:00"]
    assert list(read(text).frame.index.microsecond) == [250_000, 500_000]
    assert shown(read(text, timezone=CHICAGO))[1] == "2024-07-13 00:30-05:00"
    summer = read(stamped("2024-07-13 00:30", "2024-07-13 01:30"), timezone=CHICAGO, clock="-06:00")
    assert list(clock.days(summer.frame.index).day) == [12, 13]
    assert shown(read(stamped("2024-07-13 05:30", heading="Time (UTC)"), timezone=CHICAGO)) == [
        "2024-07-13 00:30-05:00"
    ]
    with pytest.raises(pems.InputError, match="--timezone"):
        read(text, stamped("2024-08-01 10:00"))


def test_the_two_hours_of_a_clock_change_stay_apart():
    times = pd.date_range("2024-11-03 06:10Z", periods=4, freq="30min").tz_convert(CHICAGO)
    assert list(clock.hours(times).tz_convert("UTC").hour) == [6, 6, 7, 7]


@given(st.integers(1, 10**7))
def test_a_length_of_time_is_read_as_it_is_spelt(seconds):
    assert clock.duration(clock.spell(timedelta(seconds=seconds))) == timedelta(seconds=seconds)


def test_lost_seconds_are_restored_in_order_even_across_a_clock_change(read, said):
    times = pd.date_range("2024-03-10 07:50:30Z", periods=80, freq="15s").tz_convert(CHICAGO).tz_localize(None)
    data = read(stamped(*times.strftime("%Y-%m-%d %H:%M")))
    assert list(data.frame.index) == list(times)
    assert data.frame["A"].is_monotonic_increasing
    assert said(data, "seconds_restored")


def test_other_repeated_stamps_are_kept(read, said):
    data = read(stamped("2024-03-13 12:00", "2024-03-13 10:00", "2024-03-13 11:00", "2024-03-13 11:00"))
    assert data.frame["A"].tolist() == [1.5, 2.5, 3.5, 0.5]
    assert "2024-03-13 11:00" in said(data, "repeated_times")
    assert said(data, "unsorted_rows")


def test_rows_without_times_are_numbered_across_files(read, said):
    files = "Mode,A\nMax,1.5\n,\nMax,2.5\nTotal,4\n", "Mode,A\nlow,3.5\n\nlow,4.5\n"
    data = read(*files, interval="1h", start="2013-01-01")
    assert list(data.frame.index) == list(pd.date_range("2013-01-01", periods=5, freq="h"))
    assert data.frame["A"].fillna(0).tolist() == [1.5, 0, 2.5, 3.5, 4.5]
    assert "2000-01-01" in said(read(*files, interval="1h"), "start_assumed")


CHANGES = """Time,Tag,Value
2024-03-13 10:00,A,1
2024-03-13 10:00,B,10
2024-03-13 10:04,B,20
2024-03-13 10:06,B,Bad
2024-03-13 10:08,A,3
2024-03-13 10:19,B,30
"""


def test_a_value_is_held_for_a_limited_time_and_never_past_a_bad_one(read):
    frame = read(CHANGES, hold="5min").frame.fillna(0)
    assert frame["A"].tolist() == [1, 1, 0, 3, 0]
    assert frame["B"].tolist() == [10, 20, 0, 0, 30]


def test_resampling_weighs_held_values_by_time(read):
    frame = read(CHANGES, hold="15min", resample="10min").frame
    assert frame["A"].tolist() == pytest.approx([(8 * 1 + 2 * 3) / 10, 3])
    assert frame["B"].tolist() == pytest.approx([(4 * 10 + 2 * 20) / 6, np.nan], nan_ok=True)
    assert read(CHANGES, resample="10min").frame["B"].tolist() == [15, 30]


@given(st.dictionaries(st.integers(0, 59), st.integers(0, 9), min_size=1), st.integers(5, 30))
def test_the_held_mean_is_that_of_the_signal_tick_by_tick(readings, limit):
    signal = np.full(100, np.nan)
    for time, value in sorted(readings.items()):
        signal[time : time + limit] = value
    times, values = np.array(sorted(readings.items())).T
    starts = np.arange(times[0] // 10 * 10, 60, 10)
    spans = [signal[start : start + 10] for start in starts]
    expected = [np.nanmean(span) if np.isfinite(span).sum() >= 5 else np.nan for span in spans]
    assert sampling.mean_of_held(times, values.astype(float), starts, 10, limit) == pytest.approx(expected, nan_ok=True)
