"""What the hours claim about levels and operation, held against their own loads and values.

Each check asks whether a pass depends on the claim. The bounds are ours.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from statistics import median

from certification.findings import Finding
from certification.part75.hours import SUSPECT_REPEATS, Group, Hour, is_possible, some_hours
from certification.part75.options import Options
from certification.statistics import pearson

# Levels are alike if their usual values are closer than this percentage of the largest.
LEAST_STEP_PERCENT = 5
# An hour is far from the rest beyond this many times their median distance from the median.
FAR_TIMES = 15

# Whether the evaluation passes as it stands, and would not with these hours in their place.
RestsUnless = Callable[[Sequence[Hour]], bool]


def _usual(group: Group, figure: str) -> float | None:
    values = [value for hour in group.hours if hour.paired and (value := getattr(hour, figure)) is not None]
    return median(values) if values else None


def _alike(one: float, other: float) -> bool:
    return abs(one - other) <= max(abs(one), abs(other)) * LEAST_STEP_PERCENT / 100


def check_flow_levels(groups: Sequence[Group], options: Options) -> Iterator[Finding]:
    """(a)(4): a flow monitor's alternative is tested at three different exhaust gas velocities."""
    flows = {g.name: flow for g in groups if g.fuel == groups[0].fuel and (flow := _usual(g, "cems")) is not None}
    if not options.flow or len(flows) < 3:
        return
    different = 1 + sum(not _alike(*pair) for pair in pairwise(sorted(flows.values())))
    reversed_names = "low" in flows and "high" in flows and flows["low"] >= flows["high"]
    if different < 3 or reversed_names:
        listed = ", ".join(f"{flow:.4g} at {name}" for name, flow in flows.items())
        message = f"These are not three levels of rising flow: the CEMS usually reads {listed}. Test at three levels."
        yield Finding("levels_alike", message, "40 CFR 75.41(a)(4)", "error")


def check_other_levels(hours: Sequence[Hour], groups: Sequence[Group], rests_unless: RestsUnless) -> Iterator[Finding]:
    """(a): only the normal level has a bias test, which hours would escape under another level's name."""
    normal, load = groups[0], _usual(groups[0], "load")
    for group in (group for group in groups[1:] if group.fuel == normal.fuel):
        own = _usual(group, "load")
        if load is not None and own is not None and not _alike(load, own):
            continue
        merged = [replace(hour, level=normal.level) if hour.level == group.level else hour for hour in hours]
        if rests_unless(merged):
            known = load is not None and own is not None
            message = f"The evaluation passes only with the {group.name} hours kept apart from the {normal.name} ones, "
            message += (
                f"but both are at one load ({own:.4g} and {load:.4g}). Give them one level."
                if known
                else "and nothing shows that their load differs. Add a load column."
            )
            code = "levels_alike" if known else "levels_unchecked"
            yield Finding(code, message, "40 CFR 75.41(a)", "error" if known else "warning")
    if (most := max(groups, key=lambda group: len(group.hours))) is not normal:
        message = f"The {normal.name} data set is stated to be the normal one, but {most.name} has more hours."
        yield Finding("normal_set_doubtful", message, "40 CFR 75.41(a)")


def check_operation(hours: Sequence[Hour], normal: Group, rests_unless: RestsUnless) -> Iterator[Finding]:
    """(a)(6), 75.42: hours marked off escape every test, and hours with the unit off flatter the correlation."""
    clause, load, cems = "40 CFR 75.41(a)(6)", _usual(normal, "load"), _usual(normal, "cems") or 0

    def seems_on(hour: Hour) -> bool:
        if load and hour.load is not None:
            return hour.load >= load / 2
        return cems > 0 and (hour.cems or 0) >= cems / 2

    if hidden := {hour for hour in hours if not hour.operating and seems_on(hour)}:
        shown = {"operating": True, "level": normal.level, "fuel": normal.fuel}
        rests = rests_unless([replace(hour, **shown) if hour in hidden else hour for hour in hours])  # type: ignore[arg-type]
        # A historian may hold an analyser's last reading while the unit is off, but not its load.
        by_load = bool(load) and any(hour.load is not None for hour in hidden)
        if rests or by_load:
            message = (
                f"These hours are marked as not operating, but their {'load' if by_load else 'CEMS value'} is that of "
                f"a running unit: {some_hours(sorted(hidden, key=lambda hour: hour.time))}."
            )
            message += " The evaluation passes only without them." if rests else ""
            yield Finding("running_while_off", message, clause, "error" if rests and by_load else "warning")
    idle = [hour for hour in hours if hour.operating and hour.paired and hour.load is not None and hour.load <= 0]
    if (
        idle
        and load
        and rests_unless([replace(h, operating=h.operating and (h.load is None or h.load > 0)) for h in hours])
    ):
        message = (
            f"The load is zero in {len(idle):,} hours that count as operating, and the evaluation passes only because "
            "of them. If the unit was off then, say so in an `operating` column."
        )
        yield Finding("no_load_hours", message, clause, "error")


def check_held_values(group: Group, options: Options) -> Iterator[Finding]:
    """(a)(7): hours in which both systems hold one value are not measured, and agree whatever the PEMS is worth."""
    pairs = [(hour.cems or 0, hour.pems or 0) for hour in group.hours if hour.paired and is_possible(hour)]
    stretches = [list(same) for _, same in groupby(pairs)]
    # Hours in which both read zero have a check of their own.
    measured = [pair for same in stretches if len(same) < SUSPECT_REPEATS or not any(same[0]) for pair in same]
    if 2 < len(measured) < len(pairs):
        with_them, without = (pearson(*zip(*own, strict=True)) or 0 for own in (pairs, measured))
        if without < options.limits.correlation <= with_them:
            message = (
                f"Both systems hold one value for {len(pairs) - len(measured):,} hours of the {group.name} data set, "
                f"and without those r is {without:.4f}. Leave out values that were not measured."
            )
            yield Finding("rests_on_held_values", message, "40 CFR 75.41(a)(7)", "error")


def check_far_hours(group: Group, options: Options) -> Iterator[Finding]:
    """(c)(2): a few hours far from the rest lift r towards 1. If both systems have one value in them, it is a code."""
    hours = [hour for hour in group.hours if hour.paired and is_possible(hour) and (hour.cems or hour.pems)]
    if len(hours) < 4:
        return
    centre = median(hour.cems or 0 for hour in hours)
    reach = FAR_TIMES * median(abs((hour.cems or 0) - centre) for hour in hours)
    far = [hour for hour in hours if abs((hour.cems or 0) - centre) > reach]

    def r_without(left_out: Sequence[Hour]) -> float:
        times = {hour.time for hour in left_out}
        kept = [hour for hour in hours if hour.time not in times]
        return pearson([hour.cems or 0 for hour in kept], [hour.pems or 0 for hour in kept]) or 0

    least = options.limits.correlation
    if reach and far and (without := r_without(far)) < least <= r_without(()):
        coded = r_without([hour for hour in far if hour.cems == hour.pems]) < least
        message = (
            f"The correlation of the {group.name} data set rests on hours far from the rest, without which r is "
            f"{without:.4f}: {some_hours(far)}. "
        )
        message += "Both systems have the same value there: leave it out." if coded else "Check that they are measured."
        yield Finding("rests_on_far_hours", message, "40 CFR 75.41(c)(2)", "error" if coded else "warning")
