import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import pems


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tables")


@given(st.lists(st.tuples(st.floats(allow_infinity=False), st.text('ab,"\n °', min_size=1)), min_size=1, max_size=8))
def test_numbers_and_text_come_back_exactly(folder, rows):
    table = pd.DataFrame(rows, columns=["value", "why, in words"])
    pems.write_table(table, folder / "t.csv")
    again = pd.read_csv(folder / "t.csv", dtype={"value": object}).astype({"value": float})
    pd.testing.assert_frame_equal(again, table)


def test_times_keep_their_offset_and_a_formula_stays_text(folder):
    times = pd.date_range("2025-11-02 06:30", periods=2, freq="h", tz="UTC", name="timestamp")
    table = pd.DataFrame(
        {"NOx": [1.5, np.nan], "reason": pd.Categorical(["=1+1", None])}, times.tz_convert("America/Chicago")
    )
    pems.write_table(table, folder / "t.csv")
    lines = ["timestamp,NOx,reason", "2025-11-02T01:30:00-05:00,1.5,'=1+1", "2025-11-02T01:30:00-06:00,,"]
    assert (folder / "t.csv").read_text().splitlines() == lines
    pems.write_table(table, folder / "t.parquet")
    assert pd.read_parquet(folder / "t.parquet")["reason"].isna().tolist() == [False, True]


@pytest.mark.parametrize("text", [" =1+1", "\xa0@SUM(A1)", "\n -2", "\ufeff+1", "\uff1d1+1", "\tx"])
def test_a_formula_after_blanks_stays_text_too(folder, text):
    pems.write_table(pd.DataFrame({text: [text, "a =1"]}), folder / "t.csv")
    assert pd.read_csv(folder / "t.csv").to_dict("list") == {f"'{text}": [f"'{text}", "a =1"]}
