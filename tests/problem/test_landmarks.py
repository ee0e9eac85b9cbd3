import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from symfpt import Process
from symfpt.methods.approximations.survival import solve_hertz
from symfpt.problem.landmarks import resolved_times
from symfpt.processes.posing import pose

DRIVEN = Process("exp(-tau**2/2)", mean="sin(2*pi*t)")


@pytest.mark.parametrize("window", [500.0, 512.0, 2048.0])
def test_samples_do_not_keep_time_with_an_oscillation(window):
    times = resolved_times(pose(DRIVEN, 6, window))
    assert np.diff(times).max() < 0.3


def test_a_mean_count_over_many_periods():
    def rate(t):
        drift = 2 * np.pi * np.cos(2 * np.pi * t)
        return norm.pdf(6 - np.sin(2 * np.pi * t)) * (norm.pdf(drift) + drift * norm.cdf(drift))

    curves = solve_hertz(pose(DRIVEN, 6, 512.0)).at(np.array([512.0]))
    count = -np.log(curves.sf[0] / norm.cdf(6))
    assert count == pytest.approx(512 * quad(rate, 0, 1, epsabs=0)[0], rel=1e-7)
