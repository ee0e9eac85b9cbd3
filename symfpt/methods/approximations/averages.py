"""Averages of a function of A(t, T) over the crossings in [0, T], as a smooth function of T."""

from collections.abc import Callable

import numpy as np

from symfpt.methods.approximations.mean_count import UNDERFLOW, MeanCount
from symfpt.methods.approximations.pairs import LOOSEST, PairTable, Rule
from symfpt.methods.approximations.panels import ORDER, TAIL_TO_INTEGRAL, Index, fit, intervals
from symfpt.support.arrays import Array

ENDS_AT_ONCE = 256
# Where a window holds under this share of the crossings, the tolerance grows in proportion.
FEW_CROSSINGS = 1e-2
# Splitting stops at this share of the averages' own error, which is noise to the fit.
NOISE_SHARE = 0.1
NARROWEST, MOST_ROUNDS = 1e-6, 16

# Maps a rule to the function's values at its nodes, and their errors.
Integrand = Callable[[Rule], tuple[Array, Array]]


def averages(table: PairTable, integrand: Integrand, ends: Array, empty: float) -> Array:
    """Return the averages, and below them their errors. With no crossings they are `empty`."""
    result = np.empty((2, ends.size))
    for start in range(0, ends.size, ENDS_AT_ONCE):
        part = ends[start : start + ENDS_AT_ONCE]
        rule = table.rule(part)
        mass, value, error = (
            np.bincount(rule.owner, (rule.weight * values).sum(axis=1), part.size)
            for values in (1, *integrand(rule))
        )
        occupied = mass > UNDERFLOW
        mass = np.where(occupied, mass, 1)
        result[:, start : start + part.size] = np.where(occupied, value / mass, empty), error / mass
    return result


class SmoothAverage:
    """An average on [0, end], interpolated so that it can be differentiated and read anywhere."""

    def __init__(
        self, table: PairTable, count: MeanCount, integrand: Integrand, end: float, empty: float
    ) -> None:
        seen: list[Array] = []

        def average(member: Index, ends: Array) -> Array:
            values, errors = averages(table, integrand, ends.ravel(), empty)
            seen.append(np.stack([ends.ravel(), errors]))
            return values.reshape(ends.shape)

        def tolerance(member: Index, low: Array, high: Array, mass: Array) -> Array:
            share = np.maximum(count.panels.integral(high), UNDERFLOW) / min(count.total, 1)
            noise = NOISE_SHARE * seen[-1][1].reshape(low.size, -1).max(axis=1)
            allowed = np.maximum(
                2 * np.clip(FEW_CROSSINGS * table.tolerance / share, table.tolerance, LOOSEST),
                noise,
            )
            return TAIL_TO_INTEGRAL * (high - low) * allowed

        self.panels = fit(
            average,
            intervals(table.edges[None, :], np.zeros(1), np.array([end])),
            tolerance,
            narrowest=lambda member, high: NARROWEST * high,
            rounds=MOST_ROUNDS,
        )
        ends, errors = np.hstack(seen)
        self._errors = self.panels.error / (TAIL_TO_INTEGRAL * self.panels.width)
        # By Markov's inequality, differentiating multiplies a polynomial by at most 2 degree**2.
        self._slope_errors = 2 * ORDER**2 * self._errors
        largest = np.zeros(self._errors.size)
        np.maximum.at(largest, self.panels.locate(ends), errors)
        self._errors += largest
        self._slope_errors = (self._slope_errors + 2 * ORDER * largest) / self.panels.width

    def error(self, t: Array) -> Array:
        return self._errors[self.panels.locate(t)]

    def slope_error(self, t: Array) -> Array:
        return self._slope_errors[self.panels.locate(t)]
