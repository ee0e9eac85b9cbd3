import numpy as np
import pytest
import sympy
from mpmath import mp

from symfpt.kernels.rice import velocity_integral
from symfpt.runtime.orthant import closed_form_product, positive_mean, positive_product
from symfpt.runtime.orthant_rules import corner_product, weakly_correlated_product
from symfpt.symbolic import gaussian


def test_positive_mean_keeps_its_digits_in_the_tail():
    h = np.linspace(-37, 8, 91)
    with mp.workdps(40):
        exact = [float(mp.npdf(x) + x * mp.ncdf(x)) for x in map(mp.mpf, h)]
    np.testing.assert_allclose(positive_mean(h), exact, rtol=3e-13)


def test_closed_form_is_the_derived_one():
    h, k, r = 0.4, -1.1, -0.6
    derived = gaussian.positive_product(*map(sympy.Float, (h, k, r))).evalf(15)
    value, _ = closed_form_product(*np.array([[h], [k], [h + k], [1 + r], [1 - r]]))
    assert value[0] == pytest.approx(float(derived), rel=1e-13)


@pytest.mark.parametrize(
    ("h", "total", "above"),
    [
        (0, 0, 1e-18),
        (0, 0, 1),
        (0, -1.5, 0.4),
        (3, 0, 1e-10),
        (-6, 2e-6, 1e-12),
        (2, -3e-5, 1e-11),
        (0.3, 1e-9, 1e-3),
        (-20, -45, 1.5),
        (-9, -19, 2 - 1e-9),
        (1e6, 1e6 - 9, 0.7),
        (40, 70, 1e-6),
        (-12, 3, 1.9),
        (-4.442, -7.845, 1.634),
    ],
)
def test_product_matches_quadrature_where_the_closed_form_cancels(h, total, above):
    with mp.workdps(60):
        k, r = mp.mpf(total) - h, mp.mpf(above) - 1
        q = mp.sqrt(1 - r * r)
        exact = q * velocity_integral(mp.mpf(h), (k - r * h) / q, r / q)
    with np.errstate(all="ignore"):
        value = positive_product(np.array([h, float(k), total, above, 2 - above]), 1e-11, 0)
    assert value[0] == pytest.approx(float(exact), rel=1e-10, abs=0)


@pytest.mark.parametrize("form", [weakly_correlated_product, corner_product, closed_form_product])
def test_each_form_keeps_to_its_bound_and_serves_many_points(form):
    rng, size = np.random.default_rng(0), 6000
    r = np.tanh(rng.normal(size=size) * 10 ** rng.uniform(-1, 0.6, size)).clip(-1 + 1e-9, 1 - 1e-9)
    h, k = rng.normal(size=(2, size)) * 10 ** rng.uniform(-1, 1.1, (2, size))
    k[::3] = (3 * rng.normal(size=size) * np.sqrt(1 + r) - h)[::3]
    shape = h, k, h + k, 1 + r, 1 - r
    with np.errstate(all="ignore"):
        exact = positive_product(shape, -1.0, -1.0)  # No bound meets this, so all are integrated.
        value, bound = form(*shape)
    claimed = (bound < 1e-6 * value) & (exact > 1e-280)
    assert claimed.mean() > 0.05
    assert np.all((abs(value - exact) <= bound + 3e-13 * exact)[claimed])
