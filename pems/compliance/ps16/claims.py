"""What a runs file and its options claim, held against the process data, the model and today's date."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from statistics import median
from typing import TYPE_CHECKING, Any

from certification import Finding, ps16
from certification.comparing import below
from certification.ps16.levels import CLOSE_LEVELS, as_far_as_practicable, keeps_to_range_tested, levels_shown
from certification.ps16.runs import LEVELS, at_level, counted, named, paired_values, period_of
from certification.ps16.scrutiny import level_findings
from certification.units import LB_PER_MMBTU
from pems.base import clock, names
from pems.settings import Settings, Target
from pems.settings.operation import is_false

if TYPE_CHECKING:
    from pems.compliance.ps16.pairing import Paired
    from pems.modelfile import Model
    from pems.reading import Data

Test = ps16.Result | ps16.AuditResult
Rule = Callable[..., Any]
# Ours: a stated load may be a reading and not a mean, but not this far off, as a share of the highest.
_LOAD_TOLERANCE = 0.1
# Ours: the three levels span at least this share of an input's range in the development data.
_LEAST_SPREAD = 0.1
# Ours: process data of this length show how the unit normally runs.
_NORMAL_OPERATION = timedelta(days=7)
_LONG_RESPONSE, _LONGEST_RESPONSE = timedelta(minutes=15), timedelta(hours=1)


def is_future(time: datetime) -> bool:
    """A time with no zone may be a day ahead of UTC."""
    return time.replace(tzinfo=time.tzinfo or UTC) > datetime.now(UTC) + timedelta(days=1)


def check_not_future(result: Test) -> Iterator[Finding]:
    if is_future(end := period_of(result.runs)[1]):
        message = f"The test ends in the future, at {clock.show(end)}. Check its dates; it cannot enter a QA history."
        yield Finding("test_in_future", message)


def check_magnitude(result: Test, rule: Rule) -> Iterator[Finding]:
    """13.1: 0.3 lb/mmBtu read as ppm is well within 2 ppm. This is for units that only a flag states."""
    options, (rm, _) = result.options, paired_values(result.runs)
    if not ((options.one_ppm or options.diluent) and rm and max(rm) < 1):
        return
    # CO and SO2 can truly be that low, though their standard and span cannot.
    credible = options.pollutant in ("CO", "SO2") and min(options.standard or 1, options.span or 1) >= 1
    as_rate = replace(options, units=LB_PER_MMBTU, span=None, standard=None, edition=2023)
    rests = result.verdict == "pass" and not credible and rule(result.runs, as_rate).verdict != "pass"
    message = f"Every RM value is under 1 {options.units}, where almost any PEMS passes. "
    message += "In lb/mmBtu this one would not. " if rests else ""
    message += f"Correct --units, or confirm them in the heading, as `rm ({options.units})`."
    yield Finding("units_doubtful", message, "PS-16 13.1", "error" if rests else "warning")


def check_restated(
    result: Test, rule: Rule, known: Any, source: str, target: str | None, settings: Settings
) -> Iterator[Finding]:
    """12.1, 12.3.2: a larger standard or span than `known` has. Only the unit's settings can raise one."""
    options = result.options
    configured = settings.targets.get(names.find(target or "", settings.targets) or "", Target())
    for name in ("standard", "span"):
        stated, earlier = getattr(options, name), getattr(known, name)
        if stated and earlier and stated > earlier and stated != getattr(configured, name):
            rests = (
                result.verdict == "pass" and rule(result.runs, replace(options, **{name: earlier})).verdict != "pass"
            )
            message = f"The {name} is stated as {stated:g} {options.units}, but {source} has {earlier:g}"
            message += ", with which the test would not pass." if rests else "."
            message += f" If it has changed, state it under [targets.{target or 'NAME'}] in the unit's settings."
            yield Finding(f"{name}_restated", message, "PS-16 12.1", "error" if rests else "warning")


def check_response_time(response_time: timedelta) -> Iterator[Finding]:
    if response_time > _LONG_RESPONSE:
        message = (
            f"A response time of {clock.spell(response_time)} pairs each run with another time than its own. An "
            "analyser answers within minutes. If the clocks differ, correct the times or state --timezone."
        )
        severity = "error" if response_time >= _LONGEST_RESPONSE else "warning"
        yield Finding("response_time_long", message, "PS-16 8.2.7", severity)  # type: ignore[arg-type]


def check_levels_shown(result: Test) -> Iterator[Finding]:
    if result.test == "certification" and all(run.load is None for run in result.runs):
        message = (
            "Nothing shows that the three levels differ, since the runs give no load. Add a load column, or name "
            "another with --key-parameter."
        )
        yield Finding("levels_unchecked", message, "PS-16 8.2.1")


def key_column(options: ps16.Options, model: "Model") -> str | None:
    """The column of the process data by which the levels are set."""
    return options.key_parameter or model.manifest.operation.load


def _with_greatest_load(options: ps16.Options, model: "Model") -> ps16.Options:
    """Where no maximum is stated, the highest load that the model was trained on stands in."""
    evidence = model.envelope.evidence.get(model.manifest.operation.load or "")
    if options.max_load or options.key_parameter or not evidence or evidence.maximum <= 0:
        return options
    return replace(options, max_load=evidence.maximum)


def with_normal_level(options: ps16.Options, paired: "Paired", model: "Model", data: "Data") -> ps16.Options:
    """9.4: runs at the low level are at the normal one if the unit spends most of its operating time there.

    The process data show that if they cover a week, and otherwise the model's development data.
    """
    import numpy as np

    load, bounded = model.manifest.operation.load or "", _with_greatest_load(options, model)
    if options.normal_level or options.key_parameter or not bounded.max_load or load not in data.frame:
        return options
    loads = zip(paired.runs, paired.means(paired.data.frame[load]), strict=True)
    if "low" not in levels_shown([replace(run, load=mean) for run, mean in loads], bounded):
        return options
    top, times = bounded.rule.level_bounds(bounded.max_load)[0], data.frame.index
    if times[-1] - times[0] >= _NORMAL_OPERATION:
        running = data.frame[load][~is_false(model.manifest.operation.when, data.frame)].dropna()
        share = float((running[running > 0] <= top).mean())
    elif evidence := model.envelope.evidence.get(load):
        edges = np.linspace(evidence.minimum, evidence.maximum, len(evidence.histogram) + 1)
        share = float(np.interp(top, edges, np.cumsum([0, *evidence.histogram]))) / sum(evidence.histogram)
    else:
        return options
    return replace(options, normal_level="low") if share > 0.5 else options


def _with_means(result: Test, paired: "Paired", column: str) -> list[ps16.Run]:
    """The runs, each with the mean of a process column in place of its load."""
    means = dict(zip(((r.start, r.end) for r in paired.runs), paired.means(paired.data.frame[column]), strict=True))
    return [replace(run, load=means[run.start, run.end]) for run in result.runs]


def check_against_process(result: Test, paired: "Paired", model: "Model") -> Iterator[Finding]:
    """8.2.1, 9.4: the levels as the process data show them."""
    key = names.find(key_column(result.options, model) or "", paired.data.frame.columns)
    measured = _with_means(result, paired, key) if key else []
    known = key is not None and all(run.load is not None for run in counted(measured))
    options = _with_greatest_load(result.options, model)
    found = list(level_findings(result.test, measured, options, f"in the process data ({key}), ") if known else ())
    told = {finding.code for finding in result.findings if finding.severity == "error" or result.test == "rata"}
    told |= {finding.code for finding in result.findings if finding.code == CLOSE_LEVELS}
    yield from (finding for finding in found if finding.code not in told)
    misstated = list(_check_stated_loads(result, measured, key)) if known and key else []
    yield from misstated
    if result.test != "certification" or any(finding.severity == "error" for finding in found):
        return
    close = keeps_to_range_tested([*result.findings, *found])
    # Runs that claim loads which the unit never had do not show how far it can be varied.
    declared = bool(options.process_cannot_vary) and not misstated
    moved = _check_inputs_moved(result, paired, model, key if known else None, declared)
    yield from (finding for finding in moved if not (close and finding.code == CLOSE_LEVELS))
    if result.options.key_parameter and key in model.manifest.ambient:
        message = f"The key parameter, {key}, is a measure of the weather. Show that it most affects the emissions."
        yield Finding("key_parameter_ambient", message, "PS-16 8.2.1")


def _check_stated_loads(result: Test, measured: list[ps16.Run], key: str) -> Iterator[Finding]:
    both = [(a, a.load, b.load) for a, b in zip(result.runs, measured, strict=True) if a.used]
    known = [(run, stated, seen) for run, stated, seen in both if stated is not None and seen is not None]
    highest = max((abs(seen) for _, _, seen in known), default=0)
    if unlike := [each for each in known if abs(each[1] - each[2]) > _LOAD_TOLERANCE * highest]:
        run, stated, seen = unlike[0]
        message = (
            f"{named([each[0] for each in unlike])} gave a load that the process data do not show: {stated:g} in run "
            f"{run.run}, where {key} was {seen:.4g}. Check the times, and whether both are the same quantity."
        )
        yield Finding("loads_differ", message, "PS-16 8.2.1")


def _check_inputs_moved(
    result: Test, paired: "Paired", model: "Model", key: str | None, declared: bool
) -> Iterator[Finding]:
    """The key parameter, or where that is no input then some input, moves over a fair part of its range."""
    candidates = [name for name in model.inputs if name not in model.manifest.ambient] or list(model.inputs)
    spreads = {}
    for name in [key] if key and key in model.inputs else candidates:
        runs, evidence = counted(_with_means(result, paired, name)), model.envelope.evidence.get(name)
        levels = [[run.load for run in at_level(runs, level) if run.load is not None] for level in LEVELS]
        if not all(levels) or not evidence:
            return
        usual, width = sorted(map(median, levels)), evidence.maximum - evidence.minimum
        step = min(upper - lower for lower, upper in pairwise(usual))
        # Two levels far apart, with the third beside one of them, are still two.
        spreads[name] = min(usual[-1] - usual[0], 5 * step) / width if width else 0.0
    narrow = below(max(spreads.values()), _LEAST_SPREAD)
    if narrow and declared and max(spreads.values()) > 0:
        yield as_far_as_practicable(
            f"they span under {_LEAST_SPREAD * 100:g} % of the range that the model was trained on"
        )
    elif narrow:
        what = f"{key} does not take" if key in model.inputs else "no input takes"
        message = (
            f"This is no three-level test: in the process data, {what} three distinct levels over even "
            f"{_LEAST_SPREAD * 100:g} % of the range that the model was trained on. Vary the key parameter as far as "
            "is practicable. If the process allows no more, declare why with --process-cannot-vary."
        )
        yield Finding("levels_alike", message, "PS-16 8.2.1", "error")
    elif key is None:
        message = "The process data have no load or key parameter, so the order of the runs' levels was not checked."
        yield Finding("levels_unchecked", f"{message} Name the column with --key-parameter.", "PS-16 8.2.1")
