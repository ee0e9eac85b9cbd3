import numpy as np
import pytest

import symfpt
from symfpt.runtime.lag_table import tabulated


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
    np.testing.assert_allclose(rates.n2(t1, t2)[:1500], rates.n2(t1[:1500], t2[:1500]), rtol=5e-10)


def test_a_bump_between_the_nodes_is_not_smoothed_over():
    def direct(lag, rtol):
        return 1 + 0.1 * np.exp(-(((lag - 61.3) / 0.3) ** 2))

    lag = np.random.default_rng(2).uniform(0, 100, 100_000)
    np.testing.assert_allclose(tabulated(direct, lag, lambda: 1.0), direct(lag, None), rtol=1e-9)
