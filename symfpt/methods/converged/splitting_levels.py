"""Splitting on nested grids: extrapolate the cumulative hazard to step 0, and refine it."""

from typing import NamedTuple

import numpy as np

from symfpt.methods.converged.multilevel import LEAST_REMAINDER, STUDENT, Budget, Sampled
from symfpt.methods.converged.refinement import AIM, GRID_SHARE, HOPELESS_SHARE, MOST_GROWTH
from symfpt.methods.converged.splitting import SplittingLevel
from symfpt.methods.converged.stretch import Stretch
from symfpt.support.arrays import Array

MOST_NODES = 2**13
# A cumulative hazard whose standard error exceeds this is not measured.
LARGEST_NOISE = 0.25
# Populations grow by this factor while they die out, and a finer grid costs this many times more.
GROWTH = 4
# A smaller share of new paths is not worth a round.
LEAST_GROWTH = 1 / 16
# A wall that moves by one deviation changes a hazard by its height plus at most the first share,
# and by the second over the width of a band, whose hazard goes as 1 / width**2.
RESPONSE_AT_THE_MEAN, RESPONSE_OF_A_BAND = 1.5, 4.0


class CumulativeHazard(NamedTuple):
    """At the knots up to which it is measured, with its bias and the parts of its error.

    `effects` is each level's part in the error at the last of them.
    """

    estimate: Sampled
    bias: Sampled
    sampling: Array
    grid: Array
    effects: Array


class SplittingLevels:
    """The populations of a stretch. `counts` are the crossings expected by each knot."""

    def __init__(self, stretch: Stretch, counts: Array, seed: int, budget: Budget) -> None:
        self.stretch, self.counts, self.seed, self.budget = stretch, counts, seed, budget
        distances = stretch.distances(0)[:, 1:]
        response = RESPONSE_AT_THE_MEAN + distances.min(axis=0).clip(0)
        response += RESPONSE_OF_A_BAND / np.maximum(distances.sum(axis=0), 1e-9)
        self.response = response * stretch.nodes(0).inverse[1:]
        self.levels: list[SplittingLevel] = []
        for _ in range(3):
            self._add_level()

    def refined(self, rtol: float) -> CumulativeHazard:
        """Refine until the survival is within `rtol`, or the work runs out."""
        # The fit and the exponential need a little room.
        goal = AIM * np.log1p(rtol)
        while True:
            found, top = self._extrapolated(), self.levels[-1]
            is_whole = found.grid.size == self.counts.size
            if is_whole and np.hypot(found.sampling, found.grid).max() <= goal:
                return found
            clear = max(found.grid[-1] - 2 * found.bias.standard_error()[-1], 0.0)
            affordable = self.budget.spent + GROWTH * top.work * top.paths < self.budget.limit
            if clear > GRID_SHARE * goal and affordable and self._add_level():
                continue
            if not self._add_paths(found.effects if is_whole else None, goal, clear):
                return found

    def _add_level(self) -> bool:
        depth = self.stretch.next_depth([level.depth for level in self.levels], MOST_NODES)
        if depth is not None:
            level = SplittingLevel(self.stretch, depth, self.counts, (self.seed,), self.budget)
            self.levels.append(level)
        return depth is not None

    def _extrapolated(self) -> CumulativeHazard:
        levels, corrections = self.levels[-3:], self.stretch.continuity
        assert corrections is not None
        before, last, remainder = corrections.richardson([level.depth for level in levels])
        hazards = np.array([level.cumulative_hazard() for level in levels])
        noises = np.nan_to_num([Sampled.of(each).standard_error() for each in hazards], nan=np.inf)
        known = max(int(np.argmin(np.append(noises.max(axis=0) < LARGEST_NOISE, False))), 2)
        hazards = np.nan_to_num(hazards[..., :known], nan=0.0, posinf=0.0)
        weights = np.array([0 * last, -last, 1 + last])[:, :known]
        gaps = (remainder * np.array([before, -1 - before - last, 1 + last]))[:, :known]
        estimate, bias = (Sampled.of(np.einsum("lk,lrk->rk", w, hazards)) for w in (weights, gaps))

        doubt = (corrections.doubts[levels[-1].depth] * self.response)[: known - 1]
        model = np.append(0.0, np.cumsum(abs(np.diff(estimate.value)) * doubt))
        model += LEAST_REMAINDER * abs(estimate.value - hazards[-1].mean(axis=0))
        model += self.stretch.misfit * self.counts[:known]
        grid = np.maximum.accumulate(np.hypot(bias.value, bias.standard_error()) + model)
        effects = np.hypot(STUDENT * weights[:, -1], 2 * gaps[:, -1])
        effects *= np.minimum(noises[:, known - 1], 1)
        return CumulativeHazard(estimate, bias, STUDENT * estimate.standard_error(), grid, effects)

    def _add_paths(self, effects: Array | None, goal: float, bias: float) -> bool:
        """Share out paths as sqrt(variance / work), or alike if they die out too early to tell."""
        levels = self.levels[-3:]
        paths, work = np.array([(level.paths, level.work) for level in levels]).T
        ideal = GROWTH * paths
        if effects is not None:
            room = AIM * max(np.sqrt(max(goal**2 - bias**2, 0.0)), HOPELESS_SHARE * bias)
            share = effects / room * np.sqrt(paths / work)
            ideal = share * (share @ work)
        extra = np.clip(ideal - paths, 0.0, MOST_GROWTH * paths)
        if not extra.any() and bias < goal:
            extra = paths / GROWTH
        extra *= min((self.budget.limit - self.budget.spent) / max(extra @ work, 1.0), 1.0)
        growing = np.flatnonzero(extra > LEAST_GROWTH * paths)
        for index in growing:
            levels[index].extend(extra[index])
        return bool(growing.size)
