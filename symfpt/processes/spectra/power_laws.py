"""The power laws that a density follows towards the frequencies 0 and infinity."""

import math
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from symfpt.errors import SymfptError
from symfpt.support.arrays import Array

# Panels reach this many octaves to each side of the bulk. A power law stands for what lies beyond.
REACH = 50
TAIL_OCTAVES = 8
# A decay this near to a critical power is that power, off by rounding.
DECAY_MARGIN = 1e-6
# So many points average out a ripple over an octave.
OCTAVE = (np.arange(1024) + 0.5) / 1024

Function = Callable[[Array], Array]


def _local_powers(function: Function, frequency: float, direction: int) -> tuple[Array, Array]:
    """Return the powers by which the variance per octave falls off, in two steps to a frequency."""
    starts = frequency * 2.0 ** (-direction * TAIL_OCTAVES * np.arange(3.0) - (direction > 0))
    frequencies = starts[:, None] * 2.0 ** (OCTAVE)
    with np.errstate(all="ignore"):
        masses = np.mean(function(frequencies.ravel()).reshape(3, -1) * frequencies, axis=1)
        return np.diff(np.log2(masses)) / TAIL_OCTAVES, masses


def power_tail(function: Function, top: float) -> tuple[float, float, Array]:
    """Return the power of the decay past `top`, the density there, and the moments' errors."""
    (near, far), masses = _local_powers(function, top, 1)
    if masses[0] == 0:
        return math.inf, 0.0, np.zeros(2)
    if not near > DECAY_MARGIN:
        refuse_tail(f"goes like f**{round(-1 - near, 3) + 0:g}" if near < math.inf else "")
    # The powers of a rational density are whole, and 3 must not pass for a little more.
    near = round(near) if abs(near - round(near)) < DECAY_MARGIN else near
    last = masses[0] / np.mean(2.0 ** (near * OCTAVE)) / top
    errors = [
        last * top ** (power + 1) * abs(near - far) * REACH / TAIL_OCTAVES / (near - power) ** 2
        if near > power
        else 0.0
        for power in (0, 2)
    ]
    return float(near + 1), float(last), np.array(errors)


def power_head(function: Function, edge: float) -> tuple[float, float]:
    """Return the average of a power law between 0 and an edge, and the doubtful variance."""
    (near, far), masses = _local_powers(function, edge, -1)
    if masses[0] == 0:
        return 0.0, 0.0
    if not near > DECAY_MARGIN:
        raise SymfptError(
            f"The spectrum is not integrable: towards f = 0 it grows like f**{near - 1:.3g}, so "
            "the variance is infinite. Cut it off with band=(low, high)."
        )
    mass = masses[0] / np.mean(2.0 ** (near * OCTAVE)) / near
    return mass / edge, mass * abs(near - far) * REACH / TAIL_OCTAVES / near


def refuse_tail(behaviour: str) -> NoReturn:
    raise SymfptError(
        f"The spectrum is not integrable: at high frequencies it {behaviour or 'is not finite'}, "
        "and a finite variance needs a decay faster than 1/f. Cut it off with band=(low, high)."
    )
