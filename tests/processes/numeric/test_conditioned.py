import pickle

import numpy as np
import pytest
from scipy.stats import norm

import symfpt
from symfpt import Process, SymfptError, SymfptWarning, first_passage
from symfpt.processes.posing import pose
from symfpt.processes.process import definition_of
from tests.seeds import ERRORS, SIGMAS


def signal(t):
    return np.sin(t) + 0.3 * np.cos(2.7 * t)


def test_the_reference_posterior():
    t = np.arange(30) / 3
    process = Process("exp(-tau**2/2)").observed(t, signal(t), noise=0.1)
    found = first_passage(process, 1, t[-1] + 3, t0=t[-1], rtol=0.005, rng=0)
    # From 4e6 posterior draws on 241 points.
    assert abs(found.cdf - 0.2073) < ERRORS * np.hypot(found.error, 0.0006)


@pytest.mark.parametrize(
    ("model", "count", "start"),
    [
        ("squared_exponential", 1000, 0),
        ("matern32", 1000, 10),
        ("matern32", 1000, 0),
        ("matern52", 20, 0),
        ("ornstein_uhlenbeck", 20, 0),
    ],
)
def test_a_posterior_is_that_of_the_textbook_formula(model, count, start):
    rng = np.random.default_rng(0)
    read, noise = rng.uniform(0, 10, count), rng.uniform(0.05, 0.2, count)
    prior = definition_of(Process(model)).law
    process = Process(model, mean="t/9").observed(read, signal(read), noise)
    problem = pickle.loads(pickle.dumps(pose(process, 2, 13, t0=start)))
    t = np.linspace(start, 13, 23)
    cross = prior.covariance(read[:, None], t)
    weights = np.linalg.solve(prior.covariance(read[:, None], read) + np.diag(noise**2), cross)
    exact = prior.covariance(t[:, None], t) - cross.T @ weights
    for _ in range(2):
        found = problem.law.covariance(t[:, None] - start, t - start)
        np.testing.assert_allclose(found, exact, atol=1e-11)
    mean = t / 9 + (signal(read) - read / 9) @ weights
    np.testing.assert_allclose(problem.walls[0].height(t - start), 2 - mean, atol=1e-10)
    close = 0.5 + np.linspace(0, 0.01, 200)
    matrix = problem.law.covariance(close[:, None], close)
    assert np.linalg.eigvalsh(matrix)[0] > -1e-9 * matrix[0, 0]


@pytest.mark.parametrize("method", ["hertz", "stratonovich"])
def test_an_exact_reading_at_the_start_is_a_given_start(method):
    prior = Process("matern52", mean="sin(t)")
    found = first_passage(prior.observed([0], [0.5]), 1.5, [1, 5], method)
    exact = first_passage(prior.given(0.5), 1.5, [1, 5], method)
    assert np.all(abs(found.cdf - exact.cdf) <= found.error + exact.error)


def test_remaining_useful_life_stays_markov():
    wear = Process("brownian", mean="t/2", sigma=0.4).observed([1, 2], [0.3, 0.9]).observed(4, 2.2)
    assert pose(wear, 3, 7, t0=4).law.markov is not None
    assert pose(wear, 3, 7, t0=3).law.markov is None
    u, gap = np.array([0.5, 1.5, 3]), 0.8
    spread = 0.4 * np.sqrt(u)
    exact = norm.cdf((u / 2 - gap) / spread) + np.exp(gap / 0.16) * norm.cdf(
        -(u / 2 + gap) / spread
    )
    np.testing.assert_allclose(first_passage(wear, 3, 4 + u, t0=4).cdf, exact, rtol=1e-5)


def test_a_reading_at_the_end_makes_a_bridge():
    found = first_passage(Process("brownian").observed([1], [0.2]), 0.7, 1, rtol=0.03, rng=0)
    assert abs(found.cdf - np.exp(-2 * 0.7 * 0.5)) < ERRORS * found.error


def test_any_kind_of_process_can_be_observed():
    grid, read = np.linspace(0, 8, 161), np.array([0.5, 2.2, 3.0])
    kinds = [
        Process("squared_exponential"),
        Process(lambda tau: np.exp(-(tau**2) / 2)),
        Process.from_matrix(grid, np.exp(-(np.subtract.outer(grid, grid) ** 2) / 2)),
        Process.from_spectrum(lambda f: np.sqrt(2 / np.pi) * np.exp(-(f**2) / 2), "rad/s"),
    ]
    exact, *others = (
        first_passage(p.given(v0=1).observed(read, signal(read), 0.2), 1.5, 8, "hertz", t0=1)
        for p in kinds
    )
    for found in others:
        assert abs(found.cdf - exact.cdf) < found.error + exact.error < 1e-3


def test_dense_exact_readings_are_reported_and_can_be_sampled():
    read = np.linspace(0, 5, 60)
    process = Process("squared_exponential").observed(read, np.sin(read))
    with pytest.warns(SymfptWarning) as caught:
        found = first_passage(process, 1.2, 9, rtol=0.02, rng=0)
        paths = symfpt.sample_paths(process, np.linspace(0, 9, 361), 4000, rng=0)
    assert "given a noise of 1e-06" in " ".join(str(w.message) for w in caught)
    assert abs(paths[:, :200] - np.sin(np.linspace(0, 9, 361)[:200])).max() < 1e-3
    share = np.mean(paths.max(axis=1) > 1.2)
    assert abs(found.cdf - share) < ERRORS * found.error + SIGMAS * np.sqrt(share / 4000)


@pytest.mark.filterwarnings("ignore:.*Hertz cannot be trusted")
def test_readings_survive_a_sweep():
    def observed(ell):
        return Process("matern32", ell=ell).observed([0, 1], [0.2, 0.9], 0.1)

    table = symfpt.sweep(observed(1), [1.5], [3], "hertz", parameters={"ell": [2]})
    assert table["hertz_cdf"] == first_passage(observed(2), 1.5, 3, "hertz").cdf


@pytest.mark.parametrize(
    ("t", "x", "noise", "message"),
    [
        ([1, 2], [0], 0, "one length"),
        ([], [], 0, "at least one"),
        ([1, 2], [0, np.nan], 0, "is nan"),
        ([-1], [0], 0, "not allowed"),
        ([1], [0], -0.1, "standard deviation"),
        ([1, 2], [0, 0], [1, 1, 1], "one for each"),
        ([1, 1], [0, 0.1], 0, "No path.*noise="),
        ([0], [1], 0, "always 0"),
        (np.ones(5001), np.ones(5001), 1, "limit is 5,000"),
    ],
)
def test_bad_readings_are_refused(t, x, noise, message):
    with pytest.raises(SymfptError, match=message):
        Process("brownian").observed(t, x, noise)


def test_readings_come_before_a_transform():
    with pytest.raises(SymfptError, match=r"Call observed\(\) first"):
        Process("brownian").transformed("exp(x)").observed([1], [1])
