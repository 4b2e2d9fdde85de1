from datetime import datetime

import pytest

from pems import InputError
from pems.cems import evaluate
from tests.cems.sheets import both_sides, codes, day, run, sheet, status

LINE = {"model": "linear", "b0": 0, "b1": 2, "lowest": 2, "highest": 15, "standard": 20}
WHOSE = {"owner": "A", "address": "B", "monitor": "C", "make": "D"}
BOTH = ("drift", "volume")
RESPONSES = [3, 4, 5, 6, 7, 8, 9, 10, 12, 13, 14, 15]


def drift(checks):
    """Each check is (time, zero drift, upscale drift) in percent."""
    rows = [(time, 0, zero / 2, 50, 50 + upscale / 2) for time, zero, upscale in checks]
    return run("proc2-drift", "time zero_value zero_response upscale_value upscale_response", rows, range_high=100)


def days_of(percent, days):
    return drift([(day(n), percent, 0) for n in range(days)])


def volume(percent, days=1):
    return run(
        "proc2-volume", "time reference response", [(day(n), 1, 1 + percent / 50) for n in range(days)], full_scale=2
    )


def aca(points=(10, 50, 80), off=0, times=3, **options):
    rows = [(point, point + (off + n - 1) * (point == points[-1])) for n in range(times) for point in points]
    return run("proc2-aca", "reference response", rows, range_low=0, range_high=100, **options)


def sva(off=0, times=3, minutes=20, **options):
    return run(
        "proc2-sva", "reference response minutes", [(1, 1 + off, minutes)] * times, **options or {"text": "state"}
    )


def audit(test, responses, offsets=(), rejected=0, **options):
    offsets = [*offsets, *[0] * len(responses)]
    rows = [(x, 2 * x + off, "yes") for x, off in zip(responses, offsets, strict=False)] + [(5, 0, "no")] * rejected
    return run(test, "response rm used", rows, **LINE | options)


def report(*entries, daily=("drift",), **options):
    rows = [(datetime.fromisoformat(f"2025-{time} 10:00"), *rest) for time, *rest in map(str.split, entries)]
    rows += [(time, kind, "pass") for time, *_ in rows for kind in daily]
    return run("proc2-report", "time audit result", rows, **WHOSE | options)


test_both_sides = both_sides(
    drift_for_five_days=(lambda percent: days_of(percent, 5), 4, 4.01, "fail"),
    days_of_drift=(lambda days: days_of(5, days), 4, 5, "fail"),
    zero_drift_for_a_day=(lambda percent: days_of(percent, 1), -8, -8.01, "fail"),
    upscale_drift_for_a_day=(lambda percent: drift([(day(0), 0, percent)]), 8, 8.01, "fail"),
    volume_for_five_days=(lambda percent: volume(percent, 5), 10, 10.01, "fail"),
    volume_for_a_day=(volume, -20, -20.01, "fail"),
    aca_by_value=(lambda off: aca(off=off), 8, 8.01, "fail"),
    aca_by_standard=(lambda off: aca(off=off, model="linear", b0=1, b1=0.1, standard=20), 15, 15.01, "fail"),
    aca_challenges=(lambda times: aca(times=times), 3, 2, "invalid"),
    aca_point_1=(lambda point: aca((point, 50, 80)), 20, 20.1, "invalid"),
    aca_point_2_from=(lambda point: aca((10, point, 80)), 40, 39.9, "invalid"),
    aca_point_2_to=(lambda point: aca((10, point, 80)), 60, 60.1, "invalid"),
    aca_point_3_from=(lambda point: aca((10, 50, point)), 70, 69.9, "invalid"),
    aca_point_3_to=(lambda point: aca((10, 50, point)), 100, 100.1, "invalid"),
    sva=(sva, -0.05, -0.0501, "fail"),
    sva_by_eq_2_4=(lambda off: sva(off, full_scale=2, limits={"sva_percent": 100}), 0.1, 0.1001, "fail"),
    sva_measurements=(lambda times: sva(times=times), 3, 2, "invalid"),
    sva_minutes=(lambda minutes: sva(minutes=minutes), 20, 19.9, "invalid"),
    band=(lambda off: audit("proc2-rra", [5, 6, 7], [off, -off]), 5, 5.01, "fail"),
    rra_in_band=(lambda out: audit("proc2-rra", [5, 6, 7], [9] * out), 1, 2, "fail"),
    rra_runs=(lambda runs: audit("proc2-rra", RESPONSES[:runs]), 3, 2, "invalid"),
    rra_rejected=(lambda runs: audit("proc2-rra", [5, 6, 7], rejected=runs), 0, 1, "invalid"),
    greatest_response=(lambda x: audit("proc2-rra", [5, 6, x]), 15, 15.01, "fail"),
    state_rra_in_range=(lambda x: audit("proc2-rra", [1, x, 7], text="state"), 2, 1.99, "fail"),
    rca_in_band=(lambda out: audit("proc2-rca", RESPONSES, [-6] * out), 3, 4, "fail"),
    rca_runs=(lambda runs: audit("proc2-rca", RESPONSES[:runs]), 12, 11, "invalid"),
    rca_rejected=(lambda runs: audit("proc2-rca", RESPONSES, rejected=runs), 5, 6, "invalid"),
    state_rca_in_range=(lambda low: audit("proc2-rca", [1] * low + RESPONSES[low:], text="state"), 3, 4, "fail"),
    months_apart=(lambda time: report("03-15 aca pass", f"{time} aca pass"), "05-15", "05-14", "fail"),
    quarter_ends=(
        lambda end: report("03-15 aca pass", "04-01 drift pass", through=f"2025-{end}"),
        "06-29",
        "06-30",
        "fail",
    ),
)


def test_the_federal_line_extends_down_and_the_state_one_does_not():
    federal = audit("proc2-rra", [0.5, 1, 1.5])
    assert (federal.verdict, audit("proc2-rra", [0.5, 1, 1.5], text="state").verdict) == ("pass", "fail")
    assert "line_extended" in codes(federal)


def test_an_sva_that_passes_only_by_full_scale_fails_and_says_so():
    result = sva(0.08, full_scale=2)
    assert (result.verdict, status(result, "Error by Eq. 2-4")) == ("fail", "pass")
    assert "passes_by_full_scale" in codes(result)


def test_a_zero_audit_point_needs_the_correlation():
    assert "needs_correlation" in codes(aca((0, 50, 80)))
    assert aca((0, 50, 80), model="linear", b0=1, b1=0.1, standard=20).verdict == "pass"


def test_adjusting_each_day_does_not_restart_the_five_days():
    checks = [check for n in range(5) for check in ((day(n), 5, 0), (day(n, 45), 0, 0))]
    (period,) = drift(checks).lines["out_of_control"]
    assert (period["start"], period["end"], period["hours"]) == (day(4), day(4, 45), 0.75)
    assert drift(checks[::-1]).lines["out_of_control"] == (period,)


def test_zero_and_upscale_days_are_counted_apart_and_a_good_day_restarts_them():
    assert drift([(day(n), 5 * (n < 3), 5 * (n >= 3)) for n in range(7)]).verdict == "pass"
    assert drift([(day(n), 5 * (n != 4), 0) for n in range(9)]).verdict == "pass"


def test_a_period_ends_only_with_a_check_inside_the_lower_limit():
    (period,) = drift([(day(0), 9, 0), (day(1), 0, 6), (day(2), 1, 1)]).lines["out_of_control"]
    assert (period["start"], period["end"]) == (day(0), day(2))


@pytest.mark.parametrize(
    ("slope", "scatter", "step", "revised_slope"),
    [(2.3, 0, "10.6(1)", None), (4, 0, "10.6(2)", 4), (2, 9, "10.6(3)", None)],
)
def test_the_steps_after_a_failed_rca(slope, scatter, step, revised_slope):
    old = sheet("run response rm", [(x, x, 2 * x) for x in range(1, 16)])
    # The last response is above the correlation's range, which fails the RCA whatever its PM.
    rows = [(n, x, slope * x + scatter * (n % 2) * 2) for n, x in enumerate([1, 2, *RESPONSES[2:-1], 16])]
    result = run("proc2-rca", "run response rm", rows, correlation=old, standard=20)
    (advice,) = [finding for finding in result.findings if finding.code == "next_step"]
    assert (result.verdict, advice.clause) == ("fail", f"Procedure 2, {step}")
    assert ("revised_equation" in result.figures) == (step != "10.6(3)")
    assert result.lines["steps"][0]["n"] == 27
    assert revised_slope is None or result.figures["revised_equation"].b1 == pytest.approx(revised_slope)


@pytest.mark.parametrize("changes", [{"b1": None}, {"b2": 1}, {"highest": 2}, {"model": "polynomial"}])
def test_an_incomplete_correlation_is_refused(changes):
    with pytest.raises(InputError, match=r"(b1|b2|highest)="):
        audit("proc2-rra", [5, 6, 7], **changes)


@pytest.mark.parametrize(
    ("failed", "then", "ended"),
    [
        ("aca", "aca", True),
        ("aca", "rra", False),
        ("rra", "rca", True),
        ("rca", "rra", False),
        ("rca", "correlation", True),
    ],
)
def test_which_audit_ends_a_period(failed, then, ended):
    result = report(f"01-10 {failed} fail", f"01-12 {then} pass")
    assert (result.lines["out_of_control"][0]["hours"], result.verdict) == ((48, "pass") if ended else (None, "fail"))


def test_the_schedule_needs_each_quarters_audits():
    assert report("01-10 aca pass", "04-10 rra pass", "07-10 rca pass").verdict == "pass"
    assert report("01-10 aca pass", "04-10 aca invalid", "07-10 aca pass").verdict == "fail"
    assert report("01-10 aca pass", "04-10 aca pass", sample_volume=True).lines["quarters"][0]["lacks"] == "SVA"
    assert report("01-09 sva pass", "01-10 rra pass", daily=BOTH).verdict == "pass"
    assert report("01-10 rra pass", "01-11 sva pass", daily=BOTH).verdict == "fail"


def test_repeated_and_unresolved_failures_are_pointed_out():
    assert "repeated_failure" in codes(report("01-10 aca fail", "01-11 aca fail"))
    assert "failed_rca_overdue" not in codes(report("01-01 rca fail", through="2025-04-01"))
    assert "failed_rca_overdue" in codes(report("01-01 rca fail", through="2025-04-02"))


def test_a_report_must_identify_its_monitor():
    result = report("01-10 aca pass", make=None)
    assert (result.verdict, "--make" in result.findings[0].message) == ("invalid", True)


def test_a_report_evaluates_its_files_and_takes_over_their_periods(tmp_path):
    rows = [(day(0), 1, 1.5, "new pump"), (day(0, 90), 1, 1, None), (day(1), 1, 1, None)]
    sheet("time reference response action", rows).to_csv(tmp_path / "daily.csv", index=False)
    sheet("reference response", [(1, 1.06)] * 3).to_csv(tmp_path / "sva.csv", index=False)

    def with_sva(result, **options):
        entries = [
            (day(1), "volume", None, "daily.csv", "full-scale=2"),
            (day(1), "drift", "pass", None, None),
            (day(1), "aca", "pass", None, None),
            (day(2), "sva", result, "sva.csv", "text=state"),
        ]
        sheet("time audit result file options", entries).to_csv(tmp_path / "log.csv", index=False)
        return evaluate("proc2-report", tmp_path / "log.csv", **WHOSE, **options)

    periods = [
        (period["cause"], period["hours"], period["action"]) for period in with_sva(None).lines["out_of_control"]
    ]
    assert periods == [("volume", 1.5, "new pump"), ("sva", None, None)]
    overridden = with_sva("pass", limits={"sva_percent": 7})
    assert (overridden.verdict, "limit_overridden" in codes(overridden)) == ("pass", True)
    with pytest.raises(InputError, match=r"row 5: the result is given as pass, but sva\.csv gives fail"):
        with_sva("pass")


def test_an_audit_against_a_correlation_that_fails_ps11_is_invalid():
    scattered = sheet("response rm", [(x, 2 * x + 15 * (x % 2)) for x in range(1, 16)])
    result = run("proc2-rra", "response rm", [(5, 18), (6, 20), (7, 22)], correlation=scattered, standard=20)
    assert (result.verdict, "correlation_not_acceptable" in codes(result)) == ("invalid", True)


def test_a_verdict_that_turns_on_the_drifts_denominator_says_so():
    assert ["unchecked_limit" in codes(days_of(percent, 1)) for percent in (7, 9, 17)] == [False, True, False]


def test_invalid_daily_checks_make_the_report_invalid():
    assert report("01-10 aca pass", "01-11 drift invalid").verdict == "invalid"
