"""Condition a Gaussian vector on crossing a wall between two neighbouring nodes."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtri_exp

from symfpt.methods.converged.points import Singles
from symfpt.support.arrays import Array

BINS = 48
# Normal tails beyond this many standard deviations are left out.
REACH = 6.5


class Steps:
    """The events x[j - 1] <= wall[j - 1] and x[j] > wall[j], for x = rows @ z.

    A second row of `walls` is for -x. The value after the step is drawn from a histogram of its
    density and weighted for the difference; the value before it is then drawn exactly.
    """

    def __init__(self, rows: Array, walls: Array) -> None:
        after = rows[1:]
        correlation = np.einsum("ij,ij->i", after, rows[:-1])
        correlation /= np.maximum(np.einsum("ij,ij->i", after, after), 0.5)
        residual = -correlation[:, None] * after
        residual += rows[:-1]
        spread = np.maximum(np.sqrt(np.einsum("ij,ij->i", residual, residual)), 1e-9)
        residual /= spread[:, None]
        self.after, self.residual = single(after), single(residual)
        self.correlation, self.spread = (np.tile(a, len(walls)) for a in (correlation, spread))
        self.ceiling = walls[:, :-1].ravel()

        self.floor = np.maximum(walls[:, 1:].ravel(), -REACH)
        top = np.hypot(np.maximum(self.floor, 0.0), REACH)
        cliff = (self.ceiling + REACH * self.spread) / np.maximum(self.correlation, 1e-9)
        top = np.where(self.correlation > 0.5, np.minimum(top, cliff), top)
        self.width = np.maximum(top - self.floor, 0.0) / BINS
        edges = self.floor + self.width * np.arange(BINS + 1)[:, None]
        density = np.exp(self._log_density(edges, slice(None))[0]).T
        self.heights = (density[:, :-1] + density[:, 1:]) / 2 + 1e-305
        within = np.cumsum(self.heights, axis=1)
        self.cumulative = np.cumsum(within[:, -1] * self.width)
        # The histograms lie end to end, one to a unit, so that one search serves all steps.
        self.bins = np.append(0.0, within / within[:, -1:] + np.arange(len(within))[:, None])

    def impose(self, normals: Singles, uniforms: Array) -> tuple[NDArray[np.intp], Array]:
        """Change each column of `normals` to cross in a random step.

        Returns
        -------
        node, weight
            The node that ends the step, and a weight whose mean is the mean number of crossings.
        """
        total = self.cumulative[-1]
        event = np.searchsorted(self.cumulative, uniforms[0] * total)
        place = event + np.clip(uniforms[1], 1e-10, 1 - 1e-10)
        found = np.searchsorted(self.bins, place) - 1
        inset = (place - self.bins[found]) / (self.bins[found + 1] - self.bins[found])
        value = self.floor[event] + self.width[event] * (found % BINS + inset)
        log_density, log_below = self._log_density(value, event)
        weight = np.exp(log_density) / self.heights.take(found) * total
        innovation = ndtri_exp(log_below + np.log(uniforms[2]))

        side, step = np.divmod(event, len(self.after))
        for axes, wanted in ((self.after, value), (self.residual, innovation)):
            axis = np.ascontiguousarray(axes[step].T)
            axis *= (wanted * (1 - 2 * side)).astype(np.float32) - np.einsum(
                "ij,ij->j", axis, normals
            )
            normals += axis
        return step + 1, weight

    def _log_density(self, value: Array, event: NDArray[np.intp] | slice) -> tuple[Array, Array]:
        """Return the logs of the event's density in `value`, and of its chance given `value`."""
        below = log_ndtr(
            (self.ceiling[event] - self.correlation[event] * value) / self.spread[event]
        )
        return below - (value**2 + np.log(2 * np.pi)) / 2, below


def single(matrix: Array) -> Singles:
    """Round to single precision, without the subnormal numbers that slow products a hundredfold."""
    rounded = matrix.astype(np.float32)
    rounded[np.abs(rounded) < 1e-12] = 0.0
    return rounded
