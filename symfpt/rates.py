"""The crossing rates of a Gaussian process at its walls."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symfpt.barriers import FormulaWall
from symfpt.errors import SymfptError
from symfpt.law import FormulaLaw
from symfpt.posing import walls_of
from symfpt.process import Process, as_process
from symfpt.runtime.double_backend import DoubleBackend
from symfpt.runtime.kernel import checked_times, correlation_time
from symfpt.runtime.statistics import Statistics, pair_statistics, single_statistics
from symfpt.runtime.tracked import Arithmetic, Tracked
from symfpt.validity import check_positive

BACKENDS = ("numpy", "mpmath")


class GaussianRates:
    """n1 and n2 summed over walls, for times that have been checked."""

    def __init__(self, law: Any, walls: Sequence[Any], backend: Any = None) -> None:
        law.gaussian.require_velocity()
        self.law: FormulaLaw = law
        self.walls: Sequence[FormulaWall] = walls
        self.backend = backend or DoubleBackend()
        self.stationary = law.stationary and all(wall.constant for wall in walls)

    def n1(self, t: Any) -> Any:
        if self.stationary and isinstance(self.backend, DoubleBackend):
            return np.full(np.shape(t), self._constant_rate)
        return self._n1(t)

    @functools.cached_property
    def _constant_rate(self) -> Any:
        return self._n1(1.0)

    def _n1(self, t: Any) -> Any:
        stages = (functools.partial(self._single, wall) for wall in self.walls)
        return sum(self.backend.rates(stage, [t]) for stage in stages)

    def n2(self, t1: Any, t2: Any, atol: Any = 0.0) -> Any:
        total: Any = 0
        for first, second in itertools.product(self.walls, repeat=2):
            stage = functools.partial(self._pair, first, second)
            if self.stationary and not np.any(atol):
                lag = np.asarray(abs(t2 - t1))
                scale = functools.partial(correlation_time, self.law.gaussian)
                total = total + self.backend.rates_by_lag(stage, lag, scale)
            else:
                times = [np.minimum(t1, t2), np.maximum(t1, t2)]
                total = total + self.backend.rates(stage, times, atol=atol)
        return total

    def _single(self, wall: FormulaWall, m: Arithmetic, t: Tracked) -> Statistics:
        return single_statistics(self.law.gaussian, m, t, *wall.at(m, t))

    def _pair(
        self, first: FormulaWall, second: FormulaWall, m: Arithmetic, early: Tracked, late: Tracked
    ) -> Statistics:
        walls = (*first.at(m, early), *second.at(m, late))
        return pair_statistics(self.law.gaussian, m, (early, late), walls, first.sign * second.sign)


class CrossingRates:
    """The rates at which a process crosses a barrier outwards. `crossing_rates` makes it.

    Every method broadcasts over its times, and takes them in any order.
    """

    def __init__(self, rates: GaussianRates) -> None:
        self._rates = rates
        self._checked_window = 0.0

    def n1(self, t: ArrayLike) -> Any:
        """Return the mean number of crossings per unit time."""
        return np.asarray(self._rates.n1(*self._times(t)))[()]

    def n2(self, t1: ArrayLike, t2: ArrayLike) -> Any:
        """Return the joint rate of crossings at two times; at t1 = t2, its limit."""
        return np.asarray(self._rates.n2(*self._times(t1, t2)))[()]

    def n(self, *times: ArrayLike) -> Any:
        """Return the joint rate of crossings at any number of times."""
        if not times:
            raise SymfptError("n() needs at least one time, as in n(1.0, 2.0, 3.5).")
        if len(times) <= 2:
            return self.n1(*times) if len(times) == 1 else self.n2(*times)
        if not isinstance(self._rates.backend, DoubleBackend):
            raise SymfptError(
                f"The rate at {len(times)} times is a numerical integral, without mpmath's "
                "precision. Use backend='numpy' for it."
            )
        from symfpt.higher_rates import joint_rate

        return joint_rate(self._rates, self._times(*times))[()]

    def R(self, t1: ArrayLike, t2: ArrayLike) -> Any:
        """Return 1 - n2 / (n1 n1): 0 for independent crossings, and 1 where they repel fully."""
        first, second = self.n1(t1), self.n1(t2)
        if np.any(first == 0) or np.any(second == 0) or self._underflows(first, second):
            raise SymfptError(
                "R is undefined where n1 is 0, or so small that n2 underflows. Choose later "
                "times, a nearer barrier or backend='mpmath'."
            )
        return 1 - self.n2(t1, t2) / first / second

    def _underflows(self, first: Any, second: Any) -> bool:
        in_doubles = isinstance(self._rates.backend, DoubleBackend)
        return in_doubles and bool(np.any(first * second < 1e-280))

    def _times(self, *times: ArrayLike) -> list[Any]:
        arrays = checked_times(self._rates.backend, *times)
        window = max(float(np.max(array, initial=0)) for array in arrays)
        if window > 2 * self._checked_window:
            check_positive(self._rates.law, window)
            self._checked_window = window
        return arrays


def crossing_rates(
    process: Process, barrier: Any, *, side: str = "upper", backend: str = "numpy"
) -> CrossingRates:
    """Return the Rice rates of a differentiable process at a barrier.

    Parameters
    ----------
    process : Process
    barrier : number, str or tuple
        A number, a formula in ``t``, or the pair ``(lower, upper)`` of a band.
    side : {"upper", "lower", "both"}
        Up-crossings of the barrier, down-crossings of it, or exits from ``|x| < barrier``.
    backend : {"numpy", "mpmath"}
        With "numpy", n1 is right to 1e-12 and n2 to 1e-9, relative. With "mpmath", both are
        right to the working precision at the time of the call.
    """
    process = as_process(process)
    walls = walls_of(process, barrier, side)
    return CrossingRates(GaussianRates(process._law, walls, backend_named(backend)))


def backend_named(name: str) -> Any:
    if name not in BACKENDS:
        raise SymfptError(f"backend is {name!r}; choose 'numpy' or 'mpmath'.")
    if name == "numpy":
        return DoubleBackend()
    from symfpt.runtime.mpmath_backend import MpmathBackend

    return MpmathBackend()
