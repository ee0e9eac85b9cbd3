"""The density of simulated passages, and its error."""

from dataclasses import dataclass

import numpy as np

from symfpt.methods.montecarlo.batches import Z99
from symfpt.methods.montecarlo.correlation import Indices
from symfpt.support.arrays import Array

# Bins number this many times the cube root of the passages, as in the rules for histograms.
BIN_FACTOR = 1.5
# This share of the bins holds equal numbers of passages, and the rest equal numbers of steps.
BY_PASSAGES = 0.6
# Binning and joining the centres are off by at most width**2 f'' / 6. That is doubled, since the
# curvature f'' is itself read from the bins.
SMOOTHING = 1 / 3
# Before the first centre, an unbounded density may grow as 1 / t, down to this share of it.
EARLIEST = 1e-12


def bin_edges(hits: Array) -> Indices:
    """Return indices of grid points, for the `hits` in each step."""
    crossed = np.append(0, np.cumsum(hits))
    progress = BY_PASSAGES * crossed / max(crossed[-1], 1)
    progress += (1 - BY_PASSAGES) * np.linspace(0, 1, crossed.size)
    bins = max(round(BIN_FACTOR * crossed[-1] ** (1 / 3)), 1)
    inner = np.searchsorted(progress, np.arange(1, bins) / bins)
    return np.unique(np.concatenate([[0], inner, [hits.size]]))


@dataclass(frozen=True)
class FrequencyPolygon:
    """A histogram whose bins' centres are joined by lines.

    Attributes
    ----------
    shares, biases
        The share of all paths in each bin, and the grid's bias of that.
    kinks
        Times at which the true density may jump.
    unbounded
        Whether the true density is infinite at t = 0.
    """

    edges: Array
    shares: Array
    biases: Array
    paths: int
    kinks: tuple[float, ...]
    unbounded: bool

    def __call__(self, t: Array) -> tuple[Array, Array]:
        """Return the density, and an error that covers sampling, smoothing and the grid."""
        width, centres = np.diff(self.edges), (self.edges[1:] + self.edges[:-1]) / 2
        heights = self.shares / width
        pdf = np.interp(t, centres, heights)
        # The longer arm of the score interval of a Poisson count.
        arm = Z99 * np.sqrt(self.shares / self.paths + (Z99 / self.paths / 2) ** 2)
        noise = (arm + Z99**2 / self.paths / 2) / width
        noise, error = np.interp(t, centres, noise), np.interp(t, centres, abs(self.biases) / width)
        if centres.size < 3:
            return pdf, error + noise + heights.max()

        gaps = np.diff(centres)
        slopes = np.diff(heights) / gaps
        curvature = np.pad(2 * abs(np.diff(slopes)) / (gaps[1:] + gaps[:-1]), 1, mode="edge")
        smoothing = SMOOTHING * gaps**2 * np.maximum(curvature[1:], curvature[:-1])
        smoothing = np.minimum(smoothing, np.maximum(heights[1:], heights[:-1]))
        for place in np.unique(np.searchsorted(centres, self.kinks)):
            first = max(place - 2, 0)
            near = smoothing[first : place + 1]
            np.maximum(near, np.ptp(heights[first : place + 2]), out=near)
        segment = (np.searchsorted(centres, t) - 1).clip(0, gaps.size - 1)
        # The polygon is flat outside its first and last centres.
        overhang = abs(t - t.clip(centres[0], centres[-1]))
        # Where the density is smooth, the curvature is mostly noise again, so they add in squares.
        error += np.hypot(noise, smoothing[segment] + 2 * abs(slopes[segment]) * overhang)
        if self.unbounded:
            error += pdf * (1 / (t / centres[0]).clip(EARLIEST, 1) - 1)
        return pdf, error
