"""75.41(a) and 75.42: which hours count, and whether there are enough."""

from dataclasses import replace
from datetime import UTC, timedelta
from zoneinfo import ZoneInfo

import pytest

from certification import OptionsError
from certification.part75 import Hour, Options, evaluate
from certification.part75.hours import percentage_difference
from tests.certification.building import codes, errors, message
from tests.compliance.part75.simulating import START, good_hours, good_values, hours_of

PPM = Options(units="ppm")
OFF = Options(units="ppm", absent_hours="off")


def with_hours(hours, positions, **fields):
    positions = set(positions)
    return [replace(hour, **fields) if n in positions else hour for n, hour in enumerate(hours)]


def test_percentage_difference():
    assert [percentage_difference(Hour(START, *pair)) for pair in ((40, 42), (0, 1), (40, None))] == [5, None, None]


def test_720_operating_hours():
    assert [errors(evaluate(good_hours(n), PPM)) for n in (719, 720)] == [{"too_few_hours"}, set()]
    assert errors(evaluate(with_hours(good_hours(), [5], operating=False), PPM)) == {"too_few_hours"}
    assert evaluate(good_hours(719), PPM).data_sets[0].measured.n == 719


@pytest.mark.parametrize("system", ["cems", "pems"])
def test_90_percent_paired(system):
    results = [evaluate(with_hours(good_hours(), range(100, 100 + n), **{system: None}), PPM) for n in (72, 73)]
    assert [(r.verdict, r.data_sets[0].paired_hours) for r in results] == [("pass", 648), ("invalid", 647)]


def test_absent_hours_count_as_operating_unless_stated():
    hours = good_hours(920)
    outage = hours[:300] + hours[500:]
    assert "--absent-hours off" in message(evaluate(outage, PPM), "too_few_pairs")
    stated = evaluate(outage, OFF)
    assert (stated.verdict, stated.data_sets[0].operating_hours, stated.data_sets[0].measured.cems.pairs) == (
        "pass",
        720,
        718,
    )
    assert evaluate(with_hours(hours, range(300, 500), operating=False), PPM).data_sets == stated.data_sets
    few = evaluate(hours[:300] + hours[330:720], PPM)
    assert (few.verdict, "under 720" in message(few, "absent_hours")) == ("pass", True)
    assert errors(evaluate(hours[:300] + hours[330:720], OFF)) == {"too_few_hours"}


def test_order_and_clock_changes_change_nothing():
    hours, zone = good_hours(), ZoneInfo("America/Chicago")
    expected = evaluate(hours, PPM).data_sets[0].measured
    assert evaluate(hours[::-1], PPM).data_sets[0].measured == expected
    for days in (50, 290):
        moved = [replace(h, time=(h.time + timedelta(days)).replace(tzinfo=UTC).astimezone(zone)) for h in hours]
        result = evaluate(moved, PPM)
        assert (result.verdict, result.data_sets[0].operating_hours, result.data_sets[0].measured) == (
            "pass",
            720,
            expected,
        )


@pytest.mark.parametrize(
    ("hours", "stated", "words"),
    [
        ([], {}, "no hours"),
        (good_hours(5) * 2, {}, "more than once"),
        ([*good_hours(5), Hour(START.replace(year=2052))], {}, "at most 10 years"),
        ([*good_hours(5), Hour(START.replace(month=3, tzinfo=UTC))], {}, "time zone"),
        (good_hours(5, level="low") + good_hours(1, 5), {}, "lack the level or fuel"),
        ([h for n in range(13) for h in good_hours(1, n, level=str(n))], {}, "not loads"),
        (good_hours(5, fuel="gas"), {"primary_fuel": "oil"}, "have gas"),
        (good_hours(5), {"normal_level": "high"}, "no such column"),
        (good_hours(5), {"absent_hours": "skip"}, "operating or off"),
        (good_hours(5), {"overrides": {"hours": 5}}, "no limit named"),
    ],
)
def test_what_cannot_be_evaluated(hours, stated, words):
    with pytest.raises(OptionsError, match=words):
        evaluate(hours, Options(units="ppm", **stated))


def test_a_reading_just_under_zero_counts_as_zero():
    drifted, zero = (evaluate(with_hours(good_hours(), [3], cems=value, pems=0.3), PPM) for value in (-0.2, 0.0))
    assert drifted.verdict == "pass" and drifted.data_sets == zero.data_sets
    assert "value_under_zero" in {finding.code for finding in drifted.findings}


def test_no_verdict_without_usable_values():
    assert errors(evaluate(with_hours(good_hours(), [3], cems=-1.0), PPM)) == {"value_impossible"}
    assert errors(evaluate(with_hours(good_hours(), range(720), cems=None), PPM)) == {"no_paired_hours"}
    assert "no_statistics" in errors(evaluate(good_hours(2), PPM))


@pytest.mark.parametrize(("field", "usual", "other"), [("level", "normal", "low"), ("fuel", "gas", "oil")])
def test_24_successive_hours_for_each_other_level_and_fuel(field, usual, other):
    normal, more = good_hours(**{field: usual}), good_hours(40, 2000, **{field: other})
    result = evaluate(normal + more[:24], PPM)
    assert (result.verdict, [own.name for own in result.data_sets]) == ("pass", ["normal", other])
    assert result.data_sets[0].operating_hours == 720
    for broken in (
        more[:23],
        with_hours(more, [20], pems=None),
        with_hours(more, [20], **{field: usual}),
        more[:20] + more[21:],
    ):
        assert "too_few_successive_hours" in errors(evaluate(normal + broken, PPM))
    assert evaluate(normal + with_hours(more, [20], operating=False), PPM).verdict == "pass"


def test_other_sets_have_the_f_test_and_correlation_but_no_bias_test():
    normal, (cems, pems) = good_hours(fuel="gas"), good_values(24)
    low = evaluate(normal + hours_of(cems, pems - 8, 720, fuel="oil"), PPM)
    assert (low.verdict, low.data_sets[1].measured.bias_status, "offset_untested" in codes(low)) == ("pass", None, True)
    assert evaluate(normal + hours_of(cems, pems * 2, 720, fuel="oil"), PPM).verdict == "fail"
    assert evaluate(normal + hours_of(cems, pems[::-1], 720, fuel="oil"), PPM).verdict == "fail"


def test_the_normal_level_is_named_or_stated_or_has_most_hours():
    hours = good_hours(24, level="Low", fuel="gas") + good_hours(720, 24, level="HIGH", fuel="gas")
    hours += good_hours(12, 800, level="low", fuel="oil") + good_hours(12, 812, level="high", fuel="oil")
    result = evaluate(hours, PPM)
    assert [(own.name, own.paired_hours) for own in result.data_sets] == [("high", 720), ("low", 24), ("oil", 24)]
    assert (result.verdict, {"normal_level_assumed", "primary_fuel_assumed"} <= codes(result)) == ("pass", True)
    assert errors(evaluate(hours, Options(units="ppm", normal_level="low"))) == {"too_few_hours"}
    assert errors(evaluate(with_hours(hours, range(24), level="normal"), PPM)) == {"too_few_hours"}


def test_a_flow_monitor_needs_three_levels():
    def scaled(first, level, factor):
        return hours_of(*(values * factor for values in good_values(24, first)), first, level=level)

    hours = good_hours(level="normal") + scaled(720, "low", 0.6)
    assert errors(evaluate(hours, Options(units="scfh"))) == {"too_few_levels"}
    assert errors(evaluate(hours, Options(units="scf/hr"))) == {"too_few_levels"}
    assert evaluate(hours + scaled(744, "high", 1.3), Options(units="scfh")).verdict == "pass"
    for factor in (1, 0.3):
        assert errors(evaluate(hours + scaled(744, "high", factor), Options(units="scfh"))) == {"levels_alike"}


def poor_start(n, poor):
    """Reads low in its first `poor` hours, and high after."""
    cems, pems = good_values(n)
    pems[:poor] -= 0.5
    pems[poor:] += 1
    return hours_of(cems, pems)


def test_the_extension_repeats_the_tests_on_the_entire_period():
    result = evaluate(poor_start(2160, 720), PPM)
    assert (result.verdict, result.data_sets[0].measured.n, "period_too_long" in codes(result)) == ("pass", 2160, False)
    assert "first 720 alone would fail. The rule offers" in message(result, "period_extended")
    assert (
        evaluate(poor_start(2160, 720), Options(units="ppm", test_until=START + timedelta(hours=720))).verdict == "fail"
    )


def test_no_pass_rests_on_hours_beyond_the_extension():
    assert errors(evaluate(poor_start(3200, 2160), PPM)) == {"period_too_long"}
    long = evaluate(good_hours(2161), PPM)
    assert (long.verdict, "period_too_long" in codes(long)) == ("pass", True)


@pytest.fixture(scope="module")
def year():
    return good_hours(8760)


def availability(hours, **stated):
    result = evaluate(hours, Options(units="ppm", test_until=START + timedelta(hours=720), **stated))
    return result.verdict, result.availability.status


def test_availability_of_95_percent_over_a_year(year):
    found = [availability(with_hours(year, range(1000, 1000 + n), pems=None)) for n in (438, 439)]
    assert found == [("pass", "pass"), ("fail", "fail")]
    assert availability(with_hours(year, range(1000, 3000), cems=None)) == ("pass", "pass")
    assert availability(year[:-1]) == ("pass", "not_shown")


def test_availability_of_a_unit_that_is_off_for_a_quarter(year):
    assert availability(with_hours(year, range(2000, 4200), pems=None, operating=False)) == ("pass", "pass")
    gap = year[:2000] + year[4200:]
    found = [availability(gap, absent_hours=stated)[1] for stated in (None, "off", "operating")]
    assert found == ["not_shown", "pass", "fail"]


def test_availability_is_of_the_latest_year(year):
    assert availability(with_hours(year, range(720, 1500), pems=None) + good_hours(1500, 8760)) == ("pass", "pass")


def test_site_limits_are_reported():
    result = evaluate(good_hours(500), Options(units="ppm", overrides={"operating_hours": 500}))
    assert (result.verdict, "500 in place of 720" in message(result, "limit_overridden")) == ("pass", True)
