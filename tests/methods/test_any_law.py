"""Every method runs on a law written by hand in plain NumPy."""

from dataclasses import dataclass

import numpy as np
import pytest

from symfpt import crossing_rates
from symfpt.methods.approximations.counts import counts
from symfpt.methods.montecarlo.counts import simulate_counts
from symfpt.methods.table import METHODS, solve
from symfpt.problem.assembly import assemble
from symfpt.problem.law import Law
from symfpt.rates.gaussian import GaussianRates
from symfpt.rates.higher import joint_rate
from symfpt.rates.model import rate_model
from tests.reference import rows
from tests.seeds import ERRORS, shifted


class SquaredExponential(Law):
    differentiable = True

    def covariance(self, t, s):
        return np.exp(-(np.subtract(t, s) ** 2) / 2)

    def moments(self, t, s):
        lag, value = np.subtract(t, s), self.covariance(t, s)
        return value, lag * value, -lag * value, (1 - lag**2) * value


class Stationary(SquaredExponential):
    stationary = True


@dataclass
class Level:
    level: float
    sign: int = 1
    constant = True

    def height(self, t):
        return np.full(np.shape(t), float(self.level))

    def slope(self, t):
        return np.zeros(np.shape(t))


def reference(table):
    return [r for r in rows(table) if (r["process"], r["barrier"]) == ("exp(-tau**2/2)", "1")]


both_laws = pytest.mark.parametrize("law", [SquaredExponential(), Stationary()])


@both_laws
@pytest.mark.parametrize("method", METHODS)
def test_first_passage(law, method, few_series_points):
    table = "approximations" if METHODS[method].from_rates else "first_passage"
    row = reference(table)[0]
    t = np.array([float(row["t"])])
    curves = solve(assemble(law, [Level(1)], t[0]), method, {}, shifted(0)).at(t)
    if METHODS[method].from_rates:
        assert curves.sf == pytest.approx(float(row[f"sf_{method}"]), abs=1e-5)
    else:
        miss = abs(curves.cdf + (curves.grid_bias or 0) - float(row["cdf"]))
        assert miss <= ERRORS * curves.error + float(row["tolerance"])


@both_laws
def test_counts(law):
    row = reference("approximations")[0]
    t = np.array([float(row["t"])])
    problem = assemble(law, [Level(1)], t[0])
    integrated = counts(rate_model(problem), t)
    assert integrated.mean == pytest.approx(float(row["mean_count"]), rel=1e-5)
    assert integrated.fano == pytest.approx(float(row["fano"]), abs=1e-5)
    simulated = simulate_counts(problem, t, seed=shifted(0))
    assert abs(simulated.fano - integrated.fano) <= ERRORS * simulated.fano_error


def test_rates_match_the_reference_and_the_precise_route():

    rates = GaussianRates(SquaredExponential(), [Level(1)])
    wide = [r for r in reference("rates") if r["t2"] and float(r["t2"]) - float(r["t1"]) > 0.2]
    assert wide
    for row in wide:
        found = rates.n2(np.array(float(row["t1"])), np.array(float(row["t2"])))
        assert found == pytest.approx(float(row["rate"]), rel=1e-8)
    times = [np.array([1.0]), np.array([2.5]), np.array([5.0])]
    precise = crossing_rates("exp(-tau**2/2)", 1).n(*times)
    assert joint_rate(rates, times) == pytest.approx(precise, rel=1e-6)
