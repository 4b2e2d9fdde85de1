"""Expected dates are counted by hand from PS-16 3.8, 3.12, 8.5, 9.3 and 9.4."""

from dataclasses import replace
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from hypothesis import given, strategies as st

from certification import ps16
from certification.qa import Operation, Quarter, follow
from tests.compliance.qa.making import change, event_of, held, runs_of, runs_table

CERTIFIED = held("certification", "2020-02-10")
FIRST_YEAR = [CERTIFIED, *(held("raa", day) for day in ("2020-05-05", "2020-08-05", "2020-11-05"))]
EARNED = [*FIRST_YEAR, held("rata", "2021-02-05")]


def at(time, events, operation=None, **options):
    return follow(events, operation or Operation(), datetime.fromisoformat(time), **options)


def reason(*arguments, **options):
    return at(*arguments, **options).periods[-1].reason


def due(*arguments, **options):
    return [(each.test, str(each.by)) for each in at(*arguments, **options).due]


def off(first, last, **running):
    return Operation({day.date(): 24 for day in pd.date_range(first, last)} | running.get("but", {}))


def test_nothing_is_assured_until_the_clock_hour_after_a_passed_certification():
    assert "no certification" in reason("2020-02-10T19:59", [CERTIFIED])
    assert reason("2020-02-10T20:00", [CERTIFIED]) is None
    assert "failed" in reason("2020-03-01", [held("certification", "2020-02-10", passes=False)])
    assert due("2020-01-01", []) == [("certification", "None")]


def test_an_raa_is_due_each_quarter_and_a_rata_in_the_fourth():
    assert due("2020-03-01", [CERTIFIED]) == [("raa", "2020-06-30"), ("rata", "2021-03-31")]
    assert due("2020-12-01", FIRST_YEAR) == [("rata", "2021-03-31")]


def test_a_missed_raa_costs_the_time_from_the_quarters_end_until_one_is_passed():
    assert reason("2020-06-30T23:59:59", [CERTIFIED]) is None
    late = at("2020-08-01", [CERTIFIED, held("raa", "2020-07-20")])
    assert [(str(period.start), bool(period.reason)) for period in late.periods[2:]] == [
        ("2020-07-01 00:00:00", True),
        ("2020-07-20 08:00:00", False),
    ]


def test_an_raa_does_not_stand_in_for_an_overdue_rata():
    assert "RATA due by 2021-03-31 is overdue" in reason("2021-05-01", [*FIRST_YEAR, held("raa", "2021-04-10")])
    assert reason("2021-05-01", [*FIRST_YEAR, held("rata", "2021-04-10")]) is None


@pytest.mark.parametrize(("hours", "by"), [(167, "2020-09-30"), (168, "2020-06-30")])
def test_a_quarter_needs_168_operating_hours(hours, by):
    week = {date(2020, 5, day): 0 for day in range(1, 8)} | {date(2020, 5, 7): 168 - hours}
    assert due("2020-06-01", [CERTIFIED], off("2020-04-01", "2020-06-30", but=week))[0] == ("raa", by)


def test_a_rata_in_an_idle_quarter_moves_to_the_next_that_operates():
    assert due("2021-02-01", FIRST_YEAR, off("2021-01-01", "2021-06-30")) == [("rata", "2021-09-30")]


def test_days_with_a_clock_change_have_23_and_25_hours():
    operation = Operation({date(2021, 3, 14): 23}, ZoneInfo("America/Chicago"))
    assert [operation.hours_on(date(2021, *day)) for day in ((3, 14), (11, 7))] == [0, 25]
    assert operation.hours_in(Quarter.of(date(2021, 11, 1))) == 92 * 24 + 1


@pytest.mark.parametrize("kind", ["raa", "rata", "certification"])
def test_only_recertification_ends_a_failure(kind):
    events = [CERTIFIED, held(kind, "2020-05-05", passes=False), held("raa", "2020-05-08"), held("rata", "2020-05-09")]
    assert at("2020-05-06", events).periods[-1].start == events[1].end
    assert "must be recertified" in reason("2020-06-01", events)
    assert due("2020-06-01", events) == [("recertification", "2020-07-04")]
    assert reason("2020-06-03", [*events, held("certification", "2020-06-02")]) is None


def test_recertification_is_due_after_180_days_if_the_unit_seldom_runs():
    events = [CERTIFIED, held("raa", "2020-05-05", passes=False)]
    assert due("2020-06-01", events, off("2020-05-06", "2020-05-15")) == [("recertification", "2020-07-14")]
    assert due("2020-06-01", events, off("2020-05-06", "2020-10-15")) == [("recertification", "2020-11-01")]


def test_a_test_begun_before_a_process_change_does_not_cover_it():
    events = [CERTIFIED, change("process_change", "2020-03-01T12:00"), held("certification", "2020-03-01")]
    assert reason("2020-04-30T23:00", events) is None
    assert "recertification due by 2020-04-30 is overdue" in reason("2020-05-01", events)


def test_a_year_of_passes_earns_the_mid_year_option():
    assert due("2021-03-01", EARNED) == [("mid_year_raa", "2021-09-30"), ("rata", "2022-03-31")]
    assert due("2021-03-01", EARNED, mid_year_option=False)[0] == ("raa", "2021-06-30")
    assert due("2021-06-01", [*EARNED, held("raa", "2021-04-02")])[0] == ("mid_year_raa", "2021-09-30")
    repeated = [*EARNED, held("raa", "2021-08-01"), held("rata", "2022-02-01")]
    assert due("2022-03-01", repeated)[0] == ("mid_year_raa", "2022-09-30")


def test_an_early_rata_or_a_late_raa_does_not_earn_it():
    assert at("2020-12-01", [*FIRST_YEAR[:3], held("rata", "2020-11-05")]).audits == "quarterly"
    assert at("2021-03-01", [CERTIFIED, *EARNED[2:]]).audits == "quarterly"


def test_a_failure_loses_it_for_a_year():
    events = [*EARNED, held("raa", "2021-08-01", passes=False), held("certification", "2021-08-20")]
    calendar = at("2021-09-01", events)
    assert (calendar.audits, str(calendar.due[0].by)) == ("quarterly", "2021-12-31")
    assert "mid_year_option_lost" in [finding.code for finding in calendar.findings]


@pytest.mark.parametrize(
    ("edition", "like_for_like", "needed"), [(2023, True, False), (2023, False, True), (2009, True, True)]
)
def test_a_new_sensor_needs_a_rata_by_edition(edition, like_for_like, needed):
    events = [
        held("certification", "2020-02-10", edition=edition),
        change("sensor_replacement", "2020-03-01", like_for_like=like_for_like),
    ]
    assert (reason("2020-05-02", events) is not None) == needed
    assert reason("2020-05-02", [*events, held("rata", "2020-03-20")]) is None


def test_a_retrained_model_waits_for_its_own_test_while_the_old_one_serves():
    events = [CERTIFIED, change("retraining", "2020-03-01", model="B")]
    assert due("2020-03-02", events)[0] == ("certification", "None")
    events += [held("certification", "2020-03-05", False, "B"), held("raa", "2020-04-02", model="B")]
    assert reason("2020-06-30", events) is None
    assert "overdue" in reason("2020-07-01", events)
    assert "not been certified since" in reason("2020-03-02", [CERTIFIED, change("retraining", "2020-03-01")])


def test_an_invalid_audit_is_no_audit():
    invalid = event_of(ps16.raa(runs_of(runs_table("raa", "2020-05-05"))[:2], ps16.Options(units="ppm")))
    assert "overdue" in reason("2020-07-01", [CERTIFIED, invalid])


def test_of_two_verdicts_on_one_audit_the_failure_stands():
    both = [held("raa", "2020-05-05", passes=False), held("raa", "2020-05-05")]
    assert reason("2020-05-06", [CERTIFIED, *both]) and reason("2020-05-06", [CERTIFIED, *both[::-1]])


@pytest.mark.parametrize(("highest", "lapses"), [(65.0, False), (65.1, True)])
def test_the_correlation_waiver_lapses_when_rm_values_vary_by_over_30_percent(highest, lapses):
    correlation = replace(CERTIFIED.result.correlation, status="waived", waiver="process_cannot_vary")
    waived = replace(CERTIFIED, result=replace(CERTIFIED.result, correlation=correlation))
    events = [waived, held("rata", "2020-05-05", rm=[50, *[55] * 7, highest])]
    assert at("2020-06-01", events).correlation_due == lapses
    uncorrelated = held("rata", "2020-08-05", rm=[60, 60.1, 60, 60, 60.1, 60, 60.1, 60, 60])
    assert (reason("2020-08-06", [*events, uncorrelated]) is not None) == lapses
    assert reason("2020-08-06", [*events, held("rata", "2020-08-05", rm=range(50, 59))]) is None


POOL = [
    held(kind, str(date(2020, 1, 15) + timedelta(days=53 * n)), passes=n % 7 != 5)
    for n, kind in enumerate(["certification", "raa", "raa", "rata", "raa"] * 5)
]


@given(st.lists(st.sampled_from(range(len(POOL))), unique=True), st.dates(date(2020, 1, 1), date(2024, 12, 31)))
def test_assured_data_always_have_a_recent_pass_and_no_failure_since_certification(chosen, day):
    events, time = [POOL[number] for number in chosen], day.isoformat()
    calendar = at(time, events)
    assert calendar == at(time, sorted(events, key=lambda event: event.end))
    if calendar.periods[-1].reason is None:
        past = sorted((event for event in events if event.day < day), key=lambda event: event.end)
        last = max(n for n, event in enumerate(past) if (event.kind, event.verdict) == ("certification", "pass"))
        assert all(event.verdict == "pass" for event in past[last:])
        assert (day - max(event.day for event in past[last:] if event.kind != "raa")).days < 5 * 92
