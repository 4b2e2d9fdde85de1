import pandas as pd
import pytest

import pems


@pytest.fixture
def table():
    times = pd.date_range("2025-03-08", periods=96, freq="h", tz="UTC", name="timestamp")
    return pd.DataFrame({"Load": range(96), "CO2": 9.0}, times)


def test_both_days_are_whole_and_on_the_plant_clock(table):
    read = pems.read(table, first_day="2025-03-09", last_day="2025-03-09", clock="America/Chicago")
    assert read.frame["Load"].tolist() == list(range(30, 53))  # the day on which summer time begins has 23 hours
    assert "23 of 96" in next(finding.message for finding in read.findings if finding.code == "days_chosen")
    assert len(pems.read(pems.read(table), first_day="2025-03-11").frame) == 24


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (("--from", "2026-01-01"), "have no row from 2026-01-01"),
        (("--from", "2025-03-10", "--to", "2025-03-09"), "is after the last"),
        (("--to", "2025-03-09T12:00"), "whole day"),
    ],
)
def test_days_that_cannot_be_used_are_refused(cli, table, flags, said):
    table.to_csv("d.csv")
    ran = cli("inspect", "d.csv", *flags)
    assert ran.code == 2 and said in " ".join(ran.err.split())


def test_co2_is_not_offered_for_a_missing_o2(table):
    with pytest.raises(pems.InputError, match="There are: "):
        pems.propose_settings(table, targets={"O2": "percent"})
