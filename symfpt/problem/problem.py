"""A first-passage problem in the one form that the numerical methods see.

Means, conditioned starts, transforms and sides are all folded away: what is left is a zero-mean
Gaussian process x and one or two walls. Everything here is numeric and can be pickled.
"""

import functools
from dataclasses import dataclass

from symfpt.problem.jumps import find_jumps
from symfpt.problem.law import Law, Wall
from symfpt.support.arrays import Array
from symfpt.support.notes import Note


@dataclass(frozen=True, eq=False)
class Problem:
    """When, in [0, window], does x first reach a wall?

    Attributes
    ----------
    walls
        One wall, or two in the order of the user's (lower, upper).
    start_inside, start_outside
        The probabilities that the path starts between the walls and that it does not, each
        computed directly. A fixed start on a wall that moves away from it counts as inside, so
        a method must not test a point of zero variance at t = 0 against the walls.
    kinks, lag_kinks
        The times and lags in the window at which the law or a wall changes branch, or has a
        feature so narrow that a grid could step over it.
    origin
        The user's time at this problem's t = 0.
    looks
        If given, the walls count at these increasing times alone, and `start_inside` is 1.
    input_error
        The relative error that inputs given as numbers may cause in a crossing rate.
    notes
        Caveats on the inputs, which go with every result.
    """

    law: Law
    walls: tuple[Wall, ...]
    window: float
    start_inside: float
    start_outside: float
    kinks: tuple[float, ...] = ()
    lag_kinks: tuple[float, ...] = ()
    origin: float = 0.0
    looks: Array | None = None
    input_error: float = 0.0
    notes: tuple[Note, ...] = ()

    @property
    def stationary(self) -> bool:
        """Whether neither the law nor a wall changes with time."""
        return self.law.stationary and all(wall.constant for wall in self.walls)

    @functools.cached_property
    def jumps(self) -> Array:
        """The times at which a wall or the process jumps."""
        return find_jumps(self.law, self.walls, self.kinks, self.window)
