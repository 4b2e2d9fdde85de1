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


def filled_by_gas(gas, gap, lost_before=0, valid=2000, **potential):
    """The last 720 valid hours run from 1 to 720 in steps, and the hours around the gap are 300 and 500."""
    values = [900.0] * max(valid - 720, 0) + [np.nan] * lost_before
    values += [n for n in range(1, 721) if n != 300][: valid - 1] + [300] + [np.nan] * gap + [500]
    hours = pd.DataFrame({gas: values, "op": 1}, pd.date_range("2024-01-01", periods=len(values), freq="h"))
    last = pems.substitute(hours.rename_axis("timestamp"), value=gas, operating="op > 0", **potential).hours.iloc[-2]
    return last[gas], last["method"]


@pytest.mark.parametrize(
    ("gap", "lost_before", "valid", "high", "low"),
    [
        (24, 0, 2000, (400, "hours_before_and_after"), (400, "hours_before_and_after")),
        (25, 0, 2000, (648, "percentile_90"), (72, "percentile_10")),
        (8, 150, 2000, (400, "hours_before_and_after"), (400, "hours_before_and_after")),
        (9, 150, 2000, (684, "percentile_95"), (36, "percentile_5")),
        (1, 300, 2000, (720, "maximum"), (1, "minimum")),
        (1, 600, 2000, (1000, "maximum_potential"), (0.5, "minimum_potential")),
        (99, 0, 719, (400, "initial_hours_before_and_after"), (400, "initial_hours_before_and_after")),
    ],
)
def test_so2_and_the_diluents_follow_table_1_of_75_33(gap, lost_before, valid, high, low):
    for gas in ("SO2_ppm", "CO2"):
        assert filled_by_gas(gas, gap, lost_before, valid, maximum=1000) == high
    assert filled_by_gas("O2", gap, lost_before, valid, minimum=0.5) == low


@pytest.mark.parametrize(("gas", "words"), [("O2", "needs minimum"), ("CO", "no method"), ("NOx", "needs load")])
def test_a_gas_gets_no_other_gases_method(gas, words):
    with pytest.raises(pems.InputError, match=words):
        filled_by_gas(gas, 1, maximum=1000)
