"""What must hold of any Markov solution, and what the solver leaves to the sampler."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import symfpt
from symfpt import Process
from symfpt.methods.markov.background import Background
from symfpt.methods.markov.curves import piece
from symfpt.methods.markov.history import History
from symfpt.methods.markov.panel import Panel
from symfpt.methods.markov.polynomials import DEGREE
from symfpt.methods.markov.solve import solve_markov
from symfpt.methods.markov.volterra import Volterra
from symfpt.processes.posing import pose
from tests.methods.markov import closed_forms

CLOCK = "(a*({0} + b*sin(w*{0})/w))"


def agree(first, second, speed=1.0):
    assert np.all(abs(first.sf - second.sf) <= first.error + second.error + 1e-15 * first.sf)
    allowed = first.pdf_error + speed * second.pdf_error
    assert np.all(abs(first.pdf - speed * second.pdf) <= allowed)
    assert first.sf == pytest.approx(second.sf, rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(6))
def test_a_clock_a_scale_and_a_mirror_change_nothing(seed):
    rng = np.random.default_rng(seed)
    unit, size = 10 ** rng.uniform(-8, 8, 2)
    a, b, w = 1 / unit, rng.uniform(0, 0.95), rng.uniform(0.5, 2) / unit
    lower, upper, wave, mirror = *rng.uniform(0.8, 2, 2), rng.uniform(-0.5, 0.5), (-1) ** seed
    t = unit * rng.uniform(0, 20, 12)
    clock, speed = a * (t + b * np.sin(w * t) / w), a * (1 + b * np.cos(w * t))

    def solved(time, scale, window, **parameters):
        late, early = time.format("max(t,s)"), time.format("min(t,s)")
        covariance = f"k**2*exp({early} - {late})"
        process = Process(
            covariance, mean=f"k*m*cos({time.format('t')})", k=scale, m=wave, **parameters
        )
        if seed % 3 == 0:
            process = process.given(x0=0)
        if seed < 3:
            return solve_markov(
                pose(process, upper * scale, window, "upper" if scale > 0 else "lower")
            )
        return solve_markov(pose(process, tuple(sorted([-lower * scale, upper * scale])), window))

    plain = solved("{0}", 1, clock.max())
    changed = solved(CLOCK, mirror * size, t.max(), a=a, b=b, w=w)
    agree(changed.at(t), plain.at(clock), speed)
    agree(changed.sides[0](t), plain.sides[0 if mirror > 0 else -1](clock), speed)


@pytest.mark.parametrize("seed", range(3))
def test_a_random_process_is_brownian_motion_in_disguise(seed):
    rng = np.random.default_rng(seed)
    a, b, w, growth, slope = rng.uniform([0.2, 0, 1, -1, -3], [5, 0.95, 4, 1, 1])
    t = rng.uniform(0, 6, 8)
    covariance = f"exp(g*(t + s))*{CLOCK.format('min(t,s)')}"
    process = Process(covariance, a=a, b=b, w=w, g=growth)
    curves = solve_markov(pose(process, f"exp(g*t)*(1 + {slope}*{CLOCK.format('t')})", 6)).at(t)
    table = closed_forms.line(1, slope, a * (t + b * np.sin(w * t) / w))
    exact = closed_forms.in_clock(table, a * (1 + b * np.cos(w * t)))
    assert np.array(curves[:3]) == pytest.approx(exact, rel=1e-6, abs=1e-290)


def test_a_clock_that_dies_away_under_a_moving_wall():
    # A kink that is not there changes the panels, and must change nothing else.
    problem = pose(Process("exp(k*(t + s)) - exp(k*tau)", k=1.278), "0.724 + 1.87*sqrt(t)", 10)
    t = np.linspace(5, 10, 40)
    agree(solve_markov(problem).at(t), solve_markov(replace(problem, kinks=(4.0, 8.5))).at(t))


def test_walls_that_rounding_has_made_noisy():
    t, late = np.linspace(0.1, 5, 9), 2e5 * np.pi
    clean = solve_markov(pose("exp(-tau)", "2 + sin(t)", 5)).at(t)
    offset = pose(Process("exp(-tau)", mean=1e7), lambda t: 1e7 + 2 + np.sin(t), 5)
    for problem in (offset, pose("exp(-tau)", "2 + sin(t)", late + 5, t0=late)):
        curves = solve_markov(problem).at(t)
        assert np.all(abs(curves.sf - clean.sf) <= curves.error + clean.error)
        assert curves.error.max() < 1e-5


def test_a_kink_in_the_far_tail():
    # The clock trebles its speed at t = 30, where the survival is 1e-14.
    process = Process("exp(-abs(t + 2*max(t - 30, 0) - s - 2*max(s - 30, 0)))")
    t = np.array([29, 30.001, 35])
    curves = solve_markov(pose(process, 0, 35)).at(t)
    exact = closed_forms.stationary_to_mean(t + 2 * np.maximum(t - 30, 0))
    assert curves.sf == pytest.approx(exact[1], rel=1e-6, abs=0)
    assert curves.pdf == pytest.approx(exact[2] * [1, 3, 3], rel=1e-6, abs=0)


@pytest.mark.parametrize("barrier", ["2 + sin(t)/2", ("-2.5", "2.5 + sin(t)/2")])
def test_the_two_equations_agree_in_a_long_tail(barrier, monkeypatch):
    problem, t = pose("exp(-tau)", barrier, 160), np.linspace(1, 160, 30)
    with monkeypatch.context() as patch:
        patch.setattr("symfpt.methods.markov.march.CANCELLING", 0)
        by_volterra = solve_markov(problem).at(t)
    monkeypatch.setattr("symfpt.methods.markov.march.HANDOVER_SHARE", 1e-4)
    assert by_volterra.sf[-1] < 1e-6
    agree(by_volterra, solve_markov(problem).at(t))


def test_the_error_falls_as_a_high_power_of_the_panels_length():
    # One panel, on which the clock is 24 v**2 and the wall is at the mean.
    rate = np.zeros(DEGREE + 1)
    rate[:2] = 12
    whole = Panel(0, 1, 0, 1, rate, np.zeros((1, DEGREE + 1)), np.array([False]), 0, 0)
    errors, panels, start = [], [whole], Background(np.array([0, np.inf]))
    for _ in range(3):
        volterra, passed, worst = Volterra(History(1, start, np.inf), np.inf), 0.5, 0.0
        for panel in panels:
            flux = volterra.solve(panel)
            part = piece(panel, flux.series[0], flux.error)
            middle = passed + part._replace(density=part.density * [[1], [1], [0], [0]]).totals()[0]
            time = 24 * ((panel.low + panel.high) / 2) ** 2
            worst = max(worst, abs(middle - closed_forms.stationary_to_mean([time])[0, 0]))
            volterra, passed = volterra.after(panel, flux), passed + part.totals()[0]
        errors.append(worst)
        panels = [half for panel in panels for half in panel.halves()[::-1]]
    assert errors[-1] < 1e-11
    assert np.log2(errors[0] / errors[-1]) / 2 > 7


def test_results_are_smooth_in_the_parameters():
    def log_density(drift):
        problem = pose(Process("brownian", mean="v*t", v=drift), (-1, 1), 3)
        return np.log(solve_markov(problem).sides[1](np.array([0.05, 1, 3])).pdf)

    # By Girsanov's theorem the slope is 1 - drift * t. The step is that of scipy.optimize.
    for drift in (0.0, 0.7, 2.5):
        slope = (log_density(drift + 1e-8) - log_density(drift)) / 1e-8
        assert slope == pytest.approx(1 - drift * np.array([0.05, 1, 3]), abs=1e-4)


def test_a_solution_does_not_depend_on_how_it_is_read():
    solution = solve_markov(pose("exp(-tau)", (-1, 2), 30))
    t = np.linspace(0, 30, 41)
    curves = solution.at(t)
    curves.cdf[:] = 0
    again = pickle.loads(pickle.dumps(solution)).at(t[::-1])
    assert np.all(np.diff(again.cdf) <= 0)
    assert again.cdf[::-1] == pytest.approx(solution.at(t).cdf, rel=1e-14)
    assert again.cdf + again.sf == pytest.approx(1, abs=1e-15)


def test_a_tolerance_out_of_reach_is_reported():
    solution = solve_markov(pose("exp(-tau)", 1, 100), rtol=1e-13, relative_to="sf")
    assert not solution.converged
    assert "misses rtol = 1e-13" in str(solution.notes[0])


@pytest.mark.parametrize(
    ("covariance", "barrier"),
    [
        ("matern32", 1),
        ("min(t,s)", "Piecewise((2, t < 1), (0.5, True))"),
        ("(1 - t)*(1 - s)*min(t,s)", 0.4),
        ("min(t, s, 1)", "2 - t/2"),
    ],
)
def test_what_is_left_to_the_sampler(covariance, barrier):
    assert solve_markov(pose(covariance, barrier, 2)) is None


def test_the_default_method_does_not_sample():
    result = symfpt.first_passage(Process("fbm", H=0.5), 1, [0.5, 2])
    assert result.settings["sampler"] == "none"
    assert result.cdf == pytest.approx(closed_forms.line(1, 0, [0.5, 2])[0], rel=1e-9)
