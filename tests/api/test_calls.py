"""Calls as people write them give what the long way round gives."""

import dataclasses
import inspect
import pickle
import re
import typing
from html.parser import HTMLParser
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import pems
from certification import Finding
from pems.api.calls import in_keywords
from pems.base.results import Shown
from pems.settings import updated

INPUTS = ["Gas", "AirTemp", "Humidity"]
TOML = '[targets.NOx]\nunits = "ppm"\nspan = 100\n[model]\nfamily = "linear"\ninputs = ["Gas", "AirTemp", "Humidity"]\n'


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("unit.toml").write_text(TOML)


@pytest.fixture(scope="module")
def rows(unit):
    return unit.training[:300]


@pytest.fixture(scope="module")
def stack_test(unit):
    return pems.certify(unit.runs, unit.settings, model=unit.model, data=unit.test_day)


def test_every_way_of_stating_the_settings_trains_one_model(rows):
    expected = pems.train(rows, pems.load_settings("unit.toml")).sha256
    tables = {"targets": {"NOx": {"units": "ppm", "span": 100}}, "model": {"family": "linear", "inputs": INPUTS}}
    models = [
        pems.train(rows, "unit.toml"),
        pems.train(rows, tables),
        pems.train(rows, config=Path("unit.toml")),
        pems.train(rows, targets=["NOx"], units="ppm", span=100, inputs=pd.Index(INPUTS), family="linear"),
        pems.train(rows, "NOx", units={"NOx": "ppm"}, span={"NOx": 100}, inputs=",".join(INPUTS), family="linear"),
    ]
    assert [model.sha256 for model in models] == [expected] * len(models)
    assert pems.train(rows, "unit.toml", family="polynomial").manifest.targets["NOx"].family == "polynomial"


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas], ids=["polars", "arrow"])
def test_other_tables_train_certify_predict_and_average(unit, rows, stack_test, convert):
    day = unit.later.loc["2025-03-18"]
    model, same = (pems.train(table, "unit.toml") for table in (convert(rows.reset_index()), rows))
    assert model.manifest.targets == same.manifest.targets
    test = pems.certify(convert(unit.runs), unit.settings, model=unit.model, data=convert(unit.test_day.reset_index()))
    assert test.result.levels == stack_test.result.levels
    given, expected = pems.predict(unit.model, convert(day.reset_index()), test), pems.predict(unit.model, day, test)
    pd.testing.assert_frame_equal(given.values, expected.values)
    hours = pems.hourly_averages(convert(given.values.reset_index()))
    pd.testing.assert_frame_equal(hours, pems.hourly_averages(expected))


def test_a_certificate_or_a_model_in_the_settings_place(unit, stack_test):
    day = unit.later.loc["2025-03-18"]
    expected = pems.predict(unit.model, day, certificates=unit.certificate).values
    assert "ok" in set(expected["status"])
    for certificate in (unit.certificate, str(unit.certificate_file), [unit.certificate_file]):
        pd.testing.assert_frame_equal(pems.predict(unit.model_file, day, certificate).values, expected)
    test = pems.certify(unit.runs, unit.model_file, data=unit.test_day, purpose="compliance", max_load=1e4)
    assert test.result.levels == stack_test.result.levels and test.result.options.max_load == 1e4


def test_a_history_in_the_settings_place(unit):
    pems.record_certificate(unit.certificate, history="qa.json")
    expected = pems.status(pems.load_settings(qa={"history": "qa.json"}), on="2025-03-19")
    assert expected.quality_assured
    assert pems.status("qa.json", on="2025-03-19").targets == expected.targets
    assert pems.record_change("process_change", "2025-03-20", "qa.json", note="New burners").number == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda u: pems.train(u.training, famly="linear"), "no keyword famly=. Did you mean 'family'"),
        (lambda u: pems.train(u.training, "unit.toml", family="oracle"), "family is 'oracle'"),
        (lambda u: pems.train(u.training, "unit.toml", out="a.pems"), "own save"),
        (lambda u: pems.train(u.training, "lost.toml"), "lost.toml is not there"),
        (lambda u: pems.train(u.training), "target="),
        (lambda u: pems.train(u.training, targets=["NOx"]), "units="),
        (lambda u: pems.train(u.training, targets=["NOx", "CO"], units="ppm", span=5), "which target"),
        (lambda u: pems.train(u.training, u.training["NOx"]), "Series is no settings"),
        (lambda u: pems.train(u.training.to_numpy(), "unit.toml"), "Polars or Arrow table"),
        (lambda u: pems.train(u.training, u.certificate), "a certificate where the settings go"),
        (lambda u: pems.train(), "needs data="),
        (lambda u: pems.predict(u.later, u.model), "model= of pems.predict takes a model"),
        (lambda u: pems.predict(u.model, u.later, family="linear"), "no keyword family="),
        (lambda u: pems.predict(u.model, u.later, None, u.certificate), "by position"),
        (lambda u: pems.predict(u.model, u.later, certificates=u.model), "takes a certificate"),
        (lambda u: pems.predict(u.model, u.later.reset_index(drop=True)), "interval="),
        (lambda u: pems.certify(u.runs, unit="ppm"), "no keyword unit=. Did you mean 'units'"),
        (lambda u: pems.certify(u.runs, units="ppm"), "purpose='compliance' or purpose='excess'"),
        (lambda u: pems.status(u.certificate_file), "record_certificate"),
        (lambda u: pems.status("qa.json"), "qa.json is not there"),
        (lambda u: pems.status(), "history="),
        (lambda u: pems.verify(u.certificate), "takes the path of a file"),
        (lambda u: pems.write_report("report.html", u.model), "Check the arguments' order"),
        (lambda u: pems.write_report(u.later, "report.html"), "has no report"),
        (lambda u: pems.hourly_averages("values.csv"), "takes a table"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_any_other_call_is_refused_in_pythons_words(unit, call, message):
    with pytest.raises(pems.InputError, match=re.escape(message)) as refused:
        call(unit)
    assert "--" not in str(refused.value) + "".join(refused.value.problems)


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("State --date-order dmy.", "State date_order='dmy'."),
        ("Use --decimal . or --decimal ,", "Use decimal='.' or decimal=','"),
        ("Say --missing-values=-999.", "Say missing_values=[-999]."),
        ('Say --column-units "Gas=scfh".', 'Say column_units={"Gas": "scfh"}.'),
        ("Name it with --load.", "Name it with the setting operation.load."),
        ("See `pems status --decimal`, a--decimal and --decimal.csv.", None),
    ],
)
def test_flags_become_keywords(message, expected):
    assert in_keywords(message, {"date_order", "decimal", "missing_values", "column_units"}) == (expected or message)


def test_a_public_function_can_go_to_another_process():
    assert pickle.loads(pickle.dumps(pems.train)) is pems.train


def test_every_result_of_a_public_call_is_shown():
    import pems.cems
    import pems.runtime

    functions = [getattr(package, name) for package in (pems, pems.cems, pems.runtime) for name in package.__all__]
    returned = [function.__annotations__.get("return") for function in functions if inspect.isfunction(function)]
    kinds = {
        typing.get_args(kind)[0] if typing.get_origin(kind) is list else typing.get_origin(kind) or kind
        for kind in returned
    }
    results = [kind for kind in kinds if dataclasses.is_dataclass(kind)]
    assert len(results) > 15 and not [kind for kind in results if not issubclass(kind, Shown)]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += f"{data} "


def test_results_are_brief_and_have_their_figures_and_findings(unit, rows, stack_test):
    ra = f"{stack_test.result.levels['mid'].ra:.4g}"
    for result in (stack_test, stack_test.certificate):
        assert "verdict=pass" in repr(result) and ra in repr(result) and ra in Page(result._repr_html_()).text
        assert result.findings == stack_test.result.findings
    others = [pems.read(rows), pems.inspect(rows), pems.predict(unit.model, rows), pems.verify(unit.certificate_file)]
    for result in (*others, others[2].averages(), pems.evaluate_sensors(unit.model, rows)):
        assert len(repr(result)) < 700 and len(result._repr_html_()) < 40_000


def test_settings_show_what_was_stated_even_if_pasted_from_a_page():
    Path("pasted.toml").write_text('```toml\n[model]\nfamily\xa0= "linear"\n```\n', "utf-8")
    assert repr(pems.load_settings("pasted.toml")) == "Settings(model=ModelSettings(family='linear'))"


def test_users_text_stays_text():
    @dataclasses.dataclass(frozen=True)
    class Result(Shown):
        name: str
        table: pd.DataFrame
        by_tag: dict
        findings: tuple

    text = "<script>alert(1)</script>"
    table = pd.DataFrame({text: [text] * 500}, pd.Index([text] * 500, name=text + "i"))
    page = Page(Result(text, table, {text: {text: text}}, (Finding(text, text),))._repr_html_())
    assert "script" not in page.tags and page.text.count(text) == 28 and "the first 10 of 500" in page.text


def test_training_keeps_each_model_that_it_replaces(cli, rows):
    rows.to_csv("plant.csv")
    first, again, second = (
        cli("train", "plant.csv", "--config", "unit.toml", "--json", *more).json for more in ((), (), ("--seed", 1))
    )
    assert first["earlier_model"] is None and again["earlier_model"] is None
    assert pems.load_model(second["earlier_model"]).sha256 == first["sha256"] != pems.load_model("unit.pems").sha256
    assert second["earlier_model"] in second["findings"][-1]["message"]

    Path("unit.toml").write_text(TOML + '[training]\ndata = "plant.csv"\n')
    (result,) = pems.train_fleet("unit.toml", jobs=1)
    assert result.findings[-1].code == "earlier_model_kept"
    assert {pems.load_model(path).sha256 for path in Path().glob("unit.*.pems")} == {first["sha256"], second["sha256"]}

    kept = pems.train(rows, updated(pems.load_settings("unit.toml"), {"model": {"seed": 2}})).save("unit.pems")
    assert pems.load_model(kept).sha256 == result.sha256
