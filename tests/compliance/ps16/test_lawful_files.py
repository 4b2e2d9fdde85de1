"""Ordinary tests that must be judged, and audits that are not of the PEMS as certified. All are simulated."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pems
from pems.settings import updated
from pems.simulation import boiler
from tests.certification.building import codes, errors
from tests.compliance.qa.making import runs_table

CASES = Path(__file__).parents[2] / "cases" / "verdicts-2"
NOX = {"units": "ppm", "pollutant": "NOx"}


def settings_of(**keys):
    return pems.load_settings(certification={"purpose": "compliance", **keys})


@pytest.mark.parametrize(
    ("name", "stated", "keys", "code"),
    [
        ("clean-co", {"units": "lb/mmBtu", "pollutant": "CO", "standard": 0.08}, {}, "statistical_tests_waived"),
        ("floor-in-lb", {"units": "lb/mmBtu", "pollutant": "NOx", "standard": 0.1}, {}, "f_test_rests_on_floor"),
        ("floor-in-lb", {"units": "lb/mmBtu", "pollutant": "NOx"}, {"edition": 2009}, "f_test_rests_on_floor"),
        ("base-loaded", NOX | {"span": 100}, {"process_cannot_vary": "base load"}, "levels_as_practicable"),
        (
            "co-under-zero",
            {"units": "ppm", "pollutant": "CO", "span": 100, "standard": 50},
            {},
            "statistical_tests_waived",
        ),
    ],
)
def test_lawful_certifications_pass(name, stated, keys, code, tmp_path):
    test = pems.certify(CASES / f"{name}.csv", settings_of(**keys), **stated)
    assert test.verdict == "pass" and code in codes(test.result)
    test.save_evidence(tmp_path / "e.zip")
    assert pems.verify(tmp_path / "e.zip").verdict == "pass"


def test_what_would_make_them_pass_is_told():
    assert errors(pems.certify(CASES / "base-loaded.csv", settings_of(), **NOX).result) == {"levels_alike"}
    no_ppm = pd.read_csv(CASES / "floor-in-lb.csv").drop(columns="rm_ppm")
    result = pems.certify(no_ppm, settings_of(), units="lb/mmBtu", pollutant="NOx").result
    assert result.verdict == "fail" and "ppm_floor_may_apply" in codes(result)


def test_an_aborted_attempt_is_no_run_and_no_rejection():
    runs = pd.read_csv(CASES / "aborted-run.csv")
    assert pems.rata(runs, **NOX).verdict == "pass"
    assert errors(pems.rata(runs.fillna({"rm": 36.0}), **NOX).result) == {"too_many_rejected"}
    unmarked = runs.drop(columns="used").assign(end=runs["end"].where(runs["rm"].notna()))
    result = pems.rata(unmarked, **NOX).result
    assert (result.verdict, len(result.runs), result.levels["normal"].n) == ("pass", 13, 12)


def test_close_levels_certify_only_the_range_tested(unit):
    day, starts = pd.Timestamp("2025-03-17"), unit.runs.groupby("level")["start"].min().sort_values()
    edges = [
        day,
        starts.iloc[1] - timedelta(minutes=40),
        starts.iloc[2] - timedelta(minutes=40),
        day + timedelta(days=1),
    ]
    firing = {(edges[n], edges[n + 1]): share for n, share in enumerate((0.70, 0.72, 0.74))}
    data = boiler.simulate(18, seed=1, firing=firing).plant.loc["2025-03-17"]
    values = pems.predict(unit.model, data).values["NOx"]
    runs = unit.runs.drop(columns="load").assign(rm=[values[r.start : r.end].mean() for r in unit.runs.itertuples()])
    assert pems.certify(runs, unit.settings, model=unit.model, data=data).verdict == "invalid"
    declared = updated(unit.settings, {"certification": {"process_cannot_vary": "base load"}})
    certificate = pems.certify(runs, declared, model=unit.model, data=data).certificate
    low, high = certificate.envelope["Steam"]
    assert certificate.verdict == "pass" and 120 < low < high < 160


def test_a_rata_at_low_load_needs_that_to_be_stated_or_shown_normal(unit):
    low = unit.runs[unit.runs["level"] == "low"]

    def judged(runs, data=unit.test_day, **keys):
        return pems.rata(runs, updated(unit.settings, {"certification": keys}), model=unit.model, data=data).result

    for runs in (low, low.drop(columns=["level", "load"]), low.assign(level="mid", load=130)):
        assert errors(judged(runs)) == {"not_normal_level"}
    assert judged(low, normal_level="low").verdict == "pass"
    high = unit.runs[unit.runs["level"] == "high"]
    assert [judged(high, normal_level=level).verdict for level in ("high", "mid")] == ["pass", "invalid"]
    night = unit.test_day[low["start"].min() : low["end"].max()]
    weeks = [night.shift(-days, freq="D") for days in range(8, 1, -1)]
    assert judged(low, pd.concat([*weeks, unit.test_day])).options.normal_level == "low"


@pytest.fixture
def qa(tmp_path):
    """NOx at 15 % O2, certified on gas in the first quarter of 2025 with a site's limit on the RAA."""
    settings = pems.load_settings(qa={"history": tmp_path / "qa.json"}, certification={"purpose": "compliance"})
    runs = runs_table("certification", "2025-02-03").assign(fuel="natural gas", load=np.repeat([80, 130, 190], 9))
    strict = updated(settings, {"certification": {"limits": {"raa_percent": 5}}})
    assert pems.certify(runs, strict, units="ppm @ 15% O2", pollutant="NOx").verdict == "pass"
    return settings


@pytest.mark.parametrize(
    ("kind", "columns", "stated", "code"),
    [
        ("raa", {"fuel": "NG"}, {"units": "ppmvd at 15 % O2"}, None),
        ("raa", {"load": 80}, {}, None),
        ("rata", {"load": 185}, {}, None),
        ("raa", {}, {"units": "ppm"}, "test_of_other_quantity"),
        ("raa", {}, {"units": "ppm @ 3% O2"}, "test_of_other_quantity"),
        ("raa", {}, {"units": "ppm @ 15% CO2"}, "test_of_other_quantity"),
        ("raa", {"fuel": "oil"}, {}, "test_of_other_fuel"),
        ("raa", {}, {"edition": 2009}, "test_of_earlier_edition"),
        ("raa", {"pems": 65.0}, {}, "test_of_other_limits"),
        ("rata", {"load": 85}, {}, "test_of_other_level"),
    ],
)
def test_an_audit_counts_only_for_the_pems_as_certified(qa, kind, columns, stated, code):
    runs = runs_table(kind, "2025-05-01").assign(**columns)
    test = getattr(pems, kind)(runs, qa, **{"units": "ppm @ 15% O2", "pollutant": "NOx"} | stated)
    assert test.verdict == "pass"
    assert {notice.code for notice in test.notices if notice.code.startswith("test_of")} == {code} - {None}
    assert pems.status(qa, on="2025-07-20").quality_assured == (code is None)


@pytest.mark.parametrize(("reads", "assured"), [(69.0, True), (84.0, False)])
def test_a_failure_by_an_earlier_edition_counts_only_if_the_certificates_edition_agrees(qa, reads, assured):
    runs = runs_table("raa", "2025-05-01").assign(pems=reads)
    assert pems.raa(runs, qa, units="ppm @ 15% O2", pollutant="NOx", edition=2009).verdict == "fail"
    assert pems.status(qa, on="2025-05-20").quality_assured == assured


def test_a_diluent_audit_by_the_earlier_edition_is_not_credited(tmp_path):
    settings, o2 = (
        updated(settings_of(), {"qa": {"history": tmp_path / "qa.json"}}),
        {"units": "percent", "pollutant": "O2"},
    )
    assert pems.certify(CASES / "o2-certification.csv", settings, span=25, **o2).verdict == "pass"
    pems.raa(CASES / "o2-failing-audit.csv", settings, edition=2009, **o2)
    assert not pems.status(settings, on="2025-07-20").quality_assured


@pytest.mark.parametrize(("name", "verdict"), [("floor-in-lb", "fail"), ("co-under-zero", "invalid")])
def test_a_version_2_record_keeps_the_verdict_of_its_time(name, verdict):
    verified = pems.verify(Path(__file__).parents[2] / "formats" / f"evidence-v2-{name}.zip")
    assert (verified.verdict, verified.test.verdict) == ("pass", verdict)


def test_a_model_that_knows_one_fuel_vouches_for_no_audit_on_another(unit, tmp_path):
    quick = {"model": {"family": "polynomial", "dynamics": False}, "envelope": {"conditions": {"Fuel": []}}}
    model = pems.train(unit.training[::10].assign(Fuel="gas"), updated(unit.settings, quick))
    settings = updated(unit.settings, {"qa": {"history": tmp_path / "qa.json"}})
    day = unit.test_day.assign(Fuel="gas")
    assert pems.certify(unit.runs.assign(fuel="gas"), settings, model=model, data=day).verdict == "pass"
    audit = pems.raa(runs_table("raa", "2025-05-01").assign(fuel="oil"), settings, **NOX)
    assert "test_of_other_fuel" in {notice.code for notice in audit.notices}


@pytest.mark.parametrize(("units", "scale"), [("ppmvd at 15 % O2", 1), ("mg/Nm3 @ 15% O2", 46.01 / 22.414)])
def test_the_certificates_limits_and_standard_hold_in_any_spelling_or_scale(tmp_path, units, scale):
    settings = updated(settings_of(), {"qa": {"history": tmp_path / "qa.json"}})
    strict = updated(settings, {"certification": {"limits": {"raa_difference": 3}}})
    pems.certify(runs_table("certification", "2025-02-03"), strict, units="ppm @ 15% O2", pollutant="NOx", standard=70)

    def judged(kind, reads_high, **stated):
        runs = runs_table(kind, "2025-05-01", reads_low=-reads_high)
        runs = runs.assign(rm=runs["rm"] * scale, pems=runs["pems"] * scale)
        return codes(getattr(pems, kind)(runs, settings, units=units, pollutant="NOx", **stated))

    assert ["test_of_other_limits" in judged("raa", ppm) for ppm in (2, 4)] == [False, True]
    assert {"standard_restated", "recertify"} <= judged("rata", 25, standard=900 * scale)


@pytest.mark.parametrize(
    ("certified", "burned", "passes", "counts"),
    [
        ("natural gas", "Gas-fired", True, True),
        ("oil", "ULSD", True, True),
        ("No. 2 oil", "No. 6 oil", True, False),
        ("natural gas", "the city's main", False, True),
        ("natural gas", "oil", False, False),
    ],
)
def test_a_fuel_is_known_by_what_it_is_and_an_unknown_name_hides_no_failure(
    tmp_path, certified, burned, passes, counts
):
    settings = updated(settings_of(), {"qa": {"history": tmp_path / "qa.json"}})
    pems.certify(runs_table("certification", "2025-02-03").assign(fuel=certified), settings, **NOX)
    audit = pems.raa(runs_table("raa", "2025-05-01", passes).assign(fuel=burned), settings, **NOX)
    assert ("test_of_other_fuel" not in codes(audit)) == counts


def test_a_rata_above_the_rules_low_band_is_credited(qa):
    runs = runs_table("rata", "2025-05-01").assign(load=103)  # 54 % of the highest, though nearer to low than to mid
    assert "test_of_other_level" not in codes(pems.rata(runs, qa, units="ppm @ 15% O2", pollutant="NOx"))


@pytest.mark.parametrize(("percent", "credited"), [(15, True), (3, False)])
def test_a_correction_that_only_the_headings_state_is_the_audits(qa, percent, credited, tmp_path):
    runs = runs_table("raa", "2025-05-01").rename(columns={n: f"{n} (ppm @ {percent}% O2)" for n in ("rm", "pems")})
    audit = pems.raa(runs, qa, **NOX)
    assert ("test_of_other_quantity" not in codes(audit)) == credited
    audit.save_evidence(tmp_path / "e.zip")
    assert pems.verify(tmp_path / "e.zip").verdict == "pass"


def test_a_corrected_output_is_certified_and_audited_with_its_correction(unit, tmp_path):
    derived = {"at_3": {"source": "NOx", "diluent": "O2", "reference_o2": 3}}
    quick = {"family": "polynomial", "dynamics": False}
    settings = updated(unit.settings, {"targets": {"O2": {"units": "percent"}}, "derived": derived, "model": quick})
    model = pems.train(unit.training[::10], settings)
    settings, values = updated(settings, {"qa": {"history": tmp_path / "qa.json"}}), pems.predict(model, unit.test_day)
    runs = unit.runs.assign(rm=[values.values["at_3"][r.start : r.end].mean() for r in unit.runs.itertuples()])
    test = pems.certify(runs, settings, model=model, data=unit.test_day, target="at_3")
    assert (test.verdict, test.result.options.units) == ("pass", "ppm @ 3% O2")
    test.save_evidence(tmp_path / "e.zip")
    assert pems.verify(tmp_path / "e.zip").verdict == "pass"
    audits = (pems.raa(runs_table("raa", "2025-05-01"), settings, target="at_3", units=u) for u in (None, "ppm"))
    assert ["test_of_other_quantity" in codes(audit) for audit in audits] == [False, True]
    with pytest.raises(pems.InputError, match="15"):
        at_15 = runs.rename(columns={"rm": "rm (ppm @ 15% O2)"})
        pems.certify(at_15, settings, model=model, data=unit.test_day, target="at_3")
