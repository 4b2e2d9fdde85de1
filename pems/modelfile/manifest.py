"""`manifest.json`: all that a model file says in words and figures."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from certification import Finding
from envelopes import Envelope
from pems.settings import DataSettings, Site
from pems.settings.data import Operation, Period
from pems.settings.values import Duration

FORMAT = "pems-model"
VERSION = 1


@dataclass(frozen=True)
class Score:
    """Errors on rows later than all that the model had learned from. `bias` is measured − predicted."""

    rows: int
    mae: float
    rmse: float
    bias: float
    r: float | None


@dataclass(frozen=True)
class Coefficient:
    term: str
    estimate: float
    std_error: float | None
    t: float | None
    p: float | None
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Regression:
    """The frozen equation. Each input enters as (value − centre) / scale."""

    coefficients: tuple[Coefficient, ...]
    centre: dict[str, float]
    scale: dict[str, float]
    r_squared: float | None
    log_offset: float | None = None


@dataclass(frozen=True)
class Validation:
    """`candidates` has the mean absolute errors that chose the family, all from before `holdout_start`."""

    candidates: dict[str, float]
    holdout_start: datetime
    holdout: Score
    by_mode: dict[str, Score]


@dataclass(frozen=True)
class TargetModel:
    """One emission model. Its graph gives a value and that value's 90 % interval, to `decimals` places."""

    units: str
    pollutant: str | None
    span: float | None
    standard: float | None
    graph: str
    decimals: int
    family: str
    method: str
    rows: int
    modes: dict[str, int]
    excluded: dict[str, int]
    lag_seconds: float
    validation: Validation
    regression: Regression | None


@dataclass(frozen=True)
class Output:
    """A quantity that the model reports and that can be certified: a target, or one derived from targets.

    `diluent` is the target, if any, that is used to derive it and so must be tested too (PS-16 1.1).
    """

    units: str
    pollutant: str | None
    span: float | None
    standard: float | None
    decimals: int
    diluent: str | None = None


@dataclass(frozen=True)
class DataFile:
    """`timed` is False where the rows were dated by --interval and --start."""

    name: str
    sha256: str | None
    rows: int
    start: datetime
    timed: bool


@dataclass(frozen=True)
class Development:
    """The data that trained the model, which cover [start, end)."""

    start: datetime
    end: datetime
    interval: Duration
    rows: int
    files: tuple[DataFile, ...]
    excluded_periods: tuple[Period, ...]
    findings: tuple[Finding, ...]


@dataclass(frozen=True, kw_only=True)
class Manifest:
    format: str = FORMAT
    version: int = VERSION
    made_with: dict[str, str]
    site: Site
    data: DataSettings
    operation: Operation
    inputs: tuple[str, ...]
    input_units: dict[str, str]
    ambient: tuple[str, ...]
    features: dict[str, str]
    few_inputs_approval: str | None
    seed: int
    targets: dict[str, TargetModel]
    envelope: Envelope
    sensors: dict[str, Any]
    development: Development
    members: dict[str, str] = field(default_factory=dict)
