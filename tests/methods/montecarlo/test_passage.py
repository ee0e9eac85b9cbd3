import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from symfpt import Process, first_passage
from symfpt.errors import SymfptError
from symfpt.methods.montecarlo.curves import half_width
from symfpt.methods.montecarlo.passage import simulate_passage
from symfpt.methods.table import solve
from symfpt.problem.problem import Problem
from symfpt.processes.posing import pose
from tests.methods.montecarlo import laws
from tests.methods.montecarlo.laws import problem
from tests.seeds import ERRORS, FALSE_ALARM, shifted
from tests.truths import cases


def simulate(case, t, paths=30_000, steps=None, seed=0):
    solution = simulate_passage(case, paths=paths, steps=steps, seed=shifted(seed))
    assert solution.notes == ()
    return solution.at(np.array(t, float))


def assert_covers(curves, truth):
    assert (np.abs(curves.cdf - truth) <= ERRORS * curves.error + np.abs(curves.grid_bias)).all()


@pytest.mark.parametrize(("hurst", "signs"), [(0.2, (-1,)), (0.8, (1, -1))])
def test_skipping_normals_agrees_with_the_plain_factor(hurst, signs):
    law, times = laws.fbm(hurst), np.linspace(0, 10, 257)[1:]
    factor = np.linalg.cholesky(law.covariance(times[:, None], times))
    paths = factor @ np.random.default_rng(0).standard_normal((256, 30_000))
    outside = np.any([sign * paths >= 2 for sign in signs], axis=0)
    plain = np.logical_or.accumulate(outside).mean(axis=1)
    case = problem(law, 2, 10, signs)
    curves = simulate_passage(case, paths=100_000, steps=256, seed=shifted(0)).at(times)
    two_sample_limit = stats.kstwobign.isf(FALSE_ALARM) * np.sqrt(1 / 30_000 + 1 / 100_000)
    assert np.abs(curves.cdf - plain).max() < two_sample_limit


@pytest.mark.parametrize(
    ("case", "truth"),
    [
        (problem(laws.BROWNIAN, 1, 10), lambda t: 2 * ndtr(-1 / np.sqrt(t))),
        (problem(laws.ORNSTEIN, 0, 3), lambda t: 1 - np.arcsin(np.exp(-t)) / np.pi),
        (
            problem(laws.BROWNIAN, lambda t: 1 + t / 2, 5),
            lambda t: ndtr(-(1 + t / 2) / t**0.5) + np.exp(-1) * ndtr((t / 2 - 1) / t**0.5),
        ),
    ],
)
def test_the_bias_of_rough_paths_is_estimated(case, truth):
    t = np.array([0.7, 1.0, 2.0])
    curves = simulate(case, t, paths=150_000, steps=256)
    missed = truth(t) - curves.cdf
    assert (missed > ERRORS * curves.error).all()
    assert (curves.grid_bias > missed - ERRORS * curves.error).all()
    # The cautions add up to 1.7 here, and the estimate must be no wider than that.
    assert (curves.grid_bias < 1.7 * missed + ERRORS * curves.error).all()


def test_the_bias_of_smooth_paths_goes_as_the_step_squared():
    truth, end = 0.764591, [10]
    coarse = simulate(problem(laws.GAUSSIAN, 1, 10), end, paths=1_000_000, steps=20)
    fine = simulate(problem(laws.GAUSSIAN, 1, 10), end, paths=300_000, steps=80)
    missed = truth - coarse.cdf
    assert missed - ERRORS * coarse.error < coarse.grid_bias < 1.3 * missed + ERRORS * coarse.error
    assert 10 < coarse.grid_bias[0] / fine.grid_bias[0] < 25


def test_times_between_grid_points_have_no_bias_of_the_order_of_a_step():
    t = np.array([0.0, 0.05, 0.55, 1.07, 2.0])
    curves = simulate(problem(laws.SINUSOID, 1, 2), t, paths=1_000_000, steps=20)
    rate = np.exp(-0.5) / (2 * np.pi)
    assert_covers(curves, ndtr(-1) + rate * t)
    assert curves.error.max() + np.abs(curves.grid_bias).max() < 0.02 * rate
    assert (abs(curves.pdf - rate) < ERRORS * curves.pdf_error).all()
    assert curves.pdf_error.max() < 0.15 * rate
    assert curves.cdf + curves.sf == pytest.approx(1)


def test_a_logarithmic_grid_reaches_the_tail():
    t = np.array([10, 1e4, 1e7])
    grid = np.geomspace(0.01, 1e8, 700)
    curves = simulate(problem(laws.BROWNIAN, 1, 1e8), t, paths=80_000, steps=grid)
    assert_covers(curves, 2 * ndtr(-1 / np.sqrt(t)))
    rng, walks, left = np.random.default_rng(0), np.zeros(80_000), []
    for step in np.diff(grid, prepend=0):
        walks += np.sqrt(step) * rng.standard_normal(len(walks))
        walks = walks[walks < 1]
        left.append(len(walks) / 80_000)
    assert (np.abs(curves.sf - np.interp(t, grid, left)) < np.sqrt(2) * ERRORS * curves.error).all()


def test_a_long_memory_on_a_long_grid_matches_slepians_closed_form():
    # This kink at a lag of 4,096 steps defeats the recursion, so the paths come from an FFT.
    case = problem(laws.stationary(lambda u: np.maximum(1 - u, 0)), 1, 2)
    below, density = ndtr(1), stats.norm.pdf(1)
    truth = 1 - below**2 + density * (below + density)
    assert_covers(simulate(case, [1], paths=3000, steps=8192), truth)


@pytest.mark.parametrize(
    ("case", "density", "widest"),
    [
        (
            problem(laws.Law(lambda t, s: t * s), 1, 100),
            lambda t: stats.norm.pdf(1 / t) / t**2,
            1.0,
        ),
        (problem(laws.BROWNIAN, 1, 9), lambda t: stats.norm.pdf(t**-0.5) / t**1.5, 0.35),
        (
            Problem(laws.ORNSTEIN, (laws.Wall(0),), 4.0, 0.5, 0.5),
            lambda t: 1 / (np.pi * np.sqrt(np.expm1(2 * t))),
            0.35,
        ),
    ],
)
def test_the_density_has_an_error_that_covers_it_and_is_not_much_wider(case, density, widest):
    t = case.window * np.geomspace(1e-4, 1, 300)
    curves, exact = simulate(case, t, paths=50_000), density(t)
    miss = abs(curves.pdf - exact)
    assert (miss <= ERRORS * curves.pdf_error).all()
    late = t > case.window / 50
    assert np.median(curves.pdf_error[late] / exact[late]) < widest


def test_the_density_error_covers_the_bias_of_a_coarse_grid():
    t = np.linspace(0.15, 0.5, 8)
    curves = simulate(problem(laws.BROWNIAN, 1, 0.5), t, paths=1_000_000, steps=32)
    miss = stats.norm.pdf(t**-0.5) / t**1.5 - curves.pdf
    assert (miss > 0.02).any()
    assert (abs(miss) < curves.pdf_error).all()


def test_each_side_of_a_band_takes_its_share():
    # Brownian motion leaves (-1, 2) at the top one time in three.
    case = Problem(laws.BROWNIAN, (laws.Wall(1, -1), laws.Wall(2)), 40.0, 1.0, 0.0)
    solution, t = simulate_passage(case, paths=30_000, seed=shifted(0)), np.array([1.0, 40.0])
    whole, lower, upper = (at(t) for at in (solution.at, *solution.sides))
    assert abs(upper.cdf[1] - 1 / 3) < ERRORS * upper.error[1] + abs(upper.grid_bias[1]) < 0.04
    assert lower.cdf + upper.cdf == pytest.approx(whole.cdf)
    assert lower.pdf + upper.pdf == pytest.approx(whole.pdf)
    assert lower.sf.tolist() == whole.sf.tolist()


def test_a_walk_that_is_watched_at_given_times_follows_sparre_andersen():
    looks = np.arange(1.0, 21.0)
    case = Problem(laws.BROWNIAN, (laws.Wall(0),), 20.5, 1.0, 0.0, looks=looks)
    curves = simulate(case, [0.5, *looks, 20.5])
    exact = stats.binom.pmf(looks, 2 * looks, 0.5)
    assert (abs(curves.sf - [1, *exact, exact[-1]]) <= ERRORS * curves.error).all()
    assert not curves.grid_bias.any()
    with pytest.raises(SymfptError, match="steps has no effect"):
        simulate_passage(case, steps=10, seed=shifted(0))


def test_a_look_at_a_fixed_start_counts():
    case = Problem(laws.BROWNIAN, (laws.Wall(-1),), 1.0, 1.0, 0.0, looks=np.array([0.0, 1.0]))
    assert simulate(case, [0], paths=10).cdf == 1


def test_a_grid_that_misses_a_peak_is_caught_by_the_largest_marginal():
    case = cases()[126].problem()
    solution = simulate_passage(case, paths=30_000, steps=999, seed=shifted(0))
    curves = solution.at(np.array([37.0, 100.0]))
    assert curves.grid_bias[0] < 1e-4
    assert curves.cdf[1] + curves.grid_bias[1] == pytest.approx(ndtr(-3), rel=0.01)
    assert "37" in solution.notes[0].finding


def test_a_narrow_peak_of_the_variance_gets_its_own_steps():
    peak = "(1+exp(-((t-37.3)/0.002)**2))*(1+exp(-((s-37.3)/0.002)**2))*exp(-tau**2/2)"
    assert_covers(simulate(pose(Process(peak), 4.5, 50.0), [50]), ndtr(-2.25) + 3e-4)


# Barriers that near a pinned end, a steep ramp, a brief rise of the mean, a jump of the variance.
@pytest.mark.parametrize("number", [45, 46, 56, 84, 86, 89, 115])
def test_hard_problems_lie_within_the_errors_with_no_warning(number):
    case = cases()[number]
    solution = solve(case.problem(), "montecarlo", {"paths": 20_000}, shifted(0))
    curves = solution.at(case.t)
    allowed = ERRORS * curves.error + abs(curves.grid_bias) + case.tolerance
    assert (abs(curves.cdf - case.value) <= allowed).all()
    assert abs(curves.grid_bias).max() < 0.06
    assert solution.notes == ()


def test_the_chosen_grid_follows_the_problem():
    def settings(case):
        solution = simulate_passage(case, paths=100, seed=shifted(0))
        assert solution.notes == ()
        return solution.settings["steps"], solution.settings["spacing"]

    assert settings(problem(laws.GAUSSIAN, 1, 10)) == (1024, "equal")
    assert settings(problem(laws.GAUSSIAN, 3, 800)) == (8192, "equal")
    assert settings(problem(laws.fbm(0.8), 1, 1e6)) == (1024, "graded")
    assert settings(problem(laws.GAUSSIAN, lambda t: 2 + np.sin(50 * t), 10))[0] > 1024


@pytest.mark.parametrize("window", [0.37, 1.0])
def test_the_chosen_grid_follows_a_jump_of_the_barrier(window):
    level = laws.Law(lambda t, s: np.ones_like(t))
    wall = laws.Wall(lambda t: np.where(t < 0.37, 2.0, 0.0))
    case = Problem(level, (wall,), window, ndtr(2), ndtr(-2), kinks=(0.37,) * (window > 0.37))
    curves = simulate(case, [0.36999, 0.37, window])
    assert_covers(curves, [ndtr(-2), 0.5, 0.5])
    assert not curves.pdf.any() and np.abs(curves.grid_bias).max() < 1e-6
    assert "jumps" in simulate_passage(case, paths=100, steps=64, seed=shifted(0)).notes[0].finding


def test_a_start_on_a_receding_wall_is_inside():
    assert_covers(
        simulate(problem(laws.ACCELERATION, lambda t: t, 10), [0, 1, 10]), [0, 0.043344, 0.360531]
    )
    outside = Problem(laws.BROWNIAN, (laws.Wall(0.0),), 1.0, 0.0, 1.0)
    assert simulate(outside, [0, 1], paths=100, steps=64).cdf.tolist() == [1, 1]


@pytest.mark.parametrize(("time", "size"), [(1e-9, 1e-10), (1e9, 1e30)])
def test_units_do_not_matter(time, size):
    scaled = laws.increments(lambda lag: size**2 * (lag / time) ** 1.6)
    t = np.array([3, 20, 100])
    usual = simulate(problem(laws.fbm(0.8), 1, 100), t, paths=20_000)
    other = simulate(problem(scaled, size, 100 * time), t * time, paths=20_000)
    assert (np.abs(other.cdf - usual.cdf) < np.sqrt(2) * ERRORS * usual.error).all()
    assert (abs(other.pdf * time - usual.pdf) < np.sqrt(2) * ERRORS * usual.pdf_error).all()
    # At the window's end so few paths pass that the density is no larger than its noise.
    assert (other.pdf_error * time < usual.pdf)[:-1].all()


def test_the_error_is_honest_with_few_hits():
    curves = simulate(problem(laws.GAUSSIAN, 6, 10), [10], paths=10_000)
    assert curves.cdf == 0 and curves.pdf == 0 and 4.6e-4 < curves.error[0] < 1e-3
    hits = np.arange(1001)
    for truth in np.geomspace(1e-5, 0.5, 200):
        covered = np.abs(hits / 1000 - truth) <= half_width(hits / 1000, 1000)
        assert stats.binom.pmf(hits[covered], 1000, truth).sum() > 0.988


@pytest.mark.parametrize(
    ("case", "steps", "reason"),
    [
        (problem(laws.GAUSSIAN, 1, 1), 1, "at least 16 steps"),
        (problem(laws.GAUSSIAN, 3, 1000), 100, "stray"),
        (problem(laws.SINUSOID, 1, 128 * np.pi), 32, "stray"),
        (problem(laws.fbm(0.95), 1, 1e4), 64, "of the passages"),
        (problem(laws.GAUSSIAN, lambda t: 8 - 8 * np.exp(-1e4 * (t - 3.08) ** 2), 8), 32, "dips"),
    ],
)
def test_a_coarse_grid_gets_a_note(case, steps, reason):
    (note,) = simulate_passage(case, paths=2000, steps=steps, seed=shifted(0)).notes
    assert reason in note.finding


@pytest.mark.parametrize(
    ("law", "options", "message"),
    [
        (laws.GAUSSIAN, {"steps": 10**12}, "131,072"),
        (laws.ACCELERATION, {"steps": 20_000}, "16,384"),
        (laws.GAUSSIAN, {"steps": 0}, "whole number"),
        (laws.GAUSSIAN, {"steps": "many"}, "whole number"),
        (laws.GAUSSIAN, {"steps": [0, 2, 1]}, "increasing"),
        (laws.GAUSSIAN, {"steps": [0, 0.5]}, "Extend"),
        (laws.GAUSSIAN, {"paths": 0}, "whole number"),
        (laws.GAUSSIAN, {"paths": 1e15}, "limit"),
        (laws.GAUSSIAN, {"executor": 4}, "Executor"),
    ],
)
def test_bad_options_are_refused(law, options, message):
    with pytest.raises(SymfptError, match=message):
        simulate_passage(problem(law, 1, 1), seed=shifted(0), **options)


def test_a_barrier_that_is_not_a_number_is_refused():
    with pytest.raises(SymfptError, match="not real"):
        first_passage("exp(-tau**2/2)", "sqrt(1 - t)", 2, "montecarlo")


def test_memory_does_not_grow_with_the_paths():
    def peak(paths):
        tracemalloc.start()
        solution = simulate_passage(
            problem(laws.SINUSOID, 1, 1), paths=paths, steps=32, seed=shifted(0)
        )
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert len(pickle.dumps(solution)) < 10_000
        return most

    assert peak(1_000_000) < 2 * peak(100_000)
