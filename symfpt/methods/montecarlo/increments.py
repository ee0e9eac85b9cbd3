"""A table of the variance of stationary increments, for grids whose lags are all different."""

import numpy as np
from numpy.polynomial import chebyshev

from symfpt.problem.law import Law
from symfpt.support.arrays import Array

# Many short series are quicker to read than a few long ones.
PANELS_PER_OCTAVE = 96
NODES = 7
TOLERANCE = 3e-14


class IncrementTable:
    """Polynomials on panels of the lag. One whose Chebyshev series does not converge reads NaN."""

    def __init__(self, law: Law, shortest: float, longest: float) -> None:
        self.shortest = shortest
        count = int(PANELS_PER_OCTAVE * np.log2(longest / shortest)) + 1
        edges = np.minimum(shortest * 2 ** (np.arange(count + 1) / PANELS_PER_OCTAVE), longest)
        self.centres, self.radii = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        nodes = chebyshev.chebpts2(NODES)  # With the ends, so that no kink hides beside them.
        lags = self.centres + self.radii * nodes[:, None]
        values = law.increment_variance(lags, np.zeros_like(lags))
        series = np.linalg.solve(chebyshev.chebvander(nodes, NODES - 1), values)
        converged = np.abs(series[-2:]).max(axis=0) <= TOLERANCE * values.min(axis=0)
        self.coefficients = np.linalg.solve(np.vander(nodes), values)  # the highest power first
        self.coefficients[:, ~converged] = np.nan

    def __call__(self, lag: Array) -> Array:
        """Return the variance at lags in the table's range, and NaN at a lag of 0."""
        with np.errstate(divide="ignore", invalid="ignore"):
            place = PANELS_PER_OCTAVE * np.log2(lag / self.shortest)
            panel = place.clip(0, len(self.centres) - 1).astype(np.intp)
            x = (lag - self.centres.take(panel)) / self.radii.take(panel)
        x[lag == 0] = np.nan
        total = self.coefficients[0].take(panel)
        for coefficient in self.coefficients[1:]:
            total *= x
            total += coefficient.take(panel)
        return total
