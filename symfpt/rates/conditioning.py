"""The velocities at two crossings, from a law's moments in double precision."""

import math
from typing import NamedTuple

import numpy as np

from symfpt.problem.law import Law, Wall
from symfpt.support.arrays import Array

EPSILON = float(np.finfo(float).eps)
WALL_ROUNDING = 32 * EPSILON
# Two times are close if the increment has less than this share of the variance.
CLOSE = 0.05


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


class TwoTimes:
    """A law's moments at pairs of times, which all pairs of walls share.

    Where rounding may change n2 by more than `rtol`, the law is asked for better ones.
    """

    def __init__(self, law: Law, early: Array, late: Array, rtol: float) -> None:
        self.early, self.late = early, late
        xx, xv, vv = moments_at(law, early)
        x2x2, x2v2, v2v2 = moments_at(law, late)
        x1x2, x1v2, x2v1, v1v2 = law.moments(early, late)
        dd, lag = xx + x2x2 - 2 * x1x2, late - early
        # The matrix is that of x(early), the increment, and the two velocities.
        self._entries = xx, x1x2 - xx, xv, x1v2, dd, x2v1 - xv, x2v2 - x1v2, vv, v1v2, v2v2
        *_, pp, qq, pq = _given_positions(*self._entries, xx, xx)
        self._determinant = pp * qq - pq**2
        doubt = EPSILON * (vv + v2v2) * (1 + (xx + x2x2) / dd) * (pp + qq) / self._determinant
        self._doubt = np.where((dd > 0) & (pp > 0) & (self._determinant > 0), doubt, np.inf)
        self.is_close = (dd < CLOSE * xx) & (lag**2 * vv < xx)
        chosen = np.flatnonzero((self._doubt > rtol) & self.is_close & (lag > 0))
        chords = law.chord_covariance(early[chosen], late[chosen]) if chosen.size else None
        if chords is None:
            chords = np.full((chosen.size, 4, 4), np.nan)
        known = ~np.isnan(chords[:, 0, 0])
        self._chosen, self._chords = chosen[known], chords[known]
        self._speed = 0.0 if law.stationary else np.sqrt(vv[self._chosen])
        self._walls: dict[tuple[int, int], list[Array]] = {}

    def at_walls(self, first: Wall, second: Wall) -> Pair:
        (x1, slope1), (x2, slope2) = self._wall(first, 0), self._wall(second, 1)
        density, p, q, *spread = _given_positions(*self._entries, x1, x2 - x1)
        parts = np.array([density, p - slope1, q - slope2, *spread, self._determinant, self._doubt])
        if self._chosen.size:
            ends = (x[self._chosen] for x in (self.early, self.late, x1, x2, slope1, slope2))
            parts[:, self._chosen] = _from_chord(self._chords, first, self._speed, *ends)
        parts[[1, 5]] *= first.sign
        parts[[2, 5]] *= second.sign
        return Pair(*parts)

    def _wall(self, wall: Wall, which: int) -> list[Array]:
        """Return a wall's position and slope at the earlier or the later times."""
        if (key := (id(wall), which)) not in self._walls:
            t = (self.early, self.late)[which]
            at = t[:1] if wall.constant else t
            self._walls[key] = [wall.sign * f(at) + 0 * t for f in (wall.height, wall.slope)]
        return self._walls[key]


def moments_at(law: Law, t: Array) -> Array:
    """Return <x x>, <x v> and <v v>. A run of equal times is worked out once."""
    is_new = np.diff(0 * t if law.stationary else t, prepend=-1.0) != 0
    distinct = t[is_new]
    xx, xv, _, vv = law.moments(distinct, distinct)
    return np.array([xx, xv, vv])[:, np.cumsum(is_new) - 1]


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
