"""Long work reports its progress here; the command line shows it when it has a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str | None, float | None], None]
_listener: ContextVar[Listener | None] = ContextVar("progress_listener", default=None)


def report(activity: str | None, fraction: float | None = None) -> None:
    """None says that the long work is over, though the command goes on."""
    if listener := _listener.get():
        listener(activity, fraction)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
