"""Survival probabilities to a relative tolerance."""

from unittest.mock import Mock

import numpy as np
import pytest
from scipy.special import ndtr

import symfpt
from symfpt.methods.converged import survival
from symfpt.methods.converged.multilevel import Budget
from symfpt.methods.converged.splitting import SplittingLevel
from symfpt.methods.converged.splitting_levels import SplittingLevels
from symfpt.methods.converged.survey import survey
from symfpt.processes.posing import pose
from tests.methods.converged.test_truth import assert_within
from tests.seeds import ERRORS
from tests.truths import cases


def solve(process, barrier, t, rtol, **options):
    result = symfpt.first_passage(
        process, barrier, t, "sampled", relative_to="sf", rtol=rtol, rng=0, **options
    )
    assert result.converged
    assert np.all(result.error <= rtol * result.sf)
    return result


def test_the_arcsine_law_down_to_1e_12():
    t = np.array([1.0, 10, 27])
    result = solve("exp(-tau)", 0, t, 0.2)
    assert result.settings["sampler"] == "splitting"
    assert_within(result.sf, np.arcsin(np.exp(-t)) / np.pi, result.error)
    assert_within(result.pdf, 1 / (np.pi * np.sqrt(np.expm1(2 * t))), result.pdf_error)


def test_a_smooth_process_decays_at_its_published_rate():
    result = solve("sech(tau/2)", 0, [30, 90], 0.05)
    doubt = np.hypot(*(result.error / result.sf)) / 60
    assert_within(np.log(result.sf[0] / result.sf[1]) / 60, 3 / 16, doubt)


def test_two_time_scales():
    case = cases()[151]
    result = solve(case.process(), 0, case.t[:2], 0.2)
    assert_within(result.sf, case.value[:2], result.error + case.tolerance[:2])


def test_a_power_law_from_a_fixed_start():
    t = np.array([1e2, 1e10])
    result = solve("Min(t, s)", 1, t, 0.1)
    assert_within(result.sf, 1 - 2 * ndtr(-(t**-0.5)), result.error)


def test_the_sides_of_a_band():
    arguments = symfpt.Process("Min(t, s)", mean="t/2"), 1, [0.5, 8]
    result, exact = (
        solve(*arguments, 0.1, side="both"),
        symfpt.first_passage(*arguments, side="both"),
    )
    assert_within(result.sf, exact.sf, result.error)
    upper = result.through("upper")
    assert_within(upper.cdf, exact.through("upper").cdf, upper.error)
    np.testing.assert_allclose(upper.cdf + result.through("lower").cdf, result.cdf, rtol=1e-12)


def test_a_long_window_at_a_high_barrier_needs_no_splitting():
    window = 25 * 2 * np.pi * np.exp(18)
    result = solve("exp(-tau**2/2)", 6, window, 0.02)
    assert result.settings["sampler"] == "backward"
    assert_within(result.sf, np.exp(-25), result.error)


def test_a_tail_that_splitting_cannot_follow_is_flagged(monkeypatch):
    # A process with one degree of freedom gives the copies nothing to differ by.
    monkeypatch.setattr("symfpt.methods.converged.window.WORK_LIMIT", 1e8)
    with pytest.warns(symfpt.SymfptWarning, match="cannot reach"):
        result = symfpt.first_passage("1", "2 - t", 9, relative_to="sf", rng=0)
    assert_within(result.sf, ndtr(-7), result.error)


def test_without_it_a_noisy_hazard_warns():
    result = symfpt.first_passage(cases()[151].process(), 0, [100, 200], rtol=0.01, rng=0)
    with pytest.warns(symfpt.SymfptWarning, match="relative_to"):
        assert result.hazard.shape == (2,)


def test_a_wall_that_no_sample_reaches_keeps_an_error():
    looks = np.arange(500)
    r = symfpt.first_passage("exp(-1e3*tau)", (-6, 5), at=looks, rng=0).through("lower")
    low, high = ndtr(-6), ndtr(-5)
    truth = -np.expm1((looks + 1) * np.log1p(-low - high)) * low / (low + high)
    assert (abs(r.cdf - truth) <= ERRORS * r.error).all()


def test_the_density_keeps_an_error_after_a_wall_has_swept_past():
    t = np.linspace(0.01, 0.2, 20)
    r = symfpt.first_passage("min(t, s)", "5 - 50*t", t, "sampled", rng=0)
    truth = 5 / np.sqrt(2 * np.pi * t**3) * np.exp(-((5 - 50 * t) ** 2) / (2 * t))
    assert (abs(r.pdf - truth)[9:] <= ERRORS * r.pdf_error[9:]).all()


def test_the_mean_time_under_a_falling_barrier():
    """A constant x passes at 1 - x, or at once."""
    found = symfpt.passage_moments(symfpt.Process("1"), "1 - t", rng=0)
    truth = ndtr(1) + np.exp(-0.5) / np.sqrt(2 * np.pi)
    assert abs(found.mean - truth) <= ERRORS * found.mean_error < 0.01


def test_a_high_barrier_that_falls_slowly_gives_the_count_of_crossings():
    t = np.array([60, 70, 100])
    r = symfpt.first_passage("exp(-tau**2/2)", "9 - t/50", t, rtol=5e-3, rng=0)
    speed = np.exp(-(0.02**2) / 2) / np.sqrt(2 * np.pi) + 0.02 * ndtr(0.02)
    truth = ndtr(-9) + speed * 50 * (ndtr(t / 50 - 9) - ndtr(-9))
    assert r.converged
    assert (abs(r.cdf - truth) <= ERRORS * r.error).all()


def test_splitting_extrapolates_away_a_bias_in_the_square_of_the_step(monkeypatch):
    def biased(level):
        cells = np.arange(level.log_sums.shape[1])
        return np.tile(cells * (1 - 0.2 / 4**level.depth), (len(level.log_sums), 1))

    monkeypatch.setattr(SplittingLevel, "cumulative_hazard", biased)
    problem = pose(symfpt.Process("exp(-tau**2/2)"), 0, 10)
    table = survey(problem, of_survivors=True)
    stretch = survival._stretch(problem, table, 0.05)
    levels = SplittingLevels(stretch, table.count(stretch.knots), 0, Budget(0, None, Mock()))
    cells = stretch.knots.size - 1
    finest = cells - biased(levels.levels[-1])[0, -1]
    assert abs(levels.refined(0.05).estimate.value[-1] - cells) < finest / 5
