"""Opening and running the ONNX graphs of a model."""

import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from pems.base.arrays import Floats
from pems.modelfile.archive import Damaged

if TYPE_CHECKING:
    from onnxruntime import InferenceSession

# Small enough that a kernel's intermediate results stay in the processor's cache.
_BATCH = 2_048
_DOMAINS = (b"", b"ai.onnx", b"ai.onnx.ml")
_BARRED = (b"Loop", b"Random", b"Bernoulli", b"Multinomial")
# The numbers of the fields in onnx.proto that lead to nodes and tensors. Predicting does not load `onnx` itself.
_NESTED = {
    "model": {7: "graph", 25: "function"},
    "function": {7: "node", 11: "attribute"},
    "graph": {1: "node", 5: "tensor", 15: "sparse"},
    "node": {5: "attribute"},
    "attribute": {5: "tensor", 6: "graph", 10: "tensor", 11: "graph", 22: "sparse", 23: "sparse"},
    "sparse": {1: "tensor", 2: "tensor"},
    "tensor": {},
}
_OP_TYPE, _DOMAIN, _EXTERNAL_DATA = ("node", 4), ("node", 7), ("tensor", 13)


def open_graph(graph: bytes) -> "InferenceSession":
    """Refuses a graph that could read another file, call a library, loop for ever or give random answers."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    try:
        _inspect(memoryview(graph), "model")
    except IndexError:
        raise Damaged("a graph in it is not ONNX") from None
    options = onnxruntime.SessionOptions()
    options.log_severity_level = 4
    # Batches run side by side instead, so no thread spins and no sum depends on the number of cores.
    options.intra_op_num_threads = 1
    try:
        return onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])
    except Exception as error:  # onnxruntime's errors share no other base
        raise Damaged(f"onnxruntime cannot load a graph in it ({error})") from None


def run_graph(session: "InferenceSession", features: Floats) -> Floats:
    """A row of results for each row of features."""

    def run(start: int) -> Floats:
        return session.run(None, {"x": np.ascontiguousarray(features[start : start + _BATCH])})[0]

    if len(features) <= _BATCH:
        return run(0) if len(features) else np.empty((0, 1))
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        return np.concatenate(list(pool.map(run, range(0, len(features), _BATCH))))


def _inspect(message: memoryview, kind: str) -> None:
    for number, content in _fields(message):
        if inner := _NESTED[kind].get(number):
            # The attributes of trees are long lists of numbers, and slow to walk.
            if inner != "attribute" or any(word in bytes(content) for word in (b"location", b"com.", *_BARRED)):
                _inspect(content, inner)
        elif (kind, number) == _EXTERNAL_DATA:
            raise Damaged("a graph in it keeps weights in another file")
        elif ((kind, number) == _OP_TYPE and bytes(content).startswith(_BARRED)) or (
            (kind, number) == _DOMAIN and bytes(content) not in _DOMAINS
        ):
            raise Damaged(f"a graph in it uses {bytes(content).decode(errors='replace')!r:.60}, which is not allowed")


def _fields(message: memoryview) -> Iterator[tuple[int, memoryview]]:
    """The fields of a protobuf message that hold text or other messages."""
    at = 0

    def number() -> int:
        nonlocal at
        value = 0
        for shift in range(0, 70, 7):
            value, at = value | (message[at] & 0x7F) << shift, at + 1
            if message[at - 1] < 0x80:
                return value
        raise IndexError

    while at < len(message):
        field, wire = divmod(number(), 8)
        if wire == 0:
            number()
        elif wire == 2:
            length = number()
            yield field, message[at : at + length]
            at += length
        elif wire in (1, 5):
            at += 8 if wire == 1 else 4
        else:
            raise IndexError
