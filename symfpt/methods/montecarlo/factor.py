"""The Cholesky factor of a correlation matrix, by the quickest route that proves accurate."""

from collections.abc import Iterator

import numpy as np

from symfpt.errors import SymfptError
from symfpt.methods.montecarlo.blocks import MAX_ENTRIES, MAX_ERROR, Block, implied_rows
from symfpt.methods.montecarlo.correlation import Correlation, not_semidefinite
from symfpt.methods.montecarlo.recursion import SEGMENT, recursive_factor
from symfpt.support.progress import progress_bar

# The share of a point's variance that is too small to draw.
TOLERANCE = 1e-12
LOOSE_TOLERANCE = 1e-10
# One row in this many is checked, within the bounds that follow.
ROWS_PER_PROBE = 48
FEWEST_PROBES, MOST_PROBES = 8, 64


def factorise(matrix: Correlation) -> list[Block]:
    """Factor `matrix` without jitter, or refuse it."""
    for blocks in _attempts(matrix):
        if blocks and probed_error(matrix, blocks) <= MAX_ERROR:
            return blocks
        del blocks
    # The recursion fails on an indefinite matrix, but also on a band-limited process, whose
    # past fixes all of its future. Complete pivoting tells the two apart.
    return plain_factor(matrix)


def _attempts(matrix: Correlation) -> Iterator[list[Block] | None]:
    def recursion(margin: int, tolerance: float) -> list[Block] | None:
        with progress_bar(len(matrix), "Cholesky factor", "points") as bar:
            return recursive_factor(matrix, margin, tolerance, bar.update)

    if len(matrix) <= 3 * SEGMENT:
        yield recursion(len(matrix), TOLERANCE)
        return
    yield recursion(SEGMENT // 8, TOLERANCE)
    # A covariance with a kink at a long lag needs a wide margin and a large state.
    yield recursion(SEGMENT, LOOSE_TOLERANCE)
    from symfpt.methods.montecarlo.embedding import embedded_factor

    yield embedded_factor(matrix)
    yield recursion(len(matrix), LOOSE_TOLERANCE)


def plain_factor(matrix: Correlation) -> list[Block]:
    """Return the completely pivoted factor as a single block."""
    size = len(matrix)
    columns = np.empty((min(size, MAX_ENTRIES // size), size))
    left = (matrix.sd > 0).astype(float)
    rank = 0
    while left[pivot := int(left.argmax())] > TOLERANCE:
        if rank == len(columns):
            raise SymfptError(
                f"The covariance on {size - 1:,} steps has no stable factor within the memory "
                f"limit of {MAX_ENTRIES:,} entries. It may not be positive semidefinite; if it "
                "is, use fewer steps or a shorter window."
            )
        column = matrix.rows([pivot], exact=True)[0] - columns[:rank, pivot] @ columns[:rank]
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


def probed_error(matrix: Correlation, blocks: list[Block]) -> float:
    """Return the factor's largest error in a sample of whole rows of the matrix."""
    size = len(matrix)
    count = min(max(size // ROWS_PER_PROBE, FEWEST_PROBES), MOST_PROBES)
    # Multiples of the golden ratio spread evenly, yet never keep step with the blocks.
    scattered = np.arange(count) * (5**0.5 - 1) / 2 % 1 * size
    probes = np.unique(np.append(scattered, np.geomspace(1, size, 8).round() - 1).astype(int))
    return float(np.abs(implied_rows(blocks, probes) - matrix.rows(probes, exact=True)).max())
