"""A fleet on a real Dask cluster, whose one worker trains several units at a time."""

import os
import time

import dask
from distributed import LocalCluster

from pems.api import fleet


def test_a_unit_that_kills_its_worker_fails_alone(tmp_path, monkeypatch):
    def train(job):
        (tmp_path / f"{job.config.stem}.began").touch()
        while job.config.stem == "crashing" and len(list(tmp_path.glob("*.began"))) < 3:
            time.sleep(0.01)
        if job.config.stem == "crashing":
            (tmp_path / "crashed").write_text(str(os.getpid()))
            os._exit(1)
        # So the sound units are still running when their worker dies.
        while not (tmp_path / "crashed").exists() or (tmp_path / "crashed").read_text() in ("", str(os.getpid())):
            time.sleep(0.01)
        return fleet.UnitResult(job.config, job.out)

    monkeypatch.setattr(fleet, "_train_one", train)
    configs = [tmp_path / f"{name}.toml" for name in ("first", "crashing", "last")]
    for config in configs:
        config.write_text('[training]\ndata = ["plant.csv"]\n')
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=3, host="127.0.0.1", dashboard_address=None) as cluster,
    ):
        first, crashing, last = fleet.train_fleet(configs, scheduler=cluster.scheduler_address)
    assert (first.problems, last.problems, last.out.name) == ((), (), "last.pems")
    assert "KilledWorker" in crashing.problems[0]
