"""Long tables, quality columns, EPA's hourly files, and joining files. The values are simulated."""

import numpy as np
import pandas as pd
import pytest

import pems
from pems.reading.series import read_columns
from pems.settings import DataSettings

# Each system's header, its row, and its codes for a good and a bad reading.
LONG = {
    "PI SQL": ("tag,time,value,status", "{tag},{time:%d-%b-%y %H:%M:%S},{value},{q}", "0", "-246"),
    "PI Web API": (
        "Name,Timestamp,Value,Good,Questionable",
        "{tag},{time:%Y-%m-%dT%H:%M:%S},{value},{q},False",
        "True",
        "False",
    ),
    "IP.21": ("NAME,TS,VALUE,STATUS", "{tag},{time:%d-%b-%y %H:%M:%S}.0,{value},{q}", "Good", "Suspect"),
    "Wonderware": (
        "DateTime,TagName,Value,vValue,Quality,QualityDetail,OPCQuality",
        "{time},{tag},{value},{value},{q}",
        "0,192,192",
        "1,24,24",
    ),
    "Ignition": (
        "tagpath,intvalue,floatvalue,stringvalue,dataintegrity,t_stamp",
        "{tag},NULL,{value},NULL,{q},{time}",
        "192",
        "0",
    ),
    "DeltaV": (
        "Tag,Timestamp,Value,Parameter Status",
        "{tag},{time:%m/%d/%Y %I:%M:%S %p},{value},{q}",
        "GoodNonCascade NonSpecific",
        "Bad SensorFailure",
    ),
    "OPC UA": ("NodeId,SourceTimestamp,Value,StatusCode", "{tag},{time},{value},{q}", "0x00000000", "0x808C0000"),
    "WinCC": ("VarName,TimeString,VarValue,Validity", "{tag},{time:%d.%m.%Y %H:%M:%S},{value},{q}", "1", "0"),
    "flags on bad rows only": (
        "Date,Time,Parameter,Reading,Flag",
        "{time:%Y-%m-%d,%H:%M},{tag},{value},{q}",
        "",
        "CAL",
    ),
}


@pytest.mark.parametrize("by_tag", [False, True])
@pytest.mark.parametrize("system", LONG)
def test_long_exports(read, same, table, system, by_tag):
    header, row, good, bad = LONG[system]
    table.iloc[5, 1] = np.nan
    cells = [(time, tag, value) for time, values in table.iterrows() for tag, value in values.items()]
    lines = [
        row.format(time=time, tag=tag, value=np.nan_to_num(value), q=good if value == value else bad)
        for time, tag, value in sorted(cells, key=lambda cell: cell[by_tag])
    ]
    data = read("\n".join([header, *lines]))
    same(data, table)
    assert data.bad == {"Fuel": {"quality": 1}}


def test_a_long_table_is_known_by_its_shape_or_by_options(read, same, table):
    long = table.stack().rename_axis(["Quand", "Repère"]).rename("Mesure").reset_index()
    same(read(long.to_csv(index=False)), table)
    same(read(long.assign(Row=1).to_csv(index=False), tag_column="Repère", value_column="Mesure"), table)


def test_values_of_several_types_and_their_units(read):
    rows = ["10:00,Load,,80.5,,MW", "10:00,Burners,4,,,", "10:00,Fuel,,,gas,"]
    data = read("Time,Tag,IntValue,FloatValue,StringValue,Units\n" + "\n".join(f"2024-03-13 {row}" for row in rows))
    assert data.frame.iloc[0].to_dict() == {"Load": 80.5, "Burners": 4, "Fuel": "gas"}
    assert data.units == {"Load": "MW"}


def test_an_opc_code_for_bad_is_never_taken_as_good(read):
    with pytest.raises(pems.InputError, match="--good-quality"):
        read("Time,Tag,Value,Quality\n2024-03-13 10:00,A,5.5,24\n2024-03-13 11:00,A,5.5,24\n")


def test_which_quality_code_is_good_is_asked_where_the_file_cannot_show_it(read):
    text = "Time,Tag,Value,Quality\n2024-03-13 10:00,A,5.5,0\n2024-03-13 11:00,A,6.5,1\n"
    with pytest.raises(pems.InputError, match=r"which quality code is good \(0, 1\).*--good-quality"):
        read(text)
    assert read(text, good_quality=1).frame["A"].dropna().tolist() == [6.5]


@pytest.mark.parametrize(
    ("heading", "good", "bad"), [("Load Quality", 192, 0), ("Load_Q", 192, 24), ("Load.Status", "OK", "MAINT")]
)
def test_a_wide_tables_quality_column(read, same, table, tmp_path, heading, good, bad):
    written = table.assign(**{heading: [good] * 23 + [bad]})
    table.iloc[-1, 0] = np.nan
    same(read(written.to_csv()), table)
    assert read_columns(tmp_path / "file0.csv", DataSettings(), either=[heading]).frame[heading].iloc[-1] == bad


@pytest.mark.parametrize(
    "header",
    [
        "Time,Load,Time,NOx",
        ",Load,,NOx",
        "Load,,NOx,\nNumber of Values:,3,Number of Values:,2",
        "Load,,NOx,\nTimestamp,Value,Timestamp,Value",
    ],
)
def test_each_tag_with_times_of_its_own(read, header):
    rows = ["2024-03-13 10:00,1.5,2024-03-13 10:05,7.5", "2024-03-13 10:10,2.5,2024-03-13 10:10,8.5"]
    frame = read("\n".join([header, *rows, "2024-03-13 10:20,3.5,,"])).frame.fillna(0)
    assert list(frame.index.minute) == [0, 5, 10, 20]
    assert frame.to_dict("list") == {"Load": [1.5, 0, 2.5, 3.5], "NOx": [0, 7.5, 8.5, 0]}


@pytest.mark.parametrize(
    "header",
    [
        "Facility,Unit ID,Date,Hour,Operating Time,Gross Load (MW),NOx Rate (lbs/mmBtu),NOx Rate Measure Indicator",
        "FACILITY_NAME,UNITID,OP_DATE,OP_HOUR,OP_TIME,GLOAD (MW),NOX_RATE (lbs/mmBtu),NOX_RATE_MEASURE_FLG",
    ],
)
def test_epa_hourly_files(read, said, header):
    def row(unit, hour):
        running = f"1.00,{100 + hour},0.0{50 + hour},{'Substitute' if hour == 9 else 'Measured'}"
        return f'"Plant, The",{unit},2024-01-13,{hour},{running if hour > 2 and unit == "CT2" else "0.00,,,"}'

    text = "\n".join([header, *(row(unit, hour) for unit in ("1", "CT2") for hour in range(24))])
    unit, rate = header.split(",")[1], header.split(",")[6]
    assert f'--where "{unit} == 1"' in said(read(text), "repeated_times")
    data = read(text, where=f"{unit} == ct2")
    assert list(data.frame.index) == list(pd.date_range("2024-01-13", periods=24, freq="h"))
    assert data.frame[rate].iloc[8:11].fillna(0).tolist() == [0.058, 0, 0.06]
    assert data.bad == {rate: {"quality": 1}}
    assert "24 rows left out" in said(data, "rows_selected")
    with pytest.raises(pems.InputError, match=r"no row meets.*1, CT2"):
        read(text, where=f"{unit} == 3")
    with pytest.raises(pems.InputError, match=f"Did you mean '{unit}'"):
        read(text, where=f"{unit}x == 1")


def test_files_join_in_time_and_side_by_side(read, same, table):
    same(read(table[12:].to_csv(), table[:12].iloc[:, ::-1].to_csv(sep=";", decimal=",")), table)
    same(read(table[["Load", "Fuel"]].to_csv(), table[["Temp", "NOx"]].to_parquet()), table)
    same(read(table[:12].to_csv(), table[12:].rename(columns=str.upper).to_csv()), table)


def test_an_analyser_at_another_rate_keeps_its_own_rows(read, table):
    data = read(table[["Load"]].to_csv(), table[["NOx"]][::4].to_csv())
    frame = data.frame
    assert not data.findings
    assert frame.count().to_dict() == {"Load": 24, "NOx": 6}
    assert frame["NOx"].dropna().equals(table["NOx"][::4])


def test_overlapping_files_are_merged_or_refused(read, same, said, table):
    merged = read(table[:14].to_csv(), table[10:].to_csv())
    same(merged, table)
    assert "4 times" in said(merged, "files_overlap")
    files = table.to_csv(), (table[10:] + 1).round(2).to_csv()
    with pytest.raises(pems.InputError, match=r"different values of 'Load'.*2024-03-13 23:30.*--overlap"):
        read(*files)
    same(read(*files, overlap="first"), table)
    same(read(*files, overlap="last"), pd.concat([table[:10], (table[10:] + 1).round(2)]))


def test_every_files_fault_is_reported_at_once(read):
    with pytest.raises(pems.InputError, match=r"(?s)file0.csv is empty.*file1.csv has no rows"):
        read("", "Time,A\n")
