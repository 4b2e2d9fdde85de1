"""Certificates and evidence files: what is stored comes back, and what is edited is found."""

import io
import json
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, strategies as st

import pems
from pems.base.json_values import digest
from pems.modelfile import archive
from tests.compliance.qa.making import runs_table


@pytest.fixture(scope="module")
def evidence(unit, tmp_path_factory):
    path = tmp_path_factory.mktemp("evidence") / "evidence.zip"
    pems.certify(unit.runs, unit.settings, model=unit.model, data=unit.test_day).save_evidence(path)
    return path


def forged(evidence, member, change):
    """As a careful forger would leave it: with every hash made to match."""
    members = archive.unpack(evidence.read_bytes())
    members[member] = change(members[member])
    manifest = json.loads(members["evidence.json"])
    manifest["members"][member] = archive.digest(members[member])
    Path("forged.zip").write_bytes(archive.pack(members | {"evidence.json": json.dumps(manifest).encode()}))
    return "forged.zip"


def test_a_certificate_survives_other_line_endings_but_no_change_of_value(unit, tmp_path):
    content, path = json.loads(unit.certificate_file.read_text()), tmp_path / "c.json"
    path.write_bytes(json.dumps(content, indent=8).replace("\n", "\r\n").encode("utf-8-sig"))
    assert pems.load_certificate(path) == unit.certificate
    content["bias_factor"] = content["result"]["bias"]["factor"] = 1
    path.write_text(json.dumps(content))
    with pytest.raises(pems.InputError, match="damaged or edited"):
        pems.load_certificate(path)
    del content["sha256"]
    path.write_text(json.dumps(content | {"sha256": digest(content)}))
    with pytest.raises(pems.InputError, match="runs do not give"):
        pems.load_certificate(path)


@given(st.data())
def test_a_certificate_cut_short_is_refused(unit, data):
    text = unit.certificate_file.read_bytes().strip()
    path = unit.certificate_file.with_name("cut.json")
    path.write_bytes(text[: data.draw(st.integers(0, len(text) - 1))])
    with pytest.raises(pems.InputError):
        pems.load_certificate(path)


def test_whole_files_verify(cli, unit, evidence):
    ran = cli("verify", evidence, "--json")
    assert (ran.code, ran.json["differences"], ran.json["test"]["verdict"]) == (0, [], "pass")
    assert ran.json["compared"] > 27 * 5 and ran.json["hashes"]["model"] == unit.model.sha256
    assert [cli("verify", path).code for path in (unit.model_file, unit.certificate_file)] == [0, 0]


@pytest.mark.parametrize("kind", ["certification", "rata", "raa"])
def test_a_failed_test_from_a_workbook_verifies_as_failed(cli, kind):
    with pd.ExcelWriter("book.xlsx") as book:
        for sheet, passes in (("Old", True), ("New", False)):
            runs_table(kind, "2025-05-05", passes).to_excel(book, sheet_name=sheet, index=False)
    command = ("certify", "--purpose", "excess") if kind == "certification" else (kind,)
    assert cli(*command, "book.xlsx::New", "--units", "ppm", "--evidence", "e.zip").code == 1
    ran = cli("verify", "e.zip", "--json")
    assert (ran.code, ran.json["test"]["verdict"]) == (0, "fail")


def test_a_changed_figure_is_named(cli, evidence):
    def flatter(content):
        result = json.loads(content)
        result["levels"]["mid"]["ra"] = 0.5
        return json.dumps(result).encode()

    ran = cli("verify", forged(evidence, "result.json", flatter), "--json", "--report", "v.html")
    assert ran.code == 1 and [(d["figure"], d["reported"]) for d in ran.json["differences"]] == [("levels.mid.ra", 0.5)]
    assert "NOT VERIFIED" in Path("v.html").read_text("utf-8")


def test_changed_process_data_are_found_by_recomputing(cli, evidence):
    def leaner(content):
        return pd.read_parquet(io.BytesIO(content)).eval("FGR = FGR * 1.01").to_parquet()

    ran = cli("verify", forged(evidence, "process.parquet", leaner), "--json")
    assert ran.code == 1 and "runs[1].pems" in [difference["figure"] for difference in ran.json["differences"]]


@pytest.mark.parametrize("member", ["model.pems", "runs/runs.csv", "certificate.json", "process.parquet"])
def test_a_zip_packed_again_without_a_member_is_not_verified(cli, evidence, member):
    with zipfile.ZipFile(evidence) as old, zipfile.ZipFile("new.zip", "w") as new:
        for name in set(old.namelist()) - {member}:
            new.writestr(name, old.read(name))
    ran = cli("verify", "new.zip")
    assert ran.code == 1 and f"{member} is missing" in ran.err


def test_another_kind_of_file_is_bad_input(cli):
    Path("notes.txt").write_text("hello")
    assert cli("verify", "notes.txt").code == 2


def test_a_file_of_a_later_release_is_not_called_damaged(cli, unit):
    Path("c.json").write_text(json.dumps(json.loads(unit.certificate_file.read_text()) | {"version": 99}))
    ran = cli("verify", "c.json")
    assert ran.code == 2 and "Upgrade" in ran.err
