"""Rates in doubles, against the formulas' own, which run in as many digits as they need."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

from symfpt import Process, crossing_rates
from symfpt.processes.posing import walls_of
from symfpt.rates import plain

LAGS = np.geomspace(1e-7, 10, 17)


@pytest.mark.parametrize(
    ("make", "barrier", "side"),
    [
        (lambda: Process.from_spectrum("exp(-f**2/2)", "rad/s"), "1 + t/4", "upper"),
        (lambda: Process.from_spectrum("1/(1 + f**2)**3", "rad/s"), 1, "both"),
        (lambda: Process.from_equation("x'' + x = xi", start={"x": 1, "x'": 0}), 1, "both"),
    ],
)
def test_chords_keep_the_digits_of_n2_at_small_lags(make, barrier, side):
    process = make()
    definition = process._definition
    numeric = definition.description.law(definition.values)
    found = plain.pair_rate(numeric, walls_of(process, barrier, side), 2.0, 2 + LAGS, 1e-9)
    assert_allclose(found, crossing_rates(process, barrier, side=side).n2(2, 2 + LAGS), rtol=1e-8)
    increments = (law.increment_variance(2.0, 2 + LAGS) for law in (numeric, definition.law))
    assert_allclose(*increments, rtol=1e-10)


@pytest.mark.parametrize("covariance", ["exp(-tau**2/2)", "(1 + tau)*exp(-tau)"])
def test_without_chords_n2_is_continued_to_zero_lag(covariance):
    process, lags = Process(covariance), np.append(0, LAGS)
    walls = walls_of(process, 1, "upper")
    found = plain.pair_rate(process._definition.law, walls, 2.0, 2 + lags, 1e-9)
    assert_allclose(found, crossing_rates(process, 1).n2(2, 2 + lags), rtol=2e-5)


@pytest.mark.parametrize("end", [0.1, 3.0])
def test_the_continuation_stays_inside_a_barrier_that_ends(end):
    process, t = Process("(1 + tau)*exp(-tau)"), np.linspace(0, end, 9)
    walls = walls_of(process, CubicSpline(t, 1 + 0 * t), "upper")
    found = plain.pair_rate(process._definition.law, walls, t[[0, -1]], t[[0, -1]], 1e-9)
    assert_allclose(found, crossing_rates(process, 1).n2(0, 0), rtol=1e-4)
