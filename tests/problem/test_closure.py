import functools

import numpy as np
import pytest

from symfpt import Process, SymfptError
from symfpt.methods.approximations.survival import solve_hertz
from symfpt.methods.montecarlo.passage import simulate_passage
from symfpt.problem.closure import closing_time, solve_until_closed
from symfpt.processes.posing import pose
from tests.seeds import ERRORS, shifted


@pytest.mark.parametrize(
    ("barrier", "expected"),
    [
        ("max(1-t/2,0)", 2),
        ("2-t**2", 2**0.5),
        ("abs(t-0.625)", 0.625),
        ("exp(-t)", None),
        (1, None),
    ],
)
def test_closing_time(barrier, expected):
    found = closing_time(pose(Process("min(t,s)"), barrier, 3.0, "both"))
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("barrier", [0, (2, 1), ("t", "-t")])
def test_a_band_that_never_opens_is_refused(barrier):
    with pytest.raises(SymfptError, match="band is empty"):
        pose(Process("matern32"), barrier, 1.0, "both")


def test_simulated_paths_have_all_left_a_closed_band():
    method = functools.partial(simulate_passage, paths=20_000, seed=shifted(0))
    solution = solve_until_closed(method, pose(Process("min(t,s)"), "1-t/2", 50.0, "both"))
    curves = solution.at(np.array([1.0, 2.0, 50.0]))
    # Images of the source in two converging lines (Anderson, Ann. Math. Statist. 31, 165, 1960).
    x, k = np.linspace(-0.5, 0.5, 2001), np.arange(-6, 7)[:, None]
    density = ((-1.0) ** k * np.exp(k**2 - (x - 2 * k) ** 2 / 2)).sum(axis=0) / np.sqrt(2 * np.pi)
    exact = 1 - np.trapezoid(density, x)
    assert abs(curves.cdf[0] + curves.grid_bias[0] - exact) < ERRORS * curves.error[0]
    assert curves.cdf[1:].tolist() == [1, 1]
    assert not np.any([curves.sf[1:], curves.pdf[1:], curves.error[1:]])


def test_an_approximation_is_exact_after_the_band_closes():
    solution = solve_until_closed(solve_hertz, pose(Process("matern32"), "2-t", 3.0, "both"))
    before, after = solution.at(np.array([1.9, 2.5])).cdf
    assert before < 0.9
    assert after == 1
