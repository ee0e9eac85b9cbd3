"""Survival probabilities to a relative tolerance."""

import numpy as np
import pytest
from scipy.special import ndtr

import symfpt
from tests.methods.converged.test_truth import assert_within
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
