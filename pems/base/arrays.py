"""The kinds of NumPy array that pass between wings."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Positions = NDArray[np.intp]
# Microseconds since 1970: in UTC where the plant clock has a zone, else by the wall clock.
Micros = NDArray[np.int64]
