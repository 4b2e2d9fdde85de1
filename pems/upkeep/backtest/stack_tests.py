"""Stack tests cut from a backtest's hours, with the plant's analyser as the reference and a clock hour as a run."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd

from certification import ps16
from certification.ps16.runs import LEVELS
from pems.base import clock
from pems.base.errors import InputError

TESTS = ("certification", "rata", "raa")
_AUDITS_TRIED = 60
_NOTE = "practice: the plant's analyser, not a reference method"


@dataclass(frozen=True)
class Audit:
    """An RAA (PS-16 9.3) on three kept hours in the middle of `period`, which `quarter` names. `raa` is in percent.

    `passing` is the share of such audits, tried all through the period, that pass. The verdict is `invalid` where
    there were no three hours to use, or the rule has no limit in the target's units.
    """

    quarter: str
    target: str
    verdict: str
    period: tuple[datetime, datetime]
    start: datetime | None = None
    end: datetime | None = None
    raa: float | None = None
    passing: float | None = None


def usable(hours: pd.DataFrame, target: str) -> pd.DataFrame:
    return hours[(hours["status"] == "ok") & (hours[f"{target}_steady"] == 1)]


def as_runs(hours: pd.DataFrame, target: str) -> list[ps16.Run]:
    rows = zip(hours.index, hours[f"{target}_measured"], hours[f"{target}_predicted"], hours["load"], strict=True)
    return [
        ps16.Run(
            run=str(number),
            start=clock.plain(start),
            end=clock.plain(start + clock.HOUR),
            rm=max(rm, 0),
            pems=pems,
            load=None if np.isnan(load) else load,
        )
        for number, (start, rm, pems, load) in enumerate(rows, start=1)
    ]


def three_levels(hours: pd.DataFrame, target: str, needed: int) -> dict[str, list[ps16.Run]]:
    """From three times `needed` hours or more: those of least load, of most, and of the rest those nearest midway."""
    loads = hours["load"].fillna(0).to_numpy()
    order = loads.argsort(kind="stable")
    low, rest, high = order[:needed], order[needed:-needed], order[-needed:]
    mid = rest[np.abs(loads[rest] - (loads[low].mean() + loads[high].mean()) / 2).argsort(kind="stable")[:needed]]
    return {
        level: [replace(run, level=level) for run in as_runs(hours.iloc[np.sort(rows)], target)]
        for level, rows in zip(LEVELS, (low, mid, high), strict=True)
    }


def audits(hours: pd.DataFrame, target: str, options: ps16.Options, every: timedelta | None) -> Iterator[Audit]:
    """One for each calendar quarter with operation, or else for each such stretch of time."""
    needed = options.rule.runs_needed("raa")
    for name, start, end in _periods(hours.index, every):
        if (during := hours[(hours.index >= start) & (hours.index < end)]).empty:
            continue
        own, period = usable(during, target), (clock.plain(start), clock.plain(end))
        if (last := len(own) - needed) < 0:
            yield Audit(name, target, "invalid", period)
            continue
        tried = np.unique(np.linspace(0, last, _AUDITS_TRIED).astype(int))
        results = [ps16.raa(as_runs(own.iloc[first : first + needed], target), options) for first in tried]
        middle = results[len(results) // 2]
        passing = None if middle.verdict == "invalid" else float(np.mean([r.verdict == "pass" for r in results]))
        runs = middle.runs
        yield Audit(name, target, middle.verdict, period, runs[0].start, runs[-1].end, middle.raa, passing)


def _periods(index: pd.DatetimeIndex, every: timedelta | None) -> Iterator[tuple[str, pd.Timestamp, pd.Timestamp]]:
    first, stop = index[0], index[-1] + clock.HOUR
    if every:
        later = clock.hours(pd.date_range(first, index[-1], freq=every))
    else:
        later = pd.date_range(first.normalize(), index[-1], freq="QS")
    for start, end in pairwise([first, *later[later > first], stop]):
        yield f"from {start.date()}" if every else f"{start.year} Q{start.quarter}", start, end


def check_test(test: str) -> None:
    if test not in TESTS:
        raise InputError(f"There is no test {test!r}. Give {', '.join(TESTS[:-1])} or {TESTS[-1]}.")


def practice_runs(hours: pd.DataFrame, target: str, options: ps16.Options, test: str) -> pd.DataFrame:
    """From the first hours that serve. A certification test takes in more of them until its levels differ."""
    check_test(test)
    own, levelled = usable(hours, target), test == "certification"
    needed = options.rule.runs_needed(options.purpose if levelled else test)
    if len(own) < (least := needed * (len(LEVELS) if levelled else 1)):
        raise InputError(
            f"These runs need {least} valid, steady hours with readings of {target}, and the period replayed has "
            f"{len(own)}. Give a longer one."
        )
    runs = as_runs(own.iloc[:needed], target)
    for length in (least * 2**doublings for doublings in range(1, 6)) if levelled else ():
        levels = three_levels(own.iloc[:length], target, needed).values()
        runs = sorted((run for level in levels for run in level), key=lambda run: run.start)
        if ps16.certify(runs, options).verdict != "invalid":
            break
    rows = [(number, r.level, r.start, r.end, r.load, r.rm, r.pems, _NOTE) for number, r in enumerate(runs, start=1)]
    values = [f"{role} ({options.units})" for role in ("rm", "pems")]
    table = pd.DataFrame(rows, columns=["run", "level", "start", "end", "load", *values, "note"])
    return table.dropna(axis=1, how="all")
