"""PS-16 8.2.1 and 9.4: whether the runs were made at the levels that they claim."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import pairwise
from statistics import median

from certification.comparing import above, below
from certification.findings import Finding
from certification.ps16.options import Options
from certification.ps16.runs import LEVELS, Run, at_level, counted, named

CLAUSE = "PS-16 8.2.1"
# Ours: the least step between levels, as a percentage of the largest value. A named key parameter may be a
# temperature, whose whole range is a small share of its value.
LEAST_LOAD_STEP_PERCENT = 2
LEAST_KEY_STEP_PERCENT = 0.5
# Ours: the runs of one level lie within this percentage of the largest value.
ONE_LEVEL_PERCENT = 20
CLOSE_LEVELS = "levels_as_practicable"
NOT_THREE_LEVELS = frozenset({"levels_not_ordered", "levels_alike", "run_off_level"})


def key_name(options: Options) -> str:
    return options.key_parameter or "the load"


def check_three_levels(runs: Sequence[Run], options: Options, source: str = "") -> Iterator[Finding]:
    """8.2.1: the key parameter rises from the low level to the high, and each run lies at its own level.

    Medians are compared, so that one run cannot make a level. `source` says where the values come from.
    """
    known = [run for run in counted(runs) if run.load is not None]
    values = {name: [run.load or 0.0 for run in own] for name in LEVELS if (own := at_level(known, name))}
    usual = {name: median(own) for name, own in values.items()}
    if len(usual) < 2:
        return
    share = LEAST_KEY_STEP_PERCENT if options.key_parameter else LEAST_LOAD_STEP_PERCENT
    step = min(upper - lower for lower, upper in pairwise(usual.values()))
    listed = ", ".join(f"{value:.4g} at {name}" for name, value in usual.items())
    remedy = "Test at three levels. If another parameter most affects the emissions, name it with --key-parameter."
    stated = f"{source}{key_name(options)} is {listed}"
    strays = [run for run in known if step > 0 and _beyond_another_level(run, usual)]
    alike = step <= 0 or below(step, max(map(abs, usual.values())) * share / 100)
    if options.process_cannot_vary and step > 0 and (alike or strays):
        yield as_far_as_practicable(stated)
    elif alike:
        code, fault = ("levels_alike", "hardly differ") if step > 0 else ("levels_not_ordered", "do not rise")
        remedy += " If the process allows no more, declare why with --process-cannot-vary." if step > 0 else ""
        yield Finding(
            code, f"This is no three-level test, since the levels {fault}: {stated}. {remedy}", CLAUSE, "error"
        )
    elif strays:
        rest = [run for run in counted(runs) if run not in strays]
        too_few = any(len(at_level(rest, name)) < options.rule.runs_needed(options.purpose) for name in usual)
        message = (
            f"{named(strays)} lay at another level than the one stated: {source}{key_name(options)} is usually "
            f"{listed}, and was {strays[0].load:.4g} in {strays[0].level} run {strays[0].run}. Correct the level, or "
            "reject the run."
        )
        yield Finding("run_off_level", message, CLAUSE, "error" if too_few else "warning")


def as_far_as_practicable(how_close: str) -> Finding:
    """8.2.1: where the levels are not practicable, the key parameter is varied as much as possible."""
    message = (
        f"The levels lie close together: {how_close}. The applicant declares that the process allows no more, so "
        "they count as three, and the certificate keeps to the range tested."
    )
    return Finding(CLOSE_LEVELS, message, CLAUSE)


def keeps_to_range_tested(findings: Iterable[Finding]) -> bool:
    return any(finding.code == CLOSE_LEVELS for finding in findings)


def _beyond_another_level(run: Run, usual: dict[str, float]) -> bool:
    """The run is at least nine tenths of the way from its own level to another."""
    if run.level not in usual or run.load is None:
        return False
    own = usual[run.level]
    return any((run.load - own) / (other - own) >= 0.9 for other in usual.values() if other != own)


def check_loads_given(runs: Sequence[Run], options: Options) -> Iterator[Finding]:
    """A level with no stated value, or a maximum under the runs' own values, escapes the check of 8.2.1."""
    used = counted(runs)
    loads = [run.load for run in used if run.load is not None]
    if loads and (lacking := [run for run in used if run.load is None]):
        message = f"{named(lacking)} gave no value of {key_name(options)}, so the level could not be checked."
        yield Finding("levels_unchecked", message, CLAUSE)
    if loads and options.max_load and above(max(loads), options.max_load * 1.1):
        message = f"The stated maximum, {options.max_load:g}, is well under a run's own {max(loads):g}. Check both."
        yield Finding("max_load_exceeded", message, CLAUSE)


def check_one_level(runs: Sequence[Run], options: Options, source: str = "") -> Iterator[Finding]:
    """9.4: a RATA is made at the normal level."""
    loads = [run.load for run in counted(runs) if run.load is not None]
    if loads and above(max(loads) - min(loads), max(map(abs, loads)) * ONE_LEVEL_PERCENT / 100):
        message = (
            f"A RATA is made at the normal level, but {source}{key_name(options)} ranges from {min(loads):.4g} to "
            f"{max(loads):.4g} in these runs. Pooling levels can hide a failure at the normal one."
        )
        yield Finding("several_loads", message, "PS-16 9.4")


def levels_shown(runs: Sequence[Run], options: Options) -> set[str]:
    """The level of an audit, as its runs name it and as their load shows it against the maximum."""
    used = counted(runs)
    shown = {run.level for run in used if run.level and run.level in LEVELS}
    loads = [run.load for run in used if run.load is not None]
    return shown | ({options.rule.level_at(median(loads), options.max_load)} if loads and options.max_load else set())


def is_normal(shown: Collection[str], normal: str | None) -> bool:
    """Few units mostly run at their low level, so that one must be stated or shown to be normal."""
    if "low" in shown:
        return normal == "low"
    return normal is None or not shown or normal in shown


def check_normal_level(runs: Sequence[Run], options: Options, source: str = "") -> Iterator[Finding]:
    """3.12, 9.4: a RATA is made while the unit operates at its normal level."""
    shown = levels_shown(runs, options)
    if len({run.level for run in counted(runs)}) > 1 or is_normal(shown, options.normal_level):
        return
    loads = [run.load for run in counted(runs) if run.load is not None]
    message = f"A RATA is made at the normal level, and these runs are at the {min(shown, key=LEVELS.index)} level"
    message += f" ({source}{key_name(options)} is {median(loads):.4g})." if loads else "."
    message += (
        f" The normal level is {options.normal_level}: repeat it there."
        if options.normal_level
        else " If the unit mostly runs there, state --normal-level low; otherwise repeat it at the normal level."
    )
    yield Finding("not_normal_level", message, "PS-16 9.4", "error")
