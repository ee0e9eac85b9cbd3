import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import symfpt
from symfpt import Process, SymfptError, maximum
from tests.seeds import ERRORS

BROWNIAN = Process("min(t, s)")
# Over a whole period, the maximum of this process is its amplitude, which is Rayleigh's.
SINUSOID = Process("cos(tau)")


def assert_covers(found, exact, largest_error):
    value, error = found
    assert np.all(abs(value - exact) <= ERRORS * error + 1e-14)
    assert np.all(error <= largest_error)


@pytest.mark.parametrize(
    ("process", "side", "exact"),
    [
        (BROWNIAN, "upper", stats.halfnorm),
        (Process("min(t, s) - t*s"), "both", stats.kstwobign),
        (Process("4*min(t, s)", mean=3), "lower", stats.halfnorm(-3, 2)),
    ],
    ids=["reflection", "kolmogorov", "lower"],
)
def test_markov_processes_to_six_digits(process, side, exact):
    largest, p = maximum(process, 1, side=side), np.array([0.7, 0.3, 0.05, 1e-9])
    assert_covers(largest.isf(p, with_error=True), exact.isf(p), 2e-6)
    assert_covers(largest.sf(exact.isf(p), with_error=True), p, 1e-5 * p)
    assert_covers(largest.mean(with_error=True), exact.mean(), 1e-6)
    assert largest.quantile([0, 1]).tolist() == list(exact.support())
    assert largest.cdf([-9, np.inf]).tolist() == [0, 1]


@pytest.fixture(scope="module")
def amplitude():
    return maximum(SINUSOID, 7, rng=0)


def test_a_sampled_maximum_in_the_bulk_and_the_far_tail(amplitude):
    p = np.array([[0.9, 0.5], [0.01, 1e-9]])
    assert_covers(amplitude.isf(p, with_error=True), stats.rayleigh.isf(p), 0.02)
    assert_covers(amplitude.mean(with_error=True), math.sqrt(math.pi / 2), 0.006)
    assert_covers(amplitude.cdf(1.5, with_error=True), stats.rayleigh.cdf(1.5), 0.003)


def test_no_answer_depends_on_earlier_questions_or_the_executor(amplitude):
    with ThreadPoolExecutor(1) as executor:
        fresh = maximum(SINUSOID, 7, rng=0, executor=executor)
    amplitude.isf(1e-9)
    assert pickle.loads(pickle.dumps(fresh)).mean() == amplitude.mean()
    assert fresh.sf(4.5) == amplitude.sf(4.5)


def test_transforms():
    # exp(-x) falls, so its maximum comes from the minimum of x.
    falling = maximum(BROWNIAN.transformed("exp(-x)"), 1, side="both")
    assert_covers(falling.mean(with_error=True), 2 * math.exp(0.5) * stats.norm.cdf(1), 1e-5)
    assert falling.cdf([-1, 0.99]).tolist() == [0, 0]
    skewed = BROWNIAN.transformed("2*sinh(x) + exp(x) - 1")
    passed = symfpt.first_passage(skewed, 3, 1, side="both")
    assert maximum(skewed, 1, side="both").sf(3) == pytest.approx(passed.cdf, abs=2e-6)


def test_an_infinite_mean_is_refused():
    with pytest.raises(SymfptError, match="infinite"):
        maximum(BROWNIAN.transformed("exp(x**3)"), 1, rtol=1e-2).mean()


def test_a_start_that_may_be_the_maximum_is_an_atom():
    # x = v t with a normal v: the maximum is 0 for half the paths.
    largest = maximum(Process("t*s"), 2, rng=0)
    assert_covers(largest.quantile([0.3, 0.8], with_error=True), [0, 2 * stats.norm.ppf(0.8)], 0.03)
    assert_covers(largest.mean(with_error=True), 2 * stats.norm.pdf(0), 0.01)
    assert_covers(largest.cdf(0, with_error=True), 0.5, 0.02)


def test_an_exact_reading_is_a_floor():
    process = Process("exp(-tau**2/2)").observed([1, 2], [1.0, 0.3])
    largest = maximum(process, 4, rtol=0.02, rng=0)
    passed = symfpt.first_passage(process, 1.3, 4, rtol=0.01, rng=1)
    value, error = largest.sf(1.3, with_error=True)
    assert abs(value - passed.cdf) < ERRORS * math.hypot(error, passed.error)
    assert (largest.cdf(0.999), largest.quantile(0)) == pytest.approx((0, 1))


def test_local_deviations():
    # Pocock's constant for five looks.
    band = maximum(BROWNIAN, side="both", standardised=True, at=[1, 2, 3, 4, 5], rng=0)
    assert_covers(band.isf(0.05, with_error=True), 2.4131762, 0.005)
    # In log t, Brownian motion over its deviation is the Ornstein-Uhlenbeck process.
    late = maximum(Process("min(t, s)", mean="t"), math.e**2, standardised=True, t0=1)
    exact = symfpt.first_passage(Process("exp(-tau/2)"), 2, 2).cdf
    assert late.sf(2) == pytest.approx(exact, abs=1e-6)


def test_peak_factors_of_a_lightly_damped_oscillator():
    process = Process("oscillator", zeta=0.05, sigma=3)
    largest = maximum(process, 40 * math.pi, side="both", rtol=0.02, rng=0)
    factors, error = largest.peak_factors, largest.mean(with_error=True)[1] / 3
    # From a gridded simulation, and from pyrvt.
    assert abs(factors["symfpt"] - 2.61) < ERRORS * error + 0.005 < 0.05
    assert (factors["vanmarcke"], factors["davenport"]) == pytest.approx((2.629, 2.929), abs=2e-3)


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_files(amplitude, suffix, tmp_path):
    amplitude.save(tmp_path / f"a.{suffix}")
    loaded = symfpt.load(tmp_path / f"a.{suffix}")
    assert loaded.to_dataframe().equals(amplitude.to_dataframe())
    assert (loaded.mean(), str(loaded)) == (amplitude.mean(), str(amplitude))
    assert loaded.isf(1e-9) == pytest.approx(amplitude.isf(1e-9))
    assert_covers(loaded.sf(2.0, with_error=True), math.exp(-2), 0.005)
    with pytest.raises(SymfptError, match="only as far as sf = 1e-09"):
        loaded.isf(1e-12)


@pytest.mark.parametrize(
    ("t", "options", "message"),
    [
        (0, {}, "not random"),
        ([1, 2], {}, "one window"),
        (1, {"standardised": True}, "deviation is 0 at t = 0"),
        (1, {"side": "top"}, "side is 'top'"),
        (1, {"rtol": 2}, "rtol is 2"),
    ],
)
def test_bad_requests_are_refused(t, options, message):
    with pytest.raises(SymfptError, match=message):
        maximum(BROWNIAN, t, **options)


def test_bad_questions_are_refused(amplitude):
    with pytest.raises(SymfptError, match="from 0 to 1"):
        amplitude.isf(95)
    with pytest.raises(SymfptError, match="NaN"):
        amplitude.cdf(np.nan)
