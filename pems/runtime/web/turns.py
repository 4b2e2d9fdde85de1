"""Slow work for a request is done one piece at a time, so that it cannot crowd out recording."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from pems.base.errors import InputError

_MOST_WAITING = 8


class Busy(InputError):
    """The request may be made again a little later."""


class Turns:
    def __init__(self) -> None:
        self._working, self._waiting = threading.Lock(), threading.Semaphore(_MOST_WAITING)

    @contextmanager
    def taking_one(self) -> Iterator[None]:
        if not self._waiting.acquire(blocking=False):
            raise Busy("The service is busy with other requests like this one. Try again in a moment.")
        try:
            with self._working:
                yield
        finally:
            self._waiting.release()
