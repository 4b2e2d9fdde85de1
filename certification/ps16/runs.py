"""PS-16 8.2: the runs of a test, and the rules that they must follow."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from statistics import median

from certification.comparing import above, at_most, below
from certification.findings import Finding, OptionsError
from certification.ps16.options import Options
from certification.ps16.rule import LEVELS as LEVELS
from certification.statistics import mean
from certification.units import LB_PER_MMBTU

# Above any emission in any unit, and small enough that its square is a finite number.
_LARGEST_VALUE = 1e15
# Ours: an analyser's zero is uncertain by up to this much. Method 7E allows a bias of 5 % of its span.
_ZERO_PPM, _ZERO_LB, _ZERO_SHARE = 5, 0.01, 0.05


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
    def aborted(self) -> bool:
        """An attempt that gave no RM value is no run, and so no rejection."""
        return not self.used and (self.rm is None or math.isnan(self.rm))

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


def one_ppm_in(runs: Sequence[Run], options: Options) -> float | None:
    """1 ppm in the test's units. For a rate it is the ratio of the RM's own values, where runs give both."""
    if options.one_ppm or options.diluent or not options.converts_by_runs:
        return options.one_ppm
    both = [(run.rm or 0.0, run.rm_ppm) for run in counted(runs) if run.rm_ppm is not None]
    rate, ppm = (math.fsum(abs(pair[side]) for pair in both) for side in (0, 1))
    return rate / ppm if rate and ppm else None


def zero_tolerance(runs: Sequence[Run], options: Options) -> float:
    """How far from zero the reading of a gas that is absent may lie. No stack lacks its diluent."""
    if options.diluent:
        return 0.0
    if options.one_ppm or options.units == LB_PER_MMBTU:
        return _ZERO_PPM * options.one_ppm if options.one_ppm else _ZERO_LB
    return max([_ZERO_SHARE * (options.span or options.standard or 0), *paired_values(runs)[0]])


def check_each_run(runs: Sequence[Run], options: Options, test: str) -> Iterator[Finding]:
    """The rules that every kind of test shares."""
    yield from check_names(runs)
    yield from check_attempts(runs)
    yield from check_values(runs, options)
    yield from check_duration(runs, options, test)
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
    """Numbering may start again at each level and for each fuel. One name with the same values is a copied line."""
    made = [run for run in runs if not run.aborted]
    copies = Counter((run.run, run.level, run.fuel, run.rm, run.pems) for run in made if run.used)
    copied = {key[:3] for key, count in copies.items() if count > 1}
    for key, count in Counter((run.run, run.level, run.fuel) for run in made).items():
        if count > 1:
            same = " with the same values" if key in copied else ""
            message = f"Run {key[0]} is listed {count} times{same}. List each run once, with its own number."
            yield Finding("run_repeated", message, "PS-16 8.2.7", "error" if same else "warning")


def check_attempts(runs: Sequence[Run]) -> Iterator[Finding]:
    """8.2.2: all data are reported. The report shows each attempt, so that the agency can ask why it ended."""
    if aborted := [run for run in runs if run.aborted]:
        message = f"{named(aborted)} gave no RM value. Such an attempt is no run, and does not count as a rejection."
        yield Finding("attempt_aborted", message, "PS-16 8.2.2", "note" if all(r.note for r in aborted) else "warning")


def least_value(runs: Sequence[Run], side: str, options: Options) -> float:
    """A value a little under zero is a measurement among others near zero. Among higher ones it is a code."""
    tolerance = zero_tolerance(runs, options)
    values = [getattr(run, side) for run in runs if run.paired]
    return -tolerance if values and median(values) < 2 * tolerance else 0.0


def check_values(runs: Sequence[Run], options: Options, among: Sequence[Run] = ()) -> Iterator[Finding]:
    """`among` are all the runs of the test, where only some are checked."""
    highest = 100 if options.diluent else _LARGEST_VALUE
    for run in (run for run in runs if run.used):
        for name, value in (("RM", run.rm), ("PEMS", run.pems)):
            if value is None or math.isnan(value):
                if not (name == "PEMS" and run.unusable):
                    message = f"Run {run.run} has no {name} value. Supply it, or mark the run used = no."
                    yield Finding("run_value_missing", message, "PS-16 8.2.7", "error")
            elif value >= highest or (
                value < 0
                and value < least_value([r for r in among or runs if r.level == run.level], name.lower(), options)
            ):
                message = (
                    f"Run {run.run} has the {name} value {value:g} {options.units}, which no stack can emit. "
                    "Correct it, or reject the run."
                )
                yield Finding("run_value_impossible", message, "PS-16 8.2.7", "error")
    rm, pems = paired_values(runs)
    if len(rm) > 1 and rm == pems:
        message = "RM and PEMS values are identical in every run. Check that one column was not copied."
        yield Finding("values_identical", message, "PS-16 8.2.7")


def check_duration(runs: Sequence[Run], options: Options, test: str) -> Iterator[Finding]:
    """8.2.6, 9.3. EPA counts both end minutes, so 08:00 to 08:20 is a 21-minute run.

    Grab samples may instead be taken at once, within three minutes. An RAA's determinations always last their time.
    """
    minutes, grab_minutes = options.rule.run_minutes(test), options.limits.grab_minutes
    clause = "PS-16 9.3" if test == "raa" else "PS-16 8.2.6"
    for run in (run for run in runs if run.used):
        at_once = test != "raa" and run.minutes >= 0 and at_most(run.minutes, grab_minutes)
        if at_once and options.sampling == "grab":
            continue
        remedy = "Correct its times or repeat it."
        remedy += " If it is three grab samples taken at once, state --sampling grab." if at_once else ""
        if run.minutes <= 0:
            yield Finding("run_too_short", f"Run {run.run} does not end after it starts. {remedy}", clause, "error")
        elif below(run.minutes + 1, minutes):
            message = (
                f"Run {run.run} lasts {run.minutes + 1:g} minutes, counting both end minutes; it needs {minutes:g}."
            )
            yield Finding("run_too_short", f"{message} {remedy}", clause, "error")


def check_overlap(runs: Sequence[Run]) -> Iterator[Finding]:
    """8.2.7: each run has a period of its own. One may start as another ends."""
    latest: Run | None = None
    for run in (run for run in runs if run.used):
        if latest and (_instant(run.start) < _instant(latest.end) or _instant(run.start) == _instant(latest.start)):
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
    rejected = sum(not (run.used or run.aborted) for run in runs)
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
    if strays := [run.run for run in runs if run.level not in LEVELS and not run.aborted]:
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
