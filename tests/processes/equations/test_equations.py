import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg

import symfpt
from symfpt import Process, SymfptError
from tests.seeds import ERRORS

TIMES = np.array([0, 1e-4, 0.03, 0.5, 1, 2.7, 9])
NEURON = ["tau_m*v' = mu - v + I", "tau_s*I' = -I + sigma*sqrt(2*tau_s)*xi"]
QUAKE = [
    "y'' + 6*y' + 25*y = xi",
    "a = 4*(exp(-t/4) - exp(-t/2))*(6*y' + 25*y)",
    "x'' + 0.2*x' + (4 + sin(t))*x = a + cos(3*t)",
]


def law(process):
    return process._definition.law


def neuron(**values):
    values = {"tau_m": 10, "tau_s": 2, "mu": 12, "sigma": 8} | values
    return Process.from_equation(NEURON, observe="v", start={"v": 0}, **values)


def assert_same_covariance(found, exact, tolerance=1e-12):
    deviation = np.sqrt(np.diag(exact))
    assert np.all(abs(found - exact) <= tolerance * np.outer(deviation, deviation))


def test_the_neuron_matches_two_million_exactly_stepped_paths():
    result = symfpt.first_passage(neuron(), 15, [10, 20, 40], rtol=0.01, rng=1)
    allowed = ERRORS * np.hypot(result.error, [2e-4, 6e-4, 9e-4])
    assert np.all(abs(result.cdf - [0.00589, 0.1098, 0.4044]) < allowed)


@pytest.mark.parametrize(
    ("equation", "options"),
    [
        *[("x'' + 2*z*x' + x = 1 + xi", {"z": z, "start": {"x": 2}}) for z in (0.1, 1, 3)],
        ("m*x'' + c*x' + k*x = xi", {"m": 0.1, "c": 0.6, "k": 0.9}),
        ("x'' + g*x' = 1 + sin(2*t) + xi", {"g": 0.7, "start": {"x": 0}}),
        ("x'' + x = xi", {"start": "rest"}),
        ("x' = -x + xi/3; y' = -2*y + xi", {"observe": "3*x - y"}),
        ("x' = -2*x + t + cos(3*t) + xi", {}),
        ("x'' + x' + x = y; T*y' = -y + xi1; u' = x + xi2", {"T": 0.5, "observe": "x + y"}),
    ],
)
def test_closed_forms_match_integration_in_time(equation, options, slow_machine):
    check_closed_form(Process.from_equation(equation, **options))


@pytest.mark.parametrize("tau_s", [2, 10, 10.000001])
def test_the_closed_form_holds_at_equal_time_constants(tau_s, slow_machine):
    check_closed_form(neuron(tau_s=tau_s))


def check_closed_form(process):
    definition = process._definition
    assert definition.has_formulas
    exact, numeric = definition.law, definition.description.law(definition.values)
    assert_same_covariance(*(x.covariance(TIMES[:, None], TIMES) for x in (numeric, exact)))
    assert_allclose(numeric.mean(TIMES), exact.mean(TIMES), rtol=1e-11, atol=1e-12)
    assert numeric.differentiable == exact.differentiable


def test_values_at_which_the_closed_form_divides_by_zero_fall_back():
    free = law(Process.from_equation("x' = -k*x + 1 + xi", k=0, start="rest"))
    assert_same_covariance(free.covariance(TIMES[:, None], TIMES), np.minimum.outer(TIMES, TIMES))
    assert_allclose(free.mean(TIMES), TIMES, rtol=1e-13)


def test_an_envelope_and_varying_stiffness_match_a_runge_kutta_solution():
    def drift(t):
        e = 4 * (np.exp(-t / 4) - np.exp(-t / 2))
        return np.array(
            [[0, 1, 0, 0], [-25, -6, 0, 0], [0, 0, 0, 1], [25 * e, 6 * e, -4 - np.sin(t), -0.2]]
        )

    def slopes(t, state):
        spread, mean = state[:16].reshape(4, 4), state[16:]
        gain = drift(t) @ spread
        change = gain + gain.T + np.diag([0, 1, 0, 0])
        return np.append(change, drift(t) @ mean + [0, 0, 0, np.cos(3 * t)])

    def solve(function, span, first):
        return integrate.solve_ivp(function, span, first, "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]

    state = solve(slopes, (0, 3), np.append(np.diag([1 / 300, 1 / 12, 0, 0]), [0, 0, 1, 0]))
    spread = state[:16].reshape(4, 4)
    later = np.array([solve(lambda t, z: drift(t) @ z, (3, 7), spread[k])[2:] for k in (2, 3)])
    process = Process.from_equation(QUAKE, observe="x", start={"x": 1, "x'": 0})
    found = law(pickle.loads(pickle.dumps(process)))
    assert_allclose(found.moments(3, 7), later.ravel(), rtol=1e-8)
    assert_allclose(found.moments(7, 3), later.T.ravel(), rtol=1e-8)
    assert_allclose([found.mean(3), found.drift(3)], state[18:], rtol=1e-8)
    t = np.linspace(0.01, 12, 300)
    covariance = found.covariance(t[:, None], t)
    deviation = np.sqrt(np.diag(covariance))
    assert np.linalg.eigvalsh(covariance / deviation / deviation[:, None])[0] > -1e-12
    assert_allclose(found.covariance(t, t[::-1]), np.diag(covariance[::-1]), rtol=0, atol=1e-13)


def test_a_chain_of_many_states_matches_the_matrix_exponential():
    beads = [f"x{i}' = x{max(i - 1, 0)} - 2.1*x{i} + x{min(i + 1, 7)} + xi{i}" for i in range(8)]
    drift = np.eye(8, k=1) + np.eye(8, k=-1) - np.diag([1.1, *[2.1] * 6, 1.1])
    exact = [(linalg.expm(drift * t) @ np.linalg.inv(-2 * drift))[3, 3] for t in TIMES]
    found = law(Process.from_equation(beads, observe="x3"))
    assert found.stationary
    assert not found.differentiable
    assert_allclose(found.covariance(TIMES, 0), exact, rtol=1e-12)


@pytest.mark.parametrize(
    ("equation", "variance"),
    [
        ("x' = t**-0.3*xi", lambda t: t**0.4 / 0.4),
        ("x' = -x/t + xi", lambda t: t / 3),
        ("x' = -x/(9 - t) + xi", lambda t: t * (9 - t) / 9),
        ("x' = Heaviside(t - 0.7)*xi", lambda t: np.maximum(t - 0.7, 0)),
        ("x' = exp(-((t - 2)/1e-4)**2/2)*xi", lambda t: (t > 2) * np.sqrt(np.pi) * 1e-4),
    ],
)
def test_singular_and_sudden_coefficients(equation, variance):
    found = law(Process.from_equation(equation, start="rest"))
    assert_allclose(found.variance(TIMES), variance(TIMES), rtol=1e-9, atol=1e-11)


def test_a_first_order_equation_is_markov_and_ends_at_a_singularity():
    bridge = Process.from_equation("x' = -x/(1 - t) + 2*xi", start="rest")
    t = np.array([0.1, 0.5])
    assert_allclose(law(bridge).markov.intensity(t), 4)
    with pytest.raises(SymfptError, match="past t = 1, because a coefficient is undefined"):
        symfpt.first_passage(bridge, 1, 2)


def test_a_stationary_start_has_followed_the_forcing_for_ever():
    stepped = law(Process.from_equation("tau*x' = -x + 1 + Heaviside(t) + xi", tau=2))
    assert stepped.stationary
    assert stepped.markov
    assert_allclose(stepped.mean(TIMES), 2 - np.exp(-TIMES / 2), rtol=1e-12)
    assert_allclose(stepped.covariance(TIMES, 0), np.exp(-TIMES / 2) / 4, rtol=1e-12)


@pytest.mark.parametrize(
    "equation",
    [
        "dx/dt = -k*(x - 1) + xi",
        "ẋ + k x = k + ξ(t)",
        "θ′(t) = k*(1 - θ(t)) + xi_1",
        "dX_t = k*(1 - X_t) dt + dW_t",
        "ds = -k*(s - 1)*dt + dW",
        "E'/2 + E'/2 = k - k*E + xi",
    ],
)
def test_equations_as_people_write_them(equation):
    found = law(Process.from_equation(equation, k=2))
    assert_allclose([found.mean(1), found.covariance(1, 0)], [1, np.exp(-2) / 4], rtol=1e-13)


def test_coupled_highest_derivatives_and_second_derivatives_of_leibniz():
    coupled = law(Process.from_equation("x' + y' = -x - y + xi; x' - y' = y - x", observe="x"))
    assert coupled.covariance(1, 0) == pytest.approx(np.exp(-1) / 8, rel=1e-12)
    assert law(Process.from_equation("d^2x/dt^2 + dx/dt + x = xi")).variance(0) == pytest.approx(
        0.5
    )


def test_the_oscillator_is_one_process_by_formula_spectrum_and_equation():
    scale = {"zeta": 0.1, "q": 0.4}
    lags = np.geomspace(1e-9, 30, 12)
    exact = symfpt.crossing_rates(Process("oscillator", zeta=0.1), 1).n2(0, lags)
    for process in (
        Process.from_spectrum("q/pi/((1 - f**2)**2 + (2*zeta*f)**2)", "rad/s", **scale),
        Process.from_spectrum(lambda f: 0.4 / np.pi / ((1 - f**2) ** 2 + 0.04 * f**2), "rad/s"),
        Process.from_equation("x'' + 2*zeta*x' + x = sqrt(q)*xi", **scale),
    ):
        assert_allclose(symfpt.crossing_rates(process, 1).n2(0, lags), exact, rtol=1e-10)


def test_derive_shows_the_step_from_the_equation(slow_machine):
    assert "From the equations" in str(symfpt.derive(Process.from_equation("x'' + 2*x' + x = xi")))
    with pytest.raises(SymfptError, match="coefficients of its equations change with time"):
        symfpt.derive(Process.from_equation("x' = t*xi", start="rest"))


@pytest.mark.parametrize(
    ("equation", "options", "message"),
    [
        ("x' = -x**3 + xi", {}, r"x\*\*3 is nonlinear"),
        ("x' = -sign(x) + xi", {}, "nonlinear in x"),
        ("x' = -x + xi**2", {}, "nonlinear in xi"),
        ("x' = -x + x*xi", {}, r"x\*xi is multiplicative noise"),
        ("x' = xi", {}, "no stationary law.*not damped"),
        ("x'' + x = xi", {}, "no stationary law.*not damped"),
        ("x' = k*x + xi", {"k": 2}, "no stationary law.*grows at the rate 2"),
        ("x'' = xi", {"start": {"x": 0}}, "no stationary law to draw x' from"),
        ("x' = -x + exp(-t)*xi", {}, "no stationary law.*changes with t"),
        ("x' = -x + exp(-2*t) + xi", {}, "grows too fast towards the past"),
        ("x' = -x + sqrt(t) + xi", {}, "Heaviside"),
        ("x' = -x + eta", {"eta": 1}, "No noise"),
        ("x' = -x + q*xi", {"q": 0}, "noise is 0"),
        ("m*x'' + x' + x = xi", {"m": 0}, "multiplied by 0"),
        ("x' = -x + xi'", {}, "derivative of white noise"),
        ("x' = -x + xi", {"observe": "x'"}, "white noise xi itself"),
        ("x' = -x + xi", {"observe": "y"}, "no variable"),
        ("x' = -x + xi", {"start": {"x'": 0}}, "no first value"),
        ("x' = -x + xi", {"start": "zero"}, "'stationary', 'rest'"),
        ("x' = -x + xi", {"x": 1}, "also given a value"),
        ("x' = -k*x + xi", {}, "needs a value for 'k'"),
        ("x' = y; y' = -x - y + xi", {}, "observe='x'"),
        ("x' = y' + xi", {}, "1 equations for 2 variables"),
        ("x' + y' = xi; 2*x' + 2*y' = x", {"observe": "x"}, "cannot be solved for y'"),
        ("x' + x - xi", {}, "not an equation"),
        ("x' = np.pi.real*x + xi", {}, "no attributes"),
        ("x" + "'" * 65 + " = xi", {}, "limit is 64"),
    ],
)
def test_bad_equations_are_refused_by_name(equation, options, message):
    with pytest.raises(SymfptError, match=message):
        Process.from_equation(equation, **options)
