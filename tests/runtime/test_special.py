"""erfcx, the Mittag-Leffler function and sums, against closed forms and direct series."""

import runpy
from fractions import Fraction

import numpy as np
import pytest
import scipy.special
from mpmath import mp

import symfpt
from symfpt.processes.process import definition_of
from symfpt.runtime.mittag_leffler import mittag_leffler_doubles
from symfpt.runtime.mittag_leffler_series import precise_mittag_leffler
from symfpt.runtime.special import erfcx, mittag_leffler, precise_erfcx
from symfpt.runtime.vector import DOUBLE_DOUBLES, DOUBLES

CLOSED_FORMS = {
    (0.5, 1): lambda x: mp.exp(x * x) * mp.erfc(-x),
    (0.5, 0.5): lambda x: 1 / mp.sqrt(mp.pi) + x * mp.exp(x * x) * mp.erfc(-x),
    (1, 1): mp.exp,
    (1, 2): lambda x: mp.expm1(x) / x,
    (1, 1.5): lambda x: mp.hyp1f1(1, 1.5, x) / mp.gamma(1.5),
    (2, 1): lambda x: mp.re(mp.cosh(mp.sqrt(x))),
    (2, 2): lambda x: mp.re(mp.sinh(mp.sqrt(x)) / mp.sqrt(x)),
}


def direct_series(order, alpha, beta, x):
    radius = abs(x) ** (1 / alpha)
    with mp.workdps(50 + radius):
        ranks = range(order, int((4 * radius + 60 + abs(beta)) / alpha))
        alpha, beta, x = map(mp.mpf, (alpha, beta, x))
        return mp.fsum(
            mp.ff(k, order) * x ** (k - order) * mp.rgamma(alpha * k + beta) for k in ranks
        )


@pytest.mark.parametrize(("alpha", "beta"), CLOSED_FORMS)
@pytest.mark.parametrize("order", [0, 2])
def test_high_precision_matches_closed_forms_in_both_series(alpha, beta, order):
    for x in (-1e6, -300.0, -15.0, -2.5, -1e-9, 0.3, 25.0):
        with mp.workdps(90):
            expected = mp.diff(CLOSED_FORMS[alpha, beta], x, order)
            assert abs(precise_mittag_leffler(150, order, alpha, beta, x) / expected - 1) < 1e-44


@pytest.mark.parametrize(
    "point",
    [
        (1, 0.9, 1, -70),
        (0, 0.75, 0.75, -45),
        (2, 1.3, 3, -900),
        (0, 0.3, -1.5, -1.7),
        (2, 1.5, -20, -3239),
    ],
)
def test_high_precision_matches_the_direct_series(point):
    assert abs(precise_mittag_leffler(64, *point) - (exact := direct_series(*point))) < 1e-18 * abs(
        exact
    )


def test_doubles_lie_within_their_bounds():
    rng = np.random.default_rng(0)
    for alpha in (0.25, 0.6, 0.99, 1, 1.01, 1.5, 2):
        for beta in (1, alpha, 3, rng.choice([-20, -1.5, 0, 0.1, 20])):
            order = int(rng.integers(3))
            x = np.append(
                -np.exp(alpha * rng.uniform(-3, 7, 8)), np.exp(alpha * rng.uniform(-2, 3, 2))
            )
            with np.errstate(all="ignore"):
                found = DOUBLES.special(mittag_leffler, order, alpha, beta, x)
            exact = [float(precise_mittag_leffler(60, order, alpha, beta, point)) for point in x]
            assert np.all(abs(found.value - exact) <= found.error)


@pytest.mark.parametrize(("alpha", "beta"), [(0.3, 1), (0.5, 1), (0.8, 1), (0.7, 0.7), (1.3, 3)])
def test_doubles_keep_their_relative_accuracy_along_the_negative_axis(alpha, beta):
    x = -np.geomspace(1e-6, 1e12, 37)
    for order in range(3):
        with np.errstate(all="ignore"):
            values, _ = mittag_leffler_doubles(order, alpha, beta, x)
        exact = [float(precise_mittag_leffler(60, order, alpha, beta, point)) for point in x]
        assert values == pytest.approx(exact, rel=2e-14, abs=0)


def test_a_rounded_order_is_within_the_bound():
    x = -np.geomspace(0.01, 1e3, 12)
    for alpha, beta in [("1/3", "1"), ("1.9", "1.1"), ("0.7", "0.7")]:
        orders = Fraction(alpha), Fraction(beta)
        found = DOUBLES.special(mittag_leffler, 0, *map(DOUBLES.exact, orders), x)
        with mp.workdps(40):
            precise = [mp.mpf(value.numerator) / value.denominator for value in orders]
            exact = [float(precise_mittag_leffler(100, 0, *precise, point)) for point in x]
        assert np.all(abs(found.value - exact) <= found.error)


def test_erfcx_in_every_precision():
    x = np.array([-20.0, -0.3, 0.0, 2.0, 10.0, 12.0, 1e4, 1e200])
    with np.errstate(all="ignore"):
        long = DOUBLE_DOUBLES.special(erfcx, x)
    assert long.value.high == pytest.approx(scipy.special.erfcx(x), rel=1e-13, abs=0)
    with mp.workdps(60):
        for point in x[:-1]:
            assert abs(precise_erfcx(150, point) / CLOSED_FORMS[0.5, 1](-mp.mpf(point)) - 1) < 1e-44


def covariance_of(formula, **values):
    return definition_of(symfpt.Process(formula, **values)).law.covariance


def test_a_rouse_chain_of_a_hundred_modes():
    p, t = np.arange(1, 101)[:, None, None], np.array([0, 1e-7, 1e-3, 0.5, 0.5 + 1e-9, 40])
    early, late = np.minimum.outer(t, t), np.maximum.outer(t, t)
    expected = np.sum(
        -np.exp(-(p**2) * (late - early)) * np.expm1(-2 * p**2 * early) / p**2, axis=0
    )
    covariance = covariance_of("Sum((exp(-p^2*tau) - exp(-p^2*(t + s)))/p^2, (p, 1, N))", N=100)
    assert covariance(early, late) == pytest.approx(expected, rel=1e-12, abs=1e-14)


def test_a_sum_gives_what_its_terms_written_out_give():
    shapes = "(1 + k*tau)*exp(-k*tau)/k**2", "sin(k*t)/(4*k)", "abs(t - k/2)/5"
    sums = [f"Sum({shape}, (k, 1, 3))" for shape in shapes]
    terms = ["+".join(shape.replace("k", f"({k})") for k in (1, 2, 3)) for shape in shapes]
    found, expected = (
        symfpt.first_passage(symfpt.Process(c, mean=mean).given(x0=0), f"1 + {b}", [1, 2], "hertz")
        for c, mean, b in (sums, terms)
    )
    assert found.cdf == pytest.approx(expected.cdf, rel=1e-8)


@pytest.mark.parametrize("backend", ["numpy", "mpmath"])
def test_generated_modules_carry_the_special_functions(backend, tmp_path):
    formula = "mittag_leffler(a, -tau**2) + erfcx(tau**2) + Sum(exp(-k*tau**2)/k, (k, 1, N))"
    symfpt.generate(formula, tmp_path / "kernels.py", backend=backend)
    module = runpy.run_path(str(tmp_path / "kernels.py"))
    variance, velocity = 2 + 11 / 6, 2 / scipy.special.gamma(1.6) + 4 / np.sqrt(np.pi) + 6
    rice = np.sqrt(velocity / variance) / (2 * np.pi) * np.exp(-1 / (2 * variance))
    assert float(module["n1"](2, 1, a=0.6, N=3)) == pytest.approx(rice, rel=1e-12)
    n2 = symfpt.crossing_rates(symfpt.Process(formula, a=0.6, N=3), 1).n2(1, 3)
    assert float(module["n2"](1, 3, 1, a=0.6, N=3)) == pytest.approx(n2, rel=1e-9)


@pytest.mark.parametrize(
    ("formula", "values", "message"),
    [
        ("Sum(exp(-k*tau), (k, 1, N))", {"N": 2.5}, "whole numbers"),
        ("Sum(exp(-k*tau), (k, 1, N))", {"N": 1e6}, "2,000 terms"),
        ("Sum(exp(-k*tau), (k, 5, 1))", {}, "upwards"),
        ("Sum(exp(-k*tau), (k, 1, t))", {}, "numbers or parameters"),
        ("Sum(exp(-k*tau), k)", {}, "two limits"),
        ("Sum(exp(-k*tau), (k, 1, oo))", {}, "finite"),
        ("Sum(Sum(exp(-j*k*tau), (j, 1, 2)), (k, 1, 2))", {}, "another sum"),
        ("sum(exp(-k*tau) for k in range(3))", {}, r"\(k, 1, N\)"),
        ("mittag_leffler(-tau, 0.5)", {}, "orders come first"),
        ("mittag_leffler(3, -tau)", {}, "alpha <= 2"),
        ("mittag_leffler(a, -tau)", {"a": -1}, "alpha <= 2"),
    ],
)
def test_refusals(formula, values, message):
    with pytest.raises(symfpt.SymfptError, match=message):
        symfpt.Process(formula, **values)
