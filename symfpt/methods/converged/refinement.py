"""Refine the largest source of error until the tolerance is met or the work runs out."""

import numpy as np

from symfpt.methods.converged.joining import Errors, Joiner
from symfpt.methods.converged.multilevel import Level, Multilevel, extend
from symfpt.problem.problem import Problem
from symfpt.support.arrays import Array
from symfpt.support.notes import Note

# A finer level is added once the grid's error clearly takes this share of the tolerance.
GRID_SHARE = 0.5
# A new level is of use only if this many times its first work can be afforded.
SAMPLES_AHEAD = 4
# Samples grow by at most this factor at a time, since Sobol points may gain faster than expected,
# and by at least this share.
MOST_GROWTH, LEAST_GROWTH = 8, 0.1
# Variances are noisy, so a round of this much work goes only this share of the way.
CAUTIOUS_WORK, CAUTION = 1e8, 0.7
# Aiming this little under the target saves a round of next to no samples.
AIM = 0.97
# The share of the tolerance that is first left for the fit and for rounding.
FIRST_MARGIN = 0.02
# Where the grid's error alone is too large, samples go on until their error is this share of it.
HOPELESS_SHARE = 0.3
# No work within the limit could bring down a noise of this many tolerances.
HOPELESS_NOISE = 1e4
# Probabilities below this are reported as 0.
UNDERFLOW = 1e-280


class Refinement:
    """The samples of some pieces, and the errors of their joined estimate.

    `margin` is the share of the tolerance that is left for what comes after.
    """

    def __init__(
        self,
        problem: Problem,
        joiner: Joiner,
        runs: list[Multilevel],
        rtol: float,
        relative_to: str,
    ) -> None:
        self.problem, self.joiner, self.runs = problem, joiner, runs
        self.rtol, self.relative_to, self.margin = rtol, relative_to, FIRST_MARGIN
        self.budget = runs[0].budget
        first = [x for run in runs for _ in range(3 - len(run.levels)) for x in run.add_level()]
        extend(first, self.budget)
        self._appraise()

    def _appraise(self) -> None:
        self.estimates = [run.estimate() for run in self.runs]
        self.joined = self.joiner.join([run.stretch.knots for run in self.runs], self.estimates)
        self.errors = Errors.of(self.joined)
        sf, problem = self.joined.sf, self.problem
        if self.relative_to == "sf":
            self.allowed = self.rtol * np.maximum(sf, UNDERFLOW)
        else:
            passed = min(max(self.joined.passed[:, -1].sum(), 0.0), 1.0)
            last = problem.start_outside / problem.start_inside + passed
            self.allowed = np.full(sf.size, self.rtol * max(last, UNDERFLOW))

    def excess(self, errors: Array) -> float:
        """Return the largest share of the tolerance that some errors at the knots take."""
        return float((errors / self.allowed).max())

    @property
    def reached(self) -> float:
        return self.rtol * self.excess(self.errors.total[-1])

    def refine(self) -> bool:
        """Refine while that helps, and say whether the tolerance is met."""
        while self.reached > (1 - self.margin) * self.rtol:
            sampling, grid, noise = (
                self.excess(part[-1]) / (1 - self.margin)
                for part in (self.errors.sampling, self.errors.grid, self.errors.grid_noise)
            )
            if sampling > HOPELESS_NOISE and self.budget.spent > CAUTIOUS_WORK:
                return False
            sampling, grid, noise = np.minimum([sampling, grid, noise], HOPELESS_NOISE)
            weights = self.joiner.weights(
                self.joined.knots, self.joined.sf * self.allowed[-1] / self.allowed
            )
            clear = max(grid - 2 * noise, 0.0)
            wanted = self._finer_levels(weights) if clear > GRID_SHARE else []
            if not wanted:
                unclear = np.sqrt(grid**2 - clear**2)
                room = AIM * room_beside(clear)
                if (
                    room_beside(clear) > HOPELESS_SHARE * clear
                    or np.hypot(sampling, unclear) > room / AIM
                ):
                    wanted = self._more_samples(weights, sampling / room, unclear / room)
            if not wanted:
                return self.reached <= self.rtol
            extend(wanted, self.budget)
            self._appraise()
        return True

    def _finer_levels(self, weights: Array) -> list[tuple[Level, int]]:
        biases = weights * [(abs(e.bias.value) + e.model).sum(axis=0).max() for e in self.estimates]
        wanted = []
        for run, bias in zip(self.runs, biases, strict=True):
            needed = SAMPLES_AHEAD * len(self.runs) * run.work_of_next()
            if bias >= biases.mean() / 2 and self.budget.spent + needed < self.budget.limit:
                wanted += run.add_level()
        return wanted

    def _more_samples(
        self, weights: Array, sampling: float, grid_noise: float
    ) -> list[tuple[Level, int]]:
        """Share out samples as sqrt(variance / work), the cheapest way (Giles 2008).

        The two noises are in units of what their sum should come down to.
        """
        levels = [level for run in self.runs for level in run.levels]
        blocks, work = np.array([(level.blocks, level.work) for level in levels]).T
        noise = np.concatenate([w * e.noise for w, e in zip(weights, self.estimates, strict=True)])
        noise = _unit(noise) * sampling
        # The noise of the grid's error comes from the finest levels.
        is_finest = [level is run.levels[-1] for run in self.runs for level in run.levels]
        noise = np.hypot(noise, _unit(is_finest * (noise + 1e-9)) * grid_noise)
        share = noise * np.sqrt(blocks / work)
        ideal = np.minimum(share * (share @ work), MOST_GROWTH * blocks)

        if (ideal - blocks).clip(0) @ work > CAUTIOUS_WORK:
            ideal = np.maximum(CAUTION * ideal, np.minimum(ideal, (1 + 2 * LEAST_GROWTH) * blocks))
        extra, left = np.maximum(ideal - blocks, 0.0), self.budget.limit - self.budget.spent
        if not (extra > LEAST_GROWTH * blocks).any():
            extra = 2 * LEAST_GROWTH * blocks * (ideal / blocks >= (ideal / blocks).max())
        if extra @ work > left:
            extra *= max(left, 0.0) / (extra @ work)
        wanted = zip(levels, blocks + extra, extra > LEAST_GROWTH * blocks, strict=True)
        return [(level, _rounded_up(count)) for level, count, grows in wanted if grows]


def room_beside(bias: float) -> float:
    """Return the noise that may go with a bias, both as shares of the tolerance."""
    return max(min(np.sqrt(max(1 - bias**2, 0.0)), 2 * (1 - bias)), HOPELESS_SHARE * bias)


def _unit(vector: Array) -> Array:
    return vector / (np.hypot.reduce(vector) or 1)


def _rounded_up(blocks: float) -> int:
    """Round to a few leading binary digits, at which a part of a net is still evenly spread."""
    unit = 2 ** max(int(np.log2(blocks)) - (1 if blocks < 32 else 3), 0)
    return unit * int(np.ceil(blocks / unit))


def shortfall(rtol: float, reached: float, cause: str, relative_to: str) -> Note:
    return Note(
        f"The converged method cannot reach rtol={rtol:g} within its work limit. Its error is "
        f"{reached:.2g} times the last {relative_to}, and most of it is from {cause}.",
        "Ask for a larger rtol or a shorter window.",
    )
