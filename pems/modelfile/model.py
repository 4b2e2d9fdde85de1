"""A frozen model: made from bytes, checked as it opens, and never changed."""

import json
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from functools import cache, cached_property
from tokenize import TokenError
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import TypeAdapter

import envelopes
from certification import Finding
from envelopes import Coverage, Envelope
from envelopes.coverage import at_odds
from pems.base import clock
from pems.base.arrays import Floats, Micros
from pems.base.errors import InputError, count
from pems.base.files import PathLike, check_version, read_bytes, write_bytes
from pems.modelfile import archive
from pems.modelfile.features import Columns, Layout
from pems.modelfile.graphs import open_graph, run_graph
from pems.modelfile.manifest import FORMAT, VERSION, Interval, Manifest, Output
from pems.settings.operation import columns_of
from sensor_eval import Submodel

# Far tighter than any emission limit, yet loose enough for another processor's rounding.
_KNOWN_ANSWER_TOLERANCE = 1e-5


@cache
def _manifest_type() -> TypeAdapter[Manifest]:
    return TypeAdapter(Manifest)


def sealed(manifest: Manifest, members: Mapping[str, bytes]) -> bytes:
    listed = replace(manifest, members={name: archive.digest(content) for name, content in members.items()})
    return archive.pack({"manifest.json": _manifest_type().dump_json(listed, indent=1), **members})


class Model:
    """The emission models of one unit, with its envelope and its sensor evaluation.

    `sha256` is the hash of the whole file, as `sha256sum` gives it; certificates are bound to it.
    """

    def __init__(self, content: bytes, name: str = "The model") -> None:
        self._content = content
        self.sha256 = archive.digest(content)
        try:
            self._members = archive.unpack(content)
            self.manifest = manifest = self._read_manifest(name)
            self._layout = Layout(self.envelope, manifest.lags, manifest.development.interval, manifest.means)
            self._sessions = {name: open_graph(self._members[t.graph]) for name, t in self.manifest.targets.items()}
            self.sensor_submodel = Submodel.from_plain(self.manifest.sensors, self.arrays("sensors"))
            self.coverage = self._read_coverage()
            self.check_known_answers()
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, RecursionError, SyntaxError, TokenError) as error:
            cause = error if isinstance(error, archive.Damaged) else f"a part of it cannot be read ({error!r:.300})"
            raise InputError(f"{name} is refused: {cause}. Restore the file that `pems train` wrote.") from None

    def _read_manifest(self, name: str) -> Manifest:
        text = self._members.pop("manifest.json")
        head = json.loads(text)
        if head["format"] != FORMAT:
            raise archive.Damaged("it is not a model file")
        check_version(name, head["version"], VERSION)
        manifest = _manifest_type().validate_json(text)
        if manifest.members != {member: archive.digest(content) for member, content in self._members.items()}:
            raise archive.Damaged("its members do not match their hashes in the manifest")
        if manifest.inputs != tuple(manifest.envelope.ranges) or not manifest.targets:
            raise archive.Damaged("its manifest does not agree with itself")
        return manifest

    def _read_coverage(self) -> Coverage:
        stored = self.arrays("coverage")
        return Coverage(
            self.inputs, stored["centre"], stored["whitening"], stored["landmarks"], stored["radius"].item()
        )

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
    def content(self) -> bytes:
        """The file's bytes."""
        return self._content

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.manifest.inputs

    @property
    def targets(self) -> tuple[str, ...]:
        return tuple(self.manifest.targets)

    @cached_property
    def outputs(self) -> dict[str, Output]:
        """The targets, and then what is derived from them."""
        targets = self.manifest.targets
        outputs = {name: Output(t.units, t.pollutant, t.span, t.standard, t.decimals) for name, t in targets.items()}
        for name, own in self.manifest.derived.items():
            how = own.derivation
            diluent = how.diluent if how.diluent in targets else None
            outputs[name] = Output(own.units, how.gas, own.span, own.standard, own.decimals, diluent, how.source)
        return outputs

    @property
    def memory(self) -> timedelta:
        """A row's values depend on earlier rows for at most this long."""
        return self._layout.memory

    def input_findings(self, frame: pd.DataFrame, running: NDArray[np.bool_]) -> list[Finding]:
        """Warnings about these inputs that change no status."""
        inside = running & ~np.any(list(envelopes.outside(self.envelope, frame).values()), axis=0)
        rows = frame[inside & envelopes.unfamiliar(self.coverage, frame)]
        if rows.empty:
            return []
        message = (
            f"In {count(len(rows), 'row')} ({len(rows) / running.sum():.1%} of operation), from "
            f"{clock.show(rows.index[0])} to {clock.show(rows.index[-1])}, each input is in its range but the "
            f"development data never showed the combination, chiefly of {' and '.join(at_odds(self.coverage, rows))}. "
            "Their status is unchanged, but their values are less certain than the interval says."
        )
        return [Finding("unfamiliar_combination", message, "PS-16 6.1.2")]

    @property
    def envelope(self) -> Envelope:
        return self.manifest.envelope

    @property
    def required_columns(self) -> list[str]:
        """Every column without which a row has a missing input."""
        return list(dict.fromkeys([*self.inputs, *self.envelope.conditions, *columns_of(self.manifest.operation.when)]))

    def raw_values(self, frame: Columns, times: Micros) -> dict[str, Floats]:
        """For each output, rows of value, low and high, with no status or bias factor. See `pems.predict`.

        `times` are the rows' own, in order, as whole microseconds. A value that cannot be computed is NaN.
        """
        features = self._layout.matrix(frame, self._layout.past(frame, times))
        with np.errstate(all="ignore"):
            targets = {name: self._predict(name, features) for name in self._sessions}
            values = {
                name: _with_interval(targets[name], t.interval, t.decimals) for name, t in self.manifest.targets.items()
            }
            for name, own in self.manifest.derived.items():
                values[name] = _with_interval(own.derivation.apply(targets, frame), own.interval, own.decimals)
        return values

    def steady_values(self, frame: pd.DataFrame, target: str) -> Floats:
        """One target's value for each row on its own, as if the unit had long been in that state."""
        return self._predict(target, self._layout.matrix(frame))

    def _predict(self, target: str, features: Floats) -> Floats:
        complete = np.isfinite(features).all(axis=1)
        values = np.full(len(features), np.nan)
        values[complete] = run_graph(self._sessions[target], features if complete.all() else features[complete])[:, 0]
        # Rounding hides the last bits, which can differ with the processor.
        return (np.maximum(values, 0) + 0.0).round(self.manifest.targets[target].decimals)

    def save(self, path: PathLike) -> None:
        write_bytes(path, self._content)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._content,)

    def __repr__(self) -> str:
        return f"<Model of {', '.join(self.targets)} from {len(self.inputs)} inputs, sha256 {self.sha256[:12]}>"


def _with_interval(value: Floats, interval: Interval, decimals: int) -> Floats:
    half = interval.base + interval.share * value
    values = np.array([value, np.maximum(value - half, 0), value + half]).round(decimals)
    values[:, ~np.isfinite(values[2])] = np.nan
    return values.T


def load_model(path: PathLike | Model) -> Model:
    """Open a model file. One that is damaged or edited is refused, and nothing in it is ever run as code."""
    return path if isinstance(path, Model) else Model(read_bytes(path, archive.LARGEST), str(path))
