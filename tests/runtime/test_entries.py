"""Every entry has an author and a time, can be previewed, sent twice and withdrawn, and stays in the log."""

import io

import pandas as pd
import pytest

import pems
from pems.runtime import verify_database

DAY = "2025-03-19"
BY = {"author": "Shift A", "text": "As found"}
PERIOD = {"start": f"{DAY}T08:00", "end": f"{DAY}T11:00"}


@pytest.fixture
def running(unit, start):
    """A day with a sample each five minutes, whose air temperature is outside the envelope from 04:00 to 06:00."""
    running, data = start(limits={"NOx": {"value": 500}}), unit.later.loc[DAY].iloc[::5].copy()
    data.loc[f"{DAY} 04:00" : f"{DAY} 05:59", "AirTemp"] = data["AirTemp"] / 10 + 101
    running.service.record_table(data)
    running.service.settle()
    return running


def post(running, path, body, code=200):
    answer = running.http.post(f"/v1/{path}", json=body)
    assert answer.status_code == code, answer.text
    return answer.json()


def table(running):
    running.service.settle()
    return running.service.database.averages().hours[["NOx", "status", "cause"]]


@pytest.mark.parametrize(
    ("path", "body", "changed"),
    [
        ("comments", {"start": f"{DAY}T04:00", "end": f"{DAY}T06:00", "cause": "quality_assurance"}, 2),
        ("corrections", PERIOD | {"kind": "invalid"}, 3),
        ("samples/withdraw", PERIOD, 3),
        ("spot-checks", {"day": DAY, "sensor": "Humidity", "reading": 85, "reference": 58, "tolerance": 3}, None),
    ],
)
def test_an_entry_is_previewed_recorded_once_withdrawn_and_kept(running, db, path, body, changed):
    before, body = table(running), body | BY
    effect = post(running, path, body | {"preview": True})["effect"]
    assert running.service.database.entries() == [] and table(running).equals(before)

    number = post(running, path, body)["id"]
    assert post(running, path, body)["id"] == number
    after = table(running)
    differing = (after[["status", "cause"]] != before[["status", "cause"]]).any(axis=1)
    assert sum(change["hours"] for change in effect["changes"]) == differing.sum() == (changed or differing.sum()) > 0
    assert effect["lost"] == before["NOx"].count() - after["NOx"].count()

    why = {"author": "Shift B", "text": "Mistyped"}
    withdrawal = post(running, f"entries/{number}/withdraw", why)["id"]
    assert post(running, f"entries/{number}/withdraw", why)["id"] == withdrawal
    assert table(running).equals(before)
    logged = pd.read_csv(io.StringIO(running.http.get("/v1/export?table=entries").text)).set_index("id").loc[number]
    assert logged[["author", "withdrawn_by", "withdrawn_because"]].tolist() == ["Shift A", "Shift B", "Mistyped"]
    assert logged["recorded"] <= logged["withdrawn"]
    assert post(running, path, body)["id"] > withdrawal
    assert verify_database(db).verdict == "pass"


def test_a_figure_that_is_entered_again_after_another_counts_unless_it_is_a_second_try(running):
    def check(reading, **more):
        figures = {"sensor": "Humidity", "reading": reading, "reference": 56, "tolerance": 2}
        return post(running, "spot-checks", {"day": f"{DAY}T12:00", **figures, **BY, **more})

    first, second = check(56, key="one"), check(65)
    assert check(56, key="one")["id"] == first["id"] < second["id"] < check(56)["id"]
    assert [c.reading for c in running.service.monitor.settings.sensors.spot_checks] == [56, 65, 56]
    assert "and not at 500" in check(500, preview=True)["effect"]["warnings"][0]
    assert (
        "tolerance a number above 0"
        in post(
            running,
            "spot-checks",
            {"day": DAY, "sensor": "Air", "reading": 1, "reference": 1, "tolerance": -1} | BY,
            422,
        )["detail"]
    )


def test_a_time_outside_the_record_is_queried_and_then_shown_in_the_log_of_the_day_it_was_made(running):
    today = pd.Timestamp.now().normalize()
    for day in ("2024-03-19", f"{today.year + 2}-01-01"):
        body = {"start": f"{day}T08:00", "end": f"{day}T09:00"} | BY
        assert "confirm" in post(running, "comments", body, 422)["detail"]
        post(running, "comments", body | {"confirm": True})
    period = {"start": f"{today:%Y-%m-%d}", "end": f"{today + pd.Timedelta(days=2):%Y-%m-%d}"}
    assert len(running.http.get("/past/log.json", params=period).json()["entries"]) == 2


def test_notes_on_alarms_are_all_kept_cover_the_event_and_leave_earlier_causes(unit, running, db):
    service, later = running.service, unit.later["2025-03-20":].iloc[:240:5].copy()
    later.loc[:"2025-03-20 02:59", "AirTemp"] = later["AirTemp"] / 10 + 101
    service.record_table(later.iloc[:3])
    post(running, "comments", {"start": f"{DAY}T04:00", "end": f"{DAY}T05:00", "cause": "quality_assurance"} | BY)
    group = {"through": 10**9, "groups": ["out_of_envelope:AirTemp"], "cause": "non_monitor_malfunction"}
    assert len(post(running, "alarms/acknowledge", group | {"author": "A", "comment": "Duct"})["acknowledged"]) == 2
    for _ in range(2):
        post(running, "alarms/acknowledge", group | {"author": "B", "comment": "Seen too"})
    service.record_table(later.iloc[3:])

    causes = table(running)["cause"]
    assert causes[f"{DAY} 04:00" : f"{DAY} 05:00"].tolist() == ["quality_assurance", "non_monitor_malfunction"]
    assert causes["2025-03-20 00:00":"2025-03-20 02:00"].tolist() == ["non_monitor_malfunction"] * 3
    episode = next(e for e in pems.periodic_report(db=db).limits["NOx"].downtime.episodes if e.start.day == 20)
    assert episode.comments == ("Duct (A)", "Seen too (B)")

    for entry in service.database.entries("2025-03-20"):
        service.withdraw_entry(entry.id, "The wrong alarm", "A")
    assert running.alarms("out_of_envelope")[-1].acknowledged is None
    assert table(running)["cause"]["2025-03-20 01:00"] != "non_monitor_malfunction"
    assert verify_database(db).verdict == "pass"


def test_the_command_previews_and_withdraws_while_the_service_runs(cli, running, db):
    before, flags = table(running), [f"--{name}={value}" for name, value in BY.items()]
    command = ("db", "correct", db, "invalid", "--start", PERIOD["start"], "--end", PERIOD["end"], *flags)
    assert "3 more hours lost" in cli(*command, "--preview").out
    assert running.service.database.entries() == []
    numbers = [cli(*command, "--json").json["id"], running.service.add_spot_check(DAY, "Humidity", 85, 58, 3, "A")]
    assert table(running)["NOx"].count() == 0
    for number in numbers:
        assert cli("db", "withdraw", db, number, *flags).code == 0
    assert table(running).equals(before)
    assert running.http.get("/v1/export?table=corrections").text.count("As found") == 2


def test_a_passed_spot_check_clears_no_earlier_hour_and_a_lost_input_is_not_called_harmless(unit, open_service):
    data = unit.later[:DAY].copy()
    data.loc[f"{DAY} 11:00" :, "Air"] *= 0.9
    data.loc["2025-03-18 14:00":"2025-03-18 16:59", "Humidity"] = None
    with open_service() as service:
        service.record_table(data)
        service.settle()
        lost = service.database.hours(f"{DAY} 12:00")["valid"]
        for time, reading in (("00:30", 9999.0), ("11:30", 9999.0), ("23:50", data["Air"][f"{DAY} 23:50"])):
            service.add_spot_check(f"{DAY}T{time}", "Air", reading, reading, 2, "Shift A")
        service.settle()
        assert not lost.any() and not service.database.hours(f"{DAY} 12:00")["valid"].any()
        assert "sensor_advisory:Humidity" not in {alarm.group for alarm in service.database.alarms()}
