"""The traits of real historians' and loggers' exports, with simulated values; and refusals whose advice must work."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pems

CASES = Path(__file__).parents[1] / "cases/exports-2"
TIMES = pd.date_range("2025-03-14 22:00", periods=30, freq="10min", name="timestamp", unit="us")
TABLE = pd.DataFrame({"A": 50 + 5 * np.sin(np.arange(30)), "B": 20 + np.cos(np.arange(30))}, TIMES).round(2)


def export(head, line, foot=""):
    return (
        head + "".join(line.format(t=t, a=a, b=b, n=n) + "\n" for n, (t, a, b) in enumerate(TABLE.itertuples())) + foot
    )


def case(name, **settings):
    return pems.read(next(CASES.glob(f"{name}-*")), pems.load_settings(data=settings))


@pytest.mark.parametrize(
    ("name", "shape", "first", "last"),
    [
        ("01", (72, 2), "03-14 00:00", "03-16 23:00"),
        ("02", (48, 2), "03-14 00:00", "03-15 23:00"),
        ("03", (48, 1), "03-14 00:00", "03-15 23:00"),
        ("04", (48, 1), "03-14 01:00", "03-16 00:00"),
        ("07", (24, 2), "03-14 00:00", "03-14 23:00"),
        ("08", (12, 2), "03-04 08:00", "03-04 08:11"),
        ("09a", (9, 3), "03-14 08:00", "03-14 08:00:08"),
        ("09b", (12, 8), "03-14 00:00", "03-14 00:22"),
        ("10", (24, 2), "03-14 00:00", "03-14 23:00"),
    ],
)
def test_each_trait_gives_its_whole_table(name, shape, first, last):
    frame = case(name).frame
    assert frame.shape == shape
    assert list(frame.index) == list(pd.date_range(f"2025-{first}", f"2025-{last}", periods=shape[0]))


def test_a_daily_tag_keeps_its_own_times():
    nox = case("01").frame["NOx"].dropna()
    assert nox.to_dict() == {pd.Timestamp(2025, 3, 14 + n): value for n, value in enumerate([20, 23.93, 24.89])}


@pytest.mark.parametrize(
    ("name", "zone", "first"), [("05a", "America/Los_Angeles", "08:00"), ("05b", "America/Chicago", "06:00")]
)
def test_a_file_that_declares_its_clock_is_read_on_it(said, name, zone, first):
    data = case(name, timezone=zone)
    assert list(data.frame.index) == list(pd.date_range(f"2025-07-14 {first}Z", periods=48, freq="h"))
    assert zone in said(data, "declared_clock")


def test_fault_codes_are_missing_or_else_doubted(said):
    assert case("06a").bad == {name: {"sentinel": 3} for name in "ABCD"}
    assert case("06b").frame[["NOx_Avg", "T_Avg"]].abs().max().max() < 60
    assert "--missing-values=-200" in said(case("06c"), "suspected_fault_code")
    assert case("06c", missing_values=["-200"]).bad == {"NOx": {"sentinel": 7}}


@pytest.mark.parametrize(
    "values",
    [
        [0.0] * 10 + list(np.linspace(80, 120, 20)),  # a unit that stops
        [*np.linspace(2, 5, 27), 850.5, 1200.25, 640.0],  # carbon monoxide at a start
        [*np.linspace(3000, 3270, 27), 3276.7, 3276.7, 3276.7],  # a code's value among its like
        [0.0, 1.0, 2.0] * 10,
    ],
)
def test_real_readings_are_not_taken_for_fault_codes(values):
    assert pems.read(pd.DataFrame({"A": values}, TIMES)).frame["A"].tolist() == values


def test_an_old_excel_file_is_named_as_such():
    with pytest.raises(pems.InputError, match=r"old Excel format.*xlsx"):
        case("11")


@pytest.mark.parametrize(
    ("head", "line"),
    [
        ("Model,GL\nData\nNumber,Date&Time,A,B\nNO.,Time,degC,degC\n", "{n},{t:%Y/%m/%d %H:%M:%S},+ {a},+  {b}"),
        ("Trend Tags:,2\n\nHeader:,Date,Time,A,B\n", "Data,{t:%m/%d/%Y,%H:%M:%S};000,{a},{b}"),
        ("#YY  MM DD hh mm A B\n#yr  mo dy hr mn m/s  m/s\n", "{t:%y %m %d %H %M} {a}  {b}"),
        ("Year,DOY,HHMM,A,B\n", "{t:%Y,%j,%H%M},{a},{b}"),
        ("Date,AM/PM,Time,A,B\n", "{t:%m/%d/%Y,%p,%I:%M},{a},{b}"),
        ("Year,Month,Day,Hour,Minute,AM/PM,A,B\n", "{t:%Y,%m,%d,%I,%M,%p},{a},{b}"),
        ("Date:,2025-03-14\nTime,A,B\n", "{t:%H:%M:%S},{a},{b}"),
        ("table,_time,_value,_field,_measurement\n", "0,{t},{a},A,gt\n1,{t},{b},B,gt"),
        ("A,B,A Time,B Time\n", "{a},{b},{t},{t}"),
        ("note\n" * 5_000 + "Time,A,B\n", "{t},{a},{b}"),
    ],
    ids=lambda text: text[:12],
)
def test_loggers_layouts(read, head, line):
    pd.testing.assert_frame_equal(read(export(head, line)).frame[["A", "B"]], TABLE, check_freq=False)


def test_a_clock_that_lost_am_and_pm_is_refused(read):
    with pytest.raises(pems.InputError, match=r"row 20.*nothing says AM or PM"):
        read(export("Time,A,B\n", "{t:%Y-%m-%d %I:%M},{a},{b}"))


@pytest.mark.parametrize("heading", ["Unit ID", "GT"])
def test_identifiers_stay_text(read, same, heading):
    text = export(f"Time,{heading},A,B\n", "{t},1E1,{a},{b}\n{t},10,{b},{a}")
    assert set(read(text).frame[heading]) == {"1E1", "10"}
    assert read(text, where=[f"{heading} == 1E1"]).frame["A"].tolist() == TABLE["A"].tolist()
    assert read(text, where=[f"{heading} == 10"]).frame["A"].tolist() == TABLE["B"].tolist()
    same(read(export("Tag,Time,Value\n", "1E1,{t},{a}\n10,{t},{b}")), TABLE.set_axis(["1E1", "10"], axis=1))


def test_an_induced_draught_fan_is_no_identifier(read):
    assert read(export("Time,Fan ID,B\n", "{t},{a},{b}")).frame["Fan ID"].tolist() == TABLE["A"].tolist()


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (export("Time,A,B\n", "{t:%H:%M},{a},{b}"), "--start 2025-03-14"),
        (export("Time (min),A,B\n", "{n}0,{a},{b}"), "--start '2025-03-14 22:00'"),
        (export("A,B\n", "{a},{b}"), "--interval 10min --start '2025-03-14 22:00'"),
        (
            export(
                "Time,P,Q\n2025-03-14 21:00,1,2\n2025-03-14 21:10,1,2\n2025-03-14 21:20,1,2\nTime,A,B\n", "{t},{a},{b}"
            ),
            "--header-row 5",
        ),
        (export("Time,A,B\n2025-03-32 21:00,1,2\n", "{t},{a},{b}"), "--skip-bad-rows"),
        (export("Time,A,B\n2025-03-14 21:00,1,2,3\n", "{t},{a},{b}"), "--skip-bad-rows"),
        (export("Tag,Time,Value,Quality\nA,2025-03-14 21:00,7,x\n", "A,{t},{a},y\nB,{t},{b},y"), "--good-quality y"),
    ],
    ids=lambda text: text[:14],
)
def test_a_refusal_names_the_options_that_settle_it(read, text, advice):
    with pytest.raises(pems.InputError) as refusal:
        read(text)
    assert set(re.findall(r"--[a-z-]+", str(refusal.value))) == set(re.findall(r"--[a-z-]+", advice))
    words = [*shlex.split(advice), True]
    settings = {flag[2:].replace("-", "_"): value for flag, value in zip(words[:-1:2], words[1::2], strict=True)}
    pd.testing.assert_frame_equal(read(text, **settings).frame.dropna(), TABLE, check_freq=False)


def test_a_second_header_in_other_units_is_not_passed_over(read):
    later = "Time,A (°F),B\n2025-03-16 00:00,122,1\n2025-03-16 00:10,122,1\n"
    with pytest.raises(pems.InputError, match=r"row 32: a second table.*°F"):
        read(export("Time,A (°C),B\n", "{t},{a},{b}", later))


def test_a_code_among_few_levels_is_doubted(said):
    data = pems.read(pd.DataFrame({"A": [1, 2, 3, 4, -200] * 6}, TIMES))
    assert "exactly -200 in 6 of 30 rows" in said(data, "suspected_fault_code")
