"""Second moments of a law on many times, by the cheapest route that is accurate enough."""

from collections.abc import Callable

import numpy as np

from symfpt.problem.law import Law
from symfpt.support.arrays import Array

ROWS_A_CALL = 128
# From this many nodes on, a table of lags is cheaper than the covariance of every pair.
TABLE_FROM = 256
LAGS_AN_OCTAVE = 128


def increments(law: Law, t: Array, lag: Array) -> Array:
    """Return Var[x(t) - x(t - lag)], to 1e-13 of the variance of x.

    That is looser than `Law.increment_variance`, and spares it higher precision at small lags.
    """
    t, lag = np.broadcast_arrays(t, lag)
    if law.stationary_increments:
        return law.covariance(lag, lag)
    earlier = np.maximum(t - lag, 0.0)
    now, then, between = law.covariance([t, earlier, t], [t, earlier, earlier])
    return np.maximum(now + then - 2 * between, 0.0)


def correlation_matrix(law: Law, nodes: Array, deviation: Array) -> Array:
    """Return the correlations between nodes, with zeros where there is no variance."""
    inverse = np.divide(1.0, deviation, out=np.zeros(nodes.size), where=deviation > 0)
    tabulated = nodes.size >= TABLE_FROM and law.stationary_increments and deviation[1:].all()
    covariance = _from_lags(law, nodes) if tabulated else law.covariance
    matrix = np.empty((nodes.size, nodes.size))
    for start in range(0, nodes.size, ROWS_A_CALL):
        rows, columns = slice(start, start + ROWS_A_CALL), slice(start + ROWS_A_CALL)
        block = covariance(nodes[rows, None], nodes[columns]) * inverse[rows, None]
        block *= inverse[columns]
        matrix[rows, columns] = block
        matrix[columns, rows] = block.T
    return matrix


def _from_lags(law: Law, nodes: Array) -> Callable[[Array, Array], Array]:
    """Return the covariance of a law with stationary increments, from a spline of its variance."""
    from scipy.interpolate import CubicSpline

    span, shortest = nodes[-1], np.diff(nodes).min()
    steps = int(np.log2(span / shortest) * LAGS_AN_OCTAVE) + 2
    logs = np.arange(-2 * steps, 1) * np.log(2) / (2 * LAGS_AN_OCTAVE)
    exact = law.covariance(span * np.exp(logs), span * np.exp(logs))
    unit = exact.max()
    exact = np.log(np.maximum(exact / unit, 1e-300))
    spline = CubicSpline(logs[::2], exact[::2])
    # Where the spline misses a midpoint, as it does near a kink, the formula is used instead.
    missed = np.abs(spline(logs[1::2]) - exact[1::2]) > 2e-13
    missed = np.convolve(missed, np.ones(3), mode="same") > 0

    def variance(lag: Array) -> Array:
        log = np.log(np.maximum(lag, shortest) / span)
        values = np.where(lag > 0, unit * np.exp(spline(log)), 0.0)
        step = ((log - logs[0]) * (LAGS_AN_OCTAVE / np.log(2))).astype(np.intp)
        direct = missed.take(step, mode="clip")
        values[direct] = law.covariance(lag[direct], lag[direct])
        return values

    def covariance(t: Array, s: Array) -> Array:
        late, early = variance(t), variance(s)
        values = (late + early - variance(np.abs(t - s))) / 2
        cancels = np.minimum(late, early) < 1e-8 * np.maximum(late, early)
        values[cancels] = law.covariance(*(a[cancels] for a in np.broadcast_arrays(t, s)))
        return values

    return covariance
