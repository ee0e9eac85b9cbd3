"""What samples from a whole window show of a covariance function."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.problem.landmarks import GOLDEN
from symfpt.processes.numeric.repair import (
    LEAST_ROUNDING,
    is_semidefinite,
    rounding_allowed,
    spectrum_of,
    symmetrised,
)
from symfpt.processes.numeric.smoothness import SMOOTHEST_POWER, chord_variance
from symfpt.support.arrays import Array

WHAT = "The covariance function"
GRID_POINTS, ZOOM, ZOOMS = 48, 6.0, 9
# Structure is tested at this many times, each with lags of every size, and to this accuracy.
SURVEY, SAME = 4096, 1e-12
PLACES = 64
# The shortest chord that counts strays by this share of the variance, and this many roundings.
LEAST_CHORD, ABOVE_ROUNDING = 1e-11, 1e3

Covariance = Callable[[ArrayLike, ArrayLike], Array]


def rounding_in(as_given: Covariance, grids: list[Array]) -> float:
    """Return the noise in a covariance's values, or refuse a function that is no covariance.

    The first grid spans the window. Noise shows as negative eigenvalues on the finer ones.
    """
    noise, allowed = 0.0, 0.0
    for times in grids:
        given = as_given(times[:, None], times)
        allowed = allowed or rounding_allowed(given)
        matrix = symmetrised(WHAT, times, given, allowed)
        if not is_semidefinite(matrix):
            least = spectrum_of(WHAT, times, matrix, allowed).eigenvalues[0]
            noise = max(noise, abs(least) / np.sqrt(times.size))
    return noise


def window_grids(start: float, end: float) -> list[Array]:
    """Return grids of many scales, at places that differ."""
    steps = (np.arange(GRID_POINTS) + GOLDEN) / GRID_POINTS
    spans, places = ZOOM ** -np.arange(ZOOMS), np.arange(ZOOMS) * GOLDEN % 1
    shares = [(1 - span) * place + span * steps for span, place in zip(spans, places, strict=True)]
    return [start + (end - start) * share for share in shares]


def places(start: float, end: float, count: int) -> Array:
    return start + (end - start) * (np.arange(count) + GOLDEN) / count


def jitter_in(covariance: Covariance, start: float, end: float) -> float:
    """Return the variance of any white noise as small as rounding, and refuse a larger one."""
    t = places(start, end, PLACES)
    variance = covariance(t, t)
    near, far = (
        np.median(chord_variance(covariance, t - lag, t, t + lag)) / 1.5
        for lag in t * np.array([[1e-15], [1e-12]])
    )
    if not near > max(0.99 * far, SAME * variance.max()):
        return 0.0
    if near > 10 * LEAST_ROUNDING * variance.max():
        raise SymfptError(
            f"The covariance function jumps by {near:.3g} at t = s. That is white noise, which "
            "reaches any barrier at once. Remove the jump, or watch at given times with at=."
        )
    return float(near)


def least_power(covariance: Covariance, start: float, end: float, noise: float) -> float:
    """Return the power of `smoothness` where the process is roughest."""
    t = places(start, end, PLACES)[:, None]
    lags = np.minimum(t - start, end - t) * 2.0 ** -np.arange(40)
    chords = chord_variance(covariance, t - lags, t, t + lags)
    least = np.maximum(LEAST_CHORD * covariance(t, t), ABOVE_ROUNDING * noise)
    clear = (chords[:, 1:] > least) & (chords[:, :-1] > 0)
    rows = np.flatnonzero(clear.any(axis=1))
    finest = clear.shape[1] - 1 - clear[rows, ::-1].argmax(axis=1)
    powers = np.sort(np.log2(chords[rows, finest] / chords[rows, finest + 1]))
    # One place may have met a corner of the variance.
    return float(powers[min(1, powers.size - 1)]) if powers.size else SMOOTHEST_POWER


def _pairs(start: float, end: float) -> tuple[Array, Array]:
    """Return times all over the window, each with itself, a near time and a far one before it."""
    late, scattered = places(start, end, SURVEY), np.arange(SURVEY) * GOLDEN % 1
    shares = np.array([0 * scattered, 1e-6**scattered, 1e-3**scattered, scattered])
    return np.broadcast_to(late, shares.shape), late - shares * (late - start)


def is_stationary(covariance: Covariance, start: float, end: float) -> bool:
    late, early = _pairs(start, end)
    variance = covariance(late[0], late[0])
    if np.ptp(variance) > SAME * variance.max():
        return False
    try:
        gap = covariance(late, early) - covariance(late - early, 0.0)
    except SymfptError:
        return False
    return bool(abs(gap).max() <= SAME * variance.max())


def has_stationary_increments(covariance: Covariance, end: float) -> bool:
    if covariance(0.0, 0.0) != 0:
        return False
    late, early = _pairs(0.0, end)
    first, second, step = (covariance(t, t) for t in (late, early, late - early))
    return bool(np.all(abs(first + second - step - 2 * covariance(late, early)) <= SAME * first))


def is_markov(covariance: Covariance, start: float, end: float) -> bool:
    """Tell whether C(t, r) C(s, s) = C(t, s) C(s, r) for r <= s <= t."""
    late, early = _pairs(start, end)
    for count in (PLACES, SURVEY):
        t, r = late[1:, :: SURVEY // count], early[1:, :: SURVEY // count]
        s = r + GOLDEN * (t - r)
        variance = covariance(s, s)
        gap = covariance(t, r) * variance - covariance(t, s) * covariance(s, r)
        if np.any(abs(gap) > SAME * variance.max() ** 2):
            return False
    return True
