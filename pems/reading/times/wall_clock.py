"""What every reader of times gives: microseconds on the wall clock, with any offsets that the cells state."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pems.base.arrays import Ints

NONE = np.iinfo(np.int64).min


@dataclass
class Stamps:
    """`wall` is NONE where a cell holds no time. `offset` is None if no cell states one, else NONE where not.

    `declared` is the zone that the file gives the cells without an offset, and who says so. `zone` is the one
    that the cells name. `midnight` begins each row's day, where its hour has a column of its own.
    """

    wall: Ints
    offset: Ints | None = None
    zone: str | None = None
    declared: tuple[str, str] | None = None
    midnight: Ints | None = None

    def take(self, rows: NDArray[np.bool_] | Ints | slice) -> "Stamps":
        offset, midnight = (None if one is None else one[rows] for one in (self.offset, self.midnight))
        return Stamps(self.wall[rows], offset, self.zone, self.declared, midnight)
