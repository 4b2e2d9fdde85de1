"""One test of several outputs, and a change of model, as every view shows them. The boiler is simulated."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pems
from pems.modelfile import archive
from pems.settings import updated
from tests.certification.building import codes
from tests.compliance.qa.making import runs_table

OUTPUTS = ("NOx", "O2", "rate")


def side_by_side(runs, plant, nox=1.0):
    o2 = np.array([plant["O2"][run.start : run.end].mean() for run in runs.itertuples()])
    rate = 1.194e-7 * runs["rm"] * 8710 * 20.9 / (20.9 - o2)  # Method 19, Eq. 19-1, for natural gas
    columns = {"RM NOx (ppm)": runs["rm"] * nox, "RM O2 (%)": o2, "RM NOx (lb/mmBtu)": rate}
    return runs.drop(columns="rm").assign(**columns)


@pytest.fixture(scope="module")
def plant(unit):
    """Two models of three outputs. The test day comes again on the 19th, for the second."""
    derived = {"rate": {"source": "NOx", "units": "lb/mmBtu", "diluent": "O2", "fuel": "natural gas"}}
    more = {"targets": {"O2": {"units": "percent", "span": 25}}, "derived": derived, "model": {"dynamics": False}}
    settings = updated(unit.settings, more)
    old, new = (pems.train(unit.training[-rows:], settings) for rows in (8000, 8100))
    again = unit.test_day.shift(2, "D")
    data = pd.concat([unit.test_day, unit.later.loc["2025-03-18"], again, unit.later.loc["2025-03-20"]])
    runs = unit.runs.assign(start=unit.runs["start"] + timedelta(days=2), end=unit.runs["end"] + timedelta(days=2))
    return settings, old, new, data, runs


def test_one_command_judges_reports_certifies_and_records_every_output(unit, plant, cli):
    _, model, _, data, _ = plant
    model.save("unit.pems")
    data[:"2025-03-18"].to_parquet("data.parquet")
    side_by_side(unit.runs, data).to_csv("runs.csv", index=False)
    given = (
        "certify",
        "runs.csv",
        "--model",
        "unit.pems",
        "--data",
        "data.parquet",
        "--purpose",
        "compliance",
        "--json",
    )
    ran = cli(*given, "--certificate", "c.json", "--evidence", "e.zip", "--report", "r.xlsx", "--history", "qa.json")
    assert (ran.code, ran.json["verdict"], tuple(ran.json["outputs"])) == (0, "pass", OUTPUTS)
    assert not {"columns_not_read", "diluent_must_be_tested"} & {finding["code"] for finding in ran.json["findings"]}
    alone = cli(*given, "--target", "rate").json
    assert ran.json["outputs"]["rate"]["levels"] == alone["levels"]
    assert "diluent_must_be_tested" in {finding["code"] for finding in alone["findings"]}
    assert openpyxl.load_workbook("r.xlsx").sheetnames[:4] == ["Summary", *OUTPUTS]
    _, of_o2, of_rate = pems.load_certificate("c.json").parts
    for certificates, assured in (("c.json", True), ([of_rate, of_o2], True), (of_rate, False), (of_o2, False)):
        values = pems.predict(model, unit.later[:300], certificates=certificates).values
        assert ("ok" in set(values["rate_status"])) == assured
    assert cli("record", "certificate", "c.json", "--history", "qa.json", "--json").json["entries"] == [1, 2, 3]
    assert [cli("verify", name).code for name in ("c.json", "e.zip")] == [0, 0]
    members = {name: text for name, text in archive.members(Path("e.zip").read_bytes()).items() if "t-3/" not in name}
    members["evidence.json"] = members["evidence.json"].replace(b',\n    "output-3/"', b"")
    Path("e.zip").write_bytes(archive.pack(members))
    assert "lacks an output" in pems.verify("e.zip").findings[0].message
    assert "units of only one" in cli(*given, "--noise-sd", "5").err


def test_a_change_of_model_is_the_same_in_every_view(unit, plant, tmp_path):
    settings, old, new, data, runs = plant
    settings = updated(settings, {"qa": {"history": tmp_path / "qa.json"}, "limits": {"NOx": {"value": 60}}})
    pems.certify(side_by_side(unit.runs, data), settings, model=old, data=data.loc["2025-03-17"])

    def assured(model):
        values = pems.predict(model, data.loc["2025-03-20"], settings).values
        status = pems.status(settings, on="2025-03-20").targets
        by_status = {name for name, own in status.items() if own.quality_assured and own.model_sha256 == model.sha256}
        assert by_status == {name for name in OUTPUTS if "ok" in set(values[f"{name}_status"])}
        return by_status

    failed = pems.certify(side_by_side(runs, data, nox=1.6), settings, model=new, data=data.loc["2025-03-19"])
    assert [part.verdict for part in (failed, *failed.outputs.values())] == ["fail", "fail", "pass", "pass"]
    assert "candidate_waits" in codes(failed) and (assured(old), assured(new)) == (set(OUTPUTS), set())
    pems.withdraw(4, "the RM's range was mistyped", settings)
    passed = pems.certify(side_by_side(runs, data), settings, model=new, data=data.loc["2025-03-19"])
    assert "model_takes_over" in codes(passed) and (assured(old), assured(new)) == (set(), set(OUTPUTS))

    def report(models):
        return pems.periodic_report(settings, ("2025-03-18", "2025-03-20"), model=models, data=data)

    both, begins = report([new, old]), runs["end"].max().floor("h") + timedelta(hours=1)
    hours = both.averages.hours
    assert both.models == (old.sha256, new.sha256) and "uncertified" not in set(hours["rate_status"])
    for model, own in ((old, hours.index < begins), (new, hours.index >= begins)):
        alone = pems.predict(model, data, settings).averages().hours["NOx"]
        np.testing.assert_array_equal(hours["NOx"][own], alone[hours.index[own]])
    assert "model_missing" in codes(report(new))
    old.save(tmp_path / "earlier.pems")
    assert report(new).limits == both.limits

    audit = pems.raa(runs_table("raa", "2025-03-20", passes=False), settings, units="ppm", target="NOx")
    assert "those of rate" in next(notice.message for notice in audit.notices if notice.code == "recertify")
    assert [own.quality_assured for own in pems.status(settings, on="2025-03-20").targets.values()] == [
        False,
        True,
        False,
    ]


def audit_of(*headings):
    """Each pair of columns has its own level, and passes."""
    runs = runs_table("raa", "2025-05-01")
    table = runs.drop(columns=["rm", "pems"])
    for number, heading in enumerate(headings, start=1):
        table[f"RM {heading}"], table[f"PEMS {heading}"] = runs["rm"] / 60 * number, runs["pems"] / 60 * number
    return table


def levels(test):
    return {name: round(part.result.mean_rm) for name, part in test.outputs.items()}


def test_each_column_goes_to_the_output_that_its_heading_names():
    headings = "NOx (ppm @ 15% O2)", "O2 (%)", "NOx (ppmvd)", "CO (ppm)"
    assert levels(pems.raa(audit_of(*headings))) == {"NOx ppm @ 15% O2": 1, "O2": 2, "NOx": 3, "CO": 4}
    targets = {"NOx_raw": {"units": "ppm"}, "NOx_15": {"units": "ppm @ 15% O2"}, "Stack O2": {"units": "percent"}}
    settings = pems.load_settings(targets=targets)
    assert levels(pems.raa(audit_of(*headings[:3]), settings)) == {"NOx_raw": 3, "NOx_15": 1, "Stack O2": 2}
    assert levels(pems.raa(audit_of("NOx_15", "NOx_raw"), settings)) == {"NOx_raw": 2, "NOx_15": 1}
    derived = {"corrected": {"source": "NOx", "diluent": "O2", "reference_o2": 15}}
    at_15 = pems.load_settings(targets={"NOx": {"units": "ppm"}}, derived=derived)
    assert levels(pems.raa(audit_of(headings[0], headings[2]), at_15)) == {"NOx": 2, "corrected": 1}
    assert levels(pems.raa(audit_of(headings[0], headings[2]), at_15, target="corrected", units="ppm")) == {
        "corrected": 1
    }
    assert pems.raa(audit_of("O2"), settings).to_dict()["target"] == "Stack O2"
    with pytest.raises(pems.InputError, match="lb/mmBtu"):
        pems.raa(
            audit_of("NOx (lb/mmBtu)", "O2 (%)"),
            pems.load_settings(targets={"NOx": {"units": "ppm"}, "O2": {"units": "%"}}),
        )
    with pytest.raises(pems.InputError, match="no 'pems' column for O2"):
        pems.raa(audit_of("NOx (ppm)", "O2 (%)").drop(columns="PEMS O2 (%)"))
    with pytest.raises(pems.InputError, match="no 'pems' column for O2"):
        pems.raa(audit_of("NOx (ppm)", "O2 (%)").drop(columns="PEMS O2 (%)").assign(PEMS=1.0))
    with pytest.raises(pems.InputError, match="several targets"):
        pems.raa(audit_of("O2 (%)").assign(rm=60.0, pems=90.0), settings)
    assert pems.raa(audit_of("NOₓ [ppmvd]", "O₂ [% dry]")).outputs["O2"].verdict == "pass"
    with pytest.raises(pems.InputError, match="several targets"):
        pems.raa(runs_table("raa", "2025-05-01"), settings)


def test_a_testers_own_file_is_credited_under_the_historys_names(tmp_path):
    settings, first = (
        pems.load_settings(qa={"history": tmp_path / "qa.json"}),
        runs_table("certification", "2025-02-03"),
    )
    for name, units, scale in (("Stack NOx", "ppm", 1), ("rate", "lb/mmBtu", 500)):
        runs = first.assign(rm=first["rm"] / scale, pems=first["pems"] / scale)
        pems.certify(runs, settings, purpose="compliance", target=name, units=units, pollutant="NOx")
    audit = pems.raa(audit_of("NOx (lb/mmBtu)", "NOx (ppm)").assign(**{"PEMS NOx (lb/mmBtu)": 9.0}), settings)
    assert levels(audit) == {"rate": 1, "Stack NOx": 2}
    standing = pems.status(settings, on="2025-07-10").targets
    assert {name: own.quality_assured for name, own in standing.items()} == {"Stack NOx": True, "rate": False}


def test_a_run_may_be_rejected_for_one_gas_and_the_gravest_verdict_is_the_tests(tmp_path):
    runs = audit_of("NOx (ppm)", "O2 (%)").assign(**{"Used O2": ["no", "yes", "yes"]})
    test = pems.raa(runs)
    assert (test.verdict, test.outputs["NOx"].verdict, test.outputs["O2"].verdict) == ("invalid", "pass", "invalid")
    failed = pems.raa(runs.assign(**{"PEMS NOx (ppm)": 9.0}))
    assert failed.verdict == "fail"
    for test in (failed, pems.raa(audit_of("NOx (ppm)", "NOx (lb/mmBtu)", "NOx (ppm @ 15% O2)"))):
        test.save_evidence(tmp_path / "e.zip")
        verified = pems.verify(tmp_path / "e.zip")
        assert (verified.verdict, levels(verified.test)) == ("pass", levels(test))


def test_no_pair_of_columns_is_passed_over(tmp_path):
    only_nox = pems.load_settings(targets={"NOx": {"units": "ppm"}}, qa={"history": tmp_path / "qa.json"})
    runs = audit_of("NOx (ppm)", "CO (ppm)", "O2")
    for settings in (None, only_nox):
        test = pems.raa(runs.assign(**{"PEMS O2": 9.0}), settings)
        assert (test.verdict, levels(test)) == ("fail", {"NOx": 1, "CO": 2, "O2": 3})
    test.save_evidence(tmp_path / "e.zip")
    assert pems.verify(tmp_path / "e.zip").verdict == "pass"
    # An RM value with no PEMS value beside it is only the tester's own.
    assert levels(pems.raa(runs.drop(columns=["PEMS O2", "PEMS CO (ppm)"]), only_nox)) == {"NOx": 1}
    assert pems.raa(runs.drop(columns=["PEMS O2"])).outputs.keys() == {"NOx", "CO"}
    with pytest.raises(pems.InputError, match="'RM SO2' states no units"):
        pems.raa(audit_of("NOx (ppm)", "CO (ppm)", "SO2"))
