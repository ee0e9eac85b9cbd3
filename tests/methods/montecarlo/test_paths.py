import numpy as np
import pytest
from scipy import stats
from threadpoolctl import threadpool_limits

from symfpt.errors import SymfptError
from symfpt.methods.montecarlo.paths import sample_zero_mean
from tests.methods.montecarlo import laws
from tests.seeds import FALSE_ALARM, SIGMAS, shifted


@pytest.mark.parametrize("law", [laws.fbm(0.3), laws.GAUSSIAN, laws.ACCELERATION])
def test_paths_have_the_covariance_in_any_order_of_times(law):
    times = np.random.default_rng(1).uniform(0.1, 20, 150)
    paths = sample_zero_mean(law, times, 20_000, seed=shifted(0))
    exact = law.covariance(times[:, None], times)
    sd = np.sqrt(np.diag(exact))
    standard_error = np.sqrt((np.outer(sd, sd) ** 2 + exact**2) / len(paths))
    misses = (paths.T @ paths / len(paths) - exact) / standard_error
    assert np.abs(misses).max() < stats.norm.isf(FALSE_ALARM / misses.size)


def test_whitened_paths_are_independent_normals():
    law, times = laws.fbm(0.8), np.linspace(0.1, 30, 300)
    factor = np.linalg.cholesky(law.covariance(times[:, None], times))
    white = np.linalg.solve(factor, sample_zero_mean(law, times, 3000, seed=shifted(0)).T)
    assert stats.kstest(white.ravel(), "norm").pvalue > FALSE_ALARM
    misses = (white @ white.T / 3000 - np.eye(300)) * np.sqrt(3000 / (1 + np.eye(300)))
    assert np.abs(misses).max() < stats.norm.isf(FALSE_ALARM / misses.size)


def test_smooth_paths_carry_no_jitter():
    paths = sample_zero_mean(laws.SINUSOID, np.linspace(0, 10, 1001), 20, seed=shifted(0))
    residual = paths[:, 2:] + paths[:, :-2] - 2 * np.cos(0.01) * paths[:, 1:-1]
    assert np.abs(residual).max() < 1e-10
    paths = sample_zero_mean(laws.GAUSSIAN, np.linspace(0, 10, 10_001), 500, seed=shifted(0))
    squares = ((np.diff(paths, 2) / 1e-6) ** 2).mean(axis=1)
    assert abs(squares.mean() - 3) < SIGMAS * stats.sem(squares) < 0.4


def test_repeated_and_pinned_times():
    paths = sample_zero_mean(laws.BROWNIAN, [2, 0, 1, 2], 10, seed=shifted(0))
    assert paths.dtype == np.float64
    assert (paths[:, 1] == 0).all() and (paths[:, 0] == paths[:, 3]).all() and paths[:, 2].all()
    assert not sample_zero_mean(laws.BROWNIAN, [0], 3, seed=shifted(0)).any()
    assert sample_zero_mean(laws.BROWNIAN, [], 3, seed=shifted(0)).shape == (3, 0)


def test_a_seed_fixes_the_paths_whatever_the_threads():
    times = np.linspace(0, 1, 100)
    with threadpool_limits(1):
        alone = sample_zero_mean(laws.BROWNIAN, times, 3000, seed=shifted(5))
    assert np.array_equal(alone, sample_zero_mean(laws.BROWNIAN, times, 3000, seed=shifted(5)))
    assert len(np.unique(alone[:, -1])) == 3000


@pytest.mark.parametrize(
    ("times", "size", "message"),
    [
        ([-1.0], 1, "not negative"),
        ([[1.0]], 1, "1-d"),
        ([1.0], 2.5, "whole number"),
        ([1.0, 2.0], 10**10, "memory"),
        (np.geomspace(1, 2, 20_000), 1, "too large"),
    ],
)
def test_bad_requests_are_refused(times, size, message):
    with pytest.raises(SymfptError, match=message):
        sample_zero_mean(laws.BROWNIAN, times, size, seed=shifted(0))
