"""A covariance on a grid as a recursion with a small state, for any length of memory.

The nodes are drawn a block at a time. The state holds those combinations of all earlier deviates
that the later nodes depend on, to a tolerance: a Cholesky factor in sequentially semiseparable form
(Chandrasekaran et al. 2005).
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from symfpt.errors import SymfptError
from symfpt.support.arrays import Array

# Maps two arrays of a grid's indices to the covariances of those nodes, which are at most 1.
Covariance = Callable[[Any, Any], Array]

# Smooth paths are singular on a grid, so a variance is added to each node: a share of its own, and
# for a law whose rounding does not shrink with that, a share of the largest. The first pair that
# works is taken, and its effect is measured with the rest of the factor's misfit.
NUGGETS = ((1e-11, 0.0), (1e-9, 0.0), (1e-9, 1e-14), (1e-7, 1e-12))


class Block(NamedTuple):
    """With u = (state, new deviates), the nodes are `values @ u`, the next state `update @ u`."""

    nodes: slice
    values: Array
    update: Array


def blocks(
    covariance: Covariance, edges: list[int], tolerance: float, inverse: Array
) -> list[Block]:
    """Return the blocks between `edges`. What moves no later node by `tolerance` is forgotten.

    `inverse` is 1 over each node's standard deviation, by which `covariance` has been scaled.
    """
    shares = deviation_shares(inverse)
    for own, of_largest in NUGGETS:
        nuggets = (
            own + (np.sqrt(of_largest) / np.maximum(shares, np.sqrt(of_largest + 1e-300))) ** 2
        )
        if found := _blocks(covariance, edges, tolerance, nuggets):
            return found
    raise SymfptError(
        f"The covariance is not positive semidefinite on a grid of {edges[-1]} times, so no "
        "process has it. Check its formula and parameters."
    )


def deviation_shares(inverse: Array) -> Array:
    """Return each node's standard deviation over the largest, or 1 where there is none at all."""
    least = inverse[inverse > 0].min(initial=np.inf)
    return np.divide(least, inverse, out=np.ones(inverse.size), where=inverse > 0)


def _blocks(
    covariance: Covariance, edges: list[int], tolerance: float, nuggets: Array
) -> list[Block] | None:
    size, found = edges[-1], []
    loadings = np.zeros((size, 0))
    for start, end in itertools.pairwise(edges):
        count = end - start
        rest = covariance(np.arange(start, size)[:, None], np.arange(start, end))
        rest = rest - loadings @ loadings[:count].T
        root, failed = dpotrf(rest[:count] + np.diag(nuggets[start:end]), lower=1)
        if failed:
            return None
        later = np.hstack([loadings[count:], rest[count:] @ dtrtri(root, lower=1)[0].T])
        squares, axes = np.linalg.eigh(later.T @ later)
        kept = axes[:, squares > tolerance**2]
        found.append(Block(slice(start, end), np.hstack([loadings[:count], root]), kept.T))
        loadings = later @ kept
    return found
