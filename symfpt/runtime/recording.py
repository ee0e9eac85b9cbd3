"""A formula that is recorded once, and then run with its error bounds in any width."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from symfpt.runtime.recorder import WIDEST_UNIT, Recorded, Recorder, merged
from symfpt.runtime.tape import NotRecordableError, Program
from symfpt.runtime.vector import DOUBLES


class Recording:
    """`formula(m, *point)` on a tape. The first `times` inputs are at least 0 and in rising order.

    The inputs are exact. `extra_units` are roundings to charge to each output besides its own.
    """

    def __init__(
        self,
        formula: Callable[..., Sequence[Any]],
        inputs: int,
        times: int,
        extra_units: Sequence[float] = (),
    ) -> None:
        m = Recorder(inputs)
        self.inputs = inputs
        self._tape = tape = m.tape
        tape.signs |= dict.fromkeys(range(times), 1)
        tape.signs |= {tape.apply("-", time, time - 1): 1 for time in range(1, times)}
        with np.errstate(all="ignore"):
            point = (Recorded(m, node, 0.0, {}) for node in range(inputs))
            outputs = [m.number(output) for output in formula(m, *point)]
            self._values = [output.node for output in outputs]
            self._errors = [
                m.total(merged(output.weights, m.roundings(output.node, units)))
                for output, units in zip(outputs, extra_units or [0] * len(outputs), strict=True)
            ]
        self._programs: dict[Any, Program] = {}

    def bounded(self, m: Any, *point: Any) -> tuple[list[Any], list[Any]]:
        """Return the outputs and the bounds on their errors, in arrays of doubles or in floats."""
        results = self._program(m, self._errors)(*point)
        return results[: len(self._values)], results[len(self._values) :]

    def widened(self, m: Any, *point: Any) -> list[Any]:
        """Return the outputs alone, in a wider arithmetic."""
        return self._program(m, ())(*point)

    def shrinkage(self, m: Any) -> float:
        """Return the share of the bounds that is left in a wider arithmetic."""
        return max(m.unit * m.function_units, WIDEST_UNIT) / DOUBLES.unit

    def runs_in(self, m: Any) -> bool:
        """Whether a wider arithmetic has all the functions of the formula."""
        try:
            self._program(m, ())
        except NotRecordableError:
            return False
        return True

    def _program(self, m: Any, more: Sequence[int]) -> Program:
        if m not in self._programs:
            self._programs[m] = Program(self._tape, [*self._values, *more], m)
        return self._programs[m]
