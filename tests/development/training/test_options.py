from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import pems
from pems.development.training.learners.terms import terms_of
from pems.settings.model import Feature
from pems.simulation.units import with_idle_tags


def test_specific_humidity_matches_psychrometric_tables():
    # Air at sea level: saturated at 20 °C holds 14.7 g a kg of dry air, and at 30 °C and 50 %, 13.3.
    metric = Feature(specific_humidity=("T", "RH"), temperature_units="C")
    customary = Feature(specific_humidity=("F", "RH", "P"), temperature_units="F", pressure_units="inHg")
    x = np.array([[20, 100, 68, 29.921], [30, 50, 86, 29.921]], dtype=float)
    computed = terms_of({"a": metric, "b": customary}, ["T", "RH", "F", "P"], x).extended(x)[:, 4:]
    of_moist_air = np.array([[14.7 / 1.0147], [13.3 / 1.0133]])
    assert computed == pytest.approx(of_moist_air.repeat(2, axis=1), rel=0.01)
    with pytest.raises(pems.InputError, match="check their units"):
        terms_of({"a": metric}, ["F", "RH", "T", "P"], x)


def test_a_ratio_lets_a_line_fit_and_survives_a_zero_divisor(lab):
    frame = lab.plant(lambda f: 10 * f.A / f.B, noise=0)
    model = lab.train(frame, family="linear", features={"ratio": {"ratio": ["A", "B"]}})
    assert lab.values(model, frame)[:, 0] == pytest.approx(frame["NOx"].to_numpy(), abs=1e-4)
    assert np.isfinite(lab.values(model, frame.assign(B=0.0))).all()


@pytest.fixture(scope="module")
def lagged(lab):
    frame = lab.plant(lambda f: 20 + 2 * f.A + 5 * f.A.shift(3).fillna(f.A), noise=0)
    return lab.train(frame, family="linear", lags={"A": "3min"}), frame


def test_a_lagged_input_is_learned(lagged, lab):
    model, frame = lagged
    assert lab.values(model, frame)[:, 0] == pytest.approx(frame["NOx"].to_numpy(), abs=1e-4)
    assert model.memory == timedelta(minutes=4)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda f: f.drop(f.index[7]),
        lambda f: f.assign(A=f.A.mask(f.index == f.index[7])),
        lambda f: f.assign(A=f.A.mask(f.index == f.index[7], 99)),
    ],
    ids=["gap", "missing", "outside"],
)
def test_without_sound_history_a_row_is_taken_as_steady(lagged, lab, spoil):
    model, frame = lagged
    spoiled = spoil(frame)[: frame.index[10]]
    assert lab.values(model, spoiled)[-1, 0] == pytest.approx(20 + 7 * frame["A"].iloc[10], abs=1e-4)


@given(st.lists(st.integers(1, 200), min_size=1, max_size=30))
def test_a_row_depends_on_no_more_than_the_memory(lagged, lab, seconds):
    model, frame = lagged
    uneven = frame[: len(seconds)].set_axis(frame.index[0] + pd.to_timedelta(np.cumsum(seconds), "s").as_unit("us"))
    for time, expected in zip(uneven.index, lab.values(model, uneven), strict=True):
        assert (lab.values(model, uneven[time - model.memory : time])[-1] == expected).all()


def test_lags_are_averaged_with_the_inputs_for_a_slower_analyser(lab):
    frame = lab.plant(lambda f: 20 + 2 * f.A + 5 * f.A.shift(3).fillna(f.A), rows=1_000, noise=0)
    logged = frame.assign(NOx=frame["NOx"].resample("10min").mean())
    model = lab.train(logged, family="linear", lags={"A": "3min"})
    assert lab.values(model, frame)[:, 0] == pytest.approx(frame["NOx"].to_numpy(), abs=1e-3)


@pytest.mark.parametrize("family", ["linear", "boosting"])
def test_a_monotonic_input_never_turns_back(lab, family):
    frame = lab.plant(lambda f: 30 + 5 * np.sin(2 * f.A) + f.A + 2 * f.B + 3 * f.C)
    target = {"monotonic": {"A": "increasing", "B": "decreasing"}}
    model = lab.train(frame, target=target, family=family, drift=False, log_target=False)
    sweep = np.linspace(0, 6, 200)
    for fixed in (1.5, 3.0, 4.5):
        rows = frame.assign(A=fixed, B=fixed, C=fixed)
        assert np.diff(lab.values(model, rows.assign(A=sweep))[:, 0]).min() >= 0
        assert np.diff(lab.values(model, rows.assign(B=sweep))[:, 0]).max() <= 0
        assert np.ptp(lab.values(model, rows.assign(C=sweep))[:, 0]) > 8


def test_selection_drops_idle_inputs_from_the_whole_model(lab):
    frame = lab.plant(lambda f: 20 + f.A * f.B + 2 * f.C, rows=400)
    frame[["D", "E"]] = np.random.default_rng(1).random((400, 2))
    ranges = {"envelope": {"ranges": {"D": {"low": 0}}}}
    model = lab.train(frame, family="polynomial", inputs=list("ADBEC"), select_inputs=True, tables=ranges)
    assert model.inputs == tuple(model.envelope.ranges) == ("A", "B", "C")
    assert pems.predict(model, frame[["A", "B", "C"]]).values["NOx"].notna().all()


def test_fewer_than_three_inputs_need_an_approval(lab):
    with pytest.raises(pems.InputError, match=r"3 or more inputs \(PS-16 6.1.1\)"):
        lab.train(lab.plant(), inputs=["A", "B"])
    with pytest.raises(pems.InputError, match="not copies"):
        lab.train(lab.plant().assign(C=lambda f: 2 * f.A))
    model = lab.train(lab.plant(), inputs=["A", "B"], family="linear", few_inputs_approval="Letter of 3 May")
    assert "few_inputs" in [finding.code for finding in model.manifest.development.findings]


def test_faults_in_the_settings_are_reported_together(lab):
    with pytest.raises(pems.InputError) as refused:
        lab.train(
            lab.plant(),
            target={"monotonic": {"A": "increasing"}},
            family="kernel",
            inputs=["A", "B", "C", "NOx"],
            lags={"a": "2d"},
            features={"r": {"ratio": ["A", "Z"]}},
        )
    for cause in (
        "both a target and an input",
        "linear and boosting",
        "Did you mean 'A'",
        "a day at most",
        "'Z'",
        "reverse",
    ):
        assert cause in str(refused.value)


def test_the_outlook_counts_rows_beyond_all_earlier_ones(lab):
    frame = lab.plant().assign(
        A=np.tile([1.0, 2, 3, 5], 50), B=np.tile([1.0, 4, 2, 3, 5], 40), C=np.tile([1.0, 5, 2], 67)[:200]
    )
    frame.loc[frame.index[-20:], "B"] = np.linspace(5.1, 5.3, 20)
    development = lab.train(frame, family="linear").manifest.development
    assert development.outlook.shares == (0, 0, 0.5) and list(development.outlook.by_input) == ["B"]
    assert "envelope_narrow" in [finding.code for finding in development.findings]
    stated = {"envelope": {"ranges": {"B": {"high": 9, "basis": "vendor", "reference": "Manual"}}}}
    assert lab.train(frame, family="linear", tables=stated).manifest.development.outlook.expected == 0


def test_among_many_inputs_the_idle_ones_are_ignored(lab):
    frame = with_idle_tags(lab.plant(lambda f: 20 + f.A * f.B + 2 * f.C, rows=300, step="h"), 15)
    inputs = list(frame.columns.drop("NOx"))
    model = lab.train(frame, family="kernel", inputs=inputs, drift=False, log_target=False)
    moved = lab.values(model, frame.assign(Tag2=0.0, Tag7=1.0))[:, 0] - lab.values(model, frame)[:, 0]
    assert np.abs(moved).mean() < 0.05  # a quarter of the noise
