"""What the reader gives back."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

import pandas as pd

from certification import Finding
from pems.base.results import Shown


@dataclass(frozen=True)
class Source:
    """How one file, or one sheet of it, was read."""

    name: str
    path: str | None
    rows: int
    start: datetime
    end: datetime
    timed: bool
    how: dict[str, str]


@dataclass(frozen=True)
class Data(Shown):
    """Plant data in time order. `frame` is indexed by `timestamp`, on the plant clock.

    `interval` is the usual step between rows, `units` holds what the files state, and `bad` counts the
    readings that became missing values, by column and kind.
    """

    frame: pd.DataFrame
    interval: timedelta | None
    units: dict[str, str] = field(default_factory=dict)
    bad: dict[str, dict[str, int]] = field(default_factory=dict)
    sources: tuple[Source, ...] = ()
    findings: tuple[Finding, ...] = ()
