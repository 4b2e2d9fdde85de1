"""The main job on the public gas turbine data, through the commands."""

import numpy as np
import pandas as pd
import pytest
from pypdf import PdfReader
from scipy import stats


def test_train_certify_and_predict(cli, reference_data):
    data = reference_data / "gas-turbine"
    ran = cli(
        *("train", data / "gt_2011.csv", data / "gt_2012.csv", "--interval", "1h", "--start", "2011-01-01"),
        *(
            "--target",
            "NOX",
            "--inputs",
            "AT,AP,AH,AFDP,GTEP,TIT,TAT,TEY,CDP",
            "--units",
            "mg/Nm3",
            "--out",
            "turbine.pems",
        ),
    )
    assert ran.code == 0
    later = (data / "gt_2013.csv", "--interval", "1h", "--start", "2013-01-01")
    ran = cli(
        *("certify", data / "runs_2013.csv", "--model", "turbine.pems", "--data", *later, "--purpose", "compliance"),
        *("--units", "mg/Nm3", "--pollutant", "NOx", "--span", "200", "--json"),
        *("--certificate", "turbine.json", "--report", "turbine.pdf"),
    )
    verdict = ran.json["verdict"]
    assert ran.code == {"pass": 0, "fail": 1}[verdict]
    assert verdict.upper() in PdfReader("turbine.pdf").pages[0].extract_text()

    assert cli("predict", "turbine.pems", *later, "--out", "turbine.csv").code == 0
    values = pd.read_csv("turbine.csv", index_col="timestamp", parse_dates=True)
    assert len(values) == len(pd.read_csv(later[0])) and "ok" not in set(values["status"])
    for level, runs in pd.read_csv(data / "runs_2013.csv", parse_dates=["start"]).groupby("level"):
        d = runs["rm"].to_numpy() - values["NOX"][runs["start"]].to_numpy()
        ra = (abs(d.mean()) + round(stats.t.ppf(0.975, 8), 3) * d.std(ddof=1) / np.sqrt(9)) / runs["rm"].mean() * 100
        assert ran.json["levels"][level]["ra"] == pytest.approx(ra)
