"""PS-16 8.2, 9.3 and 9.4: the rules for runs, and the options of a test."""

import math
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from certification import Finding, OptionsError
from certification.ps16 import Options, certify, raa, rata
from tests.certification.building import LEVELS, around, codes, errors, message, steady, three_levels

PPM, EXCESS = Options(units="ppm"), Options(units="ppm", purpose="excess")
every_test = pytest.mark.parametrize(
    ("test", "runs"),
    [(certify, three_levels()), (rata, steady(50, 51)), (raa, steady(50, 51, 3))],
    ids=["certify", "rata", "raa"],
)


def rejected(count, level=None, first=100, **fields):
    return steady(50, 500, count, level=level, first=first, used=False, **fields)


def changed(runs, position=0, **fields):
    return [replace(run, **fields) if n == position else run for n, run in enumerate(runs)]


@pytest.mark.parametrize(("options", "n"), [(PPM, 9), (EXCESS, 3)])
@pytest.mark.parametrize("level", range(3))
def test_enough_runs_at_each_level(options, n, level):
    runs = three_levels(n=n)
    assert certify(runs, options).verdict == "pass"
    # Further runs at the other levels make up for nothing.
    more = [run for run in three_levels(first=50) if run.level != LEVELS[level]]
    short = certify([*changed(runs, level * n, used=False), *more], options)
    assert (short.verdict, errors(short)) == ("invalid", {"too_few_runs"})
    assert LEVELS[level] in message(short, "too_few_runs")


@pytest.mark.parametrize(("test", "n"), [(rata, 9), (raa, 3)])
def test_enough_runs_for_an_audit(test, n):
    assert [test(steady(50, 51, count), PPM).verdict for count in (0, 1, n - 1, n, n + 1)] == ["invalid"] * 3 + [
        "pass"
    ] * 2


def test_no_runs_at_all():
    assert certify([], PPM).verdict == certify([], EXCESS).verdict == "invalid"


def test_three_rejections_a_level_for_compliance():
    nine = [run for n, level in enumerate(LEVELS) for run in rejected(3, level, 100 + 3 * n)]
    result = certify(three_levels() + nine, PPM)
    assert (result.verdict, len(result.runs)) == ("pass", 36)
    assert result.levels == certify(three_levels(), PPM).levels
    assert errors(certify(three_levels() + rejected(4, "mid"), PPM)) == {"too_many_rejected"}


def test_three_rejections_in_all_otherwise():
    assert certify(three_levels(n=3) + rejected(3, "low"), EXCESS).verdict == "pass"
    assert certify(three_levels(n=3) + rejected(2, "low") + rejected(2, "mid", 110), EXCESS).verdict == "invalid"
    assert [rata(steady(50, 51) + rejected(n), PPM).verdict for n in (3, 4)] == ["pass", "invalid"]
    assert "audit_runs_rejected" in codes(raa(steady(50, 51, 3) + rejected(1), PPM))


def test_the_program_rejects_no_outlier():
    assert rata(steady(50, 51, 11) + steady(50, 120, 1, first=20), PPM).verdict == "fail"


@every_test
def test_both_end_minutes_count(test, runs):
    least = timedelta(minutes=29 if test is raa else 20)
    lengths = (-least, timedelta(0), least - timedelta(seconds=1), least, least + timedelta(seconds=1))
    found = [errors(test(changed(runs, end=runs[0].start + length), PPM)) for length in lengths]
    assert found == [{"run_too_short"}] * 3 + [set()] * 2


def test_a_run_across_a_clock_change_has_its_true_length():
    zone = ZoneInfo("America/Chicago")
    runs = [
        replace(run, start=run.start.replace(tzinfo=zone), end=run.end.replace(tzinfo=zone)) for run in steady(50, 51)
    ]
    spring = changed(runs, start=datetime(2025, 3, 9, 1, 55, tzinfo=zone), end=datetime(2025, 3, 9, 3, 5, tzinfo=zone))
    assert errors(rata(spring, PPM)) == {"run_too_short"}
    autumn = changed(
        runs, start=datetime(2025, 11, 2, 1, 50, tzinfo=zone), end=datetime(2025, 11, 2, 1, 11, fold=1, tzinfo=zone)
    )
    assert rata(autumn, PPM).verdict == "pass"


def test_times_with_and_without_a_zone_are_refused():
    with pytest.raises(OptionsError, match="time zone"):
        rata(changed(steady(50, 51), start=datetime(2025, 1, 1, tzinfo=UTC)), PPM)


@every_test
def test_runs_may_touch_but_not_overlap(test, runs):
    assert test(changed(runs, end=runs[1].start), PPM).verdict == "pass"
    assert errors(test(changed(runs, end=runs[1].start + timedelta(seconds=1)), PPM)) == {"runs_overlap"}


@every_test
@pytest.mark.parametrize("side", ["rm", "pems"])
@pytest.mark.parametrize(
    ("value", "code"),
    [(None, "missing"), (math.nan, "missing"), (-0.01, "impossible"), (math.inf, "impossible"), (1e200, "impossible")],
)
def test_a_used_run_needs_real_values(test, runs, side, value, code):
    result = test(changed(runs, **{side: value}), PPM)
    assert result.verdict == "invalid"
    assert f"run_value_{code}" in errors(result)
    assert test([*runs, *changed(rejected(1, runs[0].level), **{side: value})], PPM).verdict == "pass"


@every_test
def test_a_run_listed_twice_is_refused(test, runs):
    assert errors(test(changed(runs, 1, run="1", rm=runs[0].rm, pems=runs[0].pems), PPM)) == {"run_repeated"}
    renumbered = test(changed(runs, 1, run="1", rm=runs[0].rm + 0.1), PPM)
    assert renumbered.verdict == "pass" and "run_repeated" in codes(renumbered)


def test_numbering_may_start_again_at_each_level():
    assert certify([replace(run, run=str(n % 9)) for n, run in enumerate(three_levels())], PPM).verdict == "pass"


@every_test
def test_an_unusable_run_must_be_rejected(test, runs):
    cause = (Finding("run_outside_envelope", "an input was outside the envelope."),)
    assert errors(test(changed(runs, unusable=cause), PPM)) == {"run_outside_envelope"}
    assert test([*runs, *rejected(1, runs[0].level, unusable=cause)], PPM).verdict == "pass"


def test_a_copied_column_is_pointed_out():
    assert "values_identical" in codes(rata(steady(50, 50), PPM))


@pytest.mark.parametrize("options", [PPM, EXCESS])
def test_every_run_needs_a_level(options):
    assert errors(certify(three_levels() + steady(50, 51, 1, first=40), options)) == {"level_unknown"}


@pytest.mark.parametrize(
    ("loads", "maximum", "expected"),
    [
        ((50, 65, 80), 100, set()),
        ((50.01, 65, 80), 100, {"levels_narrow"}),
        ((50, 65, 79.99), 100, {"levels_narrow"}),
        ((40, 65, 80), None, set()),
        ((41, 65, 80), None, {"levels_narrow"}),
    ],
)
def test_loads_give_a_finding_and_no_failure(loads, maximum, expected):
    runs = [replace(run, load=loads[LEVELS.index(run.level)]) for run in three_levels()]
    result = certify(runs, Options(units="ppm", span=100, max_load=maximum))
    assert (result.verdict, codes(result)) == ("pass", expected)


@pytest.mark.parametrize(("field", "values"), [("level", ("low", "high")), ("fuel", ("gas", "oil"))])
def test_a_rata_has_one_level_and_one_fuel(field, values):
    runs = steady(50, 51, **{field: values[0]}) + steady(50, 51, first=9, **{field: values[1]})
    assert errors(rata(runs, PPM)) == {f"several_{field}s"}


def test_each_fuel_is_tested_and_the_largest_factor_applies():
    gas = three_levels(fuel="gas", mid=(around(51), around(50)))
    result = certify(gas + three_levels(30, "oil", mid=(around(53), around(50))), PPM)
    assert (result.verdict, result.bias.factor, result.fuels["gas"].bias.factor) == ("pass", 1.06, 1.02)
    failing = gas + three_levels(30, "oil", low=(around(40), around(49)))
    assert certify(failing, PPM).verdict == "fail"
    assert message(certify(failing, PPM), "ra_failed").startswith("oil: ")
    assert certify(failing, replace(PPM, fuels_trained=True)).levels["low"].n == 18


def test_a_second_fuel_needs_a_whole_test_unless_trained():
    runs = changed(three_levels(fuel="gas"), fuel="oil")
    assert errors(certify(runs, PPM)) == {"too_few_runs"}
    assert certify(runs, replace(PPM, fuels_trained=True)).verdict == "pass"
    unnamed = three_levels(fuel="gas") + three_levels(30, "oil") + steady(50, 51, 1, level="low", first=70)
    assert errors(certify(unnamed, PPM)) == {"fuel_missing"}


def test_runs_rejected_for_a_change_of_fuel_are_rejections():
    assert certify(three_levels(fuel="gas") + rejected(3, "low", fuel="oil"), PPM).verdict == "pass"
    assert errors(certify(three_levels(fuel="gas") + rejected(4, "low", fuel="oil"), PPM)) == {"too_many_rejected"}


@pytest.mark.parametrize(
    ("stated", "words"),
    [
        ({"units": " "}, "units is empty"),
        ({"purpose": "both"}, "compliance or excess"),
        ({"edition": 2015}, "2009 or 2023"),
        ({"span": 0}, "above zero"),
        ({"standard": math.nan}, "above zero"),
        ({"noise_sd": -1}, "above zero"),
        ({"process_cannot_vary": " "}, "technical reason"),
        ({"units": "mg/Nm3"}, "--pollutant"),
        ({"units": "mg/Nm3 @ 3% O2"}, "--pollutant"),
        ({"units": "percent", "pollutant": "nox"}, "for a diluent"),
        ({"pollutant": "O2"}, "tested in percent"),
        ({"overrides": {"ra_percnt": 5}}, "Did you mean ra_percent"),
        ({"overrides": {"ra_percent": math.inf}}, "zero or more"),
        ({"overrides": {"rata_runs": 1}}, "at least 2"),
        ({"overrides": {"correlation": 80}}, "never above 1"),
        ({"edition": 2009, "overrides": {"raa_mid_percent": 15}}, "set raa_percent"),
    ],
)
def test_options_that_cannot_be_used(stated, words):
    with pytest.raises(OptionsError, match=words):
        Options(**{"units": "ppm", **stated})
