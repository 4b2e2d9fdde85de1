"""Simulated tests with a chosen date and verdict."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from certification import ps16
from certification.qa import Event

_LEVELS = {"certification": {"low": 40, "mid": 60, "high": 80}, "rata": {None: 60}, "raa": {None: 60}}
_SCATTER = np.array([0.3, -0.4, 0.1, 0.5, -0.2, -0.5, 0.2, 0.4, -0.3])


def runs_table(kind, day, passes=True, rm=None, reads_low=0.0):
    """The runs end by 20:00 of the day. A failing PEMS reads 40 % high."""
    count, rows = 3 if kind == "raa" else 9, []
    for level, centre in _LEVELS[kind].items():
        for n in range(count):
            start = datetime.fromisoformat(day) + timedelta(minutes=30 * len(rows) + 360)
            true = centre + 2 * _SCATTER[n - 2] if rm is None else rm[n]
            pems = true * (1 if passes else 1.4) + _SCATTER[n] - reads_low
            rows.append((len(rows) + 1, level, start, start + timedelta(minutes=30), true, pems))
    return pd.DataFrame(rows, columns=["run", "level", "start", "end", "rm", "pems"]).dropna(axis=1)


def runs_of(table):
    return [ps16.Run(**row | {"run": str(row["run"])}) for row in table.to_dict("records")]


def event_of(result, model="A"):
    return Event(kind=result.test, start=result.runs[0].start, end=result.runs[-1].end, model=model, result=result)


def held(kind, day, passes=True, model="A", rm=None, **options):
    rule = {"certification": ps16.certify, "rata": ps16.rata, "raa": ps16.raa}[kind]
    result = rule(runs_of(runs_table(kind, day, passes, rm)), ps16.Options(units="ppm", span=100, **options))
    assert result.verdict == ("pass" if passes else "fail")
    return event_of(result, model)


def change(kind, day, **details):
    time = datetime.fromisoformat(day)
    return Event(kind=kind, start=time, end=time, **details)
