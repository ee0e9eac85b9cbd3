"""The closed form for straight walls, against 60 digits and against the integral equation."""

import pickle

import numpy as np
import pytest

from symfpt import Process, first_passage
from symfpt.methods.markov import solve
from symfpt.methods.markov.images import ImageSeries
from symfpt.processes.posing import pose
from tests.methods.markov import closed_forms

USES_IMAGES = True


def solved(process, barrier, window):
    solution = solve.solve_markov(pose(process, barrier, window))
    assert isinstance(solution.at, ImageSeries)
    return solution


def assert_within_errors(curves, table):
    errors = curves.error, curves.error, curves.pdf_error
    for found, error, true in zip(curves[:3], errors, table, strict=False):
        assert np.all(abs(found - true) <= error + 4e-16 * true)
        assert found == pytest.approx(true, rel=1e-9, abs=1e-290)


@pytest.mark.parametrize(
    ("height", "slope", "window"),
    [(1, 0, 1e6), (1e-5, 0, 1e-8), (1, 3, 1e3), (2, -1, 10), (1, -1e3, 1e-3), (30, 1, 2)],
)
def test_one_wall(height, slope, window):
    t = window * np.geomspace(1e-4, 1, 25)
    curves = solved("brownian", f"{height} + {slope}*t", window).at(t)
    assert_within_errors(curves, closed_forms.line(height, slope, t))


@pytest.mark.parametrize(
    ("lower", "upper", "drift", "window"),
    [(-1, 1, 1, 300), (-1, 1, 0, 0.5), (-1e-3, 5, 1, 100), (-3, 1, -2, 20), (-0.7, 0.8, 7, 2)],
)
def test_a_band_and_its_sides(lower, upper, drift, window):
    solution = solved(Process("brownian", mean="v*t", v=drift), (lower, upper), window)
    t = window * np.geomspace(1e-4, 1, 20)
    whole, table = solution.at(t), closed_forms.band(lower, upper, drift, t)
    assert_within_errors(whole, table)
    below, above = (side(t) for side in solution.sides)
    assert np.all(abs(above.pdf - table[3]) <= above.pdf_error)
    assert below.cdf + above.cdf == pytest.approx(whole.cdf, rel=1e-11, abs=1e-290)


@pytest.mark.parametrize(
    ("process", "barrier", "side"),
    [
        (Process("brownian", sigma=3, mean="1 - 2*t"), ("t - 1", "5 + t"), "upper"),
        (Process("brownian", sigma=0.5, mean="t/3").given(x0=0.2), -0.1, "lower"),
        (Process("t + s - tau"), 2, "both"),
    ],
)
def test_it_agrees_with_the_integral_equation(process, barrier, side, monkeypatch):
    problem, t = pose(process, barrier, 9, side), np.linspace(0, 9, 19)
    closed = pickle.loads(pickle.dumps(solve.solve_markov(problem)))
    assert isinstance(closed.at, ImageSeries)
    monkeypatch.setattr(solve, "image_series", lambda problem, tolerance: None)
    general = solve.solve_markov(problem)
    for ours, theirs in zip((closed.at, *closed.sides), (general.at, *general.sides), strict=True):
        assert np.array(ours(t)[:3]) == pytest.approx(np.array(theirs(t)[:3]), rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("process", "barrier"),
    [
        ("brownian", "1 + t**2"),
        ("brownian", "1 + abs(t - 1)"),
        ("brownian", ("t/9 - 1", "1 - t/9")),
        ("brownian", "1 - 30*t"),  # The survival cancels.
        ("1 + min(t, s)", 1),
        ("min(t, s)**2", 1),
        (Process("brownian", mean="1/(1 + t)"), 2),
    ],
)
def test_what_is_left_to_the_integral_equation(process, barrier):
    assert solve.solve_markov(pose(process, barrier, 3)).settings["steps"] > 0


def test_a_gauss_rule_between_the_knots_integrates_the_density():
    x, weights = np.polynomial.legendre.leggauss(8)
    for barrier, window in [((-1, 2), 200), ("50 - 40*t", 1.3), ("3 + 5*t", 50), (30, 2)]:
        solution = solved("brownian", barrier, window)
        half = np.diff(solution.knots)[:, None] / 2
        pdf = solution.at((solution.knots[:-1, None] + half * (1 + x)).ravel()).pdf
        total = solution.at(np.array([window])).cdf[0]
        assert pdf @ (half * weights).ravel() == pytest.approx(total, rel=1e-8, abs=0)


def test_the_first_instants():
    result = first_passage("brownian", (-1, 1), [0, 5e-324, 1e-200, 1])
    assert not np.any([result.cdf[:3], result.pdf[:3]])
    assert result.error.max() < 1e-13
