"""The form in which a Cholesky factor is stored, and the covariance that it implies."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfpt.methods.montecarlo.correlation import Indices
from symfpt.support.arrays import Array

Values = NDArray[np.floating]

# The largest error of a correlation that a factor may show.
MAX_ERROR = 1e-5
MAX_ENTRIES = 80_000_000
# The most values of one block that a thread holds.
WORKSPACE = 2**22


class Block(NamedTuple):
    """Consecutive times, whose standardised values are `readout @ [state; normals]`.

    The state is all that the past says about the future. The next one is `transition` times the
    first `transition.shape[1]` of the same inputs. The other normals shape this block alone.
    The readout is a matrix; a block without a state may have a `LinearOperator` instead.
    """

    start: int
    readout: Any
    transition: Values

    @property
    def points(self) -> slice:
        """The block's place in the grid."""
        return slice(self.start, self.start + self.readout.shape[0])


def paths_at_once(blocks: list[Block]) -> int:
    """Return how many paths fit in the workspace."""
    return WORKSPACE // max(max(block.readout.shape) for block in blocks)


def draw_blocks(
    blocks: list[Block], size: int, fill_normals: Callable[[Values], object]
) -> Iterator[tuple[slice, Values]]:
    """Yield each block's points, and the standardised values of `size` paths there as columns."""
    dtype = blocks[0].readout.dtype
    state = np.zeros((0, size), dtype)
    for block in blocks:
        inputs = np.empty((block.readout.shape[1], size), dtype)
        inputs[: len(state)] = state
        fill_normals(inputs[len(state) :])
        state = block.transition @ inputs[: block.transition.shape[1]]
        yield block.points, block.readout @ inputs


def implied_rows(blocks: list[Block], indices: Indices) -> Array:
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
