"""What the benchmarks share. Every figure is a ratio to a baseline measured in the same run."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import psutil

PEMS = (sys.executable, "-m", "pems")


def reference_data() -> Path:
    folder = Path(os.environ.get("PEMS_REFERENCE_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        sys.exit(f"The public reference data are not in {folder}; set PEMS_REFERENCE_DATA.")
    return folder.resolve()


def best_seconds(*jobs: Callable[[], object], repeats: int = 3) -> list[float]:
    """Each job's shortest time. The jobs take turns, so that a busy spell slows them alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(repeats):
        for number, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            best[number] = min(best[number], time.perf_counter() - start)
    return best


def process(*command: object) -> Callable[[], object]:
    """A job that runs a fresh process."""
    return lambda: subprocess.run([str(part) for part in command], check=True, stdout=subprocess.DEVNULL)


def peak_memory(command: Sequence[object]) -> int:
    """The most resident memory, in bytes, that a fresh process was seen to hold."""
    running, peak = psutil.Popen([str(part) for part in command], stdout=subprocess.DEVNULL), 0
    while running.poll() is None:
        try:
            peak = max(peak, running.memory_info().rss)
        except psutil.Error:
            break
        time.sleep(0.005)
    if running.wait():
        raise RuntimeError(f"{command} failed")
    return peak


def show(name: str, measured: float, *, at_most: float | None = None, at_least: float | None = None) -> None:
    target = ""
    if at_most is not None or at_least is not None:
        met = (at_most is None or measured <= at_most) and (at_least is None or measured >= at_least)
        ends = [f"{word} {end:g}" for word, end in (("at least", at_least), ("at most", at_most)) if end is not None]
        target = f"  target {' and '.join(ends)}: {'met' if met else 'MISSED'}"
    print(f"{name:<68}{measured:>10.4g}{target}", flush=True)
