"""The Markov solver against tabulated answers and closed forms."""

import numpy as np
import pytest

from symfpt import Process
from symfpt.methods.markov.solve import solve_markov
from symfpt.processes.posing import pose
from tests.methods.markov import closed_forms
from tests.truths import cases

# Case 38 has 64 periods and takes a second; 37 is like it. Case 79 jumps, and 88 changes its sign.
MARKOV = [
    *range(1, 38),
    *range(39, 59),
    *range(65, 79),
    *range(80, 88),
    *(89, 103, 107),
    *range(114, 121),
    *(128, 131, 132, 137),
    *range(140, 148),
]
# Exact values below this are at the edge of what doubles hold.
SMALLEST = 1e-290


@pytest.mark.parametrize("number", MARKOV)
def test_tabulated_answers(number):
    case = cases()[number]
    solution = solve_markov(case.problem())
    assert solution.converged
    assert case.excess(solution).max() <= 1
    value, error = case.measure(solution)
    assert np.all(error <= 1e-6 * value)


def check(problem, exact, smallest=SMALLEST):
    """Compare from the first passages to the last, at times that the solver did not choose."""
    solution = solve_markov(problem)
    t = 0.9987 * np.quantile(solution.knots[1:], np.linspace(0, 1, 15))
    t = t[solution.at(t).sf > smallest]
    curves, table = solution.at(t), exact(t)
    errors = curves.error, curves.error, curves.pdf_error
    for found, error, true in zip(curves[:3], errors, table, strict=False):
        assert np.all(abs(found - true) <= error + 1e-15 * true + SMALLEST)
        assert found == pytest.approx(true, rel=1e-6, abs=SMALLEST)
    return solution, t, table


@pytest.mark.parametrize(
    ("height", "slope", "window"),
    [
        (1, 0, 1e12),
        (1e-5, 0, 1e-8),
        (1e-9, 0, 1),
        (1, 3, 1e4),
        (1e-3, 1e3, 1e9),
        (1, -30, 3),
        (1, -1e4, 1),
        (1e-4, -1, 2000),
    ],
)
def test_straight_barriers(height, slope, window):
    problem = pose("brownian", f"{height} + {slope}*t", window)
    check(problem, lambda t: closed_forms.line(height, slope, t))


def test_the_barrier_of_daniels():
    check(pose("brownian", closed_forms.DANIELS, 1e6), closed_forms.daniels)


@pytest.mark.parametrize(
    ("lower", "upper", "drift", "window"),
    [(-1, 1, 1, 2), (-1, 1, 0, 1e3), (-1e-3, 5, 1, 100), (-3, 1, -10, 20)],
)
def test_bands_and_their_sides(lower, upper, drift, window):
    problem = pose(Process("brownian", mean="v*t", v=drift), (lower, upper), window)
    solution, t, table = check(problem, lambda t: closed_forms.band(lower, upper, drift, t))
    below, above = (side(t) for side in solution.sides)
    assert np.all(abs(above.pdf - table[3]) <= above.pdf_error + SMALLEST)
    assert below.cdf + above.cdf == pytest.approx(solution.at(t).cdf, rel=1e-14, abs=0)


@pytest.mark.parametrize(("height", "slope", "window"), [(1, -0.5, 2), (0.1, 0.01, 1e4)])
def test_bands_that_close_or_open(height, slope, window):
    problem = pose("brownian", f"{height} + {slope}*t", window, "both")
    solution, *_ = check(problem, lambda t: closed_forms.wedge(height, slope, t), 1e-30)
    assert solution.at(np.array([window])).sf == 0


@pytest.mark.parametrize("window", [1e-8, 1e12])
def test_a_random_start(window):
    solution, *_ = check(pose("exp(-tau)", 0, window), closed_forms.stationary_to_mean)
    first = solution.at(np.zeros(1))
    assert (first.cdf, first.sf, first.pdf) == (0.5, 0.5, np.inf)


@pytest.mark.parametrize("height", [0.002, 0.5, 6])
def test_a_pinned_end(height):
    end = solve_markov(pose("brownian_bridge", height, 1), relative_to="sf").at(np.ones(1))
    assert end.cdf == pytest.approx(np.exp(-2 * height**2), rel=1e-6, abs=0)
    assert end.sf == pytest.approx(-np.expm1(-2 * height**2), rel=1e-6, abs=0)


def test_a_moment_of_danger_before_a_pinned_end_or_after_a_late_start():
    end = solve_markov(pose("brownian_bridge", "1e-4 + 1e4*(1 - t)", 1)).at(np.ones(1))
    assert end.cdf == pytest.approx(np.exp(-2e-4 * (1e4 + 1e-4)), rel=1e-6)
    late = solve_markov(pose("max(min(t,s) - 1, 0)", "1e-3 + 1e3*max(t - 1, 0)", 1e6))
    assert late.at(np.array([1e6])).cdf == pytest.approx(np.exp(-2), rel=1e-6)


def final_hazard(level, guess):
    """For exp(-tau) it is the first zero, in its order, of a parabolic cylinder function."""
    mp = closed_forms.MP
    return float(mp.findroot(lambda order: mp.pcfd(order, -level), guess, verify=False))


def test_a_barrier_too_high_for_any_simulation():
    rate = final_hazard(10, 10 * closed_forms.MP.npdf(10))
    t = np.array([0.5, 50]) / rate
    curves = solve_markov(pose("exp(-tau)", 10, t[-1])).at(t)
    assert curves.sf == pytest.approx(np.exp(-rate * t), rel=1e-6, abs=0)


@pytest.mark.parametrize(("level", "t"), [(-1.5, 100), (-3, 80), (-6, 30), (-12, 10)])
def test_a_barrier_beyond_the_mean(level, t):
    curves = solve_markov(pose("exp(-tau)", level, t)).at(np.array([t]))
    hazard = (curves.pdf / curves.sf)[0]
    assert hazard == pytest.approx(final_hazard(level, (hazard, hazard + 1e-3)), rel=1e-9)


def test_published_values():
    sides = solve_markov(pose(Process("brownian", mean="t"), (-1, 1), 2)).sides
    shares = [side(np.array([2.0])).cdf[0] for side in sides]
    assert shares == pytest.approx([0.11400358, 0.84237887], abs=1e-8)
    kolmogorov = solve_markov(pose("brownian_bridge", 1.3580986, 1, "both"))
    assert kolmogorov.at(np.ones(1)).cdf == pytest.approx(0.05, abs=2e-8)


def test_the_density_at_the_very_end_of_a_window_of_many_scales():
    found = solve_markov(pose("brownian", 1e-9, 1)).at(np.ones(1))
    assert found.pdf == pytest.approx(closed_forms.line(1e-9, 0, [1])[2], rel=1e-6, abs=0)
