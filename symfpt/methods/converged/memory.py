"""How long a stationary process remembers a crossing, which says how far to simulate it."""

import numpy as np

from symfpt.methods.converged.clock import Survey
from symfpt.problem.problem import Problem
from symfpt.support.arrays import Array

# Even steps in the table of lags, 4 to a memory time; beyond them the steps grow.
EVEN_LAGS = 16_000
# A change below this many standard deviations is none.
STEADY = 3e-6


def memory_of(problem: Problem, table: Survey) -> "Memory | None":
    """Return the memory of a problem that is stationary, or soon forgets its start."""
    if problem.stationary:
        return Memory(problem, table.distance[-1], 0.0)
    state = np.vstack([table.heights, table.deviation])
    changed = (np.abs(state - state[:, -1:]) >= STEADY * table.deviation[-1]).any(axis=0)
    settled = table.clock.times[changed].max(initial=table.clock.times[1])
    if settled > problem.window / 4:
        return None
    memory = Memory(problem, table.distance[-1], settled)
    lags = np.minimum(memory.time * 2.0 ** np.arange(-3, 6), problem.window / 2)
    starts = np.geomspace(settled, problem.window / 2, 64)[:, None]
    covariances = problem.law.covariance(starts + lags, starts) / table.deviation[-1] ** 2
    return memory if np.ptp(covariances, axis=0).max() < 4 * STEADY else None


class Memory:
    """The correlation after the time `settled`, for a wall at `distance` standard deviations."""

    def __init__(self, problem: Problem, distance: float, settled: float) -> None:
        self.window, self.settled = problem.window, settled
        distance = max(distance, 0.0)

        def correlation(lags: Array) -> Array:
            end = lags if problem.stationary else self.window
            return problem.law.covariance(end, end - lags) / problem.law.covariance(end, end)

        # A high excursion ends before the correlation has fallen far.
        lags = self.window * 2.0 ** (np.arange(-240, 1) / 4)
        lost = 2 * (1 - correlation(lags)) * (1 + distance**2 / 4) >= 1
        self.time = float(lags[lost.argmax()]) if lost.any() else self.window

        even = min(self.window, EVEN_LAGS * self.time / 4)
        self.lags = np.linspace(0, even, int(4 * even / self.time) + 1)
        if even < self.window:
            self.lags = np.union1d(self.lags, np.geomspace(even, self.window, 1000))
        self.correlation = correlation(self.lags)
        # How much a crossing raises the chance of another, at the same wall or the opposite one.
        signed = np.outer([1, -1][: len(problem.walls)], self.correlation).clip(min=-0.999)
        excess = np.expm1(min(1 + distance**2, 400) * signed / (1 + signed)).sum(axis=0)
        # Summed from the far end, since the early terms are vastly larger.
        later = np.cumsum((excess * np.gradient(self.lags))[::-1])
        self.to_come = np.maximum.accumulate(np.abs(later))[::-1]

    def past_revivals(self, span: float) -> float:
        """Lengthen a span until no later correlation is stronger than one in its first half."""
        while span < self.window and self._peak(span, np.inf) > 1e-3 + 1.2 * self._peak(
            span / 4, span / 2
        ):
            span *= 1.5
        return span

    def after(self, lag: float) -> float:
        """Return the extra crossings that one crossing brings after `lag`, over their rate."""
        return float(np.interp(lag, self.lags, self.to_come))

    def drift_to_come(self, earlier: float, later: float) -> float:
        """Return the hazard's change after `later`, as a multiple of that since `earlier`."""
        before, after = self.after(earlier), self.after(later)
        # At worst the hazard changes as much in each such stretch of the logarithm of time.
        worst = 1.5 * np.log(self.window / later) / np.log(later / earlier)
        return float(min(0.4 + after / max(before - after, 1e-9 * after, 1e-300), worst + 0.4))

    def _peak(self, start: float, end: float) -> float:
        within: Array = self.correlation[(self.lags >= start) & (self.lags <= end)]
        return float(np.abs(within).max(initial=0.0))
