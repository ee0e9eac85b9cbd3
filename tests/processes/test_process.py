import pickle

import numpy as np
import pytest
import sympy

import symfpt
from symfpt import Process, SymfptError, crossing_rates
from symfpt.processes.models import MODELS

T = np.array([0.3, 1.0, 2.5])


def covariance(process):
    return process._definition.law.covariance(T[:, None], T)


def n2(process):
    return crossing_rates(process, 0.7).n2(1, 1.8)


@pytest.mark.parametrize(
    ("formula", "parameters", "message"),
    [
        ("exp(-tau**2/ell)", {}, "needs a value for 'ell'"),
        ("exp(-tau**2/ell)", {"el": 1}, "does not use the parameter 'el'. Did you mean 'ell'"),
        ("exp(-tau**2)", {"H": 1}, "does not use the parameter 'H'"),
        ("fbm_smothed", {}, "Did you mean 'fbm_smoothed'"),
        ("fbm", {"H": 1.0}, "0 < H < 1"),
        ("fbm_baghram", {"H": 0.95}, "0.5 < H < 0.94"),
        ("oscillator", {"zeta": -1}, "zeta > 0"),
        ("matern32", {"ell": float("nan")}, "not finite"),
        ("t*s**2", {}, "not symmetric"),
        ("exp(-(t - s))", {}, "not symmetric"),
        ("exp(-tau**2/ell)", {"ell": 0}, "undefined"),
        ("exp(-tau**2)/(1 - a)", {"a": 1}, "undefined"),
        ("cos(sqrt(1 - a)*tau)", {"a": 2}, "not real"),
        ("Piecewise((2, Eq(t, s)), (exp(-tau**2), True))", {}, "white noise"),
        ("Abs(" * 14 + "tau" + " - 1)" * 14, {}, "Nest fewer"),
        ("*".join(f"cos(tau/{i})" for i in range(1, 40)), {}, "too many to derive"),
        ("besselj(tau, 1)", {}, "order of besselj"),
    ],
)
def test_bad_processes_are_refused(formula, parameters, message):
    with pytest.raises(SymfptError, match=message):
        Process(formula, **parameters)


@pytest.mark.parametrize(
    "formula",
    [
        "exp(-tau**4)",
        "exp(-tau**2.1)",
        "1 - tau**2",
        "-exp(-tau**2)",
        "exp(tau)",
        "Min(t, s) - t*s",
        "Max(t, s)",
    ],
)
@pytest.mark.parametrize("method", ["hertz", "montecarlo", "converged"])
def test_indefinite_formulas_are_refused(formula, method):
    with pytest.raises(SymfptError, match="positive semidefinite"):
        symfpt.first_passage(Process(formula), 1, 5, method)


def test_a_ripple_far_below_the_window_is_checked_too():
    with pytest.raises(SymfptError, match="positive semidefinite"):
        symfpt.first_passage(Process("exp(-(1e6*tau)**4)"), 1, 1000, "hertz")


@pytest.mark.parametrize(
    "spelling",
    [
        "exp(-(t-s)^2/2)",
        "e^(−τ²/2)",
        "np.exp(-|t1 - t2|**2/2)",
        "exp(-t**2/2 + t*s - s**2/2)",
        sympy.exp(-(sympy.Symbol("tau") ** 2) / 2),
    ],
    ids=str,
)
def test_spellings_agree(spelling):
    assert Process(spelling).stationary
    assert n2(Process(spelling)) == pytest.approx(n2(Process("squared_exponential")), rel=1e-12)


@pytest.mark.parametrize(
    "name",
    ["beta", "gamma", "zeta", "lambda", "N", "S", "E", "I", "Q", "m", "c", "u0", "lag", "xx"],
)
def test_any_name_can_be_a_parameter(name):
    process = Process(f"exp(-{name}*tau**2)", **{name: 0.5})
    assert n2(process) == pytest.approx(n2(Process("squared_exponential")), rel=1e-12)


@pytest.mark.parametrize("name", MODELS)
def test_models_know_their_structure(name):
    values = {"H": 0.7, "delta": 0.1, "zeta": 0.5}
    values |= {"Hs": 4, "Tp": 10, "omega_g": 15, "zeta_g": 0.6}
    process = Process(name, **{key: values[key] for key in MODELS[name].domains if key in values})
    rough = ("fbm", "fbm_baghram", "brownian", "brownian_bridge", "ornstein_uhlenbeck")
    assert process.differentiable == (name not in (*rough, "kanai_tajimi"))
    increments = name.startswith("fbm") or name == "brownian"
    assert process._definition.law.stationary_increments == increments
    pinned = increments or name in ("brownian_bridge", "random_acceleration", "excursion_set")
    assert process.stationary == (not pinned)


@pytest.mark.parametrize("zeta", [0.3, 1 - 1e-12, 1, 1 + 1e-12, 4])
def test_oscillator_solves_its_equation_of_motion(zeta):
    from scipy.linalg import expm

    motion = np.array([[0, 1], [-4, -4 * zeta]])
    exact = [9 * expm(motion * lag)[0, 0] for lag in T]
    law = Process("oscillator", zeta=zeta, omega=2, sigma=3)._definition.law
    np.testing.assert_allclose(law.covariance(T, 0), exact, rtol=1e-11)


def test_removable_singularity_in_the_parameters():
    critical = n2(Process("oscillator", zeta=1))
    ringing = "exp(-z*tau)*(cos(sqrt(1 - z**2)*tau) + z/sqrt(1 - z**2)*sin(sqrt(1 - z**2)*tau))"
    assert n2(Process(ringing, z=1)) == pytest.approx(critical, rel=1e-11)
    two_rates = Process("(a*exp(-b*tau) - b*exp(-a*tau))/(a - b)", a=1, b=1)
    assert n2(two_rates) == pytest.approx(critical, rel=1e-11)


def test_given_is_gaussian_conditioning():
    process = Process("exp(-tau**2/2)", mean="t/3").given(x0=0.5, v0=-1)
    with_x, with_v = np.exp(-(T**2) / 2), T * np.exp(-(T**2) / 2)
    free = np.exp(-(np.subtract.outer(T, T) ** 2) / 2)
    exact = free - np.outer(with_x, with_x) - np.outer(with_v, with_v)
    np.testing.assert_allclose(covariance(process), exact, rtol=1e-11)
    np.testing.assert_allclose(
        process._definition.law.mean(T), T / 3 + 0.5 * with_x - 4 / 3 * with_v
    )
    stepwise = Process("exp(-tau**2/2)", mean="t/3").given(v0=-1).given(x0=0.5)
    np.testing.assert_array_equal(covariance(stepwise), covariance(process))


def test_given_moves_a_start_that_is_already_fixed():
    np.testing.assert_allclose(
        Process("random_acceleration").given(2, -1)._definition.law.mean(T), 2 - T
    )
    np.testing.assert_allclose(Process("Min(t, s)").given(x0=0.5)._definition.law.mean(T), 0.5)


@pytest.mark.parametrize(
    ("formula", "start", "message"),
    [
        ("exp(-tau)", {"v0": 1}, "no velocity"),
        ("excursion_set", {"v0": 1}, "infinite variance"),
        ("exp(-tau) - exp(-t - s)", {"x0": 1}, "always 0"),
        ("exp(t + s)", {"x0": 1, "v0": 0}, "follows from x0"),
    ],
)
def test_impossible_starts_are_refused(formula, start, message):
    with pytest.raises(SymfptError, match=message):
        Process(formula).given(**start)


@pytest.mark.parametrize("transform", ["x**2", "log(x)", "sin(x)", "3"])
def test_transforms_must_be_monotone(transform):
    with pytest.raises(SymfptError, match="only rise or only fall"):
        Process("matern32").transformed(transform)


def test_process_survives_pickling_and_its_repr():
    process = Process("matern32", mean="a*t", a=0.1).given(x0=0).transformed("exp(k*x)", k=2)
    assert n2(pickle.loads(pickle.dumps(process))) == n2(process)
    assert n2(eval(repr(process), {"Process": Process})) == n2(process)
