"""A frozen model: made from bytes, checked as it opens, and never changed."""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import TypeAdapter

from certification import Finding
from envelopes import Envelope
from pems.errors import InputError
from pems.files import PathLike, read_bytes, write_bytes
from pems.modelfile import archive
from pems.modelfile.features import Columns, Floats, feature_matrix
from pems.modelfile.manifest import FORMAT, VERSION, Manifest, Output
from pems.operation import columns_of
from sensor_eval import Submodel

if TYPE_CHECKING:
    from onnxruntime import InferenceSession

_BATCH = 16_384
# Far tighter than any emission limit, yet loose enough for another processor's rounding.
_KNOWN_ANSWER_TOLERANCE = 1e-5


@cache
def _manifest_type() -> TypeAdapter[Manifest]:
    return TypeAdapter(Manifest)


def open_graph(graph: bytes) -> "InferenceSession":
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.log_severity_level = 4
    # Idle threads would otherwise spin, and a plant's machine has other work.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    try:
        return onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])
    except Exception as error:  # onnxruntime's errors share no other base
        raise archive.Damaged(f"onnxruntime cannot load a graph in it ({error})") from None


def run_graph(session: "InferenceSession", features: Floats) -> Floats:
    batches = (np.ascontiguousarray(features[start : start + _BATCH]) for start in range(0, len(features), _BATCH))
    return np.concatenate([session.run(None, {"x": batch})[0] for batch in batches] or [np.empty((0, 3))])


def sealed(manifest: Manifest, members: Mapping[str, bytes]) -> bytes:
    listed = replace(manifest, members={name: archive.digest(content) for name, content in members.items()})
    return archive.pack({"manifest.json": _manifest_type().dump_json(listed, indent=1), **members})


class Model:
    """The emission models of one unit, with its envelope and its sensor evaluation.

    `sha256` is the hash of the whole file, as `sha256sum` gives it; certificates are bound to it.
    """

    REPORT: ClassVar[str] = "pems.reports.training"

    def __init__(self, content: bytes, name: str = "The model") -> None:
        self._content = content
        self.sha256 = archive.digest(content)
        try:
            self._members = archive.unpack(content)
            self.manifest = self._read_manifest(name)
            self._sessions = {name: open_graph(self._members[t.graph]) for name, t in self.manifest.targets.items()}
            self.sensor_submodel = Submodel.from_plain(self.manifest.sensors, self.arrays("sensors"))
            self.check_known_answers()
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            cause = error if isinstance(error, archive.Damaged) else f"a part of it cannot be read ({error!r:.300})"
            raise InputError(f"{name} is refused: {cause}. Restore the file that `pems train` wrote.") from None

    def _read_manifest(self, name: str) -> Manifest:
        text = self._members.pop("manifest.json")
        head = json.loads(text)
        if head["format"] != FORMAT:
            raise archive.Damaged("it is not a model file")
        if head["version"] > VERSION:
            raise InputError(
                f"{name} has format version {head['version']}, and this release reads up to {VERSION}. Upgrade "
                "pems-toolkit."
            )
        manifest = _manifest_type().validate_json(text)
        if manifest.members != {member: archive.digest(content) for member, content in self._members.items()}:
            raise archive.Damaged("its members do not match their hashes in the manifest")
        return manifest

    def check_known_answers(self) -> None:
        """Raises ValueError unless the graphs still give the answers that they gave when frozen."""
        known = self.arrays("known")
        for number, (target, session) in enumerate(self._sessions.items()):
            expected = known[f"answers-{number}"]
            try:
                given = run_graph(session, known["features"])
            except Exception as error:  # as in open_graph
                raise archive.Damaged(f"the graph of {target} does not run ({error})") from None
            slack = _KNOWN_ANSWER_TOLERANCE * np.abs(expected).mean()
            if (
                not len(expected)
                or given.shape != expected.shape
                or not np.allclose(given, expected, rtol=0, atol=slack)
            ):
                raise archive.Damaged(f"{target} no longer gives the known answers stored with it")

    def arrays(self, folder: str) -> dict[str, np.ndarray]:
        return {
            name.removeprefix(f"{folder}/").removesuffix(".npy"): archive.bytes_array(content)
            for name, content in self._members.items()
            if name.startswith(f"{folder}/") and name.endswith(".npy")
        }

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.manifest.inputs

    @property
    def targets(self) -> tuple[str, ...]:
        return tuple(self.manifest.targets)

    @cached_property
    def outputs(self) -> dict[str, Output]:
        targets = self.manifest.targets.items()
        return {name: Output(t.units, t.pollutant, t.span, t.standard, t.decimals) for name, t in targets}

    @property
    def memory(self) -> timedelta:
        """A row's values depend on earlier rows for at most this long."""
        return timedelta(0)

    def input_findings(self, frame: pd.DataFrame, running: NDArray[np.bool_]) -> list[Finding]:
        """Warnings about these inputs that change no status."""
        return []

    @property
    def envelope(self) -> Envelope:
        return self.manifest.envelope

    @property
    def required_columns(self) -> list[str]:
        """Every column without which a row has a missing input."""
        return list(dict.fromkeys([*self.inputs, *self.envelope.conditions, *columns_of(self.manifest.operation.when)]))

    def raw_values(self, frame: Columns, times: NDArray[np.int64]) -> dict[str, Floats]:
        """For each output, rows of value, low and high, with no status or bias factor. See `pems.predict`.

        `times` are the rows' own, in order, as whole microseconds.
        """
        features = feature_matrix(frame, self.inputs, self.envelope.conditions)
        complete = np.isfinite(features).all(axis=1)
        features = features if complete.all() else features[complete]
        values = {}
        for target, session in self._sessions.items():
            # Rounding hides the last bits, which differ with the size of the batch.
            values[target] = np.full((len(times), 3), np.nan)
            with np.errstate(over="ignore"):
                values[target][complete] = run_graph(session, features).round(self.manifest.targets[target].decimals)
        return values

    def steady_values(self, frame: pd.DataFrame, target: str) -> Floats:
        """One target's value for each row on its own, as if the unit had long been in that state."""
        return run_graph(self._sessions[target], feature_matrix(frame, self.inputs, self.envelope.conditions))[:, 0]

    def save(self, path: PathLike) -> None:
        write_bytes(path, self._content)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._content,)

    def __repr__(self) -> str:
        return f"<Model of {', '.join(self.targets)} from {len(self.inputs)} inputs, sha256 {self.sha256[:12]}>"


def load_model(path: PathLike | Model) -> Model:
    """Open a model file. One that is damaged or edited is refused, and nothing in it is ever run as code."""
    return path if isinstance(path, Model) else Model(read_bytes(path, archive.LARGEST), str(path))
