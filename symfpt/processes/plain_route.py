"""Generated formulas in plain floating point, wherever that is known to be accurate enough.

A formula in which nothing cancels needs no check. For any other, tracked arithmetic bounds the
rounding error once at the corners of each octave of the times, and a point is accepted if the bound
of its octave is small beside its value. Other points go on to long doubles and then to `evaluate`.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symfpt.processes.trace import Trace, traced
from symfpt.runtime.bound import CONSTANT_BITS, Bound, Gaussian
from symfpt.runtime.evaluate import NEGLIGIBLE, evaluate
from symfpt.runtime.precise import Precise
from symfpt.runtime.tracked import Arithmetic, Tracked
from symfpt.runtime.vector import CHUNK, DOUBLE_DOUBLES, DOUBLE_FUNCTIONS, DOUBLES
from symfpt.support.arrays import Array

# The limit on a worst-case bound. The errors themselves are ten times smaller or more.
RTOL = 1e-12
OCTAVES = 256
# The first octave reaches down to 0, and the last one up to infinity.
OCTAVE_EDGES = np.concatenate([[0], 2.0 ** np.arange(1 - OCTAVES // 2, OCTAVES // 2), [np.inf]])
# Octaves are surveyed in blocks of this many a side, since a few cost as much as a few hundred.
BLOCK = 16
MOST_REMEMBERED = 10_000
# How much smaller rounding errors are in long doubles. Many platforms have none, and this is 1.
LONG_GAIN = float(np.finfo(np.longdouble).eps / np.finfo(float).eps)
SCIPY_FUNCTIONS = frozenset(
    {"erf", "erfc", "gamma", "polygamma", "besselj", "bessely", "besseli", "besselk"}
)


class _Plain:
    """The arithmetic of NumPy's own numbers. What it lacks is NaN, and so takes the slow route."""

    root, power = staticmethod(np.sqrt), staticmethod(np.power)

    def function(self, name: str, *arguments: Any) -> Any:
        if name in SCIPY_FUNCTIONS and np.result_type(*arguments) != np.float64:
            return np.nan
        return (DOUBLE_FUNCTIONS.get(name) or getattr(np, name, self._lacking))(*arguments)

    def select(self, switch: Any, upper: Any, lower: Any) -> Any:
        return np.where(switch >= 0, upper, np.where(switch < 0, lower, np.nan))

    def _lacking(self, *arguments: Any) -> float:
        return np.nan

    def __getattr__(self, name: str) -> Any:
        return self._lacking


PLAIN = _Plain()


class TracedBound(Bound):
    """Formulas that skip the branches ruled out by their parameters, and can run untracked."""

    def call(self, name: str, m: Arithmetic, *times: Tracked) -> list[Tracked]:
        values = self._trace(name, len(times))(m, *self._prepare(m), *times)
        return [m.number(value) for value in values]

    def plain(self, name: str, *times: Any) -> list[Any]:
        """Run a function in the type of `times`, with no check of its accuracy."""
        is_long = np.result_type(times[0]) != np.float64
        constants = self._long_constants if is_long else self._plain_constants
        return self._trace(name, len(times))(PLAIN, None, constants, *times)

    def values(
        self,
        what: str,
        name: str,
        rows: slice,
        times: Sequence[ArrayLike],
        scales: Sequence[ArrayLike] = (0.0,),
    ) -> Array:
        """Return some outputs of a function, each to `RTOL` of its own size plus its scale.

        `times` is one time, or an earlier and a later one.
        """
        arrays = [np.asarray(array, dtype=float) for array in (*times, *scales)]
        shape, count = np.broadcast(*arrays).shape, len(times)
        flat = [a.ravel() if a.shape == shape else np.full(shape, a).ravel() for a in arrays]
        results = np.empty((len(scales), flat[0].size))
        accepted = np.zeros(flat[0].size, dtype=bool)
        if not self._trace(name, 2 * count - 1).singular:
            with np.errstate(all="ignore"):
                for start in range(0, accepted.size, 2 * CHUNK):
                    span = slice(start, start + 2 * CHUNK)
                    chunk = [array[span] for array in flat]
                    accepted[span] = self._attempt(name, rows, chunk, results[:, span])
                if LONG_GAIN < 1 and (left := np.flatnonzero(~accepted)).size:
                    longer = np.empty((len(scales), left.size))
                    chunk = [array[left] for array in flat]
                    accepted[left] = self._attempt(name, rows, chunk, longer, np.longdouble)
                    results[:, left] = longer
        if (left := np.flatnonzero(~accepted)).size:
            results[:, left] = self._precisely(what, name, rows, count, [a[left] for a in flat])
        return results.reshape(len(scales), *shape)

    def _precisely(self, what: str, name: str, rows: slice, count: int, inputs: list[Array]) -> Any:
        def formula(m: Arithmetic, *times: Tracked) -> list[Tracked]:
            return self.call(name, m, *_arguments(times))[rows]

        if len(inputs) > 2 or self._trace(name, 1).singular:
            return evaluate(what, formula, inputs[:count], inputs[count:], RTOL)
        # The hard times are few, and are asked for again and again.
        known = self._remembered.setdefault((name, rows.start), {})
        points = list(zip(inputs[0].tolist(), inputs[1].tolist(), strict=True))
        found = {point: known[point] for point in points if point in known}
        if new := list(set(points).difference(found)):
            t, scale = np.transpose(new)
            found.update(zip(new, evaluate(what, formula, [t], [scale], RTOL)[0], strict=True))
            if len(known) + len(new) <= MOST_REMEMBERED:
                known.update(found)
        return [found[point] for point in points]

    def at_zero(self, what: str, name: str) -> float:
        """Return the first output at t = 0, where conditioning makes terms cancel exactly."""
        with Precise(CONSTANT_BITS) as m:
            value = self.call(name, m, m.number(0))[0]
            if abs(value.value) <= value.error < np.inf:
                return 0.0
            if value.error < DOUBLES.unit * abs(value.value):
                return float(value.value)
        return float(self.values(what, name, slice(0, 1), [0.0])[0])

    def _attempt(
        self, name: str, rows: slice, inputs: list[Array], out: Array, kind: type = float
    ) -> Any:
        """Fill `out`, and return where it is accurate."""
        times, scales = inputs[: -len(out)], inputs[-len(out) :]
        arguments = _arguments([time.astype(kind, copy=False) for time in times])
        for row, value in zip(out, self.plain(name, *arguments)[rows], strict=True):
            row[:] = value
        accurate = np.isfinite(out).all(axis=0)
        trace = self._trace(name, len(arguments))
        if trace.cancels or not self._rounded_constants.issuperset(trace.constants):
            errors = self._errors(name, times[0], *(late - times[0] for late in times[1:]))[rows]
            rtol = RTOL if kind is float else RTOL / LONG_GAIN
            for value, error, scale in zip(out, errors, scales, strict=True):
                accurate &= error <= rtol * (abs(value) + scale) + NEGLIGIBLE
        return accurate

    def _errors(self, name: str, *axes: Array) -> Array:
        """Bound each output's rounding error, by the octaves of a time, and of a lag from it."""
        octaves = [_octave(axis) for axis in axes]
        if len(axes) == 2 and self.formulas.stationary:
            octaves[0] = np.zeros(1, dtype=int)
        cells = octaves[0] if len(axes) == 1 else octaves[0] * OCTAVES + octaves[1]
        if name in self._surveys:
            errors = self._surveys[name].take(cells, axis=1)
            if not (errors[0] == 0).any():
                return errors
        block = OCTAVES if len(axes) == 1 else BLOCK
        spans = [
            np.arange(octave.min() // block * block, (octave.max() // block + 1) * block + 1)
            for octave in octaves
        ]
        corners = np.meshgrid(*(OCTAVE_EDGES[span] for span in spans), indexing="ij")
        early, *lag = map(DOUBLES.number, corners)
        values = self.call(name, DOUBLES, *([early + lag[0], early, lag[0]] if lag else [early]))
        errors = np.array([value.error + np.zeros(corners[0].shape) for value in values])
        errors = np.maximum(errors[:, 1:], errors[:, :-1])
        if lag:
            errors = np.maximum(errors[:, :, 1:], errors[:, :, :-1])
        # An error of 0 marks an octave that has not been surveyed.
        survey = self._surveys.setdefault(name, np.zeros((len(values), OCTAVES ** len(axes))))
        by_axis = survey.reshape(-1, *[OCTAVES] * len(axes))
        by_axis[:, *(slice(span[0], span[-1]) for span in spans)] = errors + np.finfo(float).tiny
        return survey.take(cells, axis=1)

    def _trace(self, name: str, times: int) -> Trace:
        if name not in self._traces:
            self._traces[name] = traced(getattr(self.formulas, name), self._signs, times)
        return self._traces[name]

    @functools.cached_property
    def _traces(self) -> dict[str, Trace]:
        return {}

    @functools.cached_property
    def _remembered(self) -> dict[tuple[str, int], dict[tuple[float, float], float]]:
        return {}

    @functools.cached_property
    def _surveys(self) -> dict[str, Array]:
        return {}

    @functools.cached_property
    def _signs(self) -> tuple[int | None, ...]:
        with np.errstate(all="ignore"):
            return tuple(
                int(np.sign(c.approx)) if c.error < abs(c.approx) or c.size == 0 else None
                for c in self._prepare(DOUBLES)[1]
            )

    @functools.cached_property
    def _rounded_constants(self) -> frozenset[int]:
        """The constants that are right to their last digit."""
        constants = enumerate(self._prepare(DOUBLES)[1])
        return frozenset(i for i, c in constants if c.error <= 2 * DOUBLES.unit * abs(c.approx))

    @functools.cached_property
    def _plain_constants(self) -> list[Any]:
        return [np.float64(constant.value) for constant in self._prepare(DOUBLES)[1]]

    @functools.cached_property
    def _long_constants(self) -> list[Any]:
        """A constant that is no more accurate than a double is NaN."""
        return [
            np.longdouble(c.value.high) + c.value.low
            if c.error <= LONG_GAIN * DOUBLES.unit * c.size
            else np.longdouble(np.nan)
            for c in self._prepare(DOUBLE_DOUBLES)[1]
        ]


class TracedGaussian(TracedBound, Gaussian):
    """The formulas of a process."""


def _arguments(times: Sequence[Any]) -> list[Any]:
    """Return what generated functions take: one time, or the later, the earlier and the lag."""
    return [times[1], times[0], times[1] - times[0]] if len(times) == 2 else [*times]


def _octave(times: Array) -> Any:
    exponent = (np.ascontiguousarray(times).view(np.int64) >> 52) - (1023 - OCTAVES // 2)
    return np.minimum(np.maximum(exponent, 0), OCTAVES - 1)
