"""The functions of frequency and lag whose integrals against a density are covariances."""

import functools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.polynomial.polynomial import polyvander

from symfpt.support.arrays import Array

# This many terms of a wave's Taylor series hold it to rounding up to a phase of 2.
TAYLOR_TERMS = 13


@dataclass(frozen=True)
class Integrand:
    """A function of the frequency w and the lag.

    `terms` expands it as a sum of factor * w**power * lag**lag_power * wave(w lag), where the wave
    is 1, the cosine for an even power, or the sine for an odd one.
    """

    order: int  # of its zero at the lag 0
    terms: tuple[tuple[float, int, int, bool], ...]  # factor, power, lag_power, has a wave

    @functools.cached_property
    def _taylor(self) -> Array:
        """The coefficients of the phase to the powers `order`, `order` + 2, and so on."""

        def coefficient(n: int) -> Fraction:
            waves = ((factor, n - lag_power) for factor, _, lag_power, wave in self.terms if wave)
            return sum(
                (Fraction(f) * (-1) ** (k // 2) / math.factorial(k) for f, k in waves), Fraction(0)
            )

        return np.array([float(coefficient(self.order + 2 * k)) for k in range(TAYLOR_TERMS)])

    def series(self, w: Array, weights: Array, lag: float) -> Array:
        """Sum over frequencies of small phase, where the waves would cancel.

        At x times `lag`, the sum is x**order times the returned polynomial in x**2.
        """
        _, power, lag_power, _ = self.terms[0]
        phase = w * lag
        masses = weights * w ** (power - lag_power) * phase**self.order
        return self._taylor * (masses @ polyvander(phase * phase, TAYLOR_TERMS - 1))


# These give covariances of the increment d, the change a of the velocity, and the mean r of
# the two velocities less d / lag. With x = w lag / 2 and q = cos(x) - sin(x)/x, they are
# 2 sin(x)**2, w sin(2 x), 2 (w sin(x))**2, 2 w q sin(x) and (w q)**2.
HALF_DD = Integrand(2, ((1, 0, 0, False), (-1, 0, 0, True)))
DV = Integrand(1, ((1, 1, 0, True),))
HALF_AA = Integrand(2, ((1, 2, 0, False), (-1, 2, 0, True)))
DR = Integrand(3, ((1, 1, 0, True), (-2, 0, -1, False), (2, 0, -1, True)))
RR = Integrand(
    4,
    (
        (0.5, 2, 0, False),
        (0.5, 2, 0, True),
        (-2, 1, -1, True),
        (2, 0, -2, False),
        (-2, 0, -2, True),
    ),
)
