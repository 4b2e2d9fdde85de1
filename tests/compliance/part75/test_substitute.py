import numpy as np
import pandas as pd
import pytest

import pems

STATED = {"value": "nox", "load": "mw", "operating": "on > 0", "max_load": 100, "maximum": 2}


def hours(**columns):
    table = {"nox": [0.1, 0.3, np.nan, np.nan], "mw": [50, 50, 50, 0], "on": [1, 1, 1, 0]} | columns
    return pd.DataFrame(table, pd.date_range("2025-01-01", periods=4, freq="h"))


@pytest.mark.parametrize(("unit", "max_load"), [("rathdrum_cc", 311), ("langley_gulch", 298)])
def test_the_plants_own_substitutes_are_reproduced(cli, reference_data, unit, max_load):
    reported = pd.read_csv(reference_data / "epa-campd" / f"{unit}.csv")
    measured = reported["nox_rate_flag"] == "Measured"
    reported.assign(nox_rate=reported["nox_rate"].where(measured)).to_csv("hours.csv", index=False)
    ran = cli(
        *("substitute", "hours.csv", "--value", "nox_rate", "--load", "load_mw", "--operating", "op_time > 0"),
        *("--max-load", max_load, "--maximum", 0.7, "--out", "filled.csv"),
    )
    ours, theirs = pd.read_csv("filled.csv"), (reported["nox_rate_flag"] == "Substitute") & (measured.cumsum() >= 2160)
    assert ran.code == 0 and ours["timestamp"].equals(reported["timestamp"]) and theirs.sum() > 10
    assert ((ours["nox_rate"] - reported["nox_rate"]).abs()[theirs] <= 0.001).mean() >= 0.9
    assert ours["nox_rate"][measured].equals(reported["nox_rate"][measured])
    assert ours["quality_assured"].equals(measured)


def test_a_value_that_is_not_marked_valid_is_replaced():
    done = pems.substitute(hours(flag=["ok", None, "ok", None]), valid="flag == ok", **STATED).hours
    assert done["method"].tolist() == ["measured", "initial_mean", "initial_mean", "unit_off"]
    np.testing.assert_equal(done["nox"].to_numpy(), [0.1, 0.1, 0.1, np.nan])


def test_an_hour_that_may_have_run_is_filled_and_an_absent_one_is_reported():
    done = pems.substitute(hours(on=[1, 1, 1, np.nan], mw=50).drop(pd.Timestamp("2025-01-01 02:00")), **STATED)
    assert done.hours["nox"].iloc[-1] == pytest.approx(0.2)
    assert "hours_absent" in [finding.code for finding in done.findings]


def test_bad_input_is_named():
    with pytest.raises(pems.InputError, match="several rows in the hour"):
        pems.substitute(hours().set_axis(pd.date_range("2025-01-01", periods=4, freq="15min")), **STATED)
    with pytest.raises(pems.InputError, match="maximum load is 0"):
        pems.substitute(hours(), **STATED | {"max_load": 0})
