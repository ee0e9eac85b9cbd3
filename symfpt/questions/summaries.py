"""Reading a `Solution`: at any time, at a probability, and as an integral."""

from collections.abc import Callable

import numpy as np

from symfpt.methods.approximations.panels import WEIGHTS, nodes_of
from symfpt.problem.solution import Curves, Series, Solution
from symfpt.support.arrays import Array

BISECTIONS = 48


def curves_at(at: Callable[[Array], Curves], origin: float, t: Array) -> Curves:
    """Read curves that begin at `origin`. Before it nothing is watched, so nothing has passed."""
    curves, early = at(np.maximum(t, origin)), t < origin
    if not early.any():
        return curves
    series = curves.series and Series(*(np.where(early, 0.0, x) for x in curves.series))
    arrays = {n: x for n, x in curves._asdict().items() if isinstance(x, np.ndarray)}
    blanked = {name: np.where(early, float(name == "sf"), x) for name, x in arrays.items()}
    return curves._replace(**blanked, series=series)


def fine_knots(solution: Solution) -> Array:
    """Return the knots, and enough others for a distribution that is over early in its window."""
    start, end = solution.knots[[0, -1]]
    shares = np.append(np.linspace(0, 1, 65), 2.0 ** np.arange(-80, -4, 0.5))
    return np.union1d(solution.knots, np.minimum(start + (end - start) * shares, end))


def quadrature(edges: Array) -> tuple[Array, Array]:
    """Return Gauss's nodes and weights on the panels between `edges`."""
    return nodes_of(edges[:-1], edges[1:]).ravel(), np.outer(np.diff(edges), WEIGHTS).ravel()


def survival_error(curves: Curves) -> Array:
    """Return the error of sf at increasing times, less what its falling and its sign rule out."""
    ceiling = np.minimum.accumulate(curves.sf + curves.error)
    return np.minimum(curves.error, np.maximum(ceiling - curves.sf, abs(curves.sf)))


def first_reaching(solution: Solution, levels: Array) -> Array:
    """Return the first times at which the cdf reaches `levels`, or else the window's end."""
    knots = fine_knots(solution)
    running = np.maximum.accumulate(solution.at(knots).cdf)
    after = np.minimum(np.searchsorted(running, levels), knots.size - 1)
    low, high = knots[np.maximum(after - 1, 0)], knots[after]
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        reached = solution.at(middle).cdf >= levels
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return high
