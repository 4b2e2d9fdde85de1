"""What training stores for the daily sensor evaluation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import sensor_eval
from certification import Finding
from pems.screening import Screened
from pems.settings import Settings

# Each target's prediction for rows of process data.
Emissions = Callable[[pd.DataFrame], Mapping[str, np.ndarray]]


@dataclass(frozen=True)
class Learned:
    """`plain` goes in the manifest and `arrays` beside it; `Submodel.from_plain` opens the two."""

    plain: dict[str, Any]
    arrays: dict[str, np.ndarray]
    findings: tuple[Finding, ...] = ()


def extra_columns(settings: Settings) -> list[str]:
    """The columns that the checks need besides the model's inputs."""
    return []


def learn(screened: Screened, inputs: Sequence[str], settings: Settings, emissions: Emissions) -> Learned:
    return Learned(*sensor_eval.fit(screened.development[list(inputs)], screened.interval).to_plain())
