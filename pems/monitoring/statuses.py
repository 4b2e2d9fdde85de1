"""The status of each row, which is the first that applies, and the reason for it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pems.base.arrays import Mask

STATUSES = ("unit_off", "missing_input", "out_of_envelope", "sensor_fault", "uncertified", "ok")
_OK = STATUSES.index("ok")


class Statuses:
    """Flag rows in the order of STATUSES. Further causes of a row's status add to its reason."""

    def __init__(self, rows: int) -> None:
        self._status = np.full(rows, _OK, dtype=np.int8)
        self._reason = np.zeros(rows, dtype=np.int64)
        self._texts = {"": 0}

    def copy(self) -> "Statuses":
        other = Statuses.__new__(Statuses)
        other._status, other._reason, other._texts = (self._status.copy(), self._reason.copy(), dict(self._texts))
        return other

    def open_to(self, status: str, rows: Mask) -> NDArray[np.intp]:
        """The positions among `rows` that no earlier status has claimed."""
        return np.flatnonzero(rows & (self._status >= STATUSES.index(status)))

    def flag(self, status: str, rows: Mask, reason: str) -> None:
        if np.count_nonzero(rows):
            positions = self.open_to(status, rows)
            self.flag_each(status, positions, np.zeros(len(positions), dtype=np.intp), [reason])

    def flag_each(
        self, status: str, positions: NDArray[np.intp], which: NDArray[np.intp], reasons: Sequence[str]
    ) -> None:
        """Row `positions[i]`, which must be open to this status, gets `reasons[which[i]]`."""
        if not len(positions):
            return
        earlier = list(self._texts)
        inverse, combinations = pd.factorize(self._reason[positions] * len(reasons) + which)
        codes = []
        for combination in combinations.tolist():
            old, new = earlier[combination // len(reasons)], reasons[combination % len(reasons)]
            codes.append(self._texts.setdefault(f"{old}; {new}" if old else new, len(self._texts)))
        self._status[positions], self._reason[positions] = STATUSES.index(status), np.array(codes)[inverse]

    @property
    def unflagged(self) -> Mask:
        return self._status == _OK

    def status_list(self) -> list[str]:
        return [STATUSES[code] for code in self._status.tolist()]

    def reason_list(self) -> list[str]:
        texts = list(self._texts)
        return [texts[code] for code in self._reason.tolist()]

    @property
    def status(self) -> pd.Categorical:
        return pd.Categorical.from_codes(self._status, STATUSES)

    @property
    def reason(self) -> pd.Categorical:
        return pd.Categorical.from_codes(self._reason, list(self._texts))
