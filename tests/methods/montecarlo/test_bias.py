"""Each part of the grid's bias, where it alone decides whether the truth is covered."""

import numpy as np
import pytest
from scipy.special import log_ndtr, ndtr

from symfpt.methods.montecarlo.curves import GridCdf
from symfpt.methods.montecarlo.grid import make_grid
from symfpt.methods.montecarlo.passage import simulate_passage
from symfpt.methods.montecarlo.resolution import Survey, chord_deviation
from tests.methods.montecarlo import laws
from tests.methods.montecarlo.laws import problem
from tests.seeds import ERRORS, shifted


def covered_share(case, t, truth, steps, paths=2_000_000):
    """Return the stated bias over the true one, with the sampling error in its favour."""
    curves = simulate_passage(case, paths=paths, steps=steps, seed=shifted(0)).at(np.array(t))
    missed = abs(truth - curves.cdf) - ERRORS * curves.error
    assert (missed > 0).all()
    return abs(curves.grid_bias) / missed


def test_the_first_steps_of_a_rough_process():
    t = np.array([0.04, 0.08])
    truth = 1 - np.arcsin(np.exp(-t)) / np.pi
    share = covered_share(problem(laws.ORNSTEIN, 0, 0.16), t, truth, steps=16)
    assert (share > 1).all() and (share < 1.5).all()


def test_a_wall_that_sweeps_through_rough_paths():
    start, speed, t = 2.0, 6.0, np.array([0.3])
    reflected = 2 * start * speed + log_ndtr(-(start + speed * t) / t**0.5)
    truth = ndtr((speed * t - start) / t**0.5) + np.exp(reflected)
    case = problem(laws.BROWNIAN, lambda t: start - speed * t, 0.4)
    assert 1 < covered_share(case, t, truth, steps=32) < 1.6


def test_reading_a_curved_cdf_between_points():
    t = np.array([1.125, 1.625])
    times = np.linspace(0, 4, 17)
    read, bias = GridCdf(10**9, times, 10**9 * ndtr(-1 / times.clip(1e-9)), np.zeros(4))(t)
    assert bias == pytest.approx(ndtr(-1 / t) - read, rel=0.1)


@pytest.mark.parametrize(
    ("law", "expected"),
    [(laws.BROWNIAN, lambda h: (h / 4 / 2) ** 0.5), (laws.GAUSSIAN, lambda h: 3**0.5 * h**2 / 8)],
)
def test_the_deviation_from_the_chord(law, expected):
    steps = np.array([0.01, 0.04])
    found = chord_deviation(problem(law, 1, 5), np.full(2, 2.0), steps)
    assert found == pytest.approx(expected(steps), rel=0.01)


def test_a_grid_too_short_for_its_window_still_favours_the_start():
    released = laws.Law(lambda t, s: np.exp(s - t) - np.exp(-t - s))
    times = make_grid(Survey(problem(released, 1, 500)), None)
    assert np.interp(3, times[1:], np.diff(times)) < np.diff(times)[-1] / 3
