import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import symfpt
from symfpt import Process, SymfptError, SymfptWarning, first_passage
from symfpt.processes.posing import pose
from symfpt.processes.process import definition_of
from tests.seeds import ERRORS

EVEN = np.linspace(0, 10, 201)
UNEVEN = 10 * np.linspace(0, 1, 160) ** 1.3


def matrix_of(process, t):
    return definition_of(process).law.covariance(t[:, None], t)


@pytest.mark.parametrize("t", [EVEN, UNEVEN], ids=["even", "uneven"])
@pytest.mark.parametrize(
    ("process", "widest"),
    [
        (Process("squared_exponential"), 1e-5),
        (Process("oscillator", zeta=0.2), 1e-2),
        (Process("random_acceleration"), 1e-2),
    ],
    ids=repr,
)
def test_the_error_covers_the_interpolation(process, widest, t):
    table = Process.from_matrix(t, matrix_of(process, t), mean=np.sin(t) / 3)
    found = first_passage(table, 2, [3, 10], "hertz")
    exact = first_passage(process, "2 - sin(t)/3", [3, 10], "hertz")
    assert np.all(abs(found.cdf - exact.cdf) < found.error)
    assert found.error.max() < widest


def test_the_oscillator_s_matrix_gives_stratonovich_s_answer():
    process = Process("oscillator", zeta=0.2)
    table = Process.from_matrix(EVEN, matrix_of(process, EVEN))
    found, exact = (first_passage(p, 1.5, 10, "stratonovich") for p in (table, process))
    assert abs(found.cdf - exact.cdf) < found.error < 1e-2


@pytest.mark.parametrize("digits", [3, 6])
@pytest.mark.parametrize("model", ["squared_exponential", "matern52"])
def test_rounding_is_repaired_and_reported(model, digits):
    table = Process.from_matrix(EVEN, matrix_of(model, EVEN).round(digits))
    with pytest.warns(SymfptWarning) as caught:
        found = first_passage(table, 2, 10, "hertz")
    assert "rounding" in str(caught[0].message)
    assert abs(found.cdf - first_passage(model, 2, 10, "hertz").cdf) < found.error < 0.03
    assert np.linalg.eigvalsh(matrix_of(table, np.linspace(3, 4, 300)))[0] > -1e-12


def test_a_jitter_on_the_diagonal_does_not_make_a_process_rough():
    matrix = matrix_of("squared_exponential", EVEN) + 1e-5 * np.eye(EVEN.size)
    with pytest.warns(SymfptWarning, match="rounding"):
        found = first_passage(Process.from_matrix(EVEN, matrix), 2, 10, "hertz")
    assert abs(found.cdf - first_passage("squared_exponential", 2, 10, "hertz").cdf) < found.error


def test_brownian_motion_is_filled_in_exactly():
    table = Process.from_matrix(UNEVEN, np.minimum.outer(UNEVEN, UNEVEN))
    t = np.random.default_rng(0).uniform(0, 10, 400)
    np.testing.assert_allclose(matrix_of(table, t), np.minimum.outer(t, t), atol=1e-11)
    with pytest.warns(SymfptWarning, match="Hurst exponent 0.50.*at="):
        found = first_passage(table.given(x0=1), 4, 10, rtol=0.02, rng=0)
    assert abs(found.cdf - 2 * norm.sf(3 / np.sqrt(10))) < ERRORS * found.error


@pytest.mark.parametrize("step", [0.9, 1.5, 3])
def test_a_coarse_matrix_names_at_and_its_error_is_honest(step):
    t = step * np.arange(12)
    problem = pose(Process.from_matrix(t, matrix_of("squared_exponential", t)), 2, t[-1])
    assert "at=" in str(problem.notes[0])
    assert problem.input_error > 0.02


def test_a_matrix_is_exact_at_its_own_times():
    t, mean = np.array([1, 2.5, 3]), np.array([0.0, 0.4, -0.2])
    matrix = np.array([[1, -0.5, 0.3], [-0.5, 2, 0.1], [0.3, 0.1, 0.7]])
    table = Process.from_matrix(t, matrix, mean)
    assert pose(table, 1, 3, at=t).input_error == 0
    found = first_passage(table, 1, t, at=t, rng=0)
    exact = [multivariate_normal(mean[:n], matrix[:n, :n]).cdf(np.ones(n)) for n in (1, 2, 3)]
    assert np.all(abs(found.sf - exact) < ERRORS * found.error + 2e-5)


def test_a_matrix_is_watched_from_its_first_time():
    t = EVEN + 5
    table = Process.from_matrix(t, matrix_of("squared_exponential", t))
    found = first_passage(table.given(0.5, 1), 2, [5, 9], "hertz")
    exact = first_passage(Process("squared_exponential").given(0.5, 1), 2, [0, 4], "hertz")
    np.testing.assert_allclose(found.cdf, exact.cdf, atol=1e-6)
    assert symfpt.sample_paths(table, [5, 7.77], 3, rng=0).shape == (3, 2)
    with pytest.raises(SymfptError, match="defined from t = 5"):
        first_passage(table, 2, 9, t0=1)
    with pytest.raises(SymfptError, match="ends at t = 15"):
        first_passage(table, 2, 16)
    with pytest.raises(SymfptError, match="lies outside"):
        symfpt.sample_paths(table, [4, 6])


@pytest.mark.parametrize(
    ("t", "matrix", "mean", "message"),
    [
        ([0, 1], [[1, 0.5], [0.4, 1]], 0, "not symmetric"),
        ([0, 1], [[1, 2], [2, 1]], 0, "eigenvalue -1"),
        ([0, 1], [[1, 1.00012345], [1.00012345, 1]], 0, "more than rounding"),
        ([0, 1], [[1, np.nan], [0, 1]], 0, r"\[0, 1\] is nan"),
        ([1, 0], np.eye(2), 0, "must increase"),
        ([-1, 0], np.eye(2), 0, "starts at 0"),
        ([0, 1, 2], np.eye(2), 0, "for 3 times"),
        ([0, 1], np.eye(2), [1, 2, 3], "one value for each time"),
        (range(10**5), None, 0, "limit is 6,000"),
    ],
)
def test_bad_matrices_are_refused(t, matrix, mean, message):
    with pytest.raises(SymfptError, match=message):
        Process.from_matrix(t, matrix, mean)


def test_counts_begin_with_the_matrix_and_carry_its_caveats():
    table = Process.from_matrix(EVEN + 2, matrix_of("squared_exponential", EVEN).round(7))
    with pytest.warns(SymfptWarning, match="rounding"):
        counts = symfpt.crossing_counts(table, 1, [1, 7])
    rate = np.exp(-0.5) / (2 * np.pi)
    assert np.all(abs(counts.mean - [0, 5 * rate]) <= counts.mean_error)
