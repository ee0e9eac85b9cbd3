"""From counts of passages on a grid to curves with their errors."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from symfpt.methods.montecarlo.batches import Z99
from symfpt.methods.montecarlo.density import FrequencyPolygon
from symfpt.methods.montecarlo.resolution import instant_steps, on_coarse_grid
from symfpt.problem.marginal import LargestMarginal
from symfpt.problem.solution import Curves
from symfpt.support.arrays import Array


def half_width(share: Array, paths: int) -> Array:
    """Return the longer arm of Wilson's 99% interval, which is not zero when no path crossed."""
    prior = Z99**2 / paths
    radius = np.sqrt(prior * share * (1 - share) + prior**2 / 4)
    return (radius + prior * np.abs(0.5 - share)) / (1 + prior)


def probit(count: Array, paths: int) -> Array:
    return ndtri((count + 0.5) / (paths + 1))


@dataclass(frozen=True)
class GridCdf:
    """The passages through some walls, and their grid bias.

    `crossed` counts the paths that have crossed by each of `times`. `shift` is the probit's bias
    at the points of the coarse grid after 0.
    """

    paths: int
    times: Array
    crossed: Array
    shift: Array

    def __call__(self, t: Array) -> tuple[Array, Array]:
        coarse = on_coarse_grid(self.times.size)
        crossed = np.interp(t, self.times, self.crossed)
        level = probit(crossed, self.paths)
        shift = np.where(t > 0, np.interp(t, self.times[coarse][1:], self.shift), 0.0)
        cdf, bias = crossed / self.paths, ndtr(level + shift) - ndtr(level)
        return cdf, np.clip(bias + self._off_the_chord(t) / self.paths, -cdf, 1 - cdf)

    def _off_the_chord(self, t: Array) -> Array:
        """Return what a parabola adds to the straight line between two points."""
        width, hits = np.diff(self.times), np.diff(self.crossed)
        gradual = ~instant_steps(self.times)
        curvature = np.diff(hits / width) / (width[1:] + width[:-1]) * gradual[1:] * gradual[:-1]
        curvature = np.pad(curvature, 1)
        # The cdf cannot leave the range between the points.
        bulge = np.clip(-(curvature[1:] + curvature[:-1]) / 2 * width**2, -hits, hits)
        step = (np.searchsorted(self.times, t) - 1).clip(0, width.size - 1)
        share = (t - self.times[step]) / width[step]
        return bulge[step] * share * (1 - share)


@dataclass(frozen=True)
class SampledCurves:
    """Reads a simulation at any times.

    `survivors` counts the paths that have met no wall. `least_cdf` is given only if the
    simulation fell below it, and the bias then reaches up to it.
    """

    cdf: GridCdf
    survivors: Array
    density: FrequencyPolygon
    least_cdf: LargestMarginal | None = None

    def __call__(self, t: Array) -> Curves:
        (cdf, bias), (pdf, pdf_error) = self.cdf(t), self.density(t)
        sf = np.interp(t, self.cdf.times, self.survivors) / self.cdf.paths
        if self.least_cdf:
            shortfall = self.least_cdf(t) - cdf
            bias = np.where(shortfall > abs(bias), shortfall, bias)
        return Curves(cdf, sf, pdf, half_width(cdf, self.cdf.paths), bias, pdf_error=pdf_error)


@dataclass(frozen=True)
class CurvesAtLooks:
    """Reads a simulation that was watched at given times. Its cdf is a staircase, with no bias."""

    paths: int
    looks: Array
    crossed: Array
    survivors: Array

    def __call__(self, t: Array) -> Curves:
        seen, zero = np.searchsorted(self.looks, t, side="right"), np.zeros(t.size)
        cdf = np.append(0, self.crossed)[seen] / self.paths
        sf = np.append(self.paths, self.survivors)[seen] / self.paths
        error = np.where(seen > 0, half_width(cdf, self.paths), 0.0)
        return Curves(cdf, sf, zero, error, zero, pdf_error=zero)
