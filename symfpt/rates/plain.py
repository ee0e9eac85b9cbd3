"""n1 and n2 of any differentiable law, from its moments in double precision."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfpt.problem.law import Law, Wall
from symfpt.runtime.orthant import normal_density, positive_mean, positive_product
from symfpt.support.arrays import Array

MOMENT_RTOL = 1e-10
TINY = 1e-300
EPSILON = float(np.finfo(float).eps)
WALL_ROUNDING = 32 * EPSILON
# Two times are close if the increment has less than this share of the variance.
CLOSE = 0.05
# Where rounding may do more than this to n2, the law is asked for its `chord_covariance`.
WANTED = 1e-11
# Where it may still do more than this, n2 is continued from longer lags.
TRUSTED = 1e-7
# Those lags are taken from a ladder with this ratio, which starts at the correlation time.
RUNG = 1.5
MOST_RUNGS = 64
RUNGS_AT_ONCE = 16
# A fitted power this near to a whole number is that number.
WHOLE_POWER = 0.03


def single_rate(law: Law, wall: Wall, t: Array) -> Array:
    """Return n1 at one wall."""
    xx, xv, _, vv = law.moments(t, t)
    height, slope = wall.height(t), wall.slope(t)
    with np.errstate(all="ignore"):
        mean, deviation = xv / xx * height - slope, np.sqrt(np.maximum(vv - xv**2 / xx, TINY))
        density = normal_density(height / np.sqrt(xx)) / np.sqrt(xx)
        return np.where(density > 0, density * deviation * positive_mean(mean / deviation), 0.0)


class Pair(NamedTuple):
    """Two velocities relative to their walls, given that both positions are on the walls."""

    density: Array  # of the positions
    mean1: Array
    mean2: Array
    variance1: Array
    variance2: Array
    covariance: Array
    determinant: Array  # of the velocities' covariance
    doubt: Array  # the relative error that rounding may have caused


def pair_rate(law: Law, first: Wall, second: Wall, early: Array, late: Array) -> Array:
    """Return the joint rate of crossing `first` at `early` and `second` at `late`."""
    shape = np.broadcast_shapes(np.shape(early), np.shape(late))
    early, late = (np.broadcast_to(t, shape).astype(float).ravel() for t in (early, late))
    with np.errstate(all="ignore"):
        pair, is_close = _conditioned(law, (first, second), early, late)
        rate = _rate(pair)
        if (lost := np.flatnonzero(is_close & ~(pair.doubt <= TRUSTED))).size:
            continued = _continued(law, (first, second), early[lost], late[lost])
            rate[lost] = np.where(np.isnan(continued), rate[lost], continued)
    return rate.reshape(shape)


def _rate(pair: Pair) -> Array:
    first, second = (np.sqrt(np.maximum(x, TINY)) for x in (pair.variance1, pair.variance2))
    h, k, r = pair.mean1 / first, pair.mean2 / second, pair.covariance / first / second
    # The determinant keeps the digits of 1 - |r|. Rounding can carry either past its range.
    wide = 1 + np.minimum(abs(r), 1)
    narrow = np.clip(pair.determinant / (first * second) ** 2 / wide, TINY**0.5, 1)
    live = (pair.density > 0) & np.isfinite(pair.density + h + k + narrow)
    shape = h, k, h + k, np.where(r < 0, narrow, wide), np.where(r < 0, wide, narrow)
    rate = np.zeros(live.size)
    if live.any():
        moment = positive_product([part[live] for part in shape], MOMENT_RTOL, TINY)
        rate[live] = (pair.density * first * second)[live] * moment
    return rate


def _conditioned(
    law: Law, walls: tuple[Wall, Wall], early: Array, late: Array
) -> tuple[Pair, NDArray[np.bool_]]:
    """Return the pair's law, from the best moments on offer, and whether its times are close."""
    xx, xv, _, vv = law.moments(early, early)
    x2x2, x2v2, _, v2v2 = law.moments(late, late)
    _, x1v2, x2v1, v1v2 = law.moments(early, late)
    dd, lag = law.increment_variance(late, early), late - early
    x1, slope1 = (walls[0].sign * f(early) for f in (walls[0].height, walls[0].slope))
    x2, slope2 = (walls[1].sign * f(late) for f in (walls[1].height, walls[1].slope))
    # The matrix is that of x(early), the increment, and the two velocities.
    entries = (x2x2 - xx - dd) / 2, xv, x1v2, dd, x2v1 - xv, x2v2 - x1v2, vv, v1v2, v2v2
    density, p, q, pp, qq, pq = _given_positions(xx, *entries, x1, x2 - x1)
    determinant = pp * qq - pq**2
    doubt = EPSILON * (vv + v2v2) * (1 + (xx + x2x2) / dd) * (pp + qq) / determinant
    doubt = np.where((pp > 0) & (determinant > 0), doubt, np.inf)
    parts = np.array([density, p - slope1, q - slope2, pp, qq, pq, determinant, doubt])
    is_close = (dd < CLOSE * xx) & (lag**2 * vv < xx)
    chosen = np.flatnonzero((doubt > WANTED) & is_close & (lag > 0))
    matrix = law.chord_covariance(early[chosen], late[chosen]) if chosen.size else None
    if matrix is not None:
        ends = [x[chosen] for x in (early, late, x1, x2, slope1, slope2)]
        speed = 0.0 if law.stationary else np.sqrt(vv[chosen])
        better = _from_chord(matrix, walls[0], speed, *ends)
        parts[:, chosen] = np.where(np.isnan(matrix[:, 0, 0]), parts[:, chosen], better)
    parts[[1, 5]] *= walls[0].sign
    parts[[2, 5]] *= walls[1].sign
    return Pair(*parts), is_close


def _from_chord(matrix: Array, wall: Wall, speed: Array | float, *ends: Array) -> Array:
    """Return the fields of `Pair`, before the walls' signs. Rounding grows with `speed`."""
    early, late, x1, x2, slope1, slope2 = ends
    lag, halfway = late - early, wall.sign * wall.slope((early + late) / 2)
    # Simpson's rule keeps the digits of a wall's rise, where the difference cannot tell it wrong.
    simpson = (slope1 + 4 * halfway + slope2) / 6
    agrees = abs(x2 - x1 - lag * simpson) <= WALL_ROUNDING * (abs(x1) + np.sqrt(matrix[:, 0, 0]))
    chord = np.where(agrees, simpson, (x2 - x1) / lag)
    entries = matrix[:, *np.triu_indices(4)].T
    density, a, r, aa, rr, ar = _given_positions(*entries, x1, chord * lag)
    middle, half = r + (chord - (slope1 + slope2) / 2), (a - (slope2 - slope1)) / 2
    variance, determinant = rr + aa / 4, aa * rr - ar**2
    speed = speed + np.where(agrees, abs(chord), abs(x1) / lag)
    doubt = EPSILON * (speed * np.sqrt(variance / determinant) + abs(entries[-1] / rr))
    moments = middle - half, middle + half, variance - ar, variance + ar, rr - aa / 4
    return np.array([density, *moments, determinant, doubt])


def _given_positions(*arrays: Array) -> tuple[Array, ...]:
    """Condition p and q on x and then on d, from the upper triangle of their covariance.

    Returns the density of x and d, the means of p and q, their variances and their covariance.
    """
    xx, xd, xp, xq, dd, dp, dq, pp, pq, qq, x, d = arrays
    pull = xd / xx
    dd, dp, dq, d = dd - pull * xd, dp - pull * xp, dq - pull * xq, d - pull * x
    density = np.exp(-(x**2 / xx + d**2 / dd) / 2) / (2 * math.pi * np.sqrt(xx) * np.sqrt(dd))
    means = xp / xx * x + dp / dd * d, xq / xx * x + dq / dd * d
    variances = pp - xp**2 / xx - dp**2 / dd, qq - xq**2 / xx - dq**2 / dd
    return density, *means, *variances, pq - xp * xq / xx - dp * dq / dd


def _continued(law: Law, walls: tuple[Wall, Wall], early: Array, late: Array) -> Array:
    """Continue n2 to short lags as lag**power * exp(polynomial), or return NaN for no way to."""
    is_steady = law.stationary and all(wall.constant for wall in walls)
    starts, which = np.unique(0 * early if is_steady else early, return_inverse=True)
    lags = _shortest_trusted(law, walls, starts)[:, None] * RUNG ** np.arange(4)
    times = np.repeat(starts, 4), (starts[:, None] + lags).ravel()
    rates = _rate(_conditioned(law, walls, *times)[0]).reshape(-1, 4)
    logs, u = np.log(rates), RUNG ** np.arange(4)
    free = logs @ np.linalg.inv(np.stack([np.log(u), u**0, u, u**2], axis=1)).T
    whole = np.round(free[:, :1])
    tied = (logs - whole * np.log(u)) @ np.linalg.inv(np.vander(u, increasing=True)).T
    is_whole = abs(free[:, :1] - whole) < WHOLE_POWER
    fit = np.where(is_whole, np.hstack([whole, tied]), np.pad(free, ((0, 0), (0, 1))))
    # A rate that dies faster than any power, as between two walls, fits no such series.
    plain = np.stack([(logs[:, 1] - logs[:, 0]) / np.log(RUNG), logs[:, 0]], axis=1)
    is_tame = abs(fit[:, 2:]).sum(axis=1, keepdims=True) < 1
    fit = np.where(is_tame, fit, np.pad(plain, ((0, 0), (0, 3))))[which]
    share = np.minimum((late - early) / lags[which, 0], RUNG**3)
    rate = share ** fit[:, 0] * np.exp(np.polynomial.polynomial.polyval(share, fit[:, 1:].T, False))
    rate = np.where(rates.min(axis=1)[which] > 0, rate, 0.0)
    return np.where(lags[which, 0] > 0, rate, np.nan)


def _shortest_trusted(law: Law, walls: tuple[Wall, Wall], starts: Array) -> Array:
    """Return the shortest rung that rounding leaves intact after each time, or 0 if none is."""
    xx, _, _, vv = law.moments(starts, starts)
    longest = np.nan_to_num(np.sqrt(CLOSE * xx / vv), posinf=0.0)
    count, pending = np.zeros(starts.size), np.arange(starts.size)
    for first in range(1, MOST_RUNGS, RUNGS_AT_ONCE):
        lags = longest[pending, None] * RUNG ** -np.arange(first, first + RUNGS_AT_ONCE, 1.0)
        early = np.repeat(starts[pending], RUNGS_AT_ONCE)
        doubt = _conditioned(law, walls, early, early + lags.ravel())[0].doubt
        trusted = np.cumprod(doubt.reshape(lags.shape) <= TRUSTED, axis=1).sum(axis=1)
        count[pending] += trusted
        if not (pending := pending[trusted == RUNGS_AT_ONCE]).size:
            break
    return longest * RUNG ** -np.maximum(count, 3)
