"""What the converged method promises whatever the process."""

import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

import symfpt
from symfpt.errors import SymfptWarning
from symfpt.methods.converged import window as window_module
from symfpt.methods.converged.solve import sample
from symfpt.processes.posing import pose
from tests.seeds import ERRORS, shifted

SMOOTH = symfpt.Process("exp(-tau**2/2)")
TIMES = np.linspace(0, 5, 11)


def curves(seed=3, **options):
    return np.array(
        sample(pose(SMOOTH, "1 + t/10", 5), seed=shifted(seed), **options).at(TIMES)[:4]
    )


def test_a_seed_fixes_the_result_whatever_runs_it():
    expected = curves()
    with threadpool_limits(1):
        np.testing.assert_array_equal(curves(), expected)
    with ThreadPoolExecutor(3) as threads:
        np.testing.assert_array_equal(curves(executor=threads), expected)
    with ProcessPoolExecutor(1, get_context("spawn")) as processes:
        np.testing.assert_array_equal(curves(executor=processes), expected)
    assert not np.array_equal(curves(seed=4), expected)


def test_an_interrupt_comes_through():
    class Interrupted:
        def submit(self, task):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        curves(executor=Interrupted())


def test_a_solution_can_be_pickled_and_read_in_any_order():
    solution = sample(pose(SMOOTH, 3, 1000), seed=shifted(0))
    t = np.array([1000, 0, 3.3, 500])
    copy = pickle.loads(pickle.dumps(solution))
    np.testing.assert_array_equal(copy.at(t[::-1]).cdf[::-1], solution.at(t).cdf)
    assert (solution.knots[0], solution.knots[-1]) == (0, 1000)


@pytest.mark.parametrize(("barrier", "window"), [("1 + abs(t - 3)", 6), ("3", 1000)])
def test_the_density_integrates_to_the_cdf(barrier, window):
    t = np.linspace(0, window, 40001)
    at = sample(pose(SMOOTH, barrier, window), seed=shifted(0), rtol=5e-3).at(t)
    assert np.trapezoid(at.pdf, t) == pytest.approx(at.cdf[-1] - at.cdf[0], rel=1e-4)


@pytest.mark.parametrize("formula", ["v*exp(-(tau/ell)**2/2)", "v*Min(t, s)/ell"])
@pytest.mark.parametrize(("ell", "v"), [(1e-9, 1e-20), (1e9, 1e20)])
def test_units_do_not_matter(formula, ell, v):
    def run(ell, v):
        process = symfpt.Process(formula, ell=ell, v=v)
        return sample(pose(process, v**0.5, 5 * ell), seed=shifted(0), rtol=0.02).at(TIMES * ell)

    plain, scaled = run(1, 1), run(ell, v)
    assert (np.abs(scaled.cdf - plain.cdf) <= ERRORS * (plain.error + scaled.error)).all()
    allowed = ERRORS * (plain.pdf_error + scaled.pdf_error * ell)
    assert (np.abs(scaled.pdf * ell - plain.pdf) <= allowed)[1:].all()


def test_a_tighter_tolerance_is_met():
    result = symfpt.first_passage(SMOOTH, 1, [2], rtol=5e-5, rng=0)
    assert result.error[0] <= 5e-5 * result.cdf[0]
    assert abs(result.cdf[0] - 0.343257) <= ERRORS * result.error[0] + 3e-5


@pytest.mark.parametrize(
    ("process", "rtol"),
    [(SMOOTH, 1e-3), (symfpt.Process("fbm", H=0.8), 1e-2), (symfpt.Process("fbm", H=0.2), 1e-2)],
)
def test_default_tolerances(process, rtol):
    assert sample(pose(process, 0.01, 1), seed=shifted(0)).settings["rtol"] == rtol


@pytest.mark.parametrize("rtol", [0, -1e-3, 1, 1e-9, np.nan, np.inf, "1e-3", True, [1e-3]])
def test_bad_tolerances_are_refused(rtol):
    with pytest.raises(symfpt.SymfptError, match="rtol is"):
        curves(rtol=rtol)


def test_the_work_limit_gives_a_flagged_result_that_is_still_right(monkeypatch):
    monkeypatch.setattr(window_module, "WORK_LIMIT", 5e6)
    with pytest.warns(SymfptWarning, match="work limit"):
        result = symfpt.first_passage(SMOOTH, 1, [10], rtol=5e-5, rng=0)
    assert not result.converged
    assert abs(result.cdf[0] - 0.764591) <= ERRORS * result.error[0] + 2e-4


def test_the_density_is_continuous_in_a_parameter():
    def density(ell):
        process = symfpt.Process("matern32", ell=ell).given(x0=0)
        return symfpt.first_passage(process, 1, TIMES[2:], rng=0)

    first, second = density(1.0), density(1.00001)
    assert np.median(abs(second.pdf - first.pdf) / first.pdf_error) < 0.02


@pytest.mark.parametrize(
    ("formula", "barrier", "window", "cdf"),
    [
        ("exp(-tau**2/2)", 40, 10, 0),
        ("exp(-tau**2/2)", -40, 10, 1),
        ("exp(-tau**2/2)", 1, 0, ndtr(-1)),
        ("exp(-tau**2/2)", "1 + t", 1e-12, ndtr(-1)),
        ("random_acceleration", 1, 1e-3, 0),
        ("Min(t, s)", -1, 1, 1),
    ],
)
def test_windows_in_which_nothing_happens(formula, barrier, window, cdf):
    result = symfpt.first_passage(symfpt.Process(formula), barrier, [0, window], "sampled", rng=0)
    assert result.converged
    np.testing.assert_allclose(result.cdf, cdf, rtol=1e-9)
    assert np.isfinite(result.pdf).all()


def test_a_certain_passage_is_refused():
    with pytest.raises(symfpt.SymfptError, match=r"t = 0\.523598.* certain"):
        symfpt.first_passage(symfpt.Process("1e-30*cos(tau)", mean="2*sin(t)"), 1, [3])


def test_a_brief_early_approach_is_found_in_a_long_window():
    process = symfpt.Process("1e-4*exp(-tau**2/2)", mean="exp(-50*(t - 1)**2)")
    result = symfpt.first_passage(process, 1, [0.5, 2, 1e4], rng=0)
    np.testing.assert_allclose(result.cdf, [0, 0.5, 0.5], atol=1e-3)
