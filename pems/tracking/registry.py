"""`track`. It never raises because of the store: what goes wrong there is a finding."""

import re
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from certification import Finding
from pems.base import clock, progress
from pems.base.files import PathLike
from pems.base.json_values import to_json
from pems.base.results import Shown
from pems.reports.site import site_name
from pems.settings import Settings
from pems.settings.model import Tracking
from pems.tracking.store import active_run_id, connected, database_of, uri_of, without_password

if TYPE_CHECKING:
    from pems.modelfile import Model

_HASH = "pems.sha256"
# Others may hold passwords and paths, and none of them shapes the model.
_LOGGED_TABLES = {
    "roles",
    "site",
    "data",
    "operation",
    "targets",
    "model",
    "envelope",
    "screening",
    "derived",
    "sensors",
}
_MOST_PARAMETERS = 300
_ARTIFACTS = ("model", "report.html", "settings.json", "validation.json", "data.json")


@dataclass(frozen=True)
class Tracked(Shown):
    """`model_uri` is what `mlflow.pyfunc.load_model` takes. It and `run_id` are None if logging failed."""

    uri: str
    run_id: str | None
    model_uri: str | None
    findings: tuple[Finding, ...] = ()


def track(model: "Model | PathLike", settings: Settings | None = None, *, name: str | None = None) -> Tracked:
    """Log a model to MLflow with its settings, data hashes, validation and report, and register it.

    Inside `mlflow.start_run()` it logs to that run and leaves it open. If the run already holds a model or other
    values of the same parameters, it logs to a child run. A model is registered only once under one name.

    Args:
        model: The model, or its file.
        settings: The unit's settings. `[tracking]` names the store; otherwise it is the one that MLflow is using, or
            `mlflow.db` in the current folder.
        name: The name to register it as, if neither `[tracking] name` nor the model's facility and unit gives one.

    Returns:
        The store, the run and the registered model's URI. A store that fails gives a finding, and no error.
    """
    from pems.modelfile import load_model

    model, settings = load_model(model), settings or Settings()
    uri, active, findings = uri_of(settings.tracking), active_run_id(), []
    if active and uri != uri_of(Tracking()):
        message = f"The active run is in another store, so the model has a run of its own in {without_password(uri)}."
        active, findings = None, [Finding("active_run_elsewhere", message, severity="note")]
    name = safe_name(settings.tracking.name or site_name(model.manifest.site).replace(", ", "-") or name or "pems")
    progress.report("Logging to MLflow")
    try:
        with connected(uri) as client:
            entry = next((found for found in versions_of(client, model.sha256) if found.name == name), None)
            run_id = entry and entry.run_id
            if active or not entry:
                with _run_for(client, uri, model, settings, name, active) as run:
                    _log(client, run, model, settings)
                    run_id, entry = run.info.run_id, entry or _register(client, run, model, name)
    except Exception as error:  # MLflow passes on the errors of every library under it
        remedy = "The model itself is sound; call pems.track, or train it again with --track, to log it later."
        return Tracked(without_password(uri), None, None, (failure("The model was not logged to", uri, error, remedy),))
    return Tracked(without_password(uri), run_id, f"models:/{name}/{entry.version}", tuple(findings))


def versions_of(client: Any, sha256: str) -> list[Any]:
    return list(client.search_model_versions(f"tags.`{_HASH}` = '{sha256}'"))


@contextmanager
def _run_for(client: Any, uri: str, model: "Model", settings: Settings, name: str, active: str | None) -> Iterator[Any]:
    """The caller's run if it has room, and else a new one, which is ended here."""
    parent = client.get_run(active) if active else None
    if parent and _has_room(client, parent, model, settings):
        yield parent
        return
    experiment = parent.info.experiment_id if parent else _experiment(client, uri, settings)
    run = client.create_run(experiment, tags={"mlflow.parentRunId": active} if active else {}, run_name=name)
    try:
        yield run
    except BaseException:
        with suppress(Exception):
            client.set_terminated(run.info.run_id, "FAILED")
        raise
    client.set_terminated(run.info.run_id)


def _has_room(client: Any, run: Any, model: "Model", settings: Settings) -> bool:
    """MLflow refuses to change a parameter, and would overwrite an artifact without a word."""
    if any(run.data.params.get(key, value) != value for key, value in _parameters(model, settings).items()):
        return False
    if _HASH in run.data.tags:
        return bool(run.data.tags[_HASH] == model.sha256)
    return not any(file.path in _ARTIFACTS for file in client.list_artifacts(run.info.run_id))


def _stated(settings: Settings) -> dict[str, Any]:
    return settings.model_dump(mode="json", include=_LOGGED_TABLES, exclude_defaults=True)


def _parameters(model: "Model", settings: Settings) -> dict[str, str]:
    return dict(list(_flat(_stated(settings)))[:_MOST_PARAMETERS]) | dict(_flat(_facts(model)))


def _log(client: Any, run: Any, model: "Model", settings: Settings) -> None:
    from mlflow.entities import Metric, Param, RunTag

    now = int(time.time() * 1000)
    client.log_batch(
        run.info.run_id,
        [Metric(safe_name(key), value, now, 0) for key, value in _metrics(model)],
        [Param(key, value) for key, value in _parameters(model, settings).items()],
        [RunTag(_HASH, model.sha256)],
    )
    with tempfile.TemporaryDirectory() as folder:
        _write_artifacts(Path(folder), model, settings)
        client.log_artifacts(run.info.run_id, str(Path(folder, "artifacts")))


def _register(client: Any, run: Any, model: "Model", name: str) -> Any:
    from mlflow.exceptions import MlflowException

    with suppress(MlflowException):  # it is there already, or the next call will fail too
        client.create_registered_model(name)
    tags = {_HASH: model.sha256, "pems.verdict": "untested"}
    return client.create_model_version(name, f"{run.info.artifact_uri}/model", run.info.run_id, tags)


def _experiment(client: Any, uri: str, settings: Settings) -> str:
    if found := client.get_experiment_by_name(settings.tracking.experiment):
        return str(found.experiment_id)
    # Beside the database, not in whichever folder the command ran.
    artifacts = (database.parent / "mlartifacts").as_uri() if (database := database_of(uri)) else None
    return str(client.create_experiment(settings.tracking.experiment, artifacts))


def _write_artifacts(scratch: Path, model: "Model", settings: Settings) -> None:
    import mlflow.pyfunc

    from pems.reports import write_report
    from pems.tracking.flavor import signature_of

    stated = _stated(settings)
    folder = scratch / "artifacts"
    model.save(scratch / "unit.pems")
    mlflow.pyfunc.save_model(
        folder / "model",
        loader_module="pems.tracking.flavor",
        data_path=str(scratch / "unit.pems"),
        signature=signature_of(model, settings.data.time_column),
        pip_requirements=[f"pems-toolkit=={version('pems-toolkit')}"],
        # MLflow lets a caller set only the keys that are here.
        model_config={"certificates": [], "settings": "", "interval": "", "start": "", "timezone": ""},
    )
    write_report(model, folder / "report.html")
    validation = {name: target.validation for name, target in model.manifest.targets.items()}
    for name, content in (("settings", stated), ("validation", validation), ("data", model.manifest.development.files)):
        (folder / f"{name}.json").write_text(to_json(content), "utf-8")


def _facts(model: "Model") -> dict[str, Any]:
    development = model.manifest.development
    return {
        "inputs": ", ".join(model.inputs),
        "seed": model.manifest.seed,
        "family": {name: target.family for name, target in model.manifest.targets.items()},
        "period": f"{clock.show(development.start)} to {clock.show(development.end)}",
        "data_sha256": {f"{n}.{file.name}": file.sha256 for n, file in enumerate(development.files[:50], start=1)},
    }


def _metrics(model: "Model") -> Iterator[tuple[str, float]]:
    yield "expected_outside_envelope", model.manifest.development.outlook.expected
    for name, target in model.manifest.targets.items():
        held, covered = target.validation.holdout, target.validation.holdout_covered
        figures = {"mae": held.mae, "rmse": held.rmse, "bias": held.bias, "r": held.r, "covered": covered}
        yield from ((f"{name}.holdout_{key}", value) for key, value in figures.items() if value is not None)
        yield from ((f"{name}.candidate_mae.{key}", value) for key, value in target.validation.candidates.items())


def _flat(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None:
            yield safe_name(prefix + key), str(value)[:6_000]


def safe_name(name: str) -> str:
    """Within the characters and the length that MLflow allows in a key or a model's name."""
    return re.sub(r"[^\w.\- ]|^\.", "_", name)[:200]


def failure(what: str, uri: str, error: Exception, remedy: str) -> Finding:
    cause = without_password(" ".join(str(error).split()))[:300] or type(error).__name__
    return Finding("tracking_failed", f"{what} MLflow at {without_password(uri)} ({cause}). {remedy}")
