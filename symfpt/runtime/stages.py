"""One or two crossings of given walls, as functions of a point in any arithmetic.

A point is the times, in rising order, and then any other numbers that the walls need.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from symfpt.runtime.bound import Gaussian
from symfpt.runtime.statistics import Statistics, pair_statistics, single_statistics
from symfpt.runtime.tracked import Arithmetic, Tracked


@dataclass(eq=False)
class Stage:
    """`walls(m, *point)` gives the height above the mean and its slope, at each time in turn."""

    times: ClassVar[int]
    gaussian: Gaussian
    walls: Callable[..., Sequence[Tracked]]
    sign: int = 1  # -1 if two crossings are of opposite walls
    kept: dict[Any, Any] = field(default_factory=dict)  # what a backend prepares for later calls

    def __call__(self, m: Arithmetic, *point: Tracked) -> Statistics:
        raise NotImplementedError


class SingleStage(Stage):
    times = 1

    def __call__(self, m: Arithmetic, *point: Tracked) -> Statistics:
        return single_statistics(self.gaussian, m, point[0], *self.walls(m, *point))


class PairStage(Stage):
    times = 2

    def __call__(self, m: Arithmetic, *point: Tracked) -> Statistics:
        return pair_statistics(self.gaussian, m, point[:2], self.walls(m, *point), self.sign)
