"""6.1.2 and 6.1.3: each input's range with what supports it, and the allowed operating conditions."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Basis = Literal[
    "development", "vendor", "engineering", "unsupported", "certification", "trial", "climate", "operating_range"
]
# The bases of ranges that are proposed from the data and an applicant accepts. No document stands behind them.
PROPOSED: tuple[Basis, ...] = ("trial", "climate", "operating_range")
PERCENTILES = (1, 5, 50, 95, 99)
_BINS = 40
_FEW_ROWS = 16
# At the very end of a range, extrapolation may add this share of the mean reading (the tightest limit of PS-16 13.1),
# or this many times the usual error of a model that is rougher than that.
ACCEPTABLE_ERROR, _USUAL_ERRORS = 0.1, 1.5
_DOUBTED_EFFECT = 0.25


@dataclass(frozen=True)
class Range:
    """Both ends are inside. `reference` names the vendor document or calculation behind a stated range."""

    low: float
    high: float
    basis: Basis = "development"
    reference: str = ""

    def __post_init__(self) -> None:
        if not (math.isfinite(self.low) and math.isfinite(self.high) and self.low <= self.high):
            raise ValueError(f"A range needs finite ends, low first; this one is {self.low} to {self.high}.")


@dataclass(frozen=True)
class Trial:
    """A model of `target` was fitted without the rows beyond `cut`, and then measured on them.

    Errors are mean absolute errors, as shares of the mean reading: `error` on those rows, `error_seen` on the same
    rows by a model that had them, and `usual_error` on all rows. For each unit of the input beyond `cut`, the two
    models part by the share `growth`; and beyond the data the prediction moves by the share `slope`. The trial says
    nothing of distances beyond `farthest`.
    """

    target: str
    cut: float
    farthest: float
    rows: int
    error: float
    error_seen: float
    usual_error: float
    growth: float
    slope: float

    def added_error(self, distance: float, *, weather: bool = False) -> float:
        """The error to expect this far beyond the data, on top of the usual one.

        However well the trial went, a part of the input's own effect out there is taken to be error. A trial of the
        `weather` withholds whole days, with all else that happened in them, so there the error is its effect at most.
        """
        growth = min(self.growth, abs(self.slope)) if weather else self.growth
        return distance * max(growth, _DOUBTED_EFFECT * abs(self.slope))

    def reach(self, *, weather: bool = False) -> float:
        """How far beyond the data the added error stays acceptable, in the input's units.

        The weather will come whether or not the record shows it, so it may go twice as far (6.1.4).
        """
        acceptable = max(ACCEPTABLE_ERROR, _USUAL_ERRORS * self.usual_error)
        return min(self.farthest, acceptable / max(self.added_error(1, weather=weather), 1e-300)) * (1 + weather)


@dataclass(frozen=True)
class Extension:
    """The evidence for an end of a range that lies `distance` beyond the data.

    Over that distance the model's prediction moves by `change`, as a share of the mean reading. It is `steady` if it
    neither runs away nor turns about. `supported` says that the trial reaches so far.
    """

    distance: float
    trial: Trial | None
    change: float
    steady: bool
    supported: bool


@dataclass(frozen=True)
class Evidence:
    """What the development data show of one input. `histogram` has equal bins from minimum to maximum.

    `below` and `above` are for the ends of its range that go beyond them.
    """

    rows: int
    minimum: float
    maximum: float
    percentiles: dict[int, float]
    histogram: tuple[int, ...]
    below: Extension | None = None
    above: Extension | None = None


@dataclass(frozen=True)
class Envelope:
    """`conditions` gives the allowed values of each fuel or mode column, with its development rows."""

    ranges: dict[str, Range]
    conditions: dict[str, dict[str, int]] = field(default_factory=dict)
    evidence: dict[str, Evidence] = field(default_factory=dict)

    @property
    def unsupported(self) -> list[str]:
        return [name for name, limits in self.ranges.items() if limits.basis == "unsupported"]

    def limited_to(self, seen: Mapping[str, tuple[float, float]]) -> "Envelope":
        """The fall-back of 6.1.2: these inputs keep only the range seen in the certification test."""
        ranges = dict(self.ranges)
        for name, (low, high) in seen.items():
            ranges[name] = Range(max(low, ranges[name].low), min(high, ranges[name].high), "certification")
        return replace(self, ranges=ranges)


def condition_key(value: object) -> str:
    """Fuels and modes match whatever their case, padding or number format.

    >>> condition_key(" Natural  Gas"), condition_key(2.0), condition_key("2.00")
    ('natural gas', '2', '2')
    """
    text = " ".join(str(value).split()).casefold()
    if re.fullmatch(r"\d+e\d+", text):
        return text  # a name such as unit 1E1; a program would write 1e+01
    try:
        return f"{float(text):.12g}"
    except ValueError:
        return text


def condition_keys(column: Any) -> tuple[NDArray[np.intp], list[str]]:
    """Each row's position in a list of keys, or -1 where it has no value."""
    if isinstance(column, np.ndarray) and len(column) <= _FEW_ROWS:
        values = column.tolist()
        codes = [-1 if value is None or value is pd.NA or value != value else n for n, value in enumerate(values)]
        return np.array(codes, dtype=np.intp), [condition_key(value) for value in values]
    positions, seen = pd.factorize(column)
    return positions, [condition_key(value) for value in seen]


def derive(
    development: pd.DataFrame,
    inputs: Iterable[str],
    *,
    stated: Mapping[str, Range] | None = None,
    conditions: Mapping[str, Iterable[str] | None] | None = None,
) -> Envelope:
    """Each input's minimum and maximum in the development data, unless a range is stated for it.

    A condition allows the listed values, or with None every value seen.

    >>> derive(pd.DataFrame({"load": [40.0, 95.0, 70.0]}), ["load"]).ranges["load"]
    Range(low=40.0, high=95.0, basis='development', reference='')
    """
    evidence = {name: _evidence(name, development[name]) for name in inputs}
    stated = stated or {}
    if unknown := sorted(set(stated) - set(evidence)):
        raise ValueError(f"A range is stated for {', '.join(unknown)}, which is not an input.")
    ranges = {
        name: _supported(stated[name], seen) if name in stated else Range(seen.minimum, seen.maximum)
        for name, seen in evidence.items()
    }
    allowed = {name: _allowed(name, development[name], values) for name, values in (conditions or {}).items()}
    return Envelope(ranges, allowed, evidence)


def _evidence(name: str, column: pd.Series) -> Evidence:
    values = column.to_numpy(dtype=float)
    values = values[np.isfinite(values)]
    if not len(values):
        raise ValueError(f"The development data hold no value of {name}, so it has no range.")
    percentiles = dict(zip(PERCENTILES, np.percentile(values, PERCENTILES).tolist(), strict=True))
    width = np.ptp(values) or 1.0
    histogram, _ = np.histogram((values - values.min()) / width, _BINS, (0, 1))
    return Evidence(len(values), float(values.min()), float(values.max()), percentiles, tuple(histogram.tolist()))


def _supported(stated: Range, seen: Evidence) -> Range:
    """A stated range stands on its document, or on the development data if it lies within them."""
    if stated.basis in ("vendor", "engineering", *PROPOSED) and stated.reference.strip():
        return stated
    within = seen.minimum <= stated.low and stated.high <= seen.maximum
    return replace(stated, basis="development" if within and stated.basis != "unsupported" else "unsupported")


def _allowed(name: str, column: pd.Series, listed: Iterable[str] | None) -> dict[str, int]:
    rows: dict[str, int] = {}
    for value, count in column.value_counts().items():
        if count:
            rows[condition_key(value)] = rows.get(condition_key(value), 0) + int(count)
    keys = sorted(rows if listed is None else set(map(condition_key, listed)))
    if unseen := [key for key in keys if key not in rows]:
        raise ValueError(
            f"{name} may be {', '.join(unseen)}, but the development data never show that "
            f"(they have {', '.join(sorted(rows)) or 'no value'}). Add such data or take it off the list."
        )
    return {key: rows[key] for key in keys}
