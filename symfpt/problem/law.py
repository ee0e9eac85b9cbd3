"""A zero-mean Gaussian process and its walls, as functions of arrays of times."""

from abc import ABC, abstractmethod
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.runtime.bound import Gaussian
from symfpt.runtime.tracked import Arithmetic, Tracked
from symfpt.support.arrays import Array


class Law(ABC):
    """A zero-mean Gaussian process on t >= 0. Methods broadcast and take times in either order.

    `covariance` is enough for the sampled methods. With `differentiable` and `moments`, a law has
    crossing rates too. The rest states structure, and may be left out at a cost in speed or digits.
    A law can be pickled.
    """

    @abstractmethod
    def covariance(self, t: ArrayLike, s: ArrayLike) -> Array:
        """Return <x(t) x(s)>, to 1e-13 of the product of the two standard deviations."""

    def variance(self, t: ArrayLike) -> Array:
        return self.covariance(t, t)

    def increment_variance(self, t: ArrayLike, s: ArrayLike) -> Array:
        """Return Var[x(t) - x(s)]. An override keeps its relative accuracy at small lags."""
        return np.maximum(self.variance(t) + self.variance(s) - 2 * self.covariance(t, s), 0.0)

    def moments(self, t: ArrayLike, s: ArrayLike) -> tuple[Array, Array, Array, Array]:
        """Return <x(t) x(s)>, <x(t) v(s)>, <v(t) x(s)> and <v(t) v(s)>.

        At t = s = 0 a pinned process may have an infinite velocity variance.
        """
        self.require_velocity()
        raise NotImplementedError("A differentiable law must define its moments.")

    def chord_covariance(self, early: Array, late: Array) -> Array | None:
        """Return 4 by 4 covariances that keep n2 accurate at close times, or None.

        They are those of x(early), the increment d, the change of v, and the mean of the two v less
        d / (late - early). The last two axes are the matrix. It is NaN where the law cannot tell.
        """
        return None

    @property
    def first_time(self) -> float:
        """The time from which the law is defined."""
        return 0.0

    @property
    def differentiable(self) -> bool:
        """Whether the paths have a velocity v for t > 0."""
        return False

    @property
    def roughness(self) -> str | None:
        """Why there are no crossing rates, or None. A fitted velocity gives a rough law rates."""
        return None if self.differentiable else "its paths have no velocity"

    def require_velocity(self) -> None:
        """Refuse a law that has no crossing rates."""
        if self.roughness:
            raise SymfptError(
                f"This process is rough: {self.roughness}, so it has no crossing rates. Use the "
                "method 'converged' or 'montecarlo', or a differentiable process."
            )

    @property
    def stationary(self) -> bool:
        """Whether the covariance depends on |t - s| alone."""
        return False

    @property
    def stationary_increments(self) -> bool:
        """Whether x(0) = 0 and Var[x(t) - x(s)] depends on |t - s| alone."""
        return False

    @property
    def markov(self) -> "Diffusion | None":
        """The equation that x obeys, if it is proved to be a Markov process."""
        return None

    @property
    def brownian_intensity(self) -> float | None:
        """The constant c, if the covariance is proved to be c min(t, s)."""
        return None

    @property
    def precise(self) -> Gaussian | None:
        """Formulas that run in any arithmetic, which keep every digit of the rates."""
        return None


class Diffusion(Protocol):
    """The noise in dx = -a(t) x dt + sqrt(intensity(t)) dW. The variance then settles a(t)."""

    def intensity(self, t: Array) -> Array: ...


class Wall(Protocol):
    """A barrier, reached when `sign * x(t) >= height(t)`."""

    @property
    def sign(self) -> int:
        """1 for an upper barrier and -1 for a lower one."""

    @property
    def constant(self) -> bool:
        """Whether the height is the same at all times."""

    def height(self, t: ArrayLike) -> Array:
        """Return sign * (barrier - mean). It may have kinks; only Monte Carlo meets jumps."""

    def slope(self, t: ArrayLike) -> Array:
        """Return the derivative of the height."""


class StraightWall(ABC):
    """A wall that can tell whether its height is linear in time."""

    @property
    @abstractmethod
    def line(self) -> tuple[float, float] | None:
        """The height at t = 0 and the slope, if it is proved to be."""


@runtime_checkable
class PreciseWall(Wall, Protocol):
    """A wall that can be evaluated in any arithmetic."""

    def at(self, m: Arithmetic, t: Tracked) -> list[Tracked]:
        """Return the height and its slope."""


def line_of(wall: Wall) -> tuple[float, float] | None:
    """Return the height at t = 0 and the slope, if the wall is proved to be straight."""
    return wall.line if isinstance(wall, StraightWall) else None


def is_straight(wall: Wall) -> bool:
    return wall.constant or line_of(wall) is not None
