"""The database's digest of the QA history, so that its hours, its log and its exports need no other file.

The record `qa` has the history's entries in brief. The record `lapses` has what the service has not yet evaluated: by
output, the start, end and reason of each time without certification on a day that is still open.
"""

from collections.abc import Iterable
from typing import Any

from certification.ps16 import AuditResult
from certification.ps16.sound_runs import counts_as_failed
from certification.qa.events import NAMES
from pems.base import clock
from pems.base.figures import percent
from pems.plant_db.times import PlantClock
from pems.records.history import Entry, History


def digest_of(history: History, plant: PlantClock) -> list[dict[str, Any]]:
    withdrawn = history.withdrawn
    return [
        {
            "number": entry.number,
            "kind": entry.kind,
            "target": entry.target,
            "start": _micros(entry.start, plant),
            "end": _micros(entry.end, plant),
            "recorded": entry.recorded,
            "verdict": entry.test and entry.test.verdict,
            "failed": bool(entry.test and counts_as_failed(entry.test)),
            "text": described(entry),
            "note": entry.note,
            "withdrawn": (by := withdrawn.get(entry.number))
            and {"recorded": by.recorded, "text": by.note} | _author(by),
        }
        | _author(entry)
        for entry in history.entries
        if not entry.withdraws
    ]


def _author(entry: Entry) -> dict[str, Any]:
    return {"author": entry.author} if entry.author else {}


def outages_of(digest: Iterable[dict[str, Any]]) -> list[tuple[int, int]]:
    return [(entry["start"], entry["end"]) for entry in digest if entry["kind"] == "outage" and not entry["withdrawn"]]


def described(entry: Entry) -> str:
    name = NAMES.get(entry.kind, entry.kind)
    what = name[0].upper() + name[1:] + "".join(f" of {part}" for part in (entry.sensor or entry.target,) if part)
    if not (test := entry.test):
        return what
    if isinstance(test, AuditResult):
        figure = "" if test.raa is None else f", with a difference of {percent(test.raa, 1)}"
    else:
        ras = [
            level.ra for own in test.fuels.values() or [test] for level in own.levels.values() if level.ra is not None
        ]
        figure = f", with a relative accuracy of {'up to ' * (len(ras) > 1)}{percent(max(ras), 1)}" if ras else ""
    return f"{what} {({'pass': 'passed', 'fail': 'failed'}).get(test.verdict, 'was invalid')}{figure}"


def _micros(time: Any, plant: PlantClock) -> int:
    return int(clock.on_clock(time, plant.zone).value // 1000)
