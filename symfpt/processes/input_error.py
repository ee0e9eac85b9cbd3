"""From the errors of a covariance, a mean and a barrier to that of a crossing rate."""

from collections.abc import Sequence

import numpy as np

from symfpt.processes.process_law import ProcessLaw
from symfpt.processes.walls import ProcessWall
from symfpt.support.arrays import Array
from symfpt.support.notes import Note

# The normal density underflows this many deviations out, so no rate is more sensitive.
FURTHEST = 39.0
# log n1 changes by at most this much for each deviation of the velocity that is added to the
# barrier's slope, while that slope is itself within one deviation.
SLOPE_GAIN = 2.0


def input_error(
    law: ProcessLaw, walls: Sequence[ProcessWall], times: Array, *, continuous: bool
) -> tuple[float, tuple[Note, ...]]:
    """Return `Problem.input_error` and `Problem.notes`.

    A rate goes as sqrt(<v v>/<x x>) exp(-z**2/2), where z is the wall's height in deviations. Its
    relative error is taken to first order, and averaged with the rate itself as the weight.
    """
    total = law.accuracy(times)
    for wall in walls:
        total = total.plus(wall.curve.accuracy(times))
    notes = tuple(dict.fromkeys(total.notes))
    if total.is_exact:
        return 0.0, notes
    deviation = np.sqrt(law.variance(times))
    if not (live := deviation > 0).any():
        return 0.0, notes
    covariance, velocity, mean, drift = (np.broadcast_to(e, times.shape)[live] for e in total[:4])
    times, deviation = times[live], deviation[live]
    z = np.clip(np.min([wall.height(times) for wall in walls], axis=0) / deviation, 0, FURTHEST)
    error = covariance * (1 + z * z) / 2 + mean * (1 + z) / deviation
    weights = np.exp((z.min() ** 2 - z * z) / 2)
    if continuous:
        weights *= np.gradient(times) if np.ptp(times) else 1.0
    if continuous and law.differentiable:
        error += velocity / 2
        if drift.any():
            speed = np.sqrt(abs(law.moments(times, times)[3]))
            error += SLOPE_GAIN * drift / np.where(speed > 0, speed, np.inf)
    return float(np.average(error, weights=weights)), notes
