"""The far tail, where the integral equation is a small difference of large terms.

The probability u(z) that a path now at z has met no wall obeys du/d(theta) = u'' - z u', with u = 0
at the walls. This equation has no source, so it keeps its relative accuracy however few paths are
left. It is solved by Chebyshev collocation in z and Radau collocation in time. Only the shape of u
is carried on: it gives the hazard, and the survival is the exponential of the hazard's integral.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg.lapack import dgesv

from symfpt.methods.markov import polynomials
from symfpt.methods.markov.curves import Piece, piece
from symfpt.methods.markov.panel import ROOT_TWO_PI, Panel
from symfpt.methods.markov.polynomials import (
    AT_EXTREMA,
    AT_GAUSS,
    DERIVATIVE,
    EXTREMA,
    FROM_EXTREMA,
    INTEGRAL,
    basis,
    last_terms,
)
from symfpt.support.arrays import Array

STAGES = 9
# Each step is taken at two neighbouring degrees in z, and their difference is its error.
DEGREES = (10, 14, 19, 25, 32, 40, 50, 64, 82, 104)
FIRST_DEGREE = {1: 5, 2: 2}
# Without a second wall, the domain ends where the normal density has fallen by exp(-DEPTH).
DEPTH = 26.0
# The amplitude of u may change by this factor in a step, once its expected decay is taken out.
LARGEST_GROWTH = 10.0
# The shares of the tolerance that one step may use: for the hazard, and for its integral.
HAZARD_SHARE, INTEGRAL_SHARE = 0.2, 0.03
# A wall further than this takes too few paths to be worth a higher degree.
REMOTE, REMOTE_DEGREE = 7.0, 40
# The relative error that differentiating twice leaves in the hazard.
ROUNDING = 3e-11
# A step whose hazard is no better than this has failed.
WORST_ERROR = 0.05
# What a wall does more than this many panels ahead is taken not to matter yet.
LOOKAHEAD = 40

# The step's start, and the nodes of Radau IIA.
TIMES = np.append(-1.0, legendre.legroots([0] * (STAGES - 1) + [1, -1]))
AT_TIMES = basis(TIMES).T
FROM_TIMES = polynomials.fitting(TIMES)
TIME_DERIVATIVE = (FROM_TIMES @ polynomials.differentiation(STAGES) @ basis(TIMES, STAGES).T).T
TIMES_TO_EXTREMA = basis(EXTREMA, STAGES) @ FROM_TIMES.T


class _Grid(NamedTuple):
    nodes: Array
    fitting: Array
    first: Array
    second: Array
    points: Array  # a finer Gauss rule, for integrals against the normal density
    weights: Array
    at_points: Array


@functools.cache
def _grid(degree: int) -> _Grid:
    nodes = polynomials.extrema(degree)
    fitting = polynomials.fitting(nodes)
    first = (fitting @ polynomials.differentiation(degree) @ basis(nodes, degree).T).T
    points, weights = legendre.leggauss(2 * degree + 8)
    at_points = fitting @ basis(points, degree).T
    return _Grid(nodes, fitting, first, first @ first, points, weights, at_points)


class _Step(NamedTuple):
    """A step at one degree. Arrays are over the panel's Chebyshev points."""

    shape: Array  # the series of u at the end
    gradients: Array  # by wall
    log_mass: Array
    hazards: Array  # by wall, per unit of x
    time_error: Array  # of the gradients, by wall


class Tail:
    """The solution from some time on.

    Parameters
    ----------
    share
        Maps positions, and their least distance from a wall, to u at the start.
    survival, error
        The survival at the start, and its relative error.
    """

    def __init__(
        self,
        share: Callable[[Array, float], Array],
        ahead: Sequence[Panel],
        survival: float,
        error: float,
        tolerance: float,
    ) -> None:
        self.log_survival, self.error, self.tolerance = math.log(survival), error, tolerance
        heights = np.array([panel.heights for panel in ahead]) @ AT_EXTREMA
        lowest = heights.min(axis=(0, 2))
        # A wall that stays far beyond the survivors is left out.
        self.walls = [
            i
            for i in range(len(lowest))
            if len(lowest) == 1 or lowest[i] < _reach(-lowest[1 - i]) + 2 or i == lowest.argmin()
        ]
        self.level = FIRST_DEGREE[len(self.walls)]
        self.failed = False
        self._edge = self._far_edge(heights[0, self.walls[0], 0], ahead[:LOOKAHEAD])
        top = heights[0, self.walls[0], 0]
        bottom = -heights[0, 1, 0] if len(self.walls) == 2 else self._edge

        @functools.cache
        def initial(degree: int) -> Array:
            z = bottom + (top - bottom) * (1 + _grid(degree).nodes) / 2
            u, free = np.zeros(z.size), slice(len(self.walls) - 1, -1)
            u[free] = share((-1) ** self.walls[0] * z[free], top - z[-2])
            return u

        self._state: Callable[[int], Array] = initial

    def _far_edge(self, height: float, ahead: Sequence[Panel]) -> float:
        """Return the end of the domain, beyond all the paths that the wall will spare later."""
        reach, lag = _reach(-height), 0.0
        for panel in ahead if len(self.walls) == 1 else ():
            depth = -panel.heights[self.walls[0]]
            speed = (depth @ DERIVATIVE @ AT_GAUSS) / (panel.rate @ AT_GAUSS)
            depth = np.maximum(depth @ AT_GAUSS, 0.0)
            # The drift that holds the survivors close to the wall, as seen from the wall.
            pull = np.fmax(depth - np.maximum(speed, 0.0), 0.0)
            lags = lag + panel.clock @ AT_GAUSS
            reach = max(reach, ((depth + _reach(pull) - pull) * np.exp(-lags)).max())
            if (lag := lags[-1]) > 2:
                break
        return -float(reach)

    def advance(self, panel: Panel, stack: list[Panel]) -> Piece | None:
        """Take a step, or return None if the panel must be split or the method has `failed`."""
        heights, clock = panel.heights[self.walls], panel.clock
        edge = self._far_edge(heights[0].sum(), stack[: -LOOKAHEAD - 1 : -1])
        bottom = -heights[-1]
        if len(heights) == 1:
            bottom = clock * (edge - self._edge) / max(clock.sum(), np.finfo(float).tiny)
            bottom[0] += self._edge
            top, low = heights[0] @ AT_EXTREMA, bottom @ AT_EXTREMA
            if np.any(low**2 < np.minimum(top, 0) ** 2 + DEPTH):
                return None
        remote = (heights @ AT_EXTREMA).min(axis=1) > REMOTE
        step = functools.partial(self._step, panel, heights, bottom)
        coarse = step(DEGREES[self.level - 1])
        while coarse is not None and (fine := step(DEGREES[self.level])) is not None:
            size = abs(fine.gradients).max(axis=1)
            hazard = fine.hazards.sum(axis=0) @ FROM_EXTREMA
            integral = hazard @ INTEGRAL
            exponent = (-fine.log_mass) @ FROM_EXTREMA - integral
            gain = np.exp(coarse.log_mass - fine.log_mass)
            in_space = abs(coarse.gradients / gain - fine.gradients).max(axis=1) / size
            in_time = fine.time_error / size
            drift = (coarse.hazards - fine.hazards).sum(axis=0) @ FROM_EXTREMA @ INTEGRAL
            space_drift = abs(drift @ AT_EXTREMA).max()
            masses = abs(fine.hazards @ FROM_EXTREMA @ INTEGRAL).sum(axis=1) / 2
            time_drift = in_time @ masses / STAGES + last_terms(hazard) + last_terms(exponent)
            counted = ~remote | (DEGREES[self.level] < REMOTE_DEGREE)
            space = self._excess(in_space[counted], space_drift)
            time = self._excess(in_time[counted], time_drift)
            if space > 1 and space > time / 10 and self.level < len(DEGREES) - 1:
                self.level, coarse = self.level + 1, fine
                continue
            if time > max(1, space) and panel.divisible:
                return None
            if not space_drift + time_drift < WORST_ERROR:
                self.failed = True
                return None
            self.level -= space < 1e-3 and self.level > 1
            self._edge = edge
            self._state = functools.partial(_at_nodes, fine.shape)
            self.error += space_drift + time_drift
            self.error += (ROUNDING + panel.rate_error + 10 * panel.height_error) * integral.sum()
            exponent[0] += self.log_survival
            self.log_survival -= integral.sum()
            flux, errors = np.zeros((2, *panel.heights.shape))
            flux[self.walls] = (fine.gradients * (panel.rate @ AT_EXTREMA)) @ FROM_EXTREMA
            errors[self.walls] = np.outer((in_space + in_time) * size, panel.rate)
            errors[:, 0] += last_terms(flux)
            return piece(panel, flux, errors, exponent, self.error)
        return None

    def _excess(self, hazard_errors: Array, integral_error: float) -> float:
        shares = hazard_errors.max(initial=0) / HAZARD_SHARE, integral_error / INTEGRAL_SHARE
        return float(np.max(shares) / self.tolerance)

    def _step(self, panel: Panel, heights: Array, bottom: Array, degree: int) -> _Step | None:
        grid, start = _grid(degree), self._state(degree)
        half, middle = (heights[0] - bottom) / 2, (heights[0] + bottom) / 2
        rate, radius, centre, widening, motion = (
            np.array([panel.rate, half, middle, half @ DERIVATIVE, middle @ DERIVATIVE]) @ AT_TIMES
        )[:, :, None]
        z = centre + radius * grid.nodes
        advection = (motion + widening * grid.nodes - rate * z) / radius
        diffusion = rate / radius**2 + np.zeros(z.shape)
        # Paths only flow out through the far edge, which therefore needs no condition.
        diffusion[:, 0], advection[:, 0] = 0.0, np.maximum(advection[:, 0], 0.0)

        weights = _normal_weights(grid, centre[0], radius[0])[0] @ grid.at_points.T
        start = start / (weights @ start)
        # The decay now, and how a narrower band or a lower wall will change it.
        speed = np.nan_to_num((motion + widening * grid.nodes) / rate)
        if panel.low == 0:  # At a kink it is 0/0.
            speed[0] = speed[1]
        expected = np.minimum(centre + radius - np.minimum(speed[:, -1:], 0), 0) ** 2 / 4
        if len(heights) == 2:
            expected = (np.pi / 2 / radius) ** 2
        growth = grid.second @ start / radius[0] + (speed[0] - z[0]) * (grid.first @ start)
        decay = rate * (expected - expected[0] - weights @ growth / radius[0])

        free = slice(len(heights) - 1, -1)
        blocks = (
            diffusion[1:, free, None] * grid.second[free, free]
            + advection[1:, free, None] * grid.first[free, free]
        )
        size, stages = blocks.shape[1], np.arange(STAGES)
        matrix, nodes = np.zeros((STAGES, size, STAGES, size)), np.arange(size)
        matrix[stages, :, stages, :] = -blocks
        matrix[:, nodes, :, nodes] += TIME_DERIVATIVE[1:, 1:] - np.diag(decay[1:, 0])
        right = -np.outer(TIME_DERIVATIVE[1:, 0], start[free]).ravel()
        u = np.zeros(z.shape)
        u[0] = start
        u[1:, free] = dgesv(matrix.reshape(right.size, -1), right)[2].reshape(STAGES, size)
        amplitude = u @ weights
        if not np.all((amplitude < LARGEST_GROWTH) & (amplitude * LARGEST_GROWTH > 1)):
            return None
        u /= amplitude[:, None]

        radius, centre = np.array([half, middle]) @ AT_EXTREMA
        weights, log_peak = _normal_weights(grid, centre[:, None], radius[:, None])
        mass = radius * np.sum((TIMES_TO_EXTREMA @ u @ grid.at_points) * weights, axis=1)
        if not np.all(mass > 0):
            return None
        log_mass = np.log(mass / ROOT_TWO_PI) + log_peak[:, 0]
        slopes = np.array([-u @ grid.first[-1], u @ grid.first[0]])[: len(heights)]
        gradients = slopes @ TIMES_TO_EXTREMA.T / radius
        densities = np.exp(-((heights @ AT_EXTREMA) ** 2) / 2 - log_mass) / ROOT_TWO_PI
        hazards = gradients * densities * (panel.rate @ AT_EXTREMA)
        time_error = abs(slopes @ FROM_TIMES[:, -2:]) @ [0.1, 1] / radius.min()
        return _Step(u[-1] @ grid.fitting, gradients, log_mass, hazards, time_error)


def _at_nodes(series: Array, degree: int) -> Array:
    return np.cos(np.outer(np.arccos(_grid(degree).nodes), np.arange(series.size))) @ series


def _reach(depth: Array | float) -> Array:
    return np.sqrt(np.maximum(depth, 0.0) ** 2 + 2 * DEPTH)


def _normal_weights(grid: _Grid, centre: Array, radius: Array) -> tuple[Array, Array]:
    """Return the weights for exp(-z^2/2) over its peak in the domain, and the peak's logarithm."""
    log_peak = -(np.maximum(abs(centre) - radius, 0.0) ** 2) / 2
    z = centre + radius * grid.points
    return grid.weights * np.exp(-z * z / 2 - log_peak), log_peak
