"""How many paths are left, and where, as the integral equation has it."""

import numpy as np

from symfpt.methods.markov.background import Background, between, decay, normal_shape
from symfpt.methods.markov.panel import EPSILON, FAR, ROOT_TWO_PI
from symfpt.methods.markov.polynomials import GAUSS, WEIGHTS
from symfpt.methods.markov.volterra import QUADRATURE_ERROR, Volterra
from symfpt.support.arrays import Array

# The share of the panel within which the integrand of the survival counts as constant.
LAST_MOMENT = 1e-10


def surviving_share(volterra: Volterra, z: Array, clearance: float) -> Array:
    """Return the probability that a path now at `z`, `clearance` from the walls, has met none."""
    targets = z.reshape(-1, 1, 1)

    def kernel(lags: Array, positions: Array) -> tuple[Array, Array]:
        loss, variance = decay(lags)
        spread = np.sqrt(variance)
        argument = (positions - targets + loss * targets) / spread
        return normal_shape(argument) / (ROOT_TWO_PI * spread), argument

    # Within this lag, no path gets from a wall to any of the points.
    passed = volterra.history.integrate(kernel, z.size, clearance**2 / 500)[:, 0]
    return volterra.history.background.at(z)[0, 0] - passed


def survival(volterra: Volterra, heights: Array, last_lag: float) -> tuple[float, float]:
    """Return the survival and its error, as the paths inside less those that have come back.

    Unlike 1 - cdf, this keeps its digits when a wall sweeps over the process.
    """
    upper, lower = np.append(heights, np.inf)[:2]
    walls = (volterra.signs * heights).reshape(-1, 1, 1)

    def kernel(lags: Array, positions: Array) -> tuple[Array, Array]:
        loss, variance = decay(lags)
        spread, shrink = np.sqrt(variance), loss * positions
        back = between((upper - positions + shrink) / spread, (lower + positions - shrink) / spread)
        values = back * np.exp(-positions * positions / 2) / ROOT_TWO_PI
        return values[None], (positions - walls + loss * walls) / spread

    inside, old_response = _inside(volterra.history.background, upper, lower)
    passed, response, size = volterra.history.integrate(kernel, 1, LAST_MOMENT * last_lag)[0]
    error = abs(response) + abs(old_response) + 10 * QUADRATURE_ERROR * (abs(inside) + size)
    return float(inside - passed), float(error)


def _inside(background: Background, upper: float, lower: float) -> Array:
    """Return the probability of the background between the walls, and its response."""
    steps = 2.0 ** np.arange(-8, 4)
    steps = np.concatenate([-steps, [0], steps])
    edges = [np.arange(-40.0, 41), upper + steps, steps - lower]
    if background.start is not None:
        loss, variance = decay(background.elapsed)
        fronts = (background.start * [1, -1])[:, None] + np.sqrt(variance) * steps
        edges.append(fronts.ravel() / np.maximum(1 - loss, EPSILON))
    cuts = np.unique(np.clip(np.concatenate(edges), -min(lower, FAR + 2), min(upper, FAR + 2)))
    half = np.diff(cuts)[:, None] / 2
    z = (cuts[:-1, None] + half * (1 + GAUSS)).ravel()
    weights = (half * WEIGHTS).ravel() * np.exp(-z * z / 2) / ROOT_TWO_PI
    return background.at(z)[0] @ weights
