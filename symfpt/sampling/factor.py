"""A pivoted Cholesky factor of the correlation matrix, stored as a recursion over blocks of times.

The points of a block are `readout @ [state; normals]`, and the next state is
`transition @ [state; normals]`. The state holds all that the past says about the future: it is
the factor's off-diagonal block, cut to its numerical rank. What is cut returns to the Schur
complement, which so stays positive semidefinite, and nothing is ever added to the diagonal.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dtrsm

from symfpt.arrays import Array
from symfpt.errors import SymfptError
from symfpt.sampling.correlation import Correlation, not_semidefinite

BLOCK = 64
# Shares of a point's variance: a remainder too small to draw, and a part of the state to drop.
PIVOT_TOLERANCE = 1e-12
STATE_TOLERANCE = 1e-13
# A smooth path cannot be extrapolated stably, so a later point is drawn first whenever its
# regression on a pivot is steeper than this.
MAX_MULTIPLIER = 32.0
# The largest error of a correlation that the finished factor may show.
MAX_ERROR = 1e-5
MAX_ENTRIES = 60_000_000


class Block(NamedTuple):
    """Consecutive times. The columns of both matrices are the state, then the new normals.

    The next state depends on only the first `transition.shape[1]` columns. The other normals
    shape this block alone, so they need not be drawn for a path that is far from the walls.
    """

    start: int
    readout: NDArray[np.floating]
    transition: NDArray[np.floating]

    @property
    def points(self) -> slice:
        """The block's place in the grid."""
        return slice(self.start, self.start + len(self.readout))


def factorise(matrix: Correlation) -> list[Block]:
    """Factor `matrix`, or refuse it."""
    # The recursion fails on an indefinite matrix, but also on a band-limited process, whose
    # past fixes all of its future. Complete pivoting tells the two apart.
    return recursive_factor(matrix) or plain_factor(matrix)


def plain_factor(matrix: Correlation) -> list[Block]:
    """Return the completely pivoted factor as a single block."""
    size = len(matrix)
    columns = np.empty((min(size, MAX_ENTRIES // size), size))
    left = (matrix.sd > 0).astype(float)
    rank = 0
    while left[pivot := int(left.argmax())] > PIVOT_TOLERANCE:
        if rank == len(columns):
            raise SymfptError(
                f"The covariance on {size - 1:,} steps has no stable factor within the memory "
                f"limit of {MAX_ENTRIES:,} entries. It may not be positive semidefinite; if it "
                "is, use fewer steps or a shorter window."
            )
        column = matrix.row(pivot) - columns[:rank, pivot] @ columns[:rank]
        columns[rank] = column / np.sqrt(left[pivot])
        left -= columns[rank] ** 2
        if left.min() < -MAX_ERROR:
            raise not_semidefinite(
                f"given other points, the one at t = {matrix.times[left.argmin()]:.6g} is left "
                f"with {left.min():.2g} times its variance"
            )
        left[pivot] = 0.0
        rank += 1
    blocks = [Block(0, columns[:rank].T, np.zeros((0, 0)))]
    if (error := probed_error(matrix, blocks)) > MAX_ERROR:
        raise not_semidefinite(f"its factor misses a correlation by {error:.2g}")
    return blocks


def recursive_factor(matrix: Correlation) -> list[Block] | None:
    """Return the factor in blocks, or None if it is not accurate or does not fit in memory."""
    size = len(matrix)
    influence = np.zeros((0, size))  # of each state variable on each point still to come
    variance = (matrix.sd > 0).astype(float)
    blocks: list[Block] = []
    start, length, entries = 0, BLOCK, 0
    while start < size:
        length = min(length, size - start)
        columns = _eliminate(matrix, start, length, influence, variance[start:])
        if not (np.einsum("ij,ij->j", columns, columns) <= 1 + MAX_ERROR).all():
            return None
        future = columns[:, length:]
        kept = _principal_directions(future)
        blocks.append(_block(start, columns[:, :length].T, kept, len(influence)))
        pivots = len(columns) - len(influence)
        influence = kept @ future
        start += length
        if pivots < BLOCK // 2 and length < size // BLOCK:
            length *= 2
        elif pivots > 2 * BLOCK and length > BLOCK:
            length //= 2
        entries += blocks[-1].readout.size + blocks[-1].transition.size
        if entries + influence.size > MAX_ENTRIES:
            return None
    return blocks if probed_error(matrix, blocks) <= MAX_ERROR else None


def _eliminate(
    matrix: Correlation, start: int, length: int, influence: Array, variance: Array
) -> Array:
    """Append to `influence` the factor's columns (as rows) that settle the next `length` points."""
    ahead = len(variance) - length
    later = np.unique(np.geomspace(1, ahead, 160).round().astype(int)) if ahead else np.arange(0)
    candidates = np.concatenate([np.arange(length), length - 1 + later])
    known = len(influence)
    factor = np.empty((known + len(candidates), len(candidates)))
    factor[:known] = influence[:, candidates]
    left = variance[candidates] - np.einsum("ij,ij->j", factor[:known], factor[:known])
    rows: dict[int, Array] = {}
    pivots: list[int] = []
    while left[pivot := int(left[:length].argmax())] > PIVOT_TOLERANCE:
        done = factor[: known + len(pivots)]
        while True:
            if pivot not in rows:
                rows[pivot] = matrix.row(start + candidates[pivot], start)
            column = rows[pivot][candidates] - done[:, pivot] @ done
            steepest = int(np.abs(column).argmax())
            if abs(column[steepest]) <= MAX_MULTIPLIER * left[pivot]:
                break
            if left[steepest] <= left[pivot]:
                break  # only rounding, or an indefinite matrix, comes here
            pivot = steepest
        column[pivot] = left[pivot]
        column[pivots] = 0.0
        column /= np.sqrt(left[pivot])
        factor[len(done)] = column
        left -= column * column
        left[pivot] = 0.0
        pivots.append(pivot)
    if not pivots:
        return influence

    columns = np.empty((known + len(pivots), len(variance)))
    columns[:known] = influence
    new = columns[known:]
    np.matmul(-factor[:known, pivots].T, influence, out=new)
    for target, pivot in zip(new, pivots, strict=True):
        target += rows[pivot]
    triangle = factor[known : len(columns), pivots]
    new[:] = dtrsm(1.0, triangle, new.T, side=1, overwrite_b=True).T
    new[:, candidates] = factor[known : len(columns)]
    return columns


def _principal_directions(future: Array) -> Array:
    """Return orthonormal rows that span the combinations of variables that the future feels."""
    if future.size == 0:
        return np.zeros((0, len(future)))
    strength, directions = np.linalg.eigh(future @ future.T)
    return directions[:, strength > max(STATE_TOLERANCE, 4e-16 * strength[-1])].T


def _block(start: int, readout: Array, kept: Array, known: int) -> Block:
    """Rotate the normals so that as few as possible reach the next state."""
    rotation, triangle = np.linalg.qr(kept[:, known:].T, mode="complete")
    readout = np.hstack([readout[:, :known], readout[:, known:] @ rotation])
    return Block(start, readout, np.hstack([kept[:, :known], triangle[: len(kept)].T]))


def probed_error(matrix: Correlation, blocks: list[Block]) -> float:
    """Return the factor's largest error in a dozen whole rows of the matrix."""
    probes = np.unique(np.linspace(0, len(matrix) - 1, 12).astype(int))
    return float(np.abs(implied_rows(blocks, probes) - [matrix.row(row) for row in probes]).max())


def implied_rows(blocks: list[Block], indices: NDArray[np.intp]) -> Array:
    """Return rows of L L^T, the correlation matrix that the sampled paths really have."""
    weights = []
    carried = np.zeros((0, len(indices)))
    for before, block in zip([None, *blocks[:-1]][::-1], blocks[::-1], strict=True):
        chosen = np.arange(block.points.start, block.points.stop)[:, None] == indices
        weight = block.readout.T @ chosen.astype(float)
        weight[: block.transition.shape[1]] += block.transition.T @ carried
        carried, normals = np.split(weight, [0 if before is None else len(before.transition)])
        weights.append(normals)
    rows = []
    for block, normals in zip(blocks, weights[::-1], strict=True):
        inputs = np.vstack([carried, normals])
        rows.append(block.readout @ inputs)
        carried = block.transition @ inputs[: block.transition.shape[1]]
    return np.vstack(rows).T
