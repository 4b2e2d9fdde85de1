"""`rehearse`: the chance of passing PS-16, from many mock tests."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from certification import Finding, ps16
from certification.ps16.results import Level
from certification.ps16.runs import LEVELS
from pems.base import clock, progress
from pems.base.errors import InputError, count
from pems.base.files import PathLike
from pems.base.results import Shown
from pems.compliance.ps16.options import Stated, options_for, tested_target
from pems.development.rehearsal.runs import possible_runs, unseen_data
from pems.modelfile import Model, load_model
from pems.reading import DataLike
from pems.settings import Settings, Site, updated

MOST_TESTS = 10_000
_FEW_TESTS, _DAYS_APART = 10, 3
# Within a run the load may move by this share of its normal range; a tester holds it steady.
_STEADY = 0.15


@dataclass(frozen=True)
class LevelChance:
    """Shares of the mock tests. `passes` is of the level's own tests: relative accuracy, and for compliance F too."""

    load_from: float
    load_to: float
    runs: int
    passes: float
    ra_passes: float
    f_passes: float | None
    median_ra: float | None
    high_ra: float | None


@dataclass(frozen=True)
class MockTest:
    """`failures` names each test failed, such as `ra:low`, `f:mid` or `correlation`."""

    start: datetime
    verdict: str
    failures: tuple[str, ...]
    ra: dict[str, float | None]
    bias_factor: float


@dataclass(frozen=True)
class Rehearsal(Shown):
    """The outcome of the mock tests. `pems rehearse --json` has the same keys.

    Attributes:
        chance: The share of the mock tests that passed.
        chance_low: The bottom of its 90 % Wilson range.
        chance_high: The top of that range.
        independent_tests: The number on which the range rests. Tests that share runs, or begin within three days, count
            as one.
        levels: For each level, its loads, the runs to draw on, the shares that pass (`passes`, `ra_passes`,
            `f_passes`), and the median and 90th percentile of the RA.
        failures: The share that fail each test, such as `ra:low`, `f:mid` or `correlation`, most common first.
        needs_bias_factor: The share that would get a bias factor.
        load: The column that set the levels: the stated one, an input named as a load, or the input that the others
            most follow.
        tests: Each mock test's start, verdict, failures, RA and bias factor.
    """

    target: str
    chance: float
    chance_low: float
    chance_high: float
    independent_tests: int
    levels: dict[str, LevelChance]
    failures: dict[str, float]
    needs_bias_factor: float
    load: str
    options: ps16.Options
    model_sha256: str
    site: Site
    tests: tuple[MockTest, ...]
    findings: tuple[Finding, ...]


def rehearse(
    model: Model | PathLike,
    data: DataLike,
    settings: Settings | None = None,
    *,
    target: str | None = None,
    purpose: str | None = None,
    units: str | None = None,
    pollutant: str | None = None,
    span: float | None = None,
    standard: float | None = None,
    tests: int = 300,
    seed: int = 0,
) -> Rehearsal:
    """Estimate the chance of passing PS-16, by putting mock tests through the very code that certifies.

    Each mock test begins at a random time and takes, at each load level, the next runs in a row that the unit gave
    there. Errors persist, so runs scattered over the record would average them away and flatter the model. No run is
    rejected.

    Args:
        model: The model, or its file.
        data: Plant data with the analyser's readings. Rows from before the end of training are left out.
        settings: The unit's settings, for the load, its maximum and the options of the test.
        target: Which of several outputs is tested.
        purpose: "compliance", which takes nine runs a level, or "excess", which takes three.
        units: The target's units. This and the next three are the model's unless stated.
        pollutant: The gas, where the target's name does not say.
        span: The span, in the target's units.
        standard: The emission standard, in the target's units.
        tests: How many mock tests to make.
        seed: The random seed.

    Returns:
        The chance of passing with its range, and what fails most often.

    Example:
        ```python
        pems.rehearse("unit.pems", "later.csv", purpose="compliance").chance
        ```
    """
    if not 1 <= tests <= MOST_TESTS or seed < 0:
        raise InputError(f"Ask for 1 to {MOST_TESTS:,} mock tests, with a seed of zero or more.")
    model, settings = (
        load_model(model),
        updated(settings or Settings(), {"certification": {"target": target, "purpose": purpose}}),
    )
    stated = Stated(units=units, pollutant=pollutant, span=span, standard=standard)
    output = tested_target(model, settings, stated) or ""
    options = options_for(output, model, settings, stated)
    load = settings.operation.load or model.manifest.load
    read = unseen_data(model, data, output, load, settings)
    runs = possible_runs(model, read, output, load, settings)
    needed = options.rule.runs_needed(options.purpose)
    levels, how = _levels(runs, load, options, needed)
    results = _mock_tests(levels, needed, options, tests, seed)
    if invalid := [f.message for result in results for f in result.findings if f.severity == "error"]:
        raise InputError(*invalid[:3])

    mocks = tuple(map(_summarised, results))
    chance = _share(mock.verdict == "pass" for mock in mocks)
    # Errors persist for days, so tests that begin within a few of each other count as one.
    independent = max(
        1,
        min(
            tests,
            len({mock.start.toordinal() // _DAYS_APART for mock in mocks}),
            *(len(own) // needed for own in levels.values()),
        ),
    )
    failures = Counter(failure for mock in mocks for failure in mock.failures)
    return Rehearsal(
        output,
        chance,
        *_wilson(chance, independent),
        independent,
        {name: _level_chance(own, [result.levels[name] for result in results]) for name, own in levels.items()},
        {failure: times / tests for failure, times in failures.most_common()},
        _share(mock.bias_factor > 1 for mock in mocks),
        load,
        options,
        model.sha256,
        model.manifest.site,
        mocks,
        (*read.findings, *how, *_findings(results, independent)),
    )


def _levels(
    runs: pd.DataFrame, load: str, options: ps16.Options, needed: int
) -> tuple[dict[str, pd.DataFrame], list[Finding]]:
    """By shares of the maximum load if the unit ran at all three, else by thirds of its normal range (8.2.1)."""
    counts = dict.fromkeys(LEVELS, 0)
    if len(runs):
        low, high = runs["load"].quantile([0.01, 0.99])
        bands, limits = options.rule.level_bounds(options.max_load or runs["load"].max()), options.limits
        runs = runs[runs["greatest"] - runs["least"] <= _STEADY * (high - low)]
        for cuts in (bands, (low + (high - low) / 3, high - (high - low) / 3)):
            which = (runs["load"] > cuts[0]).astype(int) + (runs["load"] >= cuts[1])
            levels = {name: runs[which == number] for number, name in enumerate(LEVELS)}
            counts = {name: len(own) for name, own in levels.items()}
            if min(counts.values()) >= needed:
                text = f"The levels divide {load} at {cuts[0]:.4g} and {cuts[1]:.4g}"
                shares = f"{limits.low_level_percent:g} % and {limits.high_level_percent:g} % of its maximum"
                form = shares if cuts == bands else "thirds of its normal range"
                message = f"{text}: {form}. If that is not the key parameter, name another with --load."
                return levels, [Finding("levels", message, "PS-16 8.2.1", "note")]
    held = ", ".join(f"{rows} {name}" for name, rows in counts.items())
    raise InputError(
        f"A test needs {needed} steady runs inside the envelope at each of three levels of {load}, and these data "
        f"hold {held}. Give a longer period, or name the load column with --load."
    )


def _mock_tests(
    levels: Mapping[str, pd.DataFrame], needed: int, options: ps16.Options, tests: int, seed: int
) -> list[ps16.Result]:
    """In time order. Where a level has too few runs after the start, its last ones serve."""
    every = np.sort(np.concatenate([pd.DatetimeIndex(own["start"]).asi8 for own in levels.values()]))
    starts = every[((np.arange(tests) + np.random.default_rng(seed).random(tests)) / tests * len(every)).astype(int)]
    firsts = [
        pd.DatetimeIndex(own["start"]).asi8.searchsorted(starts).clip(max=len(own) - needed) for own in levels.values()
    ]
    rows = [list(own[["start", "end", "rm", "pems"]].itertuples(index=False)) for own in levels.values()]
    done: dict[tuple[int, ...], ps16.Result] = {}
    for number, picks in enumerate(zip(*firsts, strict=True)):
        progress.report("Rehearsing", number / tests)
        runs = (
            ps16.Run(run=f"{name} {n}", level=name, start=clock.plain(start), end=clock.plain(end), rm=rm, pems=pems)
            for name, own, first in zip(levels, rows, picks, strict=True)
            for n, (start, end, rm, pems) in enumerate(own[first : first + needed], start=1)
        )
        done[picks] = done.get(picks) or ps16.certify(runs, options)
    return [done[picks] for picks in zip(*firsts, strict=True)]


def _summarised(result: ps16.Result) -> MockTest:
    judged = {"all": result.levels["all"]} if "all" in result.levels else result.levels
    failures = [f"ra:{name}" for name, level in judged.items() if level.ra_status != "pass"]
    failures += [f"f:{name}" for name, level in judged.items() if level.f_status == "fail"]
    failures += ["correlation"] if result.correlation and result.correlation.status == "fail" else []
    ra = {name: level.ra for name, level in result.levels.items()}
    return MockTest(
        result.runs[0].start, result.verdict, tuple(failures), ra, result.bias.factor if result.bias else 1.0
    )


def _level_chance(runs: pd.DataFrame, levels: Sequence[Level]) -> LevelChance:
    ra = [level.ra for level in levels if level.ra is not None]
    median, high = np.quantile(ra, [0.5, 0.9]).tolist() if ra else (None, None)
    return LevelChance(
        float(runs["load"].min()),
        float(runs["load"].max()),
        len(runs),
        _share(level.ra_status == "pass" and level.f_status != "fail" for level in levels),
        _share(level.ra_status == "pass" for level in levels),
        _share(level.f_status != "fail" for level in levels) if levels[0].f_status else None,
        median,
        high,
    )


def _share(outcomes: Iterator[bool]) -> float:
    return float(np.mean(list(outcomes)))


def _wilson(share: float, trials: int, z: float = 1.645) -> tuple[float, float]:
    middle, half = share + z**2 / (2 * trials), z * math.sqrt(share * (1 - share) / trials + (z / (2 * trials)) ** 2)
    return max(0.0, (middle - half) / (1 + z**2 / trials)), min(1.0, (middle + half) / (1 + z**2 / trials))


def _findings(results: Sequence[ps16.Result], independent: int) -> Iterator[Finding]:
    yield Finding(
        "analyser_as_reference",
        "The plant's analyser stood in for the reference method. Any bias between the two is not seen here.",
        severity="note",
    )
    if independent < _FEW_TESTS:
        message = (
            f"These data hold only about {count(independent, 'separate test')}, so the chance is rough. Give more."
        )
        yield Finding("few_separate_tests", message)
    passes = [result for result in results if result.verdict == "pass"]
    if waived := sum(bool(r.correlation and r.correlation.waiver == "autocorrelation") for r in passes):
        message = (
            f"{waived / len(passes):.0%} of the passes have r under its limit, and rest on the autocorrelation waiver."
        )
        yield Finding("passes_rest_on_waiver", message, "PS-16 12.3.3")
    yield from {f.code: f for result in results for f in result.findings if f.code == "no_span"}.values()
