"""The coefficients of z' = A z + f + B xi and x = h z + c, as numbers."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symfpt.codegen.cache import load_formulas
from symfpt.errors import SymfptError
from symfpt.processes.curves import Curve, Parameters
from symfpt.processes.features import level_kinks, merged
from symfpt.runtime.bound import Bound
from symfpt.runtime.vector import DOUBLE_DOUBLES, DOUBLES
from symfpt.support.arrays import Array

# A function whose rounding error in doubles is larger, such as 1 - exp(-t), gets more digits.
FUNCTION_RTOL = 1e-14
# A sum with this share of the size of its terms is 0.
CANCELLED = 1e-14


class Coefficients(NamedTuple):
    """The leading axes are those of the times."""

    drift: Array  # A
    forcing: Array  # f
    noise: Array  # B
    rows: Array  # h and, below it, the row h' + h A of the velocity
    offsets: Array  # c and the velocity's c' + h f
    row_slope: Array  # h'


class System:
    """A system of `codegen.linear.equations_system`, with values for its parameters."""

    def __init__(self, form: Mapping[str, Any], values: Parameters) -> None:
        self._values = {form["aliases"].get(name, name): x for name, x in values.items()}
        self.states: list[str] = form["states"]
        self.size = len(self.states)
        self.fixed: list[int] = form["fixed"]
        self.settled: list[int] = form["settled"]
        self._past = form["past"]
        self.curves = [Curve("coefficient", x, "t", self._values) for x in form["functions"]]
        with np.errstate(all="ignore"):
            bound = Bound(load_formulas(form["constants"]), self._values)
            constants = [float(x.approx) for x in bound.call("curve", DOUBLES, DOUBLES.number(0))]
        if not np.isfinite(constants).all():
            raise SymfptError(
                "A coefficient of the equations is undefined at these values of the parameters. "
                "Look for a root of a negative number, or a highest derivative multiplied by 0."
            )
        self.first_values = np.array(constants[len(form["places"]) :])
        # The matrix [[A, f, B], [h, c, 0]] for each function of time, and last for the constant 1.
        self.parts = np.zeros((len(self.curves) + 1, *form["shape"]))
        for (row, column, function), constant in zip(form["places"], constants, strict=False):
            self.parts[function, row, column] = constant

    @functools.cached_property
    def present(self) -> NDArray[np.bool_]:
        return np.count_nonzero(self.parts, axis=0) > 0

    @functools.cached_property
    def varying(self) -> NDArray[np.bool_]:
        return np.count_nonzero(self.parts[:-1], axis=0) > 0

    @property
    def is_autonomous(self) -> bool:
        """Whether nothing but the forcing and the offset changes with time."""
        return not np.delete(self.varying, self.size, axis=1).any()

    @property
    def differentiable(self) -> bool:
        """Whether the noises miss the observed quantity's derivative: h B = 0."""
        n = self.size
        rows, noises = self.parts[:, n, :n], self.parts[:, :n, n + 1 :]
        return bool(np.all(abs(rows @ noises) <= CANCELLED * (abs(rows) @ abs(noises))))

    def functions(self, t: Array) -> tuple[Array, Array, Array]:
        """Return the functions of time along a last axis, their slopes and their rounding."""
        return _evaluate(self.curves, t)

    def at(self, t: Array) -> Coefficients:
        n, (values, slopes, _) = self.size, self.functions(t)
        # A function that is undefined must not spoil the entries that it has no part in.
        matrix = np.tensordot(np.nan_to_num(values), self.parts[:-1], 1) + self.parts[-1]
        last = np.tensordot(np.nan_to_num(slopes), self.parts[:-1, n, : n + 1], 1)
        seen = matrix[..., n, : n + 1]
        moving = last + (seen[..., None, :n] @ matrix[..., :n, : n + 1])[..., 0, :]
        both = np.stack([seen, moving], axis=-2)
        blocks = matrix[..., :n, :n], matrix[..., :n, n], matrix[..., :n, n + 1 :]
        return Coefficients(*blocks, both[..., :n], both[..., n], last[..., :n])

    def kinks(self, window: float) -> tuple[float, ...]:
        return merged(*(level_kinks(curve, window) for curve in self.curves))

    def settled_part(self, before: float) -> "System":
        """Return the equations of the `settled` states, from `before` ahead of t = 0."""
        return _Past(self, before)


class _Past(System):
    def __init__(self, system: System, before: float) -> None:
        kept = [*system.settled, system.size]
        parts = system.parts[:, kept][:, :, [*kept, system.size + 1]]
        parts[:, -1] = parts[:, :, -1] = 0
        used = np.flatnonzero(parts[:-1].any(axis=(1, 2)))
        self.size, self.before, self.parts = len(kept) - 1, before, parts[[*used, -1]]
        self.curves = [Curve("forcing", system._past[i], "t", system._values) for i in used]

    def functions(self, t: Array) -> tuple[Array, Array, Array]:
        values, slopes, errors = _evaluate(self.curves, self.before - t)
        return values, -slopes, errors + abs(slopes) * self.before * DOUBLES.unit

    def kinks(self, window: float) -> tuple[float, ...]:
        return tuple(self.before - t for t in reversed(super().kinks(self.before)))


def _evaluate(curves: list[Curve], t: Array) -> tuple[Array, Array, Array]:
    times = np.ravel(t)
    result = np.zeros((3, times.size, len(curves)))
    with np.errstate(all="ignore"):
        for i, curve in enumerate(curves):
            pending = np.arange(times.size)
            for m in (DOUBLES, DOUBLE_DOUBLES):
                if pending.size:
                    value, slope = curve.at(m, m.number(times[pending]))
                    for row, part in zip(
                        result, (value.approx, slope.approx, value.error), strict=True
                    ):
                        row[pending, i] = part
                    pending = np.flatnonzero(result[2, :, i] > FUNCTION_RTOL * abs(result[0, :, i]))
    values, slopes, errors = result.reshape(3, *np.shape(t), len(curves))
    return values, slopes, errors
