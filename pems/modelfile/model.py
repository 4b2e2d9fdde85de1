"""A frozen model: made from bytes, checked as it opens, and never changed."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from functools import cache, cached_property
from html import escape
from pathlib import Path
from tokenize import TokenError
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from pydantic import TypeAdapter

import envelopes
from certification import Finding
from envelopes import Coverage, Envelope
from envelopes.coverage import at_odds
from pems.base import clock
from pems.base.arrays import Floats, Micros
from pems.base.errors import InputError, count, did_you_mean, some
from pems.base.figures import figure
from pems.base.files import PathLike, check_version, read_bytes, write_keeping
from pems.modelfile import archive
from pems.modelfile.familiarity import Familiarity
from pems.modelfile.features import Columns, Layout
from pems.modelfile.graphs import open_graph, run_graph
from pems.modelfile.manifest import FORMAT, VERSION, Interval, Manifest, Output
from pems.modelfile.retuning import Correction
from pems.modelfile.tables import input_table, validation_table
from pems.settings.operation import columns_of
from sensor_eval import Submodel
from sensor_eval.known_days import verdicts_on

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

    _estimator_type = "regressor"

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
            self._familiar = self._read_familiarity()
            self.check_known_answers()
            if (known := manifest.sensors.get("known_days")) and verdicts_on(self.sensor_submodel, known) != known[
                "verdicts"
            ]:
                raise archive.Damaged("its sensor checks no longer give the known verdicts stored with them")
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

    def _read_familiarity(self) -> dict[str, Familiarity]:
        """A version 1 file has none, and its intervals do not widen."""
        stored = {name: self.arrays(f"familiar-{number}") for number, name in enumerate(self.targets)}
        familiar = {name: Familiarity(**own) for name, own in stored.items() if own}
        for own in familiar.values():
            own.widening(self.arrays("known")["features"])  # arrays of the wrong shape fail now, and not in service
        return familiar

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

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What training had to say about the data and the model."""
        return self.manifest.development.findings

    @property
    def validation(self) -> pd.DataFrame:
        """A row for each output, with its figures on the held-out period, in its own units.

        `bias` is measured less predicted, `constant_mae` is the error of always giving the earlier median, and
        `covered` is the share of rows inside the 90 % interval.
        """
        return validation_table(self.manifest)

    @cached_property
    def outputs(self) -> dict[str, Output]:
        """The targets, and then what is derived from them."""
        targets = self.manifest.targets
        outputs = {name: Output(t.units, t.pollutant, t.span, t.standard, t.decimals) for name, t in targets.items()}
        for name, own in self.manifest.derived.items():
            how = own.derivation
            diluent = how.diluent if how.diluent in targets else None
            outputs[name] = Output(own.units, how.gas, own.span, own.standard, own.decimals, diluent, how.source, how)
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
        return self._values(frame, self._layout.matrix(frame, self._layout.past(frame, times)))

    def steady_intervals(self, frame: Columns) -> dict[str, Floats]:
        """As `raw_values`, for each row on its own. The widest intervals show where the model is least sure."""
        return self._values(frame, self._layout.matrix(frame))

    def _values(self, frame: Columns, features: Floats) -> dict[str, Floats]:
        with np.errstate(all="ignore"):
            targets = {name: self._predict(name, features) for name in self._sessions}
            wider = {name: own.widening(features) for name, own in self._familiar.items()}
            for name in targets if self.manifest.retunings else ():
                wider[name] = wider.get(name, 1.0) * np.prod([own.widening for own in self._corrections(name)])
            values = {
                name: _with_interval(targets[name], own.interval, wider.get(name, 1.0), own.decimals)
                for name, own in self.manifest.targets.items()
            }
            for name, derived in self.manifest.derived.items():
                how = derived.derivation
                widening = wider.get(how.source, 1.0)
                values[name] = _with_interval(how.apply(targets, frame), derived.interval, widening, derived.decimals)
        return values

    def steady_values(self, frame: Columns, target: str) -> Floats:
        """One target's value for each row on its own, as if the unit had long been in that state."""
        return self._predict(target, self._layout.matrix(frame))

    def _corrections(self, target: str) -> list[Correction]:
        return [own.corrections[target] for own in self.manifest.retunings if target in own.corrections]

    def _predict(self, target: str, features: Floats) -> Floats:
        complete = np.isfinite(features).all(axis=1)
        values = np.full(len(features), np.nan)
        values[complete] = run_graph(self._sessions[target], features if complete.all() else features[complete])[:, 0]
        for correction in self._corrections(target):
            values = correction.apply(values, dict(zip(self.inputs, features.T, strict=False)))
        # Rounding hides the last bits, which can differ with the processor.
        return (np.maximum(values, 0) + 0.0).round(self.manifest.targets[target].decimals)

    def predict(self, X: Any, target: str | None = None) -> Floats:
        """Values for rows with no times, as scikit-learn's tools and SHAP expect.

        Each row is taken as steady, so a model with lags is less exact here than in `pems.predict`. There is no
        status and no bias factor: these values are not for reporting.

        Args:
            X: A table with the inputs and conditions by name, or an array with them in the order of
                `feature_names_in_`. They are in the units of the training data.
            target: One target or derived output. By default, every target.

        Returns:
            A value for each row, NaN where an input is missing; with several targets, a column for each.
        """
        if target is not None and target not in self.outputs:
            raise InputError(f"The model has no output {target!r}. {did_you_mean(target, self.outputs)}")
        values = self.steady_intervals(input_table(self.manifest, X))
        columns = [values[name][:, 0] for name in (self.targets if target is None else [target])]
        return columns[0] if len(columns) == 1 else np.column_stack(columns)

    __call__ = predict

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """R² of `predict(X)` against the readings `y`, as for any scikit-learn regressor."""
        from sklearn.metrics import r2_score

        return float(r2_score(y, self.predict(X), sample_weight=sample_weight))

    def fit(self, *_: Any, **__: Any) -> NoReturn:
        """Always refuses. scikit-learn's tools look for this method, even those that never call it."""
        raise InputError("A Model is frozen. Make another with pems.train, or use pems.Regressor in scikit-learn.")

    @cached_property
    def feature_names_in_(self) -> NDArray[np.object_]:
        """The columns that `predict` takes: the inputs, then the conditions."""
        return np.array([*self.inputs, *self.envelope.conditions], dtype=object)

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags, Tags, TargetTags

        return Tags("regressor", TargetTags(required=True), regressor_tags=RegressorTags())

    def save(self, path: PathLike) -> Path | None:
        """Write the model file. A different file at `path` is first copied beside it, and the copy returned."""
        if kept := write_keeping(path, self._content):
            warnings.warn(f"{path} held another model, which is kept as {kept}.", stacklevel=2)
        return kept

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._content,)

    def __repr__(self) -> str:
        targets = [
            f"{name} ({own.family}, held-out MAE {figure(own.validation.holdout.mae, 3)} {own.units})"
            for name, own in self.manifest.targets.items()
        ]
        warnings = sum(finding.severity != "note" for finding in self.findings)
        return (
            f"<Model of {some(targets, 3)} from {count(len(self.inputs), 'input')}, {count(warnings, 'warning')}, "
            f"sha256 {self.sha256[:12]}>"
        )

    def _repr_html_(self) -> str:
        title = f"Model of {', '.join(self.outputs)} from {some(list(self.inputs), 12)}"
        table = self.validation.to_html(float_format=lambda value: figure(value, 3), na_rep="–", border=0)
        warnings, notes = (
            "".join(f"<li>{escape(own.message)}</li>" for own in self.findings if (own.severity == "note") == noted)
            for noted in (False, True)
        )
        return (
            f"<div><p><b>{escape(title)}</b><br>sha256 {self.sha256[:12]}. On the held-out period:</p>{table}"
            + (f"<p><b>Warnings</b></p><ul>{warnings}</ul>" if warnings else "")
            + (f"<details><summary>Notes</summary><ul>{notes}</ul></details>" if notes else "")
            + "</div>"
        )


def _with_interval(value: Floats, interval: Interval, widening: Floats | float, decimals: int) -> Floats:
    half = (interval.base + interval.share * value) * widening
    values = np.array([value, np.maximum(value - half, 0), value + half]).round(decimals)
    values[:, ~np.isfinite(values[2])] = np.nan
    return values.T


def load_model(path: PathLike | Model) -> Model:
    """Open a model file. One that is damaged or edited is refused, and nothing in it is ever run as code.

    Args:
        path: The file that `pems train` or `Model.save` wrote. A model that is already open is returned as it is.

    Returns:
        The model, once it has given its known answers on this computer.
    """
    return path if isinstance(path, Model) else Model(read_bytes(path, archive.LARGEST), str(path))
