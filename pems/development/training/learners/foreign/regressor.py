"""A user's regressor with scikit-learn's interface, XGBoost's and LightGBM's among them: fitting and freezing it."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone, is_regressor

from pems.base.arrays import Floats
from pems.base.errors import InputError
from pems.development.training.learners.foreign import steps
from pems.development.training.learners.freezing import Unfaithful, frozen
from pems.development.training.learners.rows import Rows
from pems.development.training.learners.tensor import Tensor
from pems.development.training.learners.terms import Terms

# Many of skl2onnx's converters work in single precision.
_PARITY = 1e-3
_PROBES = 1_000
# XGBoost and LightGBM refuse a column such as "Load [MW]".
_AWKWARD = re.compile(r'[\[\]{}<",:]')


@dataclass(frozen=True)
class OwnRegressor:
    """`names` is None if it takes a bare matrix. Freezing checks each of its steps on the rows in `probes`."""

    fitted: Any
    names: Sequence[str] | None
    probes: Floats | None = None

    def table(self, x: Floats) -> Any:
        return x if self.names is None else pd.DataFrame(x, columns=self.names)

    def answers(self, x: Floats) -> Floats:
        with _explained(self.fitted, "cannot predict rows that it was not fitted to"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "X does not have valid feature names")  # LightGBM's, in any pipeline
            return np.asarray(self.fitted.predict(self.table(x)), dtype=float).ravel()

    def predict(self, x: Floats) -> Any:
        if isinstance(x, Tensor):
            assert self.probes is not None
            return steps.freeze(self.fitted, x, self.table(self.probes))
        if len(values := self.answers(x)) != len(x) or not np.isfinite(values).all():
            raise InputError(
                f"{type(self.fitted).__name__} does not give one finite number for each row. "
                "Check that it has one output, and that its transformations take every value in the data."
            )
        return values


@contextmanager
def _explained(regressor: Any, trouble: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # the user's estimator may raise anything
        cause = f"{type(error).__name__}: {' '.join(str(error).partition('Stack trace')[0].split()):.400}"
        raise InputError(f"{type(regressor).__name__} {trouble} ({cause}). Change its parameters.") from error


def fit_regressor(regressor: Any, rows: Rows, names: Sequence[str], seed: int) -> OwnRegressor:
    """A copy is fitted, with `seed` for any random state that it leaves open."""
    if not isinstance(regressor, BaseEstimator) or not is_regressor(regressor):
        raise InputError(
            f"{regressor!r:.80} is not a scikit-learn regressor. Give one, such as Ridge(), XGBRegressor() or "
            "LGBMRegressor(); it is fitted here."
        )
    with _explained(regressor, f"cannot be fitted to the first {len(rows.y):,} rows"):
        try:
            return OwnRegressor(_copy(regressor, seed).fit(pd.DataFrame(rows.x, columns=names), rows.y), names)
        except Exception:
            if any(map(_AWKWARD.search, names)):
                with suppress(Exception):
                    return OwnRegressor(_copy(regressor, seed).fit(rows.x, rows.y), None)
            raise


def _copy(regressor: Any, seed: int) -> Any:
    own = clone(regressor)
    parameters = own.get_params()
    own.set_params(**{key: seed for key, value in parameters.items() if key.endswith("random_state") and value is None})
    for step in (own, *parameters.values()):
        if type(step).__module__.startswith("lightgbm") and not {"verbose", "verbosity"} & step.get_params().keys():
            step.set_params(verbose=-1)  # it would print its progress, fit after fit
    return own


def frozen_regressor(regressor: OwnRegressor, terms: Terms, x: Floats) -> bytes:
    """Refused unless it agrees with the original on the data, beyond them, and on each side of its trees' splits."""
    name = type(regressor.fitted).__name__
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        probes = _probes(regressor, terms, x)
        try:
            return frozen(replace(regressor, probes=probes), terms, probes, _PARITY)
        except steps.StepRefused as error:
            within = "" if str(error).startswith(f"{name} ") else f"In your {name}, "
            raise InputError(f"{within}{error}.") from None
        except Unfaithful:
            raise InputError(
                f"{name} cannot be frozen: each step agrees with its ONNX form, but a later one magnifies an earlier "
                "one's rounding. Use fewer steps before any tree, or scale the inputs."
            ) from None


def _probes(regressor: OwnRegressor, terms: Terms, x: Floats) -> Floats:
    """Rows of the data, and as many moved about and beyond them, where a stated envelope may reach."""
    seen = x[np.unique(np.linspace(0, len(x) - 1, _PROBES).astype(int))]
    inputs = seen[:, : len(terms.names)]
    reach = np.ptp(inputs, axis=0) / 4 * ~np.isin(inputs, (0, 1)).all(axis=0)
    moved = terms.extended(inputs + reach * np.random.default_rng(0).uniform(-1, 1, inputs.shape))
    for more in (moved, terms.extended(moved[:, : len(terms.names)].clip(inputs.min(axis=0), inputs.max(axis=0)))):
        # It need not take them: a logarithm has its domain, and an encoder its categories.
        with suppress(InputError, IndexError):
            return np.concatenate([seen, more[np.isfinite(regressor.answers(more))]])
    return seen
