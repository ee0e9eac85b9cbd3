"""Intervals of time, on each of which a system's solution is a polynomial to rounding."""

from typing import NamedTuple

import numpy as np

from symfpt.processes.equations.system import System
from symfpt.support.arrays import Array
from symfpt.support.chebyshev import POINTS, TO_SERIES

# An interval spans at most this many radians or decay times of the fastest mode.
LONGEST_STEP = 1.5
# A coefficient must be resolved with terms to spare, since the solution holds its products.
RESOLVED_TERMS = 11
RTOL = 1e-13
# Intervals halve down to this time, so that a variance that starts from 0 keeps its digits.
FIRST_TIME = 2.0**-160
# The same is done, less deeply, after the first few kinks, where the noise may be switched on.
GRADED_KINKS, GRADED_OCTAVES = 4, 36
NARROWEST = 2.0**-44
# A time this little past the last edge, as at the end of a bridge, counts as that edge.
END_RTOL = 1e-12
# The tables take some hundred megabytes at these limits.
MOST_INTERVALS = 100_000
MOST_ENTRIES = 2**21
FEWEST_INTERVALS = 1000
INTERVALS_AT_ONCE = 2**15


class Mesh(NamedTuple):
    """`obstacle` says why the edges end before the horizon, if they do."""

    edges: Array
    kinks: Array
    smooth_until: float  # No coefficient needed a finer interval before this time.
    obstacle: str


def node_times(low: Array, high: Array) -> Array:
    return low[:, None] + (high - low)[:, None] * (POINTS + 1) / 2


def fastest_rate(drift: Array) -> Array:
    """Bound the rates of z' = A z in the best units for z, by the spectral radius of |A|."""
    return abs(np.linalg.eigvals(abs(drift))).max(axis=-1)


def make_mesh(system: System, horizon: float) -> Mesh:
    most = min(MOST_INTERVALS, max(MOST_ENTRIES // system.size**2, FEWEST_INTERVALS))
    kinks = np.array(system.kinks(horizon))
    octaves = FIRST_TIME * 2.0 ** np.arange(np.log2(horizon / FIRST_TIME))
    graded = np.outer(kinks[:GRADED_KINKS], 1 + 0.5 ** np.arange(GRADED_OCTAVES))
    edges = np.unique([*octaves, *kinks, *graded[graded < horizon], horizon])
    low, high, smooth_until, obstacle = edges[:-1], edges[1:], horizon, ""
    while low.size:
        step = max(INTERVALS_AT_ONCE // system.size**2, 1)
        parts = [
            _examine(system, low[i:][:step], high[i:][:step]) for i in range(0, low.size, step)
        ]
        undefined, irregular, turns = np.concatenate(parts, axis=1)
        narrow = high - low < NARROWEST * high
        smooth_until = min(smooth_until, low[irregular > 0].min(initial=horizon))
        split = ((undefined + irregular > 0) | (turns > LONGEST_STEP)) & ~narrow
        stop = low[(undefined == 1) | narrow & ((undefined > 0) | (turns > LONGEST_STEP))]
        middles = (low + high)[split] / 2
        edges = np.union1d(edges, middles)
        if stop.size:
            edges = edges[edges <= stop.min()]
            obstacle = "a coefficient is undefined or infinite there"
        if edges.size > most:
            edges = edges[:most]
            obstacle = f"their fastest change needs over {most:,} steps to get there"
        low, high = np.append(low[split], middles), np.append(middles, high[split])
        low, high = low[high <= edges[-1]], high[high <= edges[-1]]
    return Mesh(np.append(0.0, edges), kinks, float(smooth_until), obstacle)


def _examine(system: System, low: Array, high: Array) -> Array:
    """Return the share of undefined nodes, whether a coefficient is unresolved, and the turn."""
    n, (values, _, errors) = system.size, system.functions(node_times(low, high))
    undefined = 1 - np.isfinite(values).all(axis=2).mean(axis=1)
    values = np.where(np.isfinite(values), values, 0.0)
    tail = abs(TO_SERIES.T[RESOLVED_TERMS:] @ values).max(axis=1)
    # Rounding a time moves a coefficient along its slope.
    rounding = 1e-15 * np.ptp(values, axis=1) * (high / (high - low))[:, None]
    allowed = RTOL * abs(values).max(axis=1) + rounding + 4 * np.nan_to_num(errors).max(axis=1)
    drift = system.parts[-1, :n, :n]
    if system.varying[:n, :n].any():
        drift = abs(np.tensordot(values, system.parts[:-1, :n, :n], 1) + drift).max(axis=1)
    turns = fastest_rate(np.minimum(abs(drift), 1e300)) * (high - low)
    return np.array([undefined, (tail > allowed + 1e-150).any(axis=1), turns])
