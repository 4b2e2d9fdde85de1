"""PS-16 8.2.1 and 9.4: whether the runs were made at the levels that they claim."""

from collections.abc import Iterator, Sequence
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
    if step <= 0 or below(step, max(map(abs, usual.values())) * share / 100):
        code, fault = ("levels_alike", "hardly differ") if step > 0 else ("levels_not_ordered", "do not rise")
        message = f"This is no three-level test, since the levels {fault}: {source}{key_name(options)} is {listed}."
        yield Finding(code, f"{message} {remedy}", CLAUSE, "error")
    elif strays := [run for run in known if _beyond_another_level(run, usual)]:
        message = (
            f"{named(strays)} lay at another level than the one stated: {source}{key_name(options)} is usually "
            f"{listed}, and was {strays[0].load:.4g} in {strays[0].level} run {strays[0].run}. Correct the level, or "
            "reject the run."
        )
        yield Finding("run_off_level", message, CLAUSE, "error")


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
