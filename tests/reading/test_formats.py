"""Containers, encodings, separators and the rows around a table."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

import pems
from pems.reading.formats import delimited

EXPORTS = ("pi_datalink.csv", "european.csv", "excel_unicode.txt", "ignition.csv", "split_date_with_totals.csv")


@pytest.mark.parametrize("name", ["clean.csv", *EXPORTS, "ip21_long.csv", "wonderware_long.csv", "opc_long.csv"])
def test_each_example_export_reads_as_the_clean_one(cases, same, name):
    expected = pd.read_csv(cases / "exports/clean.csv", index_col=0, parse_dates=True)
    expected.index = expected.index.as_unit("us").tz_localize("UTC" if name == "ignition.csv" else None)
    assert expected.isna().sum().sum() == 2
    same(pems.read(cases / "exports" / name), expected)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(("separator", "ending"), [(",", "\n"), (";", "\r\n"), ("\t", "\r"), ("|", "\n")])
def test_encodings_separators_and_line_endings(read, same, table, encoding, separator, ending):
    table.columns = ["Last, brutto (MW)", "Débit m³/h", "Außen °C", "101"]
    same(read(table.to_csv(sep=separator, lineterminator=ending).encode(encoding)), table)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", "Нагрузка котла,Расход топлива,Температура,Оксиды азота"),
        ("cp932", "負荷,燃料流量,おんど,窒素酸化物"),
    ],
)
def test_other_code_pages(read, same, said, table, encoding, names):
    table.columns = names.split(",")
    data = read(table.to_csv().encode(encoding))
    same(data, table)
    assert "--encoding" in said(data, "encoding_guessed")


def test_one_stray_byte_does_not_spoil_the_rest(read):
    frame = read("Time,Débit,Mode\n2024-03-13 10:00,1.5,".encode() + "été".encode("cp1252")[:2]).frame
    assert frame.iloc[0].to_dict() == {"Débit": 1.5, "Mode": "ét"}


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("export.csv", content)
        archive.writestr("__MACOSX/._export.csv", b"\0")
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed_files_are_known_by_their_content(read, same, table, pack):
    same(read(pack(table.to_csv().encode())), table)


def test_parquet_and_frames(read, same, table):
    same(read(table.to_parquet()), table)
    same(read(table.astype("float32").reset_index().iloc[:, ::-1].to_parquet()), table)
    same(pems.read(table), table)
    same(pems.read(table.reset_index().astype(str)), table)
    same(pems.read(table.set_axis(table.index.astype(str))), table)
    same(pems.read(pems.read(table)), table)


AROUND = {
    "titles": lambda head, rows: ["Plant A, Unit 1", "From:,2024-03-13 21:00", "Interval:,15", "", head, *rows],
    "comments": lambda head, rows: ["# exported 2024-03-15 08:00", "# by a script", head, *rows],
    "separator line": lambda head, rows: ["sep=,", head, *rows],
    "units": lambda head, rows: [head, ",MW,m3/h,degC,ppm", *rows],
    "descriptions and units": lambda head, rows: [head, ",Gross load,Gas flow,Ambient,Stack", ",MW,scfh,F,ppm", *rows],
    "dashes for units": lambda head, rows: [head, ",-,-,-,-", *rows],
    "power failure": lambda head, rows: [head, *rows[:5], "\0" * 40 + rows[5], *rows[6:], "\0" * 9],
    "totals label last": lambda head, rows: [",".join(r.split(",")[::-1]) for r in (head, *rows, "Mean,1,2,3,4")],
    "underlined": lambda head, rows: [head, ",".join(["-------"] * 5), *rows, "", "(24 rows affected)"],
    "empty rows": lambda head, rows: ["", head, "", *rows[:5], ",,,,", "", "  ", *rows[5:], ",,,,", ""],
    "empty columns": lambda head, rows: [f",{line},," for line in (head, *rows)],
    "trailing separator on rows only": lambda head, rows: [head, *(f"{row}," for row in rows)],
    "totals": lambda head, rows: [head, *rows[:9], "Daily total,1,2,3,4", *rows[9:], "Average,1,2,3,4", "Max,1,2,3,4"],
    "statistics on top": lambda head, rows: [head, "Minimum,1,2,3,4", "Maximum,5,6,7,8", *rows],
    "header again": lambda head, rows: [head, *rows[:9], head, *rows[9:]],
    "footer": lambda head, rows: [head, *rows, "", "Exported:,2024-03-15 08:00", "Rows,24", "Page 1 of 1"],
    "end-of-file mark": lambda head, rows: [head, *rows, "\x1a"],
    "padding": lambda head, rows: [" " + line.replace(",", " ,  ") + " " for line in (head, *rows)],
    "all quoted": lambda head, rows: ['"' + line.replace(",", '","') + '"' for line in (head, *rows)],
    "quoted and padded": lambda head, rows: ['"' + line.replace(",", '", "') + '"' for line in (head, *rows)],
    "each line quoted whole": lambda head, rows: [f'"{line}"' for line in (head, *rows)],
    "spaces": lambda head, rows: [line.replace(",", "   ") for line in (head, *rows)],
    "newest first": lambda head, rows: [head, *rows[::-1]],
}


@pytest.mark.parametrize("change", AROUND)
def test_what_surrounds_the_table_changes_nothing(read, same, table, change):
    head, *rows = table.to_csv().splitlines()
    same(read("\n".join(AROUND[change](head, rows))), table)


def test_rows_left_out_are_reported_and_units_kept(read, said, table):
    head, *rows = table.to_csv().splitlines()
    data = read("\n".join(["Unit 1", head, ",MW,m3/h,°C,ppm", *rows, "Average,1,2,3,4"]))
    assert data.units == {"Load": "MW", "Fuel": "m3/h", "Temp": "°C", "NOx": "ppm"}
    assert "row 1" in said(data, "title_rows")
    assert "row 28" in said(data, "totals_rows")


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "Hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def rows_of(table):
    return [["Time", *table.columns], *map(list, table.itertuples())]


def test_a_workbooks_one_table_is_found(read, same, table):
    rows = [["Unit 1"], [], *([None, *row] for row in rows_of(table))]
    same(read(workbook(Cover=[["Report"], ["by", "someone"]], Data=rows, Hidden=rows_of(table + 1))), table)


def test_a_workbook_with_typed_dates_times_and_some_text(read, same, table):
    rows = [[time.date(), time.time(), *values] for time, *values in table.itertuples()]
    rows[2][2], rows[3][3], rows[4][4] = str(rows[2][2]), "Bad", "#N/A"
    table.iloc[3, 1] = table.iloc[4, 2] = np.nan
    same(read(workbook(Data=[["Date", "Time", *table.columns], *rows])), table)


def test_sheets_need_a_choice_unless_one_continues_the_other(read, same, table):
    book = workbook(March=rows_of(table[:10]), April=rows_of(table[10:]))
    same(read(book), table)
    with pytest.raises(pems.InputError, match=r"One, Two.*--sheet"):
        read(workbook(One=rows_of(table), Two=rows_of(table + 1)))
    with pytest.raises(pems.InputError, match="Did you mean 'April'"):
        read(book, sheet="Apirl")
    same(read(book, sheet="april"), table[10:])
    same(read(book, sheet=1), table[:10])
    same(read(book, sheet="*"), table)


def test_dates_that_a_spreadsheet_half_converted_are_swapped_back(read, said):
    days = pd.date_range("2024-03-10", "2024-03-15")
    cells = [day.replace(month=day.day, day=3) if day.day <= 12 else f"{day:%d/%m/%Y %H:%M}" for day in days]
    data = read(workbook(Data=[["Time", "Load"], *([cell, n + 0.5] for n, cell in enumerate(cells))]))
    assert list(data.frame.index) == list(days)
    assert said(data, "dates_unswapped")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"Time,Load\n", "no rows of data"),
        (b"2024-03-13 10:00,1.5\n2024-03-13 11:00,2.5\n", "no row of column names"),
        (bytes(range(256)) * 9, "not a table of text"),
        (b"<html><table><tr><td>1</td></tr></table>", "Save it as CSV"),
        (gzip.compress(b"Time,Load\n" * 999)[:-20], "could not be read"),
        (b"PAR1 and no more", "could not be read"),
        (b"PK\x03\x04 and no more", "could not be read"),
        (b"Time,Load\n2024-03-13 10:00,1\nlunch,2\n2024-03-13 12:00,3", "row 3, column 'Time'.*--skip-bad-rows"),
        (b"Time,Load\n2024-03-13 10:00,1\n2024-03-13 11:00,2,5\n2024-03-13 12:00,3", "row 3: more fields"),
        (b'Time,Load\n2024-03-13 10:00,"1\n2024-03-13 11:00,2\n2024-03-13 12:00,3', "row 2: a quote is not closed"),
        (b"Load,NOx\n1.5,2\n3.5,4\n", "no time column.*--interval"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(pems.InputError, match=rf"file0\.csv.*{cause}"):
        read(content)


def test_bad_rows_are_left_out_only_when_asked_and_are_counted(read, said):
    text = "Time,Load\n2024-03-13 10:00,1\nlunch,2\n2024-03-13 11:00,2,5\n2024-03-13 12:00,3"
    data = read(text, skip_bad_rows=True)
    assert data.frame["Load"].tolist() == [1, 3]
    assert "row 3" in said(data, "bad_rows_skipped")
    assert "row 4" in said(data, "bad_rows_skipped")


def test_a_file_cut_off_in_a_number_does_not_give_half_of_it(read, said):
    data = read("Time,A,B,C\n2024-03-13 10:00,10,250,3\n2024-03-13 11:00,11,251,3\n2024-03-13 12:00,12,25")
    assert data.frame.iloc[-1].isna().tolist() == [False, True, True]
    assert "row 4" in said(data, "short_rows")


def test_faults_in_later_blocks_land_on_their_own_rows(read, same, said, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK", 4096)
    index = pd.date_range("2024-03-13", periods=2000, freq="min", name="timestamp", unit="us")
    table = pd.DataFrame({"A": np.arange(2000) / 4, "B": np.arange(2000.0), "C": 1.5}, index=index)
    written = table.astype(object)
    written.iloc[700, 0], written.iloc[1500, 1], written.iloc[1600, 0] = "Bad", "1,500", "4x0"
    lines = ["Title", "", *written.to_csv().splitlines()]
    lines[903] = lines[903].rpartition(",")[0]
    table.iloc[700, 0] = table.iloc[1600, 0] = table.iloc[900, 2] = np.nan
    data = read("\n".join(lines))
    same(data, table)
    assert "'4x0' in row 1604" in said(data, "bad_values")
    lines[1503] = lines[1503].replace('"1,500"', "1500")
    same(read("\n".join(lines)), table)


def test_limits_of_size_are_refused_by_name(read, table, monkeypatch):
    with pytest.raises(pems.InputError, match="more than 5,000 columns"):
        read(",".join(map("T{}".format, range(5001))) + "\n" + "1," * 5000 + "1\n")
    monkeypatch.setattr(delimited, "MOST_ROWS", 10)
    with pytest.raises(pems.InputError, match="more than 10 rows"):
        read(table.to_csv())


def test_long_work_reports_progress(read, table):
    heard = []
    with pems.base.progress.listening(lambda activity, fraction: heard.append((activity.split()[0], fraction))):
        read(table.to_csv())
    assert ("Reading", 1) in heard


@pytest.mark.parametrize("kind", ["arrow", "batches", "polars", "lazy"])
def test_arrow_and_polars_tables_read_as_pandas_ones(same, table, tmp_path, kind):
    table = table.assign(Fuel=pd.Categorical(["gas", "oil"] * 12), Mode=pd.Categorical(["a"] * 24))
    given = pa.Table.from_pandas(table.astype({"Mode": object}).reset_index())
    if kind == "batches":
        given = given.to_reader()
    elif kind != "arrow":
        given = pytest.importorskip("polars").from_arrow(given)
        given = given.lazy() if kind == "lazy" else given
    same(pems.read(given), table)
    if kind != "batches":
        same(pems.read([given[:10], given[10:]]), table)
        pems.write_table(given, tmp_path / "out.csv")
        same(pems.read(tmp_path / "out.csv"), table)


@pytest.mark.parametrize("given", [5, {"Load": [1, 2]}, [[1, 2]], io.StringIO("Time,Load")])
def test_what_is_neither_a_path_nor_a_table_is_refused(given):
    with pytest.raises(pems.InputError, match="Give a path, or a pandas, Polars or Arrow table"):
        pems.read(given)


@pytest.mark.parametrize(("last", "bad"), [("1.5", {}), ("nan", {"status": 1}), ("Bad", {"status": 1}), ('"1.5"', {})])
def test_a_plain_file_may_turn_odd_after_its_first_blocks(read, monkeypatch, last, bad):
    monkeypatch.setattr("pems.reading.formats.plain_text._BLOCK", 4_096)
    times = pd.date_range("2025-01-01", periods=2_000, freq="min")
    lines = [f"{time},{row / 8}" for row, time in enumerate(times[:-1])]
    data = read("\r\n".join(["Export", "Time,A", *lines, f"{times[-1]},{last}"]))
    assert data.frame["A"].fillna(1.5).tolist() == [*(row / 8 for row in range(1_999)), 1.5]
    assert (data.frame.index.tolist(), data.bad.get("A", {})) == (times.tolist(), bad)
