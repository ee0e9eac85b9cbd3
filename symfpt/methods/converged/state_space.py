"""A covariance on a grid as a recursion with a small state, for any length of memory.

The nodes are drawn a block at a time. The state holds those combinations of all earlier deviates
that the later nodes depend on, to a tolerance: a Cholesky factor in sequentially semiseparable form
(Chandrasekaran et al. 2005).
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from symfpt.errors import SymfptError
from symfpt.support.arrays import Array

# Maps two arrays of a grid's indices to the covariances of those nodes, which are at most 1.
Covariance = Callable[[Any, Any], Array]

# Smooth paths are singular on a grid. The least of these variances that lets a block be factored is
# added to each node; its effect is measured with the rest of the factor's misfit.
NUGGETS = (1e-11, 1e-9, 1e-7)
# Next, shares of the largest variance, for a law whose rounding does not shrink with a node's own.
FAINT_NUGGETS = (1e-14, 1e-12, 1e-10)


class Block(NamedTuple):
    """With u = (state, new deviates), the nodes are `values @ u` and the next state `update @ u`."""

    nodes: slice
    values: Array
    update: Array


def blocks(
    covariance: Covariance, edges: list[int], tolerance: float, inverse: Array
) -> Iterator[Block]:
    """Yield the blocks between `edges`. A state's entry that moves no node by `tolerance` is dropped.

    `inverse` is 1 over each node's standard deviation, by which `covariance` has been scaled.
    """
    size = edges[-1]
    loadings = np.zeros((size, 0))
    faintness = np.maximum(inverse / inverse[inverse > 0].min(initial=np.inf), 1.0) ** 2
    for start, end in itertools.pairwise(edges):
        count = end - start
        rest = covariance(np.arange(start, size)[:, None], np.arange(start, end))
        rest = rest - loadings @ loadings[:count].T
        for nugget in (*NUGGETS, *(each * faintness[start:end] for each in FAINT_NUGGETS)):
            root, failed = dpotrf(rest[:count] + nugget * np.eye(count), lower=1)
            if not failed:
                break
        else:
            raise SymfptError(
                f"The covariance is not positive semidefinite on a grid of {size} times, so no "
                "process has it. Check its formula and parameters."
            )
        later = np.hstack([loadings[count:], rest[count:] @ dtrtri(root, lower=1)[0].T])
        squares, axes = np.linalg.eigh(later.T @ later)
        kept = axes[:, squares > tolerance**2]
        # A fixed sign keeps a result continuous in the parameters.
        kept *= np.where(later[:1].sum(axis=0) @ kept < 0, -1, 1)
        yield Block(slice(start, end), np.hstack([loadings[:count], root]), kept.T)
        loadings = later @ kept
