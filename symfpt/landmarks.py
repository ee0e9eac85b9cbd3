"""Where in a window things happen, so that no quadrature or grid steps over them."""

import numpy as np

from symfpt.arrays import Array
from symfpt.problem import Problem

# The normal density underflows this many standard deviations from the mean.
FAR = 38.0
# Features are followed down to exp(-DEPTH) of the highest density, a panel to exp(-PANEL_DEPTH).
DEPTH = 40.0
PANEL_DEPTH = 8.0
MOST_POINTS = 200_000


def standardised_heights(problem: Problem, t: Array) -> Array:
    """Return each wall's height in standard deviations, cut off at `FAR`; one row a wall."""
    deviation = np.sqrt(problem.law.covariance(t, t))
    with np.errstate(all="ignore"):
        ratios = np.array([wall.height(t) / deviation for wall in problem.walls])
    return np.clip(np.nan_to_num(ratios, nan=FAR), -FAR, FAR)


def landmarks(problem: Problem) -> Array:
    """Return panel edges from 0 to the window's end that resolve the density at each wall."""
    ends = [0.0, *problem.kinks, problem.window]
    if problem.stationary:
        return np.array(ends)
    t, z = _resolved(problem)
    depth = np.minimum(z * z / 2 - np.min(z * z) / 2, DEPTH)
    travelled = np.cumsum(abs(np.diff(depth, prepend=depth[:, :1])), axis=1)
    marked = np.diff(np.floor(travelled / PANEL_DEPTH), prepend=0).sum(axis=0) > 0
    # Turning points catch dips too shallow to be marked for their depth.
    for row in depth:
        moving = np.flatnonzero(abs(np.diff(row)) > 1e-9)
        marked[moving[1:][np.diff(np.diff(row)[moving] > 0)]] = True
    edges = np.unique([*t[marked], *ends])
    crowded = np.diff(edges) < 1e-12 * edges[1:]
    return edges[np.append(~crowded, True)]


def _resolved(problem: Problem) -> tuple[Array, Array]:
    t = np.linspace(0, problem.window, 1025)[1:]
    t = np.unique([*t, *(problem.window * 2.0 ** np.arange(-10, 0, 0.25)), *problem.kinks])
    z = standardised_heights(problem, t)
    pinned = problem.law.covariance(0.0, 0.0) == 0
    # Towards a pinned start the walls recede; stop there, since variances then begin to cancel.
    for _ in range(40 if pinned else 3):
        if pinned and np.all(z[:, 0] >= FAR):
            break
        earlier = t[0] * 2.0 ** np.arange(-6, 0, 0.25)
        t, z = np.append(earlier, t), np.hstack([standardised_heights(problem, earlier), z])
    for _ in range(16):
        steep = np.flatnonzero(abs(np.diff(z)).max(axis=0) > 0.5)
        steep = steep[np.diff(t)[steep] > 1e-12 * t[steep]]
        if not 0 < 7 * steep.size < MOST_POINTS - t.size:
            break
        added = np.linspace(t[steep], t[steep + 1], 9, axis=1)[:, 1:-1].ravel()
        order = np.argsort(np.append(t, added))
        t = np.append(t, added)[order]
        z = np.hstack([z, standardised_heights(problem, added)])[:, order]
    return t, z
