"""Small neural networks, averaged."""

import warnings
from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from pems.base.arrays import Floats
from pems.development.training.learners.basis import Basis
from pems.development.training.learners.relevance import shortlist
from pems.development.training.learners.rows import LONG_HOURS, standardising

_NETWORKS, _UNITS = 3, 16
_ROWS, _ITERATIONS = 2_000, 60
_PENALTY = 20.0
_WILD = 4.0


@dataclass(frozen=True)
class Network:
    """One hidden layer of rectified units, which carries on in straight lines beyond the data."""

    centre: Floats
    hidden: Floats
    biases: Floats
    output: Floats
    constant: float

    def predict(self, x: Floats) -> Floats:
        return np.maximum((x - self.centre) @ self.hidden + self.biases, 0) @ self.output + self.constant


def fit_network(basis: Basis) -> Network:
    """Each network sees its own sample, with the drift taken out. Side by side they are one wider network."""
    rows, kernel, half_life, seed = basis.scaled, basis.kernel, basis.half_life, basis.seed
    centre, scale = standardising(rows.resample(_ROWS, half_life, seed).x)
    weights = shortlist(rows.x, kernel.relevance) if rows.hours >= LONG_HOURS else kernel.relevance
    scale, fitted = scale / np.sqrt(weights + 1e-12), []
    for own in np.random.default_rng(seed).integers(2**31, size=_NETWORKS).tolist():
        sample = rows.resample(_ROWS, half_life, own)
        # The loss is squared error, so wild readings are first drawn in towards the kernel's robust fit.
        expected = kernel.model.predict(sample.x)
        errors = sample.y - kernel.drift_at(sample.ages) - expected
        reach, penalty = _WILD * np.median(np.abs(errors)), _PENALTY * kernel.noise * len(errors)
        network = MLPRegressor(
            hidden_layer_sizes=(_UNITS,), solver="lbfgs", alpha=penalty, max_iter=_ITERATIONS, random_state=own
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # stopping early is part of the regularisation
            fitted.append(network.fit((sample.x - centre) / scale, expected + errors.clip(-reach, reach)))
    return Network(
        centre,
        np.hstack([network.coefs_[0] for network in fitted]) / scale[:, None],
        np.concatenate([network.intercepts_[0] for network in fitted]),
        np.concatenate([network.coefs_[1][:, 0] for network in fitted]) / _NETWORKS,
        float(np.mean([network.intercepts_[1] for network in fitted])),
    )
