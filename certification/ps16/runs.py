"""PS-16 8.2: the runs of a test, and the rules that they must follow."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from certification.comparing import above, below
from certification.findings import Finding, OptionsError
from certification.ps16.options import Options
from certification.ps16.rule import LEVELS as LEVELS
from certification.statistics import mean

# Above any emission in any unit, and small enough that its square is a finite number.
_LARGEST_VALUE = 1e15


@dataclass(frozen=True, kw_only=True)
class Run:
    """One reference method run and the PEMS value for the same period.

    `used` is the tester's choice. `unusable` holds what bars the run from use, found when pairing it.
    `load` is the key parameter's value. `rm_ppm` is the RM's concentration, for a test in other units.
    """

    run: str
    start: datetime
    end: datetime
    rm: float | None
    pems: float | None
    level: str | None = None
    used: bool = True
    load: float | None = None
    fuel: str | None = None
    note: str | None = None
    unusable: tuple[Finding, ...] = ()
    rm_ppm: float | None = None

    @property
    def minutes(self) -> float:
        return (_instant(self.end) - _instant(self.start)).total_seconds() / 60

    @property
    def paired(self) -> bool:
        return all(value is not None and abs(value) < _LARGEST_VALUE for value in (self.rm, self.pems))


def _instant(time: datetime) -> datetime:
    # Python subtracts two times of one zone by the wall clock, which is wrong across a clock change.
    return time.astimezone(UTC) if time.tzinfo else time


def in_time_order(runs: Iterable[Run]) -> tuple[Run, ...]:
    runs = tuple(runs)
    if len({time.tzinfo is None for run in runs for time in (run.start, run.end)}) > 1:
        raise OptionsError(["Some run times have a time zone and some do not: give all of them one."])
    return tuple(sorted(runs, key=lambda run: _instant(run.start)))


def counted(runs: Iterable[Run]) -> list[Run]:
    """The runs that enter the calculations."""
    return [run for run in runs if run.used and run.paired]


def period_of(runs: Sequence[Run]) -> tuple[datetime, datetime]:
    """When a test began and ended. Only its used runs date it, if it has any."""
    dated = [run for run in runs if run.used] or runs
    return min((run.start for run in dated), key=_instant), max((run.end for run in dated), key=_instant)


def length_of(runs: Sequence[Run]) -> timedelta:
    if not runs:
        return timedelta(0)
    start, end = period_of(runs)
    return _instant(end) - _instant(start)


def named(runs: Sequence[Run]) -> str:
    """The runs as the subject of a sentence."""
    if len(runs) == 1:
        return f"Run {runs[0].run}"
    more = f" and {len(runs) - 5:,} more" if len(runs) > 5 else ""
    return f"Runs {', '.join(run.run for run in runs[:5])}{more}"


def by_fuel(runs: Sequence[Run], options: Options) -> list[list[Run]]:
    """8.2.6: the runs of each fuel that needs a test of its own, or else all of them together."""
    fuels = dict.fromkeys(run.fuel for run in runs if run.fuel and run.used)
    if len(fuels) < 2 or options.fuels_trained:
        return [list(runs)]
    return [[run for run in runs if run.fuel == fuel] for fuel in fuels]


def paired_values(runs: Iterable[Run]) -> tuple[list[float], list[float]]:
    """The RM values and the PEMS values of the counted runs."""
    pairs = [(run.rm, run.pems) for run in counted(runs) if run.rm is not None and run.pems is not None]
    return [rm for rm, _ in pairs], [pems for _, pems in pairs]


def check_each_run(runs: Sequence[Run], options: Options, minutes: float, clause: str) -> Iterator[Finding]:
    """The rules that every kind of test shares."""
    yield from check_names(runs)
    yield from check_values(runs, options)
    yield from check_duration(runs, minutes, clause)
    yield from check_overlap(runs)
    yield from check_usable(runs)


def check_usable(runs: Sequence[Run]) -> Iterator[Finding]:
    """6.1.2, 6.1.8, 8.1: data that are not valid for compliance are not valid in a test. A cause is told once."""
    barred: dict[tuple[Finding, bool], list[Run]] = {}
    for run in runs:
        for cause in run.unusable:
            barred.setdefault((cause, run.used), []).append(run)
    for (cause, used), own in barred.items():
        if used:
            remedy = "Reject it (used = no) or repeat it." if len(own) == 1 else "Correct that, or repeat the runs."
            yield Finding(cause.code, f"{named(own)} cannot be used: {cause.message} {remedy}", cause.clause, "error")
        else:
            yield Finding(cause.code, f"Rejected r{named(own)[1:]}: {cause.message}", cause.clause, "note")


def check_names(runs: Sequence[Run]) -> Iterator[Finding]:
    """A run is known by its name; numbering may start again at each level and for each fuel."""
    for (name, _, _), count in Counter((run.run, run.level, run.fuel) for run in runs).items():
        if count > 1:
            message = f"Run {name} is listed {count} times. Give each run its own number."
            yield Finding("run_repeated", message, "PS-16 8.2.7", "error")


def check_values(runs: Sequence[Run], options: Options) -> Iterator[Finding]:
    highest = 100 if options.diluent else _LARGEST_VALUE
    for run in (run for run in runs if run.used):
        for name, value in (("RM", run.rm), ("PEMS", run.pems)):
            if value is None or math.isnan(value):
                if not (name == "PEMS" and run.unusable):
                    message = f"Run {run.run} has no {name} value. Supply it or reject the run (used = no)."
                    yield Finding("run_value_missing", message, "PS-16 8.2.7", "error")
            elif not 0 <= value < highest:
                message = (
                    f"Run {run.run} has the {name} value {value:g} {options.units}, which no stack can emit. "
                    "Correct it; enter a reading just under zero as 0."
                )
                yield Finding("run_value_impossible", message, "PS-16 8.2.7", "error")
    rm, pems = paired_values(runs)
    if len(rm) > 1 and rm == pems:
        message = "RM and PEMS values are identical in every run. Check that one column was not copied."
        yield Finding("values_identical", message, "PS-16 8.2.7")


def check_duration(runs: Sequence[Run], minutes: float, clause: str) -> Iterator[Finding]:
    """8.2.6, 9.3. EPA counts both end minutes, so 08:00 to 08:20 is a 21-minute run."""
    for run in (run for run in runs if run.used):
        if run.minutes <= 0:
            message = f"Run {run.run} does not end after it starts. Correct its times."
            yield Finding("run_too_short", message, clause, "error")
        elif below(run.minutes + 1, minutes):
            message = (
                f"Run {run.run} lasts {run.minutes + 1:g} minutes, counting both end minutes; "
                f"it needs {minutes:g}. Correct its times or repeat it."
            )
            yield Finding("run_too_short", message, clause, "error")


def check_overlap(runs: Sequence[Run]) -> Iterator[Finding]:
    """8.2.7: each run has a period of its own. One may start as another ends."""
    latest: Run | None = None
    for run in (run for run in runs if run.used):
        if latest and _instant(run.start) < _instant(latest.end):
            message = f"Run {run.run} starts before run {latest.run} ends. Correct the times or reject one."
            yield Finding("runs_overlap", message, "PS-16 8.2.7", "error")
        if latest is None or _instant(run.end) > _instant(latest.end):
            latest = run


def check_enough_runs(runs: Sequence[Run], needed: float, where: str, clause: str) -> Iterator[Finding]:
    used = sum(run.used for run in runs)
    if used < max(needed, 1):
        message = f"Too few runs {where}: {used} used, and {needed:g} are needed. Add runs."
        yield Finding("too_few_runs", message, clause, "error")


def check_rejections(runs: Sequence[Run], allowed: float, where: str, clause: str) -> Iterator[Finding]:
    rejected = sum(not run.used for run in runs)
    if rejected > allowed:
        message = f"{rejected} runs are rejected {where}, and at most {allowed:g} may be. Use more of them."
        yield Finding("too_many_rejected", message, clause, "error")


def check_excess_emission_runs(runs: Sequence[Run], options: Options) -> Iterator[Finding]:
    """8.2.2: three runs at each level; at most three rejected in all."""
    clause, limits = "PS-16 8.2.2", options.limits
    for level in LEVELS:
        yield from check_enough_runs(at_level(runs, level), limits.excess_runs, f"at the {level} level", clause)
    yield from check_rejections(runs, limits.rejected_runs, "in all", clause)


def check_compliance_runs(runs: Sequence[Run], options: Options) -> Iterator[Finding]:
    """8.2.3: nine runs at each level; at most three rejected a level."""
    clause, limits = "PS-16 8.2.3", options.limits
    for level in LEVELS:
        where = f"at the {level} level"
        yield from check_enough_runs(at_level(runs, level), limits.compliance_runs, where, clause)
        yield from check_rejections(at_level(runs, level), limits.rejected_runs, where, clause)


def at_level(runs: Iterable[Run], level: str) -> list[Run]:
    return [run for run in runs if run.level == level]


def check_levels(runs: Sequence[Run], options: Options) -> Iterator[Finding]:
    """8.2.1: low is up to 50 % of maximum and high is from 80 %, as practicable."""
    clause, limits = "PS-16 8.2.1", options.limits
    if strays := [run.run for run in runs if run.level not in LEVELS]:
        message = f"These runs have no level of low, mid or high: {', '.join(strays)}. Give each a level."
        yield Finding("level_unknown", message, clause, "error")
    loads = [[run.load for run in at_level(counted(runs), level) if run.load is not None] for level in LEVELS]
    if not all(loads):
        return
    low, mid, high = (mean(values) for values in loads)
    maximum = options.max_load or max(map(max, loads))
    if not low < mid < high:
        message = f"The mean loads of the low, mid and high levels do not rise: {low:g}, {mid:g}, {high:g}."
        yield Finding("levels_not_ordered", message, clause)
    elif maximum > 0:
        low_percent, high_percent = low / maximum * 100, high / maximum * 100
        if above(low_percent, limits.low_level_percent) or below(high_percent, limits.high_level_percent):
            source = "the stated maximum" if options.max_load else "the highest run's load"
            message = (
                f"The low and high levels average {low_percent:.1f} % and {high_percent:.1f} % of {source} "
                f"({maximum:g}); the rule names up to {limits.low_level_percent:g} % and from "
                f"{limits.high_level_percent:g} %. That is acceptable {options.rule.other_levels}."
            )
            yield Finding("levels_narrow", message, clause)
