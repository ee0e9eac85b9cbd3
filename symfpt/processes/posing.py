"""From a process and a barrier to the checked `Problem` that the methods solve."""

from symfpt.problem.assembly import assemble
from symfpt.problem.problem import Problem
from symfpt.processes.arguments import BarrierLike
from symfpt.processes.barriers import Barrier, FormulaWall, read_barrier
from symfpt.processes.definition import Definition
from symfpt.processes.features import level_kinks, merged
from symfpt.processes.process import Process, definition_of


def walls_of(
    process: Process | Definition, barrier: BarrierLike | Barrier, side: str
) -> tuple[FormulaWall, ...]:
    definition = definition_of(process)
    return read_barrier(barrier, side, definition.values).walls(
        definition.law, definition.transforms
    )


def pose(
    process: Process | Definition,
    barrier: BarrierLike | Barrier,
    window: float,
    side: str = "upper",
    *,
    ignore_start: bool = False,
) -> Problem:
    """Check the covariance and the barrier on [0, window], and find the start and the kinks."""
    law, walls = definition_of(process).law, walls_of(process, barrier, side)
    kinks: tuple[float, ...] = ()
    lag_kinks: tuple[float, ...] = ()
    if window > 0:
        law.check(window)
        kinks, lag_kinks = law.kinks(window)
        kinks = merged(kinks, *(level_kinks(wall.level, window) for wall in walls))
    return assemble(law, walls, window, kinks, lag_kinks, ignore_start=ignore_start)
