"""A sparse factor of the covariance on nested grids, whose cost grows as the number of nodes.

The coarsest grid is factored exactly, along its principal components. Each halving then draws a
midpoint from its nearest known neighbours: Vecchia's (1988) approximation, in the coarse-to-fine
order of Schäfer, Katzfuss and Owhadi (2021). What the factor implies is compared with the true
covariance, and the neighbours are doubled until the two agree.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpstrf

from symfpt.errors import SymfptError
from symfpt.methods.converged.deviates import SOBOL_DIMENSIONS
from symfpt.methods.converged.lanes import LANES
from symfpt.methods.converged.loops import (
    Indices,
    Reals,
    Regressions,
    forward,
    step_variances,
    transposed,
)
from symfpt.methods.converged.misfit import Grid, Probes
from symfpt.methods.converged.regression import regress
from symfpt.methods.converged.state_space import blocks, deviation_shares
from symfpt.support.arrays import Array

# The share of a node's variance that counts as rounding, by the bytes of a number.
NUGGET = {4: 1e-12, 8: 4e-15}
FEWEST_NEIGHBOURS, USUAL_NEIGHBOURS, MOST_NEIGHBOURS = 8, 32, 64
# The nodes that are factored exactly before the others follow in order, and those of a block.
HEAD, BLOCK = 32, 24
# Errors of the covariance largely cancel, so neighbours and states go this much more freely.
DROPPED_MARGIN, STATE_MARGIN = 8.0, 20.0
# In standard deviations: large enough to be unknown, small enough to cost few digits.
UNKNOWN_MEAN = 10.0
# A correlation that the exact factor misses by more than this is not rounding.
INDEFINITE = 1e-5
# Unless a node has less than this share of the largest standard deviation.
FAINT = 1e-3
# Up to this many nodes the variance of each is checked, at a work that grows as their square.
LARGEST_CHECKED = 2100
CACHE_LINE = 64
# Twice the neighbours are of use only if this much fainter ones are kept.
TIGHTENING = 3
# A trial path that goes this many deviations out shows that a recursion is unstable. The nugget
# then grows by these factors.
UNSTABLE, NUGGET_FACTORS = 8.0, (1.0, 1e3, 1e6, 1e9)


@dataclass(frozen=True)
class Factor:
    """Regressions in the order in which they are drawn.

    Attributes
    ----------
    rows
        The row of each node, in the order of time.
    rank
        The first rows, which are bare deviates, the most important first.
    misfit
        The relative error that the neglected covariances may cause in a crossing rate.
    """

    regressions: Regressions
    rows: Indices
    rank: int
    neighbours: int = FEWEST_NEIGHBOURS
    misfit: float = 0.0

    @property
    def dtype(self) -> Any:
        return self.regressions.weights.dtype

    @functools.cached_property
    def variances(self) -> Array:
        """The implied variance of each node, and that of its change since the one before."""
        return step_variances(self.regressions, self.rows, self.workspace()[0])

    def workspace(self, copies: int = 1) -> Reals:
        """Return work arrays whose rows start on a cache line."""
        shape = copies, self.regressions.scales.size, LANES
        size = int(np.prod(shape)) * self.dtype.itemsize
        memory = np.zeros(size + CACHE_LINE, np.uint8)
        skip = -memory.ctypes.data % CACHE_LINE
        return memory[skip : skip + size].view(self.dtype).reshape(shape)

    def variances_at(self, nodes: Any) -> Array:
        """Return the implied variances of at most `LANES` nodes."""
        (work,) = self.workspace()
        work[self.rows[nodes], np.arange(nodes.size)] = 1
        transposed(self.regressions, work)
        return np.einsum("ij,ij->j", work, work, dtype=float)[: nodes.size]

    def is_stable(self) -> bool:
        (work,) = self.workspace()
        work[:] = np.random.default_rng(0).standard_normal(work.shape, dtype=self.dtype)
        forward(self.regressions, work)
        return bool(abs(work[self.rows]).max() < UNSTABLE)

    def covariance_with(self, vectors: Array) -> Array:
        """Return the covariance that the factor implies, times each column of `vectors`."""
        (work,) = self.workspace()
        work[self.rows, : vectors.shape[1]] = vectors
        transposed(self.regressions, work)
        forward(self.regressions, work)
        return work[self.rows, : vectors.shape[1]].astype(float)


def dense_factor(grid: Grid, dtype: Any) -> Factor:
    """Factor a grid exactly, by a pivoted Cholesky factorisation that reveals the rank."""
    size = grid.distance.size
    late, early = np.tril_indices(size)
    matrix = np.empty((size, size))
    matrix[late, early] = matrix[early, late] = grid.covariance(late, early)
    if not np.isfinite(matrix).all():
        raise SymfptError(
            "The covariance is not finite everywhere in the window. Check its formula and "
            "parameters, or shorten the window."
        )
    nugget = NUGGET[np.dtype(dtype).itemsize]
    # Equal pivots would be ordered by their rounding, and a result would jump with the parameters.
    probe = np.cos(np.arange(size) ** 2.0)
    # Nodes of next to no variance come last, since their correlations may be mostly rounding.
    share = deviation_shares(grid.inverse)
    unequal = (1 + probe / 100) * np.where(share < FAINT, 0.1, 1.0)
    packed, pivots, rank, _ = dpstrf(matrix * unequal * unequal[:, None], tol=nugget, lower=1)
    root = np.zeros((size, max(rank, 1)))
    if matrix.diagonal().max() > nugget:
        root[pivots - 1, :rank] = np.tril(packed[:, :rank]) / unequal[pivots - 1, None]
    weight = np.minimum(share / FAINT, 1.0) ** 2
    misfit = abs(
        weight * (root @ (weight * probe @ root) - matrix @ (weight * probe))
    ).max() / np.sqrt(size)
    if misfit > INDEFINITE:
        raise SymfptError(
            f"The covariance is not positive semidefinite on a grid of {size} times (its factor "
            f"misses the correlations by {misfit:.1g}), so no process has it. Check its formula "
            "and parameters."
        )
    leading = root[:, : 2 * SOBOL_DIMENSIONS]
    weights = grid.importance / (grid.importance.max() or 1) + nugget
    leading[:] = leading @ np.linalg.eigh((leading.T * weights) @ leading)[1][:, ::-1]
    # So would it with the signs of the axes.
    leading *= np.where(probe @ leading < 0, -1, 1)

    rank = root.shape[1]
    node, column = np.nonzero(abs(root) > np.finfo(dtype).eps ** 1.5)
    regressions = _regressions(rank + node, column, root[node, column], rank, rank + size, dtype)
    return Factor(regressions, np.arange(rank, rank + size, dtype=np.uint32), rank)


def refined_factor(coarse: Factor, grid: Grid, allowed: float, most: int) -> Factor:
    """Add the midpoints of a factor's nodes, with about `allowed` more misfit if `most` can."""
    return _fitted(coarse, grid, allowed, slice(1, None, 2), most)


def sequential_factor(grid: Grid, dtype: Any, allowed: float) -> Factor | None:
    """Draw the nodes in the order of time, if the memory is short enough for that.

    This needs fewer neighbours where the paths oscillate, since no grid on the way aliases them.
    """
    head = Grid(grid.covariance, grid.distance[:HEAD], grid.inverse[:HEAD], grid.importance[:HEAD])
    factor = _fitted(dense_factor(head, dtype), grid, allowed, slice(HEAD, None), USUAL_NEIGHBOURS)
    return replace(factor, neighbours=FEWEST_NEIGHBOURS) if factor.misfit <= allowed else None


def state_space_factor(grid: Grid, dtype: Any, allowed: float) -> Factor:
    """Factor a grid whatever the memory, with a set-up that grows as the square of its size."""
    size, check = grid.distance.size, Probes(grid, slice(None))
    edges = [*range(0, size, BLOCK), size]
    rows = np.empty(size, np.uint32)
    covariance = grid.quickly() if grid.quickly else grid.covariance
    # Each node has a deviate, and these come first.
    state, used, parts = np.zeros(0, int), size, []
    for block in blocks(covariance, edges, STATE_MARGIN * allowed / check.total, grid.inverse):
        matrix = np.vstack([block.values, block.update])
        sources = np.append(state, np.arange(block.nodes.start, block.nodes.stop))
        row, column = np.nonzero(abs(matrix) > np.finfo(dtype).eps)
        parts.append((used + row, sources[column], matrix[row, column]))
        rows[block.nodes], state = np.split(used + np.arange(len(matrix)), [len(block.values)])
        used += len(matrix)
    row, column, weights = map(np.concatenate, zip(*parts, strict=True))
    factor = Factor(_regressions(row, column, weights, size, used, dtype), rows, size)
    return replace(factor, misfit=_misfit(factor, check))


def _regressions(
    row: Any, column: Any, weights: Array, rank: int, size: int, dtype: Any
) -> Regressions:
    """Return `rank` bare deviates, followed by sums with these entries, in the order of rows."""
    pointers = np.searchsorted(row, np.arange(size + 1)).astype(np.uint32)
    scales = (np.arange(size) < rank).astype(dtype)
    return Regressions(pointers, column.astype(np.uint32), weights.astype(dtype), scales)


def _misfit(factor: Factor, probes: Probes) -> float:
    size = factor.rows.size
    if size <= LARGEST_CHECKED:
        nodes, variances = np.arange(size), factor.variances[0]
    elif factor.is_stable():
        nodes = np.linspace(0, size - 2, LANES).astype(int) | 1
        variances = factor.variances_at(nodes)
    else:
        return 1.0
    misfit = probes.misfit(factor.covariance_with, factor.dtype)
    if misfit < 1:
        misfit += probes.variance_misfit(nodes, variances, factor.dtype)
    return min(misfit, 1.0)


def _fitted(known: Factor, grid: Grid, allowed: float, new: slice, most: int) -> Factor:
    """Add nodes with ever more neighbours, until their covariances are right."""
    check = Probes(grid, new)
    neighbours = min(max(known.neighbours // 2, FEWEST_NEIGHBOURS), most)
    tried: list[Factor] = []
    for nugget in np.multiply(NUGGET[known.dtype.itemsize], NUGGET_FACTORS):
        tolerance = DROPPED_MARGIN * allowed / check.total
        while neighbours <= most:
            # Ordinary kriging keeps the covariances of a long memory, and spoils a short one's.
            for factor in _extended(known, grid, new, neighbours, tolerance, nugget):
                tried.append(replace(factor, misfit=_misfit(factor, check)))
                if tried[-1].misfit <= min(known.misfit + allowed, 1 - allowed):
                    return tried[-1]
            neighbours, tolerance = 2 * neighbours, tolerance / TIGHTENING
        if any(factor.misfit < 1 for factor in tried):
            break
        neighbours, most = FEWEST_NEIGHBOURS, 2 * FEWEST_NEIGHBOURS
    return min(reversed(tried), key=lambda factor: factor.misfit)


def _extended(
    known: Factor, grid: Grid, new: slice, neighbours: int, tolerance: float, nugget: float
) -> Iterator[Factor]:
    size, before = grid.distance.size, known.regressions
    # The nodes before a midpoint stand twice as close as those after it.
    right = neighbours * 3 // 8 if new.step else 0
    left = neighbours - right
    index, lag = np.arange(size)[:, None], np.arange(left + max(2 * right, 1))
    needed = (index + lag < size) & ((lag <= left) | ((index + lag) % 2 == 0))
    early, lags = np.nonzero(needed)
    band = np.zeros(needed.shape)
    band[needed] = grid.covariance(early + lags, early)
    rows, is_new = np.empty(size, np.uint32), np.zeros(size, bool)
    is_new[new] = True
    rows[~is_new], rows[new] = known.rows, before.scales.size + np.arange(size - known.rows.size)
    usual = np.average(grid.inverse, weights=grid.importance + np.finfo(float).tiny)
    for mean in (0.0, UNKNOWN_MEAN) if new.step and usual else (0.0,):
        shape = np.minimum(mean * grid.inverse / (usual or 1), 10 * UNKNOWN_MEAN)
        ends, columns, weights, scales = regress(
            band, shape, new.start, left, right, nugget, tolerance
        )
        added: tuple[Any, ...] = before.pointers[-1] + ends, rows[columns], weights, scales
        joined = (np.concatenate([a, b], dtype=a.dtype) for a, b in zip(before, added, strict=True))
        yield Factor(Regressions(*joined), rows, known.rank, neighbours)
