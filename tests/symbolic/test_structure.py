"""The proof that a covariance is Markov, and the equation that comes with it."""

import numpy as np
import pytest

from symfpt import Process
from symfpt.processes.process import definition_of

WOBBLING = "exp(-abs(t + a*sin(t) - s - a*sin(s)))"


def law_of(formula, **parameters):
    return definition_of(Process(formula, **parameters)).law


@pytest.mark.parametrize(
    ("formula", "parameters"),
    [
        ("fbm", {"H": 0.5}),
        ("exp(-(tau/ell)**a)", {"ell": 2, "a": 1}),
        ("r**tau", {"r": 0.3}),
        ("cosh(3 - tau) - cosh(3 - t - s)", {}),
        ("((1 + min(t,s))/(1 + max(t,s)))**a", {"a": 0.3}),
        ("exp(-abs(sqrt(t) - sqrt(s)))", {}),
        ("exp(-abs(min(t,c) - min(s,c)))", {"c": 2}),
        (WOBBLING, {"a": 0.9}),
    ],
)
def test_the_equation_gives_the_covariance_back(formula, parameters):
    law = law_of(formula, **parameters)
    t, step = np.array([0.3, 0.8, 1.4]), 1e-7
    slope = law.covariance(t + step, t) / law.variance(t)
    left_over = law.variance(t + step) - slope**2 * law.variance(t)
    assert law.markov.intensity(t) == pytest.approx(left_over / step, rel=1e-5)


@pytest.mark.parametrize(
    ("formula", "parameters"),
    [
        ("fbm", {"H": 0.5 + 1e-15}),
        ("exp(-tau) + 1e-20*exp(-2*tau)", {}),
        ("max(1 - tau, 0)", {}),
        ("1 + exp(-tau)", {}),
        ("t*s", {}),
        # These are Markov for a while, and then run back over their own past or gain a memory.
        (WOBBLING, {"a": 1.0001}),
        ("exp(-abs((t - 5)**2 - (s - 5)**2))", {}),
        ("exp(-abs(abs(t - 1e6) - abs(s - 1e6)))", {}),
        ("min(t,s) + max(t - 1e20, 0)*max(s - 1e20, 0)", {}),
    ],
)
def test_no_memory_is_overlooked(formula, parameters):
    assert law_of(formula, **parameters).markov is None


def test_laws_share_a_covariance_and_keep_their_means():
    slow, fast, other = (
        law_of("k*min(t,s)", mean="v*k*t", k=k, v=v) for k, v in ((2, 1), (2, 5), (3, 1))
    )
    assert fast.representative is slow.representative
    assert [law.mean(1.0) for law in (slow, fast, other)] == [2, 10, 3]
    assert [law.variance(1.0) for law in (slow, fast, other)] == [2, 2, 3]
