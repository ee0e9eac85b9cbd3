"""The paths that started inside and made no old passage, moving freely since.

At first that is a closed form. Later it is a Hermite series in the position (Mehler's formula),
which keeps its relative accuracy as the paths become few, and makes a window cost in proportion to
its length.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from numpy.polynomial.polynomial import polyvander
from scipy.special import ndtr

from symfpt.methods.markov.panel import FAR, ROOT_TWO_PI
from symfpt.support.arrays import Array

SHORTEST_LAG = 1e-300
MODES = np.arange(37)
FACTORIALS = np.cumprod(np.maximum(MODES, 1.0))
# The series is good to 1e-13 if the correlation since a passage, times the height of a later wall,
# is below the first limit, and below the second when also multiplied by the passage's depth.
LARGEST_SHIFT, LARGEST_PRODUCT = 1.5, 5.0


def decay(lag: Array | float) -> tuple[Array, Array]:
    """Return 1 - r and 1 - r^2, for the correlation r."""
    loss = -np.expm1(-np.maximum(lag, SHORTEST_LAG))
    return loss, loss * (2 - loss)


def between(first: Array, second: Array) -> Array:
    """Return P(-second < Z < first) for a standard normal Z, with its digits in both tails."""
    return ndtr(np.minimum(first, second)) - ndtr(-np.maximum(first, second))


def normal_shape(x: Array) -> Array:
    """Return exp(-x^2/2), but never so little that the processor slows down on it."""
    exponent = np.square(x)
    np.minimum(exponent, 600.0, out=exponent)
    exponent *= -0.5
    return np.exp(exponent, out=exponent)


def old_age(reach: float, depth: float) -> float:
    """Return the lag after which a passage may join the series.

    No wall will be further than `reach` from the mean, and none is ever more than `depth` past it.
    """
    return math.log(max(math.e, reach / LARGEST_SHIFT, reach * depth / LARGEST_PRODUCT))


class Background(NamedTuple):
    """The chance u(z) that a path now at z is one of them.

    Attributes
    ----------
    start
        The heights of an upper and a lower wall at a random start, or None for a fixed one.
    moments
        The Hermite series of u, and that of its response to the errors made so far.
    """

    start: Array | None
    elapsed: float = 0.0
    moments: Array | None = None

    def after(self, lag: float) -> "Background":
        moments = None if self.moments is None else self.moments * np.exp(-lag * MODES)
        return Background(self.start, self.elapsed + lag, moments)

    def at(self, z: Array, lag: Array | float = 0.0) -> Array:
        """Return u and du/dz a `lag` from now, each as a value and a response."""
        result = np.zeros((2, 2, *z.shape))
        if self.moments is not None:
            hermite, decays = hermevander(z, MODES[-1]), np.exp(-np.multiply.outer(lag, MODES))
            slopes = hermite[..., :-1] * (MODES * decays)[..., 1:]
            result[0] = np.moveaxis((hermite * decays) @ self.moments.T, -1, 0)
            result[1] = np.moveaxis(slopes @ self.moments.T[1:], -1, 0)
        elif self.start is None:
            result[0, 0] = 1.0
        else:
            loss, variance = decay(self.elapsed + lag)
            spread = np.sqrt(variance)
            upper = (self.start[0] - z + loss * z) / spread
            lower = (self.start[1] + z - loss * z) / spread
            slope = np.exp(-lower * lower / 2) - np.exp(-upper * upper / 2)
            result[:, 0] = between(upper, lower), slope * (1 - loss) / (ROOT_TWO_PI * spread)
        return result

    def without(self, masses: Array, z: Array, lags: Array) -> "Background":
        """Take away passages, given as values and responses, that were at `z` those `lags` ago."""
        modes = hermevander(z, MODES[-1]) * polyvander(np.exp(-lags), MODES[-1])
        passed = masses.reshape(2, -1) @ modes.reshape(-1, MODES.size) / FACTORIALS
        moments = self._first_moments() if self.moments is None else self.moments
        return self._replace(moments=moments - passed)

    def _first_moments(self) -> Array:
        moments = np.zeros((2, MODES.size))
        moments[0, 0] = 1.0 if self.start is None else between(*self.start)
        if self.start is not None:
            z = np.minimum(self.start, FAR + 1) * [1, -1]
            edges = np.exp(-z * z / 2) * [-1, 1] @ hermevander(z, MODES[-2]) / ROOT_TWO_PI
            moments[0, 1:] = edges * (np.exp(-self.elapsed * MODES) / FACTORIALS)[1:]
        return moments
