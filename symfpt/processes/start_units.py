"""A start is in the Gaussian process's units, and a barrier in those of its transform."""

from collections.abc import Sequence

import numpy as np

from symfpt.errors import SymfptError
from symfpt.processes.definition import Definition
from symfpt.processes.walls import ProcessWall
from symfpt.support.notes import Note


def start_units_notes(definition: Definition, walls: Sequence[ProcessWall]) -> tuple[Note, ...]:
    """Warn if x0 would make more sense in the barrier's units.

    It does if it would then lie inside the walls, while in fact the path starts outside them, or
    twice as far from them.
    """
    if (image := definition.transformed_start) is None:
        return ()
    x0 = float(definition.named_start["x0"])
    meant = np.array(x0)
    try:
        for transform in reversed(definition.transforms):
            meant = transform.preimage(meant)
        levels = [(wall.sign, wall.curve.value(definition.first_time)) for wall in walls]
    except SymfptError:
        return ()
    actual, other = (min(sign * (level - x) for sign, level in levels) for x in (x0, meant))
    if other <= 0 or 0 < actual <= 2 * other:
        return ()
    return (
        Note(
            f"x0 = {x0:.6g} is the start before the transform, so in the barrier's units the "
            f"process starts at {image:.6g}.",
            f"To start at {x0:.6g} in those units, give x0 = {float(meant):.10g}.",
        ),
    )
