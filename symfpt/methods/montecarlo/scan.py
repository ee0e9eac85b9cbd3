"""The inner loop: walk paths through the blocks, and count where each first reaches a wall."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfpt.methods.montecarlo.batches import GridModel
from symfpt.methods.montecarlo.blocks import Block, Values
from symfpt.methods.montecarlo.normals import Normals
from symfpt.methods.montecarlo.resolution import on_coarse_grid
from symfpt.support.arrays import Array

# A block's last normals are drawn only for a path that they could bring to a wall by moving it
# this many of their standard deviations. A skipped point crosses with probability below 1.3e-12.
MARGIN = 7.0


def first_hits(model: GridModel, size: int, normals: Normals) -> Array:
    """Count first passages, as [the grid or the coarse one, wall, point]."""
    hits = np.zeros((2, len(model.walls), model.points))
    coarse = on_coarse_grid(model.points)
    state: Values = np.zeros((0, size), np.float32)
    # A path that has crossed stays on until the coarse grid has seen it too.
    fresh = np.ones(size, bool)
    for block in model.blocks:
        points, shared = block.points, block.transition.shape[1]
        inputs = np.empty((shared, len(fresh)), np.float32)
        inputs[: len(state)] = state
        normals.fill(inputs[len(state) :])
        near, values = _draw_near_walls(model, block, inputs, normals)
        if near.size:
            outside = _outside(model, points, values, 0.0)
            crossed = outside.any(axis=0) & fresh[near]
            hits[0, :, points] = _tally(model, points, values, outside, crossed)
            fresh[near[crossed]] = False

            outside &= coarse[points, None]
            finished = outside.any(axis=0)
            hits[1, :, points] = _tally(model, points, values, outside, finished)
            if finished.any():
                alive = np.ones(len(fresh), bool)
                alive[near[finished]] = False
                inputs, fresh = inputs.compress(alive, axis=1), fresh[alive]
                if not fresh.size:
                    break
        state = block.transition @ inputs
    return hits


def _draw_near_walls(
    model: GridModel, block: Block, inputs: Values, normals: Normals
) -> tuple[NDArray[np.intp], Values]:
    """Return the paths that may reach a wall in a block, and their values there."""
    shared, size = inputs.shape
    if shared == 0:
        inputs = normals.fill(np.empty((block.readout.shape[1], size), np.float32))
        return np.arange(size), block.readout @ inputs
    outline, detail = block.readout[:, :shared] @ inputs, block.readout[:, shared:]
    margin = MARGIN * model.detail_sd[block.points]
    near = np.flatnonzero(_outside(model, block.points, outline, margin).any(axis=0))
    values = outline.take(near, axis=1)
    if detail.size:
        values += detail @ normals.fill(np.empty((detail.shape[1], near.size), np.float32))
    return near, values


def _outside(
    model: GridModel, points: slice, values: Values, margin: Values | float
) -> NDArray[np.bool_]:
    """Mark the values that are within `margin` of a wall, or past it."""
    marks = [
        reached(values, level[points] + (-margin if reached is np.greater_equal else margin))
        for reached, level in model.walls
    ]
    return marks[0] if len(marks) == 1 else marks[0] | marks[1]


def _tally(
    model: GridModel,
    points: slice,
    values: Values,
    outside: NDArray[np.bool_],
    chosen: ArrayLike,
) -> NDArray[np.intp]:
    """Count the chosen paths by the wall and the point at which they are first outside."""
    paths, length = np.flatnonzero(chosen), len(outside)
    first = outside.take(paths, axis=1).argmax(axis=0)
    if len(model.walls) == 2:
        reached, level = model.walls[1]
        first += length * reached(values[first, paths], level[points][first, 0])
    return np.bincount(first, minlength=len(model.walls) * length).reshape(-1, length)
