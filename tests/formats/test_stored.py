"""Files of each released format still open whole. They are simulated, and must never be made again.

The version 1 model file and the plant database have such tests beside their own code's.
"""

import json
import shutil
import tomllib
from datetime import timedelta
from pathlib import Path

import pandas as pd
import pytest

import pems
from pems.base.json_values import to_plain
from pems.records.history import load_history

HERE = Path(__file__).parent


def assert_within(stored, opened):
    """A later release may add keys, but may lose or change none."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_within(value, opened[key])
    elif isinstance(stored, list):
        for pair in zip(stored, opened, strict=True):
            assert_within(*pair)
    else:
        assert stored == opened


def test_certificate_v1():
    stored = json.loads((HERE / "certificate-v1.json").read_text("utf-8"))
    assert_within(stored, json.loads(pems.load_certificate(HERE / "certificate-v1.json").to_json()))


def test_evidence_v1():
    verified = pems.verify(HERE / "evidence-v1.zip")
    assert (verified.verdict, verified.test.verdict, verified.differences) == ("pass", "pass", ())


def test_history_v1():
    stored = json.loads((HERE / "history-v1.json").read_text("utf-8"))["entries"]
    opened = to_plain(load_history(HERE / "history-v1.json").entries)
    assert_within([{key: value for key, value in entry.items() if key != "sha256"} for entry in stored], opened)
    # A RATA in 2024 Q3, then the unit off for all of Q4.
    status = pems.status(pems.load_settings(qa={"history": HERE / "history-v1.json"}), on="2025-01-10")
    assert status.quality_assured and str(status.targets["NOx"].due[0].by) == "2025-03-31"


def test_settings_v1():
    settings = pems.load_settings(HERE / "unit-v1.toml")
    assert settings.model_fields_set == tomllib.loads((HERE / "unit-v1.toml").read_text("utf-8")).keys()
    assert (settings.data.hold, settings.limits["NOx"].hours) == (timedelta(minutes=15), 4)
    assert settings.service.modbus["weather"].inputs["AirTemp"].scale == 0.1


@pytest.mark.parametrize("name", ["certificate-v2.json", "evidence-v2.zip", "history-v2.json"])
def test_version_2(name):
    verified = pems.verify(HERE / name)
    assert (verified.verdict, verified.findings) == ("pass", ())


def test_certificate_v3():
    assert pems.verify(HERE / "certificate-v3.json").verdict == "pass"
    assert list(pems.load_certificate(HERE / "certificate-v3.json").outputs) == ["NOx"]


@pytest.mark.parametrize("name", ["certificate-v1.json", "evidence-v1.zip", "history-v1.json"])
def test_a_sound_stored_pass_is_not_doubted(name):
    verified = pems.verify(HERE / name)
    assert (verified.verdict, verified.refused_today) == ("pass", ())


@pytest.mark.parametrize(
    "name", ["certificate-v1-one-load.json", "evidence-v1-one-load.zip", "history-v1-one-load.json"]
)
def test_a_stored_pass_that_would_now_be_refused_is_told_apart_from_tampering(name):
    verified = pems.verify(HERE / name)
    assert (verified.verdict, verified.differences) == ("pass", ())
    assert "no three-level test" in verified.refused_today[0].message and "would refuse" in verified.summary


def test_a_version_1_history_carries_on(tmp_path):
    path = Path(shutil.copy(HERE / "history-v1-one-load.json", tmp_path))
    head, settings = load_history(path).sha256, pems.load_settings(qa={"history": path})
    pems.record_change("outage", "2025-06-01", settings, until="2025-06-02")
    assert pems.verify(path, head).verdict == "pass"
    assert "no three-level test" in pems.status(settings, on="2025-06-20").refused_today[0].message


def test_model_v2():
    """It was trained on NOx = 20 + 3 A − 2 B + C, with A an hour earlier, B in °F, and A's range widened to 0 to 8."""
    model = pems.load_model(HERE / "model-v2.pems")
    assert model.sha256.startswith("bb6c4f12809a")
    assert (model.sensor_submodel.design.budget, model.manifest.input_units) == (0.03, {"B": "°F"})
    inputs = {
        "A": [4, 4.2, 4.4, 4.6, 4.8, 2, 9, 5],
        "B": [4, 4.3, 4.6, 4.9, 5.1, 5.4, 5.7, 6],
        "C": [6, 5.9, 5.7, 5.6, 5.4, 5.3, 5.1, 5],
    }
    times = pd.date_range("2026-01-01", periods=8, freq="15min", name="timestamp")
    values = pems.predict(model, pd.DataFrame(inputs, times)).values
    recorded = [29.997, 29.898, 29.699, 29.600, 27.199, 27.114, 26.884, 26.804]
    assert values["NOx"].tolist() == pytest.approx(recorded, abs=1e-3)
    assert (values["NOx_high"] - values["NOx"]).tolist() == pytest.approx([0.161] * 8, abs=1e-3)
    assert values["status"].tolist() == [*["uncertified"] * 6, "out_of_envelope", "uncertified"]


def test_history_v3_keeps_its_readings():
    assert pems.verify(HERE / "history-v3.json").verdict == "pass"
    (readings,) = (entry.readings for entry in load_history(HERE / "history-v3.json").entries if entry.readings)
    assert [(run.rm, run.pems) for run in readings.runs] == [(40.1, 42.0), (41.3, 43.5)]


def test_evidence_v3():
    verified = pems.verify(HERE / "evidence-v3.zip")
    assert (verified.verdict, verified.test.verdict, verified.findings) == ("pass", "pass", ())


def test_model_v3():
    """It was trained on NOx = 20 + 3 A − 2 B + C, with C near A + B. Its known days are judged as it loads."""
    model = pems.load_model(HERE / "model-v3.pems")
    assert model.sha256.startswith("18f709d46cc8") and model.manifest.version == 3
    assert model.manifest.sensors["known_days"]["verdicts"]
    rows = pd.DataFrame({"A": [4.0, 5.5], "B": [5.0, 4.5], "C": [9.0, 10.0]})
    assert model.predict(rows).tolist() == pytest.approx([31, 37.5], abs=0.1)
    assert model.predict(rows).tolist() == pytest.approx([30.994, 37.497], abs=1e-3)
