"""The converged method against values known from elsewhere."""

import numpy as np
import pytest
from scipy.special import ndtr

import symfpt
from tests.methods.converged import exact
from tests.reference import process_of, row_id, rows

SMOOTH = "exp(-tau**2/2)"
BROWNIAN = "Min(t, s)"


def solve(process, barrier, t, rng=0, **options):
    process = symfpt.Process(process) if isinstance(process, str) else process
    result = symfpt.first_passage(process, barrier, t, rng=rng, **options)
    assert result.converged
    return result


def assert_covers(result, truth, slack=0.0):
    np.testing.assert_array_less(np.abs(result.cdf - truth), result.error + slack + 1e-300)


@pytest.mark.parametrize("row", rows("first_passage"), ids=row_id)
def test_reference_rows(row):
    result = solve(process_of(row), float(row["barrier"]), [float(row["t"])])
    assert_covers(result, float(row["cdf"]), float(row["tolerance"]))
    assert result.error[0] <= (3e-3 if row["process"] == "fbm" else 1e-3 * result.cdf[0])


CURVES = {
    "drift": (BROWNIAN, "2 - t", 5, lambda t: exact.brownian(t, 2, -1)),
    "receding": (BROWNIAN, "1 + t", 1e4, lambda t: exact.brownian(t, 1, 1)),
    "steep": (BROWNIAN, "50 - 50*t", 2, lambda t: exact.brownian(t, 50, -50)),
    "rare": (BROWNIAN, 7, 1, lambda t: exact.brownian(t, 7)),
    "tiny": (BROWNIAN, 1, 2e-3, lambda t: exact.brownian(t, 1)),
    "bridge": ("Min(t, s) - t*s", 1, 1, lambda t: exact.brownian(t / (1 - t + 1e-15), 1, 1)),
    "late": ("Max(Min(t, s) - 1, 0)", 1, 2, lambda t: exact.brownian(np.fmax(t - 1, 1e-9), 1)),
    "random start": ("exp(-tau)", 0, 1, exact.ornstein_uhlenbeck_at_zero),
    "rank one": ("t*s", 1, 10, lambda t: ndtr(-1 / t)),
    "rank one, rare": ("t*s", 7, 1, lambda t: ndtr(-7 / t)),
    "spike": ("1e-8*exp(-tau**2/2)", "1 - t", 1.0003, lambda t: ndtr((t - 1) / 1e-4)),
}


@pytest.mark.parametrize("name", CURVES)
def test_error_covers_the_whole_curve(name):
    formula, barrier, window, cdf = CURVES[name]
    t = window * np.union1d(np.linspace(0, 1, 500)[1:], 1 - np.geomspace(1e-5, 0.999, 200))
    result = solve(formula, barrier, t)
    assert_covers(result, cdf(t))
    assert result.error.max() <= result.settings["rtol"] * result.cdf[-1]
    assert (np.diff(result.cdf) >= 0).all()
    np.testing.assert_allclose(result.cdf + result.sf, 1, rtol=1e-14)


@pytest.mark.parametrize(
    ("barrier", "height", "side", "sampler"),
    [
        ("1", lambda t: 1 + 0 * t, "upper", "backward"),
        ("1.5", lambda t: 1.5 + 0 * t, "both", "backward"),
        ("1 + abs(t - 3)/2", lambda t: 1 + abs(t - 3) / 2, "upper", None),
        ("7 - t/10", lambda t: 7 - t / 10, "both", "anchored"),
    ],
)
def test_random_sinusoid(barrier, height, side, sampler):
    t = np.array([0.5, 2, 3, 4, 6, 8])
    result = solve("cos(tau)", barrier, t, side=side, rtol=2e-3)
    assert_covers(result, exact.sinusoid(t, height, both=side == "both"))
    assert sampler in (None, result.settings["sampler"])


def test_brownian_band():
    t = np.linspace(0.05, 1.5, 30)
    assert_covers(solve(BROWNIAN, 1, t, side="both"), exact.brownian_band(t, 1))


def test_uneven_band_agrees_with_forward_paths():
    t = np.linspace(0, 5, 11)
    backward = solve(SMOOTH, (-1, 2), t)
    forward = solve(SMOOTH, (-1, "2 + t/1e5"), t)
    assert (backward.settings["sampler"], forward.settings["sampler"]) == ("backward", "plain")
    assert_covers(backward, forward.cdf, forward.error)


def test_density_and_early_digits_from_a_start_on_the_barrier():
    t = np.geomspace(0.1, 10, 7)
    result = solve(symfpt.Process("random_acceleration").given(x0=0, v0=-1), 0, t)
    before, after = exact.mckean(t * 0.999), exact.mckean(t * 1.001)
    np.testing.assert_allclose(result.pdf, (after - before) / (0.002 * t), rtol=0.02)
    np.testing.assert_allclose(result.cdf, (after + before) / 2, rtol=0.01)


def test_density_of_a_rough_process():
    t = np.geomspace(0.2, 10, 30)
    density = np.exp(-0.5 / t) / np.sqrt(2 * np.pi * t**3)
    np.testing.assert_allclose(solve(BROWNIAN, 1, t).pdf, density, rtol=0.05)


def test_a_random_start_has_its_atom_and_the_density_of_rice():
    result = solve(SMOOTH, 1, [0, 10])
    assert result.cdf[0] == pytest.approx(ndtr(-1), rel=1e-13)
    assert result.pdf[0] == pytest.approx(np.exp(-0.5) / (2 * np.pi), rel=1e-6)


def test_survival_keeps_its_digits_under_a_negative_barrier():
    # So short an excursion below -7 is a parabola, and its remaining length has a known law.
    result = solve(SMOOTH, -7, [0, 0.05, 2])
    assert result.sf[0] == pytest.approx(ndtr(-7), rel=1e-12)
    assert result.sf[1] == pytest.approx(ndtr(-7) - 0.05 * np.exp(-24.5) / (2 * np.pi), rel=3e-3)


def test_persistence_exponent_of_a_stationary_process():
    sf = solve("1/cosh(tau/2)", 0, [10, 40]).sf
    assert np.log(sf[0] / sf[1]) / 30 == pytest.approx(3 / 16, rel=0.03)


def test_persistence_exponent_of_random_acceleration():
    sf = solve("random_acceleration", 1, [1e2, 1e6]).sf
    assert np.log(sf[0] / sf[1]) / np.log(1e4) == pytest.approx(1 / 4, rel=0.03)


def test_long_window_at_a_high_barrier_is_poissonian():
    t = np.array([1, 1e3, 1e9])
    result = solve(SMOOTH, 6, t)
    assert_covers(result, 1 - ndtr(6) * np.exp(-t * np.exp(-18) / (2 * np.pi)))
    assert result.settings["span"] < 100


def test_long_window_of_a_rough_process():
    t = np.array([30, 100, 300, 1000])
    result = solve("exp(-tau)", 3.5, t, rtol=0.03)
    assert_covers(result, exact.ornstein_uhlenbeck_late(t, 3.5))


def test_a_forgotten_start_is_extrapolated_like_a_stationary_one():
    stationary = solve(SMOOTH, 3, [500, 1000])
    pinned = solve(symfpt.Process(SMOOTH).given(x0=0), 3, [500, 1000], rtol=5e-3)
    assert pinned.settings["span"] < 100
    assert pinned.sf[1] / pinned.sf[0] == pytest.approx(stationary.sf[1] / stationary.sf[0], 0.01)


def test_a_periodic_process_is_not_extrapolated_from_its_first_period():
    periodic = "exp(-20*sin(tau/4)**2)"
    once, often = (solve(periodic, 2.5, [t], rtol=0.01) for t in (4 * np.pi, 300))
    assert_covers(often, once.cdf, once.error)


@pytest.mark.parametrize(
    ("process", "barrier", "t", "truth"),
    [
        (SMOOTH, 1, 2, 0.343257),
        (symfpt.Process("random_acceleration").given(x0=0, v0=-1), 0, 1, 0.04334364473),
        (BROWNIAN, 2, 1, 2 * ndtr(-2)),
    ],
)
def test_error_is_calibrated(process, barrier, t, truth):
    rtol = 0.03 if process == BROWNIAN else None
    results = [solve(process, barrier, [t], rng=seed, rtol=rtol) for seed in range(30)]
    scores = np.array([(r.cdf[0] - truth) / r.error[0] for r in results])
    assert (np.abs(scores) > 1).sum() <= 1
    # Nor is the error so wide that it says nothing.
    assert scores.std() > 0.03
