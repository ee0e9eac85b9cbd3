"""Any generated formula as doubles, with as many digits on the way as it needs."""

import functools
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.runtime.bound import CONSTANT_BITS
from symfpt.runtime.precise import MP, MP_LOCK, Precise, precision_ladder
from symfpt.runtime.tracked import Arithmetic, Tracked
from symfpt.runtime.vector import climb
from symfpt.support.arrays import Array

RTOL = 1e-13
NEGLIGIBLE = 1e-285

Formula = Callable[..., Sequence[Tracked]]


def evaluate(
    what: str,
    formula: Formula,
    times: Sequence[ArrayLike],
    scales: Sequence[ArrayLike] = (0.0,),
    rtol: float = RTOL,
) -> Array:
    """Return each output of `formula(m, *times)`, to `rtol` of its own size plus its scale."""
    count = len(times)

    def is_accurate(value: Tracked, scale: Any) -> Any:
        allowed = rtol * (abs(value.approx) + scale) + NEGLIGIBLE
        return (value.error <= allowed) & (value.size < np.inf)

    def attempt(m: Arithmetic, *point: Any) -> tuple[list[Any], Any]:
        values = formula(m, *map(m.number, point[:count]))
        accurate = functools.reduce(np.logical_and, map(is_accurate, values, point[count:]))
        return [np.where(abs(v.approx) <= v.error, 0.0, v.approx) for v in values], accurate

    def last_resort(*point: float) -> list[float]:
        exact = list(map(Fraction, point[:count]))
        for bits in precision_ladder(2 * CONSTANT_BITS):
            with MP_LOCK, Precise(bits) as m:
                values = formula(m, *map(m.exact, exact))
                if all(map(is_accurate, values, point[count:])):
                    return [float(v.value) if abs(v.value) > v.error else 0.0 for v in values]
                if bits > 2 * CONSTANT_BITS and not all(MP.isfinite(v.value) for v in values):
                    break
        with MP_LOCK, Precise(64) as m:
            values = m.limits(
                lambda m, step: formula(m, *(m.exact(t + step * i) for i, t in enumerate(exact, 1)))
            )
            settled = (
                v.value == 0 or MP.isinf(v.value) or is_accurate(v, scale)
                for v, scale in zip(values, point[count:], strict=True)
            )
            if all(settled):
                return [float(value.value) for value in values]
        raise SymfptError(
            f"The {what} is undefined or not real at t = {point[count - 1]:.6g}. Check the formula "
            "and its parameters, or keep to earlier times."
        )

    inputs = [np.asarray(array, dtype=float) for array in (*times, *scales)]
    return climb(attempt, last_resort, inputs, len(scales))
