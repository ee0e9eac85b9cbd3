import numpy as np
import pytest
from scipy import integrate
from scipy.stats import norm

import symfpt
from symfpt import Process, SymfptError, SymfptWarning, first_passage
from symfpt.processes.posing import pose, varied_with_barriers
from symfpt.processes.process import definition_of
from tests.seeds import ERRORS


@pytest.mark.parametrize("method", ["hertz", "stratonovich"])
def test_a_later_start_is_a_shift_of_the_formulas(method):
    process = Process("(1 + t)*(1 + s)*exp(-tau**2/2)", mean="sin(t)")
    shifted = Process("(4 + t)*(4 + s)*exp(-tau**2/2)", mean="sin(t + 3)")
    found = first_passage(process, "9 + abs(t - 5) + abs(t - 1)", [3, 4, 7], method, t0=3)
    exact = first_passage(shifted, "11 + abs(t - 2) + t", [0, 1, 4], method)
    assert np.all(abs(found.cdf - exact.cdf) <= found.error + exact.error + 1e-15)


def test_a_markov_process_stays_markov_from_t0():
    def passes(x):
        return norm.pdf(x, scale=np.sqrt(2)) * 2 * norm.sf((1 - x) / np.sqrt(3))

    assert pose("brownian", 1, 5, t0=2).law.markov is not None
    exact = norm.sf(1 / np.sqrt(2)) + integrate.quad(passes, -np.inf, 1)[0]
    assert first_passage("brownian", 1, 5, t0=2).cdf == pytest.approx(exact, rel=1e-6)


def test_a_barrier_need_not_exist_before_t0():
    exact = first_passage("matern32", "1 + log(t + 1)", 2, "hertz").cdf
    for barrier in ("1 + log(t - 4)", lambda t: 1 + np.log(t - 4)):
        assert first_passage("matern32", barrier, 7, "hertz", t0=5).cdf == pytest.approx(exact)


def test_pocock_s_boundary_spends_five_percent():
    found = first_passage("brownian", "2.4131762*sqrt(t)", 5, side="both", at=range(1, 6), rng=0)
    assert abs(found.cdf - 0.05) < ERRORS * found.error + 1e-7


def test_looks_are_those_in_the_window():
    problem = pose("brownian", 1, 0.3, t0=0.1, at=[0.9, 0.1 * 3, 0.2, 0.2, 0.05])
    np.testing.assert_allclose(problem.looks, [0.1, 0.2])
    assert problem.looks[-1] == problem.window


@pytest.mark.parametrize(
    ("process", "barrier", "settings", "message"),
    [
        ("brownian", 1, {"t0": 3}, "before the process is first watched"),
        ("brownian", 1, {"t0": -1}, "not allowed"),
        ("brownian", 1, {"t0": [0, 1]}, "one time"),
        ("brownian", 1, {"at": [5, 6]}, "nothing is watched"),
        ("brownian", 1, {"at": [[1]]}, "list of times"),
        ("brownian", ("t", 1), {"at": [0.5, 2]}, "empty at t = 2"),
        ("brownian_bridge", 1, {}, "ends at t = 1"),
    ],
)
def test_bad_windows_are_refused(process, barrier, settings, message):
    with pytest.raises(SymfptError, match=message):
        pose(process, barrier, 2, **settings)


def test_a_start_that_looks_meant_for_the_barrier_s_units_is_pointed_out():
    def price(x0):
        return Process("brownian", sigma=0.2).given(x0).transformed("exp(x)")

    with pytest.warns(SymfptWarning, match=r"starts at 2.68812e\+43.*x0 = 4.605170186"):
        first_passage(price(100), 80, 1, side="lower")
    with pytest.warns(SymfptWarning, match="before the transform"):
        first_passage(price(100), 120, 1)
    found = first_passage(price(np.log(100)), 80, 1, side="lower")
    assert found.cdf == pytest.approx(2 * norm.cdf(np.log(0.8) / 0.2), rel=1e-5)


def test_a_parameter_may_belong_to_the_barrier_alone():
    definition = definition_of(symfpt.Process("matern32"))
    varied, (barrier,) = varied_with_barriers(definition, {"ell": 2, "b": 3}, ["b + ell"], "upper")
    assert varied.values == {"ell": 2, "sigma": 1}
    assert pose(varied, barrier, 1).walls[0].height(0.0) == 5
