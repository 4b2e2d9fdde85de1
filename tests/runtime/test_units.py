"""Several units in one service."""

import json
import shutil
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import pytest
from playwright.sync_api import expect

import pems
from pems.runtime import Database
from pems.runtime.startup import serving_units
from pems.runtime.web import site
from pems.runtime.web.sessions import password_hash
from tests.runtime.test_page import sign_in

TOKEN = "a-token-for-the-historian"


@pytest.fixture
def folders(unit, tmp_path):
    made = [tmp_path / name for name in ("north", "south", "spare")]
    for folder in made:
        folder.mkdir()
        shutil.copy(unit.model_file, folder)
        (folder / "unit.toml").write_text(f'[site]\nunit = "Boiler {folder.name}"\n[service]\nsilent_after = "9000d"\n')
    return made


def test_units_share_a_sign_in_and_fail_alone(unit, folders, tmp_path, as_samples, eventually, monkeypatch, page):
    (tmp_path / "token.txt").write_text(TOKEN)
    (config := tmp_path / "site.toml").write_text(
        f'[service.users.A]\nroles = ["operate"]\npassword_hash = {json.dumps(password_hash("a few plain words"))}\n'
        '[service.users.historian]\nroles = ["send", "view"]\ntoken_file = "token.txt"\n'
    )
    (folders[2] / "unit.pems").write_bytes(b"Not a model")
    monkeypatch.setattr(site, "_RETRY_SECONDS", 0)
    samples = as_samples(unit.later.iloc[:4])
    with serving_units(folders, [unit.certificate_file], config, {"port": 0}) as server:
        (thread := threading.Thread(target=server.run)).start()
        http = httpx.Client(
            base_url=server.url, trust_env=False, timeout=60, headers={"Authorization": f"Bearer {TOKEN}"}
        )

        def post(name, rows):
            return http.post(f"/units/{name}/v1/samples", json={"samples": rows})

        try:
            assert post("north", samples[:1]).json()["results"][0]["status"] == "ok"
            assert [post(name, samples[:2]).status_code for name in ("south", "spare", "west")] == [200, 503, 404]
            assert http.get("/healthz").json()["units"] == {"north": "ok", "south": "ok", "spare": "failing"}
            for path in (
                "/v1/units",
                "/metrics",
                "/units/north/v1/samples",
                "/units/spare/v1/status",
                "/units/north/page.json",
            ):
                assert http.get(path, headers={"Authorization": ""}).status_code == 401
            assert 'pems_samples_total{status="ok",unit="south"} 2.0' in http.get("/metrics").text

            with closing(sqlite3.connect(folders[0] / "plant.db")) as browsing, ThreadPoolExecutor(1) as pool:
                browsing.execute("BEGIN IMMEDIATE")
                held_up = pool.submit(post, "north", samples[1:2])
                assert [post("south", [sample]).status_code for sample in samples[2:]] == [200, 200]
                assert len(http.get("/v1/units").json()["units"]) == 3 and not held_up.done()
                browsing.rollback()
            assert held_up.result().status_code == 200

            page.goto(server.url)
            sign_in(page, "A")
            expect(page.locator("#units article", has_text="spare")).to_contain_text("Not running")
            page.get_by_role("link", name="Boiler south").click()
            expect(page.locator("#now .pill")).to_have_text("Provisional")
            shutil.copy(unit.model_file, folders[2])
            eventually(lambda: http.get("/healthz").status_code == 200)
            page.get_by_role("link", name="All units").click()
            expect(page.locator("#units article", has_text="spare")).to_contain_text("No samples yet")
        finally:
            http.close()
            server.stop()
            thread.join()
    assert [len(Database(folder / "plant.db").values()) for folder in folders] == [2, 4, 0]


def test_settings_that_cannot_be_shared_are_refused(cli, folders):
    assert "--db cannot be given" in cli("serve", *folders, "--db", "one.db").err
    assert "Two units are named north" in cli("serve", folders[0], folders[0] / "unit.toml").err
    for folder in folders[:2]:
        (folder / "unit.toml").write_text('[service]\nread_token_file = "token.txt"\n')
    with pytest.raises(pems.InputError, match=r"different service\.read_token_file"):
        pems.serve_units(folders, port=0)
    assert not any((folder / "plant.db").exists() for folder in folders)
