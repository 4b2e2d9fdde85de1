"""The model as `mlflow.pyfunc` loads it: the model file itself and the one monitor. Nothing is pickled.

Logged models name this module, so it keeps its name.
"""

import re
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any

import pandas as pd

from pems.modelfile import Model, load_model
from pems.monitoring import predict
from pems.monitoring.sensors.daily_check import witnesses
from pems.settings import load_settings, updated

_GIVEN: ContextVar[Any] = ContextVar("the table that MLflow was given")
_TIME_COLUMNS = ("timestamp", "Timestamp", "TimeStamp", "datetime", "DateTime", "date", "Date", "time", "Time")


class MonitoredModel:
    def __init__(self, path: str, config: Mapping[str, Any]) -> None:
        self.model, self._config = load_model(path), config

    def predict(self, data: Any, params: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """The table that `pems predict` writes, with `timestamp` as a column so that a server sends it too."""
        config = self._config
        reading = {key: config.get(key) or None for key in ("interval", "start", "timezone")}
        settings = load_settings(config.get("settings") or None, data=reading)
        frame, certificates = _whole_table(data), config.get("certificates") or None
        bare = pd.api.types.is_integer_dtype(frame.index) and all(self._is_no_time(frame[name]) for name in frame)
        if bare and not settings.data.interval:
            settings = updated(settings, {"data": {"interval": self.model.manifest.development.interval}})
        values = predict(self.model, frame, settings, certificates=certificates).values
        return values.astype(dict.fromkeys(values.select_dtypes("category"), object)).reset_index()

    def _is_no_time(self, column: pd.Series) -> bool:
        """A time may come as a whole number, or as a count of seconds or days under a name that says so."""
        if column.name in self.model.required_columns:
            return True
        return pd.api.types.is_float_dtype(column) and not re.search("(?i)time|date", str(column.name))


def _whole_table(narrowed: Any) -> pd.DataFrame:
    data = _GIVEN.get(narrowed)
    one_row = isinstance(data, Mapping) and all(map(pd.api.types.is_scalar, data.values()))
    return pd.DataFrame([data] if one_row else data)


@cache
def _keep_whole_tables() -> None:
    """Wraps MLflow's public `predict`, so that these models see a table before it is cut down to their signature.

    The columns cut may be quality codes, under names without number, and without them a bad reading would be `ok`.
    MLflow has no setting for this but to log no signature, which some registries require. Other models are untouched.
    """
    from mlflow.pyfunc import PyFuncModel

    unwrapped = PyFuncModel.predict

    @wraps(unwrapped)
    def predict(self: PyFuncModel, data: Any, *more: Any, **named: Any) -> Any:
        if self.loader_module != __name__:
            return unwrapped(self, data, *more, **named)
        token = _GIVEN.set(data)
        try:
            return unwrapped(self, data, *more, **named)
        finally:
            _GIVEN.reset(token)

    PyFuncModel.predict = predict  # type: ignore[method-assign, unused-ignore]


def signature_of(model: Model, more: Sequence[str]) -> Any:
    """The columns that the monitor reads, with `more` as optional ones, and those that it gives.

    The inputs are of any type. As doubles, MLflow would refuse a whole table for a column of whole numbers or one
    "Bad Input", and as datetimes, for a time zone.
    """
    from mlflow.models import ModelSignature
    from mlflow.types import ColSpec, Schema
    from mlflow.types.schema import AnyType

    aliases, needed, helpful = model.manifest.data.aliases, model.required_columns, witnesses(model)
    headings = [aliases[name] for name in (*needed, *helpful) if name in aliases]
    read = dict.fromkeys([*needed, *headings, *helpful, *more, *_TIME_COLUMNS])
    inputs = [ColSpec(AnyType(), name, required=name in needed and name not in aliases) for name in read]
    row = pd.DataFrame(dict.fromkeys(needed, 0.0), pd.date_range("2000", periods=2, freq="h", name="timestamp"))
    given = predict(model, row).values.reset_index().dtypes
    kinds = {"f": "double", "M": "datetime", "b": "boolean"}
    outputs = [ColSpec(kinds.get(kind.kind, "string"), name) for name, kind in given.items()]
    return ModelSignature(Schema(inputs), Schema(outputs))


def _load_pyfunc(path: str, model_config: Mapping[str, Any] | None = None) -> MonitoredModel:
    _keep_whole_tables()
    return MonitoredModel(path, model_config or {})
