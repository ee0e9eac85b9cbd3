"""Split a Gaussian vector into one direction, integrated exactly, and a low-rank remainder."""

import numpy as np
from scipy.linalg.lapack import dpstrf

from symfpt.errors import SymfptError
from symfpt.methods.converged.correlations import ROWS_A_CALL
from symfpt.methods.converged.points import SOBOL_DIMENSIONS
from symfpt.support.arrays import Array

# The share of a node's variance that may be left out.
RANK_TOLERANCE = 1e-11


def square_root(matrix: Array) -> Array:
    """Return a pivoted Cholesky factor of a matrix of correlations, which is overwritten."""
    size = len(matrix)
    probe = np.cos(np.arange(size) ** 2.0)
    expected = matrix @ probe
    if not np.isfinite(expected).all():
        raise SymfptError(
            "The covariance is not finite everywhere in the window. Check its formula and "
            "parameters, or shorten the window."
        )
    packed, pivots, rank, _ = dpstrf(matrix.T, tol=RANK_TOLERANCE, lower=1, overwrite_a=1)
    root = np.zeros((size, max(rank, 1)))
    for start in range(0, size, ROWS_A_CALL):
        rows = slice(start, start + ROWS_A_CALL)
        root[pivots[rows] - 1, :rank] = np.tril(packed[rows, :rank], start)
    misfit = np.abs(root @ (probe @ root) - expected).max() / np.sqrt(size)
    if misfit > 1e-5:
        raise SymfptError(
            f"The covariance is not positive semidefinite on a grid of {size} times (its factor "
            f"misses the correlations by {misfit:.1g}), so no process has it. Check its formula "
            "and parameters."
        )
    return root


def split(root: Array, weights: Array, *, nearest: bool = False) -> tuple[Array, Array]:
    """Write root @ z as line * z0 + remainder @ z', with z0 and z' independent normal deviates.

    The line moves the nodes as much as it can, by `weights`, or is the first node's own if
    `nearest`. The remainder's leading columns are its principal components.
    """
    weights = weights / max(weights.max(), 1e-300) + 1e-12
    if nearest:
        direction = _unit(root[0])
    else:
        principal = _principal_axes(root, weights)[:, 0]
        wave = np.sign(root[:, : principal.size] @ principal)
        # The same sign everywhere needs half the work of mixed signs, so it gets a handicap.
        level, waving = (weights * signs @ root for signs in (1.0, wave))
        direction = _unit(waving if np.linalg.norm(waving) > 1.3 * np.linalg.norm(level) else level)
    line = root @ direction
    for start in range(0, len(root), ROWS_A_CALL):
        root[start : start + ROWS_A_CALL] -= line[start : start + ROWS_A_CALL, None] * direction
    axes = _principal_axes(root, weights)
    root[:, : len(axes)] = root[:, : len(axes)] @ axes
    return line, root


def _principal_axes(root: Array, weights: Array) -> Array:
    leading = root[:, : 2 * SOBOL_DIMENSIONS]
    return np.linalg.eigh((leading.T * weights) @ leading)[1][:, ::-1]


def _unit(vector: Array) -> Array:
    length = np.linalg.norm(vector)
    return vector / length if length > 0 else np.eye(1, vector.size)[0]
