"""`manifest.json`: all that a model file says in words and figures.

Each field that a later version added has a default, with which an earlier file predicts as it always did.
"""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from certification import Finding
from envelopes import Envelope
from pems.modelfile.derived import Derivation
from pems.modelfile.outlook import Outlook as Outlook
from pems.modelfile.retuning import Retuning
from pems.settings import DataSettings, Site
from pems.settings.data import Operation, Period
from pems.settings.roles import Role, UnitKind
from pems.settings.values import Duration

FORMAT = "pems-model"
VERSION = 3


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
class PriorTerm:
    """The physical factor is exp(Σ `slope` × (the term − `centre`)). Each doubt is a standard deviation."""

    term: str
    inputs: tuple[str, ...]
    centre: float
    slope: float
    doubt: float
    prior_slope: float
    prior_doubt: float


@dataclass(frozen=True)
class Interval:
    """Among the training data, the 90 % interval is the value ± (`base` + `share` × the value), and not below zero.

    Both include the factor `allowance`, for the part of the coming year that validation could not show.
    """

    base: float
    share: float
    allowance: float = 1.0


@dataclass(frozen=True)
class Fold:
    """A period, up to its last row at `end`, that was predicted from the rows before it.

    `errors` has each candidate's mean absolute error.
    """

    start: datetime
    end: datetime
    rows: int
    errors: dict[str, float]


@dataclass(frozen=True)
class Validation:
    """`candidates` has the mean absolute errors that chose the family, over `folds`, all before `holdout_start`.

    `holdout_covered` is the share of the held-out rows inside an interval set from the earlier errors alone.
    `holdout_constant` is the mean absolute error there of the earlier rows' median.
    """

    candidates: dict[str, float]
    folds: tuple[Fold, ...]
    holdout_start: datetime
    holdout: Score
    holdout_covered: float | None
    by_mode: dict[str, Score]
    holdout_constant: float | None = None


@dataclass(frozen=True)
class Change:
    """A lasting step in a column that the other inputs do not explain."""

    column: str
    at: datetime
    size: float


@dataclass(frozen=True)
class TargetModel:
    """One emission model, whose values have `decimals` places.

    `regression` is the frozen model itself where that is an equation; `reference` is otherwise a linear one for
    comparison.
    """

    units: str
    pollutant: str | None
    span: float | None
    standard: float | None
    graph: str
    decimals: int
    interval: Interval
    family: str
    method: str
    rows: int
    modes: dict[str, int]
    excluded: dict[str, int]
    lag_seconds: float
    validation: Validation
    changes: tuple[Change, ...]
    regression: Regression | None
    reference: Regression | None
    prior: tuple[PriorTerm, ...] = ()


@dataclass(frozen=True)
class DerivedOutput:
    units: str
    span: float | None
    standard: float | None
    decimals: int
    interval: Interval
    derivation: Derivation
    holdout: Score


@dataclass(frozen=True)
class Output:
    """A quantity that the model reports and that can be certified: a target, or one derived from targets.

    `source` is the target that it is derived from, and `diluent` the target, if any, that is used to derive it and
    so must be tested too (PS-16 1.1).
    """

    units: str
    pollutant: str | None
    span: float | None
    standard: float | None
    decimals: int
    diluent: str | None = None
    source: str | None = None
    derivation: Derivation | None = field(default=None, repr=False, hash=False)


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
    outlook: Outlook
    input_changes: tuple[Change, ...]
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
    load: str
    ambient: tuple[str, ...]
    unit_kind: UnitKind | None = None
    roles: dict[str, Role] = field(default_factory=dict)
    features: dict[str, str]
    lags: dict[str, tuple[Duration, ...]]
    means: dict[str, tuple[Duration, ...]] = field(default_factory=dict)
    few_inputs_approval: str | None
    seed: int
    targets: dict[str, TargetModel]
    derived: dict[str, DerivedOutput]
    envelope: Envelope
    sensors: dict[str, Any]
    development: Development
    retunings: tuple[Retuning, ...] = ()
    members: dict[str, str] = field(default_factory=dict)
