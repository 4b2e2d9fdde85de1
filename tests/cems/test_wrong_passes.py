"""Ways to get a bad monitor passed, each beside the sound test that must still pass."""

import random
from datetime import date, datetime, timedelta

import pandas as pd
import pytest

from pems.cems import evaluate, write_template
from tests.cems.sheets import both_sides, codes, day, run, sheet

WHOSE = {"owner": "o", "address": "a", "monitor": "m", "make": "k"}
ADDITION = {"lod": 0.1, "standard": 3, "span": 10}
LINE = "standard=20 model=linear b0=0 b1=2 lowest=2 highest=15"
READINGS = "time zero_value zero_response upscale_value upscale_response"
SPIKE = "time reference response native_before native_after spike_flow probe_flow"
NEXT_YEAR = (date.today() - day(0).date()).days + 365


@pytest.mark.parametrize(
    ("test", "file", "options", "verdict", "code"),
    [
        ("proc2-report", "p2_hidden", WHOSE | {"through": "2025-03-31"}, "invalid", "invalid_audit_fails"),
        ("proc6-report", "p6_nodaily", WHOSE | {"through": "2025-09-30"}, "invalid", "no_daily_checks"),
        ("ps1-drift", "ps1_91h", {"operating_hours": 91}, "invalid", "not_daily"),
        ("ps11-drift", "ps11drift", {"range_high": 20}, "invalid", "range_not_stated"),
        ("ps11-drift", "ps11drift", {"range_low": 4, "range_high": 20}, "fail", None),
        ("ps11-drift", "ps11drift", {"range_low": 0, "range_high": 20}, "pass", "rests_on_range"),
        ("ps18-error", "me_mixed", {"span": 10}, "invalid", "standards_mixed"),
        ("proc2-aca", "aca_mixed", {"range_low": 4, "range_high": 20}, "invalid", "standards_mixed"),
        ("proc2-aca", "proc2-aca", {"range_low": 4, "range_high": 20}, "pass", None),
        ("ps18-addition", "mixed_add", ADDITION, "invalid", "standards_mixed"),
        ("ps18-addition", "dead", ADDITION, "fail", None),
        ("ps18-interference", "interf", {"span": 10, "lod": 0.1}, "invalid", "procedure_not_met"),
        ("ps18-interference", "interf", {"span": 10}, "invalid", "lod_not_stated"),
        ("proc6-drift", "spike_daily", {"span": 10, "system": "spiking"}, "invalid", "out_of_control"),
        ("proc2-report", "p2_twice", WHOSE, "invalid", "repeated_failure"),
    ],
)
def test_tests_that_once_came_out_wrongly(cases, test, file, options, verdict, code):
    result = evaluate(test, cases / "cems" / f"{file}.csv", **options)
    assert result.verdict == verdict
    assert code is None or code in codes(result)


def periods(result):
    return [(period["cause"], period["start"], period["end"]) for period in result.lines.get("out_of_control", ())]


def test_the_periods_of_invalid_tests_are_listed(cases):
    hidden = evaluate("proc2-report", cases / "cems" / "p2_hidden.csv", **WHOSE)
    assert periods(hidden) == [("rca", datetime(2025, 2, 20, 16), None)]
    spiked = evaluate("proc6-drift", cases / "cems" / "spike_daily.csv", span=10, system="spiking")
    assert periods(spiked) == [("mid drift", datetime(2025, 3, 12, 7), datetime(2025, 3, 13, 7, 15))]


def pm_drift(rows, **options):
    return run("proc2-drift", READINGS, rows, **{"range_low": 0, "range_high": 100} | options)


def seven_days(row, **options):
    return run("ps11-drift", READINGS, [(day(n), *row(n)) for n in range(7)], range_high=20, **options)


def aca(points, **options):
    return run("proc2-aca", "reference response", [(x, x) for x in points] * 3, range_high=20, **options)


def rra(rows, **options):
    correlation = sheet("end response rm", [(day(0, 60 * x), x, 2 * x + x % 2 / 10) for x in range(1, 16)])
    return run("proc2-rra", "end response rm", rows, correlation=correlation, **{"standard": 20} | options)


def new_runs(first_day=1, off=0.5):
    return [(day(first_day + n), x, 2 * x + off) for n, x in enumerate((4, 6, 8))]


def ra_headed(response, rm, **options):
    return evaluate(
        "ps18-ra", pd.DataFrame({response: [2.0] * 9, rm: [2.0 / (0.662 if options else 1)] * 9}), **options
    )


test_both_sides = both_sides(
    range_that_does_not_matter=(lambda off: seven_days(lambda n: (4, 4, 16, 16 + off)), 0.32, 0.33, "invalid"),
    range_that_begins_at_zero=(lambda off: seven_days(lambda n: (0, 0, 16, 16 + off)), 0.4, 0.41, "fail"),
    range_of_an_upscale_value=(lambda value: seven_days(lambda n: (4, 4, value, value)), 12, 11, "invalid"),
    range_of_an_aca=(lambda second: aca((4, second, 16)), 12, 9, "invalid"),
    zero_within_the_range=(lambda zero: seven_days(lambda n: (zero, zero, 16, 16), range_low=4), 4, 0, "invalid"),
    one_check_value=(lambda step: seven_days(lambda n: (0, 0, 14 + n * step, 14 + n * step)), 0, 0.5, "invalid"),
    flat_correlation=(lambda b1: aca((2, 10, 16), model="linear", b0=5, b1=b1, standard=30), 2, 0, "invalid"),
    unlike_volumes=(
        lambda small: run("proc2-sva", "reference response", [(0.2, small), (0.2, 0.2), (2, 2)], text="state"),
        *(0.2, 0.15, "invalid"),
    ),
    volume_against_full_scale=(
        lambda scale: run("proc2-volume", "time reference response", [(day(0), 1, 1)], full_scale=scale),
        *(9, 10, "invalid"),
    ),
    audit_has_its_own_runs=(lambda off: rra(new_runs(off=off)), 0.5, 0, "invalid"),
    audit_follows_the_correlation=(lambda first: rra(new_runs(first)), 1, -9, "invalid"),
    audit_standard_in_scale=(lambda standard: rra(new_runs(off=5), standard=standard), 2000, 30000, "invalid"),
    dates_have_come=(lambda first: rra(new_runs(first)), 1, NEXT_YEAR, "invalid"),
    headings_agree=(lambda rm: ra_headed("CEMS (ppmv)", rm), "RM (ppmvd)", "RM (mg/dscm)", "invalid"),
    converted_once=(lambda rm: ra_headed("CEMS (ppmv)", rm, rm_in_mg=True), "RM (mg/dscm)", "RM (ppm)", "invalid"),
    seconds=(lambda units: run("ps1-response-time", f"up({units}) down", [(1, 1)] * 5), "s", "min", "invalid"),
    degrees=(
        lambda units: run("ps18-temperature", "reference(°C) response", [(150, 152)], units=units),
        *("C", "F", "invalid"),
    ),
)


@pytest.mark.parametrize(
    ("test", "columns", "rows", "options", "needed"),
    [
        ("proc6-rata", "response rm", [(3 + n / 100, 2) for n in range(9)], {}, 5),
        ("proc6-raa", "response rm", [(3, 2), (3.1, 2), (3.2, 2)], {}, 2),
        ("proc6-cga", "reference response", [(5.5, 7)] * 3, {"span": 10}, 2),
        ("proc6-cga", "reference response", [(7, 9)] * 3, {"span": 10}, 2),
        ("proc2-aca", "reference response", [(50, 70)] * 3, {"range_high": 100}, 2),
        ("proc2-sva", "reference response", [(1, 1.2)] * 3, {"text": "state"}, 2),
        (
            "proc2-rca",
            "response rm",
            [(3 + n / 10, 25) for n in range(12)],
            dict(o.split("=") for o in LINE.split()),
            7,
        ),
    ],
)
def test_an_audit_that_is_cut_short_still_fails_once_most_of_it_was_made(test, columns, rows, options, needed):
    enough, too_few = (run(test, columns, rows[:n], **options) for n in (needed, needed - 1))
    assert (enough.verdict, enough.failed, "fails_though_invalid" in codes(enough)) == ("invalid", True, True)
    assert (too_few.verdict, too_few.failed) == ("invalid", False)


def test_a_short_audit_that_the_missing_run_could_save_is_no_failure():
    assert not run("proc6-raa", "response rm", [(2.5, 2)] * 2).failed


def test_only_a_sound_check_that_has_been_made_ends_a_period():
    def ends(*row):
        return periods(pm_drift([(day(0), 0, 0, 50, 60), row]))[0][2]

    assert ends(day(1), 0, 0, 50, 50) == day(1)
    assert [ends(day(1), 0, 0, 5, 5), ends(day(0), 0, 0, 50, 50), ends(day(NEXT_YEAR), 0, 0, 50, 50)] == [None] * 3


def test_an_unsound_check_does_not_break_a_run_of_five_days():
    bad = [(day(n), 0, 0, 50, 53) for n in (0, 1, 3, 4, 5)]
    assert [pm_drift([*bad, (day(2), 0, 0, value, value)]).failed for value in (50, 5)] == [False, True]


@pytest.fixture
def report(tmp_path):
    """Each entry is (day, audit, a result or the table of its file, options)."""

    def of(test, *entries, **options):
        rows = []
        for number, (when, audit, data, *flags) in enumerate(entries):
            stated = isinstance(data, str)
            if not stated:
                data.to_csv(tmp_path / f"{number}.csv", index=False)
            rows.append(
                (day(when), audit, data if stated else None, None if stated else f"{number}.csv", *(flags or [None]))
            )
        sheet("time audit result file options", rows).to_csv(tmp_path / "log.csv", index=False)
        return evaluate(test, tmp_path / "log.csv", **WHOSE | options)

    return of


def daily(days, off=0):
    return max(days), "drift", sheet(READINGS, [(day(n), 0, 0, 50, 50 + off) for n in days]), "range-high=100"


def rata(on, off=0, options="standard=3"):
    rows = [(day(on, 30 * n - 300), day(on, 30 * n - 270), 2 + n / 100 + off, 2 + n / 100) for n in range(9)]
    return "rata", sheet("start end response rm", rows), options


def cga(off=0, options="span=10"):
    return "cga", sheet("reference response", [(0, 0), (5.5, 5.5), (9, 9 + off)] * 3), options


DRIFT = (0, "drift", "pass")


def test_daily_checks_must_cover_the_period(report):
    def with_checks(days, **options):
        audits = (0, "aca", "pass"), (70, "aca", "pass")
        return report("proc2-report", *audits, daily(days), through=day(79).date(), **options)

    assert with_checks(range(80)).verdict == "pass"
    assert "no_daily_checks" in codes(with_checks(range(25)))
    assert "daily_checks_missing" in codes(with_checks(range(0, 80, 4)))
    assert [with_checks(range(0, 80, 4), operating_days=n).verdict for n in (20, 21)] == ["pass", "invalid"]


def test_each_kind_of_daily_check_and_some_audit_is_needed(report):
    assert report("proc2-report", DRIFT, (1, "aca", "pass")).verdict == "pass"
    assert "no_audit" in codes(report("proc2-report", DRIFT, through=day(0).date()))
    assert "no_daily_checks" in codes(report("proc2-report", DRIFT, (1, "aca", "pass"), (1, "sva", "pass")))
    assert report("proc6-report", DRIFT, (1, *rata(1)), (40, "offline", "pass")).verdict == "pass"
    assert "no_daily_checks" in codes(report("proc6-report", DRIFT, (1, *rata(1)), integrated_path=True))


def test_a_log_that_stops_short_must_say_what_it_covers(report):
    entries = DRIFT, (1, "aca", "pass"), (40, "drift", "pass")
    assert "period_not_stated" in codes(report("proc2-report", *entries))
    assert report("proc2-report", *entries, through=day(40).date()).verdict == "pass"


def test_bad_days_split_between_two_files_are_one_run(report):
    result = report("proc2-report", (0, "aca", "pass"), daily(range(3), 3), daily(range(3, 5), 3), daily([5]))
    assert periods(result) == [("drift", day(4), day(5))]


def test_an_audit_is_dated_by_its_runs(report):
    assert report("proc6-report", DRIFT, (3, *rata(1))).verdict == "pass"
    assert "date_disagrees" in codes(report("proc6-report", DRIFT, (20, *rata(1))))
    assert periods(report("proc6-report", DRIFT, (3, *rata(1, off=1))))[0][1] == day(1, -30)
    retests = [report("proc6-report", DRIFT, (2, "rata", "fail"), (4, *rata(on))).verdict for on in (4, 1)]
    assert retests == ["pass", "fail"]


def test_one_new_run_does_not_renew_an_audit(report):
    def with_first_run(days_earlier):
        audit, runs, options = rata(1)
        runs.loc[0, ["start", "end"]] -= timedelta(days=days_earlier)
        return report("proc6-report", DRIFT, (1, audit, runs, options))

    assert (with_first_run(3).verdict, "runs_far_apart" in codes(with_first_run(365))) == ("pass", True)


def test_the_sva_comes_before_the_first_run(report):
    runs = sheet("end response rm", new_runs(2))
    entries = DRIFT, (0, "volume", "pass"), (4, "rra", runs, LINE)
    assert [report("proc2-report", *entries, (on, "sva", "pass")).verdict for on in (1, 3)] == ["pass", "fail"]


def test_old_data_do_not_end_a_period(report):
    entries = DRIFT, (0, *rata(0)), (1, *cga()), (2, "cga", "fail")
    assert [report("proc6-report", *entries, (3, *cga(off))).verdict for off in (0.1, 0)] == ["pass", "fail"]


def test_the_correlation_that_failed_its_audit_does_not_end_the_period(report, tmp_path):
    old, new = (sheet("response rm", [(x, slope * x) for x in range(1, 16)]) for slope in (2, 4))
    old.to_csv(tmp_path / "old.csv", index=False)
    failed = DRIFT, (1, "rca", new, "standard=30 correlation=old.csv")
    verdicts = [report("proc2-report", *failed, (2, "correlation", runs, "standard=30")).verdict for runs in (new, old)]
    assert verdicts == ["pass", "fail"]


def test_a_failed_correlation_test_puts_the_monitor_out_of_control(report):
    assert [report("proc2-report", DRIFT, (1, "correlation", end)).verdict for end in ("pass", "fail")] == [
        "pass",
        "fail",
    ]


def test_an_audit_of_another_monitor_or_limit_is_not_credited(report):
    def verdict(*retest):
        return report("proc6-report", DRIFT, (1, *rata(1, 1)), (2, *retest)).verdict

    assert [verdict(*rata(2, 0, f"standard=3 monitor={name}")) for name in "Mx"] == ["pass", "invalid"]
    assert [verdict(*rata(2, off, "standard=30")) for off in (0.1, 1)] == ["pass", "invalid"]


def test_a_failure_in_one_quarter_alone_is_not_a_repeated_one(report):
    def found(second):
        entries = (0, "aca", "fail"), (1, "aca", "pass"), (70, *second), (71, "aca", "pass")
        return "repeated_failure" in codes(report("proc2-report", *entries))

    assert [found(second) for second in (("aca", "pass"), ("aca", "fail"), ("rra", "fail"))] == [False, True, True]


def covers(after, before):
    """Each earlier period lies within a later one."""
    never = datetime.max
    return all(
        any(cause == same and began <= start and (ended or never) >= (end or never) for same, began, ended in after)
        for cause, start, end in before
    )


@pytest.mark.parametrize(
    ("test", "audits", "unrelated"),
    [
        ("proc2-report", ("aca", "sva", "rra", "rca"), "other"),
        ("proc6-report", ("rata", "raa", "cga", "dsa"), "pressure"),
    ],
)
@pytest.mark.parametrize("seed", range(25))
def test_an_invalid_or_unrelated_audit_hides_no_failure(test, audits, unrelated, seed):
    chance = random.Random(seed)
    times = [day(n) for n in sorted(chance.sample(range(300), 10))]
    log = [(time, chance.choice(audits), chance.choice(["pass", "pass", "fail"])) for time in times]
    log += [
        (time, kind, "pass") for time in times for kind in ("drift", "volume" if test == "proc2-report" else "beam")
    ]
    when = day(chance.randrange(300), chance.choice([-1, 0, 1]))
    before = run(test, "time audit result", log, **WHOSE)
    for added in ((when, chance.choice(audits), "invalid"), (when, unrelated, "pass")):
        after = run(test, "time audit result", [*log, added], **WHOSE)
        assert covers(periods(after), periods(before))
        if added[2] == "invalid" or any(end is None for *_, end in periods(before)):
            assert before.verdict == "pass" or after.verdict != "pass"


@pytest.mark.parametrize("seed", range(25))
def test_unsound_daily_checks_shorten_no_period(seed):
    chance = random.Random(seed)

    def moments(n):
        return [day(chance.randrange(14), chance.randrange(-400, 900)) for _ in range(n)]

    pm = [(time, 0, chance.choice([0, 3]), 50, 50 + chance.choice([0, 3, 3, 3, 6])) for time in moments(12)]
    pm_unsound = [(time, 0, chance.choice([0, 9]), value, value) for time in moments(6) for value in (20, 500)]
    assert covers(periods(pm_drift(pm + pm_unsound)), periods(pm_drift(pm)))
    spikes = [(time, 55, chance.choice([5.5, 5.5, 8]), 1.2, 1.2, 0.4, 5) for time in moments(12)]
    flaws = [
        (80, 7.5, 1.2, 1.2, 0.4, 5),
        (23, 5.56, 1.2, 1.2, 1, 5),
        (55, 5.5, 1.2, None, 0.4, 5),
        (6, 5.5, 5.5, 5.5, 0.4, 5),
    ]
    unsound = [(time, *chance.choice(flaws)) for time in moments(8)]
    before, after = (run("proc6-drift", SPIKE, rows, span=10, system="spiking") for rows in (spikes, spikes + unsound))
    assert covers(periods(after), periods(before))


AUDITS = ["proc2-aca", "proc2-sva", "proc2-rra", "proc2-rca", "proc6-rata", "proc6-raa", "proc6-cga", "proc6-dsa"]
DRIFTS = ["ps11-drift", "proc2-drift", "ps1-drift", "ps18-drift", "proc6-drift", "proc2-volume"]
OTHERS = ["ps18-ra", "ps18-error", "ps18-spike", "ps18-interference", "ps1-error", "ps1-averaging", "ps1-location"]


@pytest.mark.parametrize("name", AUDITS + DRIFTS + OTHERS)
def test_damage_to_the_sheet_of_a_bad_monitor_never_makes_it_pass(tmp_path, name):
    template, chance = write_template(name, tmp_path / "example.csv"), random.Random(name)
    bad = pd.read_csv(template.files[0])
    response = "response" if "response" in bad else "upscale_response"
    bad[response] = bad[response] * 1.6 + (0.5 if name == "ps18-interference" else 0) + 2 * (name == "proc2-rra")
    assert evaluate(name, bad, **template.options).verdict == "fail"
    stated = [column for column in ("reference", "rm", "upscale_value", "attenuator", "baseline") if column in bad]
    for kind in ("dropped", "repeated", "shuffled", "restated", "redated") * 2:
        frame, row = bad.copy(), chance.randrange(len(bad))
        if kind == "restated":
            frame[stated[0]] = frame[stated[0]].astype(float)
            frame.loc[row, stated[0]] *= chance.choice([0.5, 0.9, 1.1, 1.6])
        elif kind == "redated" and "time" in frame:
            frame.loc[row, "time"] = str(day(0) + timedelta(hours=chance.randrange(400)))[:16]
        elif kind == "shuffled":
            frame = frame.sample(frac=1, random_state=row)
        else:
            frame = frame.drop(index=row) if kind == "dropped" else pd.concat([frame, frame.iloc[[row]]])
        result = evaluate(name, frame.reset_index(drop=True), **template.options)
        assert result.verdict != "pass", kind
        assert result.failed or name == "ps1-location" or (len(bad) == 3 and kind == "restated"), kind


@pytest.mark.parametrize(
    ("test", "used", "allowed", "options"),
    [
        ("proc6-rata", 9, 3, {}),
        ("ps18-ra", 9, 3, {}),
        ("proc6-raa", 3, 3, {}),
        ("proc2-rra", 3, 0, dict(option.split("=") for option in LINE.split())),
        ("proc2-rca", 12, 5, dict(option.split("=") for option in LINE.split())),
    ],
)
def test_rejecting_too_many_runs_hides_no_failure(test, used, allowed, options):
    slope = 2 if options else 1

    def with_rejected(count, off):
        rows = [(2 + n, slope * (2 + n) + 0.01, "yes") for n in range(used)]
        rows += [(5 + n / 10, slope * 5 + off, "no") for n in range(count)]
        result = run(test, "response rm used", rows, **options)
        return result.verdict, result.failed

    assert with_rejected(allowed, 20) == ("pass", False)
    assert [with_rejected(allowed + 5, off) for off in (20, 0.1)] == [("invalid", True), ("invalid", False)]


@pytest.mark.parametrize(("test", "runs"), [("ps18-ra", 9), ("proc6-rata", 9), ("proc6-raa", 3)])
def test_a_code_in_both_columns_saves_no_bad_monitor(test, runs):
    def with_last(value, off):
        result = run(test, "response rm", [*((2 + off + n / 100, 2) for n in range(runs - 1)), (value, value)])
        return result.verdict, result.failed

    assert [with_last(999, 1), with_last(999, 0)] == [("invalid", True), ("invalid", False)]
    assert with_last(8, 0) == ("pass", False)


def test_runs_that_are_months_apart_are_doubted():
    def doubted(days_apart):
        rows = [(day(n * days_apart), 2 + n / 100, 2) for n in range(9)]
        return "test_drawn_out" in codes(run("proc6-rata", "end response rm", rows))

    assert [doubted(1), doubted(45)] == [False, True]


def test_a_limit_far_above_the_data_refuses_only_a_pass_that_rests_on_it():
    def correlation(scatter):
        return run("ps11", "response rm", [(x, 2 * x + (-1) ** x * scatter) for x in range(2, 17)], standard=30000)

    def challenged(off):
        rows = [(point, point * (1 + off)) for point in (10, 50, 80) * 3]
        line = {"model": "linear", "b0": 0, "b1": 2, "standard": 30000}
        return run("proc2-aca", "reference response", rows, range_low=0, range_high=100, **line)

    sound = correlation(0.1), rra(new_runs(), standard=30000), challenged(0.01)
    assert all(result.verdict == "pass" and "standard_out_of_scale" in codes(result) for result in sound)
    assert (correlation(3).verdict, challenged(0.2).verdict) == ("invalid", "invalid")
