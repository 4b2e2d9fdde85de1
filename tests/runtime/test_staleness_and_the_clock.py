"""A gateway that hangs, and a clock that jumps."""

from pathlib import Path

import pandas as pd
import pytest

import pems
from pems.plant_db import times
from pems.plant_db.times import DAY, SECOND, HostClock, utc
from pems.runtime import Service
from pems.runtime.upkeep import Upkeep


@pytest.mark.parametrize("batch", [1, 2, 7, 300])
def test_a_hung_gateway_is_stale_within_a_few_samples_however_they_are_sent(unit, open_service, batch):
    data = unit.later.loc["2025-03-19", list(unit.model.inputs)].iloc[:120].copy()
    data.iloc[21:100] = data.iloc[20]
    data["Seconds"] = range(len(data))
    for part in (data.iloc[:60], data.iloc[60:]):
        with open_service() as service:
            for start in range(0, len(part), batch):
                service.record_table(part.iloc[start : start + batch])
    assert service.database.values()["status"].tolist() == ["ok"] * 23 + ["sensor_fault"] * 77 + ["ok"] * 20
    with open_service() as service:
        service.settle()
        assert set(service.database.values()["status"].iloc[21:100]) == {"sensor_fault"}


@pytest.mark.parametrize("lost", [slice(3, 4), slice(None)])
def test_so_it_is_while_inputs_drop_out_and_come_back(unit, open_service, lost):
    data = unit.later.loc["2025-03-19", list(unit.model.inputs)].iloc[:100].copy()
    data.iloc[21:] = data.iloc[20]
    data.iloc[30::20, lost] = float("nan")
    with open_service() as service:
        for row in range(len(data)):
            service.record_table(data.iloc[[row]])
        assert "ok" not in set(service.database.values()["status"].iloc[23:])
        service.settle()
        assert "ok" not in set(service.database.values()["status"].iloc[21:])


@pytest.mark.parametrize(("hung", "batch", "void"), [(6, 1, 77), (6, 7, 77), (2, 7, 0)])
def test_so_it_is_when_most_inputs_hang_and_the_rest_move_on(unit, open_service, hung, batch, void):
    data = unit.later.loc["2025-03-19", list(unit.model.inputs)].iloc[:120].copy()
    # No reading repeats by chance before the hang.
    data += pd.Series(range(len(data)), data.index).to_numpy()[:, None] % 2 * 1e-4
    data.iloc[21:100, :hung] = data.iloc[20, :hung]
    for part in (data.iloc[:70], data.iloc[70:]):
        with open_service() as service:
            for start in range(0, len(part), batch):
                service.record_table(part.iloc[start : start + batch])
    assert service.database.values()["status"].tolist() == ["ok"] * (100 - void) + ["sensor_fault"] * void + ["ok"] * 20
    stale = pems.predict(unit.model, data).values["reason"].astype(str).str.contains("stale")
    assert stale.sum() == (79 if void else 0)


def test_so_it_is_for_a_version_1_model(db):
    model = pems.load_model(Path(__file__).parents[1] / "formats" / "model-v1.pems")
    ranges, allowed = model.envelope.ranges, model.envelope.conditions
    shares = [0.5 + 0.001 * min(minute, 9) for minute in range(60)]
    data = pd.DataFrame(
        {
            name: [limits.low + share * (limits.high - limits.low) for share in shares]
            for name, limits in ranges.items()
        },
        pd.date_range("2025-05-01", periods=60, freq="min"),
    ).assign(**{name: next(iter(words)) for name, words in allowed.items()})
    with Service(model, db=db) as service:
        for row in range(len(data)):
            service.record_table(data.iloc[[row]])
        stale = service.database.values()["reason"].str.startswith("stale")
    assert (stale.iloc[:10].any(), stale.iloc[-1]) == (False, True)


@pytest.fixture
def host(monkeypatch):
    """This computer's two clocks, in microseconds, for a test to set."""
    clocks = {"wall": times.host_clock.now(), "steady": 0}
    monkeypatch.setattr(times, "time_ns", lambda: 1000 * (clocks["wall"] + clocks["steady"]))
    monkeypatch.setattr(times, "monotonic_ns", lambda: 1000 * clocks["steady"])
    for name, value in vars(HostClock()).items():
        monkeypatch.setattr(times.host_clock, name, value)
    return clocks


@pytest.mark.parametrize("jump", [365 * DAY, -365 * DAY])
def test_a_jump_is_believed_only_once_it_has_lasted(host, jump):
    began, believed = times.host_clock.now(), []
    host["wall"] += jump
    for _ in range(15):
        host["steady"] += 10 * SECOND
        believed.append(times.host_clock.now() - began - host["steady"])
    assert believed == [0] * 12 + [jump] * 3


@pytest.mark.parametrize("seconds", [5, 600])
def test_alarms_are_raised_after_the_clock_was_a_year_ahead(unit, open_service, host, seconds):
    rows = iter(unit.later[list(unit.model.inputs)].to_dict("records"))

    def run(seconds, **changes):
        for _ in range(0, seconds, 20):
            host["steady"] += min(seconds, 20) * SECOND
            service.record([{"timestamp": utc(times.host_clock.now()), "values": next(rows) | changes}])

    with open_service() as service:
        run(60)
        host["wall"] += 365 * DAY
        run(seconds)
        host["wall"] -= 365 * DAY
        run(200)
        run(20, AirTemp=130.0)
        (alarm,) = [alarm for alarm in service.database.alarms() if alarm.kind == "out_of_envelope"]
        assert (alarm.started, alarm.ended) == (utc(times.host_clock.now()), None)
        assert len(service.database.hours()) <= 2


def test_a_change_made_while_the_clock_was_ahead_does_not_wait_for_that_time(unit, open_service, host):
    rows = iter(unit.later[list(unit.model.inputs)].to_dict("records"))

    def status(jump):
        host["wall"] += jump + 600 * SECOND
        host["steady"] += 600 * SECOND
        upkeep.check_clock()
        return service.record([{"timestamp": utc(times.host_clock.now()), "values": next(rows)}])[0].status

    with open_service() as service:
        upkeep = Upkeep(service)
        assert (status(0), status(365 * DAY)) == ("ok", "ok")
        service.install(unit.model, None)
        status(-365 * DAY)
        assert status(0) == "uncertified"
