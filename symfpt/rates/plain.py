"""n1 and n2 of any differentiable law, from its moments in double precision."""

import contextlib
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfpt.errors import SymfptError
from symfpt.problem.law import Law, Wall
from symfpt.rates.conditioning import CLOSE, Pair, TwoTimes, moments_at
from symfpt.runtime.orthant import normal_density, positive_mean, positive_product
from symfpt.support.arrays import Array

TINY = 1e-300
PAIRS_AT_ONCE = 2**14
# Each source of error gets this much less than the tolerance.
MARGIN = 10
# Where rounding may change n2 by more than this share, it is continued from longer lags.
TRUSTED = 1e-7
# Those lags are taken from a ladder with this ratio, which starts at the correlation time.
RUNG = 1.5
MOST_RUNGS = 64
RUNGS_AT_ONCE = 8
# A fitted power this near to a whole number is that number.
WHOLE_POWER = 0.03
# With a lower power of the lag, the number of crossings would have no variance.
LEAST_POWER = -1.0


def single_rate(law: Law, wall: Wall, t: Array) -> Array:
    """Return n1 at one wall."""
    xx, xv, _, vv = law.moments(t, t)
    height, slope = wall.height(t), wall.slope(t)
    with np.errstate(all="ignore"):
        mean, deviation = xv / xx * height - slope, np.sqrt(np.maximum(vv - xv**2 / xx, TINY))
        density = normal_density(height / np.sqrt(xx)) / np.sqrt(xx)
        return np.where(density > 0, density * (deviation * positive_mean(mean / deviation)), 0.0)


def pair_rate(
    law: Law,
    walls: Sequence[Wall],
    t1: Array,
    t2: Array,
    rtol: float,
    atol: ArrayLike = 0.0,
    kinks: Sequence[float] = (),
) -> Array:
    """Return n2, summed over the walls, to within the larger of the two tolerances.

    n2 is not continued to short lags across any of the increasing times `kinks`.
    """
    t1, t2, atol = np.broadcast_arrays(t1, t2, atol)
    early, late = (np.ravel(f(t1, t2)).astype(float) for f in (np.minimum, np.maximum))
    total, atol = np.zeros(early.size), np.ravel(atol) / len(walls) ** 2
    for start in range(0, total.size, PAIRS_AT_ONCE):
        part = slice(start, start + PAIRS_AT_ONCE)
        with np.errstate(all="ignore"):
            times = TwoTimes(law, early[part], late[part], rtol / MARGIN)
            for both in itertools.product(walls, repeat=2):
                total[part] += _at_walls(law, both, times, rtol / MARGIN, atol[part], kinks)
    return total.reshape(t1.shape)


def _at_walls(
    law: Law,
    walls: tuple[Wall, ...],
    times: TwoTimes,
    rtol: float,
    atol: Array,
    kinks: Sequence[float],
) -> Array:
    pair = times.at_walls(*walls)
    rate = _rate(pair, rtol, atol)
    is_sound = (pair.doubt <= TRUSTED) | (pair.doubt < 1 / MARGIN) & (pair.doubt * rate < atol)
    if (lost := np.flatnonzero(times.is_close & ~is_sound)).size:
        continued = _continued(law, walls, times.early[lost], times.late[lost], kinks)
        # Where rounding has left a digit or two, the continuation must agree with them.
        direct, doubt = rate[lost], pair.doubt[lost]
        agreeing = np.clip(continued, direct * (1 - doubt), direct * (1 + doubt))
        continued = np.where(doubt < 1 / MARGIN, agreeing, continued)
        rate[lost] = np.where(np.isnan(continued), direct, continued)
    return rate


def _rate(pair: Pair, rtol: float, atol: Array | float) -> Array:
    first, second = (np.sqrt(np.maximum(x, TINY)) for x in (pair.variance1, pair.variance2))
    h, k, r = pair.mean1 / first, pair.mean2 / second, pair.covariance / first / second
    # The determinant keeps the digits of 1 - |r|. Rounding can carry either past its range.
    wide = 1 + np.minimum(abs(r), 1)
    narrow = np.clip(pair.determinant / (first * second) ** 2 / wide, TINY**0.5, 1)
    live = (pair.density > 0) & np.isfinite(pair.density + h + k + narrow)
    shape = h, k, h + k, np.where(r < 0, narrow, wide), np.where(r < 0, wide, narrow)
    rate = np.zeros(live.size)
    if live.any():
        scale = pair.density * first * second
        allowed = (atol / scale)[live] + TINY
        rate[live] = scale[live] * positive_product([part[live] for part in shape], rtol, allowed)
    return rate


class Ladder(NamedTuple):
    """Where to take n2 at longer lags. Pair i uses the lags from `anchors[which[i]]`."""

    anchors: Array
    which: NDArray[np.intp]
    longest: Array
    direction: Array

    @classmethod
    def around(
        cls, law: Law, walls: tuple[Wall, ...], early: Array, late: Array, kinks: Sequence[float]
    ) -> "Ladder":
        """Look back where there is room, since a law or a wall may end with the window."""
        first = law.first_time
        if law.stationary and all(wall.constant for wall in walls):
            early = late = np.full(late.size, first)
        xx, _, vv = moments_at(law, late)
        reach = np.nan_to_num(np.sqrt(CLOSE * xx / vv), posinf=0.0)
        bounds = np.array([first, *kinks, np.inf])
        behind = (late - bounds[np.searchsorted(bounds[1:], early)]) / 2
        wanted = np.max(early + reach, where=behind < reach, initial=0.0)
        ahead = _last_defined(law, walls, late.max(), wanted) - early
        ahead = np.minimum(ahead, (bounds[1 + np.searchsorted(bounds[1:], late)] - early) / 2)
        is_back = behind >= np.minimum(reach, ahead)
        longest = np.minimum(reach, np.where(is_back, behind, ahead))
        keys = np.where(is_back, -late, early)
        _, index, which = np.unique(keys, return_index=True, return_inverse=True)
        return cls(abs(keys[index]), which, longest[index], np.where(is_back[index], -1.0, 1.0))

    def times(self, rows: NDArray[np.intp] | slice, lags: Array) -> tuple[Array, Array]:
        anchors = self.anchors[rows, None]
        others = anchors + self.direction[rows, None] * lags
        return np.minimum(anchors, others).ravel(), np.maximum(anchors, others).ravel()


def _last_defined(law: Law, walls: tuple[Wall, ...], known: float, wanted: float) -> float:
    """Return a time, from `known` to `wanted`, that the law and the walls reach."""
    for end in known + max(wanted - known, 0.0) * RUNG ** -np.arange(MOST_RUNGS * (wanted > known)):
        with contextlib.suppress(SymfptError):
            if np.isfinite([*law.moments(end, end), *(wall.height(end) for wall in walls)]).all():
                return float(end)
    return known


def _continued(
    law: Law, walls: tuple[Wall, ...], early: Array, late: Array, kinks: Sequence[float]
) -> Array:
    """Continue n2 to short lags as lag**power * exp(polynomial), or return NaN for no way to."""
    ladder = Ladder.around(law, walls, early, late, kinks)
    which = ladder.which
    lags = _shortest_trusted(law, walls, ladder)[:, None] * RUNG ** np.arange(4)
    times = TwoTimes(law, *ladder.times(slice(None), lags), 0.0)
    rates = _rate(times.at_walls(*walls), TRUSTED / 1e3, 0.0).reshape(-1, 4)
    logs, u = np.log(rates), RUNG ** np.arange(4)
    free = logs @ np.linalg.inv(np.stack([np.log(u), u**0, u, u**2], axis=1)).T
    whole = np.round(free[:, :1])
    tied = (logs - whole * np.log(u)) @ np.linalg.inv(np.vander(u, increasing=True)).T
    is_whole = abs(free[:, :1] - whole) < WHOLE_POWER
    fit = np.where(is_whole, np.hstack([whole, tied]), np.pad(free, ((0, 0), (0, 1))))
    # A rate that dies faster than any power, as between two walls, fits no such series.
    power = np.maximum((logs[:, 1] - logs[:, 0]) / np.log(RUNG), 0.0)
    plain = np.stack([power, logs[:, 0]], axis=1)
    is_tame = (abs(fit[:, 2:]).sum(axis=1, keepdims=True) < 1) & (fit[:, :1] > LEAST_POWER)
    fit = np.where(is_tame, fit, np.pad(plain, ((0, 0), (0, 3))))[which]
    share = np.minimum((late - early) / lags[which, 0], RUNG**3)
    rate = share ** fit[:, 0] * np.exp(np.polynomial.polynomial.polyval(share, fit[:, 1:].T, False))
    rate = np.where(rates.min(axis=1)[which] > 0, rate, 0.0)
    return np.where(lags[which, 0] > 0, rate, np.nan)


def _shortest_trusted(law: Law, walls: tuple[Wall, ...], ladder: Ladder) -> Array:
    """Return the shortest rung that rounding leaves intact, with three more above it."""
    count, pending = np.zeros(ladder.anchors.size), np.arange(ladder.anchors.size)
    for first in range(1, MOST_RUNGS, RUNGS_AT_ONCE):
        rungs = RUNG ** -np.arange(first, first + RUNGS_AT_ONCE, 1.0)
        lags = ladder.longest[pending, None] * rungs
        doubt = TwoTimes(law, *ladder.times(pending, lags), TRUSTED).at_walls(*walls).doubt
        trusted = np.cumprod(doubt.reshape(lags.shape) <= TRUSTED, axis=1).sum(axis=1)
        count[pending] += trusted
        if not (pending := pending[trusted == RUNGS_AT_ONCE]).size:
            break
    return ladder.longest * RUNG ** -np.maximum(count, 3)
