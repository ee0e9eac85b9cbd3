"""How long a stationary process remembers a crossing, which says how far to simulate it."""

import numpy as np

from symfpt.arrays import Array
from symfpt.problem import Problem

# Even steps in the table of lags, 4 to a memory time; beyond them the steps grow.
EVEN_LAGS = 16_000


class Memory:
    """The correlation over the window, for a wall at `distance` standard deviations."""

    def __init__(self, problem: Problem, distance: float) -> None:
        law, self.window = problem.law, problem.window
        variance = float(law.covariance(0.0, 0.0))
        distance = max(distance, 0.0)
        # A high excursion ends before the correlation has fallen far.
        lags = self.window * 2.0 ** (np.arange(-240, 1) / 4)
        lost = 2 * (variance - law.covariance(lags, 0.0)) * (1 + distance**2 / 4) >= variance
        self.time = float(lags[lost.argmax()]) if lost.any() else self.window

        even = min(self.window, EVEN_LAGS * self.time / 4)
        self.lags = np.linspace(0, even, int(4 * even / self.time) + 1)
        self.lags = np.union1d(self.lags, np.geomspace(even, self.window, 1000))
        self.correlation = law.covariance(self.lags, 0.0) / variance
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

    def drift_to_come(self, earlier: float, later: float) -> float:
        """Return the hazard's change after `later`, as a multiple of that since `earlier`."""
        before, after = np.interp([earlier, later], self.lags, self.to_come)
        # At worst the hazard changes as much in each such stretch of the logarithm of time.
        worst = 1.5 * np.log(self.window / later) / np.log(later / earlier)
        return float(min(0.4 + after / max(before - after, 1e-9 * after, 1e-300), worst + 0.4))

    def _peak(self, start: float, end: float) -> float:
        within: Array = self.correlation[(self.lags >= start) & (self.lags <= end)]
        return float(np.abs(within).max(initial=0.0))
