"""A closed day must be what `pems predict` gives for the same data."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings, strategies as st

import pems
from pems.runtime import Database, Service, day_evaluation as evaluation, verify_database
from pems.simulation.boiler import INPUTS


@pytest.fixture(scope="module")
def eventful(unit):
    """A lost input and an excursion on the first day, and a frozen sensor on the second."""
    data = unit.later.copy()
    data.loc["2025-03-18 09:10":"2025-03-18 09:40", "Air"] = np.nan
    data.loc["2025-03-18 14:00":"2025-03-18 14:09", "AirTemp"] = 130.0
    data.loc["2025-03-19 08:00":"2025-03-19 20:00", "FGR"] = 15.5
    return data.drop(data.loc["2025-03-18 20:00":"2025-03-18 21:29"].index)


def assert_same(database, monitored):
    values = database.values()
    assert not values["provisional"].any()
    expected = monitored.values.astype(dict.fromkeys(monitored.values.select_dtypes("category"), object))
    pd.testing.assert_frame_equal(
        values[expected.columns], expected, check_exact=True, check_dtype=False, check_freq=False
    )
    assert values["quality_assured"].tolist() == (expected["status"] == "ok").tolist()
    pd.testing.assert_frame_equal(database.hours().drop(columns="provisional"), monitored.averages().hours)


def test_closed_days_equal_batch_prediction_across_restarts_and_late_samples(unit, open_service, eventful, db):
    late = eventful.loc["2025-03-18 06:00":"2025-03-18 11:00"]
    on_time = eventful.drop(late.index)
    for part in (on_time.iloc[:1500], on_time.iloc[1500:], late.iloc[::-1]):
        with open_service() as service:
            service.record_table(part)
            service.settle()
    monitored = pems.predict(unit.model, eventful, certificates=unit.certificate)
    assert {"ok", "missing_input", "out_of_envelope", "sensor_fault"} <= set(monitored.values["status"])
    assert_same(Database(db), monitored)
    assert Database(db).sensors()["status"].tolist() == monitored.sensors["status"].tolist()
    assert verify_database(db).verdict == "pass"


def test_until_its_day_is_evaluated_a_value_differs_only_by_the_sensor_check(unit, open_service, eventful, as_samples):
    rows = eventful.loc["2025-03-18 09:00":"2025-03-19 09:00"].iloc[::7]
    expected = pems.predict(unit.model, eventful, certificates=unit.certificate).values.loc[rows.index]
    with open_service() as service:
        results = [service.record([sample])[0] for sample in as_samples(rows)]
        assert service.database.hours()["provisional"].all()
        assert "provisional_hours" in [finding.code for finding in service.database.averages().findings]
    assert [r.status for r in results] == expected["status"].astype(str).replace("sensor_fault", "ok").tolist()
    np.testing.assert_equal(np.array([r.predictions["NOx"] for r in results], float), expected["NOx"].to_numpy())
    assert all(result.provisional and not result.quality_assured for result in results)


def test_today_is_never_closed(unit, open_service):
    today = datetime.now().replace(hour=0, minute=0, second=0, microsecond=0)
    data = unit.later.iloc[:1500].set_axis(pd.date_range(today - timedelta(days=1), periods=1500, freq="min"))
    with open_service() as service:
        service.record_table(data)
        service.settle()
        provisional = service.database.values()["provisional"]
    if datetime.now().date() == today.date():
        assert provisional.tolist() == [False] * 1440 + [True] * 60


def test_a_late_sample_opens_its_day_and_those_that_rest_on_it(open_service, eventful):
    with open_service() as service:
        service.record_table(eventful.drop(eventful.index[1500]))
        service.settle()
        service.record_table(eventful.iloc[[1500]])
        values = service.database.values()
    assert values["provisional"].groupby(values.index.day).all().tolist() == [False, True, True]
    assert "sensor_fault" in set(values.loc["2025-03-19", "status"]), "a known fault is not forgotten meanwhile"


def test_a_sample_that_arrives_during_the_evaluation_is_not_passed_over(unit, open_service, monkeypatch):
    day, waiting, evaluate = unit.later.loc["2025-03-18"], [True], evaluation.evaluate

    def interrupted(*arguments):
        evaluated = evaluate(*arguments)
        if waiting and waiting.pop():
            service.record_table(day.iloc[-1:])
        return evaluated

    monkeypatch.setattr(evaluation, "evaluate", interrupted)
    with open_service() as service:
        service.record_table(day.iloc[:-1])
        service.settle()
        assert_same(service.database, pems.predict(unit.model, day, certificates=unit.certificate))


def test_a_day_that_cannot_be_evaluated_stays_provisional_and_holds_up_no_other(unit, open_service, monkeypatch):
    evaluate = evaluation.evaluate
    monkeypatch.setattr(evaluation, "evaluate", lambda q, s, days: 1 / 0 if 20165 in days else evaluate(q, s, days))
    with open_service() as service:
        service.record_table(unit.later.iloc[::10])
        with pytest.raises(pems.InputError, match="2025-03-18 could not be evaluated"):
            service.settle()
        provisional = service.database.values()["provisional"]
    assert provisional.groupby(provisional.index.day).all().tolist() == [True, False, False]


@settings(max_examples=8, phases=[Phase.generate])
@given(st.dictionaries(st.integers(0, 3000), st.tuples(st.sampled_from(INPUTS), st.floats()), min_size=1, max_size=6))
def test_wild_and_sparse_values_close_as_they_do_in_batch(unit, tmp_path_factory, wild):
    data = unit.later.iloc[sorted({*wild, *range(0, 300 * (len(wild) % 2), 5)})].copy()
    for row, (name, value) in wild.items():
        data.loc[unit.later.index[row], name] = value
    with Service(unit.model, unit.certificate, db=tmp_path_factory.mktemp("db") / "plant.db") as service:
        service.record_table(data)
        service.settle()
        statuses = service.database.values()["status"]
    assert statuses.tolist() == pems.predict(unit.model, data, certificates=unit.certificate).values["status"].tolist()


def test_a_value_that_cannot_be_computed_is_never_ok(unit, open_service, as_samples, monkeypatch):
    monkeypatch.setattr(type(unit.model), "raw_values", lambda _, __, times: {"NOx": np.full((len(times), 3), np.nan)})
    with open_service() as service:
        (result,) = service.record(as_samples(unit.later.iloc[:1]))
    assert result[2:4] == ("missing_input", "NOx cannot be computed from these inputs")


def test_a_day_of_25_hours(unit, open_service):
    times = pd.date_range("2025-11-02", periods=27 * 60, freq="min", tz="America/Chicago", unit="us")
    data, stated = unit.later.iloc[: len(times)].set_axis(times), {"data": {"clock": "America/Chicago"}}
    with open_service(**stated) as service:
        service.record_table(data.tz_convert("UTC"))
        service.settle()
        assert len(service.database.hours("2025-11-02", "2025-11-03")) == 25
        monitored = pems.predict(unit.model, data, pems.load_settings(**stated), certificates=unit.certificate)
        pd.testing.assert_frame_equal(service.database.hours().drop(columns="provisional"), monitored.averages().hours)
    with pytest.raises(pems.InputError, match="keeps its days by America/Chicago"):
        open_service(data={"clock": "UTC"})


def test_samples_that_come_seldom_do_not_pass_for_hourly_averages(unit, open_service):
    with open_service() as service:
        service.record_table(unit.later.iloc[:1440:30])
        assert not service.database.hours()["valid"].any()


def test_several_outputs_lags_a_fuel_and_aliases(unit, db, as_samples):
    def with_fuel(table):
        return table.assign(Fuel=np.where(table.index.hour < 12, "gas", "Biogas"))

    settings = pems.load_settings(
        operation={"when": "Gas > 5"},
        targets={"NOx": {"units": "ppm"}, "O2": {"units": "percent"}},
        model={"inputs": ["Steam", "Gas", "Air", "FGR"], "family": "linear", "lags": {"Gas": ["5min", "10min"]}},
        derived={"NOx3": {"source": "NOx", "diluent": "O2", "reference_o2": 3}},
        envelope={"conditions": {"Fuel": ["gas", "biogas"]}},
    )
    model, data = pems.train(with_fuel(unit.training.iloc[::5]), settings), with_fuel(unit.later.iloc[:1440])
    data.iloc[100:103, -1], data.iloc[200, -1] = "oil", None
    with Service(model, None, pems.load_settings(data={"aliases": {"Air": "FT-101"}}), db=db) as service:
        samples = as_samples(data.rename(columns={"Air": "FT-101", "Gas": "GAS"}))
        results = [result for first in range(0, 1440, 36) for result in service.record(samples[first : first + 36])]
        service.settle()
        assert_same(service.database, batch := pems.predict(model, data))
        hour = pems.explain("2025-03-18 12:00", db=service.path)
        assert not hour.findings and hour.inputs["Fuel"].seen
        for name in model.targets:
            assert hour.outputs[name].raw == pytest.approx(batch.values.loc["2025-03-18 12", name].mean())
    np.testing.assert_equal(np.array([r.predictions["NOx3"] for r in results], float), batch.values["NOx3"].to_numpy())
    assert [results[row].status for row in (100, 200)] == ["out_of_envelope", "missing_input"]
    assert results[100].predictions["O2_status"] == "out_of_envelope"


def test_rolling_windows_reach_back_over_a_long_shutdown(unit, open_service):
    running = unit.later.iloc[:360]
    stopped = pd.DataFrame(
        {"Gas": 0.0}, pd.date_range("2025-03-18 06:00", "2025-03-25", freq="15min", inclusive="left")
    )
    with open_service(limits={"NOx": {"value": 99, "hours": 4}}) as service:
        for part in (running, stopped, running.iloc[:60].shift(7, freq="D")):
            service.record_table(part)
        means = service.database.hours()["NOx"].dropna()
        rolling = service.database.averages("2025-03-25").rolling["NOx"]
    assert rolling["average"].tolist() == pytest.approx([means.iloc[-4:].mean()])


def test_fast_data_close_as_in_batch_though_earlier_days_are_read_at_the_evaluations_pace(unit, open_service):
    minutes = unit.later.loc["2025-03-18 18:00":"2025-03-20 03:00", list(unit.model.inputs)]
    data = minutes.resample("s").interpolate().iloc[::13]
    data = (data + np.random.default_rng(0).normal(size=data.shape) * minutes.diff().abs().median().to_numpy()).round(2)
    data.loc["2025-03-19 08:00":"2025-03-19 19:59", "Air"] *= 0.8
    with open_service(service={"interval": "13s"}) as service:
        for _, day in data.groupby(data.index.date):
            service.record_table(day)
            service.settle()
        assert_same(service.database, pems.predict(unit.model, data, certificates=unit.certificate))
        status = service.database.values("2025-03-19 09:00", "2025-03-19 19:00")["status"]
        assert "ok" not in set(status) and service.database.values()["quality_assured"].any()


def test_a_fault_that_is_found_the_next_day_is_taken_back_into_the_closed_one(unit, open_service):
    data = unit.later[list(unit.model.inputs)].copy()
    data.loc["2025-03-19 23:55":, "Steam"] = data.loc["2025-03-19 23:55", "Steam"]
    with open_service() as service:

        def evening():
            service.settle()
            return set(service.database.values("2025-03-19 23:57", "2025-03-20")["status"])

        service.record_table(data[:"2025-03-19"])
        assert evening() == {"ok"}
        service.record_table(data["2025-03-20":])
        assert evening() == {"sensor_fault"}
        assert_same(service.database, pems.predict(unit.model, data, certificates=unit.certificate))
        service.withdraw("2025-03-20", "2025-03-21", "Another unit's", "Shift A")
        assert evening() == {"ok"}
