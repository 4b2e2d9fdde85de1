"""Numbers, bad values, names, and round trips."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import pems
from certification.fault_codes import is_code
from pems.reading.series import column_names, read_columns
from pems.reading.values.quality import by_convention
from pems.settings import DataSettings


def column(*cells, separator=";"):
    times = pd.date_range("2024-03-13", periods=len(cells), freq="min")
    return "\n".join([f"Time{separator}A", *(f'{t}{separator}"{c}"' for t, c in zip(times, cells, strict=True))])


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234.5", "987.25", "1,000"], [1234.5, 987.25, 1000]),
        (["1.234,5", "987,25", "1.000"], [1234.5, 987.25, 1000]),
        (["1 234,5", "1\u202f000,25", "12\u00a0000"], [1234.5, 1000.25, 12000]),
        (["1'234.5", "2’000.25"], [1234.5, 2000.25]),
        (["1.5E+03", "2e-2", "+3", ".5", "7."], [1500, 0.02, 3, 0.5, 7]),
        (["1,5E+03", "0,125", "1,234"], [1500, 0.125, 1.234]),
        (["(1.5)", "2.5-", "−3.5", "45.5%", "'6.5"], [-1.5, -2.5, -3.5, 45.5, 6.5]),
        (["81.7 MW", "82.1 MW", "80 MW"], [81.7, 82.1, 80]),
    ],
)
def test_spellings_of_numbers(read, cells, expected, separator):
    assert read(column(*cells, separator=separator)).frame["A"].tolist() == expected


@pytest.mark.parametrize("separator", ",;\t")
def test_1_234_is_refused_unless_something_shows_the_mark(read, separator):
    text = column("1,234", "2,500", "900", separator=separator)
    with pytest.raises(pems.InputError, match=r"row 2, column 'A': '1,234' is ambiguous.*--decimal"):
        read(text)
    assert read(text, decimal=",").frame["A"].tolist() == [1.234, 2.5, 900]
    assert read(text, decimal=".").frame["A"].tolist() == [1234, 2500, 900]


@pytest.mark.parametrize("separator", ",;\t")
def test_the_whole_column_decides_the_mark(read, separator):
    late = read(column(*["7"] * 400, "1.234", "2,5", "3,25", separator=separator))
    assert late.frame["A"].tolist()[-3:] == [1234, 2.5, 3.25]


def test_a_file_printed_to_three_places(read, same, said, table):
    table = (table.abs() / 2 + 1).round(3)
    data = read(table.to_csv(sep=";", decimal=",", float_format="%.3f"))
    same(data, table)
    assert "--decimal" in said(data, "decimal_inferred")


def test_another_column_decides_the_mark_even_if_it_is_not_read(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("Time\tA\tB\n2024-03-13 10:00\t1.234\t0,5\n2024-03-13 11:00\t1.250\t1,5")
    assert read_columns(path, DataSettings(), numbers=["A"]).frame["A"].tolist() == [1234, 1250]


@pytest.mark.parametrize("separator", ",;")
def test_bad_values_are_missing_and_counted_by_kind(read, separator):
    statuses = ["Bad", "I/O Timeout", "#DIV/0!", "[-11059] No Good Data For Calculation", "NaN", "NULL", "shutdown"]
    cells = ["80.5", *statuses, "-9999", "3.4e38", "32767", "8O.1", "1.2.3", "81,7x", "", *["82.25"] * 3]
    data = read(column(*cells, separator=separator))
    assert data.frame["A"].dropna().tolist() == [80.5, 82.25, 82.25, 82.25]
    assert len(data.frame) == len(cells)
    assert data.bad == {"A": {"status": 7, "sentinel": 3, "garbled": 3}}


def test_a_sentinel_among_like_values_is_a_reading(read):
    assert read(column("9950", "9999", "10020")).frame["A"].tolist() == [9950, 9999, 10020]
    assert read(column("95", "9999", "-1"), missing_values=[-1]).bad == {"A": {"sentinel": 2}}


def test_words_stay_words_unless_they_are_a_switch_that_must_be_a_number(read, tmp_path):
    assert read(column("gas", " oil", "Bad", "gas")).frame["A"].dropna().tolist() == ["gas", "oil", "gas"]
    with pytest.raises(pems.InputError, match="holds words"):
        read_columns(tmp_path / "file0.csv", DataSettings(), numbers=["A"])
    read(column("TRUE", "false", "On"))
    assert read_columns(tmp_path / "file0.csv", DataSettings(), numbers=["A"]).frame["A"].tolist() == [1, 0, 1]


def test_words_that_begin_with_a_number_stay_words(read):
    assert read(column("25 ℃, 82 µm", "25 ℃, 82 µm")).frame["A"].tolist() == ["25 ℃, 82 µm"] * 2


def test_names_match_by_alias_case_and_padding(tmp_path, table):
    path = tmp_path / "a.csv"
    table.set_axis([r"\\PI\U1.MW.PV", "Flow, gas", " TEMP ", "NOx"], axis=1).to_csv(path)
    settings = DataSettings(aliases={"Load": r"\\pi\u1.mw.pv"})
    names = column_names(["Load,Flow, gas,Temp"], [path], settings)
    assert names == ["Load", "Flow, gas", "Temp"]
    assert (
        read_columns(path, settings, numbers=names).frame.to_numpy().tolist() == table.iloc[:, :3].to_numpy().tolist()
    )
    with pytest.raises(pems.InputError, match=r"(?s)no column 'NOz'\. Did you mean 'NOx'.*no column 'Lod'.*'Load'"):
        read_columns(path, settings, numbers=["NOz", "Lod"])


def test_a_heading_used_twice_is_not_guessed_at(read, tmp_path, said):
    assert said(read("Time,A,A\n2024-03-13 10:00,1,2\n2024-03-13 11:00,3,4"), "repeated_heading")
    with pytest.raises(pems.InputError, match="several columns are headed 'A'"):
        read_columns(tmp_path / "file0.csv", DataSettings(), numbers=["A"])


NUMBERS = st.one_of(
    st.just(np.nan), st.integers(-90_000, 400_000).map(lambda n: n / 100).filter(lambda n: not is_code(n))
)
LOCALES = [
    (",", "{:.2f}", "%Y-%m-%dT%H:%M:%S", "utf-8"),
    (",", '"{:,.2f}"', "%m/%d/%Y %I:%M:%S %p", "cp1252"),
    (";", "{:,.2f}", "%d.%m.%Y %H:%M:%S", "utf-8-sig"),
    ("\t", "{:.2f}", "%d-%b-%y %H:%M:%S", "utf-16"),
]


@given(
    st.lists(st.tuples(NUMBERS, NUMBERS), min_size=2, max_size=12),
    st.integers(0, 10**8),
    st.sampled_from([1, 60, 3600]),
    st.sampled_from(LOCALES),
    st.sampled_from(["", "Bad", "#N/A", "-99999"]),
    st.randoms(),
)
def test_any_table_in_any_locale_and_order_reads_as_written(read, same, rows, later, step, locale, blank, random):
    separator, number, dates, encoding = locale
    start = (pd.Timestamp("2021-01-01") + pd.Timedelta(seconds=later)).replace(day=20)
    index = pd.date_range(start, periods=len(rows) + 1, freq=f"{step}s", name="timestamp", unit="us")
    table = pd.DataFrame([(1.25, 2.5), *rows], index=index, columns=["A", "É, b"])
    swap = str.maketrans(",.", ".,") if separator == ";" else {}
    lines = [
        separator.join([time.strftime(dates), *(blank if v != v else number.format(v).translate(swap) for v in values)])
        for time, *values in table.itertuples()
    ]
    random.shuffle(lines)
    same(read("\r\n".join([f'When{separator}A{separator}"É, b"', *lines]).encode(encoding)), table)


@given(
    st.lists(st.floats(-900, 900) | st.just(np.nan), min_size=2, max_size=9),
    st.sampled_from([None, "America/Chicago"]),
    st.sampled_from(["1h", "1500ms"]),
    st.sampled_from([".csv", ".parquet"]),
)
def test_what_is_written_reads_back(tmp_path, same, values, zone, step, suffix):
    tz = zone and ZoneInfo(zone)  # pandas 2 would take the name for a pytz zone
    index = pd.date_range("2024-11-02 23:00", periods=len(values), freq=step, tz=tz, name="timestamp", unit="us")
    table = pd.DataFrame({"A": values, "B": 1.5, "Fuel": pd.Categorical(["gas, natural"] * len(values))}, index=index)
    pems.write_table(table, tmp_path / f"a{suffix}")
    same(pems.read(tmp_path / f"a{suffix}", pems.load_settings(data={"timezone": zone})), table)


@given(
    st.lists(
        st.tuples(st.integers(0, 999), st.sampled_from([b"", *(bytes([b]) for b in b',;"\n\r\0\xff 9:-/x')])),
        max_size=6,
    )
)
def test_a_damaged_file_reads_or_is_refused_but_never_crashes(read, table, damage):
    content = table[:8].to_csv().encode()
    for at, byte in damage:
        content = content[: at % len(content)] + byte + content[at % len(content) + 1 :]
    try:
        assert read(content).frame.index.is_monotonic_increasing
    except pems.InputError as error:
        assert "file0.csv" in str(error)


@pytest.mark.parametrize("codes", [("192", "216"), ("good", "goodlocaloverride"), ("0", "0x00960000")])
def test_a_value_that_was_put_in_by_hand_is_not_good_in_a_file(codes):
    assert by_convention(codes, "Quality") == {codes[0]}
