"""The Volterra equation of the second kind for the density of the first passage.

This is the equation of Buonocore, Nobile and Ricciardi (1987) for dz = -z d(theta) + sqrt(2) dW,
divided by the normal density at the wall. Its unknown, the flux q, is then of moderate size
however unlikely a passage is. For a wall c, and r = exp(-lag),

    q = (c - c') u - 2 du/dz - integral of q (2 (c - r y) / (1 - r^2) - c - c') N(y; r c, 1 - r^2),

where y is the position of a wall at the earlier time, and u(z) is the probability that a path now
at z started inside. It is solved by collocation at the Gauss nodes of one panel after another.
"""

import copy
import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander, poly2cheb

from symfpt.methods.markov import polynomials
from symfpt.methods.markov.background import SHORTEST_LAG, decay, normal_shape
from symfpt.methods.markov.history import History, unresolved
from symfpt.methods.markov.panel import EPSILON, ROOT_TWO_PI, SIGNS, Panel
from symfpt.methods.markov.polynomials import (
    AT_GAUSS,
    DEGREE,
    DERIVATIVE,
    FROM_GAUSS,
    GAUSS,
    WEIGHTS,
    last_terms,
)
from symfpt.support.arrays import Array

# The error of the quadratures, as a share of the terms of the equation.
QUADRATURE_ERROR = 3e-12
# The exponent that the cell next to the diagonal may reach.
FIRST_EXPONENT = 12.0
MOST_LEVELS = 60
# The error of a panel grows about as this power of its length.
ORDER = 0.6 * DEGREE
# The shape of those errors that are largest at the ends of a panel.
AT_ENDS = poly2cheb(np.eye(DEGREE + 1)[-1])
SLOPE_AT_GAUSS = DERIVATIVE @ AT_GAUSS


class Flux(NamedTuple):
    """For each wall, the series of q d(theta)/dx and of its response to errors, and of its error.

    `room` is the factor by which the panel could have been longer.
    """

    series: Array
    error: Array
    room: float


class Volterra:
    """The solution up to the end of the last panel that was accepted.

    Parameters
    ----------
    accuracy
        The error allowed on a panel, as a share of the terms of the equation.
    """

    def __init__(self, history: History, accuracy: float) -> None:
        self.history = history
        self.signs = SIGNS[: history.walls]
        self.accuracy = accuracy

    def after(self, panel: Panel, flux: Flux | None = None) -> "Volterra":
        """Return the solution at the end of the next panel."""
        later = copy.copy(self)
        later.history = copy.copy(self.history)
        later.history.add(panel, flux and flux.series)
        return later

    def solve(self, panel: Panel) -> Flux | None:
        """Solve on the next panel, or return None if it must be split."""
        clock, signs = panel.clock, self.signs[:, None]
        lag, rate = clock @ AT_GAUSS, np.maximum(panel.rate @ AT_GAUSS, SHORTEST_LAG)
        height, slope = panel.heights @ AT_GAUSS, panel.heights @ SLOPE_AT_GAUSS
        near = ~panel.distant[:, None]
        matrix = self._own_part(panel, rate, height, slope)
        if matrix is None:
            return None

        z, drift = signs * height, height * rate - slope
        inside, gradient = self.history.background.at(z, lag)
        forcing = drift * inside - 2 * signs * gradient * rate
        inside = abs(inside[0])
        at, signed_rate, motion = np.array([z, signs * rate, height * rate + slope])[
            ..., None, None
        ]

        def kernel(lags: Array, positions: Array) -> tuple[Array, Array]:
            loss, variance = decay(lag[:, None, None] + lags)
            return _kernel(positions - at, at, loss, variance, signed_rate, motion)

        past = self.history.integrate(kernel, z.size, max(lag[0], SHORTEST_LAG))
        value, response, size = past.T.reshape(3, *z.shape)
        value, response = (forcing - [value, response]) * near
        inverse = np.linalg.inv(matrix)
        flux = (inverse @ value.ravel()).reshape(height.shape)
        size += abs(forcing[0]) + (abs(height * rate) + abs(slope)) * inside * EPSILON * DEGREE**2
        size = np.maximum(size, abs(flux)).max(axis=1)
        series = flux @ FROM_GAUSS
        error = last_terms(series[:, :-1])
        # Rounding makes the wall rough, which counts on a panel so short that paths hardly move.
        rounding = 256 * EPSILON * (1 + abs(height).max()) / math.sqrt(max(lag[-1], SHORTEST_LAG))
        noise = panel.height_error * inside.max()
        allowed = (self.accuracy + rounding + DEGREE * panel.rate_error) * size + DEGREE**2 * noise
        excess = float((error / (allowed + SHORTEST_LAG)).max())
        if not excess <= 1 and panel.divisible:
            return None
        error += (QUADRATURE_ERROR + panel.rate_error) * size
        error += panel.height_error * abs(height * flux).max(axis=1) + DEGREE * noise
        # The integral depends on the lags, which are least accurate where the clock is slowest.
        slowness = np.minimum(DEGREE * panel.rate_error * rate.max() / rate, 1.0)
        error += (slowness * abs(flux - forcing[0])).max(axis=1)
        error *= near[:, 0]
        response = (inverse @ (error[:, None] + response).ravel()).reshape(height.shape)
        errors = (DEGREE**2 / 2 * noise + 4 * error[:, None]) * near * AT_ENDS
        errors[:, 0] += np.maximum(error, abs(response).max(axis=1))
        room = max(excess, EPSILON) ** (-1 / ORDER)
        return Flux(np.array([series, response @ FROM_GAUSS]), errors, room)

    def _own_part(self, panel: Panel, rate: Array, height: Array, slope: Array) -> Array | None:
        """Return the matrix of the equation, or None if the quadrature cannot follow the walls."""
        walls, near = len(height), ~panel.distant
        exponent = rate + (height * rate - slope)[near] ** 2 / (4 * rate)
        if walls == 2:
            # The other wall must be out of reach across the first cell.
            exponent = np.maximum(exponent, 100 * FIRST_EXPONENT * rate / height.sum(axis=0) ** 2)
        largest = max(((1 + GAUSS) * exponent).max() / FIRST_EXPONENT, 1.0)
        steps, weights = _own_rule(math.ceil(min(math.log(largest, 4), MOST_LEVELS)))
        changes = np.vstack([panel.clock, self.signs[:, None] * panel.heights]) @ steps
        changes = changes.reshape(1 + walls, DEGREE, -1)
        z = (self.signs[:, None] * height)[:, :, None]
        # The axes are the target's wall, the source's wall, the target's node and the source's.
        offsets = (z - z[:, None]) - changes[1:]
        values, arguments = _kernel(
            offsets,
            z[:, None],
            *decay(changes[0]),
            (self.signs[:, None] * rate)[:, None, :, None],
            (height * rate + slope)[:, None, :, None],
        )
        cells = arguments[near][:, near].reshape(-1, DEGREE)
        if panel.divisible and unresolved(cells).any():
            return None
        values[~near] = 0.0
        blocks = values.reshape(walls**2, DEGREE, -1).swapaxes(0, 1) @ weights
        matrix = blocks.reshape(DEGREE, walls, walls, DEGREE).swapaxes(0, 1)
        return np.eye(walls * DEGREE) + matrix.reshape(walls * DEGREE, -1)


def _kernel(
    offset: Array, z: Array, loss: Array, variance: Array, signed_rate: Array, motion: Array
) -> tuple[Array, Array]:
    """Return the kernel for a source at z + `offset`, and the argument of its normal density."""
    scale = 1 / np.sqrt(variance)
    argument = offset + loss * z
    argument *= scale
    gain = signed_rate * (2 / ROOT_TWO_PI * scale / variance)
    factor = offset * (gain * (loss - 1))
    factor += gain * (loss * z) - motion * (scale / ROOT_TWO_PI)
    factor *= normal_shape(argument)
    return factor, argument


@functools.cache
def _own_rule(levels: int) -> tuple[Array, Array]:
    """Return a rule from the panel's start to each node, in the root of the distance from the node.

    The first matrix takes a series to its changes from each point to its node. The second takes the
    kernel at a node's points to the weights of the unknowns.
    """
    edges = np.append(0.0, 2.0 ** np.arange(-levels, 1))
    half = np.diff(edges)[:, None] / 2
    root, weight = (edges[:-1, None] + half * (1 + GAUSS)).ravel(), (half * WEIGHTS).ravel()
    length = 1 + GAUSS[:, None]
    steps = length * root**2
    unknowns = chebvander(GAUSS[:, None] - steps, DEGREE) @ FROM_GAUSS.T
    changes = polynomials.differences(GAUSS[:, None], steps).reshape(-1, DEGREE + 1)
    return np.ascontiguousarray(changes.T), (2 * length * root * weight)[:, :, None] * unknowns
