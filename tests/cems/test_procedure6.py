from datetime import datetime, timedelta

import pytest

from tests.cems.sheets import both_sides, codes, day, run, sheet

MIDNIGHT = datetime(2025, 3, 3)
TWO_YEARS = "rata cga cga cga rata cga cga cga"


def hour(number):
    return MIDNIGHT + timedelta(hours=number)


def drift(*checks):
    return run("proc6-drift", "time reference response", checks, span=10)


def above_span(values=(16, 20), at=1, gas=20, response=None, **options):
    checks = None if at is None else sheet("time reference response", [(hour(at), gas, response or gas)])
    rows = [(hour(n), value) for n, value in enumerate(values)]
    return run("proc6-above-span", "time concentration", rows, span=10, checks=checks, **options)


def audit(test, rm, off, runs, **options):
    return run(test, "response rm", [(rm + off, rm)] * runs, **options)


def cga(off=0, zero=0, times=3):
    return run("proc6-cga", "reference response", [(0, zero), (5.5, 5.5), (9, 9 + off)] * times, span=10)


def dsa(off=0, times=3, zero=0, **options):
    # The errors alternate in sign, and Eq. 6-3 averages their sizes.
    rows = [(gas, 0.9 + gas / 10 + off * (-1) ** n, 1, 1, 1, 10) for n in range(times) for gas in (45, 80)]
    zeros = [] if zero is None else [(0, zero, None, None, None, None)]
    columns = "reference response native_before native_after spike_flow probe_flow"
    return run("proc6-dsa", columns, zeros + rows, span=10, **options)


def schedule(quarters, highest=50, rm=50, **options):
    """A word a quarter, with + between its audits, ! for one that fails and - for none."""
    rows = []
    for number, word in enumerate(quarters.split()):
        for n, name in enumerate(word.strip("-").split("+") if word != "-" else []):
            time = datetime(2020 + number // 4, 3 * (number % 4) + 2, 10 + n, 12)
            result = None if name == "offline" else "fail" if "!" in name else "pass"
            rows.append((time, name.strip("!"), result, highest, rm))
    end = datetime(2020 + (number + 1) // 4, 3 * ((number + 1) % 4) + 1, 1) - timedelta(days=1)
    return run("proc6-schedule", "time audit result highest_percent rm_percent", rows, through=end, **options)


test_both_sides = both_sides(
    drift=(lambda off: drift((day(0), 0, 0), (day(0), 5.5, 5.5 + off)), 1, 1.001, "fail"),
    both_checks=(lambda n: drift((day(0), 0, 0), (day(n), 5.5, 5.5)), 0, 1, "invalid"),
    beam=(lambda value: run("proc6-beam", "time intensity", [(day(0), value)], least_intensity=10), 10, 9.99, "fail"),
    above_span=(lambda value: above_span((value, 20), None), 15, 15.01, "fail"),
    above_span_hours=(lambda values: above_span(values, None), (16, 12, 16), (12, 16, 16), "fail"),
    check_before=(lambda at: above_span(at=at), -24, -24.1, "fail"),
    check_after=(lambda at: above_span(at=at), 26, 26.1, "fail"),
    check_gas_from=(lambda gas: above_span(gas=gas), 15, 14.99, "fail"),
    check_gas_to=(lambda gas: above_span(gas=gas), 25, 25.01, "fail"),
    check=(lambda response: above_span(response=response), 16, 15.99, "fail"),
    full_scale=(lambda scale: above_span(full_scale=scale), 20, 19.9, "invalid"),
    rata=(lambda off: audit("proc6-rata", 10, off, 9), 2, 2.001, "fail"),
    raa=(lambda off: audit("proc6-raa", 10, off, 3), -2, -2.001, "fail"),
    raa_alternative=(lambda off: audit("proc6-raa", 1, off, 3, standard=4), 0.6, 0.601, "fail"),
    raa_alternative_in_ppm=(
        lambda other: audit("proc6-raa", 1, 0.5, 3, standard=4, not_ppm=other),
        False,
        True,
        "fail",
    ),
    raa_runs=(lambda runs: audit("proc6-raa", 10, 0, runs), 3, 2, "invalid"),
    cga=(cga, 0.5, 0.501, "fail"),
    cga_zero=(lambda zero: cga(zero=zero), -0.5, -0.501, "fail"),
    cga_injections=(lambda times: cga(times=times), 3, 2, "invalid"),
    dsa=(lambda off: dsa(off, standard=1), 0.5, 0.501, "fail"),
    dsa_of_standard=(lambda off: dsa(off, standard=4), 0.8, 0.801, "fail"),
    dsa_standard_within_span=(lambda value: dsa(standard=value), 10, 11, "invalid"),
    hours_have_data=(lambda values: above_span(values, None), (1, None), (None, None), "invalid"),
    offline_is_not_claimed_beside_an_audit=(
        lambda second: schedule(f"rata {second} raa raa rata+cga", rm=10),
        *("offline", "offline+raa", "fail"),
    ),
    dsa_spikes=(lambda times: dsa(times=times), 3, 2, "invalid"),
    dsa_zero=(lambda zero: dsa(zero=zero), 0.5, None, "invalid"),
    quarterly=(lambda second: schedule(f"rata {second} cga"), "offline", "-", "fail"),
    yearly_rata=(lambda n: schedule("rata" + " cga" * n), 3, 4, "fail"),
    rata_after_being_offline=(lambda audit: schedule(f"rata cga cga cga offline {audit}"), "rata", "cga", "fail"),
    first_rata=(lambda first: schedule(f"{first} rata"), "rata", "cga", "invalid"),
    sensors=(lambda n: schedule("rata+temperature+pressure" + " rata" * n), 3, 4, "fail"),
    low_rata=(lambda rm: schedule("rata raa raa raa", rm=rm), 20.1, 20, "fail"),
    low_rata_quarters=(lambda n: schedule("rata" + " raa" * n + " rata+dsa", rm=10), 2, 3, "fail"),
    rata_level_unknown=(lambda last: schedule(f"rata raa raa {last}", rm=None), "cga", "raa", "invalid"),
    reduced_emissions=(lambda highest: schedule(f"{TWO_YEARS} cga", highest), 75, 75.1, "fail"),
    reduced_needs_emissions=(lambda highest: schedule(f"{TWO_YEARS} cga", highest), 0, None, "fail"),
    reduced_rata=(lambda n: schedule(TWO_YEARS + " cga" * n), 4, 5, "fail"),
    reduced_lasts=(lambda n: schedule(f"{TWO_YEARS} cga cga cga cga rata" + " cga" * n), 7, 8, "fail"),
    reduced_after=(lambda n: schedule("rata " * n + "cga cga cga cga"), 5, 4, "fail"),
    reduced_is_lost=(lambda audit: schedule(f"{TWO_YEARS} {audit} cga"), "cga", "cga!+cga", "fail"),
    same_type_ends_it=(lambda then: schedule(f"rata cga!+{then}"), "cga", "rata", "fail"),
)


def test_a_period_begins_with_the_hour_and_ends_with_the_same_level():
    result = drift((day(0), 5.5, 7), (day(0, 10), 0, 0), (day(0, 100), 5.5, 5.6))
    (period,) = result.lines["out_of_control"]
    assert (period["cause"], period["start"], period["end"]) == ("mid drift", day(0, -30), day(0, 100))


def test_only_hours_above_span_near_a_failed_check_are_normalised():
    result = above_span([9, 12, 16, 20, *[5] * 21, 12, 12], at=2, response=25)
    assert result.table("hours")["reported"].tolist() == pytest.approx([9, 9.6, 12.8, 16, *[5] * 21, 9.6, 12])
    assert "normalised" in codes(result)
    assert above_span(response=24).table("hours")["reported"].tolist() == [16, 20]


def test_only_an_hour_lost_to_a_check_is_filled():
    hours = above_span([16, None, 20, None, 12], at=1.5).lines["hours"]
    assert [(line["reported"], line["basis"]) for line in hours[1:4]] == [(18, "filled"), (20, None), (None, None)]


def test_minutes_are_not_taken_for_hours():
    result = run("proc6-above-span", "time concentration", [(day(0, n), 20) for n in range(3)], span=10)
    assert (result.verdict, codes(result)) == ("invalid", {"not_hourly"})


def test_a_low_rata_calls_for_a_gas_audit():
    found = ["gas_audit_needed" in codes(audit("proc6-rata", rm, 0, 9, standard=5)) for rm in (1, 1.001)]
    assert found == [True, False]


def test_the_next_rata_is_named():
    assert schedule("rata cga").figures == {"reduced_frequency": False, "next_rata_by": "2021 Q1"}
    assert schedule(TWO_YEARS).figures == {"reduced_frequency": True, "next_rata_by": "2023 Q1"}
    assert not schedule("rata cga cga cga offline offline offline offline").figures["reduced_frequency"]


def test_failures_in_consecutive_quarters_and_close_audits_are_pointed_out():
    assert "repeated_failure" in codes(schedule("rata cga!+cga raa!+raa"))
    assert "repeated_failure" not in codes(schedule("rata!+rata cga raa!+raa"))
    for second, close in ((15, False), (14, True)):
        rows = [(datetime(2025, 3, 15), "rata", "pass"), (datetime(2025, 5, second), "cga", "pass")]
        result = run("proc6-schedule", "time audit result", rows)
        assert (result.verdict, "audits_too_close" in codes(result)) == ("pass", close)
