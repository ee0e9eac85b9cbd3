"""One term of the series, by randomised quasi-Monte Carlo."""

import math
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from symfpt.methods.approximations.mean_count import MeanCount
from symfpt.methods.series.integrand import SMALLEST_PIVOT, sample_rate
from symfpt.problem.problem import Problem
from symfpt.support.arrays import Array

REPLICATES = 16
STUDENT_99 = 2.95  # for 15 degrees of freedom
# Points in a replicate. A stationary law's moments are cheaper.
POINTS, STATIONARY_POINTS = 1024, 4096
# Half the spacing of SciPy's Sobol points, which keeps them off 0.
HALF_SPACING = 2.0**-31
BINS = 1024
TABLE_POINTS = 4096
# Times are apart if this share of the crossings lies between them. Close times nearly fix each
# other in any smooth process, and hide no peak.
APART = 0.01


class CountShare:
    """Maps times to the share u of all crossings that come before them, and back."""

    def __init__(self, count: MeanCount) -> None:
        edges = count.panels.edges
        cuts = np.linspace(edges[:-1], edges[1:], 2 + TABLE_POINTS // edges.size, axis=1)
        self.t = np.append(cuts[:, :-1], edges[-1])
        counts = np.maximum.accumulate(count(self.t))
        self.u = counts / counts[-1]

    def share(self, t: Array) -> Array:
        return np.interp(t, self.t, self.u)

    def time(self, u: Array) -> tuple[Array, Array]:
        """Return t and dt/du."""
        cell = np.searchsorted(self.u, u) - 1
        stretch = np.diff(self.t)[cell] / np.diff(self.u)[cell]
        return self.t[cell] + (u - self.u[cell]) * stretch, stretch


class Term(NamedTuple):
    """Running integrals over the last time, at the edges of the bins of u.

    Attributes
    ----------
    totals
        [wall of the last crossing, replicate, edge]. For order 1, of the starts outside.
    unresolved
        A bound on what the points left out.
    in_peaks
        What lies in peaks that are too narrow for the points, on the whole window.
    """

    totals: Array
    unresolved: Array
    in_peaks: float


def half_width(replicates: Array, axis: int) -> Array:
    """Return the 99% error of the mean of the replicates."""
    return STUDENT_99 * replicates.std(axis=axis, ddof=1) / math.sqrt(REPLICATES)


def integrate_term(problem: Problem, shares: CountShare, p: int, seed: int) -> Term:
    totals = np.zeros((len(problem.walls), REPLICATES, BINS + 1))
    if p == 1 and not problem.start_outside:
        return Term(totals, np.zeros(BINS + 1), 0.0)
    size = STATIONARY_POINTS if problem.law.stationary else POINTS
    streams = np.random.default_rng([seed, p]).spawn(REPLICATES)
    points = np.vstack([qmc.Sobol(3 * p + 1, rng=stream).random(size) for stream in streams])
    points = points.T + HALF_SPACING
    u, weight = np.empty((p, points.shape[1])), np.ones(points.shape[1])
    u[-1] = points[0]
    for i in reversed(range(1, p)):
        # Squaring the gap puts more points on close pairs, where n_p can be unbounded.
        root_gap = points[p - i]
        u[i - 1] = u[i] * (1 - root_gap**2) ** (1 / i)
        weight *= u[-1] / i * 2 * root_gap
    t, stretch = shares.time(u)
    walls = (points[2 * p + 1 :] * len(problem.walls)).astype(int)
    apart = (np.diff(u, axis=0) > APART).all(axis=0)
    with np.errstate(all="ignore"):
        sample = sample_rate(problem, t.T, walls.T, points[p : 2 * p + 1], apart)
    weight *= (stretch * len(problem.walls)).prod(axis=0) / size
    bins, replicate = (u[-1] * BINS).astype(int) + 1, np.repeat(np.arange(REPLICATES), size)
    np.add.at(totals, (walls[-1], replicate, bins), weight * sample.rate)
    # What lies below the smallest pivot is at most about twice the decade of lags above it.
    near_limit = sample.rate * (sample.pivot < 100 * SMALLEST_PIVOT)
    near_limit, in_peaks = (
        np.bincount(bins, weight * x, BINS + 1).cumsum() / REPLICATES
        for x in (near_limit, sample.in_peaks)
    )
    return Term(totals.cumsum(axis=2), 2 * (near_limit + abs(in_peaks)), float(abs(in_peaks[-1])))
