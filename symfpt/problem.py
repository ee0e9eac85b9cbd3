"""A first-passage problem in the one form that the numerical methods see.

Means, conditioned starts, transforms and sides are all folded away: what is left is a zero-mean
Gaussian process x and one or two walls. Everything here is numeric and can be pickled.
"""

from dataclasses import dataclass
from typing import Protocol

from numpy.typing import ArrayLike

from symfpt.arrays import Array


class Law(Protocol):
    """A zero-mean Gaussian process on t >= 0. Methods broadcast and take times in either order."""

    @property
    def stationary(self) -> bool:
        """Whether the covariance depends on |t - s| alone."""

    @property
    def stationary_increments(self) -> bool:
        """Whether x(0) = 0 and Var[x(t) - x(s)] depends on |t - s| alone."""

    @property
    def differentiable(self) -> bool:
        """Whether the paths have a velocity v for t > 0."""

    def covariance(self, t: ArrayLike, s: ArrayLike) -> Array:
        """Return <x(t) x(s)>, to 1e-13 of the product of the two standard deviations."""

    def increment_variance(self, t: ArrayLike, s: ArrayLike) -> Array:
        """Return Var[x(t) - x(s)], to 1e-13 relative however small the lag."""

    def moments(self, t: ArrayLike, s: ArrayLike) -> tuple[Array, Array, Array, Array]:
        """Return <x(t) x(s)>, <x(t) v(s)>, <v(t) x(s)> and <v(t) v(s)> of a differentiable law.

        At t = s = 0 a pinned process may have an infinite velocity variance.
        """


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


@dataclass(frozen=True)
class Problem:
    """When, in [0, window], does x first reach a wall?

    Attributes
    ----------
    start_inside, start_outside
        The probabilities that the path starts between the walls and that it does not, each
        computed directly. A fixed start on a wall that moves away from it counts as inside, so
        a method must not test a point of zero variance at t = 0 against the walls.
    kinks, lag_kinks
        The times and lags in the window at which a formula changes branch or may have a peak.
    """

    law: Law
    walls: tuple[Wall, ...]
    window: float
    start_inside: float
    start_outside: float
    kinks: tuple[float, ...] = ()
    lag_kinks: tuple[float, ...] = ()

    @property
    def stationary(self) -> bool:
        """Whether neither the law nor a wall changes with time."""
        return self.law.stationary and all(wall.constant for wall in self.walls)
