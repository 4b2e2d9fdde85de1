"""`check_ecmps`: each reported figure of a RATA beside the same figure computed from its runs."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal

from certification import Finding
from certification.comparing import at_most
from certification.ps16 import Run, runs as rules
from certification.ps16.statistical_tests import bias_test
from certification.statistics import Differences, differences, mean, relative_accuracy
from pems.base.files import PathLike, sha256
from pems.base.json_values import to_plain
from pems.compliance.ecmps.rata_records import LevelRecord, RataRecord, read_ratas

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
class EcmpsCheck:
    """It checks arithmetic. Whether a test passes under Part 75 is not judged."""

    ratas: tuple[RataCheck, ...]
    findings: tuple[Finding, ...]
    files: dict[str, str]

    def count(self, status: Status) -> int:
        return sum(figure.status == status for rata in self.ratas for figure in rata.figures)

    @property
    def agrees(self) -> bool | None:
        """None if the file reports no figure to compare."""
        return False if self.count("differs") else True if self.count("agrees") else None

    def to_dict(self) -> dict[str, Any]:
        return {"agrees": self.agrees, **to_plain(self)}


def check_ecmps(path: PathLike) -> EcmpsCheck:
    """Recompute every RATA in an ECMPS JSON file from its runs."""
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


def _findings(rata: RataCheck) -> Iterator[Finding]:
    name, clause = f"RATA {rata.test_number}", "40 CFR 75 appendix A"
    if not rata.levels:
        yield Finding("no_runs", f"{name} ({rata.result or 'no result'}) has no runs to recompute it from.")
    elif rata.ra.status == "differs":
        yield Finding(
            "figure_differs", f"{name}: the overall relative accuracy is not the highest of its levels'.", clause
        )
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
