import math
import pickle

import numpy as np
import pytest
from mpmath import mp

import symfpt
from symfpt import Process, SymfptError, crossing_rates
from symfpt.processes.posing import walls_of
from symfpt.rates.gaussian import GaussianRates
from symfpt.runtime.double_backend import LEAST_TABULATED, DoubleBackend
from symfpt.runtime.regular import RegularRates
from symfpt.runtime.widths import LongDoubles
from tests.reference import process_of, row_id, rows

GAUSSIAN = "exp(-tau**2/2)"


def rate_of(row, shape=(), **options):
    times = [np.full(shape, float(row[name])) for name in ("t1", "t2") if row[name]]
    return crossing_rates(process_of(row), row["barrier"], **options).n(*times)


@pytest.mark.parametrize("row", rows("rates"), ids=row_id)
def test_reference_rates(row):
    exact = float(row["rate"])
    # One point, a few and many each take a way of their own.
    for shape in ((), 20, LEAST_TABULATED):
        np.testing.assert_allclose(rate_of(row, shape), exact, rtol=1e-9 if row["t2"] else 1e-12)
    assert float(rate_of(row, backend="mpmath")) == pytest.approx(exact, rel=1e-13, abs=0)


@pytest.mark.parametrize("row", rows("rates")[9::18], ids=row_id)
def test_mpmath_delivers_the_working_precision(row):
    with mp.workdps(50):
        shorter = rate_of(row, backend="mpmath")
    with mp.workdps(80):
        assert abs(shorter / rate_of(row, backend="mpmath") - 1) < mp.mpf("1e-48")


def test_mpmath_reads_typed_decimals_exactly():
    with mp.workdps(60):
        rate = crossing_rates(Process("exp(-tau**2/3/ell**2)", ell=0.1), 0.3, backend="mpmath").n1(
            1
        )
        exact = 10 * mp.sqrt(mp.mpf(2) / 3) / (2 * mp.pi) * mp.exp(-mp.mpf(9) / 200)
        assert abs(rate / exact - 1) < mp.mpf("1e-58")


def random_processes(seed):
    uniform = np.random.default_rng(seed).uniform
    return [
        Process("oscillator", zeta=10 ** uniform(-1.5, 1), omega=uniform(0.5, 2)),
        Process("rational_quadratic", alpha=uniform(0.3, 3)),
        Process("fbm_smoothed", H=uniform(0.1, 0.9), delta=10 ** uniform(-2, 0)),
        Process("matern52", mean="a*sin(t)", a=uniform(-1, 1)).given(
            uniform(-1, 0), uniform(-1, 1)
        ),
    ]


@pytest.mark.parametrize("seed", range(3))
def test_n2_is_symmetric_finite_and_not_negative(seed):
    rng = np.random.default_rng(seed)
    t1 = 10 ** rng.uniform(-2, 2, 40)
    t2 = t1 + 10 ** rng.uniform(-4, 2, 40)
    for process in random_processes(seed):
        rates = crossing_rates(process, rng.uniform(-3, 6))
        forward = rates.n2(t1, t2)
        np.testing.assert_array_equal(forward, rates.n2(t2, t1))
        assert np.all((forward >= 0) & np.isfinite(forward))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("model", ["squared_exponential", "matern32", "rational_quadratic"])
def test_rates_scale_with_time_and_amplitude(model, seed):
    rng = np.random.default_rng(seed)
    ell, sigma = 2.0 ** rng.integers(-30, 30, 2)
    barrier, lags = rng.uniform(-2, 4), 10 ** rng.uniform(-5, 1, 8)
    unit = crossing_rates(Process(model), barrier)
    scaled = crossing_rates(Process(model, ell=ell, sigma=sigma), barrier * sigma)
    assert scaled.n1(0) * ell == pytest.approx(unit.n1(0), rel=2e-12)
    np.testing.assert_allclose(scaled.n2(0, lags * ell) * ell**2, unit.n2(0, lags), rtol=2e-9)


@pytest.mark.parametrize("seed", range(4))
def test_distant_crossings_are_independent(seed):
    rng = np.random.default_rng(seed)
    process = Process("oscillator", zeta=rng.uniform(0.3, 3), mean="cos(t)")
    rates, t = crossing_rates(process, rng.uniform(-2, 3)), rng.uniform(0, 5, 6)
    np.testing.assert_allclose(rates.n2(t, t + 2000), rates.n1(t) * rates.n1(t + 2000), rtol=1e-9)
    np.testing.assert_allclose(rates.R(t, t + 2000), 0, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_oscillator_diagonal(seed):
    rng = np.random.default_rng(seed)
    zeta, b = (1.0 if seed == 0 else 10 ** rng.uniform(-1, 1)), rng.uniform(-2, 3)
    rates = crossing_rates(Process("oscillator", zeta=zeta), b)
    limit = 2 * zeta * (3 * math.sqrt(3) - math.pi) / 9 * math.exp(b * b / 2)
    assert rates.n2(2.0, 2.0) / rates.n1(2.0) ** 2 == pytest.approx(limit, rel=1e-9)


def test_diagonal_is_zero_or_infinite_by_the_smoothness():
    assert crossing_rates(Process(GAUSSIAN), 1).n2(1, 1) == 0
    assert crossing_rates(Process("fbm_smoothed", H=0.51, delta=0.1), 1).n2(1, 1) == 0
    assert crossing_rates(Process("fbm_smoothed", H=0.3, delta=0.1), 1).n2(1, 1) == math.inf


@pytest.mark.parametrize("backend", ["numpy", "mpmath"])
@pytest.mark.parametrize("model", ["random_acceleration", "excursion_set"])
def test_pinned_start_has_no_crossings(model, backend):
    rates = crossing_rates(Process(model), 1, backend=backend)
    assert rates.n1(0) == rates.n2(0, 1) == rates.n2(0, 0) == 0


def test_rates_underflow_quietly():
    rates = crossing_rates(Process(GAUSSIAN), 60)
    assert rates.n1(1) == rates.n2(1, 2) == 0
    assert crossing_rates(Process(GAUSSIAN), 30).n1(1) == pytest.approx(
        math.exp(-450) / (2 * math.pi), rel=1e-12, abs=0
    )
    with pytest.raises(SymfptError, match="undefined"):
        rates.R(1, 2)


@pytest.mark.parametrize(
    ("covariance", "barrier"), [("cos(tau)", 1), ("1 + cos(tau)", 1), ("t*s", 1)]
)
def test_finite_rank_has_no_close_pairs(covariance, barrier):
    np.testing.assert_array_equal(crossing_rates(Process(covariance), barrier).n2(1, [1.1, 3]), 0)


def test_rates_broadcast_even_where_derivatives_are_constant():
    t = np.linspace(1, 2, 6).reshape(2, 3)
    for process, barrier in [
        (Process(GAUSSIAN), 1),
        (Process("t*s"), "1 + t"),
        (Process("1"), "2*t"),
    ]:
        assert crossing_rates(process, barrier).n1(t).shape == (2, 3)
    rates = crossing_rates(Process(GAUSSIAN), "1 + t")
    assert rates.n2(t, np.array([[3.0], [4.0]])).shape == (2, 3)
    assert isinstance(rates.n1(1), float)
    assert rates.n2([], []).shape == (0,)


def test_sides_follow_from_symmetry():
    process = Process("matern32", mean="t/5")
    mirrored = crossing_rates(Process("matern32", mean="-t/5"), 1)
    lower, upper = crossing_rates(process, -1, side="lower"), crossing_rates(process, 1)
    assert lower.n2(1, 2) == pytest.approx(mirrored.n2(1, 2), rel=1e-12)
    band = crossing_rates(process, 1, side="both")
    assert band.n1(2) == pytest.approx(upper.n1(2) + lower.n1(2), rel=1e-12)
    assert band.n2(1, 60) == pytest.approx(band.n1(1) * band.n1(60), rel=1e-9)
    assert band.n2(1, 1) == pytest.approx(upper.n2(1, 1) + lower.n2(1, 1), rel=1e-9)


def test_a_fixed_wall_beside_a_moving_one():
    process, t = Process(GAUSSIAN), np.linspace(0, 4, 20)
    band = crossing_rates(process, (-2.5, "2 + sin(t)/2"))
    apart = crossing_rates(process, 2.5).n1(t) + crossing_rates(process, "2 + sin(t)/2").n1(t)
    np.testing.assert_allclose(band.n1(t), apart, rtol=1e-12)
    np.testing.assert_allclose(band.n2(t, t + 50), band.n1(t) * band.n1(t + 50), rtol=1e-9)


@pytest.mark.parametrize("t", [1.5, np.full(30, 1.5)], ids=["scalar", "array"])
def test_a_kink_that_lasts_only_a_while_is_refused_there(t):
    window = "Max(0, (t - 1)*(2 - t))**3*Max(0, (s - 1)*(2 - s))**3"
    rates = crossing_rates(Process(f"{GAUSSIAN} + {window}*exp(-tau)"), 1)
    assert rates.n1(0.5) == pytest.approx(math.exp(-0.5) / (2 * math.pi), rel=1e-12)
    with pytest.raises(SymfptError, match="kink"):
        rates.n1(t)


def test_a_velocity_without_variance_crosses_at_its_own_speed():
    t = np.linspace(0, 9, 500)
    density = np.exp(-((2 - np.sin(t)) ** 2) / 2) / math.sqrt(2 * math.pi)
    found = crossing_rates(Process("1"), "2 - sin(t)").n1(t)
    np.testing.assert_allclose(found, density * np.maximum(np.cos(t), 0), rtol=1e-12)


def test_fitted_model_is_defined_where_its_matrix_is_not():
    rates = crossing_rates(Process("fbm_baghram", H=0.8), 0.01)
    assert rates.n2(1, 1.001) == 0 < rates.n2(1, 1.1)
    t = 0.003  # The fit leaves the velocity no variance here, so it is b H / t.
    density = math.exp(-((0.01 / t**0.8) ** 2) / 2) / (math.sqrt(2 * math.pi) * t**0.8)
    assert rates.n1(t) == pytest.approx(density * 0.01 * 0.8 / t, rel=1e-11)


@pytest.mark.parametrize(
    "process",
    [
        ("fbm", {"H": 0.8}),
        ("fbm", {"H": 0.3}),
        ("exp(-tau)", {}),
        ("exp(-tau**a)", {"a": 1.9}),
        ("tau*besselk(1, tau)", {}),
    ],
    ids=str,
)
def test_rough_processes_have_no_rates(process):
    with pytest.raises(SymfptError, match=r"rough.*fbm_smoothed or fbm_baghram"):
        crossing_rates(Process(process[0], **process[1]), 1)


@pytest.mark.parametrize("t", [-1, math.nan, math.inf, "soon", 1j, None])
@pytest.mark.parametrize("backend", ["numpy", "mpmath"])
def test_bad_times_are_refused(t, backend):
    with pytest.raises(SymfptError):
        symfpt.crossing_rates(Process(GAUSSIAN), 1, backend=backend).n1(t)


@pytest.mark.parametrize(
    ("process", "barrier"),
    [
        (Process("squared_exponential").given(0, 1), "-3 + t"),
        (Process("matern52", mean="3*t"), "20 + sin(t)"),
        (Process("random_acceleration"), "1 + t**2"),
        (Process("oscillator", zeta=0.01), 20),
        (Process("fbm_smoothed", H=0.3, delta=0.5), 1),
    ],
    ids=repr,
)
def test_values_accepted_in_doubles_survive_a_tighter_tolerance(process, barrier, monkeypatch):
    rng = np.random.default_rng(0)
    t1 = 10 ** rng.uniform(-1, 1.5, 4000)
    t2 = t1 + 10 ** rng.uniform(-2, 1.5, t1.size)
    rates = crossing_rates(process, barrier)
    pairs, singles = rates.n2(t1, t2), rates.n1(t1)
    # Tracked arithmetic conditions and bounds in another way.
    monkeypatch.setattr(RegularRates, "of", lambda *_: None)
    walls = walls_of(process._definition, barrier, "upper")
    tight = GaussianRates(process._definition.law, walls, DoubleBackend(1e-13))
    np.testing.assert_allclose(pairs, tight.n2(t1, t2), rtol=1e-9, atol=1e-285)
    np.testing.assert_allclose(singles, tight.n1(t1), rtol=1e-12, atol=1e-285)


def test_rates_need_no_long_doubles(monkeypatch):
    process = Process("fbm_smoothed", H=0.8, delta=0.1)
    t1 = np.linspace(1, 30, 50)
    t2 = t1 + np.geomspace(1e-4, 3, t1.size)
    usual = crossing_rates(process, 1).n2(t1, t2)
    monkeypatch.setattr(LongDoubles, "is_wider", False)
    np.testing.assert_allclose(crossing_rates(process, 1).n2(t1, t2), usual, rtol=1e-9)


def test_rates_that_have_been_used_can_be_pickled():
    rates = crossing_rates(Process("matern52"), "1 + t")
    expected = rates.n2(1, 2)
    assert pickle.loads(pickle.dumps(rates)).n2(1, 2) == expected


@pytest.mark.parametrize(("a", "message"), [(1.9999, "rough"), (2.1, "not positive semidefinite")])
def test_a_power_just_off_two_is_refused(a, message):
    with pytest.raises(SymfptError, match=message):
        crossing_rates(Process("exp(-tau**a)", a=a), 1).n1(0)
