"""n_p for p >= 3: Gaussian conditioning in tracked arithmetic, then an orthant integral.

The last two velocities are integrated in closed form. The others are integrated numerically,
around the peak of the integrand, which close times can push far from the velocities' means.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.special

from symfpt.errors import SymfptError
from symfpt.problem.law import PreciseWall, Wall
from symfpt.rates.gaussian import GaussianRates
from symfpt.runtime.evaluate import evaluate
from symfpt.runtime.orthant import normal_density, positive_product
from symfpt.runtime.tracked import Arithmetic, Tracked
from symfpt.runtime.vector import DOUBLES
from symfpt.support.arrays import Array
from symfpt.support.notes import warn_of

GOAL = 1e-7
SAMPLED_GOAL = 1e-4
PROMISED = 1e-3
NODES_AT_ONCE = 100_000
# The most times, by the number of walls. At these a point takes seconds, and at a few more, hours.
MOST_TIMES = {1: 12, 2: 6}


def joint_rate(rates: GaussianRates, times: Sequence[Array]) -> Array:
    """Return n_p of `GaussianRates` at broadcast times."""
    if len(times) > (most := MOST_TIMES[len(rates.walls)]):
        raise SymfptError(
            f"n() was given {len(times)} times, and the limit is {most}"
            f"{' for a band' * (len(rates.walls) > 1)}. Groups of times that lie far apart are "
            "independent, so multiply their rates."
        )
    points = np.sort(np.stack([time.ravel() for time in times], axis=1), axis=1)
    live = (rates.n1(points) > 0).all(axis=1)
    result = np.zeros(len(points))
    for i in range(1, len(times)):
        # Equal times stand for the limit, which is 0 or infinite along with that of n2.
        tied = np.flatnonzero(live & (points[:, i] <= points[:, i - 1]))
        limit = rates.n2(points[tied, i], points[tied, i])
        settled = (limit == 0) | (limit == np.inf)
        result[tied[settled]], live[tied[settled]] = limit[settled], False
        points[tied, i] = points[tied, i - 1] * (1 + 1e-14) + 1e-20 * points[tied, -1] + 1e-60
    error = np.zeros(len(points))
    for walls in itertools.product(rates.walls, repeat=len(times)):
        value, doubt = _rate_at_walls(rates, walls, points[live])
        result[live] += value
        error[live] += doubt
    if not np.all(error <= PROMISED * result):
        worst = np.max(error[result > 0] / result[result > 0])
        warn_of([f"The integral for n_{len(times)} reached a relative error of only {worst:.1g}."])
    return result.reshape(times[0].shape)


def _rate_at_walls(rates: GaussianRates, walls: Sequence[Wall], points: Array) -> Array:
    p = len(walls)
    scales = [1.0, 0.0, *[1.0] * (1 + p + p * p)]
    formula = functools.partial(_conditioned, rates, walls)
    if rates.precise:
        parts = evaluate("joint rate", formula, list(points.T), scales, 1e-9)
    else:
        with np.errstate(all="ignore"):
            tracked = formula(DOUBLES, *map(DOUBLES.number, points.T))
        parts = np.array([part.approx + np.zeros(len(points)) for part in tracked])
    exponent, scale, definite, *rest = parts
    factor = scale * np.exp(-np.maximum(exponent, 0)) / (2 * math.pi) ** (p / 2)
    live = (definite > 0) & (factor > 0)
    mean, root = np.transpose(rest[:p])[live], np.transpose(rest[p:]).reshape(-1, p, p)[live]
    result = np.zeros((2, len(points)))
    with np.errstate(all="ignore"):
        result[:, live] = factor[live] * _orthant_moment(mean, root)
    return result


def _conditioned(
    rates: GaussianRates, walls: Sequence[Wall], m: Arithmetic, *times: Tracked
) -> list[Tracked]:
    """Eliminate the positions and then the velocities, as in an LDL factorisation.

    Returns the exponent and scale of the rate, whether the matrix is definite, and the velocities'
    means and Cholesky factor, with each row in units of its own diagonal.
    """
    p = len(walls)
    matrix: dict[tuple[int, int], Tracked] = {}
    for i, t in enumerate(times):
        xx, xv, _, vv = _moments(rates, m, t, t)
        matrix[i, i], matrix[p + i, i], matrix[p + i, p + i] = xx, xv, vv
        for j, s in enumerate(times[:i]):
            moments = _moments(rates, m, t, s)
            places = (i, j), (p + j, i), (p + i, j), (p + i, p + j)
            for place, moment in zip(places, moments, strict=True):
                matrix[place] = moment * (walls[i].sign * walls[j].sign)
    heights, slopes = zip(
        *(_wall(rates, wall, m, t) for wall, t in zip(walls, times, strict=True)), strict=True
    )
    excess = [-part for part in (*heights, *slopes)]
    exponent, definite = m.number(0), m.number(1)
    for k in range(2 * p):
        definite = m.select(matrix[k, k], definite, 0)
        for i in range(k + 1, 2 * p):
            weight = matrix[i, k] / matrix[k, k]
            excess[i] = excess[i] - weight * excess[k] if k < p else excess[i]
            for j in range(k + 1, i + 1):
                matrix[i, j] = matrix[i, j] - weight * matrix[j, k]
        exponent = exponent + excess[k] ** 2 / (2 * matrix[k, k]) if k < p else exponent
    pivots = [m.root(m.select(matrix[k, k], matrix[k, k], -matrix[k, k])) for k in range(2 * p)]
    scale = math.prod(pivots[p + k] / pivots[k] for k in range(p))
    velocities = range(p, 2 * p)
    root = [
        matrix[i, j] / (pivots[i] * pivots[j]) if j < i else m.number(int(i == j))
        for i, j in itertools.product(velocities, repeat=2)
    ]
    means = [excess[i] / pivots[i] for i in velocities]
    return [exponent, m.number(scale), definite, *means, *root]


def _moments(rates: GaussianRates, m: Arithmetic, t: Tracked, s: Tracked) -> list[Tracked]:
    if rates.precise is None:
        return list(map(m.number, rates.law.moments(t.approx, s.approx)))
    if t is not s:
        return rates.precise.call("moments_between", m, t, s, t - s)
    xx, xv, vv, _ = rates.precise.call("moments_at", m, t)
    return [xx, xv, xv, vv]


def _wall(rates: GaussianRates, wall: Wall, m: Arithmetic, t: Tracked) -> list[Tracked]:
    if rates.precise and isinstance(wall, PreciseWall):
        return wall.at(m, t)
    return [m.number(wall.height(t.approx)), m.number(wall.slope(t.approx))]


def _orthant_moment(mean: Array, root: Array) -> Array:
    """Return E[prod (mean + root z)+] for each row, and its error."""
    peak, curvature = _peak(mean, root)
    result = np.zeros((2, len(mean)))
    pending = np.arange(len(mean))
    dimension = mean.shape[1] - 2
    for nodes, weights in _rules(dimension):
        step = max(NODES_AT_ONCE // len(weights), 1)
        for start in range(0, pending.size, step):
            rows = pending[start : start + step]
            arrays = (array[rows, None] for array in (mean, root, peak, curvature))
            value = _integrand(*arrays, nodes=nodes) @ weights
            result[:, rows] = value, abs(value - result[0, rows])
        goal = GOAL if dimension <= 2 else SAMPLED_GOAL
        pending = pending[result[1, pending] > goal * result[0, pending]]
        if not pending.size:
            break
    return result


def _rules(dimension: int) -> Iterator[tuple[Array, Array]]:
    """Yield ever finer rules on the unit cube: Gauss's in a few dimensions, Sobol's in more."""
    if dimension <= 2:
        for order in (24, 48, 96, 192, 384):
            roots, weights = scipy.special.roots_sh_legendre(order)
            nodes = np.stack(np.meshgrid(*[roots] * dimension), axis=-1).reshape(-1, dimension)
            yield nodes, functools.reduce(np.outer, [weights] * dimension).ravel()
        return
    from scipy.stats import qmc

    for power in range(14, 21):
        nodes = qmc.Sobol(dimension, rng=power).random_base2(power)
        yield np.clip(nodes, 1e-12, 1 - 1e-12), np.full(len(nodes), 1 / len(nodes))


def _peak(mean: Array, root: Array) -> tuple[Array, Array]:
    """Maximise sum(log v) - |z|**2 / 2 by Newton's method, and factor its curvature there.

    The factor is lower triangular, so that row k involves the first k velocities only.
    """
    whitening, identity = np.linalg.inv(root), np.eye(mean.shape[1])
    v = np.maximum(mean, 0) + np.linalg.norm(root, axis=2)
    for _ in range(200):
        system = np.concatenate([whitening, identity / v[:, :, None]], axis=1)
        target = np.concatenate([np.einsum("nij,nj->ni", whitening, mean - v), 1 + 0 * v], axis=1)
        q, r = np.linalg.qr(system[:, :, ::-1])
        reduced = np.einsum("nji,nj->ni", q, target)
        if np.all(abs(reduced) < 1e-2):
            break
        step = np.linalg.solve(r, reduced[:, :, None])[:, ::-1, 0]
        v = v + step / np.maximum(np.max(-step / v, axis=1, keepdims=True) / 0.7, 1)
    return v, r[:, ::-1, ::-1]


def _integrand(mean: Array, root: Array, peak: Array, curvature: Array, *, nodes: Array) -> Array:
    shape = (len(mean), len(nodes), mean.shape[-1])
    centre, offsets, weight = np.broadcast_to(mean, shape).copy(), np.zeros(shape), 1.0
    for k, u in enumerate(nodes.T):
        # A logistic law, cut at 0, has heavier tails than the log-concave integrand.
        width = 1.2 / abs(curvature[..., k, k])
        middle = peak[..., k] - (curvature[..., k, :] * offsets).sum(-1) / curvature[..., k, k]
        log_above = scipy.special.log_expit(middle / width) + np.log1p(-u)
        below = -np.expm1(log_above)
        v = np.maximum(middle + width * (np.log(below) - log_above), 0)
        z = v - centre[..., k]
        weight = weight * v * normal_density(z) * width / (below * (1 - u))
        offsets[..., k] = v - peak[..., k]
        centre += root[..., :, k] * z[..., None]
    return weight * last_two(centre[..., -2:], root[..., -2:, -2:], 1e-8, 0.0)


def last_two(mean: Array, root: Array, rtol: float, atol: float) -> Array:
    """Return E[v1+ v2+] of two Gaussians, from their means and Cholesky factor."""
    first, along, across = root[..., 0, 0], root[..., 1, 0], root[..., 1, 1]
    second = np.hypot(along, across)
    wide = 1 + abs(along) / second
    narrow = (across / second) ** 2 / wide
    h, k = mean[..., 0] / first, mean[..., 1] / second
    gaps = np.where(along < 0, narrow, wide), np.where(along < 0, wide, narrow)
    return first * second * positive_product((h, k, h + k, *gaps), rtol, atol)
