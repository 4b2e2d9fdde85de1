"""The rows of a test's data sheet, and the rules of procedure that several specifications share."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from itertools import pairwise
from typing import Annotated, TypeVar

from certification.cems.results import Failure, Parts, broken, no_less_than, no_more_than, requirement, result_of
from certification.comparing import above, at_most
from certification.findings import Finding


@dataclass(frozen=True)
class Bounds:
    """The values that a number can have at all. `words` say so to the user."""

    words: str
    allows: Callable[[float], bool]


Positive = Annotated[float, Bounds("a number above zero", lambda value: value >= 1e-12)]
NotNegative = Annotated[float, Bounds("a number of zero or more", lambda value: value >= 0)]
Kelvin = Annotated[float, Bounds("a temperature in kelvins, from 230 to 2,000", lambda value: 230 <= value <= 2000)]
Opacity = Annotated[float, Bounds("an opacity in percent, from 0 to under 100", lambda value: 0 <= value < 100)]
OpacityLimit = Annotated[float, Bounds("an opacity in percent, from 1 to 100", lambda value: 1 <= value <= 100)]
# The metadata of a row's field that is worked out, and is no column of the file.
DERIVED = {"derived": True}
# Values this close are one standard, written with another rounding or correction.
SAME_STANDARD = 0.02
# Ours: the runs of one audit lie within this time.
ONE_AUDIT = timedelta(days=31)


@dataclass(frozen=True, kw_only=True)
class Row:
    """Each other field is a column, which is optional if it has a default. `row` is its number in the file."""

    row: int = 0


@dataclass(frozen=True, kw_only=True)
class Timed(Row):
    time: datetime


@dataclass(frozen=True, kw_only=True)
class Run(Row):
    """One reference method run. The tester rejects runs, never the program; a rejected run needs no values."""

    run: str | None = None
    start: datetime | None = None
    end: datetime | None = None
    response: float | None
    rm: float | None
    used: bool = True
    note: str | None = None


@dataclass(frozen=True, kw_only=True)
class DriftReadings(Timed):
    """One day's check values, and the responses to them before any adjustment."""

    zero_value: float
    zero_response: float
    upscale_value: Positive
    upscale_response: float


@dataclass(frozen=True, kw_only=True)
class Timing(Row):
    """One upscale and one downscale response time, in seconds."""

    upscale: Positive
    downscale: Positive


R = TypeVar("R", bound=Row)
T = TypeVar("T", bound=Timed)
K = TypeVar("K", bound=Hashable)


def grouped(rows: Iterable[R], key: Callable[[R], K]) -> dict[K, list[R]]:
    groups: dict[K, list[R]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def by_standard(rows: Iterable[R], value: Callable[[R], float], within: float = SAME_STANDARD) -> list[list[R]]:
    """The rows of each reference standard, from the least value up. Errors on unlike standards must not be pooled."""
    groups: list[list[R]] = []
    for row in sorted(rows, key=value):
        if groups and at_most(value(row) - value(groups[-1][0]), abs(value(row)) * within):
            groups[-1].append(row)
        else:
            groups.append([row])
    return groups


def one_standard(groups: Sequence[Sequence[Row]], what: str, clause: str) -> Parts:
    if len(groups) > 1:
        rows = sorted((row for group in groups for row in group), key=lambda row: row.row)
        message = f"{at(rows)}: {len(groups)} different values are given for {what}. Repeat it with one and the same."
        yield broken("standards_mixed", message, clause)


def scattered(rows: Sequence[R], error: Callable[[R], float], limit: float, clause: str) -> Parts:
    """For a mean that passes: the rule averages signed errors, so large ones can cancel."""
    if wide := [row for row in rows if above(abs(error(row)), limit)]:
        message = f"{at(wide)}: beyond the limit, though the average is within it."
        yield Finding("measurement_beyond_limit", message, clause)


def standard_in_scale(
    standard: float, highest: float, most: float, clause: str, passes_with: Callable[[float], bool] | None = None
) -> Parts:
    """A limit stated in other units than the data would make any error look small.

    The doubt is ours, so it only warns if the test `passes_with` a limit in the middle of its own data too.
    """
    if not above(standard, abs(highest) * most):
        return
    message = f"The emission limit, {standard:g}, is more than {most:g} times what the test covers ({highest:.4g}). "
    if passes_with and highest > 0 and passes_with(highest / 2):
        yield Finding("standard_out_of_scale", f"{message}Check its units. The result does not rest on it.", clause)
    else:
        message += (
            "Give it in the units of the measurements. If the source is truly that clean, say so with a larger "
            "--limit standard_multiple=N."
        )
        yield broken("standard_out_of_scale", message, clause)


def in_time_order(rows: Sequence[T]) -> list[T]:
    """Rows of one time keep the order in which they happened, also where the file lists the newest first."""
    newest_first = all(a.time >= b.time for a, b in pairwise(rows)) and rows and rows[0].time > rows[-1].time
    return sorted(reversed(rows) if newest_first else rows, key=lambda row: row.time)


def listed(items: Sequence[object], most: int = 8) -> str:
    return ", ".join(map(str, items[:most])) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def at(rows: Iterable[Row]) -> str:
    """Where in the file, to begin a sentence."""
    numbers = [row.row for row in rows]
    return f"Row{'s' * (len(numbers) > 1)} {listed(numbers)}"


def pairs(runs: Iterable[Run]) -> tuple[list[float], list[float]]:
    """The monitor's responses and the reference method's values, of the runs that are used."""
    used = [(run.response, run.rm) for run in runs if run.used and run.response is not None and run.rm is not None]
    return [response for response, _ in used], [rm for _, rm in used]


def shown(run: Run) -> dict[str, object]:
    """The cells that begin a run's line in a table of results."""
    return {"run": run.run or f"row {run.row}", "used": run.used, "response": run.response, "rm": run.rm}


def enough_runs(runs: Sequence[Run], least: float, most_rejected: float, clause: str) -> Parts:
    yield requirement("Runs used", clause, no_less_than(len(pairs(runs)[0]), least))
    yield requirement("Runs rejected", clause, no_more_than(sum(not run.used for run in runs), most_rejected))
    yield from separate_runs(runs, clause)
    alike = grouped((run for run in runs if run.used), lambda run: (run.response, run.rm))
    if copies := [run for same in alike.values() for run in same[1:]]:
        message = f"{at(copies)}: both values are those of an earlier run. Check that no run was entered twice."
        yield Finding("runs_identical", message, clause)


def despite_rejections(
    runs: Sequence[Run], most_rejected: float, error: Callable[[Run], float], judge: Callable[[Sequence[Run]], Parts]
) -> Parts:
    """Rejecting too many runs hides no failure: the test is judged again with only the worst of them left out."""
    rejected = sorted((run for run in runs if not run.used and None not in (run.response, run.rm)), key=error)
    if restored := rejected[: max(len(rejected) - int(most_rejected), 0)]:
        again = [*(run for run in runs if run.used), *(replace(run, used=True) for run in restored)]
        yield from [Failure()] * result_of(judge(again)).failed


def made_together(runs: Sequence[Run], clause: str) -> Parts:
    if (times := run_times(runs)) and times[-1] - times[0] > ONE_AUDIT:
        message = f"The runs date from {times[0].date()} to {times[-1].date()}. Check that they are one test."
        yield Finding("test_drawn_out", message, clause)


def separate_runs(runs: Sequence[Run], clause: str) -> Parts:
    """A run counts once: no two share a name or overlap in time."""
    used = [run for run in runs if run.used]
    for name, times in Counter(run.run for run in used if run.run).items():
        if times > 1:
            where = at(run for run in used if run.run == name)
            yield broken("run_repeated", f"{where} are each run {name!r}. Give each run once.", clause)
    if backward := [run for run in used if run.start and run.end and run.end <= run.start]:
        yield broken("run_times", f"{at(backward)}: the run does not end after it starts. Correct the times.", clause)
    timed = sorted((ends[0], ends[-1], n) for n, run in enumerate(used) if (ends := run_times([run])))
    for (began, end, first), (start, _, second) in pairwise(timed):
        # Runs that give only their date all begin at midnight.
        if start < end or (start == began and start.time() != time()):
            yield broken("runs_overlap", f"{at([used[first], used[second]])} overlap. Correct the times.", clause)


def run_times(runs: Iterable[Run]) -> list[datetime]:
    """Each start and end of the runs that are used, in order. A rejected run does not date a test."""
    return sorted(moment for run in runs if run.used for moment in (run.start, run.end) if moment)


def not_in_succession(rows: Sequence[R], level: Callable[[R], object], what: str, clause: str) -> Parts:
    if repeats := [second for first, second in pairwise(rows) if level(first) == level(second)]:
        message = f"{at(repeats)}: the same {what} twice in succession. List the rows in the order of the test."
        yield broken("same_twice_in_succession", message, clause)


def separate_days(rows: Iterable[Timed], hours_apart: float) -> int:
    """How many days have a check of their own. Checks just before and after midnight are one day's."""
    counted: list[datetime] = []
    for moment in sorted(row.time for row in rows):
        last = counted[-1] if counted else None
        hours = (moment - last).total_seconds() / 3600 if last else 0
        if last is None or (moment.date() > last.date() and hours >= hours_apart):
            counted.append(moment)
    return len(counted)


def days_without_a_check(rows: Iterable[Timed], clause: str) -> Parts:
    """Only the tester knows whether the unit ran on such a day, so it is a warning."""
    days = sorted({row.time.date() for row in rows})
    one = timedelta(days=1)
    gaps = [f"{a + one}" if b - a == 2 * one else f"{a + one} to {b - one}" for a, b in pairwise(days) if b - a > one]
    if gaps:
        message = f"There is no check on {listed(gaps)}. The verdict holds only if the unit did not operate then."
        yield Finding("days_without_check", message, clause)
