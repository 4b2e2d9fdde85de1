"""`pems status` of several units, and of one with no history. All tests are simulated."""

from pathlib import Path

import pytest

import pems
from tests.compliance.qa.making import runs_table


@pytest.fixture
def units(cli):
    """One was certified in the first quarter, and one in the second but has failed an audit since."""
    for name, day in (("a", "2025-02-10"), ("b", "2025-04-10")):
        Path(f"{name}.toml").write_text(f'[site]\nunit = "Boiler {name}"\n[qa]\nhistory = "{name}.json"\n')
        for gas in ("NOx", "CO"):
            pems.certify(
                runs_table("certification", day), f"{name}.toml", purpose="compliance", units="ppm", pollutant=gas
            )
    pems.raa(runs_table("raa", "2025-04-20", passes=False), "b.toml", units="ppm", pollutant="NOx")


def test_several_units_have_one_calendar(cli, units):
    for given in (
        ("a.toml", "b.toml"),
        ("a.json", "b.json", "a.toml"),
        ("--config", "a.toml", "--config", "b.toml"),
        ("--history", "a.json", "--history", "b.json", "--config", "a.toml"),
    ):
        ran = cli("status", *given, "--on", "2025-05-01", "--json")
        assert ran.code == 1 and [(d["by"], d["unit"], d["test"], d["targets"]) for d in ran.json["due"]] == [
            ("2025-06-19", "Boiler b", "recertification", ["NOx"]),  # 60 operating days
            ("2025-06-30", "Boiler a", "raa", ["NOx", "CO"]),
            ("2025-09-30", "Boiler b", "raa", ["CO"]),
            ("2026-03-31", "Boiler a", "rata", ["NOx", "CO"]),
            ("2026-06-30", "Boiler b", "rata", ["CO"]),
        ]
    assert cli("status", "a.toml", "b.toml", "--on", "2025-04-15", "--report", "site.html").code == 0
    assert "Boiler b" in Path("site.html").read_text("utf-8")
    assert cli("status", "a.toml", "--on", "2025-05-01", "--json").json["targets"].keys() == {"NOx", "CO"}


def test_a_unit_that_cannot_be_read_hides_no_other_and_is_no_pass(cli, units):
    ran = cli("status", "a.toml", "lost.json", "--on", "2025-05-01")
    assert ran.code == 2 and "2025-06-30" in ran.out and "lost.json" in ran.out
    assert not pems.site_status(["a.toml", "lost.json"], on="2025-05-01").quality_assured
    assert "of one unit" in cli("status", "a.toml", "b.toml", "--db", "plant.db").err


def test_status_and_predict_agree_with_a_history_or_without(unit, tmp_path):
    excess = pems.certify(unit.runs, unit.settings, model=unit.model, data=unit.test_day, purpose="excess").certificate
    for purpose, assured in (("excess", True), ("compliance", False)):
        alone = pems.load_settings(certification={"purpose": purpose})
        recorded = pems.load_settings(alone, qa={"history": tmp_path / f"{purpose}.json"})
        pems.record_certificate(excess, recorded)
        for settings, given in ((alone, excess), (recorded, None)):
            predicted = pems.predict(unit.model, unit.later[:600], settings, certificates=given)
            assert ("ok" in set(predicted.values["status"])) == assured
            assert ("test_of_other_purpose" in {finding.code for finding in predicted.findings}) != assured
            assert pems.status(settings, on="2025-03-18", certificates=given).quality_assured == assured
    later = pems.status(pems.load_settings(), on="2025-12-01", certificates=unit.certificate_file)
    assert later.quality_assured and "audits_not_checked" in {finding.code for finding in later.findings}
