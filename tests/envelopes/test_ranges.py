from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from envelopes import Envelope, Range, derive, exceedances, outside

MINUTE = timedelta(minutes=1)
DEVELOPMENT = pd.DataFrame({"load": [40.0, 95.0, np.nan, 70.0], "fuel": ["Gas", " gas", "Oil", None]})
LIMITS = Envelope({"load": Range(40, 95)}, {"fuel": {"gas": 2}})


def minutes(**columns):
    frame = pd.DataFrame({"fuel": "gas", "load": 50.0} | columns)
    return frame.set_axis(pd.date_range("2025-01-01", periods=len(frame), freq="min"))


def at(minute):
    return datetime(2025, 1, 1, 0, minute)


def test_a_range_is_what_the_data_show_with_the_evidence():
    envelope = derive(DEVELOPMENT, ["load"], conditions={"fuel": None})
    seen = envelope.evidence["load"]
    assert envelope.ranges["load"] == Range(40, 95, "development")
    assert (seen.rows, seen.percentiles[50], sum(seen.histogram)) == (3, 70, 3)
    assert envelope.conditions == {"fuel": {"gas": 2, "oil": 1}}


@pytest.mark.parametrize(
    ("stated", "basis"),
    [
        (Range(10, 120, "vendor", "Burner manual 4.2"), "vendor"),
        (Range(10, 120, "engineering", "Calculation 7"), "engineering"),
        (Range(10, 120, "vendor", " "), "unsupported"),
        (Range(10, 120), "unsupported"),
        (Range(50, 90), "development"),
        (Range(50, 90, "unsupported"), "unsupported"),
    ],
)
def test_a_stated_range_needs_a_document_or_the_data(stated, basis):
    envelope = derive(DEVELOPMENT, ["load"], stated={"load": stated})
    assert envelope.ranges["load"].basis == basis
    assert envelope.unsupported == (["load"] if basis == "unsupported" else [])


def test_the_fall_back_to_the_test_only_ever_narrows():
    assert LIMITS.limited_to({"load": (30, 80)}).ranges["load"] == Range(40, 80, "certification")
    with pytest.raises(ValueError, match="low first"):
        LIMITS.limited_to({"load": (96, 99)})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"conditions": {"fuel": ["gas", "coal"]}}, "coal"), ({"stated": {"air": Range(0, 1)}}, "not an input")],
)
def test_what_the_data_cannot_support_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        derive(DEVELOPMENT, ["load"], **keywords)


@pytest.mark.parametrize("as_arrays", [False, True])
def test_both_ends_are_inside_and_a_missing_value_is_not_outside(as_arrays):
    frame = minutes(
        load=[40, 95, np.nextafter(40, 0), np.nextafter(95, 99), np.nan], fuel=["GAS", "oil", None, "gas", 2]
    )
    masks = outside(LIMITS, {name: frame[name].to_numpy() for name in frame} if as_arrays else frame)
    assert masks["load"].tolist() == [False, False, True, True, False]
    assert masks["fuel"].tolist() == [False, True, False, False, True]


def test_an_event_has_its_start_end_and_worst_value():
    above, below = exceedances(LIMITS, minutes(load=[50, 96, 99, 97, 30, 50]), MINUTE)
    assert (above.side, above.start, above.end, above.worst, above.worst_at) == ("above", at(1), at(4), 99, at(2))
    assert (below.side, below.start, below.end, below.rows, below.limit) == ("below", at(4), at(5), 1, 40)


def test_a_gap_or_another_fuel_begins_a_new_event():
    assert [event.rows for event in exceedances(LIMITS, minutes(load=[99] * 6).drop(at(2)), MINUTE)] == [2, 3]
    events = exceedances(LIMITS, minutes(fuel=["oil", "oil", "coal"]), MINUTE)
    assert [(event.worst, event.rows) for event in events] == [("oil", 2), ("coal", 1)]


@given(st.lists(st.floats(0, 130) | st.just(np.nan), min_size=1, max_size=40))
def test_events_hold_every_row_outside_once(loads):
    events = exceedances(LIMITS, minutes(load=loads), MINUTE)
    in_events = [minute for event in events for minute in range(event.start.minute, event.end.minute)]
    assert in_events == [minute for minute, load in enumerate(loads) if load < 40 or load > 95]
