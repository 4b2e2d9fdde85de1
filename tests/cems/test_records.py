from datetime import datetime

import pandas as pd
import pytest

from pems import InputError
from pems.reading.data_sheets import MOST_RECORDS, Column, read_records
from pems.settings import DataSettings

COLUMNS = [
    Column("time", "time"),
    Column("level", "choice", choices={"low": "l", "high": "h|max"}),
    Column("response", "number", "reading|cems", allows=lambda value: value > 0, needs="a number above zero"),
    Column("note", "text", required=False, may_be_empty=True),
    Column("used", "used", required=False),
]
CLEAN = "time,level,response\n2025-03-13 07:30,low,1.5\n2025-03-14 08:00,high,2.25\n"
EXPECTED = [(datetime(2025, 3, 13, 7, 30), "low", 1.5), (datetime(2025, 3, 14, 8), "high", 2.25)]


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8", named=None):
        (tmp_path / "sheet.csv").write_bytes(text.encode(encoding))
        return read_records(tmp_path / "sheet.csv", COLUMNS, DataSettings(), named)

    return from_text


def values(records):
    return [(row["time"], row["level"], row["response"]) for row in records.rows]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.replace(",", "\t"), "utf-16"),
        (CLEAN.replace("response\n", "response\n,,-\n").replace("low", "ｌｏｗ"), "utf-8"),
        ("Prüfung März\n\n" + CLEAN.replace(",", ";").replace(".", ","), "cp1252"),
        (
            "Day,Date,Time,LEVEL,HCl Reading (ppm)\n1,3/13/2025,7:30 AM,L,1.5\n2,3/14/2025,8:00 AM,Max,2.25\n",
            "utf-8-sig",
        ),
        (
            "Level,CEMS,Time\nlow,1.5,2025-03-13 07:30\n\nmax,2.25,2025-03-14 08:00\nAverage,1.9,\nSigned by A\n",
            "utf-8",
        ),
    ],
)
def test_a_sheet_is_read_however_it_was_saved(read, text, encoding):
    assert values(read(text, encoding)) == EXPECTED


def test_the_sheet_with_the_columns_is_found_in_a_workbook(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"about": ["a test"], "year": [2025]}).to_excel(book, sheet_name="Cover", index=False)
        pd.DataFrame(EXPECTED, columns=["Time", "Level", "Reading"]).to_excel(
            book, sheet_name="Data", startrow=2, index=False
        )
    records = read_records(tmp_path / "book.xlsx", COLUMNS, DataSettings())
    assert (values(records), records.rows[0]["row"]) == (EXPECTED, 4)


def test_every_fault_is_reported_by_row_and_column(read):
    with pytest.raises(InputError) as raised:
        read(CLEAN + "soon,low,-1\nlost,lost,lost\n2025-03-16 07:00,mid,\n")
    places = {problem.split("sheet.csv, ")[1].split(":")[0] for problem in raised.value.problems}
    faults = {4: ("time", "response"), 5: ("time", "level", "response"), 6: ("level", "response")}
    assert places == {f"row {row}, column {name!r}" for row, names in faults.items() for name in names}


def test_a_rejected_row_needs_no_values(read):
    records = read("time,level,response,Rejected\n2025-03-13 07:30,low,1.5,\n2025-03-14 08:00,high,lost,x\n")
    assert [(row["response"], row["used"]) for row in records.rows] == [(1.5, True), (None, False)]


def test_two_columns_that_could_be_meant_are_not_guessed(read):
    text = CLEAN.replace("response", "reading,cems").replace("5\n", "5,9\n")
    with pytest.raises(InputError, match="'reading', 'cems' could each be"):
        read(text)
    records = read(text, named={"response": "Reading"})
    assert (values(records), [finding.code for finding in records.findings]) == (EXPECTED, ["columns_not_read"])


def test_missing_columns_are_named_with_a_remedy(read):
    with pytest.raises(InputError, match=r"(?s)no column 'signl'\. Did you mean 'signal'.*no 'level' column"):
        read("time,signal\n2025-03-13 07:30,1\n", named={"response": "signl"})


def test_too_many_rows_are_refused():
    frame = pd.DataFrame({"response": range(1, MOST_RECORDS + 2)})
    with pytest.raises(InputError, match="100,001 rows"):
        read_records(frame, COLUMNS[2:3], DataSettings())


def test_a_run_named_like_a_total_is_kept_and_a_mistyped_value_is_not_dropped(tmp_path):
    file, columns = tmp_path / "runs.csv", [Column("run", "text"), Column("response", "number")]
    file.write_text("run,response\nMin 1,1.5\nMax 1,2.5\nMean,2\n")
    assert [row["run"] for row in read_records(file, columns, DataSettings()).rows] == ["Min 1", "Max 1"]
    file.write_text("response\n1.5\n2.O\n2.5\n")
    with pytest.raises(InputError, match=r"row 3, column 'response': '2\.O' is not a number"):
        read_records(file, columns[1:], DataSettings())
