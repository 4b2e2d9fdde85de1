"""The known-answer check of each day, and its record."""

from datetime import datetime, timedelta

import pandas as pd
import pytest

from pems import InputError
from pems.modelfile import model as model_module
from pems.plant_db.logbook.daily_checks import daily_checks
from pems.plant_db.times import host_clock
from pems.runtime import export_table
from pems.runtime.upkeep import Upkeep


def spoil(patch):
    run_graph = model_module.run_graph
    patch.setattr(model_module, "run_graph", lambda *arguments: 1.01 * run_graph(*arguments))


def test_each_day_has_one_check_and_a_failure_stays_on_record(unit, open_service, db, monkeypatch, tmp_path):
    now = [datetime(2025, 3, 18, 0, 1)]
    monkeypatch.setattr(host_clock, "now", lambda: int(now[0].timestamp() * 1e6))
    with open_service(service={"interval": "10min"}) as service:
        upkeep = Upkeep(service)
        for day in ("2025-03-18", "2025-03-19"):
            with monkeypatch.context() as patch:
                if day.endswith("19"):
                    spoil(patch)
                upkeep.check_known_answers()
            # After a failure, the same upkeep would wait a minute.
            (Upkeep(service) if day.endswith("19") else upkeep).check_known_answers()
            now[0] += timedelta(days=1)
            service.record_table(unit.later.loc[day].iloc[::10])
            service.settle()
        assert [[passed for _, passed in day.checks] for day in daily_checks(service.database)] == [[1], [0, 1]]
    export_table(db, tmp_path / "days.csv", "daily_checks")
    days = pd.read_csv(tmp_path / "days.csv")
    assert days["known_answers"].tolist() == ["passed", "failed"] and days["hours_to_issue"].tolist() == [0.02] * 2
    assert days["checked_at"].tolist() == ["2025-03-18T00:01:00", "2025-03-19T00:01:00"]


def test_a_model_that_fails_closes_no_day_of_late_samples(unit, open_service, monkeypatch):
    with open_service() as service:
        service.record_table(unit.later.loc["2025-03-19"][:90])
        spoil(monkeypatch)
        with pytest.raises(InputError, match="no longer gives the known answers"):
            service.settle()
        assert not service.database.values()["quality_assured"].any()
        assert [(day.known_answers, day.sensors) for day in daily_checks(service.database)] == [("not_made", "pending")]
