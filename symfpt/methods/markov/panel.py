"""A stretch of time on which the standardised problem is a few polynomials."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfpt.methods.markov.polynomials import AT_EXTREMA, HALVES, INTEGRAL
from symfpt.support.arrays import Array

# The normal density underflows at this many standard deviations.
FAR = 38.6
EPSILON = float(np.finfo(float).eps)
ROOT_TWO_PI = math.sqrt(2 * math.pi)
# The first wall is taken as the upper one.
SIGNS = np.array([1.0, -1.0])

Mask = NDArray[np.bool_]


class UnsolvableError(Exception):
    """The problem must be left to the sampler."""


class Panel(NamedTuple):
    """The times `anchor + scale * sinh(v)**2` for v from `low` to `high`, mapped to x in [-1, 1].

    The anchor is the last kink. After it, the density is smooth in the root of the time, and in the
    long run it is smooth in the logarithm.

    Attributes
    ----------
    rate
        The series of d(theta)/dx, where theta is the clock in which correlations are exp(-lag).
    heights
        A series for each wall: its distance from the mean, in standard deviations.
    distant
        For each wall, whether it is out of reach. Its height is then only a stand-in.
    height_error, rate_error
        The absolute error of the heights, and the relative error of the rate.
    """

    anchor: float
    scale: float
    low: float
    high: float
    rate: Array
    heights: Array
    distant: Mask
    height_error: float
    rate_error: float

    @property
    def clock(self) -> Array:
        """The series of theta, from 0 at the panel's start."""
        return self.rate @ INTEGRAL

    @property
    def end(self) -> float:
        return self.anchor + self.scale * math.sinh(self.high) ** 2

    @property
    def length(self) -> float:
        return self.high - self.low

    @property
    def divisible(self) -> bool:
        return self.length > 64 * EPSILON * self.high and self.high > 1e-100

    @property
    def closes(self) -> bool:
        """Whether this is a band that has no width somewhere."""
        return len(self.heights) == 2 and (self.heights.sum(axis=0) @ AT_EXTREMA).min() <= 0

    def halves(self) -> list["Panel"]:
        """Return the later half and then the earlier one, as a stack takes them."""
        middle = (self.low + self.high) / 2
        return [self._half(middle, self.high, HALVES[1]), self._half(self.low, middle, HALVES[0])]

    def _half(self, low: float, high: float, matrix: Array) -> "Panel":
        rate = self.rate @ matrix
        share = abs(rate).sum() / abs(self.rate).sum()
        rate_error = min((self.rate_error + EPSILON) / share, 1.0) if share > 0 else 0.0
        return self._replace(
            low=low, high=high, rate=rate / 2, heights=self.heights @ matrix, rate_error=rate_error
        )
