"""From the errors of a covariance, a mean and a barrier to that of a crossing rate."""

from collections.abc import Sequence

import numpy as np

from symfpt.processes.process_law import ProcessLaw
from symfpt.processes.walls import ProcessWall
from symfpt.support.arrays import Array
from symfpt.support.notes import Note

# The normal density underflows this many deviations out, so no rate is more sensitive.
FURTHEST = 39.0
# The largest change of log n1 with the barrier's slope, in deviations of the velocity, is about
# this plus the slope's own size.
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
    if not any(total[:-1]):
        return 0.0, notes
    deviation = np.sqrt(law.variance(times))
    times, deviation = times[deviation > 0], deviation[deviation > 0]
    if not times.size:
        return 0.0, notes
    z = np.clip(np.min([wall.height(times) for wall in walls], axis=0) / deviation, 0, FURTHEST)
    error = total.covariance * (1 + z * z) / 2 + total.mean * (1 + z) / deviation
    if continuous and law.differentiable:
        error += total.velocity / 2
        if total.drift:
            speed = np.sqrt(law.moments(times, times)[3])
            error += SLOPE_GAIN * total.drift / np.where(speed > 0, speed, np.inf)
    weights = np.exp((z.min() ** 2 - z * z) / 2)
    return float(np.average(error, weights=weights)), notes
