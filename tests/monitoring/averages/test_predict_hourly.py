import pandas as pd
import pytest

import pems


def test_hours_from_files_are_the_means_of_the_valid_values(cli, unit, tmp_path):
    data = unit.later.loc["2025-03-18"].copy()
    data.loc["2025-03-18 09:15":"2025-03-18 09:29", "Air"] = None
    data.to_csv("plant.csv")
    (tmp_path / "unit.toml").write_text('[limits.permit]\noutput = "NOx"\nvalue = 1\nhours = 4\n')
    ran = cli(
        *("predict", unit.model_file, "plant.csv", "--certificate", unit.certificate_file, "--config", "unit.toml"),
        *("--hourly", "--out", "hours.csv", "--excess", "excess.csv", "--json"),
        *("--maintenance", "2025-03-18T12:10/2025-03-18T13:00"),
    )
    assert ran.code == 0
    hours = pd.read_csv("hours.csv", index_col="timestamp", parse_dates=True)
    assert hours["status"].iloc[[9, 12]].tolist() == ["missing_input", "maintenance"]
    values = pems.predict(unit.model, data, certificates=unit.certificate).values
    means = values["NOx"][values["status"] == "ok"].resample("h").mean()
    assert hours["valid"].sum() == ran.json["availability"]["NOx"]["valid_hours"] > 12
    assert hours["NOx"][hours["valid"]].tolist() == pytest.approx(means[hours["valid"]].tolist())
    assert hours["permit_average"].iloc[3] == pytest.approx(means.iloc[:4].mean())
    assert len(pd.read_csv("excess.csv")) == len(ran.json["excess"]) > 0


def test_without_a_certificate_no_hour_is_valid(cli, unit):
    unit.later.loc["2025-03-18"].to_csv("plant.csv")
    ran = cli("predict", unit.model_file, "plant.csv", "--hourly", "--out", "hours.parquet")
    hours = pd.read_parquet("hours.parquet")
    assert ran.code == 0
    assert "Availability" in ran.out
    assert hours["NOx"].isna().all()
    assert hours["NOx_indicative"].notna().any()


def test_hourly_rows_bring_a_finding(unit):
    monitored = pems.predict(unit.model, unit.later.resample("h").mean(), certificates=unit.certificate)
    assert "coarse_data" in [finding.code for finding in monitored.averages().findings]


def test_a_bad_maintenance_period_is_refused(cli, unit):
    ran = cli("predict", unit.model_file, "x.csv", "--hourly", "--out", "h.csv", "--maintenance", "noon")
    assert (ran.code, "is not a period" in ran.err) == (2, True)
