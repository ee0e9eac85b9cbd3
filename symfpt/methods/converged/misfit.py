"""How much the covariances that a factor gets wrong may change a first passage."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from symfpt.methods.converged.state_space import Covariance
from symfpt.support.arrays import Array

PROBES = 6
# Differences within this many units of rounding are those of the check itself.
ROUNDING_UNITS = 16
# Errors of the covariance largely cancel, but this share of their size is counted all the same.
UNCANCELLED = 0.1
# A rough path gains about this share of such an offset, and a smooth one all of a wrong one.
ROUGH_GAIN = 0.3
# The offset of a node from the chord of its neighbours.
OFFSET = np.array([-0.5, 1.0, -0.5])


@dataclass(frozen=True)
class Grid:
    """What a factor needs to know of some nodes, in units of the process's standard deviation."""

    covariance: Covariance
    distance: Array  # to the nearest wall
    inverse: Array  # of the standard deviation
    importance: Array  # of each node for the answer
    quickly: Callable[[], Covariance] | None = None  # gives a quicker covariance for many pairs


class Probes:
    """A few important nodes among the `new` ones, with their true covariances."""

    def __init__(self, grid: Grid, new: slice) -> None:
        nodes = np.arange(grid.distance.size)
        importance = np.cumsum(grid.importance[new] + np.finfo(float).tiny)
        shares = (np.arange(PROBES) + 0.5) / PROBES
        probes = nodes[new][np.searchsorted(importance, shares * importance[-1])]
        self.grid = grid
        self.true = grid.covariance(nodes[:, None], probes)
        self.sensitivity, self.rise = _sensitivity(self.true, grid.distance, probes)
        self.total = float(self.sensitivity.sum(axis=0).max())

        # White noise adds crossings to a smooth path, far more than its covariances suggest.
        around = probes.clip(1, nodes.size - 2)[:, None] + np.arange(-1, 2)
        self.offsets = np.sqrt(
            abs(grid.covariance(around[:, None], around[..., None]) @ OFFSET @ OFFSET)
        )
        step = np.sqrt(
            2 * abs(self.true[probes, np.arange(PROBES)] - self.true[probes - 1, np.arange(PROBES)])
        )
        self.gain = np.where(self.offsets > step / 3, ROUGH_GAIN, 1.0)
        self.vectors = np.zeros((nodes.size, 2 * PROBES))
        self.vectors[probes, np.arange(PROBES)] = 1
        self.vectors[around, PROBES + np.arange(PROBES)[:, None]] = OFFSET

    def misfit(self, covariance_with: Callable[[Array], Array], dtype: Any) -> float:
        """Return the relative error of a factor that multiplies by its covariance in this way."""
        implied = covariance_with(self.vectors)
        if not np.isfinite(implied).all():  # The recursion is unstable.
            return 1.0
        errors, rounding = implied[:, :PROBES] - self.true, ROUNDING_UNITS * np.finfo(dtype).eps
        effects = (errors - errors.clip(-rounding, rounding)) * self.sensitivity
        misfit = abs(effects.sum(axis=0)).mean() + UNCANCELLED * abs(effects).sum(axis=0).mean()
        offsets = np.sqrt(abs((self.vectors * implied)[:, PROBES:].sum(axis=0)))
        noise = np.maximum(abs(offsets - self.offsets) - rounding, 0.0) * self.gain / self.rise
        return min(1.0, float(misfit + noise.mean()))

    def variance_misfit(self, nodes: Any, implied: Array, dtype: Any) -> float:
        """Return the relative error in the time spent beyond the wall, given some variances."""
        rounding = ROUNDING_UNITS * np.finfo(dtype).eps
        errors = np.maximum(abs(implied - self.grid.covariance(nodes, nodes)) - rounding, 0.0)
        distance = np.maximum(self.grid.distance[nodes], 0.0)
        beyond = ndtr(-distance).sum() + np.finfo(float).tiny
        return float(
            np.nan_to_num(ndtr(-distance / np.sqrt(1 + errors)).sum() / beyond - 1, nan=1.0).clip(0)
        )


def _sensitivity(covariance: Array, distance: Array, probes: Any) -> tuple[Array, Array]:
    """Return how much each covariance of a probe moves the log of the share that passes there.

    By Plackett's identity, a covariance counts as much as both nodes are at the wall together. That
    is the likelier the closer they are tied, on the scale of an excursion or of the whole movement.
    Return that scale too.
    """
    correlation = np.minimum(abs(covariance), 1 - np.finfo(float).eps)
    height = np.maximum(distance[probes], 0.0)
    apart = np.sqrt(1 - correlation**2)
    together = ndtr((correlation * height - distance[:, None]) / apart)
    own = probes, np.arange(probes.size)
    together[own], apart[own] = 1.0, apart.max(axis=0)
    rise = np.minimum(
        1 / np.hypot(1, np.minimum(height, distance.min().clip(0) + 1)), apart.max(axis=0)
    )
    return together / together.sum(axis=0) / (rise * np.minimum(apart, rise)), rise
