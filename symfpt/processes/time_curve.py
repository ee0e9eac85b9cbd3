"""A mean or a barrier as numbers, whether it came as a formula or as a function."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from symfpt.processes.features import level_kinks
from symfpt.processes.process_law import Accuracy
from symfpt.runtime.evaluate import evaluate
from symfpt.support.arrays import Array

if TYPE_CHECKING:
    from symfpt.processes.barriers import Level


class TimeCurve(ABC):
    """A function of the user's time. It can be pickled."""

    @abstractmethod
    def value(self, t: ArrayLike) -> Array: ...

    @abstractmethod
    def slope(self, t: ArrayLike) -> Array: ...

    @property
    def constant(self) -> bool:
        return False

    def on_window(self, start: float, end: float) -> "TimeCurve":
        """Return the curve to use between two times, or refuse them."""
        return self

    def kinks(self, window: float) -> tuple[float, ...]:
        return ()

    def accuracy(self, times: Array) -> Accuracy:
        """Return the errors of the value and the slope, as `mean` and `drift`."""
        return Accuracy()


@dataclass(frozen=True)
class FormulaCurve(TimeCurve):
    what: str
    level: "Level"

    @property
    def constant(self) -> bool:
        return self.level.constant

    def value(self, t: ArrayLike) -> Array:
        return self._evaluate(0, t)

    def slope(self, t: ArrayLike) -> Array:
        return self._evaluate(1, t)

    def kinks(self, window: float) -> tuple[float, ...]:
        return level_kinks(self.level, window)

    def _evaluate(self, which: int, t: ArrayLike) -> Array:
        times = 0.0 if self.constant else t
        values = evaluate(self.what, lambda m, t: [self.level.at(m, t)[which]], [times])[0]
        return values + np.zeros(np.shape(t))
