"""A formula of time in plain doubles, wherever the bound on their rounding error allows.

Other points are taken in long doubles, and what is still left goes to `evaluate`.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symfpt.runtime.evaluate import NEGLIGIBLE, Formula, evaluate
from symfpt.runtime.recording import Recording
from symfpt.runtime.tape import NotRecordableError
from symfpt.runtime.tracked import Tracked
from symfpt.runtime.vector import CHUNK, DOUBLES
from symfpt.runtime.widths import LONG_DOUBLES
from symfpt.support.arrays import Array

# The limit on a worst-case bound. The errors themselves are several times smaller.
RTOL = 1e-12
MOST_REMEMBERED = 10_000
# The relative error of a time that counts as rounding, and the step that measures its effect.
TIME_ROUNDING, NUDGE = 8 * DOUBLES.unit, 1e-9


class RecordedFormula:
    """`formula(m, *times)`, for one time or for an earlier and a later one.

    A call returns each output to `RTOL` of its own size plus its scale. Errors name `what`.
    Near a zero of a formula of one time, an error is also accepted if rounding that time would
    cause as much, unless `exact_times` is set.
    """

    def __init__(
        self, what: str, formula: Formula, times: int = 1, *, exact_times: bool = False
    ) -> None:
        self._exact_times = exact_times or times > 1
        self._what, self._formula, self._times = what, formula, times
        self._remembered: dict[tuple[float, ...], Array] = {}

    def __call__(self, times: Sequence[ArrayLike], scales: Sequence[ArrayLike] = (0.0,)) -> Array:
        arrays = [np.asarray(array, dtype=float) for array in (*times, *scales)]
        shape = np.broadcast(*arrays).shape
        flat = [a.ravel() if a.shape == shape else np.full(shape, a).ravel() for a in arrays]
        results = np.empty((len(scales), flat[0].size))
        accepted = np.zeros(flat[0].size, dtype=bool)
        if recording := self._recording:
            with np.errstate(all="ignore"):
                for start in range(0, accepted.size, 2 * CHUNK):
                    span = slice(start, start + 2 * CHUNK)
                    chunk = [array[span] for array in flat]
                    accepted[span] = self._attempt(recording, chunk, results[:, span])
        if not accepted.all():
            results[:, ~accepted] = self._precisely([array[~accepted] for array in flat])
        return results.reshape(len(scales), *shape)

    def bounded(self, *times: Array) -> Tracked:
        """Return the first output in doubles, however accurate, with the bound on its error."""
        if self._recording is None:
            value = self._formula(DOUBLES, *map(DOUBLES.number, times))[0]
        else:
            values, errors = self._recording.bounded(DOUBLES, *times)
            value = Tracked(DOUBLES, values[0], errors[0], 0)
        return value + np.zeros(np.shape(times[0]))

    @functools.cached_property
    def _recording(self) -> Recording | None:
        try:
            return Recording(self._formula, self._times, self._times)
        except NotRecordableError:
            return None

    def _attempt(self, recording: Recording, inputs: list[Array], out: Array) -> Any:
        """Fill `out`, and return where it is accurate."""
        times, scales = inputs[: self._times], inputs[self._times :]
        values, errors = recording.bounded(DOUBLES, *times)
        for row, value in zip(out, values, strict=True):
            row[:] = value
        accurate = _is_accurate(out, errors, scales)
        if accurate.all():
            return accurate
        left = np.flatnonzero(~accurate)
        times, scales = ([array[left] for array in group] for group in (times, scales))
        found = out[:, left]
        bounds = np.array([np.broadcast_to(error, accurate.shape)[left] for error in errors])
        if LONG_DOUBLES.is_wider and recording.runs_in(LONG_DOUBLES):
            values = recording.widened(LONG_DOUBLES, *map(LONG_DOUBLES.lift, times))
            for row, value in zip(found, values, strict=True):
                row[:] = value
            bounds *= LONG_DOUBLES.unit / DOUBLES.unit
        settled = _is_accurate(found, bounds, scales)
        if not (self._exact_times or settled.all()):
            changes = _least_changes(recording, times[0], found, bounds)
            settled |= (bounds < TIME_ROUNDING / NUDGE * changes).all(axis=0)
        out[:, left], accurate[left] = np.where(abs(found) <= bounds, 0.0, found), settled
        return accurate

    def _precisely(self, inputs: list[Array]) -> Array:
        what, formula, count = self._what, self._formula, self._times
        if count > 1 or self._recording is None:
            return evaluate(what, formula, inputs[:count], inputs[count:], RTOL)
        # The hard times are few, and are asked for again and again.
        points = list(zip(*(array.tolist() for array in inputs), strict=True))
        found = {point: self._remembered[point] for point in points if point in self._remembered}
        if new := sorted(set(points).difference(found)):
            t, *scales = np.transpose(new)
            found.update(zip(new, evaluate(what, formula, [t], scales, RTOL).T, strict=True))
            if len(self._remembered) + len(new) <= MOST_REMEMBERED:
                self._remembered.update(found)
        return np.transpose([found[point] for point in points])


def _least_changes(recording: Recording, t: Array, values: Array, errors: Array) -> Array:
    """Return how much the outputs surely change when the time is nudged, either way."""
    changes = np.full(values.shape, np.inf)
    for nudge in (-NUDGE, NUDGE):
        for row, (value, error) in enumerate(
            zip(*recording.bounded(DOUBLES, t * (1 + nudge)), strict=True)
        ):
            changes[row] = np.minimum(changes[row], abs(value - values[row]) - error - errors[row])
    return changes


def _is_accurate(values: Array, errors: Sequence[Any] | Array, scales: Sequence[Array]) -> Any:
    accurate = np.isfinite(values).all(axis=0)
    for value, error, scale in zip(values, errors, scales, strict=True):
        accurate &= error <= RTOL * (abs(value) + scale) + NEGLIGIBLE
    return accurate
