"""One evaluation for a distribution and its sides."""

from abc import ABC, abstractmethod

import numpy as np

from symfpt.problem.solution import Curves
from symfpt.support.arrays import Array


class Reader(ABC):
    """The curves at any times, for the whole or for one wall."""

    _last: tuple[Array, list[Curves]] | None = None

    def __call__(self, t: Array, wall: int | None = None) -> Curves:
        # The whole and its sides are read at the same times, one after the other.
        last = self._last
        if last is None or not np.array_equal(last[0], t):
            last = self._last = np.array(t), self._read(t)
        curves = last[1][0 if wall is None else wall + 1]
        return Curves._make(x.copy() if isinstance(x, np.ndarray) else x for x in curves)

    @abstractmethod
    def _read(self, t: Array) -> list[Curves]:
        """Return the curves of the whole, and then those of each wall."""
