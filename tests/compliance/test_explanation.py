"""One hour explained. The expected figures come from the minute values, with plain pandas."""

from itertools import combinations
from math import comb

import numpy as np
import pytest
from pypdf import PdfReader

import pems
from pems.compliance.explanation.contributions import contributions, medians
from pems.settings import updated
from tests.compliance.qa.making import runs_table

HOUR, LOST = "2025-03-19 10", "2025-03-19 04"


def test_contributions_are_the_shapley_values_of_the_definition(unit):
    row, names, usual = unit.later.loc[[f"{HOUR}:00"]], unit.model.inputs, medians(unit.model)
    assert usual["Humidity"] == pytest.approx(unit.training["Humidity"].median(), rel=0.1)
    sets = [frozenset(own) for size in range(len(names) + 1) for own in combinations(names, size)]
    table = np.array([[row[name].iloc[0] if name in own else usual[name] for name in names] for own in sets])
    value = dict(zip(sets, unit.model.predict(table), strict=True))
    exact = {
        name: sum(
            (value[own | {name}] - value[own]) / comb(len(names) - 1, len(own)) for own in sets if name not in own
        )
        / len(names)
        for name in names
    }
    baseline, found = contributions(unit.model, row, "NOx")
    assert baseline == pytest.approx(value[frozenset()])
    assert found == pytest.approx(exact, abs=0.1 * max(map(abs, exact.values())))
    assert sum(found.values()) == pytest.approx(sum(exact.values()))


def test_the_database_and_the_files_explain_an_hour_alike(cli, unit, db, tmp_path):
    settings = updated(unit.settings, {"qa": {"history": tmp_path / "qa.json"}})
    low = unit.runs.assign(rm=unit.runs["rm"] * 1.08)
    factor = pems.certify(low, settings, model=unit.model, data=unit.test_day).certificate.bias_factor
    pems.raa(runs_table("raa", "2025-03-20", passes=False), settings)
    data = unit.later[:"2025-03-19"].copy()
    data.loc[LOST, "Steam"] = np.nan
    data.to_csv("data.csv")
    with pems.Service(unit.model, None, settings, db=db) as service:
        service.record_table(data)
        service.settle()
    number = pems.runtime.add_correction(db, "invalid", f"{HOUR}:00", f"{HOUR}:30", "<b>Leak</b>", "A")
    pems.runtime.withdraw_entry(db, number, "Another unit", "B")

    raw = pems.predict(unit.model, data).values.loc[HOUR, "NOx"].mean()
    files = ("--model", unit.model_file, "--data", "data.csv", "--history", "qa.json")
    stored, filed = (cli("explain", f"{HOUR}:20", *source, "--json").json for source in (("--db", db), files))
    for hour in (stored, filed):
        nox = hour["outputs"]["NOx"]
        assert factor > 1 and not hour["findings"]
        assert (nox["status"], nox["bias_factor"], nox["points"]) == ("ok", factor, [15] * 4)
        assert (nox["raw"], nox["value"]) == pytest.approx((raw, raw * factor), rel=1e-5)
        assert nox["baseline"] + sum(nox["contributions"].values()) == pytest.approx(raw, rel=0.01)
        assert (nox["audit_before"]["kind"], nox["audit_after"]["verdict"]) == ("certification", "fail")
        assert hour["inputs"]["Gas"]["most"] == pytest.approx(data.loc[HOUR, "Gas"].max())
    assert stored["sensors"] == filed["sensors"] != []
    assert [(entry["author"], entry["withdrawn_by"]) for entry in stored["entries"]] == [("A", "B")]

    assert cli("explain", f"{HOUR}:00", "--db", db, "--out", "hour.pdf").code == 0
    assert "<b>Leak</b>" in "".join(page.extract_text() for page in PdfReader("hour.pdf").pages)
    lost = pems.explain(f"{LOST}:00", db=db).outputs["NOx"]
    assert (lost.value, lost.status, lost.sensor) == (None, "missing_input", "Steam")
    assert pems.explain("2025-04-01", db=db).status == "no_data"
    pems.raa(runs_table("raa", "2025-03-19", passes=False), settings)
    assert pems.explain(f"{HOUR}:00", settings, db=db).outputs["NOx"].status == "uncertified"
    assert "lies before the record" in cli("explain", "2024-01-01", "--db", db).err
