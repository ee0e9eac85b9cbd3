"""What every way of describing a process comes down to."""

import operator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from symfpt.problem.law import Law
from symfpt.support.arrays import Array
from symfpt.support.notes import Note


class Accuracy(NamedTuple):
    """How far a law may be from the process that its user means. Posing turns it into an error.

    Each error is one number, or one for each of the times asked about.

    Attributes
    ----------
    covariance, velocity
        The errors of the covariances of x and of v, as shares of their variances.
    mean, drift
        The absolute errors of the mean and of its derivative.
    """

    covariance: float | Array = 0.0
    velocity: float | Array = 0.0
    mean: float | Array = 0.0
    drift: float | Array = 0.0
    notes: tuple[Note, ...] = ()

    @property
    def is_exact(self) -> bool:
        return not any(map(np.any, (self.covariance, self.velocity, self.mean, self.drift)))

    def plus(self, other: "Accuracy") -> "Accuracy":
        return Accuracy(*map(operator.add, self, other))


class ProcessLaw(Law):
    """A `Law` with a mean, which posing folds into the walls. Its times are the user's own."""

    def mean(self, t: ArrayLike) -> Array:
        return np.zeros(np.shape(t))

    def drift(self, t: ArrayLike) -> Array:
        """Return the derivative of the mean."""
        return np.zeros(np.shape(t))

    @property
    def constant_mean(self) -> bool:
        return True

    @property
    def centred(self) -> "ProcessLaw":
        """The simplest law that has this covariance."""
        return self

    def check(self, window: float) -> None:
        """Refuse a window in which this is no covariance, or is not defined."""

    def on_window(self, start: float, end: float) -> "ProcessLaw":
        """Return the law to use between two times, with any structure that holds only there."""
        return self

    def at_times(self, times: Array) -> "ProcessLaw":
        """Return the law to use at these increasing times alone."""
        return self

    def kinks(self, window: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Return the times and the lags of `Problem.kinks` and `Problem.lag_kinks`."""
        return (), ()

    def accuracy(self, times: Array) -> Accuracy:
        """Return the errors at these increasing times, which are the looks or a fine grid."""
        return Accuracy()
