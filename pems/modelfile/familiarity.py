"""How far a row is from all that a model learned from, which widens its interval."""

from dataclasses import dataclass

import numpy as np

from envelopes.coverage import nearest_distances
from pems.base.arrays import Floats

_WIDEST = 20.0


@dataclass(frozen=True, eq=False)
class Familiarity:
    """Distances are taken after `(features − centre) @ projection`, where the training rows have a spread of one.

    Most training rows lie within `radius` of one of the `landmarks`.
    """

    centre: Floats
    projection: Floats
    landmarks: Floats
    radius: Floats

    def distances(self, features: Floats) -> Floats:
        """To the nearest landmark."""
        return nearest_distances((features - self.centre) @ self.projection, self.landmarks)

    def widening(self, features: Floats) -> Floats:
        """The factor on each row's interval: one among the training rows, and in step with the distance beyond."""
        beyond = np.maximum(self.distances(features) - self.radius, 0)
        # Rounding hides the last bits, which can differ with the number of rows.
        return np.asarray(np.fmin(np.sqrt(1 + beyond**2), _WIDEST).round(4))
