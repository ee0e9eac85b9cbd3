"""The correlation matrix of a process on a grid, a few rows at a time."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfpt.errors import SymfptError
from symfpt.methods.montecarlo.increments import IncrementTable
from symfpt.problem.law import Law
from symfpt.support.arrays import Array

# The factor's work limits the grid, not its memory: n^2/2 entries are evaluated or looked up.
MAX_STEPS = 16_384
MAX_STATIONARY_STEPS = 131_072
TABULATE_FROM = 256
# A covariance built from increments loses this ratio of the two standard deviations in accuracy.
LARGEST_SD_RATIO = 1e3

Indices = NDArray[np.intp]


def check_size(law: Law, steps: int, equal: bool) -> None:
    """Refuse a grid past the limits, before anything is allocated for it."""
    by_lag = equal and (law.stationary or law.stationary_increments)
    if steps > (MAX_STATIONARY_STEPS if by_lag else MAX_STEPS):
        raise SymfptError(
            f"A grid of {steps:,} steps is too large for the time and memory that its factor "
            f"needs. The limit is {MAX_STATIONARY_STEPS:,} equal steps if the process or its "
            f"increments are stationary, and {MAX_STEPS:,} steps otherwise. Use fewer steps."
        )


def equally_spaced(times: Array) -> bool:
    """Tell whether increasing times have equal steps, but for rounding."""
    even = np.linspace(times[0], times[-1], len(times))
    return len(times) > 2 and bool(np.abs(times - even).max() <= 1e-6 * (even[1] - even[0]))


def standard_deviation(law: Law, times: Array) -> Array:
    """Return the standard deviation at `times`, or refuse a variance that cannot be one."""
    variance = _finite(law.variance(times), times, times)
    if variance.min() < -1e-13 * variance.max():
        raise not_semidefinite(f"the variance at t = {times[variance.argmin()]:.6g} is negative")
    return np.sqrt(np.maximum(variance, 0.0))


def not_semidefinite(evidence: str) -> SymfptError:
    """Return the refusal of a covariance that no process has."""
    return SymfptError(
        f"The covariance is not positive semidefinite on this grid: {evidence}. No process has "
        "such a covariance; check the formula and its parameters."
    )


class Correlation:
    """Correlations between increasing times. A time of zero variance has a row of zeros."""

    def __init__(self, law: Law, times: Array) -> None:
        equal = equally_spaced(times)
        check_size(law, len(times) - 1, equal)
        self.law = law
        self.times = np.linspace(times[0], times[-1], len(times)) if equal else times
        self.sd = standard_deviation(law, self.times)
        self.scale = np.divide(1.0, self.sd, out=np.zeros_like(self.sd), where=self.sd > 0)
        self.half_variance = self.sd**2 / 2
        self.by_lag: Array | None = None
        self.table: IncrementTable | None = None
        if equal and (law.stationary or law.stationary_increments):
            lags, zero = np.linspace(0.0, times[-1] - times[0], len(times)), np.zeros(len(times))
            if law.stationary:
                values = _finite(law.covariance(lags, zero), lags, zero) * self.scale[0] ** 2
            else:
                values = _finite(law.increment_variance(lags, zero), lags, zero) / 2
            self.by_lag = np.concatenate([values[:0:-1], values])
        elif law.stationary_increments and len(times) > TABULATE_FROM:
            self.table = IncrementTable(law, np.diff(times).min(), times[-1] - times[0])

    def __len__(self) -> int:
        return len(self.times)

    def rows(
        self, indices: ArrayLike, columns: slice | Indices = slice(None), *, exact: bool = False
    ) -> Array:
        """Return the correlations of some times with others. `exact` forbids interpolation."""
        chosen = np.asarray(indices, np.intp)[:, None]
        if self.by_lag is not None:
            last, size = len(self) - 1, len(self)
            lagged = np.array([self.by_lag[last - i :][:size][columns] for i in chosen[:, 0]])
            if self.law.stationary:
                return lagged
            covariance = self.half_variance[columns] - lagged + self.half_variance[chosen]
        else:
            t, s = self.times[columns], self.times[chosen]
            if self.table is None or exact:
                covariance = np.array(_finite(self.law.covariance(t, s), t, s))
            else:
                t, s = np.broadcast_arrays(t, s)
                covariance = np.full(t.shape, np.nan)
                first, second = self.half_variance[columns], self.half_variance[chosen]
                alike = np.maximum(first, second) < LARGEST_SD_RATIO**2 * np.minimum(first, second)
                np.copyto(covariance, first + second - self.table(abs(t - s)) / 2, where=alike)
                np.copyto(covariance, first + second, where=t == s)
                if (missing := np.isnan(covariance)).any():
                    t, s = t[missing], s[missing]
                    covariance[missing] = _finite(self.law.covariance(t, s), t, s)
        covariance *= self.scale[chosen]
        covariance *= self.scale[columns]
        return covariance


def _finite(values: Array, t: Array, s: Array) -> Array:
    values, t, s = np.broadcast_arrays(values, t, s)
    if not np.isfinite(values).all():
        bad = np.unravel_index(np.isfinite(values).argmin(), values.shape)
        raise SymfptError(
            f"The covariance is {values[bad]} at t = {t[bad]:.6g}, s = {s[bad]:.6g}. It must be "
            "finite at all the times simulated; check the formula, or shorten the window."
        )
    return values
