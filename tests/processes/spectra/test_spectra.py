import itertools
import pickle

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

import symfpt
from symfpt import Process, SymfptError

LAGS = np.append(0, np.geomspace(1e-7, 300, 60))


def law(process):
    return process._definition.law


def matern(nu):
    scale = np.sqrt(np.pi) / special.gamma(nu + 0.5)
    return f"(1 + f**2)**(-{nu} - 1/2)", lambda t: scale * (t / 2) ** nu * special.kv(nu, t)


def test_jonswap_matches_oscillatory_quadrature_to_infinite_frequency():
    sea = Process("jonswap", Hs=4, Tp=10)
    assert law(sea).variance(0) == pytest.approx(1, rel=1e-14)
    rates = symfpt.crossing_rates(sea, 2)
    assert rates.n1(0) == pytest.approx(1.74087241e-2, rel=1e-8)
    assert_allclose(rates.n2(0, [2, 9, 20]), [5.7879196e-6, 1.7783634e-3, 9.3483385e-4], rtol=1e-7)


def test_the_other_models_have_their_stated_moments():
    sea = Process("pierson_moskowitz", Hs=3, Tp=8)
    assert law(sea).variance(0) == pytest.approx(9 / 16, rel=1e-12)
    assert symfpt.crossing_rates(sea, 0).n1(0) == pytest.approx((1.25 * np.pi) ** 0.25 / 8, 1e-12)
    ground = Process("kanai_tajimi", S0=0.02, omega_g=15, zeta_g=0.6)
    assert law(ground).variance(0) == pytest.approx(np.pi * 0.02 * 15 * (1 + 1.44) / 1.2, 1e-12)
    assert not ground.differentiable


@pytest.mark.parametrize(
    ("spectrum", "covariance", "differentiable"),
    [
        (*matern(0.1), False),
        (*matern(1.0), False),
        (*matern(1.05), True),
        (
            "f**-0.8*exp(-f)",
            lambda t: special.gamma(0.2) * np.cos(0.2 * np.arctan(t)) / (1 + t * t) ** 0.1,
            True,
        ),
        (lambda f: 1.0 * (f < 3.3), lambda t: np.sin(3.3 * t) / t, True),
        (
            lambda f: np.exp(-f) + np.exp(-((f - 10) ** 2) / 2e-5),
            lambda t: (
                1 / (1 + t * t) + np.sqrt(2e-5 * np.pi) * np.exp(-t * t / 2e5) * np.cos(10 * t)
            ),
            True,
        ),
        (
            "exp(-f) + exp(-(f - 10)**2/2e-12)",
            lambda t: (
                1 / (1 + t * t) + np.sqrt(2e-12 * np.pi) * np.exp(-t * t / 2e12) * np.cos(10 * t)
            ),
            True,
        ),
    ],
)
def test_tails_poles_jumps_and_lines_match_known_transforms(spectrum, covariance, differentiable):
    process = Process.from_spectrum(spectrum, "rad/s")
    exact = covariance(LAGS[1:])
    assert_allclose(law(process).covariance(LAGS[1:], 0), exact, rtol=0, atol=1e-12 * exact[0])
    assert process.differentiable == differentiable


def test_an_integrable_pole_at_the_edge_of_the_band():
    fading = law(Process.from_spectrum("2/(pi*sqrt(1 - f**2))", "rad/s", band=(0, 1)))
    error = abs(fading.covariance(LAGS, 0) - special.j0(LAGS)).max()
    assert error < fading.accuracy(LAGS).covariance < 1e-5


def test_an_endless_ripple_is_within_its_reported_error():
    rippled = law(Process.from_spectrum(lambda f: (np.sin(f) / f) ** 2, "rad/s"))
    lags = np.array([0, 0.05])
    error = abs(rippled.covariance(lags, 0) / (np.pi / 2) - (1 - lags / 2)).max()
    assert 1e-12 < error < rippled.accuracy(lags).covariance < 1e-4


@pytest.mark.parametrize(
    ("text", "values"),
    [
        *[("1/((1 - f**2)**2 + (2*z*f)**2)", {"z": z}) for z in (0.1, 1, 3, -0.5)],
        *[("1/((1 + (a*f)**2)*(1 + (b*f)**2))", {"a": 0.3, "b": b}) for b in (0.3, 2)],
        ("f**2/(a**2 + f**2)**3 + (1 + f**2)*exp(-a*f**2)", {"a": 0.7}),
        ("(f - 1)**2*exp(-(f - a)**2) + (f + 1)**2*exp(-(f + a)**2)", {"a": 2}),
        ("1/(1 + (f - a)**2) + 1/(1 + (f + a)**2)", {"a": 2}),
    ],
)
def test_closed_forms_match_the_numeric_transform(text, values, slow_machine):
    definition = Process.from_spectrum(text, "Hz", two_sided=True, **values)._definition
    assert definition.has_formulas
    numeric = definition.description.law(definition.values).covariance(LAGS, 0)
    assert_allclose(definition.law.covariance(LAGS, 0), numeric, rtol=0, atol=1e-12 * numeric[0])


def test_units_and_sides():
    # Each is the spectrum of exp(-tau).
    for spectrum, unit, two_sided in [
        ("2/(pi*(1 + omega**2))", "rad/s", False),
        (lambda f: 4 / (1 + (2 * np.pi * f) ** 2), "Hz", False),
        (lambda f: 1 / (np.pi * (1 + f**2)), "rad/s", True),
    ]:
        found = law(Process.from_spectrum(spectrum, unit, two_sided=two_sided))
        assert_allclose(found.covariance(LAGS, 0), np.exp(-LAGS), rtol=0, atol=1e-13)
        assert_allclose(found.increment_variance(LAGS, 0), -2 * np.expm1(-LAGS), rtol=1e-11)
    named = law(Process.from_spectrum("4*tau/(1 + (2*pi*f*tau)**2)", "Hz", tau=2))
    assert_allclose(named.covariance(LAGS, 0), np.exp(-LAGS / 2), rtol=0, atol=1e-13)
    white = law(Process.from_spectrum(1, "Hz", band=(0, 2)))
    assert_allclose(white.covariance(LAGS, 0), 2 * np.sinc(4 * LAGS), rtol=0, atol=1e-13)


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_no_unit_of_time_is_special(unit):
    found = law(Process.from_spectrum(lambda f: unit / (1 + (f * unit) ** 2) ** 2, "rad/s"))
    exact = np.pi / 4 * (1 + LAGS) * np.exp(-LAGS)
    assert_allclose(found.covariance(LAGS * unit, 0), exact, rtol=0, atol=1e-13)


def test_a_table_is_a_density_that_is_linear_between_uneven_points():
    f, density = np.array([0.02, 0.03, 0.07, 0.1, 0.25, 0.5]), np.array([0.5, 3, 0, 8, 1, 0.2])
    found = law(Process.from_spectrum((f, density), "Hz"))

    def transform(lag, power, wave):
        def moment(x):
            return np.interp(x, f, density) * (2 * np.pi * x) ** power

        parts = itertools.pairwise(f)
        return sum(integrate.quad(moment, *x, weight=wave, wvar=2 * np.pi * lag)[0] for x in parts)

    for lag in (0.3, 7, 100, 10_000, 1e8):
        xx, xv, _, vv = found.moments(lag, 0)
        exact = transform(lag, 0, "cos"), transform(lag, 1, "sin"), transform(lag, 2, "cos")
        assert_allclose((xx, xv, vv), exact, rtol=0, atol=1e-12)
    t = np.linspace(0, 60, 400)
    assert np.linalg.eigvalsh(found.covariance(t[:, None], t))[0] > -1e-12


def test_a_long_table_and_a_mirrored_one():
    f = np.linspace(0, 2, 600)
    density = np.random.default_rng(0).exponential(size=f.size)
    lags = np.array([0, 1e-3, 2, 30, 500])
    turn, phase = np.pi * f[1] * lags[:, None], np.pi * (f[1:] + f[:-1]) * lags[:, None]
    level = (density[1:] + density[:-1]) * np.cos(phase) * special.spherical_jn(0, turn)
    exact = (level - np.diff(density) * np.sin(phase) * special.spherical_jn(1, turn)).sum(1)
    mirrored = np.append(-f[:0:-1], f), np.append(density[:0:-1], density) / 2
    for table, two_sided in ((f, density), False), (mirrored, True):
        found = law(Process.from_spectrum(table, "Hz", two_sided=two_sided))
        assert_allclose(found.covariance(lags, 0), exact * f[1] / 2, rtol=0, atol=1e-13)


def test_values_do_not_depend_on_earlier_calls_and_a_lambda_need_not_be_pickled():
    process = Process.from_spectrum(lambda f: np.exp(-f), "Hz")
    copy = pickle.loads(pickle.dumps(process))
    law(copy).covariance(1e3, 0)
    assert np.array_equal(law(copy).covariance(LAGS, 0), law(process).covariance(LAGS, 0))


def test_a_closed_form_serves_derive_and_mpmath_and_a_numeric_law_says_why_not():
    process = Process.from_spectrum("1/(1 + (f*ell)**2)**2", "rad/s", ell=2)
    assert "From the spectrum" in str(symfpt.derive(process))
    with mpmath.workdps(30):
        rate = symfpt.crossing_rates(process, 0, backend="mpmath").n1(0)
        assert abs(rate * 4 * mpmath.pi - 1) < 1e-28
    with pytest.raises(SymfptError, match="no formulas"):
        symfpt.derive(Process.from_spectrum("exp(-f)", "Hz"))


def test_a_start_that_makes_the_closed_form_too_long_falls_back_to_numbers():
    spectrum = "2*c*k/pi/((k - m*f**2)**2 + (c*f)**2)"
    started = Process.from_spectrum(spectrum, "rad/s", m=1, c=0.2, k=1).given(x0=1, v0=0)
    exact = law(Process("oscillator", zeta=0.1).given(x0=1, v0=0))
    assert law(started).covariance(2, 3) == pytest.approx(exact.covariance(2, 3), rel=1e-11)
    assert law(started).mean(2) == pytest.approx(exact.mean(2), rel=1e-11)


@pytest.mark.parametrize(
    ("spectrum", "options", "message"),
    [
        ("exp(-f)", {"unit": "kHz"}, "'Hz'.*'rad/s'"),
        ("(f**2 - 1)/(1 + f**2)**3", {}, "not negative"),
        ("1/(1 + f)", {}, "not integrable.*high frequencies"),
        ("1", {}, "not integrable.*high frequencies"),
        ("f**2/(1 + f**2)", {}, "not integrable.*high frequencies"),
        ("exp(f)", {}, "finite"),
        ("1/((2 + f)*log(2 + f))", {}, "not integrable"),
        ("exp(-f)/f", {}, "not integrable.*f = 0"),
        ("1/f**2", {}, "not integrable.*f = 0"),
        ("1/(9 - f**2)**2", {}, "near f = 3|at f = 3"),
        ("sqrt(1 - f)", {}, "nan at f = 1.*band="),
        ("0", {}, "is 0 at every frequency"),
        ("exp(-a*f)", {}, "needs a value for 'a'"),
        ("exp(-f)", {"band": (2, 1)}, "0 <= low < high"),
        (([0, 2, 1], [1, 1, 1]), {}, "must increase, but 1 follows 2"),
        (([0, 1, 2], [1, -1, 1]), {}, "-1 at f = 1"),
        (([0, 1, 2], [1, np.nan, 1]), {}, "nan at f = 1"),
        (([0, 1, 2], [1, 1]), {}, "one density for each"),
        (([0, 1, 2], [1, 1j, 1]), {}, "real arrays"),
        (([-1, 0, 1], [1, 1, 1]), {}, "two_sided=True"),
        (([-1, 0, 1], [1, 1, 2]), {"two_sided": True}, "is even"),
        (([0, 1], [1, 1]), {"band": (3, 4)}, "misses the table"),
        ((np.arange(10**5), np.ones(10**5)), {}, "limit is 65,537"),
        (lambda f: 1 if f < 1 else 0, {}, "vectorised"),
        (lambda f: np.exp(-np.sum(f)), {"band": (0, 1)}, "vectorised"),
    ],
)
def test_bad_spectra_are_refused_with_the_cause(spectrum, options, message):
    with pytest.raises(SymfptError, match=message):
        Process.from_spectrum(spectrum, **{"unit": "Hz", **options})
