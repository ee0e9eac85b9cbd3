"""The Cholesky factor of a correlation matrix, by the quickest route that proves accurate."""

import numpy as np

from symfpt.errors import SymfptError
from symfpt.sampling.blocks import MAX_ENTRIES, MAX_ERROR, PIVOT_TOLERANCE, Block, implied_rows
from symfpt.sampling.correlation import Correlation, not_semidefinite
from symfpt.sampling.recursion import recursive_factor

THIN_FROM = 3000
PROBES = 12


def factorise(matrix: Correlation) -> list[Block]:
    """Factor `matrix` without jitter, or refuse it."""
    for thin in (True, False) if len(matrix) > THIN_FROM else (False,):
        blocks = recursive_factor(matrix, thin=thin)
        if blocks and probed_error(matrix, blocks) <= MAX_ERROR:
            return blocks
    # The recursion fails on an indefinite matrix, but also on a band-limited process, whose
    # past fixes all of its future. Complete pivoting tells the two apart.
    return plain_factor(matrix)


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
    """Return the factor's largest error in a few whole rows of the matrix."""
    probes = np.unique(np.linspace(0, len(matrix) - 1, PROBES).astype(int))
    return float(np.abs(implied_rows(blocks, probes) - matrix.rows(probes, exact=True)).max())
