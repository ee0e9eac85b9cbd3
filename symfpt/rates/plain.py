"""n1 and n2 of any differentiable law, from its moments in double precision."""

import math

import numpy as np

from symfpt.problem.law import Law, Wall
from symfpt.runtime.orthant import normal_density, positive_mean, positive_product
from symfpt.support.arrays import Array

# Conditioning on two positions loses about 1e-16 / d**2 of the velocities' variance, where d is the
# increment's share of the variance. Below this share, n2 is continued as a power of the lag.
LEAST_INCREMENT = 3e-5
MOMENT_RTOL = 1e-10
TINY = 1e-300


def single_rate(law: Law, wall: Wall, t: Array) -> Array:
    """Return n1 at one wall."""
    xx, xv, _, vv = law.moments(t, t)
    height, slope = wall.height(t), wall.slope(t)
    with np.errstate(all="ignore"):
        mean, deviation = xv / xx * height - slope, np.sqrt(np.maximum(vv - xv**2 / xx, TINY))
        density = normal_density(height / np.sqrt(xx)) / np.sqrt(xx)
        return np.where(density > 0, density * deviation * positive_mean(mean / deviation), 0.0)


def pair_rate(law: Law, first: Wall, second: Wall, early: Array, late: Array) -> Array:
    """Return the joint rate of crossing `first` at `early` and `second` at `late`."""
    shape = np.broadcast_shapes(np.shape(early), np.shape(late))
    early, late = (np.broadcast_to(t, shape).astype(float).ravel() for t in (early, late))
    xx, _, _, vv = law.moments(early, early)
    with np.errstate(all="ignore"):
        shortest = np.where(xx > 0, np.sqrt(LEAST_INCREMENT * xx / vv), 0.0)
    close = late - early < shortest
    rate = _pair_rate(law, first, second, early, np.where(close, early + shortest, late))
    if close.any():
        start, lag = early[close], shortest[close]
        further = _pair_rate(law, first, second, start, start + 2 * lag)
        with np.errstate(all="ignore"):
            power = np.maximum(np.log2(further / rate[close]), 0.0)
            scaled = rate[close] * ((late[close] - start) / lag) ** power
        rate[close] = np.where(rate[close] > 0, scaled, 0.0)
    return rate.reshape(shape)


def _pair_rate(law: Law, first: Wall, second: Wall, early: Array, late: Array) -> Array:
    """Condition both velocities on x(early) and then on the increment."""
    sign = first.sign * second.sign
    x1x1, x1v1, _, v1v1 = law.moments(early, early)
    x2x2, x2v2, _, v2v2 = law.moments(late, late)
    _, x1v2, x2v1, v1v2 = law.moments(early, late)
    increment = law.increment_variance(late, early)
    height = first.height(early)
    with np.errstate(all="ignore"):
        pull = (x2x2 - x1x1 - increment) / (2 * x1x1)
        rest = increment - pull**2 * x1x1
        surprise = sign * second.height(late) - (1 + pull) * height
        along1, along2 = x2v1 - (1 + pull) * x1v1, x2v2 - (1 + pull) * x1v2
        mean1 = x1v1 / x1x1 * height + along1 / rest * surprise - first.slope(early)
        mean2 = sign * (x1v2 / x1x1 * height + along2 / rest * surprise) - second.slope(late)
        deviation1 = np.sqrt(np.maximum(v1v1 - x1v1**2 / x1x1 - along1**2 / rest, TINY))
        deviation2 = np.sqrt(np.maximum(v2v2 - x1v2**2 / x1x1 - along2**2 / rest, TINY))
        r = sign * (v1v2 - x1v1 * x1v2 / x1x1 - along1 * along2 / rest) / deviation1 / deviation2
        density = np.exp(-(height**2 / x1x1 + surprise**2 / rest) / 2) / np.sqrt(x1x1 * rest)
        live = (rest > 0) & (density > 0)
        h, k, r = (np.where(live, a, 0.0) for a in (mean1 / deviation1, mean2 / deviation2, r))
        # Rounding can carry r past -1 or 1.
        gaps = (np.clip(1 + side * r, np.finfo(float).eps, 2.0) for side in (1, -1))
        moment = positive_product((h, k, h + k, *gaps), MOMENT_RTOL, TINY)
        return np.where(live, density / (2 * math.pi) * deviation1 * deviation2 * moment, 0.0)
