"""A law given as numbers may be undefined outside its window, so no method may look there."""

import numpy as np
import pytest
from scipy.stats import norm

from symfpt.methods.approximations.counts import counts
from symfpt.methods.montecarlo.counts import simulate_counts
from symfpt.methods.table import solve
from symfpt.problem.assembly import assemble
from symfpt.problem.law import Law
from symfpt.rates.model import rate_model
from tests.seeds import ERRORS, shifted

WINDOW = 2.7


def inside(*times):
    for t in times:
        assert np.all((np.asarray(t) >= 0) & (np.asarray(t) <= WINDOW * (1 + 1e-15)))


class Guarded(Law):
    differentiable = True

    def covariance(self, t, s):
        inside(t, s)
        return np.exp(-(np.subtract(t, s) ** 2) / 2)

    def moments(self, t, s):
        lag, value = np.subtract(t, s), self.covariance(t, s)
        return value, lag * value, -lag * value, (1 - lag**2) * value


class Ramp:
    sign, constant = 1, False

    def height(self, t):
        inside(t)
        return 2 - np.asarray(t) / 4

    def slope(self, t):
        inside(t)
        return np.full(np.shape(t), -0.25)


@pytest.mark.parametrize("method", ["hertz", "stratonovich", "series", "montecarlo"])
def test_first_passage(method):
    options = {"order": 2, "paths": 1000}
    problem, t = assemble(Guarded(), [Ramp()], WINDOW), np.array([WINDOW])
    curves = solve(problem, method, options, shifted(0)).at(t)
    # Second crossings are rare here, so every method stays near Rice's upper bound.
    bound = norm.sf(2) + counts(rate_model(problem), t).mean
    assert abs(curves.cdf - bound) < ERRORS * curves.error + 0.015


def test_counts():
    problem, t = assemble(Guarded(), [Ramp()], WINDOW), np.array([WINDOW])
    assert counts(rate_model(problem), t).mean > 0
    assert simulate_counts(problem, t, paths=1000, seed=shifted(0)).mean > 0
