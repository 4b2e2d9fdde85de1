"""What the mailer and the webhook share: a thread that sleeps until there is something to send."""

import threading
from abc import ABC, abstractmethod
from contextvars import copy_context

TIMEOUT_SECONDS = 10


class Sender(ABC):
    """`failure` says why the last attempt failed, if it did."""

    def __init__(self, name: str) -> None:
        self._woken, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=copy_context().run, args=(self._run,), name=name, daemon=True)
        self.failure: str | None = None

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self.wake()
        if self._thread.is_alive():
            self._thread.join(TIMEOUT_SECONDS + 1)

    def wake(self) -> None:
        self._woken.set()

    def _sleep(self, seconds: float | None = None) -> None:
        """Until woken. A stop whose waking was cleared with the last round's must not be slept through."""
        if not self._stopping.is_set():
            self._woken.wait(seconds)

    @abstractmethod
    def _run(self) -> None: ...
