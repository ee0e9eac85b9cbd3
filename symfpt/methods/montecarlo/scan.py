"""The inner loop: walk paths through the blocks, and count where each first reaches a wall."""

import numpy as np
from numpy.typing import NDArray

from symfpt.methods.montecarlo.batches import Course
from symfpt.methods.montecarlo.blocks import Block, Values
from symfpt.methods.montecarlo.grid import on_coarse_grid
from symfpt.support.arrays import Array

# A block's last normals are drawn only for a path that they could bring to a wall by moving it
# this many of their standard deviations. A skipped point crosses with probability below 1.3e-12.
MARGIN = 7.0


def first_hits(course: Course, size: int, rng: np.random.Generator) -> Array:
    """Count the paths that first reach a wall at each point: on the grid, and on the coarse one."""
    hits = np.zeros((2, course.points))
    coarse = on_coarse_grid(course.points)
    state: Values = np.zeros((0, size), np.float32)
    # A path that has crossed stays on until the coarse grid has seen it too.
    fresh = np.ones(size, bool)
    for block in course.blocks:
        points, shared = block.points, block.transition.shape[1]
        inputs = np.empty((shared, len(fresh)), np.float32)
        inputs[: len(state)] = state
        rng.standard_normal(out=inputs[len(state) :], dtype=np.float32)
        near, values = _draw_near_walls(course, block, inputs, rng)
        if near.size:
            outside = _outside(course, points, values, 0.0)
            crossed = outside.any(axis=0) & fresh[near]
            hits[0, points] = _first_rows(outside[:, crossed])
            fresh[near[crossed]] = False

            outside &= coarse[points, None]
            finished = outside.any(axis=0)
            hits[1, points] = _first_rows(outside[:, finished])
            if finished.any():
                alive = np.ones(len(fresh), bool)
                alive[near[finished]] = False
                inputs, fresh = inputs.compress(alive, axis=1), fresh[alive]
                if not fresh.size:
                    break
        state = block.transition @ inputs
    return hits


def _draw_near_walls(
    course: Course, block: Block, inputs: Values, rng: np.random.Generator
) -> tuple[NDArray[np.intp], Values]:
    """Return the paths that may reach a wall in a block, and their values there."""
    shared, size = inputs.shape
    if shared == 0:
        normals = rng.standard_normal((block.readout.shape[1], size), np.float32)
        return np.arange(size), block.readout @ normals
    outline, detail = block.readout[:, :shared] @ inputs, block.readout[:, shared:]
    margin = MARGIN * np.sqrt(np.einsum("ij,ij->i", detail, detail))[:, None]
    near = np.flatnonzero(_outside(course, block.points, outline, margin).any(axis=0))
    values = outline.take(near, axis=1)
    if detail.size:
        values += detail @ rng.standard_normal((detail.shape[1], near.size), np.float32)
    return near, values


def _outside(
    course: Course, points: slice, values: Values, margin: Values | float
) -> NDArray[np.bool_]:
    """Mark the values that are within `margin` of a wall, or past it."""
    marks = [
        reached(values, level[points] + (-margin if reached is np.greater_equal else margin))
        for reached, level in course.walls
    ]
    return marks[0] if len(marks) == 1 else marks[0] | marks[1]


def _first_rows(marks: NDArray[np.bool_]) -> NDArray[np.intp]:
    return np.bincount(marks.argmax(axis=0), minlength=len(marks))
