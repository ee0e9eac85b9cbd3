"""What every way of describing a process comes down to."""

from abc import abstractmethod

from numpy.typing import ArrayLike

from symfpt.problem.law import Law
from symfpt.support.arrays import Array


class ProcessLaw(Law):
    """A `Law` with a mean, which posing folds into the walls."""

    @abstractmethod
    def mean(self, t: ArrayLike) -> Array: ...

    @abstractmethod
    def drift(self, t: ArrayLike) -> Array:
        """Return the derivative of the mean."""

    @property
    @abstractmethod
    def constant_mean(self) -> bool: ...

    def check(self, window: float) -> None:
        """Refuse a window in which this is no covariance, or is not defined."""

    def kinks(self, window: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Return the times and the lags of `Problem.kinks` and `Problem.lag_kinks`."""
        return (), ()
