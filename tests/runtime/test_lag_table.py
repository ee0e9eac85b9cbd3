import numpy as np
import pytest

import symfpt
from symfpt.runtime.lag_table import LagTable


@pytest.mark.parametrize(
    ("covariance", "barrier", "window"),
    [
        ("exp(-tau**2/2)", 1, 10),
        ("Max(0, 1 - tau)**4*(4*tau + 1)", -0.5, 3),
        ("exp(-tau/20)*(cos(tau) + sin(tau)/20)", 2, 300),
    ],
)
def test_many_pairs_agree_with_few(covariance, barrier, window):
    rates = symfpt.crossing_rates(symfpt.Process(covariance), barrier)
    t1, t2 = np.random.default_rng(1).uniform(0, window, (2, 60_000))
    t2[:8] = t1[:8] + np.append(0, np.geomspace(1e-7, 1e-1, 7))
    few = [
        rates.n2(*times)
        for times in zip(t1[:1500].reshape(10, -1), t2[:1500].reshape(10, -1), strict=True)
    ]
    np.testing.assert_allclose(rates.n2(t1, t2)[:1500], np.ravel(few), rtol=5e-10)


def test_a_bump_between_the_nodes_is_not_smoothed_over():
    def direct(lag, *options):
        return 1 + 0.1 * np.exp(-(((lag - 61.3) / 0.03) ** 2))

    lag = np.random.default_rng(2).uniform(0, 100, 100_000)
    with np.errstate(all="ignore"):
        values = LagTable(direct, 1.0)(lag)
    assert np.isnan(values).mean() < 0.01
    np.testing.assert_allclose(np.where(np.isnan(values), direct(lag), values), direct(lag), 1e-9)


def test_values_do_not_depend_on_earlier_calls():
    process = symfpt.Process("oscillator", zeta=0.2)
    fresh, used = (symfpt.crossing_rates(process, 1.5) for _ in range(2))
    lag = np.linspace(0.01, 5, 400)
    used.n2(0, 7 * lag)
    first = fresh.n2(0, lag)
    np.testing.assert_array_equal(fresh.n2(0, lag), first)
    np.testing.assert_allclose(used.n2(0, lag), first, rtol=1e-13)
