"""The model as `mlflow.pyfunc` loads it: the model file itself and the one monitor. Nothing is pickled.

Logged models name this module, so it keeps its name.
"""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pems.modelfile import load_model
from pems.monitoring import predict
from pems.settings import load_settings, updated


class MonitoredModel:
    def __init__(self, path: str, config: Mapping[str, Any]) -> None:
        self.model, self._config = load_model(path), config

    def predict(self, data: Any, params: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """The table that `pems predict` writes, with `timestamp` as a column so that a server sends it too."""
        config = self._config
        reading = {key: config.get(key) or None for key in ("interval", "start", "timezone")}
        settings = load_settings(config.get("settings") or None, data=reading)
        frame, certificates = pd.DataFrame(data), config.get("certificates") or None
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


def _load_pyfunc(path: str, model_config: Mapping[str, Any] | None = None) -> MonitoredModel:
    return MonitoredModel(path, model_config or {})
