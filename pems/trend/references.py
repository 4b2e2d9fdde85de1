"""The reference values in a QA history, each beside the value that the PEMS gave."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from certification.ps16 import Options, Run
from certification.ps16.runs import counted
from certification.qa import credit
from pems.base.arrays import Floats
from pems.records.history import Entry

_DAY = timedelta(days=1)
# A value under this share of the usual one says little in relative terms.
_NEAR_ZERO = 0.05


def options_of(entry: Entry) -> Options | None:
    """None for an entry with no reference values."""
    measured = entry.test or entry.readings
    return measured.options if measured else None


def runs_of(entry: Entry) -> list[Run]:
    """The runs that show the PEMS's error. A test that is invalid for too few of them still has those."""
    measured = entry.test or entry.readings
    return [run for run in counted(measured.runs) if not run.unusable] if measured else []


def in_units(entries: Iterable[Entry], options: Options) -> list[Entry]:
    """The entries with reference values that can be compared with a test under these options, in time order."""
    alike = (e for e in entries if (own := options_of(e)) and credit.same_units(own, options) and runs_of(e))
    return sorted(alike, key=lambda entry: wall(entry.end))


def distinct_runs(entries: Sequence[Entry], options: Options) -> list[tuple[Entry, Run]]:
    """In time order, and in the units of these options. Runs that were recorded twice count as last recorded."""
    recorded = sorted(entries, key=lambda entry: entry.number)
    runs = {(wall(run.start), wall(run.end)): (entry, run) for entry in recorded for run in runs_of(entry)}
    return [(entry, _converted(run, options_of(entry), options)) for entry, run in map(runs.__getitem__, sorted(runs))]


def _converted(run: Run, stated: Options | None, wanted: Options) -> Run:
    if not (stated and stated.one_ppm and wanted.one_ppm) or stated.one_ppm == wanted.one_ppm:
        return run
    factor = wanted.one_ppm / stated.one_ppm
    return replace(run, rm=(run.rm or 0) * factor, pems=(run.pems or 0) * factor)


def changes_in(entries: Iterable[Entry]) -> Iterator[datetime]:
    """When something was done that may have moved the error."""
    return (entry.start for entry in entries if entry.kind in ("process_change", "sensor_replacement"))


def wall(time: datetime) -> datetime:
    """A history may mix times with a zone and without, and an hour either way is nothing to a trend."""
    return time.replace(tzinfo=None)


def days_since(origin: datetime, times: Iterable[datetime]) -> Floats:
    return np.array([(wall(time) - wall(origin)) / _DAY for time in times], dtype=float)


def errors_of(values: Floats, references: Floats) -> Floats:
    """ln(PEMS / reference)."""
    least = _NEAR_ZERO * float(np.abs([values, references]).mean()) or 1.0
    return np.asarray(np.log(np.maximum(values, least) / np.maximum(references, least)))
