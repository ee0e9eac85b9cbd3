"""The crossing rates of a Gaussian process at its walls."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from symfpt.errors import SymfptError
from symfpt.problem.law import Law, PreciseWall, Wall
from symfpt.rates import plain
from symfpt.runtime.bound import Gaussian
from symfpt.runtime.double_backend import PAIR_RTOL, DoubleBackend
from symfpt.runtime.stages import PairStage, SingleStage
from symfpt.runtime.tracked import Arithmetic, Tracked

BACKENDS = ("numpy", "mpmath")


class GaussianRates:
    """n1 and n2 summed over walls, for times that have been checked.

    They come from tracked arithmetic if the law and the walls offer it, and else from the moments.
    """

    def __init__(
        self, law: Law, walls: Sequence[Wall], backend: Any = None, kinks: Sequence[float] = ()
    ) -> None:
        law.require_velocity()
        self.law, self.walls, self.kinks = law, walls, kinks
        self.backend = backend or DoubleBackend()
        self.stationary = law.stationary and all(wall.constant for wall in walls)
        self.precise_walls = [wall for wall in walls if isinstance(wall, PreciseWall)]
        if self.precise is None and not isinstance(self.backend, DoubleBackend):
            raise SymfptError(
                "This process or barrier is known only as numbers in double precision, so mpmath "
                "has no formula to work from. Use backend='numpy', or give formulas."
            )

    @property
    def precise(self) -> Gaussian | None:
        return self.law.precise if len(self.precise_walls) == len(self.walls) else None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.law, self.walls, self.backend, self.kinks)

    @functools.cached_property
    def _single_stages(self) -> list[SingleStage]:
        assert self.precise is not None
        return [SingleStage(self.precise, wall.at) for wall in self.precise_walls]

    @functools.cached_property
    def _pair_stages(self) -> list[PairStage]:
        assert self.precise is not None
        return [
            PairStage(self.precise, functools.partial(_both, one, other), one.sign * other.sign)
            for one, other in itertools.product(self.precise_walls, repeat=2)
        ]

    def n1(self, t: Any) -> Any:
        if self.stationary and isinstance(self.backend, DoubleBackend):
            return np.full(np.shape(t), self._constant_rate)
        return self._n1(t)

    @functools.cached_property
    def _constant_rate(self) -> Any:
        return self._n1(1.0)

    def _n1(self, t: Any) -> Any:
        if self.precise is None:
            return sum(plain.single_rate(self.law, wall, np.asarray(t)) for wall in self.walls)
        return sum(self.backend.rates(stage, [t]) for stage in self._single_stages)

    def n2(self, t1: Any, t2: Any, atol: Any = 0.0) -> Any:
        if self.precise is None:
            return plain.pair_rate(
                self.law, self.walls, t1, t2, self.backend.rtol or PAIR_RTOL, atol, self.kinks
            )
        total: Any = 0
        for stage in self._pair_stages:
            if self.stationary and not np.any(atol):
                lag = np.asarray(abs(t2 - t1))
                scale = functools.partial(correlation_time, self.law)
                total = total + self.backend.rates_by_lag(stage, lag, scale)
            else:
                times = [np.minimum(t1, t2), np.maximum(t1, t2)]
                total = total + self.backend.rates(stage, times, atol=atol)
        return total


def _both(
    first: PreciseWall, second: PreciseWall, m: Arithmetic, early: Tracked, late: Tracked
) -> list[Tracked]:
    return [*first.at(m, early), *second.at(m, late)]


def correlation_time(law: Law) -> float:
    """Return sqrt(<x x> / <v v>) of a stationary law."""
    position, _, _, velocity = map(float, law.moments(0.0, 0.0))
    return math.sqrt(position) / math.sqrt(velocity) if velocity > 0 else math.inf


def backend_named(name: str) -> Any:
    if name not in BACKENDS:
        raise SymfptError(f"backend is {name!r}; choose 'numpy' or 'mpmath'.")
    if name == "numpy":
        return DoubleBackend()
    from symfpt.runtime.mpmath_backend import MpmathBackend

    return MpmathBackend()
