import numpy as np
import pytest

import pems


def codes(model):
    return {finding.code: finding for finding in model.manifest.development.findings}


@pytest.mark.parametrize("seed", range(3))
def test_only_columns_that_act_are_chosen(hourly, stated, seed):
    frame, rng = hourly(20, seed), np.random.default_rng(seed)
    frame = frame.assign(
        Meter=frame.Load.cumsum(),
        LoadSP=frame.Load.round(-1),
        Gappy=(frame.Air + 0.5 * rng.normal(size=len(frame))).where(rng.random(len(frame)) > 0.2),
        **{f"Tag{n}": rng.normal(size=len(frame)).cumsum() for n in range(20)},
    )
    proposal = pems.propose_settings(frame, stated(()))
    assert proposal.settings.model.inputs == ("Load", "Air", "Damper")
    assert proposal.left_out.keys() == set(frame) - {"Load", "Air", "Damper", "NOx"}


def test_a_near_copy_becomes_a_witness_and_no_unused_column_voids_anything(hourly, stated):
    frame = hourly()
    frame["Steam"] = 2 * frame.Load + 3 * np.random.default_rng(1).normal(size=len(frame))
    model, later = pems.train(frame[:720], stated(())), frame[720:]
    assert model.inputs == ("Load", "Air", "Damper") and list(model.sensor_submodel.design.witnesses) == ["Steam"]
    statuses = pems.predict(model, later).values["status"]
    for changed in (later.assign(Idle=1e6), later.assign(Steam=0.0), later.drop(columns=["Idle", "Steam"])):
        assert pems.predict(model, changed).values["status"].tolist() == statuses.tolist()


def test_an_input_that_acts_only_with_another_is_kept(hourly, stated):
    frame = hourly(20)
    frame["NOx"] += (frame.Idle - 60) * (frame.Load - 60) / 20
    assert "Idle" in pems.propose_settings(frame, stated(())).settings.model.inputs


def test_a_stated_idle_input_stays_with_its_cost(hourly, stated):
    frame = hourly()
    frame.loc[frame.index[5::10], "Idle"] = np.nan
    model = pems.train(frame, stated(["Load", "Air", "Damper", "Idle"]))
    found, outlook = codes(model), model.manifest.development.outlook
    assert "Idle" in model.inputs and "few_effective_inputs" not in found
    assert "Idle" in found["idle_input"].message and found["idle_input"].severity == "warning"
    assert outlook.lost["missing_input"] == {"Idle": pytest.approx(0.1, abs=0.01)}
    assert 0.85 < outlook.availability < 0.91 and "low_expected_availability" in found


def test_an_idle_input_is_not_one_of_the_three(hourly, stated):
    frame = hourly(20)
    frame["NOx"] += 0.5 * frame.Damper
    padded = ["Load", "Air", "Idle"]
    assert "Load, Air" in codes(pems.train(frame, stated(padded)))["few_effective_inputs"].message
    approved = stated(padded, model={"few_inputs_approval": "Letter 7"})
    assert "few_effective_inputs" not in codes(pems.train(frame, approved))
