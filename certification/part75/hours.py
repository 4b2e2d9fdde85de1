"""75.41(a): the paired hours, the data sets that they form, and whether there are enough."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone
from itertools import groupby, pairwise
from statistics import median

from certification.comparing import below, shown_apart
from certification.findings import Finding, OptionsError
from certification.part75.options import Options
from certification.units import one_ppm

HOUR = timedelta(hours=1)
NORMAL = "normal"
MOST_YEARS = 10
_MOST_SETS = 12
_LARGEST_VALUE = 1e15
# Substitution repeats one value for as long as a monitor is down.
# Ours: how far under zero a reading may drift, as a share of the usual value, or in ppm as Method 7E allows.
_DRIFT_SHARE, _DRIFT_PPM = 0.01, 0.5
SUSPECT_REPEATS = 12


@dataclass(frozen=True, slots=True)
class Hour:
    """One clock hour's averages, None where a system has no valid one. `listed` is False for an absent hour."""

    time: datetime
    cems: float | None = None
    pems: float | None = None
    level: str | None = None
    fuel: str | None = None
    load: float | None = None
    operating: bool = True
    listed: bool = True

    @property
    def paired(self) -> bool:
        return self.cems is not None and self.pems is not None


def percentage_difference(hour: Hour) -> float | None:
    """Δe = (ep − ev) / ev × 100. Eq. 10."""
    return (hour.pems - hour.cems) / hour.cems * 100 if hour.cems and hour.pems is not None else None


def in_time_order(hours: Iterable[Hour]) -> list[Hour]:
    """(a)(1): one pair of values for each clock hour."""
    ordered = [_tidy(hour) for hour in hours]
    if len({hour.time.tzinfo is None for hour in ordered}) > 1:
        raise OptionsError(["Some hours have a time zone and some do not: give all of them one."])
    ordered.sort(key=lambda hour: hour.time)
    if ordered and ordered[-1].time - ordered[0].time > timedelta(days=366 * MOST_YEARS):
        span = f"{_show(ordered[0])} to {_show(ordered[-1])}"
        raise OptionsError([f"The hours run from {span}, and at most {MOST_YEARS} years can be. Check their dates."])
    if close := [later for earlier, later in pairwise(ordered) if later.time - earlier.time < HOUR]:
        problem = (
            f"An hour is listed more than once: {some_hours(close)}. Give each hour one row; if the clocks went back "
            "then, state the plant's zone with --timezone."
        )
        raise OptionsError([problem])
    return ordered


def _tidy(hour: Hour) -> Hour:
    # Python subtracts two times of one zone by the wall clock; fixed offsets give the true length.
    offset = hour.time.utcoffset()
    time = hour.time if offset is None else hour.time.replace(tzinfo=timezone(offset), fold=0)
    cems, pems = (None if value is None or math.isnan(value) else value for value in (hour.cems, hour.pems))
    return replace(hour, time=time, cems=cems, pems=pems, level=_key(hour.level), fuel=_key(hour.fuel))


def _key(name: str | None) -> str | None:
    return " ".join((name or "").casefold().split()) or None


def _show(hour: Hour) -> str:
    return f"{hour.time:%Y-%m-%d %H:%M}"


def some_hours(hours: Sequence[Hour]) -> str:
    return ", ".join(map(_show, hours[:3])) + (f" and {len(hours) - 3:,} more" if len(hours) > 3 else "")


def operating_hours(hours: Sequence[Hour], options: Options) -> list[Hour]:
    """Nothing shows that the unit was off in an absent hour, so it counts as operating unless stated otherwise."""
    filled = list(hours[:1])
    for earlier, later in pairwise(hours):
        if options.absent_hours != "off":
            filled += [
                Hour(earlier.time + n * HOUR, listed=False) for n in range(1, (later.time - earlier.time) // HOUR)
            ]
        filled.append(later)
    return [hour for hour in filled if hour.operating]


def in_test_period(hours: Iterable[Hour], options: Options) -> list[Hour]:
    def before(hour: Hour, bound: datetime) -> bool:
        if hour.time.tzinfo and bound.tzinfo:
            return hour.time < bound
        return hour.time.replace(tzinfo=None) < bound.replace(tzinfo=None)

    first, stop = options.test_from, options.test_until
    return [hour for hour in hours if not (first and before(hour, first)) and (not stop or before(hour, stop))]


@dataclass(frozen=True)
class Group:
    """The operating hours of one data set. `successive` is its longest stretch of paired ones."""

    name: str
    level: str | None
    fuel: str | None
    hours: tuple[Hour, ...]
    successive: int


def data_sets(hours: Sequence[Hour], options: Options) -> list[Group]:
    """(a)(4), (a)(5): the normal level on the primary fuel, then each other level on it, then each other fuel."""
    paired = [hour for hour in hours if hour.paired]
    if not paired:
        return []
    fuel = _chosen([hour.fuel for hour in paired], _key(options.primary_fuel), "--primary-fuel")
    levels = [hour.level for hour in paired if hour.fuel == fuel]
    level = _chosen(levels, _key(options.normal_level) or (NORMAL if NORMAL in levels else None), "--normal-level")
    has_levels, has_fuels = any(levels), any(hour.fuel for hour in paired)

    def key(hour: Hour) -> tuple[str | None, str | None] | None:
        if has_fuels and hour.fuel != fuel:
            return (None, hour.fuel) if hour.fuel else None
        return (hour.level if has_levels else None, fuel) if hour.level or not has_levels else None

    keys = [key(hour) for hour in hours]
    if unplaced := [hour for hour, own in zip(hours, keys, strict=True) if own is None and hour.paired]:
        raise OptionsError(
            [f"These hours lack the level or fuel that others have: {some_hours(unplaced)}. Fill it in."]
        )
    # An unlabelled hour between two of one data set belongs to it.
    for earlier, later in pairwise([position for position, own in enumerate(keys) if own]):
        if keys[earlier] == keys[later]:
            keys[earlier:later] = [keys[later]] * (later - earlier)
    found = dict.fromkeys([(level, fuel), *sorted(filter(None, keys), key=lambda own: own[1] != fuel)])
    if len(found) > _MOST_SETS:
        raise OptionsError(
            [
                f"There are {len(found):,} levels and fuels, and at most {_MOST_SETS} can be. Give names such as "
                "normal, low and high, not loads."
            ]
        )
    groups: list[Group] = []
    for own in found:
        name = own[0] or (NORMAL if own[1] == fuel else str(own[1]))
        stretches = groupby(other == own and hour.paired for hour, other in zip(hours, keys, strict=True))
        groups.append(
            Group(
                f"{name} fuel" if any(group.name == name for group in groups) else name,
                *own,
                tuple(hour for hour, other in zip(hours, keys, strict=True) if other == own),
                max((len(list(stretch)) for within, stretch in stretches if within), default=0),
            )
        )
    return groups


def _chosen(names: Sequence[str | None], stated: str | None, flag: str) -> str | None:
    """The stated name, or else the one with most paired hours."""
    counts = Counter(filter(None, names))
    if stated and stated not in counts:
        raise OptionsError(
            [f"{flag} is {stated!r}, and the paired hours have {', '.join(counts) or 'no such column'}."]
        )
    return stated or max(counts, key=counts.__getitem__, default=None)


def check_normal_set(group: Group, options: Options) -> Iterator[Finding]:
    """(a)(6): paired data for 90.0 % of the hours during 720 unit operating hours."""
    clause, limits = "40 CFR 75.41(a)(6)", options.limits
    operating, paired = len(group.hours), sum(hour.paired for hour in group.hours)
    absent = sum(not hour.listed for hour in group.hours) if options.absent_hours is None else 0
    remedy = " If the unit was off in them, state --absent-hours off."
    if operating < limits.operating_hours:
        message = (
            f"The {group.name} data set has {operating:,} operating hours, and {limits.operating_hours:,g} are "
            "needed. Collect more."
        )
        yield Finding("too_few_hours", message, clause, "error")
    if below(share := paired / operating * 100, limits.paired_percent):
        message = (
            f"Only {paired:,} of the {operating:,} operating hours of the {group.name} data set are paired: "
            f"{shown_apart(share, limits.paired_percent, 1)} %, and {limits.paired_percent:g} % are needed."
        )
        message += f" {absent:,} of them have no row, and count as operating.{remedy}" if absent else ""
        yield Finding("too_few_pairs", message, clause, "error")
    elif absent:
        message = f"Hours of the {group.name} data set that have no row ({absent:,}) count as operating and unpaired."
        rests = operating - absent < limits.operating_hours <= operating
        message += f" Without them there are under {limits.operating_hours:,g} operating hours." if rests else ""
        yield Finding("absent_hours", message + remedy, clause, "warning" if rests else "note")


def check_other_set(group: Group, options: Options) -> Iterator[Finding]:
    """(a)(6): paired data for 24 successive unit operating hours."""
    if group.successive < (needed := max(options.limits.successive_hours, 3)):
        message = (
            f"The {group.name} data set has at most {group.successive} successive paired operating hours, and "
            f"{needed:g} are needed. Collect more; if the unit was off in hours with no row, state --absent-hours off."
        )
        yield Finding("too_few_successive_hours", message, "40 CFR 75.41(a)(6)", "error")


def check_levels(groups: Sequence[Group], options: Options) -> Iterator[Finding]:
    """(a)(4): an alternative to a flow monitor is tested at three levels."""
    normal = groups[0]
    if options.flow and (levels := sum(group.fuel == normal.fuel for group in groups)) < 3:
        message = (
            f"An alternative to a flow monitor needs three levels on the primary fuel, and there are {levels}. Add "
            "the others."
        )
        yield Finding("too_few_levels", message, "40 CFR 75.41(a)(4)", "error")
    if normal.level not in (None, NORMAL) and not options.normal_level:
        message = f"The {normal.level} level has most hours, and is taken as normal. State another with --normal-level."
        yield Finding("normal_level_assumed", message, "40 CFR 75.41(a)", "note")
    if any(group.fuel != normal.fuel for group in groups) and not options.primary_fuel:
        message = f"The fuel with most hours, {normal.fuel}, is taken as primary. State another with --primary-fuel."
        yield Finding("primary_fuel_assumed", message, "40 CFR 75.41(a)", "note")


def is_possible(hour: Hour) -> bool:
    return all(value is None or 0 <= value < _LARGEST_VALUE for value in (hour.cems, hour.pems))


def with_zero_for_drift(hours: Sequence[Hour], options: Options) -> tuple[list[Hour], list[Finding]]:
    """An analyser with nothing to measure may read a little under zero. That is a measurement, and counts as zero."""
    usual = median([hour.cems for hour in hours if hour.cems and hour.cems > 0] or [0])
    least = -max(usual * _DRIFT_SHARE, _DRIFT_PPM * (one_ppm(options.units, None) or 0))

    def mended(value: float | None) -> float | None:
        return 0.0 if value is not None and least <= value < 0 else value

    changed = {h for h in hours if h.operating and any(v is not None and least <= v < 0 for v in (h.cems, h.pems))}
    if not changed:
        return list(hours), []
    listed = some_hours([hour for hour in hours if hour in changed])
    message = f"These hours have a value just under zero, which counts as zero: {listed}."
    counted = [replace(h, cems=mended(h.cems), pems=mended(h.pems)) if h in changed else h for h in hours]
    return counted, [Finding("value_under_zero", message, "40 CFR 75.41(a)(1)")]


def check_values(hours: Sequence[Hour]) -> Iterator[Finding]:
    """(a)(7): measured values only."""
    if impossible := [hour for hour in hours if not is_possible(hour)]:
        message = (
            f"These hours have a value that no stack can emit: {some_hours(impossible)}. Correct each. Leave a missing "
            "one empty, or name its code with --missing-values."
        )
        yield Finding("value_impossible", message, "40 CFR 75.41(a)(1)", "error")
    paired = [hour for hour in hours if hour.paired]
    if len(paired) > 1 and all(hour.cems == hour.pems for hour in paired):
        message = "The CEMS and PEMS values are identical in every hour. Check that one column was not copied."
        yield Finding("values_identical", message, "40 CFR 75.41(a)(1)")
    for system, values in (("CEMS", [hour.cems for hour in paired]), ("PEMS", [hour.pems for hour in paired])):
        if (repeats := max((len(list(same)) for _, same in groupby(values)), default=0)) >= SUSPECT_REPEATS:
            message = (
                f"One {system} value repeats for {repeats:,} hours on end. Check that it is measured: substitute data "
                "may not be used."
            )
            yield Finding("looks_substituted", message, "40 CFR 75.41(a)(7)")
