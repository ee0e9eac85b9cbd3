"""Which factor each of a stretch's grids gets."""

from collections.abc import Callable
from typing import Any

import numpy as np

from symfpt.errors import SymfptError
from symfpt.methods.converged.factor import (
    MOST_NEIGHBOURS,
    USUAL_NEIGHBOURS,
    Factor,
    dense_factor,
    refined_factor,
    sequential_factor,
    state_space_factor,
)
from symfpt.methods.converged.misfit import Grid
from symfpt.methods.converged.stretch import Stretch

# A small grid between the knots is factored densely, which is quicker than to check neighbours.
# Where they leave this many times the misfit allowed, as under a long memory, a grid is
# factored whole: densely, or with a state, up to these sizes.
FALLBACK_MARGIN = 3.0
LARGEST_DENSE, LARGEST_STATE_SPACE = 130, 4096
# Looks can have no other factor.
MOST_LOOKS = 20_000


class Factors:
    """The factors of a stretch's grids, each built on the one before where that is accurate."""

    def __init__(self, stretch: Stretch, grid_at: Callable[[int], Grid], dtype: Any) -> None:
        self.stretch, self.grid_at, self.dtype, self.depth = stretch, grid_at, dtype, 0
        first = None
        size, is_nested = stretch.knots.size, stretch.continuity is not None
        if (stretch.halvings and stretch.problem.law.differentiable) or (
            size > LARGEST_DENSE and not is_nested
        ):
            first = sequential_factor(grid_at(0), dtype, stretch.misfit)
        if first is None and size > LARGEST_DENSE and not is_nested:
            if size > MOST_LOOKS + 1:
                raise SymfptError(
                    f"There are {size - 1:,} looks, and a process with so long a memory can be "
                    f"watched at {MOST_LOOKS:,} at most. Leave out at=, or give fewer times."
                )
            first = state_space_factor(grid_at(0), dtype, stretch.misfit)
        if first is None:
            self.depth = -stretch.halvings
            first = dense_factor(grid_at(self.depth), dtype)
        self.built = {self.depth: first}

    def __getitem__(self, depth: int) -> Factor:
        cells, allowed = self.stretch.knots.size - 1, self.stretch.misfit
        dense, deepest = (
            min(depth, int(np.floor(np.log2(size / cells))))
            for size in (LARGEST_DENSE, LARGEST_STATE_SPACE)
        )
        if self.depth < dense and dense > 0:
            self.depth = dense
            self.built[dense] = dense_factor(self.grid_at(dense), self.dtype)
        while self.depth < depth:
            coarse, self.depth = self.built[self.depth], self.depth + 1
            has_fallback = self.depth <= deepest
            most = USUAL_NEIGHBOURS if has_fallback else MOST_NEIGHBOURS
            factor = refined_factor(coarse, self.grid_at(self.depth), allowed, most)
            if has_fallback and factor.misfit > coarse.misfit + FALLBACK_MARGIN * allowed:
                self.depth, grid = deepest, self.grid_at(deepest)
                if grid.distance.size <= LARGEST_DENSE:
                    factor = dense_factor(grid, self.dtype)
                else:
                    factor = state_space_factor(grid, self.dtype, allowed)
            self.built[self.depth] = factor
        return self.built[depth]
