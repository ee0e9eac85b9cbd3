"""Averages of a function of A(t, T) over the crossings in [0, T], as a smooth function of T."""

from collections.abc import Callable

import numpy as np

from symfpt.methods.approximations.mean_count import MeanCount
from symfpt.methods.approximations.pairs import PairTable, Rule
from symfpt.methods.approximations.panels import TAIL_TO_INTEGRAL, Index, fit, intervals
from symfpt.support.arrays import Array

ENDS_AT_ONCE = 256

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
        occupied = mass > 1e-290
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
            share = np.maximum(count.panels.integral(high), 1e-300) / min(count.total, 1)
            noise = seen[-1][1].reshape(low.size, -1).max(axis=1) / 10
            allowed = np.maximum(
                2 * np.clip(1e-2 * table.tolerance / share, table.tolerance, 0.02), noise
            )
            return TAIL_TO_INTEGRAL * (high - low) * allowed

        self.panels = fit(
            average,
            intervals(table.edges[None, :], np.zeros(1), np.array([end])),
            tolerance,
            narrowest=lambda member, high: 1e-6 * high,
            rounds=16,
        )
        ends, errors = np.hstack(seen)
        self._errors = self.panels.error / (TAIL_TO_INTEGRAL * self.panels.width)
        largest = np.zeros(self._errors.size)
        np.maximum.at(largest, self.panels.locate(ends), errors)
        self._errors += largest

    def error(self, t: Array) -> Array:
        return self._errors[self.panels.locate(t)]
