import hashlib
import io
import json
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import onnx
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from onnx import helper, numpy_helper

import pems
from pems.modelfile import Model, archive

STORED = Path(__file__).parents[1] / "formats" / "model-v1.pems"


@pytest.fixture(scope="module")
def content():
    return STORED.read_bytes()


def forged(content, members=None, rehash=True, **keys):
    """An edit by someone who knows the format, and seals the file again."""
    parts = archive.unpack(content) | (members or {})
    manifest = json.loads(parts.pop("manifest.json")) | keys
    if rehash:
        manifest["members"] = {name: hashlib.sha256(part).hexdigest() for name, part in parts.items()}
    return archive.pack({"manifest.json": json.dumps(manifest).encode(), **parts})


def edited_graph(content, edit):
    graph = onnx.load_model_from_string(archive.unpack(content)["graphs/0.onnx"])
    edit(graph.graph)
    return {"graphs/0.onnx": graph.SerializeToString()}


def test_a_version_1_file_still_gives_its_values():
    """It was trained on NOx = 20 + 3 A − 2 B + C and O2 = 1 + B, with a little noise, as a blend."""
    model = pems.load_model(STORED)
    times = pd.date_range("2026-01-01", periods=2, freq="h", name="timestamp")
    values = pems.predict(model, pd.DataFrame({"A": [3.0, 9], "B": 3.0, "C": 2.0, "Fuel": "oil"}, times)).values
    first = values.iloc[0]
    assert (first["NOx"], first["O2"]) == (pytest.approx(25, abs=0.5), pytest.approx(4, abs=0.1))
    assert first["rate"] == pytest.approx(1.194e-7 * first["NOx"] * 9190 * 20.9 / (20.9 - first["O2"]))
    assert values["status"].iloc[1] == "out_of_envelope"
    assert model.sha256 == hashlib.sha256(STORED.read_bytes()).hexdigest()


def test_it_is_an_ordinary_zip_of_json_onnx_and_arrays(content):
    with zipfile.ZipFile(io.BytesIO(content)) as opened:
        assert {Path(name).suffix for name in opened.namelist()} == {".json", ".onnx", ".npy"}
        onnx.checker.check_model(onnx.load_model_from_string(opened.read("graphs/0.onnx")), full_check=True)


@given(st.data())
def test_any_changed_bit_or_lost_end_is_refused(content, data):
    at, changed = data.draw(st.integers(0, len(content) - 1)), bytearray(content)
    changed[at] ^= 1 << data.draw(st.integers(0, 7))
    for damaged in (bytes(changed), content[:at], content + b"\n"):
        with pytest.raises(pems.InputError, match="is refused"):
            Model(damaged)


def test_an_envelope_widened_with_a_zip_tool_is_refused(content, cli):
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile("wide.pems", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'"high": 4.', b'"high": 94.'))
        new.comment = old.comment
    ran = cli("predict", "wide.pems", "data.csv", "--out", "out.csv")
    assert ran.code == 2 and "damaged or edited" in ran.err


def test_a_resealed_edit_is_another_model_that_no_certificate_covers(unit):
    other = Model(forged(unit.model.content, seed=1))
    with pytest.raises(pems.InputError, match="another model"):
        pems.predict(other, unit.later[:5], certificates=unit.certificate)


def test_changed_weights_fail_their_hash_and_then_the_known_answers(content):
    def scale(graph):
        last = graph.initializer[-1]
        last.CopyFrom(numpy_helper.from_array(np.asarray(numpy_helper.to_array(last) * 1.01), last.name))

    members = edited_graph(content, scale)
    with pytest.raises(pems.InputError, match="do not match their hashes"):
        Model(forged(content, members, rehash=False))
    with pytest.raises(pems.InputError, match="known answers"):
        Model(forged(content, members))


def test_nothing_is_ever_unpickled(content, tmp_path):
    class Leaves:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    array = io.BytesIO()
    np.save(array, np.array([Leaves()], dtype=object))
    bare = pickle.dumps(Leaves())
    for file in (
        bare,
        forged(content, {"known/features.npy": array.getvalue()}),
        forged(content, {"graphs/0.onnx": bare}),
    ):
        with pytest.raises(pems.InputError, match="is refused"):
            Model(file)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "edit",
    [
        lambda graph: graph.node.append(helper.make_node("Loop", [], ["z"])),
        lambda graph: graph.node.append(helper.make_node("RandomNormalLike", ["x"], ["z"])),
        lambda graph: graph.node.append(helper.make_node("PyOp", ["x"], ["z"], domain="ai.onnx.contrib")),
        lambda graph: graph.node.append(
            helper.make_node(
                "If", ["x"], ["z"], then_branch=helper.make_graph([helper.make_node("Loop", [], ["z"])], "g", [], [])
            )
        ),
        lambda graph: graph.initializer[0].external_data.add(key="location", value="weights.bin"),
    ],
    ids=["loop", "random", "custom operator", "nested loop", "outside file"],
)
def test_a_graph_may_only_calculate(content, edit):
    with pytest.raises(pems.InputError, match=r"not allowed|another file"):
        Model(forged(content, edited_graph(content, edit)))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"version": 4}, "Upgrade"),
        ({"format": "x"}, "not a model"),
        ({"inputs": ["B", "A", "C"]}, "agree"),
        ({"targets": 3}, "cannot be read"),
    ],
)
def test_a_manifest_that_cannot_be_followed_is_refused(content, keys, message):
    with pytest.raises(pems.InputError, match=message):
        Model(forged(content, **keys))


def test_a_file_that_unpacks_too_large_is_refused(content, monkeypatch):
    monkeypatch.setattr(archive, "LARGEST", 10_000)
    with pytest.raises(pems.InputError, match="unpacks to more"):
        Model(content)


def test_loading_imports_no_training_library():
    code = f"import sys, pems; pems.load_model({str(STORED)!r}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "onnxruntime" in loaded and not {"sklearn", "statsmodels", "matplotlib", "mlflow", "onnx"} & set(loaded)
