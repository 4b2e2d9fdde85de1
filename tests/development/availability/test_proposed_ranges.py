from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import pems
from pems.development.inputs.range_trial import RangeTrials
from pems.settings import updated


def codes(result):
    findings = result.manifest.development.findings if isinstance(result, pems.Model) else result.findings
    return {finding.code: finding for finding in findings}


def test_ranges_are_comments_until_accepted_and_train_alone_never_widens(cli, hourly):
    frame = hourly(20)
    frame.to_csv("d.csv")
    flags = ("d.csv", "--target", "NOx", "--units", "ppm", "--json")
    proposed = cli("init", *flags).json["ranges"]
    assert cli("init", *flags, "--accept-ranges", "--out", "wide.toml").json["ranges"] == proposed
    assert not pems.load_settings("unit.toml").envelope.ranges
    Path("edited.toml").write_text(Path("unit.toml").read_text().replace("\n# Load = {", "\nLoad = {"))
    assert pems.load_settings("edited.toml").envelope.ranges["Load"].high == proposed["Load"]["high"] > 90
    narrow, wide = (
        cli("train", "d.csv", "--config", name, "--family", "linear", "--out", f"{name}.pems", "--json").json[
            "envelope"
        ]
        for name in ("unit.toml", "wide.toml")
    )
    assert (narrow["Load"]["low"], narrow["Load"]["high"]) == pytest.approx((frame.Load.min(), frame.Load.max()))
    assert wide == proposed and all(own["low"] > 0 for own in wide.values())


def test_an_end_where_the_law_bends_away_gets_little_room(hourly, stated):
    frame = hourly(20)
    bent = frame.assign(NOx=frame.NOx + (frame.Load - 68).clip(lower=0) ** 2)
    straight, steep = (pems.propose_settings(own, stated()).ranges["Load"] for own in (frame, bent))
    assert straight.high > 120 and steep.high < 90


def test_the_trial_measures_the_error_of_a_known_kink():
    """Beyond 0.75 the truth leaves a straight line at 40 a unit, so a fit without that end is 5 off on average."""
    x = np.random.default_rng(0).random((4_000, 1))
    y = 100 + 40 * (x[:, 0] - 0.75).clip(0)
    trial = RangeTrials(x, x[:, :0], y).at(0, "NOx", high=True)
    assert trial.error == pytest.approx(40 * 0.25**2 / 2 / (1 - trial.cut) / y.mean(), rel=0.05)
    assert trial.error_seen < trial.error / 3


@given(st.floats(1e-3, 1e3), st.floats(-1e3, 1e3), st.integers(0, 9))
def test_the_reach_does_not_depend_on_units(scale, shift, seed):
    x = np.random.default_rng(seed).random((200, 2))
    y = 10 + np.exp(3 * x[:, 0]) + x[:, 1]
    plain = RangeTrials(x, x[:, :0], y).at(0, "", high=True)
    mirrored = RangeTrials(shift - scale * x, x[:, :0], 7 * y).at(0, "", high=False)
    assert mirrored.reach() == pytest.approx(scale * plain.reach(), rel=1e-4)


def test_a_range_edited_beyond_its_trial_is_said_to_be(hourly, stated, tmp_path):
    frame = hourly(20)
    accepted = pems.propose_settings(frame, stated(), accept_ranges=True).settings
    assert "range_beyond_evidence" not in codes(pems.train(frame, accepted))
    model = pems.train(frame, updated(accepted, {"envelope": {"ranges": {"Air": {"high": 500}}}}))
    assert "Air" in codes(model)["range_beyond_evidence"].message
    above = model.envelope.evidence["Load"].above
    assert above.change == pytest.approx(above.distance / frame.NOx.mean(), rel=0.3) and above.supported
    pems.write_report(model, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert page.count("beyond the trial") == 1 and page.index("<img ") < page.index("What to do next")


def test_ranges_that_saw_the_replayed_period_are_called_hindsight(hourly, stated):
    frame = hourly(20)
    accepted = pems.propose_settings(frame, stated(), accept_ranges=True).settings
    assert "ranges_with_hindsight" in codes(pems.backtest(frame, accepted, train_until="2025-03-15"))


def test_process_history_measures_the_envelope_and_never_widens_it(hourly, stated):
    frame = hourly(40)
    history, paired = frame[:480].drop(columns="NOx"), frame[480:]
    history.loc[history.index[:120], "Load"] += 40
    apart = pems.train(paired, stated(), process_history=history)
    together = pems.train(pd.concat([history, paired]), stated())
    for model in (apart, together):
        outlook = model.manifest.development.outlook
        assert model.envelope.ranges["Load"].high == paired.Load.max() and "history_outside_envelope" in codes(model)
        assert outlook.unpaired_hours == 480 and outlook.unpaired_by_input["Load"] == pytest.approx(0.25, abs=0.01)
        assert outlook.availability < 0.76
    message = codes(pems.propose_settings(paired, stated(), process_history=history))["history_against_ranges"].message
    assert "100.0% within the proposed" in message


def test_several_history_files_follow_one_flag_and_a_wrong_one_is_refused(cli, hourly):
    frame = hourly(30)
    frame[480:].to_csv("d.csv")
    frame[:240].drop(columns="NOx").to_csv("a.csv")
    frame[240:480].drop(columns="NOx").to_csv("b.csv")
    frame[:240].drop(columns="Air").to_csv("c.csv")
    flags = ("d.csv", "--target", "NOx", "--units", "ppm", "--family", "linear", "--inputs", "Load,Air,Damper")
    assert "480 of the 480 rows" in cli("train", *flags, "--process-history", "a.csv", "b.csv").out
    ran = cli("train", *flags, "--process-history", "c.csv")
    assert ran.code == 2 and "c.csv" in ran.err and "Air" in ran.err
