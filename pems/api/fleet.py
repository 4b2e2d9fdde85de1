"""`train_fleet`: many units at once, on this machine or a Dask cluster. One unit's failure stops no other."""

import glob
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from certification import Finding
from pems.base import progress
from pems.base.errors import InputError
from pems.base.files import PathLike, check_output
from pems.base.results import Shown
from pems.reports.saving import PAGE_SUFFIXES
from pems.settings import Settings, load_settings, updated
from pems.settings.model import Tracking
from pems.tracking import track

_CONNECT_SECONDS = 15


@dataclass(frozen=True)
class UnitResult(Shown):
    """`problems` says why a unit failed, and is empty if it trained. `errors` has each target's held-out error."""

    config: Path
    out: Path | None = None
    sha256: str | None = None
    families: dict[str, str] | None = None
    errors: dict[str, float] | None = None
    model_uri: str | None = None
    findings: tuple[Finding, ...] = ()
    problems: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Job:
    config: Path
    settings: Settings
    data: list[Path]
    out: Path
    reports: list[Path]


def train_fleet(
    configs: Iterable[PathLike],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    tracking: Mapping[str, object] | None = None,
) -> list[UnitResult]:
    """Train many units, each from the files that its `[training]` table names. One that fails stops no other.

    Each model is the one that `pems train --config` gives. A model that it replaces is kept beside it, and a finding
    says where. The calling process does all the tracking, so a SQLite store is safe. A nameless unit whose model is
    `unit.pems` is registered by its folder's name.

    Args:
        configs: The path of each unit's `unit.toml`.
        jobs: How many units train at a time; by default one for each core.
        scheduler: The address of a Dask scheduler, to train on its workers. They need this package and the same
            paths. The call waits for the first worker.
        tracking: Keys to lay over each unit's `[tracking]` table, such as `{"enabled": True}`.

    Returns:
        A result for each unit, in order. Its `problems` say why it failed, and are empty if it trained.
    """
    paths = list(dict.fromkeys(Path(config).resolve() for config in configs))
    if not paths:
        raise InputError("No unit is given. Name one or more unit.toml files.")
    results, planned = {}, []
    for path in paths:
        try:
            planned.append(_plan(path, tracking or {}))
        except InputError as error:
            results[path] = UnitResult(path, problems=error.problems)
    written = Counter(file for job in planned for file in (job.out, *job.reports))
    for job in planned:
        if shared := [file for file in (job.out, *job.reports) if written[file] > 1]:
            results[job.config] = UnitResult(job.config, problems=(f"{shared[0]} would be written twice. Rename one.",))
    waiting = {job.config: job for job in planned if job.config not in results}
    progress.report("Training the fleet", 0)
    for result in _on_cluster(waiting, scheduler) if scheduler else _on_this_machine(waiting, jobs):
        results[result.config] = _tracked(result, waiting[result.config])
        progress.report("Training the fleet", len(results) / len(paths))
    return [results[path] for path in paths]


def data_files(settings: Settings) -> list[Path]:
    """The files that [training] names, with each wildcard's matches in order of name."""
    files = []
    for path in settings.training.data:
        matches = [] if path.exists() else sorted(glob.glob(str(path)))  # noqa: PTH207
        files += [Path(match) for match in matches] or [path]
    return files


def _plan(config: Path, tracking: Mapping[str, object]) -> _Job:
    settings = updated(load_settings(config), {"tracking": tracking})
    if not (data := data_files(settings)):
        raise InputError(f'{config} names no data. Add a [training] table with data = ["its files"].')
    out, reports = settings.training.out or config.with_suffix(".pems"), settings.training.report
    check_output(out, (), [config, *data])
    for report in reports:
        check_output(report, PAGE_SUFFIXES, [config, *data])
    return _Job(config, settings, data, out.resolve(), [report.resolve() for report in reports])


def _train_one(job: _Job) -> UnitResult:
    from pems.api.training import train_to_files

    try:
        # Tracking is left to the calling process: a SQLite store takes one writer at a time.
        done = train_to_files(job.data, job.settings.model_copy(update={"tracking": Tracking()}), job.out, job.reports)
    except InputError as error:
        return UnitResult(job.config, problems=error.problems)
    except Exception as error:  # whatever it is, the other units go on
        return _stopped(job, error)
    targets = done.model.manifest.targets.items()
    families, errors = {name: t.family for name, t in targets}, {name: t.validation.holdout.mae for name, t in targets}
    return UnitResult(job.config, job.out, done.model.sha256, families, errors, findings=done.findings)


def _stopped(job: _Job, error: BaseException) -> UnitResult:
    return UnitResult(
        job.config, problems=(f"Training stopped ({error!r:.300}). Try this unit alone with pems train.",)
    )


def _tracked(result: UnitResult, job: _Job) -> UnitResult:
    if result.problems or not job.settings.tracking.wanted:
        return result
    name = job.config.parent.name if job.out.stem == "unit" else job.out.stem
    try:
        tracked = track(job.out, job.settings, name=name)
    except InputError as error:  # a worker wrote the model where this machine cannot see it
        return replace(result, findings=(*result.findings, Finding("tracking_failed", str(error))))
    return replace(result, model_uri=tracked.model_uri, findings=(*result.findings, *tracked.findings))


def _on_this_machine(waiting: Mapping[Path, _Job], jobs: int | None) -> Iterator[UnitResult]:
    """A process that dies, as for want of memory, takes joblib's pool with it; the rest are then tried singly."""
    from concurrent.futures import BrokenExecutor

    from joblib import Parallel, cpu_count, delayed

    left = dict(waiting)
    try:
        parallel = Parallel(max(1, min(jobs or cpu_count(), len(left))), return_as="generator_unordered", batch_size=1)
        for result in parallel(map(delayed(_train_one), waiting.values())):
            del left[result.config]
            yield result
    except BrokenExecutor:
        for job in left.values():
            try:
                yield Parallel(2)([delayed(_train_one)(job)])[0]
            except BrokenExecutor as error:
                yield _stopped(job, error)


def _on_cluster(waiting: Mapping[Path, _Job], scheduler: str) -> Iterator[UnitResult]:
    """Dask blames every unit on a worker that died. Those are then tried singly, so that the culprit fails alone."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install '.[fleet]'") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler} ({error}). Check the address.") from None
    with client:
        if waiting and not client.nthreads():
            progress.report("Waiting for a Dask worker")
        futures = {client.submit(_train_one, job, pure=False): job for job in waiting.values()}
        blamed = []
        for future in as_completed(futures, loop=client.loop):
            job = futures.pop(future)
            try:
                yield future.result()
            except KilledWorker:
                blamed.append(job)
            except Exception as error:  # the worker cannot import this package
                yield _stopped(job, error)
            # Or Dask would train it again whenever the worker that holds its result dies.
            future.release()
        for job in blamed:
            try:
                yield client.submit(_train_one, job, pure=False).result()
            except Exception as error:
                yield _stopped(job, error)
