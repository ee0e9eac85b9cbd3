import numpy as np
import pytest

from symfpt import Process, SymfptError, SymfptWarning, crossing_counts
from tests.seeds import ERRORS


# Rawat et al., arXiv:2605.25278
@pytest.mark.parametrize(
    ("process", "barrier", "fano"),
    [
        (Process("oscillator", zeta=0.5), 0, 0.338510656),
        (Process("oscillator", zeta=1), 2, 1.218004354),
        (Process("oscillator", zeta=2), 0, 1.060081766),
        (Process("exp(-tau**2/2)"), 0, 0.285865524),
    ],
    ids=repr,
)
def test_published_long_window_fano_factors(process, barrier, fano):
    counts = crossing_counts(process, barrier, np.inf)
    assert counts.fano == pytest.approx(fano, abs=2e-9)
    assert counts.fano_error < 1e-7


def test_power_law_memory_is_summed_or_refused():
    process = Process("rational_quadratic", alpha=1.5)
    counts = crossing_counts(process, 1, [2000, 4000, np.inf])
    assert 2 * counts.fano[1] - counts.fano[0] == pytest.approx(counts.fano[2], abs=2e-6)
    with pytest.raises(SymfptError, match="does not settle"):
        crossing_counts(Process("rational_quadratic", alpha=0.4), 1, np.inf)


def test_endless_window_needs_stationarity():
    with pytest.raises(SymfptError, match="stationary"):
        crossing_counts(Process("matern32"), "1 + t", np.inf)


@pytest.mark.parametrize("side", ["lower", "both"])
def test_rates_agree_with_simulated_counts(side):
    arguments = (
        Process("matern52", mean="sin(t)/2").given(x0=0),
        -1 if side == "lower" else 1,
        [2, 8],
    )
    exact = crossing_counts(*arguments, side=side)
    simulated = crossing_counts(*arguments, "montecarlo", side=side, paths=40_000, steps=400, rng=1)
    for name in ("mean", "variance", "fano"):
        gap = abs(getattr(exact, name) - getattr(simulated, name))
        assert np.all(gap < ERRORS * getattr(simulated, f"{name}_error"))


def test_an_early_window_is_as_good_beside_a_long_one():
    process = Process("fbm_baghram", H=0.6)
    alone, beside = crossing_counts(process, 1, 0.1), crossing_counts(process, 1, [0, 0.1, 20])
    assert beside.fano[1] == pytest.approx(alone.fano, abs=1e-5)
    assert beside.fano_error[1] < 1e-5
    assert (beside.mean[0], beside.fano[0]) == (0, 1)


def test_a_distant_echo_or_a_frozen_part_is_not_overlooked():
    echo = Process("exp(-tau**2/2) + 0.4*exp(-(tau - 500)**2/2) + 0.4*exp(-(tau + 500)**2/2)")
    short, long, endless = crossing_counts(echo, 1, [2000, 4000, np.inf]).fano
    assert endless == pytest.approx(2 * long - short, abs=1e-5)
    with pytest.raises(SymfptError, match="does not settle"):
        crossing_counts(Process("exp(-tau**2/2) + 1e-6"), 1, np.inf)


def test_simulated_counts_warn_where_tiny_excursions_abound():
    process = Process("fbm_smoothed", H=0.3, delta=0.5)
    with pytest.warns(SymfptWarning, match="may miss more crossings"):
        crossing_counts(process, 0.5, 5, "montecarlo", side="lower", paths=20_000, rng=1)
