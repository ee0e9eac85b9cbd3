"""One step of the Fokker-Planck equation, divided by the normal density.

The probability u(z) that a path now at z has met no wall obeys du/d(theta) = u'' - z u', with u = 0
at the walls. It is solved by Chebyshev collocation in z and Radau collocation in time. Only the
shape of u is followed: its expected decay is taken out, so that steps can be long. Beyond
the mean, u rises steeply away from the wall, and a factor exp(tilt * (1 - node)) is taken out too.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg.lapack import dgetrf, dgetrs

from symfpt.methods.markov import polynomials
from symfpt.methods.markov.panel import ROOT_TWO_PI, Panel
from symfpt.methods.markov.polynomials import AT_EXTREMA, DERIVATIVE, EXTREMA, basis
from symfpt.support.arrays import Array

STAGES = 9
# The amplitude of u may change by this factor in a step, once its expected decay is taken out.
LARGEST_GROWTH = 10.0
# On a step longer than this in theta, a poor guess of the decay is improved and tried again.
STIFF, MOST_GUESSES = 20.0, 4
# The shape is the same after this long as after longer, when rounding would swamp the decay.
LONGEST_STEP = 1e10

# The step's start, and the nodes of Radau IIA.
TIMES = np.append(-1.0, legendre.legroots([0] * (STAGES - 1) + [1, -1]))
AT_TIMES = basis(TIMES).T
FROM_TIMES = polynomials.fitting(TIMES)
TIME_DERIVATIVE = (FROM_TIMES @ polynomials.differentiation(STAGES) @ basis(TIMES, STAGES).T).T
TIMES_TO_EXTREMA = basis(EXTREMA, STAGES) @ FROM_TIMES.T


class Grid(NamedTuple):
    """Nodes from -1, at the lower wall or the far edge, to 1 at the upper wall."""

    nodes: Array
    fitting: Array
    first: Array
    second: Array
    points: Array  # a finer Gauss rule, for integrals against the normal density
    weights: Array
    at_points: Array
    tilt: float = 0.0

    def tilted(self, tilt: float) -> "Grid":
        first = self.first - tilt * np.eye(self.nodes.size)
        return self._replace(first=first, second=first @ first, tilt=tilt) if tilt else self


@functools.cache
def grid_of(degree: int) -> Grid:
    nodes, (points, weights) = polynomials.extrema(degree), legendre.leggauss(2 * degree + 8)
    fitting = polynomials.fitting(nodes)
    first = (fitting @ polynomials.differentiation(degree) @ basis(nodes, degree).T).T
    at_points = fitting @ basis(points, degree).T
    return Grid(nodes, fitting, first, first @ first, points, weights, at_points)


class Step(NamedTuple):
    """A step at one degree. Arrays are over the panel's Chebyshev points."""

    shape: Array  # the series of u at the end
    gradients: Array  # by wall
    log_mass: Array
    hazards: Array  # by wall, per unit of x
    time_error: Array  # of the gradients, by wall


def take_step(
    panel: Panel, heights: Array, bottom: Array, start: Array, tilt: float
) -> Step | None:
    """Advance u from its values `start` on a grid, or return None if the panel is too long.

    `heights` holds the series of the walls, and `bottom` that of the domain's lower end.
    """
    grid = grid_of(start.size - 1).tilted(tilt)
    half, middle = (heights[0] - bottom) / 2, (heights[0] + bottom) / 2
    frame = np.array([panel.rate, half, middle, half @ DERIVATIVE, middle @ DERIVATIVE])
    u = _stages(grid, (frame @ AT_TIMES)[:, :, None], start, len(heights), panel.low == 0)
    if u is None:
        return None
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
    # The last term, and a little of the one before in case the last is small by chance.
    time_error = abs(slopes @ FROM_TIMES[:, -2:]) @ [0.3, 2] / radius.min()
    return Step(u[-1] @ grid.fitting, gradients, log_mass, hazards, time_error)


def _stages(grid: Grid, frame: Array, start: Array, walls: int, at_kink: bool) -> Array | None:
    """Return u at the start and at each stage, scaled to keep one weighted sum at 1."""
    rate, radius, centre, widening, motion = frame
    rate = rate / max(rate.max() / LONGEST_STEP, 1.0)
    z, velocity = centre + radius * grid.nodes, motion + widening * grid.nodes
    advection = (velocity - rate * z) / radius
    diffusion = rate / radius**2 + np.zeros(z.shape)
    # Paths only flow out through the far edge, which therefore needs no condition.
    diffusion[:, 0], advection[:, 0] = 0.0, np.maximum(advection[:, 0], 0.0)
    weights = _normal_weights(grid, centre[0], radius[0])[0] @ grid.at_points.T
    start = start / (weights @ start)

    # A first guess: the decay now, and how a narrower band or a lower wall will change it.
    speed = np.nan_to_num(velocity / rate)
    if at_kink:  # where it is 0/0
        speed[0] = speed[1]
    expected = np.minimum(centre + radius - np.minimum(speed[:, -1:], 0), 0) ** 2 / 4
    if walls == 2:
        expected = (np.pi / 2 / radius) ** 2
    growth = grid.second @ start / radius[0] + (speed[0] - z[0]) * (grid.first @ start)
    decay = rate * (expected - expected[0] - weights @ growth / radius[0])

    free = slice(walls - 1, -1)
    operators = (
        diffusion[1:, free, None] * grid.second[free, free]
        + advection[1:, free, None] * grid.first[free, free]
    )
    u, decay = np.zeros(z.shape), decay[1:, 0]
    u[0] = start
    for _ in range(MOST_GUESSES if rate.max() > STIFF else 1):
        u[1:, free] = _collocate(operators, decay, start[free])
        amplitude = u @ weights
        u /= amplitude[:, None]
        if np.all((amplitude < LARGEST_GROWTH) & (amplitude * LARGEST_GROWTH > 1)):
            return u
        # A very long step is one of inverse iteration: it finds the shape, if not the amplitude.
        decay = -(operators @ u[1:, free, None])[..., 0] @ weights[free]
    return None


def _collocate(operators: Array, decay: Array, start: Array) -> Array:
    """Solve du/dx = (operator + decay) u, with one operator and one decay for each stage."""
    stages, nodes = np.arange(STAGES), np.arange(start.size)
    matrix = np.zeros((STAGES, start.size, STAGES, start.size))
    matrix[stages, :, stages, :] = -operators
    matrix[:, nodes, :, nodes] += TIME_DERIVATIVE[1:, 1:] - np.diag(decay)
    known = -np.outer(TIME_DERIVATIVE[1:, 0], start).ravel()
    # The transpose is in Fortran's order, and so is factored in place.
    factors, pivots, _ = dgetrf(matrix.reshape(known.size, -1).T, overwrite_a=True)
    return np.reshape(dgetrs(factors, pivots, known, trans=1)[0], (STAGES, -1))


def _normal_weights(grid: Grid, centre: Array, radius: Array) -> tuple[Array, Array]:
    """Return the weights for exp(-z^2/2) over its peak in the domain, and the peak's logarithm."""
    log_peak = -(np.maximum(abs(centre) - radius, 0.0) ** 2) / 2
    z = centre + radius * grid.points
    return grid.weights * np.exp(grid.tilt * (1 - grid.points) - z * z / 2 - log_peak), log_peak
