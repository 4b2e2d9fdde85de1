"""A PEMS is replaced as a whole, and a derived output follows its sources. All tests are simulated."""

import random
from datetime import datetime, timedelta
from functools import cache

import pytest

from certification.qa import Candidate, Design, Operation, Sources, follow_unit
from certification.qa.events import period_at
from tests.compliance.qa.making import change, held

THREE = Design({"NOx": Sources(), "O2": Sources(), "rate": Sources("NOx", "O2")})
DESIGNS = {"A": THREE, "B": THREE, "only NOx": Design({"NOx": Sources()}), "only CO": Design({"CO": Sources()})}
ALL_A, ALL_B = dict.fromkeys(THREE.outputs, "A"), dict.fromkeys(THREE.outputs, "B")


held = cache(held)


def judged(day, model, kind="certification", **passes):
    return [(name, held(kind, day, verdict, model)) for name, verdict in passes.items()]


LIVE = judged("2025-01-10", "A", NOx=True, O2=True, rate=True)


def followed(events, designs=DESIGNS):
    by_output = {name: [event for own, event in events if own == name] for name, _ in events}
    return follow_unit(by_output, designs, Operation(), max(event.end for _, event in events) + timedelta(days=30))


def serving(events, time, designs=DESIGNS):
    """The model whose values are quality-assured, for each output that has one."""
    calendars, time = followed(events, designs)[0], datetime.fromisoformat(time)
    periods = {name: period_at(calendar.periods, time) for name, calendar in calendars.items()}
    return {name: period.model for name, period in periods.items() if period.reason is None}


def test_a_candidate_that_fails_one_output_changes_nothing():
    events = [*LIVE, *judged("2025-02-10", "B", NOx=False, O2=True, rate=True)]
    assert serving(events, "2025-03-01") == ALL_A
    assert followed(events)[1] == (Candidate("B", ("O2", "rate"), ("NOx",), ()),)


def test_a_candidate_takes_over_for_every_output_in_the_hour_after_its_last_pass():
    events = [*LIVE, *judged("2025-02-10", "B", NOx=False, O2=True), *judged("2025-02-20", "B", NOx=True, rate=True)]
    assert (serving(events, "2025-02-20 19:59"), serving(events, "2025-02-20 20:00")) == (ALL_A, ALL_B)


def test_a_pass_that_has_since_failed_or_lapsed_brings_no_takeover():
    audits = [e for day in ("2025-05-01", "2025-08-01") for e in judged(day, "A", "raa", NOx=True, O2=True, rate=True)]
    first = [*LIVE, *audits, *judged("2025-02-10", "B", O2=True)]
    failed = [*first, *judged("2025-02-15", "B", "raa", O2=False), *judged("2025-02-20", "B", NOx=True, rate=True)]
    assert serving(failed, "2025-03-01") == ALL_A
    late = [*first, *judged("2025-08-20", "B", NOx=True, rate=True)]
    assert serving(late, "2025-09-01") == ALL_A
    assert serving([*late, *judged("2025-08-25", "B", "raa", O2=True)], "2025-09-01") == ALL_B


def test_the_old_models_failure_does_not_follow_the_new_one():
    events = [*LIVE, *judged("2025-02-10", "B", NOx=True), *judged("2025-02-12", "A", "raa", NOx=False)]
    assert serving(events, "2025-02-15") == {"O2": "A"}
    assert serving([*events, *judged("2025-02-20", "B", O2=True, rate=True)], "2025-03-01") == ALL_B


def test_a_candidate_whose_source_failed_cannot_replace_a_derived_output():
    live = judged("2025-01-10", "A", O2=True, rate=True)
    events = [*live, *judged("2025-02-10", "B", NOx=False, O2=True, rate=True)]
    assert serving(events, "2025-03-01") == {"O2": "A", "rate": "A"}
    assert not followed(events)[0]["NOx"].reported


@pytest.mark.parametrize("passes", [True, False])
def test_only_a_failed_audit_brings_an_uncertified_output_into_view(passes):
    events = [*judged("2025-01-10", "A", O2=True, rate=True), *judged("2025-02-10", "A", "raa", NOx=passes)]
    assert followed(events)[0]["NOx"].reported != passes


def test_a_model_that_lacks_an_output_waits_for_its_retirement():
    events = [*LIVE, *judged("2025-02-10", "only NOx", NOx=True)]
    assert serving(events, "2025-03-01") == ALL_A
    retired = [(name, change("retirement", "2025-02-20")) for name in ("O2", "rate")]
    assert serving([*events, *retired], "2025-03-01") == {"NOx": "only NOx"}
    # Certificates of format 2 do not list a model's outputs, and the data that they vouched for still stand.
    earlier = DESIGNS | {"only NOx": Design({"NOx": Sources()}, stated=False)}
    assert serving(events, "2025-03-01", earlier)["NOx"] == "only NOx"


def test_models_with_no_output_in_common_serve_side_by_side():
    assert serving([*LIVE, *judged("2025-02-10", "only CO", CO=True)], "2025-03-01") == ALL_A | {"CO": "only CO"}


@pytest.mark.parametrize(("fails", "left"), [("NOx", {"O2"}), ("O2", {"NOx"}), ("rate", {"NOx", "O2"})])
def test_a_derived_output_falls_with_its_sources(fails, left):
    events = [*LIVE, *judged("2025-02-10", "A", "raa", **{fails: False})]
    assert serving(events, "2025-02-10 07:29") == ALL_A and serving(events, "2025-02-10 07:30").keys() == left
    assert serving([*events, (fails, change("retirement", "2025-02-15"))], "2025-03-01").keys() == left
    assert serving([*events, *judged("2025-02-20", "A", **{fails: True})], "2025-03-01") == ALL_A


def test_a_change_to_a_source_is_a_change_to_what_is_derived_from_it():
    assert serving([*LIVE, ("NOx", change("retraining", "2025-02-01"))], "2025-03-01") == {"O2": "A"}


def test_no_history_mixes_two_models_or_lets_an_unfinished_candidate_change_anything():
    chance, takeovers = random.Random(0), 0
    days = [str((datetime(2025, 1, 15) + timedelta(days=9 * n)).date()) for n in range(8)]
    for _ in range(15):
        events = list(LIVE)
        for day in days:
            verdicts = {name: chance.random() < 0.8 for name in THREE.outputs if chance.random() < 0.7}
            events += judged(
                day, chance.choice("AB"), chance.choice(["certification", "certification", "raa"]), **verdicts
            )
        chance.shuffle(events)
        of_a = [(name, event) for name, event in events if event.model == "A"]
        unfinished = [(name, event) for name, event in events if event.model == "A" or name != "NOx" or event.failed]
        for time in (f"{day} 23:00" for day in days[1::2]):
            now = serving(events, time)
            assert len(set(now.values())) < 2 and ("rate" not in now or {"NOx", "O2"} <= now.keys())
            assert serving(unfinished, time) == serving(of_a, time)
            takeovers += "B" in now.values()
    assert takeovers


@pytest.mark.parametrize(("model", "left"), [("A", {"O2"}), (None, {"O2"}), ("B", {"O2", "rate"})])
def test_a_derived_output_falls_with_a_source_that_has_no_certificate_of_its_own(model, left):
    events = [*judged("2025-01-10", "A", O2=True, rate=True), *judged("2025-02-10", model, "raa", NOx=False)]
    assert serving(events, "2025-02-15").keys() == left
    assert serving([*events, *judged("2025-02-20", "A", rate=True)], "2025-03-01").keys() == {"O2", "rate"}
