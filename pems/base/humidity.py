"""The water in air, from what weather sensors read."""

import numpy as np

from pems.base.arrays import Floats

SEA_LEVEL_HPA = 1_013.25


def specific_humidity(celsius: Floats, percent: Floats | float, hectopascals: Floats | float = SEA_LEVEL_HPA) -> Floats:
    """In kg of water for each kg of moist air. For a dew point, give that as `celsius`, with 100 `percent`.

    The vapour pressure is Magnus's formula, with the WMO's constants.
    """
    vapour = percent * 0.06112 * np.exp(17.62 * celsius / (celsius + 243.12))
    return 0.622 * vapour / (hectopascals - 0.378 * vapour)
