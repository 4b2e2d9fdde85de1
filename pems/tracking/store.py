"""Reaching an MLflow store: quietly, with no telemetry, and without waiting long for one that is down."""

import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pems.settings.model import Tracking

_SQLITE = "sqlite:///"
# MLflow reads these as it is imported. Whatever the user has set stands.
_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
}


def uri_of(tracking: Tracking) -> str:
    """The stated store, else the one that the program is using. A SQLite file's path may be given bare."""
    mlflow = sys.modules.get("mlflow")
    in_use = mlflow and (mlflow.active_run() or mlflow.is_tracking_uri_set()) and mlflow.get_tracking_uri()
    uri = str(tracking.uri or in_use or os.environ.get("MLFLOW_TRACKING_URI") or "mlflow.db")
    if uri.startswith(_SQLITE) or ("://" not in uri and uri.endswith((".db", ".sqlite"))):
        return _SQLITE + Path(uri.removeprefix(_SQLITE)).expanduser().resolve().as_posix()
    return uri


def active_run_id() -> str | None:
    """Of the run that the calling program started, in the store that `uri_of` gives when none is stated."""
    run = mlflow.active_run() if (mlflow := sys.modules.get("mlflow")) else None
    return run and run.info.run_id


def database_of(uri: str) -> Path | None:
    return Path(uri.removeprefix(_SQLITE)) if uri.startswith(_SQLITE) else None


def without_password(text: str) -> str:
    return re.sub(r"(?<=://)[^/\s]+@", "", text)


@contextmanager
def connected(uri: str) -> Iterator[Any]:
    """An `MlflowClient`. MLflow's own current URI is this one meanwhile, since its artifact stores read that."""
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    import mlflow

    if database := database_of(uri):
        database.parent.mkdir(parents=True, exist_ok=True)
        # MLflow would retry for minutes on a file that it cannot open.
        database.open("ab").close()
    before, stated = (
        mlflow.get_tracking_uri() if mlflow.is_tracking_uri_set() else None,
        os.environ.get("MLFLOW_TRACKING_URI"),
    )
    quiet = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        mlflow.set_tracking_uri(uri)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield mlflow.MlflowClient(uri, uri)
    finally:
        mlflow.set_tracking_uri(before)
        os.environ.pop("MLFLOW_TRACKING_URI", None)
        os.environ.update({"MLFLOW_TRACKING_URI": stated} if stated else {})
        logging.disable(quiet)
