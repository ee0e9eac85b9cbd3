import numpy as np
import pytest
from scipy import stats

from symfpt import Process, SymfptError, crossing_rates


def gaussian_moments(t):
    lag = np.subtract.outer(t, t)
    c = np.exp(-(lag**2) / 2)
    return c, -lag * c, (1 - lag**2) * c


@pytest.mark.parametrize("t", [(1.0, 3.5, 6.5), (0.0, 2.2, 4.1)])
def test_n3_matches_a_product_rule_over_the_velocities(t):
    t = np.array(t)
    xx, vx, vv = gaussian_moments(t)
    height, gain = 1 + t / 10, vx @ np.linalg.inv(xx)
    velocity = stats.multivariate_normal(gain @ height - 0.1, vv - gain @ vx.T)
    roots, weights = np.polynomial.legendre.leggauss(60)
    v = np.stack(np.meshgrid(*[3.5 * (roots + 1)] * 3), axis=-1)
    moment = np.einsum("ijk,i,j,k", velocity.pdf(v) * v.prod(-1), *[3.5 * weights] * 3)
    exact = stats.multivariate_normal(cov=xx).pdf(height) * moment
    rates = crossing_rates(Process("exp(-tau**2/2)"), "1 + t/10")
    assert rates.n(*t[[2, 0, 1]]) == pytest.approx(exact, rel=1e-6)


def test_distant_groups_factorise():
    rates = crossing_rates(Process("exp(-tau**2/2)"), 1)
    n1, close, near = rates.n1(0), rates.n2(1, 1.001), rates.n2(30, 31.5)
    assert rates.n(1, 1.001, 30) == pytest.approx(close * n1, rel=1e-6, abs=0)
    assert rates.n(1, 1.001, 30, 31.5) == pytest.approx(close * near, rel=1e-6, abs=0)
    assert rates.n(1, 3, 30, 31.5, 60) == pytest.approx(rates.n2(1, 3) * near * n1, rel=1e-3)


def test_equal_times_give_the_limit():
    assert crossing_rates(Process("exp(-tau**2/2)"), 1).n(1, 1, 2) == 0
    band = crossing_rates(Process("oscillator", zeta=0.5), 1, side="both")
    at, near = band.n(1, [1, 1 + 1e-9], 2)
    assert at == pytest.approx(near, rel=1e-4)
    assert at > 0


@pytest.mark.parametrize(("side", "count"), [("upper", 13), ("both", 7)])
def test_too_many_times_are_refused_at_once(side, count):
    rates = crossing_rates(Process("exp(-tau**2/2)"), 1, side=side)
    with pytest.raises(SymfptError, match=f"{count} times, and the limit is {count - 1}"):
        rates.n(*range(count))
