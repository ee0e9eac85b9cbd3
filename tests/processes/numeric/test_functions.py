import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy import interpolate
from scipy.special import gamma, kv
from scipy.stats import norm

import symfpt
from symfpt import Process, SymfptError, SymfptWarning, crossing_rates, first_passage
from symfpt.processes.posing import pose
from tests.seeds import ERRORS

T = np.array([1.0, 4.0, 10.0])


def oscillator(tau, zeta):
    omega = np.sqrt(1 - zeta**2)
    return np.exp(-zeta * tau) * (np.cos(omega * tau) + zeta / omega * np.sin(omega * tau))


def gaussian(t, s):
    return np.exp(-((t - s) ** 2) / 2)


def integrated_brownian(t, s):
    return np.minimum(t, s) ** 2 * (3 * np.maximum(t, s) - np.minimum(t, s)) / 6


def assert_agree(found, exact, widest):
    assert np.all(abs(found.cdf - exact.cdf) <= found.error + exact.error)
    assert np.all(found.error < widest)


@pytest.mark.parametrize("method", ["hertz", "stratonovich"])
@pytest.mark.parametrize(
    ("function", "formula", "values"),
    [
        (oscillator, "oscillator", {"zeta": 0.2}),
        (gaussian, "squared_exponential", {}),
        (integrated_brownian, "random_acceleration", {}),
    ],
)
def test_a_covariance_function_gives_its_formula_s_answer(function, formula, values, method):
    found, exact = (
        first_passage(Process(covariance, **values), 1.5, T / 2, method)
        for covariance in (function, formula)
    )
    assert_agree(found, exact, 1e-6)


def test_moments_of_a_function_of_two_times():
    function = Process(lambda t, s: (1 + t) * (1 + s) * oscillator(abs(t - s), 0.5))
    formula = Process("(1 + t)*(1 + s)*exp(-tau/2)*(cos(3**0.5*tau/2) + sin(3**0.5*tau/2)/3**0.5)")
    t, s = np.array([[0.0], [1e-9], [2.2], [7.0]]), np.array([0.0, 2.2, 2.2001, 6.0, 7.0])
    found, exact = (pose(process, 1, 7).law.moments(t, s) for process in (function, formula))
    np.testing.assert_allclose(found, exact, atol=1e-7)


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_no_unit_of_time_is_preferred(unit):
    process = Process(lambda t, s: gaussian(t / unit, s / unit), mean=lambda t: np.sin(t / unit))
    exact = first_passage(Process("squared_exponential", mean="sin(t)"), 2, T, "hertz")
    assert_agree(first_passage(process, 2, T * unit, "hertz"), exact, 1e-8)
    assert process.differentiable


def test_the_error_covers_a_velocity_that_differences_barely_resolve():
    def matern(tau, nu=1.25):
        x = np.sqrt(2 * nu) * tau
        return np.where(tau > 0, 2 ** (1 - nu) / gamma(nu) * x**nu * kv(nu, x), 1.0)

    found = first_passage(Process(matern), 2, 3, "hertz")
    rate = np.sqrt(1.25 / 0.25) * np.exp(-2) / (2 * np.pi)
    assert 0 < abs(found.sf - norm.cdf(2) * np.exp(-3 * rate)) < found.error < 2e-3


def test_structure_is_claimed_only_where_the_whole_window_has_it():
    def scale(t):
        return 1 + np.exp(-(((t - 37.3) / 0.02) ** 2))

    process = Process(lambda t, s: scale(t) * scale(s) * gaussian(t, s))
    assert not process.stationary
    assert pose(process, 3, 30).law.stationary
    assert not pose(process, 3, 50).law.stationary
    formula = "(1 + exp(-((t - 37.3)/0.02)**2))*(1 + exp(-((s - 37.3)/0.02)**2))*exp(-tau**2/2)"
    found, exact = (first_passage(p, 3, 50, "hertz") for p in (process, Process(formula)))
    assert_agree(found, exact, 1e-5)


@pytest.mark.parametrize("window", [1e-6, 1e9])
def test_a_window_far_from_the_correlation_time(window):
    found, exact = (
        first_passage(Process(c), 6, window, "hertz") for c in (gaussian, "squared_exponential")
    )
    assert_agree(found, exact, 1e-8)


def test_counts_over_an_endless_window():
    # Rawat et al., arXiv:2605.25278.
    counts = symfpt.crossing_counts(Process(lambda tau: gaussian(tau, 0)), 0, np.inf)
    assert counts.fano == pytest.approx(0.285865524, abs=1e-7)


def test_a_markov_function_is_solved_as_one():
    found = first_passage(Process(lambda t, s: np.minimum(t, s) - t * s), 0.8, 1)
    assert abs(found.cdf - np.exp(-2 * 0.8**2)) < found.error < 1e-7
    assert pose(Process(lambda tau: np.exp(-tau) + np.exp(-2 * tau)), 1, 1).law.markov is None


def test_white_noise_is_welcome_at_looks():
    found = first_passage(Process(lambda t, s: 1.0 * (t == s)), 1, 3, at=[1, 2, 3], rng=0)
    assert abs(found.sf - norm.cdf(1) ** 3) < ERRORS * found.error + 1e-12


def test_a_brief_burst_of_speed_is_found():
    def clock(t):
        return t + 10 * np.tanh((t - 6.31) / 0.003)

    process = Process(lambda t, s: gaussian(clock(t), clock(s)))
    exact = first_passage(Process("squared_exponential"), 2, 30, "hertz")
    assert_agree(first_passage(process, 2, 10, "hertz"), exact, 1e-4)


@pytest.mark.parametrize(
    ("function", "increments"),
    [
        (np.minimum, True),
        (lambda t, s: (t**1.8 + s**1.8 - abs(t - s) ** 1.8) / 2, True),
        (lambda tau: np.exp(-(tau**2)) + 1e-6 * np.exp(-tau), False),
    ],
)
def test_a_rough_function_has_no_rates(function, increments):
    assert pose(Process(function), 1, 2).law.stationary_increments == increments
    with pytest.raises(SymfptError, match="rough"):
        first_passage(Process(function), 1, 2, "hertz")


def test_single_precision_is_tolerated_and_reported():
    process = Process(lambda t, s: gaussian(t, s).astype(np.float32))
    with pytest.warns(SymfptWarning, match="rounding"):
        found = first_passage(process, 1.5, T, "hertz")
    assert_agree(found, first_passage(Process("squared_exponential"), 1.5, T, "hertz"), 1e-4)
    with pytest.warns(SymfptWarning, match="rounded or noisy"):
        found = first_passage("matern32", lambda t: np.float32(2 + np.sin(t)), T, "hertz")
    assert_agree(found, first_passage("matern32", "2 + sin(t)", T, "hertz"), 1e-5)


@pytest.mark.parametrize(
    ("function", "formula"),
    [
        (lambda t: 2 + abs(t - 5) / 5, "2 + abs(t - 5)/5"),
        (lambda t: 2 - np.exp(-(((t - 6.3) / 2e-4) ** 2)), "2 - exp(-((t - 6.3)/2e-4)**2)"),
        (lambda t: 2 - np.tanh((t - 3.1) / 1e-4) / 2, "2 - tanh((t - 3.1)/1e-4)/2"),
        (lambda t: 2 + np.sqrt(t), "2 + sqrt(t)"),
        (lambda t: 2.0, "2"),
        (
            interpolate.make_interp_spline([0, 5, 5.00001, 5.00002, 10], [2, 2, 1, 2, 2], 1),
            "2 - max(0, 1 - abs(t - 5.00001)/0.00001)",
        ),
        (interpolate.CubicSpline([0, 3, 7, 10], [2, 2.27, 5.43, 12]), "2 + t**3/100"),
    ],
)
def test_a_barrier_function_gives_its_formula_s_answer(function, formula):
    found, exact = (
        first_passage("matern32", b, T, "hertz", side="both") for b in (function, formula)
    )
    assert_agree(found, exact, 1e-7)


def test_stratonovich_beside_a_corner_of_a_function():
    barriers = lambda t: 2 - abs(t - 2) / 4, "2 - abs(t - 2)/4"
    assert_agree(*(first_passage("matern52", b, 3, "stratonovich") for b in barriers), 1e-6)


def test_a_spike_among_many_knots_is_found():
    t = np.linspace(0, 10, 20001)
    spline = interpolate.CubicSpline(t, 3 + np.sin(t) / 9 - 2 * np.exp(-(((t - 6.3) / 4e-3) ** 2)))
    exact = first_passage("matern32", "3 + sin(t)/9 - 2*exp(-((t - 6.3)/4e-3)**2)", 10, "hertz")
    assert first_passage("matern32", spline, 10, "hertz").cdf == pytest.approx(exact.cdf, rel=1e-4)


def test_a_jump_of_a_function_is_located():
    problem = pose(Process("matern32"), lambda t: np.where(t < 2.5, 2.0, 1.0), 10)
    np.testing.assert_allclose(problem.jumps, [2.5], rtol=1e-12)


def test_functions_mix_with_formulas_starts_and_transforms():
    def posed(covariance, mean, barrier):
        process = Process(covariance, mean=mean, a=0.5).given(0.2, -1).transformed("exp(-x)")
        return first_passage(process, barrier, 2, "hertz", side="lower")

    exact = posed("squared_exponential", "a*cos(t)", "0.2 + a*t/50")
    for covariance in ("squared_exponential", gaussian):
        found = posed(covariance, lambda t, a: a * np.cos(t), lambda t, a: 0.2 + a * t / 50)
        assert_agree(found, exact, 1e-8)
    assert_agree(posed(gaussian, "a*cos(t)", "0.2 + a*t/50"), exact, 1e-8)


def test_a_pinned_function_starts_anywhere():
    found, exact = (
        first_passage(Process(covariance).given(0.5, -1), 1, 3, "hertz")
        for covariance in (integrated_brownian, "random_acceleration")
    )
    assert_agree(found, exact, 1e-8)
    assert symfpt.sample_paths(Process(np.minimum).given(2), [0], rng=0) == 2
    with pytest.raises(SymfptError, match="always 0"):
        Process(lambda t, s: np.minimum(t, s) - t * s).given(2)


def test_rates_need_no_window():
    found = crossing_rates(Process(oscillator, zeta=0.2), lambda t: 1 + t / 9)
    exact = crossing_rates(Process("oscillator", zeta=0.2), "1 + t/9")
    np.testing.assert_allclose(found.n1(T), exact.n1(T), rtol=1e-9)
    np.testing.assert_allclose(found.n2(T, T + 0.7), exact.n2(T, T + 0.7), rtol=1e-7)


@pytest.mark.filterwarnings("ignore:.*Hertz cannot be trusted")
def test_a_function_s_parameters_can_be_swept():
    tables = [
        symfpt.sweep(Process(c, zeta=0.1), [1], [3], "hertz", parameters={"zeta": [0.2, 0.7]})
        for c in (oscillator, "oscillator")
    ]
    np.testing.assert_allclose(tables[0]["hertz_cdf"], tables[1]["hertz_cdf"], rtol=1e-9)


def test_a_lambda_reaches_threads_and_processes():
    process, settings = Process(lambda t, s: gaussian(t, s)), {"paths": 3000, "steps": 64, "rng": 1}

    def run(executor, barrier=lambda t: 1 + t):
        return first_passage(process, barrier, 2, "montecarlo", executor=executor, **settings).cdf

    lock = threading.Lock()
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(1) as pool:
        assert run(None) == run(pool) == run(threads, lambda t: 1 + t + lock.locked())
    with pytest.raises(pickle.PicklingError, match="barrier function"):
        pickle.dumps(pose(process, lambda t: 1 + t + lock.locked(), 2))


@pytest.mark.parametrize(
    ("covariance", "barrier", "message"),
    [
        (lambda t, s: min(t, s), 1, "not vectorised.*np.vectorize"),
        (lambda t, s: np.exp(-np.linalg.norm(t - s)), 1, "depends on the other times"),
        (lambda t, s: gaussian(t[:, None], s), 1, "returns the shape"),
        (lambda t, s: np.exp(-((t - s - 0.1) ** 2)), 1, "not symmetric"),
        (lambda tau: np.exp(-(tau**4)), 1, "not positive semidefinite"),
        (lambda tau: np.exp(-(tau**2)) + 0.01 * (tau == 0), 1, "white noise.*at="),
        (lambda tau: np.sin(tau) / tau, 1, "returns nan at t = 0"),
        (lambda tau: np.exp(1j * tau), 1, "real numbers"),
        (lambda t, s, ell: gaussian(t / ell, s / ell), 1, "needs a value for 'ell'"),
        (np.eye(3), 1, "from_matrix"),
        (gaussian, lambda t: 1 if t < 2 else 2, "barrier function is not vectorised"),
        (gaussian, lambda t: np.sqrt(3 - t), "returns nan at t = 3"),
        (gaussian, interpolate.interp1d([0, 4], [1, 2]), "fails at t = 4.5"),
        (gaussian, interpolate.CubicSpline([0, 4], [1, 2]), "time 5 lies outside"),
        (gaussian, interpolate.CubicSpline([1, 9], [1, 2]), "t0="),
    ],
)
def test_bad_functions_are_refused(covariance, barrier, message):
    with pytest.raises(SymfptError, match=message):
        first_passage(Process(covariance), barrier, 5, "hertz")


def test_formula_tools_say_why_they_cannot_serve(tmp_path):
    for process, reason in (
        (Process(gaussian), "Python function"),
        (Process("matern32", mean=np.sin), "mean is a function"),
        (Process("matern32").observed([1], [0]), "readings"),
    ):
        with pytest.raises(SymfptError, match=reason):
            symfpt.derive(process)
        with pytest.raises(SymfptError, match=reason):
            symfpt.generate(process, tmp_path / "kernel.py")
        with pytest.raises(SymfptError, match="mpmath"):
            crossing_rates(process, 1, backend="mpmath")
