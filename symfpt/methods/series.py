"""The enumeration series of Baghram et al., Eq. (5), cut off at a given order.

Term p of the cdf is the integral of n_p over 0 < t1 < ... < tp < t, with the start inside the
walls. The terms alternate in sign, and by Bonferroni's inequalities the partial sums lie above
and below the truth in turn. Times and velocities are integrated together, on Sobol points.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.special
from scipy.interpolate import CubicSpline
from scipy.stats import qmc

from symfpt.errors import SymfptError
from symfpt.methods.approximations.mean_count import MeanCount
from symfpt.problem.problem import Problem
from symfpt.problem.solution import Curves, Series, Solution
from symfpt.rates.higher import last_two
from symfpt.rates.model import rate_model
from symfpt.runtime.orthant import positive_mean
from symfpt.support.arrays import Array, as_count
from symfpt.support.notes import Note
from symfpt.support.progress import progress_bar

DEFAULT_ORDER = 4
HIGHEST_ORDER = 12
REPLICATES = 16
STUDENT_99 = 2.95
BINS = 1024
DENSITY_BINS = 32
# Doubles cannot condition on a position whose variance has fallen by more than this factor.
SMALLEST_PIVOT = 1e-9
USEFUL_GAP = 0.05


class Clock:
    """Maps times to the share u of all crossings that come before them, and back."""

    def __init__(self, count: MeanCount) -> None:
        edges = count.panels.edges
        cuts = np.linspace(edges[:-1], edges[1:], 2 + 4096 // edges.size, axis=1)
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


@dataclass(frozen=True)
class PartialSums:
    problem: Problem
    count: MeanCount
    clock: Clock
    totals: Array  # [order, replicate, bin edge]; for order 1, of the starts outside
    unresolved: Array  # [order, bin edge]

    def __call__(self, t: Array) -> Curves:
        u, edges = self.clock.share(t), np.linspace(0, 1, BINS + 1)
        signs = (-1.0) ** np.arange(len(self.totals))[:, None]
        means = self.totals.mean(axis=1)
        spreads = STUDENT_99 * self.totals.std(axis=1, ddof=1) / math.sqrt(REPLICATES)
        spreads += self.unresolved + abs(np.gradient(np.gradient(means, axis=1), axis=1)) / 4
        terms, errors = (np.array([np.interp(u, edges, r) for r in a]) for a in (means, spreads))
        coarse = slice(None, None, BINS // DENSITY_BINS)
        slopes = CubicSpline(edges[coarse], means[:, coarse], axis=1)(u, 1) / self.count.total
        counts = self.count(t)
        terms[0], slopes[0] = counts - terms[0], 1 - slopes[0]
        errors[0] += self.count.error(t, counts)

        sums, doubts = np.cumsum(signs * terms, axis=0), np.cumsum(errors, axis=0)
        atom = self.problem.start_outside
        lower = atom + np.max((sums - doubts)[1::2], axis=0, initial=0)
        upper = np.minimum(atom + np.min((sums + doubts)[::2], axis=0), 1)
        pdf = self.count.n1(t) * (signs * slopes).sum(axis=0)
        series = Series(signs * terms, errors, lower, upper)
        sf = self.problem.start_inside - sums[-1]
        return Curves(atom + sums[-1], sf, pdf, doubts[-1], series=series)


def enumeration_series(problem: Problem, *, order: Any = DEFAULT_ORDER, seed: int) -> Solution:
    order = as_count("order", order)
    if order > HIGHEST_ORDER:
        raise SymfptError(
            f"order is {order}, and the limit is {HIGHEST_ORDER}. The method 'converged' sums all "
            "orders at once."
        )
    count = MeanCount(rate_model(problem, pairs=order > 1))
    if count.total < 1e-140:
        raise SymfptError(
            f"The mean number of crossings is {count.total:.3g}, so the higher terms underflow. "
            "The method 'hertz' is exact to double precision here."
        )
    clock = Clock(count)
    totals, unresolved = np.zeros((order, REPLICATES, BINS + 1)), np.zeros((order, BINS + 1))
    with progress_bar(order, "series", "orders") as bar:
        for p in range(1, order + 1):
            if p > 1 or problem.start_outside:
                totals[p - 1], unresolved[p - 1] = _term(problem, clock, p, seed)
            bar.update()
    curves = PartialSums(problem, count, clock, totals, unresolved)
    knots = np.unique([0, problem.window, *clock.time(np.arange(1, 256) / 256)[0]])
    bounds: Any = curves(knots).series
    too_wide = bounds.upper - bounds.lower > USEFUL_GAP * bounds.upper + 1e-6 * count.total
    useful_until = float(knots[too_wide.argmax() - 1] if too_wide.any() else problem.window)
    notes = []
    if too_wide.any():
        notes.append(
            Note(
                f"The series of order {order} is useful only up to t = {useful_until:.4g}: after "
                f"that its bounds differ by more than {USEFUL_GAP:.0%}, and its partial sum need "
                "not be a probability.",
                "Raise the order, or use the method 'converged'.",
            )
        )
    settings = {"order": order, "seed": seed, "useful_until": useful_until}
    return Solution(curves, knots, settings, tuple(notes))


def _term(problem: Problem, clock: Clock, p: int, seed: int) -> tuple[Array, Array]:
    """Return each replicate's running integral over the last time, and what doubles left out."""
    size = 4096 if problem.law.stationary else 1024
    streams = np.random.default_rng([seed, p]).spawn(REPLICATES)
    points = np.vstack([qmc.Sobol(3 * p + 1, rng=stream).random(size) for stream in streams])
    points = points.T + 2.0**-31
    u, weight = np.empty((p, points.shape[1])), np.ones(points.shape[1])
    u[-1] = points[0]
    for i in reversed(range(1, p)):
        # Squaring the gap puts more points on close pairs, where n_p can be unbounded.
        root_gap = points[p - i]
        u[i - 1] = u[i] * (1 - root_gap**2) ** (1 / i)
        weight *= u[-1] / i * 2 * root_gap
    t, stretch = clock.time(u)
    walls = (points[2 * p + 1 :] * len(problem.walls)).astype(int)
    with np.errstate(all="ignore"):
        rate, pivot = _rate(problem, t.T, walls.T, points[p : 2 * p + 1])
    weight *= rate * (stretch * len(problem.walls)).prod(axis=0) / size
    bins = (u[-1] * BINS).astype(int) + 1
    replicate = np.repeat(np.arange(REPLICATES), size)
    totals = np.zeros((REPLICATES, BINS + 1))
    np.add.at(totals, (replicate, bins), weight)
    # What lies below the smallest pivot is at most about twice the decade of lags above it.
    near_limit = np.bincount(bins, weight * (pivot < 100 * SMALLEST_PIVOT), BINS + 1)
    return totals.cumsum(axis=1), 2 * near_limit.cumsum() / REPLICATES


def _rate(problem: Problem, t: Array, walls: Any, uniforms: Array) -> tuple[Array, Array]:
    """Return an unbiased estimate of n_p at each row of times, and the smallest pivot met."""
    p = t.shape[1]
    matrix, excess = _joint_law(problem, t, walls)
    variances = np.einsum("nii->ni", matrix).copy()
    rate, smallest = np.ones(len(t)), np.ones(len(t))
    root = np.zeros((len(t), 2, 2))
    for k in range(matrix.shape[1]):
        pivot = matrix[:, k, k] / variances[:, k]
        deviation = np.sqrt(np.maximum(pivot, 1e-16) * variances[:, k])
        column = np.where(pivot[:, None] > 1e-16, matrix[:, :, k], 0) / deviation[:, None]
        matrix = matrix - column[:, :, None] * column[:, None, :]
        z, remaining = -excess[:, k] / deviation, matrix.shape[1] - k
        if k < p:
            smallest = np.fmin(smallest, pivot)
            rate *= np.exp(-z * z / 2) / (math.sqrt(2 * math.pi) * deviation)
        elif remaining > p:
            # Order 1 is known but for the paths that start outside, so only they are sampled.
            draw = _outside if p == 1 else _between
            share, z = draw(*_start_range(problem, z, deviation), uniforms[0])
            rate *= share
        elif remaining > 2:
            share, z = _between(z, np.inf, uniforms[remaining - 2])
            rate *= share * np.maximum(excess[:, k] + deviation * z, 0)
        else:
            root[:, 1, 2 - remaining] = column[:, -1]
            root[:, 2 - remaining, 2 - remaining] = deviation
            z = 0 * z
        if k >= p and not problem.law.differentiable:  # A fitted velocity can be invalid.
            rate *= pivot > 0
        excess = excess + column * z[:, None]
    last = root[:, 1, 1]
    rate *= (
        last * positive_mean(excess[:, -1] / last)
        if p == 1
        else last_two(excess[:, -2:], root, 1, np.inf)
    )
    return np.where((smallest > SMALLEST_PIVOT) & (rate > 0), rate, 0), smallest


def _joint_law(problem: Problem, t: Array, walls: Any) -> tuple[Array, Array]:
    """Return the covariance of (positions, a random start, velocities), and their means.

    Positions and velocities are signed and measured from their walls.
    """
    p, random_start = t.shape[1], int(problem.law.covariance(0.0, 0.0) > 0)
    signs = np.array([wall.sign for wall in problem.walls])[walls]
    v = p + random_start
    matrix = np.zeros((len(t), v + p, v + p))
    late, early = np.tril_indices(p)
    moments = problem.law.moments(t[:, late], t[:, early])
    places = (late, early), (late, v + early), (v + late, early), (v + late, v + early)
    for (i, j), moment in zip(places, moments, strict=True):
        matrix[:, i, j] = matrix[:, j, i] = moment * signs[:, late] * signs[:, early]
    excess = np.zeros((len(t), v + p))
    excess[:, :p] = -np.choose(walls, [wall.height(t) for wall in problem.walls])
    excess[:, v:] = -np.choose(walls, [wall.slope(t) for wall in problem.walls])
    if random_start:
        xx, _, vx, _ = problem.law.moments(t, 0.0)
        variance = np.full((len(t), 1), problem.law.covariance(0.0, 0.0))
        matrix[:, p] = matrix[:, :, p] = np.hstack([signs * xx, variance, signs * vx])
    return matrix, excess


def _start_range(problem: Problem, zero: Array, deviation: Array) -> tuple[Any, Any]:
    """Return the walls at t = 0 in standard units, where x(0) = 0 lies at `zero`."""
    ends = {wall.sign: zero + wall.sign * wall.height(0.0) / deviation for wall in problem.walls}
    return ends.get(-1, -np.inf), ends.get(1, np.inf)


def _between(low: Any, high: Any, uniform: Array) -> tuple[Array, Array]:
    """Return the probability of a standard normal's range, and a draw from within it."""
    flip = np.where(low > -high, -1, 1)  # Work in the lower tail, where ndtr has digits.
    first, last = np.sort([flip * low, flip * high], axis=0)
    before = scipy.special.ndtr(first)
    share = scipy.special.ndtr(last) - before
    quantile = np.where(flip < 0, 1 - uniform, uniform)
    return share, flip * np.clip(scipy.special.ndtri(before + quantile * share), -40, 40)


def _outside(low: Any, high: Any, uniform: Array) -> tuple[Array, Array]:
    below, above = scipy.special.ndtr(low), scipy.special.ndtr(-high)
    drawn = uniform * (below + above)
    z = np.where(drawn < below, scipy.special.ndtri(drawn), -scipy.special.ndtri(drawn - below))
    return below + above, np.clip(z, -40, 40)
