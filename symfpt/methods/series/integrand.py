"""n_p with the start inside the walls, by conditioning on one variable after another."""

from typing import Any, NamedTuple

import numpy as np
import scipy.special

from symfpt.problem.landmarks import UNSEEN
from symfpt.problem.problem import Problem
from symfpt.rates.higher import last_two
from symfpt.runtime.orthant import normal_density, positive_mean
from symfpt.support.arrays import Array

# A pivot is the share of a variance that earlier variables leave open. Doubles cannot condition on
# a position whose pivot is below the first of these, and the second is their rounding.
SMALLEST_PIVOT = 1e-9
ROUNDING = 1e-16
MOMENT_ERROR = 1e-14
# Below this pivot a position's density may be too narrow a peak for the points to hit. To tell, it
# is also taken as wide as this share of the typical distance from the peak.
NEARLY_FIXED = 1e-5
WIDENING = 0.1


class RateSample(NamedTuple):
    """The estimates, the least pivot of the positions, and what wider peaks would add."""

    rate: Array
    pivot: Array
    in_peaks: Array


def sample_rate(problem: Problem, t: Array, walls: Any, uniforms: Array, apart: Any) -> RateSample:
    """Estimate n_p without bias at each row of times. `apart` marks rows with no close pair."""
    p = t.shape[1]
    matrix, excess = _joint_law(problem, t, walls)
    # The floor lets a velocity be certain, as it is where only the wall moves.
    variances = np.einsum("nii->ni", matrix) + ROUNDING * excess**2
    rate, smallest = np.ones(len(t)), np.ones(len(t))
    density, widened, root = np.ones(len(t)), np.ones(len(t)), np.zeros((len(t), 2, 2))
    all_open, is_peak = np.ones(len(t), bool), np.zeros(len(t), bool)
    for k in range(matrix.shape[1]):
        pivot = matrix[:, k, k] / variances[:, k]
        deviation = np.sqrt(np.maximum(pivot, ROUNDING) * variances[:, k])
        # A position's pivot has its moments' error, magnified by the pivots before it.
        is_open = pivot > (MOMENT_ERROR / smallest.clip(MOMENT_ERROR) if k < p else ROUNDING)
        column = np.where(is_open[:, None], matrix[:, :, k], 0) / deviation[:, None]
        matrix = matrix - column[:, :, None] * column[:, None, :]
        z, remaining = -excess[:, k] / deviation, matrix.shape[1] - k
        if k < p:
            smallest, all_open = np.fmin(smallest, pivot), all_open & is_open
            density *= normal_density(z) / deviation
            width, fixed = deviation.copy(), apart & (pivot < NEARLY_FIXED)
            if fixed.any():
                scale = np.sqrt(variances[fixed, k])
                misfit = np.median(abs(excess[fixed, k]) / scale)
                width[fixed] = np.maximum(width[fixed], WIDENING * misfit * scale)
            is_peak |= width > deviation
            widened *= normal_density(excess[:, k] / width) / width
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
    kept = np.where(
        all_open & (smallest > SMALLEST_PIVOT) & (rate * density > 0), rate * density, 0
    )
    suspect = is_peak & (rate * widened > 0)
    return RateSample(kept, smallest, np.where(suspect, rate * widened - kept, 0))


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
    return share, flip * np.clip(scipy.special.ndtri(before + quantile * share), -UNSEEN, UNSEEN)


def _outside(low: Any, high: Any, uniform: Array) -> tuple[Array, Array]:
    """Return an unbiased weight and a draw from outside a standard normal's range.

    Each tail gets half the draws, since the rarer one may be the only one that counts.
    """
    below, above = scipy.special.ndtr(low), scipy.special.ndtr(-high)
    split = (below > 0) / np.maximum((below > 0) + 1.0 * (above > 0), 1)
    is_below = uniform < split
    weight = np.where(is_below, below / split, above / (1 - split))
    z = scipy.special.ndtri(weight * np.where(is_below, uniform, 1 - uniform))
    return weight, np.clip(np.where(is_below, z, -z), -UNSEEN, UNSEEN)
