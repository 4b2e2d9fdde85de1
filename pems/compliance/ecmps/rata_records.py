"""The RATA records of an ECMPS QA and certification file. Keys match in any case, since versions differ."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from certification.ps16 import Run
from pems.base.errors import InputError, Problems
from pems.base.files import PathLike, read_bytes

LARGEST_FILE = 100 * 2**20
MOST_LEVELS = 2_000
MOST_RUNS = 200
_LARGEST_NUMBER = 1e15
_USED = {"RUNUSED": True, "NOTUSED": False, "IGNORED": False}
# Our name for each figure of a level, and ECMPS's. EPA's own recalculation has "calculated" before it.
LEVEL_KEYS = {
    "mean_rm": "meanRATAReferenceValue",
    "mean_cems": "meanCEMValue",
    "mean_diff": "meanDifference",
    "sd_diff": "standardDeviationDifference",
    "t": "tValue",
    "cc": "confidenceCoefficient",
    "ra": "relativeAccuracy",
    "bias_factor": "biasAdjustmentFactor",
    "load": "averageGrossUnitLoad",
}
Reported = dict[str, Decimal | None]


@dataclass(frozen=True)
class LevelRecord:
    level: str
    reference_method: str
    alternative_specification: bool
    reported: Reported
    epa: Reported
    runs: tuple[Run, ...]


@dataclass(frozen=True)
class RataRecord:
    """`ra` and `epa_ra` are of the whole test."""

    facility: str
    location: str
    system: str
    test_number: str
    result: str
    ra: Decimal | None
    epa_ra: Decimal | None
    levels: tuple[LevelRecord, ...]


class _Record:
    """A JSON object whose faults go to `problems`, each with the place of the object in the file."""

    def __init__(self, values: dict[str, Any], place: str, problems: Problems) -> None:
        self.values, self.place, self.problems = values, place, problems

    def get(self, key: str) -> Any:
        value = self.values.get(_key(key))
        return (value.strip() or None) if isinstance(value, str) else value

    def text(self, *keys: str) -> str:
        return next((str(value) for key in keys if (value := self.get(key)) is not None), "")

    def fault(self, key: str, needed: str) -> None:
        value = self.get(key)
        written = "is missing" if value is None else f"is {str(value)[:60]!r}"
        self.problems.add(f"{self.place}: {key} {written}. Give {needed}.")

    def number(self, key: str, required: bool = False) -> Decimal | None:
        if (value := self.get(key)) is None and not required:
            return None
        try:
            number = Decimal(str(value))
            if math.isfinite(number) and abs(number) < _LARGEST_NUMBER:
                return number
        except (InvalidOperation, ValueError):
            pass
        self.fault(key, "a number")
        return None

    def children(self, key: str) -> list[dict[str, Any]]:
        found = self.get(key) or []
        found = [found] if isinstance(found, dict) else found
        if isinstance(found, list) and all(isinstance(child, dict) for child in found):
            return found
        self.fault(key, "a list of records")
        return []

    def time(self, side: str) -> datetime:
        day, text = datetime.min, self.text(f"{side}Date")
        try:
            day = datetime.strptime(text, "%m/%d/%Y") if "/" in text else datetime.strptime(text[:10], "%Y-%m-%d")
        except ValueError:
            self.fault(f"{side}Date", "a date such as 2025-05-12")
        for part, most in (("Hour", 23), ("Minute", 59)):
            if (number := self.number(side + part, required=True)) in range(most + 1):
                day += timedelta(**{f"{part.lower()}s": int(number or 0)})
            elif number is not None:
                self.fault(side + part, f"a whole number from 0 to {most}")
        return day


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, value in pairs:
        if values.get(key := _key(name)) is None:
            values[key] = value
        elif value is not None and value != values[key]:
            raise ValueError(f"one record gives two values for {name}")
    return values


def decoded(content: bytes) -> str:
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeError:
        text = content.decode("cp1252", "replace")
    return text.rstrip("\x1a\0")


def _parsed(path: Path) -> Any:
    text = decoded(read_bytes(path, LARGEST_FILE))
    try:
        return json.loads(text, parse_float=Decimal, object_pairs_hook=_object)
    except (ValueError, ArithmeticError, RecursionError) as error:
        why = "it is XML" if text.lstrip().startswith("<") else error
        raise InputError(
            f"{path} cannot be read as JSON: {why}. Export the QA data from ECMPS again, as JSON."
        ) from None


def _tests(root: Any) -> Iterator[tuple[dict[str, Any], Any]]:
    """Each RATA's test summary with its facility's ORIS code, however the export wraps them."""
    waiting = [(root, None)]
    while waiting:
        node, facility = waiting.pop()
        if isinstance(node, dict):
            facility = node.get("oriscode", facility)
            if node.get("ratadata") or str(node.get("testtypecode")).strip().upper() == "RATA":
                yield node, facility
                continue
            node = list(node.values())
        if isinstance(node, list):
            waiting += [(child, facility) for child in reversed(node)]


def read_ratas(path: PathLike) -> tuple[RataRecord, ...]:
    """Every fault in the file is reported at once."""
    path, problems, ratas = Path(path), Problems(), []
    for position, (values, facility) in enumerate(_tests(_parsed(path)), 1):
        number = _Record(values, "", problems).text("testNumber") or f"no. {position}"
        test = _Record(values, f"{path}, RATA {number}", problems)
        for data in test.children("rataData") or [{}]:
            rata = _Record(data, test.place, problems)
            ratas.append(
                RataRecord(
                    facility="" if facility is None else str(facility),
                    location=test.text("unitId", "stackPipeId"),
                    system=test.text("monitoringSystemId"),
                    test_number=number,
                    result=test.text("testResultCode"),
                    ra=rata.number("relativeAccuracy"),
                    epa_ra=rata.number("calculatedRelativeAccuracy"),
                    levels=tuple(_level(level, test.place, problems) for level in rata.children("rataSummaryData")),
                )
            )
    problems.raise_any()
    if not ratas:
        raise InputError(f"{path} holds no RATA. Give an ECMPS QA and certification export with rataData in it.")
    if (levels := sum(max(len(rata.levels), 1) for rata in ratas)) > MOST_LEVELS:
        raise InputError(f"{path} holds {levels:,} RATA levels; the limit is {MOST_LEVELS:,}. Export fewer tests.")
    return tuple(ratas)


def _level(values: dict[str, Any], place: str, problems: Problems) -> LevelRecord:
    code = _Record(values, "", problems).text("operatingLevelCode").upper() or "N"
    level = _Record(values, f"{place}, level {code}", problems)
    if len(listed := level.children("rataRunData")) > MOST_RUNS:
        raise InputError(f"{level.place} has {len(listed):,} runs; the limit is {MOST_RUNS}. Check the export.")
    runs = [_run(run, position, level.place, problems) for position, run in enumerate(listed, 1)]
    return LevelRecord(
        level=code,
        reference_method=level.text("referenceMethodCode"),
        alternative_specification=level.text("apsIndicator").casefold() in ("1", "true"),
        reported={name: level.number(key) for name, key in LEVEL_KEYS.items()},
        epa={name: level.number(f"calculated{key[0].upper()}{key[1:]}") for name, key in LEVEL_KEYS.items()},
        runs=tuple(sorted(runs, key=lambda run: run.start)),
    )


def _run(values: dict[str, Any], position: int, place: str, problems: Problems) -> Run:
    number = _Record(values, "", problems).text("runNumber") or str(position)
    run = _Record(values, f"{place}, run {number}", problems)
    if (used := _USED.get(run.text("runStatusCode").upper())) is None:
        run.fault("runStatusCode", " or ".join(_USED))
    numbers = (
        run.number("rataReferenceValue", bool(used)),
        run.number("cemValue", bool(used)),
        run.number("grossUnitLoad"),
    )
    rm, cems, load = (None if value is None else float(value) for value in numbers)
    return Run(run=number, start=run.time("begin"), end=run.time("end"), rm=rm, pems=cems, used=bool(used), load=load)
