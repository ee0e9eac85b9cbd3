"""A recording's bounds must hold in every width, and be no wider than tracked arithmetic's."""

import numpy as np
import pytest

from symfpt import Process
from symfpt.runtime.precise import MP, MP_LOCK, Precise
from symfpt.runtime.recording import NotRecordableError, Recording
from symfpt.runtime.vector import DOUBLE_DOUBLES, DOUBLES

PROCESSES = [
    Process("fbm_smoothed", H=0.8, delta=0.1),
    Process("oscillator", zeta=0.3).given(0.5),
    Process("excursion_set"),
    Process("sin(tau)/tau"),
    Process("Max(0, 1 - tau)**4*(4*tau + 1)"),
    Process("1/sqrt(1 + (log(1 + t) - log(1 + s))**2)"),
    Process("exp(-(2**t - 2**s)**2/100)"),
    Process("besselj(0, tau)"),
]


@pytest.mark.parametrize("process", PROCESSES, ids=repr)
def test_bounds_hold_and_are_not_wide(process):
    gaussian = process._definition.law.precise

    def formula(m, early, late):
        return gaussian.call("pair_moments", m, late, early, late - early)

    rng = np.random.default_rng(0)
    early = 10 ** rng.uniform(-2, 0.7, 12)
    late = early + 10 ** rng.uniform(-6, 0.5, early.size)
    recording = Recording(formula, 2, 2)
    with np.errstate(all="ignore"):
        values, errors = recording.bounded(DOUBLES, early, late)
        wide = recording.widened(DOUBLE_DOUBLES, *map(DOUBLE_DOUBLES.lift, (early, late)))
        tracked = formula(DOUBLES, DOUBLES.number(early), DOUBLES.number(late))
    for error, other in zip(errors, tracked, strict=True):
        assert np.all(error <= 4 * (other.error + DOUBLES.unit * other.size) + 1e-20)
    with MP_LOCK, Precise(256) as m:
        for i in range(early.size):
            exact = formula(m, m.number(early[i]), m.number(late[i]))
            for *parts, long, truth in zip(values, errors, wide, exact, strict=True):
                value, error, high, low = (
                    MP.mpf(np.broadcast_to(x, early.shape)[i])
                    for x in (*parts, long.high, long.low)
                )
                assert abs(value - truth.value) <= error + truth.error
                shrunk = error * recording.shrinkage(DOUBLE_DOUBLES)
                assert abs(high + low - truth.value) <= shrunk + truth.error


def test_a_formula_that_looks_at_its_values_is_not_recorded():
    with pytest.raises(NotRecordableError):
        Recording(lambda m, t: [t if t.approx > 1 else -t], 1, 1)
