"""A one-sided spectral density as polynomials on panels."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from symfpt.support.arrays import Array

# This many Legendre terms hold a power of the frequency to rounding over an octave.
ORDER = 24
NODES = legendre.leggauss(ORDER)[0]
# Values at the nodes, times this, are Legendre coefficients.
TO_LEGENDRE = np.linalg.inv(legendre.legvander(NODES, ORDER - 1)).T
WEIGHTS = 2 * TO_LEGENDRE[:, 0]


@dataclass(frozen=True, eq=False)
class Density:
    """The variance is the integral of this density.

    Attributes
    ----------
    edges
        The ends of the panels, in increasing order.
    coefficients
        A row of Legendre coefficients for each panel.
    decay
        Past the last edge the density falls like the frequency to the power of -`decay`, from the
        value `last`. It is infinite if nothing lies there.
    errors
        The shares of the variances of x and of v that the panels may have wrong.
    """

    edges: Array
    coefficients: Array
    decay: float = math.inf
    last: float = 0.0
    errors: tuple[float, float] = (0.0, 0.0)

    @functools.cached_property
    def centres(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @functools.cached_property
    def half_widths(self) -> Array:
        return np.diff(self.edges) / 2

    @functools.cached_property
    def quadrature(self) -> tuple[Array, Array]:
        """Gauss's frequencies on each panel, and the variance that each stands for."""
        values = self.coefficients @ legendre.legvander(NODES, self.coefficients.shape[1] - 1).T
        half = self.half_widths[:, None]
        return self.centres[:, None] + half * NODES, values * WEIGHTS * half

    @functools.cached_property
    def panel_moments(self) -> Array:
        """Each panel's part of the spectral moments 0, 1 and 2, in a row for each."""
        frequencies, masses = self.quadrature
        return np.array([np.sum(masses * frequencies**power, axis=1) for power in range(3)])

    def tail_moment(self, power: int) -> float:
        """Return the part of a spectral moment that lies past the last edge."""
        if not self.last:
            return 0.0
        excess = self.decay - power - 1
        return self.last * self.edges[-1] ** (power + 1) / excess if excess > 0 else math.inf

    def moment(self, power: int) -> float:
        """Return the variance of x for the power 0, and that of v for 2."""
        return float(self.panel_moments[power].sum() + self.tail_moment(power))

    def times_power(self, power: int) -> Array:
        """Return the coefficients of the density times a power of the frequency."""
        rows = self.coefficients
        for _ in range(power):
            k = np.arange(rows.shape[1])
            times_x = np.pad(rows * (k + 1) / (2 * k + 1), ((0, 0), (1, 0)))
            times_x[:, :-2] += (rows * k / (2 * k + 1))[:, 1:]
            rows = np.pad(rows, ((0, 0), (0, 1))) * self.centres[:, None]
            rows = rows + times_x * self.half_widths[:, None]
        return rows
