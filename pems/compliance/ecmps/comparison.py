"""`check_ecmps`: each reported figure of a RATA beside the same figure computed from its runs."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

from certification import Finding
from certification.comparing import at_most, rounded
from certification.ps16 import Options, Run, runs as rules
from certification.ps16.claims import check_dates, check_numbering
from certification.ps16.levels import LEAST_LOAD_STEP_PERCENT, check_one_level
from certification.ps16.statistical_tests import bias_test
from certification.statistics import Differences, differences, mean, relative_accuracy
from pems.base.files import PathLike, sha256
from pems.base.json_values import to_plain
from pems.base.results import Shown
from pems.compliance.ecmps.rata_records import LevelRecord, RataRecord, read_ratas
from pems.compliance.ps16.claims import is_future

Status = Literal["agrees", "differs", "explained", "not_reported"]
LABELS = {
    "mean_rm": "Mean RM value",
    "mean_cems": "Mean CEMS value",
    "mean_diff": "Mean difference",
    "sd_diff": "Standard deviation of the differences",
    "t": "t-value",
    "cc": "Confidence coefficient",
    "ra": "Relative accuracy, %",
    "bias_factor": "Bias adjustment factor",
    "load": "Average gross load",
}
DEFAULT_FACTOR = 1.111
_CLAUSE, _REFUTED = "40 CFR 75 appendix A", "result_refuted"
# The file does not name the gas, and mercury and the acid gases are allowed the wider limit.
_USUAL_RA_LIMIT, _WIDEST_RA_LIMIT = 10, 20
_LEAST_USED, _MOST_UNUSED = 9, 3
_LEAST_PLACES = {"t": 3, "ra": 1, "bias_factor": 3, "load": 0}
_MOST_PLACES = 8
# The file does not name the gas. These methods measure diluent, moisture, mercury or acid gases.
_NO_BIAS_TEST = re.compile(r"3[AB]?|4|26A?|29|30[AB]|320|321|D6348|OH")


@dataclass(frozen=True)
class Figure:
    """`recomputed` agrees with `reported` if it is within half a unit of the last of `places` places."""

    reported: float | None
    epa: float | None
    recomputed: float | None
    places: int
    status: Status


@dataclass(frozen=True)
class LevelCheck:
    level: str
    reference_method: str
    alternative_specification: bool
    n: int
    figures: dict[str, Figure]
    differences: Differences | None
    runs: tuple[Run, ...]


@dataclass(frozen=True)
class RataCheck:
    """`result` is as reported. The RA of a whole test is the highest of its levels'."""

    facility: str
    location: str
    system: str
    test_number: str
    result: str
    ra: Figure
    levels: tuple[LevelCheck, ...]

    @property
    def figures(self) -> list[Figure]:
        return [self.ra, *(figure for level in self.levels for figure in level.figures.values())]


@dataclass(frozen=True)
class EcmpsCheck(Shown):
    """It checks arithmetic, and that no reported pass is beyond every limit. It gives no verdict under Part 75."""

    ratas: tuple[RataCheck, ...]
    findings: tuple[Finding, ...]
    files: dict[str, str]

    def count(self, status: Status) -> int:
        return sum(figure.status == status for rata in self.ratas for figure in rata.figures)

    @property
    def refuted(self) -> bool:
        """Whether the runs of a test that is reported as passed are beyond any limit on the RA."""
        return any(finding.code == _REFUTED and finding.severity == "error" for finding in self.findings)

    @property
    def agrees(self) -> bool | None:
        """None if the file reports no figure to compare."""
        return False if self.count("differs") or self.refuted else True if self.count("agrees") else None

    def to_dict(self) -> dict[str, Any]:
        return {"agrees": self.agrees, **to_plain(self)}


def check_ecmps(path: PathLike) -> EcmpsCheck:
    """Recompute every RATA in an ECMPS JSON file from its runs.

    Args:
        path: A QA and certification export from ECMPS, as JSON.

    Returns:
        Each RATA's reported figures beside ours. `agrees` is None if the file reports nothing to compare.
    """
    ratas = tuple(map(_rata, read_ratas(path)))
    findings = [finding for rata in ratas for finding in _findings(rata)]
    check = EcmpsCheck(ratas, tuple(findings), {Path(path).name: sha256(path)})
    if check.agrees is None:
        message = "The file reports no figure that could be compared. Export the tests with their summaries."
        return replace(check, findings=(*findings, Finding("nothing_reported", message, severity="error")))
    return check


def _figure(reported: Decimal | None, epa: Decimal | None, recomputed: float | None, least: int) -> Figure:
    """Trailing zeros say nothing, as ECMPS adds them and JSON drops them. So `least` places always count."""
    written = 0 if reported is None else -int(reported.normalize().as_tuple().exponent)
    places = min(max(written, least), _MOST_PLACES)
    status: Status = "not_reported"
    if reported is not None:
        close = recomputed is not None and at_most(
            abs(recomputed - float(reported)), 0.5 / 10**places, recomputed / 1e3
        )
        status = "agrees" if close else "differs"
    return Figure(
        None if reported is None else float(reported), None if epa is None else float(epa), recomputed, places, status
    )


def _recomputed(d: Differences | None, runs: list[Run]) -> dict[str, float | None]:
    """Part 75 appendix A, 7.3 and 7.6, whose equations PS-16 shares."""
    if d is None:
        return dict.fromkeys(LABELS)
    bias, loads = bias_test(d), [run.load for run in runs if run.load is not None]
    return {
        "mean_rm": d.mean_rm,
        "mean_cems": d.mean_pems,
        "mean_diff": d.mean_diff,
        "sd_diff": d.sd_diff,
        "t": d.t,
        "cc": d.cc,
        "ra": relative_accuracy(d, d.mean_rm),
        "bias_factor": bias.factor if bias else None,
        "load": mean(loads) if loads else None,
    }


def _level(record: LevelRecord) -> LevelCheck:
    counted = rules.counted(record.runs)
    d = differences(*rules.paired_values(counted)) if len(counted) > 1 else None
    # Three significant digits of the mean, and no more than the three places that ECMPS asks for.
    least = min(max(2 - math.floor(math.log10(d.mean_rm)), 0), 3) if d and d.mean_rm > 0 else 3
    figures = {
        name: _figure(record.reported[name], record.epa[name], value, _LEAST_PLACES.get(name, least))
        for name, value in _recomputed(d, counted).items()
    }
    factor, methods = figures["bias_factor"], re.findall(r"\w+", record.reference_method.upper())
    capped = factor.reported == DEFAULT_FACTOR and (factor.recomputed or 0) > DEFAULT_FACTOR
    exempt = factor.reported == 1 and d and methods and all(map(_NO_BIAS_TEST.fullmatch, methods))
    if factor.status == "differs" and (capped or exempt):
        figures["bias_factor"] = replace(factor, status="explained")
    return LevelCheck(
        record.level, record.reference_method, record.alternative_specification, len(counted), figures, d, record.runs
    )


def _rata(record: RataRecord) -> RataCheck:
    levels = tuple(map(_level, record.levels))
    highest = max((own for level in levels if (own := level.figures["ra"].recomputed) is not None), default=None)
    ra = _figure(record.ra, record.epa_ra, highest, _LEAST_PLACES["ra"])
    return RataCheck(record.facility, record.location, record.system, record.test_number, record.result, ra, levels)


def _procedure_findings(where: str, level: LevelCheck) -> Iterator[Finding]:
    """Warnings only: the arithmetic of a flawed test can still agree."""
    runs = level.runs
    flaws = [*rules.check_overlap(runs), *check_dates("rata", runs), *check_numbering(runs)]
    flaws += check_one_level(runs, Options(units="ppm"))
    for flaw in {flaw.code: flaw for flaw in reversed(flaws)}.values():
        yield Finding(flaw.code, f"{where}: {flaw.message.partition(' In a QA history')[0]}", _CLAUSE)
    if runs and is_future(end := rules.period_of(runs)[1]):
        yield Finding("test_in_future", f"{where} ends in the future, on {end.date()}. Check its dates.", _CLAUSE)


def _result_findings(where: str, rata: RataCheck, level: LevelCheck) -> Iterator[Finding]:
    """A reported pass, held against the runs."""
    ra = level.figures["ra"].recomputed
    if not rata.result.upper().startswith("PASS") or ra is None or rounded(ra, 1) <= _USUAL_RA_LIMIT:
        return
    message = f"{where} is reported as passed, but its runs give an RA of {ra:.1f} %"
    if level.alternative_specification or "APS" in rata.result.upper():
        message += ". It rests on the alternative specification, whose conditions are not checked here."
        yield Finding("rests_on_alternative", message, _CLAUSE, "note")
    else:
        message += f", and it claims no alternative specification. The usual limit is {_USUAL_RA_LIMIT} % [unchecked]."
        yield Finding(_REFUTED, message, _CLAUSE, "error" if rounded(ra, 1) > _WIDEST_RA_LIMIT else "warning")


def _findings(rata: RataCheck) -> Iterator[Finding]:
    name, clause = f"RATA {rata.test_number}", _CLAUSE
    if not rata.levels:
        yield Finding("no_runs", f"{name} ({rata.result or 'no result'}) has no runs to recompute it from.")
    elif rata.ra.status == "differs":
        yield Finding(
            "figure_differs", f"{name}: the overall relative accuracy is not the highest of its levels'.", clause
        )
    loads = sorted(load for level in rata.levels if (load := level.figures["load"].recomputed))
    if any(upper - lower < loads[-1] * LEAST_LOAD_STEP_PERCENT / 100 for lower, upper in pairwise(loads)):
        listed = ", ".join(f"{load:.4g}" for load in loads)
        yield Finding("levels_alike", f"{name} reports several levels, but their runs' loads are {listed}.", clause)
    for level in rata.levels:
        where, unused, factor = f"{name}, level {level.level}", len(level.runs) - level.n, level.figures["bias_factor"]
        if differing := [
            LABELS[key].removesuffix(", %") for key, own in level.figures.items() if own.status == "differs"
        ]:
            yield Finding(
                "figure_differs", f"{where}: the runs do not give what is reported for: {'; '.join(differing)}.", clause
            )
        if level.n < _LEAST_USED or unused > _MOST_UNUSED:
            message = (
                f"{where} uses {level.n} runs and leaves out {unused}. A RATA uses {_LEAST_USED} or more and rejects "
                f"at most {_MOST_UNUSED}."
            )
            yield Finding("run_count", message, clause)
        if repeated := [finding.message for finding in rules.check_names(level.runs)]:
            yield Finding("run_repeated", f"{where}: {' '.join(repeated)}", clause)
        yield from _procedure_findings(where, level)
        yield from _result_findings(where, rata, level)
        if factor.status == "explained":
            why = f"reference method {level.reference_method} suggests a system that has no bias test"
            if factor.reported == DEFAULT_FACTOR:
                why = "that is the default which a low emitter of SO2 or NOx may use; check that this unit qualifies"
            yield Finding(
                "bias_factor_explained",
                f"{where} reports the bias factor {factor.reported:.3f}: {why} [second].",
                clause,
                "note",
            )
