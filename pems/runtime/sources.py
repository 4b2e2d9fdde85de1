"""The files that the service runs from, and noticing that they have changed."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from pems.base.files import PathLike
from pems.modelfile import Model
from pems.monitoring import Monitor
from pems.records.certificate import Certificate
from pems.settings import Settings


@dataclass(frozen=True)
class Sources:
    """`reread` gives the settings afresh from the file `config`."""

    model: Model | PathLike
    certificates: tuple[Certificate | PathLike, ...]
    settings: Settings
    config: PathLike | None = None
    reread: Callable[[], Settings] | None = None

    def monitor(self) -> Monitor:
        return Monitor(self.model, [*self.certificates, *self.settings.service.certificates], self.settings)

    def state(self) -> list[object]:
        """It differs once any of the files does."""
        named = (self.model, *self.certificates, *self.settings.service.certificates, self.config)
        return file_states((*named, self.settings.qa.history))


def file_states(paths: Iterable[object]) -> list[object]:
    return [_state(path) for path in paths if isinstance(path, str | os.PathLike)]


def _state(path: PathLike) -> object:
    try:
        found = Path(path).stat()
    except OSError:
        return None
    return found.st_mtime_ns, found.st_size, found.st_ino
