"""What the hours claim, held against their own values and the process data. All data are simulated."""

from dataclasses import replace

import pandas as pd
import pytest

import pems
from certification.part75 import Options, evaluate
from pems.compliance.part75.hourly import Hours
from pems.compliance.part75.model_hours import joined
from tests.certification.building import codes, errors
from tests.compliance.part75.simulating import START, good_hours, good_values, hours_of

PPM = Options(units="ppm")


def reading_low(n, first, **fields):
    cems, predicted = good_values(n, first)
    return hours_of(cems, predicted - 4, first, **fields)


def test_bad_hours_cannot_escape_the_bias_test_under_another_levels_name():
    normal = good_hours(level="normal", load=100)
    assert errors(evaluate(normal + reading_low(300, 720, level="low", load=100), PPM)) == {"levels_alike"}
    assert evaluate(normal + reading_low(300, 720, level="low", load=50), PPM).verdict == "pass"


def test_bad_hours_cannot_be_marked_as_off_while_the_unit_has_load():
    normal = good_hours(load=100)
    assert errors(evaluate(normal + reading_low(300, 720, operating=False, load=100), PPM)) == {"running_while_off"}
    assert evaluate(normal + reading_low(300, 720, operating=False, load=0), PPM).verdict == "pass"


def test_a_chosen_period_that_leaves_out_failing_hours_is_told():
    options = replace(PPM, test_until=good_hours(721)[-1].time)
    assert "period_chosen" in codes(evaluate(good_hours() + reading_low(300, 720), options))
    assert "period_chosen" not in codes(evaluate(good_hours(1020), options))


def test_an_invalid_evaluation_says_that_its_sound_hours_fail():
    for hours, fails in ((reading_low(720, 0), True), (good_hours(), False)):
        result = evaluate([replace(hours[0], cems=-1), *hours[1:]], PPM)
        assert (result.verdict, "sound_hours_fail" in codes(result)) == ("invalid", fails)


def test_the_process_data_prevail_over_an_hours_file_that_takes_hours_out():
    index = pd.date_range(START, periods=5, freq="h")
    fuels = ["Gas", "Gas", "Gas", "Oil", "Oil"]
    stated = pd.DataFrame({"cems": 50.0, "operating": [False, False, True, True, True], "fuel": fuels}, index)
    seen = {"pems": [None, 50, 50, 50, 50], "operating": [False, *[True] * 4], "fuel": ["1", "1", "1", "1", "2"]}
    both = joined(Hours(stated, (), ()), Hours(pd.DataFrame(seen, index), (), ()))
    assert both.frame["operating"].tolist() == [False, True, True, True, True]
    assert both.frame["fuel"].tolist() == ["Gas", "Gas", "Gas", "Gas", "Oil"]
    assert codes(both) == {"running_while_off", "fuel_differs"}


def test_both_columns_are_of_one_gas_in_one_unit():
    def verdict(*headings, units="ppm"):
        table = pd.DataFrame(
            dict(zip(headings, good_values(720), strict=True)), pd.date_range(START, periods=720, freq="h")
        )
        return pems.evaluate_part75(table, units=units).verdict

    assert verdict("CEMS NOx (ppm)", "PEMS NOx (ppmvd)") == verdict("cems (lb/hr)", "pems", units="lb/h") == "pass"
    with pytest.raises(pems.InputError, match="CO with NOx"):
        verdict("CEMS CO", "PEMS NOx")
    with pytest.raises(pems.InputError, match="kg/h, not lb/h"):
        verdict("cems (kg/h)", "pems (lb/h)", units="lb/h")


@pytest.mark.parametrize(
    ("cems", "predicted", "units", "said"),
    [
        ("CEMS (ppm)", "PEMS (lb/mmBtu)", None, "is in lb/mmBtu"),
        ("CEMS_ppm", "PEMS_lb_mmBtu", "ppm", "is in lb/mmBtu"),
        ("CEMS (ppm @15% O2)", "PEMS (ppm @3% O2)", "ppm", "same units"),
        ("CEMS (ppmvd)", "PEMS (ppmvw)", "ppm", "same units"),
        ("CEMS (ppmvd @15% O2)", "PEMS (ppm)", "ppm", None),
    ],
)
def test_both_systems_are_in_the_same_units(cems, predicted, units, said):
    times = pd.date_range(START, periods=720, freq="h", name="timestamp")
    hours = pd.DataFrame(dict(zip((cems, predicted), good_values(720), strict=True)), times)
    if said is None:
        assert pems.evaluate_part75(hours, units=units).verdict == "pass"
        return
    with pytest.raises(pems.InputError, match=said):
        pems.evaluate_part75(hours, units=units)
