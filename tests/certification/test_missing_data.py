"""75.31 to 75.33(c), on hours made so that each substitute can be worked out by hand."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from certification.part75.missing_data import percent_available, substitutes

NAN = np.nan
# 2,200 hours that run through 1 to 20, so the last 2,160 have a mean of 10.5, and percentiles of 18 and 19.
HISTORY = np.tile(np.arange(1.0, 21), 110)


def filled(*parts, loads=None, clock_hours=None):
    values = np.concatenate([np.asarray(part, dtype=float) for part in parts])
    all_loads = np.full(len(values), 55.0)
    if loads:
        all_loads[-len(loads) :] = loads
    hours = np.arange(len(values), dtype=float) if clock_hours is None else clock_hours
    return [(each.value, each.method) for each in substitutes(hours, values, all_loads, 100, 500)]


@pytest.mark.parametrize(
    ("lost_before", "gap", "after", "expected"),
    [
        (0, 24, 1, (10.5, "mean")),
        (0, 25, 1, (18, "percentile_90")),
        (0, 25, 40, (30, "hours_before_and_after")),
        (150, 8, 1, (10.5, "mean")),
        (150, 9, 1, (19, "percentile_95")),
        (400, 1, 1, (20, "maximum")),
        (600, 1, 1, (500, "maximum_potential")),
    ],
)
def test_the_table_of_75_33_c(lost_before, gap, after, expected):
    assert filled([5], [NAN] * lost_before, HISTORY, [NAN] * gap, [after])[-1] == expected


def test_the_method_changes_within_a_gap_as_availability_falls():
    methods = [method for _, method in filled(HISTORY, [NAN] * 600, [1])]
    # 2200 / (2200 + n) is under 95 % from n = 116, under 90 % from 245, and under 80 % from 551.
    assert [methods.index(name) + 1 for name in ("percentile_95", "maximum", "maximum_potential")] == [116, 245, 551]


def test_an_empty_load_range_takes_the_next_higher_and_then_the_maximum_potential():
    expected = [(20, "higher_range_maximum"), (500, "maximum_potential"), (10.5, "mean")]
    assert filled(HISTORY, [NAN] * 3, [1], loads=[50, 60.1, NAN, 55]) == expected


def test_the_initial_procedure_takes_the_mean_so_far():
    expected = [(500, "maximum_potential"), (3, "initial_mean"), (3, "initial_higher_range")]
    assert filled([NAN, 2, 4, NAN, NAN], loads=[55, 15]) == expected


def test_hours_over_three_years_old_are_not_looked_back_on():
    clock_hours = np.append(np.arange(2200.0), 30000 + np.arange(41.0))
    assert filled(HISTORY, [7] * 39, [NAN, 1], clock_hours=clock_hours) == [(7, "mean")]


def test_availability_is_over_the_last_8760_operating_hours():
    valid = np.array([True] + [False] * 99 + [True] * 8710)
    percent = percent_available(np.arange(len(valid), dtype=float), valid)
    assert percent[[199, -1]].tolist() == pytest.approx([100 * 101 / 200, 100 * 8710 / 8760])


@given(st.lists(st.tuples(st.floats(0, 100) | st.just(NAN), st.floats(0, 120) | st.just(NAN)), max_size=60))
def test_every_missing_hour_and_no_other_gets_a_value_within_what_was_seen(hours):
    values, loads = np.array(hours, dtype=float).reshape(-1, 2).T
    found = list(substitutes(np.arange(len(hours), dtype=float), values, loads, 100, 500))
    assert [each.position for each in found] == np.flatnonzero(np.isnan(values)).tolist()
    assert all(each.value == 500 or each.value <= np.nanmax(values[: each.position]) + 1e-9 for each in found)
