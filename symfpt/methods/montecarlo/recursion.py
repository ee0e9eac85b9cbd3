"""Cholesky elimination in time order, keeping only the numerical rank of the past's influence.

The influence is the factor's off-diagonal block: one row for each variable of the state, one
column for each point still to come. What is cut from it returns to the Schur complement, which
so stays positive semidefinite. Nothing is ever added to the diagonal.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lstsq
from scipy.linalg.blas import dtrsm

from symfpt.methods.montecarlo.blocks import MAX_ENTRIES, MAX_ERROR, Block
from symfpt.methods.montecarlo.correlation import Correlation, Indices
from symfpt.support.arrays import Array

BLOCK = 64
SEGMENT = 16 * BLOCK
# With a larger state, the other factors are quicker.
MAX_STATE = 6 * BLOCK
# A smooth path cannot be extrapolated stably, so a later point is drawn first whenever its
# regression on a pivot is steeper than this.
MAX_MULTIPLIER = 32.0
# How many points stand for the far future: as columns, as candidates for pivots, and as the rows
# from which the rest is fitted.
FAR_COLUMNS, FAR_CANDIDATES, FITTED_ROWS = 400, 160, 96
# Below rounding, so that the fit drops only rows that are exactly dependent.
FIT_CUTOFF = 1e-17
ROUNDING = 2 * np.finfo(float).eps


def recursive_factor(
    matrix: Correlation, margin: int, tolerance: float, advance: Callable[[int], object]
) -> list[Block] | None:
    """Return the factor in blocks, or None if the elimination breaks down or outgrows memory.

    Each segment of the grid works on the next `margin` points and a sample of those beyond. The
    influence on the rest is fitted at its end, which makes the work nearly linear in the size.

    A point is settled once `tolerance` of its variance is left, and a direction of the state is
    cut if it explains a tenth of that. `advance` is told the number of points in each block.
    """
    size = len(matrix)
    blocks: list[Block] = []
    whole_influence = np.zeros((0, size))
    length, entries = BLOCK, 0
    for first in range(0, size, SEGMENT):
        end = min(first + SEGMENT, size)
        far = min(end + margin, size)
        points = np.append(np.arange(first, far), far - 1 + _spread(size - far, FAR_COLUMNS))
        influence = whole_influence[:, points - first]
        pivots: list[int] = []
        while len(points) and (start := int(points[0])) < end:
            count = min(length, end - start)
            columns, drawn = _eliminate(matrix, points, count, influence, tolerance)
            if not (np.einsum("ij,ij->j", columns, columns) <= 1 + MAX_ERROR).all():
                return None
            kept = _principal_directions(columns[:, count:], tolerance / 10)
            blocks.append(_block(start, columns[:, :count].T, kept, len(influence)))
            influence, points = kept @ columns[:, count:], points[count:]
            pivots += drawn
            advance(count)
            if len(drawn) < BLOCK // 2 and length < min(size // BLOCK, SEGMENT):
                length *= 2
            elif len(drawn) > 2 * BLOCK and length > BLOCK:
                length //= 2
            entries += blocks[-1].readout.size + blocks[-1].transition.size
            if entries + 2 * len(kept) * (size - start) > MAX_ENTRIES or len(kept) > MAX_STATE:
                return None
        if len(points) < size - end:
            near, sampled = np.hsplit(influence, [margin])
            earlier = whole_influence[:, far - first :]
            rest = _fill_in(matrix, points[margin:], sampled, earlier, pivots, end)
            influence = np.hstack([near, rest])
        whole_influence = influence
    return blocks


def _spread(reach: int, count: int) -> Indices:
    """Return at most `count` distances from 1 to `reach`, evenly spaced in their logarithm."""
    if reach == 0:
        return np.arange(0)
    return np.unique(np.geomspace(1, reach, count).round().astype(np.intp))


def _eliminate(
    matrix: Correlation, points: Indices, count: int, influence: Array, tolerance: float
) -> tuple[Array, list[int]]:
    """Settle the first `count` points. Return `influence` with their rows added, and the pivots."""
    last = points[count - 1]
    later = np.unique(np.searchsorted(points, last + _spread(points[-1] - last, FAR_CANDIDATES)))
    candidates = np.append(np.arange(count), later)
    contiguous = points[-1] - points[0] < len(points)
    wanted = slice(points[0], None) if contiguous else points

    # Choose the pivots on the candidates alone.
    known = len(influence)
    factor = np.empty((known + len(candidates), len(candidates)))
    factor[:known] = influence[:, candidates]
    left = (matrix.sd[points[candidates]] > 0) - (factor[:known] ** 2).sum(axis=0)
    settled = np.zeros(len(candidates), bool)
    rows: dict[int, Array] = {}
    pivots: list[int] = []
    while left[pivot := int(left[:count].argmax())] > tolerance:
        done = factor[: known + len(pivots)]
        while True:
            if pivot not in rows:
                # A call of the law costs as much as thousands of entries.
                fetch = range(count) if pivot < count <= 2 * BLOCK else range(pivot, pivot + 1)
                fetched = matrix.rows(points[candidates[fetch]], wanted)
                rows.update(zip(fetch, fetched, strict=True))
            column = rows[pivot][candidates] - done[:, pivot] @ done
            steepest = int(np.abs(column).argmax())
            steep = abs(column[steepest]) > MAX_MULTIPLIER * left[pivot]
            if not (steep and left[steepest] > left[pivot]):
                break
            pivot = steepest
        column[settled] = 0.0
        column[pivot] = left[pivot]
        column /= np.sqrt(left[pivot])
        factor[len(done)] = column
        left -= column * column
        left[pivot], settled[pivot] = 0.0, True
        pivots.append(pivot)
    if not pivots:
        return influence, []

    # Then extend their columns to all the points at once.
    columns = np.empty((known + len(pivots), len(points)))
    columns[:known] = influence
    new = columns[known:]
    np.matmul(-factor[:known, pivots].T, influence, out=new)
    for target, pivot in zip(new, pivots, strict=True):
        target += rows[pivot]
    new[:] = dtrsm(1.0, factor[known : len(columns), pivots], new.T, side=1, overwrite_b=True).T
    new[:, candidates] = factor[known : len(columns)]
    return columns, points[candidates[pivots]].tolist()


def _principal_directions(future: Array, tolerance: float) -> Array:
    """Return orthonormal rows that span the combinations of variables that the future feels."""
    if future.size == 0:
        return np.zeros((0, len(future)))
    strength, directions = np.linalg.eigh(future @ future.T)
    rounding = ROUNDING * strength[-1]
    return directions[:, strength > max(tolerance, rounding)].T


def _block(start: int, readout: Array, kept: Array, known: int) -> Block:
    """Rotate the normals so that as few as possible reach the next state."""
    rotation, triangle = np.linalg.qr(kept[:, known:].T, mode="complete")
    readout = np.hstack([readout[:, :known], readout[:, known:] @ rotation])
    return Block(start, readout, np.hstack([kept[:, :known], triangle[: len(kept)].T]))


def _fill_in(
    matrix: Correlation,
    sample: Indices,
    influence: Array,
    earlier: Array,
    pivots: list[int],
    end: int,
) -> Array:
    """Extend the influence from a sample of the far future to all of it.

    It is a combination of the earlier influence and the pivots' rows. Far from the diagonal those
    rows are nearly dependent, so a sample of the segment's own pivots, before `end`, spans them.
    """
    far = int(sample[0])
    if len(influence) == 0:
        return np.zeros((0, len(matrix) - far))
    own = np.sort([pivot for pivot in pivots if pivot < end])[::-1]
    sources = [
        *own[_spread(len(own), FITTED_ROWS) - 1],
        *(pivot for pivot in pivots if pivot >= end),
    ]
    basis = np.vstack([earlier, matrix.rows(sources, slice(far, None))]) if sources else earlier
    # Pivoted QR leaves a smaller residual than the SVD here, and smooth laws amplify what is left.
    weights = lstsq(basis[:, sample - far].T, influence.T, cond=FIT_CUTOFF, lapack_driver="gelsy")[
        0
    ]
    whole = weights.T @ basis
    whole[:, sample - far] = influence
    return whole
