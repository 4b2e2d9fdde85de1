from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pems
from certification import method19
from pems.runtime import Service

RATE = {"source": "NOx", "units": "lb/mmBtu", "diluent": "O2", "fuel": "Fuel"}


def train(lab, derived):
    frame = lab.plant()
    frame["O2"] = 1 + frame["B"] + 0.02 * np.random.default_rng(5).normal(size=200)
    frame["Fuel"] = np.tile(["Natural gas", "oil"], 100)
    tables = {"targets": {"O2": {"units": "percent", "lag": "0s"}}, "envelope": {"conditions": {"Fuel": []}}}
    return lab.train(frame, family="linear", tables=tables | {"derived": derived}), frame


@pytest.fixture(scope="module")
def trained(lab):
    return train(
        lab,
        {
            "rate": RATE | {"standard": 0.1},
            "capped": RATE | {"o2_cap": 14, "f_factor": {"OIL": 9_000}},
            "corrected": {"source": "NOx", "diluent": "O2", "reference_o2": 15},
            "by_heat": RATE | {"units": "lb/hr", "heat_input": "A", "multiplier": 50},
            "by_flow": {"source": "NOx", "units": "lb/h", "flow": "A", "multiplier": 1e6},
            "by_co2": RATE | {"diluent": "C", "diluent_gas": "CO2"},
            "named": RATE | {"fuel": "natural gas", "f_factor": 8_650},
        },
    )


def test_method_19_gives_the_familiar_figures():
    # On natural gas, 30 ppm NOx at 3 % O2 is 0.036 lb/mmBtu and 400 ppm CO is 0.296; 25 ppm at 15 % is 0.092.
    assert method19.rate_by_o2([30, 25], [3, 15], "NOx", 8710) == pytest.approx([0.036, 0.092], abs=5e-4)
    assert method19.rate_by_o2(400, 3, "CO", 8710) == pytest.approx(0.296, abs=5e-4)
    # Burning with no spare air gives 100 Fc / Fd percent of CO2 and no O2, so the two equations must agree there.
    assert method19.rate_by_co2(50, 100 * 1040 / 8710, "SO2", 1040) == pytest.approx(
        method19.rate_by_o2(50, 0, "SO2", 8710)
    )
    assert method19.at_reference_o2(10, 15, 3) == pytest.approx(30.34, abs=0.005)


def test_each_output_follows_its_equation(trained):
    model, frame = trained
    values = {name: own[:, 0] for name, own in model.raw_values(frame, frame.index.asi8).items()}
    nox, o2, oil, a = values["NOx"], values["O2"], frame["Fuel"].to_numpy() == "oil", frame["A"].to_numpy()
    rate = 1.194e-7 * nox * np.where(oil, 9190, 8710) * 20.9 / (20.9 - o2)
    expected = {
        "rate": rate,
        "capped": rate * np.where(oil, 9000 / 9190, 1),
        "named": rate * np.where(oil, 1, 8650 / 8710),
        "corrected": nox * 5.9 / (20.9 - o2),
        "by_heat": rate * 50 * a,
        "by_flow": 1.194e-7 * nox * 1e6 * a,
        "by_co2": 1.194e-7 * nox * np.where(oil, 1420, 1040) * 100 / frame["C"].to_numpy(),
    }
    for name, wanted in expected.items():
        assert values[name] == pytest.approx(wanted, rel=1e-6), name


def test_outputs_name_their_units_and_the_diluent_to_test(trained):
    outputs = trained[0].outputs
    assert [(o.units, o.diluent) for o in map(outputs.get, ("rate", "corrected", "by_heat", "by_flow", "by_co2"))] == [
        ("lb/mmBtu", "O2"),
        ("ppm", "O2"),
        ("lb/h", "O2"),
        ("lb/h", None),
        ("lb/mmBtu", None),
    ]
    assert (outputs["rate"].source, outputs["rate"].standard, outputs["rate"].pollutant) == ("NOx", 0.1, "NOx")
    assert "diluent_measured" in [finding.code for finding in trained[0].manifest.development.findings]


def test_the_interval_holds_the_rate_by_the_analysers(trained, lab):
    model, frame = trained
    measured = frame["NOx"] * 5.9 / (20.9 - frame["O2"])
    _, low, high = lab.values(model, frame, "corrected").T
    assert 0.85 <= measured.between(low, high).mean() <= 0.97


def test_air_has_no_rate_unless_the_diluent_is_capped(trained):
    model, frame = trained
    values = model.raw_values(frame[:1].assign(A=50.0, B=25.0), frame.index.asi8[:1])
    assert np.isnan(values["rate"]).all()
    assert values["capped"][0, 0] == pytest.approx(1.194e-7 * values["NOx"][0, 0] * 8710 * 20.9 / 6.9)


def test_a_source_in_milligrams_is_first_made_ppm(lab):
    frame, derived = lab.plant(), {"derived": {"mass": {"source": "NOx", "units": "lb/h", "flow": "A"}}}
    model = lab.train(frame, family="linear", target={"units": "mg/Nm3"}, tables=derived)
    ppm = lab.values(model, frame)[:, 0] * 22.414 / 46.01
    assert lab.values(model, frame, "mass")[:, 0] == pytest.approx(1.194e-7 * ppm * frame["A"].to_numpy(), rel=1e-6)


def test_every_fault_in_the_settings_is_named(lab):
    faults = {
        "not a target": RATE | {"source": "SO2"},
        "give units": RATE | {"units": "kg/h"},
        "either heat_input or flow": RATE | {"units": "lb/h"},
        "must be an input": RATE | {"diluent": "StackO2"},
        "diluent_gas": RATE | {"diluent": "A"},
        "each fuel has its own": RATE | {"fuel": "propane"},
        "has its own F-factor": RATE | {"f_factor": 8710},
        "needs Fd": RATE | {"f_factor": {"oil": 1040}},
        "concentration": RATE | {"source": "O2"},
        "no value for oil": RATE | {"units": "lb/h", "heat_input": "A", "multiplier": {"natural gas": 1}},
    }
    with pytest.raises(pems.InputError) as refused:
        train(lab, {f"d{number}": stated for number, stated in enumerate(faults.values())})
    for cause, problem in zip(faults, refused.value.problems, strict=True):
        assert cause in problem


def test_the_service_and_predict_make_an_hour_from_the_same_means(trained, tmp_path):
    model, frame = trained
    rows = frame[:8].drop(columns=["NOx", "O2"]).set_axis(pd.date_range("2026-01-05", periods=8, freq="15min"))
    monitored = pems.predict(model, rows)
    hour, batch = monitored.values[:4], monitored.averages().hours
    assert batch["corrected_indicative"].iloc[0] == pytest.approx(
        hour["NOx"].mean() * 5.9 / (20.9 - hour["O2"].mean()), rel=1e-5
    )
    with Service(model, None, pems.load_settings(), db=tmp_path / "p.db") as service:
        service.record_table(rows)
    stored = pems.Database(tmp_path / "p.db").hours()
    for name in ("corrected_indicative", "by_co2_indicative"):
        assert stored[name].iloc[0] == pytest.approx(batch[name].iloc[0], rel=1e-9)
    assert batch["by_co2_indicative"].iloc[0] != pytest.approx(hour["by_co2"].mean(), rel=1e-5)


def test_an_earlier_model_with_one_factor_for_two_fuels_is_told(trained):
    how, fuels = trained[0].outputs["rate"].derivation, trained[0].envelope.conditions
    assert not list(how.findings("rate", fuels))
    assert [finding.code for finding in replace(how, f_factor=8710.0).findings("rate", fuels)] == ["one_f_factor"]
