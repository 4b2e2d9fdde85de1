"""Requests that wait for the disk together are recorded together, with one flush."""

import asyncio
import math
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import Any, NamedTuple

from pems.plant_db.entries import Sample
from pems.runtime.service import Service
from pems.runtime.web.units import unit_name

_MOST_TOGETHER = 2_000
_FEW, _QUICK_SECONDS = 20, 0.005


class _Request(NamedTuple):
    samples: Any
    outcome: Future[list[Sample]]

    @property
    def size(self) -> int:
        return len(self.samples) if isinstance(self.samples, list) else _MOST_TOGETHER + 1


class Grouper:
    """Each request gets the answer that it would have got alone."""

    def __init__(self, service: Service, *, on_loop: bool = True) -> None:
        self._service, self._on_loop = service, on_loop
        self._thread = ThreadPoolExecutor(1, "recorder", unit_name.set, (unit_name.get(),))
        self._waiting: deque[_Request] = deque()
        self._took = math.inf

    async def record(self, samples: Any) -> list[Sample]:
        self._waiting.append(request := _Request(samples, Future()))
        await asyncio.sleep(0)  # others that have arrived join in
        if not request.outcome.done() and not self._record_here(request):
            await asyncio.get_running_loop().run_in_executor(self._thread, self._record_until, request)
        return request.outcome.result()

    def _record_here(self, request: _Request) -> bool:
        """Waking a thread costs as much as a sample on a quick disk. Anything slow must stay off the event loop."""
        lock = self._service.ledger.lock
        if not self._on_loop or self._took > _QUICK_SECONDS or not lock.acquire(blocking=False):
            return False
        try:
            if few := sum(each.size for each in self._waiting) <= _FEW:
                self._record_until(request)
            return few
        finally:
            lock.release()

    def close(self) -> None:
        self._thread.shutdown()

    def _record_until(self, request: _Request) -> None:
        with self._service.ledger.lock:
            while not request.outcome.done():
                began = time.perf_counter()
                self._record_next()
                self._took = time.perf_counter() - began

    def _record_next(self) -> None:
        group = [self._waiting.popleft()]
        size = group[0].size
        while self._waiting and (size := size + self._waiting[0].size) <= _MOST_TOGETHER:
            group.append(self._waiting.popleft())
        if len(group) == 1 or not self._together(group):
            for each in group:
                try:
                    each.outcome.set_result(self._service.record(each.samples, "http"))
                except Exception as error:
                    each.outcome.set_exception(error)

    def _together(self, group: list[_Request]) -> bool:
        """If one request is refused nothing is recorded, and each is then tried alone."""
        try:
            results = iter(self._service.record([sample for each in group for sample in each.samples], "http"))
        except Exception:
            return False
        for each in group:
            each.outcome.set_result(list(islice(results, each.size)))
        return True
