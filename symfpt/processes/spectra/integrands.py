"""The functions of frequency and lag whose integrals against a density are covariances."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from symfpt.support.arrays import Array


class Integrand(NamedTuple):
    """A function of the frequency w and the lag.

    `terms` expands it as a sum of factor * w**power * lag**lag_power * wave(w lag), where the wave
    is 1, the cosine for an even power, or the sine for an odd one.
    """

    exact: Callable[[Array, Array], Array]
    order: int  # of its zero at the lag 0
    terms: tuple[tuple[float, int, int, bool], ...]  # factor, power, lag_power, has a wave


def _chord_defect(phase: Array) -> Array:
    """Return cos(x) - sin(x)/x for x = phase/2, by a series that holds up to a phase of 2."""
    square, total = phase**2 / 4, np.ones_like(phase)
    for k in range(10, 0, -1):
        total = 1 - total * square / (2 * k * (2 * k + 3))
    return -square / 3 * total


# These give covariances of the increment d, the change a of the velocity, and the mean r of
# the two velocities less d / lag.
def _half_dd(w: Array, lag: Array) -> Array:
    return 2 * np.sin(w * lag / 2) ** 2


def _dv(w: Array, lag: Array) -> Array:
    return w * np.sin(w * lag)


def _half_aa(w: Array, lag: Array) -> Array:
    return w**2 * _half_dd(w, lag)


def _dr(w: Array, lag: Array) -> Array:
    return 2 * w * np.sin(w * lag / 2) * _chord_defect(w * lag)


def _rr(w: Array, lag: Array) -> Array:
    return (w * _chord_defect(w * lag)) ** 2


HALF_DD = Integrand(_half_dd, 2, ((1, 0, 0, False), (-1, 0, 0, True)))
DV = Integrand(_dv, 1, ((1, 1, 0, True),))
HALF_AA = Integrand(_half_aa, 2, ((1, 2, 0, False), (-1, 2, 0, True)))
DR = Integrand(_dr, 3, ((1, 1, 0, True), (-2, 0, -1, False), (2, 0, -1, True)))
RR = Integrand(
    _rr,
    4,
    (
        (0.5, 2, 0, False),
        (0.5, 2, 0, True),
        (-2, 1, -1, True),
        (2, 0, -2, False),
        (-2, 0, -2, True),
    ),
)
