"""Against MLflow itself: a SQLite store, and a server on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest

import pems
from pems.settings import updated
from pems.tracking import tag_verdict, track
from pems.tracking.store import connected, uri_of, without_password
from pems.tracking.verdicts import verdict_tags


@pytest.fixture(scope="module", autouse=True)
def _brief_report():
    """The report has its own tests, and takes seconds to draw."""
    from pems.reports.training import report as training

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(training, "document", lambda model: training.Document("PEMS training report", "", [], []))
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        yield


@pytest.fixture(scope="module")
def local(unit, tmp_path_factory):
    settings = updated(unit.settings, {"tracking": {"uri": str(tmp_path_factory.mktemp("store") / "mlflow.db")}})
    return settings, track(unit.model, settings)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def test_a_run_holds_the_settings_validation_report_and_model(unit, local):
    settings, tracked = local
    assert (tracked.findings, tracked.model_uri) == ((), "models:/Simulated plant-Boiler 1/1")
    with connected(tracked.uri) as client:
        run, files = client.get_run(tracked.run_id), {file.path for file in client.list_artifacts(tracked.run_id)}
    assert (run.info.status, run.data.params["model.family"]) == ("FINISHED", "polynomial")
    assert run.data.metrics["NOx.holdout_mae"] == unit.model.manifest.targets["NOx"].validation.holdout.mae
    assert files - {"certificates"} == {"model", "report.html", "settings.json", "validation.json", "data.json"}
    assert not list(Path(settings.tracking.uri).parent.rglob("*.pkl"))
    assert track(unit.model, settings) == tracked
    assert os.environ["MLFLOW_DISABLE_TELEMETRY"] == "true" and "MLFLOW_TRACKING_URI" not in os.environ


def test_pyfunc_gives_the_monitors_values_and_statuses(unit, local):
    data, config = unit.later.loc["2025-03-18"], {"certificates": [str(unit.certificate_file)]}
    with connected(local[1].uri):
        import mlflow.pyfunc

        bare, certified = (mlflow.pyfunc.load_model(local[1].model_uri, model_config=c) for c in (None, config))
    expected = pems.predict(unit.model, data, certificates=unit.certificate).values
    given = certified.predict(data.reset_index()).set_index("timestamp")
    pd.testing.assert_frame_equal(given, expected.astype({"status": object, "reason": object}))
    assert "ok" in set(given["status"]) and "ok" not in set(bare.predict(data)["status"])
    undated = certified.predict(data.reset_index(drop=True))
    assert len(undated) == len(data) and "ok" not in set(undated["status"])


def test_the_signature_names_the_columns_and_lets_a_plants_table_through(unit, local):
    with connected(local[1].uri):
        import mlflow.pyfunc
        from mlflow.pyfunc.scoring_server import invocations

        loaded = mlflow.pyfunc.load_model(local[1].model_uri)
    signature, data = loaded.metadata.signature, unit.later[5:40].reset_index()[3:]
    assert signature.inputs.required_input_names() == unit.model.required_columns
    assert signature.outputs.input_names() == list(loaded.predict(data))
    assert [kind.name for kind in signature.outputs.input_types()[:2]] == ["datetime", "double"]
    rough = data.assign(AirTemp=data["AirTemp"].astype(int), Humidity=["Bad Input", *data["Humidity"][1:]])
    rough = rough.assign(timestamp=data["timestamp"].astype(str)).rename(columns={"timestamp": "DateTime"})
    expected = pems.predict(unit.model, rough).values
    given = loaded.predict(rough).set_index("timestamp")
    pd.testing.assert_series_equal(given["NOx"], expected["NOx"])
    request = json.dumps({"dataframe_split": rough.to_dict("split", index=False)})
    served = json.loads(invocations(request, "application/json", loaded, signature.inputs).response)["predictions"]
    assert [row["NOx"] for row in served[1:]] == expected["NOx"].tolist()[1:]
    with pytest.raises(mlflow.MlflowException, match=r"missing inputs .*Gas"):
        loaded.predict(data.drop(columns="Gas"))


def test_a_reading_flagged_bad_is_not_ok_though_the_signature_lacks_its_flag(unit, local):
    with connected(local[1].uri):
        import mlflow.pyfunc
        from mlflow.pyfunc.scoring_server import invocations

        config = {"certificates": [str(unit.certificate_file)]}
        loaded = mlflow.pyfunc.load_model(local[1].model_uri, model_config=config)
    data = unit.later.loc["2025-03-18"].rename_axis("Logged at").reset_index().astype({"Logged at": str})
    data["Gas.Quality"] = ["Good"] * 700 + ["Bad"] + ["Good"] * 739
    request = json.dumps({"dataframe_split": data.to_dict("split", index=False)})
    served = invocations(request, "application/json", loaded, loaded.metadata.get_input_schema()).response
    for given in (loaded.predict(data), loaded.predict(data.to_dict("list")), json.loads(served)["predictions"]):
        assert pd.DataFrame(given)["status"][699:702].tolist() == ["ok", "missing_input", "ok"]


def test_an_active_run_is_used_and_left_open(unit, local, tmp_path):
    with connected(local[1].uri) as client:
        import mlflow

        experiment = client.create_experiment("mine", tmp_path.as_uri())
        with mlflow.start_run(experiment_id=experiment) as run:
            own = run.info.run_id
            tracked = track(unit.model, unit.settings)
            assert (tracked.run_id, tracked.model_uri) == (own, local[1].model_uri)
            assert mlflow.active_run().info.run_id == own and client.get_run(own).info.status == "RUNNING"
            assert "NOx.holdout_mae" in client.get_run(own).data.metrics
            signature = mlflow.models.get_model_info(f"runs:/{own}/model").signature
            assert "Gas" in signature.inputs.input_names()
            other = track(unit.model, updated(unit.settings, {"model": {"family": "linear"}}))
        child = client.get_run(other.run_id)
    assert (child.data.tags["mlflow.parentRunId"], child.info.experiment_id) == (own, experiment)
    assert child.info.status == "FINISHED"


@pytest.mark.parametrize(("factor", "tag"), [(1.0, "invalid"), (1.6, "fail")])
def test_an_invalid_test_whose_sound_runs_fail_is_tagged_as_failed(unit, factor, tag):
    short = unit.runs[-1:].assign(run=28, start=pd.Timestamp("2025-03-17 22:00"), end=pd.Timestamp("2025-03-17 22:05"))
    runs = pd.concat([unit.runs, short])
    test = pems.certify(runs.assign(rm=runs["rm"] * factor), unit.settings, model=unit.model, data=unit.test_day)
    tags = verdict_tags(unit.model, [test.certificate], unit.settings)[unit.model.sha256]
    assert (test.verdict, tags["pems.verdict"]) == ("invalid", tag)


def test_a_pass_that_does_not_count_is_not_tagged_as_one(unit):
    excess = pems.certify(unit.runs, unit.settings, model=unit.model, data=unit.test_day, purpose="excess").certificate
    assert verdict_tags(unit.model, [excess], unit.settings)[unit.model.sha256]["pems.verdict"] == "incomplete"


def test_each_verdict_is_tagged_on_the_registered_version(unit, local):
    settings, tracked = local
    for factor, verdict in ((1.0, "pass"), (1.6, "fail")):
        test = pems.certify(
            unit.runs.assign(rm=unit.runs["rm"] * factor), settings, model=unit.model, data=unit.test_day
        )
        assert [finding.code for finding in test.notices] == ["verdict_tagged"]
        with connected(tracked.uri) as client:
            tags = client.get_model_version("Simulated plant-Boiler 1", "1").tags
        assert (tags["pems.verdict"], tags["pems.certificate.NOx"]) == (verdict, test.certificate.sha256)
    assert tag_verdict(unit.model, unit.certificate, unit.settings) == []


@pytest.fixture
def train(cli, unit):
    unit.training[:300].to_csv("plant.csv")
    flags = ("--target", "NOx", "--units", "ppm", "--inputs", "Gas,AirTemp,Humidity", "--family", "linear", "--json")
    return lambda uri: cli("train", "plant.csv", *flags, "--tracking-uri", uri)


def test_an_outage_loses_no_model_and_shows_no_password(train, unit):
    with socket.socket() as silent:  # bound and not listening, so it refuses
        silent.bind(("127.0.0.1", 0))
        uri = f"http://user:secret@127.0.0.1:{silent.getsockname()[1]}"
        ran = train(uri)
        (finding,) = tag_verdict(unit.model, unit.certificate, pems.load_settings(tracking={"uri": uri}))
    assert ran.code == 0 and pems.load_model("unit.pems").sha256 == ran.json["sha256"]
    assert finding.code == "tracking_failed" and "tracking_failed" in [f["code"] for f in ran.json["findings"]]
    assert "secret" not in ran.out + ran.err + finding.message


def test_a_store_that_cannot_be_opened_is_a_finding(unit, tmp_path):
    (tmp_path / "file").touch()
    tracked = track(unit.model, pems.load_settings(tracking={"uri": str(tmp_path / "file" / "mlflow.db")}))
    assert tracked.run_id is None and tracked.findings[0].code == "tracking_failed"


def test_the_default_store_is_sqlite_here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert uri_of(pems.load_settings().tracking) == f"sqlite:///{tmp_path.resolve().as_posix()}/mlflow.db"
    assert without_password("postgresql://a:p@ss@host/db") == "postgresql://host/db"


@pytest.fixture
def server(local, tmp_path):
    port = free_port()
    command = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    command += ["--backend-store-uri", local[1].uri, "--artifacts-destination", (tmp_path / "served").as_uri()]
    environment = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    process = psutil.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        deadline, opener = time.monotonic() + 240, urllib.request.build_opener(urllib.request.ProxyHandler({}))
        while True:
            assert process.poll() is None and time.monotonic() < deadline, "mlflow server did not start"
            with suppress(OSError):
                opener.open(f"http://127.0.0.1:{port}/health", timeout=5).close()
                break
            time.sleep(0.3)
        yield f"http://127.0.0.1:{port}"
    finally:
        with suppress(psutil.Error):
            for own in (*process.children(recursive=True), process):
                own.kill()
        process.wait()


def test_a_real_server_takes_the_model_and_gives_it_back(server, cli, unit, tmp_path):
    unit.training[:300].to_csv("plant.csv")
    Path("unit.toml").write_text(
        f'[tracking]\nuri = "{server}"\nexperiment = "served"\nname = "B7"\n'
        '[targets.NOx]\nunits = "ppm"\n[model]\nfamily = "linear"\ninputs = ["Gas", "AirTemp", "Humidity"]\n'
    )
    ran = cli("train", "plant.csv", "--config", "unit.toml", "--json")
    assert ran.json["tracking"]["model_uri"] == "models:/B7/1", ran.json["findings"]
    with connected(server):
        import mlflow.pyfunc

        values = mlflow.pyfunc.load_model("models:/B7/1").predict(unit.training[:300])
    assert values["NOx"].tolist() == pems.predict("unit.pems", "plant.csv").values["NOx"].tolist()
    (logged,) = (tmp_path / "served").rglob("data.json")
    assert json.loads(logged.read_text())[0]["sha256"] == pems.base.files.sha256("plant.csv")
