"""The files for ECMPS. EPA's schemas are not in the repository, so the tests that use them skip without them."""

import json
import os
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import jsonschema
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import pems
from certification.part75 import rata
from certification.statistics import differences
from pems.compliance.ecmps.emissions_file import NoxRecord, emissions_file
from pems.compliance.ecmps.filing import Location
from pems.compliance.ecmps.site_file import read_site_file
from pems.plant_db.logbook.daily_checks import DailyCheck
from pems.settings import updated
from pems.settings.limits import Substitution

NAMES = {"ecmps": {"oris_code": 9999, "unit_id": "B1", "system_id": "P01", "reference_method": "7E,3A"}}
SETTINGS = pems.load_settings(**NAMES)
STATED = Substitution(load="MW", max_load=100, maximum=0.5)


@pytest.fixture(scope="module")
def validate():
    data = Path(os.environ.get("PEMS_REFERENCE_DATA", Path(__file__).parents[4] / "shared" / "data"))
    if not (folder := data.resolve().parent / "ecmps").is_dir():
        pytest.skip(f"EPA's schemas are not in {folder}.")

    def places(validator, most, value, schema):
        if isinstance(value, float) and round(value, most) != value:
            yield jsonschema.ValidationError(f"{value} has over {most} places")

    strict = jsonschema.validators.extend(jsonschema.Draft7Validator, {"x-maxDecimalPlaces": places})

    def check(file):
        schema = json.loads((folder / f"{file.kind.removeprefix('ecmps-')}.schema.json").read_text())
        strict(schema, format_checker=strict.FORMAT_CHECKER).validate(json.loads(file.to_bytes()))

    return check


def codes(file):
    return {finding.code for finding in file.findings}


def runs(day, rm, differences, level="high", minutes=21):
    starts = [pd.Timestamp(day) + timedelta(minutes=35 * n) for n in range(len(differences))]
    measured = rm * (1 + 0.01 * np.sin(np.arange(len(starts))))
    table = {"start": starts, "end": [start + timedelta(minutes=minutes) for start in starts], "level": level}
    load = {"low": 40.4, "mid": 65.0, "high": 90.0}[level]
    return pd.DataFrame(table | {"rm": measured, "pems": measured - np.array(differences), "load": load, "used": "yes"})


SCATTER = np.array([1, -1, 2, -2, 0, 1, -1, 0.5, -0.5]) / 1000


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A certification, an RAA, a RATA that only PS-16 passes, one that rests on the alternative, and a failed RAA."""
    stated = updated(SETTINGS, {"qa": {"history": tmp_path_factory.mktemp("qa") / "qa.json"}})
    stated = updated(stated, {"data": {"timezone": "America/Chicago"}, "certification": {"purpose": "compliance"}})
    stated = updated(stated, {"targets": {"NOx": {"units": "lb/mmBtu", "span": 0.5}}})
    levels = (("low", 1, 0.1), ("mid", 8, 0.14), ("high", 15, 0.18))
    initial = pd.concat(runs(f"2024-01-10 {hour}:00", rm, SCATTER + 0.003, level) for level, hour, rm in levels)
    rejected = runs("2024-08-01 08:00", 0.05, [*SCATTER - 0.007, 0.03]).assign(used=["yes"] * 9 + ["no"])
    tests = [
        pems.certify(initial.reset_index(drop=True), stated),
        pems.raa(runs("2024-05-01 08:00", 0.15, [0.001] * 3, minutes=30), stated),
        pems.rata(runs("2024-07-01 00:30", 0.18, SCATTER + 0.025), stated),
        pems.rata(rejected, stated),
        pems.raa(runs("2024-11-01 08:00", 0.15, [0.05] * 3, minutes=30), stated),
    ]
    assert [test.verdict for test in tests] == ["pass"] * 4 + ["fail"]
    return stated, tests


def test_the_tests_are_written_by_part_75s_limits_and_clock(recorded):
    file = pems.document("ecmps-qa", recorded[0])
    written = file.content["testSummaryData"]
    assert [(own["testTypeCode"], own["testReasonCode"], own["testResultCode"]) for own in written] == [
        ("RATA", "INITIAL", "PASSED"),
        ("PEMSACC", "QA", "PASSED"),
        ("RATA", "QA", "FAILED"),
        ("RATA", "QA", "PASSAPS"),
        ("PEMSACC", "QA", "FAILED"),
    ]
    assert {"not_tried_with_ecmps", "rules_differ", "bias_factor_differs"} <= codes(file)
    assert (written[0]["beginHour"], written[2]["beginDate"], written[2]["beginHour"]) == (1, "2024-06-30", 23)
    assert written[0]["rataData"][0]["overallBiasAdjustmentFactor"] == recorded[1][0].certificate.bias_factor > 1
    assert len({own["testNumber"] for own in written}) == 5 and max(len(own["testNumber"]) for own in written) <= 18
    assert len(pems.document("ecmps-qa", recorded[0], period="2024Q3").content["testSummaryData"]) == 2


def test_our_ratas_read_back_through_pems_ecmps(recorded, tmp_path, cli):
    pems.document("ecmps-qa", recorded[0]).save(path := tmp_path / "tests.json")
    check = pems.check_ecmps(path)
    assert cli("ecmps", path).code == 0 and check.count("agrees") == 5 * 9 + 3 and not check.count("not_reported")
    ours = [level.ra_of_mean_rm for n in (0, 2, 3) for level in recorded[1][n].result.levels.values()]
    theirs = [level.figures["ra"].recomputed for own in check.ratas for level in own.levels]
    assert theirs == pytest.approx(ours, abs=0.01)
    assert [run.used for run in check.ratas[2].levels[0].runs] == [True] * 9 + [False]


def test_a_pass_that_the_history_does_not_credit_is_not_filed(tmp_path):
    stated = updated(SETTINGS, {"qa": {"history": tmp_path / "qa.json"}, "certification": {"purpose": "compliance"}})
    stated = updated(stated, {"targets": {"NOx": {"units": "lb/mmBtu", "span": 0.5}}})
    levels = (("low", 1, 0.1), ("mid", 8, 0.14), ("high", 15, 0.18))
    first = pd.concat([runs(f"2024-01-10 {hour}:00", rm, SCATTER + 0.06, level) for level, hour, rm in levels])
    first = first.reset_index(drop=True)
    # The same runs again, by a PEMS that was tuned to them (PS-16 8.1).
    tests = [pems.certify(own, stated) for own in (first, first.assign(pems=first["pems"] + 0.06))]
    file = pems.document("ecmps-qa", stated)
    assert [test.result.levels["mid"].mean_diff < 0.001 for test in tests] == [False, True]
    assert [own["testResultCode"] for own in file.content["testSummaryData"]] == ["FAILED"]
    assert "test_left_out" in codes(file)


def test_the_qa_file_meets_epas_schema(recorded, validate):
    validate(pems.document("ecmps-qa", recorded[0]))


def test_part_75s_limits_give_what_epa_recorded_for_real_nox_ratas(reference_data):
    results, every_run = (pd.read_csv(reference_data / "epa-rata" / f"{name}.csv") for name in ("results", "runs"))
    nox = results[results["system_type_inferred"] == "NOX"]
    for test in nox.itertuples():
        own = every_run[(every_run["test_id"] == test.test_id) & (every_run["run_status"] == "RUNUSED")]
        found = rata.outcome(differences(own["reference_value"].tolist(), own["cem_value"].tolist()), "lb/mmBtu")
        assert found == rata.Outcome(True, test.test_result == "PASSAPS", test.frequency == "4QTRS"), test.test_id
    assert len(nox) == 10


def record_of(values, start="2025-04-01", minutes=60.0):
    index = pd.date_range(start, periods=len(values), freq="h")
    table = {"minutes": minutes, "load": 55.0, "unadjusted": values, "adjusted": values, "unrecorded": False}
    return NoxRecord("NOx", pd.DataFrame(table, index), STATED)


def rates(file):
    hours = json.loads(file.to_bytes())["hourlyOperatingData"]
    rows = [{**hour, **rate} for hour in hours for rate in hour.get("derivedHourlyValueData", ())]
    table = pd.DataFrame(rows).query("parameterCode == 'NOXR'")
    return table.set_index(pd.to_datetime(table["date"]) + pd.to_timedelta(table["hour"], "h"))


def test_each_method_of_substitution_has_its_code():
    """By 75.33(c), from 2,160 hours that are 0.1 but for 8 % at 0.2 and one at 0.3."""
    earlier = np.where(np.arange(2160) % 25 < 2, 0.2, 0.1)
    earlier[2000], gap = 0.3, [np.nan]
    values = [*earlier, *gap * 2, 0.1, *gap * 25, 0.1, 0.15, *gap * 25, 0.15, 0.1, *gap * 600, 0.1]
    written = rates(emissions_file(record_of(values, "2025-01-01"), SETTINGS, (2025, 2)))
    first = written.drop_duplicates("modcCode").set_index("modcCode")
    expected = {"11": 0.108, "03": 0.1, "08": 0.1, "06": 0.15, "09": 0.2, "10": 0.3, "12": 0.5}
    assert first["adjustedHourlyValue"].to_dict() == expected
    assert written["unadjustedHourlyValue"].isna().tolist() == (written["modcCode"] != "03").tolist()
    assert written["percentAvailable"].iloc[-1] == round(100 * 2166 / len(values), 1)
    assert rates(emissions_file(record_of([np.nan, 0.1, np.nan]), SETTINGS))["modcCode"].tolist() == ["12", "03", "07"]


def test_a_daily_check_is_filed_in_the_quarter_of_its_standard_time():
    zone = ZoneInfo("America/Chicago")
    record, midnights = replace(record_of([0.1] * 72, "2025-03-30"), zone=zone), [(3, 31), (4, 1)]
    times = [datetime(2025, *day, tzinfo=zone) for day in midnights]
    results = [
        ((time, False), (time + timedelta(minutes=1), True), (time + timedelta(hours=9), True)) for time in times
    ]
    checks = [
        DailyCheck(time.date(), True, "failed", own, "ok", "", 0) for time, own in zip(times, results, strict=True)
    ]
    first, second = (emissions_file(record, SETTINGS, (2025, number), checks=checks) for number in (1, 2))
    assert [(own["date"], own["hour"], own["testResultCode"]) for own in first.content["dailyTestSummaryData"]] == [
        (f"2025-03-{day}", 23, result) for day in (30, 31) for result in ("FAILED", "PASSED")
    ]
    assert not second.content["dailyTestSummaryData"] and "daily_check_lacking" in codes(first) - codes(second)


SITE = """{"version": "1.0.0", "orisCode": 9999, "year": 2025, "quarter": 2, "submissionComment": "Caf\\u00e9",
"summaryValueData": [{"unitId": "B1", "parameterCode": "NOXM", "currentReportingPeriodTotal": 12.50}],
"dailyTestSummaryData": [{"unitId": "B1", "hour": 1, "testTypeCode": "DAYCAL", "testResultCode": "PASSED"}],
"hourlyOperatingData": [%s]}"""
HOUR = """{"unitId": "%s", "date": "2025-04-01", "hour": %d, "operatingTime": %s, "loadRange": 6,
"derivedHourlyValueData": [{"parameterCode": "HI", "adjustedHourlyValue": 1.0E3}%s]}"""
BACKUP = ', {"parameterCode": "NOXR", "adjustedHourlyValue": 0.120, "modcCode": "02", "monitoringSystemId": "N02"}'


def site_file(path, hours):
    path.write_text(SITE % ",".join(HOUR % own for own in hours))
    return read_site_file(path, Location.of(SETTINGS))


def without_our_rates(text):
    """Every figure as it is spelt, and every key in its place."""

    def record(pairs):
        ours = ("unitId", "B1") in pairs
        keep = lambda value: [own for own in value if ("parameterCode", "NOXR") not in own]  # noqa: E731
        return [(key, keep(value) if ours and key == "derivedHourlyValueData" else value) for key, value in pairs]

    return json.loads(text, parse_float=str, object_pairs_hook=record)


@settings(max_examples=15)
@given(st.lists(st.tuples(st.sampled_from(["0.00", "0.25", "1.00"]), *[st.booleans()] * 3), min_size=1, max_size=24))
def test_a_merge_changes_nothing_else_and_leaves_no_operating_hour_without_a_rate(tmp_path_factory, hours):
    path = tmp_path_factory.mktemp("site") / "site.json"
    lines = [(unit, n, own[0], BACKUP * own[1]) for n, own in enumerate(hours) for unit in ("B1", "B2")]
    values, minutes = [0.1 if own[2] and own[3] else np.nan for own in hours], [60.0 * own[3] for own in hours]
    file = emissions_file(record_of(values, minutes=minutes), SETTINGS, site=site_file(path, lines))
    assert without_our_rates(file.to_bytes()) == without_our_rates(path.read_text())
    merged = json.loads(file.to_bytes())["hourlyOperatingData"][::2]
    for (time, backed, *_), value, hour in zip(hours, values, merged, strict=True):
        found = [own["modcCode"] for own in hour["derivedHourlyValueData"][1:]]
        if float(time):
            assert found in ([["03"]] if value == value else [["02"]] if backed else [["07"], ["12"]])
        else:
            assert found == ["02"] * backed
    path.write_bytes(file.to_bytes())
    again = emissions_file(
        record_of(values, minutes=minutes), SETTINGS, site=read_site_file(path, Location.of(SETTINGS))
    )
    assert again.to_bytes() == file.to_bytes()


def test_a_merge_keeps_an_hour_of_bypass_and_any_quality_assured_value_of_another_system(tmp_path):
    capped, bypass = BACKUP.replace('"02"', '"14"'), BACKUP.replace('"02"', '"23"').replace('"N02"', "null")
    site = site_file(tmp_path / "site.json", [("B1", n, "1.00", own) for n, own in enumerate(["", capped, bypass, ""])])
    written = rates(emissions_file(record_of([0.1, np.nan, 0.1, 0.1]), SETTINGS, site=site))
    assert written["modcCode"].tolist() == ["03", "14", "23", "03"] and written["percentAvailable"].iloc[-1] == 75


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("9999", "1234", "ecmps.oris_code is 9999"),
        ('"B1", "date"', '"B2", "date"', r"no hours of B1 \(it has B2\)"),
        ('"quarter": 2', '"quarter": 3', "record 1: 2025-04-01 is not in the file's quarter"),
        ('"hour": 2', '"hour": 3', "record 2: hour 3 of 2025-04-01 is there twice"),
        ("1.00", '"all"', "operatingTime is 'all'"),
        ('"year": 2025', '"year": 2025, "year": 2024', "one key twice"),
        ('"year": 2025,', "", "no ECMPS emissions file"),
        ('{"version"', "<xml", "it is XML"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, old, new, said):
    site_file(path := tmp_path / "site.json", [("B1", 2, "1.00", ""), ("B1", 3, "1.00", "")])
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(pems.InputError, match=said):
        read_site_file(path, Location.of(SETTINGS))


def test_the_real_rathdrum_hours_go_out_and_come_back(reference_data, validate):
    """The plant's own measured hours stand in for a PEMS's, and its own substitutes check ours."""
    real = pd.read_csv(reference_data / "epa-campd" / "rathdrum_cc.csv", index_col=0, parse_dates=True)
    measured = real["nox_rate"].where(real["nox_rate_flag"] == "Measured")
    table = {"minutes": 60 * real["op_time"], "load": real["load_mw"], "unadjusted": measured, "adjusted": measured}
    stated = Substitution(load="load_mw", max_load=311, maximum=1)
    record = NoxRecord("NOx", pd.DataFrame(table).assign(unrecorded=False), stated)
    files = [emissions_file(record, SETTINGS, (2018, quarter), load_units="MW") for quarter in (1, 2, 3, 4)]
    validate(files[0])
    assert [len(file.content["hourlyOperatingData"]) for file in files] == [2160, 2184, 2208, 2208]
    back, ran = pd.concat(map(rates, files)), real.loc["2018"].query("op_time > 0")
    assert back.index.equals(ran.index) and (back["operatingTime"] == ran["op_time"]).all()
    assert (back["hourLoad"] == ran["load_mw"]).all()
    own = ran["nox_rate_flag"] == "Measured"
    assert ((back["modcCode"] == "03") == own).all() and (back["adjustedHourlyValue"] == ran["nox_rate"])[own].all()
    apart = (back["adjustedHourlyValue"] - ran["nox_rate"])[ran["nox_rate_flag"] == "Substitute"].abs()
    assert len(apart) > 5 and (apart > 0.0011).sum() <= 1


@pytest.fixture(scope="module")
def served(unit, tmp_path_factory):
    """The simulated boiler's NOx as a rate, recorded in summer time, with two hours of one input lost."""
    tables = {"targets": {"NOx": {"units": "lb/mmBtu", "span": 0.4, "standard": 0.25}}, "model": {"dynamics": False}}
    tables |= {"data": {"timezone": "America/Chicago", "units": {"Steam": "klb/h"}}}
    tables |= {"substitution": {"NOx": {"load": "Steam", "max_load": 200, "maximum": 0.5}}}
    stated, training = updated(unit.settings, NAMES | tables), unit.training["2025-03-10":]
    model = pems.train(training.assign(NOx=training["NOx"] / 250).iloc[::5], stated)
    test = pems.certify(unit.runs.assign(rm=unit.runs["rm"] / 250), stated, model=model, data=unit.test_day)
    later, db = unit.later.loc["2025-03-18":"2025-03-19"].iloc[::5].copy(), tmp_path_factory.mktemp("db") / "plant.db"
    later.loc["2025-03-19 10:00":"2025-03-19 11:59", "Air"] = np.nan
    with pems.Service(model, test.certificate, stated, db=db) as service:
        service.record_table(later)
        service.settle()
    return stated, model, test.certificate, later, db


def test_a_quarter_from_the_database_or_from_plant_data(served):
    stated, model, certificate, later, db = served
    file = pems.document("ecmps-emissions", stated, db=db)
    written, factor = rates(file), certificate.bias_factor
    assert written.index[0] == datetime(2025, 3, 17, 23) and factor > 1
    assert written.index[written["modcCode"] != "03"].tolist() == [datetime(2025, 3, 19, 9), datetime(2025, 3, 19, 10)]
    own = written[written["modcCode"] == "03"]
    ran = later.query("Gas > 5")
    raw = pd.Series(model.predict(ran), ran.index - timedelta(hours=1)).resample("h").mean()[own.index]
    assert own["unadjustedHourlyValue"].to_numpy() == pytest.approx(raw.to_numpy(), abs=0.00051)
    assert own["adjustedHourlyValue"].to_numpy() == pytest.approx(own["unadjustedHourlyValue"] * factor, abs=0.00051)
    assert set(written["loadUnitsOfMeasureCode"]) == {"KLBHR"}
    tests = file.content["dailyTestSummaryData"]
    assert [(own["date"], own["testTypeCode"], own["minute"]) for own in tests] == [
        (f"2025-03-{day}", "PEMSCAL", None) for day in (18, 19)
    ]
    assert {"not_tried_with_ecmps", "checked_later", "quarter_incomplete", "record_begins_late"} <= codes(file)
    batch = pems.document("ecmps-emissions", stated, model=model, data=later, certificates=certificate)
    assert batch.content["hourlyOperatingData"] == file.content["hourlyOperatingData"]
    assert not batch.content["dailyTestSummaryData"] and "no_daily_checks" in codes(batch)


def test_an_audit_that_the_service_has_not_heard_of_still_voids_its_hours(served, tmp_path):
    stated, model, certificate, later, db = served
    stated = updated(stated, {"qa": {"history": tmp_path / "qa.json"}})
    pems.record_certificate(certificate, stated)
    audit = runs("2025-03-19 14:00", 0.3, [0.15] * 3, minutes=30).drop(columns=["pems", "level", "load"])
    assert pems.raa(audit, stated, model=model, data=later).verdict == "fail"
    written = rates(pems.document("ecmps-emissions", stated, db=db))["modcCode"]
    assert written["2025-03-19 12:00"] == "03" and "03" not in set(written["2025-03-19 15:00":])


def test_a_bias_factor_that_the_service_never_applied_is_not_taken_out_of_its_hours(served, tmp_path):
    stated, _, certificate, _, db = served
    stated = updated(stated, {"qa": {"history": tmp_path / "qa.json"}})
    pems.record_certificate(certificate, stated)
    levels = (("low", 1, 0.1), ("mid", 8, 0.14), ("high", 15, 0.18))
    again = pd.concat([runs(f"2025-03-18 {hour}:00", rm, SCATTER + 0.01, level) for level, hour, rm in levels])
    assert pems.certify(again.reset_index(drop=True), stated).verdict == "pass"
    with pytest.raises(pems.InputError, match="that the service did not have"):
        pems.document("ecmps-emissions", stated, db=db)


def test_the_emissions_files_meet_the_schema(served, validate, tmp_path):
    validate(pems.document("ecmps-emissions", served[0], db=served[-1]))
    site = site_file(tmp_path / "site.json", [("B1", 0, "1.00", ""), ("B1", 1, "0.25", "")])
    validate(emissions_file(record_of([0.1, np.nan]), SETTINGS, site=site))


def test_a_quarter_needs_a_rate_its_substitutes_and_its_hours(served, unit):
    stated, model, _, later, db = served
    with pytest.raises(pems.InputError, match="gives NOx in ppm"):
        pems.document("ecmps-emissions", SETTINGS, model=unit.model, data=later[:50])
    with pytest.raises(pems.InputError, match=r"substitution\.NOx\.max_load"):
        pems.document("ecmps-emissions", SETTINGS, model=model, data=later[:50])
    for period, said in (("2025Q2", "no final hour in 2025Q2"), ("2025H1", "one calendar quarter")):
        with pytest.raises(pems.InputError, match=said):
            pems.document("ecmps-emissions", stated, db=db, period=period)
